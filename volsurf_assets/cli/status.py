"""`volsurf status` and `volsurf methods`."""

import dataclasses
import inspect
from collections.abc import Iterator, Sequence

from volsurf_assets.assets import ASSETS
from volsurf_assets.cli.terminal import show, show_table
from volsurf_assets.home import Home
from volsurf_assets.pipeline.asset import Asset
from volsurf_assets.pipeline.inputs import Holdings
from volsurf_assets.pipeline.plan import stale_dates
from volsurf_assets.settings import Settings, field_descriptions, load_settings, method_summary
from volsurf_assets.warehouse.client import Warehouse
from volsurf_assets.warehouse.manifest import Manifest
from volsurf_assets.wording import counted


def show_status(home: Home) -> None:
    settings, warehouse = load_settings(home), Warehouse(home.root)
    with Manifest(home) as manifest:
        holdings, sources = Holdings(home, manifest), manifest.sources().values()
        dates, loaded = holdings.dates, sum(source.status == "ok" for source in sources)
        show(f"Home: {home.root}")
        span = f", {dates[0]} to {dates[-1]}" if dates else ""
        show(f"Loaded: {counted(loaded, 'file')}, {counted(len(dates), 'date')}{span}")
        show(f"Methods: {', '.join(settings.methods)}\n")
        stale = stale_dates(holdings, settings, ASSETS, settings.methods, dates)
        show_table(["table", "rows", "state"], _table_states(manifest, stale))
        warnings = [
            f"{s.source} was not read: {s.message}" for s in sources if s.status == "failed"
        ]
        if n_unreadable := sum(source.n_unreadable for source in sources):
            warnings.append(
                f"{counted(n_unreadable, 'row')} could not be read; see unreadable_rows"
            )
        warnings += [
            *problems(manifest, ASSETS, settings.methods),
            *left_behind(holdings, settings),
        ]
    with warehouse.connect() as connection:
        rejected = connection.execute(
            "select reason, count(*) from rejected_quotes group by all order by 2 desc"
        ).fetchall()
    if rejected:
        show()
        show_table(["rejected as", "quotes"], rejected)
    for warning in warnings:
        show(f"\n{warning}", "yellow")
    if stale and loaded:
        show("\n`volsurf run` computes what is stale, and what follows from it.")


def _table_states(manifest: Manifest, stale: dict[str, set[str]]) -> Iterator[tuple[str, int, str]]:
    for table in dict.fromkeys(table for asset in ASSETS for table in asset.writes):
        writers = [asset for asset in ASSETS if table in asset.writes]
        dates = set().union(*(stale.get(asset.name, ()) for asset in writers))
        n_rows = manifest.row_count(table.name)
        if dates:
            state = f"stale on {counted(len(dates), 'date')}" if table.daily else "stale"
        elif table == writers[0].writes[0] and not n_rows:
            state = f"empty: needs {writers[0].needs}"
        else:
            state = "fresh"
        yield table.name, n_rows, state


def problems(manifest: Manifest, assets: Sequence[Asset], methods: Sequence[str]) -> Iterator[str]:
    """What these assets' checks find."""
    for asset in assets:
        for check in asset.checks:
            for method in asset.parts(methods):
                if problem := check.problem(manifest, method):
                    yield f"{asset.name}, {problem}"


def left_behind(holdings: Holdings, settings: Settings) -> Iterator[str]:
    """Stored results that are out of date, and that no run will mend unless asked to."""
    labels = {asset.label for asset in ASSETS}
    for method in holdings.manifest.methods():
        if method in settings.methods or method in labels:
            continue
        cure = f"`volsurf remove --method {method}` drops them"
        if method not in settings.method_names():
            yield f"results of {method} are stored, but there is no such method now; {cure}"
            continue
        stale: set[str] = set()
        for asset in (asset for asset in ASSETS if asset.by_method and asset.daily):
            stored = list(holdings.results(asset.writes[0], method))
            stale.update(*stale_dates(holdings, settings, [asset], [method], stored).values())
        if stale:
            yield (
                f"results of {method} are stale on {counted(len(stale), 'date')}; "
                f"`volsurf run --method {method}` mends them, and {cure}"
            )


def show_methods(home: Home, name: str | None) -> None:
    settings = load_settings(home)
    if name is not None:
        method = settings.method(name)
        show(f"{name}\n\n{inspect.getdoc(method)}\n")
        meanings = field_descriptions(type(method))
        rows = [
            (key, repr(value), meanings[key]) for key, value in dataclasses.asdict(method).items()
        ]
        show_table(["setting", "value", "meaning"], rows, wrap=True)
        return
    for each in settings.method_names():
        method = settings.method(each)
        show(f"{each}{' (enabled)' if each in settings.methods else ''}", "bold")
        show(f"    {method_summary(method)}")
        show("    " + ", ".join(f"{k}={v!r}" for k, v in dataclasses.asdict(method).items()), "dim")
    show("\n`volsurf methods NAME` describes one in full.")
