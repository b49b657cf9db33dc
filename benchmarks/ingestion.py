"""`volsurf ingest` on one CSV of quotes in random date order: its time and its peak memory.

The optional argument is the number of quotes. The file takes about 60 bytes for each, in the folder
for temporary files.
"""

import itertools
import string
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks.measuring import print_table, volsurf
from volsurf_assets import Warehouse
from volsurf_core import SimulatedMarket

N_DATES = 50
ROWS_AT_ONCE = 500_000


def write_quotes(path: Path, n_rows: int) -> None:
    """Copies of one simulated day, under other dates and symbols, shuffled."""
    market = SimulatedMarket(n_dates=1)
    quotes = market.quotes(market.dates[0])
    kept = ["strike", "option_type", "bid", "ask", "volume", "open_interest", "spot"]
    values = pa.Table.from_pandas(quotes[kept].round(2), preserve_index=False)
    life = (quotes["expiry"] - quotes["date"]).to_numpy("m8[D]")
    symbol, names = quotes["symbol"].factorize()
    tickers = pa.array(map("".join, itertools.product(string.ascii_uppercase, repeat=4)))
    dates = np.busday_offset(market.dates[0], np.arange(N_DATES))
    order = np.random.default_rng(0).permutation(n_rows)
    with path.open("wb") as file:
        for start in range(0, n_rows, ROWS_AT_ONCE):
            position, day = np.divmod(order[start : start + ROWS_AT_ONCE], N_DATES)
            copy, row = np.divmod(position, len(quotes))
            rows = (
                values.take(row)
                .add_column(0, "expiry", pa.array(dates[day] + life[row]))
                .add_column(0, "symbol", tickers.take(copy * len(names) + symbol[row]))
                .add_column(0, "date", pa.array(dates[day]))
            )
            options = pyarrow.csv.WriteOptions(include_header=start == 0, quoting_style="none")
            pyarrow.csv.write_csv(rows, file, options)


def main(n_rows: int = 2_000_000) -> None:
    """Print the measurements as a Markdown table."""
    with tempfile.TemporaryDirectory() as folder:
        path, home = Path(folder, "quotes.csv"), Path(folder, "home")
        write_quotes(path, n_rows)
        size = path.stat().st_size
        seconds, peak, _ = volsurf("ingest", path, "--home", home)
        [n_stored] = Warehouse(home).sql("select count(*) as n from raw_quotes")["n"]
    figures = n_rows, n_stored, size / 1e6, seconds, n_rows / seconds, peak / 1e6
    print_table(
        ["Quotes", "Stored", "File, MB", "Seconds", "Quotes a second", "Peak memory, MB"],
        [[f"{each:,.0f}" for each in figures]],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
