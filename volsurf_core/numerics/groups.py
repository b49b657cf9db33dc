"""Statistics of many small groups at once. `group` numbers them from 0 and does not decrease."""

import numpy as np

from volsurf_core.numerics.arrays import Floats, Ints


def group_median(group: Ints, values: Floats, size: int, weights: Floats | None = None) -> Floats:
    """The median of each of `size` groups, NaN for an empty one."""
    order = np.lexsort((values, group))
    values = values[order]
    # Whole numbers add exactly, so that no group's result depends on the groups before it.
    whole = np.ones(len(group), dtype=np.int64)
    if weights is not None:
        share = weights / np.bincount(group, weights, size)[group]
        whole += (share[order] * 2**30).astype(np.int64)
    reached = np.append(0, np.cumsum(2 * whole))
    bounds = np.searchsorted(group, np.arange(size + 1))
    filled = np.diff(bounds) > 0
    half = (reached[bounds[:-1]] + reached[bounds[1:]])[filled] // 2
    lower, upper = (np.searchsorted(reached, half + shift) - 1 for shift in (0, 1))
    median = np.full(size, np.nan)
    median[filled] = 0.5 * (values[lower] + values[upper])
    return median


def group_mean(group: Ints, values: Floats, size: int, weights: Floats) -> Floats:
    """The weighted mean of each of `size` groups, NaN for one without weight."""
    total = np.bincount(group, weights, size)
    return np.bincount(group, weights * values, size) / np.where(total > 0, total, np.nan)


def group_smallest(group: Ints, values: Floats, count: int) -> Ints:
    """Positions of each group's `count` smallest values, the smallest first."""
    order = np.lexsort((values, group))
    return order[np.arange(len(group)) - np.searchsorted(group, group) < count]


def group_first(group: Ints, values: Floats, size: int) -> Floats:
    """The first value of each of `size` groups that is not NaN."""
    known = np.flatnonzero(~np.isnan(values))
    present, first = np.unique(group[known], return_index=True)
    result = np.full(size, np.nan)
    result[present] = values[known[first]]
    return result
