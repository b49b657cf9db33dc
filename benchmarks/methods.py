"""Every method on a folder of your own data, and whether the papers' rankings hold on it.

    python -m benchmarks.methods FOLDER HOME [--from DATE] [--to DATE] [--workers N]

HOME should be new, as results that it already holds take no time. A method's seconds are the wall
clock of one `volsurf run --method NAME` on clean quotes: start-up, fits, cross-validation and all
that follows from them. Two papers filter their quotes, so each of their samples gets a home of its
own inside HOME.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

import volsurf_core as vs
from benchmarks.measuring import print_table, volsurf
from volsurf_assets import Warehouse

Figures = Mapping[str, float]
"""A figure for each method; lower is better."""

SAMPLE_SETTINGS = """\
[cleaning]
sample = "{sample}"

[presets.heston_price]
base = "heston"
loss = "price"
"""

ACCURACY = """
with errors as (
    select
        method,
        max(rmse) filter (asset_class = 'index') as index_rmse,
        max(mae) filter (asset_class = 'index') as index_mae,
        max(inside_spread) filter (asset_class = 'index') as index_inside,
        max(rmse) filter (asset_class = 'stock') as stock_rmse,
        max(mae) filter (asset_class = 'stock') as stock_mae,
        max(inside_spread) filter (asset_class = 'stock') as stock_inside,
        sum(n_failed) / sum(n) as failed
    from ranking
    where protocol = 'kfold' and asset_class <> 'all'
    group by method
),
screened as (
    select method, sum(n_violations) / sum(n_checks) as arbitrage from arbitrage group by method
)
from errors left join screened using (method)
order by index_rmse, stock_rmse
"""

COLUMNS = {
    "index_rmse": ("Index RMSE", ".4f"),
    "index_mae": ("Index MAE", ".5f"),
    "index_inside": ("Index inside spread", ".1%"),
    "stock_rmse": ("Stock RMSE", ".4f"),
    "stock_mae": ("Stock MAE", ".4f"),
    "stock_inside": ("Stock inside spread", ".1%"),
    "failed": ("Failed", ".2%"),
    "arbitrage": ("Arbitrage", ".2%"),
    "seconds": ("Seconds", ".0f"),
}


def cross_validated(protocol: str, asset_class: str) -> Callable[[Warehouse], Figures]:
    """The RMSE of held-out volatilities."""
    query = "select method, rmse from ranking where protocol = ? and asset_class = ?"
    return lambda warehouse: dict(warehouse.sql(query, [protocol, asset_class]).to_numpy())


def daily_mean(error: str, lag: int = 0) -> Callable[[Warehouse], Figures]:
    """The mean, over the indices' dates, of an aggregate of `pricing_errors`."""
    query = f"""
        select method, avg(error)
        from (
            select method, {error} as error
            from pricing_errors join underlyings using (date, symbol)
            where asset_class = 'index' and lag = ? and n > n_failed
            group by method, date, symbol
        )
        group by method
    """
    return lambda warehouse: dict(warehouse.sql(query, [lag]).to_numpy())


def negative_density(warehouse: Warehouse) -> Figures:
    """The share of the indices' fitted quotes at which the density is negative.

    No table holds densities, so these come from the stored surfaces, and from unconstrained fits.
    """
    free = replace(vs.get_method("local_quadratic"), constrained=False)  # type: ignore[call-arg]
    days = warehouse.sql(
        "select symbol, date from surfaces join underlyings using (date, symbol) "
        "where method = 'local_quadratic' and asset_class = 'index' and status = 'ok'"
    )
    densities: dict[str, list[float]] = {}
    for symbol, date in days.to_numpy():
        quotes = warehouse.sql("from clean_quotes where symbol = ? and date = ?", [symbol, date])
        fitted = vs.Chain.from_frame(quotes).fitted()
        surfaces = {
            "local_quadratic": warehouse.surface(symbol, date, "local_quadratic"),
            "unconstrained": vs.fit(quotes, free),
        }
        for name, surface in surfaces.items():
            densities.setdefault(name, []).extend(surface.density(fitted.strike, fitted.tau))
    return {name: float(np.mean(np.less(values, 0))) for name, values in densities.items()}


@dataclass(frozen=True)
class Ranking:
    """An order of methods that a paper reports, and how to measure it."""

    source: str
    measure: str
    figures: Callable[[Warehouse], Figures]
    order: tuple[str, ...]
    """Best first."""
    sample: str = "all"


PRICED = "sum(n - n_failed)"
PRICE_RMSE = f"sqrt(sum(sum_squared_price_error) / {PRICED})"
# The paper reports by bucket. Pooled, its spline comes last through a few wild extrapolations.
SMOOTHERS_2023 = ("kernel_1d", "kernel_3d", "spline")
FACTOR_MODELS = ("five_factor", "heston", "chalamandaris_tsekrekos", "goncalves_guidolin")

