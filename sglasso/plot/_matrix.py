"""`matrix`: the partial correlations as an image."""

from __future__ import annotations

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.sparse import csgraph
from scipy.spatial.distance import squareform

from .._base import validation as check
from .._base.validation import FloatArray
from .._data.samples import Indices
from .._inference.edge_tests import EdgeTests
from .._solving.solution import SolutionLike
from ._canvas import VERBATIM, axes_or_new, short_name
from ._graph import Graph, graph_of
from ._groups import Groups, GroupsLike, read_groups

MOST_NAMES, MOST_UNSMOOTHED, MOST_CELLS = 40, 200, 1_000
# Average linkage takes a dense matrix, and the best order of its leaves takes cubic time.
MOST_TO_AVERAGE, MOST_TO_ORDER_BEST = 3_000, 500


def matrix(
    solution: SolutionLike | EdgeTests,
    ax: Axes | None = None,
    *,
    order: Literal["given", "cluster"] = "given",
    groups: GroupsLike | None = None,
) -> Axes:
    """The partial correlations, with exact zeros white. Above 1,000 variables a cell shows its strongest.

    Parameters
    ----------
    solution
        As for `network`.
    ax
        Where to draw. The default is a new figure.
    order
        "cluster" puts strongly linked variables next to each other, by hierarchical clustering. Of more than 40
        variables in no groups, those with no edge are then left out.
    groups
        As for `network`. Each group's variables are put together, and ruled off.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.0, 0.5], [0.0, 1.0, 0.0], [0.5, 0.0, 1.0]]
    >>> ax = sglasso.plot.matrix(sglasso.solve(S, l12=0.1), order="cluster")
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['0', '2', '1']
    """
    graph = graph_of(solution)
    is_clustered = check.choice(order, "order", ("given", "cluster")) == "cluster"
    grouping = None if groups is None else read_groups(groups, graph.labels)
    nodes = _by_cluster(graph) if is_clustered else np.arange(graph.p)
    if grouping is not None:
        nodes = nodes[np.argsort(grouping.codes[nodes], kind="stable")]
    title = "variables, in the order of their clusters" if is_clustered else "variables"
    if (
        is_clustered
        and grouping is None
        and graph.p > MOST_NAMES
        and 0 < (n := np.count_nonzero(graph.node_sums())) < graph.p
    ):
        nodes, title = nodes[:n], f"the {n:,} of {graph.p:,} variables that have an edge, by cluster"
    graph = graph.among(nodes)

    ax = axes_or_new(ax, (7, 6), layout="compressed")
    # Among many edges, a few strong ones would leave the rest pale.
    reach = max(graph.sizes[len(graph.sizes) // 100] if len(graph.sizes) else 0, 0.01)
    cells, side = _cells(graph)
    # Colours are smoothed where cells are smaller than pixels, so that none is skipped.
    image = ax.imshow(
        cells,
        cmap="coolwarm",
        vmin=-reach,
        vmax=reach,
        extent=(-0.5, side - 0.5, side - 0.5, -0.5),
        interpolation="nearest" if graph.p <= MOST_UNSMOOTHED else "antialiased",
        interpolation_stage="rgba",
    )
    extend = "both" if graph.sizes.max(initial=0) > reach else "neither"
    ax.figure.colorbar(image, ax=ax, label="partial correlation (white: no edge)", shrink=0.8, extend=extend)
    ax.set(xlim=(-0.5, graph.p - 0.5), ylim=(graph.p - 0.5, -0.5))
    if graph.p <= MOST_NAMES:
        _name_ticks(ax, np.arange(graph.p), [short_name(label) for label in graph.labels])
    if grouping is None:
        ax.set_xlabel(title)
    else:
        _rule_off(ax, grouping, named=graph.p > MOST_NAMES)
    return ax


def _cells(graph: Graph) -> tuple[FloatArray, int]:
    """The image, with NaN for no edge, and how many variables its side has room for."""
    per_cell = -(-graph.p // MOST_CELLS)
    cells = np.full((-(-graph.p // per_cell),) * 2, np.nan)
    # The strongest edge of a cell is written last.
    first, second = np.sort([graph.rows[::-1], graph.columns[::-1]], axis=0) // per_cell
    cells[first, second] = cells[second, first] = graph.weights[::-1]
    return cells, len(cells) * per_cell


def _by_cluster(graph: Graph) -> Indices:
    """The linked variables, and then the others."""
    is_linked = graph.node_sums() > 0
    linked = np.flatnonzero(is_linked)
    if len(linked) > MOST_TO_AVERAGE:
        linked = linked[_along_strongest_tree(graph.among(linked))]
    elif len(linked) > 2:
        part = graph.among(linked)
        tree = hierarchy.linkage(_distances(part), "average", optimal_ordering=part.p <= MOST_TO_ORDER_BEST)
        linked = linked[hierarchy.leaves_list(tree)]
    return np.concatenate([linked, np.flatnonzero(~is_linked)])


def _distances(graph: Graph) -> FloatArray:
    """One less the cosine between rows of sizes, so that shared neighbours count as well as an edge. Condensed."""
    sizes = graph.adjacency(graph.sizes)
    sizes += sparse.diags(sizes.max(axis=1).toarray().ravel())
    rows = sparse.diags(1 / np.sqrt(np.asarray(sizes.power(2).sum(axis=1)).ravel())) @ sizes
    return np.maximum(1 - squareform(rows @ rows.T.toarray(), checks=False), 0)


def _along_strongest_tree(graph: Graph) -> Indices:
    """Single linkage: from the strongest edge down, two clusters that it links are laid end to end."""
    forest = csgraph.minimum_spanning_tree(graph.adjacency(2 - graph.sizes)).tocoo()
    cluster_of = [[node] for node in range(graph.p)]
    for edge in np.argsort(forest.data, kind="stable"):
        small, large = sorted((cluster_of[forest.row[edge]], cluster_of[forest.col[edge]]), key=len)
        large += small
        for node in small:
            cluster_of[node] = large
    clusters = {id(cluster): cluster for cluster in cluster_of}.values()
    return np.concatenate(sorted(clusters, key=len, reverse=True))


def _name_ticks(ax: Axes, positions: FloatArray | Indices, names: list[str]) -> None:
    ax.set_xticks(positions, names, rotation=90, fontsize=8, **VERBATIM)
    ax.set_yticks(positions, names, fontsize=8, **VERBATIM)


def _rule_off(ax: Axes, grouping: Groups, named: bool) -> None:
    counts = np.bincount(grouping.codes)
    ends = np.cumsum(counts) - 0.5
    for end in ends[:-1]:
        ax.axhline(end, color="0.3", linewidth=0.5)
        ax.axvline(end, color="0.3", linewidth=0.5)
    if named:
        # The names of small groups are pushed apart, and back from the far end.
        steps = np.arange(len(counts)) * counts.sum() / MOST_NAMES
        middles = np.minimum(np.maximum.accumulate(ends - counts / 2 - steps), ends[-1] - steps[-1]) + steps
        _name_ticks(ax, middles, grouping.names)
        ax.tick_params(length=0)
