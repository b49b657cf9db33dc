"""Hashes of text and settings that are the same in every process and on every machine."""

import dataclasses
import hashlib
import json
from typing import Any


def fingerprint(*parts: str) -> str:
    return hashlib.sha256("\n".join(parts).encode(errors="surrogateescape")).hexdigest()[:32]


def canonical(settings: Any) -> str:
    """Dataclasses, mappings and plain values as text that changes only when they do."""
    return json.dumps(settings, sort_keys=True, default=_plain)


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {type(value).__name__: fields}
    return sorted(value) if isinstance(value, set | frozenset) else str(value)
