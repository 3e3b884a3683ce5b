"""`path`: solutions along a grid of penalties."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.errors import ConvergenceWarning, NoSolutionError, warn
from .._base.progress import progress_bar
from .._base.validation import FloatArray
from .._data.sources import DenseSource
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Method, Penalty, Problem, Settings
from .._solving.solution import Solution
from .continuation import Continuation
from .grid import emptying_value, grid_values, held_value, with_values


@dataclass(frozen=True, eq=False, repr=False)
class SolutionPath(Sequence[Solution]):
    """The solutions of a path, in the order of its grid.

    Attributes
    ----------
    penalty
        The penalty that varies: "l12", "l1" or "both".
    failures
        For each value that has no solution here, the penalties by name and the reason.
    """

    _solutions: list[Solution]
    penalty: str
    failures: list[tuple[dict[str, float], str]]

    @property
    def l12(self) -> FloatArray:
        """Each solution's `l12`."""
        return np.array([solution.l12 for solution in self])

    @property
    def l1(self) -> FloatArray:
        """Each solution's `l1`."""
        return np.array([solution.l1 for solution in self])

    @overload
    def __getitem__(self, index: int) -> Solution: ...

    @overload
    def __getitem__(self, index: slice) -> list[Solution]: ...

    def __getitem__(self, index: int | slice) -> Solution | list[Solution]:
        return self._solutions[index]

    def __len__(self) -> int:
        return len(self._solutions)

    def __repr__(self) -> str:
        edges = [solution.n_edges for solution in self]
        return f"SolutionPath(penalty={self.penalty!r}, edges={edges}, failures={len(self.failures)})"


def path(
    S: ArrayLike,
    *,
    l12: ArrayLike | None = None,
    l1: ArrayLike | None = None,
    penalty: Literal["l12", "l1"] | None = None,
    n_values: int = 30,
    min_ratio: float = 0.01,
    max_edges: int | None = None,
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: ArrayLike | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    method: Method = "auto",
    n_threads: int | None = None,
    progress: bool | None = None,
) -> SolutionPath:
    """Solve along a grid, from the largest penalty down, each from the ones before.

    A value with no solution, or no memory, goes to `.failures` with a warning, and the rest is kept.
    Arguments not listed here are those of `solve`; `time_limit` is for the whole path.

    Parameters
    ----------
    S
        A symmetric matrix, as for `solve`.
    l12, l1
        A sequence is a grid, and anything else is held fixed. Two sequences are taken pair by pair.
    penalty
        Which one gets the default grid if neither is a sequence: "l12", unless that is given.
    n_values, min_ratio
        The default grid is geometric, from the least value that empties the graph to `min_ratio` times
        that. With a free diagonal no `l12` empties it, and the start is that of a penalised diagonal.
    max_edges
        Stop before the first graph that has more edges than this.
    progress
        Whether to show a bar. By default, long work shows one on a terminal.

    Returns
    -------
    SolutionPath
        A sequence of solutions, in the order of the grid.

    Examples
    --------
    >>> import sglasso
    >>> S = [[1.0, 0.6, 0.18], [0.6, 1.0, 0.3], [0.18, 0.3, 1.0]]
    >>> [solution.n_edges for solution in sglasso.path(S, l1=[0.7, 0.5, 0.25])]
    [0, 1, 2]
    """
    settings = Settings.checked(tol, max_iter, time_limit, method, n_threads)
    matrix = check.symmetric_matrix(S, "S", n_threads=settings.n_threads)
    given = {"l12": grid_values(l12, "l12"), "l1": grid_values(l1, "l1")}
    held = check.non_negative_number(held_value(l12, given["l12"]), "l12"), held_value(l1, given["l1"])
    fixed = Penalty.checked(len(matrix), *held, penalize_diagonal, weights, zeros)
    problem = Problem(DenseSource(matrix), fixed, check.column_names(S))
    most_edges = np.inf if max_edges is None else check.integer(max_edges, "max_edges", least=0)

    grids = {name: values for name, values in given.items() if values is not None}
    name = check.choice(penalty or next(iter(grids), "l12" if l12 is None else "l1"), "penalty", ("l12", "l1"))
    if name not in grids:
        if grids or (l12 if name == "l12" else l1) is not None:
            raise ValueError(f"The path is along {name}: give {name} as a sequence, or give no sequence and no {name}")
        grids[name] = _default_grid(problem, name, n_values, min_ratio)
    if len({len(values) for values in grids.values()}) > 1:
        raise ValueError(f"l12 and l1 must be equally long, not {len(grids['l12'])} and {len(grids['l1'])}")
    return _follow(problem, grids, settings, most_edges, progress)


def _default_grid(problem: Problem, name: str, n_values: int, min_ratio: float) -> FloatArray:
    if not check.positive_number(min_ratio, "min_ratio") < 1:
        raise ValueError(f"min_ratio must be below 1, not {min_ratio}")
    return emptying_value(problem, name) * np.geomspace(1, min_ratio, check.integer(n_values, "n_values"))


def _follow(
    problem: Problem,
    grids: dict[str, FloatArray],
    settings: Settings,
    most_edges: float,
    progress: bool | None,
) -> SolutionPath:
    continuation = Continuation(len(problem.S), settings)
    order = np.lexsort([-values for values in grids.values()]).tolist()
    solutions: dict[int, Solution] = {}
    failures = []
    with progress_bar("path", "values", progress, len(order)) as bar:
        for index in order:
            point = {name: float(values[index]) for name, values in grids.items()}
            if not settings.time_left:
                failures.append((point, "The time limit had passed."))
                continue
            try:
                solution = continuation.solve(with_values(problem, **point))
            except (NoSolutionError, MemoryError) as error:
                failures.append((point, str(error)))
                continue
            if solution.n_edges > most_edges:
                break
            solutions[index] = solution
            bar.update()

    if failures:
        point, reason = failures[0]
        warn(
            f"{len(failures)} of {len(order)} values failed and are listed in .failures. At {point}: {reason}",
            ConvergenceWarning,
        )
    if unconverged := sum(not solution.converged for solution in solutions.values()):
        warn(f"{unconverged} of {len(order)} values did not converge; see their .status.", ConvergenceWarning)
    varied = "both" if len(grids) == 2 else next(iter(grids))
    return SolutionPath([solutions[index] for index in sorted(solutions)], varied, failures)
