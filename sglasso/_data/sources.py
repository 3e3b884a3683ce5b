"""Where the matrix S comes from: a dense matrix, a sparse one, or factors. The core reads all three in place."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .. import _core
from .._base.csr import Csr, symmetric_csr
from .._base.labels import aligned
from .._base.resources import require_memory
from .._base.validation import FloatArray, is_sparse, symmetric_matrix
from .covariance import covariance_of
from .samples import Indices, Recipe, Samples, Scaling, learn_scaling, map_strips

# Up to this many variables, forming S whole is small and quicker than screening first.
LARGEST_DENSE = 1_500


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

    @abstractmethod
    def entries_at(self, rows: Indices, columns: Indices) -> FloatArray:
        """S[rows, columns]."""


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

    def entries_at(self, rows: Indices, columns: Indices) -> FloatArray:
        return self.matrix[rows, columns]

    def premultiplied(self, rows: FloatArray) -> FloatArray:
        """rows @ S."""
        return np.asarray(rows @ self.matrix)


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

    def entries_at(self, rows: Indices, columns: Indices) -> FloatArray:
        return np.ravel(self._matrix[rows, columns])


@dataclass(frozen=True, eq=False)
class FactorSource(Source):
    """S = factors @ factors.T, or for ranks 2 sin(π/6 · that). A `diagonal` replaces S's own, and is no smaller.

    The products of the last `n_subtracted` columns count with a minus sign. Rounding is then relative to the rows'
    squared norms, which are at most `cancellation` times the diagonal of any feasible W.
    """

    factors: FloatArray  # variables by samples, in C order
    is_of_ranks: bool = False
    diagonal: FloatArray | None = None
    n_subtracted: int = 0
    cancellation: float = 1.0

    @cached_property
    def variances(self) -> FloatArray:
        return self._own_products if self.diagonal is None else self.diagonal

    @property
    def norms(self) -> FloatArray:
        """No row of the factors is longer."""
        return np.sqrt(self.variances + 2 * np.square(self.factors[:, self._n_added :]).sum(axis=1))

    @property
    def steepest_slope(self) -> float:
        """No entry off the diagonal is more than this many times its factors' product."""
        return math.pi / 3 if self.is_of_ranks else 1.0

    def rows(self, index: Indices) -> FloatArray:
        rows = self._from_products(self._signed(self.factors[index]) @ self.factors.T)
        rows[np.arange(len(index)), index] = self.variances[index]
        return rows

    def block(self, index: Indices) -> FloatArray:
        block = self._from_products(self._signed(self.factors[index]) @ self.factors[index].T)
        np.fill_diagonal(block, self.variances[index])
        return block

    def entries_at(self, rows: Indices, columns: Indices) -> FloatArray:
        pairs = np.column_stack([rows, columns]).astype(np.intc, copy=False)
        products = _core.exact_products(self.factors, pairs, self.n_subtracted)
        return np.where(rows == columns, self.variances[rows], self._from_products(products))

    def premultiplied(self, rows: FloatArray) -> FloatArray:
        """rows @ S, but for the sine of ranks."""
        product = self._signed(rows @ self.factors) @ self.factors.T
        if self.diagonal is not None:
            product += rows * (self.diagonal - self._own_products)
        return product

    @property
    def _n_added(self) -> int:
        return self.factors.shape[1] - self.n_subtracted

    @cached_property
    def _own_products(self) -> FloatArray:
        added, subtracted = np.hsplit(self.factors, [self._n_added])
        return np.asarray(np.einsum("ij,ij->i", added, added) - np.einsum("ij,ij->i", subtracted, subtracted))

    def _signed(self, copied_rows: FloatArray) -> FloatArray:
        copied_rows[:, self._n_added :] *= -1
        return copied_rows

    def _from_products(self, products: FloatArray) -> FloatArray:
        return 2 * np.sin(np.pi / 6 * products) if self.is_of_ranks else products


def read_covariance(S: object, name: str, n_threads: int) -> Source:
    return (
        SparseSource(symmetric_csr(S, name))
        if is_sparse(S)
        else DenseSource(symmetric_matrix(aligned(S, name), name, None, n_threads))
    )


def has_factors(samples: Samples) -> bool:
    return not samples.has_gaps and samples.recipe.correlation in ("pearson", "spearman")


def source_of_rows(X: FloatArray, *, ddof: int = 0, dense: bool = False) -> Source:
    """The covariance of finite rows about their own mean: as factors if they are wide, unless it must be `dense`."""
    samples = Samples(X, None, Recipe(False, False, ddof, "pearson", "error"), has_gaps=False)
    scaling = learn_scaling(samples)
    if dense or X.shape[1] <= LARGEST_DENSE:
        return DenseSource(covariance_of(samples, scaling))
    return factors_of(samples, scaling)


def factors_of(samples: Samples, scaling: Scaling, n_threads: int = 1) -> FactorSource:
    """For samples that have them. A constant column has a variance of zero."""
    n, p = samples.values.shape
    require_memory(8 * n * p, "A centred copy of X")
    factors = np.empty((p, n))
    divisor = math.sqrt(n - samples.recipe.ddof) * (np.ones(p) if scaling.sd is None else scaling.sd)

    def fill(strip: slice) -> None:
        if samples.recipe.uses_ranks:
            factors[strip] = _unit_ranks(samples.values[:, strip].T)
        else:
            np.divide((samples.values[:, strip] - scaling.mean[strip]).T, divisor[strip, None], out=factors[strip])

    # A strip is transposed while it is in the cache, and nothing else of X's size is made.
    map_strips(fill, (n, p), n_threads)
    if samples.recipe.uses_ranks:
        return FactorSource(factors, is_of_ranks=True, diagonal=factors.any(axis=1).astype(float))
    return FactorSource(factors)


def _unit_ranks(rows: FloatArray) -> FloatArray:
    from scipy import stats  # Slow to import, and only needed here.

    ranks: FloatArray = stats.rankdata(rows, axis=1) - (rows.shape[1] + 1) / 2
    norms = np.linalg.norm(ranks, axis=1, keepdims=True)
    return ranks / np.where(norms > 0, norms, 1)
