"""Quotes and expiries that contradict the rest of their chain.

A surface without arbitrage cannot pass through them, and trying to would bend it where the quotes
are sound. Stray quotes that break no bound are left to the robust weights of the fit.
"""

import numpy as np

from volsurf_core.methods.arbfree.observations import Observations
from volsurf_core.methods.arbfree.spline import design
from volsurf_core.numerics.arrays import Bools, Floats
from volsurf_core.pricing.black import otm_price

_PRICE_EXCESS = 2.0  # how many times dearer than its bound a quote must be

_PROBES = (np.arange(9) + 0.5) / 9  # the quantiles of strike at which expiries are compared
_NEIGHBOURS = 4  # on each side
_LEAST_CLASHES = 3  # of the probes
_CALENDAR_SLACK = 0.03  # in log variance, on top of the spreads

_LEAST_SCATTER = 0.1  # a mean absolute residual, in log variance
_SCATTER_RATIO = 8.0  # to that of the median expiry

_LITTLE_WEIGHT = 0.01
_DISPLACEMENT = 0.025  # on average, in log variance


def overpriced_quotes(quotes: Observations) -> Bools:
    """Bids far above the asks of three options in a row that are nearer the money.

    Stale contracts from before a split are the usual cause. Where most of a wing would go, the
    fault is more likely in the three, and the wing stays.
    """
    distance = np.abs(quotes.log_moneyness)
    wing = 2 * quotes.expiry + (quotes.log_moneyness >= 0)
    outward = np.lexsort((distance, wing))
    wing, spread = wing[outward], np.minimum(quotes.half_spread[outward], 10.0)
    # Over its strike, a put is worth the call at the opposite log-moneyness.
    total_vol = np.exp((quotes.log_variance[outward] + [-spread, spread]) / 2)
    bid, ask = np.log(np.maximum(otm_price(distance[outward], total_vol), 1e-12))

    bound = np.zeros_like(ask)
    bound[3:] = np.maximum(np.maximum(ask[:-3], ask[1:-2]), ask[2:-1]) * (wing[:-3] == wing[3:])
    restart = 100.0 * wing  # exceeds the range of the log prices, so each wing starts afresh
    is_over = bid > np.minimum.accumulate(bound - restart) + restart + np.log(_PRICE_EXCESS)
    is_over &= (2 * np.bincount(wing, is_over) < np.bincount(wing))[wing]
    overpriced = np.empty_like(is_over)
    overpriced[outward] = is_over
    return overpriced


def nonsense_expiries(quotes: Observations, smiles: Floats) -> Bools:
    """The expiries whose quotes form no smile, or a smile that is out of order with the others.

    `smiles` are the coefficients of each expiry fitted on its own. At least one expiry stays.
    """
    scatter = quotes.total(np.abs(quotes.log_variance - quotes.rows.times(smiles))) / quotes.counts
    usual = np.sort(scatter)[(len(scatter) - 1) // 2]
    is_nonsense = scatter > max(_LEAST_SCATTER, _SCATTER_RATIO * usual)

    clash = _calendar_clashes(quotes, smiles)
    while (votes := (clash & ~is_nonsense).sum(axis=1) * ~is_nonsense).any():
        is_nonsense[np.lexsort((_oddness(quotes), votes))[-1]] = True
    return is_nonsense


def overruled_expiries(quotes: Observations, displacement: Floats, expiry_weight: Floats) -> Bools:
    """The expiries that had little weight, and that the conditions then moved out of their spreads.

    `displacement` is the coefficients of the joint fit less those of the separate ones.
    """
    excess = np.abs(quotes.rows.times(displacement)) - quotes.half_spread
    is_moved = quotes.total(np.maximum(excess, 0.0)) > _DISPLACEMENT * quotes.counts
    return is_moved & (expiry_weight < _LITTLE_WEIGHT * expiry_weight.max())


def _calendar_clashes(quotes: Observations, smiles: Floats) -> Bools:
    """For each pair of expiries, whether variance falls between them over much of a smile."""
    size, bounds, k = len(quotes.tau), quotes.bounds, quotes.log_moneyness
    probes = bounds[:-1, None] + (quotes.counts[:, None] * _PROBES).astype(np.int64)
    spread = quotes.half_spread[probes]

    # The axes: an expiry's neighbours with itself in the middle, that expiry, and its probes.
    own = np.arange(size)
    other = np.clip(own + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)[:, None], 0, size - 1)
    rows = design(other.repeat(len(_PROBES)), np.tile(k[probes].ravel(), len(other)), quotes.scale)
    fitted = rows.times(smiles).reshape(-1, *probes.shape)
    fall = (fitted[_NEIGHBOURS] - fitted) * np.sign(other - own)[..., None]
    slack = _CALENDAR_SLACK + spread + np.sort(spread)[other, len(_PROBES) // 2, None]
    lowest, highest = k[bounds[other], None], k[bounds[other + 1] - 1, None]
    is_quoted = (k[probes] >= lowest) & (k[probes] <= highest)

    clash = np.zeros((size, size), np.bool_)
    clash[own, other] = ((fall > slack) & is_quoted).sum(axis=2) >= _LEAST_CLASHES
    return clash | clash.T


def _oddness(quotes: Observations) -> Floats:
    """How far each expiry's volatility is from the median of the five expiries around it."""
    log_variance = quotes.level - np.log(quotes.tau)
    width = min(5, len(log_variance))
    first = np.clip(np.arange(len(log_variance)) - 2, 0, len(log_variance) - width)
    around = np.median(log_variance[first[:, None] + np.arange(width)], axis=1)
    # Of two that are equally odd, the one with fewer quotes goes.
    return np.abs(log_variance - around) + 1e-6 / quotes.counts
