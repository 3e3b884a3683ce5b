"""Checks of user input. Each error names the argument and, for arrays, the position."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, TypeAlias, TypeGuard, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .. import _core
from .dataframes import Names as Names
from .dataframes import column_names as column_names
from .dataframes import describe_column as describe_column
from .dataframes import frame_values, nulls_as_nan
from .resources import default_threads, require_memory
from .threads import run_on_threads, threads_for_scan

FloatArray: TypeAlias = NDArray[np.floating[Any]]
# Columns of equal length by name, as pandas.DataFrame and polars.DataFrame take them.
Table: TypeAlias = dict[str, NDArray[Any]]
SparseMatrix: TypeAlias = sparse.sparray | sparse.spmatrix
MatrixLike: TypeAlias = ArrayLike | SparseMatrix

# Asymmetry is measured against sqrt(|A_ii A_jj|) + |A_ij|, so neither limit depends on units.
NEGLIGIBLE_ASYMMETRY = _core.LIMITS["negligible_asymmetry"]
ROUNDING_ASYMMETRY = _core.LIMITS["asymmetry"]


def is_sparse(value: object) -> TypeGuard[SparseMatrix]:
    return sparse.issparse(value)


def real_array(value: object, name: str) -> FloatArray:
    """`value` as float64, copied only if it is not that already. Masked cells and a data frame's nulls become NaN."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value
    if is_sparse(value):
        require_memory(8 * math.prod(value.shape), f"A dense copy of {name}")
        value = value.toarray()
    try:
        array = np.asarray(frame_values(value))
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype != np.float64:
            require_memory(8 * array.size, f"A float64 copy of {name}")
        array = (nulls_as_nan(array) if array.dtype == object else array).astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None
    return np.where(cast("np.ma.MaskedArray", value).mask, np.nan, array) if np.ma.is_masked(value) else array


def contiguous(array: FloatArray, name: str) -> FloatArray:
    if array.flags.c_contiguous and array.flags.aligned:
        return array
    require_memory(array.nbytes, f"A contiguous copy of {name}")
    return np.array(array, order="C")


def require_all(good: NDArray[np.bool_] | np.bool_, array: FloatArray, name: str, rule: str) -> None:
    """Raise for the first entry of `array` at which `good` is false."""
    if not np.all(good):
        position = np.unravel_index(np.argmin(good), array.shape)
        where = f"{name}[{', '.join(map(str, position))}]" if position else "it"
        raise ValueError(f"{name} must be {rule}, but {where} is {array[position]}")


def require_finite(array: FloatArray, name: str) -> None:
    require_all(np.isfinite(array), array, name, "finite")


def require_non_negative(array: FloatArray, name: str) -> None:
    require_all((array >= 0) & np.isfinite(array), array, name, "finite and non-negative")


def symmetric_matrix(value: object, name: str, size: int | None = None, n_threads: int = 1) -> FloatArray:
    """A finite, C-ordered, symmetric matrix. Asymmetry from rounding is averaged away in a copy."""
    matrix = real_array(value, name)
    if size is not None and matrix.shape != (size, size):
        raise ValueError(f"{name} must have shape {(size, size)}, not {matrix.shape}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must be a square, non-empty matrix, but its shape is {matrix.shape}")
    by_rows = contiguous(matrix.T if matrix.flags.f_contiguous else matrix, name)
    parts = threads_for_scan(len(matrix), n_threads)
    asymmetry = max(run_on_threads(lambda part: _core.asymmetry(by_rows, part, parts), parts))
    if asymmetry <= NEGLIGIBLE_ASYMMETRY:
        return by_rows
    if asymmetry <= ROUNDING_ASYMMETRY:
        require_memory(matrix.nbytes, f"A symmetric copy of {name}")
        average = np.add(by_rows, by_rows.T, order="C")
        average /= 2
        return average
    require_finite(matrix, name)
    raise ValueError(_describe_asymmetry(matrix, name))


def _describe_asymmetry(matrix: FloatArray, name: str) -> str:
    roots = np.sqrt(np.abs(matrix.diagonal()))
    for i, row in enumerate(matrix):
        excess = np.abs(row - matrix[:, i]) - ROUNDING_ASYMMETRY * (roots[i] * roots + np.abs(row))
        if excess[j := int(excess.argmax())] > 0:
            break
    return f"{name} must be symmetric, but {name}[{i}, {j}] is {matrix[i, j]} and {name}[{j}, {i}] is {matrix[j, i]}"


def non_negative_number(value: object, name: str) -> float:
    if isinstance(value, float) and 0 <= value < math.inf:
        return float(value)
    array = real_array(value, name)
    if array.ndim:
        raise ValueError(f"{name} must be a single number, but its shape is {array.shape}")
    require_non_negative(array, name)
    return float(array)


def positive_number(value: object, name: str) -> float:
    if (number := non_negative_number(value, name)) == 0:
        raise ValueError(f"{name} must be positive, but it is 0")
    return number


def integer(value: object, name: str, least: int = 1) -> int:
    if type(value) is int and value >= least:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


def thread_count(n_threads: int | None) -> int:
    return default_threads() if n_threads is None else integer(n_threads, "n_threads")


def flag(value: object, name: str) -> bool:
    if type(value) is bool:
        return value
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: object, name: str, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value
