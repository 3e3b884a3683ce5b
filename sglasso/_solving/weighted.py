"""The convex problems of `reweight`, whose weights are 1 but on the edges of an earlier estimate.

The core takes weights as a dense matrix. So with a sparse S, each connected component is solved apart, with a matrix
of its own size. For a large one, `l1` alone needs no such matrix: see `_solve_shifted`.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._base.csr import Csr
from .._base.resources import require_memory
from .._base.validation import FloatArray
from .._data.sources import LARGEST_DENSE, DenseSource, SparseSource
from .driver import solve_problem
from .parts import Parts
from .problem import Penalty, Problem, Settings
from .solution import Solution, joined

# For S, the weights, l1, W, and the copies that come and go.
_BYTES_PER_PAIR = 48
_ADVICE = (
    "A larger penalty would split it. Only SCAD and MCP with l1 alone, and no zeros, need no dense matrix for a "
    "component."
)


@dataclass(frozen=True, eq=False)
class Weights:
    """How a penalty departs from a uniform one."""

    estimate: Csr  # the earlier Ω
    values: FloatArray  # the weight at each of its entries; an infinite one forces a zero
    forbids_others: bool = False  # whether all other entries are forced to zero, or else have the weight 1
    intercepts: FloatArray | None = None  # l1_ij rises by l12 times the sum of those of i and j

    @property
    def matrix(self) -> Csr:
        return self.estimate._replace(values=self.values)


def require_dense_room(problem: Problem) -> None:
    """Fails early where it is known that the weights will be dense."""
    if isinstance(problem.source, DenseSource):
        p = len(problem.source.variances)
        require_memory(_BYTES_PER_PAIR * p * p, f"Reweighting {p:,} variables")


def solve_weighted(problem: Problem, weights: Weights, settings: Settings, start: Csr | None) -> Solution:
    """As `solve_problem`, for a problem whose own penalty has no weights and one `l1`."""
    source, base = problem.source, problem.penalty
    if not isinstance(source, SparseSource):
        penalty = _dense_penalty(base, weights.matrix, weights.forbids_others, weights.intercepts)
        return solve_problem(replace(problem, penalty=penalty), settings, start)
    parts = _parts(source, base, weights)
    if parts.largest > LARGEST_DENSE and base.l12 == 0 and base.zeros is None and not weights.forbids_others:
        return _solve_shifted(problem, source, weights, settings, start)
    need = _BYTES_PER_PAIR * parts.largest**2
    require_memory(need, f"Reweighting a connected component of {parts.largest:,} variables", _ADVICE)

    starts = [None] * len(parts.variables) if start is None else parts.blocks(start)
    blocks = zip(parts.variables, parts.blocks(source.entries), parts.blocks(weights.matrix), starts, strict=True)
    solutions = []
    for variables, S, own_weights, own_start in blocks:
        zeros = None if base.zeros is None else base.zeros[np.ix_(variables, variables)]
        intercepts = None if weights.intercepts is None else weights.intercepts[variables]
        penalty = _dense_penalty(replace(base, zeros=zeros), own_weights, weights.forbids_others, intercepts)
        solution = solve_problem(Problem(DenseSource(S.to_scipy().toarray()), penalty), settings, own_start)
        solutions.append(replace(solution, l1=base.l1))  # The part's matrix of l1 is not to be kept.
    return joined(solutions, parts, problem.names)


def _parts(source: SparseSource, base: Penalty, weights: Weights) -> Parts:
    """Off the earlier estimate's edges no threshold is under the uniform penalty's, so that one's screen holds."""
    rows, columns = weights.estimate.rows(), weights.estimate.columns.astype(np.intp)
    if not weights.forbids_others:
        S, half = source.entries, (base.l1 + base.least_multipliers(source.variances)) / 2
        is_link = np.abs(S.values) > half[S.rows()] + half[S.columns]
        rows, columns = np.append(rows, S.rows()[is_link]), np.append(columns, S.columns[is_link])
    return Parts.of_links(len(source.variances), rows, columns)


def _dense_penalty(base: Penalty, given: Csr, forbids_others: bool, intercepts: FloatArray | None) -> Penalty:
    p, is_finite = len(given.row_start) - 1, np.isfinite(given.values)
    allowed = given.rows()[is_finite], given.columns[is_finite]
    weights = np.ones((p, p))
    weights[allowed] = given.values[is_finite]
    zeros: NDArray[np.bool_] | None = base.zeros
    if forbids_others:
        zeros = np.ones((p, p), dtype=bool)
        zeros[allowed] = False
        if base.zeros is not None:
            zeros |= base.zeros
    l1 = base.l1 if intercepts is None else base.l1 + base.l12 * np.add.outer(intercepts, intercepts)
    return replace(base, l1=l1, weights=weights, zeros=zeros)


def _solve_shifted(
    problem: Problem, source: SparseSource, weights: Weights, settings: Settings, start: Csr | None
) -> Solution:
    """For `l1` alone, and weights of at most 1.

    While an entry x keeps its sign s, w |x| is |x| − (1 − w) s x, and that linear term can be moved into S. The
    penalty is then uniform. For the other sign it is larger than the weighted one. So it too lies above the concave
    penalty and touches it at the earlier estimate, and the steps descend to the same kind of stationary point.
    """
    estimate = weights.estimate
    relief = np.where(estimate.rows() == estimate.columns, 0, 1 - weights.values)
    shift = estimate._replace(values=problem.penalty.l1 * relief * np.sign(estimate.values))
    shifted = SparseSource(Csr.of(source.entries.to_scipy() - shift.to_scipy()))
    solution = solve_problem(replace(problem, source=shifted), settings, start)
    relieved = estimate._replace(values=relief).to_scipy().multiply(abs(solution.precision_sparse))
    return replace(solution, degrees=solution.degrees - np.ravel(relieved.sum(axis=1)))
