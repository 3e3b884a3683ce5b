"""Tuning two penalties, on a lattice whose rows hold the graph's and whose columns hold the factors'.

The search of `select` runs along a row, a column and a diagonal through the best point so far, in turn, until none of
them moves it. The diagonal matters because it is the penalties' ratio that divides a dependence between the two parts.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product

import numpy as np

from .._base.errors import NoSolutionError
from .._base.progress import ProgressBar
from .._base.threads import map_on_threads, require_time
from .._selection.continuation import ranking_tol
from .._selection.folds import threads_for_folds
from .._selection.search import FAILED, Score, search
from .._solving.problem import Settings
from .._solving.solution import Status
from ._criteria import Criterion
from ._descent import Iterate, Start
from ._driver import Outcome, descend
from ._lattice import Lattice, Position
from ._problem import LatentProblem

EDGES, FACTORS, BOTH = (1, 0), (0, 1), (1, 1)
# A line starts this many steps above the best point. More cross wider ridges, with dense and slow graphs.
STEPS_BACK = 2
# The loosest tolerance for fits that only rank points. It is tighter than `select`'s, since no score is refined here.
LOOSEST_TOL = 1e-6


@dataclass(eq=False)
class Point:
    """The counts are means over the folds. If a fold had no fit, `error` says why."""

    score: Score = FAILED
    fold_scores: list[float] = field(default_factory=list)
    n_edges: float = math.nan
    rank: float = math.nan
    converged: bool = False
    error: Exception | None = None
    # The folds' fits, and what was scored for them, for as long as they may be needed.
    fits: list[Iterate] = field(default_factory=list)
    scored: list[Iterate] = field(default_factory=list)
    gains: dict[Position, float] = field(default_factory=dict)  # what is left to gain in each direction


class Tuning:
    def __init__(self, lattice: Lattice, criterion: Criterion, settings: Settings, bar: ProgressBar) -> None:
        self.points: dict[Position, Point] = {}
        self._lattice, self._criterion, self._bar = lattice, criterion, bar
        n_folds, p = len(criterion.sources), len(criterion.sources[0].variances)
        self._n_threads = threads_for_folds(p, n_folds, settings.n_threads)
        each = max(1, settings.n_threads // self._n_threads)
        tol = ranking_tol(settings.tol, p, LOOSEST_TOL)
        self._settings = replace(settings, tol=tol, n_threads=each, uncertified=True)

    def scan(self) -> None:
        """It raises TimeoutError at the deadline, and keeps the points so far."""
        lattice = self._lattice
        rows, columns = range(len(lattice.penalties)), range(len(lattice.factor_penalties))
        if all(lattice.is_given):
            for column, row in product(columns, rows):
                self.point_at((row, column))
        elif lattice.is_given[1]:
            for column in columns:
                self._search_from((0, column), EDGES)
        elif lattice.is_given[0]:
            for row in rows:
                self._search_from((row, 0), FACTORS)
        else:
            self._climb_from_best_starts()

    def best(self, among: Iterable[Position] | None = None) -> Position:
        """A converged point if there is one. Ties go to the larger penalties."""
        points = self.points
        return min(among or points, key=lambda at: (not points[at].converged, points[at].score.value, at))

    def _climb_from_best_starts(self) -> None:
        """Starts that tie may hold the same refitted model, and yet lead to different optima."""
        starts = [self.best(self._search_from((0, column), EDGES)) for column in self._lattice.first_columns]
        leading = self.points[self.best()].score
        for start in starts:
            if not self.points[start].score.value > leading.value + leading.noise:
                self._climb(start)

    def _climb(self, best: Position) -> None:
        searched = set()
        while steps := [step for step in (FACTORS, BOTH, EDGES) if (best, step) not in searched]:
            searched.add((best, steps[0]))
            above = [_moved(best, steps[0], -count) for count in range(STEPS_BACK + 1)]
            first = [position for position in above if self._lattice.holds(position)][-1]
            best = self.best([best, *self._search_from(first, steps[0])])

    def _search_from(self, first: Position, step: Position) -> list[Position]:
        """Returns the line's fitted points."""
        positions = [first]
        while self._lattice.holds(following := _moved(positions[-1], step, 1)):
            positions.append(following)
        # No value is skipped, so only their order matters.
        search({number: 0.5**number for number in range(len(positions))}, _Line(self, positions, step), may_skip=False)
        return [position for position in positions if position in self.points]

    def point_at(self, position: Position) -> Point:
        if position not in self.points:
            self.points[position] = self._fit_folds(position)
            needed = (position, self.best())
            for other, point in self.points.items():
                if other not in needed:
                    point.fits = point.scored = []
        return self.points[position]

    def remaining_gain(self, position: Position, step: Position) -> float:
        point = self.points[position]
        if step == BOTH:
            return self._gain(position, EDGES) + self._gain(position, FACTORS)
        # As factors enter, the edges beyond a tree's may leave, and give their price back.
        n_leaving = max(point.n_edges - len(self._criterion.sources[0].variances), 0) if step == FACTORS else 0
        return self._gain(position, step) + (self._criterion.edge_price * n_leaving if point.converged else 0.0)

    def _gain(self, position: Position, step: Position) -> float:
        point = self.points[position]
        if not (point.converged and point.score.value < math.inf):
            return 0.0
        if step not in point.gains:
            gain_of = self._criterion.gain_of_edges if step == EDGES else self._criterion.gain_of_factors
            fits = point.scored or self._fit_folds(position).scored
            point.gains[step] = gain_of(fits) if fits else 0.0
        return point.gains[step]

    def _fit_folds(self, position: Position) -> Point:
        penalty, factor_penalty = self._lattice.penalties[position[0]], self._lattice.factor_penalties[position[1]]
        # With a fixed rank, the start can decide which stationary point is found.
        known = [other for other, point in self.points.items() if point.fits and factor_penalty.rank is None]
        starts = self.points[min(known, key=lambda other: math.dist(other, position))].fits if known else []

        def fit_fold(fold: int) -> Outcome:
            require_time(self._settings.deadline)
            problem = LatentProblem(self._criterion.sources[fold], penalty, factor_penalty)
            start = Start(starts[fold].graph, starts[fold].factors.loadings) if starts else None
            outcome = descend(problem, self._settings, start, None)
            if outcome.status is Status.TIME_LIMIT:
                raise TimeoutError
            self._bar.update()
            return outcome

        try:
            outcomes = map_on_threads(fit_fold, range(len(self._criterion.sources)), self._n_threads)
        except (NoSolutionError, MemoryError) as error:
            # Its traceback would keep the failed solve's memory.
            return Point(error=error.with_traceback(None))
        fits = [outcome.iterate for outcome in outcomes]
        scored = [each for fit in fits if (each := self._criterion.scored_fit(fit)) is not None]
        scores = [self._criterion.score(fold, fit) for fold, fit in enumerate(scored)] or [FAILED]
        return Point(
            Score(*np.mean(scores, axis=0).tolist()),
            [score.value for score in scores],
            float(np.mean([fit.graph.n_edges for fit in fits])),
            float(np.mean([len(fit.factors.strengths) for fit in fits])),
            all(outcome.status is Status.CONVERGED for outcome in outcomes),
            fits=fits,
            scored=scored,
        )


