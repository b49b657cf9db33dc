"""`volsurf sql`: a query's result as a table, CSV or JSON."""

import csv
import json
import math
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb

from volsurf_assets.cli.terminal import show_message, show_table
from volsurf_assets.client import Warehouse
from volsurf_assets.errors import VolsurfError
from volsurf_assets.home import replacing
from volsurf_assets.warehouse.views import definitions_in

_TABLE_ROWS = 2_000
_FETCHED_ROWS = 10_000
_FORMULA = re.compile(r"[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?")

Rows = Iterator[tuple[Any, ...]]


def run_query(warehouse: Warehouse, query: str, form: str | None, output: Path | None) -> None:
    ending = output.suffix.lower().removeprefix(".") if output else ""
    write = _WRITERS[form or (ending if ending in _WRITERS else "table")]
    with warehouse.connect() as connection:
        connection.execute("set enable_progress_bar = false")
        if connection.execute(_text_of(query)) is None or not connection.description:
            raise VolsurfError("the query is empty")
        with _destination(output):
            write([column[0] for column in connection.description], _rows(connection))


def _text_of(query: str) -> str:
    examples = definitions_in("examples")
    if re.fullmatch(r"[^\n]*\.sql", query, re.IGNORECASE):
        if Path(query).is_file():
            return Path(query).read_text(encoding="utf-8-sig", errors="replace")
        if query.removesuffix(".sql") not in examples:
            raise VolsurfError(f"there is no file {query}; bundled are {', '.join(examples)}")
    return examples.get(query.removesuffix(".sql"), query)


def _rows(connection: duckdb.DuckDBPyConnection) -> Rows:
    while rows := connection.fetchmany(_FETCHED_ROWS):
        yield from rows


@contextmanager
def _destination(output: Path | None) -> Iterator[None]:
    if output is None:
        yield
        return
    if not output.parent.is_dir():
        raise VolsurfError(f"cannot write {output}: there is no folder {output.parent}")
    with (
        replacing(output) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
        redirect_stdout(file),
    ):
        yield


def _write_table(names: Sequence[str], rows: Rows) -> None:
    show_table(names, [row for _, row in zip(range(_TABLE_ROWS), rows, strict=False)])
    if next(rows, None) is not None:
        show_message(
            f"These are the first {_TABLE_ROWS:,} rows; --format csv or json gives them all."
        )


def _write_csv(names: Sequence[str], rows: Rows) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(map(_inert, names))
    writer.writerows(map(_inert, row) for row in rows)


def _inert(value: Any) -> Any:
    """A spreadsheet runs text such as =1+1 as a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value


def _write_json(names: Sequence[str], rows: Rows) -> None:
    if len(set(names)) < len(names):
        raise VolsurfError("JSON needs distinct column names; rename the twins with AS")
    print("[", end="")
    for position, row in enumerate(rows):
        record = json.dumps(_jsonable(dict(zip(names, row, strict=True))), default=str)
        print("," if position else "", record, sep="\n", end="")
    print("\n]")


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float | Decimal):
        return float(value) if math.isfinite(value) else None
    return value


_WRITERS = {"table": _write_table, "csv": _write_csv, "json": _write_json}
