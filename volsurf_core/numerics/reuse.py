"""Doing once what several methods and measures each need of the same day's quotes.

DataFrames have no hash, so `functools.cache` cannot serve. Here arguments are the same if they are
the same objects, which is safe only while nobody changes them. So nothing is remembered except
within `reusing`, whose caller vouches for that.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

Arguments = ParamSpec("Arguments")
Subject = TypeVar("Subject")
Result = TypeVar("Result")

_remembered: ContextVar[dict[Hashable, Any] | None] = ContextVar("remembered", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """In this block a `reusable` function runs once for the same objects as arguments."""
    token = _remembered.set({})
    try:
        yield
    finally:
        _remembered.reset(token)


def reusable(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Mark a pure function, whose callers do not change its result."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if (remembered := _remembered.get()) is None:
            return function(*args, **kwargs)
        key = (function, *map(id, args), *((name, id(each)) for name, each in kwargs.items()))
        if key not in remembered:
            # The arguments are kept alive, so that no other object can get their ids.
            remembered[key] = function(*args, **kwargs), args, kwargs
        return remembered[key][0]

    return call


def once_per_object(function: Callable[[Subject], Result]) -> Callable[[Subject], Result]:
    """Remember a result while its immutable argument lives. The result must not refer to it."""
    remembered: WeakKeyDictionary[Subject, Result] = WeakKeyDictionary()

    @wraps(function)
    def call(subject: Subject) -> Result:
        if subject not in remembered:
            remembered[subject] = function(subject)
        return remembered[subject]

    return call
