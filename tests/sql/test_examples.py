import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import trim_mean

from volsurf_assets import Warehouse
from volsurf_assets.warehouse.views import definitions_in, leading_comment

EXAMPLES = definitions_in("examples")


@pytest.fixture(scope="module")
def example(sql):
    return lambda name: sql(EXAMPLES[name])


@pytest.fixture(scope="module")
def empty_warehouse(tmp_path_factory):
    return Warehouse(tmp_path_factory.mktemp("empty"), create=True)


@pytest.fixture(scope="module")
def index_quotes(sql):
    return sql("from clean_quotes where symbol = 'SIMX'")


def errors_of(sql, query):
    rows = sql(query)
    return rows.assign(
        error=rows.predicted_iv - rows.iv,
        maturity_bucket=np.select(
            [rows.tau < 30 / 365, rows.tau <= 1], ["short", "medium"], "long"
        ),
        moneyness_bucket=np.select(
            [rows.moneyness < 0.95, rows.moneyness <= 1.05], ["left", "center"], "right"
        ),
    )


def rmse(error):
    return np.sqrt((error**2).mean())


def mae(error):
    return error.abs().mean()


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_gives_rows_and_says_what_to_run(example, empty_warehouse, name):
    found, empty = example(name), empty_warehouse.sql(EXAMPLES[name])
    assert len(found) and found.notna().any().all()
    assert empty.empty and list(empty) == list(found)
    comment = leading_comment(EXAMPLES[name])
    assert "Run " in comment or "no method" in comment


def test_the_sample_tables_count_the_quotes(example, index_quotes):
    smiles = index_quotes.groupby(["date", "tau"])
    uzm = example("uzm_2023_table_1").query("asset_class == 'index' and maturity_bucket == 'all'")
    uw = example("uw_2020_table_1").query("symbol == 'SIMX' and maturity_bucket == 'all'")
    uzm, uw = uzm.iloc[0], uw.query("source == 'quotes'").iloc[0]
    assert uzm.quotes == uw.prices == len(index_quotes)
    assert uzm.maturities_per_day == uw.maturities_per_day == smiles.ngroups / 10
    assert uzm.quotes_per_maturity == pytest.approx(smiles.size().mean())
    assert uw.strikes_per_maturity == pytest.approx(smiles.strike.nunique().mean())
    assert uzm.at_the_money == uw.at_the_money == index_quotes.moneyness.between(0.95, 1.05).sum()


def test_fggg_table_1_describes_the_volatilities(example, index_quotes):
    quotes = index_quotes.query("is_otm")
    sides = pd.cut(-np.log(quotes.moneyness) / np.sqrt(quotes.tau), [-99, -0.2, 0, 0.2, 0.8, 99])
    terms = pd.cut((365 * quotes.tau).round(), [-1, 30, 90, 180, 365, 9999])
    groups = [quotes.iv.groupby(key) for key in (sides, terms, quotes.symbol)]
    expected = pd.concat(each.agg(["mean", "std", "size"]) for each in groups)
    assert_allclose(example("fggg_2022_table_1")[["mean_iv", "sd_iv", "n"]], expected)


def test_orosi_table_1_counts_calls_near_the_spot(example, index_quotes):
    calls = index_quotes.query("option_type == 'C'")
    counts, _ = np.histogram(
        calls.strike / calls.spot - 1, [-0.1, -0.05, -0.025, 0, 0.025, 0.05, 0.1]
    )
    found = example("orosi_2012_table_1")
    assert found.n.tolist() == [*counts, counts.sum()]
    assert found.filter(like="_days").sum(axis=1).tolist() == found.n.tolist()


@pytest.mark.parametrize(
    ("name", "condition", "measures"),
    [
        ("uzm_2023_table_2", "symbol = 'SIMX'", [rmse, mae]),
        ("uzm_2023_table_3", "symbol != 'SIMX'", [rmse, mae]),
        ("uw_2020_table_5", "symbol = 'SIMX'", [rmse]),
        ("uw_2020_table_9", "symbol = 'SIMX'", [mae]),
    ],
)
def test_cross_validation_tables_equal_pandas(sql, example, name, condition, measures):
    errors = errors_of(sql, f"from cv_errors where protocol = 'loo' and {condition}")
    expected = errors.groupby(["maturity_bucket", "moneyness_bucket", "method"]).error.agg(measures)
    found = example(name).query("maturity_bucket != 'all'")
    found = found.query("scope == 'all'" if "scope" in found else "protocol == 'loo'")
    assert_allclose(found[list(expected)], expected)


