"""OptionMetrics' kernel smoother over delta, maturity and option type."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from volsurf_core.arrays import Bools, Floats, Ints, run_bounds
from volsurf_core.market.chain import Chain
from volsurf_core.methods.delta_tables import Kernel, solve_left_out, solve_points, tabulate
from volsurf_core.methods.method import Method
from volsurf_core.surface.model import Model, Stored, TooFewQuotes

_MIN_WEIGHT = 1e-50
"""Keeps a sum of weights from underflowing where all vegas are next to zero."""


@dataclass(frozen=True, kw_only=True)
class Kernel3D(Method):
    """OptionMetrics' vega-weighted kernel regression on delta, maturity and option type.

    With Δ a call's delta or a put's plus 1, over all quotes, in the money too:

        σ(Δ, τ) = Σ wᵢσᵢ / Σ wᵢ,    wᵢ = vegaᵢ · exp(−ln²(τ/τᵢ)/2h₁ − (Δ − Δᵢ)²/2h₂)

    At a strike, the result is the volatility whose own delta returns it. That delta is held within
    0.1 to 0.9, so the smile is flat beyond.

    **Source.** `kernel_3d` is OptionMetrics' method of 2022, as in Ulrich, Zimmer and Merbecks
    (2023), section 2.2. `kernel_3d_2016` is that of 2016, as in Ulrich and Walther (2020),
    appendix B.3: deltas from 0.2 to 0.8, no floor on vega, and arbitrage repaired.

    **Our reading.** The h are variances. OptionMetrics gives 0.05 to log maturity and 0.005 to
    delta; both papers print the reverse, which is `kernel_3d_printed`. The third dimension, option
    type, weighs the other type by e⁻⁵⁰⁰, so puts and calls are smoothed apart: strikes below the
    forward take the puts and the others the calls, unless there is only one type. The smile can
    therefore jump at the forward. The floor on vega is in units of price, so a cheap stock can
    lose all its quotes.

    **Use it** to see what a study built on the vendor's surface would have found. It flattens the
    wings, and so understates variance and skewness.
    """

    maturity_variance: float = 0.05
    """h₁, the kernel's variance in the logarithm of maturity."""
    delta_variance: float = 0.005
    """h₂, the kernel's variance in delta."""
    min_delta: float = 0.1
    """The smile is flat below this call-equivalent delta, and above one minus it."""
    min_vega: float = 0.5
    """Quotes with a smaller vega, in price for a unit of volatility, are not used."""

    def __post_init__(self) -> None:
        if not 0 < self.maturity_variance < np.inf:
            raise ValueError(f"maturity_variance must be positive, not {self.maturity_variance}")
        if not 0.002 <= self.delta_variance <= 1:
            raise ValueError(f"delta_variance must be from 0.002 to 1, not {self.delta_variance}")
        if not 0 <= self.min_delta <= 0.45:
            raise ValueError(f"min_delta must be from 0 to 0.45, not {self.min_delta}")
        if not self.min_vega >= 0:
            raise ValueError(f"min_vega must not be negative, but is {self.min_vega}")

    def fit_model(self, chain: Chain) -> Model:
        is_used = self._is_used(chain)
        if not _has_smile(chain, is_used):
            return TooFewQuotes()
        curve = chain.curve
        scale = curve.discount * curve.forward / curve.spot
        return DeltaKernel(
            puts=_TypeQuotes.of(chain, is_used & ~chain.is_call),
            calls=_TypeQuotes.of(chain, is_used & chain.is_call),
            tau=curve.tau,
            dividend_yield=-np.log(scale) / curve.tau if curve.spot > 0 else 0 * curve.tau,
            maturity_variance=self.maturity_variance,
            delta_variance=self.delta_variance,
            min_delta=self.min_delta,
        )

    def _is_used(self, chain: Chain) -> Bools:
        return (chain.vega >= self.min_vega) & np.isfinite(chain.delta + chain.vega)

    def shortcut(self, chain: Chain, targets: Ints) -> Floats:
        is_used = self._is_used(chain)
        strikes = run_bounds(chain.tau, chain.strike)
        # With so few strikes, losing one can leave no fit at all.
        if not (_has_smile(chain, is_used, 1) and _has_smile(chain, chain.is_fitted)):
            return self.brute_force(chain, targets)
        model = self.fit_model(chain)
        assert isinstance(model, DeltaKernel)
        targets, order = np.unique(targets, return_inverse=True)
        run = strikes.searchsorted(targets, side="right")
        rows = np.stack([strikes[run - 1], strikes[run]], axis=1)
        points = model.points(chain.log_moneyness[targets], chain.tau[targets])
        takes_calls = model.takes_calls(points[:, 0])
        predicted = np.empty(len(targets))
        for is_call in (False, True):
            if (own := takes_calls == is_call).any():
                left_out = np.flatnonzero(is_used & (chain.is_call == is_call)).searchsorted(
                    rows[own]
                )
                predicted[own] = model.left_out_volatility(is_call, points[own], left_out)
        if (is_open := np.isnan(predicted)).any():
            predicted[is_open] = self.brute_force(chain, targets[is_open])
        return predicted[order]


