"""Where the matrix S comes from: a dense matrix, a sparse one, or factors. The core reads all three in place."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.csr import Csr, symmetric_csr
from .._base.resources import require_memory
from .._base.validation import FloatArray, is_sparse, symmetric_matrix
from .samples import Indices, Samples, Scaling

_STRIP_ENTRIES = 50_000


class Source(ABC):
    """A finite, symmetric S."""

    @property
    @abstractmethod
    def variances(self) -> FloatArray:
        """The diagonal."""

    @abstractmethod
    def rows(self, index: Indices) -> FloatArray:
        """S[index], dense."""

    @abstractmethod
    def block(self, index: Indices) -> FloatArray:
        """S[index][:, index], dense."""


@dataclass(frozen=True, eq=False)
class DenseSource(Source):
    matrix: FloatArray  # in C order

    @property
    def variances(self) -> FloatArray:
        return self.matrix.diagonal()

    def rows(self, index: Indices) -> FloatArray:
        return self.matrix[index]

    def block(self, index: Indices) -> FloatArray:
        return self.matrix[np.ix_(index, index)]


@dataclass(frozen=True, eq=False)
class SparseSource(Source):
    entries: Csr

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self.entries.to_scipy(copy=False)

    @cached_property
    def variances(self) -> FloatArray:
        return np.asarray(self._matrix.diagonal())

    def rows(self, index: Indices) -> FloatArray:
        return np.asarray(self._matrix[index].toarray())

    def block(self, index: Indices) -> FloatArray:
        return np.asarray(self._matrix[index][:, index].toarray())


@dataclass(frozen=True, eq=False)
class FactorSource(Source):
    """S = factors @ factors.T"""

    factors: FloatArray  # variables by samples, in C order

    @cached_property
    def variances(self) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->i", self.factors, self.factors))

    def rows(self, index: Indices) -> FloatArray:
        return self.factors[index] @ self.factors.T

    def block(self, index: Indices) -> FloatArray:
        return self.factors[index] @ self.factors[index].T


def read_covariance(S: object, name: str, n_threads: int) -> Source:
    return (
        SparseSource(symmetric_csr(S, name))
        if is_sparse(S)
        else DenseSource(symmetric_matrix(S, name, None, n_threads))
    )


def factors_of(samples: Samples, scaling: Scaling) -> FactorSource:
    """For Pearson's covariance of samples with no gap."""
    n, p = samples.values.shape
    require_memory(8 * n * p, "A centred copy of X")
    factors = np.empty((p, n))
    divisor = math.sqrt(n - samples.recipe.ddof) * (np.ones(p) if scaling.sd is None else scaling.sd)
    # A strip is transposed while it is in the cache, and nothing else of X's size is made.
    width = max(8, _STRIP_ENTRIES // n)
    for first in range(0, p, width):
        strip = slice(first, first + width)
        np.divide((samples.values[:, strip] - scaling.mean[strip]).T, divisor[strip, None], out=factors[strip])
    return FactorSource(factors)
