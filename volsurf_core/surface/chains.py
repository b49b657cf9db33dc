"""One date's fitted quotes of all symbols, for the measures that compare surfaces with them."""

from collections.abc import Container, Mapping
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
import pandas as pd

from volsurf_core.market.chain import Chain, end_to_end, split_chains
from volsurf_core.numerics.arrays import Bools, Floats, Ints, run_bounds
from volsurf_core.numerics.reuse import reusable
from volsurf_core.surface.slices import Slices
from volsurf_core.surface.surface import Surface


@dataclass(frozen=True, eq=False)
class Chains:
    """Chains end to end, in the order of their symbols."""

    symbols: list[str]
    symbol: Ints
    """Each quote's position in `symbols`."""
    quotes: Chain
    """Without a curve, which belongs to one symbol."""

    @classmethod
    def of(cls, quotes: pd.DataFrame, only: Container[str] | None = None) -> "Chains":
        """The fitted quotes among one date's `clean_quotes`, of all symbols or `only` of some."""
        every = _fitted_chains(quotes)
        is_kept = np.array([only is None or name in only for name in every.symbols], np.bool_)
        if is_kept.all():
            return every
        kept = every[is_kept[every.symbol]]
        position = is_kept.cumsum() - 1
        return cls(list(compress(every.symbols, is_kept)), position[kept.symbol], kept.quotes)

    def __getitem__(self, which: Bools) -> "Chains":
        rows = np.flatnonzero(which)
        return Chains(self.symbols, self.symbol[rows], self.quotes[rows])

    def smile_bounds(self) -> Ints:
        """Where each symbol's and expiry's quotes start, followed by the number of quotes."""
        return run_bounds(self.symbol, self.quotes.tau)

    def names(self, symbol: Ints) -> pd.api.extensions.ExtensionArray:
        """A column of the symbols at these positions."""
        return pd.array(self.symbols, dtype="str").take(symbol)

    def surface_iv(self, surfaces: Mapping[str, Surface]) -> Floats:
        """The volatility of its symbol's surface at each quote's strike and maturity."""
        strike, tau = self.quotes.strike, self.quotes.tau
        smiles = self.smile_bounds()
        own, tau = [surfaces[name] for name in self.symbols], tau[smiles[:-1]]
        bounds = self.symbol[smiles[:-1]].searchsorted(np.arange(len(own) + 1))
        forwards = [
            each.curve.forward_at(tau[start:stop])
            for each, (start, stop) in zip(own, pairwise(bounds.tolist()), strict=True)
        ]
        smile = np.arange(len(tau)).repeat(np.diff(smiles))
        log_moneyness = np.log(strike / np.concatenate([[], *forwards])[smile])
        return Slices([each.model for each in own], bounds, tau).volatility(smile, log_moneyness)


@reusable
def _fitted_chains(quotes: pd.DataFrame) -> Chains:
    chains = dict(split_chains(quotes))
    parts = list(chains.values()) or [Chain.from_frame(quotes.iloc[:0])]
    symbol = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    joined = Chains(list(chains), symbol, end_to_end(parts))
    return joined[joined.quotes.is_fitted]
