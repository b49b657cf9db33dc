"""One date's fitted quotes of all symbols, for the measures that compare surfaces with them."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from volsurf_core.arrays import Bools, Floats, Ints, run_bounds
from volsurf_core.market.chain import Chain, split_chains
from volsurf_core.market.curve import ForwardCurve
from volsurf_core.surface.surface import Surface

_NO_CURVE = ForwardCurve(np.empty(0), np.empty(0), np.empty(0), np.nan)


@dataclass(frozen=True, eq=False)
class Book:
    """Chains end to end, in the order of their symbols."""

    symbols: list[str]
    symbol: Ints
    """Each quote's position in `symbols`."""
    quotes: Chain
    """Without a curve, which belongs to one symbol."""

    @classmethod
    def of(cls, quotes: pd.DataFrame, only: Container[str] | None = None) -> "Book":
        """The fitted quotes among one date's `clean_quotes`, of all symbols or `only` of some."""
        chains = {name: each for name, each in split_chains(quotes) if only is None or name in only}
        parts = list(chains.values()) or [Chain.from_frame(quotes.iloc[:0])]
        arrays = {
            field.name: np.concatenate([getattr(part, field.name) for part in parts])
            for field in fields(Chain)
            if field.name != "curve"
        }
        symbol = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
        book = cls(list(chains), symbol, Chain(curve=_NO_CURVE, **arrays))
        return book[book.quotes.is_fitted]

    def __getitem__(self, which: Bools) -> "Book":
        rows = np.flatnonzero(which)
        return Book(self.symbols, self.symbol[rows], self.quotes[rows])

    def smile_bounds(self) -> Ints:
        """Where each symbol's and expiry's quotes start, followed by the number of quotes."""
        return run_bounds(self.symbol, self.quotes.tau)

    def names(self, symbol: Ints) -> pd.api.extensions.ExtensionArray:
        """A column of the symbols at these positions."""
        return pd.array(self.symbols, dtype="str").take(symbol)

    def surface_iv(self, surfaces: Mapping[str, Surface]) -> Floats:
        """The volatility of its symbol's surface at each quote's strike and maturity."""
        strike, tau = self.quotes.strike, self.quotes.tau
        bounds = self.symbol.searchsorted(np.arange(len(self.symbols) + 1)).tolist()
        vol = np.empty_like(strike)
        for name, start, stop in zip(self.symbols, bounds, bounds[1:], strict=False):
            vol[start:stop] = surfaces[name].iv(strike[start:stop], tau[start:stop])
        return vol
