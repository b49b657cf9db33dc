"""Stata and SAS data sets, which pandas reads in pieces."""

import struct
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import IO, Any

import pandas as pd

from volsurf_assets.ingest.errors import UnreadableFile
from volsurf_assets.ingest.formats.columnar import frame_sheet
from volsurf_assets.ingest.formats.sheet import CHUNK_ROWS, SAMPLE_ROWS, Chunk, Sheet

_read_sas = partial(pd.read_sas, encoding="latin-1")
READERS: dict[bytes, tuple[str, Callable[..., Any]]] = {
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\x00": ("Stata", pd.read_stata),
    rb"\x00{12}\xc2\xea\x81\x60": ("SAS", partial(_read_sas, format="sas7bdat")),
    rb"HEADER RECORD\*{7}LIBRARY HEADER": ("SAS", partial(_read_sas, format="xport")),
}
"""The program and the reader, by the pattern of a file's first bytes."""


def statistical_sheet(stream: IO[bytes], program: str, read: Callable[..., Any]) -> Sheet:
    """The rows of a data set, which must stay open while they are read."""

    def frames(size: int) -> Iterator[pd.DataFrame]:
        # Passes over a sheet may be nested, so each keeps its own place in the stream.
        reader, place = None, 0
        while True:
            stream.seek(place)
            try:
                # pandas warns of text that is not UTF-8, and of labels that differ between pieces.
                with warnings.catch_warnings(action="ignore"):
                    reader = reader or read(_Borrowed(stream), chunksize=size)
                    frame = next(reader, None)
            except (ArithmeticError, LookupError, TypeError, ValueError, struct.error) as error:
                raise UnreadableFile(
                    f"the {program} data set is cut short or damaged ({error}); copy it again, or "
                    "export it as CSV"
                ) from None
            if frame is None:
                return
            place = stream.tell()
            yield frame

    def chunks(wanted: Sequence[int]) -> Generator[Chunk, None, None]:
        n_rows = 0
        for frame in frames(CHUNK_ROWS):
            for chunk in frame_sheet(frame).chunks(wanted):
                yield replace(chunk, lines=chunk.lines + n_rows)
            n_rows += len(frame)

    first = next(frames(SAMPLE_ROWS), None)
    if first is None:
        raise UnreadableFile(f"the {program} data set has no rows")
    return replace(frame_sheet(first), chunks=chunks)


class _Borrowed:
    """A stream that its reader cannot close."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def close(self) -> None:
        return None
