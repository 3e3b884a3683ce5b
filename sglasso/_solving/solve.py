"""`solve`: screen one problem into components, run the core on threads, and wrap the result."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import validation as check
from .._base.blas import serial_blas
from .._base.csr import Csr
from .._base.errors import ConvergenceWarning, NoSolutionError, warn
from .._base.resources import UNCHECKED_BYTES, available_memory, format_bytes
from .._base.threads import run_on_threads, threads_for_scan
from .._base.validation import FloatArray
from .._data.sources import DenseSource
from .problem import (
    DEFAULT_MAX_ITER,
    DEFAULT_TOL,
    Method,
    Penalty,
    Problem,
    Settings,
    check_variances,
)
from .solution import STATUS_BY_CODE, Solution, Status, as_start

# Solving components with this many matrix entries takes longer than starting a thread.
ENTRIES_PER_THREAD = 5_000
# From this size, a second thread can share one component's loops.
SIZE_FOR_PARTNER = 1_000
# Beside its dense matrices, a component has vectors, and for each link a working-set entry and one of Ω.
BYTES_PER_VARIABLE, BYTES_PER_LINK = 1_200, 36
# Links of a variable that are planned for before the graph is known.
EXPECTED_LINKS = 64
# Beyond this, an eigenvalue for an error message would take seconds.
LARGEST_TO_DIAGNOSE = 1_500

_ADVICE = {
    Status.MAX_ITER: "Raise max_iter.",
    Status.TIME_LIMIT: "Raise time_limit.",
    Status.STALLED: (
        "Rounding prevents progress: at this tolerance the problem is beyond float64. "
        "Raise tol or the penalty, or standardise."
    ),
}


def solve(
    S: ArrayLike,
    *,
    l12: float = 0.0,
    l1: ArrayLike = 0.0,
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    warm_start: Solution | ArrayLike | None = None,
    method: Method = "auto",
    n_threads: int | None = None,
) -> Solution:
    """Estimate a sparse precision matrix from a covariance matrix.

    Minimises, over positive definite Ω,

        −log det Ω + tr(SΩ) + Σ_ij l1_ij w_ij |Ω_ij| + l12 Σ_j (Σ_i w_ij |Ω_ij|)²

    Parameters
    ----------
    S
        A symmetric matrix, which need not be positive definite. A data frame's column names are kept.
    l12
        The Structured Graphical Lasso's penalty, in the units of S squared.
    l1
        The graphical lasso's penalty, in the units of S: a number or a symmetric matrix.
    penalize_diagonal
        False sets w_jj = 0, as scikit-learn does.
    weights
        The symmetric, non-negative matrix w. The default is all ones.
    zeros
        Entries forced to zero: a boolean matrix, or a list of (i, j) index pairs.
    tol
        The solve has converged when the duality gap is at most `tol` times the number of variables.
    max_iter
        The most sweeps plus Newton steps for each connected component.
    time_limit
        Seconds, from the start of the call, after which to stop and return the iterate so far.
    warm_start
        An earlier Solution, or a precision matrix, to start from.
    method
        "block" for block-coordinate ascent, "newton" for proximal Newton, or "auto", which starts with
        the first and hands over if it is slow.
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
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    matrix = check.symmetric_matrix(S, "S", n_threads=settings.n_threads)
    penalty = Penalty.checked(len(matrix), l12, l1, penalize_diagonal, weights, zeros)
    start = checked_start(warm_start, len(matrix))
    solution = solve_problem(Problem(DenseSource(matrix), penalty, check.column_names(S)), settings, start)
    warn_if_unconverged(solution, settings)
    return solution


def checked_start(warm_start: Any, p: int, name: str = "warm_start") -> Csr | None:
    if warm_start is None:
        return None
    if isinstance(warm_start, Solution):
        if warm_start.p != p:
            raise ValueError(f"{name} has {warm_start.p} variables, but the problem has {p}")
        return as_start(warm_start)
    matrix = check.symmetric_matrix(warm_start, name, p)
    start = Csr.of((matrix + matrix.T) / 2)
    with serial_blas():
        if np.isnan(_core.log_det(*start)):
            raise ValueError(f"{name} must be positive definite")
    return start


def warn_if_unconverged(solution: Solution, settings: Settings) -> None:
    if not solution.converged:
        target = settings.tol * solution.p
        doubt = solution.status is Status.STALLED and solution.gap == math.inf and solution.l12 == 0
        warn(
            f"The solve stopped ({solution.status}) after {solution.n_iter} iterations with a duality gap "
            f"of {solution.gap:.3g}, above the target of {target:.3g}. {_ADVICE[solution.status]}"
            + (" It is not known whether a solution exists." if doubt else ""),
            ConvergenceWarning,
        )


