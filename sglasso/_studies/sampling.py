"""Drawing samples from a precision matrix."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy import linalg
from scipy.sparse.linalg import splu

from .. import _core
from .._base import validation as check
from .._base.csr import Csr
from .._base.resources import require_memory
from .._base.validation import FloatArray, MatrixLike

# Up to this size, dense factorisations are the quicker ones.
LARGEST_DENSE = 200


def sampler(precision: MatrixLike, df: float | None) -> Callable[[int, np.random.Generator], FloatArray]:
    """Factorises once, for many draws."""
    if df is not None and not check.positive_number(df, "df") > 2:
        raise ValueError(f"df must be above 2 for the covariance to exist, not {df}")
    matrix = _definite_matrix(precision, "precision")
    p = matrix.shape[0]
    if p <= LARGEST_DENSE or matrix.nnz > p * p / 20:
        root = linalg.solve_triangular(np.linalg.cholesky(matrix.toarray()), np.eye(p), lower=True)

        def colour(noise: FloatArray) -> FloatArray:
            return noise @ root
    else:
        # With Ω = P L D Lᵀ Pᵀ, the vector Ω⁻¹ P L √D z has covariance Ω⁻¹.
        lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        half = sp.csr_array(lu.L.multiply(np.sqrt(lu.U.diagonal())))[lu.perm_r]

        def colour(noise: FloatArray) -> FloatArray:
            return np.ascontiguousarray(lu.solve(half @ noise.T).T)

    def draw(n: int, rng: np.random.Generator) -> FloatArray:
        require_memory(32 * n * p, f"Drawing {n:,} samples of {p:,} variables")
        X = colour(rng.standard_normal((n, p)))
        return X if df is None else X * np.sqrt((df - 2) / rng.chisquare(df, (n, 1)))

    return draw


def _definite_matrix(value: MatrixLike, name: str) -> sp.csr_array:
    if sp.issparse(value):
        matrix = sp.csr_array(value)
        check.require_finite(check.real_array(matrix.data, name), f"The stored values of {name}")
        if matrix.shape[0] != matrix.shape[1] or abs(matrix - matrix.T).max() > 1e-10 * abs(matrix).max():
            raise ValueError(f"{name} must be square and symmetric")
    else:
        matrix = sp.csr_array(check.symmetric_matrix(value, name))
    matrix = sp.csr_array((matrix + matrix.T) / 2)
    if np.isnan(_core.log_det(*Csr.of(matrix))):
        raise ValueError(f"{name} must be positive definite")
    return matrix
