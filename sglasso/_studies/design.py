"""What a study compares, and on what."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._base.resources import require_memory
from .._base.validation import FloatArray
from .._solving.problem import Penalty, Settings
from .sampling import Draw
from .truth import Truth

TUNINGS = ("cv", "best", "grid")
METRICS = ("l12", "l1", "kl", "frobenius", "precision", "recall", "f1", "mcc", "recovered", "n_edges")

# Points (l12, l1) along which one of the two falls.
Leg: TypeAlias = list[tuple[float, float]]


@dataclass(frozen=True)
class Estimator:
    """How a grid of λ becomes points, and the rest of the penalty."""

    legs: Callable[[FloatArray], list[Leg]]
    penalty: Callable[[Truth], Penalty] = lambda truth: Penalty()
    needs_whole_covariance: bool = False

    def points(self, grid: FloatArray) -> list[tuple[float, float]]:
        return [point for leg in self.legs(grid) for point in leg]


def _as_l1(grid: FloatArray) -> list[Leg]:
    return [[(0.0, value) for value in grid.tolist()]]


def _two_way(grid: FloatArray) -> list[Leg]:
    coarse = [*grid[:: -(-len(grid) // 10)].tolist(), 0.0]
    return [[(l12, l1) for l12 in coarse if l12 or l1] for l1 in coarse]


def _by_true_degrees(truth: Truth) -> Penalty:
    purpose = f"The oracle, whose weights and covariances of {truth.p:,} variables are dense,"
    require_memory(32 * truth.p**2, purpose, "Leave it out of estimator.")
    return Penalty(weights=np.add.outer(truth.degrees, truth.degrees))


ESTIMATORS = {
    "sglasso": Estimator(lambda grid: [[(value, 0.0) for value in grid.tolist()]]),
    "glasso": Estimator(_as_l1),
    "glasso_free": Estimator(_as_l1, lambda truth: Penalty(penalize_diagonal=False)),
    "combined": Estimator(_two_way),
    "oracle": Estimator(_as_l1, _by_true_degrees, needs_whole_covariance=True),
}


@dataclass(frozen=True, eq=False)
class Design:
    """One cell of a study. `grid` is in falling order."""

    truth: Truth
    draw: Draw
    n: int
    grid: FloatArray
    cv: int
    settings: Settings
