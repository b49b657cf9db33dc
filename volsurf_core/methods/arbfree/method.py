"""The default method."""

from dataclasses import dataclass

from volsurf_core.market.chain import Chain
from volsurf_core.methods.arbfree.loss import joint_loss
from volsurf_core.methods.arbfree.model import VarianceSplines
from volsurf_core.methods.arbfree.observations import Observations
from volsurf_core.methods.arbfree.outliers import (
    nonsense_expiries,
    overpriced_quotes,
    overruled_expiries,
)
from volsurf_core.methods.arbfree.smoothing import separate_smiles
from volsurf_core.methods.arbfree.solver import solve
from volsurf_core.methods.arbfree.spline import SIZE
from volsurf_core.methods.arbfree.ssvi import Ssvi
from volsurf_core.methods.method import Method
from volsurf_core.surface.model import Model
from volsurf_core.surface.retimed import Retimed


@dataclass(frozen=True, kw_only=True)
class ArbFree(Method):
    """Smoothing splines of total variance that weigh the spread and admit no static arbitrage.

    This is the default. Use it to price, for densities and local volatility, and for moments. It
    has nothing to tune, and needs neither spreads nor more than two quotes.

    **Smiles.** At each expiry, y = ln w, with total variance w = σ²τ, is a cubic B-spline of 51
    coefficients in u = asinh(k / 3s), where k = ln(K/F) and s is σ√τ at the money. The knots are
    closest at the money, and one spline covers all strikes. It carries on the trend of the outer
    quotes, and levels off at remote strikes (k under −4 or over 2), so every moment exists.

    **Loss.** All expiries are fitted at once, to minimise

        Σ weight·(y − quoted y)² + Σᵢ λᵢ ∫ (∂ᵤᵤyᵢ)² du + Σᵢ μᵢ ∫ (∂ᵤyᵢ − ∂ᵤyᵢ₊₁)² du / √(1 + u²).

    A quote's weight falls as its spread widens and with its distance from the money, and Student-t
    reweighting discounts one that strays. Each expiry's noise and stiffness λ come from its
    restricted likelihood. The last term lets a thin expiry borrow the shape of its neighbours: μ is
    large between close expiries, and small across a jump in volatility. A smile that is unlike
    those on both sides has all its terms scaled down, so that in a conflict it is the one to yield.

    **No arbitrage.** At fixed k, w rises from each expiry to the next, and with primes in k,
    (1 − k·w′/2w)² − w′²/4·(1/w + 1/4) + w″/2 is positive (Gatheral and Jacquier 2014). Both hold
    with a margin, which is verified at 575 strikes of each expiry from tail to tail, and the second
    also between expiries and after the last. Between expiries w is linear in τ. Before the first,
    the volatility at each k is constant. After the last, w grows at every k by the last
    at-the-money variance a year.

    **Bad data.** Left out of the fit are bids over twice the asks of options nearer the money, and
    any expiry whose quotes scatter far more than the others', whose variance is out of order with
    its neighbours' by more than the spreads, or whose smile had to yield well beyond its spreads.
    The surface there comes from the rest of the chain, and those quotes still count in every
    measure of error. The calendar condition presumes one underlying: where each expiry has its own,
    as with options on VIX futures, fit them one at a time if their total variance falls.

    **Fallback.** For a lone quote, or if the solver finds no answer, the surface is SSVI under the
    conditions of Gatheral and Jacquier. It is free of arbitrage too, and its status is `fallback`.
    """

    version = 2
    uses_events = True

    def fit_model(self, chain: Chain) -> Model:
        quotes = Observations.of(chain.fitted())
        model = _fit(quotes.without(overpriced_quotes(quotes)))
        return Retimed.of(model, model.tau, chain) if isinstance(model, VarianceSplines) else model


def _fit(quotes: Observations) -> Model:
    """Fit, and start again without any expiries that turn out to be unsound."""
    if len(quotes.expiry) == 1:
        return Ssvi.fit(quotes)
    smiles = separate_smiles(quotes)
    is_unsound = nonsense_expiries(quotes, smiles.coefficients)
    if not is_unsound.any():
        loss = joint_loss(quotes, smiles)
        if (coefficients := solve(loss, quotes)) is None:
            return Ssvi.fit(quotes)
        is_unsound = overruled_expiries(
            quotes, coefficients - smiles.coefficients, loss.expiry_weight
        )
        if not is_unsound.any():
            return VarianceSplines(quotes.tau, quotes.scale, coefficients.reshape(-1, SIZE))
    return _fit(quotes.without(is_unsound[quotes.expiry]))


ARBFREE = ArbFree()
