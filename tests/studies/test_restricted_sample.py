import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import volsurf_core as vs
from volsurf_core.studies.restricted_sample import restricted_errors, restricted_fits

VIX = pd.DataFrame({"symbol": ["IDX"], "vix": 20.0})


def shapes(moneyness, tau):
    """Seven smooth shapes, of which five components cannot hold all."""
    return np.array([tau**0, tau, moneyness, moneyness**2, moneyness * tau, tau**2, moneyness**3])


def quotes_of(loadings):
    days, moneyness = np.meshgrid(
        [20, 30, 45, 75, 120, 180, 270, 365, 500], np.arange(-3.95, 2, 0.2)
    )
    tau, moneyness = days.ravel() / 365, moneyness.ravel()
    columns = {"tau": tau, "strike": 100 * np.exp(moneyness * 0.2 * np.sqrt(tau))}
    columns |= {"option_type": np.where(moneyness > 0, "C", "P"), "forward": 100.0, "spot": 100.0}
    return pd.DataFrame(columns).assign(
        symbol="IDX", iv=0.25 + loadings @ shapes(moneyness / 2, tau)
    )


def pca_rmse(n_shapes, n_dates):
    loadings = np.random.default_rng(0).normal(0, 0.008, (n_dates, 7)) * (np.arange(7) < n_shapes)
    fits = [restricted_fits(quotes_of(x), VIX, vs.get_method("five_factor")) for x in loadings]
    sample, grid = (
        pd.concat((table.assign(date=n) for n, table in enumerate(tables)), ignore_index=True)
        for tables in zip(*fits, strict=True)
    )
    sums = restricted_errors(sample, grid)
    return np.sqrt(sums.sum_squared_pca_error.sum(min_count=1) / sums.n.sum())


def test_the_method_is_fitted_to_the_sample_alone_and_the_grid_follows_the_quotes():
    loadings = np.array([0, 0.02, -0.03, 0.01, 0.01, -0.01, 0.004])
    quotes = quotes_of(loadings)
    sample, grid = restricted_fits(quotes, VIX, vs.get_method("five_factor"))
    moneyness = np.log(quotes.strike / 100) / (0.2 * np.sqrt(quotes.tau))
    kept = quotes[moneyness.between(-2, 1) & quotes.tau.between(30 / 365, 1)]
    kept = kept.sort_values(["tau", "strike"])
    assert_allclose(sample.fitted_iv, vs.fit(kept, "five_factor").iv(kept.strike, kept.tau))
    assert len(grid) == 13 * 8
    assert_allclose(
        grid.iv, 0.25 + loadings @ shapes(grid.vix_moneyness / 2, grid.days / 365), atol=1e-3
    )


def test_five_components_hold_five_shapes_and_not_seven():
    five, seven = pca_rmse(5, 14), pca_rmse(7, 14)
    assert five < 1e-4 and seven > 3 * five


def test_nine_dates_give_no_components_and_an_index_without_a_vix_no_sample():
    assert np.isnan(pca_rmse(5, 9))
    found = restricted_fits(quotes_of(np.zeros(7)), VIX[:0], vs.get_method("five_factor"))
    assert [len(each) for each in found] == [0, 0]
