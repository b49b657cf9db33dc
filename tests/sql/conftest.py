import pytest

from tests.driving import new_home, run
from volsurf_assets import Warehouse
from volsurf_core.simulation import SimulatedMarket

SETTINGS = """
methods = ["arbfree", "no_tails", "thin_plate", "stiff"]

[presets]
no_tails = { base = "kernel_1d_2020", tails = "none", repair = false }
stiff = { base = "thin_plate", smoothing = 0.01 }
"""


@pytest.fixture(scope="session")
def market():
    return SimulatedMarket(
        n_dates=10, n_stocks=1, index_strikes=16, stock_expiries=3, stock_strikes=8, n_trades=80
    )


@pytest.fixture(scope="session")
def sql_home(built_once, market):
    """A home after a run on that market, with one date's trades. Tests leave it as it is."""

    def run_for_sql(home):
        new_home(home, SETTINGS)
        tables = {"closes": market.closes(), "trades": market.trades(market.dates[0])}
        tables |= {f"quotes_{date}": market.quotes(date) for date in market.dates}
        for name, table in tables.items():
            table.to_csv(home / "inbox" / f"{name}.csv", index=False)
        assert run(home) == 0

    return built_once(run_for_sql)


@pytest.fixture(scope="session")
def sql(sql_home):
    """Runs a query on that home."""
    with Warehouse(sql_home).connect() as connection:
        yield lambda query: connection.execute(query).df()
