"""De-sparsified estimates, Γ + Γᵀ − Γ S Γᵀ for a sparse Γ near the precision matrix, and their variances.

S is a correlation matrix, given as factors. Nothing of p × p is formed: every formula takes a tile or a list of pairs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from .._base.threads import raise_if_cancelled
from .._base.validation import FloatArray
from .._data.samples import Indices, Mask

# A variable whose neighbours leave less of its variance than this is a combination of them.
DETERMINED = 1e-10


class Tile(NamedTuple):
    """All pairs of some rows and some columns."""

    rows: slice
    columns: slice

    def ends(self, vector: FloatArray) -> tuple[FloatArray, FloatArray]:
        return vector[self.rows, None], vector[self.columns]

    def entries(self, matrix: sparse.csr_array) -> FloatArray:
        return np.asarray(matrix[self.rows, self.columns].toarray())

    def products(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return left[self.rows] @ right[self.columns].T


class Listed(NamedTuple):
    """Single pairs."""

    rows: Indices
    columns: Indices

    def ends(self, vector: FloatArray) -> tuple[FloatArray, FloatArray]:
        return vector[self.rows], vector[self.columns]

    def entries(self, matrix: sparse.csr_array) -> FloatArray:
        return np.ravel(matrix[self.rows, self.columns]) if len(self.rows) else np.empty(0)

    def products(self, left: FloatArray, right: FloatArray) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->i", left[self.rows], right[self.columns]))


Pairs: TypeAlias = Tile | Listed


@dataclass(frozen=True, eq=False)
class _Desparsified:
    gamma: sparse.csr_array
    scores: FloatArray  # Γ times the factors
    is_robust: bool  # whether variances come from fourth moments

    @property
    def n(self) -> int:
        return int(self.scores.shape[1])

    @cached_property
    def _both_ways(self) -> sparse.csr_array:
        return sparse.csr_array(self.gamma + self.gamma.T)

    @cached_property
    def _diagonal(self) -> FloatArray:
        return np.asarray(self.gamma.diagonal())

    @cached_property
    def _squares(self) -> FloatArray:
        """Of the scores, with a mean of 1 in each row."""
        squares = np.square(self.scores)
        squares /= squares.mean(axis=1, keepdims=True)
        return squares

    def _fourth_moments(self, pairs: Pairs) -> FloatArray:
        return pairs.products(self._squares, self._squares) / self.n


class Tests(_Desparsified):
    """Γ is a penalised estimate, as in Janková and van de Geer."""

    def sizes(self, pairs: Pairs) -> FloatArray:
        """Each estimate's distance from zero, in standard errors."""
        twice = pairs.entries(self._both_ways)
        estimate, diagonals = twice - pairs.products(self.scores, self.scores), np.multiply(*pairs.ends(self._diagonal))
        variance = diagonals + twice**2 / 4
        if self.is_robust:
            variance = np.maximum(variance, diagonals * self._fourth_moments(pairs))
        return np.asarray(np.abs(estimate) * np.sqrt(self.n / variance))

    def p_values(self, pairs: Pairs) -> FloatArray:
        return two_sided(self.sizes(pairs))


@dataclass(frozen=True, eq=False)
class Estimates(_Desparsified):
    """Each row of Γ is a variable's least-squares regression on its neighbours, which no penalty has shrunk."""

    is_determined: Mask

    @classmethod
    def of(cls, factors: FloatArray, links: sparse.csr_array, is_robust: bool) -> "Estimates":
        """`links` is symmetric. A variable with too many neighbours for the sample keeps those of largest entry."""
        p, n = factors.shape
        indices, values, is_determined = [], [], np.zeros(p, dtype=bool)
        for j in range(p):
            raise_if_cancelled()
            row = slice(links.indptr[j], links.indptr[j + 1])
            neighbours = links.indices[row][np.argsort(-links.data[row], kind="stable")[: n // 3]]
            block = factors[neighbours]
            slopes = np.linalg.lstsq(block @ block.T, block @ factors[j], rcond=DETERMINED)[0]
            if (unexplained := np.square(factors[j] - slopes @ block).sum()) < DETERMINED:
                is_determined[j], slopes, unexplained = True, 0 * slopes, 1
            indices.append(np.append(neighbours, j))
            values.append(np.append(-slopes, 1) / unexplained)
        starts = np.cumsum([0, *map(len, indices)])
        gamma = sparse.csr_array((np.concatenate(values), np.concatenate(indices), starts), shape=(p, p))
        gamma.sort_indices()
        return cls(gamma, gamma @ factors, is_robust, is_determined)

    @cached_property
    def _freedom(self) -> FloatArray:
        """As for Fisher's z: n − 3, less the neighbours other than the pair's own."""
        freedom = self.n - 1.0 - np.maximum(np.diff(self.gamma.indptr), 2)
        return np.where(self.is_determined, 0, freedom)

    @cached_property
    def _cubes(self) -> FloatArray:
        return self.scores * self._squares

    def columns(self, pairs: Pairs, level: float, sd: FloatArray) -> dict[str, FloatArray]:
        """Partial correlations, and precisions in the units of `sd`, with their intervals."""
        from scipy import special  # Slow to import.

        roots = np.sqrt(np.multiply(*pairs.ends(self._diagonal)))
        shared = pairs.products(self.scores, self.scores) / roots
        partial = np.clip(shared - pairs.entries(self._both_ways) / roots, -1 + 1e-15, 1 - 1e-15)
        freedom = np.minimum(*pairs.ends(self._freedom))
        of_z, of_precision = np.ones(()), 1 + partial**2
        if self.is_robust:
            fourth = self._fourth_moments(pairs)
            of_z = np.maximum(of_z, self._variance_of_z(pairs, shared, fourth, roots))
            of_precision = np.maximum(of_precision, fourth - shared**2)
        with np.errstate(divide="ignore"):
            reach = special.ndtri((1 + level) / 2) / np.sqrt(freedom)
        # The inverse of a sample covariance is too large by n over its degrees of freedom.
        unit = roots * np.where(freedom > 0, freedom / self.n, 1) / np.multiply(*pairs.ends(sd))
        z, z_reach, precision_reach = np.arctanh(partial), reach * np.sqrt(of_z), reach * np.sqrt(of_precision)
        return {
            "partial_correlation": partial,
            "lower": np.tanh(z - z_reach),
            "upper": np.tanh(z + z_reach),
            "precision": -partial * unit,
            "precision_lower": (-partial - precision_reach) * unit,
            "precision_upper": (-partial + precision_reach) * unit,
        }

    def _variance_of_z(self, pairs: Pairs, c: FloatArray, fourth: FloatArray, roots: FloatArray) -> FloatArray:
        """Of Fisher's z, times n, for residuals u and v of correlation c. A row's influence is uv − c (u² + v²) / 2."""
        mixed = (pairs.products(self._cubes, self.scores) + pairs.products(self.scores, self._cubes)) / roots
        variance = fourth * (1 + c**2 / 2) - c * mixed + c**2 / 4 * np.add(*pairs.ends(self._kurtosis))
        return np.asarray(variance / np.maximum(1 - c**2, DETERMINED) ** 2)

    @cached_property
    def _kurtosis(self) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->i", self._squares, self._squares) / self.n)


def two_sided(sizes: FloatArray) -> FloatArray:
    from scipy import special  # Slow to import.

    return np.asarray(2 * special.ndtr(-sizes))
