"""Quotes as noisy observations of log total variance."""

from dataclasses import dataclass

import numpy as np

from volsurf_core.arrays import Floats, Ints
from volsurf_core.market.chain import Chain
from volsurf_core.methods.arbfree.banded import Rows
from volsurf_core.methods.arbfree.spline import design

_SCALE = 2.8  # at-the-money standard deviations in a unit of log-moneyness
_SCALE_RANGE = (1e-4, 2.0)
_TYPICAL_SPREAD = 0.02
_LEAST_SPREAD = 0.002
_SPREAD_POWER = 0.375
_WING_POWER = 0.3
_SEXP = 0.0


@dataclass(frozen=True, eq=False)
class Observations:
    """The quotes of a chain, with one entry an expiry in the first four arrays."""

    tau: Floats
    bounds: Ints
    """Where each expiry's quotes start, followed by their number."""
    level: Floats
    """Log total variance near the money."""
    scale: Floats
    expiry: Ints
    log_moneyness: Floats
    log_variance: Floats
    half_spread: Floats
    """Half the distance from bid to ask, in log variance."""
    precision: Floats
    """One over the noise variance, up to a factor for each expiry."""
    rows: Rows

    @classmethod
    def of(cls, quotes: Chain) -> "Observations":
        """All quotes of a chain that is not empty."""
        bounds, k = quotes.expiry_bounds(), quotes.log_moneyness
        starts, counts = bounds[:-1], bounds[1:] - bounds[:-1]
        expiry = np.repeat(np.arange(len(starts)), counts)
        log_variance = 2 * np.log(quotes.iv) + np.log(quotes.tau)

        nearest = starts[:, None] + np.minimum(np.arange(3), counts[:, None] - 1)
        level = np.sort(log_variance[np.lexsort((np.abs(k), expiry))[nearest]])[:, 1]
        scale = np.clip(
            _SCALE * np.exp(level / 2) * (quotes.tau[starts] / 0.1) ** _SEXP, *_SCALE_RANGE
        )

        spread = _relative_spread(quotes, log_variance)
        noise = ((spread + _LEAST_SPREAD) / _TYPICAL_SPREAD) ** _SPREAD_POWER
        noise *= _TYPICAL_SPREAD * (1 + (k / scale[expiry]) ** 2) ** _WING_POWER
        expiries = quotes.tau[starts], bounds, level, scale
        return cls(*expiries, expiry, k, log_variance, spread, noise**-2, design(expiry, k, scale))

    def total(self, values: Floats) -> Floats:
        """The sum over each expiry's quotes."""
        return np.add.reduceat(values, self.bounds[:-1])


def _relative_spread(quotes: Chain, log_variance: Floats) -> Floats:
    """The spread of volatility over its mid. A side without a volatility mirrors the other."""
    above, below = quotes.iv_ask / quotes.iv - 1, 1 - quotes.iv_bid / quotes.iv
    spread = np.where(np.isnan(above + below), 2 * np.fmax(above, below), above + below)
    if (spread > 0).all():
        return spread
    # Prices without a spread are rounded too, which matters more as vega falls.
    depth = np.minimum(quotes.log_moneyness**2 * np.exp(-log_variance), 16.0)
    return np.where(spread > 0, spread, _TYPICAL_SPREAD * np.exp(depth / 4))
