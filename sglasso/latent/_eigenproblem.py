"""The best factors for a given sparse part Θ: the eigenpairs of (S − trace · I) Θ that are over 1.

That matrix is symmetric in the inner product xᵀΘy. A large one is only multiplied by, in Knyazev's LOBPCG iteration,
which goes on from the vectors of the last Θ. SciPy's cannot grow its block, nor stop at a time limit.
"""

import time
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._base.resources import require_memory
from .._base.stoppable import LARGEST_EIGH
from .._base.threads import raise_if_cancelled
from .._base.validation import FloatArray
from .._data.sources import DenseSource
from ._problem import Factors, KnownProducts, SparsePart

# LAPACK is the quicker up to this many variables, or once the block has this share of them.
LARGEST_DIRECT, DIRECT_SHARE = 160, 0.15
# Vectors beyond the wanted ones. More speed up the last of those, and make each step dearer.
SPARE_VECTORS = 4
MOST_STEPS = 60
# The next eigenvalue is taken to be under 1 if it is by this many times the rise that its residual foretells.
CAUTION = 20
# An eigenvalue that is no further over 1 is rounding, and would gain only the square of this.
LEAST_STRENGTH = 1e-12
# Of unit vectors, a combination with a smaller squared length is dropped. A block's are nearly orthogonal already.
_DEPENDENT, _DEPENDENT_BLOCK = 1e-10, 1e-3
_ARRAYS_OF_A_BLOCK = 20


class _Block(NamedTuple):
    vectors: FloatArray  # Y
    images: FloatArray  # ΘY
    products: FloatArray  # (S − trace · I) ΘY

    def times(self, coefficients: FloatArray) -> "_Block":
        return _Block(*(part @ coefficients for part in self))

    def joined(self, other: "_Block") -> "_Block":
        return _Block(*(np.hstack(pair) for pair in zip(self, other, strict=True)))


