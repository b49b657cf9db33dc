"""The commands and their options."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from volsurf_assets.cli.terminal import show_message
from volsurf_assets.client import Warehouse, parse_date
from volsurf_assets.errors import VolsurfError
from volsurf_assets.home import Home

app = typer.Typer(
    name="volsurf",
    help="Implied-volatility surfaces from option quotes, cross-validated, with what they imply.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


class RateUnit(StrEnum):
    PERCENT = "percent"
    DECIMAL = "decimal"


HomeOption = Annotated[
    Path | None,
    Option(metavar="DIR", help="The home folder; else $VOLSURF_HOME, else ./volsurf_home."),
]
Symbol = Annotated[str | None, Option(help="The underlying, for files that do not name it.")]
Date = Annotated[str | None, Option(help="The quote date, for files that do not give it.")]
Spot = Annotated[float | None, Option(help="The underlying's price, for files without it.")]
Order = Annotated[DateOrder | None, Option(help="How to read dates such as 03/04/2026.")]
Unit = Annotated[RateUnit | None, Option(help="The unit of rates, for files that do not say.")]
First = Annotated[str | None, Option("--from", metavar="DATE", help="The first date.")]
Last = Annotated[str | None, Option("--to", metavar="DATE", help="The last date.")]
Workers = Annotated[int | None, Option(min=1, help="Processes to use; else one for each core.")]


@app.command()
def demo(
    home: Annotated[Path, Option(metavar="DIR", help="Where to put it.")] = Path("volsurf_demo"),
    workers: Workers = None,
) -> None:
    """Simulate a market, run everything on it, and rank the methods."""
    from volsurf_assets.cli.demo import run_demo

    run_demo(Home.open(home, create=True), workers)


@app.command()
def run(
    paths: Annotated[list[Path] | None, Argument(help="Files and folders to ingest.")] = None,
    home: HomeOption = None,
    first: First = None,
    last: Last = None,
    method: Annotated[
        list[str] | None, Option(help="Run this method, in place of the enabled ones. Repeatable.")
    ] = None,
    select: Annotated[
        list[str] | None, Option(help="Only this asset or table, and what it needs. Repeatable.")
    ] = None,
    workers: Workers = None,
    force: Annotated[bool, Option("--force", help="Compute fresh results again.")] = False,
    symbol: Symbol = None,
    date: Date = None,
    spot: Spot = None,
    date_order: Order = None,
    rate_unit: Unit = None,
) -> None:
    """Ingest the paths and the inbox, then compute whatever is missing or stale."""
    from volsurf_assets.cli.run import Request, run_request

    request = Request(
        paths=paths or [],
        hints=_hints(symbol, date, spot, date_order, rate_unit),
        first=_iso(first),
        last=_iso(last),
        methods=_split(method),
        select=_split(select),
        workers=workers,
        force=force,
    )
    raise typer.Exit(run_request(Home.open(home, create=True), request))


@app.command()
def ingest(
    paths: Annotated[list[Path], Argument(help="Files and folders.")],
    home: HomeOption = None,
    workers: Workers = None,
    symbol: Symbol = None,
    date: Date = None,
    spot: Spot = None,
    date_order: Order = None,
    rate_unit: Unit = None,
) -> None:
    """Read files of quotes, trades, closes, rates or sectors, and fit nothing yet."""
    from volsurf_assets.cli.run import Request, run_request
    from volsurf_assets.datasets import INGEST_DATASETS

    hints = _hints(symbol, date, spot, date_order, rate_unit)
    request = Request(
        paths, hints, select=[dataset.name for dataset in INGEST_DATASETS], workers=workers
    )
    raise typer.Exit(run_request(Home.open(home, create=True), request))


@app.command()
def remove(
    paths: Annotated[list[Path] | None, Argument(help="Ingested files or folders.")] = None,
    home: HomeOption = None,
    method: Annotated[list[str] | None, Option(help="A method whose results to drop.")] = None,
) -> None:
    """Take the rows of ingested files, or a method's results, out. Your files are not touched."""
    from volsurf_assets import operations

    if not (paths or method):
        raise VolsurfError("name a file or folder to take out, or a --method")
    for name in [*operations.remove(Home.open(home), paths or [], _split(method)), *_split(method)]:
        show_message(f"Removed {name}")
    if paths:
        show_message("`volsurf run` brings the other tables up to date.")


@app.command()
def ui(
    home: HomeOption = None,
    port: Annotated[int, Option(min=1, max=65535, help="The port on 127.0.0.1.")] = 3000,
) -> None:
    """Start the Dagster UI and daemon on this home."""
    from volsurf_assets.cli.ui import serve

    serve(Home.open(home, create=True), port)


@app.command()
def sql(
    query: Annotated[str, Argument(help="SQL, a .sql file, or the name of a bundled example.")],
    home: HomeOption = None,
    output_format: Annotated[
        Format | None, Option("--format", help="Else by the ending of --output, else table.")
    ] = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="Write the result here.")] = None,
) -> None:
    """Run a query on the warehouse."""
    from volsurf_assets.cli.query import run_query

    run_query(Warehouse(home), query, output_format, output)


@app.command()
def report(
    home: HomeOption = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Else report.html in the home.")
    ] = None,
    symbol: Annotated[list[str] | None, Option(help="Only this symbol. Repeatable.")] = None,
    first: First = None,
    last: Last = None,
) -> None:
    """Write one self-contained HTML report, and print its path."""
    from volsurf_assets.report import write_report

    target = output or Home.open(home).report
    dates = [parse_date(each) if each else None for each in (first, last)]
    write_report(Warehouse(home), target, symbol or [], *dates)
    print(target.resolve())


@app.command()
def status(home: HomeOption = None) -> None:
    """Show what is loaded, stale and rejected."""
    from volsurf_assets.cli.status import show_status

    show_status(Home.open(home))


@app.command()
def methods(
    name: Annotated[str | None, Argument(help="A method to describe in full.")] = None,
    home: HomeOption = None,
) -> None:
    """List the methods and their settings."""
    from volsurf_assets.cli.status import show_methods

    show_methods(Home.locate(home), name)


@app.command()
def vacuum(home: HomeOption = None) -> None:
    """Remove superseded files now, without waiting for the grace period."""
    from volsurf_assets.warehouse import vacuum as cleaning

    sizes = cleaning.vacuum(Home.open(home))
    print(f"Removed {len(sizes):,} files, {sum(sizes) / 1e6:,.1f} MB.")


def _hints(
    symbol: str | None,
    date: str | None,
    spot: float | None,
    date_order: str | None,
    rate_unit: str | None,
) -> dict[str, str | float]:
    if spot is not None and not 0 < spot < float("inf"):
        raise VolsurfError(f"--spot must be a positive price, not {spot}")
    given = {"symbol": symbol, "date": _iso(date), "date_order": date_order, "rate_unit": rate_unit}
    return {name: str(value) for name, value in given.items() if value} | (
        {"spot": spot} if spot else {}
    )


def _iso(date: str | None) -> str | None:
    return None if date is None else parse_date(date).isoformat()


def _split(values: list[str] | None) -> list[str]:
    """A repeated option may also list its values with commas."""
    return list(dict.fromkeys(part.strip() for value in values or [] for part in value.split(",")))
