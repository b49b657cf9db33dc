"""What each bundled query should give, computed in pandas from the stored tables."""

from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.stats import trimboth

from tests.sql import expected_views as views
from tests.sql.expected_views import BUCKETS, DAILY_BUCKETS, bucketed, cut, summary, with_totals
from volsurf_core.pricing.black import black_price

SMILE = ["date", "symbol", "expiry", "settlement"]
INDICES = "symbol in ('SIMX', 'RUT')"
TOTAL = "side_bucket == 'all' and days_bucket == 'all'"
CELLS_AND_TOTAL = "(maturity_bucket == 'all') == (moneyness_bucket == 'all')"
SIDES = {"left": "left_tail", "center": "at_the_money", "right": "right_tail"}


def by_group(rows, keys, describe):
    """A row of the keys and of `describe(group)`, a dict, for each group."""
    return pd.DataFrame(
        dict(zip(keys, key, strict=True)) | describe(group) for key, group in rows.groupby(keys)
    )


def over_best(table, measure, rivals):
    return table[measure] / table.groupby(rivals)[measure].transform("min")


def _sample(quotes):
    n_smiles = len(quotes.drop_duplicates(SMILE))
    return {
        "maturities_per_day": n_smiles / len(quotes.drop_duplicates(SMILE[:2])),
        **{name: (quotes.moneyness_bucket == side).sum() for side, name in SIDES.items()},
    }, n_smiles


def uzm_2023_table_1(stored):
    def describe(quotes):
        shared, n_smiles = _sample(quotes)
        counts = {"underlyings": quotes.symbol.nunique(), "quotes": len(quotes)}
        return shared | counts | {"quotes_per_maturity": len(quotes) / n_smiles}

    quotes = with_totals(bucketed(stored("clean_quotes")), BUCKETS[:1])
    quotes["panel"] = quotes.symbol.where(quotes.asset_class == "index", "stocks")
    table = by_group(quotes, ["asset_class", "panel", "maturity_bucket"], describe)
    return table.rename(columns={"panel": "symbol"})


def uzm_2023_table_2(stored):
    cells = "protocol == 'loo' and maturity_bucket != 'all' and moneyness_bucket != 'all'"
    return views.index_errors(stored).query(cells).drop(columns="protocol")


def _stock_errors(stored):
    errors = stored("cv_errors").query("protocol == 'loo' and asset_class == 'stock'")
    errors = errors.merge(stored("underlyings")[["date", "symbol", "volume_bucket"]])
    return views.scoped(views.errors_of(errors)), ["scope", "volume_bucket", *BUCKETS, "method"]


def uzm_2023_table_3(stored):
    return summary(*_stock_errors(stored))


def uzm_2023_table_4(stored):
    errors, keys = _stock_errors(stored)
    tails = {"q95": ("size", views.quantile_95), "max_error": ("size", "max")}
    return errors.groupby(keys, as_index=False).agg(n=("iv", "size"), sd=("error", "std"), **tails)


def uzm_2023_figure_6(stored):
    def describe(rows):
        kept = rows.value[rows.is_possible]
        levels = {f"q{level:02}": kept.quantile(level / 100) for level in (5, 25, 50, 75, 95)}
        return {"n": len(kept), "n_impossible": len(rows) - len(kept), **levels}

    rows = stored("moments").query("asset_class == 'stock' and days < 30").dropna(subset="skewness")
    rows = rows.merge(stored("underlyings")[["date", "symbol", "volume_bucket"]])
    rows["is_possible"] = rows["kurtosis"] >= 1 + rows.skewness**2
    keys = ["volume_bucket", "method"]
    rows = rows.melt([*keys, "is_possible"], ["volatility", "skewness", "kurtosis"], "moment")
    return by_group(rows, ["moment", *keys], describe)


def uzm_2023_figure_8(stored):
    def describe(rows):
        t = rows.t_slope.dropna()
        counts = {"n_stocks": len(t), "n_impossible": rows.n_impossible.sum()}
        medians = rows[["slope", "t_slope", "r_squared"]].median().to_dict()
        return counts | medians | {"share_significant": (t.abs() > 2).mean()}

    tables = {"30 days": "term_spanning", "under 30 days": "spanning"}
    rows = pd.concat(stored(table).assign(maturity=name) for name, table in tables.items())
    return by_group(rows, ["maturity", "index_symbol", "method"], describe)


