"""Black's formula on the forward."""

import numpy as np
import scipy

from volsurf_core.numerics.arrays import Bools, Floats


def otm_price(log_moneyness: Floats, total_vol: Floats) -> Floats:
    """Undiscounted price of the out-of-the-money option over the forward; total_vol is σ√τ."""
    sign = np.where(log_moneyness >= 0, 1.0, -1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        d1 = -log_moneyness / total_vol + total_vol / 2
        asset, cash = scipy.special.ndtr(sign * d1), scipy.special.ndtr(sign * (d1 - total_vol))
        price = sign * (asset - np.exp(log_moneyness) * cash)
    return np.where(total_vol <= 0, 0.0, price)


def black_price(
    strike: Floats, tau: Floats, forward: Floats, discount: Floats, vol: Floats, is_call: Bools
) -> Floats:
    """Discounted European price. A volatility that is not positive counts as zero."""
    intrinsic = np.maximum(np.where(is_call, forward - strike, strike - forward), 0.0)
    time_value = forward * otm_price(np.log(strike / forward), vol * np.sqrt(tau))
    return discount * (intrinsic + time_value)


def black_delta(
    strike: Floats, tau: Floats, forward: Floats, scale: Floats, vol: Floats, is_call: Bools
) -> Floats:
    """Delta: `scale` is discount·forward/spot for the spot delta, and 1 for the forward delta."""
    return scale * (scipy.special.ndtr(_d1(strike, tau, forward, vol)) - ~is_call)


def black_vega(
    strike: Floats, tau: Floats, forward: Floats, discount: Floats, vol: Floats
) -> Floats:
    """Change of the discounted price for a unit of volatility."""
    d1 = _d1(strike, tau, forward, vol)
    return discount * forward * np.sqrt(tau / (2 * np.pi)) * np.exp(-0.5 * d1**2)


def _d1(strike: Floats, tau: Floats, forward: Floats, vol: Floats) -> Floats:
    total_vol = vol * np.sqrt(tau)
    return np.log(forward / strike) / total_vol + total_vol / 2
