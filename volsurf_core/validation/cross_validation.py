"""How well a method predicts the quotes that it was not shown."""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from volsurf_core.market.chain import Chain, end_to_end, split_chains
from volsurf_core.market.contracts import CONTRACT
from volsurf_core.methods.method import Method
from volsurf_core.methods.registry import DEFAULT_METHOD, get_method
from volsurf_core.numerics.arrays import Bools, Floats, Ints, run_bounds
from volsurf_core.pricing.black import black_price

Protocol = Literal["kfold", "loo"]

FOLDS = 10
MAX_SCORED_IV = 10.0
"""Volatilities from here on are not scored (Ulrich and Walther 2020, section 5)."""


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
    if protocol not in get_args(Protocol):
        raise ValueError(f"protocol must be 'kfold' or 'loo', not {protocol!r}")
    fitter = get_method(method)
    labels = {"method": method if isinstance(method, str) else type(method).__name__}
    labels["protocol"] = protocol
    _check(quotes, "quotes")
    before = _latest_chains(previous, quotes) if fitter.uses_previous_day else {}
    results = []
    for day in _dates(quotes):
        chains = _chains(day)
        primed = [fitter.after(before[each]) if each in before else fitter for each in chains]
        rows, errors = _score(list(chains.values()), primed, protocol)
        contracts = day[[name for name in CONTRACT if name in day]].take(rows)
        results.append(contracts.assign(**labels, **errors))
        before = chains if fitter.uses_previous_day else {}
    return pd.concat(results, ignore_index=True)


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


def _check(quotes: pd.DataFrame, argument: str) -> None:
    """Refuse a table whose symbols and dates cannot be told apart."""
    if not isinstance(quotes, pd.DataFrame):
        raise ValueError(
            f"{argument} must be a DataFrame, not a {type(quotes).__name__}; "
            "pass rows of clean_quotes, or clean(raw).quotes"
        )
    keys = [name for name in ("date", "symbol") if name in quotes]
    for name in keys:
        if quotes[name].hasnans:
            row = quotes.index[quotes[name].isna().argmax()]
            raise ValueError(f"the quote at index {row} has no {name}; fill it in or drop the row")
    if len(keys) < 2 and "tau" in quotes and "forward" in quotes:
        forwards = quotes.groupby([*keys, "tau"])["forward"]
        if (forwards.max() > forwards.min() * (1 + 1e-6)).any():
            raise ValueError(
                f"{argument} holds several forwards for one tau; keep the columns date and symbol, "
                "so that each surface is fitted to its own quotes"
            )


def _dates(quotes: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Each date's quotes, in the order of the dates; once, if there are none."""
    if "date" in quotes and quotes["date"].nunique() > 1:
        return (day for _, day in quotes.groupby("date", observed=True))
    return iter([quotes])


def _chains(day: pd.DataFrame) -> dict[str, Chain]:
    """One date's chains by symbol; one empty chain, if there are no quotes."""
    return dict(split_chains(day)) if len(day) and "symbol" in day else {"": Chain.from_frame(day)}


def _latest_chains(previous: pd.DataFrame | None, quotes: pd.DataFrame) -> dict[str, Chain]:
    """The chains of the last date in `previous`, which must be before those of `quotes`."""
    if previous is None:
        return {}
    _check(previous, "previous")
    if previous.empty or quotes.empty:
        return {}
    if "date" in previous and "date" in quotes:
        last, first = pd.Timestamp(previous["date"].max()), pd.Timestamp(quotes["date"].min())
        if last >= first:
            raise ValueError(
                f"previous must end before the quotes start on {first.date()}, "
                f"but reaches {last.date()}"
            )
    *_, latest = _dates(previous)
    return _chains(latest)


def _score(
    chains: Sequence[Chain], methods: Sequence[Method], protocol: Protocol
) -> tuple[Ints, dict[str, Any]]:
    """The rows of the scored quotes, and their columns of errors."""
    predictions = []
    for chain, method in zip(chains, methods, strict=True):
        targets = is_scored(chain).nonzero()[0]
        if protocol == "loo":
            predictions.append(method.leave_one_out(chain, targets))
        else:
            predictions.append(_predict_folds(chain, method, targets))
    predicted = np.concatenate(predictions)
    predicted[~np.isfinite(predicted)] = np.nan

    quotes = end_to_end(chains)
    scored = quotes[is_scored(quotes)]
    symbol = np.arange(len(chains)).repeat([len(each) for each in predictions])
    below, above = _strikes_either_side(scored.strike, symbol, scored.tau)
    inside = inside_spread(scored, predicted)
    return scored.row, {
        "tau": scored.tau,
        "moneyness": scored.moneyness,
        "iv": scored.iv,
        "predicted_iv": predicted,
        "price_error": price_error(scored, predicted),
        "inside_spread": pd.arrays.BooleanArray(inside == 1, np.isnan(inside)),
        "is_edge": (below == 0) | (above == 0),
    }


def _predict_folds(chain: Chain, method: Method, targets: Ints) -> Floats:
    log_moneyness, tau = chain.log_moneyness[targets], chain.tau[targets]
    folds = _strikes_either_side(chain.strike[targets], tau)[0] % FOLDS
    strike = _run_numbers(chain.tau, chain.strike)
    fold_of_strike = np.full(len(chain), -1)
    fold_of_strike[strike[targets]] = folds
    fold_of_quote = fold_of_strike[strike]
    predicted = np.empty(len(targets))
    for fold in range(folds.max(initial=-1) + 1):
        held = folds == fold
        model = method.fit(chain[np.flatnonzero(fold_of_quote != fold)]).model
        predicted[held] = model.volatility(log_moneyness[held], tau[held])
    return predicted


def _strikes_either_side(strike: Floats, *expiry: np.ndarray) -> tuple[Ints, Ints]:
    """For each sorted quote, how many distinct strikes of its expiry lie below it, and above."""
    number, bounds = _run_numbers(*expiry, strike), run_bounds(*expiry)
    lowest, highest = number[np.stack([bounds[:-1], bounds[1:] - 1])].repeat(
        np.diff(bounds), axis=1
    )
    return number - lowest, highest - number


def _run_numbers(*keys: np.ndarray) -> Ints:
    """For each row of sorted keys, the number of distinct rows before it."""
    bounds = run_bounds(*keys)
    return np.arange(len(bounds) - 1).repeat(np.diff(bounds))
