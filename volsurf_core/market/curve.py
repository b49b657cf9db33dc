"""One symbol's forwards and discount factors, at any maturity."""

from dataclasses import dataclass

import numpy as np

from volsurf_core.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class ForwardCurve:
    """Forwards and discount factors at the listed expiries, log-linear in time between them."""

    tau: Floats
    forward: Floats
    discount: Floats
    spot: float
    """NaN where the quotes carry none."""

    def forward_at(self, tau: Floats) -> Floats:
        """Beyond the last expiry, the forward keeps growing at its average carry."""
        if np.isnan(self.spot):
            return _log_linear(tau, self.tau, self.forward)
        return _log_linear(tau, np.append(0.0, self.tau), np.append(self.spot, self.forward))

    def discount_at(self, tau: Floats) -> Floats:
        """Beyond the last expiry, the last zero rate holds."""
        return _log_linear(tau, np.append(0.0, self.tau), np.append(1.0, self.discount))

    def delta_scale_at(self, tau: Floats) -> Floats:
        """The factor from a forward delta to a spot delta, or 1 without a spot."""
        if np.isnan(self.spot):
            return np.ones_like(tau)
        return self.discount_at(tau) * self.forward_at(tau) / self.spot


def _log_linear(tau: Floats, knots: Floats, values: Floats) -> Floats:
    """Exact at the knots, and continued at the average growth rate outside them."""
    if len(knots) < 2:
        return np.full_like(tau, values[0] if len(values) else np.nan)
    logs = np.log(values)
    average = (logs[-1] - logs[0]) / (knots[-1] - knots[0])
    growth = np.append((logs[1:] - logs[:-1]) / (knots[1:] - knots[:-1]), average)
    before = np.maximum(np.searchsorted(knots, tau, side="right") - 1, 0)
    rate = np.where(tau < knots[0], average, growth[before])
    return values[before] * np.exp(rate * (tau - knots[before]))
