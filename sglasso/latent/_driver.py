"""From a problem to its solution: descend until the gap is proven, or with a fixed rank until nothing moves."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.progress import ProgressBar
from .._data.sources import FactorSource
from .._solving.problem import Settings
from .._solving.solution import Status
from ._dense_bound import covers_covariance, dense_gap
from ._descent import OBJECTIVE_NOISE, Descent, Iterate, Start
from ._inherited_bound import inherited_gap, least_share
from ._problem import LatentProblem

# The share of the target that is spent on leaving the dual point strictly feasible.
MARGIN_SHARE = 0.25
# A bound is first tried when the unrest is this share of the target. Trying sooner wastes more bounds, and later steps.
FIRST_TRY = 0.1
# After a bound that fell short, the unrest must fall by a factor between these before the next.
LEAST_FALL, MOST_FALL = 3.0, 1e3
# The descent has stalled after this many steps that neither halve the unrest nor lower the objective beyond its noise.
PATIENCE = 300
# Seconds beyond the time limit for the bound of the last iterate.
GRACE = 0.4


class Outcome(NamedTuple):
    iterate: Iterate
    gap: float  # infinite with a fixed rank, or if the settings ask for no certificate
    status: Status
    n_steps: int


def descend(problem: LatentProblem, settings: Settings, start: Start | None, bar: ProgressBar | None) -> Outcome:
    """It raises as `solve_problem` does, and leaves warnings to the caller."""
    target = settings.tol * problem.p
    wants_bound = problem.factor_penalty.is_convex and not settings.uncertified
    margin = MARGIN_SHARE * target if wants_bound and isinstance(problem.source, FactorSource) else 0.0
    descent = Descent(problem, replace(settings, uncertified=False), start, margin)
    enough, progress = FIRST_TRY * target, _Progress(problem.p)
    for iterate in descent.iterates():
        if bar is not None:
            bar.update()
        if iterate.objective < math.inf and iterate.unrest <= (target if iterate.is_plain else enough):
            if not wants_bound:
                return Outcome(iterate, math.inf, Status.CONVERGED, descent.n_steps)
            if (gap := _gap(problem, iterate, settings)) <= target:
                return Outcome(iterate, gap, Status.CONVERGED, descent.n_steps)
            enough = iterate.unrest / (min(LEAST_FALL * gap / target, MOST_FALL) if gap < math.inf else LEAST_FALL**2)
        if progress.has_stalled_at(iterate, descent.n_steps):
            break
    status = Status.STALLED if descent.n_steps < settings.max_iter else Status.MAX_ITER
    if not settings.time_left:
        status = Status.TIME_LIMIT
    if not wants_bound:
        return Outcome(iterate, math.inf, status, descent.n_steps)
    gap = _gap(problem, iterate, replace(settings, deadline=max(settings.deadline, time.monotonic()) + GRACE))
    return Outcome(iterate, gap, Status.CONVERGED if gap <= target else status, descent.n_steps)


class _Progress:
    def __init__(self, p: int) -> None:
        self._noise, self._unrest, self._objective, self._step = OBJECTIVE_NOISE * p, math.inf, math.inf, 0

    def has_stalled_at(self, iterate: Iterate, step: int) -> bool:
        if iterate.unrest < self._unrest / 2 or iterate.objective < self._objective - self._noise:
            self._unrest, self._objective = min(iterate.unrest, self._unrest), min(iterate.objective, self._objective)
            self._step = step
        return step >= self._step + PATIENCE


def _gap(problem: LatentProblem, iterate: Iterate, settings: Settings) -> float:
    source, trace, graph = problem.source, problem.factor_penalty.trace, iterate.graph
    if problem.factor_penalty.rank == 0:
        return graph.gap
    if iterate.unrest == math.inf:
        return math.inf
    try:
        if isinstance(source, FactorSource):
            return inherited_gap(source.factors, trace, iterate, settings.deadline)
        share = least_share(graph.gap)
        if iterate.is_plain and share > 0 and covers_covariance(source.matrix, trace, graph, share, settings):
            return graph.gap
        allowance = MARGIN_SHARE * max(settings.tol * problem.p, iterate.unrest)
        return dense_gap(source.matrix, trace, graph, iterate.factors, allowance, settings)
    except (TimeoutError, np.linalg.LinAlgError):
        return math.inf
