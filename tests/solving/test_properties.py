"""What must not change the answer, and what the certificate promises, on generated problems."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from support import METHODS, assert_solves, covariance, objective, penalty_forms, samples

import sglasso

seeds, methods = st.integers(0, 10**6), st.sampled_from(METHODS)


@st.composite
def problems(draw):
    p = draw(st.integers(2, 22))
    penalty = {
        "l12": draw(st.sampled_from([0.0, 0.003, 0.05, 0.5])),
        "l1": draw(st.sampled_from([0.0, 0.02, 0.2])),
        "penalize_diagonal": draw(st.booleans()),
    }
    if penalty["l12"] == penalty["l1"] == 0:
        penalty["l12"] = 0.02
    return covariance(samples(draw(st.integers(4, 50)), p, draw(seeds))), penalty


def exact(S, **options):
    solution = sglasso.solve(S, tol=1e-14, **options)
    assert solution.converged
    return solution.precision


def assert_same(left, right):
    roots = np.sqrt(right.diagonal())
    np.testing.assert_allclose((left - right) / np.outer(roots, roots), 0, atol=3e-6)


@given(problems(), methods, seeds)
def test_permutation(problem, method, seed):
    S, penalty = problem
    order = np.ix_(*[np.random.default_rng(seed).permutation(len(S))] * 2)
    assert_same(exact(S[order], method=method, **penalty), exact(S, **penalty)[order])


@given(problems(), methods, st.floats(-16, 16))
def test_units(problem, method, exponent):
    (S, penalty), c = problem, 10**exponent
    scaled = {**penalty, "l1": c * penalty["l1"], "l12": c * c * penalty["l12"]}
    assert_same(c * exact(c * S, method=method, **scaled), exact(S, **penalty))


@given(problems(), methods, st.sampled_from([0.1, 0.8, 1.0, 3.0]), st.sampled_from([1e-9, 1.0, 1e9]), st.booleans())
def test_warm_start(problem, method, factor, units, from_other_data):
    S, penalty = problem
    source = covariance(samples(9, len(S), 1)) if from_other_data else S
    start = sglasso.solve(source, l12=factor * penalty["l12"], l1=factor * penalty["l1"])
    for warm_start in (start, start.precision * units):
        assert_same(exact(S, warm_start=warm_start, method=method, **penalty), exact(S, **penalty))


@given(problems(), problems(), seeds)
def test_screening(first, second, seed):
    """The batched lanes and the reference never screen."""
    penalty = first[1]
    S = block_diag(first[0][:10, :10], second[0][:10, :10], 1.0)
    S += 0.002 * covariance(samples(50, len(S), seed))
    unscreened = sglasso.solve_many([S], tol=1e-14, **penalty)
    assert_same(exact(S, **penalty), unscreened.precision[0])


@given(seeds, methods, st.integers(2, 5))
def test_thread_count(seed, method, n_threads):
    S = block_diag(*[covariance(samples(60, size, seed + size)) for size in (45, 1, 50, 40, 3, 48, 44)])
    one, many = (sglasso.solve(S, l12=0.05, method=method, n_threads=count) for count in (1, n_threads))
    assert np.array_equal(one.precision, many.precision)
    assert one.gap == many.gap


@given(problems(), methods)
def test_sglasso_is_the_graphical_lasso_weighted_by_its_degrees(problem, method):
    S, penalty = problem
    solution = sglasso.solve(S, tol=1e-15, **penalty)
    l1 = penalty["l1"] + penalty["l12"] * np.add.outer(solution.degrees, solution.degrees)
    weighted = exact(S, l1=l1, penalize_diagonal=penalty["penalize_diagonal"], method=method)
    np.testing.assert_allclose(weighted, solution.precision, atol=1e-5 * solution.precision.max())


@given(problems(), methods, st.integers(0, 6), st.sampled_from([1e-2, 1e-5, 1e-8, 1e-12]))
def test_gap_bounds_the_suboptimality_however_it_stops(problem, method, max_iter, tol):
    S, penalty = problem
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = sglasso.solve(S, method=method, max_iter=max_iter, tol=tol, **penalty)
        batch = sglasso.solve_many([S], method=method, max_iter=max_iter, tol=tol, **penalty)
    best = objective(exact(S, **penalty), S, **penalty)
    for precision, gap, converged in (
        (solution.precision, solution.gap, solution.converged),
        (batch.precision[0], batch.gap[0], batch.converged[0]),
    ):
        assert objective(precision, S, **penalty) - best <= gap + 1e-11 < np.inf
        assert converged == (gap <= tol * len(S))
    assert len(caught) == 2 - solution.converged - batch.converged[0]


@given(st.integers(2, 40), seeds, methods, st.sampled_from(list(penalty_forms(2))))
def test_every_form_meets_the_optimality_conditions(p, seed, method, form):
    S, penalty = covariance(samples(p + 10, p, seed)), penalty_forms(p)[form]
    assert_solves(sglasso.solve(S, method=method, **penalty), S, **penalty)


@pytest.mark.parametrize("form", penalty_forms(2))
@pytest.mark.parametrize("units", [1e-6, 1.0, 1e7])
def test_boxes_of_floats_keep_the_bound(form, units):
    """Above 32 variables the default tolerance keeps W and the boxes in float32, and Newton's method never does."""
    S, penalty = units * covariance(samples(150, 70)), penalty_forms(70)[form]
    penalty |= {"l1": units * penalty.get("l1", 0.0), "l12": units**2 * penalty.get("l12", 0.0)}
    solution, best = sglasso.solve(S, **penalty), sglasso.solve(S, method="newton", tol=1e-13, **penalty)
    assert_solves(solution, S, **penalty)
    assert objective(solution.precision, S, **penalty) - objective(best.precision, S, **penalty) <= solution.gap + 1e-11


@pytest.mark.parametrize("p", [3, 4, 6])
def test_a_small_clique_takes_few_sweeps(p):
    S = np.full((p, p), 0.95) + 0.05 * np.eye(p)
    assert sglasso.solve(S, l1=0.9).n_iter <= 10
