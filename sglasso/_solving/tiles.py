"""Screening a covariance that is never whole, tile by tile from its factors.

It is the only work that grows as p². Products in float32 find the candidates, on threads or on an executor, and
their exact values are computed here. So the result does not depend on who did the tiles.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .. import _core
from .._base.csr import Csr
from .._base.executors import Arguments, DaskClient, map_unordered, pool_of
from .._base.progress import progress_bar
from .._base.resources import available_memory, require_memory
from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .._data.sources import FactorSource
from . import memory, reach
from .problem import Problem, Settings

Pairs: TypeAlias = NDArray[np.intc]

# A thread's task has this many multiplications: a few hundredths of a second, so that threads finish together.
MULTIPLICATIONS_PER_TASK = 2e9
# An executor gets the variables in this many parts, unless those would be smaller than a thread's.
EXECUTOR_PARTS = 48
TASKS_IN_FLIGHT = 2_048
# A near pair takes this many bytes at the peak, and all of them may take this share of the free memory.
BYTES_PER_PAIR, MEMORY_SHARE = 72, 0.4
_ONLY_TO_CONNECT = -1.0


class Spread(NamedTuple):
    """Where the tiles run, and whether they show a bar."""

    executor: Executor | DaskClient | None = None
    progress: bool | None = False


class Screen(NamedTuple):
    """The near pairs if they are kept, and whatever other links are needed to find the components."""

    links: Pairs
    near: Csr | None = None
    reach: FloatArray | None = None


Screener: TypeAlias = Callable[[FactorSource, Problem, Settings], Screen]
ON_THREADS = Spread()


class PairList(NamedTuple):
    """Entries of S above its diagonal, in any order."""

    pairs: Pairs
    values: FloatArray

    def are_over(self, half: FloatArray) -> NDArray[np.bool_]:
        """Whether |S_ij| > half[i] + half[j]."""
        limits = half[self.pairs[:, 0]]
        limits += half[self.pairs[:, 1]]
        return np.abs(self.values) > limits

    def over(self, half: FloatArray) -> "PairList":
        index = np.flatnonzero(self.are_over(half))
        return PairList(self.pairs.take(index, axis=0), self.values[index])

    def upper(self, p: int) -> sparse.csr_array:
        return sparse.csr_array((self.values, (self.pairs[:, 0], self.pairs[:, 1])), shape=(p, p))


class TooManyPairs(Exception):
    pass


def most_pairs_for(available: float) -> float:
    return MEMORY_SHARE * available / BYTES_PER_PAIR


def screen(
    source: FactorSource,
    problem: Problem,
    settings: Settings,
    spread: Spread = ON_THREADS,
    expected: FloatArray | None = None,
) -> Screen:
    """`expected` is a better guess at the half thresholds, if there is one. It raises TimeoutError at the deadline."""
    p = len(source.variances)
    least = reach.least_half_thresholds(source, problem.penalty)
    if expected is None:
        expected = reach.expected_half_thresholds(source, problem.penalty)
    options = [share * expected for share in (reach.NEAR_SHARE, reach.THRIFTY_SHARE)]
    *near_counts, link_counts = reach.count_pairs_over(source, [*options, least])
    # The variable with the most links shows how large a component there is at least.
    size, available = 1 + int(link_counts.max()), available_memory()
    most_pairs = most_pairs_for(available)
    is_dense_possible = memory.dense_bytes(problem, p, settings.method) < available
    # The stripes of "auto" can use more near pairs, though not with the little room that a thrifty reach leaves.
    few = _core.LIMITS["few_near_pairs"]
    sparsities = [_core.LIMITS["near_pairs_for_stripes"] if settings.method == "auto" else few, few]
    for option, counts, one_pair_in in zip(options, near_counts, sparsities, strict=True):
        are_few = counts.mean() * one_pair_in <= p
        is_wanted = are_few or settings.asks_for_near_pairs or (settings.method == "auto" and not is_dense_possible)
        if settings.method == "newton" or problem.penalty.is_nil or not is_wanted:
            break
        if counts.mean() * p / 2 <= most_pairs:
            try:
                return screen_of(pairs_over(source, option, most_pairs, settings, spread).upper(p), option, least)
            except TooManyPairs:
                continue

    if (need := memory.dense_bytes(problem, size, settings.method)) > available:
        raise memory.shortage(problem, settings, size, need, available)
    if size == p:
        return Screen(_chain(p))
    links: list[Pairs] = []
    _run_tiles(source, least / source.steepest_slope, _ONLY_TO_CONNECT, links.append, settings, spread)
    return Screen(np.concatenate(links))


def _chain(p: int) -> Pairs:
    return np.column_stack([np.arange(p - 1), np.arange(1, p)]).astype(np.intc)


def screen_of(upper: sparse.csr_array, half: FloatArray, least: FloatArray) -> Screen:
    """From the pairs over `half`."""
    # A reach beyond the least thresholds can miss a link, and then nothing can be solved apart.
    return Screen(_chain(len(half) if (half > least).any() else 1), Csr.of(upper + upper.T), half)


def pairs_over(source: FactorSource, half: FloatArray, most: float, settings: Settings, spread: Spread) -> PairList:
    """Every pair with |S_ij| > half[i] + half[j], unless there are over `most`."""
    found: list[PairList] = []
    counts = np.zeros(1)

    def keep(pairs: Pairs) -> None:
        near = PairList(pairs, source.entries_at(*pairs.T)).over(half)
        found.append(near)
        counts[0] += len(near.values)
        if counts[0] > most:
            raise TooManyPairs

    _run_tiles(source, half / source.steepest_slope, 2 * most, keep, settings, spread)
    return PairList(*(np.concatenate(parts) for parts in zip(*found, strict=True)))


def _run_tiles(
    source: FactorSource,
    half: FloatArray,
    most: float,
    keep: Callable[[Pairs], None],
    settings: Settings,
    spread: Spread,
) -> None:
    """Gives `keep` the candidates of each task, in any order and on any thread."""
    p, n = source.factors.shape
    require_memory(4 * p * n, "A float32 copy of X")
    group = _core.SCREEN_GROUP
    packed = np.zeros((-(-p // group), n + 2, group), np.float32)
    step = max(4, int(math.sqrt(MULTIPLICATIONS_PER_TASK / max(n, 64))) // group)
    if spread.executor is not None:
        step = max(step, -(-len(packed) // EXECUTOR_PARTS))
    parts = [packed[first : first + step] for first in range(0, len(packed), step)]
    roots = source.norms
    unit = roots.max()

    def pack(number: int) -> None:
        own = slice(number * step * group, (number + 1) * step * group)
        _core.pack_factors(source.factors[own], half[own], roots[own], unit, parts[number])

    map_on_threads(pack, range(len(parts)), settings.n_threads)
    tasks = [(i, j) for i in range(len(parts)) for j in range(i, len(parts))]

    with progress_bar("screen", "tiles", spread.progress, len(tasks)) as bar:

        def receive(task: tuple[int, int], pairs: Pairs | None) -> None:
            if pairs is None:
                raise TooManyPairs
            keep(pairs + np.array(task, np.intc) * (step * group))
            bar.update()

        def run_here(task: tuple[int, int]) -> None:
            if not settings.time_left:
                raise TimeoutError
            receive(
                task, find_candidates(parts[task[0]], parts[task[1]], task[0] == task[1], most, source.n_subtracted)
            )

        if spread.executor is None:
            map_on_threads(run_here, tasks, settings.n_threads)
            return

        def calls_on(shared: Sequence[object]) -> list[Arguments]:
            return [(shared[i], shared[j], i == j, most, source.n_subtracted) for i, j in tasks]

        pool = pool_of(spread.executor)
        results = map_unordered(pool, find_candidates, parts, calls_on, TASKS_IN_FLIGHT, settings.deadline)
        with closing(results):
            for number, pairs in results:
                receive(tasks[number], pairs)


def find_candidates(
    rows: FloatArray, columns: FloatArray, is_diagonal: bool, most: float, n_subtracted: int
) -> Pairs | None:
    """What a worker runs."""
    if n_subtracted:
        columns = columns.copy()
        columns[:, -2 - n_subtracted : -2] *= -1  # The last two entries of a packed row hold its limit.
    return _core.candidate_pairs(rows, columns, is_diagonal, most)
