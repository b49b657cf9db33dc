import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.stats import poisson

from volsurf_core.methods.heston import HestonModel
from volsurf_core.pricing.black import otm_price
from volsurf_core.pricing.fourier import FourierGrid, cumulants
from volsurf_core.pricing.heston import HestonParameters, heston_cgf


def quantlib_otm_prices(log_moneyness, days, parameters):
    today = ql.Date(2, 1, 2024)
    ql.Settings.instance().evaluationDate = today
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    process = ql.HestonProcess(zero, zero, ql.QuoteHandle(ql.SimpleQuote(1.0)), *parameters)
    engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-11, 1_000_000)
    prices = []
    for k in log_moneyness:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call if k >= 0 else ql.Option.Put, np.exp(k))
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def heston_otm_price(log_moneyness, tau, parameters):
    """As a surface gives it: by way of the model's volatility."""
    vol = HestonModel(*parameters).volatility(log_moneyness, tau)
    return otm_price(log_moneyness, vol * np.sqrt(tau))


def assert_matches_quantlib(days, parameters):
    tau = days / 365
    k = np.linspace(-6, 3, 10) * np.sqrt(min(parameters.v0 * tau, 0.5))
    ours = heston_otm_price(k, np.full_like(k, tau), parameters)
    np.testing.assert_allclose(ours, quantlib_otm_prices(k, days, parameters), rtol=0, atol=1e-9)


@pytest.mark.parametrize("days", [1, 7, 91, 730, 5475])
@pytest.mark.parametrize(
    "parameters",
    [
        HestonParameters(0.02, 3.0, 0.04, 0.5, -0.7),
        HestonParameters(0.01, 8.0, 0.05, 3.0, -0.8),
        HestonParameters(0.04, 0.5, 0.04, 1.0, -0.9),
        HestonParameters(0.6, 1.0, 0.3, 2.5, 0.6),
    ],
)
def test_prices_match_quantlib(days, parameters):
    assert_matches_quantlib(days, parameters)


@given(
    st.integers(1, 3000),
    st.builds(
        HestonParameters,
        v0=st.floats(0.005, 1),
        kappa=st.floats(0.2, 20),
        theta=st.floats(0.01, 1),
        xi=st.floats(0.05, 3),
        rho=st.floats(-0.9, 0.9),
    ),
)
def test_prices_match_quantlib_for_any_parameters(days, parameters):
    assert_matches_quantlib(days, parameters)


def test_constant_variance_gives_blacks_prices_at_mixed_maturities():
    k, tau = np.linspace(-0.5, 0.5, 12), np.tile([2.0, 0.01, 0.3], 4)
    prices = heston_otm_price(k, tau, HestonParameters(0.09, 1.0, 0.09, 1e-6, 0.0))
    np.testing.assert_allclose(prices, otm_price(k, 0.3 * np.sqrt(tau)), atol=1e-12)


@pytest.mark.parametrize(("power", "rho"), [(-3.0, -0.7), (12.0, -0.7), (2.0, 0.95)])
def test_a_moment_is_infinite_once_its_riccati_equation_blows_up(power, rho):
    parameters = HestonParameters(0.04, 0.2, 0.04, 1.0, rho)

    def riccati(_, b):
        return power * (power - 1) / 2 - (0.2 - rho * power) * b + b**2 / 2

    def blown_up(_, b):
        return b[0] - 1e6

    blown_up.terminal = True
    time = solve_ivp(riccati, (0, 50), [0.0], events=blown_up, rtol=1e-8).t_events[0][0]
    cgf = heston_cgf(np.array(power + 0j), time * np.array([0.99, 1.01]), parameters)
    assert np.isfinite(cgf).tolist() == [True, False]


def merton_cgf(z, smile):
    def with_drift(z):
        return 0.01 * z**2 / 2 + 0.4 * np.expm1(-0.01 * z + 0.02**2 * z**2 / 2)

    return (
        np.where(np.abs(z.real) < 500, with_drift(z.real.clip(-500, 500) + 1j * z.imag), np.inf)
        - z * with_drift(1)
        + 0 * smile
    )


def test_jump_diffusion_prices_match_mertons_series():
    k = np.linspace(-0.4, 0.3, 15)
    grid = FourierGrid.over(merton_cgf, 1)
    ours = grid.otm_price(np.exp(merton_cgf(grid.z, grid.smile)), k, np.zeros(15, dtype=int))

    n = np.arange(30)[:, None]
    growth = n * (-0.01 + 0.02**2 / 2) - 0.4 * np.expm1(-0.01 + 0.02**2 / 2)
    calls = np.exp(growth) * otm_price(k - growth, np.sqrt(0.01 + n * 0.02**2))
    calls += np.maximum(np.exp(growth) - np.exp(k), 0)
    series = (poisson.pmf(n, 0.4) * calls).sum(axis=0) - np.maximum(1 - np.exp(k), 0)
    np.testing.assert_allclose(ours, series, atol=1e-12)


def test_cumulants_match_the_closed_form_of_a_jump_diffusion():
    m, v = -0.01, 0.02**2
    expected = [
        0.01 + 0.4 * (m**2 + v),
        0.4 * (m**3 + 3 * m * v),
        0.4 * (m**4 + 6 * m**2 * v + 3 * v**2),
    ]
    np.testing.assert_allclose(cumulants(merton_cgf, 1)[1:, 0], expected, rtol=1e-6)
