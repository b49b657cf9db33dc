"""Dagster assets from the declarations in `volsurf_assets.datasets`."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dagster as dg

from volsurf_assets.client import Warehouse, parse_date
from volsurf_assets.datasets import (
    DATASETS,
    REPORT_ASSET,
    SOURCE_ASSET,
    SURFACE_DATASET,
    upstream_of,
)
from volsurf_assets.defs.metadata import figures_by_date, preview, schema_metadata
from volsurf_assets.defs.partitions import DATES, DATES_PER_RUN, sync_partitions
from volsurf_assets.engine import sources
from volsurf_assets.engine.dataset import Dataset
from volsurf_assets.engine.executor import Executor
from volsurf_assets.engine.inbox import scan_inbox
from volsurf_assets.engine.session import Session
from volsurf_assets.errors import VolsurfError
from volsurf_assets.ingest import Hints, find_files
from volsurf_assets.settings import Settings, method_summary
from volsurf_assets.warehouse.catalogue.market import SOURCE_FILES, UNREADABLE_ROWS
from volsurf_assets.warehouse.manifest import ALL_DATES, NO_METHOD
from volsurf_assets.warehouse.publish import publish
from volsurf_assets.warehouse.table import Table

log = logging.getLogger(__name__)

_KINDS = {"python", "duckdb"}
_READABLE = "files_are_readable"


def asset_keys(dataset: Dataset, methods: Sequence[str]) -> dict[str, Sequence[str]]:
    """A declaration's Dagster assets, with the methods of each: every surface has its own."""
    if dataset is SURFACE_DATASET:
        return {f"{dataset.name}_{method}": [method] for method in methods}
    return {dataset.name: dataset.parts(methods)}


def build_assets(settings: Settings) -> list[dg.AssetsDefinition]:
    with warnings.catch_warnings():
        # Dagster marks backfill policies as beta, and says so once for each asset.
        warnings.filterwarnings("ignore", ".*backfill_policy", dg.BetaWarning)
        computed = [
            _computed_asset(dataset, key, methods, settings)
            for dataset in DATASETS
            for key, methods in asset_keys(dataset, settings.methods).items()
        ]
    return [source_files, *computed, report]


def _computed_asset(
    dataset: Dataset, key: str, methods: Sequence[str], settings: Settings
) -> dg.AssetsDefinition:
    parents = [k for each in upstream_of(dataset) for k in asset_keys(each, settings.methods)]
    if dataset.reads_sources:
        parents.append(SOURCE_ASSET)
    description = dataset.description
    if dataset is SURFACE_DATASET:
        description = f"{method_summary(settings.method(methods[0]))}\n\n{description}"

    @dg.asset(
        name=key,
        description=description,
        group_name=dataset.stage,
        deps=parents,
        kinds=_KINDS,
        code_version=str(dataset.version),
        metadata=schema_metadata(dataset.writes),
        partitions_def=DATES if dataset.daily else None,
        backfill_policy=dg.BackfillPolicy.multi_run(DATES_PER_RUN) if dataset.daily else None,
        check_specs=[
            dg.AssetCheckSpec(
                check.name, asset=key, description=f"There are no {check.faults}; {check.advice}"
            )
            for check in dataset.checks
        ],
    )
    def materialize(
        context: dg.AssetExecutionContext,
        warehouse: dg.ResourceParam[Session],
        executor: dg.ResourceParam[Executor],
    ) -> dg.MaterializeResult:
        dates = _requested_dates(context, warehouse) if dataset.daily else [ALL_DATES]
        computed = warehouse.refresh(dataset, methods, dates, executor)
        context.log.info(f"{key}: {len(computed)} computed, {len(dates) - len(computed)} fresh")
        _add_metadata(context, warehouse, dataset.writes, methods, dates, dataset.needs)
        results = []
        for check in dataset.checks:
            problems = (check.problem(warehouse.manifest, method) for method in methods)
            results.append(_check_result(check.name, list(filter(None, problems))))
        return dg.MaterializeResult(check_results=results)

    return materialize


def _requested_dates(context: dg.AssetExecutionContext, session: Session) -> list[str]:
    if not (context.has_partition_key or context.has_partition_key_range):
        raise dg.Failure("choose the dates to materialize")
    dates = sorted(set(context.partition_keys) & set(session.manifest.dates()))
    if not dates:
        first, last = context.partition_key_range
        raise dg.Failure(f"no date from {first} to {last} has data; is the range reversed?")
    return dates