def _has_smile(chain: Chain, which: Bools, spare: int = 0) -> bool:
    """Whether the chosen quotes are at two points of strike and maturity, and `spare` more."""
    return len(run_bounds(chain.tau[which], chain.strike[which])) - 1 >= 2 + spare


@dataclass(frozen=True, eq=False)
class _TypeQuotes(Stored, kind="kernel_3d_quotes"):
    """The puts or the calls: a row of call-equivalent delta, vega and volatility for each."""

    tau: Floats
    bounds: Ints
    """Where each expiry starts, followed by the number of quotes."""
    quotes: Floats

    @classmethod
    def of(cls, chain: Chain, which: Bools) -> "_TypeQuotes":
        tau = chain.tau[which]
        bounds = run_bounds(tau)
        quotes = np.empty((len(tau), 3))
        quotes[:, 0] = (chain.delta + ~chain.is_call)[which]
        quotes[:, 1] = np.maximum(chain.vega[which], _MIN_WEIGHT)
        quotes[:, 2] = chain.iv[which]
        return cls(tau[bounds[:-1]], bounds, quotes)


@dataclass(frozen=True, eq=False)
class DeltaKernel(Model, kind="kernel_3d"):
    """The quotes and the kernel. The tables of their sums are larger, and are not stored."""

    puts: _TypeQuotes
    calls: _TypeQuotes
    tau: Floats
    dividend_yield: Floats
    """At each `tau`; it turns a forward delta into a spot delta."""
    maturity_variance: float
    delta_variance: float
    min_delta: float

    @cached_property
    def _kernel(self) -> Kernel:
        return Kernel.of(self.maturity_variance, self.delta_variance, self.min_delta)

    def _tabulated(self, is_call: bool) -> tuple[_TypeQuotes, Floats]:
        own = self.calls if is_call else self.puts
        tables = self._kernel.empty_tables(len(own.tau))
        tabulate(own.bounds.astype(np.int64), own.quotes, self._kernel, tables)
        return own, tables

    @cached_property
    def _types(self) -> dict[bool, tuple[_TypeQuotes, Floats]]:
        return {is_call: self._tabulated(is_call) for is_call in (False, True)}

    def points(self, log_moneyness: Floats, tau: Floats) -> Floats:
        """A row for each point: log-moneyness, maturity, and spot delta over forward delta."""
        points = np.empty((len(tau), 3))
        points[:, 0], points[:, 1] = log_moneyness, tau
        points[:, 2] = np.exp(-np.interp(tau, self.tau, self.dividend_yield) * tau)
        return points

    def takes_calls(self, log_moneyness: Floats) -> Bools:
        """Whether each point is smoothed from the calls."""
        if len(self.calls.tau) and len(self.puts.tau):
            return log_moneyness >= 0
        return np.full(len(log_moneyness), len(self.calls.tau) > 0)

    def volatility(self, log_moneyness: Floats, tau: Floats) -> Floats:
        order = np.argsort(tau, kind="stable")
        takes_calls = self.takes_calls(log_moneyness[order])
        vol = np.empty(len(tau))
        for is_call, (own, tables) in self._types.items():
            rows = order[takes_calls == is_call]
            points, result = self.points(log_moneyness[rows], tau[rows]), np.empty(len(rows))
            solve_points(points, is_call, own.tau, tables, self._kernel, result)
            vol[rows] = result
        return vol

    def left_out_volatility(self, is_call: bool, points: Floats, left_out: Ints) -> Floats:
        """At sorted points of one type, each without a range of its expiry's quotes of that type.

        NaN where the range is the whole expiry, which changes the weights of the others.
        """
        own, tables = self._types[is_call]
        vol = np.full(len(points), np.nan)
        sizes = left_out[:, 1] - left_out[:, 0]
        if (loses_none := sizes == 0).any():
            result = np.empty(loses_none.sum())
            solve_points(points[loses_none], is_call, own.tau, tables, self._kernel, result)
            vol[loses_none] = result
        expiry = own.bounds[:-1].searchsorted(left_out[:, 0], side="right")
        loses_some = ~loses_none & (sizes < own.bounds[expiry] - own.bounds[expiry - 1])
        result = np.empty(loses_some.sum())
        targets = points[loses_some], left_out[loses_some], is_call
        solve_left_out(*targets, own.tau, tables, own.bounds, own.quotes, self._kernel, result)
        vol[loses_some] = result
        return vol


KERNEL_3D = Kernel3D()
KERNEL_3D_PRINTED = replace(KERNEL_3D, maturity_variance=0.005, delta_variance=0.05)
KERNEL_3D_2016 = Kernel3D(min_delta=0.2, min_vega=0.0, repair=True)