def uw_2020_table_1(stored):
    def describe(prices):
        shared, n_smiles = _sample(prices)
        n_strikes = len(prices.drop_duplicates([*SMILE, "strike"]))
        return shared | {
            "prices": len(prices),
            "strikes_per_maturity": n_strikes / n_smiles,
            "prices_per_maturity": len(prices) / n_smiles,
        }

    trades = stored("trades").dropna(subset="iv").assign(source="trades")
    prices = bucketed(pd.concat([stored("clean_quotes").assign(source="quotes"), trades]))
    keys = ["symbol", "source", "maturity_bucket"]
    return by_group(with_totals(prices, BUCKETS[:1]), keys, describe)


def _held_out(stored):
    errors = views.index_errors(stored).query("protocol != 'wings' and scope == 'all'")
    return errors.drop(columns="scope")


def uw_2020_table_2(stored):
    steps = {"no_tails": "no maturity dimension"}
    table = _held_out(stored).query("maturity_bucket == 'all' and moneyness_bucket == 'all'")
    return table.assign(step=table.method.map(steps)).dropna(subset="step").drop(columns=BUCKETS)


def uw_2020_table_3(stored):
    def describe(rows):
        premium = (rows.variance - rows.expected_variance)[rows.is_possible.astype(bool)]
        counts = {"n": len(premium), "n_impossible": len(rows) - len(premium)}
        mean, ratio = premium.mean(), premium.mean() / premium.std()
        return counts | {"mean": mean, "standard_error": premium.sem(), "sharpe_ratio": ratio}

    rows = stored("variance_premium").merge(stored("term_moments").query("days == 30"))
    return by_group(rows, ["symbol", "method"], describe)


def uw_2020_table_4(stored):
    table = pd.concat(views.moments_by_period(stored, x).assign(symbol=x) for x in ("RUT", "SIMX"))
    return table.drop(columns=["volatility", "volatility_se", "kurtosis", "kurtosis_se"])


def _ratios(table, measure, rivals):
    table = table.query(CELLS_AND_TOTAL).drop(columns={"rmse", "mae"} - {measure})
    return table.assign(over_best=over_best(table, measure, [*rivals, *BUCKETS]))


def uw_2020_table_5(stored, measure="rmse"):
    table = _held_out(stored).query("method != 'no_tails'")
    return _ratios(table, measure, ["symbol", "protocol"])


def uw_2020_table_9(stored):
    return uw_2020_table_5(stored, "mae")


def uw_2020_table_6(stored):
    def describe(rows):
        squares = pd.Series(trimboth(rows.smoothness[rows.is_positive.astype(bool)], 0.01))
        root = np.sqrt(squares.mean())
        counts = {"n": len(squares), "n_zero": (~rows.is_positive.astype(bool)).sum()}
        return counts | {"smoothness": root, "standard_error": squares.sem() / (2 * root)}

    rows = stored("smoothness").dropna(subset="smoothness")
    rows = rows.merge(stored("forwards")[["date", "symbol", "tau", "days"]])
    rows["maturity_bucket"] = cut(rows.days, [6, 29, 365], ["week", "short", "medium", "long"])
    return by_group(
        with_totals(rows, BUCKETS[:1]), ["symbol", "maturity_bucket", "method"], describe
    )


def uw_2020_table_7(stored, measure="rmse"):
    table = views.next_trade_summary(stored).query("n_trades == 3").drop(columns="n_trades")
    return _ratios(table, measure, ["symbol"])


def uw_2020_table_10(stored):
    return uw_2020_table_7(stored, "mae")


def uw_2020_table_8(stored):
    rivals = ["symbol", "n_trades"]
    table = summary(views.errors_of(stored("next_trade_errors")), [*rivals, "predictor"])
    return table.assign(**{f"{x}_over_best": over_best(table, x, rivals) for x in ("rmse", "mae")})


