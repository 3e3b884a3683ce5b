"""Tuning one penalty or two: a criterion's folds are fitted along rows of a grid, and the best point is kept."""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._base.errors import NoSolutionError
from .._base.progress import ProgressBar
from .._base.threads import map_on_threads, require_time
from .._base.validation import FloatArray
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import Solution, Status
from .continuation import Continuation, ranking_tol
from .criteria.base import Assessment, Criterion, FoldFit
from .folds import threads_for_folds
from .grid import STEPS_PER_DECADE, Grids, default_grid, is_below, with_values
from .search import FAILED, Curve, Score, contenders, least, search

# If the best value is the default grid's first, the grid is extended upward by at most this many.
MOST_STEPS_UP = 18
# On the two-way grid, each penalty takes these shares of its best value alone.
SHARES = (1.0, 0.7, 0.45, 0.25, 0.1)

# A smaller penalty has no solution either, or needs more memory still.
_NO_FIT = Assessment(math.nan, FAILED, is_last_candidate=True)


@dataclass(eq=False)
class Point:
    """One grid point. If a fold had no fit, `error` says why."""

    values: dict[str, float]
    assessment: Assessment = _NO_FIT
    fold_scores: list[float] = field(default_factory=list)
    n_edges: float = math.nan
    converged: bool = False
    error: Exception | None = None
    fits: list[Solution] = field(default_factory=list)  # the folds', for as long as they may be needed

    def become(self, other: "Point") -> None:
        vars(self).update(vars(other))


