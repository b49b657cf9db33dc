"""How well a method predicts the quotes that it was not shown."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pandas as pd

from volsurf_core.arrays import Bools, Floats, Ints, run_bounds
from volsurf_core.market.chain import Chain, split_chains
from volsurf_core.market.contracts import CONTRACT
from volsurf_core.methods.method import Method
from volsurf_core.methods.registry import DEFAULT_METHOD, get_method
from volsurf_core.pricing.black import black_price

Protocol = Literal["kfold", "loo"]

FOLDS = 10
MAX_SCORED_IV = 10.0
"""Volatilities from here on are not scored (Ulrich and Walther 2020, section 5)."""

_NUMBERS = ("tau", "moneyness", "iv", "predicted_iv", "price_error")


def cross_validate(
    quotes: pd.DataFrame,
    method: str | Method = DEFAULT_METHOD,
    protocol: Protocol = "kfold",
    previous: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Predict each scored quote from a fit without the call and the put at its strike.

    `quotes` are rows of `clean_quotes`, of any symbols and dates. The scored ones are out of the
    money (all, in a chain of only calls or only puts), with a volatility under 10. `loo` leaves
    out one strike at a time, and `kfold` every tenth strike of each expiry. Forwards stay fixed.

    A method with priors takes them from the date before in `quotes`, and for the first date from
    `previous`.

    The result has a row for each scored quote, with the contract columns that `quotes` has, and:

    - `method`: the name given, or the name of the class
    - `protocol`, `tau` (years), `moneyness` (strike over forward), `iv`
    - `predicted_iv`: NaN where the prediction failed
    - `price_error`: the discounted European price at `predicted_iv`, minus that at `iv`
    - `inside_spread`: null without a bid and an ask, or without a prediction
    - `is_edge`: at the lowest or highest scored strike of its expiry
    """
    if protocol not in ("kfold", "loo"):
        raise ValueError(f"protocol must be 'kfold' or 'loo', not {protocol!r}")
    settings = get_method(method)
    parts = [
        _score(chain, primed, protocol, rows)
        for rows, chain, primed in _primed_chains(quotes, settings, previous)
    ]

    def column(name: str, dtype: type = np.float64) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype), *(part[name] for part in parts)])

    contracts = quotes[[name for name in CONTRACT if name in quotes]]
    inside = column("inside_spread")
    return (
        contracts.take(column("row", np.int64))
        .reset_index(drop=True)
        .assign(
            method=method if isinstance(method, str) else type(method).__name__,
            protocol=protocol,
            **{name: column(name) for name in _NUMBERS},
            inside_spread=pd.arrays.BooleanArray(inside == 1, np.isnan(inside)),
            is_edge=column("is_edge", np.bool_),
        )
    )


def is_scored(chain: Chain) -> Bools:
    """The quotes on which every method is judged."""
    return chain.is_fitted & (chain.iv < MAX_SCORED_IV)


def price_error(quotes: Chain, vol: Floats) -> Floats:
    """The European price at `vol` minus that at the quote's own volatility.

    An American quote's premium for early exercise is in neither, so it is not counted as error.
    """
    contract = quotes.strike, quotes.tau, quotes.forward, quotes.discount
    model, market = black_price(*contract, np.stack([vol, quotes.iv]), quotes.is_call)
    return model - market


def inside_spread(quotes: Chain, vol: Floats) -> Floats:
    """1 where `vol` prices a quote within its bid and ask, 0 where not, NaN where unknown.

    Volatilities are compared, which holds for any exercise style. A side without a volatility
    lies beyond the price bounds, where no price can cross it. Where neither side has one, prices
    are compared.
    """
    inside = ~((vol < quotes.iv_bid) | (vol > quotes.iv_ask))
    has_prices = ~np.isnan(quotes.bid + quotes.ask)
    by_price = has_prices & np.isnan(quotes.iv_bid) & np.isnan(quotes.iv_ask)
    if by_price.any():
        price = quotes.mid + price_error(quotes, vol)
        inside = np.where(by_price, (quotes.bid <= price) & (price <= quotes.ask), inside)
    has_spread = has_prices | ~np.isnan(quotes.iv_bid + quotes.iv_ask)
    return np.where(has_spread & ~np.isnan(vol), inside, np.nan)


def _primed_chains(
    quotes: pd.DataFrame, method: Method, previous: pd.DataFrame | None
) -> Iterator[tuple[Ints, Chain, Method]]:
    """Each chain, with the positions of its date's rows and the method under its priors."""
    before: dict[str, Chain] = {}
    if method.uses_previous_day and previous is not None:
        for _, chains in _dates(previous):
            before = chains
    for rows, chains in _dates(quotes):
        for symbol, chain in chains.items():
            yield rows, chain, method.after(before[symbol]) if symbol in before else method
        if method.uses_previous_day:
            before = chains


def _dates(quotes: pd.DataFrame) -> Iterator[tuple[Ints, dict[str, Chain]]]:
    """The positions of each date's rows and its chains by symbol, in the order of the dates."""
    if "symbol" not in quotes:
        quotes = quotes.assign(symbol="")
    if "date" not in quotes or quotes["date"].nunique(dropna=False) < 2:
        yield np.arange(len(quotes)), dict(split_chains(quotes))
        return
    codes, _ = pd.factorize(quotes["date"], sort=True)
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, run_bounds(codes[order])[1:-1]):
        yield rows, dict(split_chains(quotes.take(rows)))


def _score(chain: Chain, method: Method, protocol: Protocol, rows: Ints) -> dict[str, np.ndarray]:
    targets = np.flatnonzero(is_scored(chain))
    scored = chain[targets]
    bounds = scored.expiry_bounds()
    counts = bounds[1:] - bounds[:-1]
    rank = _strike_numbers(scored)
    rank -= np.repeat(rank[bounds[:-1]], counts)
    if protocol == "loo":
        predicted = method.leave_one_out(chain, targets)
    else:
        predicted = _predict_folds(chain, method, targets, rank % FOLDS)
    predicted[~np.isfinite(predicted)] = np.nan
    return {
        "row": rows[scored.row],
        "tau": scored.tau,
        "moneyness": scored.moneyness,
        "iv": scored.iv,
        "predicted_iv": predicted,
        "price_error": price_error(scored, predicted),
        "inside_spread": inside_spread(scored, predicted),
        "is_edge": (rank == 0) | (rank == np.repeat(rank[bounds[1:] - 1], counts)),
    }


def _strike_numbers(chain: Chain) -> Ints:
    """For each quote, the number of distinct pairs of expiry and strike before its own."""
    bounds = run_bounds(chain.tau, chain.strike)
    return np.repeat(np.arange(len(bounds) - 1), bounds[1:] - bounds[:-1])


def _predict_folds(chain: Chain, method: Method, targets: Ints, folds: Ints) -> Floats:
    strike = _strike_numbers(chain)
    fold_of_strike = np.full(len(chain), -1)
    fold_of_strike[strike[targets]] = folds
    fold_of_quote = fold_of_strike[strike]
    log_moneyness, tau = chain.log_moneyness[targets], chain.tau[targets]
    predicted = np.empty(len(targets))
    for fold in range(folds.max(initial=-1) + 1):
        held = folds == fold
        model = method.fit(chain[fold_of_quote != fold]).model
        predicted[held] = model.volatility(log_moneyness[held], tau[held])
    return predicted