def _margins(rows, first, second):
    """The rows by each bucket alone, and in all."""
    return with_totals(rows, [first, second]).query(f"{first} == 'all' or {second} == 'all'")


def fggg_2022_table_1(stored):
    quotes = stored("clean_quotes").query(f"is_otm and {INDICES}")
    sides = ["M <= -0.2", "-0.2 < M <= 0", "0 < M <= 0.2", "0.2 < M <= 0.8", "M > 0.8"]
    terms = ["0-30", "30-90", "90-180", "180-365", "365+"]
    scaled = np.log(quotes.forward / quotes.strike) / np.sqrt(quotes.tau)
    buckets = {
        "moneyness_bucket": cut(scaled, [-0.2, 0, 0.2, 0.8], sides),
        "days_bucket": cut(quotes.days, [30, 90, 180, 365], terms),
    }
    groups = _margins(quotes.assign(**buckets), *buckets).groupby(["symbol", *buckets])
    return groups.iv.agg(mean_iv="mean", sd_iv="std", n="size").reset_index()


def fggg_2022_table_2(stored):
    table = views.mean_daily_errors(stored).query(f"protocol == 'in_sample' and {INDICES}")
    table = table.query("side_bucket == 'all' or days_bucket == 'all'")
    table = table[["symbol", *DAILY_BUCKETS, "method", "n", "n_failed", "iv_rmse", "mape"]]
    return table.rename(columns={"iv_rmse": "rmse", "mape": "arpe"})


def fggg_2022_table_3(stored):
    totals = stored("arbitrage").assign(side_bucket="all", days_bucket="all")
    rows = pd.concat([stored("arbitrage_buckets"), totals]).query(INDICES)
    groups = rows.groupby(["symbol", *DAILY_BUCKETS, "method"], as_index=False)
    table = groups[["n_checks", "n_violations"]].sum()
    return table.assign(share=table.n_violations / table.n_checks)


def fggg_2022_table_4(stored):
    def describe(smile):
        weight, tau = smile.mid / smile.discount / smile.strike**2, smile.tau.iloc[0]
        mean = -np.trapezoid(weight, smile.strike)
        x = np.log(smile.moneyness) - mean
        # Spanning (R − mean)ⁿ itself, whose value at the forward is (−mean)ⁿ.
        second, third, fourth = (
            (-mean) ** n + np.trapezoid(weight * n * x ** (n - 2) * (n - 1 - x), smile.strike)
            for n in (2, 3, 4)
        )
        moments = {"skewness": third / second**1.5, "kurtosis": fourth / second**2}
        return {"n_quotes": len(smile), "vix": 100 * np.sqrt(-2 * mean / tau), **moments}

    quotes = stored("clean_quotes").query(f"is_otm and {INDICES}").sort_values("strike")
    summed = by_group(quotes, SMILE, describe).assign(estimate="A", method="quotes")
    fitted = stored("span_moments").merge(summed[[*SMILE, "n_quotes"]])
    fitted["estimate"] = fitted.span.map({"expiry_quotes": "B", "day_quotes": "C"})
    return pd.concat([summed, fitted.assign(vix=100 * fitted.swap_volatility)[list(summed)]])


def fggg_2022_table_c1(stored):
    rows = _margins(stored("restricted_errors"), *DAILY_BUCKETS)
    keys, sums = (
        ["symbol", *DAILY_BUCKETS, "method"],
        ["sum_squared_error", "sum_squared_pca_error"],
    )
    daily = rows.groupby([*keys, "date"])[["n", *sums]].sum()
    daily[["rmse", "pca_rmse"]] = np.sqrt(daily[sums].div(daily.n, axis=0))
    return daily.groupby(keys).agg({"n": "sum", "rmse": "mean", "pca_rmse": "mean"}).reset_index()


