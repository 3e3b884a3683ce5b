"""The names and numbers of a data frame, from any library that narwhals knows. Lazy frames are collected.

pandas is read directly: narwhals refuses its repeated names, and does not look inside its object columns.
"""

from __future__ import annotations

import sys
from collections.abc import Hashable
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas
    import pyarrow
    from narwhals.stable.v2 import DataFrame, LazyFrame
    from narwhals.stable.v2.typing import IntoDataFrame, IntoLazyFrame

Names: TypeAlias = tuple[Hashable, ...]

# What needs no library to be read, and so does not pay for the import of narwhals.
_PLAIN_MODULES = ("builtins", "numpy", "scipy", "pandas", "sglasso")


def column_names(table: object) -> Names | None:
    """The column labels of a data frame; None for anything else."""
    if isinstance(table, np.ndarray):
        return None
    if _is_arrow(table):
        return tuple(table.schema.names)
    if (frame := _wrapped(table)) is not None:
        return tuple(frame.collect_schema())
    return tuple(table.columns) if hasattr(table, "columns") else None


def describe_column(index: int, names: Names | None) -> str:
    return f"column {index}" if names is None else f"column {index} ({names[index]!r})"


def frame_values(table: object) -> object:
    """A data frame's cells as an array, and anything else as it is.

    Text and dates are never converted: a TypeError names the first such column.
    """
    if _is_pandas(table):
        return _pandas_values(table)
    if (frame := _wrapped(table)) is None:
        return table
    from narwhals.stable import v2 as narwhals

    for index, dtype in enumerate(frame.collect_schema().values()):
        if not (dtype.is_numeric() or dtype == narwhals.Boolean):
            raise TypeError(f"{describe_column(index, column_names(table))} is {dtype}")
    eager = _eager(frame)
    values = np.empty(eager.shape, order="F")
    for index, column in enumerate(eager.iter_columns()):
        values[:, index] = column.to_numpy()
    return values


def frame_columns(table: object, names: list[Hashable]) -> dict[Hashable, list[Hashable]] | None:
    """Some columns as lists, with None for a null. None if `table` is pandas' or no data frame."""
    if (frame := _wrapped(table)) is None:
        return None
    own_name = dict(zip(column_names(table) or (), frame.collect_schema(), strict=True))
    eager = _eager(frame.select(*{own_name[name] for name in names}))
    return {name: eager.get_column(own_name[name]).to_list() for name in names}


def collected(table: object) -> object:
    """A lazy frame's rows as an eager frame, and anything else as it is."""
    frame = _wrapped(table)
    return frame.collect().to_native() if frame is not None and hasattr(frame, "collect") else table


def nulls_as_nan(cells: NDArray[np.object_]) -> NDArray[np.object_]:
    """NumPy converts None to NaN, but not pandas' NA."""
    return np.where(sys.modules["pandas"].isna(cells), np.nan, cells) if "pandas" in sys.modules else cells


def _is_pandas(table: object) -> TypeGuard[pandas.DataFrame]:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def _is_arrow(table: object) -> TypeGuard[pyarrow.Table]:
    arrow = sys.modules.get("pyarrow")
    return arrow is not None and isinstance(table, arrow.Table | arrow.RecordBatch)


def _wrapped(table: object) -> DataFrame[IntoDataFrame] | LazyFrame[IntoLazyFrame] | None:
    if type(table).__module__.partition(".")[0] in _PLAIN_MODULES or _is_pandas(table):
        return None
    from narwhals.stable import v2 as narwhals

    if _is_arrow(table):
        # narwhals takes neither a record batch nor repeated names.
        table = sys.modules["pyarrow"].table(table.columns, names=list(map(str, range(table.num_columns))))
    frame = narwhals.from_native(table, pass_through=True)
    return frame if isinstance(frame, narwhals.DataFrame | narwhals.LazyFrame) else None


def _eager(frame: DataFrame[IntoDataFrame] | LazyFrame[IntoLazyFrame]) -> DataFrame[IntoDataFrame]:
    return frame.collect() if hasattr(frame, "collect") else frame


def _pandas_values(table: pandas.DataFrame) -> NDArray[np.float64 | np.object_]:
    kinds = [dtype.kind for dtype in table.dtypes]
    for index, kind in enumerate(kinds):
        if kind not in "biuf" and not (kind == "O" and _holds_numbers(table.iloc[:, index])):
            raise TypeError(f"{describe_column(index, column_names(table))} is {table.dtypes.iloc[index]}")
    return table.to_numpy(dtype=object) if "O" in kinds else table.to_numpy(dtype=float, na_value=np.nan)


def _holds_numbers(column: pandas.Series) -> bool:
    return all(issubclass(kind, Real | Decimal | np.bool_) for kind in set(map(type, column.dropna())))
