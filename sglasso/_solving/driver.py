"""The one route from a validated problem to its solution: screen, solve the components on threads, assemble."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from .. import _core
from .._base.blas import serial_blas
from .._base.csr import Csr
from .._base.errors import NoSolutionError
from .._base.threads import raise_if_cancelled, run_on_threads, threads_for_scan
from .._base.validation import FloatArray, Names
from .._data.samples import Indices
from .._data.sources import DenseSource, FactorSource, SparseSource
from . import memory, tiles
from .problem import Penalty, Problem, Settings, check_variances
from .reach import reach_in_whole
from .solution import STATUS_BY_CODE, Solution, Status

# Beyond this, an eigenvalue for an error message would take seconds.
LARGEST_TO_DIAGNOSE = 1_500
# Up to this size, planning for threads and memory takes longer than solving, and no BLAS uses threads.
LARGEST_UNPLANNED = 24


class UncheckedSource(DenseSource):
    """A square matrix that the screen checks in the same pass. Unless it passes, the solve raises FailedCheck."""


class FailedCheck(Exception):
    """The matrix is not symmetric to the last digits, or has entries that the solver cannot take."""


def solve_problem(
    problem: Problem,
    settings: Settings,
    start: Csr | None = None,
    history: tuple[FloatArray, FloatArray, int] | None = None,
    screener: tiles.Screener = tiles.screen,
    striped_history: _core.StripedHistory | None = None,
) -> Solution:
    """It raises as `solve` does, but leaves warnings to the caller.

    `start` is a precision matrix to start from. The histories are for `Continuation`. `screener` screens factors.
    """
    source, penalty, p = problem.source, problem.penalty, len(problem.source.variances)
    is_dense = isinstance(source, DenseSource)
    parts = threads_for_scan(p, settings.n_threads) if is_dense else 1
    solver = _core.Solver(source, penalty, settings, parts)
    if not solver.variances_are_good:
        if type(source) is UncheckedSource:
            raise FailedCheck
        check_variances(source.variances, penalty, problem.names)
    if start is not None:
        solver.start_from(start)
    if history is not None:
        solver.use_history(*history)
    if striped_history is not None:
        solver.use_striped_history(striped_history)
    if is_dense and p <= LARGEST_UNPLANNED and not settings.asks_for_near_pairs:
        raise_if_cancelled()
        room = math.inf
        if not solver.solve_alone(type(source) is UncheckedSource):
            raise FailedCheck
    else:
        with serial_blas():
            try:
                has_near_pairs = _resume(solver, striped_history, penalty) or _screen(
                    solver, parts, problem, settings, screener
                )
            except TimeoutError:
                if settings.time_left:  # It is an executor's own.
                    raise
                return unsolved(source.variances, penalty, problem.names, settings)
            room, n_threads, n_leaders = memory.plan_threads(solver.group(), problem, settings, has_near_pairs)
            solver.plan(room, n_threads, n_leaders)
            run_on_threads(lambda _: solver.work(), n_threads, solver.cancel)

    if (result := solver.result()) is None:  # The stripes gave up, and that has emptied their history.
        del solver
        return solve_problem(problem, settings, start, history, screener, striped_history)
    status = STATUS_BY_CODE[result["outcome"]]
    if status is Status.NO_SOLUTION:
        raise NoSolutionError(_why_no_solution(problem, result["culprits"]))
    if status is Status.OUT_OF_MEMORY:
        del solver
        raise memory.shortage(problem, settings, len(result["culprits"]), result["bytes_wanted"], room)
    return solution_of(result, problem)


def solution_of(result: dict[str, Any], problem: Problem) -> Solution:
    """From what the core returns when it has not failed."""
    penalty = problem.penalty
    return Solution(
        degrees=result["degrees"],
        gap=result["gap"],
        status=STATUS_BY_CODE[result["outcome"]],
        n_iter=result["n_iter"],
        l12=penalty.l12,
        l1=penalty.l1,
        penalize_diagonal=penalty.penalize_diagonal,
        names=problem.names,
        _csr=Csr(*result["csr"]),
        _trace_and_penalty=result["trace_and_penalty"],
    )


def _resume(solver: _core.Solver, history: _core.StripedHistory | None, penalty: Penalty) -> bool:
    """Stripes that have all the variables need no screen, and no more room than with near pairs."""
    if history is None or not history.has_all_variables or penalty.is_nil or not penalty.is_uniform:
        return False
    solver.resume_stripes()
    return True


def _screen(solver: _core.Solver, parts: int, problem: Problem, settings: Settings, screener: tiles.Screener) -> bool:
    """Links the solver's variables. Returns whether its components can have near pairs."""
    source, penalty, p = problem.source, problem.penalty, len(problem.source.variances)
    if isinstance(source, FactorSource):
        found = screener(source, problem, settings)
        if found.reach is not None:
            solver.use_near_pairs(found.reach, found.near)
        run_on_threads(solver.screen, parts, solver.cancel)
        solver.unite(found.links)
        return found.reach is not None
    is_large = p >= _core.LIMITS["near_pairs_size"] and settings.method != "newton"
    reach = reach_in_whole(source, penalty) if is_large or settings.asks_for_near_pairs else None
    if reach is not None:
        solver.use_near_pairs(reach, None)
    if type(source) is UncheckedSource:
        solver.check_while_screening()
    if not all(run_on_threads(solver.screen, parts, solver.cancel)):
        raise FailedCheck
    return reach is not None


def unsolved(variances: FloatArray, penalty: Penalty, names: Names | None, settings: Settings) -> Solution:
    """The graph with no edge, for when the time ran out before S was known."""
    diagonal = Problem(SparseSource(Csr.of(sparse.diags(variances))), penalty, names)
    return replace(solve_problem(diagonal, settings), gap=math.inf, status=Status.TIME_LIMIT)


def _diagnose(problem: Problem, variables: Indices) -> str:
    if len(variables) > LARGEST_TO_DIAGNOSE:
        return "S is singular or indefinite"
    block = problem.source.block(variables)
    roots = np.sqrt(np.abs(block.diagonal()))
    roots[roots == 0] = 1
    with np.errstate(over="ignore"):
        least = np.linalg.eigvalsh(np.clip(block / np.outer(roots, roots), -1e100, 1e100))[0]
    if least < -1e-8:
        return f"S is indefinite (as a correlation matrix its least eigenvalue is {least:.3g})"
    return "S is singular (too few samples, or collinear columns)"


def _why_no_solution(problem: Problem, variables: Indices) -> str:
    cause = _diagnose(problem, variables)
    if problem.penalty.is_nil:
        return f"There is no solution: {cause}, and there is no penalty. Give l12 or l1 a positive value."
    return (
        f"There is no solution: {cause}, and no matrix within the penalty's reach of it is positive "
        "definite. Raise l1, or use l12 with positive weights, which always has one."
    )
