"""A run with the defaults on real quotes, against published values and the papers' findings."""

import pandas as pd
import pytest

from volsurf_assets import Warehouse

pytestmark = pytest.mark.slow

FILLED = """
    source_files raw_quotes rates forwards clean_quotes rejected_quotes surfaces smiles surface_grid
    cv_errors cv_summary moments term_moments spanning volatility_index arbitrage variance_premium
    pricing_errors smoothness skew_slopes principal_components implied_events
"""


@pytest.fixture(scope="module")
def sql(panel_home):
    return Warehouse(panel_home).sql


def published(real_data, name):
    table = pd.read_csv(real_data / "reference" / f"published_{name}.csv", index_col=0)
    return table.set_axis(pd.to_datetime(table.index)).iloc[:, -1]


def test_every_table_is_filled(sql):
    assert [name for name in FILLED.split() if sql(f"from {name} limit 1").empty] == []
    surfaces = sql("from surfaces where status = 'ok'")
    assert surfaces[["date", "symbol", "method"]].nunique().tolist() == [14, 13, 4]
    tables = ("raw_quotes", "clean_quotes", "rejected_quotes")
    raw, clean, rejected = (sql(f"select count(*) from {name}").iloc[0, 0] for name in tables)
    assert raw == clean + rejected


def test_the_indices_match_those_that_cboe_published(sql, real_data):
    ours = sql("""
        select date, vix, 100 * swap_volatility as swap, 100 - 10 * skewness as skew
        from volatility_index join term_moments using (date, symbol)
        where symbol = 'SPX' and method = 'arbfree' and days = 30
    """).set_index("date")
    vix, skew = (published(real_data, name)[ours.index] for name in ("vix", "skew"))
    assert len(ours) == 14
    assert ((ours["vix"] - vix).abs() < 0.02).all()
    assert ((ours["swap"] - vix).abs() < 0.6).all()
    assert ((ours["skew"] - skew).abs() < 6).all()


@pytest.mark.parametrize(("asset_class", "limit"), [("index", 0.005), ("stock", 0.04)])
def test_the_one_dimensional_kernel_beats_the_vendors_as_in_the_paper(sql, asset_class, limit):
    query = "from ranking where protocol = 'loo' and asset_class = ?"
    rmse = sql(query, [asset_class]).set_index("method")["rmse"]
    assert rmse["kernel_1d"] < min(limit, rmse["kernel_3d"])


@pytest.mark.parametrize(
    ("asset_class", "rmse", "mae", "inside"),
    [("index", 0.35, 0.5, 0.995), ("stock", 0.9, 1, 0.965)],
)
def test_arbfree_beats_the_papers_best(sql, asset_class, rmse, mae, inside):
    query = "from ranking where protocol = 'kfold' and asset_class = ?"
    errors = sql(query, [asset_class]).set_index("method")
    ours, kernel = errors.loc["arbfree"], errors.loc["kernel_1d"]
    assert ours["rmse"] <= rmse * kernel["rmse"]
    assert ours["mae"] <= mae * kernel["mae"]
    assert ours["inside_spread"] >= inside


def test_only_arbfree_is_free_of_arbitrage(sql):
    found = sql("select method from arbitrage where n_violations > 0 and method != 'quotes'")
    assert set(found["method"]) == {"kernel_1d", "kernel_3d", "spline"}
