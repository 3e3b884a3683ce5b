"""The race against SQUIC from samples, with the search for its loosest sufficient tolerances."""

import math
import signal
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..support.calls import Call, Run, best, converged, measure, prepared
from ..support.problems import ARRIVAL, samples, sparse_objective
from ..support.timing import in_fresh_process, process_bytes, reset_peak, turns
from .squic import Squic, Tolerances

# An attempt is stopped at this multiple of sglasso's time, but not before LEAST_LIMIT seconds.
PATIENCE, LEAST_LIMIT = 5, 2.0
LOOSEST_TERM, TIGHTEST_TERM = 1e-4, 1e-13
INVERSE_TOLERANCES = [10.0**-k for k in range(2, 9)]


class Attempt(NamedTuple):
    """`excess` is the objective less the goal. For an attempt that was stopped, the seconds are its limit."""

    seconds: float
    tolerances: Tolerances
    excess: float = math.inf
    objectives: tuple[float, ...] = ()
    peak: int = 0
    stopped: bool = False

    @property
    def arrived(self) -> bool:
        return self.excess <= 0


def race(call: Call, library: Path) -> tuple[Run, Attempt]:
    """sglasso's run, and SQUIC's quickest that arrived, or else its last."""
    ours = measure(call)
    our_objective, best_known, p = in_fresh_process(_objectives, call)
    allowance = ARRIVAL * p
    if our_objective > best_known + allowance:
        raise RuntimeError(f"sglasso did not arrive on {call.row.name}")
    goal, limit = best_known + allowance, max(PATIENCE * ours.seconds, LEAST_LIMIT)

    def attempt(tolerances: Tolerances) -> Attempt:
        try:
            result = in_fresh_process(_attempt, call, library, tolerances, goal, limit)
        except subprocess.CalledProcessError as error:
            if error.returncode != -signal.SIGALRM:
                raise
            result = Attempt(limit, tolerances, stopped=True)
        outcome = "stopped" if result.stopped else f"{result.excess / p:+.1e}·p from the goal"
        print(f"{call.row.name} at {tolerances}: {result.seconds:.2f} s, {outcome}", file=sys.stderr, flush=True)
        if our_objective > goal + result.excess + allowance:
            raise RuntimeError(f"SQUIC found an objective that sglasso did not reach on {call.row.name}")
        return result

    theirs = _first_arrival(attempt)
    if theirs.arrived:
        theirs = _quickest_nearby(theirs, attempt)
        for _ in turns():
            ours, theirs = best([ours, measure(call)]), _quicker(theirs, attempt(theirs.tolerances))
    return ours, theirs


def _first_arrival(attempt: Callable[[Tolerances], Attempt]) -> Attempt:
    """Tightens `term` while that helps, and otherwise `inv`."""
    first_term, stopped_before = LOOSEST_TERM, False
    for inv in INVERSE_TOLERANCES:
        term, excess = first_term, math.inf
        while not (result := attempt(Tolerances(term, inv))).stopped:
            if result.arrived:
                return result
            before, last = result.objectives[-2:]
            if result.excess > min(0.7 * excess, 10 * (before - last)) or term < TIGHTEST_TERM:
                break
            # Any `term` above the last change would stop at the same iteration.
            first_term, term, excess = term, min(term / 10, 0.9 * abs(before / last - 1)), result.excess
        # With too rough an inverse SQUIC can wander for long, so one stopped attempt bounds nothing.
        if result.stopped and stopped_before:
            break
        stopped_before = result.stopped
    return result


def _quickest_nearby(found: Attempt, attempt: Callable[[Tolerances], Attempt]) -> Attempt:
    """Drops the iterations that came after arrival, then moves `inv` by half-decades while that is quicker."""
    objectives = np.array(found.objectives)
    needed = max(1, int(np.argmax(objectives - objectives[-1] + found.excess <= 0)))
    if needed < len(objectives) - 1:
        term = 1.5 * abs(objectives[needed - 1] / objectives[needed] - 1)
        found = _quicker(found, attempt(found.tolerances._replace(term=float(term))))
    for step in (10**0.5, 10**-0.5):
        start = found
        while _quicker(found, nearby := attempt(found.tolerances._replace(inv=found.tolerances.inv * step))) is nearby:
            found = nearby
        if found is not start:
            break
    return found


def _quicker(found: Attempt, other: Attempt) -> Attempt:
    return other if other.arrived and other.seconds < found.seconds else found


def _objectives(call: Call) -> tuple[float, float, int]:
    """At sglasso's defaults, and the best known; and p."""
    with threadpool_limits(1):
        fit = prepared(call)
        default = converged(fit(), call)
        tight = fit(tol=ARRIVAL / 100, warm_start=default)
        values = [sparse_objective(each.precision_sparse, fit.args[0], call.row.l1) for each in (default, tight)]
    if not math.isfinite(values[0]):
        raise RuntimeError(f"{call} is not positive definite")
    return values[0], min(values), default.p


def _attempt(call: Call, library: Path, tolerances: Tolerances, goal: float, limit: float) -> Attempt:
    squic = Squic(library, samples(call.row.name, call.row.n))
    reset_peak()
    answer = squic.solve(call.row.l1, tolerances, limit)
    peak = process_bytes("VmHWM")
    with threadpool_limits(1):
        excess = sparse_objective(answer.precision, squic.samples, call.row.l1) - goal
    return Attempt(answer.seconds, tolerances, excess, tuple(answer.objectives), peak)
