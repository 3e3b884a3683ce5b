"""`solve_many`: a stack of small problems, looped over inside the core."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import ConvergenceWarning, warn
from .._base.labels import UnmatchedLabels, aligned, labels_of
from .._base.resources import require_memory
from .._base.threads import run_on_threads
from .._base.validation import FloatArray, Names
from .memory import ENTRIES_PER_THREAD, component_bytes
from .problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Method, Penalty, Settings
from .solution import STATUS_BY_CODE


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BatchSolution:
    """The results of `solve_many`, as arrays whose first axis runs over the problems.

    Attributes
    ----------
    precision, objective, log_det
        As in `Solution`. They are NaN for a problem with no result, whose `status` is "no_solution",
        "invalid_input" or "out_of_memory".
    gap, n_iter
        As in `Solution`. The gap is infinite for a problem with no result.
    """

    precision: FloatArray
    objective: FloatArray
    log_det: FloatArray
    gap: FloatArray
    n_iter: NDArray[np.intc]
    _codes: NDArray[np.uint8] = field(repr=False)

    @property
    def converged(self) -> NDArray[np.bool_]:
        return self._codes == 0

    @cached_property
    def status(self) -> NDArray[np.object_]:
        """A `Status` for each problem."""
        return np.array(STATUS_BY_CODE, dtype=object)[self._codes]

    def __len__(self) -> int:
        return len(self.precision)

    def __repr__(self) -> str:
        return f"BatchSolution(m={len(self)}, p={self.precision.shape[1]}, converged={self.converged.sum()})"


def solve_many(
    stack: ArrayLike,
    *,
    l12: ArrayLike = 0.0,
    l1: ArrayLike = 0.0,
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    method: Method = "auto",
    n_threads: int | None = None,
) -> BatchSolution:
    """Solve each covariance matrix in a stack of shape (m, p, p).

    A problem that fails does not stop the others: it gets a status, and one ConvergenceWarning counts all such.
    Arguments not listed here are those of `solve`; `time_limit` is for the whole stack.

    Parameters
    ----------
    stack
        The covariance matrices. Each result is in the order of its own matrix's columns.
    l12, l1
        As in `solve`, or a vector with one value for each problem.

    Returns
    -------
    BatchSolution
        Arrays whose first axis runs over the problems.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.5], [0.5, 1.0]]
    >>> (sglasso.solve_many([S, S], l1=[0.1, 0.6]).precision[:, 0, 1] != 0).tolist()
    [True, False]
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    names = _shared_names(stack, {"l1": l1, "weights": weights, "zeros": zeros})
    if isinstance(stack, list | tuple):
        stack = [aligned(matrix, f"stack[{k}]") for k, matrix in enumerate(stack)]
    matrices = check.real_array(stack, "stack")
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or matrices.shape[1] == 0:
        raise ValueError(f"stack must have shape (m, p, p) with p at least 1, not {matrices.shape}")
    m, p, _ = matrices.shape
    shared_l1, own_l1 = (l1, 0.0) if check.real_array(l1, "l1").ndim == 2 else (0.0, l1)
    result = solve_stack(
        check.contiguous(matrices, "stack"),
        _one_for_each(l12, "l12", m),
        _one_for_each(own_l1, "l1", m),
        Penalty.checked(p, 0.0, shared_l1, penalize_diagonal, weights, zeros, names),
        settings,
    )
    if not result.converged.all():
        failed = np.flatnonzero(~result.converged)
        warn(
            f"{len(failed):,} of {m:,} problems did not converge; the first is number {failed[0]} "
            f"({result.status[failed[0]]}). See .status for the rest.",
            ConvergenceWarning,
        )
    return result


def _shared_names(stack: ArrayLike, penalties: dict[str, object]) -> Names | None:
    """The labels of a list of data frames, to which the penalty's labelled matrices are matched."""
    if not isinstance(stack, list | tuple):
        return None
    labelled = [name for name, matrix in penalties.items() if labels_of(matrix) is not None]
    if not labelled:
        return None
    each = [labels for matrix in stack if (labels := labels_of(matrix)) is not None]
    distinct = list(dict.fromkeys(each))
    if len(distinct) > 1:
        raise UnmatchedLabels(
            f"{labelled[0]} has labels and serves the whole stack, so all the matrices need the same labels in the "
            "same order. To go by position, pass a plain array."
        )
    return distinct[0] if distinct else None


def solve_stack(
    stack: FloatArray, l12: FloatArray, l1: FloatArray, shared: Penalty, settings: Settings
) -> BatchSolution:
    """`solve_many` without checks or warnings. The vectors replace the scalar penalties of `shared`."""
    m, p, _ = stack.shape
    n_threads = max(1, min(settings.n_threads, m, stack.size // (4 * ENTRIES_PER_THREAD)))
    require_memory(
        stack.nbytes + n_threads * component_bytes(p, "newton"), f"Solving {m:,} problems of {p:,} variables"
    )
    out: dict[str, Any] = {name: np.empty(m) for name in ("objective", "log_det", "gap")}
    out.update(precision=np.empty_like(stack), n_iter=np.empty(m, np.intc), _codes=np.empty(m, np.uint8))
    solver = _core.BatchSolver(stack, l12, l1, shared, settings, out)
    with serial_blas():
        run_on_threads(lambda _: solver.work(), n_threads, solver.cancel)
    return BatchSolution(**out)


def _one_for_each(value: ArrayLike, name: str, m: int) -> FloatArray:
    values = check.real_array(value, name)
    if values.shape not in ((), (m,)):
        raise ValueError(f"{name} must be a number or have one value for each of {m} problems, not {values.shape}")
    check.require_non_negative(values, name)
    return np.full(m, values)
