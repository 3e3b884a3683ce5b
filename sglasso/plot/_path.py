"""`path`: each edge along a grid of penalties."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from .._base import validation as check
from .._base.validation import FloatArray
from .._data.samples import Indices
from .._selection.path import SolutionPath
from .._solving.solution import edge_arrays, node_labels
from ._canvas import axes_or_new, name_entries, pair_name, scale_penalty_axis
from ._groups import PALETTE


def path(solutions: SolutionPath, ax: Axes | None = None, *, max_edges: int = 200, max_labels: int = 8) -> Axes:
    """Partial correlations against the penalty, with the main curves named.

    Parameters
    ----------
    solutions
        As from `sglasso.path`.
    ax
        Where to draw. The default is a new figure.
    max_edges
        How many edges are drawn: those that are strongest over the whole path.
    max_labels
        How many of those get a colour and a name, up to 19. The others are grey.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> ax = sglasso.plot.path(sglasso.path(S, n_values=5))
    >>> ax.get_xlabel(), ax.get_legend().get_texts()[0].get_text()
    ('l12', '0 – 1')
    """
    if not isinstance(solutions, SolutionPath):
        raise ValueError(f"solutions must be a SolutionPath, as from sglasso.path, not {type(solutions).__name__}")
    if not len(solutions):
        raise ValueError("The path has no solution to draw")
    pairs, curves, n_edges = _strongest_curves(solutions, check.integer(max_edges, "max_edges", least=0))
    n_named = min(check.integer(max_labels, "max_labels", least=0), len(PALETTE), len(pairs))
    name = "l1" if solutions.penalty == "l1" else "l12"
    order = np.argsort(getattr(solutions, name))
    values, curves = getattr(solutions, name)[order], curves[:, order]

    ax = axes_or_new(ax, (7.5, 4.5))
    marker = "o" if len(values) == 1 else ""
    lines = {}
    for k in np.argsort(pairs):
        colour, width, layer = (PALETTE[k], 1.8, 3) if k < n_named else ("0.7", 0.6, 2)
        (lines[k],) = ax.plot(values, curves[k], color=colour, linewidth=width, zorder=layer, marker=marker)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set(xlabel=name, ylabel="partial correlation")

    # The legend has the order of the curves at their left ends.
    listed = np.argsort(-curves[:n_named, 0], kind="stable").tolist()
    labels = [pair_name(node_labels(solutions[0]), *divmod(int(pairs[k]), solutions[0].p)) for k in listed]
    if n_named < len(pairs):
        listed.append(n_named)
        labels.append(f"{len(pairs) - n_named:,} more" + (f", of {n_edges:,} in all" if len(pairs) < n_edges else ""))
    if listed:
        handles = [lines[k] for k in listed]
        legend = ax.legend(handles, ["-"] * len(listed), loc="upper left", bbox_to_anchor=(1, 1), fontsize=8)
        legend.set_frame_on(False)
        name_entries(legend, labels)
    scale_penalty_axis(ax, values)
    return ax


def _strongest_curves(solutions: SolutionPath, count: int) -> tuple[Indices, FloatArray, int]:
    """Pairs as row * p + column, from the strongest; a curve for each; and how many pairs are ever linked."""
    edges = [edge_arrays(solution) for solution in solutions]
    steps = np.repeat(np.arange(len(edges)), [len(rows) for rows, *_ in edges])
    rows, columns, _, partial = map(np.concatenate, zip(*edges, strict=True))
    pairs, pair_of = np.unique(rows.astype(np.int64) * solutions[0].p + columns, return_inverse=True)
    chosen = np.argsort(-np.bincount(pair_of, np.abs(partial)), kind="stable")[:count]
    rank = np.full(len(pairs), -1)
    rank[chosen] = np.arange(len(chosen))
    drawn = rank[pair_of] >= 0
    curves = np.zeros((len(chosen), len(edges)))
    curves[rank[pair_of[drawn]], steps[drawn]] = partial[drawn]
    return pairs[chosen], curves, len(pairs)
