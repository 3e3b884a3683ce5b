"""What an EdgeTests that release fee5042 pickled computes its answers with. Nothing new is made of these classes.

They are de-sparsified estimates, Γ + Γᵀ − Γ S Γᵀ, for a sparse Γ near the precision matrix.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.validation import FloatArray
from .._data.samples import Mask
from .pairs import Pairs
from .t_tests import variance_of_z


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
        from scipy import special  # Slow to import.

        return np.asarray(2 * special.ndtr(-self.sizes(pairs)))


@dataclass(frozen=True, eq=False)
class Estimates(_Desparsified):
    """Each row of Γ is a variable's least-squares regression on its neighbours, which no penalty has shrunk."""

    is_determined: Mask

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
        mixed = (pairs.products(self._cubes, self.scores) + pairs.products(self.scores, self._cubes)) / roots
        return variance_of_z(c, fourth, mixed, np.add(*pairs.ends(self._kurtosis)))

    @cached_property
    def _kurtosis(self) -> FloatArray:
        return np.asarray(np.einsum("ij,ij->i", self._squares, self._squares) / self.n)


@dataclass(frozen=True, eq=False)
class DesparsifiedTests:
    """The two as PairTests."""

    of_pilot: Tests
    of_regressions: Estimates

    def p_values(self, pairs: Pairs) -> FloatArray:
        return self.of_pilot.p_values(pairs)

    def estimates(self, pairs: Pairs, level: float, sd: FloatArray) -> dict[str, FloatArray]:
        return self.of_regressions.columns(pairs, level, sd)
