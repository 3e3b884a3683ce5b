"""The floor under any screen from samples: the float32 products of its tiles, in BLAS alone."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .problems import Row, samples
from .timing import in_fresh_process, timed

TILE = 1_024


def tile_seconds(row: Row, data: Path | None, n_threads: int = 1, most_tiles: int | None = None) -> float:
    """For the upper triangle. With `most_tiles`, so many are timed, evenly spread, and scaled up to all."""
    return in_fresh_process(_tile_seconds, row, data, n_threads, most_tiles)


def _tile_seconds(row: Row, data: Path | None, n_threads: int, most_tiles: int | None) -> float:
    factors = np.ascontiguousarray(samples(row.name, data, row.n).T, np.float32)
    blocks = np.split(factors, range(TILE, len(factors), TILE))
    pairs = np.transpose(np.triu_indices(len(blocks)))
    chosen = pairs[np.linspace(0, len(pairs) - 1, min(most_tiles or len(pairs), len(pairs))).round().astype(int)]

    def multiply(share: Any) -> None:
        tile = np.empty((TILE, TILE), np.float32)
        for i, j in share:
            np.matmul(blocks[i], blocks[j].T, out=tile[: len(blocks[i]), : len(blocks[j])])

    with threadpool_limits(1), ThreadPoolExecutor(n_threads) as pool:
        list(pool.map(multiply, [chosen[:2]] * n_threads))  # BLAS sets up its buffers at the first call.
        seconds = timed(lambda: list(pool.map(multiply, np.array_split(chosen, n_threads))))[0]
    return seconds * len(pairs) / len(chosen)
