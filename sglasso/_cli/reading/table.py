"""From a grid to samples by variables, or to a covariance matrix."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._base.errors import list_some
from ..._base.resources import require_memory
from ..._base.validation import FloatArray
from ..._data.frame import Frame
from ..._data.panel import panel_residuals
from ..console import tell
from . import plausibility
from .choosing import left_out, pick, picked
from .grid import Grid, describe_column
from .labels import find_labels
from .layout import Layout
from .triangle import is_triangle, mirrored
from .unusable import empty_columns, require_usable, some_of, too_few_numbers
from .words import with_answers_as_numbers


class Data(NamedTuple):
    # A Frame if the variables have names. That of a MatrixMarket file may be sparse.
    matrix: FloatArray | Frame
    # For each row, its cell in the column that --groups names.
    groups: list[str] | None = None
    # The same for --by.
    by: list[str] | None = None


def to_data(grid: Grid, layout: Layout) -> Data:
    if layout.unit is not None:
        return Data(_from_panel(grid, layout))
    holds_samples = not (layout.covariance or layout.transpose or grid.is_bare_matrix)
    # After transposing, these options can also name rows of the file.
    for_rows = {option: _not_of_columns(grid, layout, option) for option in ("columns", "drop")}
    dropped, groups = left_out(layout, grid.names, grid.width), None
    grid = with_answers_as_numbers(grid, layout, dropped)
    if holds_samples:
        grid = plausibility.without_rows_of_codes(grid)
    if layout.groups is not None:
        dropped.add(column := grid.find(layout.groups, "--groups"))
        groups = _present_labels(grid, column)
    by = None
    if layout.by is not None:
        dropped.add(column := grid.find(layout.by, "--by"))
        by = _present_labels(grid, column)
    label_columns = find_labels(grid, layout, dropped)
    kept = sorted(set(range(grid.width)).difference(dropped, label_columns))
    if not kept:
        raise ValueError(f"no column of numbers is left among its {grid.width}. Check --delimiter and --index-columns.")
    names = grid.names and [grid.names[column] or f"column {column + 1}" for column in kept]
    labels = grid.labels(label_columns[0]) if label_columns else []
    values = _columns(grid, kept)
    if not layout.covariance and grid.text.keys().isdisjoint(kept) and is_triangle(values):
        raise ValueError(
            "it holds one triangle of a matrix. If that is of correlations or covariances, pass --covariance."
        )
    # Transposing settles much else, so it is asked about first.
    if holds_samples and layout.transpose is None:
        plausibility.check_orientation(values, names, grid.name(label_columns[0]) if labels else "", labels)
    require_usable(grid, kept, layout)

    if layout.covariance:
        values, names = mirrored(values, names, labels)
        return Data(_named(values, names))
    plausibility.check_last_row(grid, labels)
    if layout.transpose:
        values, names = _transposed(values, labels, grid, replace(layout, **for_rows))  # type: ignore[arg-type]
    elif holds_samples:
        if layout.index_columns is None:
            plausibility.check_for_panel(grid, label_columns)
        plausibility.check_first_row(grid, kept)
    plausibility.check_for_missing_codes(values, names, layout)
    return Data(_named(*(_varying(values, names) if layout.drop_constant else (values, names))), groups, by)


def _not_of_columns(grid: Grid, layout: Layout, option: str) -> list[str]:
    choices = [choice for choice in getattr(layout, option) if not pick(choice, grid.names, grid.width)]
    if choices and not layout.transpose:
        grid.find(choices[0], f"--{option}")  # It raises.
    return choices


def _columns(grid: Grid, columns: list[int]) -> FloatArray:
    if columns == list(range(columns[0], columns[-1] + 1)):
        return grid.values[:, columns[0] : columns[-1] + 1]
    require_memory(8 * len(grid.values) * len(columns), "a copy of its variables")
    # Unlike indexing, this keeps each row in one piece.
    return grid.values.take(columns, axis=1) if grid.values.flags.c_contiguous else grid.values[:, columns]


def _varying(values: FloatArray, names: list[str] | None) -> tuple[FloatArray, list[str] | None]:
    """Variables with no name keep their numbers."""
    varies = np.fmin.reduce(values) < np.fmax.reduce(values)
    if varies.all():
        return values, names
    if not varies.any():
        raise ValueError("every variable is constant")
    labels = np.array(names or list(map(str, range(len(varies)))), dtype=object)
    tell(f"left out {np.count_nonzero(~varies):,} that never vary: {list_some(list(map(repr, labels[~varies])))}")
    return values[:, varies], labels[varies].tolist()


def _transposed(
    values: FloatArray, labels: list[str], grid: Grid, layout: Layout
) -> tuple[FloatArray, list[str] | None]:
    """The `layout` has only those of --columns and --drop that name no column."""
    for option in ("columns", "drop"):
        for choice in getattr(layout, option):
            if not pick(choice, labels, 0):
                raise ValueError(f"--{option} {choice}: there is no column or row of that name")
    # A width of zero keeps a number from standing for a row's place.
    wanted = picked(layout.columns, labels, 0) or set(range(len(values)))
    repeated = {labels[row] for row in picked(layout.drop, labels, 0)}
    kept = np.array([row for row in sorted(wanted) if not (repeated and labels[row] in repeated)], dtype=np.intp)
    if not len(kept):
        raise ValueError("--drop leaves none of its rows")
    values = (values[kept] if len(kept) < len(values) else values).T
    if empty := kept[empty_columns(values)].tolist():
        options = [
            f"--drop {labels[row]}" if labels and labels[row].isidentifier() else f"--drop-line {grid.lines[row]}"
            for row in empty
        ]
        raise ValueError(f"{too_few_numbers(f'line {grid.lines[empty[0]]}', len(empty))}. Pass {some_of(options)}")
    return values, [labels[row] or f"line {grid.lines[row]}" for row in kept] if labels else None


def _from_panel(grid: Grid, layout: Layout) -> Frame:
    unit, time, response = (grid.find(getattr(layout, name), f"--{name}") for name in ("unit", "time", "response"))
    columns = [unit, time, response, *(grid.find(name, "--regressors") for name in layout.regressors)]
    for column, count in Counter(columns).most_common(1):
        if count > 1:
            raise ValueError(
                f"{grid.describe(column)} is named twice among --unit, --time, --response and --regressors"
            )
    names = [grid.name(column) or describe_column(column, None) for column in columns]
    times = _present_labels(grid, time)
    require_usable(grid, columns[2:], layout)
    contents = [_present_labels(grid, unit), times, *_columns(grid, columns[2:]).T]
    wide = panel_residuals(
        dict(zip(names, contents, strict=True)), unit=names[0], time=names[1], response=names[2], regressors=names[3:]
    )
    row_of = {label: row for row, label in enumerate(wide.index)}
    order = in_order_of_time(times)
    return Frame(wide.values[[row_of[label] for label in order]], wide.columns, tuple(order))


def _present_labels(grid: Grid, column: int) -> list[str]:
    if not all(labels := grid.labels(column)):
        line = grid.lines[labels.index("")]
        raise ValueError(f"line {line}, {grid.describe(column)}, is empty. Mend it, or pass --drop-line {line}.")
    return labels


def in_order_of_time(times: list[str]) -> list[str]:
    """Folds and blocks are runs of rows. 01/02/2020 can be read in two ways, so such dates keep the file's order."""
    distinct = list(dict.fromkeys(times))
    if all(re.match(r"\d{4}\D", time) and "." not in time[:5] for time in distinct):
        return sorted(distinct, key=lambda time: [int(digits) for digits in re.findall(r"\d+", time)])
    try:
        return sorted(distinct, key=float)
    except ValueError:
        return distinct


def _named(values: FloatArray, names: list[str] | None) -> FloatArray | Frame:
    return Frame(values, _distinct(names), tuple(range(len(values)))) if names else values


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Edges are written by name, so a repeated name gets its column number."""
    counts = Counter(names)
    if len(counts) == len(names):
        return tuple(names)
    tell(f"names such as {counts.most_common(1)[0][0]!r} are repeated, and get their column's number")
    return _distinct([f"{name} [{number}]" if counts[name] > 1 else name for number, name in enumerate(names, 1)])
