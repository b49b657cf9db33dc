"""The jobs: reading files, computing dates, summaries and the report."""

import dagster as dg

from volsurf_assets.datasets import (
    DATASETS,
    REFERENCE_DATASETS,
    REPORT_ASSET,
    SOURCE_ASSET,
    SUMMARY_DATASETS,
)

UNFINISHED = [
    dg.DagsterRunStatus.QUEUED,
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]

INGEST = dg.define_asset_job(
    "ingest",
    [SOURCE_ASSET, *(dataset.name for dataset in REFERENCE_DATASETS)],
    description="Read the inbox, and add a partition for each new date.",
)
PIPELINE = dg.define_asset_job(
    "pipeline",
    dg.AssetSelection.groups(*dict.fromkeys(dataset.stage for dataset in DATASETS))
    - dg.AssetSelection.assets(SOURCE_ASSET),
    description="Bring the chosen dates, and the summaries across dates, up to date.",
)
SUMMARIES = dg.define_asset_job(
    "summaries",
    [dataset.name for dataset in SUMMARY_DATASETS],
    description="Bring the summaries across dates up to date.",
)
REPORT = dg.define_asset_job(
    "write_report", [REPORT_ASSET], description="Write report.html in the home."
)
