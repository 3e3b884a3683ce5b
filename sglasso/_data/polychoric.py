"""Polychoric correlations: of the normal variables that, cut at thresholds, would give these ordered answers.

This is Olsson's two-step estimate. Each column's thresholds come from its own shares, and each pair's correlation
then maximises the likelihood of its table of counts.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .samples import Indices

# A column with more values is cut into this many groups by rank. That leaves its latent variable as it is.
MOST_LEVELS = 12
# Stands for an infinite threshold: no float64 probability lies beyond it.
_FAR = 40.0
# A cell's probability is a difference of numbers near 1, and below this it is mostly rounding.
_LEAST_PROBABILITY = 1e-13
_LARGEST, _ACCURACY, _MOST_STEPS = 1 - 1e-9, 1e-8, 100
# A task's pairs, and its pairs times rows.
_PAIRS_PER_TASK, _CELLS_PER_TASK = 1_000, 2_000_000


def polychoric_correlation(values: FloatArray, n_threads: int, before_task: Callable[[], None]) -> FloatArray:
    """NaN is missing, and each pair has the rows that it shares."""
    n, p = values.shape
    codes = np.array([_codes(column) for column in values.T])
    n_levels = np.maximum(codes.max(axis=1) + 1, 2)
    # Tables are padded to one size, and cost as many cells. So the columns with more levels than most go apart.
    usual = int(np.sort(n_levels)[(p - 1) // 2])
    kinds = [_Columns.of(codes, np.flatnonzero(chosen)) for chosen in (n_levels <= usual, n_levels > usual)]
    step = max(1, min(_PAIRS_PER_TASK, _CELLS_PER_TASK // n))
    tasks = []
    for first, second in combinations_with_replacement(kinds, 2):
        is_pair = np.ones((len(first.variables), len(second.variables)), dtype=bool)
        i, j = np.nonzero(np.triu(is_pair, 1) if first is second else is_pair)
        tasks += [(first, i[k : k + step], second, j[k : k + step]) for k in range(0, len(i), step)]
    S = np.eye(p)

    def fill(task: tuple[_Columns, Indices, _Columns, Indices]) -> None:
        before_task()
        first, i, second, j = task
        tables = _tables(first.codes[i], first.levels, second.codes[j], second.levels)
        rows, columns = first.variables[i], second.variables[j]
        S[rows, columns] = S[columns, rows] = _correlations(tables, first.thresholds[i], second.thresholds[j])

    map_on_threads(fill, tasks, n_threads)
    return S


class _Columns(NamedTuple):
    """Some of the variables, padded to the same number of levels. The code `levels` is a missing cell."""

    variables: Indices
    levels: int
    codes: NDArray[np.int16]
    thresholds: FloatArray

    @classmethod
    def of(cls, codes: NDArray[np.int16], variables: Indices) -> "_Columns":
        own = codes[variables]
        levels = int(own.max(initial=1)) + 1
        own[own < 0] = levels
        return cls(variables, levels, own, np.array([_thresholds(column, levels) for column in own]))


def _codes(column: FloatArray) -> NDArray[np.int16]:
    """Each cell's level, from 0 up; -1 where it is missing."""
    present = ~np.isnan(column)
    distinct, counts = np.unique(column[present], return_counts=True)
    levels = np.arange(len(distinct))
    if len(distinct) > MOST_LEVELS:
        groups = MOST_LEVELS * (2 * counts.cumsum() - counts) // (2 * counts.sum())
        levels = np.unique(groups, return_inverse=True)[1]
    return np.append(levels, -1).astype(np.int16)[np.searchsorted(distinct, column)]


def _thresholds(codes: NDArray[np.int16], levels: int) -> FloatArray:
    """With the two infinite ends."""
    below = np.append(0, np.bincount(codes, minlength=levels)[:levels].cumsum())
    cuts = np.clip(special.ndtri(below / max(below[-1], 1)), -_FAR, _FAR)
    # Owen's formula divides by the threshold.
    return np.where(cuts == 0, 1e-20, cuts)


def _tables(first: NDArray[np.int16], height: int, second: NDArray[np.int16], width: int) -> FloatArray:
    """The counts of each pair, without the last row and column, which are for missing cells."""
    counts = [np.bincount(cells, minlength=(height + 1) * (width + 1)) for cells in first * (width + 1) + second]
    return np.reshape(counts, (-1, height + 1, width + 1))[:, :height, :width].astype(float)


