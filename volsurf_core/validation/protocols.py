"""What each protocol of cross-validation hides from a fit, and which quotes it then predicts."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from volsurf_core.market.chain import Chain
from volsurf_core.numerics.arrays import Ints, run_bounds

Protocol = Literal["kfold", "loo", "expiry", "wings"]

STRIKE_FOLDS = 10
EXPIRY_FOLDS = 3
WING_PARTS = 5


class Fold(NamedTuple):
    shown: Chain
    """All that the method may see."""
    held_out: Ints
    """The quotes to predict, as positions among the scored ones."""


def strike_folds(chain: Chain, scored: Ints) -> Iterator[Fold]:
    """Every tenth strike of each expiry, with its call and its put."""
    folds = strikes_either_side(chain.strike[scored], chain.tau[scored])[0] % STRIKE_FOLDS
    strike = _run_numbers(chain.tau, chain.strike)
    fold_of_strike = np.full(len(chain), -1)
    fold_of_strike[strike[scored]] = folds
    fold_of_quote = fold_of_strike[strike]
    for fold in range(folds.max(initial=-1) + 1):
        yield Fold(chain[np.flatnonzero(fold_of_quote != fold)], np.flatnonzero(folds == fold))


def expiry_folds(chain: Chain, scored: Ints) -> Iterator[Fold]:
    """Every third expiry between the first and the last, with its unbid asks."""
    tau = chain.tau[scored]
    interior = np.unique(tau)[1:-1]
    for fold in range(min(EXPIRY_FOLDS, len(interior))):
        hidden = interior[fold::EXPIRY_FOLDS]
        shown = chain[np.flatnonzero(~np.isin(chain.tau, hidden))]
        unbid = chain.unbid[~np.isin(chain.unbid.tau, hidden)]
        yield Fold(replace(shown, unbid=unbid), np.flatnonzero(np.isin(tau, hidden)))


def wing_folds(chain: Chain, scored: Ints) -> Iterator[Fold]:
    """The outer fifth, rounded down, of each expiry's strikes on each side of the forward.

    Whatever lies beyond the last strike that is shown is hidden too, unbid asks included.
    """
    tau, strike = chain.tau[scored], chain.strike[scored]
    is_high = strike >= chain.forward[scored]
    below, above = strikes_either_side(strike, tau, is_high)
    n_hidden = (below + above + 1) // WING_PARTS
    from_end = np.where(is_high, above, below)
    if not (held_out := np.flatnonzero(from_end < n_hidden)).size:
        return

    expiry = np.searchsorted(chain.curve.tau, tau)
    is_limit = (from_end == n_hidden) & (n_hidden > 0)
    limits = np.tile([0.0, np.inf], (len(chain.curve.tau), 1))
    limits[expiry[is_limit], is_high[is_limit].astype(np.int64)] = strike[is_limit]

    def within_limits(tau: np.ndarray, strike: np.ndarray) -> Ints:
        lowest, highest = limits[np.searchsorted(chain.curve.tau, tau)].T
        return np.flatnonzero((lowest <= strike) & (strike <= highest))

    unbid = chain.unbid[within_limits(chain.unbid.tau, chain.unbid.strike)]
    yield Fold(replace(chain[within_limits(chain.tau, chain.strike)], unbid=unbid), held_out)


FOLDS: dict[Protocol, Callable[[Chain, Ints], Iterator[Fold]]] = {
    "kfold": strike_folds,
    "expiry": expiry_folds,
    "wings": wing_folds,
}
"""`loo` is not here, since a method may know a shortcut to it."""


def strikes_either_side(strike: np.ndarray, *group: np.ndarray) -> tuple[Ints, Ints]:
    """For each sorted quote, how many distinct strikes of its group lie below it, and above."""
    number, bounds = _run_numbers(*group, strike), run_bounds(*group)
    lowest, highest = number[np.stack([bounds[:-1], bounds[1:] - 1])].repeat(
        np.diff(bounds), axis=1
    )
    return number - lowest, highest - number


def _run_numbers(*keys: np.ndarray) -> Ints:
    """For each row of sorted keys, the number of distinct rows before it."""
    bounds = run_bounds(*keys)
    return np.arange(len(bounds) - 1).repeat(np.diff(bounds))
