import datetime as dt
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from volsurf_core.pricing.black import black_price
from volsurf_core.simulation import INDEX, PAPER_SHAPE, SimulatedMarket
from volsurf_core.simulation.dynamics import History

MARKET = SimulatedMarket()
DATE = MARKET.dates[3]
EXPIRY = ["date", "symbol", "expiry", "settlement"]
CONTRACT = [*EXPIRY, "strike", "option_type"]


def test_dates_skip_weekends_and_holidays():
    dates = SimulatedMarket(start=dt.date(2024, 3, 27), n_dates=4).dates
    assert [each.isoformat()[5:] for each in dates] == ["03-27", "03-28", "04-01", "04-02"]


def test_an_expiry_on_good_friday_moves_to_thursday():
    market = SimulatedMarket(start=dt.date(2024, 3, 25), n_dates=1, n_stocks=0)
    assert market.true_forwards("2024-03-25")["expiry"].min() == pd.Timestamp("2024-03-28")


def test_a_date_is_the_same_in_any_order_process_or_length_of_market():
    MARKET.quotes(MARKET.dates[-1])
    longer = pickle.loads(pickle.dumps(replace(MARKET, n_dates=300)))
    pd.testing.assert_frame_equal(longer.quotes(DATE), MARKET.quotes(DATE))
    pd.testing.assert_frame_equal(longer.trades(DATE), MARKET.trades(DATE))
    assert not replace(MARKET, seed=1).quotes(DATE)["bid"].equals(MARKET.quotes(DATE)["bid"])


def test_the_papers_shape_has_its_number_of_quotes():
    sizes = PAPER_SHAPE.quotes(PAPER_SHAPE.dates[0]).groupby(["symbol", "expiry"]).size()
    assert sizes[INDEX].tolist() == 20 * [186]
    assert sizes.drop(INDEX).tolist() == 499 * 6 * [32]


@given(st.integers(0, 10**6), st.integers(0, 3999), st.integers(1, 40), st.integers(2, 30))
def test_quotes_are_distinct_and_hold_the_true_price(seed, day, expiries, strikes):
    market = SimulatedMarket(
        seed=seed,
        n_dates=4000,
        n_stocks=2,
        index_expiries=expiries,
        index_strikes=strikes,
        bad_share=0,
    )
    date = market.dates[day]
    quotes, truth = market.quotes(date), market.true_volatilities(date)
    assert len(quotes.drop_duplicates(CONTRACT)) == 2 * (expiries * strikes + 2 * 6 * 16)
    assert truth["price"].between(quotes["bid"], quotes["ask"]).all()
    assert (quotes["bid"] < quotes["ask"]).all()
    assert (quotes["strike"] > 0).all()
    assert truth["iv"][quotes["bid"].gt(0) & truth["moneyness"].between(0.98, 1.02)].notna().all()


def test_quotes_are_as_awkward_as_real_ones():
    quotes = replace(MARKET, bad_share=0.03).quotes(DATE)
    price = MARKET.true_volatilities(DATE)["price"]
    assert 0.015 < 1 - price.between(quotes["bid"], quotes["ask"]).mean() < 0.04
    assert (quotes["bid"] > quotes["ask"]).any()
    assert (quotes["ask"] == 0).any()
    assert ((quotes["bid"] == 0) & (quotes["ask"] > 0)).any()
    assert set(quotes.loc[quotes["symbol"] == INDEX, "settlement"]) == {"AM", "PM"}


def test_index_prices_match_quantlibs_bates_model():
    history = History.draw(seed=0, n_stocks=8, n_days=760, first_quoted=756)
    today = ql.Date(DATE.day, DATE.month, DATE.year)
    ql.Settings.instance().evaluationDate = today
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    heston = history.variance[-1], 3.0, 0.028, 0.5, -0.7
    jumps = history.crash_rate[-1], -0.08, 0.07
    process = ql.BatesProcess(zero, zero, ql.QuoteHandle(ql.SimpleQuote(1.0)), *heston, *jumps)
    engine = ql.BatesEngine(ql.BatesModel(process), 1e-10, 100_000)

    truth = MARKET.true_volatilities(DATE).merge(MARKET.true_forwards(DATE), on=EXPIRY)
    calls = truth.query("symbol == @INDEX and settlement == 'PM' and option_type == 'C'")
    for row in calls.iloc[::7].itertuples():
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, row.moneyness)
        expiry = ql.Date(row.expiry.day, row.expiry.month, row.expiry.year)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(expiry))
        option.setPricingEngine(engine)
        assert row.price / (row.discount * row.forward) == pytest.approx(option.NPV(), abs=1e-8)


