"""Screening quotes and surfaces for static arbitrage (François and others 2022, 3.5 and D).

Every fitted quote, as a call over its discounted forward, is sold against two portfolios that pay
at least as much:

- `butterfly`: the calls at the neighbouring strikes of its expiry. The first strike's lower
  neighbour is the forward itself, and the last is sold against the one below it alone, so that
  prices that rise with the strike are found too (Davis and Hobson 2007).
- `calendar`: the nearest calls on each side of its moneyness, each from the first later expiry
  that has one. The paper prints this inequality reversed.

A violation is a sale that brings in more than the portfolio costs. Surfaces are priced at the
same contracts as the quotes, so that their counts compare.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from volsurf_core.arrays import Floats, Ints, run_bounds
from volsurf_core.market.chain import Chain, split_chains
from volsurf_core.pricing.black import otm_price
from volsurf_core.surface.surface import Surface

TOLERANCE = 1e-9
"""The least profit that counts, as a share of the forward."""


def screen_quotes(quotes: pd.DataFrame) -> pd.DataFrame:
    """Arbitrage in one date's `clean_quotes`, bought at the ask and sold at the bid.

    A butterfly of three calls or of three puts takes the prices as quoted, since American prices
    are convex too. Parity and the calendar bound hold for European options only, so the other
    checks take the European prices at the bid and ask volatilities. A quote without a spread
    trades at its one price. The columns are `symbol`, `kind`, `n_checks` and `n_violations`.
    """
    book = _Book.of(dict(split_chains(quotes)))
    column = book.column
    has_spread = ~np.isnan(column("bid") + column("ask"))
    # A bid without a volatility has no time value, and such an ask is above every bound.
    bid = book.call(np.where(has_spread, np.nan_to_num(column("iv_bid")), column("iv")))
    ask = np.fmin(book.call(np.where(has_spread, column("iv_ask"), column("iv"))), 1.0)

    is_call = column("is_call") > 0
    quoted = np.where(has_spread, [column("bid"), column("ask")], column("mid"))
    quoted = quoted / (column("discount") * column("forward")) + ~is_call * (1 - book.moneyness)
    is_mixed = (book.neighbour(is_call, -1, False) != is_call) | (
        book.neighbour(is_call, 1, True) != is_call
    )
    butterfly = np.where(is_mixed, book.butterfly_profit(bid, ask), book.butterfly_profit(*quoted))
    return book.count(butterfly=butterfly, calendar=book.calendar_profit(bid, ask))


def screen_surfaces(surfaces: Mapping[str, Surface], quotes: pd.DataFrame) -> pd.DataFrame:
    """Arbitrage in each symbol's surface, at the contracts of one date's `clean_quotes`.

    The columns are those of `screen_quotes`. Where a surface is unknown there is no check.
    """
    book = _Book.of({symbol: each for symbol, each in split_chains(quotes) if symbol in surfaces})
    vols = [surfaces[symbol].iv(each.strike, each.tau) for symbol, each in book.chains.items()]
    price = book.call(np.concatenate([[], *vols]))
    return book.count(
        butterfly=book.butterfly_profit(price, price), calendar=book.calendar_profit(price, price)
    )


@dataclass(frozen=True, eq=False)
class _Book:
    """The fitted quotes of all symbols end to end, with their symbols and smiles numbered."""

    chains: dict[str, Chain]
    symbol: Ints
    smile: Ints
    tau: Floats
    moneyness: Floats

    @classmethod
    def of(cls, chains: dict[str, Chain]) -> "_Book":
        chains = {symbol: chain.fitted() for symbol, chain in chains.items()}
        symbol = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains.values()])
        tau = _column(chains, "tau")
        sizes = np.diff(run_bounds(symbol, tau))
        smile = np.repeat(np.arange(len(sizes)), sizes)
        return cls(chains, symbol, smile, tau, _column(chains, "moneyness"))

    def column(self, name: str) -> Floats:
        return _column(self.chains, name)

    @np.errstate(all="ignore")
    def call(self, vol: Floats) -> Floats:
        """The call at each quote's strike, over its discounted forward."""
        time_value = otm_price(np.log(self.moneyness), vol * np.sqrt(self.tau))
        return time_value + np.maximum(1 - self.moneyness, 0.0)

    def neighbour(self, values: np.ndarray, step: int, default: float) -> np.ndarray:
        """The value at the next strike up (1) or down (−1), or `default` where there is none."""
        rows = np.arange(len(values)) + step
        exists = (rows >= 0) & (rows < len(values)) & (np.roll(self.smile, -step) == self.smile)
        return np.where(exists, np.roll(values, -step), default)

    def butterfly_profit(self, bid: Floats, ask: Floats) -> Floats:
        below, above = (
            self.neighbour(self.moneyness, -1, 0.0),
            self.neighbour(self.moneyness, 1, np.inf),
        )
        cost = self._mix(below, self.neighbour(ask, -1, 1.0), above, self.neighbour(ask, 1, 0.0))
        return bid - cost

    def calendar_profit(self, bid: Floats, ask: Floats) -> Floats:
        below, above = self._later_quote(is_above=False), self._later_quote(is_above=True)
        moneyness, ask = np.append(self.moneyness, np.nan), np.append(ask, np.nan)
        return bid - self._mix(moneyness[below], ask[below], moneyness[above], ask[above])

    def _mix(self, below: Floats, below_ask: Floats, above: Floats, above_ask: Floats) -> Floats:
        """The cost of the mix of two calls whose mean strike is each quote's own."""
        weight = (self.moneyness - below) / np.where(above > below, above - below, 1.0)
        return below_ask + weight * (above_ask - below_ask)

    def _later_quote(self, is_above: bool) -> Ints:
        """The row nearest in moneyness on one side, at the first later expiry with one, or −1."""
        # NumPy orders complex numbers by real part, then imaginary: a search on two keys at once.
        keys = self.smile + 1j * self.moneyness
        smile, symbol = np.append(self.smile, -1), np.append(self.symbol, -1)
        symbol_of_smile = symbol[run_bounds(self.smile)]
        found = np.full(len(keys), -1)
        rows, ahead = np.arange(len(keys)), 1
        while len(rows := rows[symbol_of_smile[smile[rows] + ahead] == symbol[rows]]):
            later = keys[rows] + ahead
            nearest = (
                keys.searchsorted(later) if is_above else keys.searchsorted(later, "right") - 1
            )
            exists = smile[nearest] == smile[rows] + ahead
            found[rows[exists]] = nearest[exists]
            rows, ahead = rows[~exists], ahead + 1
        return found

    def count(self, **profits: Floats) -> pd.DataFrame:
        """A row for each symbol and kind; a NaN profit is a check that could not be made."""

        def by_symbol(flags: list[np.ndarray]) -> Ints:
            counts = [np.bincount(self.symbol[each], minlength=len(self.chains)) for each in flags]
            return np.column_stack(counts).ravel()

        return pd.DataFrame(
            {
                "symbol": pd.array(np.repeat(list(self.chains), len(profits)), dtype="str"),
                "kind": pd.array(list(profits) * len(self.chains), dtype="str"),
                "n_checks": by_symbol([~np.isnan(each) for each in profits.values()]),
                "n_violations": by_symbol([each > TOLERANCE for each in profits.values()]),
            }
        )


def _column(chains: Mapping[str, Chain], name: str) -> Floats:
    return np.concatenate([[], *(getattr(chain, name) for chain in chains.values())])
