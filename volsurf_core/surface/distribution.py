"""The risk-neutral distribution function of the terminal price, and its quantiles.

It is the slope of the undiscounted put in the strike (Breeden and Litzenberger 1978). With
k = ln(K/F), v = σ√τ and d₂ = −k/v − v/2, that is Φ(−d₂) + φ(d₂)·dv/dk.
"""

import numpy as np
from scipy.special import ndtr

from volsurf_core.market.curve import ForwardCurve
from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.surface.model import Model
from volsurf_core.surface.slices import Slices

_STEP = np.array([-1e-5, 1e-5])  # In log-moneyness, times √τ.
_SCAN = np.sinh(np.linspace(0.0, 6.0, 31))  # In at-the-money standard deviations, out to 200.


@np.errstate(all="ignore")
def terminal_cdf(model: Model, curve: ForwardCurve, price: Floats, tau: Floats) -> Floats:
    """The probability of a terminal price up to `price`, for two flat arrays."""
    is_valid = (tau > 0) & (tau < np.inf) & ~np.isnan(price)
    probability = np.where(is_valid, price > 0, np.nan)
    rows = np.flatnonzero(is_valid & (price > 0) & (price < np.inf))
    k = np.log(price[rows] / curve.forward_at(tau[rows]))
    probability[rows] = probability_below(Slices.of([model], [tau[rows]]), np.arange(len(rows)), k)
    return probability


def terminal_quantile(
    model: Model, curve: ForwardCurve, probability: Floats, tau: Floats
) -> Floats:
    """The terminal price that has each probability below it, for two flat arrays."""
    if (is_bad := (probability < 0) | (probability > 1)).any():
        raise ValueError(
            f"a probability lies between 0 and 1, such as 0.05 for 5%, not {probability[is_bad][0]}"
        )
    is_valid = (tau > 0) & (tau < np.inf) & ~np.isnan(probability)
    price = np.where(is_valid, np.where(probability > 0, np.inf, 0.0), np.nan)
    rows = np.flatnonzero(is_valid & (probability > 0) & (probability < 1))
    k = log_quantiles(Slices.of([model], [tau[rows]]), probability[rows])
    price[rows] = curve.forward_at(tau[rows]) * np.exp(k)
    return price


@np.errstate(all="ignore")
def probability_below(slices: Slices, index: Ints, log_moneyness: Floats) -> Floats:
    """The distribution function of ln(S_T/F). `index` names each point's slice, and never falls."""
    step = np.sqrt(slices.tau[index, None]) * _STEP
    points = (log_moneyness[:, None] + step).ravel()
    below, above = slices.total_vol(index.repeat(2), points).reshape(-1, 2).T
    v, slope = (below + above) / 2, (above - below) / (2 * step[:, 1])
    d2 = -log_moneyness / v - v / 2
    probability = ndtr(-d2) + np.exp(-d2 * d2 / 2) / np.sqrt(2 * np.pi) * slope
    # An option without volatility has no time value, so nothing ends beyond its strike.
    return np.where(v <= 0, log_moneyness >= 0, probability)


def log_quantiles(slices: Slices, probability: Floats) -> Floats:
    """Each slice's quantile of ln(S_T/F); of several, the nearest to the forward."""
    deviation = slices.atm_deviation()
    known = np.flatnonzero(~np.isnan(deviation))

    def excess(log_moneyness: Floats, index: Ints) -> Floats:
        return probability_below(slices, index, log_moneyness) - probability[index]

    side = np.where(excess(np.zeros(len(known)), known) > 0, -1.0, 1.0)
    scan = np.outer(side * deviation[known], _SCAN)
    scanned = excess(scan.ravel(), known.repeat(len(_SCAN))).reshape(scan.shape)
    # Where nothing is passed, the first step stands in, and is refused as a bracket.
    outer = (side[:, None] * scanned[:, 1:] >= 0).argmax(axis=1)
    ends = np.sort(np.take_along_axis(scan, outer[:, None] + [0, 1], axis=1)).T
    from scipy.optimize.elementwise import find_root  # slow to import, and few runs need it

    root = find_root(excess, ends, args=(known,), tolerances={"xatol": 1e-9})
    quantile = np.full(len(deviation), np.nan)
    quantile[known] = np.where(root.success, root.x, np.nan)
    return quantile
