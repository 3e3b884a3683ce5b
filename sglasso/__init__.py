"""Fast, certified sparse precision matrices: the Structured Graphical Lasso and the graphical lasso."""

import importlib as _importlib
import importlib.metadata as _metadata
import importlib.util as _util
import typing as _typing

if _util.find_spec("sglasso._core") is None:
    raise ImportError(
        "sglasso's compiled core is missing. Python has probably found the source folder of a checkout rather "
        "than the installed package: run from another folder, or use the checkout's own .venv (see its README)."
    )

from ._batch import BatchSolution, solve_many
from ._config import show_config
from ._covariance import sample_covariance
from ._errors import ConvergenceWarning, NoSolutionError
from ._fit import fit
from ._frame import Frame
from ._graphical_lasso import graphical_lasso
from ._monte_carlo import monte_carlo
from ._panel import panel_residuals
from ._path import SolutionPath, path
from ._prox import norm_l12, prox_l12
from ._reweight import Reweighting, reweight
from ._select import Selection, select
from ._solution import Solution, Status
from ._solve import solve
from ._storage import load

if _typing.TYPE_CHECKING:
    from . import asymptotics as asymptotics
    from . import datasets as datasets
    from . import metrics as metrics
    from . import plot as plot
    from . import reference as reference
    from . import simulate as simulate
    from . import sweep as sweep
    from ._estimators import SGLasso as SGLasso
    from ._estimators import SGLassoCV as SGLassoCV

__version__ = _metadata.version("sglasso")

# The estimators are public too, but listing them would make `import *` need scikit-learn.
__all__ = [
    "BatchSolution",
    "ConvergenceWarning",
    "Frame",
    "NoSolutionError",
    "Reweighting",
    "Selection",
    "Solution",
    "SolutionPath",
    "Status",
    "fit",
    "graphical_lasso",
    "load",
    "monte_carlo",
    "norm_l12",
    "panel_residuals",
    "path",
    "prox_l12",
    "reweight",
    "sample_covariance",
    "select",
    "show_config",
    "solve",
    "solve_many",
]


def __getattr__(name: str) -> _typing.Any:
    if name in ("SGLasso", "SGLassoCV"):
        return getattr(_importlib.import_module("sglasso._estimators"), name)
    if name in ("asymptotics", "datasets", "metrics", "plot", "reference", "simulate", "sweep"):
        return _importlib.import_module(f"sglasso.{name}")
    raise AttributeError(f"module 'sglasso' has no attribute {name!r}")
