"""Columns that must not steer the choice of a penalty.

The likelihood of a constant column, or of a copy of another, grows without bound as the penalty falls.
"""

from dataclasses import replace

import numpy as np

from .._base import validation as check
from .._base.errors import warn
from .._base.validation import FloatArray
from .._data.covariance import covariance_of
from .._data.samples import Mask, Samples, Scaling, learn_scaling
from .._data.sources import DenseSource
from .._solving.problem import Penalty, Problem

# A correlation this close to ±1 is a copy, perhaps in other units or rounded to single precision.
COPY_TOLERANCE = 1e-10
# On fewer rows, unrelated columns can agree by chance.
LEAST_ROWS_OF_A_COPY = 10
MOST_NAMED = 5


def problem_of(samples: Samples, penalty: Penalty, n_threads: int) -> tuple[Problem, Scaling]:
    """The problem that `fit` solves, except that a constant column has a variance of zero on every scale."""
    scaling = learn_scaling(samples, allow_constant=True)
    S = covariance_of(samples, scaling, n_threads)
    constant = samples.constant_columns()
    S[constant, :] = S[:, constant] = 0
    return Problem(DenseSource(S), penalty, samples.names), scaling


def informative_columns(samples: Samples, S: FloatArray) -> Mask:
    """All but the constant columns and the copies, which are named in warnings."""
    kept = ~samples.constant_columns()
    if not kept.any():
        raise ValueError("Every column of X is constant, so there is nothing to choose a penalty by")
    if constant := [check.describe_column(int(j), samples.names) for j in np.flatnonzero(~kept)]:
        warn(
            f"X is constant in {list_some(constant)}. A constant column takes no part in choosing the penalty and "
            "gets no edge, and its precision reflects only the penalty. Drop it."
        )
    if originals := _find_copies(samples, S):
        pairs = [" repeats ".join(check.describe_column(j, samples.names) for j in pair) for pair in originals.items()]
        warn(
            f"X has duplicated columns, with a correlation of ±1: {list_some(pairs)}. A duplicate takes no part in "
            "choosing the penalty, but it is in the graph, where it shares its original's edges. Drop it."
        )
        kept[list(originals)] = False
    return kept


def restricted_to(penalty: Penalty, kept: Mask) -> Penalty:
    block = np.ix_(kept, kept)
    return replace(
        penalty,
        weights=None if penalty.weights is None else penalty.weights[block],
        zeros=None if penalty.zeros is None else penalty.zeros[block],
    )


def list_some(items: list[str]) -> str:
    more = f" and {len(items) - MOST_NAMED:,} more" if len(items) > MOST_NAMED else ""
    return ", ".join(items[:MOST_NAMED]) + more


def _find_copies(samples: Samples, S: FloatArray) -> dict[int, int]:
    """Each copy's original, which is the first of its kind that has the most cells."""
    if len(samples.values) < LEAST_ROWS_OF_A_COPY:
        return {}
    if samples.has_gaps:
        # A pairwise covariance and its two variances come from different rows; a pairwise correlation does not.
        if not (samples.recipe.standardize or samples.recipe.uses_ranks):
            scaled = replace(samples, recipe=replace(samples.recipe, standardize=True))
            S = covariance_of(scaled, learn_scaling(scaled, allow_constant=True))
        S = np.where((samples.pair_counts() >= LEAST_ROWS_OF_A_COPY) | np.eye(len(S), dtype=bool), S, 0)
    roots = np.sqrt(S.diagonal())
    unclaimed = roots > 0
    originals: dict[int, int] = {}
    for j in np.argsort(-samples.column_counts(), kind="stable").tolist():
        if unclaimed[j]:
            unclaimed[j] = False
            copies = np.flatnonzero(unclaimed & (np.abs(S[j]) >= (1 - COPY_TOLERANCE) * roots[j] * roots))
            originals.update(dict.fromkeys(copies.tolist(), j))
            unclaimed[copies] = False
    return originals
