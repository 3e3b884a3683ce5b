"""Tuning the penalty and the coupling: the search walks along each row of the grid, and from one ray to the next."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.errors import NoSolutionError
from .._base.progress import ProgressBar
from .._base.threads import map_on_threads, require_time
from .._selection.continuation import ranking_tol
from .._selection.folds import threads_for_folds
from .._selection.search import FAILED, Curve, Score, contenders, least, search
from .._solving.problem import Settings
from .._solving.solution import Status, as_start
from ._criteria import JointCriterion
from ._driver import solve_jointly
from ._grid import RAY_SLOPES, Row
from ._solution import JointSolution

# The progress bar expects this many values in a row that is searched.
USUAL_ROW = 10


@dataclass(eq=False)
class JointPoint:
    """One pair of penalties. If a fold had no fit, `error` says why."""

    values: dict[str, float]
    score: Score = FAILED
    fold_scores: list[float] = field(default_factory=list)
    n_edges: float = math.nan
    converged: bool = False
    error: Exception | None = None
    fits: list[JointSolution] = field(default_factory=list)  # the folds', for as long as they may be needed


class _Model(NamedTuple):
    """One kind of score, as the search sees it."""

    score_at: Callable[[int], Score]
    remaining_gain: Callable[[], float]

    def fit_and_score(self, position: int, _is_likely_best: bool, /) -> Sequence[Score]:
        return [self.score_at(position)]

    def remaining_gains(self) -> Sequence[float]:
        return [self.remaining_gain()]


class JointTuning:
    def __init__(self, criterion: JointCriterion, settings: Settings, bar: ProgressBar) -> None:
        self.criterion, self.ran_out_of_time, self._bar = criterion, False, bar
        self._rows: list[list[JointPoint]] = []
        p = criterion.folds[0].p
        self._n_threads = threads_for_folds(p, len(criterion.folds), settings.n_threads)
        self._tight = replace(settings, n_threads=max(1, settings.n_threads // self._n_threads))
        self._loose = replace(self._tight, tol=ranking_tol(settings.tol, p, criterion.loosest_tol))

    @property
    def points(self) -> list[JointPoint]:
        """Row by row, each from its largest penalties."""
        return [point for row in self._rows for point in sorted(row, key=lambda point: -sum(point.values.values()))]

    def scan(self, rows: list[Row], are_rays: bool) -> None:
        """Scores points as far as time allows."""
        n_values = sum(len(row.points) if row.is_given else USUAL_ROW for row in rows)
        self._bar.total = n_values * len(self.criterion.folds)
        try:
            if are_rays:
                self._search_rays(rows)
            else:
                for row in rows:
                    self._walk(row)
            points = self.points
            least(_curve(points), lambda position: self._certify(points[position]))
        except TimeoutError:
            self.ran_out_of_time = True

    def best(self) -> JointPoint:
        """Among the converged points if there are any. If every point failed, it raises the first one's error."""
        points = self.points
        if not (positions := contenders(_curve(points))):
            raise points[0].error or NoSolutionError(
                "All the graphs of the grid are too dense for EBIC. Raise the penalties."
            )
        return points[positions[0]]

    def _search_rays(self, rays: list[Row]) -> None:
        """What falls from ray to ray is the share that the coupling leaves to the other penalty."""
        shares = {position: 1 / (1 + slope) for position, slope in enumerate(RAY_SLOPES[: len(rays)])}
        gain = math.inf if self.criterion.counts_edges else 0.0
        search(shares, _Model(lambda position: self._walk(rays[position]), lambda: gain), may_skip=False)

    def _walk(self, row: Row) -> Score:
        """Returns its best score."""
        tried: list[JointPoint] = []
        self._rows.append(tried)

        def score_at(position: int) -> Score:
            tried.append(self._fit_folds(row.points[position], tried[-1].fits if tried else [], self._loose))
            self._drop_fits(but_those_of=tried[-1])
            return tried[-1].score

        def remaining_gain() -> float:
            return self.criterion.remaining_gain(tried[-1].fits) if tried[-1].score.value < math.inf else 0.0

        if row.is_given:
            for position in range(len(row.points)):
                score_at(position)
        else:
            values = {position: point[row.falling] for position, point in enumerate(row.points)}
            search(values, _Model(score_at, remaining_gain), may_skip=not self.criterion.counts_edges)
        return min(_curve(tried).values())

    def _drop_fits(self, but_those_of: JointPoint) -> None:
        points = self.points
        still_needed = [but_those_of, *(points[position] for position in contenders(_curve(points)))]
        for point in points:
            if point not in still_needed:
                point.fits = []

    def _certify(self, point: JointPoint) -> float:
        vars(point).update(vars(self._fit_folds(point.values, point.fits, self._tight)))
        return point.score.value if point.converged else math.inf

    def _fit_folds(self, values: dict[str, float], starts: list[JointSolution], settings: Settings) -> JointPoint:
        n_folds = len(self.criterion.folds)
        self._bar.total = max(self._bar.total or 0, self._bar.n + n_folds)
        try:
            results = map_on_threads(partial(self._fit_fold, values, starts, settings), range(n_folds), self._n_threads)
        except (NoSolutionError, MemoryError) as error:
            # Its traceback would keep the failed solve's memory.
            return JointPoint(values, error=error.with_traceback(None))
        fits, scores = [fit for fit, _ in results], [score for _, score in results]
        score = Score(*np.mean(scores, axis=0).tolist())
        return JointPoint(
            values,
            FAILED if math.isnan(score.value) else score,
            [each.value for each in scores],
            float(np.mean([graph.n_edges for fit in fits for graph in fit])),
            all(fit.converged for fit in fits),
            fits=fits,
        )

    def _fit_fold(
        self, values: dict[str, float], starts: list[JointSolution], settings: Settings, fold: int
    ) -> tuple[JointSolution, Score]:
        require_time(settings.deadline)
        start = [as_start(graph) for graph in starts[fold]] if starts else None
        fit = solve_jointly(self.criterion.folds[fold].with_values(**values), settings, start)
        if fit.status is Status.TIME_LIMIT:
            raise TimeoutError
        score = self.criterion.score_fold(fold, fit, is_loose=settings.tol > self._tight.tol)
        self._bar.update()
        return fit, score


def _curve(points: list[JointPoint]) -> Curve:
    """A point that did not converge counts only if none did."""
    any_converged = any(point.converged for point in points)
    return {k: point.score if point.converged or not any_converged else FAILED for k, point in enumerate(points)}
