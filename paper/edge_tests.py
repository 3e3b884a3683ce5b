"""The error rates of `edge_tests`, where its assumptions hold and where they fail, and its verdict on Grunfeld."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

import sglasso
from benchmarks.markdown import table
from sglasso import simulate
from tests.truths import cliques, markov_tree, stars

# Graph, p, n and replications.
DESIGNS = [
    ("chain", 5, 100, 2000),
    *[(family, 100, 100, 100) for family in ("chain", "hub", "scale_free", "grid")],
    *[(family, 100, 1000, 100) for family in ("chain", "hub", "scale_free", "grid")],
    *[(family, 1000, 500, 10) for family in ("chain", "hub", "scale_free", "grid")],
    ("hub", 200, 400, 50),
    ("scale_free", 300, 500, 50),
    ("noise", 10, 20, 2000),
    ("noise", 100, 100, 500),
    ("noise", 1000, 500, 100),
]
# Truths with strong links, and their replications at each of the sample sizes.
STRONG = {
    "chain of 10, r = 0.95": (markov_tree(np.arange(-1, 9), 0.95), 400),
    "chain of 100, r = 0.95": (markov_tree(np.arange(-1, 99), 0.95), 40),
    "60 stars of 5, r = 0.9": (stars(300, 5, 0.9), 15),
    "one star of 11, r = 0.8": (stars(11, 11, 0.8), 400),
    "binary tree of 127, r = 0.9": (markov_tree((np.arange(127) - 1) // 2, 0.9), 40),
    "20 cliques of 5, r = 0.8": (cliques(100, 5, 0.8), 60),
}
# A data set, how many of its first columns are used, and the penalty whose graph is refitted.
REFITS = [("stocks", 150, 0.35), ("fredmd", 115, 0.3), ("khan", 100, 0.45), ("bfi", 25, 0.15)]
SAMPLE_SIZES = (100, 500, 10_000)
HEADER = ["false discovery rate", "power", "F1", "coverage, edges", "coverage, non-edges", "warned"]
# Non-edges on which coverage is measured, in each replication.
NON_EDGES = 500


def _with_warnings(X: Any, **options: Any) -> tuple[Any, list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return sglasso.edge_tests(X, **options), [str(warning.message) for warning in caught]


def _coverage(columns: Any, entries: Any) -> list[float]:
    """Of the partial correlations and of the precisions. The truth has a unit diagonal."""
    ends = [(-columns["upper"], -columns["lower"]), (columns["precision_lower"], columns["precision_upper"])]
    return [np.mean((low <= entries) & (entries <= high)) if len(entries) else np.nan for low, high in ends]


def _rates(truth: Any, draw: Callable[[Any], Any], replications: int, **options: Any) -> list[str]:
    rng, non_edges, found = np.random.default_rng(0), np.argwhere(np.triu(truth == 0)), []
    for _ in range(replications):
        tests, doubts = _with_warnings(draw(rng), **options)
        edges = tests.table(truth)
        some = tests.table(rng.choice(non_edges, min(NON_EDGES, len(non_edges)), replace=False))
        hits, count = edges["passes"].sum(), len(edges["i"]) or np.nan
        scores = [(tests.n_edges - hits) / max(tests.n_edges, 1), hits / count, 2 * hits / (tests.n_edges + count)]
        covered = [_coverage(columns, truth[columns["i"], columns["j"]]) for columns in (edges, some)]
        found.append([*scores, *covered[0], *covered[1], bool(doubts)])
    means, error = np.mean(found, axis=0), np.std(found, axis=0)[0] / np.sqrt(replications)
    parts = [means[1:2], means[2:3], means[3:5], means[5:7], means[7:]]
    cells = ["/".join(f"{mean:.2f}" for mean in part if not np.isnan(mean)) for part in parts]
    return [f"{means[0]:.3f} ({error:.3f})", *cells]


def error_rates() -> str:
    rows = []
    for family, p, n, replications in DESIGNS:
        truth = np.eye(p) if family == "noise" else simulate.precision(family, p, min_eigenvalue=0.1, seed=0)
        rates = _rates(truth, lambda rng, truth=truth, n=n: simulate.sample(truth, n, seed=rng), replications)
        rows.append([family, f"{p:,}", f"{n:,}", f"{replications:,}", *rates])
    return table(["graph", "p", "n", "replications", *HEADER], rows)


def _at_each_size(truths: dict[str, tuple[Any, int]]) -> str:
    rows = []
    for name, (truth, replications) in truths.items():
        for n in SAMPLE_SIZES:
            # Few pairs pass in a small sample, so its rate is the noisiest.
            count = replications * (3 if n == SAMPLE_SIZES[0] else 1)
            rates = _rates(truth, lambda rng, truth=truth, n=n: simulate.sample(truth, n, seed=rng), count)
            rows.append([name, f"{n:,}", f"{count:,}", *rates])
    return table(["truth", "n", "replications", *HEADER], rows)


def strong_links() -> str:
    return _at_each_size(STRONG)


def refits() -> str | None:
    """None unless SGLASSO_DATA names the folder of the data sets."""
    if "SGLASSO_DATA" not in os.environ:
        return None
    truths = {}
    for name, p, l1 in REFITS:
        X = np.load(Path(os.environ["SGLASSO_DATA"], f"{name}.npz"))["X"][:, :p]
        S = sglasso.sample_covariance(X, standardize=True, missing="complete")
        fitted = sglasso.refit(S, sglasso.solve(S, l1=l1))
        truth = 2 * np.eye(p) - fitted.partial_correlation
        truths[f"`{name}`, p = {p}, {fitted.n_edges:,} edges"] = truth, 30 if p > 50 else 150
    return _at_each_size(truths)


def failures(p: int = 100, n: int = 500, replications: int = 50) -> str:
    truth = simulate.precision("chain", p)

    def gaussian(rng: Any) -> Any:
        return simulate.sample(truth, n, seed=rng)

    def student(rng: Any) -> Any:
        return simulate.sample(truth, n, df=5, seed=rng)

    def skewed(rng: Any) -> Any:
        return np.exp(gaussian(rng))

    def dependent(rng: Any) -> Any:
        return signal.lfilter([0.8], [1, -0.6], simulate.sample(truth, n + 50, seed=rng), axis=0)[50:]

    def with_factors(count: int) -> Callable[[Any], Any]:
        return lambda rng: gaussian(rng) + rng.standard_normal((n, count))[:, np.arange(p) % count]

    cases = [
        ("Gaussian", gaussian, {}),
        ("Gaussian", gaussian, {"noise": "fourth_moments"}),
        ("Student-t(5)", student, {}),
        ("Student-t(5)", student, {"noise": "fourth_moments"}),
        ("log-normal", skewed, {}),
        ("log-normal", skewed, {"normal_scores": True}),
        ("AR(1) rows, 0.6", dependent, {}),
        ("one factor", with_factors(1), {}),
        ("ten group factors", with_factors(10), {}),
    ]
    rows = []
    for name, draw, options in cases:
        option = " ".join(f"`{key}={value!r}`" for key, value in options.items()).replace("'", '"')
        rows.append([name, option, *_rates(truth, draw, replications, **options)])
    return table(["data", "option", *HEADER], rows)


def grunfeld() -> str:
    panel = sglasso.datasets.load_grunfeld()
    residuals = sglasso.panel_residuals(
        panel, unit="firm", time="year", response="invest", regressors=["value", "capital"]
    )
    tests = sglasso.edge_tests(residuals)
    columns, published = tests.table(np.ones((10, 10))), simulate.adjacency("grunfeld")
    rows = [
        [
            f"{columns['source'][k]} – {columns['target'][k]}",
            "{:.2f} ({:.2f}, {:.2f})".format(*(columns[name][k] for name in ("partial_correlation", "lower", "upper"))),
            f"{columns['p_value'][k]:.3f}",
            "yes" if published[columns["i"][k], columns["j"][k]] else "no",
        ]
        for k in np.argsort(columns["p_value"])[:5]
    ]
    header = ["pair", "partial correlation (95% interval)", "p-value", "in the paper's graph"]
    return f"Of the 45 pairs, {tests.n_edges} pass. These have the least p-values.\n\n{table(header, rows)}"
