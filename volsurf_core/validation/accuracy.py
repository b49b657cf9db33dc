"""Measures of a surface other than cross-validation: pricing errors, smoothness, skew slopes.

Each takes one method's surfaces by symbol and one date's `clean_quotes`. A symbol with no surface
is left out; one whose surface has no fit counts as failed.
"""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from volsurf_core.arrays import Floats, Ints, run_bounds
from volsurf_core.market.chain import Chain, split_chains
from volsurf_core.methods.quoted_atm import quoted_atm
from volsurf_core.surface.surface import Surface
from volsurf_core.validation.cross_validation import inside_spread, is_scored, price_error

SMOOTHNESS_WINDOW_DAYS = 365
"""`smoothness` needs the closes of this many calendar days, up to and including the date."""

_LEAST_RETURNS = 60
_SMOOTHNESS_GRID = np.linspace(-3.0, 3.0, 101)
_WING_PARTS = 5

# The buckets of François and others (2022), table 2 and figure 6. Each includes its upper edge.
_DAYS_EDGES = (60, 180, 365)
_DAYS_BUCKETS = ("0-60", "60-180", "180-365", "365+")
_SIDE_EDGES = (-0.1, 0.1)
_SIDE_BUCKETS = ("call", "center", "put")


def pricing_errors(surfaces: Mapping[str, Surface], quotes: pd.DataFrame) -> pd.DataFrame:
    """Counts and sums of the errors with which the surfaces price the scored quotes.

    The surfaces may be of an earlier date. As in Orosi (2012), an old surface then gives the
    volatility at each quote's strike and present time to expiry, and the price takes the present
    forward and discount factor. A price error is the European price at the surface's volatility
    less that at the quote's, so an American quote's early-exercise premium is no error.

    Columns:

    - `symbol`.
    - `side_bucket`: `call`, `center` or `put`, as ln(F/K)/√τ passes −0.1 and 0.1.
    - `days_bucket`: `0-60`, `60-180`, `180-365` or `365+` days to expiry.
    - `n`: quotes priced, over which all sums run. `n_failed`: those with no volatility.
    - `sum_squared_iv_error`: for the RMSE of volatilities.
    - `sum_squared_price_error`, `sum_abs_price_error`: for the RMSE and MAE, in units of price.
    - `sum_relative_price_error`: of the absolute error over the mid. Its mean is both Orosi's
      MAPE and the ARPE of François and others.
    - `n_with_spread`: priced quotes with a bid and an ask. `n_inside_spread`: those priced between.
    """
    rows = _Rows(
        side_bucket=int,
        days_bucket=int,
        n=int,
        n_failed=int,
        sum_squared_iv_error=float,
        sum_squared_price_error=float,
        sum_abs_price_error=float,
        sum_relative_price_error=float,
        n_with_spread=int,
        n_inside_spread=int,
    )
    for symbol, surface, chain in _scored(surfaces, quotes):
        vol = surface.iv(chain.strike, chain.tau)
        priced = np.isfinite(vol)
        vol = np.where(priced, vol, chain.iv)
        error = np.abs(price_error(chain, vol))
        inside = np.where(priced, inside_spread(chain, vol), np.nan)
        rows.add(
            symbol,
            side_bucket=np.searchsorted(_SIDE_EDGES, _scaled_moneyness(chain)),
            days_bucket=_days_bucket(chain.tau),
            n=priced,
            n_failed=~priced,
            sum_squared_iv_error=(vol - chain.iv) ** 2,
            sum_squared_price_error=error**2,
            sum_abs_price_error=error,
            sum_relative_price_error=error / chain.mid,
            n_with_spread=~np.isnan(inside),
            n_inside_spread=inside == 1,
        )
    return rows.totals(side_bucket=_SIDE_BUCKETS, days_bucket=_DAYS_BUCKETS)


def smoothness(
    surfaces: Mapping[str, Surface], quotes: pd.DataFrame, closes: pd.DataFrame
) -> pd.DataFrame:
    """Each smile's sum of squared second derivatives in moneyness; lower is smoother.

    This is equation 7 of Ulrich and Walther (2020), with the square that it lacks in print: 99
    second differences on 101 even points from 1 − 3s√τ to 1 + 3s√τ. Points that are not positive
    drop out. s is the volatility of the symbol's `closes` (date, symbol, close) in the last
    `SMOOTHNESS_WINDOW_DAYS`; with under 60 returns, it is the expiry's quoted at-the-money
    volatility. Either way it is the same for all methods.

    There is a row for each expiry, as the paper's table 6 trims 1% of smiles at each end before
    it takes the root of the mean. Columns:

    - `symbol`, `tau` (years).
    - `range_volatility`: s, annualised. `range_source`: `closes` or `atm`.
    - `smoothness`: NaN where the surface has no volatility.
    """
    historical = _historical_volatilities(closes, quotes)
    rows = _Rows(tau=float, range_volatility=float, smoothness=float)
    for symbol, surface, chain in _scored(surfaces, quotes):
        tau = np.unique(chain.tau)
        vol = np.full_like(tau, historical[symbol]) if symbol in historical else quoted_atm(chain)
        moneyness = 1 + np.outer(vol * np.sqrt(tau), _SMOOTHNESS_GRID)
        smiles = surface.iv(moneyness * surface.forward(tau)[:, None], tau[:, None])
        step = moneyness[:, 1:2] - moneyness[:, :1]
        squares = (np.diff(smiles, n=2) / step**2) ** 2
        total = squares.sum(axis=1, where=moneyness[:, :-2] > 0)
        rows.add(symbol, tau=tau, range_volatility=vol, smoothness=total)
    frame = rows.frame()
    sources = np.where(frame["symbol"].isin(historical), "closes", "atm")
    frame.insert(3, "range_source", pd.array(sources, dtype="str"))
    return frame


