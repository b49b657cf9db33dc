"""How true prices turn into what a vendor's file shows: spreads, ticks, errors and trades."""

import numpy as np

from volsurf_core.numerics.arrays import Bools, Floats, Ints

SESSION = np.timedelta64(390, "m")


def bid_and_ask(
    rng: np.random.Generator, price: Floats, spot: Floats, is_index: Bools, liquidity: Floats
) -> tuple[Floats, Floats]:
    """Quotes on whole ticks that hold the price, off centre. A cheap option gets a bid of zero.

    A spread grows with the square root of the price, and varies from quote to quote, as those of
    SPX and of large American stocks do. In volatility it is therefore widest in the wings. Half of
    the options that are worth a tick but less than their spread keep a bid of one tick, which puts
    their mid above their value.
    """
    tick, basis_point = np.where(is_index, 0.05, 0.01), 1e-4 * spot
    scale = np.where(is_index, 0.04, 0.55 * (200 / liquidity) ** 0.4)
    scatter = rng.lognormal(0.0, np.where(is_index, 0.35, 0.6))
    least = np.where(is_index, 4, 15) * basis_point
    half_spread = scale * scatter * np.sqrt((price + least) * basis_point)
    centre = price + half_spread * rng.uniform(-0.6, 0.6, len(price))
    has_token_bid = (price > tick) & (rng.random(len(price)) < 0.5)
    bid = np.maximum(np.floor((centre - half_spread) / tick), has_token_bid) * tick
    ask = np.ceil((centre + half_spread) / tick) * tick
    return bid.round(2), ask.round(2)


def with_errors(
    rng: np.random.Generator, bid: Floats, ask: Floats, share: float
) -> tuple[Floats, Floats]:
    """This share of the quotes spoilt, in equal parts crossed, blanked to 0/0, and stale."""
    draw = rng.random(len(bid))
    kinds = [draw < share / 3, draw < 2 * share / 3, draw < share]
    moved = np.exp(rng.normal(0.0, 0.15, len(bid)))
    return (
        np.select(kinds, [ask, 0.0, (bid * moved).round(2)], bid),
        np.select(kinds, [bid, 0.0, (ask * moved).round(2)], ask),
    )


def popularity(distance: Floats, tau: Floats, is_otm: Bools) -> Floats:
    """A contract's relative volume; `distance` is from the forward, in standard deviations."""
    return np.exp(-np.abs(distance)) * np.where(is_otm, 1.0, 0.2) / (1 + 8 * tau)


def traded_contracts(
    rng: np.random.Generator, weight: Floats, count: int
) -> tuple[Ints, np.ndarray]:
    """The contract of each trade, and its time after the open, in the order of time.

    Contracts come as a put and then the call of its strike. One trade in five is a leg of a
    straddle, whose other leg prints at the same moment.
    """
    n_straddles = count // 10
    contract = rng.choice(len(weight), count - n_straddles, p=weight / weight.sum())
    time = (rng.beta(0.7, 0.7, len(contract)) * SESSION.astype("m8[s]")).astype("m8[s]")
    contract = np.append(contract, contract[:n_straddles] ^ 1)
    time = np.append(time, time[:n_straddles])
    order = np.argsort(time, kind="stable")
    return contract[order], time[order]


def intraday_path(rng: np.random.Generator, time: np.ndarray, daily_vol: float) -> Floats:
    """The spot over its close at sorted times after the open: a random walk back from the close."""
    gaps = np.diff(time / SESSION, append=1.0)
    steps = daily_vol * np.sqrt(gaps) * rng.standard_normal(len(time))
    return np.exp(np.cumsum(steps[::-1])[::-1])
