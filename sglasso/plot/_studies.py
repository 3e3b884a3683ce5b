"""Pictures of simulations: how often a non-edge is recovered, and the limit law."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.validation import Table
from .._studies.summary import groups
from ._canvas import axes_or_new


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
    ax = axes_or_new(ax)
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
    ax = axes_or_new(ax)
    values = draws[:, entry[0], entry[1]]
    counts, bins = np.histogram(values[values != 0], bins=40)
    legend = f"{label}{': ' if label else ''}P(0) = {np.mean(values == 0):.3f}"
    ax.stairs(counts / (len(values) * np.diff(bins)), bins, linewidth=1.5, label=legend)
    ax.margins(y=0.3)
    ax.set(xlabel=f"U[{entry[0]}, {entry[1]}]", ylabel="density away from 0")
    for text in ax.legend(fontsize=8, loc="upper right").get_texts():
        text.set_parse_math(False)
    return ax