def _correlations(tables: FloatArray, row_cuts: FloatArray, column_cuts: FloatArray) -> FloatArray:
    rising, falling = _rising_pairs(tables), _rising_pairs(tables[:, :, ::-1])
    is_one_way = (rising == 0) | (falling == 0)
    occupied = tables > 0
    is_one_to_one = (occupied.sum(axis=1).max(axis=1) <= 1) & (occupied.sum(axis=2).max(axis=1) <= 1)
    # It is 0 if a column is constant on the shared rows, and ±1 for a copy.
    rho = np.sign(rising - falling)
    is_open = (rising + falling > 0) & ~(is_one_way & is_one_to_one)

    to_mend = is_open & is_one_way
    tables[to_mend] = _with_half_a_count(tables[to_mend])
    gamma = (rising - falling)[is_open] / (rising + falling)[is_open]
    rho[is_open] = _maximise(tables[is_open], row_cuts[is_open, :, None], column_cuts[is_open, None, :], 0.9 * gamma)
    return rho


def _rising_pairs(tables: FloatArray) -> FloatArray:
    """How many pairs of rows of the data are in the same strict order in both columns."""
    lower_in_both = tables.cumsum(axis=1).cumsum(axis=2)[:, :-1, :-1]
    return np.asarray((tables[:, 1:, 1:] * lower_in_both).sum(axis=(1, 2)))


def _with_half_a_count(tables: FloatArray) -> FloatArray:
    """For tables whose empty cells would put the maximum at ±1, as any does in a table of two by two.

    They move towards independence, which keeps the margins, until those cells share half a count. They go at
    most half way, so that two rare answers which never meet do not come out as linked.
    """
    independent = tables.sum(axis=2, keepdims=True) * tables.sum(axis=1, keepdims=True)
    independent /= tables.sum(axis=(1, 2), keepdims=True)
    expected = (independent * (tables == 0)).sum(axis=(1, 2), keepdims=True)
    return np.asarray(tables + (independent - tables) * 0.5 / np.maximum(expected, 1))


def _maximise(tables: FloatArray, h: FloatArray, k: FloatArray, start: FloatArray) -> FloatArray:
    """Newton's method on every table at once, with bisection where a step would leave the bracket."""
    rho, low, high = start.copy(), np.full(len(start), -_LARGEST), np.full(len(start), _LARGEST)
    todo = np.arange(len(start))
    for _ in range(_MOST_STEPS):
        if not todo.size:
            break
        now = rho[todo]
        slope, curvature = _derivatives(tables[todo], h[todo], k[todo], now[:, None, None])
        low[todo], high[todo] = np.where(slope > 0, now, low[todo]), np.where(slope < 0, now, high[todo])
        newton = now - np.divide(slope, curvature, out=np.full(len(now), np.inf), where=curvature < 0)
        rho[todo] = np.where((low[todo] <= newton) & (newton <= high[todo]), newton, (low[todo] + high[todo]) / 2)
        todo = todo[np.abs(rho[todo] - now) > _ACCURACY]
    return rho


def _derivatives(tables: FloatArray, h: FloatArray, k: FloatArray, rho: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The first two of each log-likelihood. That of the distribution function is the density (Plackett)."""
    rest = 1 - rho**2
    distance = (h * h - 2 * rho * h * k + k * k) / rest
    density = np.exp(-distance / 2) / (2 * math.pi * np.sqrt(rest))
    log_slope = (rho + h * k - rho * distance) / rest

    probability = _cells(_distribution(h, k, rho))
    is_remote = probability < _LEAST_PROBABILITY
    probability[is_remote] = np.inf
    slopes = _cells(density) / probability
    curvatures = _cells(density * log_slope) / probability - slopes**2
    if (is_remote := is_remote & (tables > 0)).any():
        # Such a cell's mass sits at its nearest corner, in a patch whose area goes as (1 − ρ²)².
        table, row, column = (index[:, None] for index in np.nonzero(is_remote))
        corners = (table, row + np.array([0, 0, 1, 1]), column + np.array([0, 1, 0, 1]))
        nearest = distance[corners].argmin(axis=1, keepdims=True)
        slopes[is_remote] = np.take_along_axis((log_slope - 4 * rho / rest)[corners], nearest, axis=1)[:, 0]
        curvatures[is_remote] = (slopes * 4 * rho / rest)[is_remote]
    return (tables * slopes).sum(axis=(1, 2)), (tables * curvatures).sum(axis=(1, 2))


def _distribution(h: FloatArray, k: FloatArray, rho: FloatArray) -> FloatArray:
    """P(x ≤ h, y ≤ k) for standard normals, by Owen's T function."""
    below_h, below_k = special.ndtr(h), special.ndtr(k)
    below = np.minimum(below_h, below_k)  # Right at the infinite ends.
    h, k, root = h[:, 1:-1], k[:, :, 1:-1], np.sqrt(1 - rho**2)
    wedges = special.owens_t(h, (k - rho * h) / (h * root)) + special.owens_t(k, (h - rho * k) / (k * root))
    below[:, 1:-1, 1:-1] = (below_h[:, 1:-1] + below_k[:, :, 1:-1] - (h * k < 0)) / 2 - wedges
    return np.asarray(below)


def _cells(corners: FloatArray) -> FloatArray:
    return np.diff(np.diff(corners, axis=1), axis=2)
