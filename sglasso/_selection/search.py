"""Scoring penalty values on the folds of a criterion, and walking a grid until the score turns."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.errors import NoSolutionError
from .._base.progress import ProgressBar
from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .._solving.problem import Problem, Settings
from .continuation import Continuation
from .criteria import FEW_PAIRS, Criterion
from .folds import threads_for_folds
from .grid import emptying_value, free_pairs, typical_value, with_values

# l12 is in the units of l1 squared, so it takes longer steps.
STEPS_PER_DECADE = {"l12": 6, "l1": 10}
# The default grid ends at this share of the smallest variance (or of its square), or after this many values.
FLOOR, MOST_VALUES = 1e-5, 150
MOST_STEPS_UP = 18
# On the two-way grid, each penalty takes these shares of its best value alone.
SHARES = (1.0, 0.7, 0.45, 0.25, 0.1)


@dataclass(frozen=True)
class Point:
    """One scored grid point. If a fold had no solution, `error` says why and the score is NaN."""

    values: dict[str, float]
    score: float = math.nan
    fold_scores: list[float] = field(default_factory=list)
    n_edges: float = math.nan
    converged: bool = False
    error: Exception | None = None


def usable_scores(row: list[Point], converged_only: bool = True) -> FloatArray:
    return np.array(
        [point.score if point.converged or not (converged_only or point.error) else np.inf for point in row]
    )


class Search:
    """Fits every fold at one point after another. Each row of points is in falling order of penalty."""

    def __init__(self, problem: Problem, criterion: Criterion[Any], settings: Settings, bar: ProgressBar) -> None:
        self._problem, self._criterion, self._bar = problem, criterion, bar
        p, n_folds = len(problem.S), len(criterion.folds)
        self._n_threads = threads_for_folds(p, n_folds, settings.n_threads)
        each = replace(settings, n_threads=max(1, settings.n_threads // self._n_threads))
        self._continuations = [Continuation(p, each, n_folds) for _ in range(n_folds)]

    def score(self, **values: float) -> Point:
        def fit_fold(fold: int) -> tuple[object, int, bool] | Exception:
            problem = with_values(self._criterion.folds[fold].problem, **values)
            try:
                solution = self._continuations[fold].solve(problem)
            except (NoSolutionError, MemoryError) as error:
                return error
            return self._criterion.assess(fold, solution), solution.n_edges, solution.converged

        results = map_on_threads(fit_fold, range(len(self._continuations)), self._n_threads)
        self._bar.update()
        fits = []
        for result in results:
            if isinstance(result, Exception):
                return Point(values, error=result)
            fits.append(result)
        assessments, edges, converged = map(list, zip(*fits, strict=True))
        score, fold_scores = self._criterion.score(assessments), self._criterion.fold_scores(assessments)
        return Point(values, score, fold_scores, float(np.mean(edges)), all(converged))

    def given_row(self, name: str, grid: Iterable[float], **held: float) -> list[Point]:
        return [self.score(**{name: float(value)}, **held) for value in sorted(set(grid), reverse=True)]

    def default_row(self, name: str, **held: float) -> list[Point]:
        """Down from the value that empties the graph until the score turns, and up if the best is the first."""
        top = emptying_value(with_values(self._problem, **held), name)
        step = 10 ** (1 / STEPS_PER_DECADE[name])
        variances = np.abs(self._problem.S.diagonal())
        floor = FLOOR * min(typical_value(variances[variances > 0].min(initial=np.inf), name), top)
        row: list[Point] = []
        while len(row) < MOST_VALUES and (value := top / step ** len(row)) >= floor:
            row.append(self.score(**{name: value}, **held))
            # Smaller penalties have no solution either, or are harder still.
            if row[-1].error or self._criterion.has_turned(usable_scores(row, False), row[-1].n_edges):
                break
        for _ in range(MOST_STEPS_UP):
            if not row[0].error and (self.best_position(row) > 0 or self.is_constant_above(row[0])):
                break
            row.insert(0, self.score(**{name: row[0].values[name] * step}, **held))
        return row

    def default_plane(self) -> list[list[Point]]:
        """Each penalty alone, then mixtures below those two optima."""
        rows = [self.default_row("l12", l1=0.0), self.default_row("l1", l12=0.0)]
        l12, l1 = (row[self.best_position(row)].values[name] for row, name in zip(rows, ("l12", "l1"), strict=True))
        return rows + [self.given_row("l12", np.multiply(SHARES, l12), l1=share * l1) for share in SHARES]

    def best_position(self, row: list[Point]) -> int:
        return self.choose([row])[1] if any(not point.error for point in row) else 0

    def choose(self, rows: list[list[Point]]) -> tuple[int, int]:
        """Among the converged points if there are any."""
        converged_only = any(point.converged for row in rows for point in row)
        scores = [usable_scores(row, converged_only) for row in rows]
        return self._criterion.choose(scores, [np.array([point.n_edges for point in row]) for row in rows])

    def links_a_few_variables(self, point: Point) -> bool:
        return 0 < point.n_edges == free_pairs(self._problem) <= FEW_PAIRS

    def is_constant_above(self, point: Point) -> bool:
        """With a free diagonal and no edge, a larger penalty changes nothing."""
        return point.n_edges == 0 and not self._problem.penalty.penalize_diagonal
