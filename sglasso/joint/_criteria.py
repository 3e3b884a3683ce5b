"""How `joint.select` scores a pair of penalties. Each criterion is that of one graph, summed over the groups."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base import validation as check
from .._data.samples import Samples
from .._selection.criteria.cross_validation import CrossValidation
from .._selection.criteria.ebic import RefittedBic
from .._selection.data import SelectionData
from .._selection.folds import on_common_scale, training_folds
from .._selection.likelihood import HeldOutRows, dependence_weight
from .._selection.log_det import ranking_log_det
from .._selection.remaining_gain import deviance_noise, held_out_gain
from .._selection.search import FAILED, Score
from .._selection.splits import Split
from .._solving.problem import Problem, Settings
from .._solving.solution import Solution
from ._problem import JointProblem, naming_group
from ._solution import JointSolution, linked_pairs

# The coupling lends a small group more edges than its rows can bear. Towards one for each row and variable, its
# likelihood grows without bound, so EBIC has no candidate beyond this many.
MOST_EDGES_FOR_EACH_CELL = 0.25
# A refit that takes more iterations is on the very edge of having a maximum.
MOST_REFIT_ITERATIONS = 500


class JointCriterion(ABC):
    folds: list[JointProblem]
    loosest_tol: float
    # Such a score has narrow dips, so no value may be skipped.
    counts_edges: bool

    @abstractmethod
    def score_fold(self, fold: int, solution: JointSolution, is_loose: bool) -> Score:
        """It is called on several threads."""

    @abstractmethod
    def remaining_gain(self, fits: list[JointSolution]) -> float:
        """How much lower than that of the folds' fits the score of smaller penalties could be."""


class _GroupFolds:
    """One group's training problems, and the rows that each is scored on."""

    def __init__(self, samples: Samples, data: SelectionData, splits: list[Split], settings: Settings) -> None:
        samples = on_common_scale(samples)
        self.folds = training_folds(samples, data.problem, [train for train, _ in splits], settings)
        self.weight = dependence_weight(samples)
        # Fusion can give edges to a column that the training rows say nothing of. As a gap, it is integrated out.
        self.tests = [
            HeldOutRows(np.where(fold.isolated, np.nan, samples.values[test] - fold.mean), weight=self.weight)
            for fold, (_, test) in zip(self.folds, splits, strict=True)
        ]
        self.training_rows = [data.n * len(train) / len(samples.values) for train, _ in splits]

    def score(self, fold: int, graph: Solution, settings: Settings, is_loose: bool) -> Score:
        log_det, error_bound = ranking_log_det(graph, settings, is_loose)
        noise = deviance_noise(graph.p, self.training_rows[fold])
        return Score(self.tests[fold].deviance(graph, log_det), self.weight * error_bound, noise)

    def remaining_gain(self, graphs: list[Solution]) -> float:
        return self.weight * held_out_gain(self.folds[0].problem.source, self.training_rows[0], graphs, self.tests)


class JointCrossValidation(JointCriterion):
    """The mean deviance of the held-out rows, each under its own group's graph."""

    loosest_tol, counts_edges = CrossValidation.loosest_tol, False

    def __init__(
        self, joint: JointProblem, data: Sequence[SelectionData], splits: Sequence[list[Split]], settings: Settings
    ) -> None:
        self._groups, self._settings = [], settings
        for label, each, own_splits in zip(joint.labels, data, splits, strict=True):
            assert each.samples is not None
            with naming_group(label):
                self._groups.append(_GroupFolds(each.samples, each, own_splits, settings))
        self._shares = np.array([each.n for each in data]) / sum(each.n for each in data)
        self.folds = [
            replace(joint, problems=_with_common_zeros([fold.problem for fold in folds]))
            for folds in zip(*(group.folds for group in self._groups), strict=True)
        ]

    def score_fold(self, fold: int, solution: JointSolution, is_loose: bool) -> Score:
        # A copy takes whatever dense matrices the score needs away with it.
        scores = [
            group.score(fold, replace(graph), self._settings, is_loose)
            for group, graph in zip(self._groups, solution, strict=True)
        ]
        return Score(*(self._shares @ np.array(scores)).tolist())

    def remaining_gain(self, fits: list[JointSolution]) -> float:
        gains = [group.remaining_gain([fit.graphs[k] for fit in fits]) for k, group in enumerate(self._groups)]
        return float(self._shares @ gains)


def _with_common_zeros(problems: list[Problem]) -> list[Problem]:
    """With gaps, a fold rules out the pairs that its rows never show together. The graphs must agree on those."""
    masks = [problem.penalty.zeros for problem in problems if problem.penalty.zeros is not None]
    if not masks:
        return problems
    penalty = replace(problems[0].penalty, zeros=np.any(masks, axis=0))
    return [replace(problem, penalty=penalty) for problem in problems]


class JointBic(JointCriterion):
    """Σ_k (n_k (tr(S_k Ω_k) − log det Ω_k) + edges_k · log n_k) + pairs · 4 gamma log p.

    A pair is counted once, however many graphs link it. Each Ω_k is the maximum likelihood fit on its graph. The
    penalised fit would not do: its score is led by the shrinkage, and so favours graphs that are empty or all fused.
    """

    loosest_tol, counts_edges = 0.0, True

    def __init__(self, joint: JointProblem, data: Sequence[SelectionData], gamma: float, settings: Settings) -> None:
        self.folds = [joint]
        self._pair_price = 4 * check.non_negative_number(gamma, "gamma") * math.log(joint.p)
        self._most_edges = [MOST_EDGES_FOR_EACH_CELL * each.n * joint.p for each in data]
        settings = replace(settings, max_iter=min(settings.max_iter, MOST_REFIT_ITERATIONS))
        # Each group pays its share of a pair that all have. The rest is added here.
        self._groups = [RefittedBic(each, gamma / len(data), settings) for each in data]

    def score_fold(self, fold: int, solution: JointSolution, is_loose: bool) -> Score:
        if any(graph.n_edges > most for graph, most in zip(solution, self._most_edges, strict=True)):
            return FAILED
        own = [group.score_fold(0, graph, is_loose) for group, graph in zip(self._groups, solution, strict=True)]
        unpaid_pairs = float(np.sum(linked_pairs(solution.graphs).entries == 0)) / len(solution)
        value = sum(score.value for score in own) + unpaid_pairs * self._pair_price
        return Score(value, 0.0, sum(score.noise for score in own))

    def remaining_gain(self, fits: list[JointSolution]) -> float:
        return sum(group.remaining_gain([graph]) for group, graph in zip(self._groups, fits[0], strict=True))
