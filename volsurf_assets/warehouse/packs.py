"""A past year's small files as one, for the assets that read all dates.

Opening thousands of small files takes longer than reading their rows. A pack is only a copy: it is
named after the immutable files that it holds, no view lists it, and it may be deleted at any time
between runs.
"""

import hashlib
from collections.abc import Sequence
from itertools import groupby

import duckdb
from filelock import FileLock

from volsurf_assets.home import Home, replacing
from volsurf_assets.warehouse.table import Table
from volsurf_assets.warehouse.views import literal, select_files

_LARGEST_MEAN_BYTES = 128_000


def packed(
    connection: duckdb.DuckDBPyConnection,
    home: Home,
    table: Table,
    paths: Sequence[str],
    method: str,
) -> list[str]:
    """Fewer files with the same rows in the same order, from one method's files by date."""
    if not table.daily:
        return list(paths)
    label = f"{table.name}.{method}" if table.by_method else table.name
    fewer = []
    for year, group in groupby(paths, _year):
        files = list(group)
        # The latest year's pack would be out of date by tomorrow.
        if year != _year(paths[-1]) and _are_small(home, files):
            files = [_pack(connection, home, table, files, label)]
        fewer += files
    return fewer


def _year(path: str) -> str:
    return path.removeprefix("date=")[:4]


def _are_small(home: Home, paths: list[str]) -> bool:
    size = sum((home.store / path).stat().st_size for path in paths)
    return size <= _LARGEST_MEAN_BYTES * len(paths)


def _pack(
    connection: duckdb.DuckDBPyConnection, home: Home, table: Table, paths: list[str], label: str
) -> str:
    folder, stem = home.store / "packs", f"{label}.{_year(paths[0])}"
    target = folder / f"{stem}.{hashlib.sha256(' '.join(paths).encode()).hexdigest()[:32]}.parquet"
    folder.mkdir(exist_ok=True)
    with FileLock(folder / f"{label}.lock"):  # another worker may want the same pack
        if not target.exists():
            for outdated in folder.glob(f"{stem}.*.parquet"):
                outdated.unlink()
            with replacing(target) as draft:
                rows = select_files(home, table, paths)
                connection.execute(f"copy ({rows}) to {literal(str(draft))} (format parquet)")
    return target.relative_to(home.store).as_posix()
