"""`python -m tests.release.make_home` archives a small home of the current format.

Run it once, for the release that introduces a format. An archive is never made again.
"""

import datetime as dt
import json
import sys
import tarfile
import tempfile
from pathlib import Path

import pandas as pd

from tests.driving import new_home, run
from volsurf_assets import Warehouse
from volsurf_assets.home import FORMAT_VERSION, Home
from volsurf_assets.warehouse.catalogue import TABLES
from volsurf_assets.warehouse.vacuum import vacuum
from volsurf_core import SimulatedMarket, method_names

MARKET = SimulatedMarket(
    n_dates=2,
    n_stocks=1,
    start=dt.date(2024, 2, 5),  # a week before the stock's earnings
    index_expiries=4,
    index_strikes=8,
    stock_expiries=4,
    stock_strikes=6,
    n_trades=12,
)
LARGEST_BYTES = 300_000
MUST_HAVE_ROWS = (
    *("dividends", "dividend_yields", "events", "securities"),
    *("implied_events", "signals", "quote_signals", "unreadable_rows"),
)


def build(folder: Path) -> Path:
    """A home with every table of one method, and every method's surfaces of one date."""
    home = new_home(folder / "home")
    warehouse, first = Warehouse(home), MARKET.dates[0]
    closes = MARKET.closes().groupby("symbol").tail(30)
    frames = {
        "closes": closes.assign(permno=10_000 + closes["symbol"].factorize()[0]),
        "yields": pd.DataFrame({"date": [first], "symbol": "SIMX", "dividend_yield": 0.015}),
        "trades": MARKET.trades(first),
        "curves": MARKET.curves(),
        "sectors": MARKET.sectors(),
        "events": MARKET.events(),
        "dividends": MARKET.dividends(),
    }
    for date in MARKET.dates:
        quotes = MARKET.quotes(date)
        frames[f"quotes of {date}"] = pd.concat([quotes, quotes[:1].assign(strike="none given")])
    for name, frame in frames.items():
        warehouse.ingest(frame, name)
    assert run(home) == 0
    assert run(home, methods=method_names(), select=["surfaces"], last=str(first)) == 0
    vacuum(Home.open(home))
    empty = [name for name in MUST_HAVE_ROWS if warehouse.sql(f"from {name}").empty]
    assert not empty, f"{empty} have no rows"
    return home


def expected_answers(warehouse: Warehouse) -> dict:
    """Each table's count and sums, and each surface's volatility at three of its quotes."""
    queries = {}
    for table in TABLES:
        sums = [f', coalesce(sum("{c.name}"), 0)' for c in table.columns if c.type == "DOUBLE"]
        query = f"select count(*){''.join(sums)} from {table.name}"
        queries[query] = warehouse.sql(query).to_numpy(float)[0].tolist()
    surfaces = warehouse.sql("""
        select symbol, date::text as date, method, quantile_disc(strike, [0.5, 0.3, 0.7]) as strike,
            quantile_disc(tau, [0, 0.5, 1]) as tau
        from (select date, symbol, method from surfaces where status = 'ok')
        join clean_quotes using (date, symbol) group by all order by all
    """).to_dict("records")
    for each in surfaces:
        surface = warehouse.surface(each["symbol"], each["date"], each["method"])
        each["iv"] = surface.iv(each["strike"], each["tau"])
    return {"queries": queries, "surfaces": surfaces}


def write_archive(target: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        home = build(folder)
        answers = json.dumps(expected_answers(Warehouse(home)), default=list, indent=1)
        (folder / "expected.json").write_text(answers)
        kept = [path for path in home.glob("store/**/*") if path.suffix in (".parquet", ".sqlite")]
        kept += [home / name for name in ("format_version", "volsurf.toml")]
        with tarfile.open(target, "x:xz", preset=9) as archive:
            # Files of one table lie side by side, where they compress best.
            for path in sorted([folder / "expected.json", *kept], key=lambda path: path.name):
                archive.add(path, path.relative_to(folder).as_posix())
    print(f"{target}: {target.stat().st_size / 1000:.0f} KB")
    assert target.stat().st_size < LARGEST_BYTES, "make the market smaller"


if __name__ == "__main__":
    default = Path(__file__).with_name(f"format_{FORMAT_VERSION}.tar.xz")
    write_archive(Path(sys.argv[1]) if sys.argv[1:] else default)
