"""The result of a joint solve."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .._base.atomic import replacing
from .._base.errors import list_some
from .._base.resources import require_memory
from .._base.validation import FloatArray, Names, Table
from .._data.samples import Mask
from .._inference.graph import Edges, Graph
from .._solving.solution import Solution, Status, edge_arrays
from ._archive import SavedGraphs, read_graphs, write_graphs


class LinkedPairs(NamedTuple):
    """The pairs that are an edge of any graph, in row order. The arrays are graphs by pairs."""

    union: Graph
    entries: FloatArray
    partial_correlations: FloatArray

    @property
    def is_shared(self) -> Mask:
        return np.asarray((self.entries != 0).all(axis=0))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class JointSolution:
    """Positive definite precision matrices of the same variables, with one certificate for all.

    `solution[label]` is one graph, as an ordinary `Solution`. An integer is a position, unless some label is an
    integer. A graph has the `gap` and `status` of the whole, and its `objective` leaves out the coupling.

    Attributes
    ----------
    graphs
        A `Solution` for each graph.
    labels
        Their labels, in the same order: those of the groups, or else 0, 1, 2, ...
    kind, coupling
        The coupling that was asked for.
    graph_weights
        How much each graph counts. Their mean is 1.

    Examples
    --------
    >>> import sglasso
    >>> before = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> after = [[1.0, 0.5, 0.3], [0.5, 1.0, 0.6], [0.3, 0.6, 1.0]]
    >>> solution = sglasso.joint.solve({"before": before, "after": after}, l1=0.2, coupling=0.1)
    >>> solution.shared_edges, solution.differing_edges, solution["after"].n_edges
    ([(0, 1)], [(1, 2)], 2)
    """

    graphs: tuple[Solution, ...]
    labels: Names
    kind: str
    coupling: float
    graph_weights: FloatArray

    @property
    def status(self) -> Status:
        """Why the solve stopped."""
        return self.graphs[0].status

    @property
    def converged(self) -> bool:
        """Whether the gap is within `tol` times the number of variables times the number of graphs."""
        return self.graphs[0].converged

    @property
    def gap(self) -> float:
        """An upper bound on how far `objective` is above the minimum."""
        return self.graphs[0].gap

    @property
    def n_iter(self) -> int:
        """Passes over the variables, in the connected component that took the most."""
        return self.graphs[0].n_iter

    @property
    def p(self) -> int:
        """The number of variables."""
        return self.graphs[0].p

    @property
    def names(self) -> Names | None:
        """The variables' names, or None if the input had none."""
        return self.graphs[0].names

    @cached_property
    def precision(self) -> FloatArray:
        """The precision matrices as one dense array, of shape (graphs, p, p)."""
        purpose = f"The dense precision of {len(self)} graphs of {self.p:,} variables"
        require_memory(8 * len(self) * self.p**2, purpose, "Use each graph's precision_sparse or edges.")
        stack = np.zeros((len(self), self.p, self.p))
        for graph, matrix in zip(self.graphs, stack, strict=True):
            graph.precision_sparse.toarray(out=matrix)
        return stack

    @cached_property
    def objective(self) -> float:
        """The weighted sum of the graphs' objectives, plus the coupling's penalty."""
        own = self.graph_weights @ [graph.objective for graph in self.graphs]
        return float(own + 2 * self.coupling * _coupling_norm(self._pairs.entries, self.kind))

    @property
    def shared_edges(self) -> Edges:
        """The pairs that are an edge of every graph, whatever their values."""
        return self._pairs.union.only(self._pairs.is_shared).edges()

    @property
    def differing_edges(self) -> Edges:
        """The pairs that are an edge of some graphs but not of all. This is an estimate, and no test."""
        return self._pairs.union.only(~self._pairs.is_shared).edges()

    def table(self) -> Table:
        """A row for each edge of each graph, with the rows of one pair together.

        Returns
        -------
        dict of arrays
            The label of the `graph`, the indices `i` and `j`, their names `source` and `target`, the `precision`
            entry, the `partial_correlation`, and `n_graphs`, the number of graphs that have this edge.

        Examples
        --------
        >>> import sglasso
        >>> stack = [[[1.0, 0.5], [0.5, 1.0]], [[1.0, 0.1], [0.1, 1.0]]]
        >>> table = sglasso.joint.solve(stack, l1=0.2, coupling=0.1).table()
        >>> table["graph"].tolist(), table["n_graphs"].tolist()
        ([0], [1])
        """
        union, entries, partial_correlations = self._pairs
        pair, graph = np.nonzero(entries.T)
        return {
            "graph": np.fromiter(self.labels, dtype=object)[graph],
            **{name: column[pair] for name, column in union.table().items()},
            "precision": entries[graph, pair],
            "partial_correlation": partial_correlations[graph, pair],
            "n_graphs": np.count_nonzero(entries, axis=0)[pair],
        }

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write all the graphs to a versioned .npz file that `sglasso.joint.load` reads.

        Parameters
        ----------
        file
            The path. A file that is there already is replaced only once the new one is whole.

        Examples
        --------
        >>> import sglasso
        >>> stack = [[[1.0, 0.5], [0.5, 1.0]], [[1.0, 0.4], [0.4, 1.0]]]
        >>> sglasso.joint.solve(stack, l1=0.2, coupling=0.1).save("graphs.npz")
        >>> sglasso.joint.load("graphs.npz").shared_edges
        [(0, 1)]
        """
        with replacing(file) as stream:
            write_graphs(as_saved(self), stream)

    def __len__(self) -> int:
        return len(self.graphs)

    def __iter__(self) -> Iterator[Solution]:
        return iter(self.graphs)

    def __getitem__(self, key: Hashable) -> Solution:
        if key in self.labels:
            return self.graphs[self.labels.index(key)]
        labels_count = self.labels == tuple(range(len(self)))
        if isinstance(key, Integral) and (labels_count or not any(isinstance(each, Integral) for each in self.labels)):
            return self.graphs[int(key)]
        raise KeyError(
            f"No graph is labelled {key!r}. The labels are {list_some(list(map(repr, self.labels)))}, "
            "and `graphs` has them by position."
        )

    def __repr__(self) -> str:
        first = self.graphs[0]
        l1 = "matrix" if isinstance(first.l1, np.ndarray) else f"{first.l1:g}"
        n_shared = int(self._pairs.is_shared.sum())
        return (
            f"JointSolution(graphs={len(self)}, p={self.p}, shared_edges={n_shared}, "
            f"differing_edges={len(self._pairs.is_shared) - n_shared}, l12={first.l12:g}, l1={l1}, "
            f"coupling={self.coupling:g}, kind={self.kind}, status={self.status}, gap={self.gap:.2g})"
        )

    @cached_property
    def _pairs(self) -> LinkedPairs:
        return linked_pairs(self.graphs)


def as_saved(solution: JointSolution) -> SavedGraphs:
    return SavedGraphs(solution.graphs, solution.labels, solution.kind, solution.coupling, solution.graph_weights)


def linked_pairs(graphs: tuple[Solution, ...]) -> LinkedPairs:
    p, each = graphs[0].p, [edge_arrays(graph) for graph in graphs]
    own_keys = [rows.astype(np.intp) * p + columns for rows, columns, _, _ in each]
    keys = np.unique(np.concatenate(own_keys))
    entries, partial_correlations = np.zeros((2, len(graphs), len(keys)))
    for k, (_, _, values, partial) in enumerate(each):
        places = np.searchsorted(keys, own_keys[k])
        entries[k, places], partial_correlations[k, places] = values, partial
    return LinkedPairs(Graph(p, graphs[0].names, keys // p, keys % p), entries, partial_correlations)


def _coupling_norm(entries: FloatArray, kind: str) -> float:
    """Summed over the pairs."""
    if kind == "group":
        return float(np.linalg.norm(entries, axis=0).sum())
    if kind == "chain":
        return float(np.abs(np.diff(entries, axis=0)).sum())
    # The step between two consecutive values separates all those below it from all those above.
    n_below = np.arange(1, len(entries))
    return float((n_below * n_below[::-1]) @ np.diff(np.sort(entries, axis=0), axis=0).sum(axis=1))


def load(file: str | os.PathLike[str]) -> JointSolution:
    """Read what `JointSolution.save` wrote, in this release or an earlier one. It never unpickles.

    Parameters
    ----------
    file
        The path of the .npz file.

    Returns
    -------
    JointSolution
        As it was saved, with its certificate.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5], [0.5, 1.0]]
    >>> sglasso.joint.solve({"a": S, "b": S}, l1=0.2, coupling=0.1).save("graphs.npz")
    >>> sglasso.joint.load("graphs.npz").labels
    ('a', 'b')
    """
    return JointSolution(**read_graphs(file)._asdict())
