"""Every table and column. Stored types, views, Dagster's schemas and the docs follow from here."""

from volsurf_assets.warehouse.catalogue import events, fits, market, reference, studies, validation
from volsurf_assets.warehouse.table import Table

TABLES = tuple(
    value
    for module in (market, reference, fits, events, validation, studies)
    for value in vars(module).values()
    if isinstance(value, Table)
)
