"""Columns that must not steer the choice of a penalty.

The likelihood of a constant column, or of a copy of another, grows without bound as the penalty falls.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base import validation as check
from .._base.errors import list_some, warn
from .._base.threads import require_time
from .._base.validation import FloatArray, Names
from .._data.covariance import covariance_of
from .._data.samples import Indices, Mask, Samples, learn_scaling
from .._data.sources import DenseSource, FactorSource, Source
from .._solving.problem import Penalty

# A correlation this close to ±1 is a copy, perhaps in other units or rounded to single precision.
COPY_TOLERANCE = 1e-10
# On fewer rows, unrelated columns can agree by chance.
LEAST_ROWS_OF_A_COPY = 10
# Among factors, copies are sought in this many random directions. Unrelated columns hardly ever agree in all.
PROJECTIONS = 4


class DegenerateColumns(NamedTuple):
    constant: Mask
    originals: dict[int, int]  # of the copies

    @property
    def others(self) -> Mask:
        kept = ~self.constant
        if not kept.any():
            raise ValueError("Every column of X is constant, so there is nothing to choose a penalty by")
        kept[list(self.originals)] = False
        return kept

    def warn(self, names: Names | None) -> None:
        if labels := [check.describe_column(int(j), names) for j in np.flatnonzero(self.constant)]:
            warn(
                f"X is constant in {list_some(labels)}. A constant column takes no part in choosing the penalty and "
                "gets no edge, and its precision reflects only the penalty. Drop it."
            )
        pairs = [" repeats ".join(check.describe_column(j, names) for j in pair) for pair in self.originals.items()]
        if pairs:
            warn(
                f"X has duplicated columns, with a correlation of ±1: {list_some(pairs)}. A duplicate takes no part in "
                "choosing the penalty, but it is in the graph, where it shares its original's edges. Drop it."
            )


def restricted_to(penalty: Penalty, kept: Mask) -> Penalty:
    block = np.ix_(kept, kept)
    return replace(
        penalty,
        weights=None if penalty.weights is None else penalty.weights[block],
        zeros=None if penalty.zeros is None else penalty.zeros[block],
    )


def copies_in_samples(samples: Samples, source: Source, deadline: float) -> dict[int, int]:
    """As `find_copies`, given the samples' S."""
    if samples.has_gaps and isinstance(source, DenseSource):
        S = source.matrix
        # A pairwise covariance and its two variances come from different rows; a pairwise correlation does not.
        if not (samples.recipe.standardize or samples.recipe.uses_ranks):
            scaled = replace(samples, recipe=replace(samples.recipe, standardize=True))
            S = covariance_of(scaled, learn_scaling(scaled, allow_constant=True), deadline=deadline)
        is_known = (samples.pair_counts() >= LEAST_ROWS_OF_A_COPY) | np.eye(len(S), dtype=bool)
        source = DenseSource(np.where(is_known, S, 0))
    return find_copies(source, samples.column_counts(), deadline)


def find_copies(source: Source, counts: Indices, deadline: float) -> dict[int, int]:
    """Each copy's original, which is the first of its kind that has the most cells by `counts`."""
    roots = np.sqrt(source.variances)
    unclaimed = (roots > 0) & (counts >= LEAST_ROWS_OF_A_COPY)
    everything = np.arange(len(roots))
    candidates_of: Callable[[int], Indices] = lambda _: everything  # noqa: E731
    if isinstance(source, FactorSource):
        unclaimed, candidates_of = _look_alikes(source, unclaimed)
    originals: dict[int, int] = {}
    for j in np.argsort(-counts, kind="stable").tolist():
        if unclaimed[j]:
            require_time(deadline)
            unclaimed[j] = False
            others = candidates_of(j)
            sizes = np.abs(source.entries_at(np.full(len(others), j), others))
            copies = others[unclaimed[others] & (sizes >= (1 - COPY_TOLERANCE) * roots[j] * roots[others])]
            originals.update(dict.fromkeys(copies.tolist(), j))
            unclaimed[copies] = False
    return originals


def _look_alikes(source: FactorSource, eligible: Mask) -> tuple[Mask, Callable[[int], Indices]]:
    """The columns that may have a copy, and where each one's may be, without a pass over all pairs."""
    from scipy.spatial import KDTree  # Slow to import, and only needed here.

    directions = np.random.default_rng(0).standard_normal((source.factors.shape[1], PROJECTIONS))
    directions /= np.linalg.norm(directions, 2)
    points: FloatArray = np.abs(source.factors @ directions) / np.sqrt(np.where(eligible, source.variances, 1))[:, None]
    # Unit vectors with a product of 1 − t are √(2t) apart, and these projections bring them no further apart.
    radius = 2 * math.sqrt(COPY_TOLERANCE)
    # Equal points would make the tree's searches quadratic.
    distinct, kind, sizes = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    has_neighbour = (sizes > 1) | (KDTree(distinct).query(distinct, k=[2])[0][:, 0] <= radius)
    tree = KDTree(points)
    return eligible & has_neighbour[kind.ravel()], lambda j: np.sort(tree.query_ball_point(points[j], radius))