RANKINGS = (
    Ranking(
        "Ulrich and Walther 2020, table 5",
        "Index `kfold` RMSE (the paper's is `loo`)",
        cross_validated("kfold", "index"),
        ("kernel_1d_2020", "spline_2020", "kernel_3d_2016", "gram_charlier"),
    ),
    Ranking(
        "Ulrich and others 2023, table 2",
        "Index `loo` RMSE",
        cross_validated("loo", "index"),
        SMOOTHERS_2023,
    ),
    Ranking(
        "Ulrich and others 2023, table 3",
        "Stock `loo` RMSE",
        cross_validated("loo", "stock"),
        SMOOTHERS_2023,
    ),
    Ranking(
        "François and others 2022, table 2A",
        "Index in-sample RMSE",
        daily_mean(f"sqrt(sum(sum_squared_iv_error) / {PRICED})"),
        FACTOR_MODELS,
        sample="francois_2022",
    ),
    Ranking(
        "François and others 2022, table 2B",
        "Index in-sample relative price error",
        daily_mean(f"sum(sum_relative_price_error) / {PRICED}"),
        FACTOR_MODELS,
        sample="francois_2022",
    ),
    Ranking(
        "Orosi 2012, table 2",
        "Index in-sample price RMSE",
        daily_mean(PRICE_RMSE),
        ("thin_plate", "practitioner_cubic", "practitioner", "heston_price"),
        sample="orosi_2012",
    ),
    *(
        Ranking(
            "Orosi 2012, table 2",
            f"Index price RMSE {later}",
            daily_mean(PRICE_RMSE, lag),
            ("thin_plate", "practitioner", "practitioner_cubic", "heston_price"),
            sample="orosi_2012",
        )
        for lag, later in ((1, "1 date later"), (5, "5 dates later"))
    ),
    Ranking(
        "Benko and others 2007, figure 2",
        "Share of index quotes with a negative density",
        negative_density,
        ("local_quadratic", "unconstrained"),
    ),
)


def run(home: Path, *arguments: str) -> float:
    """The seconds that a `volsurf run` takes; NaN if it fails, which it explains itself."""
    try:
        return volsurf("run", "--home", home, *arguments).seconds
    except subprocess.CalledProcessError:
        return np.nan


def run_sample(home: Path, sample: str, arguments: Sequence[str]) -> Warehouse:
    """The pricing errors of the methods that are ranked on one paper's sample."""
    home.mkdir(parents=True, exist_ok=True)
    (home / "volsurf.toml").write_text(SAMPLE_SETTINGS.format(sample=sample), encoding="utf-8")
    names = {name for ranking in RANKINGS if ranking.sample == sample for name in ranking.order}
    methods = (f"--method={name}" for name in sorted(names))
    run(home, *arguments, *methods, "--select=pricing_errors", "--select=underlyings")
    return Warehouse(home)


def print_methods(warehouse: Warehouse, seconds: Figures) -> None:
    """Errors are those of volatility under `kfold`; arbitrage is a share of the checks made."""
    table = warehouse.sql(ACCURACY)
    table["seconds"] = table["method"].map(seconds)
    cells = (
        ["" if pd.isna(value) else format(value, style) for value in table[name]]
        for name, (_, style) in COLUMNS.items()
    )
    print_table(
        ["Method", *(title for title, _ in COLUMNS.values())],
        zip("`" + table["method"] + "`", *cells, strict=True),
    )


def verdict(figures: Sequence[float]) -> str:
    """Whether figures that the paper has in rising order do rise."""
    if np.isnan(figures).any():
        return "not measured"
    if (np.diff(figures) > 0).all():
        return "yes"
    return "the best only" if figures[0] < min(figures[1:]) else "no"


def print_rankings(warehouses: Mapping[str, Warehouse]) -> None:
    """Each ranking's methods in the paper's order, with the figures measured here."""
    rows = []
    for ranking in RANKINGS:
        found = ranking.figures(warehouses[ranking.sample])
        figures = {name: found.get(name, np.nan) for name in ranking.order}
        listed = ", ".join(
            f"`{name}`" + ("" if np.isnan(figure) else f" {figure:.3g}")
            for name, figure in figures.items()
        )
        holds = verdict(list(figures.values()))
        rows.append([ranking.source, ranking.measure, f"`{ranking.sample}`", listed, holds])
    print_table(["Paper", "Measure", "Sample", "Our figures, in the paper's order", "Holds"], rows)


def main() -> None:
    """Print the methods and the rankings as two Markdown tables."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", help="the quotes, with any closes, rates and sectors")
    parser.add_argument("home", type=Path, help="where to keep the results")
    passed_on = ("from", "to", "workers")
    for name in passed_on:
        parser.add_argument(f"--{name}", help="as for `volsurf run`")
    given = vars(parser.parse_args())
    home = given["home"]
    arguments = [given["folder"], *(f"--{n}={given[n]}" for n in passed_on if given[n])]

    if np.isnan(run(home, *arguments, "--select=clean_quotes")):
        sys.exit("The quotes could not all be read and cleaned, so no method was run.")
    seconds = {name: run(home, *arguments, f"--method={name}") for name in vs.method_names()}
    warehouses = {"all": Warehouse(home)}
    for sample in sorted({ranking.sample for ranking in RANKINGS} - {"all"}):
        warehouses[sample] = run_sample(home / "samples" / sample, sample, arguments)

    print_methods(warehouses["all"], seconds)
    print()
    print_rankings(warehouses)
    if failed := [name for name, time_taken in seconds.items() if np.isnan(time_taken)]:
        sys.exit(f"The runs of {', '.join(failed)} failed.")


if __name__ == "__main__":
    main()
