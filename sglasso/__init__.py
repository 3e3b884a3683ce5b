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

from ._adapters.graphical_lasso import graphical_lasso
from ._base import moved as _moved
from ._base.config import show_config
from ._base.errors import ConvergenceWarning, NoSolutionError
from ._data.compositions import log_ratios
from ._data.covariance import sample_covariance
from ._data.frame import Frame
from ._data.panel import panel_residuals
from ._inference.edge_tests import EdgeTests, edge_tests
from ._inference.refit import refit
from ._inference.stability import EdgeStability, edge_stability
from ._selection.path import SolutionPath, fit_path, path
from ._selection.select import Selection, select
from ._solving.batch import BatchSolution, solve_many
from ._solving.fit import fit
from ._solving.prox import norm_l12, prox_l12
from ._solving.reweight import Reweighting, reweight
from ._solving.solution import Solution, Status, load
from ._solving.solve import solve
from ._studies.monte_carlo import monte_carlo

if _typing.TYPE_CHECKING:
    from . import asymptotics as asymptotics
    from . import datasets as datasets
    from . import joint as joint
    from . import latent as latent
    from . import metrics as metrics
    from . import plot as plot
    from . import reference as reference
    from . import simulate as simulate
    from . import sweep as sweep
    from ._adapters.drop_in import GraphicalLasso as GraphicalLasso
    from ._adapters.drop_in import GraphicalLassoCV as GraphicalLassoCV
    from ._adapters.estimators import SGLasso as SGLasso
    from ._adapters.estimators import SGLassoCV as SGLassoCV

_moved.forward_released_modules()

__version__ = _metadata.version("sglasso")

# The estimators are public too, but listing them would make `import *` need scikit-learn.
__all__ = [
    "BatchSolution",
    "ConvergenceWarning",
    "EdgeStability",
    "EdgeTests",
    "Frame",
    "NoSolutionError",
    "Reweighting",
    "Selection",
    "Solution",
    "SolutionPath",
    "Status",
    "edge_stability",
    "edge_tests",
    "fit",
    "fit_path",
    "graphical_lasso",
    "load",
    "log_ratios",
    "monte_carlo",
    "norm_l12",
    "panel_residuals",
    "path",
    "prox_l12",
    "refit",
    "reweight",
    "sample_covariance",
    "select",
    "show_config",
    "solve",
    "solve_many",
]


def __getattr__(name: str) -> _typing.Any:  # noqa: ANN401 (a class or a module, by name)
    if name in ("SGLasso", "SGLassoCV"):
        return getattr(_importlib.import_module("sglasso._adapters.estimators"), name)
    if name in ("GraphicalLasso", "GraphicalLassoCV"):
        return getattr(_importlib.import_module("sglasso._adapters.drop_in"), name)
    if name in ("asymptotics", "datasets", "joint", "latent", "metrics", "plot", "reference", "simulate", "sweep"):
        return _importlib.import_module(f"sglasso.{name}")
    raise AttributeError(f"module 'sglasso' has no attribute {name!r}")
