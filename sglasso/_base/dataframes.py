"""The names and numbers of a data frame, from any library that narwhals knows. Lazy frames are collected.

pandas is read directly: narwhals refuses its repeated names, and does not look inside its object columns.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import NDArray

from .categories import Categorical, as_categorical, from_arrow

if TYPE_CHECKING:
    import pandas
    import pyarrow
    from narwhals.stable.v2 import DataFrame, LazyFrame
    from narwhals.stable.v2.typing import IntoDataFrame, IntoLazyFrame

Names: TypeAlias = tuple[Hashable, ...]

# What needs no library to be read, and so does not pay for the import of narwhals.
_PLAIN_MODULES = ("builtins", "numpy", "scipy", "pandas", "sglasso")
# What pandas calls an index without a name when it stores one. polars reads that as a column like any other.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")


def column_names(table: object) -> Names | None:
    """The labels of a data frame's variables; None for anything else."""
    if (names := stored_names(table)) is None:
        return None
    index = index_names(table)
    return tuple(name for name in names if name not in index) if index else names


def stored_names(table: object) -> Names | None:
    """The labels of all its columns, with those that hold an index."""
    if isinstance(table, np.ndarray):
        return None
    if _is_arrow(table):
        return tuple(table.schema.names)
    if (frame := _wrapped(table)) is not None:
        return tuple(frame.collect_schema())
    return tuple(table.columns) if hasattr(table, "columns") else None


def index_names(table: object) -> list[str]:
    """The columns in which a frame of another library holds pandas' row index."""
    if _is_plain(table):
        return []
    return index_among(stored_names(table) or (), table.schema.pandas_metadata if _is_arrow(table) else None)


def index_among(names: Iterable[Hashable], pandas_metadata: Mapping[str, Any] | None) -> list[str]:
    # The metadata also lists a range that has no column, and columns that were dropped since.
    declared = (pandas_metadata or {}).get("index_columns", [])
    return [name for name in names if isinstance(name, str) and (name in declared or _UNNAMED_INDEX.fullmatch(name))]


def describe_column(index: int, names: Names | None) -> str:
    if names is None or repr(names[index]) == str(index):
        return f"column {index}"
    return f"column {index} ({names[index]!r})"


def frame_values(table: object) -> object:
    """A data frame's cells, or a categorical column's, as an array, and anything else as it is.

    Text and dates are never converted: a TypeError names the first such column.
    """
    if (column := table if isinstance(table, Categorical) else as_categorical(table)) is not None:
        try:
            return column.numbers()
        except TypeError as error:
            raise TypeError(f"it is {error}") from None
    table = variables_of(table)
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
    for index, series in enumerate(eager.iter_columns()):
        values[:, index] = series.to_numpy()
    return values


def variables_of(table: object) -> object:
    """An eager frame of the same library, with no index among its columns and with numbers for its categories.

    Anything but a data frame stays as it is. A TypeError names the first column whose categories have no numbers.
    """
    if _is_pandas(table):
        return _pandas_variables(table)
    if _is_arrow(table):
        return _arrow_variables(table)
    if (frame := _wrapped(table)) is None:
        return table
    if hasattr(frame, "collect"):
        return variables_of(frame.collect().to_native())
    from narwhals.stable import v2 as narwhals

    frame = frame.drop(index_names(table))
    names, replacements = tuple(frame.columns), []
    for index, (name, dtype) in enumerate(frame.schema.items()):
        if not dtype.is_numeric() and (numbers := _numbers(frame[name].to_native(), index, names)) is not None:
            replacements.append(narwhals.new_series(name, numbers, backend=frame.implementation))
    return frame.with_columns(*replacements).to_native()


def frame_columns(table: object, names: list[Hashable]) -> dict[Hashable, Iterable[Hashable] | Categorical] | None:
    """Some columns, as lists with None for a null unless they are categorical.

    None if `table` is pandas' or no data frame.
    """
    if (frame := _wrapped(table)) is None:
        return None
    own_name = dict(zip(stored_names(table) or (), frame.collect_schema(), strict=True))
    eager = _eager(frame.select(*{own_name[name] for name in names}))
    columns = {name: eager.get_column(own_name[name]) for name in names}
    return {name: as_categorical(column.to_native()) or column.to_list() for name, column in columns.items()}


