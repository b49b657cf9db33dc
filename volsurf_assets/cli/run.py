"""`volsurf run` and `volsurf ingest`."""

import gc
import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rich import progress as bars

from volsurf_assets.cli.status import left_behind, problems
from volsurf_assets.cli.terminal import messages, show_message
from volsurf_assets.datasets import (
    DATASETS,
    REPORT_ASSET,
    SOURCE_ASSET,
    SURFACE_DATASET,
    with_upstream,
)
from volsurf_assets.engine.dataset import Dataset
from volsurf_assets.engine.executor import Executor
from volsurf_assets.engine.session import Progress, Session, open_session
from volsurf_assets.engine.sources import source_name
from volsurf_assets.errors import VolsurfError
from volsurf_assets.home import Home
from volsurf_assets.ingest import find_files
from volsurf_assets.settings import Settings, load_settings
from volsurf_assets.warehouse.manifest import Source
from volsurf_assets.wording import counted

log = logging.getLogger(__name__)

_NOTES_SHOWN = 10


@dataclass(frozen=True)
class Request:
    paths: Sequence[Path] = ()
    hints: Mapping[str, str | float] = field(default_factory=dict)
    first: str | None = None
    last: str | None = None
    methods: Sequence[str] = ()
    select: Sequence[str] = ()
    workers: int | None = None
    force: bool = False


class Bars(Progress):
    """A bar for the asset at work; without a terminal, a line when it starts."""

    def __init__(self) -> None:
        self.n_computed = 0
        self.display = bars.Progress(
            bars.TextColumn("{task.description:<28}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeRemainingColumn(elapsed_when_finished=True),
            console=messages,
            disable=not messages.is_terminal,
        )

    def start(self, name: str, total: int) -> None:
        self._task = self.display.add_task(name, total=total)
        if not messages.is_terminal:
            show_message(f"{name}: {total:,} to do")

    def advance(self) -> None:
        self.n_computed += 1
        self.display.advance(self._task)


def run_request(home: Home, request: Request) -> int:
    """Ingest and compute through Dagster. Gives the exit status."""
    started = time.monotonic()
    settings = load_settings(home)
    datasets, methods = _selection(request, settings)
    settings = settings.with_methods(methods)
    files = _files(request.paths)
    if request.first and request.last and request.first > request.last:
        raise VolsurfError(f"--from {request.first} is after --to {request.last}")
    execution, progress = settings.execution, Bars()
    address = None if request.workers else execution.dask_address
    with (
        open_session(home, settings, progress, force=request.force) as session,
        Executor(request.workers or execution.workers, address) as executor,
    ):
        executor.warm_up()
        from volsurf_assets.defs.local.instance import open_instance
        from volsurf_assets.defs.local.runner import Runner

        gc.freeze()  # spares each later collection the objects that the imports made
        before = session.manifest.sources()
        with progress.display, open_instance(home) as instance:
            runner = Runner(session, executor, instance)
            runner.ingest(
                {"paths": [str(path.absolute()) for path in request.paths], **request.hints}
            )
            n_failed = _report_files(session, before, [*files, *find_files([home.inbox])])
            progress.n_computed = 0
            dates = _dates(session, request)
            runner.update(datasets, dates)
            if REPORT_ASSET in request.select:
                runner.report()
        for problem in problems(session.manifest, datasets, settings.methods):
            log.warning(problem)
        for message in left_behind(session.stored_results(), settings):
            log.warning(message)
    if not (dates or before or files or n_failed):
        show_message(f"There is no data yet: name a file, or drop one in {home.inbox}")
    done = (
        f"Computed {counted(n, 'result')}" if (n := progress.n_computed) else "Nothing to compute"
    )
    show_message(
        f"{done} for {counted(len(dates), 'date')}, in {time.monotonic() - started:.1f} s."
    )
    return 1 if n_failed else 0


def _selection(request: Request, settings: Settings) -> tuple[list[Dataset], Sequence[str]]:
    """The datasets to run, and their methods. `surface_svi` stands for `surface` with `svi`."""
    names, surfaces = set(), []
    for name in request.select:
        if found := {a.name for a in DATASETS if name in (a.name, *(t.name for t in a.writes))}:
            names |= found
        elif name.startswith(prefix := f"{SURFACE_DATASET.name}_"):
            names.add(SURFACE_DATASET.name)
            surfaces.append(name.removeprefix(prefix))
        elif name == REPORT_ASSET:
            names |= {dataset.name for dataset in DATASETS}
        elif name != SOURCE_ASSET:
            known = ", ".join([SOURCE_ASSET, *(dataset.name for dataset in DATASETS), REPORT_ASSET])
            raise VolsurfError(f"--select {name}: there is no such asset; choose from {known}")
    methods = list(dict.fromkeys([*request.methods, *surfaces])) or settings.methods
    return with_upstream(names) if request.select else DATASETS, methods


def _files(paths: Sequence[Path]) -> list[Path]:
    files = []
    for path in paths:
        if not path.exists():
            raise VolsurfError(f"{path}: there is no such file or folder")
        if not (found := find_files([path])):
            raise VolsurfError(f"{path}: this folder holds no data files")
        files += found
    return files


def _dates(session: Session, request: Request) -> list[str]:
    loaded = session.manifest.dates()
    dates = [day for day in loaded if (request.first or day) <= day <= (request.last or day)]
    if loaded and not dates:
        raise VolsurfError(
            f"no date in that range has data, which runs {loaded[0]} to {loaded[-1]}"
        )
    return dates


def _report_files(session: Session, before: Mapping[str, Source], files: Sequence[Path]) -> int:
    """Say what was assumed in new files, and what could not be read. Gives the failures' count."""
    after = session.manifest.sources()
    names = dict.fromkeys(source_name(session.home, path) for path in files)
    offered = [after[name] for name in names if name in after]
    new = [s for s in offered if s.status == "ok" and s != before.get(s.source)]
    if new:
        show_message(
            f"Read {counted(sum(s.n_rows for s in new), 'row')} from {counted(len(new), 'file')}."
        )
    notes = [source.message for source in new if source.message]
    for note in notes[:_NOTES_SHOWN]:
        show_message(note)
    if len(notes) > _NOTES_SHOWN:
        show_message(
            f"The table source_files has such notes on {len(notes) - _NOTES_SHOWN:,} more files."
        )
    if n_unreadable := sum(source.n_unreadable for source in new):
        log.warning(
            f"{counted(n_unreadable, 'row')} could not be read; see the table unreadable_rows"
        )
    failed = [source for source in offered if source.status == "failed"]
    for source in failed:
        show_message(f"error: {source.message}", "red")
    return len(failed)
