"""Pictures, with matplotlib (the extra [plot]). Each function draws on `ax`, or on new Axes, and returns them."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

try:
    import networkx
    from matplotlib import patheffects
    from matplotlib.axes import Axes
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D
    from matplotlib.transforms import Bbox
except ImportError as error:
    raise ImportError("sglasso.plot needs matplotlib and networkx: install the extra [plot]") from error

from ._base import validation as check
from ._base.validation import FloatArray, Table
from ._selection.path import SolutionPath
from ._selection.select import Selection
from ._solving.solution import Solution, edge_arrays, node_labels
from ._studies.summary import groups

__all__ = ["limit_law", "matrix", "network", "path", "recovery", "selection"]

_POSITIVE, _NEGATIVE, _NODE, _HUB = "#b2182b", "#2166ac", "#d9d9d9", "#fdb863"
_MOST_NODES = 1_000
_MOST_CELLS = 1_000
_SCORE_LABELS = {"cv": "held-out tr(SΩ) − log det Ω", "ebic": "extended BIC", "stars": "instability"}


def network(solution: Solution, ax: Axes | None = None, *, max_labels: int = 30, seed: int = 0) -> Axes:
    """The graph. Nodes grow with their edges, the hubs are orange, and widths show partial correlations.

    Of more than 1,000 nodes, only the best-connected are drawn; of more than `max_labels`, those with no edge
    are left out. A note says so.

    Parameters
    ----------
    solution
        As from `solve` or `fit`.
    ax
        Where to draw. The default is a new figure.
    max_labels
        How many of the best-connected nodes are named.
    seed
        For the layout of large components.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> ax = sglasso.plot.network(sglasso.solve(S, l12=0.1))
    >>> ax.figure.savefig("network.svg")
    """
    ax = _axes(ax, (7, 6))
    rows, columns, _, partial = edge_arrays(solution)
    counts = np.bincount(np.concatenate([rows, columns]), minlength=solution.p)
    shown = np.argsort(-counts, kind="stable")[:_MOST_NODES]
    if solution.p > max_labels:
        shown = shown[counts[shown] > 0]
    drawn = np.isin(rows, shown) & np.isin(columns, shown)
    rows, columns, partial = rows[drawn], columns[drawn], partial[drawn]
    places = np.zeros((solution.p, 2))
    places[shown] = _layout(shown, rows, columns, np.abs(partial), seed)

    crowding = min(1.0, (40 / max(len(shown), 1)) ** 0.7)
    strength = np.abs(partial) / np.abs(partial).max(initial=1e-300)
    lines = LineCollection(
        list(np.stack([places[rows], places[columns]], axis=1)),
        colors=np.where(partial > 0, _POSITIVE, _NEGATIVE).tolist(),
        linewidths=(0.6 + 3 * strength) * crowding**0.7,
        alpha=0.55,
        zorder=1,
    )
    ax.add_collection(lines)
    is_hub = counts[shown] > max(2, counts.mean() + 0.5 * counts.std())
    sizes = crowding * (60 + 700 * (counts[shown] / max(counts.max(), 3)) ** 1.5)
    ax.scatter(
        places[shown, 0],
        places[shown, 1],
        s=sizes,
        c=np.where(is_hub, _HUB, _NODE),
        edgecolors="0.3",
        linewidths=0.5,
        zorder=2,
    )
    ax.margins(0.12)
    _name_nodes(ax, [node_labels(solution)[node] for node in shown[:max_labels]], places[shown], sizes)

    handles = [
        Line2D([], [], color=colour, label=sign) for colour, sign in ((_POSITIVE, "positive"), (_NEGATIVE, "negative"))
    ]
    note = "" if len(shown) == solution.p else f" ({len(shown):,} best-connected of {solution.p:,} nodes)"
    ax.legend(
        handles=handles,
        title=f"partial correlation{note}",
        loc="upper center",
        bbox_to_anchor=(0.5, 0.02),
        ncols=2,
        frameon=False,
    )
    ax.set_axis_off()
    return ax


def matrix(solution: Solution, ax: Axes | None = None) -> Axes:
    """The partial correlations, with exact zeros white. Above 1,000 variables a cell shows its strongest.

    Parameters
    ----------
    solution
        As from `solve` or `fit`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> ax = sglasso.plot.matrix(sglasso.solve(S, l12=0.1))
    """
    ax = _axes(ax, (6.5, 5.5))
    rows, columns, _, partial = edge_arrays(solution)
    per_cell = -(-solution.p // _MOST_CELLS)
    cells = np.full((-(-solution.p // per_cell),) * 2, np.nan)
    order = np.argsort(np.abs(partial))
    first, second = rows[order] // per_cell, columns[order] // per_cell
    cells[first, second] = cells[second, first] = partial[order]
    reach, side = np.abs(partial).max(initial=0.01), len(cells) * per_cell - 0.5
    image = ax.imshow(
        cells,
        cmap="coolwarm",
        vmin=-reach,
        vmax=reach,
        extent=(-0.5, side, side, -0.5),
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, label="partial correlation", shrink=0.8)
    if solution.p <= 40:
        labels = [_text(label) for label in node_labels(solution)]
        ax.set_xticks(range(solution.p), labels, rotation=90, fontsize=8, parse_math=False, usetex=False)
        ax.set_yticks(range(solution.p), labels, fontsize=8, parse_math=False, usetex=False)
    return ax


def path(solutions: SolutionPath, ax: Axes | None = None, *, max_edges: int = 200) -> Axes:
    """Partial correlations against the penalty.

    Parameters
    ----------
    solutions
        As from `sglasso.path`.
    ax
        Where to draw. The default is a new figure.
    max_edges
        How many edges are drawn: those that get strongest.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5, 0.0], [0.5, 1.0, 0.0], [0.0, 0.0, 1.0]]
    >>> sglasso.plot.path(sglasso.path(S, n_values=5)).get_xlabel()
    'l12'
    """
    if not len(solutions):
        raise ValueError("The path has no solution to draw")
    ax = _axes(ax)
    name = "l1" if solutions.penalty == "l1" else "l12"
    by_value = [
        (rows.astype(np.int64) * solutions[0].p + columns, partial)
        for rows, columns, _, partial in map(edge_arrays, solutions)
    ]
    pairs, sizes = (
        np.concatenate([pair for pair, _ in by_value]),
        np.abs(np.concatenate([partial for _, partial in by_value])),
    )
    ranked = pairs[np.argsort(-sizes)]
    chosen = np.sort(ranked[np.sort(np.unique(ranked, return_index=True)[1])[:max_edges]])
    curves = np.zeros((len(solutions), len(chosen)))
    for curve, (present, partial) in zip(curves, by_value, strict=True):
        curve[np.isin(chosen, present)] = partial[np.isin(present, chosen)]
    values = getattr(solutions, name)
    order = np.argsort(values)
    for curve in curves[order].T:
        ax.plot(values[order], curve, color=_POSITIVE if curve.sum() > 0 else _NEGATIVE, linewidth=1, alpha=0.6)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set(xscale="log", xlabel=name, ylabel="partial correlation")
    return ax


def selection(result: Selection, ax: Axes | None = None) -> Axes:
    """The score against the penalty, with the choice marked. A two-way grid has a curve for each `l1`.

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
    ax = _axes(ax)
    table, name = result.table, "l1" if result.penalty == "l1" else "l12"
    if getattr(result, name) == 0 and result.penalty == "both":
        name = "l1"
    other = "l12" if name == "l1" else "l1"
    for (held,), rows in groups(table, [other]).items():
        rows = rows[table[name][rows] > 0]
        rows = rows[np.argsort(table[name][rows])]
        values, scores, errors = (table[column][rows] for column in (name, "score", "score_se"))
        if len(rows):
            ax.plot(values, scores, ".-", label=f"{other} = {held:.3g}" if result.penalty == "both" else None)
        if result.penalty != "both":
            ax.fill_between(values, scores - errors, scores + errors, alpha=0.2)
    label = f"chosen: l12 = {result.l12:.4g}, l1 = {result.l1:.4g}, {result.solution.n_edges:,} edges"
    ax.plot(
        table[name][result.index],
        table["score"][result.index],
        "o",
        color=_POSITIVE,
        markersize=9,
        label=label,
    )
    ax.set(xscale="log", xlabel=name, ylabel=_SCORE_LABELS[result.criterion])
    ax.legend(fontsize=8)
    return ax


