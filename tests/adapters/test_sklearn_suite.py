"""scikit-learn's own tests of its graphical lasso, from the installed package, with the three names swapped."""

import importlib.util

import pytest

from sglasso import graphical_lasso
from sglasso._adapters.drop_in import GraphicalLasso, GraphicalLassoCV

SWAPPED = {each.__name__: each for each in (graphical_lasso, GraphicalLasso, GraphicalLassoCV)}

# A private copy of the module, so that the swap reaches nobody else.
SPEC = importlib.util.find_spec("sklearn.covariance.tests.test_graphical_lasso")
SUITE = importlib.util.module_from_spec(SPEC)
SPEC.loader.exec_module(SUITE)
ORIGINALS = {name: getattr(SUITE, name) for name in SWAPPED}
vars(SUITE).update(SWAPPED)
TESTS = {name: test for name, test in vars(SUITE).items() if name.startswith("test_")}
globals().update(TESTS)


@pytest.fixture(params=[42, 0, 1])
def global_random_seed(request):
    """scikit-learn's conftest gives 42 by default."""
    return request.param


def test_the_suite_runs_on_this_package():
    assert len(TESTS) >= 10
    assert all(original.__module__.startswith("sklearn") for original in ORIGINALS.values())
    assert all(TESTS["test_graphical_lassos"].__globals__[name] is ours for name, ours in SWAPPED.items())
