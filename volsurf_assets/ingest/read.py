"""From a file or a DataFrame to batches of rows."""

import stat
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

import pyarrow as pa

from volsurf_assets.ingest.batch import SCHEMAS, Batch
from volsurf_assets.ingest.errors import UnreadableFile
from volsurf_assets.ingest.formats.columnar import frame_sheet
from volsurf_assets.ingest.formats.containers import UNPACKING_ERRORS, sheets_in, source_of
from volsurf_assets.ingest.formats.sheet import Sheet
from volsurf_assets.ingest.layouts.recognition import known_names, recognise
from volsurf_assets.ingest.layouts.sheet_reading import SheetReading
from volsurf_assets.ingest.rows.cells import Cells
from volsurf_assets.ingest.rows.checks import (
    RowCounter,
    check_one_table,
    check_strikes,
    note_expired,
    note_one_sided,
)
from volsurf_assets.ingest.rows.company import dividend_rows, dividend_yield_rows, event_rows
from volsurf_assets.ingest.rows.options import quote_rows, trade_rows
from volsurf_assets.ingest.rows.reference import close_rows, rate_rows, sector_rows
from volsurf_assets.ingest.rows.underlyings import security_rows
from volsurf_assets.ingest.settings import Hints, ReadSettings

if TYPE_CHECKING:
    from pandas import DataFrame

_ROWS: Mapping[str, Callable[[Cells], pa.Table]] = {
    "quotes": quote_rows,
    "trades": trade_rows,
    "closes": close_rows,
    "rates": rate_rows,
    "sectors": sector_rows,
    "dividends": dividend_rows,
    "dividend_yields": dividend_yield_rows,
    "events": event_rows,
}
_FAULTS_BEFORE_GIVING_UP = 10_000


def read_file(
    path: Path | str, hints: Hints | None = None, settings: ReadSettings | None = None
) -> Iterator[Batch]:
    """Every table in a file, in batches of bounded size.

    Raises `UnreadableFile`, possibly after some batches, which must then be discarded. Its message
    and the batches' notes start with the file's name.
    """
    path, hints, settings = Path(path), hints or Hints(), settings or ReadSettings()
    with _reported_as(path.name):
        before = path.stat()
        if not stat.S_ISREG(before.st_mode):
            raise UnreadableFile("this is not a regular file, or it may not be opened")
        source, counter = source_of(path), RowCounter()
        for member, sheet in sheets_in(source, known_names(settings.layouts)):
            inner = [*member.relative_to(source.path).parts, *filter(None, [sheet.tab])]
            with _reported_as("/".join(inner)):
                label = "/".join([path.name, *inner])
                yield from _batches(_reading(member, sheet, hints, settings), label, counter)
        after = path.stat()
        if (before.st_size, before.st_mtime_ns) != (after.st_size, after.st_mtime_ns):
            raise UnreadableFile("the file changed while it was read; try again when it is whole")


def read_frame(
    frame: "DataFrame", name: str, hints: Hints | None = None, settings: ReadSettings | None = None
) -> Iterator[Batch]:
    """As `read_file`, for a DataFrame. Its name serves as a file's name would."""
    with _reported_as(name):
        sheet = frame_sheet(frame)
        reading = _reading(PurePath(name), sheet, hints or Hints(), settings or ReadSettings())
        yield from _batches(reading, name, RowCounter())


def _reading(path: PurePath, sheet: Sheet, hints: Hints, settings: ReadSettings) -> SheetReading:
    return SheetReading(path, sheet, recognise(sheet, settings.layouts), hints, settings)


def _batches(reading: SheetReading, label: str, counter: RowCounter) -> Iterator[Batch]:
    kind = reading.layout.kind
    n_rows = n_faults = n_notes = 0
    first_fault = None
    for chunk in reading.chunks():
        cells = Cells(chunk, reading)
        rows = _ROWS[kind](cells) if cells.size else SCHEMAS[kind].empty_table()
        if len(rows) and kind in ("quotes", "trades"):
            counter.add(rows)
            if n_rows == 0:
                check_strikes(rows, reading)
                note_expired(rows, reading)
                note_one_sided(rows, reading)
        unreadable = cells.unreadable()
        check_one_table(unreadable, reading)
        first_fault = first_fault or next(iter(unreadable[:1].to_pylist()), None)
        n_rows, n_faults = n_rows + len(rows), n_faults + len(unreadable)
        if n_rows == 0 and n_faults > _FAULTS_BEFORE_GIVING_UP:
            break
        for note in chunk.notes:
            reading.note(note)
        new = list(reading.notes.values())[n_notes:]
        n_notes += len(new)
        notes = (f"{label}: {'; '.join(new)}",) if new else ()
        yield Batch(kind, reading.layout.name, rows, unreadable, notes, security_rows(cells, rows))
    if n_rows == 0 and first_fault:
        raise UnreadableFile(
            f"no row can be read as {kind}; on line {first_fault['line']}, {first_fault['reason']}"
        )
    if n_rows == 0:
        raise UnreadableFile(f"it has the header of {kind}, but no rows")


@contextmanager
def _reported_as(name: str) -> Iterator[None]:
    """Turn every failure of input into one error, which starts with the name."""
    prefix = f"{name}: " if name else ""
    try:
        yield
    except UnreadableFile as error:
        raise UnreadableFile(f"{prefix}{error}") from None
    except (*UNPACKING_ERRORS, UnicodeError) as error:
        raise UnreadableFile(
            f"{prefix}the file is cut short or damaged ({error}); if it is not still being "
            "copied, download it again"
        ) from None
    except OSError as error:
        raise UnreadableFile(f"{prefix}cannot be read: {error.strerror or error}") from None
