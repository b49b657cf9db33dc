"""American prices and implied volatilities, approximate or exact."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from volsurf_core.numerics.arrays import Floats, call_flags, elementwise
from volsurf_core.pricing.baw import baw_prices, baw_vols
from volsurf_core.pricing.exact import Americans, CashDividends

AmericanModel = Literal["exact", "baw"]


def american_price(
    spot: ArrayLike,
    strike: ArrayLike,
    tau: ArrayLike,
    rate: ArrayLike,
    dividend_yield: ArrayLike,
    vol: ArrayLike,
    option_type: ArrayLike,
    *,
    model: AmericanModel = "baw",
    dividends: ArrayLike | None = None,
) -> Floats:
    """The price of an American option; the arguments before `model` broadcast.

    `tau` is in years, `rate` and `dividend_yield` compound continuously and may be zero or
    negative, and `option_type` is "C" or "P". The result is never under the European price or the
    value of exercising now. It is NaN for a negative `tau` or `vol`.

    `model` is "baw", the approximation of Barone-Adesi and Whaley, or "exact", which is within
    0.002 for a spot of 100. That one also takes cash `dividends`, as pairs of the years to the
    ex-date and the amount. They are escrowed: `vol` is that of the spot less their present value.
    A dividend at zero years is still in the spot, and those outside 0 to `tau` are ignored.
    """
    cash = _cash(model, dividends)

    def exact(*arrays: Floats) -> Floats:
        *terms, vol, sign = arrays
        return _americans(sign, terms, cash).values(vol)[0]

    sign = np.where(call_flags(option_type), 1.0, -1.0)
    kernel = exact if model == "exact" else baw_prices
    return elementwise(kernel, spot, strike, tau, rate, dividend_yield, vol, sign)


def american_implied_vol(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    tau: ArrayLike,
    rate: ArrayLike,
    dividend_yield: ArrayLike,
    option_type: ArrayLike,
    *,
    model: AmericanModel = "baw",
    dividends: ArrayLike | None = None,
) -> Floats:
    """The volatility at which `american_price`, with the same arguments, gives this price.

    The result is NaN where there is none, and where there are many: an option priced at the value
    of exercising now has that price at every low volatility.
    """
    cash = _cash(model, dividends)

    def exact(*arrays: Floats) -> Floats:
        price, *terms, sign = arrays
        return _americans(sign, terms, cash).implied_vols(price)[0]

    sign = np.where(call_flags(option_type), 1.0, -1.0)
    kernel = exact if model == "exact" else baw_vols
    return elementwise(kernel, price, spot, strike, tau, rate, dividend_yield, sign)


def _americans(sign: Floats, terms: list[Floats], cash: Floats) -> Americans:
    spot, strike, tau, rate, dividend_yield = terms
    dividends = CashDividends.shared(cash[:, 0], cash[:, 1], len(sign))
    return Americans(sign, spot, strike, tau, rate, dividend_yield, dividends)


def _cash(model: str, dividends: ArrayLike | None) -> Floats:
    """The dividends still to come, a row each, once the arguments are checked."""
    if model not in ("exact", "baw"):
        raise ValueError(f"model must be exact or baw, not {model!r}")
    advice = "dividends must be pairs of years and amount, such as [(0.1, 0.75), (0.35, 0.75)]"
    try:
        rows = np.asarray([] if dividends is None else dividends, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(advice) from None
    if not rows.size:
        return np.empty((0, 2))
    if rows.ndim != 2 or rows.shape[1] != 2 or not np.isfinite(rows).all():
        raise ValueError(advice)
    if (rows[:, 1] < 0).any():
        raise ValueError(f"a dividend cannot be negative, but one is {rows[:, 1].min():g}")
    if model == "baw":
        raise ValueError('the approximation knows no cash dividends; pass model="exact"')
    return rows[rows[:, 0] >= 0]
