"""The criteria of `select`. Each says which samples to fit, how to score the fits, and when to stop looking."""

import math
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from .._base import validation as check
from .._base.validation import FloatArray
from .._data.samples import Indices, Mask, Samples
from .._data.sources import DenseSource
from .._solving.problem import Problem
from .._solving.solution import Solution
from .folds import Fold, on_common_scale, training_folds
from .grid import free_pairs
from .likelihood import HeldOutRows, definite_projection, dependence_weight, deviance, effective_rows
from .splits import Split

# How many values in a row must be worse than the best before a search down the grid stops. Once graphs
# are so large that each costs seconds, their scores are smooth, and one is enough.
PATIENCE, LARGE_GRAPH = 3, 20_000
# With this few pairs the true graph may well be complete. It then fills up within this many unstable values of the
# default grid, where noise takes many more.
FEW_PAIRS, SHORT_BUMP = 3, 2

Assessment = TypeVar("Assessment")


class Criterion(ABC, Generic[Assessment]):
    """Lower scores are better, unless `choose` says otherwise."""

    folds: list[Fold]
    # A rise of the score by this much is more than a few stray edges would cause.
    clear_rise: float

    @abstractmethod
    def assess(self, fold: int, solution: Solution) -> Assessment:
        """What `score` needs to know of one fold's fit. It is called on several threads."""

    @abstractmethod
    def score(self, assessments: list[Assessment]) -> float:
        """The score of a grid point, from all its folds."""

    @abstractmethod
    def fold_scores(self, assessments: list[Assessment]) -> list[float]:
        """Each fold's own score, if it has one."""

    def has_turned(self, scores: FloatArray, n_edges: float) -> bool:
        """Whether smaller penalties than those scored so far, in falling order, are pointless."""
        best = int(np.argmin(scores))
        patience = PATIENCE if n_edges < LARGE_GRAPH else 1
        return len(scores) - best > patience and scores[-1] > max(scores[-2], scores[best] + self.clear_rise)

    def choose(self, rows: list[FloatArray], edges: list[FloatArray]) -> tuple[int, int]:
        """The row and the position in it. Each row has scores by falling penalty, infinite where unusable."""
        row = min(range(len(rows)), key=lambda index: rows[index].min())
        return row, int(rows[row].argmin())


class MeanOverFolds(Criterion[float]):
    """A criterion that scores each fold by itself."""

    def score(self, assessments: list[float]) -> float:
        return float(np.mean(assessments))

    def fold_scores(self, assessments: list[float]) -> list[float]:
        return assessments


class CrossValidation(MeanOverFolds):
    """−2 times the mean log-likelihood of the held-out rows, up to a constant."""

    def __init__(self, samples: Samples, problem: Problem, splits: list[Split], n_threads: int) -> None:
        samples = on_common_scale(samples)
        self.folds = training_folds(samples, problem, [train for train, _ in splits], n_threads)
        weight = dependence_weight(samples)
        self._tests = [
            HeldOutRows(samples.values[test] - fold.mean, fold.isolated, weight)
            for fold, (_, test) in zip(self.folds, splits, strict=True)
        ]
        self.clear_rise = 0.5 * len(problem.S) / min(len(train) for train, _ in splits)

    def assess(self, fold: int, solution: Solution) -> float:
        return self._tests[fold].deviance(solution)


class ExtendedBic(MeanOverFolds):
    """n (tr(SΩ) − log det Ω) + edges (log n + 4 gamma log p), after Foygel and Drton."""

    def __init__(self, samples: Samples, problem: Problem, gamma: float) -> None:
        self._n, p = effective_rows(samples), len(problem.S)
        self._edge_cost = math.log(self._n) + 4 * check.non_negative_number(gamma, "gamma") * math.log(p)
        # Along a direction of negative variance, tr(SΩ) would reward ever larger precisions.
        self._S = definite_projection(problem.S) if samples.has_gaps or samples.recipe.uses_ranks else problem.S
        self.folds = [Fold(problem, mean=np.zeros(p), isolated=np.zeros(p, dtype=bool))]
        self.clear_rise = max(p, 5) * self._edge_cost

    def assess(self, fold: int, solution: Solution) -> float:
        return self._n * deviance(DenseSource(self._S), solution) + solution.n_edges * self._edge_cost


class Stars(Criterion[sparse.csr_array]):
    """Liu, Roeder and Wasserman's instability: the mean over pairs of 2 f (1 − f), where f is the share of
    subsamples that have the edge. It chooses the densest graph that is stable.

    Instability also rises while the true edges enter, and falls again once they are in. So a stable graph beyond
    unstable ones counts, if it is sparse: every graph becomes stable as it fills up.
    """

    def __init__(
        self, samples: Samples, problem: Problem, instability: float, subsamples: list[Indices], n_threads: int
    ) -> None:
        self._limit = check.positive_number(instability, "instability")
        if self._limit >= 0.5:
            raise ValueError(f"instability must be below 0.5, its largest possible value, not {instability}")
        self.folds = training_folds(on_common_scale(samples), problem, subsamples, n_threads)
        self._pairs = free_pairs(problem)
        # Half of the pairs, or a tree. The half edge is slack for a mean over subsamples.
        self._most_edges = min(max(self._pairs / 2, samples.values.shape[1] - 1), self._pairs - 1) + 0.5

    def assess(self, fold: int, solution: Solution) -> sparse.csr_array:
        return (solution.precision_sparse != 0).astype(np.int32)

    def score(self, assessments: list[sparse.csr_array]) -> float:
        share, p = sum(assessments[1:], assessments[0]).data / len(assessments), assessments[0].shape[0]
        return float(2 * share @ (1 - share)) / max(p * (p - 1), 1)

    def fold_scores(self, assessments: list[sparse.csr_array]) -> list[float]:
        return []

    def has_turned(self, scores: FloatArray, n_edges: float) -> bool:
        if scores[-1] <= self._limit:
            return n_edges == self._pairs and len(scores) >= PATIENCE and not scores[-PATIENCE:].any()
        recent = scores[-PATIENCE - 1 :]
        keeps_rising = len(recent) > PATIENCE and recent[0] > self._limit and (np.diff(recent) > 0).all()
        return bool(keeps_rising or n_edges > LARGE_GRAPH or not self._eligible(scores, n_edges)[-1])

    def _eligible(self, scores: FloatArray, edges: FloatArray | float) -> Mask:
        """Where stability would be more than a sign that the graph has filled up."""
        n_unstable = np.cumsum(np.isfinite(scores) & (scores > self._limit))
        return (n_unstable <= (SHORT_BUMP if self._pairs <= FEW_PAIRS else 0)) | (edges <= self._most_edges)

    def choose(self, rows: list[FloatArray], edges: list[FloatArray]) -> tuple[int, int]:
        stable = []
        for row, scores in enumerate(rows):
            # Once the graph is complete, a smaller penalty makes it no denser.
            is_repeat = np.cumsum(np.isfinite(scores) & (edges[row] == self._pairs)) > 1
            positions = np.flatnonzero((scores <= self._limit) & self._eligible(scores, edges[row]) & ~is_repeat)
            if positions.size:
                stable.append((edges[row][positions[-1]], row, int(positions[-1])))
        if stable:
            return max(stable)[1:]
        # Nothing is stable: take the sparsest, which lies on the grid's edge.
        return min((edges[row][k], row, k) for row, k in _usable_positions(rows))[1:]


def _usable_positions(rows: list[FloatArray]) -> list[tuple[int, int]]:
    return [(row, int(k)) for row, scores in enumerate(rows) for k in np.flatnonzero(np.isfinite(scores))]
