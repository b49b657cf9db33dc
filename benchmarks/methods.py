"""Every method on a folder of your own data.

    python -m benchmarks.methods FOLDER HOME [--from DATE] [--to DATE] [--workers N]

HOME should be new, as results that it already holds take no time. A method's seconds are the wall
clock of one `volsurf run --method NAME` on clean quotes: start-up, fits, cross-validation and all
that follows from them.
"""

import argparse
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

import volsurf_core as vs
from benchmarks.measuring import print_table, volsurf
from volsurf_assets import Warehouse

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

BEYOND = """
select
    method,
    max(rmse) filter (asset_class = 'index' and scope = 'delta_10') as index_near,
    max(mae) filter (asset_class = 'index' and protocol = 'expiry') as index_expiry,
    max(mae) filter (asset_class = 'index' and protocol = 'wings') as index_wings,
    max(rmse) filter (asset_class = 'stock' and scope = 'delta_10') as stock_near,
    max(mae) filter (asset_class = 'stock' and protocol = 'expiry') as stock_expiry,
    max(mae) filter (asset_class = 'stock' and protocol = 'wings') as stock_wings
from cv_summary
where maturity_bucket = 'all' and moneyness_bucket = 'all' and volume_bucket = 'all'
    and sector = 'all' and scope = if(protocol = 'kfold', 'delta_10', 'all')
group by method
order by index_near, stock_near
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
BEYOND_COLUMNS = {
    "index_near": ("Index RMSE, `delta_10`", ".4f"),
    "index_expiry": ("Index MAE, `expiry`", ".4f"),
    "index_wings": ("Index MAE, `wings`", ".4f"),
    "stock_near": ("Stock RMSE, `delta_10`", ".4f"),
    "stock_expiry": ("Stock MAE, `expiry`", ".4f"),
    "stock_wings": ("Stock MAE, `wings`", ".4f"),
}


def run(home: Path, *arguments: str) -> float:
    """The seconds that a `volsurf run` takes; NaN if it fails, with its messages printed."""
    try:
        return volsurf("run", "--home", home, *arguments).seconds
    except RuntimeError as error:
        print(error, file=sys.stderr)
        return np.nan


def print_methods(warehouse: Warehouse, seconds: Mapping[str, float]) -> None:
    """The errors of volatility under `kfold`; then near the money, and by the other protocols."""
    table = warehouse.sql(ACCURACY)
    print_columns(table.assign(seconds=table["method"].map(seconds)), COLUMNS)
    print()
    print_columns(warehouse.sql(BEYOND), BEYOND_COLUMNS)


def print_columns(table: pd.DataFrame, columns: Mapping[str, tuple[str, str]]) -> None:
    cells = (
        ["" if pd.isna(value) else format(value, style) for value in table[name]]
        for name, (_, style) in columns.items()
    )
    print_table(
        ["Method", *(title for title, _ in columns.values())],
        zip("`" + table["method"] + "`", *cells, strict=True),
    )


def main() -> None:
    """Print the methods as Markdown tables."""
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
    print_methods(Warehouse(home), seconds)
    if failed := [name for name, time_taken in seconds.items() if np.isnan(time_taken)]:
        sys.exit(f"The runs of {', '.join(failed)} failed.")


if __name__ == "__main__":
    main()
