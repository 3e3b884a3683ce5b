"""Solving from samples without the p × p covariance: screen it tile by tile, then form only its blocks."""

import bisect
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .. import _core
from .._base.blas import serial_blas
from .._base.csr import Csr
from .._base.resources import UNCHECKED_BYTES, available_memory, require_memory
from .._base.threads import map_on_threads, raise_if_cancelled, run_on_threads
from .._base.validation import FloatArray
from .._data.covariance import gram
from .._data.samples import Samples, Scaling
from .._data.sources import DenseSource
from .problem import Penalty, Problem, Settings, check_variances
from .solution import STATUS_BY_CODE, Solution, Status
from .solve import SIZE_FOR_PARTNER, component_bytes, describe_component, solve_problem

TILE = 1_024
# Small components are solved together in blocks of about this size, to spread the cost of a call.
BLOCK = 192


def solve_in_tiles(
    samples: Samples, scaling: Scaling, penalty: Penalty, settings: Settings, start: Csr | None
) -> Solution:
    require_memory(2 * samples.values.nbytes, "A centred copy of X")
    # S = factors @ factors.T
    factors = np.ascontiguousarray(scaling.apply(samples.values).T)
    factors /= math.sqrt(len(samples.values) - samples.recipe.ddof)
    variances = np.einsum("ij,ij->i", factors, factors)
    check_variances(variances, penalty, samples.names)
    start_matrix = None if start is None else start.to_scipy()

    def solve_block(members: NDArray[np.intp], n_threads: int) -> Solution:
        try:
            S = gram(factors[members].T, n_threads, settings.deadline)
        except TimeoutError:
            return unsolved(variances[members], penalty, settings, samples)
        block_start = None if start_matrix is None else Csr.of(start_matrix[members][:, members])
        return solve_problem(Problem(DenseSource(S), penalty), replace(settings, n_threads=n_threads), block_start)

    with serial_blas():
        roots = screen(factors, variances, penalty, settings.n_threads, settings.deadline)
        if roots is None:
            return unsolved(variances, penalty, settings, samples)
        blocks = _blocks(roots)
        if blocks:
            _require_room(len(blocks[0]), factors, variances, penalty, settings)
        large = [members for members in blocks if len(members) >= SIZE_FOR_PARTNER]
        parts = [solve_block(members, settings.n_threads) for members in large]
        parts += map_on_threads(lambda members: solve_block(members, 1), blocks[len(large) :], settings.n_threads)
    return _assemble(blocks, parts, variances, penalty, settings, samples, unscreened=False)


def unsolved(variances: FloatArray, penalty: Penalty, settings: Settings, samples: Samples) -> Solution:
    """The graph with no edge, for when the time ran out before S was known."""
    check_variances(variances, penalty, samples.names)
    return _assemble([], [], variances, penalty, settings, samples, unscreened=True)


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


def _blocks(roots: NDArray[np.intc]) -> list[NDArray[np.intp]]:
    """The variables that have a link, in unions of whole components, largest first."""
    sizes = np.bincount(roots)[roots]
    order = np.lexsort((roots, -sizes))[: np.count_nonzero(sizes > 1)]
    blocks, first = [], 0
    for end in [*(np.flatnonzero(np.diff(roots[order])) + 1).tolist(), len(order)]:
        if end - first >= BLOCK or first < end == len(order):
            blocks.append(np.sort(order[first:end]))
            first = end
    return sorted(blocks, key=len, reverse=True)


def _require_room(size: int, factors: FloatArray, variances: FloatArray, penalty: Penalty, settings: Settings) -> None:
    def need_of(count: int) -> float:
        return 8.0 * count * count + component_bytes(count, settings.method, not penalty.is_nil)

    need = need_of(size)
    if need > UNCHECKED_BYTES and need > (available := available_memory()):
        fits = max(1, bisect.bisect(range(size), available, key=need_of) - 1)
        name, value = _splitting_penalty(factors, variances, penalty, fits)
        advice = f"{name}={value:.3g} would split it into parts that fit."
        require_memory(need, describe_component(size), advice)


def _splitting_penalty(factors: FloatArray, variances: FloatArray, penalty: Penalty, fits: int) -> tuple[str, float]:
    """A penalty at which, by a sample of rows, at most half of `fits` variables have any link at all."""
    p = len(factors)
    rows = np.random.default_rng(0).permutation(p)[: max(256, 80 * p // fits)]
    strongest = np.empty(len(rows))
    for first in range(0, len(rows), 32):
        some = rows[first : first + 32]
        strip = np.abs(factors[some] @ factors.T)
        strip[np.arange(len(some)), some] = 0
        strongest[first : first + 32] = strip.max(axis=1)

    name = "l12" if penalty.l12 > 0 and penalty.penalize_diagonal else "l1"
    value = getattr(penalty, name) or 1e-3 * strongest.max()
    while True:
        # Rounded as it will be printed.
        value = float(f"{value * 1.03:.3g}")
        trial = penalty.with_values(**{name: value})
        pulls = trial.least_multipliers(variances)
        if np.mean(strongest > trial.l1 + (pulls[rows] + pulls.min()) / 2) * p <= fits / 2:
            return name, value


def _assemble(
    blocks: list[NDArray[np.intp]],
    parts: list[Solution],
    variances: FloatArray,
    penalty: Penalty,
    settings: Settings,
    samples: Samples,
    unscreened: bool,
) -> Solution:
    """One solution from those of the blocks; the variables in no block have their closed form."""
    p = len(variances)
    alone = np.setdiff1d(np.arange(p), np.concatenate([np.empty(0, np.intp), *blocks]))
    isolated = penalty.isolated_precision(variances)[alone]
    degrees = np.zeros(p)
    if penalty.penalize_diagonal:
        degrees[alone] = isolated * (1 if penalty.weights is None else penalty.weights.diagonal()[alone])
    l1 = penalty.l1.diagonal() if isinstance(penalty.l1, np.ndarray) else penalty.l1
    linear = variances[alone] @ isolated + (l1 + penalty.l12 * degrees) @ degrees
    entries = [(isolated, alone, alone)]
    for members, part in zip(blocks, parts, strict=True):
        omega = part.precision_sparse.tocoo()
        entries.append((omega.data, members[omega.row], members[omega.col]))
        degrees[members] = part.degrees
    values, rows, columns = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))

    gap = math.inf if unscreened else sum((part.gap for part in parts), 0.0)
    worst = max((part.status for part in parts), key=STATUS_BY_CODE.index, default=Status.TIME_LIMIT)
    return Solution(
        degrees=degrees,
        gap=gap,
        status=Status.CONVERGED if gap <= settings.tol * p else worst,
        n_iter=max((part.n_iter for part in parts), default=0),
        l12=penalty.l12,
        l1=penalty.l1,
        penalize_diagonal=penalty.penalize_diagonal,
        names=samples.names,
        _csr=Csr.of(sparse.coo_array((values, (rows, columns)), shape=(p, p))),
        _trace_and_penalty=float(linear) + sum(part._trace_and_penalty for part in parts),
    )
