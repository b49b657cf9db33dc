"""Immutable Parquet files with the exact types of the catalogue."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from volsurf_assets.home import Home, replacing
from volsurf_assets.warehouse.encoding import (
    computed_columns,
    rounded,
    rounded_columns,
    writer_options,
)
from volsurf_assets.warehouse.file_names import new_path, schema_tag, schema_tag_of
from volsurf_assets.warehouse.manifest import StoredFile
from volsurf_assets.warehouse.table import Table

_ARROW_TYPES = {
    "BIGINT": pa.int64(),
    "BOOLEAN": pa.bool_(),
    "DATE": pa.date32(),
    "DOUBLE": pa.float64(),
    "TIMESTAMP": pa.timestamp("us"),
    "VARCHAR": pa.string(),
    "BIGINT[]": pa.list_(pa.int64()),
    "DOUBLE[]": pa.list_(pa.float64()),
}
_ROW_GROUP_SIZE = 122_880  # DuckDB's own


@cache
def arrow_schema(table: Table) -> pa.Schema:
    return pa.schema([(column.name, _ARROW_TYPES[column.type]) for column in table.columns])


def conform(table: Table, frame: pd.DataFrame, constants: Mapping[str, Any]) -> pa.Table:
    """The catalogue's columns and types, with NULL for every number that is not finite."""
    schema = arrow_schema(table)
    if frame.empty:
        return schema.empty_table()
    columns = [
        pa.repeat(pa.scalar(constants[field.name], field.type), len(frame))
        if field.name in constants
        else _column(frame[field.name], field.type, field.name in rounded_columns(table))
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)


def _column(values: pd.Series, arrow_type: pa.DataType, is_rounded: bool) -> pa.Array:
    if pa.types.is_list(arrow_type):
        return pa.array(list(values), arrow_type)  # not from pandas: NaN in an array stays NaN
    if pa.types.is_floating(arrow_type):
        numbers = values.to_numpy(np.float64, na_value=np.nan)
        is_null = ~np.isfinite(numbers)
        numbers = rounded(numbers) if is_rounded else numbers
        return pa.array(numbers, mask=is_null if is_null.any() else None)
    array = pa.array(values, from_pandas=True)
    if array.null_count == len(array):
        return pa.nulls(len(array), arrow_type)
    return array if array.type == arrow_type else array.cast(arrow_type)


def write(
    home: Home, rows: pa.Table, date: str, label: str, table: Table | None = None
) -> StoredFile:
    """Store rows under a name never used before. No rows need no file.

    Without their `table`, they are encoded as suits what is read from users' files.
    """
    if not rows.num_rows:
        return StoredFile(None, "", 0)
    buffer = pa.BufferOutputStream()
    # A column that is declared to have no NULL is quicker to write and to read.
    fields = [field.with_nullable(rows[field.name].null_count > 0) for field in rows.schema]
    pq.write_table(
        pa.Table.from_arrays(rows.combine_chunks().columns, schema=pa.schema(fields)),
        buffer,
        **writer_options(rows.schema, computed_columns(table) if table else frozenset()),
        write_statistics=["date", "symbol", "method"],
        row_group_size=_ROW_GROUP_SIZE,
        store_schema=False,
    )
    content = buffer.getvalue()
    path = new_path(date, label, rows.column_names)
    (home.store / path).parent.mkdir(exist_ok=True)
    with replacing(home.store / path) as temporary:
        temporary.write_bytes(content)
    return StoredFile(path, hashlib.sha256(content).hexdigest()[:32], rows.num_rows)


def read(
    home: Home,
    table: Table,
    paths: Sequence[str],
    columns: Sequence[str] | None = None,
    filters: pc.Expression | None = None,
) -> pa.Table:
    """The rows of these files, one file after the other. A column that a file lacks is NULL."""
    schema = arrow_schema(table)
    schema = pa.schema([schema.field(name) for name in columns or schema.names])
    current = schema_tag(table.column_names)
    # The dataset reader skips row groups and fills in columns, but is slower to start.
    parts = [
        _read_whole(home.store / path, schema)
        if filters is None and schema_tag_of(path) == current
        else pq.read_table(home.store / path, schema=schema, filters=filters, partitioning=None)
        for path in paths
    ]
    return pa.concat_tables(parts) if parts else schema.empty_table()


def _read_whole(path: Path, schema: pa.Schema) -> pa.Table:
    # Text is decoded faster by way of its dictionary.
    texts = [field.name for field in schema if field.type == pa.string()]
    with pq.ParquetFile(path, read_dictionary=texts, pre_buffer=False) as file:
        rows = file.read(schema.names, use_threads=False)
    return rows.cast(schema)


def to_frame(rows: pa.Table) -> pd.DataFrame:
    """Rows as the core takes them: dates as datetime64, and NaN for NULL."""
    return rows.to_pandas(date_as_object=False, use_threads=False)
