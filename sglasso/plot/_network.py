"""`network`: the graph as nodes and edges."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.validation import FloatArray
from .._data.samples import Indices, Mask
from .._inference.edge_tests import EdgeTests
from .._solving.solution import SolutionLike
from ..joint import JointSelection, JointSolution
from ._canvas import (
    NEUTRAL,
    VERBATIM,
    axes_or_new,
    name_entries,
    settled_size,
    size_in_points,
)
from ._clearance import route_edges, spread_nodes
from ._graph import Graph, graph_of
from ._groups import Groups, GroupsLike, checked_edge_colours, read_groups, unlike
from ._key import add_key, short_labels
from ._labels import ink_of, name_nodes
from ._layout import layout
from ._panels import add_panels, figure_size, union_of

# A hub has the first of these that is like no edge.
HUB_COLOURS = ("#fdb863", "#c2a5cf", "#a6dba0")
MOST_NODES, MOST_EDGES = 1_000, 3_000
# Edges that are too weak to be drawn still help to place the nodes.
MOST_SPRINGS = 30_000
# A hub has this many times the median strength of the linked nodes, and at least three edges.
HUB_STRENGTH = 1.5
MOST_HUBS, MOST_HUB_SHARE = 10, 0.3
# An edge that comes back in a smaller share of the resamples is dashed.
STABLE = 0.9
# Names of up to this many characters go inside the nodes, if all are so short and there is room.
SHORT_NAME = 3
# How many of the strongest edges the names try not to cover.
EDGES_TO_AVOID = 300


class _Colours(NamedTuple):
    positive: str
    negative: str
    hub: str


def network(
    solution: SolutionLike | EdgeTests | JointSolution | JointSelection,
    ax: Axes | None = None,
    *,
    groups: GroupsLike | None = None,
    min_weight: float = 0.0,
    edge_colors: Sequence[str] | None = None,
    max_labels: int = 30,
    seed: int = 0,
) -> Axes:
    """The graph, with strongly linked nodes close together and weak edges thin and faint.

    A node grows with its strength, the sum of its absolute partial correlations, and those that stand out are marked
    as hubs. Edges bend around the nodes that they do not link. Of a large graph, only the 1,000 nodes that the
    strongest edges reach are drawn, with their strongest 3,000 edges. The legend says what was left out.

    Parameters
    ----------
    solution
        A Solution, or a result that holds one, such as a Selection. Of an EdgeTests, the edges that pass are drawn.
        Of an EdgeStability, or a Selection by StARS, those in under 90% of the resamples are dashed. The graphs
        of a joint result are drawn side by side on one layout, and the edges that are not in all of them are dashed.
    ax
        Where to draw. The default is a new figure.
    groups
        The group of each variable, which colours its node: a sequence, or a dict or pandas Series by name. It has no
        effect on the layout.
    min_weight
        Edges with a smaller absolute partial correlation are left out.
    edge_colors
        Two of matplotlib's colours, for positive and negative edges. The default is red and blue. No node gets either.
    max_labels
        How many of the strongest nodes are named. With more variables than this, nodes with no edge are left out.
        Names of over 24 characters become numbers, with a key.
    seed
        Another gives another layout.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> ax = sglasso.plot.network(sglasso.solve(S, l12=0.1), groups=["a", "a", "b"], min_weight=0.05)
    >>> ax.figure.savefig("network.svg")
    """
    held = solution.solution if isinstance(solution, JointSelection) else solution
    whole, titles = union_of(held) if isinstance(held, JointSolution) else (graph_of(solution), [])
    min_weight = check.non_negative_number(min_weight, "min_weight")
    max_labels = check.integer(max_labels, "max_labels", least=0)
    signs = checked_edge_colours(edge_colors, "edge_colors")
    colours = _Colours(*signs, hub=unlike(HUB_COLOURS, signs)[0])
    grouping = None if groups is None else read_groups(groups, whole.labels, signs)
    rng = np.random.default_rng(seed)
    shown, part = _drawn_part(whole, whole.node_sums(whole.sizes), min_weight, max_labels)
    graph = part.with_edges(slice(MOST_EDGES))
    # These two have a row for each panel.
    strengths = np.array([each.node_sums(each.sizes)[shown] for each, _ in whole.panels()])
    is_hub = np.array([_hubs(each, each.node_sums(each.sizes))[shown] for each, _ in whole.panels()])

    ax = axes_or_new(ax, figure_size(len(titles)) if titles else (7.5, 7))
    ax.set_axis_off()
    width, height = settled_size(ax)
    caption = _caption(whole, graph, min_weight)
    floor = _add_legend(ax, caption, _keys(graph, is_hub, grouping, shown, colours), width, height)
    ax.set(xlim=(0, width), ylim=(-floor, height - floor))
    names, key = short_labels(whole.labels, shown[:max_labels])
    if key:
        width -= add_key(ax, key, width, height - floor)
    size = np.array([width, height - floor])
    panels, size = add_panels(ax, titles, size) if titles else ([ax], size)
    if not graph.p:
        return ax

    # The side of the square that each node would have to itself.
    room = np.sqrt(size.prod() / graph.p)
    names_fit = len(names) == graph.p and max(map(len, names)) <= SHORT_NAME and room > 50
    radii = _radii(strengths, room, names_fit)
    radii[is_hub] = np.maximum(radii[is_hub], 3.5)
    largest_radii = radii.max(axis=0)
    margin = radii.max() + np.array([4, 4] if names_fit else [min(0.06 * size[0], 30), 12])
    box = np.maximum(size - 2 * margin, 1)
    with serial_blas():
        places = layout(part.with_edges(slice(MOST_SPRINGS)), box, rng)
        places = margin + spread_nodes(graph, places, largest_radii, box)
    all_lines = route_edges(graph, places, largest_radii, box + 2 * margin)
    union_emphasis = graph.sizes / (widest := graph.sizes.max(initial=1e-300))
    # One outstanding edge does not make all the others pale.
    full = max(float(np.quantile(union_emphasis, 0.97)), 0.4) if len(union_emphasis) else 1

    for panel, (own, edges), own_radii, own_hubs in zip(panels, graph.panels(), radii, is_hub, strict=True):
        is_heavy = own.sizes >= min_weight
        lines, emphasis = [all_lines[edge] for edge in edges[is_heavy]], own.sizes[is_heavy] / widest
        _draw_edges(panel, own.with_edges(is_heavy), lines, emphasis, full, room, colours)
        fills = np.where(own_hubs, colours.hub, NEUTRAL)
        if grouping is not None:
            fills = np.array(grouping.colours)[grouping.codes[shown]]
        ringed = own_hubs & (grouping is not None)
        nodes = panel.scatter(places[:, 0], places[:, 1], s=(2 * own_radii) ** 2, c=fills)
        nodes.set(edgecolor=np.where(ringed, "0", "0.3"), linewidth=np.where(ringed, 1.8, min(0.7, room / 60)))
        if names_fit:
            for name, (x, y), fill in zip(names, places, fills, strict=True):
                shade = "white" if np.dot(colors.to_rgb(fill), (0.3, 0.6, 0.1)) < 0.52 else "black"
                panel.text(x, y, name, ha="center", va="center_baseline", fontsize=8.5, color=shade, **VERBATIM)
        else:
            ink = ink_of(lines[:EDGES_TO_AVOID], emphasis[:EDGES_TO_AVOID])
            name_nodes(panel, names, places, own_radii, ink, tuple(size), font_size=9 if room > 50 else 7.5)
    return ax


def _drawn_part(whole: Graph, strengths: FloatArray, min_weight: float, max_labels: int) -> tuple[Indices, Graph]:
    """The nodes to draw, from the strongest, and the graph of those."""
    heavy = whole.with_edges(whole.sizes >= min_weight)
    shown = np.arange(whole.p) if whole.p <= min(max_labels, MOST_NODES) else heavy.first_nodes(MOST_NODES)
    shown = shown[np.argsort(-strengths[shown], kind="stable")]
    return shown, heavy.among(shown)


def _hubs(graph: Graph, strengths: FloatArray) -> Mask:
    linked = strengths[strengths > 0]
    is_hub = np.zeros(graph.p, dtype=bool)
    if len(linked):
        candidates = np.flatnonzero((strengths >= HUB_STRENGTH * np.median(linked)) & (graph.node_sums() >= 3))
        most = min(MOST_HUBS, int(MOST_HUB_SHARE * len(linked)))
        is_hub[candidates[np.argsort(-strengths[candidates], kind="stable")[:most]]] = True
    return is_hub


def _radii(strengths: FloatArray, room: float, hold_names: bool) -> FloatArray:
    """The area grows in step with the strength."""
    largest = min((0.2 if hold_names else 0.16) * room, 15)
    smallest = 0.7 * largest if hold_names else 0.35 * largest
    share = strengths / strengths.max(initial=1e-300)
    return np.sqrt(smallest**2 + (largest**2 - smallest**2) * share)


def _draw_edges(
    ax: Axes, graph: Graph, lines: list[FloatArray], emphasis: FloatArray, full: float, room: float, colours: _Colours
) -> None:
    shades = np.where(graph.weights[:, None] > 0, colors.to_rgba(colours.positive), colors.to_rgba(colours.negative))
    shades[:, 3] = 0.08 + 0.8 * np.minimum(emphasis / full, 1) ** 1.4
    widths = 0.4 + min(room / 20, 4) * emphasis
    # The strongest go on top.
    edges = LineCollection(lines[::-1], colors=shades[::-1], linewidths=widths[::-1], zorder=0.9)
    if (is_dashed := _unstable(graph) | _differing(graph)).any():
        edges.set_linestyle(np.where(is_dashed, "--", "-")[::-1].tolist())
    ax.add_collection(edges)


def _unstable(graph: Graph) -> Mask:
    return np.zeros(len(graph.weights), dtype=bool) if graph.frequencies is None else graph.frequencies < STABLE


def _differing(graph: Graph) -> Mask:
    return np.zeros(len(graph.weights), dtype=bool) if graph.by_panel is None else (graph.by_panel == 0).any(axis=1)


def _caption(whole: Graph, graph: Graph, min_weight: float) -> str:
    if not len(whole.weights):
        return f"The graph has no edge (p = {whole.p:,})."
    sentences = []
    if len(graph.weights):
        sentences.append(
            f"Edges show partial correlation (widest: {graph.sizes[0]:.2g} in size), and a node's area its strength."
        )
    counts = [(graph.p, whole.p, "nodes"), (len(graph.weights), len(whole.weights), "edges")]
    if parts := [f"{drawn:,} of {total:,} {what}" for drawn, total, what in counts if drawn < total]:
        rule = f"The edges of at least {min_weight:g}" if min_weight else "The linked nodes"
        if len(graph.weights) < np.count_nonzero(whole.sizes >= min_weight):
            rule = "Only the strongest part"
        sentences.append(f"{rule}: {' and '.join(parts)}.")
    return " ".join(sentences)


def _keys(
    graph: Graph, is_hub: Mask, grouping: Groups | None, shown: Indices, colours: _Colours
) -> list[tuple[Line2D, str]]:
    """An entry of the legend for each colour that is drawn."""

    def dot(fill: str, outline: float = 0.5) -> Line2D:
        return Line2D([], [], ls="", marker="o", ms=8, mfc=fill, mec="0.1", mew=outline)

    weights = graph.weights if graph.by_panel is None else graph.by_panel
    signs = ((colours.positive, "positive", weights > 0), (colours.negative, "negative", weights < 0))
    keys = [(Line2D([], [], color=colour, lw=2.5), sign) for colour, sign, edges in signs if edges.any()]
    if _unstable(graph).any():
        keys.append((Line2D([], [], color="0.4", ls="--"), f"in under {STABLE:.0%} of resamples"))
    if _differing(graph).any():
        keys.append((Line2D([], [], color="0.4", ls="--"), "not in every graph"))
    if n_hubs := is_hub.sum(axis=1).max():
        several = f"the {n_hubs} strongest" if len(is_hub) == 1 else "a graph's strongest"
        hub = "the strongest node" if n_hubs == 1 else several
        keys.append((dot(colours.hub) if grouping is None else dot("white", 1.8), f"hub: {hub}"))
    if grouping is not None:
        keys += [(dot(grouping.colours[code]), grouping.names[code]) for code in np.unique(grouping.codes[shown])]
    elif graph.p:
        keys.append((dot(NEUTRAL), "other variable" if is_hub.any() else "variable"))
    return keys


def _add_legend(ax: Axes, caption: str, keys: list[tuple[Line2D, str]], width: float, height: float) -> float:
    """At the foot of the Axes, so that no layout cuts it off, in as many columns as fit. Returns the height it takes.

    What does not fit in the lower half hangs below.
    """
    font_size = 8.5 if width > 330 else 7
    title = textwrap.fill(caption, max(int(width / (0.56 * font_size)), 20))
    for columns in range(min(max(len(keys), 1), 7), 0, -1):
        legend = ax.legend(
            [handle for handle, _ in keys],
            ["-"] * len(keys),
            title=title,
            loc="upper center",
            ncols=columns,
            frameon=False,
            fontsize=font_size,
            title_fontsize=font_size,
            borderaxespad=0,
            columnspacing=1.2,
            handletextpad=0.5,
        )
        legend.set_in_layout(False)
        legend.get_title().set_multialignment("center")
        name_entries(legend, [label for _, label in keys])
        if (size := size_in_points(legend))[0] <= width:
            break
    taken = min(size[1], height / 2)
    legend.set_bbox_to_anchor((0.5, taken / height))
    return float(taken) + 4
