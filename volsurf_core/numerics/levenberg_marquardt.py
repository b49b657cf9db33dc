"""Nonlinear least squares for the few parameters of one smile."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from volsurf_core.numerics.arrays import Floats

_MAX_EVALUATIONS = 150


def minimize_squares(
    errors: Callable[[Floats], Floats],
    gradient: Callable[[Floats], Floats],
    start: Floats,
    first_step: ArrayLike,
    tolerance: float,
) -> Floats:
    """The best point that MINPACK finds, converged or not; `gradient` has a row for each parameter.

    `first_step` is a sensible move of each parameter, and `tolerance` the relative fall of the sum
    of squares at which to stop. This skips the overhead of `scipy.optimize.least_squares`, which
    would take most of the time on problems so small.
    """
    from scipy.optimize import leastsq  # slow to import, and not every run fits with it

    scale = np.broadcast_to(1 / np.asarray(first_step), start.shape).copy()
    # Only the full output keeps SciPy from warning, and its covariance matrix can overflow.
    with np.errstate(over="ignore", invalid="ignore"):
        return leastsq(
            errors,
            start,
            Dfun=gradient,
            col_deriv=True,
            full_output=True,
            ftol=tolerance,
            maxfev=_MAX_EVALUATIONS,
            diag=scale,
            factor=1 / (np.linalg.norm(scale * start) or 1.0),
        )[0]
