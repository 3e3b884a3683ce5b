"""A sparse data matrix. Centring would fill it in, so that is put off until a product or a strip is asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._base.resources import require_memory
from .._base.threads import map_on_threads, require_time
from .._base.validation import FloatArray, SparseMatrix

# A block of rows holds about this many numbers. More take memory, and fewer take more passes over a p × p product.
_BLOCK_ENTRIES = 4_000_000
_STRIP = 256
# With a larger share of its cells stored, BLAS on a dense block beats the sparse product.
_SHARE_FOR_BLAS = 0.08


@dataclass(frozen=True, eq=False)
class SparseRows:
    """(entries − centre) / scale. It has what the package asks of an array of samples, and never changes `entries`."""

    entries: sparse.csr_array  # of any real type, with no repeats
    centre: FloatArray
    scale: FloatArray

    @classmethod
    def of(cls, matrix: SparseMatrix) -> SparseRows:
        entries = sparse.csr_array(matrix)
        if not entries.has_canonical_format:
            entries = entries.copy()
            entries.sum_duplicates()
        return cls(entries, np.zeros(entries.shape[1]), np.ones(entries.shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.entries.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: object = None, copy: bool | None = None) -> FloatArray:
        require_memory(8 * self.shape[0] * self.shape[1], "A dense copy of X")
        return self._dense(self.entries)

    def __getitem__(self, index: NDArray[np.generic] | slice | tuple[slice, slice]) -> SparseRows | FloatArray:
        """Some rows stay sparse. A strip of columns, as in `[:, 10:20]`, is dense."""
        if isinstance(index, tuple):
            return self._dense(self._by_columns[index], index[1])
        return replace(self, entries=self.entries[index])

    def __sub__(self, amounts: FloatArray) -> SparseRows:
        return replace(self, centre=self.centre + amounts * self.scale)

    def __truediv__(self, divisors: FloatArray) -> SparseRows:
        return replace(self, scale=self.scale * divisors)

    def compress(self, kept: NDArray[np.bool_], axis: int) -> SparseRows:
        assert axis == 1
        return SparseRows(self.entries[:, kept], self.centre[kept], self.scale[kept])

    def mean(self, axis: int) -> FloatArray:
        assert axis == 0
        return (self._column_sums(lambda stored, _: stored) / len(self) - self.centre) / self.scale

    @cached_property
    def ranges(self) -> tuple[FloatArray, FloatArray]:
        """Each column's least and largest value."""
        lowest = np.where(self._n_stored < len(self), 0, np.inf)
        highest = -lowest
        for block in self._blocks():
            np.minimum.at(lowest, block.indices, block.data)
            np.maximum.at(highest, block.indices, block.data)
        return (lowest - self.centre) / self.scale, (highest - self.centre) / self.scale

    def sums_of_squares(self) -> FloatArray:
        """Of each column."""
        stored = self._column_sums(lambda stored, at: np.square((stored - self.centre[at]) / self.scale[at]))
        return stored + (len(self) - self._n_stored) * np.square(self.centre / self.scale)

    def dense_blocks(self) -> Iterator[FloatArray]:
        """Of consecutive rows."""
        return map(self._dense, self._blocks(are_dense=True))

    def by_strips(self, function: Callable[[FloatArray], FloatArray]) -> SparseRows:
        """`function` changes each column of a dense strip by itself, and keeps equal values equal, as ranking does."""
        width, parts, of_zeros = max(1, _BLOCK_ENTRIES // len(self)), [], []
        for first in range(0, self.shape[1], width):
            strip = slice(first, first + width)
            stored = self._by_columns[:, strip]
            changed = function(self._dense(stored, strip))
            of_zeros.append(changed[(stored.toarray() == 0).argmax(axis=0), np.arange(stored.shape[1])])
            parts.append(sparse.csc_array(changed - of_zeros[-1]))
        return replace(SparseRows.of(sparse.hstack(parts)), centre=-np.concatenate(of_zeros))

    def gram(self, n_threads: int, deadline: float) -> FloatArray:
        """values.T @ values, exactly symmetric, and the same for any thread count."""
        n, p = self.shape
        is_dense = self.entries.nnz > _SHARE_FOR_BLAS * n * p
        # Only a column that is mostly stored can have a mean far above its spread, which would cancel in the product.
        before = np.where(is_dense | (2 * self._n_stored > n), self.centre, 0)
        after = (self.centre - before) / self.scale
        product, sums, strips = np.zeros((p, p)), np.zeros(p), range(0, p, _STRIP)

        def add(left: FloatArray | SparseMatrix, right: FloatArray | SparseMatrix, first: int) -> None:
            require_time(deadline)
            part = left[first : first + _STRIP] @ right[:, first:]
            product[first : first + _STRIP, first:] += part if isinstance(part, np.ndarray) else part.toarray()

        for block in self._blocks(is_dense):
            rows = self._dense(block) if is_dense else _less(block, before, self.scale)
            sums += np.ravel(rows.sum(axis=0))
            map_on_threads(partial(add, rows.T if is_dense else sparse.csr_array(rows.T), rows), strips, n_threads)
        sums -= n * after / 2
        for first in strips:
            strip, rest = slice(first, first + _STRIP), slice(first + _STRIP, p)
            product[strip, first:] -= np.outer(sums[strip], after[first:]) + np.outer(after[strip], sums[first:])
            product[strip, strip] = (product[strip, strip] + product[strip, strip].T) / 2
            product[rest, strip] = product[strip, rest].T
        return product

    @cached_property
    def _by_columns(self) -> sparse.csc_array:
        return self.entries.tocsc()

    @cached_property
    def _n_stored(self) -> FloatArray:
        return self._column_sums(lambda stored, _: None)

    def _column_sums(self, terms: Callable[[FloatArray, NDArray[np.integer]], FloatArray | None]) -> FloatArray:
        """`terms` gets stored values and their columns. None counts them."""
        sums = np.zeros(self.shape[1])
        for block in self._blocks():
            sums += np.bincount(block.indices, terms(block.data, block.indices), len(sums))
        return sums

    def _blocks(self, are_dense: bool = False) -> Iterator[sparse.csr_array]:
        n, p = self.shape
        height = int(_BLOCK_ENTRIES / (p if are_dense else self.entries.nnz / max(n, 1) + 1)) + 1
        for first in range(0, n, height):
            yield self.entries[first : first + height].astype(np.float64, copy=False)

    def _dense(self, part: SparseMatrix, columns: slice = slice(None)) -> FloatArray:
        values: FloatArray = part.astype(np.float64, copy=False).toarray()
        values -= self.centre[columns]
        values /= self.scale[columns]
        return values


def _less(block: sparse.csr_array, centre: FloatArray, scale: FloatArray) -> sparse.csr_array:
    """(block − centre) / scale, where most of `centre` is zero."""
    block = block - sparse.csr_array(np.ones((block.shape[0], 1))) @ sparse.csr_array(centre[None])
    block.data /= scale[block.indices]
    return block
