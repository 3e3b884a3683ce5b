"""The problem that a criterion solves for each subset of the rows."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.resources import require_memory
from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .._data.covariance import covariance_of
from .._data.samples import Indices, Mask, Samples, by_columns, learn_scaling
from .._data.sources import DenseSource, FactorSource, factors_of
from .._solving.problem import Problem, Settings

# Below this, the threads of the folds would mostly wait for each other's Python.
SIZE_FOR_THREADS = 40
# A column is as good as constant in a fold that sees this much less of its variance than of the median column's.
# Its few wild held-out cells would otherwise outweigh every edge.
LEAST_VARIANCE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Fold:
    """The problem of some training rows, and the mean about which other rows are scored.

    The rows say nothing of an `isolated` column. It gets no edge, and is not to be scored.
    """

    problem: Problem
    mean: FloatArray
    isolated: Mask


def threads_for_folds(p: int, n_folds: int, n_threads: int) -> int:
    return min(n_threads, n_folds) if p >= SIZE_FOR_THREADS else 1


def on_common_scale(samples: Samples) -> Samples:
    """The samples on the scale of the final fit, which all folds share: standardised, or as normal scores."""
    recipe = samples.recipe
    if recipe.uses_ranks:
        from scipy import special, stats  # Slow to import, and only needed here.

        def normal_scores(values: FloatArray) -> FloatArray:
            ranks = stats.rankdata(values, axis=0, nan_policy="omit")
            scores: FloatArray = special.ndtri(ranks / (np.count_nonzero(~np.isnan(values), axis=0) + 1))
            return (scores - np.nanmean(scores, axis=0)) / np.nanstd(scores, axis=0)

        return samples.with_values(by_columns(normal_scores, samples.values))
    if not recipe.standardize:
        return samples
    values = learn_scaling(samples).apply(samples.values)
    return replace(samples, values=values, recipe=replace(recipe, standardize=False))


def training_folds(samples: Samples, whole: Problem, row_sets: list[Indices], settings: Settings) -> list[Fold]:
    """`samples` are on the common scale, and `whole` is the problem of all of them."""
    p, n_folds, least = samples.values.shape[1], len(row_sets), samples.recipe.least_rows
    entries = p * sum(map(len, row_sets)) if isinstance(whole.source, FactorSource) else 2 * p * p * n_folds
    require_memory(8 * entries, f"Selection with {n_folds} covariance matrices of {p:,} variables")
    for fold, rows in enumerate(row_sets):
        if len(rows) < least:
            raise ValueError(
                f"In the training rows of fold {fold}: At least {least} samples are needed, "
                f"but there are {len(rows)} that can be used"
            )
    n_threads = threads_for_folds(p, n_folds, settings.n_threads)
    return map_on_threads(lambda rows: _fold_of(samples.rows(rows), whole, settings.deadline), row_sets, n_threads)


def _fold_of(training: Samples, whole: Problem, deadline: float) -> Fold:
    recipe, variances = training.recipe, whole.source.variances
    if (unseen := training.column_counts() < recipe.least_rows).any():
        training = training.with_values(np.where(unseen, 0.0, training.values))
    scaling = learn_scaling(training, allow_constant=True)
    source: DenseSource | FactorSource
    if isinstance(whole.source, FactorSource):
        source = factors_of(training, scaling)
    else:
        source = DenseSource(covariance_of(training, scaling, allow_unseen_pairs=True, deadline=deadline))

    shares = np.divide(source.variances, variances, out=np.ones(len(variances)), where=variances > 0)
    isolated = training.constant_columns() | (shares < LEAST_VARIANCE_SHARE * min(np.median(shares), 1))
    # Any positive variance gives them a solution, even with a free diagonal.
    if isinstance(source, FactorSource):
        source.factors[isolated] = 0
        source = replace(source, diagonal=np.where(isolated, variances, source.variances))
    else:
        source.matrix[isolated, :] = source.matrix[:, isolated] = 0
        source.matrix[isolated, isolated] = variances[isolated]

    penalty = whole.penalty
    if training.has_gaps:
        # With no edge, the entry of S that such a pair lacks does not matter.
        apart = training.pair_counts() < max(2, recipe.least_rows)
        np.fill_diagonal(apart, False)
        if apart.any():
            penalty = replace(penalty, zeros=apart if penalty.zeros is None else apart | penalty.zeros)
    mean = np.zeros(len(variances)) if recipe.uses_ranks else scaling.mean
    return Fold(Problem(source, penalty, whole.names), mean, isolated)
