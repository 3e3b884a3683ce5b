"""Many threads on one component: the same bits, the right answer, and a W that the certificate can trust."""

import multiprocessing
import threading
import warnings
from functools import cache

import numpy as np
import pytest
from scipy.linalg import block_diag
from support import assert_solves, chain_samples, covariance, field_samples, symmetric_uniform

import sglasso
from sglasso import _core
from sglasso._data.sources import DenseSource
from sglasso._solving.driver import solve_problem
from sglasso._solving.problem import Penalty, Problem, Settings

# More than any test machine has cores, and than some batches have runs.
MANY = 11


@pytest.fixture(autouse=True)
def small_batches():
    usual = _core.batch_from(1000)
    yield
    _core.batch_from(usual)


@cache
def factor_covariance(p=1003):
    """Well linked. Its last panel is not full."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, p)) + rng.standard_normal((60, 8))[:, rng.integers(8, size=p)]
    return np.corrcoef(X.T)


@cache
def field():
    return field_samples(120, 55)


def assert_same_bits(left, right):
    assert (left.gap, left.n_iter, left.status) == (right.gap, right.n_iter, right.status)
    assert (left.precision_sparse != right.precision_sparse).nnz == 0


DENSE_FORMS = {
    "l1": {"l1": 0.45},
    "both_free": {"l1": 0.35, "l12": 0.05, "penalize_diagonal": False},
    "doubles": {"l12": 0.25, "l1": 0.2, "tol": 1e-12},
    "weights": {"l12": 0.1, "l1": 0.3, "weights": symmetric_uniform(1003, 0.9, 1.2, 1)},
    "zeros": {"l1": 0.45, "zeros": np.triu(symmetric_uniform(1003, 0, 1, 2) < 0.1, 1)},
}


@pytest.mark.parametrize("form", DENSE_FORMS)
def test_dense_batches(form):
    S, options = factor_covariance(), DENSE_FORMS[form]
    one = sglasso.solve(S, n_threads=1, **options)
    for n_threads in (2, MANY):
        assert_same_bits(one, sglasso.solve(S, n_threads=n_threads, **options))
    penalty = {name: value for name, value in options.items() if name != "tol"}
    if "zeros" in penalty:
        penalty["zeros"] = penalty["zeros"] | penalty["zeros"].T
    assert_solves(one, S, **penalty)


@pytest.mark.parametrize("form", ["weights", "zeros"])
@pytest.mark.slow
def test_sparse_batches_with_an_uneven_penalty(form):
    S = covariance(field())
    draws = symmetric_uniform(len(S), 0, 1, 3)
    penalty = {
        "weights": {"l1": 0.55, "weights": 0.9 + 0.3 * draws},
        "zeros": {"l12": 0.35, "zeros": (draws < 0.1) & ~np.eye(len(S), dtype=bool)},
    }[form]
    one, many = (sglasso.solve(S, method="sparse", n_threads=n, **penalty) for n in (1, MANY))
    assert_same_bits(one, many)
    assert_solves(one, S, **penalty)


def test_dense_batches_at_each_simd_level(simd_level):
    one, many = (sglasso.solve(factor_covariance(), l12=0.45, n_threads=n) for n in (1, 3))
    assert one.converged
    assert_same_bits(one, many)


@pytest.mark.parametrize(
    "options",
    [
        {"l1": 0.55},
        {"l12": 0.35},
        {"l12": 0.3, "l1": 0.4, "penalize_diagonal": False},
        {"l12": 0.4, "l1": 0.1, "tol": 1e-12},
        {"l12": 0.35, "method": "block"},
    ],
    ids=str,
)
def test_batches_on_near_pairs(options):
    one = sglasso.fit(field(), n_threads=1, **{"method": "sparse", **options})
    assert one.converged
    for n_threads in (2, MANY):
        assert_same_bits(one, sglasso.fit(field(), n_threads=n_threads, **{"method": "sparse", **options}))


@pytest.mark.parametrize("tol", [1e-4, 1e-8])
@pytest.mark.parametrize("method", ["block", "sparse"])
def test_batches_leave_w_symmetric_and_in_its_box(method, tol):
    # Chains in which every variable has a twin far away, so that the runs of a batch are linked to each other.
    rng = np.random.default_rng(1)
    X = chain_samples(150, 3008)
    X += 0.6 * X[:, rng.permutation(3008)]
    S, p, l12 = np.corrcoef(X.T), 3008, 0.15
    points = np.zeros((2, p, p + 1), np.float32)
    problem, settings = Problem(DenseSource(S), Penalty(l12=l12)), Settings.checked(tol, method=method, n_threads=3)
    assert solve_problem(problem, settings, None, (points, np.empty(0), 0)).converged
    W, u = points[0, :, :p], points[0, :, p].astype(float)
    assert np.count_nonzero(W) > 8 * p
    assert np.array_equal(W, W.T)
    # The certificate measures the diagonal's distance from its box, and takes the rest on trust.
    assert np.triu(np.abs(W - S) - np.add.outer(u, u) / 2, 1).max() < 2e-7


def test_large_components_share_their_helpers():
    S = block_diag(factor_covariance(), covariance(chain_samples(80, 30)), factor_covariance(1100))
    assert_same_bits(*(sglasso.solve(S, l1=0.5, n_threads=n) for n in (1, 5)))


def test_a_warm_start_and_a_path():
    S = factor_covariance()
    one, many = (sglasso.path(S, l1=[0.55, 0.52, 0.49], penalty="l1", n_threads=n) for n in (1, 4))
    assert_same_bits(one[2], many[2])
    assert_same_bits(*(sglasso.solve(S, l1=0.47, warm_start=one[2], n_threads=n) for n in (1, 4)))


@pytest.mark.parametrize("stop", [{"max_iter": 2}, {"time_limit": 0.03}])
def test_stopping_early_keeps_the_bound_and_leaves_no_thread(stop):
    S, before = factor_covariance(), threading.active_count()
    with pytest.warns(sglasso.ConvergenceWarning):
        early = sglasso.solve(S, l1=0.45, tol=1e-14, n_threads=MANY, **stop)
    assert threading.active_count() == before
    assert early.objective - sglasso.solve(S, l1=0.45).objective <= early.gap


@pytest.mark.parametrize("fault", [1e-3, np.nan, np.inf])
@pytest.mark.parametrize("place", [(0, 1002), (1002, 0), (500, 37), (1001, 1002), (31, 32)])
def test_the_screen_finds_a_bad_entry_anywhere(place, fault):
    S = factor_covariance().copy()
    S[place] += fault
    with pytest.raises(ValueError, match="S must be symmetric" if fault < 1 else "S must be finite"):
        sglasso.solve(S, l12=0.9, penalize_diagonal=False, n_threads=3)


def test_asymmetry_by_rounding_is_averaged_away():
    S = factor_covariance().copy()
    S[5, 900] += 1e-8
    assert_same_bits(sglasso.solve(S, l1=0.6), sglasso.solve((S + S.T) / 2, l1=0.6))


def _gap_on_threads():
    return sglasso.solve(factor_covariance(), l1=0.5, n_threads=3).gap


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_solves_on_threads():
    gap = _gap_on_threads()
    # Newer Pythons warn of a fork beside the threads that other libraries keep.
    with warnings.catch_warnings(action="ignore"), multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_gap_on_threads).get(120) == gap


def test_larger_components_serve_more_threads():
    counts = [_core.runs_in_batch(p) for p in (999, 1000, 20_000, 10**6)]
    assert counts[0] == 1 < counts[1] < counts[2] < counts[3]
