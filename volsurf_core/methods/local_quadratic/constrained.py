"""Local least squares under the no-arbitrage constraints of Benko and others (2007).

A *cell* is one local polynomial, at one moneyness κ and maturity. Its coefficients belong to 1, Δκ
and Δκ², and for a surface also to Δτ and Δκ·Δτ. The density constraint is a lower limit on the
third, and the calendar constraint one on the fourth. Measured from those limits they need only be
non-negative, which leaves a convex set over which Gauss–Newton steps always stay feasible.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from volsurf_core.numerics.arrays import Bools, Floats, Ints, run_bounds

_RIDGE = 1e-12
_MAX_STEPS = 30
_MAX_PIVOTS = 5
_STEP_LENGTHS = 0.3 ** np.arange(7)
_TOLERANCE = 1e-6
_COMPLEX_STEP = 1e-30


@dataclass(frozen=True, eq=False)
class Cells:
    """Weighted least-squares problems, sorted by moneyness and then by maturity."""

    moneyness: Floats
    tau: Floats
    normal: Floats
    """X′WX of each cell."""
    free: Floats
    """The coefficients without constraints."""
    is_variance: bool
    """Whether the polynomials are of total variance rather than volatility."""
    least_total_vol: float
    """A floor on σ√τ, as the density is not defined at zero."""

    def __getitem__(self, which: Bools) -> "Cells":
        arrays = self.moneyness[which], self.tau[which], self.normal[which], self.free[which]
        return Cells(*arrays, self.is_variance, self.least_total_vol)

    @property
    def column(self) -> Ints:
        """Numbers the runs of equal moneyness, whose cells the calendar order ties together."""
        return np.cumsum(np.diff(self.moneyness, prepend=self.moneyness[0]) > 0)

    def limits(self, level: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """Each coefficient's lower limit, or zero where it has none; complex numbers pass."""
        limits = np.zeros(self.free.shape, dtype=np.result_type(level, slope))
        if self.is_variance:
            v = np.sqrt(level)
            dv = slope / (2 * v)
            limits[:, 2] = dv**2 + v * least_curvature(self.moneyness, v, dv)
            return limits
        root = np.sqrt(self.tau)
        limits[:, 2] = least_curvature(self.moneyness, level * root, slope * root) / (2 * root)
        limits[:, 3:4] = (-level / (2 * self.tau))[:, None]
        return limits

    def residual(self, margins: Floats) -> Floats:
        """How far these coefficients, measured from their limits, lie from the free ones."""
        return margins + self.limits(margins[:, 0], margins[:, 1]) - self.free

    def loss(self, margins: Floats) -> Floats:
        """Each cell's sum of squares, above that of its free fit."""
        residual = self.residual(margins)
        return np.einsum("ci,cij,cj->c", residual, self.normal, residual)

    def ordered(self, level: Floats, weight: Floats) -> Floats:
        """The nearest levels whose total variance rises along each column, above the floor."""
        scale = 1.0 if self.is_variance else np.sqrt(self.tau)
        total, weight = level * scale, weight / scale**2
        falls = np.append((np.diff(total) < 0) & (np.diff(self.moneyness) == 0), False)
        if falls.any():
            for start, stop in pairwise(run_bounds(self.moneyness)):
                if falls[start:stop].any():
                    run = slice(start, stop)
                    total[run] = isotonic_regression(total[run], weights=weight[run]).x
        return np.maximum(total, self.least_total_vol ** (1 + self.is_variance)) / scale


