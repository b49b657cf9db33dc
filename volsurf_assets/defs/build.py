"""The Dagster definitions of one home."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import dagster as dg

from volsurf_assets.defs.assets import build_assets
from volsurf_assets.defs.graph import build_graph
from volsurf_assets.defs.jobs import build_jobs
from volsurf_assets.defs.partitions import partitions_of
from volsurf_assets.defs.resources import build_resources
from volsurf_assets.defs.sensors import Outline, build_sensors
from volsurf_assets.home import Home


def build_definitions(
    home: str | Path | None = None, *, resources: Mapping[str, Any] | None = None
) -> dg.Definitions:
    """The assets, jobs, sensors and resources of a home, to merge with your own.

    Without `home`, they are those of $VOLSURF_HOME, else of ./volsurf_home. `resources` are added
    to volsurf's, and replace any of the same name, such as `io_manager`.
    """
    outline = Outline.of(Home.open(home, create=True))
    settings = outline.settings
    graph = build_graph(settings)
    jobs = build_jobs(graph)
    return dg.Definitions(
        assets=build_assets(graph, settings, partitions_of(outline.dates)),
        jobs=list(jobs.values()),
        sensors=build_sensors(outline, jobs),
        resources={**build_resources(outline.home, settings, graph), **(resources or {})},
        # Steps take turns in one process, and each spreads its dates over the executor resource.
        executor=dg.in_process_executor,
    )
