"""European and American options in a known market: their bounds and implied volatilities."""

from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from volsurf_core.market.sorted_quotes import Reason
from volsurf_core.numerics.arrays import Bools, Floats, Ints
from volsurf_core.pricing.baw import baw_vols
from volsurf_core.pricing.black import black_price
from volsurf_core.pricing.inversion import ROUNDING, black_vols


@dataclass(frozen=True)
class AmericanSettings:
    """How American options are priced."""

    model: Literal["exact", "baw"] = "exact"
    """`exact` solves for early exercise, with the cash dividends where they are known and else
    with the implied yield. `baw` is the approximation of Barone-Adesi and Whaley, always with the
    yield (Ulrich, Zimmer and Merbecks 2023)."""
    dividends_are_complete: bool = False
    """Take a stock without rows in `dividends` to pay none, which gives it a `borrow_rate`."""

    def __post_init__(self) -> None:
        if self.model not in ("exact", "baw"):
            raise ValueError(f"model must be exact or baw, not {self.model!r}")


@dataclass(frozen=True, eq=False)
class Options:
    """All that is needed to price each option, but for its volatility."""

    strike: Floats
    is_call: Bools
    is_american: Bools
    tau: Floats
    rate: Floats
    forward: Floats
    spot: Floats
    """What exercising now is worth; only American options need it."""

    def __getitem__(self, which: Bools | Ints) -> "Options":
        return Options(*(getattr(self, field.name)[which] for field in fields(self)))

    @property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.tau)

    @property
    def sign(self) -> Floats:
        """1 for a call and −1 for a put."""
        return np.where(self.is_call, 1.0, -1.0)

    @property
    def is_otm(self) -> Bools:
        """Out of the money. At the forward itself, that is the call."""
        return self.is_call == (self.strike >= self.forward)

    def implied_vol(self, price: Floats) -> Floats:
        """Black's, or Barone-Adesi and Whaley's for an American option; NaN where none exists."""
        vol = np.empty(price.shape)
        each = self[~self.is_american]
        vol[~self.is_american] = black_vols(
            price[~self.is_american], each.strike, each.tau, each.forward, each.discount, each.sign
        )
        if self.is_american.any():
            each = self[self.is_american]
            yields = each.rate - np.log(each.forward / each.spot) / each.tau
            vol[self.is_american] = baw_vols(
                price[self.is_american],
                each.spot,
                each.strike,
                each.tau,
                each.rate,
                yields,
                each.sign,
            )
        return vol

    def faults(self, price: Floats, vol: Floats) -> dict[Reason, Bools]:
        """Why each price has no implied volatility, if `vol` is NaN."""

        def widest(at_expiry: Floats, now: Floats) -> Floats:
            return np.fmax(self.discount * at_expiry, np.where(self.is_american, now, np.nan))

        floor = widest(
            self.sign * (self.forward - self.strike), self.sign * (self.spot - self.strike)
        )
        ceiling = widest(
            np.where(self.is_call, self.forward, self.strike),
            np.where(self.is_call, self.spot, self.strike),
        )
        failed = np.isnan(vol)
        return {
            Reason.NO_FORWARD: np.isnan(self.forward),
            Reason.BELOW_INTRINSIC: failed & (price < floor - ROUNDING * (floor + self.strike)),
            Reason.ABOVE_BOUND: failed & (price >= ceiling),
            Reason.NO_IV: failed,
        }

    def european_price(self, price: Floats) -> Floats:
        """The price less the premium for early exercise; NaN where it has no volatility."""
        each = self[self.is_american]
        vol = each.implied_vol(price[self.is_american])
        european = price.copy()
        european[self.is_american] = black_price(
            each.strike, each.tau, each.forward, each.discount, vol, each.is_call
        )
        return european
