"""Whether Numba is compiling, in this process or in one of its workers."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

_COMPILE_EVENT = "numba:compile"  # not sent for a function that is loaded from the cache


class CompileCounter(event.Listener):
    """Counts the functions that are being compiled. A worker that is started with it shares it."""

    def __init__(self) -> None:
        self._count = multiprocessing.get_context("spawn").Value("i", 0)

    @property
    def is_compiling(self) -> bool:
        return self._count.get_obj().value > 0  # without the lock, which a dead worker may hold

    def listen(self) -> None:
        """Count this process's compilations from now on."""
        event.register(_COMPILE_EVENT, self)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Count this process's compilations during the block."""
        with event.install_listener(_COMPILE_EVENT, self):
            yield

    def on_start(self, _: event.Event) -> None:
        with self._count.get_lock():
            self._count.value += 1

    def on_end(self, _: event.Event) -> None:
        with self._count.get_lock():
            self._count.value -= 1
