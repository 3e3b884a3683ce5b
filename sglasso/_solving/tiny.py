"""A short cut for the call that people put in their own loops: a tiny array, and numbers for penalties.

There the objects of the usual route cost more than the solve. This gives the same bits, or else None, and so leaves
every error and warning to that route.
"""

from math import inf

import numpy as np

from .. import _core
from .._base.csr import Csr
from .._base.threads import raise_if_cancelled
from .driver import LARGEST_UNPLANNED
from .solution import Solution, Status

_FLOAT64 = np.dtype(np.float64)


def solve_tiny(
    S: object,
    l12: object,
    l1: object,
    penalize_diagonal: object,
    tol: object,
    max_iter: object,
    method: object,
    n_threads: object,
) -> Solution | None:
    if type(S) is not np.ndarray or S.dtype is not _FLOAT64 or S.ndim != 2:
        return None
    (p, width), flags = S.shape, S.flags
    if not (
        (0 < p == width <= LARGEST_UNPLANNED and flags.forc and flags.aligned)
        and (isinstance(l12, float) and 0 <= l12 < inf)
        and (isinstance(l1, float) and 0 <= l1 < inf)
        and (isinstance(tol, float) and 0 < tol < inf)
        and type(penalize_diagonal) is bool
        and (type(max_iter) is int and 0 < max_iter < 2**31)
        and (type(method) is str and method == "auto")
        and (n_threads is None or (type(n_threads) is int and n_threads > 0))
    ):
        return None
    raise_if_cancelled()
    found = _core.solve_tiny(S if flags.c_contiguous else S.T, p, l12, l1, penalize_diagonal, tol, max_iter)
    if found is None:
        return None
    rows, degrees, gap, n_iter, trace_and_penalty = found
    # A frozen class's own constructor would be a tenth of the call.
    solution = object.__new__(Solution)
    vars(solution).update(
        degrees=degrees,
        gap=gap,
        status=Status.CONVERGED,
        n_iter=n_iter,
        l12=float(l12),
        l1=float(l1),
        penalize_diagonal=penalize_diagonal,
        names=None,
        scale="input",
        column_sd=None,
        _csr=Csr(*rows),
        _trace_and_penalty=trace_and_penalty,
    )
    return solution
