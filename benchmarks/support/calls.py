"""One public call of sglasso, measured in a process of its own. Any commit of the package can run this."""

import inspect
import math
import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

import sglasso

from .problems import RACE, WEAK, Row, correlation, require, samples
from .suite import Figures
from .timing import best_times, in_fresh_process, process_bytes, reset_peak, timed

# A shorter call is repeated for this long, and its best time counts.
LEAST_SECONDS = 0.4


class Call(NamedTuple):
    """`solve` for a row of the race, and otherwise `fit` from the samples."""

    row: Row
    penalty: str  # "l1" or "l12", at the row's value
    method: str = "auto"
    n_threads: int = 1
    time_limit: float | None = None

    @property
    def value(self) -> float:
        return getattr(self.row, self.penalty)

    @property
    def labels(self) -> Figures:
        return {"problem": self.row.name, "penalty": f"`{self.penalty}` = {self.value}"}


class Run(NamedTuple):
    seconds: float
    peak: int  # bytes, of the whole process
    edges: int = 0
    sweeps: int = 0
    # What a search chose, by which two commits can be compared.
    choice: tuple[float, ...] = ()


def calls_of(rows: Iterable[Row]) -> dict[str, Call]:
    """By names such as "khan-l1=0.4"."""
    calls = [Call(row, penalty) for row in rows for penalty in ("l1", "l12")]
    return {f"{call.row.name}-{call.penalty}={call.value}": call for call in calls if call.value}


def measure(call: Call) -> Run:
    require(call.row.name)
    return in_fresh_process(run_here, call)


def best(runs: Iterable[Run]) -> Run:
    """The least time, with the most memory."""
    runs = list(runs)
    return min(runs)._replace(peak=max(run.peak for run in runs))


def prepared(call: Call) -> partial[sglasso.Solution]:
    """The call with its data loaded, after a tiny one that imports what the library loads lazily."""
    options: dict[str, Any] = {"method": call.method, "n_threads": call.n_threads, call.penalty: call.value}
    if call.row in RACE:
        function, argument = sglasso.solve, correlation(call.row.name)
        corner = argument[:20, :20]
    else:
        function, argument = sglasso.fit, samples(call.row.name, call.row.n)
        corner = argument[:, :20]
        options["standardize"] = call.row not in WEAK
    if "progress" in inspect.signature(function).parameters:
        options["progress"] = False
    function(corner, **options)
    return partial(function, argument, time_limit=call.time_limit, **options)


def converged(solution: sglasso.Solution, call: Call) -> sglasso.Solution:
    if not solution.converged:
        raise RuntimeError(f"{call} did not converge: {solution.status}, with a gap of {solution.gap:g}")
    return solution


def run_here(call: Call) -> Run:
    """The time is infinite if the call's limit ran out. Any other failure to converge is an error."""
    with threadpool_limits(call.n_threads), warnings.catch_warnings():
        warnings.simplefilter("ignore", sglasso.ConvergenceWarning)
        solve = prepared(call)
        reset_peak()
        seconds, solution = timed(solve)
        peak = process_bytes("VmHWM")
        if call.time_limit and solution.status is sglasso.Status.TIME_LIMIT:
            seconds = math.inf
        else:
            converged(solution, call)
        if seconds < LEAST_SECONDS:
            seconds = min(seconds, *best_times(partial(solve, time_limit=None), seconds=LEAST_SECONDS, least_rounds=1))
    return Run(seconds, peak, solution.n_edges, solution.n_iter)
