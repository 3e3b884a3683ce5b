"""Scores of a graph with its factors, and estimates of what smaller penalties could still take off them."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from .._base import validation as check
from .._base.errors import NoSolutionError
from .._base.validation import FloatArray
from .._data.samples import Samples
from .._data.sources import source_of_rows
from .._selection.criteria.ebic import STRAY_EDGES, ExtendedBic
from .._selection.data import SelectionData
from .._selection.folds import on_common_scale, training_folds
from .._selection.likelihood import HeldOutRows, deviance
from .._selection.remaining_gain import deviance_noise, held_out_gain
from .._selection.search import Score
from .._selection.splits import Split
from .._solving.problem import Penalty, Settings
from .._solving.solution import Status, as_start
from ._conditional import conditional_source
from ._descent import Iterate, Start
from ._driver import descend
from ._eigenproblem import FactorFinder
from ._problem import FactorPenalty, KnownProducts, LatentProblem, with_known_products

# So many factors beyond a fit's own are asked what they could gain, to this accuracy for each variable.
NEXT_FACTORS, GAIN_ACCURACY = 4, 1e-5
# A refit stops when another step would lower the score by about this, or after so many steps. It crawls only where it
# has a factor too many, and the little that it would still gain is far below that factor's price.
REFIT_ERROR, MOST_REFIT_STEPS = 0.3, 25


class Criterion(ABC):
    """It scores one fit to each of its `sources`."""

    sources: list[KnownProducts]
    edge_price = 0.0
    _settings: Settings

    @abstractmethod
    def score(self, fold: int, fit: Iterate) -> Score: ...

    def scored_fit(self, fit: Iterate) -> Iterate | None:
        """What stands for a penalised fit in the scores and the gains. None if it has no score."""
        return fit

    @abstractmethod
    def gain_of_edges(self, fits: list[Iterate]) -> float:
        """From a smaller penalty on the graph."""

    @abstractmethod
    def gain_of_factors(self, fits: list[Iterate]) -> float:
        """From a smaller penalty on the factors."""

    def _unshrunk_gains(self, fit: Iterate) -> FloatArray:
        """What each of the first fold's factors, and the next few, would add to its likelihood with no penalty."""
        source, own, p = self.sources[0], fit.factors, fit.graph.p
        most = min(len(own.strengths) + NEXT_FACTORS, p - 1)
        free = FactorFinder(source, most, own.loadings, self._settings.deadline)
        strengths = free.best_for(fit.theta, 0.0, GAIN_ACCURACY * p).strengths
        gains = strengths - np.log1p(strengths)
        achieved = np.einsum("ij,ji->i", source.premultiplied(own.root.T), own.root) - np.log1p(own.strengths)
        gains[: len(achieved)] -= achieved[: len(gains)]
        return np.asarray(gains)


class CrossValidation(Criterion):
    def __init__(self, data: SelectionData, samples: Samples, splits: list[Split], settings: Settings) -> None:
        samples = on_common_scale(samples)
        folds = training_folds(samples, data.problem, [train for train, _ in splits], settings)
        self.sources, self._settings = [with_known_products(fold.problem.source) for fold in folds], settings
        self._rows = [samples.values[test] - fold.mean for fold, (_, test) in zip(folds, splits, strict=True)]
        self._isolated = [fold.isolated for fold in folds]
        self._tests = list(map(HeldOutRows, self._rows, self._isolated))
        self._n = data.n * len(splits[0][0]) / len(samples.values)

    def score(self, fold: int, fit: Iterate) -> Score:
        rows = np.where(self._isolated[fold], 0, self._rows[fold])
        of_factors = fit.factors.log_det_ratio - np.square(rows @ fit.factors.root).sum() / len(rows)
        value = self._tests[fold].deviance(fit.graph, fit.log_det) + of_factors
        return Score(float(value), noise=deviance_noise(fit.graph.p, self._n))

    def gain_of_edges(self, fits: list[Iterate]) -> float:
        residuals = [fit.factors.removed_from(rows) for fit, rows in zip(fits, self._rows, strict=True)]
        source = conditional_source(self.sources[0], fits[0].removed)
        tests = list(map(HeldOutRows, residuals, self._isolated))
        return held_out_gain(source, self._n, [fit.graph for fit in fits], tests)

    def gain_of_factors(self, fits: list[Iterate]) -> float:
        strength = chance_strength(fits[0].graph.p, self._n)
        return float(np.maximum(self._unshrunk_gains(fits[0]) - (strength - math.log1p(strength)), 0).sum())


class Ebic(Criterion):
    """An edge has its usual price. A factor has p loadings, less those that a rotation fixes, at log n each."""

    def __init__(self, data: SelectionData, samples: Samples, gamma: float, settings: Settings) -> None:
        self.sources, self._settings = [with_known_products(data.problem.source)], settings
        self._data, self._gamma = data, check.non_negative_number(gamma, "gamma")
        self._loading_price = math.log(max(data.n, 2))
        self.edge_price = self._loading_price + 4 * self._gamma * math.log(samples.values.shape[1])
        self._scored = self.sources[0]
        if samples.recipe.uses_ranks:  # Their S may be indefinite, which would reward ever larger precisions.
            self._scored = with_known_products(source_of_rows(on_common_scale(samples).values))

    def score(self, fold: int, fit: Iterate) -> Score:
        root, (p, rank) = fit.factors.root, fit.factors.root.shape
        of_factors = fit.factors.log_det_ratio - np.vdot(self._scored.premultiplied(root.T), root.T)
        price = self.edge_price * fit.graph.n_edges + self._loading_price * rank * (p - (rank - 1) / 2)
        value = self._data.n * (deviance(self._scored, fit.graph, fit.log_det) + of_factors) + price
        return Score(float(value), noise=STRAY_EDGES * self.edge_price)

    def gain_of_edges(self, fits: list[Iterate]) -> float:
        (fit,), data = fits, self._data
        given = replace(data.problem, source=conditional_source(self.sources[0], fit.removed))
        return ExtendedBic(replace(data, problem=given), self._gamma, self._settings).remaining_gain([fit.graph])

    def gain_of_factors(self, fits: list[Iterate]) -> float:
        (fit,) = fits
        gains, (p, rank) = self._data.n * self._unshrunk_gains(fit), fit.factors.root.shape
        gains[rank:] -= self._loading_price * (p - rank)
        return float(np.maximum(gains, 0).sum())


class RefittedEbic(Ebic):
    """Of the maximum likelihood fit with the same graph and rank, so that nothing is gained by shrinking less."""

    def scored_fit(self, fit: Iterate) -> Iterate | None:
        if 0 < (rank := len(fit.factors.strengths)) >= self._data.n - 1:  # They would fit the samples exactly.
            return None
        ranked = FactorPenalty(rank=rank)
        problem = LatentProblem(self._scored, Penalty(), ranked, links=as_start(fit.graph))
        # The score is n times the objective.
        tol = REFIT_ERROR / self._data.n / problem.p
        settings = replace(self._settings, tol=tol, max_iter=MOST_REFIT_STEPS, uncertified=True)
        try:
            outcome = descend(problem, settings, Start(fit.graph, fit.factors.loadings), None)
        except NoSolutionError:
            return None
        if outcome.status is Status.TIME_LIMIT:
            raise TimeoutError
        return outcome.iterate if outcome.iterate.graph.converged else None


def chance_strength(p: int, n: float) -> float:
    """How far the largest eigenvalue of n samples of p independent variables lies above their variance of 1."""
    return (1 + math.sqrt(p / n)) ** 2 - 1
