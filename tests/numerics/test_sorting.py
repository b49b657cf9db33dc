"""Sorting and searching in many small groups, against NumPy on each alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from volsurf_core.numerics.groups import places
from volsurf_core.numerics.sorting import sort_order


@pytest.mark.parametrize("size", [0, 1, 2, 13, 500, 20_000])
@pytest.mark.parametrize("is_nearly_sorted", [False, True])
def test_the_order_is_that_of_a_stable_sort(size, is_nearly_sorted):
    rng = np.random.default_rng(size)
    numbers = rng.choice([-np.inf, -1.5, -0.0, 0.0, 2.0, np.nan], size)
    keys = [rng.integers(-3, 40, size), numbers, rng.random(size) < 0.5]
    if is_nearly_sorted:
        keys = [each[np.lexsort(keys[1::-1])] for each in keys]
    assert_array_equal(sort_order(*keys), np.lexsort(keys[::-1]))


def test_places_are_those_of_linear_interpolation_in_each_group():
    rng, counts = np.random.default_rng(0), [3, 1, 6, 2]
    knots = [np.sort(rng.normal(size=count)) for count in counts]
    points = [np.append(own, rng.normal(0, 2, 20)) for own in knots]
    group = np.arange(len(counts)).repeat([len(each) for each in points])
    before, share = places(np.concatenate(knots), counts, group, np.concatenate(points))
    positions = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    expected = np.concatenate(list(map(np.interp, points, knots, positions)))
    assert_allclose(before + share, expected, atol=1e-12)
    assert_array_equal(before, np.floor(expected))
