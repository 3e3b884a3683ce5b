"""The steps towards a solution: the graph given the factors, and then the best factors given that graph.

The solution is a fixed point of that map. A secant model proposes the next loadings. If a few steps in a row do not
lower the objective, the descent goes back to the best with a shorter, plain step. Both halves of a step are only as
exact as it needs.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.errors import NoSolutionError
from .._base.validation import FloatArray
from .._solving.problem import Settings, check_variances
from .._solving.solution import Solution, as_start, objective_given, sparse_log_det
from ._acceleration import Secants, move_between, padded, within_reach
from ._conditional import ConditionalGraphs
from ._eigenproblem import LARGEST_DIRECT, FactorFinder
from ._problem import Factors, LatentProblem, SparsePart

# The gap of a graph, and the error of its factors, as shares of the last step's unrest. Larger ones make each step
# cheaper, and mislead the secants.
GRAPH_SHARE, FACTOR_SHARE = 2e-3, 1e-2
# The tolerances of a graph lie between these. Below the second, rounding stalls the solver.
LOOSEST_TOL, TIGHTEST_TOL = 1e-3, 1e-22
# The share of a plain move that is taken. The whole of it can overshoot, and cycle. It is halved at each return to
# the best, down to the least, and grows back by this factor at each success.
DAMPING, LEAST_DAMPING, RECOVERY = 0.9, 1e-6, 1.1
# So many steps in a row may fail, since each still teaches the model.
MOST_MISSES = 2
# A graph that needs more iterations goes on in the next step, if that keeps it.
MOST_SWEEPS = 300
# The first factors are halved this often, at most, until they leave a graph that has a solution.
MOST_HALVINGS = 6
# For each variable, what rounding and the log determinant's elimination can do to the objective.
OBJECTIVE_NOISE = 2e-10


class Iterate(NamedTuple):
    graph: Solution  # Θ, solved for S less the `removed` factors
    theta: SparsePart
    removed: FloatArray
    factors: Factors  # the best for Θ
    objective_shift: float  # the objective of Θ with those, less the graph's own
    log_det: float  # of Θ; minus infinity if there was no time for it
    move: FloatArray  # from the removed loadings to the best
    unrest: float  # the move's square, in the objective's units: about what another plain step would gain

    @classmethod
    def without_factors(cls, graph: Solution) -> "Iterate":
        none = np.empty((graph.p, 0))
        return cls(graph, _sparse_part(graph), none, Factors(none, np.empty(0), none), 0.0, -math.inf, none, graph.gap)

    @property
    def objective(self) -> float:
        return objective_given(self.graph, self.log_det) + self.objective_shift

    @property
    def is_plain(self) -> bool:
        return not (self.removed.size or self.factors.root.size)


class Start(NamedTuple):
    graph: Solution
    loadings: FloatArray


class Descent:
    """`margin` is how much of the objective may be given up to leave the dual strictly feasible."""

    def __init__(self, problem: LatentProblem, settings: Settings, start: Start | None, margin: float) -> None:
        check_variances(problem.source.variances, problem.penalty, problem.names)
        self._problem, self._settings, self._start, self._margin = problem, settings, start, margin
        self._graphs = ConditionalGraphs(problem)
        known = np.empty((problem.p, 0)) if start is None else start.loadings
        self._finder = FactorFinder(problem.source, problem.factor_penalty.rank, known, settings.deadline)
        self.n_steps = 0

    def iterates(self) -> Iterator[Iterate]:
        """Each that lowers the objective: at least one, and then until the time, the steps or the damping run out."""
        best = last = self._first()
        secants, damping, misses = Secants(self._problem.p), DAMPING, 0
        yield best
        while self._settings.time_left and self.n_steps < self._settings.max_iter and damping > LEAST_DAMPING:
            if last.factors.root.size or last is not best or damping < DAMPING / 2:
                secants.add(last.theta, last.removed, last.move)
                loadings = within_reach(last.removed, secants.next_loadings(damping), last.move, damping, last.theta)
            else:  # Damped steps would never quite be rid of the factors.
                secants, loadings = Secants(self._problem.p), last.factors.loadings
            try:
                last = self._step(loadings, last.graph, last.factors, best.unrest)
            except NoSolutionError:
                misses = MOST_MISSES
            else:
                if last.objective <= best.objective + self._error_bound(best):
                    best, damping, misses = last, min(damping * RECOVERY, DAMPING), 0
                    yield best
                    continue
            if (misses := misses + 1) > MOST_MISSES:
                last, secants, damping, misses = best, Secants(self._problem.p), damping / 2, 0

    def _first(self) -> Iterate:
        """It raises NoSolutionError only if there is none without factors, and so none with them."""
        problem, loosest = self._problem, LOOSEST_TOL * self._problem.p / GRAPH_SHARE
        if self._start is None:
            graph, diagonal = None, problem.penalty.isolated_precision(problem.source.variances)
            theta: SparsePart = sparse.csr_array(sparse.diags(diagonal))
        else:
            graph, theta = self._start.graph, _sparse_part(self._start.graph)
        factors = self._finder.best_for(theta, problem.factor_penalty.trace, FACTOR_SHARE * loosest)
        for halvings in range(MOST_HALVINGS if factors.loadings.size else 0):
            try:
                return self._step(math.sqrt(0.5**halvings) * factors.loadings, graph, factors, loosest)
            except NoSolutionError:
                continue
        return self._step(np.empty((problem.p, 0)), graph, factors, self._settings.tol * problem.p / GRAPH_SHARE)

    def _step(self, loadings: FloatArray, start: Solution | None, last: Factors, unrest: float) -> Iterate:
        p, trace = self._problem.p, self._problem.factor_penalty.trace
        self.n_steps += 1
        tol = max(min(GRAPH_SHARE * unrest / p, max(LOOSEST_TOL, self._settings.tol)), TIGHTEST_TOL)
        graph = self._graphs.given(loadings, replace(self._settings, tol=tol, max_iter=MOST_SWEEPS), start)
        theta = _sparse_part(graph)
        # A slightly lower trace penalty leaves a margin, at a cost of the discount times tr L.
        discount = min(self._margin / np.square(last.directions).sum(), trace / 2) if last.root.size else 0.0
        factors = self._finder.best_for(theta, trace - discount, FACTOR_SHARE * min(unrest, tol * p / GRAPH_SHARE))
        gain = factors.gain - discount * np.square(factors.root).sum()
        shift = float(np.vdot(loadings, theta @ loadings) - gain)
        try:
            log_det = sparse_log_det(as_start(graph), self._settings.time_left)
        except TimeoutError:
            log_det = -math.inf

        scales = np.sqrt(theta.diagonal())[:, None]
        move = move_between(loadings, factors.loadings, scales)
        scaled_move, scaled_loadings = move * scales, padded(loadings, move.shape[1]) * scales
        variance_changes = ((2 * scaled_loadings + scaled_move) * scaled_move).sum(axis=1)
        unrest = float(np.square(scaled_move).sum() + np.square(variance_changes).sum()) + graph.gap
        return Iterate(graph, theta, loadings, factors, shift, log_det, move, unrest)

    def _error_bound(self, current: Iterate) -> float:
        """How much lower the objective may be than it would be with an exact graph."""
        return 2 * math.sqrt(current.graph.gap * current.unrest) + OBJECTIVE_NOISE * self._problem.p


def _sparse_part(graph: Solution) -> SparsePart:
    """For a small one, SciPy's checks would take longer than dense products."""
    entries = as_start(graph)
    if graph.p > LARGEST_DIRECT:
        return entries.to_scipy(copy=False)
    dense = np.zeros((graph.p, graph.p))
    dense[entries.rows(), entries.columns] = entries.values
    return dense
