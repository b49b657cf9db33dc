"""The decorator for compiled functions that make no array."""

from numba import njit

in_place = njit(cache=True, error_model="numpy", _nrt=False)
"""Without Numba's runtime, which counts references atomically each time that an array is passed or
sliced. In a function that is called for every point, that took a third of the time."""
