"""SQUIC (Bollhöfer, Eftekhari, Scheidegger and Schenk, 2019), called in a shared library."""

import ctypes
import signal
from ctypes import POINTER, byref, c_double, c_int, c_long
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..support.problems import unit_columns
from ..support.timing import timed

MOST_ITERATIONS = 200
BLOCK_MODE = 0


class Tolerances(NamedTuple):
    """It stops when the objective changes by under `term` of itself, and drops entries of Ω⁻¹ by `inv`."""

    term: float
    inv: float

    def __str__(self) -> str:
        return f"{self.term:.1e}, {self.inv:.1e}"


class Answer(NamedTuple):
    """`objectives` are SQUIC's own, one for each iteration."""

    seconds: float
    precision: Any
    objectives: list[float]


class Squic:
    """The graphical lasso on the correlations of X, with the diagonal penalised, on one thread."""

    def __init__(self, library: Path, X: Any) -> None:
        self.library = ctypes.CDLL(str(library))
        # CHOLMOD asks OpenMP for four threads whatever the limit is.
        self.library.omp_set_max_active_levels(0)
        # SQUIC divides by n, and reads one sample after another.
        self.samples = np.ascontiguousarray(unit_columns(X) * np.sqrt(len(X)))

    def solve(self, l1: float, tolerances: Tolerances, limit: float) -> Answer:
        """SQUIC cannot be interrupted, so after `limit` seconds SIGALRM ends the process."""
        n, p = self.samples.shape
        omega, inverse = self._identity(p), self._identity(p)
        iterations, times, objectives = c_int(), (c_double * 6)(), (c_double * (MOST_ITERATIONS + 1))()
        problem = [c_long(p), c_long(n), self.samples.ctypes.data_as(POINTER(c_double)), c_double(l1)]
        no_penalty_matrix, quiet = [None, None, None, c_long(0)], 0
        settings = [MOST_ITERATIONS, c_double(tolerances.inv), c_double(tolerances.term), quiet]
        reports = [iterations, *(ctypes.cast(each, POINTER(c_double)) for each in (times, objectives))]
        outputs = [*omega, *inverse, *reports, c_double(), c_double()]
        arguments = [BLOCK_MODE, *problem, *no_penalty_matrix, *settings, *map(byref, outputs)]
        with threadpool_limits(1):
            signal.setitimer(signal.ITIMER_REAL, limit)
            seconds = timed(lambda: self.library.SQUIC_CPP(*arguments))[0]
            signal.setitimer(signal.ITIMER_REAL, 0)
        rows, starts, values, count = omega
        arrays = (values[: count.value], rows[: count.value], starts[: p + 1])
        return Answer(seconds, sparse.csc_array(arrays, shape=(p, p)), objectives[: iterations.value])

    def _identity(self, p: int) -> list[Any]:
        """The start, in compressed columns. SQUIC frees these arrays, so it must allocate them too."""
        rows, starts, values = POINTER(c_long)(), POINTER(c_long)(), POINTER(c_double)()
        self.library.SQUIC_CPP_UTIL_memcopy_integer(byref(rows), (c_long * p)(*range(p)), c_long(p))
        self.library.SQUIC_CPP_UTIL_memcopy_integer(byref(starts), (c_long * (p + 1))(*range(p + 1)), c_long(p + 1))
        self.library.SQUIC_CPP_UTIL_memcopy_double(byref(values), (c_double * p)(*[1.0] * p), c_long(p))
        return [rows, starts, values, c_long(p)]
