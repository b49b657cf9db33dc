"""A home that is open for writing, and the loop that brings a dataset up to date."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice

import duckdb

from volsurf_assets.engine.dataset import Dataset
from volsurf_assets.engine.executor import Executor
from volsurf_assets.engine.inputs import StoredResults
from volsurf_assets.engine.plan import plan
from volsurf_assets.engine.task import Outcome, Task, execute, merge
from volsurf_assets.errors import VolsurfError
from volsurf_assets.home import Home
from volsurf_assets.settings import Settings
from volsurf_assets.warehouse.manifest import ALL_DATES, Manifest, Result
from volsurf_assets.warehouse.vacuum import publish_and_tidy


class Progress:
    """Progress callbacks; the base class does nothing."""

    def start(self, name: str, total: int) -> None:
        """`total` results of this dataset are about to be computed."""

    def advance(self) -> None:
        """Count one finished result."""


@dataclass(frozen=True)
class Session:
    home: Home
    settings: Settings
    manifest: Manifest
    progress: Progress
    force: bool

    def stored_results(self, first: str = ALL_DATES) -> StoredResults:
        return StoredResults(self.home, self.manifest, first)

    def refresh(
        self, dataset: Dataset, methods: Sequence[str], dates: Sequence[str], executor: Executor
    ) -> set[str]:
        """Compute what is missing or stale, store each result as it comes, and give its dates."""
        tasks = self._tasks(dataset, methods, dates)
        if not tasks:
            return set()
        self.progress.start(
            f"{dataset.name} {methods[0]}"
            if dataset.by_method and len(methods) == 1
            else dataset.name,
            len(tasks),
        )
        n_shards = -(-executor.n_workers // len(tasks)) if dataset.by_symbol else 1
        shards = [replace(t, shard=i, n_shards=n_shards) for t in tasks for i in range(n_shards)]
        outcomes = executor.map(execute, shards)
        for task in tasks:
            parts = list(islice(outcomes, n_shards))
            self._record(task, parts[0] if n_shards == 1 else merge(task, parts))
            self.progress.advance()
        return {task.date for task in tasks}

    def _tasks(self, dataset: Dataset, methods: Sequence[str], dates: Sequence[str]) -> list[Task]:
        first = min(dates, default=ALL_DATES) if dataset.daily else ALL_DATES
        stored_results, tasks = self.stored_results(first), []
        for method in dataset.parts(methods):
            for date, task in plan(
                stored_results, self.settings, dataset, method, dates, force=self.force
            ):
                if task is None:
                    inputs = ", ".join(dict.fromkeys(each.table.name for each in dataset.reads))
                    raise VolsurfError(
                        f"{dataset.name} reads {inputs}, which are not all computed for {date}; "
                        "materialize its upstream assets first"
                    )
                tasks.append(task)
        return tasks

    def _record(self, task: Task, outcome: Outcome) -> None:
        with self.manifest.transaction():
            metrics = outcome.metrics  # kept with the dataset's first table
            for table, file in zip(task.dataset.writes, outcome.files, strict=True):
                result = Result(*file, task.fingerprint)
                self.manifest.record(table.name, task.method, task.date, result, metrics)
                metrics = {}


@contextmanager
def open_session(
    home: Home, settings: Settings, progress: Progress | None = None, *, force: bool = False
) -> Iterator[Session]:
    """Hold the home's write lock, and publish at the end however the block ends."""
    with home.lock(), Manifest(home) as manifest:
        try:
            yield Session(home, settings, manifest, progress or Progress(), force)
        except BaseException:
            with suppress(OSError, duckdb.Error, VolsurfError):  # the first error is the cause
                publish_and_tidy(home, settings.storage.grace_hours)
            raise
        publish_and_tidy(home, settings.storage.grace_hours)
