import numpy as np
import pytest
from support import METHODS, covariance, objective, samples

import sglasso


def stack_of(m, p, n=20):
    return np.array([covariance(samples(n, p, seed)) for seed in range(m)])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("p", [1, 2, 10, 24, 25])
def test_each_problem_equals_solve(p, method, simd_level):
    stack, l12, l1 = stack_of(19, p), np.geomspace(1e-3, 1, 19), np.arange(19) % 3 * 0.05
    batch = sglasso.solve_many(stack, l12=l12, l1=l1, method=method)
    assert batch.converged.all()
    assert np.array_equal(batch.precision, batch.precision.transpose(0, 2, 1))
    np.testing.assert_allclose(batch.log_det, np.linalg.slogdet(batch.precision)[1], atol=1e-10)
    for k, S in enumerate(stack):
        value = objective(batch.precision[k], S, l12=l12[k], l1=l1[k])
        best = sglasso.solve(S, l12=l12[k], l1=l1[k], tol=1e-14).objective
        assert batch.objective[k] == pytest.approx(value, abs=1e-10)
        assert value - best - 1e-12 <= batch.gap[k] <= 1e-8 * p


def test_a_result_depends_on_neither_its_neighbours_nor_the_threads():
    stack, order = stack_of(500, 10), np.random.default_rng(0).permutation(500)
    one = sglasso.solve_many(stack, l12=0.05, n_threads=1)
    assert np.array_equal(sglasso.solve_many(stack[order], l12=0.05, n_threads=2).precision, one.precision[order])


@pytest.mark.parametrize("p", [4, 30])
def test_one_failure_does_not_lose_the_rest(p):
    stack = stack_of(7, p, n=60)
    good = sglasso.solve_many(stack, l1=0.1, penalize_diagonal=False)
    stack[1, 0, 1] = np.nan
    stack[2, 0, 1] += 1
    stack[3, 0, 1] = stack[3, 1, 0] = 50
    stack[4, 0] = stack[4, :, 0] = 0
    stack[5, 2, 2] = np.inf
    with pytest.warns(sglasso.ConvergenceWarning, match="5 of 7"):
        batch = sglasso.solve_many(stack, l1=0.1, penalize_diagonal=False)
    assert batch.status[1:6].tolist() == [*["invalid_input"] * 2, *["no_solution"] * 2, "invalid_input"]
    assert np.array_equal(batch.precision[[0, 6]], good.precision[[0, 6]])
    assert np.isnan(batch.precision[1:6]).all()


def test_problems_too_hard_for_the_lanes():
    stack = stack_of(20, 12, n=3)
    stack[0, 0, 1] = stack[0, 1, 0] = 9
    assert sglasso.solve_many(stack[1:], l1=1e-4, penalize_diagonal=False).converged.all()
    assert sglasso.solve_many(stack, l12=0.01).converged.all()
    regular = stack_of(3, 5)
    np.testing.assert_allclose(sglasso.solve_many(regular).precision, np.linalg.inv(regular), rtol=1e-9)


def test_time_limit_leaves_definite_iterates():
    with pytest.warns(sglasso.ConvergenceWarning, match="time_limit"):
        batch = sglasso.solve_many(stack_of(30, 10), l12=0.01, time_limit=0)
    assert (np.linalg.eigvalsh(batch.precision) > 0).all()


def test_shapes():
    assert sglasso.solve_many(np.empty((0, 3, 3)), l1=0.1).precision.shape == (0, 3, 3)
    with pytest.raises(ValueError, match=r"\(m, p, p\)"):
        sglasso.solve_many(np.eye(3), l1=0.1)
    with pytest.raises(ValueError, match="each of 2 problems"):
        sglasso.solve_many(stack_of(2, 3), l12=[1, 2, 3])
