"""QuantLib's American engines, the reference for the exact pricer in benchmarks and tests."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import QuantLib as ql

TODAY = ql.Date(4, 3, 2025)


class Case(NamedTuple):
    option_type: str
    strike: float
    days: int
    rate: float
    dividend_yield: float
    vol: float
    dividends: tuple[tuple[int, float], ...] = ()
    """Days to the ex-date, and the amount."""
    spot: float = 100.0

    @property
    def market(self) -> tuple[float, ...]:
        """The first arguments of `american_price`."""
        return self.spot, self.strike, self.days / 365, self.rate, self.dividend_yield

    @property
    def cash(self) -> list[tuple[float, float]]:
        return [(day / 365, amount) for day, amount in self.dividends]


def cases(size: int, with_cash: bool, seed: int = 0) -> Iterator[Case]:
    """One day to three years, volatilities of 5% to 150%, and rates and yields from −2%.

    Quarterly dividends take turns to go ex today, tomorrow, just before or on the expiry, or any
    other day.
    """
    random = np.random.default_rng(seed)
    for i in range(size):
        days = round(np.exp(random.uniform(0, np.log(1095))))
        vol = np.exp(random.uniform(np.log(0.05), np.log(1.5)))
        depth = np.clip(random.uniform(-2.5, 2.5) * vol * np.sqrt(days / 365), -0.9, 0.9)
        rate, dividend_yield = random.uniform(-0.02, (0.08, 0.02 if with_cash else 0.08))
        ex_day = (0, 1, days - 1, days, int(random.integers(91)))[i // 2 % 5] % 91
        amount = random.uniform(0.1, 2.0)
        cash = tuple((day, amount) for day in range(ex_day, days + 1, 91)) if with_cash else ()
        yield Case("CP"[i % 2], 100 * np.exp(depth), days, rate, dividend_yield, vol, cash)


def option(case: Case, grid: tuple[int, int] | None = None) -> ql.VanillaOption:
    """With escrowed finite differences on a `grid` of times and prices, else the fixed point."""
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(case.spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, case.dividend_yield, count)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, case.rate, count)),
        ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), case.vol, count)
        ),
    )
    kind = ql.Option.Call if case.option_type == "C" else ql.Option.Put
    result = ql.VanillaOption(
        ql.PlainVanillaPayoff(kind, case.strike), ql.AmericanExercise(TODAY, TODAY + case.days)
    )
    if grid is None:
        engine = ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    else:
        cash = [ql.FixedDividend(amount, TODAY + day) for day, amount in case.dividends]
        scheme, escrowed = ql.FdmSchemeDesc.Douglas(), ql.FdBlackScholesVanillaEngine.Escrowed
        engine = ql.FdBlackScholesVanillaEngine(
            process, cash, *grid, 0, scheme, False, -ql.nullDouble(), escrowed
        )
    result.setPricingEngine(engine)
    return result
