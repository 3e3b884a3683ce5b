"""Names beside their nodes, where they cover least. Lengths are in points, which are also the data's units."""

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from .._base.validation import FloatArray
from .._data.samples import Mask
from ._canvas import VERBATIM, size_in_points

# Above, below, beside, at the corners and between those, in order of preference.
_QUARTERS = ((1, 1), (-1, 1), (1, -1), (-1, -1))
SIDES = np.array(
    [(0, 1), (0, -1), (1, 0), (-1, 0), *((a * x, b * y) for x, y in ((1, 1), (1, 0.4), (0.4, 1)) for a, b in _QUARTERS)]
)
# How far from its node a name may be. At any distance but the first, a line leads to it.
DISTANCES = (0.5, 10, 22, 36, 54, 76)
# In units of covering one point's length of the strongest edge: covering a node, and each point of distance.
NODE_COST, DISTANCE_COST = 60.0, 2.5
# The white space around a name. It also allows for type that is a little wider at another resolution.
PADDING = 1.5
_POINTS_ON_A_LEADER = 40


def name_nodes(
    ax: Axes,
    names: list[str],
    places: FloatArray,
    radii: FloatArray,
    ink: FloatArray,
    box: tuple[float, float],
    font_size: float,
) -> None:
    """The first nodes get `names`. One that has no place clear of other names, their lines and nodes is left out.

    `ink` has rows (x, y, amount), for points along the edges.
    """
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    sides, distances = np.tile(SIDES, (len(DISTANCES), 1)), np.repeat(DISTANCES, len(SIDES))
    directions, has_leader = sides / np.hypot(*sides.T)[:, None], distances > DISTANCES[0]
    named, named_radii = places[: len(names)], np.outer(radii[: len(names)], [1, 1])
    taken, led = np.empty((0, 4)), np.empty((0, 2))  # names' centres and half sizes; points on their lines
    for node, (name, place, radius) in enumerate(zip(names, places, radii, strict=False)):
        text = ax.annotate(name, tuple(place), ha="center", va="center", fontsize=font_size, **VERBATIM)
        half = size_in_points(text) / 2 + PADDING
        text.remove()
        leaders = (
            place + directions[:, None] * np.linspace(radius, radius + distances, _POINTS_ON_A_LEADER).T[..., None]
        )
        centres = leaders[:, -1] + sides * half
        costs = (
            0.25 * np.arange(len(sides)) + DISTANCE_COST * distances + _covers(centres, half, ink[:, :2]) @ ink[:, 2]
        )
        costs += NODE_COST * _covers(centres, half + 0.8 * radii[:, None], places).sum(axis=1)
        others, points = np.arange(len(names)) != node, leaders.reshape(-1, 2)
        passes_a_node = _covers(points, named_radii[others], named[others]).reshape(len(sides), -1).any(axis=1)
        costs += 2 * NODE_COST * (has_leader & passes_a_node)

        is_barred = _collide(centres, half, leaders, has_leader, taken, led)
        is_barred |= _covers(centres, half + 0.7 * named_radii[others], named[others]).any(axis=1)
        is_barred |= ((centres < half - PADDING) | (centres > box - half + PADDING)).any(axis=1)
        if is_barred.all():
            continue
        best = np.where(is_barred, np.inf, costs).argmin()
        leader = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": radius, "relpos": (1 - sides[best]) / 2}
        ax.annotate(
            name,
            tuple(place),
            tuple(centres[best] - place),
            textcoords="offset points",
            arrowprops={**leader, "patchA": None} if has_leader[best] else None,
            ha="center",
            va="center",
            fontsize=font_size,
            path_effects=halo,
            in_layout=False,
            **VERBATIM,
        )
        taken = np.vstack([taken, [*centres[best], *half]])
        led = np.vstack([led, leaders[best]]) if has_leader[best] else led


def _collide(
    centres: FloatArray, half: FloatArray, leaders: FloatArray, has_leader: Mask, taken: FloatArray, led: FloatArray
) -> Mask:
    """For each place that a name might have, whether it or its line would touch an earlier name or line."""
    points = leaders.reshape(-1, 2)
    is_crossing = _covers(points, taken[:, 2:], taken[:, :2]).any(axis=1)
    if len(led):
        is_crossing |= KDTree(led).query(points)[0] < PADDING
    touched = np.hstack([_covers(centres, half + taken[:, 2:], taken[:, :2]), _covers(centres, half, led)])
    return np.asarray(touched.any(axis=1) | (has_leader & is_crossing.reshape(len(centres), -1).any(axis=1)))


def ink_of(lines: list[FloatArray], amounts: FloatArray) -> FloatArray:
    """Points along the lines, as `name_nodes` takes them. `amounts` are for each point of length."""
    parts = [np.empty((0, 3))]
    for line, amount in zip(lines, amounts, strict=True):
        length = np.hypot(*(line[-1] - line[0]))
        stops = np.linspace(0, len(line) - 1, 2 + int(length / 4))
        x, y = (np.interp(stops, np.arange(len(line)), coordinate) for coordinate in line.T)
        parts.append(np.column_stack([x, y, np.full(len(stops), amount * length / len(stops))]))
    return np.concatenate(parts)


def _covers(centres: FloatArray, half: FloatArray, points: FloatArray) -> Mask:
    """Boxes by points."""
    across, up = (np.abs(centres[:, None, axis] - points[:, axis]) < half[..., axis] for axis in (0, 1))
    return np.asarray(across & up)
