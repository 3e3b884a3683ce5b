"""What is left of a study, and what it will take, found without storing anything."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.progress import progress_bar
from ._grid import Cell, canonical
from ._plan import Study
from ._schedule import Schedule, worker_bytes
from ._tasks import Task, execute

# About the seconds that all the trials take. More reach larger sizes, from which less is extrapolated.
TRIAL_SECONDS = 30.0
# Of the series of cells that differ only in p, so many are timed. The others are judged by those.
_MOST_SERIES = 24
_FIRST_SIZE = 50
# Beyond the largest size that was timed, the cost is taken to grow as this power of p.
_GROWTH = 2.3


class Forecast(NamedTuple):
    n_cells: int
    n_tasks: int
    n_replications: int
    worker_bytes: float
    core_seconds: float
    longest_task: float  # seconds
    # The least size from which a cost was extrapolated; None if every p was timed.
    extrapolated_from: int | None


def forecast(schedule: Schedule) -> Forecast:
    """It times real tasks on one core: at each cell's own p if there is time, and otherwise at a smaller one."""
    study = schedule.plan
    assert isinstance(study, Study)
    # For each series, its cells by p.
    series: dict[str, dict[int, Cell]] = defaultdict(dict)
    left: Counter[tuple[str, int]] = Counter()
    n_tasks = 0
    for task in schedule.tasks():
        name, p = canonical(task.cell | {"p": None}), task.cell["p"]
        series[name][p] = task.cell
        left[name, p] += len(task.replications)
        n_tasks += 1
    if not left:
        return Forecast(0, 0, 0, 0, 0, 0, None)

    timed = np.random.default_rng(0).permutation(list(series))[:_MOST_SERIES].tolist()
    seconds: dict[tuple[str, int], float] = {}
    reached = []
    with progress_bar("dry run", "trials", None, len(timed)) as bar:
        for name in timed:
            trials = dict(_trials(study, series[name], TRIAL_SECONDS / len(timed)))
            for p in series[name]:
                nearest = min(trials, key=lambda size: abs(math.log(size / p)))
                seconds[name, p] = trials[nearest] * (p / nearest) ** _GROWTH
                reached += [nearest] * (nearest != p)
            bar.update()
    work = {(name, p): study._replication(series[name][p]).work() for name, p in left}
    pace = sum(seconds.values()) / sum(work[key] for key in seconds)
    seconds = {key: seconds.get(key, pace * work[key]) for key in left}
    return Forecast(
        n_cells=len(left),
        n_tasks=n_tasks,
        n_replications=left.total(),
        worker_bytes=max(worker_bytes(study, series[name][p]) for name, p in left),
        core_seconds=sum(seconds[key] * count for key, count in left.items()),
        longest_task=max(
            seconds[name, p] * min(n, study._batch_size(series[name][p])) for (name, p), n in left.items()
        ),
        extrapolated_from=min(reached, default=None),
    )


def _trials(study: Study, cells: dict[int, Cell], budget: float) -> Iterator[tuple[int, float]]:
    """Sizes, each with the seconds of one replication: doubling, and by way of the cells' own, while the time lasts."""
    cell, largest = next(iter(cells.values())), max(cells)
    size, has_any = min(_FIRST_SIZE, *cells), False
    while True:
        trial = cell | {"p": size}
        count = min(study._batch_size(trial), study.replications)
        start = time.thread_time()
        records = execute(Task(study, trial, list(range(count))))
        spent = time.thread_time() - start
        # A graph that is given by its edges does not exist at every size.
        if not (errors := [record["error"] for record in records if "error" in record]):
            has_any = True
            yield size, spent / count
        elif size in cells:
            raise ValueError(f"A trial of {trial} failed: {errors[0]}")
        if size == largest:
            return
        following, budget = min(2 * size, *(p for p in cells if p > size)), budget - spent
        if has_any and spent / count * (following / size) ** _GROWTH > budget:
            return
        size = following
