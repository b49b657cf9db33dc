"""Timing functions and whole commands, and printing what was found."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

import psutil

Result = TypeVar("Result")


class Usage(NamedTuple):
    seconds: float
    peak_bytes: int
    """Resident memory of the command and its workers together, sampled five times a second."""


def volsurf(*arguments: object, env: dict[str, str] | None = None) -> Usage:
    """Run the command in a process of its own."""
    command = [sys.executable, "-m", "volsurf_assets", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=env) as process:
        parent = psutil.Process(process.pid)
        while process.returncode is None:
            with suppress(psutil.NoSuchProcess):
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.2)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return Usage(time.perf_counter() - start, peak)


def timed(work: Callable[[], Result], runs: int = 4) -> tuple[float, Result]:
    """The processor seconds of the quickest run, as the first may compile; and the result."""
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, with the first column on the left and the figures on the right."""
    for line in (header, ["---", *["--:"] * (len(header) - 1)], *rows):
        print(f"| {' | '.join(map(str, line))} |", flush=True)
