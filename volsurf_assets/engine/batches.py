"""Which tasks go to a worker together, so that it reads and decodes their inputs once."""

from collections.abc import Sequence
from dataclasses import replace

from volsurf_assets.engine.task import Task
from volsurf_assets.warehouse.manifest import ALL_DATES

_BATCHES_PER_WORKER = 8
"""With fewer than this, the workers would wait too long for the last batch."""


def in_batches(tasks: Sequence[Task], n_workers: int) -> list[list[Task]]:
    """By date; with few dates also by method; and with fewer still, in shards of symbols.

    The shards of a task come in their order.
    """
    dates = {task.date for task in tasks}
    by_method = n_workers > 1 and len(dates) < _BATCHES_PER_WORKER * n_workers
    groups: dict[tuple[str, str], list[Task]] = {}
    # The long batches go first: those of all dates, and then those of the first method.
    for task in sorted(tasks, key=lambda task: task.date != ALL_DATES if by_method else task.date):
        is_long = task.date == ALL_DATES and n_workers > 1
        key = (task.date, task.method if by_method or is_long else "")
        groups.setdefault(key, []).append(task)
    n_shards = -(-n_workers // len(groups)) if groups else 1
    return [batch for group in groups.values() for batch in _sharded(group, n_shards)]


def _sharded(tasks: list[Task], n_shards: int) -> list[list[Task]]:
    if n_shards == 1:
        return [tasks]
    divisible = [task for task in tasks if task.dataset.by_symbol]
    shards = [[replace(t, shard=i, n_shards=n_shards) for t in divisible] for i in range(n_shards)]
    whole = [[task] for task in tasks if not task.dataset.by_symbol]
    return [batch for batch in (*shards, *whole) if batch]
