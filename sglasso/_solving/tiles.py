"""Screening a covariance that is never whole, tile by tile from its factors."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._base.threads import raise_if_cancelled, run_on_threads
from .._base.validation import FloatArray
from .problem import Penalty

TILE = 1_024


def tile_operand(factors: FloatArray, half_limits: FloatArray, variances: FloatArray) -> tuple[Any, Any]:
    """The factors and limits, padded to whole tiles, in float32 if that is precise enough.

    The limits are lowered by the product's worst rounding error, so no link is missed. A false link only
    merges two blocks, which the solver separates again.
    """
    p, n = factors.shape
    dtype: Any = np.float32
    if not (1e-20 < variances.max() < 1e20 and (n + 8) * 2**-23 * variances.max() < 4e-3 * half_limits.min()):
        dtype = np.float64
    padded = np.zeros((-(-p // TILE) * TILE, n), dtype)
    padded[:p] = factors
    limits = np.full(len(padded), np.inf, dtype)
    limits[:p] = half_limits - (n + 8) * np.finfo(dtype).eps * (variances / 4 + half_limits / n)
    return padded, limits


def screen(
    factors: FloatArray, variances: FloatArray, penalty: Penalty, n_threads: int, deadline: float
) -> NDArray[np.intc] | None:
    """Each variable's component, or None if the time ran out."""
    p = len(factors)
    padded, limits = tile_operand(factors, (penalty.l1 + penalty.least_multipliers(variances)) / 2, variances)
    corners = [(row, column) for row in range(0, p, TILE) for column in range(row, p, TILE)]
    n_threads = min(n_threads, len(corners))

    def work(rank: int) -> _core.Forest | None:
        forest, tile = _core.Forest(p), np.empty((TILE, TILE), padded.dtype)
        for row, column in corners[rank::n_threads]:
            raise_if_cancelled()
            if time.monotonic() > deadline:
                return None
            if not forest.is_joined(row, column, TILE):
                np.matmul(padded[row : row + TILE], padded[column : column + TILE].T, out=tile)
                forest.join_tile(tile, row, column, limits)
        return forest

    forests = [forest for forest in run_on_threads(work, n_threads) if forest is not None]
    return forests[0].roots(forests[1:]) if len(forests) == n_threads else None
