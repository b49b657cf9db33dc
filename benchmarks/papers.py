"""Each paper's option on a folder of your own data: its time, and whether its ranking holds.

    python -m benchmarks.papers FOLDER HOMES [--paper NAME] [--to DATE] [--workers N]

Each paper gets a home inside HOMES, which should be new. The figures are those of the bundled
queries and views, for the index with most quotes.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measuring import print_table, volsurf
from volsurf_assets import Warehouse
from volsurf_assets.papers import PAPERS
from volsurf_assets.warehouse.views import read_sql

INDEX = """symbol = (
    select symbol from underlyings where asset_class = 'index'
    group by symbol order by sum(n_quotes) desc limit 1
)"""
POOLED = f"{INDEX} and scope = 'all' and maturity_bucket = 'all' and moneyness_bucket = 'all'"
DAILY = f"{INDEX} and side_bucket = 'all' and days_bucket = 'all'"


class Ranking(NamedTuple):
    """An order of methods that a paper reports, and how to measure it; lower is better."""

    paper: str
    measure: str
    column: str
    rows: str
    order: tuple[str, ...]
    """Best first."""


def example(name: str, condition: str) -> str:
    return f"({read_sql(f'examples/{name}.sql').rstrip().removesuffix(';')}) where {condition}"


# The paper reports by bucket. Pooled, its spline comes last through a few wild extrapolations.
SMOOTHERS = ("kernel_1d", "kernel_3d", "spline")
FACTORS = ("five_factor", "heston", "chalamandaris_tsekrekos", "goncalves_guidolin")
IN_SAMPLE = ("thin_plate", "practitioner_cubic", "practitioner", "heston")
LATER = ("thin_plate", "practitioner", "practitioner_cubic", "heston")
STOCKS = "ranking where asset_class = 'stock' and protocol = 'loo'"
FGGG, OROSI = example("fggg_2022_table_2", DAILY), example("orosi_2012_table_2", INDEX)

RANKINGS = (
    Ranking(
        "uzm_2023", "Table 2: index `loo` RMSE", "rmse", f"index_errors where {POOLED}", SMOOTHERS
    ),
    Ranking("uzm_2023", "Table 3: stock `loo` RMSE", "rmse", STOCKS, SMOOTHERS),
    Ranking(
        "uw_2020",
        "Table 5: index `kfold` RMSE (the paper's is `loo`)",
        "rmse",
        f"index_errors where {POOLED}",
        ("kernel_1d_2020", "spline_2020", "kernel_3d_2016", "gram_charlier"),
    ),
    Ranking("fggg_2022", "Table 2A: index RMSE, in sample", "rmse", FGGG, FACTORS),
    Ranking("fggg_2022", "Table 2B: index relative price error", "arpe", FGGG, FACTORS),
    Ranking("orosi_2012", "Table 2: index price RMSE, in sample", "in_sample", OROSI, IN_SAMPLE),
    Ranking("orosi_2012", "Table 2: the same 1 date later", "lag_1", OROSI, LATER),
    Ranking("orosi_2012", "Table 2: the same 5 dates later", "lag_5", OROSI, LATER),
    Ranking(
        "bfhk_2007",
        "Figure 2: share of index butterflies under zero",
        "share",
        example("bfhk_2007_butterflies", INDEX),
        ("local_quadratic", "unconstrained"),
    ),
)


def verdict(figures: Sequence[float]) -> str:
    """Whether figures that the paper has in rising order do rise."""
    if np.isnan(figures).any():
        return "not measured"
    if (np.diff(figures) > 0).all():
        return "yes"
    return "the best only" if figures[0] < min(figures[1:]) else "no"


def measured(ranking: Ranking, home: Path) -> list[str]:
    """The ranking's row: its methods in the paper's order, with the figures measured here."""
    found = Warehouse(home).sql(f"select method, {ranking.column} as figure from {ranking.rows}")
    figures = found.set_index("method")["figure"].reindex(ranking.order).astype(float)
    listed = ", ".join(f"`{name}` {figure:.3g}" for name, figure in figures.dropna().items())
    return [f"`{ranking.paper}`", ranking.measure, listed, verdict(figures.tolist())]


def main(arguments: Sequence[str] | None = None) -> None:
    """Print the times and the rankings as two Markdown tables."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", help="the quotes, with any closes, rates and sectors")
    parser.add_argument("homes", type=Path, help="where to keep the results")
    parser.add_argument("--paper", action="append", choices=PAPERS, help="by default, all")
    given, passed_on = parser.parse_known_args(arguments)

    usages = {
        name: volsurf(
            "run", given.folder, "--home", given.homes / name, "--paper", name, *passed_on
        )
        for name in given.paper or PAPERS
    }
    print_table(
        ["Paper", "Seconds", "Processor seconds"],
        ([f"`{name}`", f"{x.seconds:.0f}", f"{x.cpu_seconds:.0f}"] for name, x in usages.items()),
    )
    print()
    print_table(
        ["Paper", "Measure", "Our figures, in the paper's order", "Holds"],
        (measured(each, given.homes / each.paper) for each in RANKINGS if each.paper in usages),
    )


if __name__ == "__main__":
    main()
