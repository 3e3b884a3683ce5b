"""Why a chosen graph came out empty or nearly complete, and what to do about it.

The data are searched for faults that could have done it. One is named only if the graph is no longer extreme when the
choice is made again without it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base import validation as check
from .._base.errors import list_some
from .._base.validation import FloatArray
from .._data.compositions import TIED_BY_THEIR_SUM, has_equal_sums
from .._data.samples import Samples, learn_scaling
from .._data.semidefinite import correlation_spectrum
from .._solving.solution import edge_arrays
from .choice import Choice, Request
from .data import standardized
from .grid import free_pairs

# The share of the pairs from which a graph is nearly complete, and from which it is suspect if the data have a fault.
NEARLY_COMPLETE, SUSPECT = 0.9, 0.7
# With such a fault, so is a graph of at most this many edges for each variable.
NEARLY_EMPTY = 0.25
# With fewer pairs, sound data often give no edge, or every edge, so those are reported only with a fault.
PAIRS_TO_EXPECT_AN_EDGE, PAIRS_TO_EXPECT_A_ZERO = 6, 28
# A variance this many times above or below the median may be a matter of units.
VARIANCE_RATIO = 30
# The shares of a column's variance that one cell, or one of five runs of rows, should not exceed.
CELL_SHARE, RUN_SHARE, N_RUNS = 0.5, 0.7, 5
# With fewer cells, a sound column can exceed those by chance.
LEAST_CELLS = 40
# An eigenvalue of the correlation matrix below this is a linear relation among the columns.
COLLINEAR = 1e-3
BY_SIZE = "For a graph of about N edges, pass n_edges=N to select."


class Fault(NamedTuple):
    description: str
    mended: Request
    is_of_units: bool = False


class ExtremeGraph(NamedTuple):
    """Sentences for a warning. `usual_cause` is for when no fault is to blame."""

    finding: str
    faults: list[Fault]
    usual_cause: str


class _Size(NamedTuple):
    """Of a graph, among the columns that took part in the choice."""

    p: int
    n_edges: int
    pairs: int

    @classmethod
    def of(cls, choice: Choice) -> "_Size":
        kept, (first, second, _, _) = choice.data.kept, edge_arrays(choice.solution)
        return cls(int(kept.sum()), int((kept[first] & kept[second]).sum()), free_pairs(choice.data.problem))

    @property
    def is_dense(self) -> bool:
        return self.n_edges >= SUSPECT * self.pairs

    @property
    def is_sparse(self) -> bool:
        return not self.is_dense and self.n_edges <= NEARLY_EMPTY * self.p

    @property
    def is_unusual(self) -> bool:
        """Even for data with no fault."""
        if self.n_edges == 0:
            return self.pairs >= PAIRS_TO_EXPECT_AN_EDGE
        return self.pairs >= PAIRS_TO_EXPECT_A_ZERO and self.n_edges >= NEARLY_COMPLETE * self.pairs


def describe_extreme_graph(
    request: Request, choice: Choice, criterion: str, alternatives: list[str], choose: Callable[[Request], Choice]
) -> ExtremeGraph | None:
    """None for an ordinary graph. `alternatives` are the criteria that the other arguments allow."""
    data, size = choice.data, _Size.of(choice)
    # Two variables that are linked are no surprise, whatever their units.
    is_tiny_and_linked = size.n_edges > 0 and size.pairs < PAIRS_TO_EXPECT_AN_EDGE
    if size.pairs == 0 or is_tiny_and_linked or not (size.is_dense or size.is_sparse):
        return None
    faults = _confirmed_faults(request, choice, size, choose)
    if not (faults or size.is_unusual):
        return None
    is_discounted = data.samples is not None and data.n < len(data.samples.values)
    rows = f"{data.n:,.0f}{' effective' if is_discounted else ''} rows"
    count = f"{size.n_edges:,} of {size.pairs:,} possible edges"
    aside = "" if data.kept.all() else ", constant and duplicated columns aside"
    if size.is_dense:
        cause = _usual_cause_of_density(
            criterion, alternatives, data.n <= 2 * size.p, f"{rows} for {size.p:,} variables"
        )
        if data.n > size.p and _is_tied_by_its_sum(request):
            cause = f"{TIED_BY_THEIR_SUM} With many rows for few columns, that alone links every pair."
        finding = f"The chosen graph is nearly complete, with {count}{aside}."
        return ExtremeGraph(finding, faults, f"{cause} {BY_SIZE}")
    finding = f"The chosen graph is {f'nearly empty, with {count}' if size.n_edges else 'empty'}{aside}."
    cause = f"Either the {size.p:,} variables are independent, or {rows} are too few to show their links. "
    return ExtremeGraph(finding, faults, f"{cause}{_way_to_edges(criterion, alternatives)} {BY_SIZE}")


def _is_tied_by_its_sum(request: Request) -> bool:
    """Dropping a column does not mend that: the rest are then tied to each other through it."""
    given = request.given
    return isinstance(given, Samples) and isinstance(given.values, np.ndarray) and has_equal_sums(given.values)


def _way_to_edges(criterion: str, alternatives: list[str]) -> str:
    if criterion == "cv":
        return "Add rows. If the rows drift, shuffle them."
    if "cv" in alternatives:
        return "Add rows, or use criterion='cv', which keeps weaker edges."
    return "Lower gamma."


def _usual_cause_of_density(criterion: str, alternatives: list[str], rows_are_few: bool, size: str) -> str:
    if rows_are_few:
        other = "cv" if criterion == "stars" else "stars"
        remedy = f"use criterion='{other}'" if other in alternatives else "solve with a larger penalty"
        return f"There are too few rows ({size}), so a dense graph overfits. Add rows, or {remedy}."
    if criterion == "cv":
        sparser = " or ".join(f"criterion='{other}'" for other in ("ebic", "stars") if other in alternatives)
        finding = f"With {size}, cross-validation keeps every weak edge that helps to predict."
        return f"{finding} For a sparser graph use {sparser}."
    return (
        "Most pairs seem to be dependent, as they are when one factor drives all the columns. "
        "Separate the factors from the graph with sglasso.latent."
    )


def _confirmed_faults(
    request: Request, choice: Choice, size: _Size, choose: Callable[[Request], Choice]
) -> list[Fault]:
    confirmed = []
    try:
        for fault in _suspected_faults(request, choice, size):
            mended = _Size.of(choose(fault.mended))
            if not (mended.is_dense if size.is_dense else mended.is_sparse) or (
                size.is_unusual and _has_moved(size, mended)
            ):
                confirmed.append(fault)
    except (TimeoutError, MemoryError, ValueError):  # What cannot be tried is not named.
        pass
    return confirmed


def _has_moved(size: _Size, mended: _Size) -> bool:
    """From empty to a few edges, or from nearly complete to merely dense."""
    return mended.n_edges > 0 if size.is_sparse else mended.n_edges < NEARLY_COMPLETE * mended.pairs


def _suspected_faults(request: Request, choice: Choice, size: _Size) -> Iterator[Fault]:
    data, columns = choice.data, np.flatnonzero(choice.data.kept)
    labels = [check.describe_column(int(j), data.whole.names) for j in columns]

    def without(j: int) -> Request:
        return replace(request, left_out=np.arange(len(data.kept)) == columns[j])

    if description := _unequal_units(data.problem.source.variances, labels):
        # A grid that was given is in the old units.
        mended = replace(request, given=standardized(request.given), grids=dict.fromkeys(request.grids))
        yield Fault(description, mended, is_of_units=True)
    if size.is_sparse and data.samples is not None and (found := _concentrated_variance(data.samples, labels)):
        yield Fault(found[0], without(found[1]))
    if (
        size.is_dense
        and data.n > 2 * size.p
        and (found := _collinearity(data.problem.S, labels, request.settings.deadline))
    ):
        yield Fault(found[0], without(found[1]))


def _unequal_units(variances: FloatArray, labels: list[str]) -> str | None:
    if not variances.all():
        return None
    ratios = variances / np.sort(variances)[(len(variances) - 1) // 2]
    j = int(np.abs(np.log(ratios)).argmax())
    if 1 / VARIANCE_RATIO < ratios[j] < VARIANCE_RATIO:
        return None
    return (
        f"The variance of {labels[j]} is {ratios[j]:.2g} times the median, and one penalty cannot suit such "
        "different units. Pass standardize=True."
    )


def _concentrated_variance(samples: Samples, labels: list[str]) -> tuple[str, int] | None:
    """A description, and the column."""
    if samples.recipe.uses_ranks or not isinstance(samples.values, np.ndarray):
        return None
    squares = np.nan_to_num(np.square(learn_scaling(samples).apply(samples.values)))
    totals = squares.sum(axis=0)
    shares = squares / np.where((samples.column_counts() >= LEAST_CELLS) & (totals > 0), totals, np.inf)
    j = int(shares.max(axis=0).argmax())
    if (share := shares[:, j].max()) > CELL_SHARE:
        return (
            f"One cell holds {share:.0%} of the variance of {labels[j]}, so it dominates the score. "
            "Correct the cell, drop the column, or pass correlation='spearman'."
        ), j
    present = ~np.isnan(samples.values)
    by_run = [
        max(run.sum() for run in np.array_split(column[has_cell], N_RUNS))
        for column, has_cell in zip(shares.T, present.T, strict=True)
    ]
    j = int(np.argmax(by_run))
    if by_run[j] <= RUN_SHARE:
        return None
    return (
        f"One run of consecutive rows holds {by_run[j]:.0%} of the variance of {labels[j]}, so it dominates "
        "the score. Transform or drop the column, or pass correlation='spearman'."
    ), j


def _collinearity(S: FloatArray, labels: list[str], deadline: float) -> tuple[str, int] | None:
    """A description, and the column that has most part in it."""
    eigenvalues, vectors, _ = correlation_spectrum(S, deadline)
    if abs(eigenvalues[0]) >= COLLINEAR:
        return None
    loadings = np.abs(vectors[:, 0])
    involved = list_some([labels[j] for j in np.argsort(-loadings) if loadings[j] > loadings.max() / 5])
    return f"Some columns are nearly collinear, which rewards a tiny penalty: {involved}. Drop one.", int(
        loadings.argmax()
    )
