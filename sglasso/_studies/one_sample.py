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
from .._data.samples import Mask
from .._data.sources import source_of_rows
from .._selection.continuation import LEAST_LOOSE_SIZE, Continuation
from .._selection.likelihood import HeldOutRows
from .._selection.log_det import ranking_log_det, root_gap
from .._selection.remaining_gain import deviance_noise, held_out_gain
from .._selection.search import FAILED, Curve, Model, Score, contenders, least, search
from .._solving.driver import solve_problem
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import Solution
from .design import Design, Estimator
from .truth import estimate_of

# Near its least, a loose fit's Frobenius loss is off by under this times √gap and its largest entry. More costs
# certified fits, and less risks the wrong one of two close penalties.
FROBENIUS_ERROR = 0.25
# The folds' score is steep if it last moved by this much for each variable: over five times a loose fit's error.
STEEP_CHANGE = 0.01

# It takes a grid point, and whether the fit must be tight.
_Fitter: TypeAlias = Callable[[int, bool], Solution | None]


class _Fits:
    """One covariance under each of the penalties. A fit is None unless it has converged."""

    def __init__(self, rows: FloatArray, penalties: list[Penalty], settings: Settings, n_alike: int = 1) -> None:
        # As in the paper, it is centred on its own rows and divides by their number less one.
        self.source = source_of_rows(rows, ddof=1, dense=not penalties[0].is_uniform)
        self._penalties, self._settings, self._n_alike = penalties, settings, n_alike

    def cold(self, point: int) -> Solution | None:
        return self._converged(partial(solve_problem, settings=self._settings), point)

    def warm(self, settings: Settings) -> Callable[..., Solution | None]:
        """Each fit starts from those before it. It takes a grid point, and then what `Continuation.solve` does."""
        lowest = self._penalties[0].with_values(
            l12=min(each.l12 for each in self._penalties), l1=min(float(each.l1) for each in self._penalties)
        )
        continuation = Continuation(len(self.source.variances), settings, self._n_alike, lowest)
        return lambda point, **options: self._converged(partial(continuation.solve, **options), point)

    def _converged(self, solve: Callable[[Problem], Solution], point: int) -> Solution | None:
        try:
            solution = solve(Problem(self.source, self._penalties[point]))
        except NoSolutionError:
            return None
        return solution if solution.converged else None


def score_sample(
    design: Design, estimator: Estimator, X: FloatArray, tunings: Sequence[str], advance: Callable[[], object]
) -> Table:
    """Arrays by grid point. The scores of a point that no tuning chose are infinite. Each tuning calls `advance`."""
    sample = _Sample(design, estimator, X)
    steps = {"grid": sample.report_all, "best": sample.report_best, "cv": sample.report_cross_validated}
    for tuning, step in steps.items():
        if tuning in tunings:
            step()
            advance()
    return sample.scores


class _Sample:
    def __init__(self, design: Design, estimator: Estimator, X: FloatArray) -> None:
        self._design, self._truth, self._X = design, design.truth, X
        self._legs, rest = estimator.legs(design.grid), estimator.penalty(design.truth)
        self._penalties = [replace(rest, l12=l12, l1=l1) for l12, l1 in estimator.points(design.grid)]
        size = len(self._penalties)
        self.scores: Table = {name: np.full(size, np.inf) for name in ("kl", "frobenius", "cv")}
        self.scores |= {"counts": np.zeros((size, 2)), "recovered": np.zeros(size)}
        self.scores |= {name: np.ones(size, dtype=bool) for name in ("fitted", "converged")}
        self._reported: set[int] = set()
        self._whole = _Fits(X, self._penalties, design.settings)

    def report_all(self) -> None:
        fit_at = self._whole.warm(self._design.settings)
        for point in range(len(self._penalties)):
            self._report(point, fit_at(point))

    def report_best(self) -> None:
        if len(self._reported) < len(self._penalties):
            kl, squares = self._search(_TrueLosses(self._design, self._fit_whole()))
            self._report_least(kl, lambda point: self._certified(point, "kl"))
            self._report_least(squares, lambda point: self._certified(point, "frobenius") ** 2)

    def report_cross_validated(self) -> None:
        folds = _Folds(self._design, self._X, self._penalties, self.scores["converged"])
        (curve,) = self._search(folds)
        folds.tighten_contenders(curve)
        folds.forget_warm_starts()  # The certified fits may need their memory.
        if (point := self._report_least(curve, folds.certified_score)) is not None:
            self.scores["cv"][point] = curve[point].value

    def _fit_whole(self) -> _Fitter:
        """It records the fits that fail, and the large ones that are tight."""
        fit_at = self._whole.warm(self._design.settings)

        def fit_and_record(point: int, tight: bool) -> Solution | None:
            if (fit := fit_at(point, loose=not tight)) is None:
                self.scores["fitted"][point] = False
            # A small fit is made again from cold, as for "cv". Then "best" cannot lose to that even in the last digit.
            elif tight and fit.p >= LEAST_LOOSE_SIZE:
                self._report(point, fit)
            return fit

        return fit_and_record

    def _search(self, model: Model) -> list[Curve]:
        """For each kind of score, one curve over all the legs."""
        by_leg, first = [], 0
        for leg in self._legs:
            is_along_l12 = leg[0][0] > 0
            values = [l12 if is_along_l12 else l1 for l12, l1 in leg]
            by_leg.append(search(dict(enumerate(values, first)), model, may_skip=True))
            first += len(leg)
        return [dict(ChainMap(*parts)) for parts in zip(*by_leg, strict=True)]

    def _report_least(self, curve: Curve, certify: Callable[[int], float]) -> int | None:
        """It passes over a point at which the whole sample has no certified fit."""
        while (point := least(curve, certify)) is not None and self._certified(point, "kl") == math.inf:
            curve[point] = FAILED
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