def test_a_stocks_truth_matches_a_monte_carlo_of_its_dynamics():
    history = History.draw(seed=0, n_stocks=8, n_days=760, first_quoted=756)
    stock = history.universe
    truth = MARKET.true_moments(DATE).query("symbol == @stock.symbol[2]").iloc[-1]
    rng, n, steps = np.random.default_rng(0), 200_000, 40
    step = truth["tau"] / steps

    def jumps(rate, mean, sd):
        count = rng.poisson(rate * truth["tau"], n)
        return rng.normal(count * mean, np.sqrt(count) * sd)

    variance, market, total = np.full(n, history.variance[-1]), np.zeros(n), 0.0
    for _ in range(steps):
        first, second = np.sqrt(np.maximum(variance, 0) * step) * rng.standard_normal((2, n))
        market += first - np.maximum(variance, 0) * step / 2
        total += variance.mean() * step
        variance += 3.0 * (0.028 - variance) * step + 0.5 * (-0.7 * first + np.sqrt(0.51) * second)
    returns = stock.beta[2] * (market + jumps(history.crash_rate[-1], -0.08, 0.07))
    returns += rng.normal(0, np.sqrt(stock.own_variance[2] * total), n)
    returns += jumps(stock.jump_rate[2], stock.jump_mean[2], stock.jump_sd[2])
    returns -= np.log(np.exp(returns).mean())

    standard = (returns - returns.mean()) / returns.std()
    assert returns.mean() == pytest.approx(truth["mean"], rel=0.02)
    assert returns.var() / truth["tau"] == pytest.approx(truth["variance"], rel=0.02)
    assert np.mean(standard**3) == pytest.approx(truth["skewness"], abs=0.04)
    assert np.mean(standard**4) == pytest.approx(truth["kurtosis"], abs=0.2)

    smile = MARKET.true_volatilities(DATE).query("symbol == @truth.symbol and tau == @truth.tau")
    strike, vol = smile["moneyness"].to_numpy(), smile["iv"].to_numpy()
    puts = [np.maximum(each - np.exp(returns), 0).mean() for each in strike]
    np.testing.assert_allclose(black_price(strike, truth["tau"], 1, 1, vol, False), puts, atol=4e-4)


def test_american_puts_carry_an_early_exercise_premium():
    truth = MARKET.true_volatilities(DATE).merge(MARKET.true_forwards(DATE), on=[*EXPIRY, "tau"])
    puts = truth.query("symbol != @INDEX and option_type == 'P' and moneyness > 1.1").dropna()
    european = black_price(
        *(puts[c] for c in ("strike", "tau", "forward", "discount", "iv")), False
    )
    assert (puts["price"] >= european - 1e-9).all()
    assert (puts["price"] - european).median() > 0.01


def test_forwards_follow_from_the_published_closes_and_curves():
    forwards = MARKET.true_forwards(DATE).merge(MARKET.closes(), on=["date", "symbol"])
    curve = MARKET.curves().query("date == @pd.Timestamp(@DATE)")
    carry = np.interp(forwards["tau"], curve["tau"], curve["rate"]) - forwards["dividend_yield"]
    expected = forwards["close"] * np.exp(carry * forwards["tau"])
    np.testing.assert_allclose(forwards["forward"], expected)
    assert set(forwards["symbol"]) == {INDEX, *MARKET.sectors()["symbol"]}


def test_trades_print_within_their_spread_and_near_the_true_smile():
    trades = MARKET.trades(DATE)
    assert len(trades) == 400
    assert trades["trade_time"].is_monotonic_increasing
    assert trades["trade_time"].dt.time.between(dt.time(9, 30), dt.time(16)).all()
    assert trades["price"].between(trades["bid"], trades["ask"]).all()

    last = trades.tail(10).merge(MARKET.true_volatilities(DATE), on=CONTRACT)
    moved = (last["spot"] - MARKET.true_forwards(DATE)["spot"][0]).abs()
    assert ((last["price_x"] - last["price_y"]).abs() < moved + last["ask"] - last["bid"]).all()


@pytest.fixture(scope="module")
def monthly_moments():
    """At the first expiry beyond three weeks, on every twentieth day of eight years."""
    market = SimulatedMarket(n_dates=2000, index_expiries=8, stock_expiries=8)
    moments = pd.concat(market.true_moments(date) for date in market.dates[::20])
    return market, moments[moments["tau"] > 0.06].groupby(["date", "symbol"]).first()


def test_stock_skewness_loads_on_the_indexs(monthly_moments):
    skewness = monthly_moments[1]["skewness"].unstack()
    assert (skewness.corr()[INDEX] > 0.5).all()


def test_implied_variance_exceeds_realised_variance(monthly_moments):
    market, moments = monthly_moments
    closes = market.closes().pivot(index="date", columns="symbol", values="close")
    realised = 252 * np.log(closes.tail(2000)).diff().var()
    assert (moments["variance"].unstack().mean() / realised).between(1.1, 2.0).all()


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="no quotes on 2024-01-15; choose a trading day"):
        MARKET.quotes("2024-01-15")
    with pytest.raises(ValueError, match="no quotes on 2050-01-03"):
        MARKET.quotes("2050-01-03")
    with pytest.raises(ValueError, match="n_dates must be between 1"):
        SimulatedMarket(n_dates=0)
