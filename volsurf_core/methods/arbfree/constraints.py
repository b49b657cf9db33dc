"""The conditions for no static arbitrage, on a grid of strikes and maturities.

With total variance w and primes in log-moneyness k (Gatheral and Jacquier 2014, section 2):

- calendar: w does not fall from one expiry to the next;
- butterfly: g = (1 − k·w′/2w)² − w′²/4·(1/w + 1/4) + w″/2 is not negative.

A mix of two smiles can break the butterfly condition though each keeps it, so g is also checked
between expiries and after the last. Before the first it cannot break: g is concave in a factor
that scales w, and not negative when that factor is 0.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import njit

from volsurf_core.methods.arbfree.spline import INTERVALS, SIZE, basis, design, locate, u_at
from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.numerics.banded import Rows

# Margins cover the gaps between grid points, and keep densities and local volatilities positive.
_BUTTERFLY_MARGIN = 0.01
_CALENDAR_MARGINS = (2e-4, 1e-3)
_LEAST_FORWARD_VARIANCE = 0.02  # as a share of the average variance up to then

_UNEVEN_SCALES = 0.4  # beyond this log ratio, one expiry's grid does not resolve the other's spline
_HORIZON = 1e3  # how many times the last total variance is as good as for ever

Jet = tuple[float, float, float]
"""A function's value and its first two derivatives in log-moneyness."""


@dataclass(frozen=True, eq=False)
class Shortfalls:
    """The conditions on a grid that miss their margin."""

    size: Floats
    """By how much, in margins: above 1 there is arbitrage."""
    expiries: Ints
    """The earlier and the later expiry of each."""
    log_moneyness: Floats
    sensitivity: Floats
    """The derivative of each condition by the jet of ln w, at each of its two expiries."""

    @property
    def total(self) -> float:
        """The sum of the squared sizes."""
        return float(self.size @ self.size)

    def gradient(self, scale: Floats) -> Rows:
        """How far a change of the coefficients makes up each shortfall, to first order."""
        points = self.expiries.ravel(), np.repeat(self.log_moneyness, 2)
        columns, values = design(*points, scale, self.sensitivity.reshape(-1, 3))
        return Rows(columns.reshape(-1, 8), values.reshape(-1, 8))


class Grid:
    """The points at which a surface is checked: `density` to each interval of each spline."""

    def __init__(self, tau: Floats, scale: Floats, density: int) -> None:
        every = np.arange(len(tau))
        uneven = np.flatnonzero(np.abs(np.log(scale[1:] / scale[:-1])) > _UNEVEN_SCALES)
        self.scale = scale
        self._earlier = np.concatenate([every, uneven])
        self._units = np.concatenate([scale, scale[uneven + 1]])
        self._points = _points(density)
        self._time_step = 2 / density
        self._margin = _calendar_margin(tau)

    def shortfalls(self, coefficients: Floats) -> Shortfalls:
        """Check the splines whose coefficients lie end to end in a flat array."""
        grid = self._earlier, self._units, self._points, self._time_step, self._margin
        found = _scan(coefficients, self.scale, *grid)
        return Shortfalls(found[:, 0], found[:, 1:3].astype(np.int64), found[:, 3], found[:, 4:])


def rising_flat_smiles(tau: Floats, level: Floats) -> Floats:
    """Coefficients that keep every condition, near each expiry's `level` of log variance."""
    rise = np.append(0.0, np.cumsum(_calendar_margin(tau)))
    return np.repeat(np.maximum.accumulate(level) + rise, SIZE)


def _calendar_margin(tau: Floats) -> Floats:
    """The least relative rise of w to the next expiry. Constant volatility clears it."""
    gap = np.log(tau[1:] / tau[:-1])
    return np.maximum(np.clip(gap / 2, *_CALENDAR_MARGINS), _LEAST_FORWARD_VARIANCE * gap)


@cache
def _points(density: int) -> Floats:
    """They include the knots, where g has its kinks."""
    return np.sinh(u_at(np.arange(1, INTERVALS * density) / density))