class _TrueLosses:
    """The model of the tuning "best". Its scores are the KL loss, and the square of the Frobenius loss."""

    def __init__(self, design: Design, fit_at: _Fitter) -> None:
        self._design, self._fit_at = design, fit_at

    def fit_and_score(self, point: int, is_likely_best: bool) -> list[Score]:
        self._last = fit = self._fit_at(point, is_likely_best)
        if fit is None:
            return [FAILED, FAILED]
        truth, settings, estimate = self._design.truth, self._design.settings, estimate_of(fit)
        log_det, kl_error = _log_det(fit, settings, may_estimate=root_gap(fit, settings) > 0)
        kl, frobenius = float(truth.kl(estimate, log_det)), float(truth.frobenius(estimate))
        frobenius_error = FROBENIUS_ERROR * root_gap(fit, settings) * fit.precision_sparse.data.max()
        noise = deviance_noise(fit.p, self._design.n)
        return [
            Score(kl, kl_error, noise),
            Score(frobenius**2, 2 * frobenius * frobenius_error, noise * truth.mean_square_diagonal),
        ]

    def remaining_gains(self) -> Sequence[float]:
        return (math.inf, math.inf) if self._last is None else self._design.truth.unlinked_losses(self._last)


class _Folds:
    """The model of the tuning "cv". Its score is the folds' mean deviance. A failure clears a point's `converged`."""

    def __init__(self, design: Design, X: FloatArray, penalties: list[Penalty], converged: Mask) -> None:
        self._settings, self._converged = design.settings, converged
        parts = np.array_split(np.arange(len(X)), design.cv)
        self._n = len(X) * (1 - 1 / design.cv)
        self._training = [_Fits(np.delete(X, rows, 0), penalties, design.settings, design.cv) for rows in parts]
        # As in the paper, their covariance is about their own mean, and divides by their number less one.
        centred = [X[rows] - X[rows].mean(axis=0) for rows in parts]
        self._tests = [HeldOutRows(rows * math.sqrt(len(rows) / (len(rows) - 1))) for rows in centred]
        # No fold is reported, so even the tight fits of a large one are spared their proofs.
        settings = replace(self._settings, uncertified=X.shape[1] >= LEAST_LOOSE_SIZE)
        self._fitters = [fits.warm(settings) for fits in self._training]
        self._tight: set[int] = set()
        self._values: list[float] = []
        self._steep_change = STEEP_CHANGE * X.shape[1]

    def fit_and_score(self, point: int, is_likely_best: bool) -> list[Score]:
        if is_likely_best:
            self._tight.add(point)
        # On the flat, a loose fit's error would hide the turn for several values more.
        is_flat = len(self._values) > 1 and abs(self._values[-1] - self._values[-2]) < self._steep_change
        fits = (fit_at(point, loose=not is_likely_best, closely=is_flat) for fit_at in self._fitters)
        score = self._score(point, fits, may_estimate=True)
        self._values.append(score.value)
        return [score]

    def remaining_gains(self) -> Sequence[float]:
        if len(self._last) < len(self._tests):
            return [math.inf]
        return [held_out_gain(self._training[0].source, self._n, self._last, self._tests)]

    def tighten_contenders(self, curve: Curve) -> None:
        """That mostly decides between them, for less than certified fits with exact log determinants."""
        while len(close := contenders(curve)) > 1:
            if not (loose := [point for point in close if curve[point].error_bound and point not in self._tight]):
                return
            (curve[loose[0]],) = self.fit_and_score(loose[0], is_likely_best=True)

    def forget_warm_starts(self) -> None:
        self._fitters.clear()

    def certified_score(self, point: int) -> float:
        return self._score(point, (fits.cold(point) for fits in self._training), may_estimate=False).value

    def _score(self, point: int, fits: Iterable[Solution | None], may_estimate: bool) -> Score:
        self._last: list[Solution] = []
        scores = []
        for fit, test in zip(fits, self._tests, strict=True):
            if fit is None:
                self._converged[point] = False
                return FAILED
            self._last.append(fit)
            log_det, error_bound = _log_det(fit, self._settings, may_estimate and fit.p >= LEAST_LOOSE_SIZE)
            scores.append(Score(test.deviance(fit, log_det), error_bound, deviance_noise(fit.p, self._n)))
        return Score(*np.mean(scores, axis=0).tolist())


def _log_det(fit: Solution, settings: Settings, may_estimate: bool) -> tuple[float, float]:
    """And the error bound of a deviance. A loose fit that is not definite gets an infinite loss."""
    # The fit keeps an exact value, which its report needs too.
    value, error_bound = ranking_log_det(fit, settings, is_loose=True) if may_estimate else (fit.log_det, 0.0)
    return (-math.inf, 0.0) if math.isnan(value) else (value, error_bound)
