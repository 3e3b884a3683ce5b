"""Benjamini and Hochberg's rule over all pairs, in memory that follows the pairs that pass."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._base.progress import progress_bar
from .._base.resources import require_memory
from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .._data.samples import Indices
from .desparsify import Listed, Tests, Tile, two_sided
from .graph import Graph

T = TypeVar("T")

TILE_SIDE = 512
# The histogram of the tests' sizes: so many bins to a standard error, and the last one open.
_BINS_PER_UNIT, _BINS = 32, 320
# Listed pairs are taken in runs that gather this many numbers.
_ENTRIES_PER_RUN = 500_000


def tiles(p: int) -> list[Tile]:
    """They cover the diagonal and what is above it."""
    parts = [slice(first, min(first + TILE_SIDE, p)) for first in range(0, p, TILE_SIDE)]
    return [Tile(rows, columns) for k, rows in enumerate(parts) for columns in parts[k:]]


def runs(graph: Graph, n: int) -> list[Listed]:
    """At least one, even if it is empty."""
    count = 1 + len(graph.rows) * n // _ENTRIES_PER_RUN
    return list(map(Listed, np.array_split(graph.rows, count), np.array_split(graph.columns, count)))


def listed_p_values(tests: Tests, graph: Graph) -> FloatArray:
    return np.concatenate([tests.p_values(run) for run in runs(graph, tests.n)])


def threshold(p_values: FloatArray, p: int, fdr: float) -> float:
    """The p-value up to which pairs pass. Those of the pairs that are not given count as too large."""
    step = fdr / (p * (p - 1) // 2)
    passing = np.flatnonzero(np.sort(p_values) <= step * np.arange(1, len(p_values) + 1))
    return step * (int(passing.max(initial=0)) + 1)


def candidates(tests: Tests, fdr: float, n_threads: int, progress: bool | None) -> tuple[Indices, Indices]:
    """In row order, the pairs that pass and a few more. One pass counts the sizes, and a second collects."""
    p = len(tests.scores)
    every = tiles(p)
    with progress_bar("test", "tiles", progress, 2 * len(every)) as bar:

        def over_tiles(digest: Callable[[Tile, Indices], T]) -> list[T]:
            def work(tile: Tile) -> T:
                # Bin 0 is for what is not above the diagonal.
                bins = 1 + np.minimum(tests.sizes(tile) * _BINS_PER_UNIT, _BINS - 1).astype(np.intp)
                bar.update()
                return digest(tile, np.triu(bins, 1) if tile.rows == tile.columns else bins)

            return map_on_threads(work, every, n_threads)

        counts = sum(over_tiles(lambda _, bins: np.bincount(bins.ravel(), minlength=_BINS + 1)[1:]), np.zeros(_BINS))
        at_least = counts[::-1].cumsum()[::-1]
        least_p_values = two_sided(np.append(np.arange(1, _BINS) / _BINS_PER_UNIT, np.inf))
        first = int(np.argmax(least_p_values <= fdr * at_least / at_least[0]))
        require_memory(64 * at_least[first], f"Listing {at_least[first]:,.0f} pairs", "Lower fdr.")

        def keys(tile: Tile, bins: Indices) -> Indices:
            rows, columns = np.nonzero(bins > first)
            return np.asarray((rows + tile.rows.start) * p + columns + tile.columns.start)

        return np.divmod(np.sort(np.concatenate(over_tiles(keys))), p)
