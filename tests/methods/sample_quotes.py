"""Small tables of clean quotes with known smiles."""

import numpy as np
import pandas as pd

from volsurf_core.pricing.black import black_delta, black_price, black_vega

SPOT, RATE, YIELD = 100.0, 0.04, 0.015
DATE = pd.Timestamp("2024-03-01")


def skewed(log_moneyness, tau):
    """An SSVI surface without arbitrage (Gatheral and Jacquier 2014)."""
    theta, rho = 0.05 * tau, -0.5
    x = 0.6 * log_moneyness / np.sqrt(theta)
    return np.sqrt(theta / 2 * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2)) / tau)


def flat(log_moneyness, tau):
    return np.full_like(log_moneyness, 0.22)


def make_quotes(smile=skewed, taus=(0.1, 0.3, 0.6, 1.2), strikes=11, noise=0.0, seed=0, width=2.0):
    """A call and a put at uneven strikes, out to about `width` standard deviations."""
    rng = np.random.default_rng(seed)
    counts = np.broadcast_to(strikes, len(taus))
    tau = np.repeat(taus, counts).astype(float)
    steps = np.concatenate([(np.arange(n) + rng.uniform(0.3, 0.7, n)) / n for n in counts])
    log_moneyness = (2 * steps - 1) * width * 0.22 * np.sqrt(tau)
    forward = SPOT * np.exp((RATE - YIELD) * tau)
    puts = pd.DataFrame(
        {
            "date": DATE,
            "symbol": "XYZ",
            "expiry": DATE + pd.to_timedelta(np.ceil(tau * 365), "D"),
            "settlement": "PM",
            "strike": forward * np.exp(log_moneyness),
            "option_type": "P",
            "tau": tau,
            "spot": SPOT,
            "forward": forward,
            "discount": np.exp(-RATE * tau),
            "iv": smile(log_moneyness, tau),
            "volume": 10.0,
        }
    )
    quotes = pd.concat([puts, puts.assign(option_type="C")], ignore_index=True)
    return priced(quotes.assign(iv=quotes.iv * np.exp(noise * rng.standard_normal(len(quotes)))))


def priced(quotes):
    """The quotes with every column that follows from `iv`, at a spread of 4% of it."""
    strike, tau, forward, discount, iv = (
        quotes[name].to_numpy() for name in ("strike", "tau", "forward", "discount", "iv")
    )
    is_call = (quotes.option_type == "C").to_numpy()
    scale = np.nan_to_num(discount * forward / quotes.spot.to_numpy(), nan=1.0)
    bid, mid, ask = (
        black_price(strike, tau, forward, discount, iv * share, is_call)
        for share in (0.98, 1, 1.02)
    )
    return quotes.assign(
        bid=bid,
        mid=mid,
        ask=ask,
        iv_bid=0.98 * iv,
        iv_ask=1.02 * iv,
        delta=black_delta(strike, tau, forward, scale, iv, is_call),
        vega=black_vega(strike, tau, forward, discount, iv),
        is_otm=is_call == (strike >= forward),
    )


def awkward_quotes(seed):
    """Thin, noisy, lopsided and absurd chains, from hours to years."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 5)
    quotes = make_quotes(
        taus=np.sort(np.exp(rng.uniform(np.log(3e-4), np.log(5), size))),
        strikes=rng.choice([1, 2, 3, 4, 5, 6, 8, 9, 15, 16], size),
        noise=rng.choice([0.01, 0.1, 1.0]),
        width=rng.choice([0.1, 2.0, 6.0]),
        seed=seed,
    )
    is_kept = rng.random(len(quotes)) < rng.choice([0.7, 1.0])
    is_kept &= [True, True, quotes.strike < quotes.forward, quotes.option_type == "C"][seed % 4]
    level, spot = rng.choice([0.5, 1, 1, 8]), rng.choice([SPOT, np.nan])
    return priced(quotes.assign(iv=level * quotes.iv, spot=spot)[is_kept])