def _add_metadata(
    context: dg.AssetExecutionContext,
    session: Session,
    tables: Sequence[Table],
    methods: Sequence[str],
    dates: Sequence[str],
    needs: str,
) -> None:
    figures = figures_by_date(session.manifest, tables, methods, dates[0])
    total = sum(session.manifest.row_count(tables[0].name, method) for method in methods)
    stored = session.manifest.results(tables[0].name, methods[0], dates[0])
    # An asset's page shows whichever date Dagster recorded last, so all carry the same preview.
    shared: dict[str, Any] = {"dagster/row_count": total}
    if paths := [path for date in dates if (path := stored[date].path)]:
        shared["preview"] = preview(session.home, tables[0], paths[-1])
    for date in dates:
        entry = shared | figures[date]
        if not entry["rows"]:
            entry["note"] = f"No rows: this needs {needs}."
        context.add_asset_metadata(entry, partition_key=date or None)


def _check_result(name: str, problems: Sequence[str]) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        check_name=name,
        passed=not problems,
        severity=dg.AssetCheckSeverity.WARN,
        description="\n".join(problems) or None,
    )


class SourceConfig(dg.Config):
    """Files and folders to read besides the inbox, and what they lack."""

    paths: list[str] = []  # noqa: RUF012  Dagster's config copies its defaults.
    symbol: str | None = None
    date: str | None = None
    spot: float | None = None
    date_order: str | None = None
    rate_unit: str | None = None

    def hints(self) -> Hints:
        given = self.model_dump(exclude={"paths"})
        given["date"] = parse_date(self.date) if self.date else None
        try:
            return Hints(**given)
        except ValueError as error:
            raise VolsurfError(str(error)) from None


@dg.asset(
    name=SOURCE_ASSET,
    group_name="ingested",
    kinds=_KINDS,
    metadata=schema_metadata([SOURCE_FILES, UNREADABLE_ROWS]),
    check_specs=[
        dg.AssetCheckSpec(_READABLE, asset=SOURCE_ASSET, description="Every file could be read.")
    ],
)
def source_files(
    context: dg.AssetExecutionContext,
    config: SourceConfig,
    warehouse: dg.ResourceParam[Session],
    executor: dg.ResourceParam[Executor],
) -> dg.MaterializeResult:
    """Reads each new or changed file of the inbox once, splits it by date, and adds those dates
    as partitions."""
    home, manifest = warehouse.home, warehouse.manifest
    named = find_files([Path(path) for path in config.paths])
    complete, copying = scan_inbox(home)
    for path in copying:
        log.warning(f"{path.name} is still being copied; it is left for the next run")
    files = sources.pending(
        *(home, warehouse.settings, manifest.sources()),
        named=[path for path in named if path.resolve() not in copying],
        inbox=complete,
        hints=config.hints(),
        force=warehouse.force,
    )
    sources.ingest(warehouse, files, executor)
    sync_partitions(context.instance, home)
    tables = [SOURCE_FILES, UNREADABLE_ROWS]
    _add_metadata(context, warehouse, tables, [NO_METHOD], [ALL_DATES], "a file in the inbox")
    failed = [str(each.message) for each in manifest.sources().values() if each.status == "failed"]
    return dg.MaterializeResult(
        metadata={"files read": len(files), "dates": len(manifest.dates())},
        check_results=[_check_result(_READABLE, failed[:20])],
    )


@dg.asset(
    name=REPORT_ASSET,
    group_name="report",
    kinds={"python", "plotly"},
    deps=[
        *("cv_summary", "arbitrage", "quote_arbitrage"),
        *("volatility_index", "spanning", "variance_premium"),
    ],
)
def report(warehouse: dg.ResourceParam[Session]) -> dg.MaterializeResult:
    """One self-contained HTML file with the data, the surfaces, their accuracy and moments."""
    from volsurf_assets.report import write_report  # plotly is slow to import

    home = warehouse.home
    publish(home)
    write_report(Warehouse(home.root), home.report)
    path, megabytes = dg.MetadataValue.path(home.report), home.report.stat().st_size / 1e6
    return dg.MaterializeResult(metadata={"path": path, "megabytes": megabytes})
