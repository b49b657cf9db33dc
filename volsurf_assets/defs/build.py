"""The Dagster definitions of one home."""

from collections.abc import Mapping
from typing import Any

import dagster as dg

from volsurf_assets.defs.assets import build_assets
from volsurf_assets.defs.jobs import INGEST, PIPELINE, REPORT, SUMMARIES
from volsurf_assets.defs.resources import build_resources
from volsurf_assets.defs.sensors import build_sensors
from volsurf_assets.home import Home
from volsurf_assets.settings import Settings


def build_definitions(
    home: Home, settings: Settings, resources: Mapping[str, Any] | None = None
) -> dg.Definitions:
    """`resources` may hold an open `warehouse` and `executor`, to share them between runs."""
    return dg.Definitions(
        assets=build_assets(settings),
        jobs=[INGEST, PIPELINE, REPORT, SUMMARIES],
        sensors=build_sensors(home),
        resources=resources or build_resources(home, settings),
        # Steps take turns in one process, and each spreads its dates over the executor resource.
        executor=dg.in_process_executor,
    )
