"""The resources of a run: the home, and the workers."""

from collections.abc import Iterator

import dagster as dg

from volsurf_assets.engine.executor import Executor
from volsurf_assets.engine.session import Session, open_session
from volsurf_assets.home import Home
from volsurf_assets.settings import Settings


def build_resources(home: Home, settings: Settings) -> dict[str, dg.ResourceDefinition]:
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