def recovery(table: Table, ax: Axes | None = None) -> Axes:
    """How often the top non-edge is estimated as zero, against λ.

    The combined estimator has two penalties, and is left out.

    Parameters
    ----------
    table
        A summary with tuning="grid", from `monte_carlo` or `sweep.summarize`.
    ax
        Where to draw. The default is a new figure.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> import sglasso
    >>> truth = sglasso.simulate.precision("chain", 4)
    >>> table = sglasso.monte_carlo(truth, 20, replications=5, estimator="sglasso", tuning="grid")
    >>> ax = sglasso.plot.recovery(table)
    """
    table = {name: np.asarray(table[name]) for name in table}
    keep = (table["tuning"] == "grid") & (table["estimator"] != "combined")
    if not keep.any() or "recovered_sd" not in table:
        raise ValueError("The table must be a study's summary with tuning='grid'")
    ax = _axes(ax)
    table = {name: column[keep] for name, column in table.items()}
    keys = ["estimator", *(key for key in ("graph", "p", "n") if len(set(table.get(key, ()))) > 1)]
    names = list(dict.fromkeys(table["estimator"]))
    designs: dict[tuple[Hashable, ...], int] = {}
    for cell, rows in groups(table, keys).items():
        style = ("-", "--", ":", "-.")[designs.setdefault(cell[1:], len(designs)) % 4]
        label = ", ".join([str(cell[0]), *(f"{key} = {value}" for key, value in zip(keys[1:], cell[1:], strict=True))])
        values = table["l12"][rows] + table["l1"][rows]
        ax.plot(values, table["recovered"][rows], style, color=f"C{names.index(cell[0])}", label=label)
    ax.set(xscale="log", xlabel="λ", ylabel="P(top non-edge is estimated as 0)", ylim=(-0.02, 1.02))
    ax.legend(fontsize=8)
    return ax


