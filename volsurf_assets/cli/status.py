"""`volsurf status` and `volsurf methods`."""

import dataclasses
import inspect
from collections.abc import Iterator, Sequence

from volsurf_assets.cli.terminal import show, show_table
from volsurf_assets.client import Warehouse
from volsurf_assets.datasets import DATASETS
from volsurf_assets.engine.dataset import Dataset
from volsurf_assets.engine.inputs import StoredResults
from volsurf_assets.engine.plan import outdated_dates, stale_dates
from volsurf_assets.home import Home
from volsurf_assets.settings import Settings, field_descriptions, load_settings, method_summary
from volsurf_assets.warehouse.manifest import Manifest
from volsurf_assets.wording import counted


def show_status(home: Home) -> None:
    settings, warehouse = load_settings(home), Warehouse(home.root)
    with Manifest(home) as manifest:
        stored_results, sources = StoredResults(home, manifest), manifest.sources().values()
        dates, loaded = stored_results.dates, sum(source.status == "ok" for source in sources)
        show(f"Home: {home.root}")
        span = f", {dates[0]} to {dates[-1]}" if dates else ""
        show(f"Loaded: {counted(loaded, 'file')}, {counted(len(dates), 'date')}{span}")
        show(f"Methods: {', '.join(settings.methods)}\n")
        stale = outdated_dates(stored_results, settings, DATASETS, settings.methods, dates)
        show_table(["table", "rows", "state"], _table_states(manifest, stale))
        warnings = [
            f"{s.source} was not read: {s.message}" for s in sources if s.status == "failed"
        ]
        if n_unreadable := sum(source.n_unreadable for source in sources):
            warnings.append(
                f"{counted(n_unreadable, 'row')} could not be read; see unreadable_rows"
            )
        warnings += [
            *problems(manifest, DATASETS, settings.methods),
            *left_behind(stored_results, settings),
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
        show("\n`volsurf run` computes what is stale.")


def _table_states(
    manifest: Manifest, stale: dict[tuple[str, str], set[str]]
) -> Iterator[tuple[str, int, str]]:
    for table in dict.fromkeys(table for dataset in DATASETS for table in dataset.writes):
        writers = [dataset for dataset in DATASETS if table in dataset.writes]
        names = {dataset.name for dataset in writers}
        dates = {date for (name, _), found in stale.items() if name in names for date in found}
        n_rows = manifest.row_count(table.name)
        if dates:
            state = f"stale on {counted(len(dates), 'date')}" if table.daily else "stale"
        elif table == writers[0].writes[0] and not n_rows:
            state = f"empty: needs {writers[0].needs}"
        else:
            state = "fresh"
        yield table.name, n_rows, state


def problems(
    manifest: Manifest, datasets: Sequence[Dataset], methods: Sequence[str]
) -> Iterator[str]:
    """What these datasets' checks find."""
    for dataset in datasets:
        for check in dataset.checks:
            for method in dataset.parts(methods):
                if problem := check.problem(manifest, method):
                    yield f"{dataset.name}, {problem}"


def left_behind(stored_results: StoredResults, settings: Settings) -> Iterator[str]:
    """Stored results that are out of date, and that no run will mend unless asked to."""
    labels = {dataset.label for dataset in DATASETS}
    for method in stored_results.manifest.methods():
        if method in settings.methods or method in labels:
            continue
        cure = f"`volsurf remove --method {method}` drops them"
        if method not in settings.method_names():
            yield f"results of {method} are stored, but there is no such method now; {cure}"
            continue
        stale: set[str] = set()
        for dataset in (dataset for dataset in DATASETS if dataset.by_method and dataset.daily):
            stored = list(stored_results.results(dataset.writes[0], method))
            stale.update(
                *stale_dates(stored_results, settings, [dataset], [method], stored).values()
            )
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
