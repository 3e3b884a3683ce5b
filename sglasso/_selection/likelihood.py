"""Gaussian deviances, −2 times a mean log-likelihood less its constant, for data that may have gaps."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.resources import require_memory
from .._base.validation import FloatArray
from .._data.covariance import gram
from .._data.samples import Indices, Mask, Samples
from .._data.sources import DenseSource, Source
from .._solving.solution import Solution, as_start
from .rough_log_det import rough_log_det

# How many matrix entries are factorised in one call: enough to hide Python's cost, in little memory.
_ENTRIES_AT_ONCE = 1_000_000
# A correlation matrix's eigenvalue may be this far below zero from rounding alone.
_ROUNDING = 1e-10
# Up to this many variables a dense factorisation in float32 beats Lanczos, and from this many edges each, a sparse one.
LARGEST_FACTORISED, EDGES_THAT_FILL = 3_000, 10


def deviance(source: Source, solution: Solution, log_det: float | None = None) -> float:
    """tr(SΩ) − log det Ω, with the exact log determinant unless one is given."""
    omega = as_start(solution)
    trace = float(source.entries_at(omega.rows(), omega.columns.astype(np.intp)) @ omega.values)
    return trace - (solution.log_det if log_det is None else log_det)


def ranking_log_det(solution: Solution) -> tuple[float, float]:
    """log det Ω by the quickest way that will do for a loose fit, and its error."""
    from scipy.linalg.lapack import spotrf  # Slow to import, and only needed here.

    if solution.p > LARGEST_FACTORISED:
        return rough_log_det(solution)
    if solution.n_edges >= EDGES_THAT_FILL * solution.p:
        omega = as_start(solution).to_scipy()
        roots = np.sqrt(omega.diagonal())
        omega.data /= np.repeat(roots, np.diff(omega.indptr)) * roots[omega.indices]
        factor, failure = spotrf(omega.astype(np.float32).toarray().T, lower=True, clean=False, overwrite_a=True)
        if not failure:
            pivots = np.square(factor.diagonal(), dtype=float)
            return float(np.log(pivots * roots**2).sum()), float((np.finfo(np.float32).eps / pivots).sum())
    return solution.log_det, 0.0


def effective_rows(samples: Samples) -> float:
    """The number of complete rows that would give S's entries the same mean sampling variance.

    An entry's variance goes as one over the rows that its pair shares, so this is their harmonic mean.
    """
    n, p = samples.values.shape
    if not samples.has_gaps or p == 1:
        return n
    inverses = 1 / samples.pair_counts()
    return p * (p - 1) / float(inverses.sum() - inverses.trace())


def dependence_weight(samples: Samples) -> float:
    """How much likelier a cell is to be present than a pair of cells."""
    counts, p = np.count_nonzero(~np.isnan(samples.values), axis=1), samples.values.shape[1]
    return float((p - 1) * counts.sum() / (counts @ (counts - 1))) if samples.has_gaps and p > 1 else 1.0


class Spectrum(NamedTuple):
    """Of S / outer(roots, roots), in rising order."""

    eigenvalues: FloatArray
    vectors: FloatArray
    roots: FloatArray


def correlation_spectrum(S: FloatArray) -> Spectrum:
    require_memory(4 * S.nbytes, f"The eigenvectors of {len(S):,} variables")
    roots = np.sqrt(np.where(S.diagonal() > 0, S.diagonal(), 1))
    eigenvalues, vectors = np.linalg.eigh(S / np.outer(roots, roots))
    return Spectrum(eigenvalues, vectors, roots)


def is_semidefinite(S: FloatArray) -> bool:
    """But for rounding. It is far quicker than the spectrum."""
    require_memory(2 * S.nbytes, f"A factorisation of {len(S):,} variables")
    try:
        np.linalg.cholesky(S + np.diag(_ROUNDING * S.diagonal()))
    except np.linalg.LinAlgError:
        return False
    return True


def definite_projection(S: FloatArray) -> FloatArray:
    """S if it is semi-definite. Otherwise, in its correlation form, the nearest matrix with no eigenvalue below δ.

    A least eigenvalue of −δ shows that the noise in S is at least δ. A floor of zero would leave a singular matrix,
    whose deviance can still fall without bound.
    """
    if is_semidefinite(S):
        return S
    eigenvalues, vectors, roots = correlation_spectrum(S)
    low = eigenvalues < -eigenvalues[0]
    lacking = roots[:, None] * vectors[:, low] * np.sqrt(-eigenvalues[0] - eigenvalues[low])
    return S + lacking @ lacking.T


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
        gaps = np.isnan(values) & ~ignored
        scored = ~(gaps | ignored)
        self._values = np.where(scored, values, 0.0)
        self._scored_shares, self._mean_squares = scored.mean(axis=0), np.square(self._values).mean(axis=0)
        self._ignored, self._weight = ignored, weight
        self._patterns = list(_group_patterns(gaps)) if gaps.any() else []
        n, p = values.shape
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

    def _joint_deviance(self, solution: Solution, log_det: float) -> float:
        if self._moments is not None:
            return deviance(self._moments, solution, log_det)
        values = self._values
        products = (solution.precision_sparse @ values.T).T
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
