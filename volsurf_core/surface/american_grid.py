"""The strikes at which American options have given deltas, for many smiles at once."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from volsurf_core.market.curve import ForwardCurve
from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.pricing.exact import Americans, CashDividends
from volsurf_core.surface.american import options_on
from volsurf_core.surface.slices import Slices

_ROUGH, _FINE = 2e-3, 1e-4
"""The lattice's tolerance on the way to a strike, and at it."""
_NEAR, _CLOSE = 0.01, 1e-3
"""The miss in delta at which the fine lattice takes over, and at which the search ends."""
_MAX_STEPS = 20


def american_points(
    curves: Sequence[ForwardCurve], slices: Slices, delta: Floats, european: Floats
) -> Floats:
    """The strikes and the prices, each with a row for each slice and a column for each delta.

    Newton's method starts from the `european` log-moneyness of each delta. Both results are NaN
    where it finds no strike.
    """
    market, forward = _market(curves, slices)
    shape, index = european.shape, np.arange(len(slices.tau)).repeat(len(delta))
    goal, deviation = np.tile(delta, len(slices.tau)), slices.atm_deviation()[index]
    options = replace(market[index], sign=np.sign(goal))
    k = np.where(np.isnan(european), 0.0, european).ravel()
    stretch = _stretch(european, delta).ravel()
    result = np.full((2, len(k)), np.nan)
    low, high = np.full(len(k), -np.inf), np.full(len(k), np.inf)
    is_fine = np.zeros(len(k), np.bool_)

    point: Ints = np.flatnonzero(~np.isnan(deviation + options.dividend_yield))
    for _ in range(_MAX_STEPS):
        if not len(point):
            break
        here, strike = k[point], forward[index[point]] * np.exp(k[point])
        total_vol = slices.total_vol(index[point], here)
        tolerance = np.where(is_fine[point], _FINE, _ROUGH)
        some = replace(options[point], strike=strike, tolerance=tolerance)
        vol = total_vol / np.sqrt(some.tau)
        price, found, gamma = some.values(vol)
        miss = found - goal[point]
        is_done = (np.abs(miss) < _CLOSE) & (is_fine[point] | (some.steps(vol, _FINE) == 0))
        result[:, point[is_done]] = strike[is_done], price[is_done]

        # Delta falls as the strike rises, for a call and for a put.
        low[point] = np.where(miss > _NEAR, here, low[point])
        high[point] = np.where(miss < -_NEAR, here, high[point])
        step = (
            miss
            / (gamma * some.spot)
            * np.where(np.isnan(stretch[point]), 1.0, stretch[point] / total_vol)
        )
        trial = here + np.clip(np.nan_to_num(step), -deviation[point], deviation[point])
        is_inside = (low[point] < trial) & (trial < high[point])
        k[point] = np.where(is_inside, trial, 0.5 * (low[point] + high[point]))
        is_fine[point] |= np.abs(miss) < 3 * _NEAR
        point = point[~is_done & np.isfinite(k[point] + miss)]
    return result.reshape(2, *shape)


def _market(curves: Sequence[ForwardCurve], slices: Slices) -> tuple[Americans, Floats]:
    """An option of each slice, yet without strike or sign; and the forwards."""
    maturities = np.split(slices.tau, slices.bounds[1:-1])
    parts = [
        options_on(curve, tau, tau, tau) for curve, tau in zip(curves, maturities, strict=True)
    ]
    spot, rate, dividend_yield = np.hstack([(o.spot, o.rate, o.dividend_yield) for o in parts])
    cash = CashDividends.joined([each.dividends for each in parts])
    unset = np.full_like(spot, np.nan)
    market = Americans(unset, spot, unset, slices.tau, rate, dividend_yield, cash)
    return market, market.risky * np.exp((rate - dividend_yield) * slices.tau)


def _stretch(european: Floats, delta: Floats) -> Floats:
    """−dk/dd₁ along each smile, which is σ√τ on a flat one."""
    d1 = np.sign(delta) * ndtri(np.abs(delta))
    sides = [np.gradient(european[:, side], d1[side], axis=1) for side in (delta < 0, delta > 0)]
    return -np.hstack(sides)
