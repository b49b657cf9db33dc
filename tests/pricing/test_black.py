import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from volsurf_core import implied_vol
from volsurf_core.pricing.black import black_delta, black_price, black_vega, otm_price
from volsurf_core.pricing.inversion import otm_total_vol

QUANTLIB_TYPE = {"C": ql.Option.Call, "P": ql.Option.Put}


@given(st.floats(-3, 3), st.floats(0.01, 5), st.floats(0.05, 1.5), st.sampled_from("CP"))
def test_price_greeks_and_inverse_match_quantlib(deviations, tau, vol, option_type):
    spot, forward, discount, is_call = 95.0, 100.0, 0.97, np.bool_(option_type == "C")
    strike = forward * np.exp(deviations * vol * np.sqrt(tau))
    payoff = ql.PlainVanillaPayoff(QUANTLIB_TYPE[option_type], strike)
    theirs = ql.BlackCalculator(payoff, forward, vol * np.sqrt(tau), discount)

    price = black_price(strike, tau, forward, discount, vol, is_call)
    delta = black_delta(strike, tau, forward, discount * forward / spot, vol, is_call)
    assert price == pytest.approx(theirs.value(), rel=1e-8)
    assert delta == pytest.approx(theirs.delta(spot), abs=1e-9)
    assert black_vega(strike, tau, forward, discount, vol) == pytest.approx(theirs.vega(tau))
    found = implied_vol(theirs.value(), strike, tau, forward, discount, option_type)
    assert found == pytest.approx(vol, rel=1e-7)


def test_inversion_is_exact_within_four_standard_deviations():
    random, size = np.random.default_rng(0), 100_000
    tau = np.exp(random.uniform(np.log(1 / 365 / 24), np.log(5), size))
    vol = random.uniform(0.02, 1.5, size)
    strike = 100 * np.exp(random.uniform(-4, 4, size) * vol * np.sqrt(tau))
    price = black_price(strike, tau, 100.0, 0.98, vol, strike >= 100)
    found = implied_vol(price, strike, tau, 100, 0.98, np.where(strike >= 100, "C", "P"))
    assert np.abs(found - vol).max() < 1e-12


def test_prices_far_in_the_wings_keep_their_volatility():
    total_vol = np.array([[1e-3], [0.1], [2.0]])
    log_moneyness = total_vol * np.array([-30, -10, 0, 10, 30])
    found = otm_total_vol(log_moneyness, otm_price(log_moneyness, total_vol))
    np.testing.assert_allclose(found / total_vol, 1, rtol=1e-9)


@pytest.mark.parametrize(
    "arguments",
    [
        pytest.param((9.0, 90, 1, 100, 1, "C"), id="under intrinsic"),
        pytest.param((0.9 * 10.1, 89.9, 1, 100, 0.9, "C"), id="at intrinsic"),
        pytest.param((90.0, 90, 1, 100, 0.9, "C"), id="at the discounted forward"),
        pytest.param((95.0, 90, 1, 100, 1, "P"), id="over the strike"),
        pytest.param((0.0, 110, 1, 100, 1, "C"), id="no price"),
        pytest.param((None, 110, 1, 100, 1, "C"), id="unknown price"),
        pytest.param((5.0, 0, 1, 100, 1, "P"), id="no strike"),
        pytest.param((5.0, 100, 0, 100, 1, "C"), id="expired"),
        pytest.param((5.0, 100, 1, np.inf, 1, "P"), id="infinite forward"),
        pytest.param((5.0, 100, 1, 100, -1, "C"), id="negative discount"),
    ],
)
def test_a_price_without_a_volatility_gives_nan(arguments):
    assert np.isnan(implied_vol(*arguments))


def test_arguments_broadcast_from_scalars_lists_and_series():
    one = implied_vol(7.9655674554, 100, 1, 100, 1, "C")
    assert isinstance(one, float)
    assert one == pytest.approx(0.2)

    prices = pd.Series([7.9655674554, None], index=[7, 3], dtype="Float64")
    types = pd.Series(["P", "C"], dtype="category")
    grid = implied_vol(prices, 100, [[1], [4]], 100, 1, types)
    np.testing.assert_allclose(grid, [[0.2, np.nan], [0.1, np.nan]])
    assert implied_vol([], [], 1, 100, 1, []).shape == (0,)


@pytest.mark.parametrize("option_type", ["call", ["C", "x"], None, 1])
def test_a_bad_option_type_is_named(option_type):
    with pytest.raises(ValueError, match="option_type must be 'C' or 'P'"):
        implied_vol(5, 100, 1, 100, 1, option_type)
