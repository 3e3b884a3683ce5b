"""The samples of each group: from one table and a label for each row, or from a table for each group."""

import datetime
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base.categories import Categorical, as_categorical
from .._base.dataframes import split_off_column
from .._base.errors import list_some, warn
from .._base.validation import Names
from .._data.samples import Indices, Recipe, Samples, read_samples
from .._selection.extreme_graphs import VARIANCE_RATIO
from .._selection.groups import is_missing_label
from ._problem import Coupling, JointProblem, naming_group
from ._variables import first_named, labelled_parts, matching_order

Tables: TypeAlias = ArrayLike | Sequence[ArrayLike] | Mapping[Hashable, ArrayLike]

# With fewer rows, one pair of unrelated columns in 25 or more has a correlation beyond ±0.9.
FEW_ROWS = 6


class Groups(NamedTuple):
    labels: Names
    samples: list[Samples]  # with the same columns, and with the rows that the recipe drops
    rows: list[Indices] | None = None  # where each group is in X, if that was one table

    @property
    def names(self) -> Names | None:
        return self.samples[0].names

    @property
    def p(self) -> int:
        return self.samples[0].values.shape[1]

    @property
    def sizes(self) -> list[int]:
        """Their usable rows."""
        return [int(samples.usable_rows().sum()) for samples in self.samples]


def read_groups(X: Tables, by: ArrayLike | Hashable | None, kind: str, recipe: Recipe, n_threads: int) -> Groups:
    groups = _read_tables(X, recipe, n_threads) if by is None else _cut_table(X, by, kind, recipe, n_threads)
    sizes = dict(zip(groups.labels, groups.sizes, strict=True))
    if too_small := [label for label, size in sizes.items() if size < recipe.least_rows]:
        doubt = f" So have {len(too_small) - 1:,} more of the {len(sizes):,}: does `by` name groups?"
        raise ValueError(
            f"At least {recipe.least_rows} samples are needed in each group, but group {too_small[0]!r} has only "
            f"{sizes[too_small[0]]} that can be used.{doubt if len(too_small) > len(sizes) / 2 > 1 else ''}"
        )
    return groups


def warn_of_small_groups(groups: Groups, coupling: Coupling) -> None:
    if small := [
        f"group {label!r} has {n}" for label, n in zip(groups.labels, groups.sizes, strict=True) if n < FEW_ROWS
    ]:
        spread = ", and the coupling passes that on to the other graphs" if coupling.strength else ""
        warn(
            f"There are very few rows: {list_some(small)}. Their correlations are mostly chance{spread}. "
            "Drop such a group, or merge it with another."
        )


def warn_of_unlike_scales(joint: JointProblem) -> None:
    medians = np.array([np.median(problem.source.variances) for problem in joint.problems])
    largest, smallest = medians.argmax(), medians.argmin()
    if 0 < VARIANCE_RATIO * medians[smallest] < medians[largest]:
        ratio = medians[largest] / medians[smallest]
        warn(
            f"The median variance in group {joint.labels[largest]!r} is {ratio:.2g} times "
            f"that in {joint.labels[smallest]!r}. One penalty cannot suit both, and the graphs will differ for that "
            "reason alone. Pass standardize=True."
        )


def _read_tables(X: Tables, recipe: Recipe, n_threads: int) -> Groups:
    tables = labelled_parts(X, "Without `by`, X", "a dict or a list with a table for each group")
    each = []
    for label, table in tables.items():
        with naming_group(label):
            each.append(read_samples(table, recipe, n_threads))
    labels, position = tuple(tables), first_named([samples.names for samples in each])
    first = each[position]
    for k, samples in enumerate(each):
        with naming_group(labels[k]):
            order = matching_order(
                samples.names, samples.values.shape[1], first.names, first.values.shape[1], labels[position]
            )
        each[k] = replace(
            samples, values=samples.values if order is None else samples.values[:, order], names=first.names
        )
    return Groups(labels, each)


def _cut_table(X: Any, by: Any, kind: str, recipe: Recipe, n_threads: int) -> Groups:  # noqa: ANN401 (of any library)
    if isinstance(X, Mapping):
        raise ValueError("X is a dict, whose keys label the groups already. Leave out `by`.")
    if isinstance(by, str | int):
        X, by = split_off_column(X, by, "by")
    samples = read_samples(X, recipe, n_threads)
    of_rows, order = _read_labels(by, len(samples.values))
    positions: dict[Hashable, list[int]] = {label: [] for label in order or of_rows}
    for row, label in enumerate(of_rows):
        positions[label].append(row)
    labels = tuple(label for label, rows in positions.items() if rows)
    if kind == "chain" and order is None and len(labels) > 2 and len(list(groupby(of_rows))) > len(labels):
        warn(
            f"The chain follows the order in which the labels first appear: {list_some(list(map(repr, labels)))}. "
            "To set it, use numbers, dates or ordered categories, or pass a dict of tables."
        )
    rows = [np.array(positions[label]) for label in labels]
    return Groups(labels, [samples.rows(each) for each in rows], rows)


def _read_labels(by: Any, n: int) -> tuple[list[Hashable], list[Hashable] | None]:  # noqa: ANN401 (of any library)
    """Each row's, and their order if they have one."""
    categorical = by if isinstance(by, Categorical) else as_categorical(by)
    labels = _as_list(categorical or by)
    if len(labels) != n or not all(isinstance(label, Hashable) for label in labels):
        raise ValueError(f"by must have one label for each of the {n:,} rows of X, but its shape is {np.shape(by)}")
    for row, label in enumerate(labels):
        if is_missing_label(label):
            raise ValueError(f"by[{row}] is missing. Give the row a label, or drop it.")
    if categorical is not None and categorical.is_ordered:
        return labels, categorical.categories
    distinct = list(dict.fromkeys(labels))
    is_sortable = all(isinstance(label, Real) for label in distinct) or all(map(_is_time, distinct))
    return labels, sorted(distinct) if is_sortable else None


def _as_list(column: Any) -> list[Any]:  # noqa: ANN401 (of any library)
    """Of Python's own objects, which print and save plainly."""
    if isinstance(column, np.ndarray) and column.dtype == "datetime64[ns]":
        column = column.astype("datetime64[us]")  # Python has no nanoseconds, and would get integers.
    for method in ("tolist", "to_list", "to_pylist"):
        if hasattr(column, method) and isinstance(cells := getattr(column, method)(), list):
            return cells
    return [cell.item() if isinstance(cell, np.generic) else cell for cell in column] if np.iterable(column) else []


def _is_time(label: object) -> bool:
    # pandas' periods have a start.
    return isinstance(label, datetime.date | datetime.timedelta) or hasattr(label, "start_time")
