"""One public call of sglasso, measured in a process of its own. An earlier release can run this too."""

import inspect
import math
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso

from .problems import RACE, Row, correlation, samples
from .timing import best_times, in_fresh_process, process_bytes, reset_peak, timed

# A shorter call is repeated for this long, and its best time counts.
LEAST_SECONDS = 0.4


class Call(NamedTuple):
    """`solve` for a row of the race, and otherwise `fit` from the standardised samples."""

    row: Row
    data: Path | None
    penalty: dict[str, float]
    method: str = "auto"
    n_threads: int = 1
    time_limit: float | None = None


class Run(NamedTuple):
    """Memory is in bytes: the whole process's peak, and how far the call raised it."""

    seconds: float
    p: int
    edges: int
    sweeps: int
    largest: int
    peak: int
    growth: int


def measure(call: Call, python: Path | None = None) -> Run:
    """The time is infinite if the call's limit ran out. Any other failure to converge is an error."""
    return in_fresh_process(_measure, call, python=python)


def best(runs: Iterable[Run]) -> Run:
    """The least time, with the most memory."""
    runs = list(runs)
    return min(runs)._replace(peak=max(run.peak for run in runs), growth=max(run.growth for run in runs))


def prepared(call: Call) -> partial[sglasso.Solution]:
    """The call with its data loaded, after a tiny one that imports what the library loads lazily."""
    options: dict[str, Any] = {"method": call.method, "n_threads": call.n_threads, **call.penalty}
    if call.row in RACE:
        function, argument = sglasso.solve, correlation(call.row.name, call.data)
        corner = argument[:20, :20]
    else:
        function, argument = sglasso.fit, samples(call.row.name, call.data, call.row.n)
        corner = argument[:, :20]
        options["standardize"] = True
    if "progress" in inspect.signature(function).parameters:
        options["progress"] = False
    function(corner, **options)
    return partial(function, argument, time_limit=call.time_limit, **options)


def converged(solution: sglasso.Solution, call: Call) -> sglasso.Solution:
    if not solution.converged:
        raise RuntimeError(f"{call} did not converge: {solution.status}, with a gap of {solution.gap:g}")
    return solution


def _measure(call: Call) -> Run:
    with threadpool_limits(call.n_threads), warnings.catch_warnings():
        warnings.simplefilter("ignore", sglasso.ConvergenceWarning)
        solve = prepared(call)
        before = reset_peak()
        seconds, solution = timed(solve)
        peak = process_bytes("VmHWM")
        if call.time_limit and solution.status is sglasso.Status.TIME_LIMIT:
            seconds = math.inf
        else:
            converged(solution, call)
        if seconds < LEAST_SECONDS:
            seconds = min(seconds, *best_times(partial(solve, time_limit=None), seconds=LEAST_SECONDS, least_rounds=1))
    p = len(solution.degrees)
    return Run(seconds, p, solution.n_edges, solution.n_iter, _largest_component(solution), peak, peak - before)


def _largest_component(solution: sglasso.Solution) -> int:
    from scipy.sparse.csgraph import connected_components

    return int(np.bincount(connected_components(solution.precision_sparse)[1]).max())
