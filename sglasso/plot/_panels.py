"""Several graphs side by side. They are laid out as one graph, with every edge that any of them has."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from .._base.validation import FloatArray
from .._solving.solution import node_labels
from ..joint._solution import JointSolution, linked_pairs
from ._canvas import VERBATIM, short_name
from ._graph import Graph

# More would be too small to read, and slow to name.
MOST_PANELS = 16
# In points: the height of a panel's title, and the space between panels.
TITLE_HEIGHT, GUTTER = 16, 6
# In inches: a panel of a new figure, the widest such figure, and the height of its legend.
PANEL_SIDE, WIDEST_FIGURE, LEGEND_HEIGHT = 5.0, 15.0, 0.7


def require_few_panels(count: int, advice: str) -> None:
    if count > MOST_PANELS:
        raise ValueError(f"{count:,} graphs are too many to draw side by side; the most is {MOST_PANELS}. {advice}")


def union_of(solution: JointSolution) -> tuple[Graph, list[str]]:
    """With each edge at its strongest, and a title for each graph."""
    require_few_panels(len(solution), "Draw one at a time, as solution[label].")
    pairs, _, by_graph = linked_pairs(solution.graphs)
    strongest = by_graph[np.abs(by_graph).argmax(axis=0), np.arange(by_graph.shape[1])]
    ends = pairs.table()
    union = Graph(node_labels(solution.graphs[0]), ends["i"], ends["j"], strongest, by_panel=by_graph.T)
    titles = [
        f"{short_name(label)}: {graph.n_edges:,} edge{'s' * (graph.n_edges != 1)}"
        for label, graph in zip(solution.labels, solution, strict=True)
    ]
    return union.with_edges(np.argsort(-union.sizes, kind="stable")), titles


def figure_size(n_panels: int) -> tuple[float, float]:
    """Of a new figure, in inches."""
    n_columns = n_panels if n_panels <= 3 else math.ceil(math.sqrt(n_panels))
    side = min(PANEL_SIDE, WIDEST_FIGURE / n_columns)
    return n_columns * side, math.ceil(n_panels / n_columns) * side + LEGEND_HEIGHT


def add_panels(ax: Axes, titles: list[str], size: FloatArray) -> tuple[list[Axes], FloatArray]:
    """Fills that much of the Axes, in the grid whose cells are most nearly square. Also returns a panel's size.

    In `ax` and in each panel, the data's units are points.
    """
    shapes = [np.array([n_columns, math.ceil(len(titles) / n_columns)]) for n_columns in range(1, len(titles) + 1)]
    shape = max(shapes, key=lambda each: (size / each).min())
    cell = size / shape
    inner = np.maximum(cell - [GUTTER, GUTTER + TITLE_HEIGHT], 1)
    panels = []
    for number, title in enumerate(titles):
        row, column = divmod(number, int(shape[0]))
        left, bottom = column * cell[0] + GUTTER / 2, size[1] - (row + 1) * cell[1] + GUTTER / 2
        ax.add_patch(Rectangle((left, bottom), inner[0], inner[1] + TITLE_HEIGHT, fill=False, color="0.85", lw=0.6))
        ax.text(left + inner[0] / 2, bottom + inner[1] + 2, title, ha="center", va="bottom", fontsize=10, **VERBATIM)
        panel = ax.inset_axes((left, bottom, inner[0], inner[1]), transform=ax.transData)
        panel.set(xlim=(0, inner[0]), ylim=(0, inner[1]), in_layout=False)
        panel.set_axis_off()
        panels.append(panel)
    return panels, inner
