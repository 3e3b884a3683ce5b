"""The modules under which releases pickled their public objects, and where those are now."""

import importlib
import sys
from types import ModuleType

CURRENT_MODULE = {
    f"sglasso.{old}": f"sglasso.{new}"
    for old, new in {
        "_batch": "_solving.batch",
        "_config": "_base.config",
        "_covariance": "_data.covariance",
        "_errors": "_base.errors",
        "_estimators": "_adapters.estimators",
        "_fit": "_solving.fit",
        "_frame": "_data.frame",
        "_graphical_lasso": "_adapters.graphical_lasso",
        "_monte_carlo": "_studies.monte_carlo",
        "_panel": "_data.panel",
        "_path": "_selection.path",
        "_prox": "_solving.prox",
        "_reweight": "_solving.reweight",
        "_select": "_selection.select",
        "_solution": "_solving.solution",
        "_solve": "_solving.solve",
        "_storage": "_solving.solution",
        "_truth": "_studies.truth",
        "_selection.reweight": "_solving.reweight",
    }.items()
}
# The released module of each current one. `Csr` was in `_solution`.
RELEASED_MODULE = {new: old for old, new in reversed(CURRENT_MODULE.items())} | {
    "sglasso._base.csr": "sglasso._solution"
}


class _Forwarder(ModuleType):
    """Imports nothing until a pickle asks for a name, because the estimators need scikit-learn."""

    def __getattr__(self, name: str) -> object:
        # To find where a SciPy ufunc is from, pickle asks every module for its name.
        is_no_estimator = self.__name__ == "sglasso._estimators" and not name.startswith("SGLasso")
        if name.startswith("_") or is_no_estimator:
            raise AttributeError(name)
        return getattr(importlib.import_module(CURRENT_MODULE[self.__name__]), name)


def forward_released_modules() -> None:
    sys.modules.update({name: _Forwarder(name) for name in CURRENT_MODULE})
