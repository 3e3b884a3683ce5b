"""Scoring penalty values on the folds of a criterion, and walking a grid until the score turns."""

import bisect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from .._base.errors import NoSolutionError
from .._base.progress import ProgressBar
from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import Solution, Status
from .continuation import Continuation, ranking_tol
from .criteria import FEW_PAIRS, Criterion, FoldFit, tol_for_doubt
from .folds import threads_for_folds
from .grid import emptying_value, free_pairs, is_below, typical_value, with_values
from .strides import SMOOTH_GRAPH, expected_margin, skipped_step, stride

# l12 is in the units of l1 squared, so it takes longer steps.
STEPS_PER_DECADE = {"l12": 6, "l1": 10}
# The default grid ends at this share of the smallest variance (or of its square), or after this many values.
FLOOR, MOST_VALUES = 1e-5, 150
MOST_STEPS_UP = 18
# On the two-way grid, each penalty takes these shares of its best value alone.
SHARES = (1.0, 0.7, 0.45, 0.25, 0.1)
# A value that is expected to lose may have this share of its expected margin as doubt. More risks a second fit.
MARGIN_SHARE = 0.3


@dataclass(eq=False)
class Point:
    """One scored grid point. If a fold had no solution, `error` says why and the score is NaN."""

    values: dict[str, float]
    score: float = math.nan
    fold_scores: list[float] = field(default_factory=list)
    n_edges: float = math.nan
    converged: bool = False
    error: Exception | None = None
    doubt: float = 0.0  # how far the score of fits to the full tolerance may be
    fits: list[Solution] = field(default_factory=list)  # the folds', for as long as the point may be chosen

    def become(self, other: "Point") -> None:
        vars(self).update(vars(other))


def usable_scores(row: list[Point], converged_only: bool = True) -> FloatArray:
    scores = np.array([point.score if point.converged or not converged_only else np.inf for point in row])
    return np.where(np.isnan(scores), np.inf, scores)


