"""`fit` at large p, against the floor under any screen: the float32 products of its tiles, in BLAS alone."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from .support.calls import Call, Run, best, calls_of, measure
from .support.problems import LARGE, LONG_CHAIN, MILLION, Row, samples
from .support.suite import Column, Figures, Suite, Unavailable, tracked
from .support.timing import in_fresh_process, timed, turns

TILE = 1_024
# Of the million's tiles, so many are timed.
SAMPLED_TILES = 4_000


class Large(Suite):
    calls = calls_of([*LARGE, LONG_CHAIN])
    params = list(calls)
    n_key_columns = 2
    columns = (
        Column("problem", "problem"),
        Column("penalty", "penalty"),
        Column("edges", "edges", "{:,}".format),
        Column("passes", "sweeps"),
        Column("seconds", "seconds", "{:,.2f}".format),
        Column("tiles, s", "tiles", "{:,.2f}".format),
        Column("over the tiles", "over_tiles", "{:.2f}".format),
        Column("peak, GB", "gigabytes", "{:.2f}".format),
    )
    track_seconds = tracked("seconds", "seconds")
    track_time_over_tiles = tracked("over_tiles", "ratio")
    track_peak_memory = tracked("gigabytes", "GB")

    def measure(self, case: str) -> Figures:
        call = self.calls[case]
        runs, tiles = zip(*((measure(call), tile_seconds(call.row)) for _ in turns()), strict=True)
        return _figures(call, best(runs), min(tiles))


class Million(Large):
    """One long run on two threads, between two estimates of the tiles' time."""

    calls = calls_of([MILLION])
    params = list(calls)
    timeout = 7200

    def measure(self, case: str) -> Figures:
        if not os.environ.get("SGLASSO_MILLION"):
            raise Unavailable("SGLASSO_MILLION is not set")
        call = self.calls[case]._replace(n_threads=2)
        before = tile_seconds(call.row, call.n_threads, SAMPLED_TILES)
        run = measure(call)
        return _figures(call, run, min(before, tile_seconds(call.row, call.n_threads, SAMPLED_TILES)))


def _figures(call: Call, run: Run, tiles: float) -> Figures:
    times = {"seconds": run.seconds, "tiles": tiles, "over_tiles": run.seconds / tiles}
    return call.labels | times | {"edges": run.edges, "sweeps": run.sweeps, "gigabytes": run.peak / 1e9}


def tile_seconds(row: Row, n_threads: int = 1, most_tiles: int | None = None) -> float:
    """For the upper triangle. With `most_tiles`, so many are timed, evenly spread, and scaled up to all."""
    return in_fresh_process(_tile_seconds, row, n_threads, most_tiles)


def _tile_seconds(row: Row, n_threads: int, most_tiles: int | None) -> float:
    factors = np.ascontiguousarray(samples(row.name, row.n).T, np.float32)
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