def split_off_column(table: object, name: Hashable, argument: str) -> tuple[object, object]:
    """A data frame without the column that `argument` names, and that column."""
    if (names := stored_names(table)) is None or names.count(name) != 1:
        fault = "X has no column names" if names is None else f"{names.count(name) or 'no'} columns of X have that name"
        raise ValueError(f"{argument} is {name!r}, but {fault}")
    position = names.index(name)
    others = [index for index in range(len(names)) if index != position]
    if _is_pandas(table):
        return table.iloc[:, others], table.iloc[:, position]
    if _is_arrow(table):
        return table.select(others), table.column(position)
    if (frame := _wrapped(table)) is None:
        raise ValueError(f"{argument} can name a column only of a data frame. Pass a label for each row.")
    eager = _eager(frame)
    return eager.drop(str(name)).to_native(), eager.get_column(str(name)).to_native()


def nulls_as_nan(cells: NDArray[np.object_]) -> NDArray[np.object_]:
    """NumPy converts None to NaN, but not pandas' NA."""
    return np.where(sys.modules["pandas"].isna(cells), np.nan, cells) if "pandas" in sys.modules else cells


def _is_pandas(table: object) -> TypeGuard[pandas.DataFrame]:
    return "pandas" in sys.modules and isinstance(table, sys.modules["pandas"].DataFrame)


def _is_arrow(table: object) -> TypeGuard[pyarrow.Table]:
    arrow = sys.modules.get("pyarrow")
    return arrow is not None and isinstance(table, arrow.Table | arrow.RecordBatch)


def _is_plain(table: object) -> bool:
    return type(table).__module__.partition(".")[0] in _PLAIN_MODULES or _is_pandas(table)


def _wrapped(table: object) -> DataFrame[IntoDataFrame] | LazyFrame[IntoLazyFrame] | None:
    if _is_plain(table):
        return None
    from narwhals.stable import v2 as narwhals

    if _is_arrow(table):
        # narwhals takes neither a record batch nor repeated names.
        table = sys.modules["pyarrow"].table(table.columns, names=list(map(str, range(table.num_columns))))
    frame = narwhals.from_native(table, pass_through=True)
    return frame if isinstance(frame, narwhals.DataFrame | narwhals.LazyFrame) else None


def _eager(frame: DataFrame[IntoDataFrame] | LazyFrame[IntoLazyFrame]) -> DataFrame[IntoDataFrame]:
    return frame.collect() if hasattr(frame, "collect") else frame


def _numbers(
    column: object, index: int, names: Names, field: pyarrow.Field | None = None
) -> NDArray[np.float64] | None:
    """Of a categorical column; None for any other."""
    try:
        categorical = as_categorical(column) if field is None else from_arrow(column, field)
        return None if categorical is None else categorical.numbers()
    except TypeError as error:
        raise TypeError(f"{describe_column(index, names)} is {error}") from None


def _pandas_variables(table: pandas.DataFrame) -> pandas.DataFrame:
    candidates = [index for index, dtype in enumerate(table.dtypes) if dtype.kind == "O"]
    if not candidates:
        return table
    names, variables = tuple(table.columns), table.copy(deep=False)
    for index in candidates:
        if (numbers := _numbers(table.iloc[:, index], index, names)) is not None:
            variables.isetitem(index, numbers)
    return variables


def _arrow_variables(table: pyarrow.Table) -> pyarrow.Table:
    names, index = column_names(table) or (), index_names(table)
    columns: list[object] = []
    for field, column in zip(table.schema, table.columns, strict=True):
        if field.name not in index:
            numbers = _numbers(column, len(columns), names, field)
            columns.append(column if numbers is None else numbers)
    return sys.modules["pyarrow"].table(columns, names=names)


def _pandas_values(table: pandas.DataFrame) -> NDArray[np.float64 | np.object_]:
    kinds = [dtype.kind for dtype in table.dtypes]
    for index, kind in enumerate(kinds):
        if kind not in "biuf" and not (kind == "O" and _holds_numbers(table.iloc[:, index])):
            raise TypeError(f"{describe_column(index, column_names(table))} is {table.dtypes.iloc[index]}")
    return table.to_numpy(dtype=object) if "O" in kinds else table.to_numpy(dtype=float, na_value=np.nan)


def _holds_numbers(column: pandas.Series) -> bool:
    return all(issubclass(kind, Real | Decimal | np.bool_) for kind in set(map(type, column.dropna())))
