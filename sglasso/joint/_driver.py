"""From a validated problem of several graphs to its solution: screen, solve the components on threads, assemble."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

from .. import _core
from .._base.blas import serial_blas
from .._base.csr import Csr
from .._base.errors import NoSolutionError
from .._base.resources import UNCHECKED_BYTES, available_memory, format_bytes
from .._base.threads import run_on_threads, threads_for_scan
from .._base.validation import FloatArray, Names
from .._data.sources import FactorSource
from .._solving import memory
from .._solving.driver import solution_of, solve_problem, unsolved
from .._solving.problem import Penalty, Settings, check_variances
from .._solving.solution import STATUS_BY_CODE, Solution, Status
from .._solving.solve import warn_if_unconverged
from ._problem import Coupling, JointProblem, naming_group
from ._solution import JointSolution


def solve_jointly(joint: JointProblem, settings: Settings, starts: Sequence[Csr] | None = None) -> JointSolution:
    """It raises as `solve` does, but leaves warnings to the caller."""
    if joint.coupling.strength == 0:
        return _solve_apart(joint, settings, starts)
    parts = threads_for_scan(joint.p, settings.n_threads)
    solvers = _open_solvers(joint, settings, starts, parts)
    solver = _core.JointSolver(solvers, joint.coupling.graph_weights, joint.coupling.kind, joint.coupling.strength)
    with serial_blas():
        try:
            run_on_threads(solver.screen, parts, solver.cancel)
        except TimeoutError:
            first, variances = joint.problems[0], [problem.source.variances for problem in joint.problems]
            return without_edges(variances, first.penalty, first.names, joint.labels, joint.coupling, settings)
        plan = _plan_threads(solver.group(), joint, settings)
        solver.plan(*plan)
        run_on_threads(lambda _: solver.work(), plan.n_threads, solver.cancel)

    # Only a solver that skipped the screen can have no result.
    results = [cast(dict[str, Any], each.result()) for each in solvers]
    # Each reports the same outcome, and the mean of the graphs' gaps.
    status = STATUS_BY_CODE[results[0]["outcome"]]
    if status is Status.NO_SOLUTION:
        raise NoSolutionError(
            "There is no solution: a group's S is singular or indefinite, and no matrices within the penalties' reach "
            "are all positive definite. Raise l1, or use l12 with positive weights, which always has one."
        )
    if status is Status.OUT_OF_MEMORY:
        del solver, solvers
        raise _shortage(joint, len(results[0]["culprits"]), results[0]["bytes_wanted"], plan.room)
    graphs = [solution_of(result, problem) for result, problem in zip(results, joint.problems, strict=True)]
    return _joined(graphs, joint.labels, joint.coupling, len(graphs) * graphs[0].gap, status)


def without_edges(
    variances: Sequence[FloatArray],
    penalty: Penalty,
    names: Names | None,
    labels: Names,
    coupling: Coupling,
    settings: Settings,
) -> JointSolution:
    """For when the time ran out before the components were known."""
    graphs = []
    for label, each in zip(labels, variances, strict=True):
        with naming_group(label):
            graphs.append(unsolved(each, penalty, names, settings))
    return _joined(graphs, labels, coupling, math.inf, Status.TIME_LIMIT)


def warn_if_any_unconverged(solution: JointSolution, settings: Settings) -> None:
    # Each graph carries the gap and the status of all.
    warn_if_unconverged(solution.graphs[0], replace(settings, tol=len(solution) * settings.tol))


def _open_solvers(
    joint: JointProblem, settings: Settings, starts: Sequence[Csr] | None, parts: int
) -> list[_core.Solver]:
    solvers: list[_core.Solver] = []
    for k, (label, problem) in enumerate(zip(joint.labels, joint.problems, strict=True)):
        solver = _core.Solver(problem.source, problem.penalty, settings, 1 if solvers else parts)
        if not solver.variances_are_good:
            with naming_group(label):
                check_variances(problem.source.variances, problem.penalty, problem.names)
        if starts is not None:
            solver.start_from(starts[k])
        solvers.append(solver)
    return solvers


def _solve_apart(joint: JointProblem, settings: Settings, starts: Sequence[Csr] | None) -> JointSolution:
    """With no coupling, each graph can have the method that suits it."""
    graphs = []
    for k, (label, problem) in enumerate(zip(joint.labels, joint.problems, strict=True)):
        with naming_group(label):
            graphs.append(solve_problem(problem, settings, None if starts is None else starts[k]))
    gap = float(joint.coupling.graph_weights @ [graph.gap for graph in graphs])
    worst = max((graph.status for graph in graphs), key=STATUS_BY_CODE.index)
    is_within_tol = gap <= settings.tol * joint.p * len(graphs)
    return _joined(graphs, joint.labels, joint.coupling, gap, Status.CONVERGED if is_within_tol else worst)


def _joined(graphs: list[Solution], labels: Names, coupling: Coupling, gap: float, status: Status) -> JointSolution:
    n_iter = max(graph.n_iter for graph in graphs)
    return JointSolution(
        graphs=tuple(replace(graph, gap=gap, status=status, n_iter=n_iter) for graph in graphs),
        labels=labels,
        kind=coupling.kind,
        coupling=coupling.strength,
        graph_weights=coupling.graph_weights,
    )


def _component_bytes(joint: JointProblem, size: int) -> float:
    """Each graph has a dense W, and a dense block of S unless that is there already."""
    n_blocks = sum(isinstance(problem.source, FactorSource) for problem in joint.problems)
    return len(joint.problems) * memory.component_bytes(size, "block") + n_blocks * 8.0 * size * size


def _plan_threads(sizes: list[int], joint: JointProblem, settings: Settings) -> memory.Plan:
    """As many threads as pay, and as many components at once as have room. `sizes` is in falling order."""
    n_graphs = len(joint.problems)
    worthwhile = 1 + n_graphs * sum(size * size for size in sizes[1:] if size > 1) // memory.ENTRIES_PER_THREAD
    helpers = (n_graphs - 1) * sum(size >= _core.LIMITS["shared_graphs_size"] for size in sizes[: settings.n_threads])
    n_threads = min(settings.n_threads, worthwhile + helpers)
    # Were the graphs complete.
    most = [_component_bytes(joint, size) + n_graphs * memory.BYTES_PER_LINK * size**2 for size in sizes[:n_threads]]
    if sum(most) <= UNCHECKED_BYTES:
        return memory.Plan(math.inf, n_threads, n_threads)
    available = available_memory()
    if (least := _component_bytes(joint, sizes[0])) > available:
        raise _shortage(joint, sizes[0], least, available)
    while len(most) > 1 and sum(most) > available:
        most.pop()
    return memory.Plan(available, n_threads, len(most))


def _shortage(joint: JointProblem, size: int, need: float, available: float) -> MemoryError:
    room = f"{format_bytes(available)} is available" if need > available else "the system refused it"
    return MemoryError(
        f"A connected component of {size:,} variables in {len(joint.problems)} graphs needs {format_bytes(need)} or "
        f"more, but {room}. A larger penalty would split it."
    )
