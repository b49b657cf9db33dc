"""Sorting by several keys, where the first cut the rows into many short runs."""

import numpy as np

from volsurf_core.numerics.arrays import Bools, Floats, Ints
from volsurf_core.numerics.compiled import in_place


def sort_order(*keys: np.ndarray) -> Ints:
    """The positions that sort rows of numbers by the first key, its ties by the second, and so on.

    The sort is stable, and NaN counts as infinity. `np.lexsort` sorts all rows by each key; this
    sorts only ties, and passes over those that are in order, as most of a day's quotes are.
    """
    order, is_bound = np.arange(len(keys[0])), np.zeros(len(keys[0]) + 1, np.bool_)
    is_bound[-1] = True
    for key in keys:
        _sort_runs(np.fmin(key, np.inf, dtype=np.float64), order, is_bound)
    return order


@in_place
def _sort_runs(key: Floats, order: Ints, is_bound: Bools) -> None:
    """Shell's sort of `order` between each two bounds. It adds a bound wherever the key changes."""
    start = gap = 0
    for stop in range(1, len(is_bound)):
        if not is_bound[stop]:
            if key[order[stop]] < key[order[stop - 1]]:
                gap = 1
            continue
        while 0 < 9 * gap < stop - start:
            gap = 3 * gap + 1
        while gap > 0:
            for i in range(start + gap, stop):
                row, place = order[i], i
                while place - gap >= start:
                    other = order[place - gap]
                    if key[other] < key[row] or (key[other] == key[row] and other < row):
                        break
                    order[place], place = other, place - gap
                order[place] = row
            gap //= 3
        for i in range(start + 1, stop):
            is_bound[i] = key[order[i]] != key[order[i - 1]]
        start = stop
