"""Inputs that break other solvers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from support import METHODS, assert_solves, covariance, cvxpy_solve, samples

import sglasso

rng = np.random.default_rng(0)
LOW_RANK = rng.standard_normal((20, 2)) * 3e-5
DUPLICATES = samples(40, 20)[:, [*range(20), 0, 1, 2, 2]]
HARD = {
    "2x5": (covariance(rng.standard_normal((2, 5))), 0.005),
    "10x50": (covariance(rng.standard_normal((10, 50))), 0.005),
    "one_factor": (np.corrcoef((3.4 * rng.standard_normal((200, 1)) + rng.standard_normal((200, 30))).T), 0.05),
    "duplicates": (np.corrcoef(DUPLICATES.T), 0.001),
    "rank_2": (LOW_RANK @ LOW_RANK.T, 1e-4),
    "column_scales": (covariance(samples(100, 20) * np.logspace(-3, 3, 20)), 1e-6),
    "column_scales_few_rows": (covariance(samples(10, 20) * np.logspace(-3, 3, 20)), 1e-5),
}
S = covariance(samples(30, 6))


def with_gaps(seed=0):
    local = np.random.default_rng(seed)
    X = local.standard_normal((30, 12)) + local.standard_normal((30, 1))
    return np.where(local.random(X.shape) < 0.5, np.nan, X)


INDEFINITE = pd.DataFrame(with_gaps()).cov().to_numpy()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("penalize_diagonal", [True, False])
@pytest.mark.parametrize(("lasso", "structured"), [(1, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize("name", HARD)
def test_solves(name, lasso, structured, penalize_diagonal, method):
    matrix, share = HARD[name]
    size = share * np.abs(matrix - np.diag(matrix.diagonal())).max()
    penalty = {"l1": lasso * size, "l12": structured * size**2, "penalize_diagonal": penalize_diagonal}
    assert_solves(sglasso.solve(matrix, method=method, **penalty), matrix, **penalty)


@pytest.mark.parametrize("penalty", ["l1", "l12"])
@pytest.mark.parametrize("penalize_diagonal", [True, False])
def test_tiny_rank_two_along_a_path(penalty, penalize_diagonal):
    matrix = HARD["rank_2"][0]
    solutions = sglasso.path(matrix, penalty=penalty, min_ratio=1e-4, penalize_diagonal=penalize_diagonal)
    assert len(solutions) == 30
    for solution in solutions:
        assert_solves(solution, matrix, l1=solution.l1, l12=solution.l12, penalize_diagonal=penalize_diagonal)


@pytest.mark.parametrize("units", [1e-8, 1e-4, 1e4, 1e8])
def test_units_change_neither_the_graph_nor_the_work(units):
    X = samples(60, 30)
    base = sglasso.fit(X, l12=0.03, l1=0.05)
    scaled = sglasso.fit(X * units, l12=0.03 * units**4, l1=0.05 * units**2)
    assert scaled.edges == base.edges
    assert abs(scaled.n_iter - base.n_iter) <= 1


@pytest.mark.parametrize("variances", [[2.0], [1.0, 1e-6, 3e5]])
def test_diagonal_in_closed_form(variances):
    slope = np.array(variances) + 0.1
    solution = sglasso.solve(np.diag(variances), l1=0.1, l12=0.2)
    np.testing.assert_allclose(solution.precision, np.diag(2 / (slope + np.sqrt(slope**2 + 1.6))), rtol=1e-14)
    free = sglasso.solve(np.diag(variances), l1=0.1, l12=0.2, penalize_diagonal=False)
    np.testing.assert_allclose(free.covariance, np.diag(variances), rtol=1e-14)
    assert solution.gap == free.gap == 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["l1", "l12"])
def test_first_edge_just_under_the_emptying_value(name, method):
    R = np.corrcoef(samples(40, 12).T)
    off = np.abs(np.triu(R, 1))
    top = off.max() if name == "l1" else off.max() * (1 + off.max()) / 2
    assert sglasso.solve(R, method=method, **{name: top * 1.0001}).edges == []
    assert sglasso.solve(R, method=method, **{name: top * 0.9999}).edges == [divmod(off.argmax(), 12)]


@pytest.mark.parametrize("method", METHODS)
def test_no_penalty(method):
    np.testing.assert_allclose(sglasso.solve(S, method=method).precision, np.linalg.inv(S), rtol=1e-8)
    for singular in (HARD["10x50"][0], HARD["duplicates"][0], np.ones((2, 2))):
        with pytest.raises(sglasso.NoSolutionError, match="singular"):
            sglasso.solve(singular, method=method)
        with pytest.raises(sglasso.NoSolutionError, match="singular"):
            sglasso.solve(singular[:24, :24], l1=np.zeros_like(singular[:24, :24]), method=method)


def test_constant_column():
    X = pd.DataFrame(samples(30, 4), columns=list("abcd")).assign(c=0.1)
    for penalty in ({"l1": 0.1}, {"l12": 0.1}):
        assert_solves(sglasso.fit(X, **penalty), covariance(X.to_numpy()), **penalty)
        for option in ({"penalize_diagonal": False}, {"standardize": True}, {"correlation": "kendall"}):
            with pytest.raises(ValueError, match=r"column 2 \('c'\) is constant"):
                sglasso.fit(X, **penalty, **option)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "penalty", [{"l12": 0.02}, {"l12": 0.05, "penalize_diagonal": False}, {"l1": 0.7}, {"l1": 0.05, "l12": 0.01}]
)
def test_indefinite_with_a_solution(penalty, method):
    assert np.linalg.eigvalsh(INDEFINITE)[0] < -1
    solution = sglasso.solve(INDEFINITE, method=method, **penalty)
    assert_solves(solution, INDEFINITE, **penalty)
    assert solution.objective == pytest.approx(cvxpy_solve(INDEFINITE, **penalty)[1], abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_indefinite_without_one(method):
    with pytest.raises(sglasso.NoSolutionError, match=r"indefinite.*Raise l1, or use l12"):
        sglasso.solve(INDEFINITE, l1=0.01, method=method)
    # W = [[1 + l1, 2 - l1], [2 - l1, 1 + l1]] is definite just above l1 = 0.5.
    assert sglasso.solve([[1, 2], [2, 1]], l1=0.501, method=method).converged
    with pytest.raises(sglasso.NoSolutionError):
        sglasso.solve([[1, 2], [2, 1]], l1=0.499, method=method)


def unpenalized_block(p, size):
    l1 = np.full((p, p), 0.1)
    l1[:size, :size] = 0
    return l1


BAD_TRIANGLE = np.array([[1, 0.9, -0.9, 0.3], [0.9, 1, 0.9, 0.3], [-0.9, 0.9, 1, 0.3], [0.3, 0.3, 0.3, 1]])
BAD_CYCLE = np.array([[1, 0.9, 0, -0.9], [0.9, 1, 0.9, 0], [0, 0.9, 1, 0.9], [-0.9, 0, 0.9, 1]])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("matrix", "penalty"),
    [
        ([[1e-50, 1e300], [1e300, 1e-50]], {"l1": 1e-55, "max_iter": 5}),
        (BAD_TRIANGLE, {"l12": 0.1, "weights": unpenalized_block(4, 3)}),
        (BAD_CYCLE, {"zeros": [(0, 2), (1, 3)]}),
        (BAD_CYCLE, {"l12": 0.1, "weights": 1.0 * (BAD_CYCLE == 0)}),
        (covariance(samples(4, 9)), {"l1": unpenalized_block(9, 5)}),
        (covariance(samples(4, 9)), {"zeros": [(0, 1), (2, 3)]}),
    ],
)
def test_no_solution_is_proven(matrix, penalty, method):
    with pytest.raises(sglasso.NoSolutionError):
        sglasso.solve(matrix, method=method, **penalty)
    with pytest.warns(sglasso.ConvergenceWarning):
        assert sglasso.solve_many([matrix], method=method, **penalty).status[0] == "no_solution"


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize(
    ("matrix", "penalty"),
    [
        ([[1, 1e8], [1e8, 1]], {"l12": 1.0}),
        ([[1e-50, 1e300], [1e300, 1e-50]], {"l12": 1e-100}),
        (np.ones((3, 3)), {"l1": 1e-15}),
        (np.ones((3, 3)), {"l12": 1e-30, "penalize_diagonal": False}),
        ([[1, 1 - 1e-13], [1 - 1e-13, 1]], {}),
    ],
)
def test_a_solution_beyond_float64_is_not_denied(matrix, penalty, method):
    with pytest.warns(sglasso.ConvergenceWarning, match="beyond float64"):
        solution = sglasso.solve(matrix, method=method, **penalty)
    assert solution.status == "stalled"
    assert np.isfinite(solution.log_det)


def test_auto_hands_over_when_no_definite_start_is_found():
    matrix = np.array([[1, 2.0], [2, 1]])
    assert_solves(sglasso.solve(matrix, l12=1e-4, max_iter=400), matrix, l12=1e-4)


def changed(matrix, value, at=(1, 4)):
    result = np.array(matrix)
    result[at] = value
    return result


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"S": changed(S, np.nan)}, r"S\[1, 4\] is nan"),
        ({"S": changed(S, np.inf, (3, 3))}, r"S\[3, 3\] is inf"),
        ({"S": changed(np.eye(70), -np.inf, (65, 2))}, r"S\[65, 2\] is -inf"),
        ({"S": changed(np.eye(70), 0.5, (40, 2))}, r"symmetric, but S\[2, 40\]"),
        ({"S": changed(S, 5.0)}, r"symmetric, but S\[1, 4\]"),
        ({"S": np.ma.masked_equal(S, S[0, 0])}, r"S\[0, 0\] is nan"),
        ({"S": S + 0j}, "S must hold real numbers"),
        ({"S": [["a"]]}, "S must hold real numbers"),
        ({"S": [[1, 2], [3]]}, "S must hold real numbers"),
        ({"S": np.empty((0, 0))}, "non-empty"),
        ({"S": S[:3]}, "square"),
        ({"S": S * 1e200}, "Change the units"),
        ({"S": -S, "penalize_diagonal": False}, "column 0 has a negative variance"),
        ({"l1": -0.1}, "l1 must be finite and non-negative"),
        ({"l12": np.nan}, "l12 must be finite"),
        ({"l12": [0.1, 0.2]}, "l12 must be a single number"),
        ({"l1": np.ones(6)}, r"l1 must have shape \(6, 6\)"),
        ({"l1": changed(np.ones((6, 6)), -1)}, r"l1\[1, 4\] is -1"),
        ({"weights": changed(np.ones((6, 6)), np.inf)}, r"weights\[1, 4\] is inf"),
        ({"weights": changed(np.ones((6, 6)), 2)}, "weights must be symmetric"),
        ({"zeros": [(2, 2)]}, r"zeros includes \(2, 2\)"),
        ({"zeros": [(0, 6)]}, r"zeros\[0, 1\] is 6"),
        ({"zeros": np.ones((3, 3), bool)}, "zeros must be"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"time_limit": -1}, "time_limit"),
        ({"method": "fast"}, "method must be one of"),
        ({"n_threads": 0}, "n_threads"),
        ({"penalize_diagonal": "no"}, "penalize_diagonal"),
        ({"warm_start": np.eye(3)}, "warm_start must have shape"),
        ({"warm_start": -np.eye(6)}, "warm_start must be positive definite"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        sglasso.solve(**{"S": S, "l1": 0.1, **arguments})


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (changed(samples(9, 6), np.inf), r"X\[1, 4\] is inf"),
        (changed(samples(9, 6), np.nan), r"X\[1, 4\].*missing='complete'.*missing='pairwise'"),
        (np.ones(5), "samples by variables"),
        (samples(1, 3), "At least 2 samples"),
        (samples(9, 3) * 1e200, "units"),
        (pd.DataFrame({"a": [1.0, 2.0], "b": ["1", "2"]}), r"column 1 \('b'\)"),
        (pl.DataFrame({"a": [1.0, 2.0], "b": ["1", "2"]}), r"column 1 \('b'\)"),
        (pd.DataFrame({"t": pd.date_range("2020", periods=2), "a": [1.0, 2.0]}), r"column 0 \('t'\)"),
    ],
)
def test_bad_data(X, message):
    with pytest.raises(ValueError, match=message):
        sglasso.fit(X, l1=0.1)


def test_asymmetry_from_rounding_is_accepted():
    expected = sglasso.solve(S, l12=0.1).precision
    for dtype in (np.float32, np.float64):
        rounded = changed(S.astype(dtype), np.nextafter(dtype(S[1, 4]), dtype(9)))
        np.testing.assert_allclose(sglasso.solve(rounded, l12=0.1).precision, expected, atol=1e-5)


def test_covariance_passed_as_data():
    with pytest.warns(UserWarning, match="like a covariance matrix") as caught:
        sglasso.fit(S, l1=0.1)
    assert caught[0].filename == __file__


def read_only(array):
    array = array.astype(float)
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "convert",
    [
        np.float32,
        np.int16,
        lambda a: np.asfortranarray(a, dtype=float),
        lambda a: np.repeat(a.astype(float), 2, axis=1)[:, ::2],
        lambda a: a.astype(">f8"),
        read_only,
        np.ndarray.tolist,
        pd.DataFrame,
        lambda a: pl.DataFrame(a, orient="row"),
        sparse.csr_array,
    ],
)
def test_containers(convert):
    X = np.random.default_rng(0).integers(-5, 6, (20, 6))
    for function, whole, l12 in ((sglasso.fit, X, 1.0), (sglasso.solve, X.T @ X, 400.0)):
        given = convert(whole)
        expected = function(whole.astype(float), l12=l12).precision
        np.testing.assert_allclose(function(given, l12=l12).precision, expected, rtol=1e-6)
        assert np.array_equal(given.toarray() if sparse.issparse(given) else given, whole)


def test_zeros_as_pairs_or_mask():
    mask = changed(np.zeros((6, 6), bool), True)
    by_pairs, by_mask = (sglasso.solve(S, zeros=zeros).precision for zeros in ([(4, 1)], mask))
    assert np.array_equal(by_pairs, by_mask)
    assert np.argwhere(by_pairs == 0).tolist() == [[1, 4], [4, 1]]


@pytest.mark.parametrize("p", [6, 450])
def test_covariance_is_the_true_inverse(p):
    solution = sglasso.fit(samples(40, p), l1=0.3, tol=1e-3)
    np.testing.assert_allclose(solution.covariance @ solution.precision, np.eye(p), atol=1e-13)
    assert np.array_equal(solution.covariance, solution.covariance.T)
