"""The extended BIC of Foygel and Drton: n (tr(SΩ) − log det Ω) + edges · (log n + 4 gamma log p)."""

import math

import numpy as np

from ..._base import validation as check
from ..._base.errors import NoSolutionError
from ..._base.validation import FloatArray
from ..._data.samples import Indices
from ..._data.semidefinite import definite_projection
from ..._data.sources import DenseSource, Source, source_of_rows
from ..._solving.maximum_likelihood import maximise_likelihood
from ..._solving.problem import Settings
from ..._solving.solution import Solution, Status, as_start
from ..data import SelectionData
from ..folds import Fold, on_common_scale
from ..likelihood import deviance
from ..log_det import ranking_log_det, root_gap
from ..remaining_gain import Misfit, lets_chance_in, marginal_gains, sampled_variables
from ..search import FAILED, Score
from .base import Assessment, Criterion, FoldFit

# A loose fit's edges are within a share of this times √(gap / p) of a tight one's. That is measured.
EDGE_ERROR = 8.0
# The score's noise, in edges. An edge costs as soon as it enters, and gains only as it grows.
STRAY_EDGES = 5
# A step down the grid leaves the thresholds between these shares of what they were. The first bounds how soon the fit
# can gain, and the second how slowly chance edges can enter.
STEEPEST_STEP, GENTLEST_STEP = 0.78, 0.92
# Chance edges are sure to keep entering while under this share of the pairs are linked.
SPARSE_SHARE = 0.05
# A large penalty links variables that have a common neighbour, so the edges beyond a tree's may yet leave. Once it lets
# chance in, at most this share of them do.
LEAVING_SHARE = 0.5
# Beyond this many variables, the eigenvectors of an S that is known by its factors would cost more than all the fits.
LARGEST_PROJECTED = 4_000
# Beyond this many, so would the inverse of a refit.
LARGEST_INVERTED = 2_000
_STEPS_AHEAD = 20


class ExtendedBic(Criterion):
    """Of the penalised fit."""

    def __init__(self, data: SelectionData, gamma: float, settings: Settings) -> None:
        self._n, self._settings, p = data.n, settings, len(data.problem.source.variances)
        # Rare answers can be worth under one row.
        self._price = math.log(max(self._n, 2)) + 4 * check.non_negative_number(gamma, "gamma") * math.log(p)
        self._source = _semidefinite_source(data, settings)
        self.folds = [Fold(data.problem, mean=np.zeros(p), isolated=np.zeros(p, dtype=bool))]

    def score_fold(self, fold: int, solution: Solution, is_loose: bool) -> Score:
        log_det, error_bound = ranking_log_det(solution, self._settings, is_loose)
        cost = solution.n_edges * self._price
        cost_error = EDGE_ERROR * root_gap(solution, self._settings) / math.sqrt(solution.p) * cost if is_loose else 0.0
        value = self._n * deviance(self._source, solution, log_det) + cost
        return Score(value, self._n * error_bound + cost_error, STRAY_EDGES * self._price)

    def remaining_gain(self, fits: list[Solution]) -> float:
        """The most, over the steps to come, of what the fit gains less what the chance edges that enter cost."""
        (fit,) = fits
        steps, n_chance, leaving = np.arange(1, _STEPS_AHEAD), 0, float(max(fit.n_edges - fit.p, 0))
        if lets_chance_in(fit, self._n):
            # An edge is put down to chance if its correlation alone could not pay its price.
            n_chance = count_uncorrelated_edges(self._source, fit, self._price / self._n)
            leaving = LEAVING_SHARE * max(leaving - n_chance, 0)
        whole_gain = self._gain_without_penalty(fit) + self._price * leaving
        # What is left to gain goes as the square of the thresholds.
        gains = whole_gain * (1 - STEEPEST_STEP ** (2 * steps))
        return max(float(np.max(gains - self._price * self._entering(fit, n_chance, steps))), 0.0)

    def _entering(self, fit: Solution, n_chance: int, steps: Indices) -> FloatArray:
        """How many more chance edges there are after so many steps, by the tail of the normal distribution."""
        from scipy import special  # Slow to import.

        pairs = max(fit.p * (fit.p - 1) / 2, 1)
        deviate = special.ndtri(n_chance / pairs / 2)
        # With few rows, the graph fills up at about n edges a variable.
        room = max(min(SPARSE_SHARE * pairs, self._n * fit.p / 4) - fit.n_edges, 0)
        return np.asarray(np.minimum(2 * pairs * special.ndtr(deviate * GENTLEST_STEP**steps) - n_chance, room))

    def _gain_without_penalty(self, fit: Solution) -> float:
        """From the edges that there are, and from the pairs that could pay the price of one."""
        misfit = self._misfit(fit, sampled_variables(self._source.variances))
        of_pairs = self._n * misfit.of_pairs
        net = np.where(misfit.is_edge, of_pairs, np.maximum(of_pairs - self._price, 0))
        return misfit.total(net) + self._n * fit.p * float(misfit.of_scales.mean())

    def _misfit(self, fit: Solution, variables: Indices) -> Misfit:
        return Misfit.of(self._source, fit, variables)


