"""One symbol's clean quotes on one date, as the sorted arrays that methods fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np
import pandas as pd

from volsurf_core.market.curve import ForwardCurve
from volsurf_core.numerics.arrays import Bools, Floats, Ints, call_flags, run_bounds
from volsurf_core.pricing.black import black_delta, black_price, black_vega

REQUIRED_COLUMNS = ("tau", "strike", "option_type", "forward", "iv")


@dataclass(frozen=True, eq=False)
class Chain:
    """Quotes sorted by maturity, then strike, then puts before calls.

    The arrays are the columns of `clean_quotes`. `bid`, `ask`, `iv_bid`, `iv_ask` and `volume`
    are NaN where unknown.
    """

    curve: ForwardCurve
    """Every expiry of the chain; it stays whole when quotes are left out."""
    row: Ints
    """Each quote's position in the DataFrame that it came from."""
    tau: Floats
    strike: Floats
    is_call: Bools
    forward: Floats
    discount: Floats
    log_moneyness: Floats
    bid: Floats
    ask: Floats
    mid: Floats
    iv: Floats
    iv_bid: Floats
    iv_ask: Floats
    delta: Floats
    vega: Floats
    volume: Floats
    is_fitted: Bools
    """Out of the money; or every quote, in a chain of calls only or of puts only."""

    @classmethod
    def from_frame(cls, quotes: pd.DataFrame) -> "Chain":
        """The chain in rows of `clean_quotes`. Beyond `REQUIRED_COLUMNS`, all can be derived."""
        for name in ("date", "symbol"):
            if name in quotes and (count := quotes[name].nunique()) > 1:
                raise ValueError(f"a surface is for one {name}, but the quotes hold {count}")
        return _build(_columns(quotes), np.arange(len(quotes)))

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, which: Bools | Ints | slice) -> "Chain":
        return Chain(self.curve, *(getattr(self, name)[which] for name in _ARRAYS))

    @property
    def moneyness(self) -> Floats:
        """Strike over forward."""
        return self.strike / self.forward

    def fitted(self) -> "Chain":
        """The quotes that a method fits, unless its paper says otherwise."""
        return self[self.is_fitted]

    def expiry_bounds(self) -> Ints:
        """Where each expiry with quotes starts, followed by the number of quotes."""
        return run_bounds(self.tau)

    def smiles(self) -> Iterator["Chain"]:
        """The quotes of each expiry in turn."""
        return (self[start:stop] for start, stop in pairwise(self.expiry_bounds()))


_ARRAYS = tuple(field.name for field in fields(Chain))[1:]


def split_chains(quotes: pd.DataFrame) -> Iterator[tuple[str, Chain]]:
    """Each symbol's chain in one date's `clean_quotes`, in the order of the symbols."""
    columns = _columns(quotes)
    codes, symbols = pd.factorize(quotes["symbol"], sort=True)
    order = np.argsort(codes, kind="stable")
    for symbol, (start, stop) in zip(symbols, pairwise(run_bounds(codes[order])), strict=True):
        yield symbol, _build(columns, order[start:stop])


def end_to_end(chains: Sequence[Chain]) -> Chain:
    """The quotes of many symbols in one set of arrays, to score them in one call and not to fit."""
    arrays = (np.concatenate([getattr(each, name) for each in chains]) for name in _ARRAYS)
    return Chain(ForwardCurve(np.empty(0), np.empty(0), np.empty(0), np.nan), *arrays)


def _columns(quotes: pd.DataFrame) -> dict[str, np.ndarray]:
    if missing := [name for name in REQUIRED_COLUMNS if name not in quotes]:
        raise ValueError(
            f"the quotes lack {', '.join(missing)}; pass rows of clean_quotes, or clean(raw).quotes"
        )

    def numbers(name: str, default: float = np.nan) -> Floats:
        if name not in quotes:
            return np.full(len(quotes), default)
        return quotes[name].to_numpy(dtype=np.float64, na_value=default, copy=True)

    codes, letters = pd.factorize(quotes["option_type"], use_na_sentinel=False)
    is_call = call_flags(letters.astype(object))[codes]
    tau, strike, forward, iv = map(numbers, ("tau", "strike", "forward", "iv"))
    discount, spot = numbers("discount", 1.0), numbers("spot")
    positive = {"tau": tau, "strike": strike, "forward": forward, "discount": discount, "iv": iv}
    for name, values in positive.items():
        if (bad := ~(np.isfinite(values) & (values > 0))).any():
            raise ValueError(f"{name} must be a positive number, but a quote has {values[bad][0]}")

    scale = np.where(np.isnan(spot), 1.0, discount * forward / spot)
    derivable = {
        "mid": lambda: black_price(strike, tau, forward, discount, iv, is_call),
        "delta": lambda: black_delta(strike, tau, forward, scale, iv, is_call),
        "vega": lambda: black_vega(strike, tau, forward, discount, iv),
    }
    return (
        positive
        | {"is_call": is_call, "spot": spot, "log_moneyness": np.log(strike / forward)}
        | {name: numbers(name) for name in ("bid", "ask", "iv_bid", "iv_ask", "volume")}
        | {name: numbers(name) if name in quotes else rule() for name, rule in derivable.items()}
    )


def _build(columns: dict[str, np.ndarray], rows: Ints) -> Chain:
    rows = rows[np.lexsort([columns[name][rows] for name in ("iv", "is_call", "strike", "tau")])]
    arrays = {name: values[rows] for name, values in columns.items()}
    spots = arrays.pop("spot")
    spots = spots[spots > 0]
    firsts = run_bounds(arrays["tau"])[:-1]
    curve = ForwardCurve(
        tau=arrays["tau"][firsts],
        forward=arrays["forward"][firsts],
        discount=arrays["discount"][firsts],
        spot=float(spots[0]) if len(spots) else np.nan,
    )
    is_call = arrays["is_call"]
    one_sided = is_call.all() or not is_call.any()
    is_fitted = (is_call == (arrays["strike"] >= arrays["forward"])) | one_sided
    return Chain(curve=curve, row=rows, is_fitted=is_fitted, **arrays)
