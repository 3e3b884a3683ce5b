"""Which tasks are left, in what order they run, and on how many workers."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import warn
from .._base.resources import format_bytes, memory_for_all_processes
from ._grid import Cell, canonical, cells_of, stable_hash
from ._journal import Record
from ._plan import Plan, Study
from ._tasks import Task

# For each cell that has any, which of its replications are stored.
Stored: TypeAlias = dict[str, NDArray[np.bool_]]

# An interpreter with NumPy and SciPy.
_IDLE_WORKER_BYTES = 100e6


class Stage(NamedTuple):
    """Tasks that run together. Those of the next stage need less memory, and start once these have ended."""

    n_workers: int
    tasks: Iterator[Task]


class Schedule(NamedTuple):
    plan: Plan
    description: Record
    shard: tuple[int, int]
    stored: Stored

    def size(self) -> int:
        """How many replications are left."""
        return sum(len(task.replications) for task in self._tasks(cells_of(self.description["grid"])))

    def tasks(self) -> Iterator[Task]:
        """A study's longest come first, so that no worker is left alone with one at the end."""
        if isinstance(self.plan, Study):
            return self._tasks(self._longest_first(self.plan))
        return self._tasks(cells_of(self.description["grid"]))

    def stages(self, n_workers: int) -> list[Stage]:
        """For at most so many workers that share this machine's memory."""
        if not isinstance(self.plan, Study) or n_workers == 1:
            return [Stage(n_workers, self.tasks())]
        available, cells = memory_for_all_processes(), self._longest_first(self.plan)
        counts = [_workers_for(self.plan, cell, n_workers, available) for cell in cells]
        if cells and min(counts) < n_workers:
            _warn_of_fewer(self.plan, cells[counts.index(min(counts))], min(counts), n_workers, available)
        return [
            Stage(count, self._tasks([cell for cell, own in zip(cells, counts, strict=True) if own == count]))
            for count in sorted(set(counts))
        ]

    def _longest_first(self, study: Study) -> list[Cell]:
        cells = [cell for cell in cells_of(self.description["grid"]) if any(self._tasks([cell]))]
        return sorted(cells, key=lambda cell: -study._batch_size(cell) * study._replication(cell).work())

    def _tasks(self, cells: Iterable[Cell]) -> Iterator[Task]:
        """Batches are dealt to the shards in turn, so that each gets its share of every cell."""
        count, (own, n_shards) = self.description["replications"], self.shard
        for cell in cells:
            size, stored = self.plan._batch_size(cell), self.stored.get(canonical(cell))
            own_first = (stable_hash(cell) + own) % n_shards * size
            for first in range(own_first, count, n_shards * size):
                batch = range(first, min(first + size, count))
                if missing := [replication for replication in batch if stored is None or not stored[replication]]:
                    yield Task(self.plan, cell, missing)


def workers_for_all(study: Study, n_workers: int) -> int:
    """For a pool that cannot be resized: as many as have room for any of the study's tasks."""
    stages = Schedule(study, study._describe(), (1, 1), {}).stages(n_workers)
    return stages[0].n_workers


def worker_bytes(study: Study, cell: Cell) -> float:
    return _IDLE_WORKER_BYTES + study._replication(cell).peak_bytes(has_unit_diagonal=True)


def _workers_for(study: Study, cell: Cell, wanted: int, available: float) -> int:
    """One at least, because the solver may find a thriftier way, and says so if there is none."""
    return max(1, int(min(wanted, available / worker_bytes(study, cell))))


def _warn_of_fewer(study: Study, cell: Cell, count: int, wanted: int, available: float) -> None:
    warn(
        f"Tasks at p = {cell['p']:,} get {count} of {wanted} workers: each may need "
        f"{format_bytes(worker_bytes(study, cell))}, and {format_bytes(available)} is available."
    )
