"""Which pairs count as near, and how many of them there will be, judged from a sample of S's rows.

A pair is near if |S_ij| > reach[i] + reach[j]. Any reach gives the right answer, since the core looks up what it
lacks; a good one makes that rare.
"""

from collections.abc import Iterator

import numpy as np

from .. import _core
from .._base.validation import FloatArray
from .._data.samples import Indices
from .._data.sources import Source
from .problem import Penalty

SAMPLED_ROWS, _SAMPLED_PAIRS = 32, 1_000
_ENTRIES_AT_ONCE = 2_000_000
# A free diagonal gives the multipliers no floor, so the reach is for this share of the sample's least estimate.
_GUESSED_SHARE = 0.7


def sampled_rows(source: Source, count: int) -> Iterator[tuple[Indices, FloatArray]]:
    """Some variables at a time, with the sizes of their rows of S and zero for their own entries."""
    p = len(source.variances)
    rows = np.random.default_rng(0).choice(p, min(count, p), replace=False)
    for some in np.array_split(rows, min(len(rows), 1 + len(rows) * p // _ENTRIES_AT_ONCE)):
        sizes = source.rows(some)
        np.abs(sizes, out=sizes)
        sizes[np.arange(len(some)), some] = 0
        yield some, sizes


def least_half_thresholds(source: Source, penalty: Penalty) -> FloatArray:
    """No solution has a threshold T_ij under the sum of these for i and j."""
    return (penalty.l1 + penalty.least_multipliers(source.variances)) / 2


def expected_half_thresholds(source: Source, penalty: Penalty) -> FloatArray:
    """The least ones, unless a free diagonal makes those far too low."""
    least = least_half_thresholds(source, penalty)
    if penalty.penalize_diagonal or penalty.l12 == 0:
        return least
    # u_j = 2 l12 Σ_i |Ω_ij|, and an entry is about its excess over the threshold, over the two variances.
    precision = 1 / source.variances
    multipliers = [
        _multiplier(row - penalty.l1, 2 * penalty.l12 * precision[j] * precision)
        for some, sizes in sampled_rows(source, SAMPLED_ROWS)
        for j, row in zip(some, sizes, strict=True)
    ]
    return least + _GUESSED_SHARE * min(multipliers) / 2


def _multiplier(sizes: FloatArray, slopes: FloatArray) -> float:
    """The u that equals Σ slopes · max(sizes − u, 0)."""
    order = np.argsort(-sizes)
    return float(max((np.cumsum((slopes * sizes)[order]) / (1 + np.cumsum(slopes[order]))).max(), 0))


def default_reach(source: Source, penalty: Penalty) -> FloatArray:
    return _core.LIMITS["near_share"] * expected_half_thresholds(source, penalty)


def default_slack(penalty: Penalty, p: int) -> float:
    """For pairs with limits of their own: what the default reach leaves of a small one. Zero if none was found."""
    rows, columns = np.random.default_rng(0).integers(p, size=(2, _SAMPLED_PAIRS))
    l1 = penalty.l1[rows, columns] if isinstance(penalty.l1, np.ndarray) else penalty.l1
    with np.errstate(over="ignore"):
        limits = l1 * (np.ones(len(rows)) if penalty.weights is None else penalty.weights[rows, columns])
    limits = np.sort(limits[(limits > 0) & (limits < np.inf) & (rows != columns)])
    small = float(limits[int(len(limits) / _core.LIMITS["few_near_pairs"])]) if len(limits) else 0.0
    return (1 - _core.LIMITS["near_share"]) * small


def count_pairs_over(source: Source, limits: list[FloatArray]) -> Indices:
    """For each of the half-limits, and each sampled variable, the number of its pairs that are over them."""
    counts = [
        [np.count_nonzero(sizes - half > half[some, None], axis=1) for half in limits]
        for some, sizes in sampled_rows(source, SAMPLED_ROWS)
    ]
    return np.concatenate(counts, axis=1)


def share_that_keeps(source: Source, half: FloatArray, pairs_each: float) -> float:
    """The multiple of the half-limits over which a variable has about this many pairs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = [sizes / (half + half[some, None]) for some, sizes in sampled_rows(source, SAMPLED_ROWS)]
    sample = np.nan_to_num(np.concatenate(ratios), copy=False)
    return float(np.quantile(sample, max(1 - pairs_each / len(half), 0), method="higher"))
