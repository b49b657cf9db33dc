"""Surfaces on the standard grid of OptionMetrics' volatility surface file (`vsurfd`)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from volsurf_core.arrays import Floats
from volsurf_core.pricing.black import black_price
from volsurf_core.surface.model import Model, NoFit
from volsurf_core.surface.moments import atm_deviation
from volsurf_core.surface.surface import Surface

GRID_DAYS = (10, 30, 60, 91, 122, 152, 182, 273, 365, 547, 730)
GRID_DELTAS = (*range(-90, -5, 5), *range(10, 95, 5))

_SCAN = np.sinh(np.linspace(0.0, 3.6, 25))  # In at-the-money standard deviations, out to 18.
_TOLERANCE = 1e-7  # In d₁, so 4e-8 in delta.
_MAX_STEPS = 40


def standard_grid(surfaces: Mapping[str, Surface]) -> pd.DataFrame:
    """Each fitted surface at `GRID_DAYS` and `GRID_DELTAS`, in OptionMetrics' order and units.

    | Column | Meaning | In `vsurfd` |
    |---|---|---|
    | `symbol` | | `secid` |
    | `days` | Calendar days; τ is days/365 | `days` |
    | `delta` | Black–Scholes spot delta **in percent**, negative for puts | `delta` |
    | `option_type` | `C` or `P` | `cp_flag` |
    | `strike` | Where the option has that delta at its own volatility | `impl_strike` |
    | `iv` | Annualised | `impl_volatility` |
    | `price` | European, discounted | `impl_premium` |
    | `is_extrapolated` | Outside the quoted strikes or the listed expiries | |

    Without a spot, `delta` is the forward delta. Of several strikes with one delta, the nearest to
    the forward is taken; with none, `strike`, `iv` and `price` are NaN.
    """
    fitted = {name: each for name, each in surfaces.items() if not isinstance(each.model, NoFit)}
    blocks = [np.empty((4, 0)), *map(_grid_values, fitted.values())]
    strike, iv, price, is_quoted = np.hstack(blocks)
    delta = np.tile(GRID_DELTAS, len(GRID_DAYS) * len(fitted))
    return pd.DataFrame(
        {
            "symbol": pd.array(list(fitted), dtype="str").repeat(len(GRID_DAYS) * len(GRID_DELTAS)),
            "days": np.tile(np.repeat(GRID_DAYS, len(GRID_DELTAS)), len(fitted)),
            "delta": delta,
            "option_type": pd.array(["P", "C"], dtype="str").take((delta > 0).astype(np.int64)),
            "strike": strike,
            "iv": iv,
            "price": price,
            "is_extrapolated": is_quoted == 0,
        }
    )


@np.errstate(all="ignore")
def _grid_values(surface: Surface) -> Floats:
    maturities, delta = np.array(GRID_DAYS) / 365, np.array(GRID_DELTAS) / 100
    tau, curve = maturities[:, None], surface.curve
    forward, discount = curve.forward_at(tau), curve.discount_at(tau)
    d1 = np.sign(delta) * ndtri(np.abs(delta) / curve.delta_scale_at(tau))
    k, total_vol = log_moneyness_at(surface.model, d1, maturities)
    strike, iv = forward * np.exp(k), total_vol / np.sqrt(tau)
    price = black_price(strike, tau, forward, discount, iv, delta > 0)
    lowest, highest = surface.quoted_range(tau)
    return np.reshape([strike, iv, price, (k >= lowest) & (k <= highest)], (4, -1))


@np.errstate(all="ignore")
def log_moneyness_at(model: Model, d1: Floats, maturities: Floats) -> tuple[Floats, Floats]:
    """The log-moneyness and σ√τ at which Black's d₁ has each value; a row for each maturity.

    A scan outwards from the forward brackets the first root of k + d₁·v − v²/2, where v = σ√τ.
    Anderson and Björck's regula falsi then closes the brackets, all in step.
    """

    def total_vol(k: Floats, tau: Floats) -> Floats:
        return np.maximum(model.volatility(k, tau), 0.0) * np.sqrt(tau)

    def gap(k: Floats, v: Floats, d1: Floats) -> Floats:
        return k + v * (d1 - v / 2)

    k, v = np.full((2, *d1.shape), np.nan)
    deviation = atm_deviation(model, maturities)
    known = np.flatnonzero(~np.isnan(deviation))
    scan = deviation[known, None, None] * np.array([-_SCAN, _SCAN])
    scan_vol = total_vol(scan.ravel(), maturities[known].repeat(2 * len(_SCAN))).reshape(scan.shape)

    # The gap rises with k, so its sign at the forward tells on which side the root lies.
    is_above = gap(0 * d1[known], deviation[known, None], d1[known]) < 0
    side = np.arange(len(known))[:, None], is_above.astype(np.int64)
    scan = scan[side]
    gaps = gap(scan, scan_vol[side], d1[known, :, None])
    crosses = (gaps[..., :-1] * gaps[..., 1:] <= 0) & np.isfinite(gaps[..., 1:] - gaps[..., :-1])
    row, column = np.nonzero(crosses.any(axis=-1))
    first = crosses.argmax(axis=-1)[row, column]
    old, new = scan[row, column, first], scan[row, column, first + 1]
    old_gap, new_gap = gaps[row, column, first], gaps[row, column, first + 1]
    row = known[row]

    for _ in range(_MAX_STEPS):
        if not len(row):
            break
        trial = new - new_gap * (new - old) / (new_gap - old_gap)
        trial_vol = total_vol(trial, maturities[row])
        trial_gap = gap(trial, trial_vol, d1[row, column])
        solved = np.abs(trial_gap) < _TOLERANCE * trial_vol
        k[row[solved], column[solved]] = trial[solved]
        v[row[solved], column[solved]] = trial_vol[solved]

        crossed = trial_gap * new_gap < 0
        shrink = 1 - trial_gap / new_gap
        old = np.where(crossed, new, old)
        old_gap = np.where(crossed, new_gap, old_gap * np.where(shrink > 0.1, shrink, 0.5))
        remains = ~solved & np.isfinite(trial_gap)
        row, column = row[remains], column[remains]
        old, old_gap, new, new_gap = np.array([old, old_gap, trial, trial_gap])[:, remains]
    return k, v
