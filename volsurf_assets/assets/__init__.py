"""Every asset, one module to a stage, and the graph that their tables make."""

from collections.abc import Collection

from volsurf_assets.assets import implied, ingested, market, studies, surfaces, validation
from volsurf_assets.pipeline.asset import Asset

SOURCE_ASSET = "source_files"
REPORT_ASSET = "report"
SURFACE_ASSET = surfaces.surface

ASSETS = [
    value
    for stage in (ingested, market, surfaces, implied, validation, studies)
    for value in vars(stage).values()
    if isinstance(value, Asset)
]
"""Each comes after those that it reads."""

INGEST_ASSETS = [asset for asset in ASSETS if asset.reads_sources]
REFERENCE_ASSETS = [asset for asset in INGEST_ASSETS if not asset.daily]
SUMMARY_ASSETS = [asset for asset in ASSETS if not (asset.daily or asset.reads_sources)]


def upstream_of(asset: Asset) -> list[Asset]:
    """The assets that write what this one reads."""
    tables = {source.table for source in asset.reads}
    return [other for other in ASSETS if tables.intersection(other.writes)]


def with_upstream(names: Collection[str]) -> list[Asset]:
    """The named assets, and all that they need."""
    chosen = {asset for asset in ASSETS if asset.name in names}
    for asset in reversed(ASSETS):
        if asset in chosen:
            chosen.update(upstream_of(asset))
    return [asset for asset in ASSETS if asset in chosen]


def with_downstream(names: Collection[str]) -> list[Asset]:
    """The named assets, and all that need them."""
    chosen: list[Asset] = []
    for asset in ASSETS:
        if asset.name in names or any(parent in chosen for parent in upstream_of(asset)):
            chosen.append(asset)
    return chosen
