"""`selection`: the score of each penalty that was tried."""

from __future__ import annotations

import numpy as np
from matplotlib import cm, colormaps, colors
from matplotlib.axes import Axes

from .._base.validation import FloatArray
from .._selection.select import Selection
from .._studies.summary import groups
from ._canvas import POSITIVE, axes_or_new, scale_penalty_axis, set_ticks_with_room

SCORE_LABELS = {
    "cv": "held-out tr(SΩ) − log det Ω",
    "ebic": "extended BIC",
    "ebic_refit": "extended BIC of the refitted graph",
    "stars": "instability",
    "n_edges": "relative miss of the edges wanted",
}
MOST_TICKS = 8


def selection(result: Selection, ax: Axes | None = None) -> Axes:
    """The score against the penalty, with the choice marked and the number of edges along the top.

    A two-way grid has a curve for each `l1` that was tried with several `l12`, or the reverse if `l12` is chosen as 0.
    The numbers of edges are then those of the chosen curve. Under cross-validation and StARS they are means.

    Parameters
    ----------
    result
        As from `select`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import sglasso
    >>> from sglasso import simulate
    >>> X = simulate.sample(simulate.precision("chain", 4, weight=0.4), 500, seed=0)
    >>> sglasso.plot.selection(sglasso.select(X, criterion="ebic")).get_ylabel()
    'extended BIC'
    """
    if not isinstance(result, Selection):
        raise ValueError(f"result must be a Selection, as from sglasso.select, not {type(result).__name__}")
    ax = axes_or_new(ax)
    table = result.table
    name, other = (
        ("l1", "l12") if result.penalty == "l1" or (result.penalty == "both" and not result.l12) else ("l12", "l1")
    )
    curves = sorted(groups(table, [other]).values(), key=lambda rows: table[other][rows[0]])
    curves = [rows for rows in curves if len(rows) > 1 or result.index in rows]
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(curves))) if len(curves) > 1 else ["C0"]
    for rows, shade in zip(curves, shades, strict=True):
        rows = rows[np.argsort(table[name][rows])]
        values, scores, errors = (table[column][rows] for column in (name, "score", "score_se"))
        ax.plot(values, scores, ".-", color=shade, linewidth=1.2)
        if len(curves) == 1 and np.isfinite(errors).any():
            ax.fill_between(values, scores - errors, scores + errors, alpha=0.2, label="± 1 standard error")
    if len(curves) > 1:
        _add_colour_bar(ax, other, [table[other][rows[0]] for rows in curves], colors.ListedColormap(shades))
    penalties = [f"{each} = {value:.4g}" for each in ("l12", "l1") if (value := getattr(result, each)) or each == name]
    label = "chosen: " + ",\n".join([*penalties, f"{result.solution.n_edges:,} edges"])
    ax.plot(table[name][result.index], table["score"][result.index], "o", color=POSITIVE, markersize=9, label=label)
    ax.set(xlabel=name, ylabel=SCORE_LABELS[result.criterion])
    ax.legend(loc="best", fontsize=8)
    scale_penalty_axis(ax, table[name][np.concatenate(curves)])
    (chosen,) = (rows for rows in curves if result.index in rows)
    _add_edge_counts(ax, table[name][chosen], table["n_edges"][chosen])
    return ax


def _add_edge_counts(ax: Axes, values: FloatArray, counts: FloatArray) -> None:
    """As the minor ticks, since a second axis would not follow a scale that has a zero."""
    order = [row for row in np.argsort(values) if np.isfinite(counts[row])]
    labels = ["edges\n" * int(row == order[0]) + f"{counts[row]:,.0f}" for row in order]
    ax.xaxis.remove_overlapping_locs = False
    ax.tick_params("x", which="minor", top=True, labeltop=True, bottom=False, labelbottom=False, labelsize=8)
    set_ticks_with_room(ax, values[order].tolist(), labels, minor=True)


def _add_colour_bar(ax: Axes, name: str, values: list[float], shades: colors.Colormap) -> None:
    """A band for each value."""
    bar = ax.figure.colorbar(cm.ScalarMappable(colors.Normalize(-0.5, len(values) - 0.5), shades), ax=ax, label=name)
    ticks = range(0, len(values), -(-len(values) // MOST_TICKS))
    bar.set_ticks(ticks, labels=[f"{values[tick]:.3g}" for tick in ticks])