def least_curvature(moneyness: Floats, total_vol: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The second derivative of σ√τ in moneyness at which the density is zero (equation 11)."""
    d1 = total_vol / 2 - np.log(moneyness) / total_vol
    cross = 2 * d1 * slope / moneyness
    return -(moneyness**-2 + cross + d1 * (d1 - total_vol) * slope**2) / total_vol


def free_fit(normal: Floats, moments: Floats) -> Floats:
    """The coefficients from X′WX and X′Wy."""
    return _solve(normal, moments[..., None])[..., 0]


def constrained_fit(cells: Cells) -> Floats:
    """The best coefficients that keep the constraints, measured from their limits."""
    margins = cells.free.copy()
    margins[:, 0] = cells.ordered(margins[:, 0], cells.normal[:, 0, 0])
    margins -= cells.limits(margins[:, 0], margins[:, 1])
    broken = (margins[:, 2:4] < 0).any(axis=1) | ~np.isclose(
        margins[:, 0], cells.free[:, 0], 1e-12, 0
    )
    margins[:, 2:4] = np.maximum(margins[:, 2:4], 0.0)

    column = cells.column
    unsettled = np.bincount(column, broken)[column] > 0
    for _ in range(_MAX_STEPS):
        if not unsettled.any():
            break
        margins[unsettled], unsettled[unsettled] = _descend(cells[unsettled], margins[unsettled])
    return margins


def _descend(cells: Cells, margins: Floats) -> tuple[Floats, Bools]:
    """One step with a line search for each column, and whether it was worth taking another."""
    step, column = _gauss_newton_step(cells, margins), cells.column
    before = np.bincount(column, cells.loss(margins))
    best, length = before, np.zeros_like(before)
    for trial in _STEP_LENGTHS:
        loss = np.bincount(column, cells.loss(margins + trial * step))
        improves = loss < best
        best, length = np.where(improves, loss, best), np.where(improves, trial, length)
        if not improves.any() and length.all():
            break
    return margins + length[column, None] * step, (best < (1 - _TOLERANCE) * before)[column]


def _gauss_newton_step(cells: Cells, margins: Floats) -> Floats:
    """The feasible step that is best when the limits are linear, by a primal–dual active set."""
    level, slope, identity = margins[:, 0], margins[:, 1], np.eye(margins.shape[1])
    jacobian = np.tile(identity, (len(margins), 1, 1))
    jacobian[..., 0] += cells.limits(level + 1j * _COMPLEX_STEP, slope).imag / _COMPLEX_STEP
    jacobian[..., 1] += cells.limits(level, slope + 1j * _COMPLEX_STEP).imag / _COMPLEX_STEP
    weighted = jacobian.mT @ cells.normal
    hessian, gradient = weighted @ jacobian, _times(weighted, cells.residual(margins))

    has_limit = identity[2:4].any(axis=0)
    pinned = has_limit & (margins <= 0)
    for _ in range(_MAX_PIVOTS):
        # The second right-hand side tells how the other coefficients follow a change of level.
        loose, forced = ~pinned, -margins * pinned
        system = np.where(loose[:, :, None] & loose[:, None, :], hessian, identity)
        pull = np.where(pinned, forced, -gradient - _times(hessian, forced))
        sides = np.stack([pull, np.broadcast_to(identity[0], pull.shape)], axis=-1)
        step, response = np.moveaxis(_solve(system, sides), -1, 0)
        step = np.where(pinned, forced, step)
        wanted, give = level + step[:, 0], np.abs(response[:, 0])
        step += response * ((cells.ordered(wanted, 1 / give) - wanted) / response[:, 0])[:, None]

        pressed = _times(hessian, step) + gradient > 0
        pinned, was_pinned = has_limit & np.where(pinned, pressed, margins + step < 0), pinned
        if (pinned == was_pinned).all():
            break
    return np.where(has_limit, np.maximum(step, -margins), step)


def _solve(matrices: Floats, sides: Floats) -> Floats:
    """A trace of ridge keeps strikes that nearly coincide from making a system singular."""
    diagonal = np.diagonal(matrices, axis1=1, axis2=2)
    ridge = np.where(diagonal > 0, _RIDGE * diagonal, 1.0)
    ridged = matrices + ridge[..., None] * np.eye(diagonal.shape[1])
    return np.asarray(np.linalg.solve(ridged, sides), dtype=np.float64)


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]
