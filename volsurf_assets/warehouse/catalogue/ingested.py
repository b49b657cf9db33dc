"""What source files give, as it is stored before anything is computed from it."""

from typing import NamedTuple

from volsurf_assets.warehouse.catalogue import columns as c
from volsurf_assets.warehouse.catalogue.columns import count, number, text
from volsurf_assets.warehouse.table import Column, Table

PRICE = number("price", "The settlement price, where the file has no bid and ask.")
QUOTE_TIME = Column("quote_time", "TIMESTAMP", "When it was quoted, in the market's time zone.")
TRADE_TIME = Column("trade_time", "TIMESTAMP", "When it traded, in the market's time zone.")
TRADE_PRICE = number("price", "The traded price, in the quote currency.")
SIZE = number("size", "Contracts traded.")

QUOTE_COLUMNS = (
    *c.CONTRACT,
    *(c.ROOT, c.EXERCISE, c.BID, c.ASK, PRICE, c.VOLUME, c.OPEN_INTEREST, c.SPOT),
    *(c.SOURCE_FILE, QUOTE_TIME),
)
TRADE_COLUMNS = (
    *c.CONTRACT,
    *(c.ROOT, c.EXERCISE, TRADE_TIME, TRADE_PRICE, SIZE, c.SPOT, c.BID, c.ASK, c.SOURCE_FILE),
)
CLOSE_COLUMNS = (c.DATE, c.SYMBOL, number("close", "The closing price."), c.SOURCE_FILE)
CURVE_COLUMNS = (
    c.DATE,
    c.CURRENCY,
    c.TAU.meaning("The maturity, in years."),
    c.RATE,
    c.SOURCE_FILE,
)
SECTOR_COLUMNS = (c.SYMBOL, c.SECTOR, c.SOURCE_FILE)
UNREADABLE_COLUMNS = (
    text("path", "The file, as in source_files.path."),
    count("line", "The number of the line, or of the record, from 1."),
    text("text", "What stood there."),
    text("reason", "Why it could not be read."),
)


class Kind(NamedTuple):
    table: Table
    key: tuple[str, ...]
    """A changed file replaces its earlier rows for just those values of these that it now holds."""


INGESTED = {
    kind.table.name: kind
    for kind in (
        Kind(Table("quotes", "", QUOTE_COLUMNS), ("symbol",)),
        Kind(Table("trades", "", TRADE_COLUMNS), ("symbol",)),
        Kind(Table("closes", "", CLOSE_COLUMNS, daily=False), ("date", "symbol")),
        Kind(Table("rates", "", CURVE_COLUMNS, daily=False), ("date", "currency")),
        Kind(Table("sectors", "", SECTOR_COLUMNS, daily=False), ("symbol",)),
        Kind(Table("unreadable", "", UNREADABLE_COLUMNS, daily=False), ("path",)),
    )
}
