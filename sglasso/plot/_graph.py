"""The weighted graph behind a picture, and the part of it that is drawn."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._base.validation import FloatArray, Names
from .._data.samples import Indices, Mask
from .._solving.solution import Solution, edge_arrays, node_labels, unwrapped


@dataclass(frozen=True, eq=False)
class Graph:
    """Edge k links `rows[k]` and `columns[k]`. Edges are in order of size, from the strongest."""

    labels: Names
    rows: Indices
    columns: Indices
    weights: FloatArray  # partial correlations

    @property
    def p(self) -> int:
        return len(self.labels)

    @property
    def sizes(self) -> FloatArray:
        return np.abs(self.weights)

    def node_sums(self, values: FloatArray | None = None) -> FloatArray:
        """Over each node's edges. With no values, their number."""
        return np.add(*(np.bincount(ends, values, self.p) for ends in (self.rows, self.columns)), dtype=float)

    def adjacency(self, values: FloatArray) -> sparse.csr_matrix:
        # Older versions of csgraph take only 32-bit indices, which a matrix has and an array may not.
        half = sparse.csr_matrix((values, (self.rows, self.columns)), shape=(self.p, self.p))
        return half + half.T

    def with_edges(self, kept: Mask | slice) -> "Graph":
        return replace(self, rows=self.rows[kept], columns=self.columns[kept], weights=self.weights[kept])

    def among(self, nodes: Indices) -> "Graph":
        """The subgraph, whose node k is `nodes[k]`."""
        position = np.full(self.p, -1)
        position[nodes] = np.arange(len(nodes))
        whole = Graph(tuple(self.labels[j] for j in nodes), position[self.rows], position[self.columns], self.weights)
        return whole.with_edges((whole.rows >= 0) & (whole.columns >= 0))

    def first_nodes(self, count: int) -> Indices:
        """Those that the strongest edges reach, at most `count` of them."""
        nodes, first = np.unique(np.column_stack([self.rows, self.columns]), return_index=True)
        edge = first // 2
        return nodes if len(nodes) <= count else nodes[edge < np.sort(edge)[count]]


def graph_of(result: object) -> Graph:
    solution = unwrapped(result)
    if not isinstance(solution, Solution):
        raise ValueError(f"solution must be a Solution, or a result that holds one, not {type(result).__name__}")
    rows, columns, _, weights = edge_arrays(solution)
    order = np.argsort(-np.abs(weights), kind="stable")
    return Graph(node_labels(solution), rows[order].astype(np.intp), columns[order].astype(np.intp), weights[order])
