"""`stability`: how edges and nodes vary when the rows are resampled."""

from __future__ import annotations

from typing import Literal

import numpy as np
from matplotlib import cm, colormaps, colors
from matplotlib.axes import Axes

from .._base import validation as check
from .._base.validation import FloatArray
from .._inference.stability import EdgeStability
from .._selection.select import Selection
from .._solving.solution import node_labels
from ._canvas import VERBATIM, axes_or_new, pair_name, settled_size, short_name
from ._graph import graph_of

# The height in points that a row needs to be named, and the most that new Axes make room for.
ROW_HEIGHT, MOST_NAMED = 9.0, 50
SHADES = colors.ListedColormap(colormaps["viridis"](np.linspace(0.95, 0, 256)))


def stability(
    result: EdgeStability | Selection,
    ax: Axes | None = None,
    *,
    of: Literal["edges", "strength"] = "edges",
    max_rows: int = 1_000,
) -> Axes:
    """Each edge's partial correlation and interval, coloured by how often it came back; or each node's strength.

    Rows are in order of their estimates, and are named if there is room: on new Axes, up to 50.

    Parameters
    ----------
    result
        As from `edge_stability`. A Selection by StARS will do for edges, but has no intervals.
    ax
        Where to draw. The default is a new figure.
    of
        "edges" has a row for each edge of the fit to all the data, and "strength" one for each variable.
    max_rows
        How many of the strongest are drawn.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import sglasso
    >>> X = sglasso.simulate.sample(sglasso.simulate.precision("chain", 3, weight=0.4), 500, seed=0)
    >>> ax = sglasso.plot.stability(sglasso.edge_stability(X, l1=0.2, n_resamples=50))
    >>> sorted(label.get_text() for label in ax.get_yticklabels())
    ['0 – 1', '1 – 2']
    """
    max_rows = check.integer(max_rows, "max_rows")
    if check.choice(of, "of", ("edges", "strength")) == "edges":
        return _edges(result, ax, max_rows)
    if not isinstance(result, EdgeStability):
        raise ValueError(f"of='strength' needs the result of edge_stability, not a {type(result).__name__}")
    nodes = np.argsort(-result.strength, kind="stable")[:max_rows][::-1]
    ax = _axes_for(ax, len(nodes))
    ax.set_xlabel(f"strength, with {_intervals(result)}")
    labels = node_labels(result.solution)
    ends = result.strength_lower[nodes], result.strength_upper[nodes]
    shades = np.tile(colors.to_rgba("C0"), (len(nodes), 1))
    _draw_rows(ax, result.strength[nodes], ends, shades, [short_name(labels[j]) for j in nodes])
    ax.set_ylabel(_count(len(nodes), len(labels), "variables"))
    return ax


def _edges(result: EdgeStability | Selection, ax: Axes | None, max_rows: int) -> Axes:
    whole = graph_of(result) if isinstance(result, EdgeStability | Selection) else None
    if whole is None or whole.frequencies is None:
        raise ValueError("result must come from edge_stability, or from select with criterion='stars'")
    edges = np.argsort(whole.weights[:max_rows], kind="stable")
    rows, columns, estimates = whole.rows[edges], whole.columns[edges], whole.weights[edges]
    ax = _axes_for(ax, len(edges))
    ends = estimates, estimates
    ax.set(xlabel="partial correlation", ylabel=_count(len(edges), len(whole.weights), "edges"))
    if isinstance(result, EdgeStability):
        table = result.table(result.solution)
        # The table is in row order, as are the pairs' keys.
        found = np.searchsorted(table["i"] * whole.p + table["j"], rows * whole.p + columns)
        ends = table["lower"][found], table["upper"][found]
        ax.set_xlabel(f"partial correlation, with {_intervals(result)}")
    scale = cm.ScalarMappable(colors.Normalize(0, 1), SHADES)
    ax.figure.colorbar(scale, ax=ax, label="share of the resamples that have the edge")
    names = [pair_name(whole.labels, i, j) for i, j in zip(rows, columns, strict=True)]
    _draw_rows(ax, estimates, ends, SHADES(whole.frequencies[edges]), names)
    return ax


def _axes_for(ax: Axes | None, n_rows: int) -> Axes:
    return axes_or_new(ax, (7, max(3.5, 1 + 0.16 * n_rows) if n_rows <= MOST_NAMED else 6))


def _intervals(result: EdgeStability) -> str:
    return f"the middle {100 * result.level:g}% of {result.n_resamples:,} resamples"


def _count(drawn: int, total: int, what: str) -> str:
    return f"{what} ({total:,})" if drawn == total else f"the strongest {drawn:,} of {total:,} {what}"


def _draw_rows(
    ax: Axes, estimates: FloatArray, ends: tuple[FloatArray, FloatArray], shades: FloatArray, names: list[str]
) -> None:
    """From the bottom up."""
    count = max(len(names), 1)
    heights, room = np.arange(len(names)), settled_size(ax)[1] / count
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.hlines(heights, *ends, colors=shades.tolist(), linewidth=np.clip(0.7 * room, 0.5, 2), alpha=0.7)
    has_intervals = not np.array_equal(*ends)
    # Among many rows the dots form one curve, which must stand out from the intervals.
    is_curve = has_intervals and room < 4
    ax.scatter(
        estimates, heights, s=np.clip(room, 2, 5) ** 2, c="black" if is_curve else shades, linewidths=0, zorder=3
    )
    ax.set_ylim(-0.5 - 0.01 * count, 1.01 * count - 0.5)
    if room >= ROW_HEIGHT:
        ax.set_yticks(heights, names, fontsize=8, **VERBATIM)
    else:
        ax.set_yticks([])
