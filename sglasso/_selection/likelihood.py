"""Gaussian deviances, −2 times a mean log-likelihood less its constant, for data that may have gaps."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .. import _core
from .._base.validation import FloatArray
from .._data.covariance import gram
from .._data.samples import Indices, Mask, Samples, sums_of_squares
from .._data.sources import DenseSource, Source
from .._data.sparse_rows import SparseRows
from .._solving.solution import Solution, as_start

# How many matrix entries are factorised in one call: enough to hide Python's cost, in little memory.
_ENTRIES_AT_ONCE = 1_000_000


def deviance(source: Source, solution: Solution, log_det: float) -> float:
    """tr(SΩ) − log det Ω."""
    omega = as_start(solution)
    trace = float(source.entries_at(omega.rows(), omega.columns.astype(np.intp)) @ omega.values)
    return trace - log_det


def dependence_weight(samples: Samples) -> float:
    """How much likelier a cell is to be present than a pair of cells."""
    if not samples.has_gaps or (p := samples.values.shape[1]) == 1:
        return 1.0
    counts = np.count_nonzero(~np.isnan(samples.values), axis=1)
    return float((p - 1) * counts.sum() / (counts @ (counts - 1)))


class _Patterns(NamedTuple):
    """Patterns of gaps that are alike in size. Row k of `rows` has the samples with the pattern in row k of
    `columns`, which lists the columns that are present or those that are missing, whichever are fewer."""

    rows: Indices
    columns: Indices
    lists_present: bool


class HeldOutRows:
    """Centred test rows. Each is scored by the marginal density of the cells that it has.

    Gaps hide pairs more often than cells, so a good variance would count for more than a false edge. The part of
    the score that is due to dependence is multiplied by `weight`, to balance the two as in complete rows.
    The `ignored` columns are not scored, and must have no edge in the solutions.
    """

    def __init__(self, values: FloatArray, ignored: Mask | None = None, weight: float = 1.0) -> None:
        ignored = np.zeros(values.shape[1], dtype=bool) if ignored is None else ignored
        n, p = values.shape
        self._values: FloatArray
        if isinstance(values, SparseRows) and n > p / 4:
            gaps, self._values = np.zeros((1, p), dtype=bool), values / np.where(ignored, np.inf, 1)
        else:
            gaps = np.isnan(values) & ~ignored
            self._values = np.where(gaps | ignored, 0.0, values)
        self._scored_shares, self._mean_squares = (~(gaps | ignored)).mean(axis=0), sums_of_squares(self._values) / n
        self._ignored, self._weight = ignored, weight
        self.has_gaps = bool(gaps.any())
        self._patterns = list(_group_patterns(gaps)) if self.has_gaps else []
        # With few rows, a product with the sparse Ω is quicker.
        self._moments = DenseSource(gram(self._values, 1) / n) if n > p / 4 and not self._patterns else None

    def deviance(self, solution: Solution, log_det: float | None = None) -> float:
        """With the exact log det Ω, unless one is given."""
        joint = self._joint_deviance(solution, solution.log_det if log_det is None else log_det)
        if self._ignored.any():
            # Held at zero, such a column has added only −log Ω_jj.
            joint += float(np.log(solution.precision_sparse.diagonal()[self._ignored]).sum())
        if self._weight == 1:
            return joint
        variances = solution.covariance.diagonal()
        independent = float((self._mean_squares / variances + self._scored_shares * np.log(variances)).sum())
        return independent + self._weight * (joint - independent)

    def residual_variances(self, solution: Solution, variables: Indices) -> tuple[FloatArray, FloatArray]:
        """The sums of some variables' squared residuals, in units of what the fit expects, and how many each has."""
        omega = as_start(solution).to_scipy(copy=False)
        counts = len(self._values) * self._scored_shares[variables]
        if self._moments is None:
            squares = np.square(omega[variables] @ self._values.T).sum(axis=1)
        else:
            squares = len(self._values) * omega[variables].multiply(omega[variables] @ self._moments.matrix).sum(axis=1)
        return np.ravel(squares) / omega.diagonal()[variables], counts

    def _joint_deviance(self, solution: Solution, log_det: float) -> float:
        if self._moments is not None:
            return deviance(self._moments, solution, log_det)
        values = self._values
        products = _times_precision(values, solution)
        by_row = np.einsum("ij,ij->i", products, values) - log_det
        for patterns in self._patterns:
            if patterns.lists_present:
                log_dets, forms = _log_dets_and_forms(solution.covariance, patterns, values)
                by_row[patterns.rows] = log_dets + forms
            else:
                # The precision of the present columns is the Schur complement of the missing ones in Ω.
                log_dets, forms = _log_dets_and_forms(solution.precision, patterns, products)
                by_row[patterns.rows] += log_dets - forms
        return float(by_row.mean())


def _times_precision(rows: FloatArray, solution: Solution) -> FloatArray:
    """rows @ Ω"""
    n, p = rows.shape
    columns = np.zeros((p, n + -n % _core.VECTORS_IN_PANEL))
    columns[:, :n] = rows.T
    return _core.sparse_product(as_start(solution), columns)[:, :n].T


def _group_patterns(gaps: Mask) -> Iterator[_Patterns]:
    rows_by_pattern = defaultdict(list)
    for row in np.flatnonzero(gaps.any(axis=1)):
        rows_by_pattern[gaps[row].tobytes()].append(row)
    alike = defaultdict(list)
    for rows in rows_by_pattern.values():
        alike[int(gaps[rows[0]].sum()), len(rows)].append(rows)
    for (n_missing, _), groups in alike.items():
        n_present = gaps.shape[1] - n_missing
        size, lists_present = min(n_present, n_missing), n_present < n_missing
        step = max(1, _ENTRIES_AT_ONCE // max(size, 1) ** 2)
        for first in range(0, len(groups), step):
            batch = np.array(groups[first : first + step])
            columns = np.nonzero(gaps[batch[:, 0]] != lists_present)[1].reshape(len(batch), size)
            yield _Patterns(batch, columns, lists_present)


def _log_dets_and_forms(matrix: FloatArray, patterns: _Patterns, vectors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """log det A and vᵀ A⁻¹ v, for each pattern's block A of `matrix` and its rows' parts v of `vectors`."""
    columns = patterns.columns[:, :, None]
    blocks = matrix[columns, patterns.columns[:, None, :]]
    parts = vectors[patterns.rows[:, None, :], columns]
    return np.linalg.slogdet(blocks)[1][:, None], (parts * np.linalg.solve(blocks, parts)).sum(axis=1)
