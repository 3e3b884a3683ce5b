"""The solver against independent answers."""

from functools import cache

import numpy as np
import pytest
from sklearn.covariance import graphical_lasso
from support import METHODS, assert_solves, chain_samples, covariance, cvxpy_solve, penalty_forms, samples

import sglasso

S = covariance(samples(30, 7))
FORMS = penalty_forms(7)


@cache
def cvxpy_answer(form):
    return cvxpy_solve(S, **FORMS[form])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", FORMS)
def test_cvxpy(form, method):
    precision, value = cvxpy_answer(form)
    default = sglasso.solve(S, method=method, **FORMS[form])
    assert_solves(default, S, **FORMS[form])
    assert -1e-8 <= default.objective - value <= default.gap + 1e-8
    tight = sglasso.solve(S, method=method, tol=1e-14, **FORMS[form])
    np.testing.assert_allclose(tight.precision, precision, atol=2e-6)
    assert np.array_equal(tight.precision != 0, np.abs(precision) > 1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_reference_and_batch_against_cvxpy(form):
    precision, value = cvxpy_answer(form)
    result = sglasso.reference.solve(S, tol=1e-12, **FORMS[form])
    batch = sglasso.solve_many([S], tol=1e-13, **FORMS[form])
    assert result.converged
    np.testing.assert_allclose([result.objective, batch.objective[0]], value, atol=1e-7)
    np.testing.assert_allclose([result.precision, batch.precision[0]], [precision] * 2, atol=2e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("p", [15, 16, 17, 50, 129])
def test_reference_at_every_simd_level(p, method, simd_level):
    matrix = covariance(samples(2 * p, p))
    for form in ("both", "l12_free", "everything"):
        penalty = penalty_forms(p)[form]
        solution = sglasso.solve(matrix, method=method, **penalty)
        assert_solves(solution, matrix, **penalty)
        if p <= 50:
            expected = sglasso.reference.solve(matrix, tol=1e-11, **penalty)
            assert -1e-9 <= solution.objective - expected.objective <= solution.gap + 1e-10


@pytest.mark.parametrize("method", METHODS)
def test_scikit_learn(method):
    matrix = covariance(chain_samples(100, 25))
    _, expected = graphical_lasso(matrix, 0.1, tol=1e-10, enet_tol=1e-12, max_iter=1000)
    solution = sglasso.solve(matrix, l1=0.1, penalize_diagonal=False, method=method, tol=1e-14)
    np.testing.assert_allclose(solution.precision, expected, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_two_variables_in_closed_form(method):
    solution = sglasso.solve([[2.0, -0.9], [-0.9, 1.0]], l1=0.25, method=method, tol=1e-14)
    np.testing.assert_allclose(solution.covariance, [[2.25, -0.65], [-0.65, 1.25]], atol=1e-7)


def test_large_well_linked_component_is_reordered_and_shared_without_changing_the_answer():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.standard_normal((150, 12)), 90, axis=1) + 0.5 * rng.standard_normal((150, 1))
    matrix = np.corrcoef((X + rng.standard_normal(X.shape))[:, rng.permutation(1080)].T)
    one, two = (sglasso.solve(matrix, l1=0.3, n_threads=threads) for threads in (1, 2))
    assert_solves(one, matrix, l1=0.3)
    assert np.array_equal(one.precision, two.precision)
    assert_solves(sglasso.solve(matrix, l1=0.28, warm_start=one), matrix, l1=0.28)


def test_auto_hands_over_where_sweeps_are_slow():
    matrix = covariance(samples(5, 30) * np.logspace(-2, 2, 30))
    options = {"l12": 0.01 * matrix.max() ** 2, "penalize_diagonal": False, "max_iter": 1000}
    with pytest.warns(sglasso.ConvergenceWarning):
        sglasso.solve(matrix, method="block", **options)
    auto, newton = (sglasso.solve(matrix, method=method, **options) for method in ("auto", "newton"))
    assert auto.objective == pytest.approx(newton.objective, abs=auto.gap + newton.gap + 1e-10)


@pytest.mark.parametrize("seed", [2, 4, 9])
def test_auto_hands_back_where_newton_crawls(seed):
    rng = np.random.default_rng(seed)
    parts = rng.standard_normal((100, 24))
    totals = parts @ (rng.random((24, 8)) < 0.2) + 0.003 * rng.standard_normal((100, 8))
    matrix, penalty = np.corrcoef(np.hstack([totals, parts]).T), {"l1": 2e-5, "penalize_diagonal": False}
    assert_solves(sglasso.solve(matrix, **penalty), matrix, **penalty)


def test_solution_views_agree():
    names = list("abcdefg")
    solution = sglasso.solve(sglasso.Frame(S, tuple(names), tuple(names)), l12=0.1)
    precision, roots = solution.precision, np.sqrt(solution.precision.diagonal())
    assert solution.precision_sparse.format == "csr"
    assert solution.precision_sparse.nnz == np.count_nonzero(precision) < precision.size
    np.testing.assert_allclose(solution.partial_correlation, 2 * np.eye(7) - precision / np.outer(roots, roots))
    np.testing.assert_allclose(solution.degrees, np.abs(precision).sum(axis=0))
    assert solution.edges == [(names[i], names[j]) for i, j in np.argwhere(np.triu(precision, 1))]
    assert (solution.n_edges, solution.status, solution.l12, solution.l1) == (len(solution.edges), "converged", 0.1, 0)


@pytest.mark.parametrize("family", ["chain", "grid", "random", "scale_free", "star"])
def test_sparse_log_determinant(family):
    truth = sglasso.simulate.precision(family, 600, min_eigenvalue=0.05, weight=0.4, seed=0)
    with pytest.warns(sglasso.ConvergenceWarning):
        start = sglasso.solve(np.linalg.inv(truth), l1=1e-4, warm_start=truth, max_iter=0)
    assert start.log_det == pytest.approx(np.linalg.slogdet(start.precision)[1], abs=1e-9)
    assert start.n_edges > 400
