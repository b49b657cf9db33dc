"""Many surfaces' smiles as one flat set, so that NumPy's cost per call is not paid per symbol."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from volsurf_core.numerics.arrays import Floats, Ints
from volsurf_core.surface.model import Model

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

    def total_vol(self, index: Ints, log_moneyness: Floats) -> Floats:
        """σ√τ at each point of two flat arrays. `index` names the slice, and must not fall."""
        tau, vol = self.tau[index], np.empty_like(log_moneyness)
        bounds = index.searchsorted(self.bounds).tolist()
        for model, start, stop in zip(self.models, bounds, bounds[1:], strict=False):
            if stop > start:
                vol[start:stop] = model.volatility(log_moneyness[start:stop], tau[start:stop])
        return vol * np.sqrt(tau)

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


def batches(surfaces: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    """The surfaces in groups of a size that suits one `Slices`."""
    return (surfaces[start : start + _BATCH] for start in range(0, len(surfaces), _BATCH))
