"""Where the matrix S comes from: a dense matrix, a sparse one, or factors. The core reads all three in place."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.csr import Csr
from .._base.validation import FloatArray
from .samples import Indices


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
