"""A SciPy sparse S gives what its dense form gives, and is never made dense."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from support import METHODS, assert_solves, chain_samples, covariance, penalty_forms

import sglasso

FULL = covariance(chain_samples(200, 60, length=25))
BANDED = np.where(np.abs(np.subtract.outer(np.arange(60), np.arange(60))) <= 6, FULL, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["l1", "l12", "l12_free", "both_free", "everything"])
def test_same_as_dense(form, method):
    penalty = penalty_forms(60)[form]
    solution = sglasso.solve(sparse.csr_array(BANDED), method=method, **penalty)
    assert_solves(solution, BANDED, **penalty)
    again = sglasso.solve(sparse.coo_matrix(BANDED), method=method, warm_start=solution.precision_sparse, **penalty)
    assert again.objective == pytest.approx(solution.objective, abs=1e-6)


def test_repeats_stored_zeros_and_rounding_leave_the_input_alone():
    S = sparse.coo_array(([1, 1, 2, 0.5, 0.5 + 1e-9, 0, 3], ([0, 0, 1, 0, 1, 0, 2], [0, 0, 1, 1, 0, 2, 2])))
    before = S.data.copy()
    assert_solves(sglasso.solve(S, l1=0.1), np.array([[2, 0.5, 0], [0.5, 2, 0], [0, 0, 3]]), l1=0.1)
    assert np.array_equal(S.data, before)
    assert sglasso.solve(sparse.csr_array((3, 3)), l1=0.5).precision.diagonal().tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("dense", "message"),
    [
        ([[1, np.nan], [0, 1]], r"finite, but S\[0, 1\] is nan"),
        ([[1, 0.5], [0, 1]], r"symmetric, but S\[0, 1\] is 0.5 and S\[1, 0\] is 0"),
        ([[1, 0, 0], [0, 1, 0]], "square"),
        ([[1j]], "real numbers"),
    ],
)
def test_bad_input(dense, message):
    with pytest.raises(ValueError, match=message):
        sglasso.solve(sparse.csr_array(np.array(dense)), l1=0.1)


def test_many_variables_take_little_memory():
    S = sparse.kron(sparse.identity(20_000), FULL[:5, :5])
    tracemalloc.start()
    solution = sglasso.solve(S, l1=0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert solution.objective == pytest.approx(20_000 * sglasso.solve(FULL[:5, :5], l1=0.1).objective)
