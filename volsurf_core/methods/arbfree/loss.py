"""What the surface minimises: misfit, roughness, and differences of shape between expiries."""

from typing import NamedTuple

import numpy as np

from volsurf_core.methods.arbfree.observations import Observations
from volsurf_core.methods.arbfree.smoothing import ROUGHNESS, Smiles
from volsurf_core.methods.arbfree.spline import INTERVALS, SIZE, penalty, u_at
from volsurf_core.numerics.arrays import Floats

_TIE = 6.0
_LEAST_GAP = 0.045  # in log maturity

_UNLIKE = 0.15  # a root mean square difference of shape, in log variance
_JUMP_SHARE = 0.1  # how much a difference of level counts beside one of shape
_LEAST_SAY = 1e-3

_TAIL_TENSION = 10.0
_REMOTE = (-4.0, 2.0)  # in log-moneyness
_BEYOND = 1.5  # times the outermost quote's log-moneyness
_BETWEEN_COEFFICIENTS = np.sinh(u_at(np.clip(np.arange(SIZE - 1) - 0.5, 0.5, INTERVALS - 0.5)))

# Jumps fatten the tails of short expiries, so smiles are less alike far from the money.
_SHAPE = penalty(order=1, weight=lambda u: 1 / np.hypot(1, u))
# The entries that join an expiry's coefficients to the next one's, from offset SIZE − 3 on.
_SHAPE_ACROSS = -np.column_stack([*(np.roll(_SHAPE[:, j], j) for j in (3, 2, 1)), _SHAPE])


class Loss(NamedTuple):
    """The normal equations, for the coefficients of all expiries end to end."""

    band: Floats
    right: Floats
    expiry_weight: Floats
    """The factor on each expiry's terms."""


def joint_loss(quotes: Observations, smiles: Smiles) -> Loss:
    """The loss of all expiries together, with the weights that the separate fits found."""
    size, log_tau = len(quotes.tau), np.log(quotes.tau)
    gap, jump = np.diff(log_tau), np.diff(quotes.level - log_tau)
    expiry_weight = _expiry_weight(_shape_difference(quotes, smiles) + _JUMP_SHARE * jump**2)
    # Ties are firmest between close expiries, and slacken across a jump such as an earnings date.
    ties = (
        _TIE
        / (gap**2 + _LEAST_GAP**2 + jump**2)
        * np.minimum(expiry_weight[1:], expiry_weight[:-1])
    )
    ties = ties[:, None, None]

    # The band is wide enough for a condition on any two points of neighbouring expiries.
    band = np.zeros((size, SIZE, 2 * SIZE))
    band[..., :4] = (expiry_weight * smiles.stiffness)[:, None, None] * ROUGHNESS
    band[:-1, :, :4] += ties * _SHAPE
    band[1:, :, :4] += ties * _SHAPE
    band[:-1, :, SIZE - 3 : SIZE + 4] = ties * _SHAPE_ACROSS
    tension = _tail_tension(quotes)
    band[:, :-1, 0] += tension
    band[:, 1:, 0] += tension
    band[:, :-1, 1] -= tension
    loss = Loss(band.reshape(-1, 2 * SIZE), np.zeros(size * SIZE), expiry_weight)
    weight = expiry_weight[quotes.expiry] * smiles.weight
    quotes.rows.add_to(loss.band, loss.right, weight, quotes.log_variance)
    return loss


def _tail_tension(quotes: Observations) -> Floats:
    """The weight of the squared step from each coefficient to the next.

    It is zero but for strikes that are both remote and well beyond the quotes. There it levels the
    smile off, as its trend could put mass at prices too small or large for any integral to reach.
    """
    k = quotes.scale[:, None] * _BETWEEN_COEFFICIENTS
    lowest, highest = quotes.log_moneyness[[quotes.bounds[:-1], quotes.bounds[1:] - 1], None]
    low, high = np.minimum(_BEYOND * lowest, _REMOTE[0]), np.maximum(_BEYOND * highest, _REMOTE[1])
    depth = np.log(np.maximum(k / np.where(k < 0, low, high), 1.0))
    return _TAIL_TENSION * (quotes.scale[:, None] * depth) ** 2


def _expiry_weight(difference: Floats) -> Floats:
    """A factor on all of an expiry's terms, given how much each smile differs from the next.

    It is small for a smile that is unlike those on both sides. That smile still follows its own
    quotes, but it is the one to give way where it would form an arbitrage with a neighbour.
    """
    if len(difference) < 2:
        return np.ones(len(difference) + 1)
    # An end has one neighbour, and is not to blame if that is also unlike its other neighbour.
    ends = np.maximum(difference[[0, -1]] - 2 * difference[[1, -2]], 0.0)
    oddness = np.minimum(np.append(ends[0], difference), np.append(difference, ends[1]))
    return np.maximum(1 / (1 + (oddness / _UNLIKE**2) ** 3), _LEAST_SAY)


def _shape_difference(quotes: Observations, smiles: Smiles) -> Floats:
    """The variance of the difference between neighbouring smiles, where both are quoted."""
    columns, index = quotes.rows.columns, np.arange(smiles.coefficients.size).reshape(-1, SIZE)
    first, last = columns[quotes.bounds[:-1], 1:2], columns[quotes.bounds[1:] - 1, 2:3]
    is_quoted = (index >= first) & (index <= last)
    is_shared = is_quoted[1:] & is_quoted[:-1]
    share = is_shared / np.maximum(is_shared.sum(axis=1, keepdims=True), 1)
    change = np.diff(smiles.coefficients.reshape(-1, SIZE), axis=0)
    return (share * change**2).sum(axis=1) - (share * change).sum(axis=1) ** 2
