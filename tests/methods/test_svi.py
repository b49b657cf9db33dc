import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.methods.sample_quotes import make_quotes
from volsurf_core.market.chain import Chain
from volsurf_core.methods.svi import SVI


def coefficients(quotes):
    return {
        name: value for _, name, value in SVI.fit(Chain.from_frame(quotes)).model.coefficients()
    }


@given(
    a=st.floats(0.005, 0.1),
    b=st.floats(0.05, 0.8),
    rho=st.floats(-0.9, 0.9),
    m=st.floats(-0.2, 0.2),
    sigma=st.floats(0.03, 0.4),
)
def test_recovers_the_parameters_of_its_formula(**truth):
    def smile(k, tau):
        x = k - truth["m"]
        variance = truth["a"] + truth["b"] * (
            truth["rho"] * x + np.sqrt(x**2 + truth["sigma"] ** 2)
        )
        return np.sqrt(variance / tau)

    assert coefficients(make_quotes(smile, [0.5], 25, width=3)) == pytest.approx(truth, abs=1e-6)


@given(st.integers(0, 1000), st.integers(5, 30), st.sampled_from([0.003, 0.1, 4.0]))
def test_noise_leaves_variance_positive_and_wings_within_lees_bound(seed, strikes, tau):
    quotes = make_quotes(taus=[tau], strikes=strikes, noise=0.5, seed=seed)
    a, b, rho, _, sigma = coefficients(quotes).values()
    assert a + b * sigma * np.sqrt(1 - rho**2) > 0
    assert 0 <= b * (1 + abs(rho)) <= 2 + 1e-12


def test_four_strikes_are_too_few():
    assert SVI.fit(Chain.from_frame(make_quotes(strikes=4))).status == "too_few_quotes"
