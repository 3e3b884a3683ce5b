"""What a second thread gains, and how much of the work no number of threads could share."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
from scipy.linalg import block_diag
from threadpoolctl import threadpool_limits

import sglasso
from sglasso import _core
from sglasso._base import threads

from .support.problems import samples
from .support.suite import Column, Figures, Suite, tracked
from .support.timing import best_times, timed

Solve = Callable[..., sglasso.Solution]
PROJECTED_CORES = (16, 64)
_SOLVER = _core.Solver


class Threads(Suite):
    params = ["dense", "sparse", "stripes", "components"]
    columns = (
        Column("call", "description"),
        Column("gain of two threads", "two_threads", "{:.2f}×".format),
        Column("of two solves side by side", "apart", "{:.2f}×".format),
        Column("serial share", "serial", "{:.1%}".format),
        *(Column(f"projected on {n}", f"cores_{n}", "{:.1f}×".format) for n in PROJECTED_CORES),
    )
    track_gain_of_two_threads = tracked("two_threads", "ratio")
    track_serial_share = tracked("serial", "share")

    def measure(self, case: str) -> Figures:
        if case == "dense":
            fit = partial(sglasso.fit, samples("lung"), l1=0.5, standardize=True, method="block", progress=False)
            return {"description": "`fit` on `lung` at 0.5, by the dense method", **_one_graph(fit, seconds=45)}
        if case == "sparse":
            fit = partial(sglasso.fit, samples("cortex"), l1=0.8, standardize=True, progress=False)
            return {"description": "`fit` on `cortex` at 0.8", **_one_graph(fit, seconds=45)}
        if case == "stripes":
            fit = partial(sglasso.fit, samples("weak_hub5000", 200), l12=0.08, progress=False)
            return {"description": "`fit` on `weak_hub5000` at `l12` = 0.08", **_one_graph(fit, seconds=45)}
        # Each block has one factor.
        rng = np.random.default_rng(0)
        blocks = [np.corrcoef(rng.standard_normal((100, 200)) + rng.standard_normal(200)) for _ in range(40)]
        solve = partial(sglasso.solve, block_diag(*blocks), l1=0.1)
        return {"description": "`solve` on 40 components of 100 variables", **_two_threads(solve, seconds=30)}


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
