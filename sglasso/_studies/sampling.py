"""Drawing samples from a precision matrix."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import linalg

from .._base import validation as check
from .._base.resources import require_memory
from .._base.validation import FloatArray
from .inverse import cholesky_factor
from .truth import LARGEST_DENSE, Truth

Draw: TypeAlias = Callable[[int, np.random.Generator], FloatArray]

BYTES_PER_VALUE = 32


def sampler(truth: Truth, df: float | None) -> Draw:
    """Factorises once, for many draws."""
    if df is not None and not check.positive_number(df, "df") > 2:
        raise ValueError(f"df must be above 2 for the covariance to exist, not {df}")
    truth.require_definite()
    p = truth.p
    if p <= LARGEST_DENSE or truth.is_full:
        root = linalg.solve_triangular(np.linalg.cholesky(truth.precision.toarray()), np.eye(p), lower=True)

        def colour(noise: FloatArray) -> FloatArray:
            return noise @ root
    else:
        # With Ω = C Cᵀ, the vector Ω⁻¹ C z has covariance Ω⁻¹.
        lu, half = truth.lu, cholesky_factor(truth.lu)

        def colour(noise: FloatArray) -> FloatArray:
            return np.ascontiguousarray(lu.solve(half @ noise.T).T)

    def draw(n: int, rng: np.random.Generator) -> FloatArray:
        require_memory(BYTES_PER_VALUE * n * p, f"Drawing {n:,} samples of {p:,} variables")
        X = colour(rng.standard_normal((n, p)))
        return X if df is None else X * np.sqrt((df - 2) / rng.chisquare(df, (n, 1)))

    return draw
