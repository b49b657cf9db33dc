"""What files say about the underlyings, for all of history."""

from volsurf_assets.warehouse.catalogue import columns as c
from volsurf_assets.warehouse.catalogue import ingested
from volsurf_assets.warehouse.table import Table

DIVIDENDS = Table(
    "dividends",
    "Cash dividends, one row for each symbol and ex-date.",
    ingested.DIVIDEND_COLUMNS,
    daily=False,
)

DIVIDEND_YIELDS = Table(
    "dividend_yields",
    "The dividend yields of indices, as they were ingested.",
    ingested.DIVIDEND_YIELD_COLUMNS,
    daily=False,
)

EVENTS = Table(
    "events", "Scheduled announcements, such as earnings.", ingested.EVENT_COLUMNS, daily=False
)

SECURITIES = Table(
    "securities",
    "The identifiers that files of quotes or closes gave each symbol, for merging with other data.",
    (c.DATE, c.SYMBOL, *ingested.IDENTIFIERS),
    daily=False,
)
