"""The result of a solve with hidden factors."""

from __future__ import annotations

import os
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import BinaryIO

import numpy as np

from .._base.atomic import replacing
from .._base.resources import require_memory
from .._base.validation import FloatArray
from .._data.frame import Frame
from .._solving.solution import Solution, Status, node_labels
from ._archive import SavedFactors, read_factors, write_factors
from ._driver import Outcome
from ._problem import FactorPenalty


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LatentSolution:
    """A positive definite precision matrix Θ − L, with Θ sparse and L of low rank. Dense forms are built on demand.

    Whatever takes a Solution, such as a plot, takes this too, and then sees the graph Θ alone.

    Attributes
    ----------
    solution
        Θ as an ordinary Solution: the graph given the factors, with the names, the scale and its penalties. Its own
        `gap` and `objective` are those for S less the factors' covariance.
    loadings
        The matrix Y, with a row for each variable by name and a column for each factor, strongest first. The fitted
        covariance is Θ⁻¹ + YYᵀ. Any rotation of Y fits as well; this one makes YᵀΘY diagonal.
    trace
        The penalty on tr L, or None if the rank was fixed.
    gap
        An upper bound on how far `objective` is above the minimum. With a fixed rank none is known, so it is infinite.
    n_iter
        How many times the graph was solved.

    Examples
    --------
    >>> import numpy as np
    >>> import sglasso
    >>> S = np.full((10, 10), 0.5) + 0.5 * np.eye(10)
    >>> S[0, 1] = S[1, 0] = 0.8
    >>> result = sglasso.latent.solve(S, l1=0.1, trace=0.3)
    >>> result.edges, result.rank, result.loadings.shape
    ([(0, 1)], 1, (10, 1))
    """

    solution: Solution
    loadings: Frame
    trace: float | None
    gap: float
    n_iter: int
    # The objective, less that of `solution`.
    _objective_shift: float

    @property
    def status(self) -> Status:
        """Why the solve stopped."""
        return self.solution.status

    @property
    def converged(self) -> bool:
        """Whether the gap is within `tol` times the number of variables.

        With a fixed rank, whether the steps settled at a stationary point, which need not be the minimum.
        """
        return self.solution.converged

    @property
    def rank(self) -> int:
        """The number of factors."""
        return self.loadings.shape[1]

    @property
    def edges(self) -> list[tuple[Hashable, Hashable]]:
        """The pairs that are linked given the factors."""
        return self.solution.edges

    @property
    def n_edges(self) -> int:
        """Their number."""
        return self.solution.n_edges

    @property
    def objective(self) -> float:
        """−log det(Θ − L) + tr S(Θ − L) + the penalties."""
        return self.solution.objective + self._objective_shift

    @property
    def sparse_part(self) -> FloatArray:
        """Θ as a dense array."""
        return self.solution.precision

    @cached_property
    def low_rank_part(self) -> FloatArray:
        """L as a dense array."""
        self._require_dense("low_rank_part")
        images = self.solution.precision_sparse @ self.loadings.values
        root = images / np.sqrt(1 + np.einsum("ij,ij->j", images, self.loadings.values))
        return np.asarray(root @ root.T)

    @cached_property
    def precision(self) -> FloatArray:
        """Θ − L, the precision matrix of the observed variables."""
        theta, low_rank_part = self.sparse_part, self.low_rank_part
        self._require_dense("precision")
        return theta - low_rank_part

    def save(self, file: str | os.PathLike[str]) -> None:
        """Write the graph and its factors to a versioned .npz file that `sglasso.latent.load` reads.

        Parameters
        ----------
        file
            The path. A file that is there already is replaced only once the new one is whole.

        Examples
        --------
        >>> import numpy as np
        >>> import sglasso
        >>> sglasso.latent.solve(np.eye(10) + 1, l1=0.1, trace=0.3).save("factors.npz")
        >>> sglasso.latent.load("factors.npz").rank
        1
        """
        with replacing(file) as stream:
            write_latent_solution(self, stream)

    def __repr__(self) -> str:
        graph = self.solution
        if self.trace is None:
            ending = "a stationary point" if self.converged else f"status={self.status}"
        else:
            ending = f"trace={self.trace:g}, status={self.status}, gap={self.gap:.2g}"
        return (
            f"LatentSolution(p={graph.p}, edges={self.n_edges}, rank={self.rank}, l12={graph.l12:g}, "
            f"l1={graph.l1:g}, {ending})"
        )

    def _require_dense(self, name: str) -> None:
        p = self.solution.p
        require_memory(8 * p**2, f"The dense {name} of {p:,} variables", "Use loadings and solution.")


def solution_of(outcome: Outcome, factor_penalty: FactorPenalty) -> LatentSolution:
    iterate = outcome.iterate
    loadings = iterate.factors.loadings
    # An eigenvector's sign is arbitrary. This one makes a market factor positive.
    loadings = loadings * np.where((loadings**3).sum(axis=0) < 0, -1, 1)
    trace = factor_penalty.trace if factor_penalty.rank is None else None
    graph = replace(iterate.graph, status=outcome.status)
    return _restored(SavedFactors(graph, loadings, trace, outcome.gap, outcome.n_steps, iterate.objective_shift))


def _restored(saved: SavedFactors) -> LatentSolution:
    factors = tuple(f"factor {number + 1}" for number in range(saved.loadings.shape[1]))
    return LatentSolution(
        solution=saved.solution,
        loadings=Frame(saved.loadings, factors, node_labels(saved.solution)),
        trace=saved.trace,
        gap=saved.gap,
        n_iter=saved.n_iter,
        _objective_shift=saved.objective_shift,
    )


def write_latent_solution(result: LatentSolution, stream: BinaryIO) -> None:
    fields = (result.loadings.values, result.trace, result.gap, result.n_iter, result._objective_shift)
    write_factors(SavedFactors(result.solution, *fields), stream)


def load(file: str | os.PathLike[str]) -> LatentSolution:
    """Read what `LatentSolution.save` wrote, in this release or an earlier one. It never unpickles.

    Parameters
    ----------
    file
        The path of the .npz file.

    Returns
    -------
    LatentSolution
        As it was saved, with its certificate.

    Examples
    --------
    >>> import numpy as np
    >>> import sglasso
    >>> sglasso.latent.solve(np.eye(10) + 1, l1=0.1, trace=0.3).save("factors.npz")
    >>> sglasso.latent.load("factors.npz").rank
    1
    """
    return _restored(read_factors(file))