def skew_slopes(surfaces: Mapping[str, Surface], quotes: pd.DataFrame) -> pd.DataFrame:
    """Observed and fitted slopes of volatility in M = ln(F/K)/√τ (François and others 2022, 3.4).

    An expiry's put slope is the mean slope from its out-of-the-money put nearest the forward to
    the fifth of those puts (rounded up) with the lowest strikes. Calls mirror it. M falls as the
    strike rises, so the usual skew is positive. Columns:

    - `symbol`, `option_type`, `days_bucket` (as in `pricing_errors`).
    - `n`: expiries with a slope, over which the sums run. `n_failed`: those with no fitted one.
    - `sum_observed_slope`, `sum_fitted_slope`: in volatility for a unit of M.
    """
    rows = _Rows(
        option_type=int,
        days_bucket=int,
        n=int,
        n_failed=int,
        sum_observed_slope=float,
        sum_fitted_slope=float,
    )
    for symbol, surface, chain in _scored(surfaces, quotes):
        chain = chain[chain.is_call == (chain.strike >= chain.forward)]
        inner, outer = _wing_pairs(chain)
        vol, scaled = surface.iv(chain.strike, chain.tau), _scaled_moneyness(chain)
        firsts, wing, size = np.unique(inner, return_inverse=True, return_counts=True)
        run = (scaled[outer] - scaled[inner]) * size[wing]
        observed, fitted = (
            np.bincount(wing, (each[outer] - each[inner]) / run) for each in (chain.iv, vol)
        )
        known = np.isfinite(fitted)
        rows.add(
            symbol,
            option_type=~chain.is_call[firsts],
            days_bucket=_days_bucket(chain.tau[firsts]),
            n=known,
            n_failed=~known,
            sum_observed_slope=np.where(known, observed, 0.0),
            sum_fitted_slope=np.where(known, fitted, 0.0),
        )
    return rows.totals(option_type=("C", "P"), days_bucket=_DAYS_BUCKETS)


def _scored(
    surfaces: Mapping[str, Surface], quotes: pd.DataFrame
) -> Iterator[tuple[str, Surface, Chain]]:
    for symbol, chain in split_chains(quotes):
        if symbol in surfaces:
            yield symbol, surfaces[symbol], chain[is_scored(chain)]


def _scaled_moneyness(chain: Chain) -> Floats:
    return -chain.log_moneyness / np.sqrt(chain.tau)


def _days_bucket(tau: Floats) -> Ints:
    # Whole days, so that the hour of settlement does not move an expiry across an edge.
    return np.searchsorted(_DAYS_EDGES, np.rint(365 * tau))


def _wing_pairs(chain: Chain) -> tuple[Ints, Ints]:
    """Each outer quote of an expiry's puts or calls, after the one of them nearest the money."""
    bounds = run_bounds(chain.tau, chain.is_call)
    size = np.diff(bounds)
    nearest = np.where(chain.is_call[bounds[:-1]], bounds[:-1], bounds[1:] - 1).repeat(size)
    n_inner = (size * (_WING_PARTS - 1) // _WING_PARTS).repeat(size)
    is_outer = np.abs(np.arange(len(chain)) - nearest) >= n_inner
    outer = np.flatnonzero(is_outer & (chain.strike != chain.strike[nearest]))
    return nearest[outer], outer


def _historical_volatilities(closes: pd.DataFrame, quotes: pd.DataFrame) -> dict[str, float]:
    """Squared log returns over the time that they span, which allows for gaps in the closes."""
    if closes.empty or quotes.empty:
        return {}
    age = (quotes["date"].iloc[0] - closes["date"]).dt.days
    usable = age.between(0, SMOOTHNESS_WINDOW_DAYS) & closes["close"].between(0, np.inf, "neither")
    closes = closes.assign(day=-age)[usable].sort_values("day", ignore_index=True)
    closes["squared"] = np.log(closes["close"]).groupby(closes["symbol"]).diff() ** 2
    totals = closes.groupby("symbol").agg(
        n=("squared", "count"), squared=("squared", "sum"), first=("day", "min"), last=("day", "max")
    )
    totals = totals[(totals["n"] >= _LEAST_RETURNS) & (totals["squared"] > 0)]
    return np.sqrt(365 * totals["squared"] / (totals["last"] - totals["first"])).to_dict()


class _Rows:
    """Gathers each symbol's columns, to make one DataFrame with these types at the end."""

    def __init__(self, **types: type) -> None:
        self._parts = {name: [np.empty(0, dtype)] for name, dtype in types.items()}
        self._symbols: list[str] = []

    def add(self, symbol: str, **columns: np.ndarray) -> None:
        for name, values in columns.items():
            self._parts[name].append(values)
        self._symbols += [symbol] * len(values)

    def frame(self) -> pd.DataFrame:
        columns = {name: np.concatenate(parts) for name, parts in self._parts.items()}
        return pd.DataFrame({"symbol": pd.array(self._symbols, dtype="str"), **columns})

    def totals(self, **labels: tuple[str, ...]) -> pd.DataFrame:
        """Sums by symbol and by the named columns, which hold positions in their labels."""
        sums = self.frame().groupby(["symbol", *labels], as_index=False).sum()
        for name, words in labels.items():
            sums[name] = pd.array(np.array(words)[sums[name]], dtype="str")
        return sums
