"""Running tasks on joblib's processes."""

import inspect
import os
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor

from ._journal import Record
from ._tasks import Task, end_with_driver, execute


def on_joblib(tasks: Iterator[Task], n_workers: int) -> Generator[Record, None, None]:
    """Yields records as they finish.

    A dead worker takes the pool with it, so the tasks in flight are retried one by one to find the cause.
    """
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    # Large arrays would otherwise reach a worker as read-only maps, unlike those of a run in the driver.
    options: dict[str, object] = {"n_jobs": n_workers, "batch_size": 1, "max_nbytes": None}
    if "backend_kwargs" in inspect.signature(Parallel).parameters:
        # From joblib 1.5, this covers even a worker that never gets a task.
        options |= {"initializer": end_with_driver, "initargs": (os.getpid(),)}
    in_flight: dict[int, Task] = {}
    numbered = enumerate(tasks)

    def calls() -> Iterator[object]:
        for number, task in numbered:
            in_flight[number] = task
            yield delayed(_execute_numbered)(number, task)

    while True:
        try:
            for number, records in Parallel(**options, return_as="generator_unordered")(calls()):
                del in_flight[number]
                yield from records
            return
        except BrokenExecutor:
            pass
        suspects = list(in_flight.values())
        in_flight.clear()
        while suspects:
            task = suspects.pop()
            try:
                yield from Parallel(**options)([delayed(execute)(task)])[0]
            except BrokenExecutor as error:
                if isinstance(error, TerminatedWorkerError) and len(task.replications) > 1:
                    suspects += task.parts()
                else:
                    yield task.failure(error, lost=True)


def _execute_numbered(number: int, task: Task) -> tuple[int, list[Record]]:
    return number, execute(task)
