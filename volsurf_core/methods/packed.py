"""The base of methods that fit all the smiles of a chain in one compiled call.

A `SmileMethod` makes an object for each smile, which costs more than these methods' arithmetic.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from volsurf_core.market.chain import Chain
from volsurf_core.methods.method import Method
from volsurf_core.numerics.arrays import Bools, Floats, Ints
from volsurf_core.numerics.compiled import in_place
from volsurf_core.surface.model import Model, SliceVolatility, TooFewQuotes


def to_moneyness(log_moneyness: Floats) -> Floats:
    """Strike over forward, capped far beyond any use so that its fourth power is finite."""
    return np.exp(np.minimum(log_moneyness, 100.0))


class Strikes(NamedTuple):
    """The distinct strikes with a fitted quote, of the expiries that have enough of them."""

    chain: Chain
    position: Ints
    """For each quote of the chain, the position of its strike here; −1 if that is absent."""
    bounds: Ints
    """Where each expiry starts, followed by the number of strikes."""
    tau: Floats
    """One for each expiry, as is `forward`."""
    forward: Floats
    moneyness: Floats
    iv: Floats
    """The mean volatility of the fitted quotes at each strike."""
    put_iv: Floats
    """That of its puts, in the money too; NaN where it has none."""
    call_iv: Floats

    @classmethod
    def of(cls, chain: Chain, at_least: int) -> "Strikes":
        """The strikes of the expiries that have `at_least` of them."""
        curve, size = chain.curve, len(chain)
        position, bounds = np.empty(size, np.int64), np.zeros(len(curve.tau) + 1, np.int64)
        expiries, strikes = np.empty((2, len(curve.tau))), np.empty((4, size))
        quotes = chain.tau, chain.strike, chain.is_call, chain.is_fitted, chain.iv
        out = position, bounds, expiries, strikes
        count = _gather(*quotes, curve.tau, curve.forward, int(at_least), *out)
        tau, forward = expiries[:, :count]
        return cls(chain, position, bounds[: count + 1], tau, forward, *strikes[:, : bounds[count]])


@in_place
def _gather(
    tau: Floats,
    strike: Floats,
    is_call: Bools,
    is_fitted: Bools,
    iv: Floats,
    listed: Floats,
    forward: Floats,
    at_least: int,
    position: Ints,
    bounds: Ints,
    expiries: Floats,
    strikes: Floats,
) -> int:
    """Fill the last four with the fields of `Strikes`, and give the number of expiries kept."""
    i = kept = 0
    for expiry in range(len(listed)):
        first, count = i, bounds[kept]
        while i < len(tau) and tau[i] <= listed[expiry]:
            start = i
            fitted = puts = calls = n_fitted = n_calls = 0.0
            while i < len(tau) and tau[i] <= listed[expiry] and strike[i] == strike[start]:
                fitted, n_fitted = fitted + is_fitted[i] * iv[i], n_fitted + is_fitted[i]
                calls, n_calls = calls + is_call[i] * iv[i], n_calls + is_call[i]
                puts += (not is_call[i]) * iv[i]
                i += 1
            for quote in range(start, i):
                position[quote] = count if n_fitted else -1
            if n_fitted:
                strikes[0, count] = strike[start] / forward[expiry]
                strikes[1, count] = fitted / n_fitted
                strikes[2, count], strikes[3, count] = puts / (i - start - n_calls), calls / n_calls
                count += 1
        if count - bounds[kept] >= at_least:
            expiries[0, kept], expiries[1, kept] = listed[expiry], forward[expiry]
            kept += 1
            bounds[kept] = count
        else:
            for quote in range(first, i):
                position[quote] = -1
    return kept


@dataclass(frozen=True, eq=False)
class PackedSmiles(Model, ABC):
    """Smiles in shared arrays, joined like those of a `SmileStack`."""

    tau: Floats

    @abstractmethod
    def smile_volatility(self, index: Ints, moneyness: Floats) -> Floats:
        """The volatility of the smile `index` at each point."""

    @classmethod
    @abstractmethod
    def end_to_end(cls, models: Sequence[Self]) -> Self:
        """The smiles of all in one set of arrays, for `smile_volatility` alone."""

    def volatility(self, log_moneyness: Floats, tau: Floats) -> Floats:
        share, lower = np.modf(self._position(tau))
        return self._between(lower.astype(np.int64), share, log_moneyness)

    @classmethod
    def sliced(cls, models: Sequence[Self], maturities: Sequence[Floats]) -> SliceVolatility:
        pairs = zip(models, maturities, strict=True)
        share, lower = np.modf(np.concatenate([each._position(tau) for each, tau in pairs]))
        firsts = np.cumsum([0, *(len(each.tau) for each in models[:-1])])
        smile = lower.astype(np.int64) + firsts.repeat([len(tau) for tau in maturities])
        joined = cls.end_to_end(models)
        return lambda index, k: joined._between(smile[index], share[index], k)

    def _position(self, tau: Floats) -> Floats:
        return np.interp(np.log(tau), np.log(self.tau), np.arange(len(self.tau)))

    def _between(self, lower: Ints, share: Floats, log_moneyness: Floats) -> Floats:
        """That share of the way from the smile `lower` to the next."""
        moneyness = to_moneyness(log_moneyness)
        vol = self.smile_volatility(lower, moneyness)
        if len(between := (share > 0).nonzero()[0]):
            upper = self.smile_volatility(lower[between] + 1, moneyness[between])
            vol[between] += share[between] * (upper - vol[between])
        return vol


@dataclass(frozen=True, kw_only=True)
class PackedMethod(Method):
    """A method that fits each expiry on its own, and has a shortcut for leaving strikes out."""

    min_quotes: int = 3
    """The fewest strikes that make a smile; a thinner expiry is interpolated from the others."""

    def __post_init__(self) -> None:
        if self.min_quotes < 2:
            raise ValueError(f"min_quotes must be at least 2, not {self.min_quotes}")

    @abstractmethod
    def fit_smiles(self, strikes: Strikes) -> Model:
        """Fit every expiry."""

    @abstractmethod
    def leave_each_out(self, strikes: Strikes) -> Floats:
        """The volatility at each strike, from the other strikes of its expiry."""

    def fit_model(self, chain: Chain) -> Model:
        strikes = Strikes.of(chain, self.min_quotes)
        return self.fit_smiles(strikes) if len(strikes.tau) else TooFewQuotes()

    def shortcut(self, chain: Chain, targets: Ints) -> Floats:
        strikes = Strikes.of(chain, self.min_quotes + 1)
        position, tau = strikes.position[targets], chain.tau[targets]
        predicted = np.append(self.leave_each_out(strikes), np.nan)[position]
        if (is_absent := position < 0).any():
            # An expiry that cannot spare a strike drops out whole, whichever one it loses.
            is_thin = is_absent & chain.is_fitted[targets]
            for expiry in np.unique(tau[is_thin]):
                here = is_thin & (tau == expiry)
                others = self.fit(chain[chain.tau != expiry])
                predicted[here] = others.iv(chain.strike[targets[here]], expiry)
            rest = is_absent & ~is_thin
            predicted[rest] = self.brute_force(chain, targets[rest])
        return predicted
