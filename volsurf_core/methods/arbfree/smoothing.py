"""The loss that the surface minimises: misfit, roughness, and differences between expiries."""

from dataclasses import dataclass

import numpy as np

from volsurf_core.arrays import Floats
from volsurf_core.methods.arbfree.banded import solve_in_place
from volsurf_core.methods.arbfree.observations import Observations
from volsurf_core.methods.arbfree.spline import SIZE, quadrature

_LOG_RATIOS = np.arange(-10.5, 7.0, 1.5)
_USUAL_NOISE = 1.0
_NOISE_PRIOR_QUOTES = 2.0
_USUAL_LOG_STIFFNESS = -3.0
_LOG_STIFFNESS_SD = 1.5
_TAIL_FREEDOM = 4.0
_SPREAD_SLACK = 1.0
_REWEIGHTINGS = 2
_LINK = 30.0
_LINK_GAP = 0.01
_LINK_LEVEL = 9.0
_TENSION = 0.005
_TAIL_START = 2.0
_TAIL_GAP = 0.5
_TAIL_TENSION = 1.0
_TAIL_POWER = 3.0

_U, _DU, _SLOPE, _CURVATURE = quadrature()


def _node_bands(derivative: Floats) -> Floats:
    """Each quadrature node's term of ∫ derivative² du, as a band four wide."""
    padded = np.pad(derivative, ((0, 0), (0, 3)))
    shifted = np.lib.stride_tricks.sliding_window_view(padded, 4, axis=1)
    return _DU[:, None, None] * derivative[:, :, None] * shifted


_SLOPE_NODES = _node_bands(_SLOPE)
_SLOPE_BAND = _SLOPE_NODES.sum(axis=0)
_ROUGHNESS = _node_bands(_CURVATURE).sum(axis=0) + _TENSION * _SLOPE_BAND
# The entries that join an expiry's coefficients to the next one's, from offset SIZE − 3 on.
_LINK_BAND = -np.column_stack([*(np.roll(_SLOPE_BAND[:, j], j) for j in (3, 2, 1)), _SLOPE_BAND])


@dataclass(frozen=True, eq=False)
class Smiles:
    """Each expiry fitted on its own, and what that tells about its quotes."""

    coefficients: Floats
    stiffness: Floats
    """The weight of each expiry's roughness."""
    weight: Floats
    """The weight of each quote's squared error."""


def separate_smiles(quotes: Observations) -> Smiles:
    """Estimate each expiry's noise and stiffness, and discount the quotes that stray."""
    trust = np.ones_like(quotes.precision)
    for _ in range(int(_REWEIGHTINGS)):
        coefficients, noise, stiffness = _average_fit(quotes, trust * quotes.precision)
        variance = noise[quotes.expiry] / quotes.precision
        residual = quotes.log_variance - quotes.rows.times(coefficients)
        surprise = residual**2 / (variance + _SPREAD_SLACK * quotes.half_spread**2)
        trust = 1 / (1 + surprise / _TAIL_FREEDOM)
    return Smiles(coefficients, stiffness, trust / variance)


def _average_fit(quotes: Observations, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """The coefficients, and each expiry's noise variance and stiffness.

    All are averages over a ladder of smoothing ratios, weighted by the restricted likelihood times
    a prior. Unlike the best rung, the average moves smoothly with the quotes.
    """
    shape = len(_LOG_RATIOS), len(quotes.tau), SIZE
    centred = quotes.log_variance - quotes.level[quotes.expiry]
    gram, right = np.zeros((shape[1] * SIZE, 4)), np.zeros(shape[1] * SIZE)
    quotes.rows.add_to(gram, right, weight, centred)
    factors = gram.reshape(-1, SIZE, 4) + np.exp(_LOG_RATIOS)[:, None, None, None] * _ROUGHNESS
    fits = np.tile(right, shape[0]).reshape(shape)
    solve_in_place(factors.reshape(-1, 4), fits.reshape(-1))

    explained = np.einsum("rej,ej->re", fits, right.reshape(-1, SIZE))
    squares = np.maximum(quotes.total(weight * centred**2) - explained, 0.0)
    freedom = quotes.bounds[1:] - quotes.bounds[:-1] - 1 + _NOISE_PRIOR_QUOTES
    log_noise = np.log((squares + _NOISE_PRIOR_QUOTES * _USUAL_NOISE**2) / freedom)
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


def joint_loss(quotes: Observations, smiles: Smiles) -> tuple[Floats, Floats]:
    """The band and the right-hand side of the normal equations for all expiries together."""
    log_tau = np.log(quotes.tau)
    jump = np.diff(quotes.level - log_tau)
    link = _LINK / (log_tau[1:] - log_tau[:-1] + _LINK_GAP + _LINK_LEVEL * jump**2)
    tension = _tail_tension(quotes)
    tension[1:] += link[:, None]
    tension[:-1] += link[:, None]

    # The band is wide enough for a condition on any two points of neighbouring expiries.
    band = np.zeros((len(log_tau), SIZE, 2 * SIZE))
    band[..., :4] = (tension @ _SLOPE_NODES.reshape(len(_U), -1)).reshape(-1, SIZE, 4)
    band[..., :4] += smiles.stiffness[:, None, None] * _ROUGHNESS
    band[:-1, :, SIZE - 3 : SIZE + 4] = link[:, None, None] * _LINK_BAND
    flat, right = band.reshape(-1, 2 * SIZE), np.zeros(len(log_tau) * SIZE)
    quotes.rows.add_to(flat, right, smiles.weight, quotes.log_variance)
    return flat, right


def _tail_tension(quotes: Observations) -> Floats:
    """The price of slope at each expiry and node. It rises beyond the quotes, to thin the tails."""
    lowest, highest = (
        np.arcsinh(quotes.log_moneyness[end] / quotes.scale)[:, None]
        for end in (quotes.bounds[:-1], quotes.bounds[1:] - 1)
    )
    beyond = np.minimum(np.maximum(lowest - _U, _U - highest) - _TAIL_GAP, np.abs(_U) - _TAIL_START)
    return _TAIL_TENSION * np.clip(beyond, 0.0, 10.0) ** _TAIL_POWER
