"""Which pairs count as near. All of that choice is made here, from a sample of S's rows where it takes one.

A pair is near if |S_ij| > reach[i] + reach[j]. If pairs have limits of their own, the reach counts from each one's
limit, and is negative. Any reach gives the right answer, since the core looks up what it lacks; a good one makes
that rare.
"""

from collections.abc import Iterator

import numpy as np

from .._base.validation import FloatArray
from .._data.samples import Indices
from .._data.sources import DenseSource, Source
from .problem import Penalty

# A reach is this share of half the variable's threshold. A lower one lists more pairs at the outset, and looks up
# fewer later. The second is for when the first would give too many.
NEAR_SHARE, THRIFTY_SHARE = 0.9, 0.99
# Larger samples are surer, and slower.
SAMPLED_ROWS, _SAMPLED_PAIRS = 32, 1_000
_ENTRIES_AT_ONCE = 2_000_000
# A free diagonal gives the multipliers no floor, so the reach is for this share of the sample's least estimate.
_GUESSED_SHARE = 0.7
# A variable with this many links at the least thresholds has many. This quantile of the sample speaks for all:
# a higher one lists fewer pairs, and has more rows scanned again.
_MANY_LINKS, _LOW_QUANTILE = 16, 0.1
_NEWTON_STEPS, _SETTLED_CHANGE = 8, 0.02
# Of limits that differ, this quantile stands for all. A higher one lists more pairs.
_SMALL_LIMIT = 0.05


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
    """The least ones, unless many edges or a free diagonal make those far too low."""
    least = least_half_thresholds(source, penalty)
    if penalty.l12 == 0 or not (source.variances > 0).all():
        return least
    if (with_many_edges := _half_thresholds_of_many_edges(source, penalty, least)) is not None:
        return np.maximum(least, with_many_edges)
    if penalty.penalize_diagonal:
        return least
    # u_j = 2 l12 Σ_i |Ω_ij|, and an entry is about its excess over the threshold, over the two variances.
    precision = 1 / source.variances
    multipliers = [
        _multiplier(row - penalty.l1, 2 * penalty.l12 * precision[j] * precision)
        for some, sizes in sampled_rows(source, SAMPLED_ROWS)
        for j, row in zip(some, sizes, strict=True)
    ]
    return least + _GUESSED_SHARE * min(multipliers) / 2


def _half_thresholds_of_many_edges(source: Source, penalty: Penalty, least: FloatArray) -> FloatArray | None:
    """If nearly every variable has many links, most are noise, and u_j is about a constant times its deviation.

    Each sampled variable gives the constant that would hold if all were like it, and a low one of those is used.
    """
    deviations = np.sqrt(source.variances)
    scales, n_links = [], []
    for some, sizes in sampled_rows(source, SAMPLED_ROWS):
        rows, columns = np.nonzero(sizes - least > least[some, None])
        n_links.append(np.bincount(rows, minlength=len(some)))
        if np.quantile(n_links[-1], _LOW_QUANTILE) < _MANY_LINKS:
            return None
        scales.append(_noise_scales(penalty, deviations, some, rows, columns, sizes[rows, columns]))
    half: FloatArray = (penalty.l1 + np.quantile(np.concatenate(scales), _LOW_QUANTILE) * deviations) / 2
    return half


def _noise_scales(
    penalty: Penalty, deviations: FloatArray, some: Indices, rows: Indices, columns: Indices, sizes: FloatArray
) -> FloatArray:
    """For each of `some`, the c at which u = c · deviations gives u_j = 2 l12 d_j, by Newton's steps from below."""
    own, others = deviations[some], deviations[columns]
    widths, scales = (own[rows] + others) / 2, np.zeros(len(some))
    for _ in range(_NEWTON_STEPS):
        # An entry is about its excess over the threshold, over the two diagonal entries of W.
        own_precision = 1 / (own**2 + penalty.penalize_diagonal * (penalty.l1 + scales * own))
        slopes = 1 / (others**2 + penalty.penalize_diagonal * (penalty.l1 + scales[rows] * others))
        slopes *= sizes - penalty.l1 > scales[rows] * widths
        at_zero = np.bincount(rows, slopes * (sizes - penalty.l1), len(some)) + penalty.penalize_diagonal
        decline = np.bincount(rows, slopes * widths, len(some))
        before, scales = scales, at_zero / (own / (2 * penalty.l12 * own_precision) + decline)
        if (scales < (1 + _SETTLED_CHANGE) * before).all():
            break
    return scales


def _multiplier(sizes: FloatArray, slopes: FloatArray) -> float:
    """The u that equals Σ slopes · max(sizes − u, 0)."""
    order = np.argsort(-sizes)
    return float(max((np.cumsum((slopes * sizes)[order]) / (1 + np.cumsum(slopes[order]))).max(), 0))


def default_reach(source: Source, penalty: Penalty) -> FloatArray:
    return NEAR_SHARE * expected_half_thresholds(source, penalty)


def reach_in_whole(source: Source, penalty: Penalty) -> FloatArray | None:
    """For a dense or sparse S, whose near pairs the core lists. None if the penalty allows none."""
    p = len(source.variances)
    if penalty.is_nil:
        return None
    if not isinstance(source, DenseSource):
        # What a sparse S does not store is zero.
        return np.zeros(p) if penalty.is_uniform else None
    if not penalty.has_own_limits:
        with np.errstate(all="ignore"):  # An unchecked S may hold anything.
            return default_reach(source, penalty)
    if penalty.l12 > 0 or not (limit := _small_limit(penalty, p)):
        return None
    return np.full(p, (NEAR_SHARE - 1) * limit / 2)


def _small_limit(penalty: Penalty, p: int) -> float:
    """Among a sample of the pairs' own limits; zero if none of them is positive and finite."""
    rows, columns = np.random.default_rng(0).integers(p, size=(2, _SAMPLED_PAIRS))
    l1 = penalty.l1[rows, columns] if isinstance(penalty.l1, np.ndarray) else penalty.l1
    with np.errstate(over="ignore"):
        limits = l1 * (np.ones(len(rows)) if penalty.weights is None else penalty.weights[rows, columns])
    limits = np.sort(limits[(limits > 0) & (limits < np.inf) & (rows != columns)])
    return float(limits[int(_SMALL_LIMIT * len(limits))]) if len(limits) else 0.0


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
