"""The notes on many files, with each said once and not once a file."""

import re
from collections import defaultdict
from collections.abc import Iterable

from volsurf_assets.wording import counted

WARNING = "warning: "
"""Starts the text of a note that doubts the rows, after the file's name."""

_PARTICULARS = re.compile(r"'[^']*'|\b[A-Z][A-Z0-9._]*\b|[-\d.,:T]*\d")


def condensed(notes: Iterable[str]) -> tuple[list[str], list[str]]:
    """What was inferred, and the warnings: the first of those that differ only in particulars."""
    alike: dict[str, list[str]] = defaultdict(list)
    for note in notes:
        alike[_PARTICULARS.sub("", note.partition(": ")[2])].append(note)
    inferences, warnings = [], []
    for first, *others in alike.values():
        line = f"{first} (likewise {counted(len(others), 'more file')})" if others else first
        if f": {WARNING}" in first:
            warnings.append(line.replace(f": {WARNING}", ": ", 1))
        else:
            inferences.append(line)
    return inferences, warnings