class Tuning:
    """Each row of points varies one penalty, in falling order.

    `kept_pairs` are those of `problem`, and `lowest` is the least penalty that the grids can come to.
    """

    def __init__(
        self,
        problem: Problem,
        criterion: Criterion,
        settings: Settings,
        kept_pairs: KeptPairs,
        lowest: Penalty,
        bar: ProgressBar,
    ) -> None:
        self.problem, self.criterion, self.ran_out_of_time = problem, criterion, False
        self._rows: list[list[Point]] = []
        self._settings, self._kept_pairs, self._bar = settings, kept_pairs, bar
        p, n_folds = len(problem.source.variances), len(criterion.folds)
        self._n_threads = threads_for_folds(p, n_folds, settings.n_threads)
        self._is_loose = ranking_tol(settings.tol, p, criterion.loosest_tol) > settings.tol
        each = replace(settings, n_threads=max(1, settings.n_threads // self._n_threads))
        self._continuations = [
            Continuation(
                p, each, n_folds, lowest, kept_pairs if fold.problem is problem else None, criterion.loosest_tol
            )
            for fold in criterion.folds
        ]
        self._values_after = 0  # how many are expected in the rows that have not begun

    @property
    def points(self) -> list[Point]:
        return [point for row in self._rows for point in row]

    def scan(self, grids: Grids) -> None:
        """Scores points as far as time allows, or raises TimeoutError if that is none."""
        try:
            self._scan(grids)
            self._settle(self.points)
        except TimeoutError:
            if not self.points:
                raise
            self.ran_out_of_time = True
        self._continuations.clear()  # The final fit may need their memory.

    def best(self) -> Point:
        """Among the converged points if there are any. If every point failed, it raises the first one's error."""
        points = self.points
        if not (positions := contenders(_curve(points))):
            raise points[0].error or NoSolutionError("No graph of the grid has a maximum likelihood fit. Raise it.")
        return points[positions[0]]

    def is_constant_above(self, point: Point) -> bool:
        """Whether a larger penalty would have the same score."""
        shrinks_diagonal = self.problem.penalty.penalize_diagonal and not self.criterion.sees_only_the_graph
        return point.n_edges == 0 and not shrinks_diagonal

    def _scan(self, grids: Grids) -> None:
        if len(grids) == 1:
            return self._add_rows(*next(iter(grids.items())), [{}])
        for outer, inner in (("l1", "l12"), ("l12", "l1")):
            if (grid := grids[outer]) is not None:
                return self._add_rows(inner, grids[inner], [{outer: float(value)} for value in np.unique(grid)[::-1]])
        # Each penalty alone, then mixtures below those two optima.
        best = {}
        for name, other in (("l12", "l1"), ("l1", "l12")):
            self._add_rows(name, None, [{other: 0.0}], n_later=len(SHARES) ** 2)
            best[name] = self._settle(self._rows[-1]).values[name]
        return self._add_rows("l12", np.multiply(SHARES, best["l12"]), [{"l1": share * best["l1"]} for share in SHARES])

    def _add_rows(self, name: str, grid: FloatArray | None, helds: list[dict[str, float]], n_later: int = 0) -> None:
        for done, held in enumerate(helds, 1):
            self._values_after = n_later + (len(helds) - done) * (STEPS_PER_DECADE[name] if grid is None else len(grid))
            self._rows.append([])
            if grid is None:
                self._search_default_grid(name, held)
            else:
                values = np.unique(grid)[::-1].tolist()
                for number, value in enumerate(values):
                    self._add_point(name, held, value, n_expected=len(values) - number)

    def _search_default_grid(self, name: str, held: dict[str, float]) -> None:
        row, decade = self._rows[-1], STEPS_PER_DECADE[name]
        self._expect(decade)
        values = default_grid(with_values(self.problem, **held), name, self._kept_pairs, self._settings)

        def point_at(position: int, closely: bool) -> Point:
            return self._add_point(name, held, values[position], max(decade - position, 2), closely)

        # A small graph is cheap, and its table is better whole.
        may_skip = self._is_loose and not self.criterion.counts_edges
        search(dict(enumerate(values)), _RowModel(point_at, self.criterion), may_skip)
        for _ in range(MOST_STEPS_UP):
            if not row[0].error and (self._settle(row) is not row[0] or self.is_constant_above(row[0])):
                break
            self._add_point(name, held, row[0].values[name] * 10 ** (1 / decade), n_expected=1)

    def _add_point(
        self, name: str, held: dict[str, float], value: float, n_expected: int, closely: bool = False
    ) -> Point:
        """To the last row."""
        self._expect(n_expected)
        row, values = self._rows[-1], {name: value, **held}
        position = bisect.bisect(row, -value, key=lambda point: -point.values[name])
        too_large = [
            each for each in self.points if isinstance(each.error, MemoryError) and is_below(values, each.values)
        ]
        if too_large:
            point = Point(values, error=too_large[0].error)
        else:
            point = self._fit_folds(values, partial(self._solve_next, closely), self._is_loose, row[:position])
        row.insert(position, point)
        still_needed = [point, *(row[k] for k in contenders(_curve(row)))]
        for each in row:
            if each not in still_needed:
                each.fits = []
        return point

    def _expect(self, n_values: int) -> None:
        self._bar.total = self._bar.n + (n_values + self._values_after) * len(self._continuations)

    def _solve_next(self, closely: bool, fold: int, problem: Problem) -> Solution:
        return self._continuations[fold].solve(problem, self._is_loose, closely)

    def _fit_folds(
        self, values: dict[str, float], solve: Callable[[int, Problem], Solution], is_loose: bool, above: list[Point]
    ) -> Point:
        def fit_fold(fold: int) -> FoldFit:
            require_time(self._settings.deadline)
            problem = with_values(self.criterion.folds[fold].problem, **values)
            fit = self._score_fold(fold, solve(fold, problem), is_loose)
            if is_loose and math.isnan(fit.score.value):  # It is not definite.
                fit = self._score_fold(fold, self._continuations[fold].refine(problem, fit.solution), is_loose=False)
            self._bar.update()
            return fit

        try:
            results = map_on_threads(fit_fold, range(len(self._continuations)), self._n_threads)
        except (NoSolutionError, MemoryError) as error:
            # Its traceback would keep the failed solve's memory.
            return Point(values, error=error.with_traceback(None))
        fits = [result.solution for result in results]
        return Point(
            values,
            self.criterion.assess(results, [point.assessment for point in above if not point.error]),
            [result.score.value for result in results if not math.isnan(result.score.value)],
            float(np.mean([fit.n_edges for fit in fits])),
            all(fit.converged for fit in fits),
            fits=fits,
        )

    def _score_fold(self, fold: int, solution: Solution, is_loose: bool) -> FoldFit:
        if solution.status is Status.TIME_LIMIT:
            raise TimeoutError
        # The copy takes whatever dense matrices the score needs away with it.
        return FoldFit(solution, self.criterion.score_fold(fold, replace(solution), is_loose))

    def _settle(self, points: list[Point]) -> Point:
        """The best, once loose fits cannot have changed which that is. If all failed, the first."""

        def certify(position: int) -> float:
            self._expect(1)
            point = points[position]
            point.become(self._fit_folds(point.values, partial(self._refine, point), False, points[:position]))
            return point.assessment.score.value if point.converged else math.inf

        return points[least(_curve(points), certify) or 0]

    def _refine(self, point: Point, fold: int, problem: Problem) -> Solution:
        continuation = self._continuations[fold]
        return continuation.refine(problem, point.fits[fold]) if point.fits else continuation.solve(problem)


class _RowModel:
    """One row, as the search sees it."""

    def __init__(self, point_at: Callable[[int, bool], Point], criterion: Criterion) -> None:
        self._point_at, self._criterion = point_at, criterion

    def fit_and_score(self, position: int, is_likely_best: bool) -> Sequence[Score]:
        self._last = self._point_at(position, is_likely_best)
        return [_usable(self._last.assessment.score)]

    def remaining_gains(self) -> Sequence[float]:
        return [0.0 if self._last.assessment.is_last_candidate else self._criterion.remaining_gain(self._last.fits)]


def _usable(score: Score) -> Score:
    return FAILED if math.isnan(score.value) else score


def _curve(points: list[Point]) -> Curve:
    """A point that did not converge counts only if none did."""
    any_converged = any(point.converged for point in points)
    return {
        position: FAILED if any_converged and not point.converged else _usable(point.assessment.score)
        for position, point in enumerate(points)
    }
