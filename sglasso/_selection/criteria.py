"""The criteria of `select`. Each says which samples to fit, how to score the fits, and when to stop looking."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base import validation as check
from .._base.validation import FloatArray
from .._data.samples import Indices, Mask, Samples
from .._data.sources import DenseSource, Source, source_of_rows
from .._solving.problem import Problem, Settings
from .._solving.solution import Solution, as_start
from .continuation import LOOSEST_TOL
from .evidence import Evidence
from .folds import Fold, on_common_scale, training_folds
from .grid import free_pairs
from .likelihood import HeldOutRows, definite_projection, dependence_weight, deviance, ranking_log_det
from .splits import Split
from .strides import SMOOTH_GRAPH, turning_step

# How many values in a row must be worse than the best before a search down the grid stops, unless the graph is smooth.
PATIENCE = 3
# From this many edges, each value costs StARS seconds, and one that is unstable is enough.
LARGE_GRAPH = 20_000
# With this few pairs the true graph may well be complete. It then fills up within this many unstable values of the
# default grid, where noise takes many more.
FEW_PAIRS, SHORT_BUMP = 3, 2
# With g = √(gap / p), a loose fit's deviance is given this many times g p of doubt, and its edges this share times g.
# They are measured: on factor, gene, chain and hub data, the errors of neighbouring values differ by less.
DEVIANCE_DOUBT, EDGE_DOUBT = 0.2, 8.0
# Beyond this many variables, the eigenvectors of an S that is known by its factors would cost more than all the fits.
LARGEST_PROJECTED = 4_000


class FoldFit(NamedTuple):
    solution: Solution
    score: float  # NaN if a fold has none of its own
    doubt: float  # how far the score of a fit to the full tolerance may be


class Criterion(ABC):
    """Lower scores are better, unless `choose` says otherwise."""

    folds: list[Fold]
    # Whether the least score is sought, so that values far from it may be skipped.
    is_smooth = True
    loosest_tol = LOOSEST_TOL

    @abstractmethod
    def assess(self, fold: int, solution: Solution, is_loose: bool) -> tuple[float, float]:
        """One fold's score and its doubt. It is called on several threads."""

    def score(self, fits: list[FoldFit]) -> float:
        """The score of a grid point, from all its folds."""
        return float(np.mean([fit.score for fit in fits]))

    def clear_rise(self, n_edges: float) -> float:
        """A rise of the score by this much is more than stray edges would cause."""
        return 0.0

    def has_turned(self, scores: FloatArray, n_edges: float) -> bool:
        """Whether smaller penalties than those scored so far, in falling order, are pointless."""
        best = int(np.argmin(scores))
        is_past = len(scores) - best > _patience(n_edges)
        return is_past and scores[-1] > max(scores[-2], scores[best] + self.clear_rise(n_edges))

    def steps_left(self, steps: list[int], scores: FloatArray, n_edges: float) -> float:
        """A guess at how many more values it will take to turn; infinite if there is no telling."""
        return max(turning_step(steps, scores) - steps[-1] + _patience(n_edges), 1)

    def choose(self, rows: list[FloatArray], edges: list[FloatArray]) -> tuple[int, int]:
        """The row and the position in it. Each row has scores by falling penalty, infinite where unusable."""
        row = min(range(len(rows)), key=lambda index: rows[index].min())
        return row, int(rows[row].argmin())


def _patience(n_edges: float) -> int:
    return PATIENCE if n_edges < SMOOTH_GRAPH else 1


def _log_det_and_doubt(solution: Solution, is_loose: bool) -> tuple[float, float]:
    """The doubt is that of a deviance."""
    if not is_loose:
        return solution.log_det, 0.0
    log_det, error = ranking_log_det(solution)
    return log_det, error + DEVIANCE_DOUBT * math.sqrt(solution.gap * solution.p)


def tol_for_doubt(doubt: float, p: int) -> float:
    """The tolerance that leaves so much doubt of a deviance."""
    return (doubt / (DEVIANCE_DOUBT * p)) ** 2


class CrossValidation(Criterion):
    """−2 times the mean log-likelihood of the held-out rows, up to a constant."""

    # The score is flat near its least, and half a sweep more for each fit is cheaper than refining two values.
    loosest_tol = LOOSEST_TOL / 10

    def __init__(self, samples: Samples, problem: Problem, splits: list[Split], settings: Settings) -> None:
        samples = on_common_scale(samples)
        self.folds = training_folds(samples, problem, [train for train, _ in splits], settings)
        self._weight = dependence_weight(samples)
        self._tests = [
            HeldOutRows(samples.values[test] - fold.mean, fold.isolated, self._weight)
            for fold, (_, test) in zip(self.folds, splits, strict=True)
        ]
        self._bump = 0.5 * samples.values.shape[1] / min(len(train) for train, _ in splits)

    def clear_rise(self, n_edges: float) -> float:
        return self._bump if n_edges < SMOOTH_GRAPH else 0.0

    def assess(self, fold: int, solution: Solution, is_loose: bool) -> tuple[float, float]:
        log_det, doubt = _log_det_and_doubt(solution, is_loose)
        return self._tests[fold].deviance(solution, log_det), self._weight * doubt


