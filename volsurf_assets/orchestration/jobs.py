"""The jobs, and the sensors that run them when files arrive in the inbox."""

from collections.abc import Iterator

import dagster as dg

from volsurf_assets.assets import (
    ASSETS,
    REFERENCE_ASSETS,
    REPORT_ASSET,
    SOURCE_ASSET,
    SUMMARY_ASSETS,
)
from volsurf_assets.fingerprint import fingerprint
from volsurf_assets.home import Home
from volsurf_assets.ingest import Hints
from volsurf_assets.orchestration.partitions import range_tags, sync_partitions
from volsurf_assets.pipeline.inbox import scan_inbox
from volsurf_assets.pipeline.inputs import Holdings
from volsurf_assets.pipeline.plan import stale_dates
from volsurf_assets.pipeline.sources import pending
from volsurf_assets.pipeline.staging import stamp_of
from volsurf_assets.settings import load_settings
from volsurf_assets.warehouse.manifest import Manifest

_FROM_INBOX = {"volsurf/trigger": "inbox"}
_SENSOR_SECONDS = 10
UNFINISHED = [
    dg.DagsterRunStatus.QUEUED,
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]

INGEST = dg.define_asset_job(
    "ingest",
    [SOURCE_ASSET, *(asset.name for asset in REFERENCE_ASSETS)],
    description="Read the inbox, and add a partition for each new date.",
)
PIPELINE = dg.define_asset_job(
    "pipeline",
    dg.AssetSelection.groups(*dict.fromkeys(asset.stage for asset in ASSETS))
    - dg.AssetSelection.assets(SOURCE_ASSET),
    description="Bring the chosen dates, and the summaries across dates, up to date.",
)
SUMMARIES = dg.define_asset_job(
    "summaries",
    [asset.name for asset in SUMMARY_ASSETS],
    description="Bring the summaries across dates up to date.",
)
REPORT = dg.define_asset_job(
    "write_report", [REPORT_ASSET], description="Write report.html in the home."
)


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
            readings = pending(home, load_settings(home), manifest.sources(), [], complete, Hints())
        if not readings:
            return dg.SkipReason(f"No new file; {len(copying)} still being copied.")
        key = fingerprint(*(f"{each.source} {stamp_of(each.path)}" for each in readings))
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
            stale = stale_dates(Holdings(home, manifest), settings, ASSETS, settings.methods, dates)
        ranges = range_tags(dates, set().union(*stale.values()))
        for tags in ranges:
            yield dg.RunRequest(job_name=PIPELINE.name, tags=tags | _FROM_INBOX)
        if stale and not ranges:
            yield dg.RunRequest(job_name=SUMMARIES.name, tags=_FROM_INBOX)

    return [inbox, after_inbox]
