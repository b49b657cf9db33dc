"""One partition for each date that has data."""

from collections.abc import Sequence

import dagster as dg

from volsurf_assets.engine.plan import covering_ranges
from volsurf_assets.home import Home
from volsurf_assets.warehouse.manifest import Manifest

_NAME = "dates"
DATES = dg.DynamicPartitionsDefinition(name=_NAME)
DATES_PER_RUN = 250

_BRIDGED_GAP = 10
"""Recording this many fresh dates again costs about as much as starting another run."""


def sync_partitions(instance: dg.DagsterInstance, home: Home) -> None:
    """Make the partitions the home's dates, in order.

    Dagster's ranges follow the order of insertion, so keys after an inserted date are deleted and
    added again. They keep their status.
    """
    with home.lock("partitions"), Manifest(home) as manifest:
        dates, keys = manifest.dates(), instance.get_dynamic_partitions(_NAME)
        in_place = 0
        for key in keys:
            if in_place < len(dates) and key == dates[in_place]:
                in_place += 1
            else:
                instance.delete_dynamic_partition(_NAME, key)
        if dates[in_place:]:
            instance.add_dynamic_partitions(_NAME, dates[in_place:])


def range_tags(dates: Sequence[str], wanted: set[str]) -> list[dict[str, str]]:
    """The tags of ranged runs that together cover the wanted dates."""
    return [
        {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}
        for first, last in covering_ranges(dates, wanted, _BRIDGED_GAP)
    ]
