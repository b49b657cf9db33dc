"""Moments against the truth: the default methods on a simulated market.

Every method gets the same clean quotes and the same range of integration, and is scored on the
expiries for which all of them give moments. The errors are absolute.
"""

import pandas as pd

from benchmarks.measuring import print_table
from volsurf_core import clean, get_method
from volsurf_core.market.chain import split_chains
from volsurf_core.simulation import SimulatedMarket
from volsurf_core.surface.moment_tables import expiry_moments
from volsurf_core.surface.moments import MomentSettings

METHODS = ("arbfree", "kernel_1d", "kernel_3d", "spline")
MOMENTS = ["volatility", "skewness", "kurtosis"]
EXPIRY = ["symbol", "expiry", "settlement"]


def moment_errors(market: SimulatedMarket) -> pd.DataFrame:
    """A row for each date, symbol and expiry, and a column for each method and moment."""
    days = []
    for date in market.dates:
        cleaned = clean(market.quotes(date))
        chains = dict(split_chains(cleaned.quotes))
        truth = market.true_moments(date).set_index(EXPIRY)[MOMENTS]
        errors = {}
        for name in METHODS:
            surfaces = {symbol: get_method(name).fit(chain) for symbol, chain in chains.items()}
            moments = expiry_moments(surfaces, cleaned.forwards, MomentSettings())
            errors[name] = (moments.set_index(EXPIRY)[MOMENTS] - truth).abs()
        days.append(pd.concat(errors, axis="columns").dropna())
    return pd.concat(days)


def main() -> None:
    """Print the comparison as a Markdown table."""
    errors = moment_errors(SimulatedMarket())
    is_index = errors.index.get_level_values("symbol") == "SIMX"
    table = []
    for label, rows in {"Index": errors[is_index], "Stocks": errors[~is_index]}.items():
        for name in METHODS:
            cells = (f"{each.mean():.3g} ({each.median():.3g})" for _, each in rows[name].items())
            table.append((label, f"`{name}`", *cells))
    print_table(["Options", "Method", "Volatility", "Skewness", "Kurtosis"], table)
    print(f"\nMean (median) absolute error over {len(errors):,} expiries.")


if __name__ == "__main__":
    main()
