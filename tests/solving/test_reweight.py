import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import chain_samples, cvxpy_solve, samples

import sglasso
from sglasso._solving import parts, weighted

R = np.corrcoef(chain_samples(400, 8).T)


def textbook(x, lam, shape):
    if shape == "mcp":
        return np.where(x <= 3 * lam, lam * x - x**2 / 6, 1.5 * lam**2)
    middle = (7.4 * lam * x - x**2 - lam**2) / 5.4
    return np.where(x <= lam, lam * x, np.where(x <= 3.7 * lam, middle, 2.35 * lam**2))


def non_convex_objective(omega, S, l12, l1, shape, penalize_diagonal):
    lam = l1 + np.sqrt(l12)
    sizes = textbook(np.abs(omega), lam, shape) / lam
    np.fill_diagonal(sizes, omega.diagonal() * penalize_diagonal)
    return np.vdot(S, omega) - np.linalg.slogdet(omega)[1] + l1 * sizes.sum() + l12 * (sizes.sum(axis=0) ** 2).sum()


@given(
    st.integers(0, 999),
    st.sampled_from(["scad", "mcp"]),
    st.sampled_from([(0.02, 0), (0, 0.1), (0.01, 0.05)]),
    st.booleans(),
)
def test_the_non_convex_objective_never_rises(seed, shape, penalties, penalize_diagonal):
    S = np.corrcoef(samples(8 if penalize_diagonal else 40, 10, seed).T)
    options = {"l12": penalties[0], "l1": penalties[1], "penalize_diagonal": penalize_diagonal}
    result = sglasso.reweight(S, shape=shape, max_steps=2000, **options)
    ends = [sglasso.solve(S, **options).precision, result.solution.precision]
    expected = [non_convex_objective(omega, S, shape=shape, **options) for omega in ends]
    assert result.converged
    np.testing.assert_allclose(result.objectives[[0, -1]], expected, atol=1e-7)
    assert (np.diff(result.objectives) <= 0).all()


@pytest.mark.parametrize("shape", ["scad", "mcp"])
@pytest.mark.parametrize(("l12", "l1"), [(0.02, 0.0), (0.0, 0.12), (0.01, 0.05)])
def test_ends_at_a_local_minimum(shape, l12, l1):
    result = sglasso.reweight(R, l12=l12, l1=l1, shape=shape, tol=1e-14, max_steps=5000)
    assert result.objectives[-1] < result.objectives[0] - 0.01
    for i, j in zip(*np.triu_indices(8), strict=True):
        for step in (-1e-4, 1e-4):
            moved = result.solution.precision.copy()
            moved[i, j] = moved[j, i] = moved[i, j] + step
            assert non_convex_objective(moved, R, l12, l1, shape, True) > result.objectives[-1]


def test_adaptive_lasso_against_cvxpy():
    pilot = sglasso.solve(R, l1=0.05).precision
    weights = 1 / np.where(pilot == 0, 1, np.abs(pilot))
    np.fill_diagonal(weights, 1)
    expected, _ = cvxpy_solve(R, l1=0.05, weights=weights, zeros=pilot == 0)
    solution = sglasso.reweight(R, l1=0.05, shape="adaptive").solution
    np.testing.assert_allclose(solution.precision, expected, atol=1e-3)
    assert solution.edges == [(j, j + 1) for j in range(7)]


@pytest.mark.parametrize("shape", ["adaptive", "scad", "mcp"])
def test_units(shape):
    base = sglasso.reweight(R, l12=0.01, l1=0.05, shape=shape).solution
    scaled = sglasso.reweight(R * 1e4, l12=1e6, l1=500, shape=shape).solution
    np.testing.assert_allclose(scaled.precision * 1e4, base.precision, atol=1e-3)


def shuffled_blocks():
    """Four components and a lone variable, with entries between them that are too small to link any."""
    sizes = (3, 12, 5, 7)
    blocks = [np.corrcoef(samples(60, size, size).T) for size in sizes]
    S = sparse.block_diag([*blocks, [[1.0]]]).toarray() + 0.01 * (np.eye(28, k=13) + np.eye(28, k=-13))
    order = np.random.default_rng(0).permutation(28)
    return S[np.ix_(order, order)]


