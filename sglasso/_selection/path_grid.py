"""The penalties of a path, and the solves along them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.errors import ConvergenceWarning, NoSolutionError, warn
from .._base.progress import ProgressBar, progress_bar
from .._base.validation import FloatArray, Names
from .._solving.kept_pairs import KeptPairs
from .._solving.problem import Penalty, Problem, Settings
from .._solving.solution import Solution
from .._solving.tiles import Spread
from .._solving.zeros import Zeros
from .continuation import Continuation
from .grid import emptying_value, grid_values, held_value, is_below, with_values

Values: TypeAlias = dict[str, float]
Failures: TypeAlias = list[tuple[Values, str]]

_TOO_LATE = "The time limit had passed."


@dataclass(frozen=True, eq=False)
class PathGrid:
    fixed: Penalty
    grids: dict[str, FloatArray]  # equally long
    is_relative: bool  # whether the grid is in units of the value that empties the graph
    most_edges: float

    @classmethod
    def checked(
        cls,
        p: int,
        names: Names | None,
        l12: ArrayLike | None,
        l1: ArrayLike | None,
        penalty: str | None,
        n_values: int,
        min_ratio: float,
        max_edges: int | None,
        penalize_diagonal: bool,
        weights: ArrayLike | None,
        zeros: Zeros | None,
    ) -> "PathGrid":
        given = {"l12": grid_values(l12, "l12"), "l1": grid_values(l1, "l1")}
        held = check.non_negative_number(held_value(l12, given["l12"]), "l12"), held_value(l1, given["l1"])
        fixed = Penalty.checked(p, *held, penalize_diagonal, weights, zeros, names)
        most_edges = math.inf if max_edges is None else check.integer(max_edges, "max_edges", least=0)
        grids = {name: values for name, values in given.items() if values is not None}
        name = check.choice(penalty or next(iter(grids), "l12" if l12 is None else "l1"), "penalty", ("l12", "l1"))
        if name in grids:
            if len({len(values) for values in grids.values()}) > 1:
                raise ValueError(f"l12 and l1 must be equally long, not {len(grids['l12'])} and {len(grids['l1'])}")
            return cls(fixed, grids, False, most_edges)
        if grids or (l12 if name == "l12" else l1) is not None:
            raise ValueError(f"The path is along {name}: give {name} as a sequence, or give no sequence and no {name}")
        if not check.positive_number(min_ratio, "min_ratio") < 1:
            raise ValueError(f"min_ratio must be below 1, not {min_ratio}")
        return cls(fixed, {name: np.geomspace(1, min_ratio, check.integer(n_values, "n_values"))}, True, most_edges)

    @property
    def varied(self) -> str:
        return "both" if len(self.grids) == 2 else next(iter(self.grids))

    def follow(
        self, prepare: Callable[[], Problem], settings: Settings, progress: bool | None
    ) -> tuple[list[Solution], Failures]:
        """The solutions in the order of the grid, and the values that have none. It warns of those."""
        grids, n_values = self.grids, len(next(iter(self.grids.values())))
        least = {name: 0.0 if self.is_relative else float(values.min()) for name, values in grids.items()}
        kept_pairs = KeptPairs(lowest=self.fixed.with_values(**least), spread=Spread(progress=progress))
        with serial_blas(), progress_bar("path", "values", progress, n_values) as bar:
            try:
                problem = prepare()
                if self.is_relative:
                    top = emptying_value(problem, self.varied, kept_pairs, settings)
                    grids = {self.varied: top * grids[self.varied]}
            except TimeoutError:
                unknown = {self.varied: np.full(n_values, np.nan)} if self.is_relative else grids
                solutions, failures = list[Solution](), [(point, _TOO_LATE) for _, point in _falling(unknown)]
            else:
                continuation = Continuation(len(problem.source.variances), settings, kept_pairs=kept_pairs)
                solutions, failures = self._walk(problem, grids, continuation, settings, bar)
        if failures:
            point, reason = failures[0]
            warn(
                f"{len(failures)} of {n_values} values failed and are listed in .failures. At {point}: {reason}",
                ConvergenceWarning,
            )
        if unconverged := sum(not solution.converged for solution in solutions):
            warn(f"{unconverged} of {n_values} values did not converge; see their .status.", ConvergenceWarning)
        return solutions, failures

    def _walk(
        self,
        problem: Problem,
        grids: dict[str, FloatArray],
        continuation: Continuation,
        settings: Settings,
        bar: ProgressBar,
    ) -> tuple[list[Solution], Failures]:
        solutions: dict[int, Solution] = {}
        failures: Failures = []
        too_large: list[Values] = []
        for index, point in _falling(grids):
            try:
                if not settings.time_left:
                    failures.append((point, _TOO_LATE))
                elif any(is_below(point, other) for other in too_large):
                    failures.append((point, "A larger penalty had already run out of memory."))
                elif (solution := continuation.solve(with_values(problem, **point))).n_edges > self.most_edges:
                    break
                else:
                    solutions[index] = solution
            except (NoSolutionError, MemoryError) as error:
                failures.append((point, str(error)))
                too_large += [point] * isinstance(error, MemoryError)
            bar.update()
        return [solutions[index] for index in sorted(solutions)], failures


def _falling(grids: dict[str, FloatArray]) -> list[tuple[int, Values]]:
    """The points with their positions, from the largest penalty down."""
    order = np.lexsort([-values for values in grids.values()]).tolist()
    return [(index, {name: float(values[index]) for name, values in grids.items()}) for index in order]
