"""Heston's (1993) model: dS/S = √v dW and dv = κ(θ − v) dt + ξ√v dB, with correlation ρ."""

from typing import NamedTuple

import numpy as np

from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.pricing.fourier import Complexes, FourierGrid


class HestonParameters(NamedTuple):
    """The five risk-neutral parameters, in annual units."""

    v0: float
    kappa: float
    theta: float
    xi: float
    rho: float


def heston_cgf(z: Complexes, tau: Floats, parameters: HestonParameters) -> Complexes:
    """ln E[(S/F)^z], broadcast; +inf at a real z whose moment has exploded by `tau`."""
    on_v0, on_theta = heston_loadings(z, tau, parameters)
    cgf = parameters.v0 * on_v0 + parameters.theta * on_theta
    if z.imag.any():
        return cgf
    return np.where(tau < _explosion_time(z.real, parameters), cgf, np.inf)


def heston_loadings(
    z: Complexes, tau: Floats, parameters: HestonParameters
) -> tuple[Complexes, Complexes]:
    """The cumulant generating function is linear in v₀ and θ: these are their factors.

    This is the form of Albrecher and others (2007), whose logarithm stays on its principal branch,
    rearranged so that nothing cancels as ξ or τ goes to zero.
    """
    _, kappa, _, xi, rho = parameters
    convexity, reversion = z * (z - 1), kappa - rho * xi * z
    root = np.sqrt(reversion**2 - xi**2 * convexity)
    limit = convexity / (reversion + root)
    decay = -np.expm1(-root * tau) / (2 * root)
    excess = xi**2 * limit * decay
    return convexity * decay / (1 + excess), kappa * (limit * tau - 2 / xi**2 * _log1p(excess))


def heston_grid(maturities: Floats, parameters: HestonParameters) -> FourierGrid:
    """The integration grid with one smile for each maturity."""

    def cgf(z: Complexes, smile: Ints) -> Complexes:
        return heston_cgf(z, maturities[smile], parameters)

    return FourierGrid.over(cgf, len(maturities))


def _explosion_time(power: Floats, parameters: HestonParameters) -> Floats:
    """When E[S^power] becomes infinite (Andersen and Piterbarg 2007, proposition 3.1)."""
    _, kappa, _, xi, rho = parameters
    convexity, reversion = power * (power - 1), kappa - rho * xi * power
    discriminant = reversion**2 - xi**2 * convexity
    root = np.sqrt(np.abs(discriminant))
    with np.errstate(divide="ignore", invalid="ignore"):
        monotone = np.where(reversion < 0, np.arctanh(-root / reversion), np.inf)
        time = 2 / root * np.where(discriminant < 0, np.arctan2(root, -reversion), monotone)
    return np.where(convexity > 0, time, np.inf)


def _log1p(z: Complexes) -> Complexes:
    """NumPy's complex log1p loses the digits of a small argument."""
    x, y = z.real, z.imag
    with np.errstate(divide="ignore", invalid="ignore"):
        return 0.5 * np.log1p(x * (2 + x) + y * y) + 1j * np.arctan2(y, 1 + x)
