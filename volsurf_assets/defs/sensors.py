"""The sensors that run the jobs when files arrive in the inbox."""

from collections.abc import Iterator

import dagster as dg

from volsurf_assets.datasets import (
    DATASETS,
)
from volsurf_assets.defs.jobs import INGEST, PIPELINE, SUMMARIES, UNFINISHED
from volsurf_assets.defs.partitions import range_tags, sync_partitions
from volsurf_assets.engine.inbox import scan_inbox
from volsurf_assets.engine.inputs import StoredResults
from volsurf_assets.engine.plan import stale_dates
from volsurf_assets.engine.sources import pending
from volsurf_assets.engine.staging import stamp_of
from volsurf_assets.fingerprint import fingerprint
from volsurf_assets.home import Home
from volsurf_assets.ingest import Hints
from volsurf_assets.settings import load_settings
from volsurf_assets.warehouse.manifest import Manifest

_FROM_INBOX = {"volsurf/trigger": "inbox"}
_SENSOR_SECONDS = 10


def build_sensors(home: Home) -> list[dg.SensorDefinition]:
    @dg.sensor(
        job=INGEST,
        minimum_interval_seconds=_SENSOR_SECONDS,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def inbox(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Ingests the files that are dropped in the inbox, once they are complete."""
        sync_partitions(context.instance, home)
        complete, copying = scan_inbox(home)
        with Manifest(home) as manifest:
            files = pending(home, load_settings(home), manifest.sources(), [], complete, Hints())
        if not files:
            return dg.SkipReason(f"No new file; {len(copying)} still being copied.")
        key = fingerprint(*(f"{each.source} {stamp_of(each.path)}" for each in files))
        return dg.RunRequest(run_key=key, tags=_FROM_INBOX)

    @dg.run_status_sensor(
        run_status=dg.DagsterRunStatus.SUCCESS,
        monitored_jobs=[INGEST, PIPELINE],
        request_jobs=[PIPELINE, SUMMARIES],
        minimum_interval_seconds=_SENSOR_SECONDS,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def after_inbox(context: dg.RunStatusSensorContext) -> Iterator[dg.RunRequest]:
        """Computes what the inbox's files have made stale, until nothing is."""
        is_ours = _FROM_INBOX.items() <= context.dagster_run.tags.items()
        busy = dg.RunsFilter(tags=_FROM_INBOX, statuses=UNFINISHED)
        if not is_ours or context.instance.get_runs_count(busy):
            return
        settings = load_settings(home)
        with Manifest(home) as manifest:
            dates = manifest.dates()
            stale = stale_dates(
                StoredResults(home, manifest), settings, DATASETS, settings.methods, dates
            )
        ranges = range_tags(dates, set().union(*stale.values()))
        for tags in ranges:
            yield dg.RunRequest(job_name=PIPELINE.name, tags=tags | _FROM_INBOX)
        if stale and not ranges:
            yield dg.RunRequest(job_name=SUMMARIES.name, tags=_FROM_INBOX)

    return [inbox, after_inbox]
