import duckdb
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from volsurf_core.validation.summary import error_partials, summarise_partials

UNDERLYINGS = pd.DataFrame(
    {
        "symbol": ["X", "A", "B", "C"],
        "asset_class": ["index", "stock", "stock", "stock"],
        "volume_bucket": [None, "low", "high", None],
        "sector": [None, "Energy", None, "Energy"],
    }
)
KEYS = ["protocol", "asset_class", "maturity_bucket", "moneyness_bucket", "volume_bucket"]
KEYS += ["sector", "scope"]


@pytest.fixture(scope="module")
def errors():
    rng, n = np.random.default_rng(0), 3000
    date = pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(0, 3, n), "D")
    error = rng.choice([-1, 1, 1, np.nan], n) * rng.lognormal(-5, 2, n)
    return pd.DataFrame(
        {
            "date": date,
            "symbol": rng.choice(UNDERLYINGS.symbol, n),
            "expiry": date + pd.to_timedelta(rng.choice([29, 30, 365, 366], n), "D"),
            "protocol": rng.choice(["kfold", "wings"], n),
            "moneyness": rng.choice([0.9, 0.95, 1.05, 1.1], n),
            "iv": 0.2,
            "predicted_iv": 0.2 + error,
            "inside_spread": pd.array(rng.choice([True, False, None], n), "boolean"),
            "is_edge": rng.random(n) < 0.1,
            "is_delta_10": rng.random(n) < 0.5,
        }
    )


@pytest.fixture(scope="module")
def partials(errors):
    days = errors.groupby("date")
    return pd.concat(error_partials(day, UNDERLYINGS).assign(date=date) for date, day in days)


def test_every_row_of_the_summary_equals_a_cube_over_the_single_errors(errors, partials):
    quantiles = ", ".join(
        f"quantile_disc(abs(error), {level / 100}) as q{level:02}" for level in (5, 25, 50, 75, 95)
    )
    rows = errors.merge(UNDERLYINGS).fillna({"volume_bucket": "?", "sector": "?"})
    direct = duckdb.from_df(rows).query(
        "rows",
        f"""
        with errors as (
            select *, predicted_iv - iv as error,
                ['short', 'medium', 'long'][1 + (expiry::date - date::date >= 30)::int
                    + (expiry::date - date::date > 365)::int] as maturity_bucket,
                ['left', 'center', 'right'][1 + (moneyness >= 0.95)::int + (moneyness > 1.05)::int]
                    as moneyness_bucket
            from rows, (values ('all'), ('interior'), ('delta_10')) as scopes (scope)
            where case scope when 'all' then true when 'interior' then not is_edge
                else is_delta_10 end
        )
        select {", ".join(KEYS)}, count(*) as n, count(*) - count(error) as n_failed,
            sqrt(avg(error ** 2)) as rmse, avg(abs(error)) as mae, avg(error) as bias,
            stddev(error) as sd, max(abs(error)) as max_error,
            avg(inside_spread::int) as inside_spread, {quantiles}
        from errors group by protocol, scope, cube ({", ".join(KEYS[1:-1])})
        """,
    )
    direct = direct.df().fillna(dict.fromkeys(KEYS, "all"))
    direct = direct[(direct[KEYS] != "?").all(axis=1)].set_index(KEYS).sort_index()
    summary = summarise_partials([partials])[0].astype(dict.fromkeys(KEYS, "str"))
    summary = summary.set_index(KEYS).sort_index()
    assert list(summary.index) == list(direct.index)
    for name in direct:
        assert_allclose(summary[name], direct[name], rtol=0.0076 if name[0] == "q" else 1e-7)


def test_the_size_of_the_batches_changes_no_bit(errors, partials):
    whole, days = summarise_partials([partials])
    parts, days_of_parts = summarise_partials(
        partials.iloc[start : start + 100] for start in range(0, len(partials), 100)
    )
    assert_frame_equal(parts.astype(str), whole.astype(str))
    assert_frame_equal(days_of_parts, days, check_categorical=False)
    assert days.groupby("date").n.sum().to_dict() == errors.date.value_counts().to_dict()


def test_partials_without_a_delta_count_towards_the_other_scopes(partials):
    summary, _ = summarise_partials([partials.assign(is_delta_10=None)])
    assert set(summary.scope) == {"all", "interior"}
