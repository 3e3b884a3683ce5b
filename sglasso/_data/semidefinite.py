"""The spectrum of an S that need not be semi-definite, as one from ranks or with gaps, and the nearest that is."""

from typing import NamedTuple

import numpy as np

from .._base import stoppable
from .._base.resources import require_memory
from .._base.validation import FloatArray
from .covariance import gram

# A correlation matrix's eigenvalue may be this far below zero from rounding alone.
_ROUNDING = 1e-10


class Spectrum(NamedTuple):
    """Of S / outer(roots, roots), in rising order."""

    eigenvalues: FloatArray
    vectors: FloatArray
    roots: FloatArray


def correlation_spectrum(S: FloatArray, deadline: float) -> Spectrum:
    require_memory(5 * S.nbytes, f"The eigenvectors of {len(S):,} variables")
    roots = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1))
    return Spectrum(*stoppable.eigh(S / np.outer(roots, roots), deadline), roots)


def definite_projection(S: FloatArray, deadline: float) -> FloatArray:
    """S if it is semi-definite. Otherwise, in its correlation form, the nearest matrix with no eigenvalue below δ.

    A least eigenvalue of −δ shows that the noise in S is at least δ. A floor of zero would leave a singular matrix,
    whose deviance can still fall without bound.
    """
    require_memory(2 * S.nbytes, f"A factorisation of {len(S):,} variables")
    if stoppable.is_definite(S + np.diag(_ROUNDING * S.diagonal()), deadline):
        return S
    eigenvalues, vectors, roots = correlation_spectrum(S, deadline)
    low = eigenvalues < -eigenvalues[0]
    lacking = roots[:, None] * vectors[:, low] * np.sqrt(-eigenvalues[0] - eigenvalues[low])
    return S + gram(lacking.T, 1, deadline)
