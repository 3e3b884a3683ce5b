"""Benjamini and Hochberg's rule over all pairs, in memory that follows the pairs that pass."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._base.progress import ProgressBar
from .._base.resources import require_memory
from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .._data.samples import Indices
from .pair_tests import NeighbourTests
from .pairs import Tile, tiles

T = TypeVar("T")

# The histogram of the tests' sizes: so many bins to a standard error, and the last one open.
_BINS_PER_UNIT, _BINS = 32, 320


def threshold(p_values: FloatArray, p: int, fdr: float) -> float:
    """The p-value up to which pairs pass. Those of the pairs that are not given count as too large."""
    step = fdr / (p * (p - 1) // 2)
    passing = np.flatnonzero(np.sort(p_values) <= step * np.arange(1, len(p_values) + 1))
    return step * (int(passing.max(initial=0)) + 1)


def candidates(tests: NeighbourTests, fdr: float, n_threads: int, bar: ProgressBar) -> tuple[Indices, Indices]:
    """In row order, the pairs that pass and a few more. One pass counts the sizes, and a second collects."""
    from scipy import special  # Slow to import.

    p = tests.number.shape[0]
    every = tiles(p)

    def over_tiles(digest: Callable[[Tile, Indices], T]) -> list[T]:
        def work(tile: Tile) -> T:
            # Bin 0 is for what is not above the diagonal.
            bins = 1 + np.minimum(tests.t_tests(tile).sizes() * _BINS_PER_UNIT, _BINS - 1).astype(np.intp)
            bar.update()
            return digest(tile, tile.above_diagonal(bins))

        return map_on_threads(work, every, n_threads)

    counts = sum(over_tiles(lambda _, bins: np.bincount(bins.ravel(), minlength=_BINS + 1)[1:]), np.zeros(_BINS))
    at_least = counts[::-1].cumsum()[::-1]
    least_p_values = 2 * special.ndtr(-np.append(np.arange(1, _BINS) / _BINS_PER_UNIT, np.inf))
    first = int(np.argmax(least_p_values <= fdr * at_least / at_least[0]))
    require_memory(64 * at_least[first], f"Listing {at_least[first]:,.0f} pairs", "Lower fdr.")

    def keys(tile: Tile, bins: Indices) -> Indices:
        rows, columns = np.nonzero(bins > first)
        return np.asarray((rows + tile.rows.start) * p + columns + tile.columns.start)

    return np.divmod(np.sort(np.concatenate(over_tiles(keys))), p)