class _Line:
    """Some points, as the search sees them."""

    def __init__(self, tuning: Tuning, positions: list[Position], step: Position) -> None:
        self._tuning, self._positions, self._step = tuning, positions, step
        self._seen: list[Point] = []
        self._has_ended = False

    def fit_and_score(self, number: int, is_likely_best: bool) -> Sequence[Score]:
        self._has_ended = self._step == FACTORS and _has_levelled_off(self._seen[-3:])
        if self._has_ended:
            return [FAILED]
        self._seen.append(point := self._tuning.point_at(self._positions[number]))
        return [point.score if point.converged else FAILED]

    def remaining_gains(self) -> Sequence[float]:
        last = self._positions[len(self._seen) - 1]
        return [0.0 if self._has_ended else self._tuning.remaining_gain(last, self._step)]


def _has_levelled_off(points: list[Point]) -> bool:
    """A penalised diagonal shrinks the factors too, so the score may fall ever less as the trace penalty vanishes."""
    are_level = [
        later.rank > earlier.rank and abs(later.score.value - earlier.score.value) < later.score.noise
        for earlier, later in pairwise(points)
    ]
    return sum(are_level) == 2


def _moved(position: Position, step: Position, count: int) -> Position:
    return position[0] + count * step[0], position[1] + count * step[1]
