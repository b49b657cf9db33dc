"""One result of one dataset, computed wherever the executor puts it.

A task names files and returns names of files, so no DataFrame crosses between processes.
"""

import datetime as dt
import math
import zlib
from collections.abc import Hashable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from volsurf_assets.engine.dataset import Dataset
from volsurf_assets.engine.inputs import Input, Slice
from volsurf_assets.home import Home
from volsurf_assets.warehouse import parquet
from volsurf_assets.warehouse.manifest import StoredFile
from volsurf_assets.warehouse.packs import packed
from volsurf_assets.warehouse.table import Table
from volsurf_assets.warehouse.views import select_files
from volsurf_core.numerics.reuse import reusing

_HISTORY_MEMORY_LIMIT = "1GB"


@dataclass(frozen=True)
class Task:
    home: Home
    dataset: Dataset
    method: str
    date: str
    slices: tuple[Slice, ...]
    settings: Mapping[str, Any]
    fingerprint: str
    shard: int = 0
    n_shards: int = 1
    """With more than one, the task covers only the symbols that hash to its `shard`."""


@dataclass(frozen=True)
class Outcome:
    files: tuple[StoredFile, ...]
    metrics: dict[str, float]


def execute(batch: Sequence[Task]) -> list[Outcome]:
    """Run tasks of one date and shard.

    An input that several of them take is read once and shared, so no dataset may change its inputs.
    """
    with ExitStack() as stack, reusing():
        reader = _Reader(batch[0].home, stack)
        return [_execute(task, reader) for task in batch]


class _Reader:
    """Gives the tasks of one batch their inputs."""

    def __init__(self, home: Home, stack: ExitStack) -> None:
        self._home, self._stack = home, stack
        self._decoded: dict[Hashable, Any] = {}

    def frames(self, task: Task) -> dict[str, Any]:
        """A daily dataset's arguments."""
        inputs = {}
        for source, where in zip(task.dataset.reads, task.slices, strict=True):
            key = (replace(source, name=""), where.paths, where.digest)
            if key not in self._decoded:
                self._decoded[key] = source.decode(_read(task, source, where))
            inputs[source.parameter] = self._decoded[key]
        return inputs

    def relations(self, task: Task) -> dict[str, duckdb.DuckDBPyRelation]:
        """A history dataset's arguments."""
        connection, relations = self._stack.enter_context(self._database.cursor()), {}
        connection.execute("set enable_progress_bar = false")
        for source, where in zip(task.dataset.reads, task.slices, strict=True):
            paths = packed(connection, self._home, source.table, where.paths, task.method)
            query = select_files(self._home, source.table, paths, in_order=True)
            relations[source.parameter] = connection.sql(query)
        return relations

    @cached_property
    def _database(self) -> duckdb.DuckDBPyConnection:
        config: dict[str, Any] = {
            "threads": 1,  # so that sums are taken in one order, and are the same to the last bit
            "async_threads": 0,
            "memory_limit": _HISTORY_MEMORY_LIMIT,
            "temp_directory": self._stack.enter_context(self._home.scratch()),
        }
        return self._stack.enter_context(duckdb.connect(config=config))


def _execute(task: Task, reader: _Reader) -> Outcome:
    """Read the inputs, call the dataset's function, and write its tables."""
    dataset = task.dataset
    if not any(where.paths for where in task.slices):  # no rows in, none out
        return _store(task, [parquet.arrow_schema(table).empty_table() for table in dataset.writes])
    inputs = reader.frames(task) if dataset.daily else reader.relations(task)
    returned = dataset.compute(**inputs, **task.settings)
    frames = returned if len(dataset.writes) > 1 else (returned,)
    constants: dict[str, Any] = {"method": task.method}
    if dataset.daily:
        constants["date"] = dt.date.fromisoformat(task.date)
    tables = [parquet.conform(t, f, constants) for t, f in zip(dataset.writes, frames, strict=True)]
    return _store(task, tables)


def merge(task: Task, shards: Sequence[Outcome]) -> Outcome:
    """The outcome, to the byte, that the task would have had in one piece."""
    if task.n_shards == 1:
        return shards[0]
    tables = []
    for table, files in zip(
        task.dataset.writes, zip(*(s.files for s in shards), strict=True), strict=True
    ):
        paths = [file.path for file in files if file.path]
        tables.append(parquet.read(task.home, table, paths))
        for path in paths:
            (task.home.store / path).unlink()
    return _store(replace(task, shard=0, n_shards=1), tables)


def _read(task: Task, source: Input, where: Slice) -> pa.Table:
    filters = pq.filters_to_expression(where.filters) if where.filters else None
    rows = parquet.read(task.home, source.table, where.paths, source.columns, filters)
    if task.n_shards == 1 or "symbol" not in rows.column_names:
        return rows
    symbols = pc.unique(rows["symbol"]).to_pylist()
    mine = [each for each in symbols if zlib.crc32(each.encode()) % task.n_shards == task.shard]
    return rows.filter(pc.is_in(rows["symbol"], pa.array(mine, pa.string())))


def _store(task: Task, tables: list[pa.Table]) -> Outcome:
    dataset = task.dataset
    if dataset.by_symbol:
        tables = [_by_symbol(rows) for rows in tables]
    files = tuple(
        parquet.write_result(task.home, table, rows, task.date, _label(task, table))
        for table, rows in zip(dataset.writes, tables, strict=True)
    )
    if dataset.metrics is None or task.n_shards > 1:
        return Outcome(files, {})
    figures = dataset.metrics(*tables)
    return Outcome(files, {k: v for k, v in figures.items() if v is not None and math.isfinite(v)})


def _by_symbol(rows: pa.Table) -> pa.Table:
    symbols = rows["symbol"]
    if len(symbols) < 2:
        return rows
    in_order = pc.all(pc.less_equal(symbols[:-1], symbols[1:]), min_count=0).as_py()
    return rows if in_order else rows.take(pc.sort_indices(symbols))


def _label(task: Task, table: Table) -> str:
    return ".".join(filter(None, (table.name, task.method, task.fingerprint[:12])))
