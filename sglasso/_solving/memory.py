"""What a component will need, how many threads fit, and what to tell a user whose problem does not fit."""

import bisect
import math
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.resources import UNCHECKED_BYTES, available_memory, format_bytes
from .._data.sources import FactorSource
from .problem import Problem, Settings
from .reach import sampled_rows

# Solving components with this many matrix entries takes longer than starting a thread.
ENTRIES_PER_THREAD = 5_000
# Beside its dense matrices, a component has vectors, and for each link a working-set entry and one of Ω.
BYTES_PER_VARIABLE, BYTES_PER_LINK = 1_200, 36
# Links of a variable that are planned for before the graph is known.
EXPECTED_LINKS = 64
# The least that the sparse method needs, for vectors and the shortest rows. The rest is charged as it grows.
SPARSE_BYTES_PER_VARIABLE = 1_000


def component_bytes(size: int, method: str, is_penalized: bool = True) -> float:
    """What a component is expected to need; "auto" does without Newton if it must.

    The definiteness proof falls back on W's own room. Rows beyond the allowance are charged as they grow.
    """
    links = min(size, EXPECTED_LINKS) if is_penalized else size
    matrices = 8.0 * size * size * (3 if method == "newton" else 1)
    gram = 8.0 * min(2 * EXPECTED_LINKS, size) ** 2
    return matrices + gram + size * (BYTES_PER_VARIABLE + BYTES_PER_LINK * links)


def dense_bytes(problem: Problem, size: int, method: str, has_near_pairs: bool = False) -> float:
    """The least that the dense methods need for a component of this problem."""
    need = component_bytes(size, method, not problem.penalty.is_nil)
    if not isinstance(problem.source, FactorSource):
        return need
    if method == "newton" or problem.penalty.is_nil:
        return need + 8.0 * size * size
    # W in float32, with a float32 S or only its near pairs.
    return need - 4.0 * size * size * has_near_pairs


def _least_bytes(problem: Problem, size: int, method: str, has_near_pairs: bool) -> float:
    dense = dense_bytes(problem, size, method, has_near_pairs)
    return min(dense, SPARSE_BYTES_PER_VARIABLE * size) if has_near_pairs and method != "block" else dense


class Plan(NamedTuple):
    room: float  # the bytes that all the threads may hold
    n_threads: int
    n_leaders: int  # how many of them take components; the others only help


def plan_threads(sizes: list[int], problem: Problem, settings: Settings, has_near_pairs: bool) -> Plan:
    """As many threads as pay, and as many components at once as have room. `sizes` is in falling order."""
    worthwhile = 1 + sum(size * size for size in sizes[1:]) // ENTRIES_PER_THREAD
    helpers = sum(
        max(_core.runs_in_batch(size), _core.stripes_in_batch(size)) - 1 for size in sizes[: settings.n_threads]
    )
    n_threads = min(settings.n_threads, worthwhile + helpers)
    most = [dense_bytes(problem, size, "newton") + BYTES_PER_LINK * size * size for size in sizes[:n_threads]]
    if sum(most) <= UNCHECKED_BYTES:
        return Plan(math.inf, n_threads, n_threads)
    available = available_memory()
    if (least := _least_bytes(problem, sizes[0], settings.method, has_near_pairs)) > available:
        raise shortage(problem, settings, sizes[0], least, available)
    # The largest component may take most of the room, as long as the others leave it that.
    most[0] = min(most[0], 0.9 * available)
    while len(most) > 1 and sum(most) > available:
        most.pop()
    return Plan(available, n_threads, len(most))


def shortage(problem: Problem, settings: Settings, size: int, need: float, available: float) -> MemoryError:
    room = f"{format_bytes(available)} is available" if need > available else "the system refused it"
    if need > available and format_bytes(need) == format_bytes(available):
        room = "that is all there is"
    advice = "A larger penalty would split it."
    if problem.penalty.is_uniform and need > available:
        fits = bisect.bisect(range(size), available, key=lambda k: dense_bytes(problem, k, settings.method))
        name, value = _splitting_penalty(problem, max(1, fits - 1))
        advice = f"{name}={value:.3g} would split it into parts that fit."
    subject = f"A connected component of {size:,} variables"
    return MemoryError(f"{subject} needs {format_bytes(need)} or more, but {room}. {advice}")


def _splitting_penalty(problem: Problem, fits: int) -> tuple[str, float]:
    """A penalty at which, by a sample of rows, at most half of `fits` variables have any link at all."""
    variances, penalty = problem.source.variances, problem.penalty
    p = len(variances)
    sample = [(some, sizes.max(axis=1)) for some, sizes in sampled_rows(problem.source, max(256, 80 * p // fits))]
    rows, strongest = (np.concatenate(parts) for parts in zip(*sample, strict=True))

    name = "l12" if penalty.l12 > 0 and penalty.penalize_diagonal else "l1"
    value = getattr(penalty, name) or 1e-3 * strongest.max()
    while True:
        # Rounded as it will be printed.
        value = float(f"{value * 1.03:.3g}")
        trial = penalty.with_values(**{name: value})
        multipliers = trial.least_multipliers(variances)
        if np.mean(strongest > trial.l1 + (multipliers[rows] + multipliers.min()) / 2) * p <= fits / 2:
            return name, value
