"""The estimate of a large log determinant, and its parts, against dense algebra."""

import math

import numpy as np
import pytest
from scipy import sparse

import sglasso
from sglasso import _core, simulate
from sglasso._base.csr import Csr
from sglasso._selection.lanczos import estimate_log_det
from sglasso._solving.problem import Settings
from sglasso._solving.solution import as_start


def as_csr(matrix):
    matrix = sparse.csr_array(matrix)
    return Csr(matrix.indptr.astype(np.intp), matrix.indices.astype(np.int32), matrix.data)


@pytest.mark.parametrize("density", [0.01, 0.2, 1.0])
def test_products_and_traces(density, simd_level):
    rng = np.random.default_rng(0)
    upper = np.triu(rng.normal(size=(70, 70)) * (rng.random((70, 70)) < density))
    matrix, vectors = upper + upper.T, rng.normal(size=(70, 32)).astype(np.float32)
    np.testing.assert_allclose(_core.sparse_product(as_csr(matrix), vectors), matrix @ vectors, atol=1e-4)
    in_doubles = _core.sparse_product(as_csr(matrix), vectors.astype(np.float64))
    np.testing.assert_allclose(in_doubles, matrix @ vectors, atol=1e-12)
    traces = [np.trace(np.linalg.matrix_power(matrix, power)) for power in (3, 4)]
    np.testing.assert_allclose(_core.third_and_fourth_traces(as_csr(matrix), math.inf), traces, atol=1e-9)


@pytest.mark.parametrize(
    ("family", "penalty"), [("hub", {"l12": 0.08}), ("grid", {"l1": 0.2}), ("star", {"l1": 0.15, "standardize": True})]
)
def test_the_estimate_is_within_its_error_and_deflation_narrows_that(family, penalty):
    omega = simulate.precision(family, 400, weight=0.4, min_eigenvalue=0.02)
    solution = sglasso.fit(simulate.sample(omega, 100, seed=0), **penalty)
    exact = np.linalg.slogdet(solution.precision)[1]
    plain, plain_error = estimate_log_det(as_start(solution), Settings.checked(), enough=math.inf)
    deflated, deflated_error = estimate_log_det(as_start(solution), Settings.checked(), enough=0)
    assert abs(plain - exact) < plain_error < 0.01 * solution.p
    assert abs(deflated - exact) < deflated_error < plain_error / 2


def test_few_distinct_eigenvalues():
    """The Krylov spaces of equal pairs end after two steps."""
    pairs = as_csr(sparse.kron(sparse.identity(200), [[2.0, 1.0], [1.0, 2.0]], "csr"))
    for enough in (math.inf, -1):
        assert estimate_log_det(pairs, Settings.checked(), enough)[0] == pytest.approx(200 * math.log(3), abs=1e-3)
