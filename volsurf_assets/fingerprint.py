"""Hashes of text, settings and files that are the same in every process and on every machine."""

import dataclasses
import hashlib
import json
import os
from pathlib import Path
from typing import Any


def fingerprint(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode(errors="surrogateescape")).hexdigest()[:32]


def file_digest(path: Path) -> str:
    """A hash of a file's bytes."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:32]


def file_stamp(path: str | Path) -> str:
    """A file's size and times, which change when it does and cost no read."""
    status = os.stat(path)  # noqa: PTH116  Making a Path takes longer than the call.
    return f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"


def canonical(settings: Any) -> str:
    """Dataclasses, mappings and plain values as text that changes only when they do."""
    return json.dumps(settings, sort_keys=True, default=_plain)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {type(value).__name__: fields}
    return sorted(value) if isinstance(value, set | frozenset) else str(value)
