"""The fitted surface: one spline an expiry, with total variance linear in time between them."""

from dataclasses import dataclass

import numpy as np

from volsurf_core.methods.arbfree.spline import design
from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.surface.model import Model


@dataclass(frozen=True, eq=False)
class VarianceSplines(Model, kind="arbfree"):
    """Total variance starts from zero, and after the last expiry grows at its at-the-money rate."""

    tau: Floats
    scale: Floats
    """Each expiry's unit of log-moneyness."""
    log_variance: Floats
    """B-spline coefficients of log total variance, a row for each expiry."""

    joins_expiries = True

    def volatility(self, log_moneyness: Floats, tau: Floats) -> Floats:
        last = len(self.tau) - 1
        position = np.interp(tau, self.tau, np.arange(last + 1.0))
        earlier = position.astype(np.int64)
        variance = self._total_variance(earlier, log_moneyness)
        if len(between := np.flatnonzero(position > earlier)):
            later = self._total_variance(earlier[between] + 1, log_moneyness[between])
            variance[between] += (position - earlier)[between] * (later - variance[between])
        if len(beyond := np.flatnonzero(tau > self.tau[last])):
            at_the_money = self._total_variance(np.array([last]), np.zeros(1))
            variance[beyond] += at_the_money * (tau[beyond] / self.tau[last] - 1)
        return np.sqrt(variance / np.maximum(tau, self.tau[0]))

    def _total_variance(self, expiry: Ints, log_moneyness: Floats) -> Floats:
        rows = design(expiry, log_moneyness, self.scale)
        return np.exp(rows.times(self.log_variance.ravel()))
