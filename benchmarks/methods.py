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


def run(home: Path, *arguments: str) -> float:
    """The seconds that a `volsurf run` takes; NaN if it fails, with its messages printed."""
    try:
        return volsurf("run", "--home", home, *arguments).seconds
    except RuntimeError as error:
        print(error, file=sys.stderr)
        return np.nan


def print_methods(warehouse: Warehouse, seconds: Mapping[str, float]) -> None:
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


def main() -> None:
    """Print the methods as a Markdown table."""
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
