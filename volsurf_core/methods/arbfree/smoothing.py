"""Each expiry smoothed on its own, to learn how noisy its quotes are and how stiff its smile."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from volsurf_core.methods.arbfree.observations import Observations
from volsurf_core.methods.arbfree.prior import roughness
from volsurf_core.numerics.arrays import Floats
from volsurf_core.numerics.banded import solve_in_place

_LOG_RATIOS = np.arange(-15.0, 6.0, 1.5)  # of the weight of roughness to that of misfit
_RATIOS = np.exp(_LOG_RATIOS)

# A mid's noise is a multiple of its half spread, which each expiry's quotes estimate.
# One with few quotes leans on the chain's usual multiple, which starts from this.
_FIRST_NOISE = 1.2
_QUOTES_OF_USUAL_NOISE = 3.0
_LEAST_NOISE = 0.2
"""Mids can lie on a smooth line and still be off it together. More follows them less closely."""

USUAL_LOG_STIFFNESS = -2.0
"""More gives calmer densities, and follows the mids less closely."""
# The logarithm has a Student-t prior, whose tails let clear quotes overrule it altogether.
_STIFFNESS_FREEDOM = 20.0

_STUDENT_FREEDOM = 5.0
_HARMLESS_ERROR = 0.5  # in half spreads
_PASSES = 2


class Smiles(NamedTuple):
    """The separate fits."""

    coefficients: Floats
    """Those of all expiries, end to end."""
    stiffness: Floats
    """The weight of each expiry's roughness."""
    weight: Floats
    """The weight of each quote's squared error."""


def separate_smiles(quotes: Observations) -> Smiles:
    """Estimate each expiry's noise and stiffness, and discount the quotes that stray."""
    centred = quotes.log_variance - quotes.level[quotes.expiry]
    harmless, weight = (_HARMLESS_ERROR * quotes.half_spread) ** 2, quotes.precision
    usual = np.full_like(quotes.tau, _FIRST_NOISE**2)
    n_expiries = quotes.chain_total(np.ones_like(usual))
    for _ in range(_PASSES):
        coefficients, noise, stiffness = _smooth(quotes, centred, weight, usual)
        usual = np.exp(quotes.chain_total(np.log(noise)) / n_expiries)
        noise = noise[quotes.expiry]
        residual = centred - quotes.rows.times(coefficients)
        surprise = residual**2 / (noise / quotes.precision + harmless)
        weight = quotes.precision / (1 + surprise / _STUDENT_FREEDOM)
    return Smiles(coefficients + quotes.level.repeat(quotes.size), stiffness, weight / noise)


def _smooth(
    quotes: Observations, values: Floats, weight: Floats, usual: Floats
) -> tuple[Floats, Floats, Floats]:
    """The coefficients, and each expiry's noise variance and stiffness.

    The last two are averages over a ladder of smoothing ratios, weighted by the restricted
    likelihood times the priors. Unlike the best rung, the average moves smoothly with the quotes.
    """
    count, size = len(quotes.tau), quotes.size
    gram, right = np.zeros((count * size, 4)), np.zeros(count * size)
    quotes.rows.add_to(gram, right, weight, values)
    explained, log_determinant = ladder = np.empty((2, len(_RATIOS), count))
    _climb(gram, right, roughness(size), _RATIOS, ladder)

    squares = np.maximum(quotes.total(weight * values**2) - explained, 0.0)
    squares += _QUOTES_OF_USUAL_NOISE * usual
    freedom = quotes.counts + (_QUOTES_OF_USUAL_NOISE - 1)
    noise = squares / freedom + _LEAST_NOISE**2
    log_noise = np.log(noise)
    unusual = (_LOG_RATIOS[:, None] - USUAL_LOG_STIFFNESS - log_noise) ** 2
    deviance = freedom * log_noise + squares / noise + log_determinant
    deviance += _STIFFNESS_FREEDOM * np.log1p(unusual / _STIFFNESS_FREEDOM)
    posterior = np.exp((deviance.min(axis=0) - deviance) / 2)
    posterior /= posterior.sum(axis=0)
    noise = np.exp((posterior * log_noise).sum(axis=0))
    ratio = np.exp((posterior * _LOG_RATIOS[:, None]).sum(axis=0))

    gram += (ratio[:, None, None] * roughness(size)).reshape(-1, 4)
    solve_in_place(gram, right)
    return right, noise, ratio / noise


@njit(cache=True, error_model="numpy")
def _climb(gram: Floats, right: Floats, rough: Floats, ratios: Floats, out: Floats) -> None:
    """For each ratio and expiry, rightᵀA⁻¹·right and ln(det A / ratio^rank), into `out`.

    A is the gram plus ratio times the roughness, whose rank is one short. Both come from the
    forward half of LDLᵀ, with the three rows that are under way held in scalars.
    """
    size = len(rough)
    for rung in range(len(ratios)):
        ratio, inverse_ratio = ratios[rung], 1 / ratios[rung]
        for expiry in range(out.shape[2]):
            a0 = a1 = a2 = b0 = b1 = c0 = z1 = z2 = z3 = explained = logarithm = 0.0
            product = ratio
            for j in range(size):
                row = expiry * size + j
                pivot = gram[row, 0] + ratio * rough[j, 0] - a0
                e1 = gram[row, 1] + ratio * rough[j, 1] - a1
                e2 = gram[row, 2] + ratio * rough[j, 2] - a2
                e3 = gram[row, 3] + ratio * rough[j, 3]
                z, inverse = right[row] - z1, 1 / pivot
                f1, f2, f3 = e1 * inverse, e2 * inverse, e3 * inverse
                a0, a1, a2 = b0 + f1 * e1, b1 + f1 * e2, f1 * e3
                b0, b1, c0 = c0 + f2 * e2, f2 * e3, f3 * e3
                z1, z2, z3 = z2 + f1 * z, z3 + f2 * z, f3 * z
                explained += z * z * inverse
                product *= abs(pivot) * inverse_ratio
                if not 1e-100 < product < 1e100:
                    logarithm, product = logarithm + math.log(product), 1.0
            out[0, rung, expiry], out[1, rung, expiry] = explained, logarithm + math.log(product)
