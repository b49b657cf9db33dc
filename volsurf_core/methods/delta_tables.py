"""Gaussian kernel sums over delta, tabulated so that a volatility costs the same for any chain.

The range of deltas is cut into cells. At a distance t from a cell's centre c, a quote's weight is

    exp(−(c + t − Δ)²/2h) = exp(−t²/2h) · exp(−(Δ − c)²/2h) · exp(t·(Δ − c)/h)

The first factor is the same for all quotes, and cancels in a weighted mean. The last is expanded
in powers of t. A *table* holds the sums of those coefficients over quotes, so tables add up. It is
a flat array, indexed by power, then by sum (of weights, of weighted volatilities), then by cell.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from volsurf_core.arrays import Floats, Ints

# Cells are at most 5h wide, so that |t·(Δ − c)/h| ≤ 2.5·|Δ − c|. The first power left out is then
# under 2e-12 of the weight of a quote half the range of deltas away, and less for nearer ones.
_POWERS = 16
_CELL_WIDTH = 5.0
_NEGLIGIBLE_EXPONENT = -300.0

# The columns of a quote's row, and of a point's: where a volatility is wanted.
DELTA, VEGA, IV = range(3)
LOG_MONEYNESS, TAU, DELTA_SCALE = range(3)


class Kernel(NamedTuple):
    """The kernel's variances, and the cells between `min_delta` and 1 − `min_delta`."""

    maturity_variance: float
    delta_variance: float
    min_delta: float
    cell_width: float
    cells: int

    @classmethod
    def of(cls, maturity_variance: float, delta_variance: float, min_delta: float) -> "Kernel":
        """The kernel with as many cells as its variance in delta needs."""
        span = 1 - 2 * min_delta
        cells = math.ceil(span / (_CELL_WIDTH * delta_variance) - 1e-9)
        variances = float(maturity_variance), float(delta_variance)
        return cls(*variances, float(min_delta), span / cells, cells)

    def empty_tables(self, count: int) -> Floats:
        """Tables of no quotes, a row each."""
        return np.zeros((count, 2 * _POWERS * self.cells))


@njit(cache=True, error_model="numpy")
def _add_quote(table: Floats, quote: Floats, kernel: Kernel, work: Floats) -> None:
    cells, iv = kernel.cells, quote[IV]
    term, slope = work[:cells], work[cells : 2 * cells]
    for cell in range(cells):
        distance = quote[DELTA] - kernel.min_delta - (cell + 0.5) * kernel.cell_width
        slope[cell] = distance / kernel.delta_variance
        term[cell] = quote[VEGA] * math.exp(-0.5 * distance * slope[cell])
    for power in range(_POWERS):
        weights, totals = table[2 * power * cells :], table[(2 * power + 1) * cells :]
        factor = 1 / (power + 1)
        for cell in range(cells):
            weights[cell] += term[cell]
            totals[cell] += term[cell] * iv
            term[cell] *= slope[cell] * factor


@njit(cache=True)
def _combine(result: Floats, first: Floats, second: Floats, factor: float) -> None:
    for i in range(len(result)):
        result[i] = first[i] + factor * second[i]


@njit(cache=True, error_model="numpy")
def _mix(
    table: Floats, tables: Floats, taus: Floats, tau: float, skip: int, kernel: Kernel
) -> None:
    """Fill `table` with the expiries' tables but one, weighted for `tau`; the nearest by 1."""
    nearest = math.inf
    for expiry in range(len(taus)):
        nearest = min(nearest, abs(math.log(taus[expiry] / tau)))
    for i in range(len(table)):
        table[i] = 0.0
    for expiry in range(len(taus)):
        distance = math.log(taus[expiry] / tau)
        exponent = (nearest * nearest - distance * distance) / (2 * kernel.maturity_variance)
        if expiry != skip and exponent > _NEGLIGIBLE_EXPONENT:
            weight, own = math.exp(exponent), tables[expiry]
            for i in range(len(table)):
                table[i] += weight * own[i]


@njit(cache=True, error_model="numpy")
def _smooth(table: Floats, delta: float, kernel: Kernel) -> float:
    """The weighted mean volatility at a delta within the range."""
    position = (delta - kernel.min_delta) / kernel.cell_width
    cell = min(max(int(position), 0), kernel.cells - 1)
    offset = (position - cell - 0.5) * kernel.cell_width
    weights = total = 0.0
    for power in range(_POWERS - 1, -1, -1):
        weights = weights * offset + table[2 * power * kernel.cells + cell]
        total = total * offset + table[(2 * power + 1) * kernel.cells + cell]
    return total / weights