def test_uzm_table_4_gives_the_tails_without_the_edges(sql, example):
    query = "from cv_errors where protocol = 'loo' and symbol != 'SIMX' and not is_edge"
    groups = errors_of(sql, query).groupby(["maturity_bucket", "moneyness_bucket", "method"]).error
    found = example("uzm_2023_table_4").query("scope == 'interior'")
    assert_allclose(found.max_error, groups.agg(lambda error: error.abs().max()))
    assert_allclose(found.sd, groups.std(), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "measure"), [("uw_2020_table_7", rmse), ("uw_2020_table_10", mae)]
)
def test_next_trade_tables_equal_pandas(sql, example, name, measure):
    errors = errors_of(sql, "from next_trade_errors where n_trades = 3")
    expected = errors.groupby(["maturity_bucket", "moneyness_bucket", "predictor"]).error.agg(
        measure
    )
    found = example(name).query("maturity_bucket != 'all'")
    assert_allclose(found[measure.__name__], expected)
    assert_allclose(found.over_best, expected / expected.groupby(level=[0, 1]).transform("min"))


def test_uw_table_8_equals_pandas(sql, example):
    groups = errors_of(sql, "from next_trade_errors").groupby(["n_trades", "predictor"]).error
    assert_allclose(example("uw_2020_table_8")[["rmse", "mae"]], groups.agg([rmse, mae]))


def test_uw_table_6_trims_one_percent_at_each_end(sql, example):
    groups = sql("from smoothness").groupby(["symbol", "method"]).smoothness
    assert groups.size().max() >= 100
    expected = np.sqrt(groups.agg(lambda squares: trim_mean(squares, 0.01)))
    assert_allclose(example("uw_2020_table_6").smoothness, expected)


def test_fggg_table_4_sums_the_quotes_by_the_trapezoid_rule(example, index_quotes):
    quotes = index_quotes[index_quotes.is_otm & (index_quotes.date == index_quotes.date.max())]
    expected = []
    for (_, _, tau), smile in quotes.sort_values("strike").groupby(["expiry", "settlement", "tau"]):
        weight = smile.mid / smile.discount / smile.strike**2
        mean = -np.trapezoid(weight, smile.strike)
        x = np.log(smile.moneyness) - mean
        # Spanning (R − mean)ⁿ itself, whose value at the forward is (−mean)ⁿ.
        second, third, fourth = (
            (-mean) ** n + np.trapezoid(weight * n * x ** (n - 2) * (n - 1 - x), smile.strike)
            for n in (2, 3, 4)
        )
        expected.append([100 * np.sqrt(-2 * mean / tau), third / second**1.5, fourth / second**2])
    found = example("fggg_2022_table_4").query("method == 'quotes'")
    assert_allclose(found[["vix", "skewness", "kurtosis"]], expected)


def test_fggg_table_c1_keeps_to_the_restricted_sample(sql, example, index_quotes):
    smiles = sql("from smiles natural join volatility_index where method = 'stiff'")
    smiles = smiles.merge(index_quotes[["date", "spot"]].drop_duplicates())
    scaled = np.log(smiles.strike / smiles.spot) / (smiles.vix / 100 * np.sqrt(smiles.tau))
    smiles = smiles[scaled.between(-2, 1) & (365 * smiles.tau).round().between(30, 365)]
    found = example("fggg_2022_table_c1").query("side_bucket == days_bucket and method == 'stiff'")
    expected = (smiles.fitted_iv - smiles.iv).groupby(smiles.date).agg(rmse).mean()
    assert (found.n.item(), found.rmse.item()) == (len(smiles), pytest.approx(expected))


def test_orosi_tables_2_and_4_average_the_daily_price_errors(sql, example):
    sums = sql("from pricing_errors where symbol = 'SIMX'")
    sums = sums.groupby(["method", "lag", "date"])[["n", "sum_squared_price_error"]].sum()
    daily = np.sqrt(sums.sum_squared_price_error / sums.n)
    expected, columns = (
        daily.groupby(level=[0, 1]).mean().unstack(),
        ["in_sample", "lag_1", "lag_5"],
    )
    assert_allclose(example("orosi_2012_table_2")[columns], expected)
    found = example("orosi_2012_table_4")
    assert_allclose(found[columns], expected.loc[["stiff", "thin_plate"]])
    assert_allclose(found.smoothing, [0.01, np.nan])


def test_orosi_table_3_weighs_by_the_number_of_quotes(example, index_quotes):
    counts = index_quotes.query("is_otm").groupby("date").size()
    found = example("orosi_2012_table_3").query("method == 'stiff'")
    assert found.mean_weight.item() == pytest.approx((1 / (1 + 0.01 * counts)).mean())


def test_orosi_table_6_describes_the_daily_shares(sql, example):
    errors = sql("from cv_errors where symbol = 'SIMX'")
    daily = errors.groupby(["protocol", "method", "date"]).inside_spread.mean().astype(float)
    found = example("orosi_2012_table_6").query("protocol != 'in_sample'")
    assert_allclose(found[["mean", "sd"]], daily.groupby(level=[0, 1]).agg(["mean", "std"]))
