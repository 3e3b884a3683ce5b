"""A study that stops along the grid gives the rows of the whole grid."""

import os
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import assert_same_table

import sglasso
from sglasso import metrics, simulate
from sglasso._studies import one_sample

GRID = np.geomspace(1, 0.01, 30)
TRIALS = int(os.environ.get("SGLASSO_TRIALS", "8"))
OPTIONS = {
    "sglasso": lambda value: {"l12": value},
    "glasso": lambda value: {"l1": value},
    "glasso_free": lambda value: {"l1": value, "penalize_diagonal": False},
}


def whole_grid(truth, X, grid, name, cv=2):
    """Losses and held-out deviances from separate fits and dense formulas."""
    truth_inverse, truth_log_det = np.linalg.inv(truth), np.linalg.slogdet(truth)[1]
    parts = np.array_split(np.arange(len(X)), cv)
    pairs = [(np.cov(X.T), truth_inverse)] + [(np.cov(np.delete(X, k, 0).T), np.cov(X[k].T)) for k in parts]
    rows = []
    for value in grid:
        fits = [sglasso.solve(S, n_threads=1, **OPTIONS[name](value)).precision for S, _ in pairs]
        own, *held_out = (np.vdot(S, fit) - np.linalg.slogdet(fit)[1] for fit, (_, S) in zip(fits, pairs, strict=True))
        rows.append((value, own + truth_log_det - len(truth), np.linalg.norm(fits[0] - truth), sum(held_out)))
    return pd.DataFrame(rows, columns=["penalty", "kl", "frobenius", "cv"])


def assert_rows_of_the_whole_grid(truth, n, name, grid, seed=0, df=None, cv=2):
    options = {"replications": 1, "estimator": name, "penalties": grid, "seed": seed, "df": df, "cv": cv}
    rows = pd.DataFrame(sglasso.monte_carlo(truth, n, summary=False, **options)).set_index("tuning")
    X = simulate.sample(truth, n, df=df, seed=np.random.default_rng((seed, n, 0)))
    whole = whole_grid(truth, X, grid, name, cv)
    chosen, best = whole.loc[whole.cv.idxmin()], whole.loc[whole.kl.idxmin()]
    assert (rows.l12 + rows.l1).tolist() == [chosen.penalty, best.penalty]
    np.testing.assert_allclose(rows.kl, [chosen.kl, best.kl], rtol=1e-3)
    np.testing.assert_allclose(rows.frobenius, [chosen.frobenius, whole.frobenius.min()], rtol=1e-3)


@pytest.mark.parametrize("seed", range(TRIALS))
def test_random_designs(seed):
    rng = np.random.default_rng(seed)
    p, family = rng.integers(41, 50), str(rng.choice(simulate.FAMILIES[:-1]))
    options = {"weight": rng.choice([0.05, 0.2, -0.2, 0.45]), "min_eigenvalue": rng.choice([0.02, 0.1, 0.3])}
    scale = [np.ones(p), np.exp(rng.normal(size=p)), np.where(rng.random(p) < 0.5, 1, 5)][seed % 3]
    truth = simulate.precision(family, p, seed=rng, **options) * np.outer(scale, scale)
    n, name, df = rng.choice([12, 30, 100, 400]), str(rng.choice(list(OPTIONS))), rng.choice([None, None, 3])
    assert_rows_of_the_whole_grid(truth, int(n), name, GRID, seed, df, cv=2 + (seed % 4 == 3))


@pytest.mark.parametrize("seed", range(max(3, TRIALS // 20)))
def test_designs_with_loose_fits(seed):
    rng = np.random.default_rng(seed)
    family, weight, n = str(rng.choice(simulate.FAMILIES[:-1])), rng.choice([0.2, 0.45]), int(rng.choice([60, 200]))
    truth = simulate.precision(family, 205, weight=weight, min_eigenvalue=0.1, seed=rng)
    name = list(OPTIONS)[seed % 3]
    assert_rows_of_the_whole_grid(truth, n, name, GRID[4:24] if name == "sglasso" else GRID[:17], seed)


def test_a_second_valley_behind_the_first():
    """Strong edges among variables of small variance enter only after the other variables have begun to overfit."""
    truth = np.eye(60) / 3
    truth[20:, 20:] = 40 * simulate.precision("chain", 40, weight=0.49)
    X = simulate.sample(truth, 200, seed=np.random.default_rng((0, 200, 0)))
    kl = whole_grid(truth, X, GRID, "glasso_free").kl.to_numpy()
    assert (np.diff(kl[: kl.argmin()]) > 0).sum() >= 2
    assert_rows_of_the_whole_grid(truth, 200, "glasso_free", GRID)


def test_the_dense_end_is_not_visited_unless_it_is_asked_for(monkeypatch):
    visited, converged = [], one_sample._Fits._converged
    monkeypatch.setattr(
        one_sample._Fits, "_converged", lambda fits, solve, k: visited.append(k) or converged(fits, solve, k)
    )
    options = {"precision": simulate.precision("hub", 60), "n": 60, "replications": 1, "estimator": "glasso"}
    sglasso.monte_carlo(**options)
    assert max(visited) < 17
    visited.clear()
    assert len(sglasso.monte_carlo(**options, tuning="grid")["kl"]) == 30
    assert visited == list(range(30))


def test_rows_do_not_depend_on_threads():
    options = {"precision": simulate.precision("chain", 200), "n": 60, "replications": 2, "estimator": "glasso_free"}
    assert_same_table(*(sglasso.monte_carlo(**options, summary=False, n_threads=count) for count in (1, 2)))


def test_fits_that_fail_are_left_out(monkeypatch):
    options = {"precision": simulate.precision("hub", 45), "n": 60, "replications": 1, "estimator": "glasso"}
    usual, cold = sglasso.monte_carlo(**options, summary=False), one_sample._Fits.cold
    monkeypatch.setattr(one_sample._Fits, "cold", lambda fits, k: None if GRID[k] in usual["l1"] else cold(fits, k))
    with pytest.warns(sglasso.ConvergenceWarning, match="In 2 of 2 results"):
        rows = sglasso.monte_carlo(**options, summary=False)
    assert not set(rows["l1"]) & set(usual["l1"])
    assert np.isfinite(rows["kl"]).all()
    monkeypatch.setattr(one_sample._Fits, "_converged", lambda *_: None)
    with pytest.warns(sglasso.ConvergenceWarning, match="In 2 of 2 results"):
        assert np.isnan(sglasso.monte_carlo(**options, summary=False)["kl"]).all()


def test_a_large_study_forms_no_dense_matrix():
    p = 6_000
    truth = simulate.precision("chain", p, weight=0.35, sparse=True)
    options = {"replications": 1, "estimator": "glasso", "penalties": [1.3, 1.1, 1.0], "summary": False}
    tracemalloc.start()
    rows = sglasso.monte_carlo(truth, 100, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * p * p
    fit = sglasso.fit(simulate.sample(truth, 100, seed=np.random.default_rng((0, 100, 0))), l1=rows["l1"][0], ddof=1)
    assert rows["kl"][0] == pytest.approx(metrics.kl_loss(fit, truth))
    assert rows["n_edges"][0] == fit.n_edges > 0
