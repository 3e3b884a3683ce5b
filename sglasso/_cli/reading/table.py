"""From a grid to samples by variables, or to a covariance matrix."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..._base.resources import require_memory
from ..._base.validation import FloatArray
from ..._data.frame import Frame
from ..._data.panel import panel_residuals
from ..console import tell
from . import doubts
from .cells import Cells
from .grid import Grid, describe_column, find_column
from .labels import find_labels
from .layout import Layout
from .numbers import not_a_number
from .triangle import is_triangle, mirrored


class Data(NamedTuple):
    # A Frame if the variables have names.
    matrix: FloatArray | Frame
    # For each row, its cell in the column that --groups names.
    groups: list[str] | None = None


def to_data(grid: Grid, layout: Layout) -> Data:
    if layout.unit is not None:
        return Data(_from_panel(grid, layout))
    holds_samples = not (layout.covariance or layout.transpose or grid.is_bare_matrix)
    if holds_samples:
        grid = doubts.without_rows_of_codes(grid)
    # After transposing, --drop can also name a row of the file.
    rows_to_drop = [
        name for name in layout.drop if layout.transpose and find_column(name, grid.names, grid.width) is None
    ]
    dropped = {grid.find(name, "--drop") for name in layout.drop if name not in rows_to_drop}
    groups = None
    if layout.groups is not None:
        dropped.add(column := grid.find(layout.groups, "--groups"))
        groups = _present_labels(grid, column)
    label_columns = find_labels(grid, layout, dropped)
    kept = sorted(set(range(grid.width)).difference(dropped, label_columns))
    if not kept:
        raise ValueError(f"no column of numbers is left among its {grid.width}. Check --delimiter and --index-columns.")
    values = _numbers(grid, kept, layout)
    names = grid.names and [grid.names[column] or f"column {column + 1}" for column in kept]
    labels = grid.labels(label_columns[0]) if label_columns else []

    if layout.covariance:
        values, names = mirrored(values, names, labels)
        return Data(_named(values, names))
    if is_triangle(values):
        raise ValueError(
            "it holds one triangle of a matrix. If that is of correlations or covariances, pass --covariance."
        )
    doubts.check_last_row(grid, labels)
    if layout.transpose:
        return Data(_transposed(values, labels, grid, rows_to_drop))
    if holds_samples:
        if layout.transpose is None:
            doubts.check_orientation(values, names, grid.name(label_columns[0]) if labels else "", labels)
        if layout.index_columns is None:
            doubts.check_for_panel(grid, label_columns)
        doubts.check_first_row(grid, kept)
    if empty := [kept[index] for index in _empty_columns(values)]:
        options = [f"--drop {grid.option_for(column)}" for column in empty]
        raise _too_few_numbers(grid.describe(empty[0]), options)
    return Data(_named(values, names), groups)


def _numbers(grid: Grid, columns: list[int], layout: Layout) -> FloatArray:
    for column in sorted(grid.text.keys() & columns):
        row = next((row for row, cell in enumerate(grid.text[column]) if Cells(layout.na).is_text(cell)), 0)
        raise not_a_number(f"line {grid.lines[row]}, {grid.describe(column)}, is {grid.text[column][row][:40]!r}")
    if columns == list(range(columns[0], columns[-1] + 1)):
        return grid.values[:, columns[0] : columns[-1] + 1]
    require_memory(8 * len(grid.values) * len(columns), "a copy of its variables")
    # Unlike indexing, this keeps each row in one piece.
    return grid.values.take(columns, axis=1) if grid.values.flags.c_contiguous else grid.values[:, columns]


def _empty_columns(values: FloatArray) -> list[int]:
    """Those that no --missing can help. With a single row, the fault is another."""
    doubtful = np.flatnonzero(np.isnan(values[:2]).any(axis=0)).tolist() if len(values) > 1 else []
    return [column for column in doubtful if np.count_nonzero(~np.isnan(values[:, column])) < 2]


def _too_few_numbers(first: str, options: list[str]) -> ValueError:
    others = f", and so are {len(options) - 1:,} more" * (len(options) > 1)
    return ValueError(
        f"{first} is empty or has one number{others}. Pass {' '.join(options[:20])}" + " ..." * (len(options) > 20)
    )


def _transposed(values: FloatArray, labels: list[str], grid: Grid, rows_to_drop: list[str]) -> FloatArray | Frame:
    for name in set(rows_to_drop).difference(labels):
        raise ValueError(f"--drop {name}: there is no column or row of that name")
    kept = np.flatnonzero([label not in rows_to_drop for label in labels]) if rows_to_drop else np.arange(len(values))
    values = (values[kept] if rows_to_drop else values).T
    names = [labels[row] or f"line {grid.lines[row]}" for row in kept] if labels else None
    if empty := kept[_empty_columns(values)].tolist():
        options = [
            f"--drop {labels[row]}" if labels and labels[row].isidentifier() else f"--drop-line {grid.lines[row]}"
            for row in empty
        ]
        raise _too_few_numbers(f"line {grid.lines[empty[0]]}", options)
    return _named(values, names)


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
    contents = [_present_labels(grid, unit), times, *_numbers(grid, columns[2:], layout).T]
    wide = panel_residuals(
        dict(zip(names, contents, strict=True)), unit=names[0], time=names[1], response=names[2], regressors=names[3:]
    )
    row_of = {label: row for row, label in enumerate(wide.index)}
    order = _in_order_of_time(times)
    return Frame(wide.values[[row_of[label] for label in order]], wide.columns, tuple(order))


def _present_labels(grid: Grid, column: int) -> list[str]:
    if not all(labels := grid.labels(column)):
        line = grid.lines[labels.index("")]
        raise ValueError(f"line {line}, {grid.describe(column)}, is empty. Mend it, or pass --drop-line {line}.")
    return labels


def _in_order_of_time(times: list[str]) -> list[str]:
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