class Search:
    """Fits every fold at one point after another. Each row of points is in falling order of penalty.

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
        self.rows: list[list[Point]] = []
        self.ran_out_of_time = False
        self._problem, self._criterion, self._settings, self._bar = problem, criterion, settings, bar
        self._kept_pairs = kept_pairs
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
        return [point for row in self.rows for point in row]

    def scan(self, grids: dict[str, FloatArray | None]) -> None:
        """Fills `rows`, as far as time allows, or raises TimeoutError if that is no point. None is a default grid."""
        try:
            self._scan(grids)
            self._settle(self.points)
        except TimeoutError:
            if not self.points:
                raise
            self.ran_out_of_time, self.rows = True, [row for row in self.rows if row]
        self._continuations.clear()  # The final fit may need their memory.

    def _scan(self, grids: dict[str, FloatArray | None]) -> None:
        if len(grids) == 1:
            return self._add_rows(*next(iter(grids.items())), [{}])
        for outer, inner in (("l1", "l12"), ("l12", "l1")):
            if (grid := grids[outer]) is not None:
                return self._add_rows(inner, grids[inner], [{outer: float(value)} for value in np.unique(grid)[::-1]])
        # Each penalty alone, then mixtures below those two optima.
        best = {}
        for name, other in (("l12", "l1"), ("l1", "l12")):
            self._add_rows(name, None, [{other: 0.0}], len(SHARES) ** 2 + (name == "l12") * STEPS_PER_DECADE["l1"])
            row = self.rows[-1]
            best[name] = row[self._best_position(row)].values[name]
        return self._add_rows("l12", np.multiply(SHARES, best["l12"]), [{"l1": share * best["l1"]} for share in SHARES])

    def _add_rows(self, name: str, grid: FloatArray | None, helds: list[dict[str, float]], n_later: int = 0) -> None:
        for done, held in enumerate(helds, 1):
            self._values_after = n_later + (len(helds) - done) * (STEPS_PER_DECADE[name] if grid is None else len(grid))
            row: list[Point] = []
            self.rows.append(row)
            if grid is None:
                self._walk_default(row, name, held)
            else:
                self._walk_given(row, name, grid, held)

    def _walk_given(self, row: list[Point], name: str, grid: Iterable[float], held: dict[str, float]) -> None:
        values = sorted(set(grid), reverse=True)
        for value in values:
            self._expect(len(values) - len(row))
            row.append(self._score({name: float(value), **held}))
            self._forget_fits(row)

    def _walk_default(self, row: list[Point], name: str, held: dict[str, float]) -> None:
        """Down from the value that empties the graph until the score turns, and up if the best is the first."""
        decade = STEPS_PER_DECADE[name]
        self._expect(decade)
        top = emptying_value(with_values(self._problem, **held), name, self._kept_pairs, self._settings)
        ratio = 10 ** (1 / decade)
        variances = np.abs(self._problem.source.variances)
        floor = FLOOR * min(typical_value(variances[variances > 0].min(initial=variances.max()), name), top)
        last = max(step for step in range(MOST_VALUES) if top / ratio**step >= floor)
        steps: list[int] = []
        step: int | None = 0
        while step is not None:
            position = bisect.bisect(steps, step)
            is_smooth = self._criterion.is_smooth and len(row) > 2 and row[-1].n_edges >= SMOOTH_GRAPH
            margin = expected_margin(steps, usable_scores(row, False), step) if is_smooth else 0.0
            row.insert(position, self._score({name: top / ratio**step, **held}, margin))
            steps.insert(position, step)
            self._forget_fits(row)
            if (step := self._next_step(row, steps, last)) is None:
                self._settle(row)  # The turn may have been an error of loose fits.
                step = self._next_step(row, steps, last)
            self._expect(min(self._criterion.steps_left(steps, usable_scores(row, False), row[-1].n_edges), decade))
        for _ in range(MOST_STEPS_UP):
            if not row[0].error and (self._best_position(row) > 0 or self.is_constant_above(row[0])):
                break
            self._expect(1)
            row.insert(0, self._score({name: row[0].values[name] * ratio, **held}))

    def _next_step(self, row: list[Point], steps: list[int], last: int) -> int | None:
        scores, edges = usable_scores(row, False), [point.n_edges for point in row]
        # After an error, smaller penalties have no solution either, or are harder still.
        has_ended = bool(row[-1].error) or steps[-1] == last or self._criterion.has_turned(scores, edges[-1])
        if (skipped := skipped_step(steps, scores, has_ended)) is not None or has_ended:
            return skipped
        return min(steps[-1] + (stride(steps, scores, edges) if self._criterion.is_smooth else 1), last)

    def _expect(self, n_values: float) -> None:
        self._bar.total = self._bar.n + math.ceil(n_values + self._values_after) * len(self._continuations)

    def _score(self, values: dict[str, float], margin: float = 0.0) -> Point:
        for point in self.points:
            if isinstance(point.error, MemoryError) and is_below(values, point.values):
                return Point(values, error=point.error)
        tol = tol_for_doubt(MARGIN_SHARE * margin, len(self._problem.source.variances))
        return self._fit_folds(
            values, lambda fold, problem: self._continuations[fold].solve(problem, self._is_loose, tol), self._is_loose
        )

    def _fit_folds(self, values: dict[str, float], solve: Callable[[int, Problem], Solution], is_loose: bool) -> Point:
        def fit_fold(fold: int) -> FoldFit:
            if not self._settings.time_left:
                raise TimeoutError
            problem = with_values(self._criterion.folds[fold].problem, **values)
            fit = self._assess(fold, solve(fold, problem), is_loose)
            if is_loose and math.isnan(fit.score):  # It is not definite.
                fit = self._assess(fold, self._continuations[fold].refine(problem, fit.solution), is_loose=False)
            self._bar.update()
            return fit

        try:
            results = map_on_threads(fit_fold, range(len(self._continuations)), self._n_threads)
        except (NoSolutionError, MemoryError) as error:
            # Its traceback would keep the failed solve's memory.
            return Point(values, error=error.with_traceback(None))
        fits, score = [result.solution for result in results], self._criterion.score(results)
        return Point(
            values,
            score,
            [result.score for result in results if not math.isnan(result.score)],
            float(np.mean([fit.n_edges for fit in fits])),
            all(fit.converged for fit in fits),
            doubt=float(np.mean([result.doubt for result in results])),
            fits=fits,
        )

    def _assess(self, fold: int, solution: Solution, is_loose: bool) -> FoldFit:
        if solution.status is Status.TIME_LIMIT:
            raise TimeoutError
        # The copy takes whatever dense matrices the score needs away with it.
        return FoldFit(solution, *self._criterion.assess(fold, replace(solution), is_loose))

    def _forget_fits(self, row: list[Point]) -> None:
        kept = [row[self._best_position(row)], *_contenders(row)]
        for point in row:
            if point not in kept:
                point.fits = []

    def _settle(self, points: list[Point]) -> None:
        """Refines loose fits until they cannot have changed which point is best."""
        while len(close := _contenders(points)) > 1 and (loose := [point for point in close if point.doubt]):
            self._expect(len(loose))
            self._refine(min(loose, key=lambda point: point.score))

    def _refine(self, point: Point) -> None:
        def refine(fold: int, problem: Problem) -> Solution:
            continuation = self._continuations[fold]
            return continuation.refine(problem, point.fits[fold]) if point.fits else continuation.solve(problem)

        point.become(self._fit_folds(point.values, refine, is_loose=False))

    def _best_position(self, row: list[Point]) -> int:
        return self._choose([row])[1] if any(not point.error for point in row) else 0

    def _choose(self, rows: list[list[Point]]) -> tuple[int, int]:
        converged_only = any(point.converged for row in rows for point in row)
        scores = [usable_scores(row, converged_only) for row in rows]
        return self._criterion.choose(scores, [np.array([point.n_edges for point in row]) for row in rows])

    def best(self) -> Point:
        """Among the converged points if there are any. If every point failed, it raises the first one's error."""
        if all(point.error for point in self.points):
            raise self.points[0].error or AssertionError
        row, position = self._choose(self.rows)
        return self.rows[row][position]

    def links_a_few_variables(self, point: Point) -> bool:
        return 0 < point.n_edges == free_pairs(self._problem) <= FEW_PAIRS

    def is_constant_above(self, point: Point) -> bool:
        """With a free diagonal and no edge, a larger penalty changes nothing."""
        return point.n_edges == 0 and not self._problem.penalty.penalize_diagonal


def _contenders(points: list[Point]) -> list[Point]:
    """Those that may have the least score."""
    converged = [point for point in points if point.converged]
    ceiling = min((point.score + point.doubt for point in converged), default=math.inf)
    return [point for point in converged if point.score - point.doubt <= ceiling]
