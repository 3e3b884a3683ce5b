"""The criteria of `select`. Each says which samples to fit, how to score the fits, and when to stop looking."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import _validation as check
from ._covariance import held_out_moments
from ._samples import Samples, Scaling
from ._solution import Solution
from ._validation import FloatArray

# How many values in a row must be worse than the best before a search down the grid stops. Once graphs
# are so large that each costs seconds, their scores are smooth, and one is enough.
PATIENCE, LARGE_GRAPH = 3, 20_000


class Criterion(ABC):
    """Lower scores are better, unless `choose` says otherwise."""

    training_rows: Sequence[Any]
    # A rise of the score by this much is more than a few stray edges would cause.
    clear_rise: float

    @abstractmethod
    def assess(self, fold: int, S: FloatArray, scaling: Scaling, solution: Solution) -> Any:
        """What `score` needs to know of one fold's fit. It is called on several threads."""

    def score(self, assessments: list[Any]) -> float:
        return float(np.mean(assessments))

    def fold_scores(self, assessments: list[Any]) -> list[float]:
        return assessments

    def has_turned(self, scores: FloatArray, n_edges: float) -> bool:
        """Whether smaller penalties than those scored so far, in falling order, are pointless."""
        best = int(np.argmin(scores))
        patience = PATIENCE if n_edges < LARGE_GRAPH else 1
        return len(scores) - best > patience and scores[-1] > max(scores[-2], scores[best] + self.clear_rise)

    def choose(self, rows: list[FloatArray], edges: list[FloatArray]) -> tuple[int, int]:
        """The row and the position in it. Each row has scores by falling penalty, infinite where unusable."""
        row = min(range(len(rows)), key=lambda index: rows[index].min())
        return row, int(rows[row].argmin())


class CrossValidation(Criterion):
    """The held-out tr(S_test Ω) − log det Ω, which is −2 times the mean log-likelihood up to a constant."""

    def __init__(self, samples: Samples, cv: Any) -> None:
        splits = _splits(cv, samples.values)
        self.training_rows = [train for train, _ in splits]
        self._tests = [samples.rows(test).complete_rows() for _, test in splits]
        self._moments: dict[int, FloatArray] = {}
        self.clear_rise = 0.5 * samples.values.shape[1] / min(map(len, self.training_rows))
        least = 3 if samples.recipe.uses_ranks else 1
        for fold, test in enumerate(self._tests):
            if len(test.values) < least:
                raise ValueError(
                    f"Test fold {fold} of cv has {len(test.values)} usable rows, and needs {least}. Use fewer folds."
                )

    def assess(self, fold: int, S: FloatArray, scaling: Scaling, solution: Solution) -> float:
        test = self._tests[fold]
        if test.has_gaps or test.recipe.uses_ranks or len(test.values) > len(S) / 4:
            if fold not in self._moments:
                self._moments[fold] = held_out_moments(test, scaling)
            return _deviance(self._moments[fold], solution)
        values = scaling.apply(test.values).T
        return float(np.vdot(solution.precision_sparse @ values, values)) / values.shape[1] - solution.log_det


class ExtendedBic(Criterion):
    """n (tr(SΩ) − log det Ω) + edges (log n + 4 gamma log p), after Foygel and Drton."""

    def __init__(self, samples: Samples, gamma: float) -> None:
        self._n, p = samples.complete_rows().values.shape
        self._edge_cost = math.log(max(self._n, 1)) + 4 * check.non_negative_number(gamma, "gamma") * math.log(p)
        self.training_rows = [slice(None)]
        self.clear_rise = max(p, 5) * self._edge_cost

    def assess(self, fold: int, S: FloatArray, scaling: Scaling, solution: Solution) -> float:
        return self._n * _deviance(S, solution) + solution.n_edges * self._edge_cost


