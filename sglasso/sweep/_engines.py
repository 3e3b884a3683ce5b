"""Running tasks on joblib or on a concurrent.futures executor. Each yields records as they finish."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass
from itertools import islice
from queue import SimpleQueue
from typing import Any

from .._resources import in_worker
from .._threads import serial_blas
from ._journal import Record
from ._plan import Cell, Plan


@dataclass(frozen=True, eq=False)
class Task:
    plan: Plan
    cell: Cell
    replications: list[int]


def execute(task: Task) -> list[Record]:
    """Runs in the worker, on one thread. An error becomes the record of the replication that raised it."""
    token = in_worker.set(True)
    try:
        with serial_blas():
            return [{"cell": task.cell, "rows": task.plan._compute(task.cell, task.replications)}]
    except (Exception, SystemExit) as error:
        if len(task.replications) == 1:
            return [_failure(task, error, lost=isinstance(error, MemoryError))]
    finally:
        in_worker.reset(token)
    return [record for one in task.replications for record in execute(Task(task.plan, task.cell, [one]))]


def _failure(task: Task, error: BaseException, lost: bool) -> Record:
    """`lost` marks a fault of the machine rather than of the task, which the next run tries again."""
    message = " ".join(f"{type(error).__name__}: {error}".split())
    return {"cell": task.cell, "rows": {"replication": task.replications}, "error": message, "lost": lost}


def on_joblib(tasks: Iterator[Task], n_workers: int) -> Iterator[Record]:
    """A dead worker takes the pool with it, so the tasks in flight are retried one by one to find the cause."""
    from joblib import Parallel, delayed

    in_flight: dict[int, Task] = {}
    numbered = enumerate(tasks)

    def calls() -> Iterator[Any]:
        for number, task in numbered:
            in_flight[number] = task
            yield delayed(_execute_numbered)(number, task)

    while True:
        try:
            for number, records in Parallel(n_workers, batch_size=1, return_as="generator_unordered")(calls()):
                del in_flight[number]
                yield from records
            return
        except BrokenExecutor:
            pass
        while in_flight:
            _, task = in_flight.popitem()
            try:
                yield from Parallel(n_workers)([delayed(execute)(task)])[0]
            except BrokenExecutor as error:
                yield _failure(task, error, lost=True)


def _execute_numbered(number: int, task: Task) -> tuple[int, list[Record]]:
    return number, execute(task)


def on_executor(tasks: Iterator[Task], executor: Any, window: int) -> Iterator[Record]:
    """At most `window` tasks are submitted and unfinished, which keeps the driver's memory flat."""
    finished: SimpleQueue[Future[list[Record]]] = SimpleQueue()
    in_flight: dict[Future[list[Record]], Task] = {}
    broken: BaseException | None = None
    try:
        while True:
            try:
                for task in islice(tasks, 0 if broken else window - len(in_flight)):
                    future = executor.submit(execute, task)
                    in_flight[future] = task
                    future.add_done_callback(finished.put)
            except BrokenExecutor as error:
                broken = error
            if not in_flight:
                break
            future = finished.get()
            task = in_flight.pop(future)
            try:
                yield from future.result()
            except BrokenExecutor as error:
                broken = error
            except Exception as error:
                yield _failure(task, error, lost=True)
    finally:
        for future in in_flight:
            future.cancel()
    if broken:
        raise BrokenExecutor(f"The executor broke ({broken}). Finished results are safe; run again to resume.")
