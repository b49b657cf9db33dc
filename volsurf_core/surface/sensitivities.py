"""What the derivatives of a smile imply: the density, the Greeks and local volatility.

With k = ln(K/F), v = σ√τ, primes in k, d₁ = −k/v + v/2 and d₂ = d₁ − v, all three rest on

    g = (1 + d₁·v′)(1 + d₂·v′) + v·v″,

which is 1 on a flat smile and negative where there is butterfly arbitrage. These are equations 9
to 11 of François and others (2022), in log-moneyness.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from volsurf_core.market.curve import ForwardCurve
from volsurf_core.numerics.arrays import Bools, Floats
from volsurf_core.surface.model import Model

_TIME_STEP = 1e-4  # Relative to τ.
_ROUNDING = 1e-6  # What rounding in the differences can take off a g that is truly zero.


@dataclass(frozen=True, eq=False)
class Greeks:
    """Sensitivities of a European option's price.

    Delta and gamma are smile-implied (Bates 2005): the smile moves with the underlying, fixed in
    moneyness. They are with respect to the spot; where the quotes carry none, they are those of
    the undiscounted price with respect to the forward.
    """

    delta: Floats
    """Negative for puts."""
    gamma: Floats
    """The change of delta for a unit of the quote currency."""
    vega: Floats
    """For a parallel shift of the smile by a unit of volatility."""


@dataclass(frozen=True, eq=False)
class _Shape:
    """A smile around some points."""

    total_vol: Floats
    slope: Floats
    d1: Floats
    g: Floats

    @classmethod
    def at(cls, model: Model, k: Floats, tau: Floats) -> "_Shape":
        v, slope, curvature = model.derivatives(k, tau) * np.sqrt(tau)
        d1 = v / 2 - k / v
        g = (1 + d1 * slope) * (1 + (d1 - v) * slope) + v * curvature
        return cls(v, slope, d1, np.where((g < 0) & (g > -_ROUNDING), 0.0, g))

    def log_density(self) -> Floats:
        """The density of ln(S_T/F). Options without volatility have no time value, hence none."""
        v = self.total_vol
        return np.where(v <= 0, 0.0, _normal_density(self.d1 - v) * self.g / v)


@np.errstate(all="ignore")
def implied_density(model: Model, curve: ForwardCurve, strike: Floats, tau: Floats) -> Floats:
    """The risk-neutral density of the terminal price: φ(d₂)·g/(K·v)."""
    return _Shape.at(model, np.log(strike / curve.forward_at(tau)), tau).log_density() / strike


@np.errstate(all="ignore")
def implied_greeks(
    model: Model, curve: ForwardCurve, strike: Floats, tau: Floats, is_call: Bools
) -> Floats:
    """A row for each field of `Greeks`."""
    forward, scale = curve.forward_at(tau), curve.delta_scale_at(tau)
    underlying = forward if np.isnan(curve.spot) else curve.spot
    shape = _Shape.at(model, np.log(strike / forward), tau)
    is_intrinsic = shape.total_vol <= 0
    phi = np.where(is_intrinsic, 0.0, _normal_density(shape.d1))
    sign = np.where(is_call, 1.0, -1.0)
    in_the_money = np.where(is_intrinsic, is_call == (strike < forward), ndtr(sign * shape.d1))
    delta = scale * (sign * in_the_money - phi * shape.slope)
    gamma = scale * shape.log_density() * strike / (forward * underlying)
    vega = curve.discount_at(tau) * forward * np.sqrt(tau) * phi
    return np.array([delta, gamma, vega])


@np.errstate(all="ignore")
def local_volatility(model: Model, curve: ForwardCurve, strike: Floats, tau: Floats) -> Floats:
    """Dupire's volatility, √((∂v²/∂τ)/g) at fixed k; NaN where the surface admits arbitrage."""
    k = np.log(strike / curve.forward_at(tau))
    shape = _Shape.at(model, k, tau)
    times = np.concatenate([tau * (1 - _TIME_STEP), tau * (1 + _TIME_STEP)])
    before, after = (model.volatility(np.tile(k, 2), times) ** 2 * times).reshape(2, -1)
    local = np.sqrt((after - before) / (2 * _TIME_STEP * tau) / shape.g)
    return np.where((shape.total_vol > 0) & (shape.g > 0), local, np.nan)


def _normal_density(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)
