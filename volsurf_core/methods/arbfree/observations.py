"""Quotes as noisy observations of log total variance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from volsurf_core.market.chain import Chain
from volsurf_core.methods.arbfree.spline import design
from volsurf_core.numerics.arrays import Bools, Floats, Ints, run_bounds
from volsurf_core.numerics.banded import Rows

_SCALE = 3.0  # at-the-money standard deviations in a unit of log-moneyness
_SCALE_RANGE = (1e-6, 2.0)

# The noise of a mid grows far more slowly than its spread, and grows away from the money.
_TYPICAL_SPREAD = 0.02
_LEAST_SPREAD = 0.002
_SPREAD_POWER = 0.4
_WING_POWER = 0.3


@dataclass(frozen=True, eq=False)
class Observations:
    """The quotes of a chain. The first four arrays have an entry for each expiry."""

    tau: Floats
    bounds: Ints
    """Where each expiry's quotes start, followed by their number."""
    level: Floats
    """Log total variance near the money."""
    scale: Floats
    """The unit of log-moneyness."""
    expiry: Ints
    log_moneyness: Floats
    log_variance: Floats
    half_spread: Floats
    """Half the distance from bid to ask, in log variance."""
    precision: Floats
    """One over the noise variance, up to a factor for each expiry."""
    rows: Rows
    """From the coefficients of all splines to their values at the quotes."""

    @classmethod
    def of(cls, quotes: Chain) -> Self:
        """All quotes of a chain that is not empty."""
        log_variance = 2 * np.log(quotes.iv) + np.log(quotes.tau)
        half_spread = _half_spread(quotes, log_variance)
        return cls._build(quotes.tau, quotes.log_moneyness, log_variance, half_spread)

    def without(self, unwanted: Bools) -> Self:
        """The other quotes, as if these had never been there."""
        if not unwanted.any():
            return self
        columns = self.tau[self.expiry], self.log_moneyness, self.log_variance, self.half_spread
        return self._build(*(each[~unwanted] for each in columns))

    @classmethod
    def _build(cls, tau: Floats, k: Floats, log_variance: Floats, half_spread: Floats) -> Self:
        bounds = run_bounds(tau)
        starts, counts = bounds[:-1], bounds[1:] - bounds[:-1]
        expiry = np.repeat(np.arange(len(starts)), counts)

        nearest_three = starts[:, None] + np.minimum(np.arange(3), counts[:, None] - 1)
        level = np.sort(log_variance[np.lexsort((np.abs(k), expiry))[nearest_three]])[:, 1]
        scale = np.clip(_SCALE * np.exp(level / 2), *_SCALE_RANGE)

        noise = ((half_spread + _LEAST_SPREAD) / _TYPICAL_SPREAD) ** _SPREAD_POWER
        noise *= _TYPICAL_SPREAD * (1 + (k / scale[expiry]) ** 2) ** _WING_POWER
        each_quote = expiry, k, log_variance, half_spread, noise**-2, design(expiry, k, scale)
        return cls(tau[starts], bounds, level, scale, *each_quote)

    @property
    def counts(self) -> Ints:
        """The number of quotes of each expiry."""
        return self.bounds[1:] - self.bounds[:-1]

    def total(self, values: Floats) -> Floats:
        """The sum over each expiry's quotes."""
        return np.add.reduceat(values, self.bounds[:-1])


def _half_spread(quotes: Chain, log_variance: Floats) -> Floats:
    """The spread of volatility over its mid. A side without a volatility mirrors the other."""
    above, below = quotes.iv_ask / quotes.iv - 1, 1 - quotes.iv_bid / quotes.iv
    spread = np.where(np.isnan(above + below), 2 * np.fmax(above, below), above + below)
    is_known = (spread > 0) & (spread < np.inf)
    if is_known.all():
        return spread
    # Prices without a spread are rounded too, which matters more as vega falls.
    depth = np.minimum(quotes.log_moneyness**2 * np.exp(-log_variance), 16.0)
    return np.where(is_known, spread, _TYPICAL_SPREAD * np.exp(depth / 4))