@njit(cache=True, error_model="numpy")
def _delta(point: Floats, vol: float, is_call: bool) -> float:
    """The call-equivalent delta: a call's own, or a put's plus 1."""
    total_vol = vol * math.sqrt(point[TAU])
    d1 = total_vol / 2 - point[LOG_MONEYNESS] / total_vol
    below = 0.5 * math.erfc(-d1 / math.sqrt(2))
    return point[DELTA_SCALE] * below if is_call else 1 - point[DELTA_SCALE] * (1 - below)


@njit(cache=True, error_model="numpy")
def _solve(table: Floats, point: Floats, is_call: bool, kernel: Kernel) -> float:
    """The volatility whose own delta, held within the range, returns it."""
    # The end of the range on the option's out-of-the-money side is tried first.
    old = kernel.min_delta if point[LOG_MONEYNESS] >= 0 else 1 - kernel.min_delta
    vol = _smooth(table, old, kernel)
    old_miss = _delta(point, vol, is_call) - old
    if old_miss * (old - 0.5) >= 0:
        return vol
    new = 1 - old
    vol = _smooth(table, new, kernel)
    new_miss = _delta(point, vol, is_call) - new
    if new_miss * (new - 0.5) >= 0:
        return vol
    # False position, with Anderson and Björck's cure for an end that does not move.
    for _ in range(100):
        if not abs(new_miss) > 1e-14 or abs(new - old) < 1e-14:
            break
        delta = new - new_miss * (new - old) / (new_miss - old_miss)
        vol = _smooth(table, delta, kernel)
        miss = _delta(point, vol, is_call) - delta
        if miss * new_miss < 0:
            old, old_miss = new, new_miss
        else:
            old_miss *= 1 - miss / new_miss if miss / new_miss < 1 else 0.5
        new, new_miss = delta, miss
    return math.nan if math.isnan(new_miss) else vol


@njit(cache=True)
def tabulate(bounds: Ints, quotes: Floats, kernel: Kernel, tables: Floats) -> None:
    """Add each expiry's quotes to its table."""
    work = np.empty(2 * kernel.cells)
    for expiry in range(len(tables)):
        for i in range(bounds[expiry], bounds[expiry + 1]):
            _add_quote(tables[expiry], quotes[i], kernel, work)


@njit(cache=True)
def solve_points(
    points: Floats, is_call: bool, taus: Floats, tables: Floats, kernel: Kernel, vol: Floats
) -> None:
    """Fill `vol` with the volatility at each point; quickest if equal maturities are together."""
    table = np.empty(tables.shape[1])
    for i in range(len(points)):
        if i == 0 or points[i, TAU] != points[i - 1, TAU]:
            _mix(table, tables, taus, points[i, TAU], len(taus), kernel)
        vol[i] = _solve(table, points[i], is_call, kernel)


@njit(cache=True)
def solve_left_out(
    points: Floats,
    left_out: Ints,
    is_call: bool,
    taus: Floats,
    tables: Floats,
    bounds: Ints,
    quotes: Floats,
    kernel: Kernel,
    vol: Floats,
) -> None:
    """Fill `vol` for sorted points, each without the quotes in the range `left_out[i]`.

    Those are some, not all, of the quotes of the point's own expiry. Its table is the sum of the
    quotes before them and the sum of those after them: subtracting them from the whole would
    cancel every digit where they dominate.
    """
    size = tables.shape[1]
    before, table, work = np.empty(size), np.empty(size), np.empty(2 * kernel.cells)
    i = 0
    for expiry in range(len(taus)):
        first, stop = bounds[expiry], bounds[expiry + 1]
        if i == len(points) or left_out[i, 0] >= stop:
            continue
        lowest = left_out[i, 1]
        after = np.empty((stop - lowest + 1, size))
        _mix(after[-1], tables, taus, taus[expiry], expiry, kernel)
        for quote in range(stop - 1, lowest - 1, -1):
            later = after[quote - lowest + 1]
            _combine(after[quote - lowest], later, later, 0.0)
            _add_quote(after[quote - lowest], quotes[quote], kernel, work)
        for entry in range(size):
            before[entry] = 0.0
        while i < len(points) and left_out[i, 0] < stop:
            while first < left_out[i, 0]:
                _add_quote(before, quotes[first], kernel, work)
                first += 1
            _combine(table, before, after[left_out[i, 1] - lowest], 1.0)
            vol[i] = _solve(table, points[i], is_call, kernel)
            i += 1
