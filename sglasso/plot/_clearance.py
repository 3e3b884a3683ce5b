"""Keeps nodes off each other, and edges off the nodes that they do not link. Lengths are in points.

Nodes are first moved a little. An edge that would still cross one is bent around it.
"""

import numpy as np
from scipy.spatial import KDTree

from .._base.validation import FloatArray
from .._data.samples import Indices, Mask
from ._graph import Graph
from ._layout import descend, summed_by_node

# The white space wanted between an edge and a node.
GAP = 4.0
# The cost of an overlap against that of moving a node as far.
NODE_COST, EDGE_COST = 200.0, 60.0
# How many pairs of an edge and a node are checked, from the strongest edge down: when moving, and when bending.
PAIRS_TO_MOVE, PAIRS_TO_BEND = 10_000, 300_000
# How far the middle of an edge may be from the straight line, as a share of its length, in order of preference.
BENDS = np.array([0, *(sign * size for size in (0.03, 0.06, 0.09, 0.12, 0.16, 0.2, 0.25) for sign in (1, -1))])
POINTS_ON_A_BEND = 25


def spread_nodes(graph: Graph, start: FloatArray, radii: FloatArray, box: FloatArray) -> FloatArray:
    """Positions near `start`, in the box."""
    n = graph.p
    spacing = min(np.sqrt(box.prod() / n) * np.clip(10 / n, 0.15, 0.25), 30)
    strong = graph.with_edges(slice(PAIRS_TO_MOVE // n))
    costs = EDGE_COST * np.square(strong.sizes / graph.sizes.max(initial=1e-300))

    def energy(places: FloatArray) -> tuple[float, FloatArray]:
        moved, outside = places - start, places - np.clip(places, 0, box)
        value = float(np.square(moved).sum() + NODE_COST * np.square(outside).sum()) / 2
        gradient = moved + NODE_COST * outside

        first, second = KDTree(places).query_pairs(2 * radii.max() + spacing, output_type="ndarray").T
        depth, push = _overlap(places[first] - places[second], radii[first] + radii[second] + spacing)
        value += NODE_COST * float(depth @ depth) / 2
        gradient -= NODE_COST * (summed_by_node(first, push, n) - summed_by_node(second, push, n))

        along, across, _ = _seen_from_edges(strong, places)
        edge, node = _near(strong, along, np.abs(across) < radii + 2 * GAP)
        share, tail, head = along[edge, node, None], strong.rows[edge], strong.columns[edge]
        depth, push = _overlap(places[node] - (1 - share) * places[tail] - share * places[head], radii[node] + 2 * GAP)
        value += float(costs[edge] @ np.square(depth)) / 2
        for nodes, part in ((node, -1), (tail, 1 - share), (head, share)):
            gradient += summed_by_node(nodes, costs[edge, None] * part * push, n)
        return value, gradient

    return descend(energy, start, steps=100)


def route_edges(graph: Graph, places: FloatArray, radii: FloatArray, box: FloatArray) -> list[FloatArray]:
    """A line for each edge: its two ends, or points on the flattest parabola that clears the other nodes."""
    lines = list(np.stack([places[graph.rows], places[graph.columns]], axis=1))
    strong = graph.with_edges(slice(PAIRS_TO_BEND // max(graph.p, 1)))
    along, across, lengths = _seen_from_edges(strong, places)
    reach = radii + np.minimum(GAP, radii / 2)
    edge, node = _near(strong, along, np.abs(across) < reach + BENDS.max() * lengths)
    t = along[edge, node]
    costs = np.zeros((len(BENDS), len(lengths)))
    tails, heads = places[strong.rows], places[strong.columns]
    for cost, bend in zip(costs, BENDS, strict=True):
        offset = across[edge, node] - 4 * bend * lengths[edge, 0] * t * (1 - t)
        distance = np.abs(offset) / np.hypot(1, 4 * bend * (1 - 2 * t))
        # Touching a node is far worse than passing close to it.
        harm = np.maximum(1 - distance / reach[node], 0) + (distance < radii[node] + 1)
        curves = _parabolas(tails, heads, np.full(len(cost), bend))
        leaves_the_box = ((curves < 0) | (curves > box)).any(axis=(1, 2))
        cost += np.bincount(edge, harm, len(cost)) + 3 * abs(bend) + 100 * leaves_the_box
    bends = BENDS[costs.argmin(axis=0)]
    curves = _parabolas(tails, heads, bends)
    for k in np.flatnonzero(bends):
        lines[k] = curves[k]
    return lines


def _parabolas(tails: FloatArray, heads: FloatArray, bends: FloatArray) -> FloatArray:
    """Edges by points by coordinates. A positive bend is to the left."""
    t, steps = np.linspace(0, 1, POINTS_ON_A_BEND)[:, None], (heads - tails)[:, None]
    return tails[:, None] + t * steps + 4 * bends[:, None, None] * t * (1 - t) * steps[..., ::-1] * [-1, 1]


def _overlap(steps: FloatArray, wanted: FloatArray) -> tuple[FloatArray, FloatArray]:
    """By how much each step is shorter than wanted, and that much in its direction."""
    lengths = np.maximum(np.hypot(*steps.T), 1e-9)
    depth = np.maximum(wanted - lengths, 0)
    return depth, steps * (depth / lengths)[:, None]


def _seen_from_edges(graph: Graph, places: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Edges by nodes: how far along the edge as a share of it, and how far to its left. Then the edges' lengths."""
    points = places[:, 0] + 1j * places[:, 1]
    steps = (points[graph.columns] - points[graph.rows] + 1e-9)[:, None]
    relative, lengths = (points - points[graph.rows, None]) / steps, np.abs(steps)
    return relative.real, relative.imag * lengths, lengths


def _near(graph: Graph, along: FloatArray, is_close: Mask) -> tuple[Indices, Indices]:
    """The pairs of an edge and a close node that is beside it and not one of its ends."""
    edge, node = np.nonzero(is_close & (along > 0) & (along < 1))
    other = (node != graph.rows[edge]) & (node != graph.columns[edge])
    return edge[other], node[other]
