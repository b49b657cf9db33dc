"""Many surfaces' smiles as one flat set, so that NumPy's cost per call is not paid per symbol."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.surface.model import Model, SliceVolatility

_BATCH = 32  # Surfaces; enough to share the overhead, and few enough to stay in the cache.

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class Slices:
    """Some positive maturities of each of some models, numbered end to end."""

    models: Sequence[Model]
    bounds: Ints
    """Where each model's slices start, followed by their number."""
    tau: Floats

    @classmethod
    def of(cls, models: Sequence[Model], maturities: Sequence[Floats]) -> "Slices":
        """The slices of each model at its own maturities."""
        return cls(models, np.cumsum([0, *map(len, maturities)]), np.concatenate([[], *maturities]))

    def volatility(self, index: Ints, log_moneyness: Floats) -> Floats:
        """At each point of two flat arrays. `index` names the slice, and must not fall."""
        functions, family, number = self._families
        if len(functions) == 1:
            return functions[0](index, log_moneyness)
        vol, of_point = np.empty_like(log_moneyness), family[index]
        for position, function in enumerate(functions):
            own = np.flatnonzero(of_point == position)
            vol[own] = function(number[index[own]], log_moneyness[own])
        return vol

    def total_vol(self, index: Ints, log_moneyness: Floats) -> Floats:
        """Likewise for σ√τ."""
        return self.volatility(index, log_moneyness) * np.sqrt(self.tau)[index]

    def standard_errors(self, index: Ints, log_moneyness: Floats, weights: Floats) -> Floats:
        """Of each slice's Σ weight·ln σ over its points, with a row for each row of `weights`."""
        errors = np.full((len(weights), len(self.tau)), np.nan)
        tau, runs = self.tau[index], index.searchsorted(np.arange(len(self.tau) + 1))
        for model, first, last in zip(self.models, self.bounds, self.bounds[1:], strict=False):
            if model.has_standard_errors and last > first:
                own, bounds = slice(runs[first], runs[last]), runs[first : last + 1] - runs[first]
                points = log_moneyness[own], tau[own], weights[:, own]
                errors[:, first:last] = model.standard_errors(*points, bounds)
        return errors

    def atm_deviation(self) -> Floats:
        """Each slice's σ√τ at the forward; NaN where that is not a positive number."""
        deviation = self.total_vol(np.arange(len(self.tau)), np.zeros_like(self.tau))
        return np.where((deviation > 1e-12) & (deviation < np.inf), deviation, np.nan)

    @cached_property
    def _families(self) -> tuple[list[SliceVolatility], Ints, Ints]:
        """A function for each `slicing_key`; each slice's function, and its number for that."""
        members: dict[Hashable, list[int]] = {}
        for position, model in enumerate(self.models):
            members.setdefault(model.slicing_key, []).append(position)
        functions: list[SliceVolatility] = []
        bounds = self.bounds.tolist()
        family, number = np.empty((2, len(self.tau)), np.int64)
        for positions in members.values():
            models = [self.models[i] for i in positions]
            is_member = np.bincount(positions, minlength=len(self.models)) > 0
            own = np.flatnonzero(is_member.repeat(self.bounds[1:] - self.bounds[:-1]))
            family[own], number[own] = len(functions), np.arange(len(own))
            maturities = [self.tau[bounds[i] : bounds[i + 1]] for i in positions]
            functions.append(models[0].sliced(models, maturities))
        return functions, family, number


def volatilities(
    models: Sequence[Model], log_moneyness: Sequence[Floats], tau: Sequence[Floats]
) -> list[Floats]:
    """Each model's `volatility` at its own points."""
    slices = Slices.of(models, tau)
    vol = slices.volatility(np.arange(len(slices.tau)), np.concatenate([[], *log_moneyness]))
    return [vol[start:stop] for start, stop in pairwise(slices.bounds.tolist())]


def batches(surfaces: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    """The surfaces in groups of a size that suits one `Slices`."""
    return (surfaces[start : start + _BATCH] for start in range(0, len(surfaces), _BATCH))