class ExtendedBic(Criterion):
    """n (tr(SΩ) − log det Ω) + edges (log n + 4 gamma log p), after Foygel and Drton."""

    # Its best graph lies on the plateau just before the noise floods in, and a stride would land in the flood.
    is_smooth = False

    def __init__(self, evidence: Evidence, gamma: float) -> None:
        self._n, p = evidence.n, len(evidence.problem.source.variances)
        self._edge_cost = math.log(self._n) + 4 * check.non_negative_number(gamma, "gamma") * math.log(p)
        self._source = _semidefinite_source(evidence)
        self.folds = [Fold(evidence.problem, mean=np.zeros(p), isolated=np.zeros(p, dtype=bool))]

    def clear_rise(self, n_edges: float) -> float:
        # An edge costs as soon as it enters, and gains only as it grows.
        return max(len(self._source.variances), 5) * self._edge_cost

    def assess(self, fold: int, solution: Solution, is_loose: bool) -> tuple[float, float]:
        log_det, doubt = _log_det_and_doubt(solution, is_loose)
        edge_term = solution.n_edges * self._edge_cost
        score = self._n * deviance(self._source, solution, log_det) + edge_term
        edge_doubt = EDGE_DOUBT * math.sqrt(solution.gap / solution.p) * edge_term if is_loose else 0.0
        return score, self._n * doubt + edge_doubt


def _semidefinite_source(evidence: Evidence) -> Source:
    """Along a direction of negative variance, tr(SΩ) would reward ever larger precisions."""
    source, samples = evidence.problem.source, evidence.samples
    if samples is not None and not (samples.has_gaps or samples.recipe.uses_ranks):
        return source
    if isinstance(source, DenseSource):
        return DenseSource(definite_projection(source.matrix))
    if samples is None or len(source.variances) <= LARGEST_PROJECTED:
        return DenseSource(definite_projection(source.block(np.arange(len(source.variances)))))
    return source_of_rows(on_common_scale(samples).values)


def edge_frequencies(solutions: list[Solution], kept: Mask) -> sparse.csr_array:
    """The share of the solutions that have each edge. They are for the `kept` variables."""
    shares, variables = _upper_shares(solutions), np.flatnonzero(kept)
    upper = sparse.csr_array((shares.data, (variables[shares.row], variables[shares.col])), shape=(len(kept),) * 2)
    return upper + upper.T


def _upper_shares(solutions: list[Solution]) -> sparse.coo_array:
    patterns = [(as_start(solution).to_scipy(copy=False) != 0).astype(np.int32) for solution in solutions]
    counts = sparse.triu(sum(patterns[1:], patterns[0]), k=1, format="coo")
    counts.data = counts.data / len(solutions)
    return counts


class Stars(Criterion):
    """Liu, Roeder and Wasserman's instability: the mean over pairs of 2 f (1 − f), where f is the share of
    subsamples that have the edge. It chooses the densest graph that is stable.

    Instability also rises while the true edges enter, and falls again once they are in. So a stable graph beyond
    unstable ones counts, if it is sparse: every graph becomes stable as it fills up.
    """

    # Its score counts the faintest edges like any other.
    is_smooth, loosest_tol = False, 0.0

    def __init__(
        self, samples: Samples, problem: Problem, instability: float, subsamples: list[Indices], settings: Settings
    ) -> None:
        self._limit = check.positive_number(instability, "instability")
        if self._limit >= 0.5:
            raise ValueError(f"instability must be below 0.5, its largest possible value, not {instability}")
        self.folds = training_folds(on_common_scale(samples), problem, subsamples, settings)
        self._pairs = free_pairs(problem)
        # Half of the pairs, or a tree. The half edge is slack for a mean over subsamples.
        self._most_edges = min(max(self._pairs / 2, samples.values.shape[1] - 1), self._pairs - 1) + 0.5

    def assess(self, fold: int, solution: Solution, is_loose: bool) -> tuple[float, float]:
        return math.nan, 0.0

    def score(self, fits: list[FoldFit]) -> float:
        share, p = _upper_shares([fit.solution for fit in fits]).data, fits[0].solution.p
        return float(4 * share @ (1 - share)) / max(p * (p - 1), 1)

    def steps_left(self, steps: list[int], scores: FloatArray, n_edges: float) -> float:
        if len(scores) < 2 or not 0 < scores[-2] < scores[-1] < math.inf:
            return math.inf
        # Instability grows about geometrically.
        return max(math.log(self._limit / scores[-1]) / math.log(scores[-1] / scores[-2]) + PATIENCE, 1)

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
