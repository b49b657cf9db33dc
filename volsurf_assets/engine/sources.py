"""Which source files are new or changed, and how their rows join those already stored."""

import datetime as dt
import json
import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from volsurf_assets.engine.executor import Executor
from volsurf_assets.engine.plan import is_fresh
from volsurf_assets.engine.session import Session
from volsurf_assets.engine.staging import PendingFile, Staged, stage_file, stamp_of
from volsurf_assets.fingerprint import canonical, fingerprint
from volsurf_assets.home import Home
from volsurf_assets.ingest import Hints
from volsurf_assets.settings import Settings
from volsurf_assets.warehouse import parquet
from volsurf_assets.warehouse.catalogue.ingested import INGESTED
from volsurf_assets.warehouse.catalogue.market import SOURCE_FILES, UNREADABLE_ROWS
from volsurf_assets.warehouse.manifest import ALL_DATES, NO_METHOD, Piece, Result, Source
from volsurf_assets.warehouse.table import Table

READER_VERSION = 2
"""Raise it when a change of code changes what is read from a file."""


def source_name(home: Home, path: Path) -> str:
    """A file's absolute path; or, inside the home, its relative one, which survives a move."""
    path = path.parent.resolve() / path.name
    name = path.relative_to(home.root).as_posix() if path.is_relative_to(home.root) else str(path)
    return os.fsencode(name).decode(errors="backslashreplace")


def hints_of(source: Source) -> Hints:
    """The hints that a source was last read with; any that came after its time are unset."""
    fields = json.loads(source.hints)[Hints.__name__]
    return Hints(**fields | {"date": fields["date"] and dt.date.fromisoformat(fields["date"])})


def pending(
    home: Home,
    settings: Settings,
    known: dict[str, Source],
    named: Sequence[Path],
    inbox: Sequence[Path],
    hints: Hints,
    *,
    force: bool = False,
) -> list[PendingFile]:
    """The files to read: those of the inbox, then those named, which the hints apply to."""
    found = {source_name(home, path): (path, False) for path in inbox}
    found |= {source_name(home, path): (path, True) for path in named}
    reader, files = _reader(settings), []
    for name, (path, is_named) in found.items():
        given = hints if is_named or not named else Hints()
        old = known.get(name)
        if old is None:
            files.append(PendingFile(home, path, name, given, settings.reading, None))
            continue
        if old.status == "removed":
            again = is_named
        else:
            new_hints = given not in (Hints(), hints_of(old))
            # A file that needed hints is read again only when they are given again.
            new_reader = old.reader != reader and given == hints_of(old)
            again = new_hints or new_reader or (is_named and (force or old.status == "failed"))
        if again or not path.exists() or stamp_of(path) != old.stamp:
            content = None if again else old.content
            files.append(PendingFile(home, path, name, given, settings.reading, content))
    return files


def ingest(session: Session, files: Sequence[PendingFile], executor: Executor) -> None:
    """Read the files side by side, and store them in their order."""
    known = session.manifest.sources()
    sequence = next_sequence(known)
    if files:
        session.progress.start("source_files", len(files))
    for position, staged in enumerate(executor.map(stage_file, files)):
        file = files[position]
        old = known.get(file.source)
        if old and staged.content == file.known_content:
            session.manifest.record_source(old._replace(stamp=staged.stamp))
        else:
            commit(session, file.source, old, staged, file.hints, sequence + position)
        session.progress.advance()
    write_source_tables(session)


def next_sequence(known: dict[str, Source]) -> int:
    return 1 + max((source.sequence for source in known.values()), default=0)


def commit(
    session: Session, name: str, old: Source | None, staged: Staged, hints: Hints, sequence: int
) -> None:
    """Make a source's rows part of the home. If it failed, what it gave before stays."""
    if old and old.status == "ok" and old.content == staged.content:
        sequence = old.sequence  # the same bytes read again are not a later file
    manifest = session.manifest
    new = {
        key: Piece(*key, name, staged.content, sequence, str(file.path), file.digest, file.n_rows)
        for key, file in staged.files.items()
    }
    with manifest.transaction():
        for piece in [] if staged.error else manifest.pieces_of_source(name):
            if piece.content == staged.content or piece.kind == "unreadable":
                manifest.drop_piece(piece)
            elif newer := new.get((piece.kind, piece.date)):
                _trim(session, piece, newer)
        manifest.add_pieces(new.values())
        manifest.record_source(
            Source(
                *(name, staged.stamp, staged.content, _reader(session.settings)),
                hints=canonical(hints),
                sequence=sequence,
                kind=", ".join(sorted(staged.kinds)) or None,
                layout=", ".join(sorted(staged.layouts)) or None,
                status="failed" if staged.error else "ok",
                message=staged.error or "; ".join(staged.notes) or None,
                n_rows=staged.n_rows,
                n_unreadable=staged.n_unreadable,
            )
        )


def _trim(session: Session, older: Piece, newer: Piece) -> None:
    """Keep only those rows of a file's older version that its newer one does not replace."""
    table, key = INGESTED[older.kind]
    rows = parquet.read(session.home, table, [older.path])
    old_keys, new_keys = (
        pd.MultiIndex.from_frame(parquet.to_frame(each))
        for each in (rows.select(key), parquet.read(session.home, table, [newer.path], key))
    )
    kept = ~old_keys.isin(new_keys)
    if kept.all():
        return
    session.manifest.drop_piece(older)
    if kept.any():
        file = parquet.write(session.home, rows.filter(kept), older.date, f"ingested_{older.kind}")
        session.manifest.add_pieces([older._replace(**file._asdict())])


def remove(session: Session, sources: Sequence[Source]) -> None:
    """Take out every row that these sources ever gave."""
    manifest = session.manifest
    with manifest.transaction():
        for source in sources:
            for piece in manifest.pieces_of_source(source.source):
                manifest.drop_piece(piece)
            manifest.record_source(
                source._replace(status="removed", message=None, n_rows=0, n_unreadable=0)
            )
    write_source_tables(session)


def write_source_tables(session: Session) -> None:
    """Bring `source_files` and `unreadable_rows` in line with the manifest."""
    home, manifest = session.home, session.manifest
    sources = pd.DataFrame(manifest.sources().values(), columns=Source._fields)
    listing = parquet.conform(SOURCE_FILES, sources.rename(columns={"source": "path"}), {})
    pieces = sorted(manifest.pieces_of_kind("unreadable"), key=lambda piece: piece.source)
    with manifest.transaction():
        manifest.drop_dates_without_data()
        if _is_new(session, SOURCE_FILES, wanted := fingerprint(canonical(listing.to_pydict()))):
            _store(session, SOURCE_FILES, listing, wanted)
        if _is_new(session, UNREADABLE_ROWS, wanted := fingerprint(*(p.digest for p in pieces))):
            rows = parquet.read(home, UNREADABLE_ROWS, [piece.path for piece in pieces])
            _store(session, UNREADABLE_ROWS, rows, wanted)


def _is_new(session: Session, table: Table, wanted: str) -> bool:
    return not is_fresh(
        str(session.home.store), session.manifest.results(table.name).get(ALL_DATES), wanted
    )


def _store(session: Session, table: Table, rows: pa.Table, wanted: str) -> None:
    file = parquet.write(session.home, rows, ALL_DATES, table.name)
    session.manifest.record(table.name, NO_METHOD, ALL_DATES, Result(*file, wanted), {})


def _reader(settings: Settings) -> str:
    return fingerprint(canonical([READER_VERSION, settings.reading]))
