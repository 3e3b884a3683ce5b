"""Each variable's least-squares regression on its neighbours, and the tests of the residuals' correlations.

For a pair that are not neighbours, that correlation estimates the partial correlation, at one product a pair.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._base.threads import raise_if_cancelled
from .._base.validation import FloatArray
from .._data.samples import Indices, Mask
from .pairs import Pairs
from .t_tests import DETERMINED, TTests, freedom_of, inflation_of

# A regression takes at most this share of the rows as neighbours, so that a pair's two sets leave rows over.
MOST_NEIGHBOURS = 0.4


@dataclass(frozen=True, eq=False)
class Regressions:
    neighbours: sparse.csr_array  # a row of truth values for each variable
    residuals: FloatArray  # variables by samples, each with a mean square of 1
    unexplained: FloatArray  # the share of each variance that is left
    is_determined: Mask  # whether a variable is a combination of others
    is_crowded: Mask  # whether it has more links than its regression can take
    is_robust: bool  # whether variances come from fourth moments

    @classmethod
    def of(cls, factors: FloatArray, links: sparse.csr_array, is_collinear: Mask, is_robust: bool) -> "Regressions":
        """`factors` times their transpose is the correlation matrix. Of too many links, the largest are kept."""
        p, n = factors.shape
        most = int(MOST_NEIGHBOURS * (n - 4))
        residuals, chosen = factors.copy(), []
        for j in range(p):
            raise_if_cancelled()
            row = slice(links.indptr[j], links.indptr[j + 1])
            chosen.append(np.sort(links.indices[row][np.argsort(-links.data[row], kind="stable")[:most]]))
            block = factors[chosen[j]]
            residuals[j] -= np.linalg.lstsq(block @ block.T, block @ factors[j], rcond=DETERMINED)[0] @ block
        unexplained = np.einsum("ij,ij->i", residuals, residuals)
        is_determined = is_collinear | (unexplained < DETERMINED)
        residuals[is_determined], unexplained[is_determined] = factors[is_determined], 1
        residuals *= np.sqrt(n / unexplained)[:, None]
        starts = np.cumsum([0, *map(len, chosen)])
        neighbours = sparse.csr_array((np.ones(starts[-1], bool), np.concatenate(chosen), starts), shape=(p, p))
        return cls(neighbours, residuals, unexplained, is_determined, np.diff(links.indptr) > most, is_robust)

    @property
    def n(self) -> int:
        return int(self.residuals.shape[1])

    def t_tests(self, pairs: Pairs) -> TTests:
        """For pairs that are not neighbours."""
        correlation = pairs.products(self.residuals, self.residuals) / self.n
        freedom, ones = np.minimum(*pairs.ends(self._freedom)), np.ones_like(correlation)
        inflation = self._inflation(pairs, correlation) if self.is_robust else ones
        return TTests(correlation, freedom, inflation, ones, np.multiply(*pairs.ends(self._root_precisions)))

    @property
    def _counts(self) -> Indices:
        return np.diff(self.neighbours.indptr)

    @cached_property
    def _freedom(self) -> FloatArray:
        return np.where(self.is_determined, 0, freedom_of(self.n, self._counts, len(self.residuals)))

    @cached_property
    def _root_precisions(self) -> FloatArray:
        # The inverse of a residual variance is too large by n over its degrees of freedom, less two.
        return np.asarray(np.sqrt((self.n - 3 - self._counts) / self.n / self.unexplained))

    @cached_property
    def _powers(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The residuals' squares and cubes, and the means of their fourth powers."""
        squares = np.square(self.residuals)
        return squares, squares * self.residuals, np.einsum("ij,ij->i", squares, squares) / self.n

    def _inflation(self, pairs: Pairs, correlation: FloatArray) -> FloatArray:
        squares, cubes, kurtosis = self._powers
        mixed = pairs.products(cubes, self.residuals) + pairs.products(self.residuals, cubes)
        fourth = pairs.products(squares, squares)
        return inflation_of(correlation, fourth / self.n, mixed / self.n, np.add(*pairs.ends(kurtosis)))
