"""Running work that releases the GIL on Python threads, without oversubscribing BLAS."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import nullcontext
from contextvars import ContextVar
from typing import TypeVar, cast

from .blas import serial_blas

T = TypeVar("T")
Item = TypeVar("Item")


class _Scope:
    """The work started under one call of `run_on_threads`, at any depth, so that all of it can be stopped."""

    def __init__(self) -> None:
        self.cancelled = False
        self.running: set[Callable[[], None]] = set()

    def cancel(self) -> None:
        self.cancelled = True
        for cancel in self.running.copy():
            cancel()


_enclosing: ContextVar[tuple[_Scope, ...]] = ContextVar("scopes", default=())


def raise_if_cancelled() -> None:
    for scope in _enclosing.get():
        if scope.cancelled:
            raise CancelledError


def require_time(deadline: float) -> None:
    """Raises TimeoutError once `time.monotonic` has passed the deadline, and ends work that has been cancelled."""
    raise_if_cancelled()
    if time.monotonic() >= deadline:
        raise TimeoutError


def run_on_threads(work: Callable[[int], T], n_threads: int, cancel: Callable[[], None] = lambda: None) -> list[T]:
    """`work(0)` on this thread and `work(1)`, ... on others.

    An error or Ctrl-C calls `cancel`, and that of every call nested in `work`.
    """
    scope = _Scope()
    scopes = _enclosing.get() if n_threads == 1 else (*_enclosing.get(), scope)
    for each in scopes:
        each.running.add(cancel)
    try:
        raise_if_cancelled()
        results = [work(0)] if n_threads == 1 else _fan_out(work, n_threads, scopes)
        raise_if_cancelled()
        return results
    finally:
        for each in scopes:
            each.running.discard(cancel)


def _fan_out(work: Callable[[int], T], n_threads: int, scopes: tuple[_Scope, ...]) -> list[T]:
    # Where BLAS's limit is per thread, a new thread does not inherit it.
    blas_limit = serial_blas if serial_blas.holds_this_thread() else nullcontext

    def scoped(rank: int) -> T:
        token = _enclosing.set(scopes)
        try:
            with blas_limit():
                return work(rank)
        finally:
            _enclosing.reset(token)

    with ThreadPoolExecutor(n_threads - 1, thread_name_prefix="sglasso") as pool:
        try:
            others = [pool.submit(scoped, rank) for rank in range(1, n_threads)]
            return [scoped(0), *(other.result() for other in others)]
        except BaseException:
            scopes[-1].cancel()
            raise


def map_on_threads(function: Callable[[Item], T], items: Sequence[Item], n_threads: int) -> list[T]:
    """`[function(item) for item in items]`, each thread taking the next item when it is free."""
    results = cast("list[T]", [None] * len(items))
    pending = deque(enumerate(items))

    def work(_: int) -> None:
        while pending:
            try:
                position, item = pending.popleft()
            except IndexError:
                return
            raise_if_cancelled()
            try:
                results[position] = function(item)
            except BaseException:
                pending.clear()
                raise

    run_on_threads(work, max(1, min(n_threads, len(items))))
    return results


def threads_for_scan(p: int, n_threads: int) -> int:
    """How many threads a pass over a p by p matrix can use: starting one costs about 200,000 entries."""
    return max(1, min(n_threads, p * p // 400_000))
