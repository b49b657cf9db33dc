"""Running the jobs in this process, as the command line does."""

from collections.abc import Mapping, Sequence
from typing import Any

import dagster as dg

from volsurf_assets.datasets import SOURCE_ASSET, SUMMARY_DATASETS, with_downstream
from volsurf_assets.defs.assets import asset_keys
from volsurf_assets.defs.build import build_definitions
from volsurf_assets.defs.jobs import INGEST, PIPELINE, REPORT, SUMMARIES
from volsurf_assets.defs.local.instance import FROM_COMMAND_LINE, fail_abandoned_runs
from volsurf_assets.defs.partitions import range_tags
from volsurf_assets.engine.dataset import Dataset
from volsurf_assets.engine.executor import Executor
from volsurf_assets.engine.plan import stale_dates
from volsurf_assets.engine.session import Session

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


class Runner:
    """Launches as few runs as it takes, all on one session and one pool of workers."""

    def __init__(self, session: Session, executor: Executor, instance: dg.DagsterInstance) -> None:
        resources = {"warehouse": session, "executor": executor}
        self._definitions = build_definitions(session.home, session.settings, resources)
        self._session, self._instance = session, instance
        fail_abandoned_runs(instance)

    def ingest(self, config: Mapping[str, Any]) -> None:
        """Read the inbox, and the paths of a `SourceConfig`."""
        self._run(INGEST.name, config={"ops": {SOURCE_ASSET: {"config": dict(config)}}})

    def update(self, datasets: Sequence[Dataset], dates: Sequence[str]) -> None:
        """Bring these datasets up to date on these dates."""
        daily = [dataset for dataset in datasets if dataset.daily]
        forced, unchecked = self._session.force, dates
        while unchecked:
            stale = {a.name: set(dates) for a in daily} if forced else self._stale(daily, unchecked)
            if not stale:
                break
            affected = [dataset for dataset in with_downstream(stale) if dataset in daily]
            wanted = set().union(*stale.values())
            for tags in range_tags(dates, wanted):
                self._run(PIPELINE.name, affected, tags=tags)
            # Computing a date can make a later one stale: its priors, or pricing ahead.
            first = min(wanted)
            unchecked = [date for date in dates if date > first and date not in wanted]
        summaries = [dataset for dataset in datasets if dataset in SUMMARY_DATASETS]
        if summaries and (forced or self._stale(summaries, dates)):
            self._run(SUMMARIES.name, summaries)

    def report(self) -> None:
        """Write the home's report."""
        self._run(REPORT.name)

    def _stale(self, datasets: Sequence[Dataset], dates: Sequence[str]) -> dict[str, set[str]]:
        settings = self._session.settings
        return stale_dates(
            self._session.stored_results(), settings, datasets, settings.methods, dates
        )

    def _run(
        self,
        job: str,
        datasets: Sequence[Dataset] = (),
        tags: Mapping[str, str] | None = None,
        config: Mapping[str, Any] | None = None,
    ) -> None:
        methods = self._session.settings.methods
        keys = [dg.AssetKey(key) for dataset in datasets for key in asset_keys(dataset, methods)]
        try:
            self._definitions.resolve_job_def(job).execute_in_process(
                run_config={**_QUIET, **(config or {})},
                instance=self._instance,
                asset_selection=keys or None,
                tags={**FROM_COMMAND_LINE, **(tags or {})},
            )
        except dg.DagsterExecutionInterruptedError:
            raise KeyboardInterrupt from None
