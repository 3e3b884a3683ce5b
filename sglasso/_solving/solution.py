"""The result of a solve."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, BinaryIO, Literal, Protocol, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .. import _core
from .._base import validation as check
from .._base.atomic import replacing
from .._base.blas import serial_blas
from .._base.csr import Csr
from .._base.resources import UNCHECKED_BYTES, available_memory, require_memory
from .._base.validation import FloatArray, Names, Table
from .archive import File, SavedSolution, read_archive, write_archive
from .parts import Parts

if TYPE_CHECKING:
    import networkx


class Status(StrEnum):
    """Why a solve stopped. Members compare equal to their strings.

    The last three appear only where a failure must not lose other results, as in `solve_many`;
    `solve` raises instead.

    Examples
    --------
    >>> import sglasso
    >>> sglasso.solve([[1.0]]).status == "converged"
    True
    """

    # In the order of the core's codes, from best to worst.
    CONVERGED = "converged"
    STALLED = "stalled"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    NO_SOLUTION = "no_solution"
    INVALID_INPUT = "invalid_input"
    OUT_OF_MEMORY = "out_of_memory"


STATUS_BY_CODE = tuple(Status)
_SAVED_AS_THEY_ARE = SavedSolution._fields[3:]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution:
    """A positive definite precision matrix Ω with its certificate. Dense forms are built on demand.

    Attributes
    ----------
    degrees
        The weighted degrees d_j = Σ_i w_ij |Ω_ij| that the `l12` penalty squares.
    gap
        An upper bound on how far `objective` is above the minimum. It has no units.
    status
        Why the solve stopped.
    n_iter
        Passes over the variables plus Newton steps, in the connected component that took the most.
    l12, l1, penalize_diagonal
        The penalty that was asked for.
    names
        The variables' names, or None if the input had none.
    scale
        What Ω is the precision of: "input" for the variables as given, "standardized" for variables
        divided by `column_sd`, or "rank" for the unit-variance normal scores behind a rank correlation.
    column_sd
        On the standardized scale, Ω / outer(column_sd, column_sd) is in the data's units. Otherwise None.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> solution = sglasso.solve(S, l1=0.1, penalize_diagonal=False)
    >>> solution.converged, solution.edges
    (True, [(0, 1)])
    >>> print(solution.partial_correlation[0, 1].round(2))
    0.4
    """

    degrees: FloatArray
    gap: float
    status: Status
    n_iter: int
    l12: float
    l1: float | FloatArray
    penalize_diagonal: bool
    names: Names | None = None
    scale: Literal["input", "standardized", "rank"] = "input"
    column_sd: FloatArray | None = None
    _csr: Csr
    # tr(SΩ) plus the penalty: the objective without its log determinant, which costs a factorisation.
    _trace_and_penalty: float

    @property
    def converged(self) -> bool:
        """Whether the gap is within `tol` times the number of variables."""
        return self.status is Status.CONVERGED

    @property
    def p(self) -> int:
        """The number of variables."""
        return len(self.degrees)

    @property
    def n_edges(self) -> int:
        """The number of linked pairs."""
        return (len(self._csr.values) - self.p) // 2

    @cached_property
    def precision_sparse(self) -> sparse.csr_array:
        """Ω in SciPy's CSR form: exactly symmetric, and with no stored zeros."""
        return self._csr.to_scipy()

    @cached_property
    def precision(self) -> FloatArray:
        """Ω as a dense array."""
        self._require_dense("precision")
        return self.precision_sparse.toarray()

    @cached_property
    def covariance(self) -> FloatArray:
        """The inverse of Ω."""
        self._require_dense("covariance")
        matrix = self.precision_sparse.toarray()
        with serial_blas():
            _core.invert(matrix)
        return matrix

    @cached_property
    def partial_correlation(self) -> FloatArray:
        """−Ω_ij / sqrt(Ω_ii Ω_jj), with ones on the diagonal."""
        self._require_dense("partial_correlation")
        matrix = np.eye(self.p)
        rows, columns, _, partial = edge_arrays(self)
        matrix[rows, columns] = matrix[columns, rows] = partial
        return matrix

    @cached_property
    def edges(self) -> list[tuple[Hashable, Hashable]]:
        """The linked pairs in row order, each once: names if there are any, otherwise indices."""
        labels = node_labels(self)
        rows, columns, _, _ = edge_arrays(self)
        return [(labels[i], labels[j]) for i, j in zip(rows.tolist(), columns.tolist(), strict=True)]

    @cached_property
    def strength(self) -> FloatArray:
        """Each variable's sum of absolute partial correlations. `table(of="strength")` has them by name."""
        rows, columns, _, partial = edge_arrays(self)
        return node_sums(rows, columns, np.abs(partial), self.p)

    @cached_property
    def log_det(self) -> float:
        """log det Ω, from a sparse factorisation."""
        return sparse_log_det(self._csr)

    @property
    def objective(self) -> float:
        """−log det Ω + tr(SΩ) + the penalty."""
        return self._trace_and_penalty - self.log_det

    def table(self, *, of: Literal["edges", "strength"] = "edges") -> Table:
        """A row for each edge, or for each variable. It needs no dense matrix.

        Parameters
        ----------
        of
            "edges" gives them in the order of `edges`, and "strength" the variables from the strongest.

        Returns
        -------
        dict of arrays
            For edges, the indices `i` and `j`, their names `source` and `target`, the `partial_correlation` and the
            `precision`. For variables, the index `i`, its name `variable`, its `strength` and its `n_edges`.

        Examples
        --------
        >>> import sglasso
        >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.3], [0.0, 0.3, 1.0]]
        >>> solution = sglasso.solve(sglasso.Frame(S, ("a", "b", "c"), ("a", "b", "c")), l1=0.2)
        >>> solution.table()["target"].tolist()
        ['b', 'c']
        >>> solution.table(of="strength")["variable"].tolist()
        ['b', 'a', 'c']
        """
        labels = np.fromiter(node_labels(self), dtype=object if self.names else np.intp)
        if check.choice(of, "of", ("edges", "strength")) == "strength":
            order, n_edges = np.argsort(-self.strength, kind="stable"), np.diff(self._csr.row_start) - 1
            return {"i": order, "variable": labels[order], "strength": self.strength[order], "n_edges": n_edges[order]}
        rows, columns, entries, partial = edge_arrays(self)
        return {
            "i": rows.astype(np.intp),
            "j": columns.astype(np.intp),
            "source": labels[rows],
            "target": labels[columns],
            "partial_correlation": partial,
            "precision": entries,
        }

    def to_networkx(self) -> networkx.Graph:
        """The graph, for networkx.

        Returns
        -------
        networkx.Graph
            Each edge has its `precision` entry, and its partial correlation as `weight`.

        Examples
        --------
        >>> import sglasso
        >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
        >>> graph = sglasso.solve(S, l12=0.1).to_networkx()
        >>> list(graph.nodes), list(graph.edges)
        ([0, 1, 2], [(0, 1)])
        """
        try:
            import networkx
        except ImportError as error:
            raise ImportError("to_networkx needs networkx: pip install networkx") from error
        labels = node_labels(self)
        graph = networkx.Graph()
        for label in labels:
            if label in graph:
                raise ValueError(f"Nodes need distinct names, but {label!r} is used more than once")
            graph.add_node(label)
        _, _, entries, partial = edge_arrays(self)
        for edge, entry, weight in zip(self.edges, entries.tolist(), partial.tolist(), strict=True):
            graph.add_edge(*edge, precision=entry, weight=weight)
        return graph

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the whole solution to a versioned .npz file that `sglasso.load` reads.

        Parameters
        ----------
        file
            The path. A file that is there already is replaced only once the new one is whole.

        Examples
        --------
        >>> import sglasso
        >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
        >>> sglasso.solve(S, l12=0.1).save("solution.npz")
        >>> sglasso.load("solution.npz").edges
        [(0, 1)]
        """
        with replacing(file) as stream:
            write_solution(self, stream)

    def __repr__(self) -> str:
        l1 = "matrix" if isinstance(self.l1, np.ndarray) else f"{self.l1:g}"
        scale = "" if self.scale == "input" else f", scale={self.scale}"
        return (
            f"Solution(p={self.p}, edges={self.n_edges}, l12={self.l12:g}, "
            f"l1={l1}{scale}, status={self.status}, gap={self.gap:.2g})"
        )

    def _require_dense(self, name: str) -> None:
        purpose = f"The dense {name} of {self.p:,} variables"
        require_memory(8 * self.p**2, purpose, "Use precision_sparse or edges.")


class HasSolution(Protocol):
    """A result that holds one solution, as a Selection or a Reweighting does."""

    @property
    def solution(self) -> Solution: ...


SolutionLike: TypeAlias = Solution | HasSolution
_Other = TypeVar("_Other")


def unwrapped(value: HasSolution | _Other) -> Solution | _Other:
    """The solution that `value` holds, or else `value` itself. Call it on each argument that takes a Solution."""
    held = getattr(value, "solution", None)
    return held if isinstance(held, Solution) else cast("_Other", value)


def node_labels(solution: Solution) -> Names:
    return solution.names or tuple(range(solution.p))


def edge_arrays(solution: Solution) -> tuple[NDArray[np.integer], NDArray[np.integer], FloatArray, FloatArray]:
    """Row, column, precision entry and partial correlation of each edge, with row < column."""
    entries = solution.precision_sparse.tocoo()
    upper = entries.row < entries.col
    rows, columns, values = entries.row[upper], entries.col[upper], entries.data[upper]
    roots = np.sqrt(solution.precision_sparse.diagonal())
    return rows, columns, values, -values / (roots[rows] * roots[columns])


def node_sums(rows: NDArray[np.integer], columns: NDArray[np.integer], values: FloatArray | None, p: int) -> FloatArray:
    """Of a value for each edge, over each variable's edges. With no values, their number."""
    return np.add(np.bincount(rows, values, p), np.bincount(columns, values, p), dtype=float)


