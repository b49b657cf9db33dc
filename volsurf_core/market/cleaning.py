"""From raw quotes to implied volatilities, with a reason for every quote left out."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from volsurf_core.market.contracts import CONTRACT, complete_contracts
from volsurf_core.market.forwards import ForwardSettings, forwards_of
from volsurf_core.market.frames import as_closes, as_curves, as_quotes, as_settings
from volsurf_core.market.options import Options
from volsurf_core.market.rates import RateSettings, implied_rates
from volsurf_core.market.samples import CleaningSettings, in_sample
from volsurf_core.market.sorted_quotes import Book, Reason, numbers, reason_names, reject, screen
from volsurf_core.market.spots import implied_spot
from volsurf_core.market.stale import find_stale
from volsurf_core.market.symbols import SymbolSettings
from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.pricing.black import black_delta, black_vega

__all__ = ["CURVE_LIFE_DAYS", "Cleaned", "CleaningSettings", "clean", "clean_quotes"]

CURVE_LIFE_DAYS = 366
"""A user's curve stands in for later dates for this long."""


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The tables that `clean` makes. Each raw quote is in `quotes` or in `rejected`."""

    quotes: pd.DataFrame
    """As the table `clean_quotes`."""
    rejected: pd.DataFrame
    """As the table `rejected_quotes`."""
    forwards: pd.DataFrame
    """As the table `forwards`."""
    rates: pd.DataFrame
    """As the table `rates`. A `source` of `flat` says that the rate is assumed."""


def clean(
    raw: pd.DataFrame,
    *,
    curves: pd.DataFrame | None = None,
    closes: pd.DataFrame | None = None,
    symbols: Mapping[str, SymbolSettings | Mapping[str, Any]] | None = None,
    rates: RateSettings | Mapping[str, Any] | None = None,
    forwards: ForwardSettings | Mapping[str, Any] | None = None,
    cleaning: CleaningSettings | Mapping[str, Any] | None = None,
) -> Cleaned:
    """Rates, forwards and implied volatilities for quotes of any dates and symbols.

    `raw` needs date, symbol, expiry, strike, option_type, and bid and ask or a settlement price.
    The other columns of `raw_quotes` are used if present. `curves` (date, tau, rate, and currency
    unless it is USD) are zero curves, of which each date takes the latest within a year. `closes`
    (date, symbol, close) stand in for a missing spot. The other arguments are dicts like the
    sections of `volsurf.toml` of those names, such as `cleaning={"sample": "francois_2022"}`.

    Rates come first from the index options in `raw`. So for the warehouse's own numbers on a subset
    without those, pass its `rates` table as `curves`. With neither, a flat rate is assumed, and a
    warning says so unless `rates` is given.
    """
    by_symbol = {name: as_settings(SymbolSettings, each) for name, each in (symbols or {}).items()}
    rate_settings = as_settings(RateSettings, rates)
    forward_settings = as_settings(ForwardSettings, forwards)
    cleaning_settings = as_settings(CleaningSettings, cleaning)
    quotes = complete_contracts(as_quotes(raw, by_symbol), by_symbol)
    curves, closes = as_curves(curves), as_closes(closes)
    by_date = list(quotes.groupby("date")) or [(pd.Timestamp(0), quotes)]
    results = []
    for date, day in by_date:
        known = curves[(date - curves["date"]).dt.days.between(0, CURVE_LIFE_DAYS)]
        latest = known[known["date"] == known.groupby("currency")["date"].transform("max")]
        day_rates = implied_rates(day, latest, rate_settings)
        book, day_closes = screen(day), closes[closes["date"] == date]
        day_forwards = forwards_of(book, day_rates, day_closes, forward_settings)
        tables = _clean_book(day, book, day_forwards, cleaning_settings)
        for table in (day_forwards, day_rates):
            table.insert(0, "date", pd.Series(date, table.index, quotes["date"].dtype))
        results.append((*tables, day_forwards, day_rates))
    cleaned = Cleaned(*(pd.concat(each, ignore_index=True) for each in zip(*results, strict=True)))
    if rates is None and (cleaned.rates["source"] == "flat").any():
        warnings.warn(
            f"no index options or curve give an interest rate, so {rate_settings.flat_rate:.0%} "
            "is assumed; pass curves, or choose a rate as in rates={'flat_rate': 0.05}",
            stacklevel=2,
        )
    return cleaned


def clean_quotes(
    raw_quotes: pd.DataFrame, forwards: pd.DataFrame, settings: CleaningSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Split one date's raw quotes into the clean and the rejected, both sorted by contract.

    The clean have the contract, exercise, the expiry's tau, spot, forward and discount, and:

    - moneyness: strike over forward.
    - bid, ask, mid: `mid` is the settlement price where there is no bid and ask.
    - iv, iv_bid, iv_ask: annual volatilities, Barone-Adesi and Whaley's for an American option.
      The last two are NaN where that price has none.
    - delta: Black–Scholes spot delta, or the forward delta without a spot; negative for puts.
    - vega: change of price for a unit of volatility.
    - is_otm: a call struck at or over the forward, or a put struck under it.
    - volume, open_interest: in contracts.
    - quote_time, calendar, on_futures: as in `raw_quotes`.

    The rejected have the contract, root, bid, ask, source_file, and the first `Reason` that holds.
    Those that are filtered or stale keep their iv, iv_bid and iv_ask.
    """
    return _clean_book(raw_quotes, screen(raw_quotes), forwards, settings)


