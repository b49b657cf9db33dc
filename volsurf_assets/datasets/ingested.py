"""The source files' rows, gathered into tables."""

from collections.abc import Mapping

from duckdb import DuckDBPyRelation as Relation
from pandas import DataFrame

from volsurf_assets.engine.dataset import dataset
from volsurf_assets.engine.inputs import Ingested
from volsurf_assets.warehouse.catalogue.market import (
    CLOSES,
    RAW_QUOTES,
    RAW_TRADES,
    SECTORS,
    YIELD_CURVES,
)
from volsurf_core.market.contracts import CONTRACT, complete_contracts
from volsurf_core.market.symbols import SymbolSettings


@dataset(reads=[Ingested.kind("quotes")], writes=RAW_QUOTES, needs="a file of quotes")
def raw_quotes(ingested: DataFrame, symbols: Mapping[str, SymbolSettings]) -> DataFrame:
    """Every quote of the date, from all files, with exercise style and settlement filled in."""
    # The sort is stable, so among the quotes of one contract the file ingested later stays later.
    return complete_contracts(ingested, symbols).sort_values(list(CONTRACT), kind="stable")


@dataset(reads=[Ingested.kind("trades")], writes=RAW_TRADES, needs="a file of trades")
def raw_trades(ingested: DataFrame) -> DataFrame:
    """Every trade of the date. Where files overlap, a trade counts once."""
    trade = [*CONTRACT, "trade_time", "price", "size"]
    repeat = ingested.groupby([*trade, "source_file"], dropna=False).cumcount()
    distinct = ingested.assign(repeat=repeat).drop_duplicates([*trade, "repeat"], keep="last")
    return distinct.sort_values(["symbol", "trade_time", *trade], kind="stable")


@dataset(reads=[Ingested.kind("closes")], writes=CLOSES, needs="a file of closes")
def closes(ingested: Relation) -> DataFrame:
    """The underlyings' closes. Of two for one symbol and date, the later file's counts."""
    return _latest(ingested.df(), ["date", "symbol"])


@dataset(reads=[Ingested.kind("rates")], writes=YIELD_CURVES, needs="a file of rates")
def yield_curves(ingested: Relation) -> DataFrame:
    """Your own curves. Of two rates for one date and maturity, the later file's counts."""
    return _latest(ingested.df(), ["date", "currency", "tau"])


@dataset(reads=[Ingested.kind("sectors")], writes=SECTORS, needs="a file of sectors")
def sectors(ingested: Relation) -> DataFrame:
    """Each stock's sector. Of two, the later file's counts."""
    return _latest(ingested.df(), ["symbol"])


def _latest(rows: DataFrame, key: list[str]) -> DataFrame:
    return rows.drop_duplicates(key, keep="last").sort_values(key)
