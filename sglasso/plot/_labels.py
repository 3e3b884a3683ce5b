"""Names beside their nodes, where they cover least. Lengths are in points, which are also the data's units."""

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from .._base.validation import FloatArray
from .._data.samples import Mask
from ._canvas import VERBATIM, size_in_points

# Above, below, beside and at the corners, in order of preference.
SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])
# How far from its node a name may be. At any distance but the first, a line leads to it.
DISTANCES = (0.5, 10, 22, 36)
# In units of covering one point's length of the strongest edge: covering a node, and each point of distance.
NODE_COST, DISTANCE_COST = 60.0, 2.5


def name_nodes(
    ax: Axes, names: list[str], places: FloatArray, radii: FloatArray, ink: FloatArray, font_size: float
) -> None:
    """The first nodes get `names`. One that would cover another name wherever it went is left out.

    `ink` has rows (x, y, amount), for points along the edges.
    """
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    limits = np.array([ax.get_xlim(), ax.get_ylim()]).T
    sides, distances = np.tile(SIDES, (len(DISTANCES), 1)), np.repeat(DISTANCES, len(SIDES))
    taken = np.empty((0, 4))  # centres and half sizes
    for name, place, radius in zip(names, places, radii, strict=False):
        text = ax.annotate(name, tuple(place), ha="center", va="center", fontsize=font_size, **VERBATIM)
        half = size_in_points(text) / 2 + 1
        text.remove()
        centres = place + sides * (half + ((radius + distances) / np.hypot(*sides.T))[:, None])
        centres = np.clip(centres, limits[0] + half, limits[1] - half)
        costs = 0.5 * np.arange(len(sides)) + DISTANCE_COST * distances + _covers(centres, half, ink[:, :2]) @ ink[:, 2]
        costs += NODE_COST * _covers(centres, half + 0.8 * radii[:, None], places).sum(axis=1)
        costs[_covers(centres, half + taken[:, 2:], taken[:, :2]).any(axis=1)] = np.inf
        if np.isinf(costs[best := costs.argmin()]):
            continue
        leader = {"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": radius, "relpos": (1 - sides[best]) / 2}
        ax.annotate(
            name,
            tuple(place),
            tuple(centres[best] - place),
            textcoords="offset points",
            arrowprops={**leader, "patchA": None} if best >= len(SIDES) else None,
            ha="center",
            va="center",
            fontsize=font_size,
            path_effects=halo,
            in_layout=False,
            **VERBATIM,
        )
        taken = np.vstack([taken, [*centres[best], *half]])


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
