import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from nilearn.connectome import ConnectivityMeasure
from sklearn import config_context
from sklearn import covariance as sk
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import chain_samples, covariance

import sglasso
from sglasso import SGLasso, SGLassoCV

X = chain_samples(150, 8) * np.linspace(1, 2, 8) + 3
TIGHT = {"tol": 1e-11, "enet_tol": 1e-13, "max_iter": 1000}


@pytest.mark.filterwarnings("ignore:The best l12.*edge", "ignore:The chosen graph is")
@parametrize_with_checks([SGLasso(), SGLassoCV()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("precomputed", [False, True])
def test_matches_graphical_lasso(precomputed):
    data, option = (covariance(X), {"covariance": "precomputed"}) if precomputed else (X, {})
    theirs = sk.GraphicalLasso(0.2, **option, **TIGHT).fit(data)
    ours = SGLasso(l1=0.2, penalize_diagonal=False, tol=1e-14, **option).fit(data)
    assert {name for name in vars(theirs) if name.endswith("_")} <= vars(ours).keys()
    for name in ("precision_", "covariance_", "location_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6)
    assert ours.score(X[:40]) == pytest.approx(theirs.score(X[:40]), rel=1e-6)
    assert ours.costs_[-1][0] == pytest.approx(theirs.costs_[-1][0])
    np.testing.assert_allclose(ours.mahalanobis(X), theirs.mahalanobis(X), rtol=1e-5)


def test_standardized_estimator_is_in_the_datas_units():
    model = SGLasso(l12=0.0, standardize=True).fit(pd.DataFrame(X, columns=list("abcdefgh")))
    np.testing.assert_allclose(model.covariance_, covariance(X), atol=1e-10)
    assert model.solution_.edges[0] == ("a", "b")


@pytest.mark.parametrize("standardize", [False, True])
def test_grid_search_agrees_with_the_cv_estimator_in_the_datas_units(standardize):
    grid, sd = [1.0, 0.01, 0.0], X.std(axis=0) if standardize else np.ones(8)
    search = GridSearchCV(SGLasso(), {"l12": grid}, cv=3).fit(X / sd)
    model = SGLassoCV(l12=grid, cv=3, standardize=standardize).fit(X)
    for name in ("mean_test_score", "split1_test_score"):
        np.testing.assert_allclose(model.cv_results_[name], search.cv_results_[name] - np.log(sd).sum(), rtol=1e-4)
    assert model.l12_ == search.best_params_["l12"] == 0.01


def test_cv_results_cover_only_the_columns_that_were_scored():
    with pytest.warns(UserWarning, match="duplicated"):
        model = SGLassoCV(standardize=True).fit(np.c_[X, 100 * X[:, 0]])
    plain = SGLassoCV(standardize=True).fit(X)
    np.testing.assert_allclose(model.cv_results_["mean_test_score"], plain.cv_results_["mean_test_score"])


@pytest.mark.parametrize("routing", [False, True])
def test_groups_reach_the_splitter(routing):
    groups, splitter, grid = np.arange(150) % 6, GroupKFold(3), [1.0, 0.01, 0.0]
    expected = SGLassoCV(l12=grid, cv=list(splitter.split(X, groups=groups))).fit(X).cv_results_["split0_test_score"]
    with config_context(enable_metadata_routing=routing):
        direct = SGLassoCV(l12=grid, cv=splitter).fit(X, groups=groups)
        key = "groups" if routing else "sglassocv__groups"
        piped = make_pipeline(SGLassoCV(l12=grid, cv=splitter)).fit(X, **{key: groups})[-1]
    for model in (direct, piped):
        np.testing.assert_allclose(model.cv_results_["split0_test_score"], expected)


def test_in_a_pipeline():
    model = make_pipeline(StandardScaler(), SGLassoCV()).fit(X)[-1]
    assert model.l12_ == pytest.approx(SGLassoCV(standardize=True).fit(X).l12_)


@pytest.mark.parametrize(
    ("given", "fitted"),
    [({}, (0.1, 0)), ({"l1": 0}, (0, 0)), ({"l12": 0}, (0, 0)), ({"l1": 0.2}, (0, 0.2)), ({"l12": 0.3}, (0.3, 0))],
)
def test_only_an_estimator_with_no_penalty_given_has_the_default(given, fitted):
    model = SGLasso(**given)
    for copy in (model, clone(model), pickle.loads(pickle.dumps(model)), SGLasso().set_params(**model.get_params())):
        assert (copy.fit(X).solution_.l12, copy.solution_.l1) == fitted


@pytest.mark.parametrize("zero", [0.0, np.zeros((8, 8))])
def test_a_zero_penalty_inverts_the_covariance(zero):
    np.testing.assert_allclose(SGLasso(l1=zero).fit(X).precision_, np.linalg.inv(covariance(X)), atol=1e-8)


@pytest.mark.parametrize(("l12", "l1", "fitted"), [(None, 0.0, 0.1), (None, 0.2, 0.0), (0.3, 0.0, 0.3)])
def test_a_pickle_from_when_l1_defaulted_to_zero_fits_what_it_did(l12, l1, fitted, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(SGLasso, "__getstate__")
        old = pickle.dumps(SGLasso(l12, l1))
    solution = clone(pickle.loads(old)).fit(X).solution_
    assert (solution.l12, solution.l1) == (fitted, l1)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize("estimator", [SGLasso(l12=0.05), SGLassoCV(cv=3)])
def test_nilearn(estimator):
    subjects = [chain_samples(80, 6, seed) for seed in range(2)]
    matrices = ConnectivityMeasure(estimator, kind="precision").fit_transform(subjects)
    assert matrices.shape == (2, 6, 6)
    assert (matrices[:, 0, 1] < -0.05).all()


def test_function_is_a_drop_in():
    ours, theirs = (inspect.signature(module.graphical_lasso).parameters for module in (sglasso, sk))
    assert [(p.name, p.kind, p.default) for p in ours.values()] == [
        (p.name, p.kind, p.default) for p in theirs.values()
    ]
    for extra in ({}, {"return_costs": True}, {"return_n_iter": True}, {"return_costs": True, "return_n_iter": True}):
        result, expected = (module.graphical_lasso(covariance(X), 0.2, **extra, **TIGHT) for module in (sglasso, sk))
        assert list(map(type, result)) == list(map(type, expected))
        np.testing.assert_allclose(result[:2], expected[:2], atol=1e-5)
