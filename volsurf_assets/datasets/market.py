"""From raw quotes and trades to implied volatilities."""

from collections.abc import Mapping

import pyarrow as pa
from pandas import DataFrame

from volsurf_assets.engine.checks import Check, metric_by_date
from volsurf_assets.engine.dataset import dataset
from volsurf_assets.engine.inputs import Input, LastKnown, Window
from volsurf_assets.warehouse.catalogue.market import (
    CLEAN_QUOTES,
    CLOSES,
    FORWARDS,
    RATES,
    RAW_QUOTES,
    RAW_TRADES,
    REJECTED_QUOTES,
    SECTORS,
    TRADES,
    UNDERLYINGS,
    YIELD_CURVES,
)
from volsurf_assets.warehouse.manifest import Manifest
from volsurf_core.market import cleaning as cleaner
from volsurf_core.market.contracts import CONTRACT
from volsurf_core.market.forwards import ForwardSettings, implied_forwards
from volsurf_core.market.rates import RateSettings, implied_rates
from volsurf_core.market.symbols import SymbolSettings, conventions
from volsurf_core.market.trades import clean_trades
from volsurf_core.validation.summary import describe_underlyings


def _rate_metrics(rates: pa.Table) -> dict[str, float]:
    return {"flat curves": rates["source"].to_pylist().count("flat")}


@dataset(
    reads=[
        RAW_QUOTES,
        Input(RAW_TRADES, columns=("symbol",)),
        LastKnown(YIELD_CURVES, days=cleaner.CURVE_LIFE_DAYS),
    ],
    writes=RATES,
    needs="a file of quotes",
    metrics=_rate_metrics,
    checks=[
        Check(
            "rates_are_not_assumed",
            "curves that are only the flat rate of the settings",
            "ingest a yield curve or the options of a European index, or set rates.flat_rate",
            metric_by_date(RATES, "flat curves"),
        )
    ],
)
def rates(
    raw_quotes: DataFrame,
    raw_trades: DataFrame,
    yield_curves: DataFrame,
    rates: RateSettings,
    symbols: Mapping[str, SymbolSettings],
) -> DataFrame:
    """The zero curve: from the box spreads of index options, else from your own curves."""
    traded = {conventions(symbol, symbols).currency for symbol in raw_trades["symbol"].unique()}
    return implied_rates(raw_quotes, yield_curves, rates, sorted(traded))


@dataset(reads=[RAW_QUOTES, RATES, Window(CLOSES)], writes=FORWARDS, by_symbol=True, needs="quotes")
def forwards(
    raw_quotes: DataFrame, rates: DataFrame, closes: DataFrame, forwards: ForwardSettings
) -> DataFrame:
    """The forward price and dividend yield that each expiry's quotes imply."""
    return implied_forwards(raw_quotes, rates, closes, forwards)


def _unaccounted(manifest: Manifest, _: str) -> dict[str, float]:
    tables = (RAW_QUOTES, CLEAN_QUOTES, REJECTED_QUOTES)
    raw, clean, rejected = (manifest.results(table.name) for table in tables)
    return {
        date: abs(raw[date].n_rows - clean[date].n_rows - rejected[date].n_rows) for date in clean
    }


def _cleaning_metrics(clean: pa.Table, rejected: pa.Table) -> dict[str, float]:
    counts = rejected["reason"].value_counts().to_pylist()
    return {f"rejected: {each['values']}": each["counts"] for each in counts}


@dataset(
    reads=[RAW_QUOTES, FORWARDS],
    writes=[CLEAN_QUOTES, REJECTED_QUOTES],
    by_symbol=True,
    version=2,
    needs="quotes that have an implied volatility",
    metrics=_cleaning_metrics,
    checks=[
        Check(
            "every_quote_is_accounted_for",
            "raw quotes that are neither clean nor rejected",
            "run those dates again",
            _unaccounted,
        )
    ],
)
def clean_quotes(
    raw_quotes: DataFrame, forwards: DataFrame, cleaning: cleaner.CleaningSettings
) -> tuple[DataFrame, DataFrame]:
    """Each quote's implied volatility, or else its reason in rejected_quotes."""
    return cleaner.clean_quotes(raw_quotes, forwards, cleaning)


_COUNTED = (*CONTRACT[1:], "root", "quote_time", "volume", "asset_class")


@dataset(
    reads=[Input(RAW_QUOTES, columns=_COUNTED), SECTORS],
    writes=UNDERLYINGS,
    needs="a file of quotes",
)
def underlyings(raw_quotes: DataFrame, sectors: DataFrame) -> DataFrame:
    """Each symbol's dataset class, sector and volume bucket."""
    return describe_underlyings(raw_quotes, sectors)


@dataset(reads=[RAW_TRADES, RATES], writes=TRADES, by_symbol=True, needs="a file of trades")
def trades(
    raw_trades: DataFrame,
    rates: DataFrame,
    symbols: Mapping[str, SymbolSettings],
    forwards: ForwardSettings,
) -> DataFrame:
    """Each trade's implied volatility, with a yield from the calls and puts traded before it."""
    return clean_trades(raw_trades, rates, symbols, forwards)
