"""What to solve: a sparse part under the usual penalties, less a low-rank part under its own."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._base import validation as check
from .._base.csr import Csr
from .._base.resources import require_memory
from .._base.validation import FloatArray, Names
from .._data.sources import DenseSource, FactorSource, Source
from .._solving.problem import Penalty

# An S that vectors can be multiplied by. Its factors are never of ranks, whose sine has none.
KnownProducts: TypeAlias = DenseSource | FactorSource
# Θ, which is dense if it is small.
SparsePart: TypeAlias = sparse.csr_array | FloatArray


class FactorPenalty(NamedTuple):
    """A price for tr L, or else a limit on its rank."""

    trace: float = 0.0
    rank: int | None = None

    @property
    def is_convex(self) -> bool:
        return not self.rank

    @classmethod
    def checked(cls, trace: object, rank: object, p: int) -> "FactorPenalty":
        if trace is None and rank is None:
            raise ValueError("Give trace, the penalty on the factors, or else rank, their number")
        if rank is None:
            return cls(trace=check.positive_number(trace, "trace"))
        if trace is not None:
            raise ValueError("trace and rank are two ways to limit the factors. Give only one.")
        if (most := check.integer(rank, "rank", least=0)) >= p:
            raise ValueError(f"rank must be below the number of variables, {p:,}, but it is {most:,}")
        return cls(rank=most)

    def require_rows(self, n_independent: int) -> None:
        if self.rank and self.rank >= n_independent:
            raise ValueError(
                f"rank must be below {n_independent:,}, since that many factors would fit the samples exactly, "
                f"but it is {self.rank:,}"
            )


@dataclass(frozen=True, eq=False)
class LatentProblem:
    source: KnownProducts
    penalty: Penalty  # with l1 a number, and no weights
    factor_penalty: FactorPenalty
    names: Names | None = None
    links: Csr | None = None  # the graph, for a maximum likelihood fit on it with no penalty

    @property
    def p(self) -> int:
        return len(self.source.variances)


class Factors(NamedTuple):
    """Loadings Y that go with a sparse part Θ. The covariance is Θ⁻¹ + YYᵀ, so Θ − L is definite whatever they are."""

    loadings: FloatArray  # with YᵀΘY = diag(strengths)
    strengths: FloatArray  # falling
    root: FloatArray  # B, with L = BBᵀ

    @classmethod
    def of(cls, eigenvalues: FloatArray, vectors: FloatArray, images: FloatArray) -> "Factors":
        """From eigenpairs of (S − trace · I) Θ that are over 1. The vectors have yᵀΘy = 1, and `images` are Θy."""
        strengths = eigenvalues - 1
        return cls(vectors * np.sqrt(strengths), strengths, images * np.sqrt(strengths / eigenvalues))

    @property
    def directions(self) -> FloatArray:
        """The eigenvectors x of L, scaled to xᵀΘ⁻¹x = 1."""
        return self.root * np.sqrt(1 + 1 / self.strengths)

    @property
    def log_det_ratio(self) -> float:
        """log det Θ − log det(Θ − L)."""
        return float(np.log1p(self.strengths).sum())

    @property
    def gain(self) -> float:
        """How much lower they make the objective of Θ."""
        return float(self.strengths.sum()) - self.log_det_ratio

    def removed_from(self, rows: FloatArray) -> FloatArray:
        """Centred samples, less what the factors are expected to have added to them."""
        return np.asarray(rows - (rows @ self.root / np.sqrt(1 + self.strengths)) @ self.loadings.T)


def checked_penalty(p: int, l12: float, l1: float, penalize_diagonal: bool) -> Penalty:
    penalty = Penalty.checked(p, l12, check.non_negative_number(l1, "l1"), penalize_diagonal)
    if penalty.is_nil:
        raise ValueError("With no penalty on the graph, it leaves nothing to factors. Give l12 or l1 a positive value.")
    return penalty


def with_known_products(source: Source) -> KnownProducts:
    if isinstance(source, DenseSource) or (isinstance(source, FactorSource) and not source.is_of_ranks):
        return source
    p = len(source.variances)
    require_memory(24 * p * p, f"The rank correlations of {p:,} variables")
    return DenseSource(source.block(np.arange(p)))
