"""The tail loss measure: the mean loss beyond a threshold (Vilkov and Xiao 2012; Hamidieh 2017).

If losses beyond the strike K₀ follow a generalised Pareto distribution of shape ξ and scale β,
puts are worth P(K) = P(K₀)·(1 + ξ·(K₀ − K)/β)^(1 − 1/ξ), and the mean of those losses is
β/(1 − ξ). Both are chosen to minimise the squared relative errors of the puts below K₀.
"""

import numpy as np

from volsurf_core.numerics.arrays import Floats

_MAX_STEPS = 60
_TOLERANCE = 1e-3  # Of a step; the error that is left is far smaller.
_SMALLEST_RATIO = 1e-150


@np.errstate(all="ignore")
def mean_excess_loss(distance: Floats, ratio: Floats, weights: Floats) -> Floats:
    """β/(1 − ξ) for each row of K₀ − K and of P(K)/P(K₀); NaN unless the puts are the cheaper.

    Levenberg and Marquardt's steps are taken for all rows at once. They start from the exponential
    tail that lies under all the puts, as the relative error has no bound above them.
    """
    log_ratio = np.log(np.maximum(ratio, _SMALLEST_RATIO))
    rows = np.flatnonzero((log_ratio < 0).all(axis=1))
    # ξ, and the logarithm of the measure itself, which the puts pin down better than β.
    best = np.full((2, len(ratio)), np.nan)
    best[0, rows], best[1, rows] = 0.01, np.log((distance / -log_ratio)[rows].min(axis=1))
    damping = np.full(len(ratio), 1e-2)
    error, gradient = _errors(best[:, rows], distance[rows], log_ratio[rows])
    for _ in range(_MAX_STEPS):
        if not len(rows):
            break
        normal = np.einsum("irn,jrn,n->ijr", gradient, gradient, weights)
        descent = -(gradient * error) @ weights
        (a, b), (_, c) = normal * (1 + damping[rows] * np.eye(2)[..., None])
        step = np.array([c * descent[0] - b * descent[1], a * descent[1] - b * descent[0]])
        step /= a * c - b * b
        trial, trial_gradient = _errors(best[:, rows] + step, distance[rows], log_ratio[rows])
        is_better = trial**2 @ weights < error**2 @ weights
        best[:, rows] += np.where(is_better, step, 0.0)
        damping[rows] *= np.where(is_better, 0.2, 8.0)
        error[is_better], gradient[:, is_better] = trial[is_better], trial_gradient[:, is_better]
        is_left = np.abs(step).max(axis=0) > _TOLERANCE
        rows, error, gradient = rows[is_left], error[is_left], gradient[:, is_left]
    return np.exp(best[1])


def _errors(parameters: Floats, distance: Floats, log_ratio: Floats) -> tuple[Floats, Floats]:
    """The relative errors of the puts, and their derivatives in the two parameters."""
    shape, log_mean = parameters[..., None]
    # With a = ξ/(1 − ξ) and z the distance over the mean, the model is (1 + a·z)^(−1/a).
    a, z = shape / (1 - shape), distance * np.exp(-log_mean)
    is_reached = a * z > -1  # A negative shape ends the distribution at a finite loss.
    log_base = np.log1p(a * z)
    fitted = np.exp(-log_base / a - log_ratio)
    by_mean = z / (1 + a * z)
    by_shape = (log_base / a - by_mean) / (shape * (1 - shape))
    error = np.where(shape < 1, np.where(is_reached, fitted, 0.0) - 1, np.inf)
    return error, np.where(is_reached, fitted * [by_shape, by_mean], 0.0)
