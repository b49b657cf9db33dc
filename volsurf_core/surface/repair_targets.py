"""The knots of one expiry's repair, and the prices that it tries to keep.

Both wings are handled as calls: a put at moneyness m, divided by m, is a call at 1/m.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volsurf_core.arrays import Floats
from volsurf_core.pricing.black import otm_price
from volsurf_core.surface.model import Model
from volsurf_core.surface.price_splines import PriceSpline

_NEGLIGIBLE = 1e-30  # A price over the forward, about 11 standard deviations out.
_PROBE_STEP = 0.04  # In u = asinh(k/s), with s the at-the-money σ√τ.
_QUOTED_STEP, _OUTER_STEP = 0.05, 0.12  # The widest knot gaps in u, among the quotes and beyond.
_LARGEST_STEP = 0.2  # The widest knot gap in log-moneyness.
_LARGEST_FALL = 0.7  # Of the log price between knots; a convex cubic spline manages about 1.3.
_OUTER_WEIGHT = 0.1  # So that an extrapolated wing gives way before a quote does.


class Targets(NamedTuple):
    """What the spline is fitted to, at each knot."""

    moneyness: Floats
    price: Floats
    """Out of the money, over the forward, and not above the ceiling."""
    ceiling: Floats
    scale: Floats
    """The size of prices near the knot, which spans thirty orders of magnitude."""
    weight: Floats
    """Turns an error in price/scale into about the relative error in volatility."""


@dataclass(frozen=True, eq=False)
class Wing:
    """One side of one expiry. Distances are absolute log-moneyness."""

    model: Model
    tau: float
    side: float
    """−1 for puts, 1 for calls."""
    quoted: float
    """The distance of the last quote."""
    later: PriceSpline | None

    @np.errstate(all="ignore")
    def targets(self, deviation: float, reach: float) -> Targets:
        """Knots from the forward outwards, to `reach` or to where prices are negligible."""
        end = np.arcsinh(reach / deviation)
        u = np.linspace(0, end, int(end / _PROBE_STEP) + 3)
        probe = deviation * np.sinh(u)
        price = self._source(probe)
        tail = self._tail(probe, price)
        price = np.fmin(tail.continued(probe, price), self._ceiling(probe))

        size = _log_envelope(price)
        step = np.where(probe[:-1] < self.quoted, _QUOTED_STEP, _OUTER_STEP)
        gaps = np.maximum(np.diff(u) / step, np.diff(probe) / _LARGEST_STEP)
        gaps = np.hypot(gaps, np.diff(size) / _LARGEST_FALL)
        count = np.append(0.0, gaps[size[:-1] > np.log(_NEGLIGIBLE)].cumsum())
        ranks = np.linspace(0, count[-1], int(count[-1]) + 3)
        distance = deviation * np.sinh(np.interp(ranks, count, u[: len(count)]))

        ceiling = self._ceiling(distance)
        price = np.minimum(tail.continued(distance, self._source(distance)), ceiling)
        # However fast the target falls, the spline cannot follow faster than this.
        fall = 1.3 * np.arange(len(distance))
        size = np.maximum.accumulate(_log_envelope(price) + fall) - fall
        weight = np.where(distance <= self.quoted, 1, _OUTER_WEIGHT) / (1 + 2 * (size[0] - size))
        weight[np.isnan(price)] = 0.0

        moneyness = np.exp(self.side * distance)
        unit = np.minimum(moneyness, 1.0)
        price = np.nan_to_num(price)
        return Targets(moneyness, unit * price, unit * ceiling, unit * np.exp(size), weight)

    def _source(self, distance: Floats) -> Floats:
        vol = self.model.volatility(self.side * distance, np.full_like(distance, self.tau))
        return otm_price(distance, vol * np.sqrt(self.tau))

    def _ceiling(self, distance: Floats) -> Floats:
        if self.later is None:
            return np.full_like(distance, np.inf)
        moneyness = np.exp(self.side * distance)
        return self.later.at(moneyness) / np.minimum(moneyness, 1.0)

    def _tail(self, distance: Floats, price: Floats) -> "_PowerTail":
        """Beyond the quotes, the source is followed only as long as it is free of arbitrage."""
        slope = np.diff(price) / np.diff(np.exp(distance))
        is_sound = (slope < 0) & (np.diff(slope, prepend=-1.0) >= 0) & (price[1:] > 0)
        is_followed = np.logical_and.accumulate(is_sound | (distance[1:] <= self.quoted))
        last = np.flatnonzero(np.append(True, is_followed & (price[1:] > 0)))[-1]
        before = max(last - 1, 0)
        decay = np.log(price[before] / price[last]) / (distance[last] - distance[before])
        # A tail that has stalled still falls by a factor e in each distance that it has come.
        least = 1 / max(distance[last], price[0])
        return _PowerTail(distance[last], price[last], np.fmax(decay, least))


class _PowerTail(NamedTuple):
    start: float
    price: float
    decay: float

    def continued(self, distance: Floats, price: Floats) -> Floats:
        tail = self.price * np.exp(-self.decay * (distance - self.start))
        return np.where(distance > self.start, tail, price)


def _log_envelope(price: Floats) -> Floats:
    """The logarithm of the largest price from each point outwards."""
    return np.log(np.maximum.accumulate(np.fmax(price, _NEGLIGIBLE / 2)[::-1])[::-1])
