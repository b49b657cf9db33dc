"""The table of the events that the quotes imply."""

from volsurf_assets.warehouse.catalogue import columns as c
from volsurf_assets.warehouse.catalogue.columns import number, text
from volsurf_assets.warehouse.table import Column, Table

IMPLIED_EVENTS = Table(
    "implied_events",
    "The lumps of variance in each term structure. An event that the quotes contradict has none.",
    (
        *(c.DATE, c.SYMBOL),
        Column("event_date", "DATE", "The event's date in the table events; NULL if inferred."),
        Column("first_expiry", "DATE", "The first listed expiry that includes the event."),
        number("move", "The standard deviation of the log return that the event adds."),
        text("source", "calendar (the table events) or inferred (from the quotes alone)."),
        number("tau_start", "Years until its variance starts to accrue: the close before it."),
        number("tau_end", "Years until all has: the next open, or first_expiry if inferred."),
    ),
)
