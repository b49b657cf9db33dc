"""The Dagster definitions of one home."""

from collections.abc import Iterator, Mapping
from typing import Any

import dagster as dg

from volsurf_assets.home import Home
from volsurf_assets.orchestration.assets import build_assets
from volsurf_assets.orchestration.jobs import INGEST, PIPELINE, REPORT, SUMMARIES, build_sensors
from volsurf_assets.pipeline.executor import Executor
from volsurf_assets.pipeline.session import Session, open_session
from volsurf_assets.settings import Settings


def build_definitions(
    home: Home, settings: Settings, resources: Mapping[str, Any] | None = None
) -> dg.Definitions:
    """`resources` may hold an open `warehouse` and `executor`, to share them between runs."""
    return dg.Definitions(
        assets=build_assets(settings),
        jobs=[INGEST, PIPELINE, REPORT, SUMMARIES],
        sensors=build_sensors(home),
        resources=resources or _resources(home, settings),
        # Steps take turns in one process, and each spreads its dates over the executor resource.
        executor=dg.in_process_executor,
    )


def _resources(home: Home, settings: Settings) -> dict[str, dg.ResourceDefinition]:
    @dg.resource({"force": dg.Field(bool, False, description="Compute fresh results again.")})
    def warehouse(context: dg.InitResourceContext) -> Iterator[Session]:
        """The home, locked for the run. It is published when the run ends."""
        with open_session(home, settings, force=context.resource_config["force"]) as session:
            yield session

    @dg.resource(
        {
            "workers": dg.Field(int, settings.execution.workers, description="0 is one a core."),
            "dask_address": dg.Field(dg.Noneable(str), settings.execution.dask_address),
        }
    )
    def executor(context: dg.InitResourceContext) -> Iterator[Executor]:
        """A pool of processes, or a Dask cluster when its address is set."""
        with Executor(**context.resource_config) as pool:
            yield pool

    return {"warehouse": warehouse, "executor": executor}
