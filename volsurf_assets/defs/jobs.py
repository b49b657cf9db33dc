"""The jobs: reading files, computing dates, summaries and the report."""

from collections.abc import Sequence
from typing import Any

import dagster as dg

from volsurf_assets.datasets import REFERENCE_DATASETS, REPORT_ASSET, SOURCE_ASSET, SUMMARY_DATASETS
from volsurf_assets.defs.graph import Node

INGEST, PIPELINE, SUMMARIES, REPORT = "ingest", "pipeline", "summaries", "write_report"


def build_jobs(graph: Sequence[Node]) -> dict[str, Any]:
    """The jobs by name."""
    jobs = [
        dg.define_asset_job(
            INGEST,
            [SOURCE_ASSET, *(node.name for node in graph if node.dataset in REFERENCE_DATASETS)],
            description="Read the inbox, and any paths given in the launchpad.",
        ),
        dg.define_asset_job(
            PIPELINE,
            [node.name for node in graph if node.dataset],
            description="Bring the chosen dates, and the summaries across dates, up to date.",
        ),
        dg.define_asset_job(
            SUMMARIES,
            [node.name for node in graph if node.dataset in SUMMARY_DATASETS],
            description="Bring the summaries across dates up to date.",
        ),
        dg.define_asset_job(REPORT, [REPORT_ASSET], description="Write report.html in the home."),
    ]
    return {job.name: job for job in jobs}
