"""Minimise a quadratic loss over the surfaces that admit no arbitrage.

Each round linearises the conditions that miss their margin, adds their squared shortfalls to the
loss, and solves the banded normal equations once. The price of a shortfall rises from round to
round. So does a price on the step itself, which keeps the tails, where quotes say nothing, from
swinging further than the linearisation holds.
"""

import numpy as np

from volsurf_core.arrays import Floats
from volsurf_core.methods.arbfree.banded import solve_in_place
from volsurf_core.methods.arbfree.constraints import Grid

MAX_ROUNDS = 60

# (points to an interval, the share of a margin that may be missed). The coarse grid does the
# work; the fine one verifies it, and mends what slipped between the coarse points.
_STAGES = ((3, 0.5), (12, 0.8))
_FIRST_PRICE = 1e-3
_PRICE_GROWTH = 6.0
_DAMPING = 300.0
_LONGEST_STEP = 1.0  # in ln w


def solve(band: Floats, right: Floats, tau: Floats, scale: Floats) -> Floats | None:
    """Coefficients that pass the fine grid, given the normal equations of the loss; or None."""
    coefficients = right.copy()
    factors = band.copy()
    solve_in_place(factors, coefficients)
    rounds = 0
    for density, tolerance in _STAGES:
        grid = Grid(tau, scale, density)
        while (
            not (worst := (short := grid.shortfalls(coefficients)).size.max(initial=0)) < tolerance
        ):
            if rounds == MAX_ROUNDS or not np.isfinite(worst):
                return None
            price = _FIRST_PRICE * _PRICE_GROWTH**rounds
            np.copyto(factors, band)
            factors[:, 0] += _DAMPING * price
            aim = right + _DAMPING * price * coefficients
            gradient = short.gradient(scale)
            target = gradient.times(coefficients) + short.size
            gradient.add_to(factors, aim, np.full(len(target), price), target)
            solve_in_place(factors, aim)
            step = aim - coefficients
            coefficients += step / max(1.0, np.abs(step).max() / _LONGEST_STEP)
            rounds += 1
    return coefficients
