"""Results go to standard output, and messages to standard error. Text is never markup."""

import logging
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

messages = Console(stderr=True, markup=False, emoji=False, highlight=False)
results = Console(markup=False, emoji=False, highlight=False)

_ENDLESS = 1_000_000
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def show_message(message: str, style: str = "") -> None:
    """A terminal gets lines that break between words, and a log gets one line.

    A section of settings at the message's end keeps its lines, so that it can be pasted.
    """
    text = printable(message)
    if messages.is_terminal:
        prose, *section = re.split(r"\n(?=\[)", text, maxsplit=1)
        lines = [_wrapped(line, messages.width) for line in prose.split("\n")]
        text = "\n".join([*lines, *section])
    messages.print(text, style=style, soft_wrap=True)


def _wrapped(line: str, width: int) -> str:
    """A path stays in one piece, so that it can be copied."""
    return textwrap.fill(
        line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def show(text: str = "", style: str = "") -> None:
    results.print(printable(text), style=style, soft_wrap=True)


def printable(text: str) -> str:
    """Without the control characters that a terminal would act on."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


def show_table(
    names: Sequence[str],
    rows: Iterable[Sequence[Any]],
    *,
    wrap: bool = False,
    console: Console = results,
) -> None:
    """Rows under their column names. Unless `wrap`, no value is cut or folded to fit."""
    rows = list(rows)
    columns = [
        Column(Text(printable(name)), justify="right" if _is_numeric(rows, i) else "left")
        for i, name in enumerate(names)
    ]
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    (console if wrap else Console(width=_ENDLESS, stderr=console.stderr)).print(table)


def _is_numeric(rows: Sequence[Sequence[Any]], position: int) -> bool:
    return all(isinstance(row[position], int | float | None) for row in rows)


def _cell(value: Any) -> str:
    if value is None:
        return "NULL"
    return f"{value:.7g}" if isinstance(value, float) else printable(str(value))


class MessageHandler(logging.Handler):
    """Shows the library's warnings among the other messages."""

    def emit(self, record: logging.LogRecord) -> None:
        show_message(f"warning: {record.getMessage()}", "yellow")
