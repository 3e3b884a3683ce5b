"""Sparse samples give what their dense form gives, and are never made dense whole."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from sklearn.model_selection import KFold
from support import assert_solves, chain_samples

import sglasso
from sglasso._data import sparse_rows


def counts(n, p, seed=0, cut=0.8):
    return np.ceil(3 * np.maximum(chain_samples(n, p, seed, rho=0.7) - cut, 0))


X = counts(400, 12)


@pytest.fixture
def never_dense(monkeypatch):
    monkeypatch.delattr(sparse_rows.SparseRows, "__array__")
    monkeypatch.setattr(sparse_rows, "_BLOCK_ENTRIES", 500)


@settings(max_examples=30)
@given(
    st.sampled_from([sparse.csr_array, sparse.csc_matrix, sparse.coo_array, sparse.lil_matrix]),
    st.sampled_from([np.float64, np.float32, np.int32, np.uint8, bool]),
    st.sampled_from([0, 1]),
    st.integers(0, 99),
)
def test_the_covariance_is_numpys(kind, dtype, share_for_blas, seed):
    dense = counts(50, 9, seed).astype(dtype)
    dense[:, 2], dense[:, 4], dense[1:, 6] = 0, 3, dense[1:, 6] + 1
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"_BLOCK_ENTRIES": 60, "_STRIP": 4, "_SHARE_FOR_BLAS": share_for_blas}.items():
            patch.setattr(sparse_rows, name, value)
        S = sglasso.sample_covariance(kind(dense), ddof=1, n_threads=1)
        assert np.array_equal(S, sglasso.sample_covariance(kind(dense), ddof=1, n_threads=3))
    np.testing.assert_allclose(S, np.cov(dense.astype(float).T), atol=1e-13)
    assert np.array_equal(S, S.T) and not S[[2, 4]].any()


def test_a_large_mean_does_not_cancel():
    dense = counts(300, 60, cut=2.2)
    dense[:, 0] += 1e9
    S = sglasso.sample_covariance(sparse.csr_array(dense))
    np.testing.assert_allclose(S, np.cov(dense.T, ddof=0), atol=1e-12)


def test_correlations(never_dense):
    signed = X * np.where(np.arange(400) % 7, 1, -1)[:, None]
    given = sparse.csr_array(signed)
    np.testing.assert_allclose(sglasso.sample_covariance(given, standardize=True), np.corrcoef(signed.T), atol=1e-13)
    np.testing.assert_allclose(sglasso.sample_covariance(given, assume_centered=True), signed.T @ signed / 400)
    expected = 2 * np.sin(np.pi / 6 * stats.spearmanr(signed).statistic)
    np.testing.assert_allclose(sglasso.sample_covariance(given, correlation="spearman"), expected, atol=1e-13)


def test_repeated_entries_add_up_and_the_input_is_left_alone():
    given = sparse.csr_array(([1.0, 2.0, 5.0, 4.0], [1, 1, 0, 1], [0, 3, 3, 4]))
    np.testing.assert_allclose(sglasso.sample_covariance(given), np.cov([[5, 0, 0], [3, 0, 4]], ddof=0))
    assert given.data.tolist() == [1, 2, 5, 4]


@pytest.mark.filterwarnings("ignore:X is constant", "ignore:The chosen graph")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"standardize": True, "cv": KFold(3)},
        {"correlation": "spearman"},
        {"criterion": "ebic", "correlation": "spearman"},
        {"criterion": "stars", "n_subsamples": 4, "penalty": "l1"},
        {"n_edges": 11},
    ],
)
def test_selection(options, never_dense):
    dense = np.c_[X, np.zeros(400), np.arange(400) < 2]
    ours, theirs = (sglasso.select(data, **options) for data in (sparse.csr_array(dense), dense))
    np.testing.assert_allclose(ours.table["score"], theirs.table["score"], rtol=1e-6)
    assert ours.solution.edges == theirs.solution.edges


def test_a_path(never_dense):
    given = sparse.csr_array(X)
    assert_solves(sglasso.fit_path(given, l1=[0.5, 0.1])[1], np.cov(X.T, ddof=0), l1=0.1)


def test_resamples():
    ours, theirs = (
        sglasso.edge_stability(data, n_resamples=5, groups=np.arange(400) // 4) for data in (sparse.csr_array(X), X)
    )
    np.testing.assert_allclose(ours.table()["frequency"], theirs.table()["frequency"])


@pytest.mark.parametrize("options", [{"standardize": True}, {"correlation": "spearman"}])
def test_many_more_variables_than_rows(options):
    dense = counts(60, 1600, cut=-0.2)
    ours, theirs = (sglasso.fit(data, l1=0.6, **options) for data in (sparse.csr_array(dense), dense))
    assert ours.edges == theirs.edges != []


@pytest.mark.parametrize("estimator", [sglasso.SGLasso(), sglasso.SGLassoCV(standardize=True, cv=2)])
def test_estimators(estimator, never_dense):
    given = sparse.csr_matrix(X)
    estimator.fit(given)
    np.testing.assert_allclose(estimator.location_, X.mean(axis=0))
    np.testing.assert_allclose(estimator.mahalanobis(given), estimator.mahalanobis(X))
    normal = stats.multivariate_normal(X.mean(axis=0), estimator.covariance_)
    assert estimator.score(given) == pytest.approx(normal.logpdf(X).mean())
    np.testing.assert_allclose(estimator.precision_.copy(), estimator.fit(X).precision_, atol=1e-4)


@pytest.mark.parametrize(
    ("cell", "message"), [(np.nan, r"1 missing \(NaN\) cells; the first is X\[7, 3\]"), (np.inf, r"X\[7, 3\] is inf")]
)
def test_cells_that_are_no_numbers(cell, message):
    dense = X.copy()
    dense[7, 3] = cell
    with pytest.raises(ValueError, match=message):
        sglasso.fit(sparse.csc_array(dense), l1=0.1)


def test_a_sparse_covariance_is_not_taken_for_samples_in_silence():
    with pytest.warns(UserWarning, match="like a covariance"):
        sglasso.fit(sparse.csr_array(np.eye(5) + 0.1), l1=0.1)


def test_memory_follows_the_stored_entries():
    rng, (n, p) = np.random.default_rng(0), (100_000, 400)
    given = sparse.coo_array((rng.random(n), (np.arange(n), rng.integers(p, size=n)))).tocsr()
    tracemalloc.start()
    sglasso.SGLasso(l1=0.1, standardize=True).fit(given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * p / 10
