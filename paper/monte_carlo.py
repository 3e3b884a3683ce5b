"""The paper's simulation study."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import sglasso
from benchmarks.markdown import table
from sglasso import plot, simulate

from . import figures

PAIR = ["sglasso", "glasso"]
COLUMNS = ["CV λ", "KL", "Frobenius", "F1", "least KL", "least Frobenius", "share"]
# In the order of COLUMNS, each as SGLASSO/GLASSO.
PUBLISHED = {
    ("Model 11", 20): ".198/.389 1.201/1.390 1.569/1.701 .403/.341 1.041/1.102 1.415/1.466 .95",
    ("Model 11", 50): ".091/.206 .747/.807 1.312/1.370 .563/.541 .652/.675 1.203/1.204 .86",
    ("Model 2", 20): ".180/.341 .419/.469 .858/.906 .400/.349 .324/.361 .734/.780 .99",
    ("Model 2", 50): ".090/.183 .232/.252 .663/.692 .548/.517 .185/.198 .575/.596 .87",
}


def _rows(summary: dict[str, Any]) -> Iterator[dict[str, Any]]:
    return (dict(zip(summary, values, strict=True)) for values in zip(*summary.values(), strict=True))


def _short(value: float, digits: int = 3) -> str:
    return "" if np.isnan(value) else f"{value:.{digits}f}".removeprefix("0")


def _cells(truth: Any, n: int) -> list[str]:
    found = {(row["estimator"], row["tuning"]): row for row in _rows(sglasso.monte_carlo(truth, n, estimator=PAIR))}
    cells = ["/".join(_short(found[name, "cv"]["l12"] + found[name, "cv"]["l1"]) for name in PAIR)]
    for tuning, metric in [("cv", "kl"), ("cv", "frobenius"), ("cv", "f1"), ("best", "kl"), ("best", "frobenius")]:
        cells.append("/".join(_short(found[name, tuning][metric]) for name in PAIR))
    return [*cells, _short(found["glasso", "best"]["share"], 2)]


def beside_the_published() -> str:
    truths = {
        "Model 11": ("ours", simulate.precision("grunfeld")),
        "Model 2": ("ours, chain", simulate.precision("chain", 5)),
    }
    rows = []
    for (model, n), published in PUBLISHED.items():
        label, truth = truths[model]
        rows += [[model, n, *published.split()], [f"*{label}*", n, *_cells(truth, n)]]
    return table(["", "T", *COLUMNS], rows)


def all_estimators() -> str:
    summary = sglasso.monte_carlo(simulate.precision("grunfeld"), [20, 50], tuning="cv")
    rows = [
        [row["n"], row["estimator"]]
        + [f"{_short(row[metric])} ({_short(row[f'{metric}_sd'])})" for metric in ("kl", "frobenius", "f1", "mcc")]
        + [_short(row["share"], 2)]
        for row in _rows(summary)
    ]
    return table(["T", "estimator", "KL", "Frobenius", "F1", "Matthews", "SGLASSO has the lower KL"], rows)


def stand_ins() -> str:
    families = ("star", "chain", "core_periphery", "grid", "scale_free")
    rows = [
        [family, p, n, *_cells(simulate.precision(family, p, seed=0), n)]
        for p in (5, 10)
        for family in families
        for n in (20, 50)
    ]
    return table(["graph", "p", "T", *COLUMNS], rows)


def recovery() -> str:
    axes = figures.panels(3, 11, 3.6)
    for ax, (family, p) in zip(axes, [("grunfeld", 10), ("chain", 5), ("star", 10)], strict=True):
        summary = sglasso.monte_carlo(simulate.precision(family, p), [20, 50], estimator=PAIR, tuning="grid")
        plot.recovery(summary, ax).set_title(f"{family}, p = {p}")
    return figures.save(axes, "recovery", "Recovery of the non-edge of highest degree against λ")
