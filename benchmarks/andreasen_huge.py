"""The default method against QuantLib's Andreasen-Huge interpolation, also free of arbitrage.

    python -m benchmarks.andreasen_huge [FILE]

FILE holds real quotes of one date, in place of a simulated index and stock. Both methods get the
same clean quotes, and predict the same ten folds. Andreasen and Huge fit one local volatility to
each quote, so they pass through the noise that `arbfree` smooths. Each of QuantLib's three ways to
interpolate that local volatility has a row; its other settings are its defaults.
"""

import sys
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import QuantLib as ql
from threadpoolctl import threadpool_limits

import volsurf_core as vs
from benchmarks.measuring import print_table, timed
from volsurf_assets import read_quotes
from volsurf_core.numerics.arrays import Floats, Ints

MARKET = vs.SimulatedMarket(
    n_dates=1, n_stocks=1, index_expiries=6, index_strikes=30, stock_expiries=6, stock_strikes=16
)
INTERPOLATIONS = ("CubicSpline", "Linear", "PiecewiseConstant")

_TODAY = ql.Date(2, 1, 2024)
_DAY_COUNT = ql.Actual365Fixed()


@dataclass(frozen=True, eq=False)
class AndreasenHugeModel(vs.Model, kind="quantlib_andreasen_huge"):
    """QuantLib's surface on a forward of 1. Its expiries are whole `days` ahead."""

    surface: Any
    tau: Floats
    days: Ints

    def volatility(self, log_moneyness: Floats, tau: Floats) -> Floats:
        times = np.interp(tau, self.tau, self.days) / 365
        variance = [*map(self._variance, times, np.exp(log_moneyness))]
        return np.sqrt(np.where(np.greater(variance, 0), variance, np.nan) / tau)

    def _variance(self, time: float, moneyness: float) -> float:
        try:
            return self.surface.blackVariance(time, moneyness, True)
        except RuntimeError:  # its price has no volatility
            return np.nan


@dataclass(frozen=True, kw_only=True)
class AndreasenHuge(vs.Method):
    """Andreasen and Huge (2011), as QuantLib has it."""

    interpolation: str

    def fit_model(self, chain: vs.Chain) -> vs.Model:
        quotes = chain.fitted()
        tau, expiry = np.unique(quotes.tau, return_inverse=True)
        # Each expiry gets a day of its own, and keeps its total variance.
        order = np.arange(len(tau))
        days = np.maximum.accumulate(np.maximum(np.rint(365 * tau), 1) - order).astype(int) + order
        vols = quotes.iv * np.sqrt(365 * tau / days)[expiry]
        options = ql.CalibrationSet()
        for strike, is_call, day, vol in zip(
            quotes.moneyness, quotes.is_call, days[expiry].tolist(), vols, strict=True
        ):
            payoff = ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(_TODAY + day))
            options.push_back((option, ql.SimpleQuote(vol)))
        flat = ql.YieldTermStructureHandle(ql.FlatForward(_TODAY, 0.0, _DAY_COUNT))
        kind = ql.AndreasenHugeVolatilityInterpl
        forward = ql.QuoteHandle(ql.SimpleQuote(1.0))
        fitted = kind(options, forward, flat, flat, getattr(kind, self.interpolation), kind.CallPut)
        fitted.calibrationError()  # it calibrates when first asked
        return AndreasenHugeModel(ql.AndreasenHugeVolatilityAdapter(fitted), tau, days)


def compare(quotes: pd.DataFrame) -> list[tuple[str, ...]]:
    """A row for each method, on one symbol's quotes. Errors are over what all of them predict."""
    methods = {"`arbfree`": vs.get_method("arbfree")} | {
        f"Andreasen–Huge, {name}": AndreasenHuge(interpolation=name) for name in INTERPOLATIONS
    }
    held_out = {name: vs.cross_validate(quotes, each, "kfold") for name, each in methods.items()}
    is_common = np.all([each["predicted_iv"].notna() for each in held_out.values()], axis=0)
    rows = []
    for name, method in methods.items():
        runs = 1 if isinstance(method, AndreasenHuge) else 5
        seconds, _ = timed(partial(vs.fit, quotes, method), runs)
        scored = held_out[name][is_common]
        error = (scored["predicted_iv"] - scored["iv"]).abs()
        rows.append(
            (
                f"{quotes['symbol'].iloc[0]}, {len(held_out[name]):,} fitted quotes",
                name,
                f"{1e3 * seconds:,.1f}",
                f"{np.sqrt((error**2).mean()):.5f}",
                f"{error.median():.5f}",
                f"{scored['inside_spread'].mean():.1%}",
                str(held_out[name]["predicted_iv"].isna().sum()),
            )
        )
    return rows


def main(file: str | None = None) -> None:
    """Print the comparison as a Markdown table."""
    raw = read_quotes(file) if file else MARKET.quotes(MARKET.dates[0])
    with ql.SavedSettings(), threadpool_limits(1):
        ql.Settings.instance().evaluationDate = _TODAY
        chains = vs.clean(raw).quotes.groupby("symbol")
        rows = [row for _, chain in chains for row in compare(chain)]
    errors = ["Held-out RMSE", "Median error", "Inside the spread", "Failed"]
    print_table(["Chain", "Method", "ms a fit", *errors], rows)


if __name__ == "__main__":
    main(*sys.argv[1:2])
