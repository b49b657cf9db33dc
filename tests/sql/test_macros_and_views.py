import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import ndtr

from volsurf_assets import Warehouse
from volsurf_assets.warehouse.views import definitions_in, literal

CONTRACT = ["date", "symbol", "expiry", "settlement", "strike", "option_type"]
CALLS = {
    "atm_term_structure": "'SIMX', '2024-01-02'",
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
    return Warehouse(sql_home).surface("SIMX", "2024-01-02")


def test_the_term_structure_is_the_stored_surfaces_at_50_delta(sql, surface):
    found = sql("from atm_term_structure('SIMX', '2024-01-02')")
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


def test_moments_by_period_equal_pandas(sql):
    moments = sql("from moments where symbol = 'SIMX'")
    moments = moments[(moments.expiry - moments.date).dt.days.between(15, 60)]
    period = 1 + (moments.date >= "2024-01-05").astype(int) + (moments.date >= "2024-01-10")
    groups = moments.groupby([period, "method"])
    found = sql("from moments_by_period('SIMX', ['2024-01-10', '2024-01-05'], max_days := 60)")
    assert found.n.tolist() == groups.size().tolist()
    assert found.first_date.tolist() == groups.date.min().tolist()
    for name in ("volatility", "skewness", "kurtosis"):
        assert_allclose(found[[name, f"{name}_se"]], groups[name].agg(["mean", "sem"]))


def test_held_out_errors_equal_pandas_in_each_bucket(sql):
    errors = sql("from cv_errors where method = 'stiff' and protocol = 'kfold' and symbol = 'SIMX'")
    errors = errors.merge(sql("from clean_quotes")[[*CONTRACT, "mid"]])
    scaled = -np.log(errors.moneyness) / np.sqrt(errors.tau)
    errors["side"] = pd.cut(scaled, [-99, -0.1, 0.1, 99], labels=["call", "center", "put"])
    days = (365 * errors.tau).round()
    errors["days"] = pd.cut(days, [-1, 60, 180, 9999], labels=["0-60", "60-180", "180+"])

    def measures(day):
        return pd.Series(
            {
                "iv_rmse": np.sqrt(np.mean((day.predicted_iv - day.iv) ** 2)),
                "price_rmse": np.sqrt(np.mean(day.price_error**2)),
                "price_mae": day.price_error.abs().mean(),
                "mape": (day.price_error.abs() / day.mid).mean(),
                "inside_spread": day.inside_spread.mean(),
            }
        )

    found = sql(
        "from mean_daily_errors where method = 'stiff' and protocol = 'kfold' and symbol = 'SIMX'"
    )
    assert len(found) == (errors.side.nunique() + 1) * (errors.days.nunique() + 1)
    for _, row in found.iterrows():
        is_inside = (errors.side == row.side_bucket) | (row.side_bucket == "all")
        is_inside &= (errors.days == row.days_bucket) | (row.days_bucket == "all")
        expected = errors[is_inside].groupby("date").apply(measures).mean()
        assert row.n == is_inside.sum()
        assert row[expected.index].tolist() == pytest.approx(expected.tolist())


def test_in_sample_errors_are_those_of_the_fit_in_the_buckets_of_the_held_out(sql):
    totals = sql("""
        from daily_errors join surfaces using (date, symbol, method)
        where protocol = 'in_sample' and side_bucket = 'all' and days_bucket = 'all'
    """)
    assert len(totals) == 10 * 2 * 4
    assert_allclose(totals.iv_rmse, totals.rmse, rtol=1e-6)
    assert_allclose(totals.inside_spread, totals.inside_spread_1)
    counts = "select date, symbol, method, side_bucket, days_bucket, n from daily_errors"
    in_sample, held_out = (
        sql(f"{counts} where protocol = '{name}' order by all") for name in ("in_sample", "kfold")
    )
    pd.testing.assert_frame_equal(in_sample, held_out)


def test_daily_skew_slopes_are_means_and_the_puts_skew_is_positive(sql):
    slopes = sql("from daily_skew_slopes natural join skew_slopes where symbol = 'SIMX'")
    assert_allclose(slopes.fitted_slope * slopes.n, slopes.sum_fitted_slope)
    assert (slopes.query("option_type == 'P'").observed_slope > 0).all()


def test_the_ranking_puts_the_least_pooled_error_first(sql):
    errors = sql("from cv_errors where protocol = 'kfold' and symbol = 'SIMX'")
    expected = ((errors.predicted_iv - errors.iv) ** 2).groupby(errors.method).mean().sort_values()
    found = sql("from ranking where protocol = 'kfold' and asset_class = 'index'")
    assert found.method.tolist() == expected.index.tolist()
    assert_allclose(found.rmse, np.sqrt(expected))


@pytest.mark.parametrize("is_attached", [False, True])
def test_every_view_and_macro_works_in_a_plain_client(sql_home, is_attached):
    path = str(sql_home / "warehouse.duckdb")
    with duckdb.connect() if is_attached else duckdb.connect(path, read_only=True) as connection:
        if is_attached:
            connection.execute(f"attach {literal(path)} (read_only)")
        calls = [f"{name}({CALLS[name]})" for name in definitions_in("macros")]
        for name in [*definitions_in("views"), *calls]:
            assert connection.execute(f"from {'warehouse.' * is_attached}{name}").fetchone()
