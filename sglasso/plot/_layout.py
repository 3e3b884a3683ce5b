"""Where the nodes of a graph go: strongly linked ones together, and components side by side."""

from collections.abc import Callable

import numpy as np
from scipy import optimize
from scipy.sparse import csgraph

from .._base.validation import FloatArray
from .._data.samples import Indices
from ._graph import Graph

# The pull of a node's edges against the pull to the centre. More draws clusters tighter, and leaves more room empty.
ATTRACTION = 3.0
# An edge pulls as this power of its size, so that a few strong ones outweigh many weak ones.
CONTRAST = 2.0
# A spring's energy is this power of its length. Below 2, a long edge does not drag two clusters together.
STIFFNESS = 1.5
STEPS = 120
# How many nodes' distances to all others give the starting layout.
PIVOTS = 30


def layout(graph: Graph, box: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Positions that fill a box of this width and height."""
    _, component = csgraph.connected_components(graph.adjacency(np.ones(len(graph.rows))), directed=False)
    counts = np.bincount(component)
    largest_first = np.argsort(-counts, kind="stable")
    # More than their share of the area goes to the large ones, which have more to show.
    sides = counts[largest_first] ** 0.6
    places = np.zeros((graph.p, 2))
    for index, side, corner in zip(largest_first, sides, _pack(sides, box[0] / box[1]), strict=True):
        nodes = np.flatnonzero(component == index)
        spots = _stretched(_place_component(graph.among(nodes), rng)) - 0.5
        places[nodes] = corner + side / 2 + spots * (side - 0.7)
    return _stretched(places * [1, -1]) * box


def descend(energy: Callable[[FloatArray], tuple[float, FloatArray]], start: FloatArray, steps: int) -> FloatArray:
    """`energy` gives its value and gradient at some positions."""

    def flat(coordinates: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = energy(coordinates.reshape(-1, 2))
        return value, gradient.ravel()

    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 1e-7}
    return np.reshape(optimize.minimize(flat, start.ravel(), jac=True, method="L-BFGS-B", options=options).x, (-1, 2))


def summed_by_node(nodes: Indices, vectors: FloatArray, count: int) -> FloatArray:
    return np.column_stack([np.bincount(nodes, part, count) for part in vectors.T]).astype(float)


def _stretched(places: FloatArray) -> FloatArray:
    """To the unit square. A direction with next to no extent is centred instead."""
    low, high = places.min(axis=0), places.max(axis=0)
    extent = np.maximum(high - low, max((high - low).max() / 2, 1e-9))
    return (places - (low + high) / 2) / extent + 0.5


def _place_component(graph: Graph, rng: np.random.Generator) -> FloatArray:
    """Springs along the edges, a logarithmic repulsion between all nodes, and a pull to the centre."""
    n = graph.p
    if n <= 3:
        angles = np.pi / 2 + 2 * np.pi * np.arange(n) / n
        return np.column_stack([np.cos(angles), np.sin(angles)]) if n == 3 else np.outer(np.arange(n), [1.0, 0.5])
    pulls = np.maximum(graph.sizes / graph.sizes[0], 1e-6) ** CONTRAST
    # Every node has the same pull to share among its edges, so that a weakly linked one does not fly off.
    totals = graph.node_sums(pulls)
    shares = (pulls / totals[graph.rows] + pulls / totals[graph.columns]) / 2

    def energy(places: FloatArray) -> tuple[float, FloatArray]:
        steps = places[graph.rows] - places[graph.columns]
        squares = np.square(steps).sum(axis=1) + 1e-9
        springs = ATTRACTION * shares * squares ** (STIFFNESS / 2 - 1)
        forces = springs[:, None] * steps
        value, gradient = _repulsion(places)
        value += float(springs @ squares / STIFFNESS + np.square(places).sum() / 4)
        gradient += summed_by_node(graph.rows, forces, n) - summed_by_node(graph.columns, forces, n) + places / 2
        return value, gradient

    start = _principal_coordinates(graph, shares, rng)
    return descend(energy, start + rng.normal(scale=0.1 / n**0.5, size=start.shape), STEPS)


def _repulsion(places: FloatArray) -> tuple[float, FloatArray]:
    """−Σ log distance / n over the pairs, softened at short range, and its gradient."""
    n = len(places)
    x, y = places.T.astype(np.float32)
    squares = np.square(x[:, None] - x)
    squares += np.square(y[:, None] - y)
    squares += np.float32(0.05 / n)
    value = -float(np.log(squares).sum(dtype=float)) / (4 * n)
    inverses = np.reciprocal(squares, out=squares)
    sums = inverses @ np.column_stack([x, y, np.ones_like(x)])
    return value, (sums[:, :2] - places * sums[:, 2:]) / n


def _principal_coordinates(graph: Graph, shares: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Classical scaling of the path lengths to a few nodes: a start that is already untangled at large."""
    pivots = rng.permutation(graph.p)[:PIVOTS]
    squares = np.square(csgraph.dijkstra(graph.adjacency(np.maximum(shares, 1e-3) ** -0.5), indices=pivots)).T
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    return np.linalg.svd(squares, full_matrices=False)[0][:, :2] * graph.p**0.5 / 2


def _pack(sides: FloatArray, aspect: float) -> FloatArray:
    """The corners of squares, given from the largest, in the tightest of a few boxes of about this aspect."""
    widths = np.maximum(np.sqrt(aspect * np.square(sides).sum()) * np.linspace(0.9, 1.5, 7), sides[0])
    packings = [_pack_within(sides, width) for width in widths]
    return min(packings, key=lambda corners: ((corners + sides[:, None]).max(axis=0) / [aspect, 1]).max())


def _pack_within(sides: FloatArray, width: float) -> FloatArray:
    """Each square goes into the first free strip that holds it, and leaves a strip beside it and one after it."""
    free, corners = [(0.0, 0.0, width, np.inf)], []
    for side in sides:
        y, x, across, down = strip = min(each for each in free if min(each[2:]) >= side - 1e-9)
        free.remove(strip)
        left_over = [(y, x + side, across - side, side), (y + side, x, across, down - side)]
        free += [each for each in left_over if min(each[2:]) >= sides[-1] - 1e-9]
        corners.append((x, y))
    return np.array(corners)
