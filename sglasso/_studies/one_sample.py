"""One estimator on one sample, with warm starts along the grid and no further down it than the tunings need.

Fits that only rank penalties are loose. What is reported, and what decides between close penalties, is certified.
"""

import math
from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .._base.errors import NoSolutionError
from .._base.validation import FloatArray, Table
from .._data.sources import Source, source_of_rows
from .._selection.continuation import LEAST_LOOSE_SIZE, Continuation, ranking_tol
from .._selection.likelihood import deviance, ranking_log_det
from .._solving.driver import solve_problem
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import Solution
from .design import Design, Estimator
from .truth import estimate_of
from .walk import Curve, Score, Scorer, least, walk

# Near its least, a loose fit's deviance is off by under this times √(p · gap), and its Frobenius loss by under this
# times √gap and its largest entry. More costs certified fits, and less risks the wrong one of two close penalties.
DEVIANCE_DOUBT, FROBENIUS_DOUBT = 0.1, 0.25

_FAILED = Score(math.inf)
# It takes a grid point, and whether the fit must be tight.
_Fitter: TypeAlias = Callable[[int, bool], Solution | None]


class _Fits:
    """One covariance under each of the penalties. A fit is None unless it has converged."""

    def __init__(self, rows: FloatArray, penalties: list[Penalty], settings: Settings, n_alike: int = 1) -> None:
        # As in the paper, it is centred on its own rows and divides by their number less one.
        self._source = source_of_rows(rows, ddof=1, dense=not penalties[0].is_uniform)
        self._penalties, self._settings, self._n_alike = penalties, settings, n_alike

    def cold(self, point: int) -> Solution | None:
        return self._converged(partial(solve_problem, settings=self._settings), point)

    def warm(self, tol: float) -> _Fitter:
        """Each fit starts from those before it."""
        lowest = self._penalties[0].with_values(
            l12=min(each.l12 for each in self._penalties), l1=min(float(each.l1) for each in self._penalties)
        )
        settings = replace(self._settings, tol=tol, uncertified=tol > self._settings.tol)
        continuation = Continuation(len(self._source.variances), settings, self._n_alike, lowest)
        return lambda point, tight: self._converged(partial(continuation.solve, loose=not tight), point)

    def _converged(self, solve: Callable[[Problem], Solution], point: int) -> Solution | None:
        try:
            solution = solve(Problem(self._source, self._penalties[point]))
        except NoSolutionError:
            return None
        return solution if solution.converged else None


def score_sample(
    design: Design, estimator: Estimator, X: FloatArray, tunings: Sequence[str], advance: Callable[[], object]
) -> Table:
    """Arrays by grid point. The scores of a point that no tuning chose are infinite. Each tuning calls `advance`."""
    search = _Search(design, estimator, X)
    steps = {"grid": search.report_all, "best": search.report_best, "cv": search.report_cross_validated}
    for tuning, step in steps.items():
        if tuning in tunings:
            step()
            advance()
    return search.scores


