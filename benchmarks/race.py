"""The race: who first gets within 1e-8·p of the best known objective, on one thread."""

import contextlib
import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import sglasso

from .problems import Row, correlation, objective
from .rivals import Rival
from .timing import timed, within

ARRIVAL = 1e-8
# Each solver is timed this often, and its best counts, until it has had SECONDS_EACH.
ROUNDS, SECONDS_EACH = 7, 6.0
# For a rival's set-up and for scoring its answer, which are not charged.
SLACK = 3.0


@dataclass
class Result:
    """Times are in seconds. A rival that did not arrive has the reason instead."""

    p: int
    edges: int
    glasso: float = np.inf
    sglasso: float = np.inf
    rivals: dict[str, float | str] = field(default_factory=dict)


def run_row(row: Row, rivals: dict[str, Rival], data: Path | None, limit: float) -> Result:
    S = correlation(row.name, data)
    with threadpool_limits(1):
        goal, edges = _goal(S, l1=row.l1)
        _goal(S, l12=row.l12)
        result, tolerances, spent = Result(len(S), edges), {}, dict.fromkeys(rivals, 0.0)
        for name, rival in rivals.items():
            result.rivals[name], tolerance = _loosest_arrival(rival, S, row.l1, goal, limit)
            if tolerance is not None:
                tolerances[name], spent[name] = tolerance, float(result.rivals[name])
        for turn in range(ROUNDS):
            if turn == 0 or turn * result.glasso < SECONDS_EACH:
                result.glasso = min(result.glasso, timed(lambda: sglasso.solve(S, l1=row.l1, n_threads=1))[0])
                result.sglasso = min(result.sglasso, timed(lambda: sglasso.solve(S, l12=row.l12, n_threads=1))[0])
            for name, tolerance in tolerances.items():
                if spent[name] < SECONDS_EACH:
                    with contextlib.redirect_stdout(io.StringIO()):
                        seconds = rivals[name].solve(S, row.l1, tolerance, limit)[0]
                    result.rivals[name], spent[name] = min(float(result.rivals[name]), seconds), spent[name] + seconds
    return result


def _goal(S: Any, **penalty: float) -> tuple[float, int]:
    """The objective to reach, which sglasso's own default must. The best known is certified to 1e-11·p."""
    goal = objective(sglasso.solve(S, tol=1e-11, **penalty).precision, S, **penalty) + ARRIVAL * len(S)
    solution = sglasso.solve(S, **penalty)
    if not (solution.converged and objective(solution.precision, S, **penalty) <= goal):
        raise RuntimeError(f"sglasso did not arrive at {penalty}")
    return goal, solution.n_edges


def _loosest_arrival(rival: Rival, S: Any, l1: float, goal: float, limit: float) -> tuple[float | str, float | None]:
    def attempt(tolerance: float) -> tuple[float, float]:
        with contextlib.redirect_stdout(io.StringIO()):
            seconds, precision = rival.solve(S, l1, tolerance, limit)
        return seconds, objective(precision, S, l1=l1)

    reason = "inexact"
    for tolerance in rival.tolerances:
        try:
            seconds, value = within(limit + SLACK, lambda tolerance=tolerance: attempt(tolerance))
        except TimeoutError:
            seconds, value = np.inf, np.inf
        except RuntimeError:
            reason = "fails"
            continue
        if seconds > limit:
            return f"> {limit:g} s", None
        if value <= goal:
            return seconds, tolerance
        reason = "inexact"
    return reason, None


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))
