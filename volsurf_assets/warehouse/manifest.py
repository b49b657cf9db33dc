"""The record of which files are current. One SQLite transaction makes a result part of the home.

A file that the manifest does not name is not part of any table, so a run that dies at any moment
leaves at most some unnamed files, which `volsurf vacuum` removes.
"""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self

from volsurf_assets.home import Home

ALL_DATES = ""
"""The date of a result that spans all of history."""
NO_METHOD = ""

_SCHEMA = """
begin immediate;
create table if not exists results (
    table_name text, method text, date text, path text, digest text, n_rows integer,
    fingerprint text, metrics text, primary key (table_name, method, date)
) without rowid;
create table if not exists sources (
    source text primary key, stamp text, content text, reader text, hints text, sequence integer,
    kind text, layout text, status text, message text, n_rows integer, n_unreadable integer
);
create table if not exists pieces (
    kind text, date text, source text, content text, sequence integer,
    path text primary key, digest text, n_rows integer
);
create index if not exists pieces_by_source on pieces (source);
create table if not exists superseded (path text primary key, unlisted_at real);
pragma user_version = 1;
commit;
"""


class StoredFile(NamedTuple):
    path: str | None
    """Relative to the store; None for a result without rows."""
    digest: str
    """A hash of the content: what depends on the file stays fresh while this stays the same."""
    n_rows: int


class Result(NamedTuple):
    """The rows of one table for one method and date."""

    path: str | None
    digest: str
    n_rows: int
    fingerprint: str
    """A hash of the inputs, settings and code version that gave the rows."""


class Piece(NamedTuple):
    """The rows of one kind and date that one version of a source file gave."""

    kind: str
    date: str
    source: str
    content: str
    sequence: int
    path: str
    digest: str
    n_rows: int


class Source(NamedTuple):
    """A source file, as it was when last read."""

    source: str
    stamp: str
    content: str
    reader: str
    hints: str
    sequence: int
    kind: str | None
    layout: str | None
    status: str
    message: str | None
    n_rows: int
    n_unreadable: int


class Manifest:
    """An open manifest. Writers hold the home's write lock."""

    def __init__(self, home: Home) -> None:
        self._db = sqlite3.connect(
            home.store / "manifest.sqlite", timeout=600, isolation_level=None
        )
        if not self._db.execute("pragma user_version").fetchone()[0]:
            self._db.executescript(_SCHEMA)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All that the block changes is kept, or none of it."""
        self._db.execute("begin immediate")
        with self._db:
            yield

    def results(self, table: str, method: str = NO_METHOD, first: str = "") -> dict[str, Result]:
        """A table's results for one method, by date, from the date `first` on."""
        rows = self._db.execute(
            "select date, path, digest, n_rows, fingerprint from results "
            "where table_name = ? and method = ? and date >= ? order by date",
            (table, method, first),
        )
        return {row[0]: Result._make(row[1:]) for row in rows}

    def metrics(self, table: str, method: str, first: str = "") -> dict[str, dict[str, float]]:
        """The figures noted with each of those results."""
        rows = self._db.execute(
            "select date, metrics from results "
            "where table_name = ? and method = ? and date >= ? order by date",
            (table, method, first),
        )
        return {date: json.loads(metrics) for date, metrics in rows}

    def record(
        self, table: str, method: str, date: str, result: Result, metrics: dict[str, float]
    ) -> None:
        """Make a result the current one."""
        key = (table, method, date)
        self._drop("results", "table_name = ? and method = ? and date = ?", key)
        self._db.execute(
            "insert into results values (?, ?, ?, ?, ?, ?, ?, ?)",
            (*key, *result, json.dumps(metrics)),
        )

    def methods(self) -> list[str]:
        """The methods that have a stored result."""
        rows = self._db.execute("select distinct method from results order by method")
        return [method for (method,) in rows if method != NO_METHOD]

    def row_count(self, table: str, method: str | None = None) -> int:
        """The rows of a table over all dates: of one method, or else of all."""
        [(count,)] = self._db.execute(
            "select total(n_rows) from results "
            "where table_name = ? and method = coalesce(?, method)",
            (table, method),
        )
        return int(count)

    def paths_by_table(self) -> dict[str, list[str]]:
        """The current files of every table, in the order of dates."""
        paths: dict[str, list[str]] = {}
        for table, path in self._db.execute(
            "select table_name, path from results where path is not null order by date, method"
        ):
            paths.setdefault(table, []).append(path)
        return paths

    def drop_method(self, method: str) -> None:
        self._drop("results", "method = ?", (method,))

    def drop_dates_without_data(self) -> None:
        self._drop("results", "date != '' and date not in (select date from pieces)", ())

    def dates(self, kind: str | None = None) -> list[str]:
        """The dates that have quotes or trades, or else that have this kind of data."""
        rows = self._db.execute(
            "select distinct date from pieces "
            "where date != '' and kind = coalesce(?, kind) order by date",
            (kind,),
        )
        return [date for (date,) in rows]

    def sources(self) -> dict[str, Source]:
        rows = self._db.execute("select * from sources order by source")
        return {row[0]: Source._make(row) for row in rows}

    def record_source(self, source: Source) -> None:
        self._db.execute(f"replace into sources values ({', '.join('?' * len(source))})", source)

    def pieces_of_kind(self, kind: str) -> list[Piece]:
        """In the order of ingestion."""
        rows = self._db.execute("select * from pieces where kind = ? order by sequence", (kind,))
        return [Piece._make(row) for row in rows]

    def pieces_of_source(self, source: str) -> list[Piece]:
        rows = self._db.execute("select * from pieces where source = ?", (source,))
        return [Piece._make(row) for row in rows]

    def add_pieces(self, pieces: Iterable[Piece]) -> None:
        self._db.executemany("insert into pieces values (?, ?, ?, ?, ?, ?, ?, ?)", pieces)

    def drop_piece(self, piece: Piece) -> None:
        self._drop("pieces", "path = ?", (piece.path,))

    def superseded(self) -> dict[str, float | None]:
        """Files no longer current, with the time since which no published view lists them."""
        return dict(self._db.execute("select path, unlisted_at from superseded"))

    def mark_unlisted(self) -> None:
        self._db.execute(
            "update superseded set unlisted_at = ? where unlisted_at is null", (time.time(),)
        )

    def forget(self, paths: Iterable[str]) -> None:
        self._db.executemany("delete from superseded where path = ?", ((path,) for path in paths))

    def current_paths(self) -> set[str]:
        rows = self._db.execute("select path from results union all select path from pieces")
        return {path for (path,) in rows if path}

    def _drop(self, table: str, condition: str, values: tuple[str, ...]) -> None:
        self._db.execute(
            f"insert into superseded (path) select path from {table} "
            f"where path is not null and {condition}",
            values,
        )
        self._db.execute(f"delete from {table} where {condition}", values)
