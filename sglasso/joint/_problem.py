"""What to solve for several graphs: a problem for each, how much each counts, and what couples them."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._base import validation as check
from .._base.errors import NoSolutionError
from .._base.validation import FloatArray, Names
from .._solving.problem import Problem

Kind: TypeAlias = Literal["group", "fused", "chain"]
GraphWeights: TypeAlias = Literal["equal", "samples"] | ArrayLike

KINDS = tuple(_core.COUPLINGS)
# A graph that counts for less than this share of another would be lost in the rounding of their sum.
LEAST_WEIGHT_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Coupling:
    kind: str
    strength: float
    graph_weights: FloatArray  # with a mean of 1

    @classmethod
    def checked(
        cls, kind: str, strength: float, graph_weights: GraphWeights, n_graphs: int, sizes: Sequence[int] | None = None
    ) -> "Coupling":
        """`sizes` are the groups' numbers of samples, if those are known."""
        return cls(
            check.choice(kind, "kind", KINDS),
            check.non_negative_number(strength, "coupling"),
            _checked_weights(graph_weights, n_graphs, sizes),
        )


@dataclass(frozen=True, eq=False)
class JointProblem:
    """The problems have the same variables, and the same penalty."""

    problems: Sequence[Problem]
    labels: Names
    coupling: Coupling

    @property
    def p(self) -> int:
        return len(self.problems[0].source.variances)

    def with_values(self, coupling: float, **penalties: float) -> "JointProblem":
        problems = [replace(each, penalty=each.penalty.with_values(**penalties)) for each in self.problems]
        return JointProblem(problems, self.labels, replace(self.coupling, strength=coupling))


def _checked_weights(given: GraphWeights, n_graphs: int, sizes: Sequence[int] | None) -> FloatArray:
    if isinstance(given, str):
        if check.choice(given, "graph_weights", ("equal", "samples")) == "equal":
            return np.ones(n_graphs)
        if sizes is None:
            raise ValueError("A covariance does not say how many samples it has. Pass those numbers as graph_weights.")
        given = sizes
    weights = check.real_array(given, "graph_weights")
    if weights.shape != (n_graphs,):
        raise ValueError(f"graph_weights must have a number for each of {n_graphs} graphs, not shape {weights.shape}")
    check.require_all((weights > 0) & np.isfinite(weights), weights, "graph_weights", "finite and positive")
    shares = weights / weights.max()
    check.require_all(shares >= LEAST_WEIGHT_SHARE, weights, "graph_weights", "at least a millionth of the largest")
    return shares / shares.mean()


@contextmanager
def naming_group(label: Hashable) -> Iterator[None]:
    """Errors that were written for one graph then say which."""
    try:
        yield
    except ValueError as error:
        kind = NoSolutionError if isinstance(error, NoSolutionError) else ValueError
        raise kind(f"In group {label!r}: {error}") from None
