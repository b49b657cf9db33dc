import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import ndtr

from volsurf_assets import Warehouse
from volsurf_assets.warehouse.catalogue.views import VIEW_COLUMNS
from volsurf_assets.warehouse.views import definitions_in, literal

CALLS = {
    "atm_term_structure": "'SIMX', '2007-12-19'",
    "moments_by_period": "'SIMX', []",
    "risk_reversal": "'SIMX'",
    "skew_series": "'SIMX'",
}


def vol_at_delta(surface, days, delta):
    tau = days / 365
    forward = surface.forward(tau)
    scale = surface.discount(tau) * forward / surface.curve.spot

    def excess(strike):
        total = surface.iv(strike, tau) * np.sqrt(tau)
        return scale * (ndtr(np.log(forward / strike) / total + total / 2) - (delta < 0)) - delta

    return surface.iv(brentq(excess, forward / 2, 2 * forward), tau)


def at_the_money(surface, days):
    return (vol_at_delta(surface, days, 0.5) + vol_at_delta(surface, days, -0.5)) / 2


@pytest.fixture(scope="module")
def surface(sql_home):
    return Warehouse(sql_home).surface("SIMX", "2007-12-19")


def test_the_term_structure_is_the_stored_surfaces_at_50_delta(sql, surface):
    found = sql("from atm_term_structure('SIMX', '2007-12-19')")
    assert len(found) == 11
    assert_allclose(found.atm_iv, [at_the_money(surface, days) for days in found.days], rtol=1e-6)


@pytest.mark.parametrize("delta", [10, 25])
def test_the_risk_reversal_and_butterfly_are_the_stored_surfaces(sql, surface, delta):
    row = sql(f"from risk_reversal('SIMX', at_delta := {delta}) where days = 60").iloc[0]
    call, put = (vol_at_delta(surface, 60, sign * delta / 100) for sign in (1, -1))
    assert row.risk_reversal == pytest.approx(call - put, abs=1e-7)
    assert row.butterfly == pytest.approx((call + put) / 2 - at_the_money(surface, 60), abs=1e-7)


def test_a_delta_off_the_grid_is_refused(sql):
    with pytest.raises(duckdb.Error, match="in percent"):
        sql("from risk_reversal('SIMX', at_delta := 0.25)")


def test_the_skew_series_follows_the_surface_and_the_true_skewness(sql, surface, market):
    found = sql("from skew_series('SIMX', at_days := 60)")
    skew = vol_at_delta(surface, 60, -0.25) - vol_at_delta(surface, 60, 0.25)
    assert found["skew"][0] == pytest.approx(skew, abs=1e-7)
    assert found.relative_skew[0] == pytest.approx(skew / at_the_money(surface, 60), abs=1e-6)
    truths = [market.true_moments(date).query("symbol == 'SIMX'") for date in market.dates]
    expected = [np.interp(60 / 365, each.tau, each.skewness) for each in truths]
    assert_allclose(found.skewness, expected, rtol=0.15)


def test_in_sample_errors_are_those_of_the_fit_in_the_buckets_of_the_held_out(sql):
    totals = sql("""
        from daily_errors join surfaces using (date, symbol, method)
        where protocol = 'in_sample' and side_bucket = 'all' and days_bucket = 'all'
    """)
    assert len(totals) == 10 * 6 * 7
    assert_allclose(totals.iv_rmse, totals.rmse, rtol=1e-6)
    assert_allclose(totals.inside_spread, totals.inside_spread_1)
    counts = "select date, symbol, method, side_bucket, days_bucket, n from daily_errors"
    in_sample, held_out = (
        sql(f"{counts} where protocol = '{name}' order by all") for name in ("in_sample", "kfold")
    )
    pd.testing.assert_frame_equal(in_sample, held_out)


def test_daily_skew_slopes_are_positive_for_puts(sql):
    slopes = sql("from daily_skew_slopes natural join skew_slopes where symbol = 'SIMX'")
    assert (slopes.query("option_type == 'P'").observed_slope > 0).all()


@pytest.mark.parametrize("is_attached", [False, True])
def test_every_view_and_macro_works_in_a_plain_client(sql_home, is_attached):
    path = str(sql_home / "warehouse.duckdb")
    with duckdb.connect() if is_attached else duckdb.connect(path, read_only=True) as connection:
        if is_attached:
            connection.execute(f"attach {literal(path)} (read_only)")
        calls = [f"{name}({CALLS[name]})" for name in definitions_in("macros")]
        for name in [*definitions_in("views"), *calls]:
            assert connection.execute(f"from {'warehouse.' * is_attached}{name}").fetchone()


@pytest.mark.parametrize("name", definitions_in("views"))
def test_every_column_of_a_view_is_published_as_described(sql, name):
    columns = "select column_name, data_type, comment from duckdb_columns()"
    found = sql(f"{columns} where table_name = '{name}' order by column_index")
    described = [[column.name, column.type, column.description] for column in VIEW_COLUMNS[name]]
    assert found.to_numpy().tolist() == described
