"""What a library's object stands for, in plain terms.

Its pickle would serve within one installation, but shows the library's inner layout, which changes with releases.
"""

import enum
import sys
from pathlib import PurePath
from types import BuiltinFunctionType, MethodType
from typing import Any

import numpy as np
from scipy import sparse

from .._base.categories import as_categorical

Description = tuple[object, ...]

_LIBRARIES = ("numpy", "scipy", "pandas", "pathlib")
# The attributes that determine a distribution of scipy.stats, by its class.
_PARAMETERS = {
    "rv_continuous_frozen": ("dist", "args", "kwds"),
    "rv_discrete_frozen": ("dist", "args", "kwds"),
    "rv_sample": ("xk", "pk"),
    "rv_histogram": ("_hbins", "_hpdf"),
    "multivariate_normal_frozen": ("mean", "cov"),
    "multivariate_t_frozen": ("loc", "shape", "df"),
    "matrix_normal_frozen": ("mean", "rowcov", "colcov"),
    "wishart_frozen": ("df", "scale"),
    "invwishart_frozen": ("df", "scale"),
    "dirichlet_frozen": ("alpha",),
    "multinomial_frozen": ("n", "p"),
    "Normal": ("mu", "sigma"),
    "Uniform": ("a", "b"),
}


def portable(value: object) -> Description | None:
    """None for a value that has no such description. The parts of a description may need one in turn."""
    if isinstance(value, enum.Enum):
        return "member", type(value), value.name, value.value
    if isinstance(value, MethodType | BuiltinFunctionType) and _library_of(type(value.__self__)):
        return "method", value.__name__, value.__self__
    if isinstance(value, type) and issubclass(value, np.generic):
        return "scalar type", value.__name__.removesuffix("_")
    # A subclass of the user's may hold more than its base does.
    library = _library_of(type(value))
    if library == "pathlib" and isinstance(value, PurePath):
        return "path", value.as_posix()
    if library == "numpy" and (description := _of_numpy(value)):
        return description
    if library == "scipy" and (description := _of_scipy(value)):
        return description
    if library == "pandas" and (description := _of_pandas(value)):
        return description
    return _of_function(value)


def _library_of(thing: object) -> str | None:
    package = str(getattr(thing, "__module__", None)).partition(".")[0]
    return package if package in _LIBRARIES else None


def _of_function(value: Any) -> Description | None:  # noqa: ANN401 (any callable)
    """One that NumPy exports, whose type depends on the release: np.mean was a plain function until 1.25."""
    name = getattr(value, "__name__", None) if callable(value) else None
    for module in (np, np.linalg, np.fft):
        if isinstance(name, str) and vars(module).get(name) is value:
            return module.__name__, name
    return None


def _of_numpy(value: object) -> Description | None:
    if isinstance(value, np.generic):
        # A long double has bytes of padding, whose content is chance.
        return (
            "scalar",
            value.dtype,
            np.format_float_scientific(value) if type(value) is np.longdouble else value.item(),
        )
    if isinstance(value, np.dtype):
        return "dtype", value.descr, value.shape, value.base.str
    if isinstance(value, np.ma.MaskedArray):
        return "masked", np.asarray(value.data), np.ma.getmaskarray(value)
    if isinstance(value, np.random.Generator):
        return "generator", value.bit_generator
    if isinstance(value, np.random.BitGenerator):
        return "bits", value.state
    if isinstance(value, np.random.SeedSequence):
        return "seeds", value.state
    if isinstance(value, np.random.RandomState):
        # The global one is seeded anew in each process.
        is_global = value is getattr(np.random.get_state, "__self__", None)
        return "random state", None if is_global else value.get_state(legacy=False)
    return None


def _of_scipy(value: Any) -> Description | None:  # noqa: ANN401 (SciPy's classes are private)
    if sparse.issparse(value):
        entries = value.copy().tocoo()
        positions = np.array(getattr(entries, "coords", (entries.row, entries.col)), np.int64)
        return "sparse", type(value).__name__, value.shape, positions, entries.data
    stats, kind = sys.modules.get("scipy.stats"), type(value).__name__
    if stats is None or not type(value).__module__.startswith("scipy.stats"):
        return None
    generator = getattr(value, "random_state", None)
    if kind in _PARAMETERS and all(hasattr(value, name) for name in _PARAMETERS[kind]):
        return "distribution", kind, [getattr(value, name) for name in _PARAMETERS[kind]], generator
    # A family, such as stats.norm, of which each frozen distribution has a copy.
    family = getattr(value, "name", None) or kind.removesuffix("_gen")
    if type(getattr(stats, str(family), None)) is type(value):
        return "family", family, generator
    return None


def _of_pandas(value: Any) -> Description | None:  # noqa: ANN401 (pandas is optional)
    pandas = sys.modules["pandas"]
    if isinstance(value, pandas.DataFrame):
        return "frame", value.columns, value.index, [_cells(column) for _, column in value.items()], value.attrs
    if isinstance(value, pandas.Series):
        return "series", value.name, value.index, _cells(value), value.attrs
    if isinstance(value, pandas.Index):
        return "index", list(value.names), _cells(value)
    return None


def _cells(column: Any) -> object:  # noqa: ANN401 (pandas is optional)
    if (categorical := as_categorical(column)) is not None:
        return categorical.codes.astype(np.int64), categorical.categories, categorical.is_ordered
    return column.to_numpy()
