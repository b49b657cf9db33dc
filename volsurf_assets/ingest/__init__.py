"""Reads vendors' files as users bring them, into batches of plain, typed rows."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from volsurf_assets.ingest.errors import UnreadableFile
from volsurf_assets.ingest.files import find_files
from volsurf_assets.ingest.settings import Hints, ReadSettings, UserLayout

if TYPE_CHECKING:
    from volsurf_assets.ingest.batch import SCHEMAS, Batch
    from volsurf_assets.ingest.read import read_file, read_frame

__all__ = [
    "SCHEMAS",
    "Batch",
    "Hints",
    "ReadSettings",
    "UnreadableFile",
    "UserLayout",
    "find_files",
    "read_file",
    "read_frame",
]

# These need pyarrow, which a command that reads no file should not wait for.
_DEFERRED = {"SCHEMAS": "batch", "Batch": "batch", "read_file": "read", "read_frame": "read"}


def __getattr__(name: str) -> Any:
    if name not in _DEFERRED:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_DEFERRED[name]}"), name)