@njit(cache=True, error_model="numpy")
def _scan(
    coefficients: Floats,
    scale: Floats,
    earlier: Ints,
    units: Floats,
    points: Floats,
    time_step: float,
    margin: Floats,
) -> Floats:
    """A row for each shortfall, with the fields of `Shortfalls` side by side."""
    found = np.empty((2 * len(earlier) * len(points), 10))
    count = 0
    for pair in range(len(earlier)):
        early = earlier[pair]
        late = min(early + 1, len(scale) - 1)
        for point in points:
            k = point * units[pair]
            first = _total_variance(coefficients, early, k, scale[early])
            if late == early:
                second = (_HORIZON * first[0], first[1], first[2])
            else:
                second = _total_variance(coefficients, late, k, scale[late])
                if not second[0] >= first[0] * (1 + margin[early]):
                    unit = 1 / math.log1p(margin[early])
                    size = 1 - unit * math.log(second[0] / first[0])
                    _record(found, count, size, early, late, k, (-unit, 0.0, 0.0), (unit, 0.0, 0.0))
                    count += 1
            g, share = _least_butterfly(k, first, second, time_step)
            if not g >= _BUTTERFLY_MARGIN:
                mixed = _mix(first, second, share)
                if late == early:
                    share = 0.0
                by_first = _sensitivity(k, mixed, first, (1 - share) / _BUTTERFLY_MARGIN)
                by_second = _sensitivity(k, mixed, second, share / _BUTTERFLY_MARGIN)
                _record(
                    found, count, 1 - g / _BUTTERFLY_MARGIN, early, late, k, by_first, by_second
                )
                count += 1
    return found[:count]


@njit(cache=True, error_model="numpy")
def _total_variance(coefficients: Floats, expiry: int, k: float, scale: float) -> Jet:
    interval, t, dt, d2t = locate(k, scale)
    level, slope, bend = basis(t)
    y = dy = d2y = 0.0
    for j in range(4):
        coefficient = coefficients[expiry * SIZE + interval + j]
        y += level[j] * coefficient
        dy += slope[j] * coefficient
        d2y += bend[j] * coefficient
    dy, d2y = dy * dt, d2y * dt * dt + dy * d2t
    w = math.exp(y)
    return w, w * dy, w * (d2y + dy * dy)


@njit(cache=True, error_model="numpy")
def _least_butterfly(k: float, first: Jet, second: Jet, step: float) -> tuple[float, float]:
    """The least g from the first smile up to the second, and the second's share there.

    A step adds at most `step` to the share, and at most `step` times w to w.
    """
    least, where, share = np.inf, 0.0, 0.0
    offset = first[0] / max(second[0] - first[0], first[0])
    while share < 1.0:
        w, dw, d2w = _mix(first, second, share)
        inverse = 1.0 / w
        # The signed square rules out a negative root, where g > 0 would hide an arbitrage nearby.
        root = 1.0 - 0.5 * k * dw * inverse
        g = root * abs(root) - 0.25 * dw * dw * (inverse + 0.25) + 0.5 * d2w
        if not g >= least:
            least, where = g, share
        share += step * min(1.0, max(share + offset, 1e-9))
    return least, where


@njit(cache=True)
def _mix(first: Jet, second: Jet, share: float) -> Jet:
    return (
        first[0] + share * (second[0] - first[0]),
        first[1] + share * (second[1] - first[1]),
        first[2] + share * (second[2] - first[2]),
    )


@njit(cache=True, error_model="numpy")
def _sensitivity(k: float, mixed: Jet, part: Jet, weight: float) -> Jet:
    """The derivative of g at `mixed` by the jet of ln w of a `part` with this weight in it."""
    w, dw, _ = mixed
    root = abs(1.0 - 0.5 * k * dw / w)
    by_w = (root * k + 0.25 * dw) * dw / (w * w)
    by_dw = -root * k / w - 0.5 * dw * (1.0 / w + 0.25)
    return (
        weight * (by_w * part[0] + by_dw * part[1] + 0.5 * part[2]),
        weight * (by_dw * part[0] + part[1]),
        weight * 0.5 * part[0],
    )


@njit(cache=True)
def _record(
    found: Floats, row: int, size: float, early: int, late: int, k: float, first: Jet, second: Jet
) -> None:
    found[row, 0], found[row, 1], found[row, 2], found[row, 3] = size, early, late, k
    for j in range(3):
        found[row, 4 + j], found[row, 7 + j] = first[j], second[j]
