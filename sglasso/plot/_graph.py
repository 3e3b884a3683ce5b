"""The weighted graph behind a picture, and the part of it that is drawn."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._base.validation import FloatArray, Names
from .._data.samples import Indices, Mask
from .._inference.edge_tests import EdgeTests
from .._inference.stability import EdgeStability
from .._selection.select import Selection
from .._solving.solution import Solution, edge_arrays, node_labels, node_sums, unwrapped


@dataclass(frozen=True, eq=False)
class Graph:
    """Edge k links `rows[k]` and `columns[k]`. Edges are in order of size, from the strongest."""

    labels: Names
    rows: Indices
    columns: Indices
    weights: FloatArray  # partial correlations
    frequencies: FloatArray | None = None  # under resampling
    by_panel: FloatArray | None = None  # for a union of graphs, each edge's weight in each of them

    @property
    def p(self) -> int:
        return len(self.labels)

    @property
    def sizes(self) -> FloatArray:
        return np.abs(self.weights)

    def node_sums(self, values: FloatArray | None = None) -> FloatArray:
        """Over each node's edges. With no values, their number."""
        return node_sums(self.rows, self.columns, values, self.p)

    def adjacency(self, values: FloatArray) -> sparse.csr_matrix:
        # Older versions of csgraph take only 32-bit indices, which a matrix has and an array may not.
        half = sparse.csr_matrix((values, (self.rows, self.columns)), shape=(self.p, self.p))
        return half + half.T

    def with_edges(self, kept: Mask | Indices | slice) -> "Graph":
        frequencies = None if self.frequencies is None else self.frequencies[kept]
        by_panel = None if self.by_panel is None else self.by_panel[kept]
        return Graph(self.labels, self.rows[kept], self.columns[kept], self.weights[kept], frequencies, by_panel)

    def panels(self) -> list[tuple["Graph", Indices]]:
        """The graphs of a union, or else this one alone. With each come the places of its edges among these."""
        panels = []
        for weights in [self.weights] if self.by_panel is None else self.by_panel.T:
            edges = np.argsort(-np.abs(weights), kind="stable")[: np.count_nonzero(weights)]
            panels.append((replace(self, weights=weights).with_edges(edges), edges))
        return panels

    def among(self, nodes: Indices) -> "Graph":
        """The subgraph, whose node k is `nodes[k]`."""
        position = np.full(self.p, -1)
        position[nodes] = np.arange(len(nodes))
        labels = tuple(self.labels[j] for j in nodes)
        whole = replace(self, labels=labels, rows=position[self.rows], columns=position[self.columns])
        return whole.with_edges((whole.rows >= 0) & (whole.columns >= 0))

    def first_nodes(self, count: int) -> Indices:
        """Those that the strongest edges reach, at most `count` of them."""
        nodes, first = np.unique(np.column_stack([self.rows, self.columns]), return_index=True)
        edge = first // 2
        return nodes if len(nodes) <= count else nodes[edge < np.sort(edge)[count]]


def graph_of(result: object) -> Graph:
    if isinstance(result, EdgeTests):
        table = result.table()
        graph = Graph(result.names or tuple(range(result.p)), table["i"], table["j"], table["partial_correlation"])
    elif isinstance(solution := unwrapped(result), Solution):
        rows, columns, _, weights = edge_arrays(solution)
        graph = Graph(node_labels(solution), rows.astype(np.intp), columns.astype(np.intp), weights)
    else:
        kinds = "a Solution, a result that holds one, or an EdgeTests"
        raise ValueError(f"solution must be {kinds}, not {type(result).__name__}")
    if isinstance(result, EdgeStability):
        graph = replace(graph, frequencies=result.table(result.solution)["frequency"])
    elif isinstance(result, Selection) and result.edge_frequencies is not None:
        shares = result.edge_frequencies[graph.rows, graph.columns] if len(graph.rows) else []
        graph = replace(graph, frequencies=np.ravel(shares))
    return graph.with_edges(np.argsort(-graph.sizes, kind="stable"))
