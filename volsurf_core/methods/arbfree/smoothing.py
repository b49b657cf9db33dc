"""Each expiry smoothed on its own, to learn how noisy its quotes are and how stiff its smile."""

from dataclasses import dataclass

import numpy as np

from volsurf_core.methods.arbfree.observations import Observations
from volsurf_core.methods.arbfree.spline import SIZE, penalty
from volsurf_core.numerics.arrays import Floats
from volsurf_core.numerics.banded import solve_in_place

# A little tension settles the slope of a smile that has only one quote.
ROUGHNESS = penalty(order=2) + 0.005 * penalty(order=1)

_LOG_RATIOS = np.arange(-10.5, 7.0, 1.5)  # of the weight of roughness to that of misfit

# Priors, which decide for an expiry with few quotes.
_QUOTES_OF_USUAL_NOISE = 3.0
_USUAL_LOG_STIFFNESS = -4.0
_LOG_STIFFNESS_SD = 1.0

_STUDENT_FREEDOM = 4.0
_HARMLESS_ERROR = 0.5  # in half spreads
_PASSES = 2


@dataclass(frozen=True, eq=False)
class Smiles:
    """The separate fits."""

    coefficients: Floats
    """Those of all expiries, end to end."""
    stiffness: Floats
    """The weight of each expiry's roughness."""
    weight: Floats
    """The weight of each quote's squared error."""


def separate_smiles(quotes: Observations) -> Smiles:
    """Estimate each expiry's noise and stiffness, and discount the quotes that stray."""
    trust = np.ones_like(quotes.precision)
    for _ in range(_PASSES):
        coefficients, noise, stiffness = _average_fit(quotes, trust * quotes.precision)
        variance = noise[quotes.expiry] / quotes.precision
        residual = quotes.log_variance - quotes.rows.times(coefficients)
        surprise = residual**2 / (variance + (_HARMLESS_ERROR * quotes.half_spread) ** 2)
        trust = 1 / (1 + surprise / _STUDENT_FREEDOM)
    return Smiles(coefficients, stiffness, trust / variance)


def _average_fit(quotes: Observations, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients, and each expiry's noise variance and stiffness.

    All are averages over a ladder of smoothing ratios, weighted by the restricted likelihood times
    the priors. Unlike the best rung, the average moves smoothly with the quotes.
    """
    shape = len(_LOG_RATIOS), len(quotes.tau), SIZE
    centred = quotes.log_variance - quotes.level[quotes.expiry]
    gram, right = np.zeros((shape[1] * SIZE, 4)), np.zeros(shape[1] * SIZE)
    quotes.rows.add_to(gram, right, weight, centred)
    factors = gram.reshape(-1, SIZE, 4) + np.exp(_LOG_RATIOS)[:, None, None, None] * ROUGHNESS
    fits = np.tile(right, shape[0]).reshape(shape)
    solve_in_place(factors.reshape(-1, 4), fits.reshape(-1))

    explained = np.einsum("rej,ej->re", fits, right.reshape(-1, SIZE))
    squares = np.maximum(quotes.total(weight * centred**2) - explained, 0.0)
    freedom = quotes.counts - 1 + _QUOTES_OF_USUAL_NOISE
    log_noise = np.log((squares + _QUOTES_OF_USUAL_NOISE) / freedom)
    log_stiffness = _LOG_RATIOS[:, None] - log_noise
    deviance = (
        freedom * log_noise
        + np.log(np.abs(factors[..., 0])).sum(axis=2)
        - (SIZE - 1) * _LOG_RATIOS[:, None]
        + ((log_stiffness - _USUAL_LOG_STIFFNESS) / _LOG_STIFFNESS_SD) ** 2
    )
    posterior = np.exp((deviance.min(axis=0) - deviance) / 2)
    posterior /= posterior.sum(axis=0)
    return (
        (np.einsum("re,rej->ej", posterior, fits) + quotes.level[:, None]).ravel(),
        np.exp((posterior * log_noise).sum(axis=0)),
        np.exp((posterior * log_stiffness).sum(axis=0)),
    )
