"""One interface to a concurrent.futures executor and a Dask client, which notices when either has broken."""

import sys
import time
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar

if TYPE_CHECKING:
    from distributed.cfexecutor import ClientExecutor

T = TypeVar("T")
Arguments: TypeAlias = Sequence[object]

HEALTH_POLL_SECONDS = 0.25
# A local Dask worker restarts in seconds. A cluster behind a queue may take hours, and is waited for.
_RESTART_SECONDS = 60.0
# Calls that lost their workers are sent again, until this many attempts in a row have finished none of them.
_FRUITLESS_ATTEMPTS = 3


class DaskClient(Protocol):
    def get_executor(self) -> Executor: ...


class Pool:
    """An executor that says so when it breaks, and does not survive the death of a worker."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        return self._executor.submit(function, *arguments)

    def share(self, values: Sequence[object]) -> Sequence[object]:
        """What to pass in place of values that many tasks need."""
        return values

    def cancel(self, futures: Iterable[Future[T]]) -> None:
        for future in futures:
            future.cancel()

    def silent_fault(self) -> str | None:
        """Why the tasks in flight may never finish, if the executor does not report that through them."""
        return None

    def is_worker_death(self, error: Exception) -> bool:
        return False

    def keeping_workers(self) -> AbstractContextManager[object]:
        return nullcontext()


class DaskPool(Pool):
    """If the scheduler goes while a result is being fetched, Dask's executor leaves that future pending for ever."""

    def __init__(self, executor: "ClientExecutor") -> None:
        self._executor, self._client = executor, executor._client
        # The client cancels all its futures when it loses the scheduler, so this one tells even after a reconnection.
        self._canary = self._client.submit(int, pure=False) if self._client.status == "running" else None
        self._is_local = isinstance(self._client.cluster, sys.modules["distributed"].LocalCluster)
        self._had_workers = False
        self._empty_since: float | None = None

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        # A pure task that is tried again would be answered with its old error.
        return self._executor.submit(function, *arguments, pure=False)

    def share(self, values: Sequence[object]) -> Sequence[object]:
        """Each value becomes the result of a task, which the scheduler keeps and can run again.

        Scattered data would be lost with the worker that holds it, and cannot wait for workers that are queued.
        """
        # Dask's warning about a large task advises scattering.
        with sys.modules["dask"].config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
            return [self._client.submit(_shared_value, value, pure=False) for value in values]

    def cancel(self, futures: Iterable[Future[T]]) -> None:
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


def _shared_value(value: T) -> T:
    return value


def check_executor(executor: object) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")


def pool_of(executor: Executor | DaskClient) -> Pool:
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    dask = sys.modules.get("distributed.cfexecutor")
    return DaskPool(executor) if dask and isinstance(executor, dask.ClientExecutor) else Pool(executor)


def map_unordered(
    pool: Pool,
    function: Callable[..., T],
    values: Sequence[object],
    calls_on: Callable[[Sequence[object]], Sequence[Arguments]],
    window: int,
    deadline: float,
) -> Generator[tuple[int, T], None, None]:
    """Each call's number and result as it finishes, with at most `window` in flight.

    `calls_on` lists the arguments of each call, given what stands for the `values` that the calls share.
    Calls that were lost with their workers are made again. Any other failure ends all.
    It raises TimeoutError once `time.monotonic` has passed the deadline.
    """
    with pool.keeping_workers():
        calls = dict(enumerate(calls_on(_share(pool, values))))
        fruitless_attempts = 0
        while lost := (yield from _attempt(pool, function, calls, window, deadline)):
            fruitless_attempts = fruitless_attempts + 1 if len(lost) == len(calls) else 0
            if fruitless_attempts == _FRUITLESS_ATTEMPTS:
                raise BrokenExecutor("The executor broke: its workers keep dying. They may be short of memory.")
            # Dask blames a death on every task that the worker was given, and so may have given up a shared value.
            renewed = calls_on(_share(pool, values))
            calls = {number: renewed[number] for number in lost}


def _share(pool: Pool, values: Sequence[object]) -> Sequence[object]:
    _require_health(pool)
    return pool.share(values)


def _require_health(pool: Pool) -> None:
    if fault := pool.silent_fault():
        raise BrokenExecutor(f"The executor broke: {fault}.")


def _attempt(
    pool: Pool, function: Callable[..., T], calls: dict[int, Arguments], window: int, deadline: float
) -> Generator[tuple[int, T], None, list[int]]:
    """Makes each call once, and returns the numbers of those whose workers died."""
    finished: SimpleQueue[Future[T]] = SimpleQueue()
    in_flight: dict[Future[T], int] = {}
    pending = iter(calls.items())
    lost: list[int] = []
    try:
        while True:
            _require_health(pool)
            for number, arguments in islice(pending, window - len(in_flight)):
                future = pool.submit(function, *arguments)
                in_flight[future] = number
                future.add_done_callback(finished.put)
            if not in_flight:
                return lost
            if time.monotonic() > deadline:
                raise TimeoutError
            try:
                future = finished.get(timeout=HEALTH_POLL_SECONDS)
            except Empty:
                continue
            number = in_flight.pop(future)
            if _was_lost(pool, future):
                lost.append(number)
            else:
                yield number, future.result()
    finally:
        pool.cancel(in_flight)


def _was_lost(pool: Pool, future: Future[T]) -> bool:
    """Whether a finished call went down with its worker. It raises if the executor itself has failed."""
    if future.cancelled():
        raise BrokenExecutor(f"The executor broke: {pool.silent_fault() or 'its tasks were cancelled'}.")
    error = future.exception()
    # The caller would take a connection's timeout for its own deadline.
    if isinstance(error, CancelledError | TimeoutError):
        raise BrokenExecutor(f"The executor broke: {pool.silent_fault() or repr(error)}.") from error
    return isinstance(error, Exception) and pool.is_worker_death(error)
