"""Epanechnikov windows in moneyness: how wide they are, where they sit, and what they hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsurf_core.numerics.arrays import Floats

# A window reaches this far past the last strike that it needs, which so gets a real weight.
_MARGIN = 1.25
# Quotes closer than this share of the bandwidth count as one strike, as pooled trades must.
_SAME_STRIKE = 1 / 6
_NODES_PER_WIDTH = 4
_LEAST_NODES = 17
_POWERS = np.add.outer(np.arange(3), np.arange(3))


@dataclass(frozen=True, eq=False)
class Windows:
    """One expiry's windows: the bandwidth, widened to hold two strikes on each side."""

    moneyness: Floats
    """Of the quotes, sorted."""
    bandwidth: float
    strikes: Floats
    reach: Floats
    """From each of `strikes` to the farthest of the five strikes around it."""

    @classmethod
    def over(cls, moneyness: Floats, bandwidth: float) -> "Windows":
        following = np.searchsorted(moneyness, moneyness + _SAME_STRIKE * bandwidth, "right")
        kept = [0]
        while following[kept[-1]] < len(moneyness):
            kept.append(following[kept[-1]])
        strikes = moneyness[kept]
        first = np.clip(np.arange(len(kept)) - 2, 0, max(len(kept) - 5, 0))
        last = np.minimum(first + 4, len(kept) - 1)
        reach = np.maximum(strikes - strikes[first], strikes[last] - strikes)
        if len(kept) < 5:
            reach = np.maximum(reach, moneyness[-1] - moneyness[0])
        return cls(moneyness, bandwidth, strikes, reach)

    def width(self, at: Floats) -> Floats:
        """The half-width, continuous in `at`. Just outside the quotes it keeps hold of them."""
        reach = np.interp(at, self.strikes, self.reach)
        outside = np.maximum(self.strikes[0] - at, at - self.strikes[-1])
        slack = np.clip(outside, 0, (self.bandwidth + reach) / 2)
        return np.maximum(self.bandwidth, _MARGIN * reach + slack)

    @property
    def span(self) -> Floats:
        """The lowest and highest moneyness whose window is sure to hold enough quotes."""
        return (
            self.moneyness[[0, -1]] + np.array([-1, 1]) * (self.bandwidth + self.reach[[0, -1]]) / 2
        )

    def normal_equations(
        self, at: Floats, values: Floats, leave_out: bool = False
    ) -> tuple[Floats, Floats]:
        """X′WX and X′Wy of a quadratic around each point; `leave_out` skips the quotes at it."""
        offset, width = self.moneyness - at[:, None], self.width(at)[:, None]
        term = np.maximum(1 - (offset / width) ** 2, 0.0) / width
        if leave_out:
            term[offset == 0] = 0.0
        ones_and_values = np.column_stack([np.ones_like(values), values])
        sums = np.empty((len(at), 5, 2))
        for power in range(5):
            sums[:, power] = term @ ones_and_values
            term *= offset
        return sums[:, _POWERS, 0], sums[:, :3, 1]


def shared_nodes(expiries: Sequence[Windows]) -> Floats:
    """Where to estimate: across all the quotes, several points to the narrowest window there.

    The nodes next to an expiry's first and last quotes lie within its span.
    """
    quoted = np.concatenate([each.moneyness for each in expiries])
    spans = np.clip([each.span for each in expiries], quoted.min(), quoted.max())
    points = np.unique(np.append(quoted, spans))
    middles, gaps = (points[1:] + points[:-1]) / 2, np.diff(points)
    density = np.zeros_like(middles)
    for each, span in zip(expiries, spans, strict=True):
        within = slice(*np.searchsorted(middles, span))
        density[within] = np.maximum(density[within], 1 / each.width(middles[within]))
    density = np.maximum(density, 1 / (points[-1] - points[0]))
    widths = np.append(0.0, np.cumsum(gaps * density))
    count = max(int(_NODES_PER_WIDTH * widths[-1] + 1.999), _LEAST_NODES)
    return np.interp(np.linspace(0, widths[-1], count), widths, points)
