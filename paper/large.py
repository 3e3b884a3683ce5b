"""The paper's comparison at sizes that it could not run.

It takes about half an hour of processor time, so its rows are kept in build/paper and it resumes.
"""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.markdown import DOCS, table
from sglasso import sweep

FOLDER = DOCS.parent / "build" / "paper"
ESTIMATORS = ("sglasso", "glasso", "glasso_free")
GRAPHS = ("hub", "scale_free", "chain")
DEFAULT_GRID = np.geomspace(1, 0.01, 30)
# It moves a loss by far less than its standard error.
TOL = 1e-6


class Size(NamedTuple):
    p: int
    n: int
    replications: int
    tunings: tuple[str, ...] = ("cv", "best")


SIZES = [Size(100, 100, 50), Size(1_000, 500, 50), Size(10_000, 500, 5, ("cv",))]


def rows_of(size: Size, estimator: str) -> dict[str, Any]:
    """The seed gives all the estimators the same samples."""
    folder = FOLDER / f"{size.p}-{estimator}"
    design = {"graph": GRAPHS, "p": size.p, "n": size.n, "replications": size.replications, "min_eigenvalue": 0.1}
    study = sweep.Study(**design, estimator=estimator, tuning=size.tunings, penalties=DEFAULT_GRID, tol=TOL)
    sweep.run(study, folder, extend=True)
    rows = sweep.load(folder)
    is_at_an_end = np.isclose(DEFAULT_GRID[[0, -1], None], rows["l12"] + rows["l1"]).any(axis=0)
    if not rows["converged"].all() or is_at_an_end.mean() > 0.05:
        raise RuntimeError(f"In {folder.name}, a fit failed or the grid is too narrow")
    return rows


def _values(rows: dict[str, Any], graph: str, tuning: str, metric: str) -> Any:
    own = (rows["graph"] == graph) & (rows["tuning"] == tuning)
    return rows[metric][own][np.argsort(rows["replication"][own])]


def _mean_and_error(values: Any, digits: int = 2, sign: str = "") -> str:
    if not len(values):
        return ""
    return f"{values.mean():{sign}.{digits}f} ({values.std(ddof=1) / np.sqrt(len(values)):.{digits}f})"


def comparison() -> str:
    lines = []
    for size in SIZES:
        found = {estimator: rows_of(size, estimator) for estimator in ESTIMATORS}
        for graph in GRAPHS:
            for estimator, rows in found.items():
                kl = _values(rows, graph, "cv", "kl")
                excess = kl - _values(found["sglasso"], graph, "cv", "kl")
                cells = [
                    _mean_and_error(kl),
                    "" if estimator == "sglasso" else _mean_and_error(excess, sign="+"),
                    _mean_and_error(_values(rows, graph, "best", "kl")),
                    _mean_and_error(_values(rows, graph, "cv", "frobenius")),
                    _mean_and_error(_values(rows, graph, "cv", "f1"), digits=3),
                ]
                lines.append([f"{size.p:,}", graph, estimator, *cells])
    return table(["p", "graph", "estimator", "KL", "less SGLASSO's", "least KL", "Frobenius", "F1"], lines)