def as_start(solution: Solution) -> Csr:
    """Ω as the core takes a warm start, at no cost."""
    return solution._csr


def sparse_log_det(matrix: Csr, time_left: float = np.inf) -> float:
    """Of a symmetric matrix; NaN if it is not positive definite. A factor that will not fit raises MemoryError."""
    p = len(matrix.row_start) - 1
    room = available_memory() if 8 * p**2 > UNCHECKED_BYTES else np.inf
    with serial_blas():
        return _core.log_det(*matrix, room, time_left)


def objective_given(solution: Solution, log_det: float) -> float:
    """For a caller that has found log det Ω under a time limit."""
    return solution._trace_and_penalty - log_det


def joined(solutions: Sequence[Solution], parts: Parts, names: Names | None) -> Solution:
    """The solution of a whole problem, from those of its parts."""
    degrees = np.empty(len(parts.part_of))
    for variables, solution in zip(parts.variables, solutions, strict=True):
        degrees[variables] = solution.degrees
    return replace(
        solutions[0],
        degrees=degrees,
        gap=sum(solution.gap for solution in solutions),
        status=max((solution.status for solution in solutions), key=STATUS_BY_CODE.index),
        n_iter=max(solution.n_iter for solution in solutions),
        names=names,
        _csr=parts.assemble([solution._csr for solution in solutions]),
        _trace_and_penalty=sum(solution._trace_and_penalty for solution in solutions),
    )


def write_solution(solution: Solution, stream: BinaryIO) -> None:
    shared = {name: getattr(solution, name) for name in _SAVED_AS_THEY_ARE}
    write_archive(SavedSolution(solution._csr, solution._trace_and_penalty, str(solution.status), **shared), stream)


def load(file: str | os.PathLike[str]) -> Solution:
    """Read what `Solution.save` wrote, in this release or an earlier one. It never unpickles.

    Parameters
    ----------
    file
        The path of the .npz file.

    Returns
    -------
    Solution
        As it was saved, with its certificate.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> sglasso.solve(S, l12=0.1).save("solution.npz")
    >>> sglasso.load("solution.npz").edges
    [(0, 1)]
    """
    return read_solution(file)


def read_solution(file: File) -> Solution:
    saved = read_archive(file, statuses=STATUS_BY_CODE)
    shared = {name: getattr(saved, name) for name in _SAVED_AS_THEY_ARE}
    return Solution(
        _csr=saved.precision, _trace_and_penalty=saved.trace_and_penalty, status=Status(saved.status), **shared
    )
