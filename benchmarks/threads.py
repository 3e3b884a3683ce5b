"""What a second thread gains, and how much of the work no number of threads could share."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

import sglasso
from sglasso import _core
from sglasso._base import threads

from .problems import correlation, samples
from .targets import Figures
from .timing import best_times, timed

Solve = Callable[..., sglasso.Solution]
PROJECTED_CORES = (16, 64)
_SOLVER = _core.Solver


def _two_threads(solve: Solve, seconds: float) -> Figures:
    """Two whole solves side by side show what the machine's second core is worth at the time."""
    alone = partial(solve, n_threads=1)

    def side_by_side() -> None:
        threads.run_on_threads(lambda _: alone(), 2)

    with threadpool_limits(1):
        one, two, both = best_times(alone, partial(solve, n_threads=2), side_by_side, seconds=seconds)
    return {"two_threads": one / two, "apart": 2 * one / both}


def _serial_share(solve: Solve) -> float:
    """Of a call on one thread, the time outside the loops that more threads would share."""
    shared: list[float] = []

    def counted(function: Callable[..., Any], *arguments: Any) -> Any:
        seconds, result = timed(lambda: function(*arguments))
        shared.append(seconds)
        return result

    class Solver:
        def __init__(self, *arguments: Any) -> None:
            self.inner = _SOLVER(*arguments)

        def __getattr__(self, name: str) -> Any:
            return getattr(self.inner, name)

        def screen(self, part: int) -> bool:
            return counted(self.inner.screen, part)

        def result(self) -> dict[str, Any]:
            result = self.inner.result()
            shared.append(result["shared_seconds"])
            return result

    # Every `map_on_threads` passes through this name.
    on_threads = mock.patch.object(threads, "run_on_threads", partial(counted, threads.run_on_threads))
    with threadpool_limits(1), mock.patch.object(_core, "Solver", Solver), on_threads:
        seconds = timed(lambda: solve(n_threads=1))[0]
    return 1 - sum(shared) / seconds


def _one_graph(solve: Solve, seconds: float) -> Figures:
    serial = float(np.median([_serial_share(solve) for _ in range(3)]))
    figures = _two_threads(solve, seconds) | {"serial": serial}
    return figures | {f"cores_{n}": 1 / (serial + (1 - serial) / n) for n in PROJECTED_CORES}


def dense_component(data: Path | None) -> Figures:
    S = correlation("khan", data)
    return _one_graph(partial(sglasso.solve, S, l1=0.4), seconds=45)


def sparse_component(data: Path | None) -> Figures:
    X = samples("cortex", data)
    return _one_graph(partial(sglasso.fit, X, l1=0.8, standardize=True, progress=False), seconds=45)


def many_components() -> Figures:
    """Forty one-factor blocks of 100 variables."""
    rng = np.random.default_rng(0)
    blocks = [np.corrcoef(rng.standard_normal((100, 200)) + rng.standard_normal(200)) for _ in range(40)]
    return _two_threads(partial(sglasso.solve, block_diag(*blocks), l1=0.1), seconds=30)


def waiting(data: Path | None) -> Figures:
    """Processor time over that of one thread: on `hub2000` the other threads mostly wait, and on `khan` they work."""
    figures = {}
    for name, l1 in (("hub2000", 0.15), ("khan", 0.4)):
        S, rounds = correlation(name, data), []
        for _ in range(5):
            rounds.append([_processor_seconds(partial(sglasso.solve, S, l1=l1, n_threads=n)) for n in (1, 8)])
        one, eight = np.min(rounds, axis=0)
        figures[name] = eight / one
    return figures


def _processor_seconds(call: Callable[[], object]) -> float:
    with threadpool_limits(1):
        start = time.process_time()
        call()
        return time.process_time() - start
