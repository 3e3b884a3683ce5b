"""The paper's illustration."""

import numpy as np

import sglasso
from benchmarks.markdown import table
from sglasso import plot, simulate

from . import figures


def illustration() -> str:
    panel = sglasso.datasets.load_grunfeld()
    residuals = sglasso.panel_residuals(
        panel, unit="firm", time="year", response="invest", regressors=["value", "capital"]
    )
    chosen = sglasso.select(residuals, cv=2)
    fits = {
        "SGLASSO": chosen.solution,
        "graphical lasso": sglasso.select(residuals, cv=2, penalty="l1").solution,
        "SGLASSO, standardised": sglasso.select(residuals, cv=2, standardize=True).solution,
        "no penalty": sglasso.fit(residuals),
    }
    rows = []
    for name, fit in fits.items():
        links = (fit.precision != 0) & ~np.eye(10, dtype=bool)
        same = np.array_equal(links, simulate.adjacency("grunfeld"))
        rows.append([name, f"{fit.l12 + fit.l1:.4g}", fit.n_edges, links[3:, 3:].sum() // 2, "yes" if same else "no"])

    axes = figures.panels(2, 11, 5)
    plot.network(chosen.solution, axes[0])
    plot.selection(chosen, axes[1])
    header = ["estimator", "λ", "edges", "edges outside the core", "the Model 11 graph"]
    return f"{figures.save(axes, 'grunfeld', 'The Grunfeld network and its selection curve')}\n\n{table(header, rows)}"
