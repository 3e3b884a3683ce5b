import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn import covariance as sk
from sklearn import exceptions
from sklearn.model_selection import GroupKFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import chain_samples, covariance, run_python, samples

import sglasso
from sglasso._adapters.drop_in import GraphicalLasso, GraphicalLassoCV

X = chain_samples(60, 5) * np.linspace(1, 2, 5) + 0.3
TIGHT = {"tol": 1e-10, "enet_tol": 1e-12, "max_iter": 1000}
PAIRS = [(GraphicalLasso, sk.GraphicalLasso), (GraphicalLassoCV, sk.GraphicalLassoCV)]


@parametrize_with_checks([GraphicalLasso(), GraphicalLassoCV(alphas=2, n_refinements=1, cv=2)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("ours", "theirs"), PAIRS)
def test_signatures(ours, theirs):
    assert inspect.signature(ours) == inspect.signature(theirs)
    assert list(inspect.signature(ours.fit).parameters) == list(inspect.signature(theirs.fit).parameters)
    assert repr(pickle.loads(pickle.dumps(ours(tol=0.5)))) == repr(theirs(tol=0.5))


@pytest.mark.parametrize(
    ("pair", "options"),
    [
        (0, {"alpha": 0.2}),
        (0, {"alpha": 0}),
        (0, {"alpha": 0.2, "assume_centered": True}),
        (1, {"cv": 3}),
        (1, {"cv": TimeSeriesSplit(2), "alphas": 3, "n_refinements": 2, "assume_centered": True, "n_jobs": 1}),
        (1, {"cv": 2, "alphas": [0.01, 0.5, 0.1]}),
    ],
)
def test_every_attribute_matches(pair, options):
    frame = pd.DataFrame(X, columns=list("abcde"))
    ours, theirs = (kind(**options, **TIGHT).fit(frame) for kind in PAIRS[pair])
    assert vars(ours).keys() - vars(theirs).keys() == {"solution_"}
    assert vars(theirs).keys() <= vars(ours).keys()
    assert ours.solution_.names == tuple(theirs.feature_names_in_)
    for name in ("location_", "covariance_", "precision_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)
    assert ours.score(frame) == pytest.approx(theirs.score(frame))
    if pair:
        assert ours.alpha_ == pytest.approx(theirs.alpha_)
        assert list(ours.cv_results_) == list(theirs.cv_results_)
        for name, column in theirs.cv_results_.items():
            np.testing.assert_allclose(ours.cv_results_[name], column, atol=1e-3)


@pytest.mark.parametrize(
    ("pair", "options", "data", "params"),
    [
        (0, {"alpha": -1}, X, {}),
        (0, {"mode": "newton"}, X, {}),
        (0, {"max_iter": 1.5}, X, {}),
        (0, {}, X[:, :1], {}),
        (0, {}, X[:1], {}),
        (0, {}, X * np.nan, {}),
        (0, {"alpha": 0}, X * [1, 1, 1, 1, 0], {}),
        (0, {"covariance": "precomputed"}, np.array([[1.0, 2, 0], [2, 1, 2], [0, 2, 1]]), {}),
        (1, {"n_refinements": 0}, X, {}),
        (1, {"cv": 100}, X, {}),
        (1, {}, X, {"groups": np.arange(60)}),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::sklearn.exceptions.ConvergenceWarning")
def test_errors_are_caught_as_before(pair, options, data, params):
    ours, theirs = PAIRS[pair]
    with pytest.raises((ValueError, FloatingPointError, np.linalg.LinAlgError)) as raised:
        theirs(**options).fit(data, **params)
    with pytest.raises(raised.type):
        ours(**options).fit(data, **params)


@pytest.mark.parametrize("category", [exceptions.ConvergenceWarning, sglasso.ConvergenceWarning])
def test_the_convergence_warning_has_both_types(category):
    with pytest.warns(category, match="did not converge"):
        assert GraphicalLasso(max_iter=1).fit(samples(20, 30)).n_iter_ == 1


def test_only_the_users_tolerance_is_warned_of():
    assert 1e-6 < GraphicalLasso(0.2, max_iter=2, tol=10).fit(samples(20, 30)).solution_.gap < 10


def test_infinite_alpha_and_tol():
    np.testing.assert_allclose(GraphicalLasso(np.inf, tol=np.inf).fit(X).covariance_, np.diag(X.var(axis=0)))
    assert GraphicalLassoCV(alphas=[np.inf, 0.1]).fit(X).alpha_ == 0.1


def test_a_pipeline_routes_groups_to_the_splitter():
    groups, splitter = np.arange(60) % 6, GroupKFold(3)
    expected = GraphicalLassoCV(cv=splitter.split(X, groups=groups)).fit(X).cv_results_
    with sklearn.config_context(enable_metadata_routing=True):
        routed = make_pipeline(GraphicalLassoCV(cv=splitter, n_jobs=2)).fit(X, groups=groups)[-1].cv_results_
    np.testing.assert_array_equal(routed["mean_test_score"], expected["mean_test_score"])


def test_a_column_that_is_constant_in_a_fold_is_reported():
    with pytest.warns(UserWarning, match="No alpha has a solution in every fold"):
        GraphicalLassoCV().fit(np.c_[X, np.arange(60) == 0])


def test_an_alpha_that_dwarfs_the_data():
    with pytest.warns(UserWarning, match=r"\(alpha = 0.01\) dwarfs"):
        GraphicalLasso().fit(X / 100)
    with pytest.warns(UserWarning, match=r"\(l12 = 0.1\) dwarfs.*pass correlations"):
        sglasso.SGLasso(covariance="precomputed").fit(covariance(X / 100))


def test_the_function_needs_no_scikit_learn(tmp_path):
    code = "import sys, sglasso; sglasso.graphical_lasso([[1, .5], [.5, 1]], .1, max_iter=0); print(*sys.modules)"
    modules = run_python(code, tmp_path).stdout.split()
    assert "sglasso" in modules
    assert "sklearn" not in modules