@pytest.mark.parametrize("shape", ["adaptive", "scad", "mcp"])
@pytest.mark.parametrize(
    "options",
    [
        {"l1": 0.1},
        {"l12": 0.03, "l1": 0.02},
        {"l12": 0.03, "penalize_diagonal": False},
        {"l1": 0.1, "zeros": np.eye(28, k=2, dtype=bool)},
        {"l1": 0.1, "pilot": np.eye(28) + 0.4 * (np.eye(28, k=20) + np.eye(28, k=-20))},
    ],
)
def test_a_sparse_s_in_parts_gives_what_its_dense_form_gives(shape, options, monkeypatch):
    monkeypatch.setattr(parts, "USUAL_SIZE", 6)
    S = shuffled_blocks()
    result, expected = (sglasso.reweight(form, shape=shape, tol=1e-11, **options) for form in (sparse.csr_array(S), S))
    assert result.converged
    assert result.solution.gap <= 1e-11 * 28
    assert result.solution.objective == pytest.approx(expected.solution.objective, abs=1e-3)
    np.testing.assert_allclose(result.objectives[[0, -1]], expected.objectives[[0, -1]], atol=1e-4)
    np.testing.assert_allclose(result.solution.precision, expected.solution.precision, atol=1e-3)
    np.testing.assert_allclose(result.solution.degrees, expected.solution.degrees, atol=1e-3)


@pytest.mark.parametrize("shape", ["scad", "mcp"])
@pytest.mark.parametrize("pilot", [None, np.eye(8) - 0.4 * np.sign(np.linalg.inv(R)[0, 1]) * np.eye(8)[::-1]])
@pytest.mark.parametrize("penalize_diagonal", [True, False])
def test_steps_that_shift_s_end_at_a_local_minimum(shape, pilot, penalize_diagonal, monkeypatch):
    monkeypatch.setattr(weighted, "LARGEST_DENSE", 0)
    options = {"l1": 0.12, "shape": shape, "pilot": pilot, "penalize_diagonal": penalize_diagonal}
    result, dense = (sglasso.reweight(form, tol=1e-14, max_steps=5000, **options) for form in (sparse.csr_array(R), R))
    assert result.solution.objective == pytest.approx(dense.solution.objective, abs=1e-4)
    np.testing.assert_allclose(result.solution.degrees, dense.solution.degrees, atol=1e-4)
    for i, j in zip(*np.triu_indices(8), strict=True):
        for step in (-1e-4, 1e-4):
            moved = result.solution.precision.copy()
            moved[i, j] = moved[j, i] = moved[i, j] + step
            assert non_convex_objective(moved, R, 0, 0.12, shape, penalize_diagonal) > result.objectives[-1]


def reweight_in_little_memory(S, **options):
    tracemalloc.start()
    result = sglasso.reweight(S, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < S.shape[0] ** 2 / 4
    assert result.converged
    return result


def test_a_long_chain_stays_sparse():
    S = sparse.diags([0.3, 1.0, 0.3], [-1, 0, 1], shape=(20_000, 20_000))
    solution = reweight_in_little_memory(S, l1=0.1, shape="mcp", gamma=2, penalize_diagonal=False).solution
    # No link is shrunk, so this is the inverse of an autoregression's covariance.
    assert solution.n_edges == 19_999
    np.testing.assert_allclose(solution.precision_sparse.diagonal(1), -0.3 / (1 - 0.3**2), atol=1e-3)


def test_many_components_stay_sparse():
    result = reweight_in_little_memory(sparse.kron(sparse.identity(2_500), R), l12=0.02, shape="adaptive")
    expected = sglasso.reweight(R, l12=0.02, shape="adaptive").solution.precision
    assert abs(result.solution.precision_sparse - sparse.kron(sparse.identity(2_500), expected)).max() < 1e-3


def test_a_component_that_must_be_dense_is_refused():
    S = sparse.diags([0.3, 1.0, 0.3], [-1, 0, 1], shape=(500_000, 500_000))
    with pytest.raises(MemoryError, match=r"connected component of 500,000 variables.*l1 alone"):
        sglasso.reweight(S, l12=0.1, shape="adaptive", pilot=S)


def test_bad_input_and_running_out_of_steps():
    for options, message in (
        ({}, "nothing to reweight"),
        ({"l1": 1, "gamma": 1}, "above 1"),
        ({"l1": 1, "pilot": -R}, "pilot"),
    ):
        with pytest.raises(ValueError, match=message):
            sglasso.reweight(R, **options)
    with pytest.warns(sglasso.ConvergenceWarning, match="max_steps"):
        assert not sglasso.reweight(R, l1=0.1, max_steps=1).converged
