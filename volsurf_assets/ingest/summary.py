"""What to tell the user of many files at once: each fact once, and not once a file."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import PurePath
from typing import Protocol

from volsurf_assets.wording import counted

WARNING = "warning: "
"""Starts the text of a note that doubts the rows."""

_NOTES_SHOWN = 10
_PARTICULARS = re.compile(r"'[^']*'|\b[A-Z][A-Z0-9._]*\b|[-\d.,:%T]*\d%?")


class ReadFile(Protocol):
    """A file that was read, as the manifest lists it."""

    @property
    def source(self) -> str: ...
    @property
    def kind(self) -> str | None: ...
    @property
    def layout(self) -> str | None: ...
    @property
    def message(self) -> str | None: ...
    @property
    def n_rows(self) -> int: ...


def summarise(files: Sequence[ReadFile]) -> tuple[list[str], list[str]]:
    """Lines on what the files were read as and what was assumed, and the warnings."""
    groups: dict[tuple[str | None, str | None], list[ReadFile]] = defaultdict(list)
    alike: dict[str, dict[str, str]] = defaultdict(dict)
    for file in files:
        groups[file.kind, file.layout].append(file)
        for note in (file.message or "").splitlines():
            text = note.partition(": ")[2]
            alike[_PARTICULARS.sub("", text)].setdefault(file.source, note)
    lines = [
        f"Read {counted(sum(file.n_rows for file in group), 'row')} from {_named(group)} "
        f"as {kind}, in the layout {layout}."
        for (kind, layout), group in groups.items()
    ]
    notes, warnings = [], []
    for text, by_file in alike.items():
        first, *others = by_file.values()
        line = f"{first} (likewise {counted(len(others), 'more file')})" if others else first
        if text.startswith(WARNING):
            warnings.append(line.replace(WARNING, "", 1))
        else:
            notes.append(line)
    if (hidden := len(notes) - _NOTES_SHOWN) > 0:
        notes[_NOTES_SHOWN:] = [f"The table source_files has {counted(hidden, 'more note')}."]
    return lines + notes, warnings


def _named(group: Sequence[ReadFile]) -> str:
    return PurePath(group[0].source).name if len(group) == 1 else counted(len(group), "file")