class FactorFinder:
    """For one S and a sequence of Θ. It keeps at most `most` factors. `start` has loadings to go on from."""

    def __init__(self, source: KnownProducts, most: int | None, start: FloatArray, deadline: float) -> None:
        self._source, self._p, self._deadline = source, len(start), deadline
        self._most = self._p if most is None else most
        self._vectors, self._rng = start, np.random.default_rng(0)

    def best_for(self, theta: SparsePart, trace: float, accuracy: float) -> Factors:
        """`accuracy` is in the objective's units. Past the deadline the factors are valid, but may be poor."""
        if self._most == 0:
            return Factors.of(np.empty(0), np.empty((self._p, 0)), np.empty((self._p, 0)))
        while True:
            is_wide = self._vectors.shape[1] > DIRECT_SHARE * self._p and self._p <= LARGEST_EIGH
            if isinstance(self._source, DenseSource) and (self._p <= LARGEST_DIRECT or is_wide):
                return self._directly(self._source.matrix, theta, trace)
            values, block = self._iterate(theta, trace, accuracy)
            k = self._count(values)
            is_complete = k < len(values) or k == self._most or time.monotonic() >= self._deadline
            self._vectors = self._with_random(block.vectors[:, : k + SPARE_VECTORS], theta, 0 if is_complete else 2 * k)
            if is_complete:
                return Factors.of(values[:k], block.vectors[:, :k], block.images[:, :k])

    def _count(self, falling_values: FloatArray) -> int:
        return min(int(np.count_nonzero(falling_values > 1 + LEAST_STRENGTH)), self._most)

    def _directly(self, S: FloatArray, theta: SparsePart, trace: float) -> Factors:
        p, dense = self._p, theta if isinstance(theta, np.ndarray) else theta.toarray()
        subset = {"subset_by_value": (1, np.inf)} if self._most == p else {"subset_by_index": (p - self._most, p - 1)}
        values, vectors = linalg.eigh(S - trace * np.eye(p), dense, type=2, check_finite=False, **subset)
        k = self._count(values[::-1])
        self._vectors = np.ascontiguousarray(vectors[:, ::-1][:, :k])
        return Factors.of(values[::-1][:k], self._vectors, dense @ self._vectors)

    def _with_random(self, vectors: FloatArray, theta: SparsePart, width: int) -> FloatArray:
        if (count := min(width, self._p) - vectors.shape[1]) <= 0:
            return vectors
        require_memory(8 * _ARRAYS_OF_A_BLOCK * self._p * width, f"The search for {width:,} factors", "Allow fewer.")
        return np.hstack([vectors, self._rng.standard_normal((self._p, count)) / np.sqrt(theta.diagonal())[:, None]])

    def _iterate(self, theta: SparsePart, trace: float, accuracy: float) -> tuple[FloatArray, _Block]:
        """Falling Ritz values, and their vectors. It returns early if all are over 1."""
        diagonal = theta.diagonal()[:, None]
        least_width = 2 * SPARE_VECTORS if self._most == self._p else self._most + SPARE_VECTORS
        vectors = self._with_random(self._vectors, theta, least_width)
        values, block, _ = _rayleigh_ritz(self._block_of(vectors, theta, trace), vectors.shape[1])
        last_move = np.empty((self._p, 0))
        for step in range(MOST_STEPS):
            raise_if_cancelled()
            k, residuals = self._count(values), block.products - block.vectors * values
            # Away from the factors, the eigenvalues are about −trace · Θ_jj.
            corrections = residuals / (np.maximum(values, 1) + trace * diagonal)
            rises = np.einsum("ij,ij->j", residuals * diagonal, corrections)
            is_open = rises * np.maximum(values, 1) > accuracy
            is_open[k:] &= (values[k:] + CAUTION * rises[k:] > 1) & (k < self._most)
            is_too_narrow = len(values) == k < self._most
            if is_too_narrow or (step and not is_open[: k + 1].any()) or time.monotonic() >= self._deadline:
                break
            extension = self._block_of(np.hstack([corrections, last_move]), theta, trace, block)
            values, block, coefficients = _rayleigh_ritz(block.joined(extension), len(values))
            last_move = extension.vectors @ coefficients[len(values) :]
        return values, block

    def _block_of(self, vectors: FloatArray, theta: SparsePart, trace: float, beside: _Block | None = None) -> _Block:
        """An orthonormal basis of what the vectors add to `beside`."""
        if beside is not None:
            for _ in range(2):  # The second time removes what the first left by rounding.
                vectors = vectors - beside.vectors @ (beside.images.T @ vectors)
        vectors, images = orthonormal(vectors, theta)
        return _Block(vectors, images, self._source.premultiplied(images.T).T - trace * images)


def orthonormal(vectors: FloatArray, theta: SparsePart) -> tuple[FloatArray, FloatArray]:
    """A basis V of their span with VᵀΘV = I, and ΘV."""
    images = theta @ vectors
    transform = whitening(vectors.T @ images, _DEPENDENT)
    return vectors @ transform, images @ transform


def whitening(gram: FloatArray, dependent: float) -> FloatArray:
    """T with Tᵀ gram T = I."""
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), np.inf))
    squares, axes = np.linalg.eigh(gram / lengths / lengths[:, None])
    is_kept = squares > dependent
    return np.asarray(axes[:, is_kept] / np.sqrt(squares[is_kept]) / lengths[:, None])


def _rayleigh_ritz(block: _Block, width: int) -> tuple[FloatArray, _Block, FloatArray]:
    """The largest Ritz values in falling order, their vectors, and the coefficients of those in the block."""
    # A block that spans all there is can only have been extended by rounding.
    basis = whitening(block.images.T @ block.vectors, _DEPENDENT_BLOCK)
    values, axes = np.linalg.eigh(basis.T @ (block.images.T @ block.products) @ basis)
    coefficients = basis @ axes[:, ::-1][:, :width]
    return values[::-1][:width], block.times(coefficients), coefficients
