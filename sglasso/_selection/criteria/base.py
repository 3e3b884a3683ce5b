"""What every criterion offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._solving.solution import Solution
from ..continuation import LOOSEST_TOL
from ..folds import Fold
from ..search import Score


class FoldFit(NamedTuple):
    solution: Solution
    score: Score  # its value is NaN if Ω is not definite, or if the folds have no scores of their own


class Assessment(NamedTuple):
    """Of one grid point, from all its folds."""

    reported: float  # the score in the table
    score: Score  # what the search minimises
    is_last_candidate: bool = False  # whether no smaller penalty may be chosen


class Criterion(ABC):
    folds: list[Fold]
    loosest_tol = LOOSEST_TOL
    # Such a score has narrow dips, so no value may be skipped.
    counts_edges = True
    # Whether two fits with the same graph have the same score.
    sees_only_the_graph = False

    @abstractmethod
    def score_fold(self, fold: int, solution: Solution, is_loose: bool) -> Score:
        """It is called on several threads."""

    def assess(self, fits: list[FoldFit], above: list[Assessment]) -> Assessment:
        """`above` are those of the larger penalties."""
        score = Score(*np.mean([fit.score for fit in fits], axis=0).tolist())
        return Assessment(score.value, score)

    @abstractmethod
    def remaining_gain(self, fits: list[Solution]) -> float:
        """How much lower than that of these fits the score of a smaller penalty could be."""