class _Search:
    def __init__(self, design: Design, estimator: Estimator, X: FloatArray) -> None:
        self._design, self._truth, self._tol, self._X = design, design.truth, design.settings.tol, X
        self._legs, rest = estimator.legs(design.grid), estimator.penalty(design.truth)
        self._penalties = [replace(rest, l12=l12, l1=l1) for l12, l1 in estimator.points(design.grid)]
        size = len(self._penalties)
        self.scores: Table = {name: np.full(size, np.inf) for name in ("kl", "frobenius", "cv")}
        self.scores |= {"counts": np.zeros((size, 2)), "recovered": np.zeros(size)}
        self.scores |= {name: np.ones(size, dtype=bool) for name in ("fitted", "converged")}
        self._reported: set[int] = set()
        self._whole = _Fits(X, self._penalties, design.settings)

    def report_all(self) -> None:
        fit_at = self._whole.warm(self._tol)
        for point in range(len(self._penalties)):
            self._report(point, fit_at(point, True))

    def report_best(self) -> None:
        if len(self._reported) < len(self._penalties):
            kl, squares = self._walk(partial(self._rough_losses, self._whole.warm(self._tol)))
            self._report_least(kl, lambda point: self._certified(point, "kl"))
            self._report_least(squares, lambda point: self._certified(point, "frobenius") ** 2)

    def report_cross_validated(self) -> None:
        X, design = self._X, self._design
        parts = np.array_split(np.arange(len(X)), design.cv)
        training = [_Fits(np.delete(X, rows, 0), self._penalties, design.settings, design.cv) for rows in parts]
        tests = [source_of_rows(X[rows], ddof=1) for rows in parts]
        # No fold is reported, so a tolerance halfway to the loose one does even for the likely points.
        fitters = [fits.warm(math.sqrt(self._tol * ranking_tol(self._tol, self._truth.p))) for fits in training]

        def rank(point: int, tight: bool) -> list[Score]:
            return [self._held_out(point, (fit_at(point, tight) for fit_at in fitters), tests, exact=False)]

        def certify(point: int) -> float:
            return self._held_out(point, (fits.cold(point) for fits in training), tests, exact=True).value

        (curve,) = self._walk(rank)
        fitters.clear()  # The certified fits may need their memory.
        if (point := self._report_least(curve, certify)) is not None:
            self.scores["cv"][point] = curve[point].value

    def _rough_losses(self, fit_at: _Fitter, point: int, tight: bool) -> list[Score]:
        """The KL loss, and the square of the Frobenius loss."""
        if (fit := fit_at(point, tight)) is None:
            self.scores["fitted"][point] = False
            return [_FAILED, _FAILED]
        # A small fit is made again from cold, as for "cv". Then "best" cannot lose to that even in the last digit.
        if tight and fit.p >= LEAST_LOOSE_SIZE:
            self._report(point, fit)
        truth, estimate, (log_det, error) = self._truth, estimate_of(fit), _log_det(fit, exact=tight)
        kl, frobenius = float(truth.kl(estimate, log_det)), float(truth.frobenius(estimate))
        wobble, (kl_reserve, squares_reserve) = _wobble(fit.p, len(self._X)), truth.unlinked_losses(fit)
        frobenius_doubt = FROBENIUS_DOUBT * self._slack(fit) * fit.precision_sparse.data.max()
        return [
            Score(kl, error + self._deviance_doubt(fit), wobble, kl_reserve),
            Score(frobenius**2, 2 * frobenius * frobenius_doubt, wobble * truth.mean_square_diagonal, squares_reserve),
        ]

    def _held_out(self, point: int, fits: Iterable[Solution | None], tests: list[Source], exact: bool) -> Score:
        """The mean deviance of the folds."""
        scores, wobble = [], _wobble(self._truth.p, len(self._X) * (1 - 1 / len(tests)))
        for fit, test in zip(fits, tests, strict=True):
            if fit is None:
                self.scores["converged"][point] = False
                return _FAILED
            (log_det, error), (reserve, _) = _log_det(fit, exact), self._truth.unlinked_losses(fit)
            scores.append(Score(deviance(test, fit, log_det), error + self._deviance_doubt(fit), wobble, reserve))
        return Score(*np.mean(scores, axis=0).tolist())

    def _walk(self, score: Scorer) -> list[Curve]:
        """For each kind of score, one curve over all the legs."""
        by_leg, first = [], 0
        for leg in self._legs:
            by_leg.append(walk(dict(enumerate((l12 if leg[0][0] else l1 for l12, l1 in leg), first)), score))
            first += len(leg)
        return [dict(ChainMap(*parts)) for parts in zip(*by_leg, strict=True)]

    def _report_least(self, curve: Curve, certify: Callable[[int], float]) -> int | None:
        """It passes over a point at which the whole sample has no certified fit."""
        while (point := least(curve, certify)) is not None and self._certified(point, "kl") == math.inf:
            curve[point] = _FAILED
        return point

    def _certified(self, point: int, loss: str) -> float:
        if point not in self._reported:
            self._report(point, self._whole.cold(point))
        return float(self.scores[loss][point])

    def _report(self, point: int, fit: Solution | None) -> None:
        self._reported.add(point)
        scores, truth = self.scores, self._truth
        if fit is None:
            scores["fitted"][point] = scores["converged"][point] = False
            return
        estimate = estimate_of(fit)
        scores["kl"][point], scores["frobenius"][point] = truth.kl(estimate, fit.log_det), truth.frobenius(estimate)
        scores["counts"][point], scores["recovered"][point] = truth.edge_counts(estimate), truth.recovered(estimate)

    def _deviance_doubt(self, fit: Solution) -> float:
        return DEVIANCE_DOUBT * self._slack(fit) * math.sqrt(fit.p)

    def _slack(self, fit: Solution) -> float:
        """The root of the gap, unless that is within the tolerance."""
        return math.sqrt(fit.gap) if fit.gap > self._tol * fit.p else 0.0


def _log_det(fit: Solution, exact: bool) -> tuple[float, float]:
    """And its error. A loose fit that is not definite gets an infinite loss."""
    value, error = (fit.log_det, 0.0) if exact else ranking_log_det(fit)
    return (-math.inf, 0.0) if math.isnan(value) else (value, error)


def _wobble(p: int, n: float) -> float:
    """Each variable's part of a deviance is uncertain by about 1 / n."""
    return math.sqrt(p) / n
