"""`solve`: from a covariance matrix to a solution."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.csr import Csr, symmetric_csr
from .._base.errors import ConvergenceWarning, warn
from .._base.labels import UnmatchedLabels, aligned, labels_of, variable_order
from .._base.validation import MatrixLike, Names
from .._data.sources import read_covariance
from .driver import LARGEST_UNPLANNED, FailedCheck, UncheckedSource, solve_problem
from .problem import (
    DEFAULT_MAX_ITER,
    DEFAULT_TOL,
    Method,
    Penalty,
    Problem,
    Settings,
)
from .solution import Solution, SolutionLike, Status, as_start, sparse_log_det, unwrapped
from .tiny import solve_tiny
from .zeros import Zeros

ADVICE = {
    Status.MAX_ITER: "Raise max_iter.",
    Status.TIME_LIMIT: "Raise time_limit.",
    Status.STALLED: (
        "Rounding prevents progress: at this tolerance the problem is beyond float64. "
        "Raise tol or the penalty, or standardise."
    ),
}


def solve(
    S: MatrixLike,
    *,
    l12: float = 0.0,
    l1: ArrayLike = 0.0,
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: Zeros | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    warm_start: SolutionLike | MatrixLike | None = None,
    method: Method = "auto",
    n_threads: int | None = None,
) -> Solution:
    """Estimate a sparse precision matrix from a covariance matrix.

    Minimises, over positive definite Ω,

        −log det Ω + tr(SΩ) + Σ_ij l1_ij w_ij |Ω_ij| + l12 Σ_j (Σ_i w_ij |Ω_ij|)²

    If S and another matrix are both labelled, they are matched by their labels, on both axes.

    Parameters
    ----------
    S
        A symmetric matrix, which need not be positive definite. A data frame's column names are kept, and
        a SciPy sparse matrix stays sparse.
    l12
        The Structured Graphical Lasso's penalty, in the units of S squared.
    l1
        The graphical lasso's penalty, in the units of S: a number or a symmetric matrix.
    penalize_diagonal
        False sets w_jj = 0, as scikit-learn does.
    weights
        The symmetric, non-negative matrix w. The default is all ones.
    zeros
        Entries forced to zero: a boolean matrix, or pairs of indices or of names.
    tol
        The solve has converged when the duality gap is at most `tol` times the number of variables.
    max_iter
        The most passes over the variables plus Newton steps for each connected component.
    time_limit
        Seconds, from the start of the call, after which to stop and return the iterate so far.
    warm_start
        An earlier Solution or Selection, or a precision matrix, to start from.
    method
        "sparse" or "block" for block-coordinate ascent on a sparse or a dense W, "newton" for proximal Newton,
        "stripes" for graphs with many weak edges, or "auto", which chooses for each component and hands over
        when another would be sooner.
    n_threads
        The default respects CPU affinity, cgroup quotas and OMP_NUM_THREADS.

    Returns
    -------
    Solution
        Always positive definite and with a true `gap`. If it has not converged, a ConvergenceWarning
        says why.

    Raises
    ------
    NoSolutionError
        If it is proven that the objective has no minimum. This is a ValueError, as is any other bad input.
    MemoryError
        If a connected component needs more memory than is available.

    References
    ----------
    K. X. Chiong and H. R. Moon, "Estimation of graphical models using the L1,2 norm", The Econometrics Journal,
    doi:10.1111/ectj.12104.

    J. Friedman, T. Hastie and R. Tibshirani (2008), "Sparse inverse covariance estimation with the graphical lasso",
    Biostatistics 9(3), 432-441.

    Examples
    --------
    >>> import sglasso
    >>> solution = sglasso.solve([[1.0, 0.6, 0.18], [0.6, 1.0, 0.3], [0.18, 0.3, 1.0]], l1=0.25)
    >>> solution.edges, solution.converged
    ([(0, 1), (1, 2)], True)
    """
    is_plain = weights is zeros is time_limit is warm_start is None
    if is_plain and (solution := solve_tiny(S, l12, l1, penalize_diagonal, tol, max_iter, method, n_threads)):
        return solution
    unchecked = _unchecked(S)
    if n_threads is None and unchecked is not None and len(unchecked.matrix) <= LARGEST_UNPLANNED:
        n_threads = 1  # Counting the cores would be a tenth of the call.
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    names, labels = check.column_names(S), labels_of(S)
    source = unchecked or read_covariance(S, "S", settings.n_threads)
    p = len(source.variances)
    penalty = Penalty.checked(p, l12, l1, penalize_diagonal, weights, zeros, labels)
    start = checked_start(warm_start, p, labels)
    try:
        solution = solve_problem(Problem(source, penalty, names), settings, start)
    except FailedCheck:
        solution = None
    if solution is None:
        solution = solve_problem(Problem(read_covariance(S, "S", settings.n_threads), penalty, names), settings, start)
    warn_if_unconverged(solution, settings)
    return solution


def _unchecked(S: MatrixLike) -> UncheckedSource | None:
    """An array that can be read in place if it proves symmetric. Checking it in the screen saves a pass."""
    if type(S) is not np.ndarray or S.dtype != np.float64 or S.ndim != 2 or not 0 < len(S) == S.shape[1]:
        return None
    flags = S.flags
    return UncheckedSource(S.T if flags.f_contiguous else S) if flags.forc and flags.aligned else None


def checked_start(warm_start: SolutionLike | MatrixLike | None, p: int, names: Names | None) -> Csr | None:
    if warm_start is None:
        return None
    try:
        return read_estimate(warm_start, "warm_start", p, names)
    except UnmatchedLabels:
        # No start changes the answer, and one from other variables often helps, as when a rolling window swaps a few.
        return read_estimate(warm_start, "warm_start", p, None)


def read_estimate(value: SolutionLike | MatrixLike, name: str, p: int, names: Names | None) -> Csr:
    """A positive definite Ω, in the order of the variables."""
    value = unwrapped(value)
    if isinstance(value, Solution):
        if value.p != p:
            raise ValueError(f"{name} has {value.p} variables, but the problem has {p}")
        order = variable_order(value.names, names, name)
        return as_start(value) if order is None else Csr.of(value.precision_sparse[order][:, order])
    if check.is_sparse(value):
        estimate = symmetric_csr(value, name, p)
    else:
        matrix = check.symmetric_matrix(aligned(value, name, names), name, p)
        estimate = Csr.of((matrix + matrix.T) / 2)
    if np.isnan(sparse_log_det(estimate)):
        raise ValueError(f"{name} must be positive definite")
    return estimate


def warn_if_unconverged(solution: Solution, settings: Settings) -> None:
    if not solution.converged:
        target = settings.tol * solution.p
        doubt = solution.status is Status.STALLED and solution.gap == math.inf and solution.l12 == 0
        warn(
            f"The solve stopped ({solution.status}) after {solution.n_iter} iterations with a duality gap "
            f"of {solution.gap:.3g}, above the target of {target:.3g}. {ADVICE[solution.status]}"
            + (" It is not known whether a solution exists." if doubt else ""),
            ConvergenceWarning,
        )
