"""Parquet and Feather files and DataFrames, whose columns already have types."""

import io
from collections.abc import Generator, Iterator, Sequence
from functools import partial
from typing import IO, TYPE_CHECKING

import pyarrow as pa
import pyarrow.compute as pc

from volsurf_assets.ingest import limits
from volsurf_assets.ingest.columns import as_text
from volsurf_assets.ingest.errors import UnreadableFile, excerpt
from volsurf_assets.ingest.formats.sheet import (
    CHUNK_ROWS,
    SAMPLE_ROWS,
    Chunk,
    Sheet,
    check_width,
    column_of,
    join_cells,
    numbered,
)

if TYPE_CHECKING:
    from pandas import DataFrame


def parquet_sheet(stream: IO[bytes]) -> Sheet:
    """The rows of a Parquet file, which must stay open while they are read."""
    import pyarrow.parquet

    try:
        header = pyarrow.parquet.read_schema(stream).names
        check_width(len(header))
        file = pyarrow.parquet.ParquetFile(
            stream, read_dictionary=header, buffer_size=1 << 20, pre_buffer=False
        )
    except (pa.ArrowException, OSError) as error:
        raise _damaged(error) from None
    # Not by column: Arrow aborts the process when asked for a damaged column's metadata.
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_ratio(sum(group.total_byte_size for group in groups), stream.seek(0, io.SEEK_END))

    def batches(names: list[str] | None, size: int) -> Iterator[pa.RecordBatch]:
        try:
            yield from file.iter_batches(size, columns=names, use_threads=False)
        except (pa.ArrowException, OSError) as error:
            raise _damaged(error) from None

    def chunks(wanted: Sequence[int]) -> Generator[Chunk, None, None]:
        line = 1
        for batch in batches(list(dict.fromkeys(header[at] for at in wanted)), CHUNK_ROWS):
            _check_cells(batch)
            found = batch.schema.names
            yield _chunk({at: batch.column(found.index(header[at])) for at in wanted}, line)
            line += len(batch)

    first = next(batches(None, SAMPLE_ROWS), None)
    sample = [] if first is None else _sample(_chunk(dict(enumerate(first.columns)), 1))
    return Sheet(header, sample, chunks)


def feather_sheet(stream: IO[bytes]) -> Sheet:
    """The rows of a Feather file, which must stay open while they are read."""
    try:
        file = pa.ipc.open_file(stream, options=pa.ipc.IpcReadOptions(use_threads=False))
    except (pa.ArrowException, OSError) as error:
        raise _damaged(error, "Feather") from None
    check_width(len(file.schema))
    packed = stream.seek(0, io.SEEK_END)

    def chunks(wanted: Sequence[int], size: int = CHUNK_ROWS) -> Generator[Chunk, None, None]:
        line, unpacked = 1, 0
        for index in range(file.num_record_batches):
            try:
                batch = file.get_batch(index)
                batch.validate(full=True)
            except (pa.ArrowException, OSError) as error:
                raise _damaged(error, "Feather") from None
            check_ratio(unpacked := unpacked + batch.nbytes, packed)
            _check_cells(batch.select(wanted))
            for start in range(0, len(batch), size):
                yield _chunk(
                    {at: batch.column(at)[start : start + size] for at in wanted}, line + start
                )
            line += len(batch)

    first = next(chunks(range(len(file.schema)), SAMPLE_ROWS), None)
    return Sheet(file.schema.names, _sample(first) if first else [], chunks)


def frame_sheet(frame: "DataFrame") -> Sheet:
    """The rows of a DataFrame, with the named levels of its index as columns."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(level=levels)

    def chunks(wanted: Sequence[int], size: int = CHUNK_ROWS) -> Generator[Chunk, None, None]:
        for start in range(0, len(frame), size):
            part = frame.iloc[start : start + size]
            yield _chunk({at: column_of(part.iloc[:, at]) for at in wanted}, start + 1)

    check_width(frame.shape[1])
    first = next(chunks(range(frame.shape[1]), SAMPLE_ROWS), None)
    return Sheet([str(name) for name in frame.columns], _sample(first) if first else [], chunks)


def check_ratio(unpacked: int, packed: int) -> None:
    if unpacked > max(limits.SMALL_BYTES, limits.COMPRESSION_RATIO * packed):
        raise UnreadableFile(
            f"it unpacks to more than {limits.COMPRESSION_RATIO} times its size, which is the "
            "limit; if it does hold market data, save it without compression"
        )


def _check_cells(batch: pa.RecordBatch) -> None:
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if pa.types.is_dictionary(column.type):
            longest = pc.max(pc.binary_length(as_text(column.dictionary))).as_py() or 0
            if longest > limits.CELL_BYTES:
                raise UnreadableFile(
                    f"a cell of {excerpt(name)} is longer than {limits.CELL_BYTES:,} bytes, "
                    "which is the limit; check that column"
                )


def _chunk(columns: dict[int, pa.Array], line: int) -> Chunk:
    size = max(map(len, columns.values()), default=0)
    return Chunk(columns, numbered(line, size), partial(_row_text, columns))


def _row_text(columns: dict[int, pa.Array], at: int) -> str:
    return join_cells(_shown(column[at]) for column in columns.values())


def _sample(chunk: Chunk) -> list[list[str | None]]:
    rows = range(len(chunk.lines))
    return [[_shown(column[at]) for column in chunk.columns.values()] for at in rows]


def _shown(cell: pa.Scalar) -> str | None:
    try:
        return str(cell) if cell.is_valid else None
    except (OverflowError, ValueError):
        # Arrow holds dates and bytes that Python's types do not.
        return "?"


def _damaged(error: Exception, name: str = "Parquet") -> UnreadableFile:
    return UnreadableFile(f"the {name} file is cut short or damaged ({error}); copy it again")
