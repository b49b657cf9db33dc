"""Predicting each trade from the few before it (Ulrich and Walther 2020, section 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from types import MappingProxyType

import numpy as np
import pandas as pd

from volsurf_core.arrays import Bools, Floats, Ints, run_bounds
from volsurf_core.market.chain import split_chains
from volsurf_core.market.contracts import CONTRACT
from volsurf_core.methods.kernel_1d import KERNEL_1D_2020
from volsurf_core.methods.method import Method
from volsurf_core.methods.registry import get_method
from volsurf_core.methods.spline import SPLINE_2020
from volsurf_core.validation.cross_validation import MAX_SCORED_IV

NEXT_TRADE_METHODS: Mapping[str, Method] = MappingProxyType(
    {
        "kernel_1d_2020": replace(KERNEL_1D_2020, tails="none"),
        "kernel_3d_2016": get_method("kernel_3d_2016"),
        "spline_2020": replace(SPLINE_2020, tails="polynomial"),
        "gram_charlier": get_method("gram_charlier"),
        "arbfree": get_method("arbfree"),
    }
)
"""The paper's four methods, without tail extrapolation as there, and the default method."""

_EXPIRY = ["date", "symbol", "expiry", "settlement"]


def predict_next_trades(
    trades: pd.DataFrame, methods: Mapping[str, Method], windows: Sequence[int] = (3, 4, 5, 10)
) -> pd.DataFrame:
    """Predict each trade's volatility from the last trades at distinct strikes of its expiry.

    `trades` is the output of `clean_trades`. Only its usable trades that are out of the money,
    with a volatility under 10, are used or predicted. A window holds the latest trade at each of
    the most recently traded strikes, all strictly earlier than the one predicted; of trades with
    one time, the later row counts as the later. Each keeps the moneyness that it had when it
    traded. A trade with too few strikes before it has no row for that size of window.

    The result has the contract, `trade_time`, and:

    - `method`: its key in `methods`
    - `n_trades`: the size of the window
    - `tau` (years), `moneyness` (strike over forward) and `iv`, of the predicted trade
    - `predicted_iv`: NaN where the prediction failed
    - `is_edge`: the moneyness is outside the window's range, so the prediction extrapolates
    """
    if any(size < 1 for size in windows):
        raise ValueError(f"a window must hold at least 1 trade, but windows are {tuple(windows)}")
    is_scored = trades["reason"].isna() & trades["is_otm"] & (trades["iv"] < MAX_SCORED_IV)
    trades = trades[is_scored].sort_values([*_EXPIRY, "trade_time"], kind="stable")
    parts = [
        _predict_expiry(expiry, methods, size)
        for _, expiry in trades.groupby(_EXPIRY, dropna=False)
        for size in windows
        if methods
    ]
    empty = _result(trades.iloc[:0], "", 0, np.empty(0), np.empty(0, np.bool_))
    return pd.concat([empty, *parts], ignore_index=True)


def _predict_expiry(trades: pd.DataFrame, methods: Mapping[str, Method], size: int) -> pd.DataFrame:
    moments = run_bounds(trades["trade_time"].to_numpy())
    windows = _windows(trades["strike"].to_numpy(), moments, size)
    # Once there are enough strikes there always are, so the windows are those of the last moments.
    moments = moments[len(moments) - 1 - len(windows) :]
    targets, bounds = trades.iloc[moments[0] :], moments - moments[0]

    log_moneyness = np.log(targets["moneyness"].to_numpy(dtype=np.float64))
    predicted = {name: np.empty(len(targets)) for name in methods}
    chains = split_chains(_window_quotes(trades, windows))
    for (_, chain), (start, stop) in zip(chains, pairwise(bounds), strict=True):
        points = log_moneyness[start:stop], np.full(stop - start, chain.tau[0])
        for name, method in methods.items():
            predicted[name][start:stop] = method.fit(chain).model.volatility(*points)

    seen = trades["moneyness"].to_numpy()[windows].repeat(np.diff(bounds), axis=0)
    moneyness = targets["moneyness"].to_numpy()
    is_edge = (moneyness < seen.min(axis=1)) | (moneyness > seen.max(axis=1))
    return pd.concat(_result(targets, name, size, vol, is_edge) for name, vol in predicted.items())


def _windows(strikes: Floats, moments: Ints, size: int) -> Ints:
    """For each moment with `size` strikes traded before it, their latest trades, newest first."""
    latest: dict[float, int] = {}
    windows = []
    for start, stop in pairwise(moments):
        if len(latest) >= size:
            windows.append(list(islice(reversed(latest.values()), size)))
        for row in range(start, stop):
            latest.pop(strikes[row], None)
            latest[strikes[row]] = row
    return np.array(windows, dtype=np.int64).reshape(-1, size)


def _window_quotes(trades: pd.DataFrame, windows: Ints) -> pd.DataFrame:
    """Each window as the quotes of one symbol, at the maturity and forward of its newest trade."""
    size = windows.shape[1]
    own, newest = trades.iloc[windows.ravel()], trades.iloc[windows[:, 0].repeat(size)]
    return newest[["tau", "spot", "forward", "discount"]].assign(
        symbol=np.arange(len(windows)).repeat(size),
        strike=own["moneyness"].to_numpy() * newest["forward"].to_numpy(),
        option_type=own["option_type"].to_numpy(),
        iv=own["iv"].to_numpy(),
    )


def _result(
    targets: pd.DataFrame, method: str, size: int, predicted: Floats, is_edge: Bools
) -> pd.DataFrame:
    return targets[[*CONTRACT, "trade_time"]].assign(
        method=method,
        n_trades=size,
        **{name: targets[name].to_numpy() for name in ("tau", "moneyness", "iv")},
        predicted_iv=np.where(np.isfinite(predicted), predicted, np.nan),
        is_edge=is_edge,
    )