def limit_law(draws: ArrayLike, entry: tuple[int, int], ax: Axes | None = None, *, label: str = "") -> Axes:
    """One entry of `asymptotics.limit_draws`: the density of its non-zero part, and its mass at zero.

    Call it again on the same Axes to compare laws.

    Parameters
    ----------
    draws
        An array of shape (n_draws, p, p).
    entry
        The row and the column.
    ax
        Where to draw. The default is a new figure.
    label
        The law's name in the legend.

    Returns
    -------
    Axes
        Those that were drawn on.

    Examples
    --------
    >>> from sglasso import asymptotics, plot, simulate
    >>> draws = asymptotics.limit_draws(simulate.precision("chain", 3), l12=1, n_draws=100, seed=0)
    >>> plot.limit_law(draws, (0, 2), label="SGLASSO").get_xlabel()
    'U[0, 2]'
    """
    draws = check.real_array(draws, "draws")
    if draws.ndim != 3 or len(entry) != 2 or not all(0 <= index < draws.shape[1] for index in entry):
        raise ValueError(f"entry {entry} is not in draws of shape {draws.shape}")
    ax = _axes(ax)
    values = draws[:, entry[0], entry[1]]
    counts, bins = np.histogram(values[values != 0], bins=40)
    legend = f"{label}{': ' if label else ''}P(0) = {np.mean(values == 0):.3f}"
    ax.stairs(counts / (len(values) * np.diff(bins)), bins, linewidth=1.5, label=legend)
    ax.margins(y=0.3)
    ax.set(xlabel=f"U[{entry[0]}, {entry[1]}]", ylabel="density away from 0")
    for text in ax.legend(fontsize=8, loc="upper right").get_texts():
        text.set_parse_math(False)
    return ax


def _axes(ax: Axes | None, size: tuple[float, float] = (6, 4)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _text(label: Hashable) -> str:
    text = "".join(character if character.isprintable() else " " for character in str(label))
    return text if len(text) <= 28 else text[:27] + "…"


def _layout(
    nodes: NDArray[np.integer],
    rows: NDArray[np.integer],
    columns: NDArray[np.integer],
    strengths: FloatArray,
    seed: int,
) -> FloatArray:
    """Each component on its own, then packed in shelves, so that small ones do not push the rest together."""
    graph = networkx.Graph()
    graph.add_nodes_from(nodes.tolist())
    weights = 0.1 + strengths / strengths.max(initial=1e-300)
    graph.add_weighted_edges_from(zip(rows.tolist(), columns.tolist(), weights.tolist(), strict=True))
    places, x, y, shelf = {}, 0.0, 0.0, 0.0
    for members in sorted(networkx.connected_components(graph), key=len, reverse=True):
        part, side = graph.subgraph(sorted(members)), len(members) ** 0.5
        if len(members) <= 40:
            spots = networkx.kamada_kawai_layout(part, weight=None)
        else:
            spots = networkx.spring_layout(part, seed=seed, k=2 / side)
        if x > 0 and x + side > 1.3 * len(nodes) ** 0.5:
            x, y, shelf = 0.0, y - shelf, 0.0
        for node, spot in spots.items():
            places[node] = np.array([x + side / 2, y - side / 2]) + spot * (side / 2 - 0.3)
        x, shelf = x + side, max(shelf, side)
    return np.array([places[node] for node in nodes.tolist()]).reshape(-1, 2)


def _name_nodes(ax: Axes, labels: list[Hashable], places: FloatArray, sizes: FloatArray) -> None:
    """Names go above their nodes, or below; one that would cover another's either way is left out."""
    ax.autoscale_view()
    halo = [patheffects.withStroke(linewidth=2.5, foreground="white")]
    taken: list[Bbox] = []
    for label, place, size in zip(labels, places, sizes, strict=False):
        for side, anchor in ((1, "bottom"), (-1, "top")):
            offset = (0, side * (size**0.5 / 2 + 1))
            style: dict[str, Any] = {
                "fontsize": 9,
                "parse_math": False,
                "usetex": False,
                "path_effects": halo,
            }
            text = ax.annotate(_text(label), place, offset, textcoords="offset points", ha="center", va=anchor, **style)
            box = text.get_window_extent()
            if not box.count_overlaps(taken):
                taken.append(box)
                break
            text.remove()
