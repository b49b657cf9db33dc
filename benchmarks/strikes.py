"""How each default method's time grows with the strikes: a fit and its cross-validation."""

from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits

import volsurf_core as vs
from benchmarks.measuring import print_table, timed
from volsurf_assets.settings import Settings
from volsurf_core.simulation import SimulatedMarket

STRIKES = (100, 1_000)


def index_quotes(n_strikes: int) -> pd.DataFrame:
    market = SimulatedMarket(n_dates=1, n_stocks=0, index_strikes=n_strikes)
    return vs.clean(market.quotes(market.dates[0])).quotes


def work(quotes: pd.DataFrame, method: str) -> None:
    """What a run asks of a method by default."""
    vs.fit(quotes, method)
    vs.cross_validate(quotes, method, protocol="kfold")
    if vs.get_method(method).has_shortcut:
        vs.cross_validate(quotes, method, protocol="loo")


def main() -> None:
    chains, rows = [index_quotes(n) for n in STRIKES], []
    with threadpool_limits(1):
        for method in Settings().methods:
            few, many = (timed(partial(work, c, method))[0] for c in chains)
            rows.append((f"`{method}`", f"{few:.3f}", f"{many:.3f}", f"{many / few:.1f}"))
    print_table(["Method", *(f"Seconds, {len(c):,} quotes" for c in chains), "Ratio"], rows)


if __name__ == "__main__":
    main()
