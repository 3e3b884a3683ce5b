"""Why a chosen graph came out empty or nearly complete, and what to do about it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base import validation as check
from .._base.errors import warn
from .._base.validation import FloatArray
from .._data.samples import Samples, learn_scaling
from .._solving.solution import Solution, edge_arrays
from .columns import list_some
from .evidence import Evidence
from .grid import free_pairs
from .likelihood import correlation_spectrum

# The share of the pairs from which a graph is nearly complete, and from which it is suspect if the data have a fault.
NEARLY_COMPLETE, SUSPECT = 0.9, 0.7
# With such a fault, so is a graph of at most this many edges for each variable.
NEARLY_EMPTY = 0.25
# With fewer pairs, sound data often give no edge, or every edge, so those are reported only with a fault.
PAIRS_TO_EXPECT_AN_EDGE, PAIRS_TO_EXPECT_A_ZERO = 6, 28
# A variance this many times above or below the median is a matter of units.
VARIANCE_RATIO = 30
# The shares of a column's variance that one cell, or one of five runs of rows, should not exceed.
CELL_SHARE, RUN_SHARE, N_RUNS = 0.5, 0.7, 5
# With fewer cells, a sound column can exceed those by chance.
LEAST_CELLS = 40
# An eigenvalue of the correlation matrix below this is a linear relation among the columns.
COLLINEAR = 1e-3
# Ω_jj S_jj is 1 / (1 − R²). Above this, a fit to an indefinite S is taken to reflect its contradictions.
INFLATED = 20

_TO_GET_EDGES = {
    "cv": "Add rows, or fit with a smaller penalty to see the strongest pairs. If the rows drift, shuffle them.",
    "ebic": "Add rows, or use criterion='cv', which keeps weaker edges.",
    "stars": "Add rows, or use criterion='cv', which keeps less stable edges.",
}


class ExtremeGraph(NamedTuple):
    """Sentences for a warning. `usual_cause` is for when nothing more specific is known."""

    finding: str
    faults: list[str]
    usual_cause: str


def describe_extreme_graph(solution: Solution, evidence: Evidence, criterion: str) -> ExtremeGraph | None:
    """None for an ordinary graph."""
    problem, kept, n, p = evidence.problem, evidence.kept, evidence.n, int(evidence.kept.sum())
    first, second, _, _ = edge_arrays(solution)
    n_edges, pairs = int((kept[first] & kept[second]).sum()), free_pairs(problem)
    is_sparse = n_edges < SUSPECT * pairs
    if pairs == 0 or (is_sparse and n_edges > NEARLY_EMPTY * p):
        return None
    labels = [check.describe_column(int(j), solution.names) for j in np.flatnonzero(kept)]
    faults = list(_unequal_units(problem.source.variances, labels))
    size = f"{n:,.0f}{' effective' if evidence.has_gaps else ''} rows"
    count = f"{n_edges:,} of {pairs:,} possible edges"
    aside = "" if kept.all() else ", constant and duplicated columns aside"
    if is_sparse:
        unusual = pairs >= PAIRS_TO_EXPECT_AN_EDGE and n_edges == 0
        finding = f"The chosen graph is {f'nearly empty, with {count}' if n_edges else 'empty'}{aside}."
        cause = f"Either the {p:,} variables are independent, or {size} are too few to show their links. "
        cause += _TO_GET_EDGES[criterion]
        if evidence.samples is not None:
            faults += _concentrated_variance(evidence.samples, labels)
    else:
        unusual = pairs >= PAIRS_TO_EXPECT_A_ZERO and n_edges >= NEARLY_COMPLETE * pairs
        finding = f"The chosen graph is nearly complete, with {count}{aside}."
        cause = _usual_cause_of_density(criterion, n <= 2 * p, f"{size} for {p:,} variables")
        if n > 2 * p:
            faults += _collinearity(problem.S, labels)
    # Two variables that are linked are no surprise, whatever their units.
    is_tiny_and_linked = n_edges > 0 and pairs < PAIRS_TO_EXPECT_AN_EDGE
    return ExtremeGraph(finding, faults, cause) if unusual or (faults and not is_tiny_and_linked) else None


def warn_of_inflated_precision(solution: Solution, evidence: Evidence) -> None:
    """A column with too few cells to be tested in any fold can make S indefinite, unseen by the score."""
    samples, problem, kept = evidence.samples, evidence.problem, evidence.kept
    if samples is None or not samples.has_gaps:
        return
    inflation = float((solution.precision_sparse.diagonal()[kept] * problem.S.diagonal()).max())
    if inflation > INFLATED and correlation_spectrum(problem.S).eigenvalues[0] < -COLLINEAR:
        counts = samples.column_counts()
        shortest = check.describe_column(int(np.flatnonzero(kept)[counts.argmin()]), solution.names)
        warn(
            f"The pairwise S is indefinite, and the chosen fit has a precision {inflation:.3g} times its column's "
            "inverse variance, which may be an artefact of that. Drop the columns with the fewest cells, such as "
            f"{shortest} with {counts.min():,}, or fit with a larger penalty."
        )


def _usual_cause_of_density(criterion: str, rows_are_few: bool, size: str) -> str:
    if rows_are_few:
        other = "cv" if criterion == "stars" else "stars"
        return f"There are too few rows ({size}), so a dense graph overfits. Add rows, or use criterion='{other}'."
    if criterion == "cv":
        return (
            f"With {size}, cross-validation keeps every weak edge that helps to predict. "
            "For a sparser graph use criterion='ebic' or criterion='stars'."
        )
    return (
        "Most pairs seem to be dependent, as they are when one factor drives all the columns. "
        "Remove that factor, or fit with a larger penalty."
    )


def _unequal_units(variances: FloatArray, labels: list[str]) -> Iterator[str]:
    if not variances.all():
        return
    ratios = variances / np.sort(variances)[(len(variances) - 1) // 2]
    j = int(np.abs(np.log(ratios)).argmax())
    if not 1 / VARIANCE_RATIO < ratios[j] < VARIANCE_RATIO:
        yield (
            f"The variance of {labels[j]} is {ratios[j]:.2g} times the median, and one penalty cannot suit such "
            "different units. Pass standardize=True."
        )


def _concentrated_variance(samples: Samples, labels: list[str]) -> Iterator[str]:
    if samples.recipe.uses_ranks:
        return
    squares = np.nan_to_num(np.square(learn_scaling(samples).apply(samples.values)))
    totals = squares.sum(axis=0)
    shares = squares / np.where((samples.column_counts() >= LEAST_CELLS) & (totals > 0), totals, np.inf)
    j = int(shares.max(axis=0).argmax())
    if (share := shares[:, j].max()) > CELL_SHARE:
        yield (
            f"One cell holds {share:.0%} of the variance of {labels[j]}, so it dominates the score. "
            "Correct the cell, drop the column, or pass correlation='spearman'."
        )
        return
    present = ~np.isnan(samples.values)
    by_run = [
        max(run.sum() for run in np.array_split(column[has_cell], N_RUNS))
        for column, has_cell in zip(shares.T, present.T, strict=True)
    ]
    j = int(np.argmax(by_run))
    if by_run[j] > RUN_SHARE:
        yield (
            f"One run of consecutive rows holds {by_run[j]:.0%} of the variance of {labels[j]}, so it dominates "
            "the score. Transform or drop the column, or pass correlation='spearman'."
        )


def _collinearity(S: FloatArray, labels: list[str]) -> Iterator[str]:
    eigenvalues, vectors, _ = correlation_spectrum(S)
    if abs(eigenvalues[0]) < COLLINEAR:
        loadings = np.abs(vectors[:, 0])
        involved = [labels[j] for j in np.argsort(-loadings) if loadings[j] > loadings.max() / 5]
        yield f"Some columns are nearly collinear, which rewards a tiny penalty: {list_some(involved)}. Drop one."
