"""One date's cross-validation errors, reduced to figures that add up over dates."""

import numpy as np
import pandas as pd

from volsurf_core.numerics.arrays import Floats, run_bounds

SHORT_DAYS, LONG_DAYS = 30, 365
CENTER = (0.95, 1.05)

HISTOGRAM_RATIO = 1.015
"""From one bin of absolute errors to the next: a bin's middle is within 0.75% of all in it."""
_SMALLEST_ERROR, _LARGEST_ERROR = 1e-12, 1e12
_TINY = 1e-9

ERROR_COLUMNS = (
    *("symbol", "protocol", "tau", "moneyness"),
    *("iv", "predicted_iv", "inside_spread", "is_edge"),
)
"""Those of `cv_errors` that `error_partials` uses."""

_CELL = ["protocol", "asset_class", "maturity_bucket", "moneyness_bucket"]
_CELL += ["volume_bucket", "sector", "is_edge"]


def maturity_buckets(tau: Floats) -> pd.Categorical:
    """short (under 30 days), medium (to 365) or long (Ulrich et al. 2023, table 1)."""
    days = 365 * tau
    codes = (days >= SHORT_DAYS - _TINY).astype(np.int8) + (days > LONG_DAYS + _TINY)
    return pd.Categorical.from_codes(codes, ["short", "medium", "long"])


def moneyness_buckets(moneyness: Floats) -> pd.Categorical:
    """left (under 0.95), center or right (over 1.05)."""
    codes = (moneyness >= CENTER[0]).astype(np.int8) + (moneyness > CENTER[1])
    return pd.Categorical.from_codes(codes, ["left", "center", "right"])


def describe_underlyings(raw_quotes: pd.DataFrame, sectors: pd.DataFrame) -> pd.DataFrame:
    """For each symbol of one date: asset_class, sector, n_quotes, volume and volume_bucket.

    A stock's day is `low` under the first quartile of option volume across stocks, and `high`
    over the third (Ulrich et al. 2023, section 5). Volume is that of each contract's latest quote.
    """
    contract = ["symbol", "expiry", "settlement", "strike", "option_type", "root"]
    latest = raw_quotes.sort_values("quote_time", kind="stable").drop_duplicates(
        contract, keep="last"
    )
    by_symbol = raw_quotes.groupby("symbol")
    symbols = pd.DataFrame(
        {
            "asset_class": by_symbol["asset_class"].min(),
            "n_quotes": by_symbol.size(),
            "volume": latest.groupby("symbol")["volume"].sum(min_count=1),
        }
    )
    volume = symbols["volume"].where(symbols["asset_class"] == "stock")
    low, high = volume.quantile([0.25, 0.75])
    bucket = np.select([volume < low, volume > high], ["low", "high"], "medium")
    symbols["volume_bucket"] = pd.Series(bucket, symbols.index).where(volume.notna())
    symbols["sector"] = sectors.set_index("symbol")["sector"].reindex(symbols.index)
    return symbols.reset_index()


def error_partials(cv_errors: pd.DataFrame, underlyings: pd.DataFrame) -> pd.DataFrame:
    """Counts, sums and a logarithmic histogram of the errors in each combination of buckets."""
    if cv_errors.empty:
        return pd.DataFrame()
    error = (cv_errors["predicted_iv"] - cv_errors["iv"]).to_numpy()
    inside = cv_errors["inside_spread"].to_numpy(dtype=np.float64, na_value=np.nan)
    traits = underlyings[["asset_class", "volume_bucket", "sector"]].astype("category")
    position = pd.Index(underlyings["symbol"]).get_indexer(cv_errors["symbol"])
    rows = (traits.iloc[position].reset_index(drop=True)).assign(
        protocol=cv_errors["protocol"].array,
        is_edge=cv_errors["is_edge"].array,
        maturity_bucket=maturity_buckets(cv_errors["tau"].to_numpy()),
        moneyness_bucket=moneyness_buckets(cv_errors["moneyness"].to_numpy()),
        n=1,
        n_failed=np.isnan(error),
        sum_error=error,
        sum_abs_error=np.abs(error),
        sum_squared_error=error**2,
        n_with_spread=~np.isnan(inside),
        n_inside_spread=inside == 1,
    )
    cells = rows.groupby(_CELL, dropna=False, observed=True)
    partials = cells.sum().assign(max_error=cells["sum_abs_error"].max()).reset_index()
    partials["bin_errors"], partials["bin_counts"] = _histograms(
        cells.ngroup().to_numpy(), np.abs(error), len(partials)
    )
    return partials


def _histograms(cell: np.ndarray, error: Floats, n_cells: int) -> tuple[pd.Series, pd.Series]:
    """For each cell, the middles of its occupied bins, and their counts."""
    known = ~np.isnan(error)
    logs = np.log(np.clip(error[known], _SMALLEST_ERROR, _LARGEST_ERROR))
    bins = np.floor(logs / np.log(HISTOGRAM_RATIO))
    order = np.lexsort((bins, cell[known]))
    cell, bins = cell[known][order], bins[order]
    bounds = run_bounds(cell, bins)
    cuts = np.searchsorted(cell[bounds[:-1]], np.arange(1, n_cells))
    middles = HISTOGRAM_RATIO ** (bins[bounds[:-1]] + 0.5)
    return pd.Series(np.split(middles, cuts)), pd.Series(np.split(np.diff(bounds), cuts))