def solve_problem(
    problem: Problem,
    settings: Settings,
    start: Csr | None = None,
    history: tuple[FloatArray, FloatArray, int] | None = None,
) -> Solution:
    """Solve a validated problem. It raises as `solve` does, but leaves warnings to the caller.

    `start` is a precision matrix to start from. `history` is for `Continuation`.
    """
    penalty = problem.penalty
    parts = threads_for_scan(len(problem.S), settings.n_threads)
    solver = _core.Solver(problem.S, penalty, settings, parts)
    if not solver.variances_are_good:
        check_variances(problem.S.diagonal(), penalty, problem.names)
    if start is not None:
        solver.start_from(*start)
    if history is not None:
        solver.use_history(*history)
    run_on_threads(solver.screen, parts, solver.cancel)
    sizes = solver.group()
    n_threads, budget = _plan_threads(sizes, penalty, settings)
    solver.plan(budget, n_threads > 1 and sizes[0] >= SIZE_FOR_PARTNER)
    with serial_blas():
        run_on_threads(lambda _: solver.work(), n_threads, solver.cancel)

    result = solver.result()
    status = STATUS_BY_CODE[result["outcome"]]
    if status is Status.NO_SOLUTION:
        raise NoSolutionError(_why_no_solution(problem, result["culprits"]))
    if status is Status.OUT_OF_MEMORY:
        raise _shortage(len(result["culprits"]), result["bytes_wanted"], budget)
    return Solution(
        degrees=result["degrees"],
        gap=result["gap"],
        status=status,
        n_iter=result["n_iter"],
        l12=penalty.l12,
        l1=penalty.l1,
        penalize_diagonal=penalty.penalize_diagonal,
        names=problem.names,
        _csr=Csr(*result["csr"]),
        _trace_and_penalty=result["trace_and_penalty"],
    )


def component_bytes(size: int, method: str, is_penalized: bool = True) -> float:
    """What a component is expected to need; "auto" does without Newton if it must.

    The definiteness proof falls back on W's own room. Rows beyond the allowance are charged as they grow.
    """
    links = min(size, EXPECTED_LINKS) if is_penalized else size
    matrices = 8.0 * size * size * (3 if method == "newton" else 1)
    gram = 8.0 * min(2 * EXPECTED_LINKS, size) ** 2
    return matrices + gram + size * (BYTES_PER_VARIABLE + BYTES_PER_LINK * links)


def _plan_threads(sizes: list[int], penalty: Penalty, settings: Settings) -> tuple[int, float]:
    """How many threads pay and have room, and the bytes that they may hold. `sizes` is in falling order."""
    worthwhile = 1 + sum(size * size for size in sizes[1:]) // ENTRIES_PER_THREAD
    n_threads = min(settings.n_threads, max(worthwhile, 2 if sizes[0] >= SIZE_FOR_PARTNER else 1))
    most = [component_bytes(size, "newton", is_penalized=False) for size in sizes[:n_threads]]
    if sum(most) <= UNCHECKED_BYTES:
        return n_threads, math.inf
    available = available_memory()
    if (least := component_bytes(sizes[0], settings.method, not penalty.is_nil)) > available:
        raise _shortage(sizes[0], least, available)
    while len(most) > 1 and sum(most) > available:
        most.pop()
        n_threads = len(most)
    return n_threads, available


def _shortage(size: int, need: float, available: float) -> MemoryError:
    room = f"{format_bytes(available)} is available" if need > available else "the system refused it"
    return MemoryError(
        f"{describe_component(size)} needs {format_bytes(need)} or more, but {room}. A larger penalty would split it."
    )


def describe_component(size: int) -> str:
    return f"A connected component of {size:,} variables"


def _diagnose(S: FloatArray, variables: Any) -> str:
    if len(variables) > LARGEST_TO_DIAGNOSE:
        return "S is singular or indefinite"
    block = S[np.ix_(variables, variables)]
    roots = np.sqrt(np.abs(block.diagonal()))
    roots[roots == 0] = 1
    with np.errstate(over="ignore"):
        least = np.linalg.eigvalsh(np.clip(block / np.outer(roots, roots), -1e100, 1e100))[0]
    if least < -1e-8:
        return f"S is indefinite (as a correlation matrix its least eigenvalue is {least:.3g})"
    return "S is singular (too few samples, or collinear columns)"


def _why_no_solution(problem: Problem, variables: Any) -> str:
    cause = _diagnose(problem.S, variables)
    if problem.penalty.is_nil:
        return f"There is no solution: {cause}, and there is no penalty. Give l12 or l1 a positive value."
    return (
        f"There is no solution: {cause}, and no matrix within the penalty's reach of it is positive "
        "definite. Raise l1, or use l12 with positive weights, which always has one."
    )
