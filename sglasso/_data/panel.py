"""Residuals of per-unit regressions: the first step of seemingly unrelated regressions."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._base import validation as check
from .._base.categories import Categorical, as_categorical
from .._base.dataframes import frame_columns, stored_names
from .frame import Frame

_Column: TypeAlias = Iterable[Hashable] | Categorical


class NamedColumns(Protocol):
    """A data frame, or a mapping of columns."""

    def __getitem__(self, name: Any, /) -> Iterable[Hashable]: ...  # noqa: ANN401 (each has its own type of key)

    def __iter__(self) -> Iterator[object]: ...


def panel_residuals(
    data: NamedColumns,
    *,
    unit: Hashable,
    time: Hashable,
    response: Hashable,
    regressors: Sequence[Hashable] = (),
    intercept: bool = True,
) -> Frame:
    """Regress `response` on `regressors` by least squares, separately for each unit of a long panel.

    Parameters
    ----------
    data
        A data frame, which may be lazy, or a mapping of columns, with a row for each unit and time.
    unit, time
        The names of the columns that identify a row.
    response, regressors
        The names of the columns in the regression.
    intercept
        Whether each regression has a constant.

    Returns
    -------
    Frame
        The residuals, with a row for each time, in sorted or declared order, and a column for each unit, in order
        of appearance. A cell is NaN if the panel lacks that row or one of its values; `fit` and `select` can work
        around those.

    Examples
    --------
    >>> import sglasso
    >>> data = sglasso.datasets.load_grunfeld()
    >>> residuals = sglasso.panel_residuals(data, unit="firm", time="year", response="invest", regressors=["value"])
    >>> residuals.shape, residuals.index[0]
    ((20, 10), 1935)
    """
    names = [response, *([regressors] if isinstance(regressors, str) else regressors)]
    given = _columns(data, [unit, time, *names])
    units, times = _labels(given[unit], unit), _labels(given[time], time)
    columns = [check.real_array(given[name], f"data[{name!r}]") for name in names]
    for name, shape in zip([time, *names], [(len(times),), *map(np.shape, columns)], strict=True):
        if shape != (len(units),):
            raise ValueError(f"data[{name!r}] must be as long as data[{unit!r}], which has {len(units)} rows")
    for name, column in zip(names, columns, strict=True):
        check.require_all(~np.isinf(column), column, f"data[{name!r}]", "finite")
    values = np.column_stack(columns + [np.ones(len(units))] * check.flag(intercept, "intercept"))

    row_of_time = {label: row for row, label in enumerate(_in_order(set(times), given[time]))}
    rows_of_unit: dict[Hashable, dict[int, int]] = {}
    for row, (label, moment) in enumerate(zip(units, times, strict=True)):
        if rows_of_unit.setdefault(label, {}).setdefault(row_of_time[moment], row) != row:
            raise ValueError(f"data has more than one row for {unit} {label!r} at {time} {moment!r}")

    residuals = np.full((len(row_of_time), len(rows_of_unit)), np.nan)
    for index, (label, rows) in enumerate(rows_of_unit.items()):
        own = values[list(rows.values())]
        complete = ~np.isnan(own).any(axis=1)
        y, design = own[complete, 0], own[complete, 1:]
        if len(y) <= design.shape[1]:
            raise ValueError(f"{unit} {label!r} has {len(y)} complete rows, too few for {design.shape[1]} coefficients")
        # Equal column norms keep a regressor in small units from being taken for rounding error.
        norms = np.linalg.norm(design, axis=0)
        design = design / np.where(norms > 0, norms, 1)
        fitted = design @ np.linalg.lstsq(design, y, rcond=None)[0] if design.size else 0
        residuals[np.array(list(rows))[complete], index] = y - fitted
    return Frame(residuals, tuple(rows_of_unit), tuple(row_of_time))


def _columns(data: NamedColumns, names: list[Hashable]) -> Mapping[Hashable, _Column]:
    available = list(stored_names(data) or data)
    for name in names:
        if name not in available:
            raise ValueError(f"data has no column {name!r}; its columns are {available}")
    try:
        return frame_columns(data, names) or {name: as_categorical(data[name]) or data[name] for name in names}
    except TypeError as error:
        raise ValueError(f"data has a column that is {error}") from None


def _in_order(times: set[Any], column: _Column) -> list[Any]:
    if isinstance(column, Categorical) and column.is_ordered:
        return [category for category in column.categories if category in times]
    return sorted(times)


def _labels(column: _Column, name: Hashable) -> list[Any]:
    labels = column.tolist() if hasattr(column, "tolist") else list(column)
    for row, label in enumerate(labels):
        # NaN, NaT and pandas' NA are the values that do not equal themselves.
        if label is None or str(label == label) != "True":
            raise ValueError(f"data[{name!r}] is missing in row {row}")
    return labels
