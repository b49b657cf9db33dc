"""Tells a file's format from its first bytes, and unpacks archives."""

import bz2
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Set
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from volsurf_assets.ingest import limits
from volsurf_assets.ingest.errors import UnreadableFile
from volsurf_assets.ingest.files import may_be_data
from volsurf_assets.ingest.formats.columnar import check_ratio, feather_sheet, parquet_sheet
from volsurf_assets.ingest.formats.delimited import Opener, delimited_sheet, encoding_of
from volsurf_assets.ingest.formats.records import json_sheet
from volsurf_assets.ingest.formats.sheet import Sheet
from volsurf_assets.ingest.formats.statistical import READERS, statistical_sheet
from volsurf_assets.ingest.formats.workbook import workbook_sheets

UNPACKING_ERRORS = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zipfile.BadZipFile, zlib.error)

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
}
_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as xlsx or CSV",
    rb"%PDF": "a PDF document, not a table; download the data as CSV",
    rb"7z\xbc|Rar!|(?s:.{257})ustar": "an archive that is not zip; unpack it",
    rb"version https://git-lfs": "a Git LFS pointer, not the data; run git lfs pull",
    rb"\x80[\x02-\x05]": "a pickle, which can run code when it is opened; save it as Parquet",
    rb"FEA1": "a Feather file of version 1; save it again with a current pandas or arrow",
    rb"(?i:\s*<(!doctype|html|\?xml))": "a web page or XML, not a table; download the data as CSV",
}
_JSON = re.compile(r"\s*(\{|\[\s*([\[\]{]|$))")


@dataclass(frozen=True)
class InputFile:
    """A file, or a file within archives."""

    path: PurePath
    """A member's path continues that of its archive."""
    open: Opener
    size: int
    """Bytes on disk of the outermost file."""
    depth: int = 0


def source_of(path: Path) -> InputFile:
    return InputFile(path.absolute(), lambda: path.open("rb"), path.stat().st_size)


def sheets_in(source: InputFile, names: Set[str]) -> Iterator[tuple[PurePath, Sheet]]:
    """Each table in a file, with its path. A sheet can be read until the next one is asked for."""
    if source.depth > limits.ARCHIVE_DEPTH:
        raise UnreadableFile(
            f"archives nested more than {limits.ARCHIVE_DEPTH} deep, which is the limit; unpack it"
        )
    with source.open() as stream:
        head = stream.read(1024)
    for magic, unpack in _COMPRESSIONS.items():
        if head.startswith(magic):
            opener = partial(_unpacked, source, unpack)
            yield from sheets_in(replace(source, open=opener, depth=source.depth + 1), names)
            return
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        with _seekable(source) as stream:
            yield from _zipped(source, stream, names)
    elif head.startswith(b"PAR1"):
        with _seekable(source) as stream:
            yield source.path, parquet_sheet(stream)
    elif head.startswith(b"ARROW1"):
        with _seekable(source) as stream:
            yield source.path, feather_sheet(stream)
    elif reader := next((each for magic, each in READERS.items() if re.match(magic, head)), None):
        with _seekable(source) as stream:
            yield source.path, statistical_sheet(stream, *reader)
    else:
        yield source.path, _text_sheet(source, head, names)


def _text_sheet(source: InputFile, head: bytes, names: Set[str]) -> Sheet:
    for pattern, what in _REFUSED.items():
        if re.match(pattern, head):
            raise UnreadableFile(f"this is {what}")
    encoding = encoding_of(head)
    text = head.decode(encoding, "replace")
    if len(re.findall("[\x00-\x08\x0e-\x19]", text)) > len(text) / 20:
        raise UnreadableFile(
            "this is not a table in a known format: CSV, JSON, Parquet, Feather, xlsx, Stata or SAS"
        )
    if _JSON.match(text):
        with source.open() as stream:
            return json_sheet(stream, encoding, names)
    return delimited_sheet(source.open, encoding, names)


def _zipped(
    source: InputFile, stream: IO[bytes], names: Set[str]
) -> Iterator[tuple[PurePath, Sheet]]:
    try:
        archive = zipfile.ZipFile(stream)
    except NotImplementedError as error:
        raise zipfile.BadZipFile(error) from None
    # The zip module never yields more than the size that a member declares.
    unpacked = sum(member.file_size for member in archive.infolist())
    check_ratio(unpacked, source.size)
    if "xl/workbook.xml" in archive.namelist():
        if unpacked > limits.WORKBOOK_BYTES:
            raise UnreadableFile(
                f"a workbook of more than {limits.WORKBOOK_BYTES // 10**6:,} MB unpacked, "
                "which is the limit; save it as CSV"
            )
        yield from ((source.path, sheet) for sheet in workbook_sheets(stream, names))
        return
    if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
        raise UnreadableFile("this is an office document but not xlsx; save it as xlsx or CSV")
    members = [
        member
        for member in sorted(archive.infolist(), key=lambda member: member.filename)
        if not member.is_dir() and may_be_data(PurePosixPath(member.filename))
    ]
    if not members:
        raise UnreadableFile("the archive holds no data files")
    for member in members:
        path = source.path / member.filename.lstrip("/")
        inner = InputFile(
            path, partial(_open_member, archive, member), source.size, source.depth + 1
        )
        try:
            yield from sheets_in(inner, names)
        except UnreadableFile as error:
            raise UnreadableFile(f"{member.filename}: {error}") from None


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(member)
    except RuntimeError:
        raise UnreadableFile(
            "it is encrypted, or packed by an unusual method; unpack the archive first"
        ) from None


@contextmanager
def _seekable(source: InputFile) -> Iterator[IO[bytes]]:
    """Parquet and zip are read from their ends, which a stream being unpacked does not allow."""
    with source.open() as stream:
        if source.depth == 0:
            yield stream
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            yield copy


def _unpacked(source: InputFile, unpack: Callable[..., Any]) -> IO[bytes]:
    return io.BufferedReader(_Metered(source, unpack))


class _Metered(io.RawIOBase):
    """A decompressing stream that stops at the limit on the compression ratio."""

    def __init__(self, source: InputFile, unpack: Callable[..., Any]) -> None:
        self._streams = ExitStack()
        packed = self._streams.enter_context(source.open())
        self._stream = self._streams.enter_context(unpack(packed))
        self._packed, self._unpacked = source.size, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._stream.readinto(buffer)
        self._unpacked += count
        check_ratio(self._unpacked, self._packed)
        return count

    def close(self) -> None:
        self._streams.close()
        super().close()
