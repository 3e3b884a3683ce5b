"""Counts and relative abundances, of which only the ratios within a sample mean anything."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.errors import list_some, warn
from .._base.labels import row_labels
from .._base.resources import require_memory
from .._base.validation import FloatArray, Names, SparseMatrix
from .frame import Frame

# A sample is almost empty with under this share of the median sample's total, or of its number of positive parts.
ALMOST_EMPTY = 0.05
# Rows have the same sum if the sums' deviation is under this share of what independent columns would give.
# That allows for shares that were rounded, or for a few rare parts that were dropped.
SAME_SUM = 0.05
# Fewer rows can have the same sum by chance, and more would only take longer.
LEAST_ROWS, MOST_ROWS = 8, 64
TIED_BY_THEIR_SUM = "Every row of X has the same sum, as log-ratios do, so the other columns determine each one."


def log_ratios(counts: ArrayLike, *, pseudocount: float | None = None) -> Frame:
    """Turn counts or relative abundances into centred log-ratios, as samples for `fit` or `latent.fit`.

    Each cell becomes log(count + pseudocount), less the mean of that over its row. Samples that are almost empty
    are named in a warning, because their log-ratios mostly reflect the pseudocount.

    Parameters
    ----------
    counts
        Samples by parts, such as taxa or genes: an array or a data frame, with no negative or missing cell.
    pseudocount
        What is added to every cell, in the table's own units. The default is nothing if the table has no zero,
        and otherwise its smallest positive value, which for counts is usually 1.

    Returns
    -------
    Frame
        The log-ratios, with the names of the columns and of the rows, or else with their positions.

    References
    ----------
    J. Aitchison (1982), "The statistical analysis of compositional data", Journal of the Royal Statistical Society B
    44(2), 139-177.

    Examples
    --------
    >>> import sglasso
    >>> sglasso.log_ratios([[0, 9, 99], [9, 9, 9]], pseudocount=1).values.round(2)
    array([[-2.3,  0. ,  2.3],
           [ 0. ,  0. ,  0. ]])
    """
    added = None if pseudocount is None else check.non_negative_number(pseudocount, "pseudocount")
    names, values = check.column_names(counts), check.real_array(counts, "counts")
    if values.ndim != 2 or not len(values) or values.shape[1] < 2:
        raise ValueError(f"counts must be a matrix of samples by two or more parts, but its shape is {values.shape}")
    check.require_non_negative(values, "counts")
    samples, is_positive = row_labels(counts, len(values)), values > 0
    _check_depths(values, is_positive.sum(axis=1), samples)
    if added is None:
        added = 0.0 if is_positive.all() else float(values.min(where=is_positive, initial=np.inf))
    elif added == 0:
        check.require_all(is_positive, values, "counts", "positive if pseudocount is 0")
    elif added >= values.max():
        warn(f"pseudocount, {added:g}, swamps every cell: the largest is {values.max():g}. It has the table's units.")

    require_memory(values.nbytes, "The log-ratios")
    with np.errstate(divide="ignore"):  # The sum itself could overflow.
        logs = np.log(values)
        np.logaddexp(logs, np.log(added), out=logs)
    logs -= logs.mean(axis=1, keepdims=True)
    return Frame(logs, names or tuple(range(values.shape[1])), samples or tuple(range(len(values))))


def _check_depths(values: FloatArray, n_present: FloatArray, samples: Names | None) -> None:
    def named(is_named: np.ndarray) -> str:
        return list_some([f"row {i}" + (f" ({samples[i]!r})" if samples else "") for i in np.flatnonzero(is_named)])

    if not n_present.all():
        raise ValueError(f"A sample with no counts has no ratios. Drop {named(n_present == 0)}.")
    totals = values @ np.full(values.shape[1], 1 / values.shape[1])
    is_shallow = (totals < ALMOST_EMPTY * np.median(totals)) | (n_present < ALMOST_EMPTY * np.median(n_present))
    if is_shallow.any():
        warn(
            f"Almost no counts are in {named(is_shallow)}: under {ALMOST_EMPTY:.0%} of the median sample's total, or "
            "of its parts. The log-ratios of such a sample are mostly noise, so consider dropping it."
        )


def has_equal_sums(values: FloatArray | SparseMatrix) -> bool:
    """Whether all the rows add up to about the same, as shares and log-ratios do."""
    rows = _some_rows(values)
    if len(rows) < LEAST_ROWS or not 0 < np.abs(rows).max() < 1e100:
        return False
    most_variance = SAME_SUM**2 * rows.var(axis=0).sum()
    return bool(rows.sum(axis=1).var() < most_variance and np.var(values.sum(axis=1)) < most_variance)


def warn_of_equal_sums(values: FloatArray | SparseMatrix) -> None:
    """For samples with no gap. Log-ratios have equal sums too, but are partly negative."""
    rows = _some_rows(values)
    if rows[0].min() >= 0 and rows.min() >= 0 and has_equal_sums(values):
        warn(
            f"Every row of X sums to about {rows.sum(axis=1).mean():.3g}. One share can then rise only if others fall, "
            "which gives false negative edges. For counts or relative abundances, use sglasso.log_ratios (on the "
            "command line, --log-ratios)."
        )


def _some_rows(values: FloatArray | SparseMatrix) -> FloatArray:
    return check.real_array(values[:: -(-values.shape[0] // MOST_ROWS)], "X")
