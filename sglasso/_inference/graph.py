"""A graph as index pairs: read from whatever names one, and laid out as edges, table columns or a matrix."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias, cast, runtime_checkable

import numpy as np
from scipy import sparse

from .._base import validation as check
from .._base.labels import aligned, go_by_position, labels_of
from .._base.resources import require_memory
from .._base.validation import FloatArray, MatrixLike, Names, Table
from .._data.samples import Indices, Mask
from .._solving.solution import Solution, SolutionLike, edge_arrays, unwrapped

Edges: TypeAlias = list[tuple[Hashable, Hashable]]


@dataclass(frozen=True, eq=False)
class Graph:
    """Each pair has row < column."""

    p: int
    names: Names | None
    rows: Indices
    columns: Indices

    @property
    def labels(self) -> Names:
        return self.names or tuple(range(self.p))

    def only(self, kept: Mask) -> "Graph":
        return replace(self, rows=self.rows[kept], columns=self.columns[kept])

    def keys(self) -> Indices:
        """A number for each pair, which rises in row order."""
        return self.rows * self.p + self.columns

    def edges(self) -> Edges:
        labels = self.labels
        return [(labels[i], labels[j]) for i, j in zip(self.rows.tolist(), self.columns.tolist(), strict=True)]

    def table(self) -> Table:
        labels = np.fromiter(self.labels, dtype=object if self.names else np.intp)
        return {
            "i": self.rows.copy(),
            "j": self.columns.copy(),
            "source": labels[self.rows],
            "target": labels[self.columns],
        }

    def matrix(self, values: FloatArray, diagonal: float) -> FloatArray:
        matrix = empty_matrix(self.p, diagonal)
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = values
        return matrix


@runtime_checkable
class Tested(Protocol):
    """An EdgeTests."""

    @property
    def _passing(self) -> Graph: ...


GraphLike: TypeAlias = SolutionLike | Tested | MatrixLike | Iterable[tuple[Hashable, Hashable]]


def empty_matrix(p: int, diagonal: float) -> FloatArray:
    require_memory(8 * p * p, f"A dense matrix of {p:,} variables", "Use table().")
    return np.diag(np.full(p, float(diagonal)))


def graph_of(solution: Solution) -> Graph:
    rows, columns, _, _ = edge_arrays(solution)
    return Graph(solution.p, solution.names, rows.astype(np.intp), columns.astype(np.intp))


def read_graph(value: GraphLike, name: str, p: int, names: Names | None) -> Graph:
    """On p variables, in the order given. If both sides have names, they are matched by name."""
    value = unwrapped(value)
    if isinstance(value, Solution):
        graph = graph_of(value)
    elif isinstance(value, Tested):
        graph = value._passing
    elif _is_matrix(value):
        graph = _of_matrix(cast(MatrixLike, value), name, names)
    else:
        return _of_pairs(value, name, p, names)
    if graph.p != p:
        raise ValueError(f"{name} has {graph.p} variables, but the data have {p}")
    if names is None or graph.names is None or go_by_position(graph.names, names):
        return replace(graph, names=names or graph.names)
    return _of_pairs(graph.edges(), name, p, names, allow_indices=False)


def _is_matrix(value: object) -> bool:
    if check.is_sparse(value):
        return True
    try:
        array = np.asarray(value)
    except ValueError:
        return False
    # Two columns of anything but truth values or floats are pairs.
    return array.ndim == 2 and array.size > 0 and (array.shape[1] != 2 or array.dtype.kind in "bf")


def _of_matrix(value: MatrixLike, name: str, names: Names | None) -> Graph:
    """An entry that is not zero, on either side of the diagonal, is an edge."""
    labels = labels_of(value) if names else check.column_names(value)
    value = aligned(value, name)
    is_ready = check.is_sparse(value) or getattr(value, "dtype", None) == np.bool_
    entries = sparse.csr_array(value if is_ready else check.real_array(value, name))
    if entries.shape[0] != entries.shape[1]:
        raise ValueError(f"{name} must be a square matrix or a list of pairs, but its shape is {entries.shape}")
    if not np.isfinite(entries.data).all():
        raise ValueError(f"{name} must be finite")
    links = entries != 0
    rows, columns = sparse.triu(links + links.T, 1, format="csr").sorted_indices().nonzero()
    return Graph(entries.shape[0], labels, rows.astype(np.intp), columns.astype(np.intp))


def _of_pairs(value: object, name: str, p: int, names: Names | None, allow_indices: bool = True) -> Graph:
    try:
        pairs = cast("Iterable[tuple[Hashable, Hashable]]", value)
        ends = [end for first, second in pairs for end in (first, second)]
        labels = dict.fromkeys(ends)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a Solution, a Selection, an EdgeTests, a matrix or a list of pairs") from None
    uses = Counter(names or ())
    position: dict[Hashable, int] = {label: j for j, label in enumerate(names or ())}
    if allow_indices and all(isinstance(label, int | np.integer) for label in labels) and labels.keys() - uses.keys():
        position, uses = {j: j for j in range(p)}, Counter()
    for label in labels:
        if label not in position:
            raise ValueError(f"{name} has an edge at {label!r}, which is not one of the {p} variables")
        if uses[label] > 1:
            raise ValueError(f"{name} has an edge at {label!r}, but {uses[label]} variables have that name")
    rows, columns = np.sort(np.array([position[end] for end in ends], dtype=np.intp).reshape(-1, 2)).T
    if (loops := rows[rows == columns]).size:
        raise ValueError(f"{name} links {check.describe_column(int(loops[0]), names)} to itself")
    return Graph(p, names, rows, columns)