def _clean_book(
    raw_quotes: pd.DataFrame, book: Book, forwards: pd.DataFrame, settings: CleaningSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    key = ["symbol", "expiry", "settlement"]
    market = forwards.astype(book.expiries.dtypes[key]).set_index(key)
    market = market.reindex(pd.MultiIndex.from_frame(book.expiries[key]))
    spot, rate, discount, forward, dividend_yield = (
        numbers(market, name) for name in ("spot", "rate", "discount", "forward", "dividend_yield")
    )
    is_implied = market["source"].isin(["parity", "junction"]).to_numpy()
    nearest = implied_spot(book, np.where(is_implied, forward * discount, np.nan))[0]
    exercise_spot = np.where(np.isnan(dividend_yield), nearest, spot)

    priced = np.flatnonzero(book.is_usable)
    options = Options(
        book.strike[priced],
        book.is_call[priced],
        book.is_american[priced],
        *(each[book.expiry[priced]] for each in (book.tau, rate, forward, exercise_spot)),
    )
    iv = options.implied_vol(book.mid[priced])
    reason = book.reason.copy()
    reason[priced] = reject(reason[priced], options.faults(book.mid[priced], iv))

    solved = reason[priced] == Reason.NONE
    kept, options, iv = priced[solved], options[solved], iv[solved]
    rows, expiry = book.row[kept], book.expiry[kept]
    strike, tau = options.strike, options.tau
    delta_scale = np.where(np.isnan(spot), 1.0, discount * forward / spot)[expiry]
    spot, forward, discount = spot[expiry], forward[expiry], discount[expiry]
    quotes = _take(raw_quotes, [*CONTRACT, "exercise"], rows).assign(
        tau=tau,
        spot=spot,
        forward=forward,
        discount=discount,
        moneyness=strike / forward,
        bid=book.bid[kept],
        ask=book.ask[kept],
        mid=book.mid[kept],
        iv=iv,
        iv_bid=options.implied_vol(book.bid[kept]),
        iv_ask=options.implied_vol(book.ask[kept]),
        delta=black_delta(strike, tau, forward, delta_scale, iv, options.is_call),
        vega=black_vega(strike, tau, forward, discount, iv),
        is_otm=options.is_otm,
        volume=numbers(raw_quotes, "volume")[rows],
        open_interest=numbers(raw_quotes, "open_interest")[rows],
        **_take(raw_quotes, ["quote_time", "calendar", "on_futures"], rows),
    )
    wanted = in_sample(quotes, settings)
    reason[kept[~wanted]] = Reason.FILTERED
    if settings.reject_stale:
        stale = _stale(book, kept[wanted], options[wanted], iv[wanted])
        reason[stale] = Reason.STALE

    left_out = np.flatnonzero(reason != Reason.NONE)
    columns = [*CONTRACT, "root", "bid", "ask", "source_file"]
    rejected = _take(raw_quotes, columns, book.row[left_out])
    rejected.insert(len(columns) - 1, "reason", reason_names(reason[left_out]))
    for name in ("iv", "iv_bid", "iv_ask"):
        vols = np.full(len(reason), np.nan)
        vols[kept] = quotes[name]
        rejected[name] = vols[left_out]
    return quotes[reason[kept] == Reason.NONE].reset_index(drop=True), rejected


def _stale(book: Book, rows: Ints, options: Options, iv: Floats) -> Ints:
    """The stale among the `rows` that a method would fit and that have a bid and an ask."""
    symbol = book.symbol[book.expiry[rows]]
    is_one_sided = (np.bincount(symbol, options.is_call) % np.bincount(symbol).clip(1) == 0)[symbol]
    tested = (options.is_otm | is_one_sided) & ~np.isnan(book.bid[rows])
    rows = rows[tested]
    return rows[find_stale(book, rows, iv[tested], options.discount[tested])]


def _take(frame: pd.DataFrame, columns: list[str], rows: np.ndarray) -> pd.DataFrame:
    return frame.reindex(columns=columns).take(rows).reset_index(drop=True)
