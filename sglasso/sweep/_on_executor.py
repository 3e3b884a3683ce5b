"""Running tasks on a concurrent.futures executor, Dask's included."""

from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import TypeAlias

from .._base.executors import HEALTH_POLL_SECONDS, DaskClient, Pool, pool_of
from ._journal import Record
from ._tasks import Task, execute

Outcome: TypeAlias = Future[list[Record]]


def on_executor(tasks: Iterator[Task], executor: Executor | DaskClient, window: int) -> Generator[Record, None, None]:
    """Yields records as they finish. At most `window` tasks are in flight, which keeps the driver's memory flat.

    Dask blames a worker's death on every task that was sent to it, so those are retried at the end, one by one.
    """
    pool = pool_of(executor)
    with pool.keeping_workers():
        suspects = [task for task, _ in (yield from _run(tasks, pool, window))]
        while suspects:
            for task, error in (yield from _run(iter([suspects.pop()]), pool, 1)):
                if len(task.replications) > 1:
                    suspects += task.parts()
                else:
                    yield task.failure(error, lost=True)


def _run(tasks: Iterator[Task], pool: Pool, window: int) -> Generator[Record, None, list[tuple[Task, Exception]]]:
    """Returns the tasks whose workers died."""
    finished: SimpleQueue[Outcome] = SimpleQueue()
    in_flight: dict[Outcome, Task] = {}
    killed = []
    broken: object = None
    try:
        while True:
            try:
                for task in islice(tasks, 0 if broken else window - len(in_flight)):
                    if broken := pool.silent_fault():
                        break
                    future = pool.submit(execute, task)
                    in_flight[future] = task
                    future.add_done_callback(finished.put)
            except Exception as error:
                if not (broken := pool.silent_fault() or (isinstance(error, BrokenExecutor) and error)):
                    raise
            fault = pool.silent_fault()
            broken = fault if fault and in_flight else broken
            if not in_flight or (fault and finished.empty()):
                break
            with suppress(Empty):
                future = finished.get(timeout=HEALTH_POLL_SECONDS)
                task = in_flight.pop(future)
                try:
                    yield from future.result()
                except CancelledError:
                    broken = "its tasks were cancelled"
                except Exception as error:
                    if isinstance(error, BrokenExecutor) or pool.silent_fault():
                        broken = error
                    elif pool.is_worker_death(error):
                        killed.append((task, error))
                    else:
                        yield task.failure(error, lost=True)
    finally:
        pool.cancel(in_flight)
    if broken:
        reason = pool.silent_fault() or broken
        raise BrokenExecutor(f"The executor broke ({reason}). Finished results are safe; run again to resume.")
    return killed
