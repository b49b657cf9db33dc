"""One date's moments as tables: at the listed expiries, and at constant maturities."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from volsurf_core.numerics.arrays import run_bounds
from volsurf_core.surface.moments import MOMENT_NAMES, MomentSettings, implied_moments
from volsurf_core.surface.slices import Slices, batches
from volsurf_core.surface.surface import Surface

TERM_DAYS = (30, 60, 91, 182, 365)


def expiry_moments(
    surfaces: Mapping[str, Surface], forwards: pd.DataFrame, settings: MomentSettings
) -> pd.DataFrame:
    """The moments of each symbol's surface at each of its expiries.

    `forwards` names the expiries. The columns are `symbol`, `expiry`, `settlement`, `tau` (years)
    and the fields of `Moments`, which are NaN for a surface without a fit.
    """
    blocks = [np.empty((1 + len(MOMENT_NAMES), 0))]
    for batch in batches(list(surfaces.values())):
        slices = Slices.of([each.model for each in batch], [each.expiries for each in batch])
        lowest, highest = np.hstack([each.quoted_range(each.expiries) for each in batch])
        blocks.append(np.vstack([slices.tau, implied_moments(slices, lowest, highest, settings)]))
    table = pd.DataFrame(np.hstack(blocks).T, columns=["tau", *MOMENT_NAMES])
    counts = [len(surface.expiries) for surface in surfaces.values()]
    table["symbol"] = pd.Series(list(surfaces), dtype="str").repeat(counts).array
    expiries = forwards[["symbol", "expiry", "settlement", "tau"]]
    expiries = expiries.astype({"symbol": "str", "tau": "float64"})
    return expiries.merge(table, on=["symbol", "tau"]).sort_values(
        ["symbol", "tau"], ignore_index=True
    )


def term_moments(moments: pd.DataFrame) -> pd.DataFrame:
    """The rows of `expiry_moments` at each of `TERM_DAYS` that lies between two expiries.

    The mean, total variance, skewness, kurtosis and extrapolated share are linear in τ between
    the nearest expiries whose moments are known. The columns are `symbol`, `days` (calendar
    days), `tau` (years) and the fields of `Moments`.
    """
    known = moments[moments["variance"].notna()].sort_values(["symbol", "tau"])
    listed, days = known["tau"].to_numpy(np.float64), np.array(TERM_DAYS)
    bounds = run_bounds(pd.factorize(known["symbol"])[0])

    # The fractional row of `known` at which each symbol reaches each maturity.
    position = np.array(
        [
            np.interp(days / 365, listed[start:stop], np.arange(start, stop), np.nan, np.nan)
            for start, stop in pairwise(bounds)
        ]
    ).reshape(-1, len(days))
    is_between = ~np.isnan(position)
    days, position = days[is_between.nonzero()[1]], position[is_between]
    before, after = np.floor(position).astype(np.int64), np.ceil(position).astype(np.int64)

    values = known[list(MOMENT_NAMES)].to_numpy(np.float64, copy=True)
    values[:, MOMENT_NAMES.index("variance")] *= listed
    values = values[before] + (position - before)[:, None] * (values[after] - values[before])

    tau = days / 365
    columns = dict(zip(MOMENT_NAMES, values.T, strict=True))
    columns["variance"] /= tau
    columns["volatility"] = np.sqrt(columns["variance"])
    columns["swap_volatility"] = np.sqrt(-2 * columns["mean"] / tau)
    symbol = known["symbol"].astype("str").array[before]
    return pd.DataFrame({"symbol": symbol, "days": days, "tau": tau, **columns})
