import cvxpy as cp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from sglasso import norm_l12, prox_l12


def test_the_papers_norm_example():
    star, chain = np.eye(5), np.eye(5) + (np.eye(5, k=1) + np.eye(5, k=-1)) / np.sqrt(5)
    star[0, 1:] = star[1:, 0] = 1 / np.sqrt(5)
    assert (round(norm_l12(star) ** 2, 2), round(norm_l12(chain) ** 2, 2)) == (16.16, 14.96)


@pytest.mark.parametrize("lam", [0.01, 0.3, 50.0])
@pytest.mark.parametrize(("shape", "symmetric"), [((8, 5), False), ((8, 8), True)])
def test_cvxpy(shape, symmetric, lam):
    V = np.random.default_rng(0).standard_normal(shape)
    Z = cp.Variable(shape, symmetric=symmetric)
    value = cp.sum_squares(Z - V) / 2 + lam * cp.sum_squares(cp.sum(cp.abs(Z), axis=0))
    cp.Problem(cp.Minimize(value)).solve(solver="SCS", eps=1e-11)
    np.testing.assert_allclose(prox_l12(V, lam, symmetric=symmetric), Z.value, atol=1e-7)


@given(st.integers(1, 30), st.integers(0, 1000), st.floats(-4, 8), st.booleans(), st.booleans())
@example(7, 65, 5.0, True, True)
def test_fixed_point(p, seed, exponent, symmetric, hollow):
    V, lam = np.random.default_rng(seed).standard_normal((p, p)).round(1), 10**exponent
    V = (V + V.T) * (1 - hollow * np.eye(p))
    Z = prox_l12(V, lam, symmetric=symmetric)
    levels = 2 * lam * np.abs(Z).sum(axis=0)
    threshold = np.add.outer(levels, levels) / 2 if symmetric else levels
    np.testing.assert_allclose(Z, np.sign(V) * np.maximum(np.abs(V) - threshold, 0), atol=1e-12 * max(lam, 1))
    assert not symmetric or np.array_equal(Z, Z.T)


def test_vectors_zero_lam_and_untouched_input():
    v = np.array([3.0, -1.0])
    np.testing.assert_allclose(prox_l12(v, 0.5), [1.5, 0])
    assert prox_l12(v, 0).tolist() == v.tolist() == [3, -1]
    assert norm_l12(v) == 4


@pytest.mark.parametrize(
    ("V", "lam", "message"),
    [([[np.nan]], 1, r"V\[0, 0\]"), ([[1.0]], -1, "lam"), (np.ones((2, 3)), 1, "square"), (3.0, 1, "matrix")],
)
def test_bad_input(V, lam, message):
    with pytest.raises(ValueError, match=message):
        prox_l12(V, lam, symmetric=True)
