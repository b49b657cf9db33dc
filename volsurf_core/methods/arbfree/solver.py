"""Minimise a quadratic loss over the surfaces that admit no arbitrage.

This is a penalty method with damped Gauss–Newton steps (Nocedal and Wright 2006, 17.1 and 10.3).
Each round linearises the conditions that miss their margin, adds their squared shortfalls to the
loss at a price, and solves the banded normal equations once. The price rises whenever the loss has
stopped falling. The damping keeps the tails, where quotes say nothing, from swinging further than
the linearisation holds. Nothing is returned that has not passed the check on the fine grid.
"""

import numpy as np

from volsurf_core.methods.arbfree.constraints import Grid, Shortfalls, rising_flat_smiles
from volsurf_core.methods.arbfree.loss import Loss
from volsurf_core.methods.arbfree.observations import Observations
from volsurf_core.numerics.arrays import Floats
from volsurf_core.numerics.banded import band_times, solve_in_place

MAX_ROUNDS = 100

# (points to an interval, the share of a margin that may be missed). The coarse grid does the
# work; the fine one verifies it, and mends what slipped between the coarse points.
_STAGES = ((3, 0.7), (12, 0.8))
_FIRST_PRICE = 2e-4
_WORTHWHILE = 3.0  # a fall of the loss, in squared standard errors
_LEAST_DAMPING = 30.0  # times the price
_STEP_LENGTHS = 3.0 ** -np.arange(8)


@np.errstate(all="ignore")
def solve(loss: Loss, quotes: Observations) -> Floats | None:
    """The coefficients of all splines, end to end; None if the rounds run out."""
    search = _Search(loss, rising_flat_smiles(quotes.tau, quotes.level))
    for density, tolerance in _STAGES:
        grid = Grid(quotes.tau, quotes.scale, density)
        short = grid.shortfalls(search.coefficients)
        while not (search.is_settled and short.size.max(initial=0) < tolerance):
            if search.rounds == MAX_ROUNDS:
                return None
            short = search.advance(grid, short)
    return search.coefficients


class _Search:
    """The state that one round hands to the next."""

    def __init__(self, loss: Loss, start: Floats) -> None:
        self.coefficients = start
        self.rounds = 0
        self.is_settled = False
        """Whether the last step was taken in full, and left no more to gain."""
        self._band, self._factors = loss.band, np.empty_like(loss.band)
        self._downhill = loss.right - band_times(loss.band, start)
        self._price, self._damping = _FIRST_PRICE, 0.0

    def advance(self, grid: Grid, short: Shortfalls) -> Shortfalls:
        """Go as far along the step as lowers the penalised loss; return the shortfalls there."""
        step = self._step(grid, short)
        bend = band_times(self._band, step)
        is_full, gain = False, 0.0
        for length in _STEP_LENGTHS:
            trial = grid.shortfalls(self.coefficients + length * step)
            fall = length * (2 * self._downhill - length * bend) @ step
            if self._price * (trial.total - short.total) <= fall + 1e-9:
                self.coefficients = self.coefficients + length * step
                self._downhill -= length * bend
                short, is_full, gain = trial, length == 1, fall
                break
        # The first step is undamped, so in full it reaches the least loss that there is.
        has_stalled = gain < _WORTHWHILE or (is_full and self.rounds == 0)
        self.is_settled = has_stalled and is_full
        if has_stalled:
            self._price *= 10 if is_full else 2
        self._damping = max(self._damping * (0.5 if is_full else 4), _LEAST_DAMPING)
        self.rounds += 1
        return short

    def _step(self, grid: Grid, short: Shortfalls) -> Floats:
        np.copyto(self._factors, self._band)
        self._factors[:, 0] += self._damping * self._price
        step, price = self._downhill.copy(), np.full(len(short.size), self._price)
        short.gradient(grid.scale).add_to(self._factors, step, price, short.size)
        solve_in_place(self._factors, step)
        return step
