"""Least squares for surfaces that are linear in all their parameters but at most one."""

from collections.abc import Callable

import numpy as np

from volsurf_core.numerics.arrays import Floats, Ints

# A column is redundant when the earlier ones explain all but this fraction of its length.
_REDUNDANT = 1e-9
_GRID_POINTS = 17


def identified_columns(design: Floats) -> Ints:
    """The columns that add something to those before them."""
    lengths = np.linalg.norm(design, axis=0)
    kept = np.flatnonzero(lengths > 0)
    while True:
        unexplained = np.abs(np.diagonal(np.linalg.qr(design[:, kept], mode="r")))
        redundant = np.flatnonzero(unexplained <= _REDUNDANT * lengths[kept[: len(unexplained)]])
        if not len(redundant):
            return kept[: len(unexplained)]
        kept = np.delete(kept, redundant[0])


def regress(design: Floats, target: Floats) -> Floats:
    """Least-squares coefficients, with zero for each column that repeats earlier ones.

    The usual minimum-norm answer would share a single expiry's level between the constant and the
    maturity terms, and so invent a term structure.
    """
    kept = identified_columns(design)
    lengths = np.linalg.norm(design[:, kept], axis=0)
    coefficients = np.zeros(design.shape[1])
    coefficients[kept] = np.linalg.lstsq(design[:, kept] / lengths, target)[0] / lengths
    return coefficients


def minimize_on_log_scale(loss: Callable[[float], float], lowest: float, highest: float) -> float:
    """The positive parameter of least loss. A grid comes first, as there can be several minima."""
    from scipy.optimize import minimize_scalar

    grid = np.linspace(np.log(lowest), np.log(highest), _GRID_POINTS)
    best = int(np.argmin([loss(value) for value in np.exp(grid)]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, _GRID_POINTS - 1)]
    result = minimize_scalar(lambda log: loss(np.exp(log)), bounds=bounds, options={"xatol": 1e-7})
    return float(np.exp(result.x))


def numbered(letter: str, values: Floats) -> list[tuple[float, str, float]]:
    """Coefficients of a whole surface, named as papers print them: `beta_1`, `beta_2`, ..."""
    return [(np.nan, f"{letter}_{i}", float(value)) for i, value in enumerate(values, start=1)]
