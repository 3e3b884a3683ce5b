"""`fit` at large p, against the products of its tiles."""

from pathlib import Path

from .calls import Call, Run, best, measure
from .problems import LARGE, LONG_CHAIN, MILLION, Row
from .tiles import tile_seconds
from .timing import turns

ROWS = [*LARGE, LONG_CHAIN]
# The most time, over that of the tiles, and the most gigabytes.
AIMS = {
    "chain20000-0.3": (1.5, 0.6),
    "field20164-0.5": (1.5, 0.6),
    "cortex-0.9": (1.5, 0.6),
    "cortex-0.8": (3, 0.6),
    LONG_CHAIN.key: (1.3, 1),
    MILLION.key: (1.5, 6),
}
SAMPLED_TILES = 4_000


def against_tiles(row: Row, data: Path | None, rounds: int | None) -> tuple[float, list[Run]]:
    """The tiles' seconds, and a run for each of the row's penalties."""
    first, *others = (Call(row, data, penalty) for penalty in row.penalties)
    # The tiles go in the middle, next to both fits.
    results = [(measure(first), tile_seconds(row, data), *map(measure, others)) for _ in turns(rounds)]
    first_runs, tiles, *other_runs = zip(*results, strict=True)
    return min(tiles), [best(runs) for runs in (first_runs, *other_runs)]


def against_sampled_tiles(row: Row = MILLION, n_threads: int = 2) -> tuple[float, list[Run]]:
    """The same for one long run, between two estimates of the tiles' time."""
    before = tile_seconds(row, None, n_threads, SAMPLED_TILES)
    run = measure(Call(row, None, {"l1": row.l1}, n_threads=n_threads))
    return min(before, tile_seconds(row, None, n_threads, SAMPLED_TILES)), [run]
