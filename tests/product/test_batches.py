"""Tasks go to workers in batches, which share what they decode."""

import gc
import weakref
from collections import Counter

import pytest

from volsurf_assets.datasets import DATASETS
from volsurf_assets.engine.batches import in_batches
from volsurf_assets.engine.task import Task
from volsurf_core.numerics.reuse import once_per_object, reusable, reusing


@pytest.mark.parametrize("n_workers", [1, 2, 16, 64])
@pytest.mark.parametrize("n_dates", [1, 3, 40])
def test_every_shard_of_every_task_runs_once_and_in_order(n_workers, n_dates):
    tasks = [
        Task(None, dataset, method, f"day {day}", (), {}, "")
        for dataset in DATASETS
        if dataset.daily
        for method in dataset.parts(["one", "other"])
        for day in range(n_dates)
    ]
    batches, seen = in_batches(tasks, n_workers), Counter()
    wanted = {}
    for batch in batches:
        assert len({(task.date, task.shard, task.n_shards) for task in batch}) == 1
        for task in batch:
            key = task.dataset.name, task.method, task.date
            assert task.shard == seen[key]
            assert task.n_shards == 1 or task.dataset.by_symbol
            seen[key] += 1
            wanted[key] = task.n_shards
    assert seen == wanted
    assert len(seen) == len(tasks)
    assert len(batches) >= n_workers


def test_a_result_is_reused_only_in_the_block_and_for_the_same_objects():
    copied, items = reusable(list), [1, 2]
    assert copied(items) is not copied(items)
    with reusing():
        assert copied(items) is copied(items)
        assert [copied([i]) for i in range(50)] == [[i] for i in range(50)]
    items.append(3)
    with reusing():
        assert copied(items) == [1, 2, 3]


def test_a_result_goes_with_its_object():
    class Thing:
        pass

    made, thing = once_per_object(lambda _: Thing()), Thing()
    result = weakref.ref(made(thing))
    assert made(thing) is result()
    del thing
    gc.collect()
    assert result() is None
