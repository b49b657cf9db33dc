"""The forward price and dividend yield of each expiry."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from volsurf_core.market.junction import junction_forwards
from volsurf_core.market.parity import Parity, ParityRule
from volsurf_core.market.rates import rates_at
from volsurf_core.market.sorted_quotes import Book, screen
from volsurf_core.market.spots import implied_spot, is_stale, spots
from volsurf_core.numerics.arrays import Bools, Floats

_CARRY_REACH = 3.0
"""A measured carry is extrapolated for this many times the span over which it was measured."""


@dataclass(frozen=True)
class ForwardSettings:
    """How calls and puts give each expiry's forward."""

    rule: ParityRule = "robust"
    """`robust` averages the strikes nearest the money that agree with each other, by their
    spreads. `median` is over all strikes (Ulrich and Walther 2020, appendix A). `atm_pair` takes
    the one strike nearest the money (Ulrich, Zimmer and Merbecks 2023, 4.2)."""
    dividend_yield: float = 0.0
    """For a symbol without any pair of a call and a put. Annual and continuous, as a decimal."""

    def __post_init__(self) -> None:
        if self.rule not in ("robust", "median", "atm_pair"):
            raise ValueError(f"rule must be robust, median or atm_pair, not {self.rule!r}")
        if not abs(self.dividend_yield) <= 0.5:
            raise ValueError(
                f"dividend_yield is a decimal from -0.5 to 0.5, not {self.dividend_yield:g}; "
                f"for {self.dividend_yield:g}% write {self.dividend_yield / 100:g}"
            )


def implied_forwards(
    raw_quotes: pd.DataFrame, rates: pd.DataFrame, closes: pd.DataFrame, settings: ForwardSettings
) -> pd.DataFrame:
    """The forward of each live expiry of one date that has one. `closes` are that date's.

    Returns symbol, expiry, settlement, and:

    - tau: years to settlement.
    - spot: from the quotes, else the close if the options agree with it, else NaN.
    - rate, discount: the continuous zero rate, and its discount factor.
    - forward: where the call and the put at a strike have the same volatility.
    - dividend_yield: the continuous yield that carries the spot to the forward. NaN without a
      spot, or with one that American quotes show to be stale.
    - source: `parity`; `junction`, where puts and calls share no strike but meet near the money;
      `interpolated` from the symbol's other expiries; or `spot`, with the configured yield.
    """
    return forwards_of(screen(raw_quotes), rates, closes, settings)


def forwards_of(
    book: Book, rates: pd.DataFrame, closes: pd.DataFrame, settings: ForwardSettings
) -> pd.DataFrame:
    """`implied_forwards` of quotes that are already screened."""
    tau = np.where(book.tau > 0, book.tau, np.nan)
    rate = rates_at(rates, book.expiries["currency"], tau)
    discount = np.exp(-rate * tau)
    has_carry = book.has_carry

    parity = Parity.of(book, rate, settings.rule)
    prepaid = parity.rough * discount
    firm = np.where(parity.is_firm & has_carry, prepaid, np.nan)
    spot = spots(book, closes, firm)
    is_trusted = has_carry & ~is_stale(book, spot, firm, parity.uncertainty)
    trusted = np.where(is_trusted, spot, np.nan)
    expected = _along_curve(book, firm, trusted, settings.dividend_yield)
    is_paired = _is_credible(book, parity, np.log(prepaid / expected))

    paired = _paired_forwards(book, parity, is_paired, trusted, discount)
    lacks_pairs = np.isnan(paired) & ~book.any_of_symbol(parity.is_firm)
    own = np.where(lacks_pairs, junction_forwards(book, rate, trusted, lacks_pairs), paired)
    carried = _along_curve(book, own * discount, trusted, settings.dividend_yield) / discount
    carried[~has_carry & ~_is_inside(book, own)] = np.nan
    forward = np.where(np.isnan(own), carried, own)

    source = np.select(
        [~np.isnan(paired), ~np.isnan(own), book.any_of_symbol(~np.isnan(own))],
        ["parity", "junction", "interpolated"],
        "spot",
    )
    table = book.expiries.drop(columns="currency").assign(
        spot=spot,
        rate=rate,
        discount=discount,
        forward=forward,
        dividend_yield=rate - np.log(forward / np.where(has_carry, trusted, spot)) / tau,
        source=pd.array(source, dtype="str"),
    )
    return table[(forward > 0) & np.isfinite(forward)].reset_index(drop=True)


def _paired_forwards(
    book: Book, parity: Parity, wanted: Bools, spot: Floats, discount: Floats
) -> Floats:
    """The forwards that the pairs of the `wanted` expiries give.

    Without a spot, American forwards and the spot that they imply depend on each other, so they are
    solved for again at the spot that the first round implies.
    """
    lacks_spot = np.isnan(spot)
    forward = np.where(wanted, parity.rough, np.nan)
    for _ in range(2):
        exercise_spot = np.where(lacks_spot, implied_spot(book, forward * discount)[0], spot)
        forward = np.where(wanted, parity.forwards(exercise_spot, wanted), forward)
        wanted = wanted & lacks_spot & book.has_american
        if not wanted.any():
            break
    return forward


def _is_credible(book: Book, parity: Parity, surprise: Floats) -> Bools:
    """Whether each expiry's own pairs are a better guide than the rest of its symbol's market.

    `surprise` is the log of the pairs' forward over the one that the firm expiries suggest, or
    the spot alone, whose yield is a guess.
    """
    has_firm = book.any_of_symbol(parity.is_firm)
    tolerance = np.where(has_firm, 0.02 + 0.1 * book.tau, 0.15 + 0.5 * book.tau)
    is_doubtful = np.abs(surprise) > tolerance
    if parity.rule == "robust":
        is_doubtful |= has_firm & parity.is_vague & (np.abs(surprise) < 2 * parity.uncertainty)
    return ~np.isnan(parity.rough) & (parity.is_firm | ~is_doubtful)


def _along_curve(book: Book, prepaid: Floats, spot: Floats, default_yield: float) -> Floats:
    """Fill in each symbol's discounted forwards, log-linearly in time from the spot.

    Beyond the last one the average yield goes on for a while, and then the default takes over:
    the yield of one short expiry says little about the years after it.
    """
    tau, filled = book.tau, prepaid.copy()
    is_missing = np.isnan(prepaid) & (tau > 0)
    for symbol in np.unique(book.symbol[is_missing]):
        start, stop = np.searchsorted(book.symbol, [symbol, symbol + 1])
        missing = start + np.flatnonzero(is_missing[start:stop])
        knots = np.append(0.0, tau[start:stop])
        logs = np.log(np.append(spot[start], prepaid[start:stop]))
        known = np.flatnonzero(~np.isnan(logs))
        if not len(known):
            continue
        known = known[np.argsort(knots[known], kind="stable")]
        knots, logs = knots[known], logs[known]
        span = knots[-1] - knots[0]
        beyond = np.maximum(tau[missing] - knots[-1], 0.0)
        carried = np.minimum(beyond, _CARRY_REACH * span)
        growth = (logs[-1] - logs[0]) / span if span > 0 else 0.0
        tail = growth * carried - default_yield * (beyond - carried)
        filled[missing] = np.exp(np.interp(tau[missing], knots, logs) + tail)
    return filled


def _is_inside(book: Book, values: Floats) -> Bools:
    """Whether each expiry's symbol has a value both before it and after it."""
    seen = np.append(0, np.cumsum(~np.isnan(values)))
    first, last = (seen[np.searchsorted(book.symbol, book.symbol, s)] for s in ("left", "right"))
    return (seen[1:] > first) & (seen[1:] < last)
