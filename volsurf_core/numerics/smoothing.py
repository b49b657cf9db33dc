"""A smooth curve through points whose errors are known up to a factor."""

import numpy as np

from volsurf_core.numerics.arrays import Floats

_SIGNAL_TO_NOISE = np.logspace(-2, 10, 49)


def smoothed(x: Floats, y: Floats, error: Floats, length: float) -> Floats:
    """The posterior mean, at the points, of a Matérn 3/2 process that varies over `length` in x.

    The ratio of its variance to the noise's is the most likely one. So points that already lie on
    a smooth curve stay where they are.
    """
    error = error / np.median(error)
    mean = np.average(y, weights=error**-2.0)
    distance = np.sqrt(3) * np.abs(x[:, None] - x) / length
    kernel = (1 + distance) * np.exp(-distance) / np.outer(error, error)
    strength, basis = np.linalg.eigh(kernel)
    parts = basis.T @ ((y - mean) / error)
    variance = 1 + _SIGNAL_TO_NOISE[:, None] * np.maximum(strength, 0.0)
    misfit = np.maximum((parts**2 / variance).sum(axis=1), 1e-300)
    best = np.argmin(len(y) * np.log(misfit) + np.log(variance).sum(axis=1))
    return y - error * (basis @ (parts / variance[best]))
