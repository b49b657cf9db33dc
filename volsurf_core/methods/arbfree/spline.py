"""The cubic B-spline that holds one expiry's log total variance over all strikes.

Log-moneyness k is measured in units of the expiry's `scale`, compressed to u = asinh(k / scale),
and then to x = u / √(REACH² + u²) between −1 and 1. The knots are uniform in x. So one spline
covers the whole real line with no joins, is finest at the money, and levels off in both tails.

The constants here are part of the storage format.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np
from numba import njit

from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.numerics.banded import Rows

REACH = 2.0
INTERVALS = 48
SIZE = INTERVALS + 3
"""Coefficients of one spline."""

Four = tuple[float, float, float, float]
_VALUE = np.array([[1.0, 0.0, 0.0]])


@njit(cache=True, error_model="numpy")
def locate(log_moneyness: float, scale: float) -> tuple[int, float, float, float]:
    """A point's interval, its place t in it from 0 to 1, and t's first two derivatives in k."""
    radius = math.sqrt(scale * scale + log_moneyness * log_moneyness)
    u = math.copysign(math.log((abs(log_moneyness) + radius) / scale), log_moneyness)
    du, shrink = 1.0 / radius, 1.0 / math.sqrt(REACH * REACH + u * u)
    position = 0.5 * INTERVALS * (1.0 + u * shrink)
    interval = int(position) if 0.0 <= position < INTERVALS else 0
    dt = 0.5 * INTERVALS * REACH * REACH * shrink * shrink * shrink * du
    d2t = -dt * du * (3.0 * u * shrink * shrink + log_moneyness * du)
    return interval, position - interval, dt, d2t


@njit(cache=True)
def basis(t: float) -> tuple[Four, Four, Four]:
    """The four B-splines that are alive in an interval, and their first two derivatives in t."""
    s = 1.0 - t
    left, right = s * s * s * (1 / 6), t * t * t * (1 / 6)
    return (
        (left, 2 / 3 - t * t + 3 * right, 2 / 3 - s * s + 3 * left, right),
        (-0.5 * s * s, t * (1.5 * t - 2), s * (2 - 1.5 * s), 0.5 * t * t),
        (s, 3 * t - 2, 3 * s - 2, t),
    )


def design(expiry: Ints, log_moneyness: Floats, scale: Floats, blend: Floats = _VALUE) -> Rows:
    """The rows that map all expiries' coefficients, end to end, to the splines at these points.

    `blend` weighs the value and its first two derivatives in k, for each point or for all at once.
    """
    return Rows(*_design(expiry, np.ascontiguousarray(log_moneyness), scale, blend))


@njit(cache=True)
def _design(expiry: Ints, k: Floats, scale: Floats, blend: Floats) -> tuple[Ints, Floats]:
    columns, values = np.empty((len(k), 4), np.int64), np.empty((len(k), 4))
    for point in range(len(k)):
        interval, t, dt, d2t = locate(k[point], scale[expiry[point]])
        level, slope, bend = basis(t)
        row = min(point, len(blend) - 1)
        of_slope, of_bend = blend[row, 1] * dt + blend[row, 2] * d2t, blend[row, 2] * dt * dt
        for j in range(4):
            columns[point, j] = expiry[point] * SIZE + interval + j
            values[point, j] = blend[row, 0] * level[j] + of_slope * slope[j] + of_bend * bend[j]
    return columns, values


def u_at(position: Floats) -> Floats:
    """The coordinate u at positions counted in intervals, strictly between 0 and INTERVALS."""
    x = 2 * position / INTERVALS - 1
    return REACH * x / np.sqrt(1 - x * x)


def penalty(order: Literal[1, 2], weight: Callable[[Floats], Floats] = np.ones_like) -> Floats:
    """The band, four wide, of ∫ weight(u)·(that derivative of the spline in u)² du."""
    nodes, node_weights = np.polynomial.legendre.leggauss(3)
    interval, t = np.repeat(np.arange(INTERVALS), 3), np.tile((nodes + 1) / 2, INTERVALS)
    u = u_at(interval + t)
    dt = 0.5 * INTERVALS * REACH**2 / (REACH**2 + u * u) ** 1.5
    d2t = -3 * u * dt / (REACH**2 + u * u)
    _, slope, bend = np.array(basis.py_func(t))
    derivative = slope * dt if order == 1 else bend * dt**2 + slope * d2t
    weighted = derivative * weight(u) * np.tile(node_weights / 2, INTERVALS) / dt
    band = np.zeros((SIZE, 4))
    for a, b in combinations_with_replacement(range(4), 2):
        band[:, b - a] += np.bincount(interval + a, weighted[a] * derivative[b], SIZE)
    return band
