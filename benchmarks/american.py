"""The exact American model against QuantLib, over a seeded grid of hard cases.

    python -m benchmarks.american [CASES]

With a yield the reference is `QdFpAmericanEngine`, and its delta and gamma are differences. With
cash dividends, and where that engine refuses negative rates, it is escrowed finite differences,
extrapolated from three fine grids.
"""

import sys
from contextlib import suppress

import numpy as np

from benchmarks.measuring import print_table
from benchmarks.quantlib import Case, cases, option
from volsurf_core.numerics.arrays import Floats
from volsurf_core.pricing.exact import Americans, CashDividends

STEPS, NODES = 600, 400
REFINEMENTS = ((1, 1), (2, 1), (1, 2))


def reference(case: Case) -> Floats:
    """QuantLib's price, delta and gamma, all from the price at three spots."""
    step = 0.005 * case.spot * min(case.vol * np.sqrt(case.days / 365), 0.5)
    spots = [case._replace(spot=case.spot + i * step) for i in (-1, 0, 1)]
    if not case.dividends:
        with suppress(RuntimeError):
            below, price, above = (option(each).NPV() for each in spots)
            return np.array(
                [price, (above - below) / (2 * step), (above - 2 * price + below) / step**2]
            )
    coarse, in_time, in_space = (option(case, (STEPS * t, NODES * x)) for t, x in REFINEMENTS)
    # Early exercise is checked at the steps alone, so the error is of first order in time.
    price = 2 * in_time.NPV() - coarse.NPV() + 4 / 3 * (in_space.NPV() - coarse.NPV())
    return np.array([price, in_time.delta(), in_time.gamma()])


def ours(case: Case) -> Floats:
    """The price, delta and gamma."""
    cash = CashDividends.shared(*np.reshape(case.cash, (-1, 2)).T, 1)
    terms = np.array([[1.0 if case.option_type == "C" else -1.0, *case.market]]).T
    return Americans(*terms, cash).values(np.array([case.vol]))[:, 0]


def errors(size: int, *, with_cash: bool) -> Floats:
    """A row for each case. Gamma's is a share of the gamma at the money."""
    rows = []
    for case in cases(size, with_cash):
        largest_gamma = 0.4 / (case.spot * case.vol * np.sqrt(case.days / 365))
        rows.append(np.abs(ours(case) - reference(case)) / (1, 1, largest_gamma))
    return np.array(rows)


def main(size: int = 200) -> None:
    rows = []
    for name, with_cash in (("A yield", False), ("Cash", True)):
        found = errors(size, with_cash=with_cash).T
        rows.append(
            (name, size, *(f"{each.max():.2g} ({np.quantile(each, 0.95):.1g})" for each in found))
        )
    print_table(["Dividends", "Cases", "Price, per 100 of spot", "Delta", "Gamma"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