def count_uncorrelated_edges(source: Source, fit: Solution, least_square: float) -> int:
    """Those whose plain correlation has a smaller square."""
    omega, variances = as_start(fit), source.variances
    is_upper = omega.rows() < omega.columns
    rows, columns = omega.rows()[is_upper], omega.columns[is_upper].astype(np.intp)
    squares = source.entries_at(rows, columns) ** 2
    return int(np.count_nonzero(squares < least_square * variances[rows] * variances[columns]))


class RefittedBic(ExtendedBic):
    """Of the maximum likelihood fit on the penalised fit's graph. A graph that has none ends the candidates."""

    # The faintest edge counts in full.
    loosest_tol = 0.0
    sees_only_the_graph = True
    _last_refit: Solution | None = None
    _last_graph: Solution | None = None

    def score_fold(self, fold: int, solution: Solution, is_loose: bool) -> Score:
        if self._last_graph is None or not _have_same_graph(solution, self._last_graph):
            self._last_graph, self._last_refit = solution, self._refit(solution)
        if self._last_refit is None:
            return FAILED
        log_det, _ = ranking_log_det(self._last_refit, self._settings, is_loose=False)
        value = self._n * deviance(self._source, self._last_refit, log_det) + solution.n_edges * self._price
        return Score(value, 0.0, STRAY_EDGES * self._price)

    def assess(self, fits: list[FoldFit], above: list[Assessment]) -> Assessment:
        score = fits[0].score
        return Assessment(score.value, score, is_last_candidate=score.value == math.inf)

    def remaining_gain(self, fits: list[Solution]) -> float:
        return 0.0 if self._last_refit is None else super().remaining_gain(fits)

    def _misfit(self, fit: Solution, variables: Indices) -> Misfit:
        refit = self._last_refit or fit
        misfit = Misfit.of(self._source, refit, variables)
        if refit.p > LARGEST_INVERTED:
            return misfit
        return misfit._replace(of_pairs=np.maximum(misfit.of_pairs, marginal_gains(self._source, refit, variables)))

    def _refit(self, solution: Solution) -> Solution | None:
        try:
            refit = maximise_likelihood(self._source, as_start(solution), None, self._settings)
        except NoSolutionError:
            return None
        if refit.status is Status.TIME_LIMIT:
            raise TimeoutError
        # Only on the very edge of having a maximum does it fail to converge.
        return refit if refit.converged else None


def _have_same_graph(one: Solution, other: Solution) -> bool:
    first, second = as_start(one), as_start(other)
    return np.array_equal(first.row_start, second.row_start) and np.array_equal(first.columns, second.columns)


def _semidefinite_source(data: SelectionData, settings: Settings) -> Source:
    """Along a direction of negative variance, tr(SΩ) would reward ever larger precisions."""
    source, samples = data.problem.source, data.samples
    if samples is not None and not (samples.has_gaps or samples.recipe.uses_ranks):
        return source
    if isinstance(source, DenseSource):
        return DenseSource(definite_projection(source.matrix, settings.deadline))
    if samples is None or len(source.variances) <= LARGEST_PROJECTED:
        return DenseSource(definite_projection(source.block(np.arange(len(source.variances))), settings.deadline))
    return source_of_rows(on_common_scale(samples).values)