class Stars(Criterion):
    """Liu, Roeder and Wasserman's instability: the mean over pairs of 2 f (1 − f), where f is the share of
    subsamples that have the edge. It chooses the densest graph that is stable, as are all sparser ones."""

    def __init__(self, samples: Samples, instability: float, n_subsamples: int, seed: Any) -> None:
        self._limit = check.positive_number(instability, "instability")
        if self._limit >= 0.5:
            raise ValueError(f"instability must be below 0.5, its largest possible value, not {instability}")
        usable = np.arange(len(samples.values))
        if samples.recipe.missing == "complete":
            usable = usable[~np.isnan(samples.values).any(axis=1)]
        size = int(min(10 * math.sqrt(len(usable)), 0.8 * len(usable)))
        rng = np.random.default_rng(seed)
        count = check.integer(n_subsamples, "n_subsamples", least=2)
        self.training_rows = [np.sort(rng.choice(usable, size, replace=False)) for _ in range(count)]

    def assess(self, fold: int, S: FloatArray, scaling: Scaling, solution: Solution) -> sparse.csr_array:
        return (solution.precision_sparse != 0).astype(np.int32)

    def score(self, assessments: list[Any]) -> float:
        share, p = sum(assessments[1:], assessments[0]).data / len(assessments), assessments[0].shape[0]
        return float(2 * share @ (1 - share)) / max(p * (p - 1), 1)

    def fold_scores(self, assessments: list[Any]) -> list[float]:
        return []

    def has_turned(self, scores: FloatArray, n_edges: float) -> bool:
        return bool(scores[-1] > self._limit)

    def choose(self, rows: list[FloatArray], edges: list[FloatArray]) -> tuple[int, int]:
        stable = []
        for row, scores in enumerate(rows):
            usable = np.isfinite(scores)
            positions = np.flatnonzero(usable & (np.maximum.accumulate(np.where(usable, scores, 0)) <= self._limit))
            if positions.size:
                stable.append((edges[row][positions[-1]], row, int(positions[-1])))
        if stable:
            return max(stable)[1:]
        # Nothing is stable: take the sparsest, which lies on the grid's edge.
        return min((edges[row][k], row, k) for row, k in _usable_positions(rows))[1:]


def _usable_positions(rows: list[FloatArray]) -> list[tuple[int, int]]:
    return [(row, int(k)) for row, scores in enumerate(rows) for k in np.flatnonzero(np.isfinite(scores))]


def _deviance(S: FloatArray, solution: Solution) -> float:
    row_start, columns, values = solution._csr
    return float(S[np.repeat(np.arange(len(S)), np.diff(row_start)), columns] @ values) - solution.log_det


def _splits(cv: Any, values: FloatArray) -> list[tuple[NDArray[np.intp], NDArray[np.intp]]]:
    n = len(values)
    if isinstance(cv, numbers.Number | str) or cv is None:
        if (n_folds := check.integer(cv, "cv", least=2)) > n:
            raise ValueError(f"cv={cv} needs at least {cv} samples, but X has {n}")
        tests = np.array_split(np.arange(n), n_folds)
        return [(np.setdiff1d(np.arange(n), test), test) for test in tests]
    expected = "cv must be a number of folds, a splitter, or (train, test) pairs of row indices"
    try:
        pairs = [
            (_indices(train, n), _indices(test, n))
            for train, test in (cv.split(values) if hasattr(cv, "split") else cv)
        ]
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{expected}: {error}") from None
    if not pairs:
        raise ValueError(f"{expected}, but it gave none")
    for fold, (train, test) in enumerate(pairs):
        if (shared := np.intersect1d(train, test)).size:
            raise ValueError(f"Fold {fold} of cv has row {shared[0]} in both its training and its test part")
    return pairs


def _indices(rows: Any, n: int) -> NDArray[np.intp]:
    index = np.asarray(rows)
    if index.ndim != 1 or index.size == 0:
        raise ValueError("each part must be a non-empty list of rows")
    return np.arange(n)[index]
