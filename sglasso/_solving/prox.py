"""The L1,2 norm and the prox of its square."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .. import _core
from .._base import validation as check
from .._base.errors import ConvergenceWarning, warn
from .._base.labels import aligned
from .._base.validation import FloatArray

_MOST_PASSES = 30
_MOST_NEWTON_STEPS = 200


def norm_l12(A: ArrayLike) -> float:
    """The Euclidean norm of the columns' absolute sums. A vector counts as one column.

    Parameters
    ----------
    A
        A finite vector or matrix.

    Returns
    -------
    float
        sqrt(Σ_j (Σ_i |A_ij|)²). The `l12` penalty is its square.

    References
    ----------
    .. [1] K. X. Chiong and H. R. Moon, "Estimation of graphical models using the L1,2 norm", The Econometrics
       Journal, doi:10.1111/ectj.12104.

    Examples
    --------
    >>> import sglasso
    >>> round(sglasso.norm_l12([[1, 0], [-2, 4]]), 6)
    5.0
    """
    return float(linalg.norm(np.atleast_1d(np.abs(_finite_columns(A, "A")).sum(axis=0))))


def prox_l12(V: ArrayLike, lam: float, *, symmetric: bool = False) -> FloatArray:
    """The Z that minimises ‖Z − V‖² / 2 + lam · norm_l12(Z)². Each column is solved exactly by one sort.

    Parameters
    ----------
    V
        A finite vector or matrix.
    lam
        The non-negative weight of the squared norm.
    symmetric
        Take the minimum over symmetric matrices, which is not the average of the column-wise result and its
        transpose.

    Returns
    -------
    ndarray
        Z, with the shape of V and exact zeros.

    References
    ----------
    .. [1] M. Kowalski (2009), "Sparse regression using mixed norms", Applied and Computational Harmonic Analysis
       27(3), 303–324.

    Examples
    --------
    >>> import sglasso
    >>> sglasso.prox_l12([4.0, 1.0], 0.5)
    array([2., 0.])
    """
    values = _finite_columns(aligned(V, "V") if symmetric else V, "V")
    lam = check.non_negative_number(lam, "lam")
    if symmetric:
        if values.ndim != 2 or values.shape[0] != values.shape[1]:
            raise ValueError(f"V must be square when symmetric=True, but its shape is {values.shape}")
        return _symmetric_prox(np.ascontiguousarray(values / 2 + values.T / 2), lam)
    rows = np.array(values.T, order="C", ndmin=2)
    if rows.size:
        _core.prox_rows(rows, lam)
    return np.ascontiguousarray(rows.T).reshape(values.shape)


def _finite_columns(value: ArrayLike, name: str) -> FloatArray:
    array = check.real_array(value, name)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must be a vector or a matrix, but its shape is {array.shape}")
    check.require_finite(array, name)
    return array


def _symmetric_prox(V: FloatArray, lam: float) -> FloatArray:
    """Z_ij = soft(V_ij, (u_i + u_j) / 2), for the levels u that equal 2 lam times Z's absolute row sums."""
    largest = np.abs(V).max(initial=0.0)
    if lam == 0 or largest == 0:
        return V
    sizes, levels = np.abs(V) / largest, np.zeros(len(V))
    # A large lam is approached in stages. Beyond the last, Z is below V's rounding error.
    for stage in [*(10.0**k for k in range(1, 16) if 10.0**k < lam), min(lam, 1e16)]:
        settled = _settle(sizes, stage, levels)
    if not settled:
        warn(f"The symmetric prox did not settle at lam={lam:g}.", ConvergenceWarning)
    return np.sign(V) * largest * _shrunk(sizes, levels)


def _settle(sizes: FloatArray, lam: float, levels: FloatArray) -> bool:
    if any(_core.symmetric_prox_pass(sizes, lam, levels) < 4e-15 for _ in range(_MOST_PASSES)):
        return True
    # Passes need a number of steps that grows with lam, so Newton's method finishes.
    for _ in range(_MOST_NEWTON_STEPS):
        levels[:] = _newton_step(sizes, lam, levels)
        if np.abs(_dual_gradient(sizes, lam, levels)).max() < 1e-15 * (len(sizes) + 4):
            return True
    return False


def _shrunk(sizes: FloatArray, levels: FloatArray) -> FloatArray:
    return np.maximum(sizes - np.add.outer(levels, levels) / 2, 0)


def _dual_gradient(sizes: FloatArray, lam: float, levels: FloatArray) -> FloatArray:
    return levels / (2 * lam) - _shrunk(sizes, levels).sum(axis=1)


def _newton_step(sizes: FloatArray, lam: float, levels: FloatArray) -> FloatArray:
    """A step on the convex dual ‖u‖² / (4 lam) + ‖Z(u)‖² / 2, to its minimum along Newton's direction."""

    gradient = partial(_dual_gradient, sizes, lam)
    active = _shrunk(sizes, levels) > 0
    hessian = active / 2 + np.diag(active.sum(axis=1) / 2 + max(0.5 / lam, 1e-13))
    step = -np.linalg.solve(hessian, gradient(levels))
    if gradient(levels + step) @ step <= 0:
        return levels + step
    short, long = 0.0, 1.0
    for _ in range(50):
        middle = (short + long) / 2
        short, long = (middle, long) if gradient(levels + middle * step) @ step <= 0 else (short, middle)
    return levels + long * step
