"""The graph given some factors: an ordinary solve of S − YYᵀ, for one set of loadings Y after another."""

from dataclasses import replace

import numpy as np

from .._base.resources import require_memory
from .._base.validation import FloatArray
from .._data.sources import LARGEST_DENSE, DenseSource, FactorSource
from .._solving import reach, tiles
from .._solving.driver import solve_problem
from .._solving.maximum_likelihood import maximise_likelihood
from .._solving.problem import Problem, Settings, check_variances
from .._solving.solution import Solution, as_start
from ._problem import KnownProducts, LatentProblem


def conditional_source(source: KnownProducts, loadings: FloatArray) -> KnownProducts:
    if not loadings.size:
        return source
    if isinstance(source, DenseSource):
        require_memory(source.matrix.nbytes, "The covariance less its factors")
        # With a copy NumPy avoids syrk, which is slower for so few columns.
        shared = loadings @ loadings.T.copy()
        return DenseSource(np.subtract(source.matrix, shared, out=shared))
    require_memory(source.factors.nbytes + loadings.nbytes, "A copy of X with its factors")
    variances = source.variances - np.square(loadings).sum(axis=1)
    return FactorSource(np.hstack([source.factors, loadings]), diagonal=variances, n_subtracted=loadings.shape[1])


class ConditionalGraphs:
    """From samples, the pairs are screened again only when the loadings have moved far enough to hide a near one."""

    def __init__(self, problem: LatentProblem) -> None:
        self._problem = problem
        self._loadings: FloatArray = np.empty((problem.p, 0))
        self._screened_loadings: FloatArray = self._loadings
        self._screened: tiles.Screen | None = None
        # The dense method's last W. A path keeps two, but the second stays untouched here.
        self._duals = np.zeros((2, problem.p, problem.p + 1), np.float32) if problem.p <= LARGEST_DENSE else None
        self._has_dual = False

    def given(self, loadings: FloatArray, settings: Settings, start: Solution | None) -> Solution:
        """It raises as `solve_problem` does."""
        self._loadings, whole = loadings, self._problem
        source = conditional_source(whole.source, loadings)
        if whole.links is not None:
            check_variances(source.variances, whole.penalty, whole.names)
            return maximise_likelihood(source, whole.links, whole.names, settings)
        if isinstance(source, FactorSource) and loadings.size:
            # Near a solution, no W_jj is under half of what it would be with no edge.
            ratios = np.square(source.norms) * whole.penalty.isolated_precision(source.variances)
            source = replace(source, cancellation=2 * float(ratios.max()))
        problem = Problem(source, whole.penalty, whole.names)
        history = None if self._duals is None else (self._duals, np.array([1.0, 0.0] if self._has_dual else []), 0)
        self._has_dual = False
        graph = solve_problem(problem, settings, None if start is None else as_start(start), history, self._screen)
        self._has_dual = graph.converged
        return graph

    def _screen(self, source: FactorSource, problem: Problem, settings: Settings) -> tiles.Screen:
        last = self._screened
        if last is not None and last.near is not None and last.reach is not None:
            half = last.reach + _drift(self._screened_loadings, self._loadings)
            if (half <= reach.THRIFTY_SHARE * reach.expected_half_thresholds(source, problem.penalty)).all():
                pairs = np.column_stack([last.near.rows(), last.near.columns]).astype(np.intc)
                pairs = pairs[pairs[:, 0] < pairs[:, 1]]
                near = tiles.PairList(pairs, source.entries_at(*pairs.T)).over(half)
                return tiles.screen_of(
                    near.upper(len(half)), half, reach.least_half_thresholds(source, problem.penalty)
                )
        self._screened, self._screened_loadings = tiles.screen(source, problem, settings), self._loadings
        return self._screened


def _drift(old: FloatArray, new: FloatArray) -> FloatArray:
    """A d with |new newᵀ − old oldᵀ|_ij ≤ d_i + d_j: half the diagonal of that difference's absolute value."""
    basis, coordinates = np.linalg.qr(np.hstack([old, new]))
    before, after = np.hsplit(coordinates, [old.shape[1]])
    values, axes = np.linalg.eigh(after @ after.T - before @ before.T)
    rounding = 8 * coordinates.size * np.finfo(float).eps * (np.square(old).sum(axis=1) + np.square(new).sum(axis=1))
    return np.asarray(np.square(basis @ axes) @ np.abs(values) / 2 + rounding)
