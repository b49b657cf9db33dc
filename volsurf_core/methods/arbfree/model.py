"""The fitted surface: one spline an expiry, with total variance linear in time between them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from volsurf_core.methods.arbfree.posterior import Posterior
from volsurf_core.methods.arbfree.spline import design, spline_values
from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.numerics.banded import Rows
from volsurf_core.surface.model import Model, SliceVolatility


@dataclass(frozen=True, eq=False)
class VarianceSplines(Model, kind="arbfree"):
    """Total variance starts from zero, and after the last expiry keeps its shape for a while.

    At r times the last maturity it is r·w(k/√r), the same smile in standard deviations. From
    r = `horizon` on, it grows at every k by the last at-the-money variance a year.
    """

    tau: Floats
    scale: Floats
    """Each expiry's unit of log-moneyness."""
    log_variance: Floats
    """B-spline coefficients of log total variance, a row for each expiry."""
    horizon: float = 1.0
    posterior: Posterior | None = None
    """Surfaces of format 1 have none, and a horizon of 1."""

    joins_expiries = True

    def volatility(self, log_moneyness: Floats, tau: Floats) -> Floats:
        earlier, share = self._place(tau)
        if not (is_beyond := tau > self.tau[-1]).any():
            return np.sqrt(self._mix(earlier, share, log_moneyness) / np.maximum(tau, self.tau[0]))
        stretch, rest = _growth(tau / self.tau[-1], self.horizon)
        variance = stretch * self._mix(earlier, share, log_moneyness / np.sqrt(stretch))
        variance += rest * self._variance(earlier[is_beyond][:1], np.zeros(1))
        return np.sqrt(variance / np.maximum(tau, self.tau[0]))

    @property
    def slicing_key(self) -> Hashable:
        return type(self), self.log_variance.shape[1]

    @classmethod
    def sliced(cls, models: Sequence[Self], maturities: Sequence[Floats]) -> SliceVolatility:
        joined = cls(
            np.concatenate([each.tau for each in models]),
            np.concatenate([each.scale for each in models]),
            np.concatenate([each.log_variance for each in models]),
        )
        owner = np.arange(len(models)).repeat([len(tau) for tau in maturities])
        bounds = np.cumsum([0, *(len(each.tau) for each in models)])
        first, last, tau = bounds[owner], bounds[owner + 1] - 1, np.concatenate(maturities)
        pairs = zip(models, maturities, strict=True)
        share, earlier = np.modf(np.concatenate([each._position(at) for each, at in pairs]))
        expiry = first + earlier.astype(np.int64)
        horizon = np.array([each.horizon for each in models])[owner]
        stretch, rest = _growth(tau / joined.tau[last], horizon)
        rest *= joined._variance(bounds[1:] - 1, np.zeros(len(models)))[owner]
        root, years = np.sqrt(stretch), np.maximum(tau, joined.tau[first])

        def volatility(index: Ints, log_moneyness: Floats) -> Floats:
            variance = joined._mix(expiry[index], share[index], log_moneyness / root[index])
            return np.sqrt((stretch[index] * variance + rest[index]) / years[index])

        return volatility

    @property
    def has_standard_errors(self) -> bool:
        return self.posterior is not None

    def standard_errors(
        self, log_moneyness: Floats, tau: Floats, weights: Floats, bounds: Ints
    ) -> Floats:
        if self.posterior is None or not len(tau):
            return super().standard_errors(log_moneyness, tau, weights, bounds)
        earlier, share = self._place(tau)
        stretch, rest = _growth(tau / self.tau[-1], self.horizon)
        k, size = log_moneyness / np.sqrt(stretch), self.log_variance.shape[1]
        # Total variance is a sum of parts, each of them one spline at one point.
        parts = [(earlier, k, stretch * (1 - share))]
        if share.any():
            parts.append((earlier + (share > 0), k, share))
        if rest.any():
            parts.append((earlier, np.zeros_like(k), rest))
        splines = [(*self._spline(expiry, at), factor) for expiry, at, factor in parts]
        total = sum(factor * variance for _, variance, factor in splines)

        # Each run has the coefficients of its two expiries to itself.
        runs, width = len(bounds) - 1, 2 * size
        offset = width * np.arange(runs).repeat(bounds[1:] - bounds[:-1]) - size * earlier
        gradients = np.zeros((len(weights), runs * width))
        for rows, variance, factor in splines:
            rows = Rows(rows.columns + offset[:, None], rows.values)
            by_spline = weights * (factor * variance / (2 * total))
            gradients += [rows.transposed_times(each, runs * width) for each in by_spline]
        by_run = gradients.reshape(-1, runs, width).transpose(1, 0, 2)
        return np.sqrt(self.posterior.variances(earlier.take(bounds[:-1], mode="clip"), by_run)).T

    def _place(self, tau: Floats) -> tuple[Ints, Floats]:
        """The expiry at or before each maturity, and the share of the way to the next."""
        share, earlier = np.modf(self._position(tau))
        return earlier.astype(np.int64), share

    def _position(self, tau: Floats) -> Floats:
        return np.interp(tau, self.tau, np.arange(len(self.tau)))

    def _mix(self, earlier: Ints, share: Floats, log_moneyness: Floats) -> Floats:
        variance = self._variance(earlier, log_moneyness)
        if len(between := share.nonzero()[0]):
            later = self._variance(earlier[between] + 1, log_moneyness[between])
            variance[between] += share[between] * (later - variance[between])
        return variance

    def _variance(self, expiry: Ints, log_moneyness: Floats) -> Floats:
        return np.exp(spline_values(expiry, log_moneyness, self.scale, self.log_variance))

    def _spline(self, expiry: Ints, log_moneyness: Floats) -> tuple[Rows, Floats]:
        """The rows of the design, and total variance."""
        rows = design(expiry, log_moneyness, self.scale, self.log_variance.shape[1])
        return rows, np.exp(rows.times(self.log_variance.ravel()))


def _growth(ratio: Floats, horizon: Floats | float) -> tuple[Floats, Floats]:
    """At a ratio to the last maturity, the multiples of its smile and its at-the-money variance."""
    ratio = np.maximum(ratio, 1.0)
    stretch = np.minimum(ratio, horizon)
    return stretch, ratio - stretch