def orosi_2012_table_1(stored):
    def describe(calls):
        names = ["under_30_days", "to_90_days", "to_180_days", "over_180_days"]
        term = cut(calls.days, [29, 90, 180], names)
        return {name: (term == name).sum() for name in names} | {"n": len(calls)}

    calls = stored("clean_quotes").query(f"option_type == 'C' and {INDICES}")
    edges = [-0.1, -0.05, -0.025, 0, 0.025, 0.05, 0.1]
    labels = [f"{low} to {high}" for low, high in pairwise(edges)]
    bucket = pd.cut(calls.strike / calls.spot - 1, edges, labels=labels, right=False)
    calls = calls.assign(moneyness_bucket=bucket.astype("str"))[bucket.notna()]
    return by_group(with_totals(calls, BUCKETS[1:]), ["symbol", "moneyness_bucket"], describe)


def orosi_2012_table_2(stored):
    rows = views.mean_daily_errors(stored).query(f"{TOTAL} and {INDICES}")
    table = rows.pivot(index=["symbol", "method"], columns="protocol", values="price_rmse")
    return table[["in_sample", "lag_1", "lag_5"]].reset_index()


def orosi_2012_table_3(stored):
    rows = stored("coefficients").query(f"name == 'smoothing' and {INDICES}")
    counts = stored("clean_quotes").query("is_otm").groupby(["date", "symbol"]).size()
    rows = rows.join(counts.rename("n"), ["date", "symbol"]).rename(columns={"value": "smoothing"})
    groups = rows.assign(weight=1 / (1 + rows.n * rows.smoothing)).groupby(["symbol", "method"])
    columns = {f"{s}_{x}": (x, s) for x in ("smoothing", "weight") for s in ("mean", "max", "min")}
    return groups.agg(n_dates=("n", "size"), **columns).reset_index()


def orosi_2012_table_4(stored):
    groups = stored("coefficients").query("name == 'smoothing'").groupby(["symbol", "method"]).value
    constants = groups.first().where(groups.nunique() == 1).rename("smoothing")
    return orosi_2012_table_2(stored).merge(constants.reset_index())


_OROSI = f"{TOTAL} and {INDICES} and protocol in ('in_sample', 'kfold', 'loo')"


def orosi_2012_table_5(stored):
    table = views.mean_daily_errors(stored).query(_OROSI)
    table = table.rename(columns={"price_rmse": "rmse", "price_mae": "mae"})
    return table[["symbol", "protocol", "method", "n", "n_failed", "rmse", "mape", "mae"]]


def orosi_2012_table_6(stored):
    groups = views.daily_errors(stored).query(_OROSI).groupby(["symbol", "protocol", "method"])
    return groups.inside_spread.agg(n_dates="count", mean="mean", sd="std").reset_index()


def bfhk_2007_figure_2(stored):
    """The density is the second difference of Black's prices, on a parabola through each three."""
    rows = stored("smiles").query(INDICES)
    rows = rows[rows.date == rows.date.max()]
    distance = (rows.days - 15).abs() + rows.tau / 100
    rows = rows[distance == distance.groupby(rows.symbol).transform("min")].sort_values("strike")
    smiles = []
    for _, smile in rows.groupby(["symbol", "method"]):
        strike, vol = smile.strike.to_numpy(), smile.fitted_iv.to_numpy()
        market = smile.tau.iloc[0], strike[0] / smile.moneyness.iloc[0], 1.0
        density = np.full(len(smile), np.nan)
        for i in np.flatnonzero(np.isfinite(vol[1:-1])) + 1:
            parabola = np.polynomial.Polynomial.fit(strike[i - 1 : i + 2], vol[i - 1 : i + 2], 2)
            near = strike[i] + np.array([-0.01, 0, 0.01])
            prices = black_price(near, *market, parabola(near), strike[i] > market[1])
            density[i] = np.diff(prices, 2).item() / 0.01**2
        smiles.append(
            smile[[*SMILE, "method", "strike", "iv", "fitted_iv"]].assign(density=density)
        )
    return pd.concat(smiles)


def bfhk_2007_butterflies(stored):
    groups = (
        stored("arbitrage")
        .query(f"kind == 'butterfly' and {INDICES}")
        .groupby(["symbol", "method"])
    )
    table = groups.agg(n_butterflies=("n_checks", "sum"), n_negative=("n_violations", "sum"))
    return table.assign(share=table.n_negative / table.n_butterflies).reset_index()
