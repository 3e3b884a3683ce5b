"""The test of every pair: by a regression of its own if it may be an edge, and otherwise by the residuals.

A variable is independent of all others given its neighbours. So a pair's own regression is that of one of the two, the
*response*, on its neighbours and on the other, the *partner*. The response is the one that is less well explained, a
leaf rather than its hub. Holding all of the partner's neighbours fixed too would waste power, so only its proxies and
hubs are: if the response had a missed link to one of those, the partner would take the credit.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from .._base.threads import map_on_threads
from .._base.validation import FloatArray
from .._data.samples import Indices, Mask
from .._data.sources import DenseSource, Source
from .neighbours import PROXY_CORRELATION, Neighbourhoods
from .pairs import ENTRIES_PER_RUN, Listed, Pairs
from .regressions import Regressions
from .t_tests import DETERMINED, TTests, freedom_of, inflation_of

# The partner's other neighbours are held fixed after all if they explain the response at this p-value.
MISSED_NEIGHBOURS = 0.01
# A variable's hub is a neighbour whose own regression leaves under this share of what the variable's does.
HUB_SHARE = 0.7
# A neighbour of both is held fixed if its t in the response's regression is this large. The pilot links the leaves
# of a hub by chance, and holding those fixed would take a fifth off their edges to the hub.
LEAST_COMMON_T = 2.5
# A variable's role for a pair is the sum of these. A confounder is a proxy or a hub of either.
_OF_PARTNER, _OF_RESPONSE, _CONFOUNDER = 1, 2, 4


class PairTests(Protocol):
    def p_values(self, pairs: Pairs) -> FloatArray: ...

    def estimates(self, pairs: Pairs, level: float, sd: FloatArray) -> dict[str, FloatArray]:
        """Partial correlations, and precisions in the units of `sd`, with their intervals."""


@dataclass(frozen=True, eq=False)
class NeighbourTests:
    regressions: Regressions
    own: TTests  # of the suspects
    number: sparse.csr_array  # of each suspect in `own`, from 1

    @classmethod
    def of(cls, factors: FloatArray, source: Source, found: Neighbourhoods, n_threads: int) -> "NeighbourTests":
        """`source` is the correlation matrix, and so are `factors` times their transpose."""
        regressions, suspects = found
        own = _OwnRegressions(factors, source, regressions)
        mean_neighbours = regressions.neighbours.nnz // len(factors)
        parts = map_on_threads(own.t_tests, suspects.runs(4 * (1 + mean_neighbours)), n_threads)
        number = suspects.symmetric(np.arange(1, len(suspects.rows) + 1), len(factors))
        return cls(regressions, TTests(*np.concatenate(parts, axis=1)), number)

    def t_tests(self, pairs: Pairs) -> TTests:
        number = pairs.entries(self.number).astype(np.intp)
        is_suspect = number > 0
        fields = [field.copy() for field in self.regressions.t_tests(pairs)]
        for field, own in zip(fields, self.own, strict=True):
            field[is_suspect] = own[number[is_suspect] - 1]
        return TTests(*fields)

    def p_values(self, pairs: Pairs) -> FloatArray:
        return self.t_tests(pairs).p_values()

    def estimates(self, pairs: Pairs, level: float, sd: FloatArray) -> dict[str, FloatArray]:
        return self.t_tests(pairs).estimates(level, np.multiply(*pairs.ends(sd)))


class _OwnRegressions:
    def __init__(self, factors: FloatArray, source: Source, regressions: Regressions) -> None:
        self._factors, self._source, self._regressions = factors, source, regressions
        self._neighbours = regressions.neighbours.astype(np.int8)
        rows, columns = self._neighbours.nonzero()
        is_proxy = np.abs(source.entries_at(rows, columns)) >= PROXY_CORRELATION
        is_hub = regressions.unexplained[columns] < HUB_SHARE * regressions.unexplained[rows]
        self._confounders = self._neighbours.copy()
        self._confounders.data[~(is_proxy | is_hub)] = 0

    def t_tests(self, pairs: Listed) -> FloatArray:
        """The fields of TTests, as rows. Pairs with equally many neighbours are regressed together."""
        is_first = np.greater_equal(*pairs.ends(self._regressions.unexplained))
        response, partner = np.where(is_first, pairs, pairs[::-1])
        of_partner = _OF_PARTNER * self._neighbours[partner] + _CONFOUNDER * self._confounders[partner]
        of_response = _OF_RESPONSE * self._neighbours[response] + _CONFOUNDER * self._confounders[response]
        listed = sparse.coo_array(of_partner + of_response)
        is_other = (listed.col != response[listed.row]) & (listed.col != partner[listed.row])
        others, roles = listed.col[is_other], listed.data[is_other]
        counts = np.bincount(listed.row[is_other], minlength=len(response))
        starts = counts.cumsum() - counts
        fields = np.empty((len(TTests._fields), len(response)))
        for count in np.unique(counts):
            alike = np.flatnonzero(counts == count)
            for some in np.array_split(alike, min(len(alike), 1 + len(alike) * self._cost(count) // ENTRIES_PER_RUN)):
                entries = starts[some, None] + np.arange(count)
                variables = np.column_stack([response[some], partner[some], others[entries]])
                fields[:, some] = self._regress(variables, roles[entries])
        return fields

    def _cost(self, count: int) -> int:
        """How many numbers a pair with so many neighbours gathers."""
        needs_samples = self._regressions.is_robust or not isinstance(self._source, DenseSource)
        return (int(count) + 2) * (self._regressions.n if needs_samples else int(count) + 2)

    def _regress(self, variables: Indices, roles: Indices) -> TTests:
        """Each row of `variables` has the response, the partner, and the neighbours of either."""
        from scipy import special  # Slow to import.

        n, blocks, n_others = self._regressions.n, self._correlations(variables), roles.shape[1]
        inverses = np.linalg.inv(blocks)
        is_fixed = _to_hold_fixed(inverses, roles, n)
        left, left_by_all = _partial_out(blocks, is_fixed), np.linalg.inv(inverses[:, :2, :2])

        # The F test of the neighbours that were left out, in the response's regression.
        n_left_out = n_others - is_fixed.sum(axis=1)
        ratio = np.minimum(_left_of_response(left_by_all) / _left_of_response(left), 1)
        missed = special.betainc((n - 2 - n_others) / 2, np.maximum(n_left_out, 1) / 2, ratio) < MISSED_NEIGHBOURS
        is_fixed[missed], left[missed] = True, left_by_all[missed]

        n_fixed = is_fixed.sum(axis=1)
        correlation = left[:, 0, 1] / np.sqrt(left[:, 0, 0] * left[:, 1, 1])
        # Variances for each degree of freedom.
        response, partner = left[:, 0, 0] / (n - 1 - n_fixed), left[:, 1, 1] / (n - 1 - n_fixed)
        partner_given_all = left_by_all[:, 1, 1] / (n - 1 - n_others)
        # The inverse of a variance is too large by a few parts in its degrees of freedom.
        root_precisions = (1 - 3 / (n - n_fixed)) / n / np.sqrt(response * partner_given_all)
        is_determined = self._regressions.is_determined[variables[:, :2]].any(axis=1)
        inflation: FloatArray = np.ones(len(left))
        if self._regressions.is_robust:
            inflation = self._inflation(variables, blocks, is_fixed, correlation)
        return TTests(
            correlation,
            np.where(is_determined, 0, freedom_of(n, n_fixed, len(self._factors))),
            inflation,
            partner_given_all / partner,
            root_precisions,
        )

    def _correlations(self, variables: Indices) -> FloatArray:
        """With a ridge, so that collinear neighbours leave them definite."""
        if isinstance(self._source, DenseSource):
            blocks = self._source.matrix[variables[:, :, None], variables[:, None, :]]
        else:
            factors = self._factors[variables]
            blocks = factors @ factors.transpose(0, 2, 1)
        return np.asarray(blocks + DETERMINED / 10 * np.eye(variables.shape[1]))

    def _inflation(self, variables: Indices, blocks: FloatArray, is_fixed: Mask, correlation: FloatArray) -> FloatArray:
        factors = self._factors[variables]
        fixed = factors[:, 2:] * is_fixed[:, :, None]
        weights = np.linalg.solve(_among_fixed(blocks, is_fixed), fixed)
        residuals = factors[:, :2] - (factors[:, :2] @ fixed.transpose(0, 2, 1)) @ weights
        residuals /= np.sqrt(np.square(residuals).mean(axis=2, keepdims=True)) + np.finfo(float).tiny
        # An extreme row pulls the regression towards itself, which hides part of its residuals. This is the HC3
        # correction for that.
        leverage = np.einsum("pvn,pvn->pn", fixed, weights)
        residuals /= np.sqrt(np.maximum(1 - leverage, 1 / leverage.shape[1]))[:, None]
        u, v = residuals[:, 0], residuals[:, 1]
        product, squares = u * v, u * u + v * v
        fourth, mixed = np.square(product).mean(axis=1), (product * squares).mean(axis=1)
        return inflation_of(correlation, fourth, mixed, np.square(squares).mean(axis=1) - 2 * fourth)


def _to_hold_fixed(inverses: FloatArray, roles: Indices, n: int) -> Mask:
    squared_partials = inverses[:, 0, 2:] ** 2 / (inverses[:, :1, 0] * inverses.diagonal(axis1=1, axis2=2)[:, 2:])
    is_clear = squared_partials * (n - inverses.shape[1]) > LEAST_COMMON_T**2 * (1 - squared_partials)
    is_common = roles == _OF_PARTNER + _OF_RESPONSE
    return np.asarray((roles >= _CONFOUNDER) | (roles == _OF_RESPONSE) | (is_common & is_clear))


def _among_fixed(blocks: FloatArray, is_fixed: Mask) -> FloatArray:
    """The neighbours' correlations, with the identity's for those that are not held fixed."""
    return np.where(is_fixed[:, :, None] & is_fixed[:, None, :], blocks[:, 2:, 2:], np.eye(is_fixed.shape[1]))


def _partial_out(blocks: FloatArray, is_fixed: Mask) -> FloatArray:
    """The covariance of each block's first two variables, given the fixed ones among the rest."""
    with_fixed = blocks[:, 2:, :2] * is_fixed[:, :, None]
    slopes = np.linalg.solve(_among_fixed(blocks, is_fixed), with_fixed)
    return np.asarray(blocks[:, :2, :2] - with_fixed.transpose(0, 2, 1) @ slopes)


def _left_of_response(left: FloatArray) -> FloatArray:
    """Its variance once the partner is held fixed too."""
    return np.asarray(np.maximum(left[:, 0, 0] - left[:, 0, 1] ** 2 / left[:, 1, 1], DETERMINED / 100))
