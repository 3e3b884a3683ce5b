"""Running tasks on a concurrent.futures executor, Dask's included."""

import sys
import time
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Protocol, TypeAlias

from ._journal import Record
from ._tasks import Task, execute

if TYPE_CHECKING:
    from distributed.cfexecutor import ClientExecutor

Outcome: TypeAlias = Future[list[Record]]

_HEALTH_POLL_SECONDS = 0.25
# A local Dask worker restarts in seconds. A cluster behind a queue may take hours, and is waited for.
_RESTART_SECONDS = 60.0


class DaskClient(Protocol):
    def get_executor(self) -> Executor: ...


class _Pool:
    """An executor that says so when it breaks, and does not survive the death of a worker."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, task: Task) -> Outcome:
        return self._executor.submit(execute, task)

    def cancel(self, futures: Iterable[Outcome]) -> None:
        for future in futures:
            future.cancel()

    def silent_fault(self) -> str | None:
        """Why the tasks in flight may never finish, if the executor does not report that through them."""
        return None

    def is_worker_death(self, error: Exception) -> bool:
        return False

    def keeping_workers(self) -> AbstractContextManager[object]:
        return nullcontext()


class _DaskPool(_Pool):
    """If the scheduler goes while a result is being fetched, Dask's executor leaves that future pending for ever."""

    def __init__(self, executor: "ClientExecutor") -> None:
        self._executor, self._client = executor, executor._client
        # The client cancels all its futures when it loses the scheduler, so this one tells even after a reconnection.
        self._canary = self._client.submit(int, pure=False) if self._client.status == "running" else None
        self._is_local = isinstance(self._client.cluster, sys.modules["distributed"].LocalCluster)
        self._had_workers = False
        self._empty_since: float | None = None

    def submit(self, task: Task) -> Outcome:
        # A pure task that is tried again would be answered with its old error.
        return self._executor.submit(execute, task, pure=False)  # type: ignore[call-arg]

    def cancel(self, futures: Iterable[Outcome]) -> None:
        # This is a request to the scheduler, which would wait for one that is gone.
        if not self._lost_scheduler():
            super().cancel(futures)

    def silent_fault(self) -> str | None:
        if self._lost_scheduler():
            return "the Dask scheduler was lost or restarted, or its client was closed"
        if self._is_local and self._seconds_without_workers() > _RESTART_SECONDS:
            return "all the workers of the local Dask cluster died, and none was restarted"
        return None

    def _lost_scheduler(self) -> bool:
        return self._canary is None or self._canary.cancelled() or self._client.status != "running"

    def _seconds_without_workers(self) -> float:
        if self._client.cluster.scheduler.workers:
            self._had_workers, self._empty_since = True, None
        elif self._had_workers and self._empty_since is None:
            self._empty_since = time.monotonic()
        return 0.0 if self._empty_since is None else time.monotonic() - self._empty_since

    def is_worker_death(self, error: Exception) -> bool:
        return isinstance(error, sys.modules["distributed"].KilledWorker)

    def keeping_workers(self) -> AbstractContextManager[object]:
        """15 s after a death, a cluster gives the worker up if it is absent, even if only restarting from another."""
        patience = {"distributed.deploy.lost-worker-timeout": "1 day"}
        return sys.modules["dask"].config.set(patience) if self._is_local else nullcontext()


def on_executor(tasks: Iterator[Task], executor: Executor | DaskClient, window: int) -> Generator[Record, None, None]:
    """Yields records as they finish. At most `window` tasks are in flight, which keeps the driver's memory flat.

    Dask blames a worker's death on every task that was sent to it, so those are retried at the end, one by one.
    """
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    dask = sys.modules.get("distributed.cfexecutor")
    pool = _DaskPool(executor) if dask and isinstance(executor, dask.ClientExecutor) else _Pool(executor)
    with pool.keeping_workers():
        suspects = [task for task, _ in (yield from _run(tasks, pool, window))]
        while suspects:
            for task, error in (yield from _run(iter([suspects.pop()]), pool, 1)):
                if len(task.replications) > 1:
                    suspects += task.parts()
                else:
                    yield task.failure(error, lost=True)


def _run(tasks: Iterator[Task], pool: _Pool, window: int) -> Generator[Record, None, list[tuple[Task, Exception]]]:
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
                    future = pool.submit(task)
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
                future = finished.get(timeout=_HEALTH_POLL_SECONDS)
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
