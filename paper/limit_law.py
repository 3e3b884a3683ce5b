"""The limit law against fits at a very large T, and the coverage of the intervals built on it."""

from typing import Any

import numpy as np
from scipy import signal, stats

import sglasso
from benchmarks.markdown import table
from sglasso import asymptotics, plot, simulate

from . import figures

CHAIN = simulate.precision("chain", 4, weight=0.5)
DRAWS, LARGE_T = 20_000, 10**7
PUBLISHED = {"SGLASSO": ["0.124", "0.173"], "GLASSO": ["0.039", "0.19"]}


def _describe(U: Any) -> list[str]:
    zeros = [f"{np.mean(U[:, 0, column] == 0):.3f}" for column in (2, 3)]
    return [*zeros, f"{U[:, 0, 1].mean():.2f}, {U[:, 0, 1].std():.2f}"]


def against_fits() -> str:
    stack = stats.wishart(LARGE_T, np.linalg.inv(CHAIN) / LARGE_T).rvs(DRAWS, random_state=0)
    rows, axes = [], figures.panels(3, 11, 3.4)
    for name, penalty in (("SGLASSO", "l12"), ("GLASSO", "l1"), ("MLE", None)):
        draws = asymptotics.limit_draws(CHAIN, n_draws=DRAWS, seed=0, **({penalty: 1.0} if penalty else {}))
        for ax, column in zip(axes, (1, 2, 3), strict=True):
            plot.limit_law(draws, (0, column), ax, label=name)
        if penalty:
            fits = sglasso.solve_many(stack, tol=1e-16, **{penalty: LARGE_T**-0.5}).precision
            rows.append([f"{name}, the law", *_describe(draws)])
            rows.append([f"{name}, fits at T = 10⁷", *_describe(np.sqrt(LARGE_T) * (fits - CHAIN))])
            rows.append([f"{name}, published", *PUBLISHED[name], ""])
    header = ["", "P(Ω̂₁₃ = 0)", "P(Ω̂₁₄ = 0)", "mean, sd of U₁₂"]
    return f"{table(header, rows)}\n\n{figures.save(axes, 'limit-law', 'Draws from the limit law')}"


def _data(kind: str, truth: Any, T: int, seed: int) -> Any:
    X = simulate.sample(truth, T + 50, df=8 if kind == "Student-t(8)" else None, seed=seed)
    return (signal.lfilter([0.8], [1, -0.6], X, axis=0) if kind == "AR(1), 0.6" else X)[50:]


def coverage(replications: int = 200) -> str:
    truth = simulate.precision("chain", 5)
    kinds = [np.eye(5, dtype=bool), np.triu(truth, 1) != 0, np.triu(truth == 0)]
    designs = [("Gaussian", "gaussian", T, lam) for T in (100, 1000, 10_000) for lam in (0.2, 1.0)]
    designs += [("Student-t(8)", noise, 10_000, 0.2) for noise in ("gaussian", "fourth_moments")]
    designs += [("AR(1), 0.6", noise, 10_000, 0.2) for noise in ("gaussian", "hac")]
    rows = []
    for kind, noise, T, lam in designs:
        covered = np.zeros_like(truth)
        for seed in range(replications):
            X = _data(kind, truth, T, seed)
            intervals = asymptotics.confidence_intervals(X, l12=lam / np.sqrt(T), noise=noise, n_draws=1000, seed=seed)
            covered += (intervals.lower <= truth) & (truth <= intervals.upper)
        rows.append(
            [kind, f"`{noise}`", f"{T:,}", lam, *(f"{covered[mask].mean() / replications:.2f}" for mask in kinds)]
        )
    return table(["data", "`noise`", "T", "√T·`l12`", "diagonal", "edges", "non-edges"], rows)
