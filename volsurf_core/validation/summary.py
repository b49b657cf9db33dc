"""Cross-validation errors as figures that add up over dates, and the summary of those."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.validation.tally import Tally

SHORT_DAYS, LONG_DAYS = 30, 365
CENTER = (0.95, 1.05)


ERROR_COLUMNS = (
    *("date", "symbol", "expiry", "protocol", "moneyness"),
    *("iv", "predicted_iv", "inside_spread", "is_edge", "is_delta_10"),
)
"""Those of `cv_errors` that `error_partials` uses."""

_TRAITS = ["asset_class", "volume_bucket", "sector"]
_BUCKETS = ["asset_class", "maturity_bucket", "moneyness_bucket", "volume_bucket", "sector"]
_CELL = ["protocol", *_BUCKETS, "is_edge", "is_delta_10"]


def maturity_buckets(days: Ints) -> pd.Categorical:
    """short (under 30 calendar days), medium (to 365) or long (Ulrich et al. 2023, table 1)."""
    codes = (days >= SHORT_DAYS).astype(np.int8) + (days > LONG_DAYS)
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
    latest = raw_quotes[[*contract, "quote_time", "volume"]]
    latest = latest.sort_values("quote_time", kind="stable").drop_duplicates(contract, keep="last")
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
    """One date's rows of `cv_partials`: counts, sums and a histogram for each mix of buckets."""
    if cv_errors.empty:
        return pd.DataFrame()
    codes, symbols = pd.factorize(cv_errors["symbol"])
    position = pd.Index(underlyings["symbol"]).get_indexer(symbols)[codes]
    traits = {name: pd.Categorical(underlyings[name]).take(position) for name in _TRAITS}
    return tally_errors(cv_errors, **traits).to_partials()


def tally_errors(errors: pd.DataFrame, **traits: pd.Categorical) -> Tally:
    """Of rows of `cv_errors`, with asset class, volume bucket and sector in them or beside."""
    days = errors["expiry"].to_numpy("M8[D]") - errors["date"].to_numpy("M8[D]")
    labels = traits | {
        "maturity_bucket": maturity_buckets(days.astype(np.int64)),
        "moneyness_bucket": moneyness_buckets(errors["moneyness"].to_numpy()),
    }
    cells = {name: labels[name] if name in labels else errors[name].array for name in _CELL}
    error = errors["predicted_iv"].to_numpy(np.float64) - errors["iv"].to_numpy(np.float64)
    inside = errors["inside_spread"].to_numpy(dtype=np.float64, na_value=np.nan)
    return Tally.of_errors(pd.DataFrame(cells, copy=False), error, inside)


def tally_partials(partials: pd.DataFrame) -> Tally:
    """Of rows of `cv_partials`."""
    return Tally.of_partials(partials[_CELL], partials)


def summarise_partials(batches: Iterable[pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One method's rows of `cv_summary` and of `cv_daily`, in one pass over its `cv_partials`."""
    days = []

    def tally(partials: pd.DataFrame) -> Tally:
        days.append(_by_date(partials))
        return tally_partials(partials)

    summary = error_summary(map(tally, batches))
    return summary, _by_date(pd.concat(days)) if days else pd.DataFrame()


def error_summary(tallies: Iterable[Tally]) -> pd.DataFrame:
    """One method's rows of `cv_summary`. Only one of the tallies is in memory at a time."""
    total = None
    for tally in tallies:
        total = (tally if total is None else Tally.stack([total, tally])).merged()
    if total is None:
        return pd.DataFrame()

    cell, labels = _memberships(total.cells)
    summary = total.statistics(cell, labels)
    summary = summary.astype(dict.fromkeys(labels, "str"))
    return summary.sort_values(list(labels), ignore_index=True)


def _memberships(cells: pd.DataFrame) -> tuple[Ints, pd.DataFrame]:
    """Each cell's position once for every row of the summary that it counts in, and those labels.

    It counts in each scope that holds it, and for each kind of bucket in its own and in `all`. A
    bucket that is not known, such as the sector of an index, leaves `all` alone.
    """
    is_edge, is_delta_10 = (
        cells[name].to_numpy(np.bool_, na_value=False) for name in ("is_edge", "is_delta_10")
    )
    scopes = {"all": np.ones_like(is_edge), "interior": ~is_edge, "delta_10": is_delta_10}
    scope, cell = np.nonzero(list(scopes.values()))
    labels = cells[["protocol", *_BUCKETS]].astype("str").astype("category").take(cell)
    labels = labels.assign(scope=pd.Categorical.from_codes(scope, list(scopes)), cell=cell)
    for name in _BUCKETS:
        own = labels[name].cat.set_categories(labels[name].cat.categories.union(["all"]))
        totals = labels.assign(**{name: own.where(np.zeros(len(own), np.bool_), "all")})
        is_known = (own.notna() & (own != "all")).to_numpy()
        labels = pd.concat([labels.assign(**{name: own})[is_known], totals])
    return labels.pop("cell").to_numpy(), labels


def _by_date(partials: pd.DataFrame) -> pd.DataFrame:
    days = partials.groupby(["date", "protocol", "asset_class"], as_index=False)
    return days[["n", "n_failed", "sum_squared_error"]].sum()
