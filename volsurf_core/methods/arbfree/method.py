"""The default method."""

from dataclasses import dataclass

import numpy as np

from volsurf_core.market.chain import Chain
from volsurf_core.methods.arbfree.model import FallbackSplines, VarianceSplines
from volsurf_core.methods.arbfree.observations import Observations
from volsurf_core.methods.arbfree.smoothing import joint_loss, separate_smiles
from volsurf_core.methods.arbfree.solver import solve
from volsurf_core.methods.arbfree.spline import SIZE
from volsurf_core.methods.method import Method
from volsurf_core.surface.model import Model


@dataclass(frozen=True, kw_only=True)
class ArbFree(Method):
    """Smoothing splines of total variance that respect the spread and admit no arbitrage.

    Log total variance is a cubic spline at each expiry, and all expiries are fitted together under
    the calendar and butterfly conditions.
    """

    def fit_model(self, chain: Chain) -> Model:
        quotes = Observations.of(chain.fitted())
        if len(quotes.expiry) > 1:
            loss = joint_loss(quotes, separate_smiles(quotes))
            if (coefficients := solve(*loss, quotes.tau, quotes.scale)) is not None:
                return VarianceSplines(quotes.tau, quotes.scale, coefficients.reshape(-1, SIZE))
        flat = np.repeat(np.maximum.accumulate(quotes.level), SIZE)
        return FallbackSplines(quotes.tau, quotes.scale, flat.reshape(-1, SIZE))


ARBFREE = ArbFree()
