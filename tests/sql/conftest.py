import datetime as dt
from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

from tests.driving import new_home, run
from volsurf_assets import Warehouse
from volsurf_core.simulation import SimulatedMarket

SETTINGS = """
methods = [
    "arbfree", "no_tails", "spline_min5", "gram_charlier", "thin_plate", "stiff", "five_factor"
]

[presets]
no_tails = { base = "kernel_1d_2020", tails = "none", repair = false }
stiff = { base = "thin_plate", smoothing = 0.01 }
spline_min5 = { min_quotes = 6 }

[cross_validation]
protocols = ["kfold", "loo", "wings"]

[spanning]
min_observations = 5
"""


@pytest.fixture(scope="session")
def market():
    """Ten dates around the start of 2008, where a period of Ulrich and Walther's table 4 ends.

    On the first, an expiry that settles at the open is 30 days away.
    """
    sizes = {"index_strikes": 14, "stock_expiries": 4, "stock_strikes": 8, "n_trades": 60}
    return SimulatedMarket(start=dt.date(2007, 12, 19), n_dates=10, n_stocks=4, **sizes)


@pytest.fixture(scope="session")
def sql_home(built_once, market):
    """A home with two indices and stocks in every volume bucket. Tests leave it as it is."""

    def run_for_sql(home):
        other = replace(market, seed=1, n_stocks=0, index_expiries=10, index_strikes=10)

        def of_both(table, *date):
            own, second = (getattr(each, table)(*date) for each in (market, other))
            return pd.concat([own, second.replace({"SIMX": "RUT", "SIMXW": "RUTW"})])

        quotes = pd.concat(of_both("quotes", date) for date in market.dates)
        tables = {
            "quotes": quotes.assign(secid=100 + pd.factorize(quotes["symbol"])[0]),
            "closes": of_both("closes"),
            "trades": of_both("trades", market.dates[0]),
            "sectors": market.sectors(),
            "events": market.events(),
            "dividends": market.dividends(),
        }
        new_home(home, SETTINGS)
        for name, table in tables.items():
            table.to_csv(home / "inbox" / f"{name}.csv", index=False)
        assert run(home) == 0

    return built_once(run_for_sql)


@pytest.fixture(scope="session")
def sql(sql_home):
    """Runs a query on that home."""
    with Warehouse(sql_home).connect() as connection:
        yield lambda query: connection.execute(query).df()


@pytest.fixture(scope="session")
def stored(sql):
    """Gives a stored table, with `asset_class`, and `days` to expiry where it has an expiry."""

    @cache
    def read(name):
        rows = sql(f"from {name}")
        if "symbol" in rows and "asset_class" not in rows:
            is_index = rows["symbol"].isin(["SIMX", "RUT"])
            rows["asset_class"] = is_index.map({True: "index", False: "stock"})
        if "expiry" in rows:
            rows["days"] = (rows["expiry"] - rows["date"]).dt.days
        return rows

    return lambda name: read(name).copy()
