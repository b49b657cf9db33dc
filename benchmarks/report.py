"""The time and size of a home's report: `python -m benchmarks.report [HOME]`.

Without a home, it makes the demo's.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import print_table, volsurf
from volsurf_assets import Warehouse

_EXTENT = """
    select count(distinct symbol), count(distinct date), sum(n_quotes)::bigint,
        (select count(distinct method) from surfaces), min(symbol), median(date)::date::text
    from underlyings
"""


def main(home: Path | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "report.html"
        if home is None:
            volsurf("demo", "--home", home := Path(scratch) / "demo")
        n_symbols, n_dates, n_quotes, n_methods, symbol, middle = (
            Warehouse(home).sql(_EXTENT).iloc[0]
        )
        print(f"{n_symbols} symbols, {n_dates} dates, {n_quotes:,} quotes, {n_methods} methods\n")
        rows = []
        for name, narrowing in (
            ("Whole", []),
            ("The later half of the dates", ["--from", middle]),
            ("One symbol", ["--symbol", symbol]),
        ):
            seconds = volsurf("report", "--home", home, "--output", output, *narrowing).seconds
            rows.append((name, f"{seconds:.1f}", f"{output.stat().st_size / 1e6:.1f}"))
    print_table(["Report", "Seconds", "MB"], rows)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
