"""EBIC of the maximum likelihood fit on each graph."""

import numpy as np
import pytest
from support import chain_samples, covariance

import sglasso
from sglasso import simulate
from sglasso._solving import fit


def test_the_score_of_a_chain_is_that_of_its_regressions():
    X = chain_samples(400, 8)
    chosen = sglasso.select(X, criterion="ebic_refit", gamma=0.25, penalty="l1")
    assert chosen.solution.edges == [(j, j + 1) for j in range(7)]
    log_det_w = np.log(X.var(axis=0)).sum() + np.log(1 - np.corrcoef(X.T).diagonal(1) ** 2).sum()
    assert chosen.table["score"][chosen.index] == pytest.approx(400 * (8 + log_det_w) + 7 * np.log(400 * 8), rel=1e-8)
    assert chosen.solution.l1 == chosen.l1 > 0


@pytest.mark.parametrize("penalty", ["l12", "l1"])
def test_it_finds_a_small_star_where_shrinkage_adds_edges(penalty):
    truth, star = simulate.precision("hub", 5, weight=0.35), [(0, j) for j in range(1, 5)]
    samples = [simulate.sample(truth, 600, seed=seed) for seed in range(8)]
    refitted, shrunk = (
        [sglasso.select(X, criterion=criterion, penalty=penalty, standardize=True).solution.edges for X in samples]
        for criterion in ("ebic_refit", "ebic")
    )
    assert refitted.count(star) >= 7
    assert shrunk.count(star) <= 3


def test_a_covariance_and_factors_give_the_same_choice(monkeypatch):
    X = chain_samples(60, 150, rho=0.8, length=10)
    expected = sglasso.select(covariance(X), covariance=True, n_samples=60, criterion="ebic_refit")
    monkeypatch.setattr(fit, "LARGEST_DENSE", 0)
    chosen = sglasso.select(X, criterion="ebic_refit")
    np.testing.assert_allclose(chosen.table["score"], expected.table["score"], rtol=1e-6)


def test_a_graph_with_no_maximum_is_no_candidate():
    X = chain_samples(12, 15, rho=0.95)
    chosen = sglasso.select(X, criterion="ebic_refit", penalty="l1", l1=[5, 0.4, 1e-4], standardize=True, gamma=0)
    assert chosen.table["score"][2] == np.inf
    assert chosen.index == 1
    with pytest.raises(sglasso.NoSolutionError, match="No graph of the grid"):
        sglasso.select(X, criterion="ebic_refit", penalty="l1", l1=[1e-4])
