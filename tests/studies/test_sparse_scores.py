"""Scores from sparse matrices, against their definitions on dense ones."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import sglasso
from sglasso import metrics, simulate
from sglasso._studies import inverse, truth

SCORES = (metrics.kl_loss, metrics.frobenius_loss, metrics.edge_scores, metrics.non_edge_recovered)


def rescaled(matrix, rng):
    scale = sparse.diags(np.exp(rng.normal(size=matrix.shape[0])))
    return sparse.csr_array(scale @ matrix @ scale)


@pytest.mark.parametrize("family", sorted(set(simulate.FAMILIES) - {"grunfeld"}))
@pytest.mark.parametrize(("room", "kind"), [(10**6, inverse.FactoredInverse), (0, inverse.SolvedInverse)])
def test_sparse_scores_are_the_dense_ones(monkeypatch, family, room, kind):
    monkeypatch.setattr(truth, "LARGEST_INVERTED", 0)
    monkeypatch.setattr(inverse, "MOST_ENTRIES", room)
    monkeypatch.setattr(inverse, "MOST_ENTRIES_PER_VARIABLE", -1)
    monkeypatch.setattr(inverse, "_ROWS_AT_ONCE", 50)
    monkeypatch.setattr(inverse, "_ENTRIES_AT_ONCE", 30_000)
    rng = np.random.default_rng(0)
    omega = rescaled(simulate.precision(family, 301, weight=0.4, min_eigenvalue=0.05, seed=rng, sparse=True), rng)
    solution = sglasso.fit(simulate.sample(omega, 80, seed=rng), l1=0.3, standardize=True)
    assert isinstance(truth.Truth(omega, "truth").inverse, kind)
    for score in SCORES:
        expected = score(solution.precision, omega.toarray())
        np.testing.assert_allclose(score(solution, omega), expected, rtol=1e-10)
        np.testing.assert_allclose(score(sparse.csc_matrix(solution.precision), omega.toarray()), expected, rtol=1e-10)


def test_repeated_entries_add_up_and_stored_zeros_are_no_edges():
    omega = simulate.precision("chain", 3)
    entries = ([0.5, 0.5, 0.0, 0.1, -0.1, 2.0, 0.3, 0.3, 1.0], [0, 0, 2, 1, 1, 1, 2, 1, 2], [0, 5, 7, 9])
    estimate = sparse.csr_array(entries, shape=(3, 3))
    for score in SCORES:
        np.testing.assert_allclose(score(estimate, sparse.coo_array(omega)), score(estimate.toarray(), omega))
    assert estimate.data.tolist() == entries[0]


@pytest.mark.parametrize(
    ("estimate", "omega", "message"),
    [
        (sparse.identity(4), sparse.identity(3), "estimate has shape"),
        (sparse.identity(3) * np.nan, sparse.identity(3), "estimate.* must be finite"),
        (-sparse.identity(300), sparse.identity(300), "estimate must be positive definite"),
        (sparse.identity(300), -sparse.identity(300), "truth must be positive definite"),
        (sparse.identity(3), sparse.identity(3) + sparse.eye(3, k=1), "truth must be symmetric"),
    ],
)
def test_bad_sparse_matrices(estimate, omega, message):
    with pytest.raises(ValueError, match=message):
        metrics.kl_loss(estimate, omega)


@pytest.mark.parametrize("seed", range(30))
def test_top_non_edge_against_all_pairs(seed):
    rng = np.random.default_rng(seed)
    p = rng.integers(3, 12)
    upper = np.triu(rng.integers(1, 3, (p, p)) * (rng.random((p, p)) < rng.random()), 1)
    upper[0, -1] = 0
    matrix = upper + upper.T + (seed % 2) * np.eye(p)
    degrees = matrix.sum(axis=0)
    unlinked = [pair for pair in itertools.combinations(range(p), 2) if not matrix[pair]]
    assert metrics.top_non_edge(sparse.csr_array(matrix)) == max(unlinked, key=lambda pair: degrees[list(pair)].sum())


def test_a_large_chain_against_closed_forms_in_little_memory():
    """The autoregression with unit variances has Σ_ij = rho^|i − j|."""
    p, rho = 12_000, 0.3
    diagonal = np.r_[1, np.full(p - 2, 1 + rho**2), 1]
    omega = sparse.diags([-rho, diagonal, -rho], [-1, 0, 1], shape=(p, p)) / (1 - rho**2)
    pairs = sparse.kron(sparse.identity(p // 4), np.eye(4) + 0.5 * np.eye(4, k=3) + 0.5 * np.eye(4, k=-3), "csr")
    tracemalloc.start()
    kl, _, edges, recovered = (score(pairs, omega) for score in SCORES)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert kl == pytest.approx(-(p - 1) * np.log(1 - rho**2) - p / 4 * np.log(0.75) + p / 4 * rho**3, abs=1e-7)
    assert (edges.precision, edges.recall, recovered) == (0, 0, True)
    assert peak < p * p / 4
