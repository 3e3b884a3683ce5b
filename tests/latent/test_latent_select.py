import os

import numpy as np
import pytest
from latent_support import count_links, factor_samples
from support import assert_same_table, covariance

import sglasso
from sglasso import latent

TRIALS = int(os.environ.get("SGLASSO_TRIALS", "0"))
X = factor_samples(150, 16, 1)
GRID = {"penalty": "l1", "l1": [0.15], "trace": [0.8]}


@pytest.mark.parametrize("n_factors", [1, 3])
def test_it_finds_a_chain_under_factors_where_select_does_not(n_factors):
    data = factor_samples(500, 60, n_factors, rho=0.35)
    chosen = latent.select(data)
    true, false = count_links(chosen.fit)
    assert chosen.fit.rank == n_factors
    assert true >= 54
    assert false <= 12
    assert count_links(sglasso.select(data, criterion="ebic_refit").solution)[1] > 100


def test_strong_factors_do_not_hide_the_chain():
    chosen = latent.select(factor_samples(500, 40, 4, size=3, rho=0.35)).fit
    true, false = count_links(chosen)
    assert chosen.rank == 4
    assert true >= 33
    assert false <= 15


@pytest.mark.parametrize("n_factors", [0, 1])
def test_separate_cliques_are_not_taken_for_factors(n_factors):
    rng, group = np.random.default_rng(0), np.arange(48) // 4
    cliques = 2 * rng.standard_normal((400, 12))[:, group]
    chosen = latent.select(factor_samples(400, 48, n_factors, size=1.3, rho=0) + cliques).fit
    assert chosen.rank == n_factors
    assert sum(group[i] == group[j] for i, j in chosen.edges) >= 68  # of 72


def test_data_that_a_few_factors_fit_exactly_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="rank of only about 3"):
        latent.select(rng.standard_normal((200, 3)) @ rng.standard_normal((3, 30)))


def test_it_finds_no_factor_where_there_is_none():
    chosen = latent.select(factor_samples(500, 30, 0), criterion="ebic_refit").fit
    assert (chosen.rank, count_links(chosen)[0]) == (0, 29)


def test_cross_validation_scores_the_held_out_likelihood():
    scores = []
    for test in np.array_split(np.arange(len(X)), 3):
        train = np.delete(X, test, axis=0)
        omega, rows = latent.fit(train, l1=0.15, trace=0.8).precision, X[test] - train.mean(axis=0)
        scores.append(np.vdot(rows @ omega, rows) / len(rows) - np.linalg.slogdet(omega)[1])
    assert latent.select(X, criterion="cv", cv=3, **GRID).table["score"] == pytest.approx([np.mean(scores)], abs=2e-3)


def test_ebic_counts_edges_and_loadings():
    chosen, (n, p) = latent.select(X, criterion="ebic", **GRID), X.shape
    fit, k = chosen.fit, chosen.fit.rank
    deviance = np.vdot(covariance(X), fit.precision) - np.linalg.slogdet(fit.precision)[1]
    price = fit.n_edges * (np.log(n) + 2 * np.log(p)) + (k * p - k * (k - 1) / 2) * np.log(n)
    assert min(k, fit.n_edges) > 0
    assert chosen.table["score"] == pytest.approx([n * deviance + price], abs=0.3)


def test_the_refit_of_an_empty_graph_is_factor_analysis():
    from sklearn.decomposition import FactorAnalysis

    (n, p), likelihood = X.shape, FactorAnalysis(1, tol=1e-8, svd_method="lapack").fit(X).score(X)
    chosen = latent.select(X, criterion="ebic_refit", penalty="l1", l1=100.0, rank=1, penalize_diagonal=False)
    assert chosen.fit.n_edges == 0
    assert chosen.table["score"] == pytest.approx(
        [-n * (2 * likelihood + p * np.log(2 * np.pi)) + p * np.log(n)], abs=1
    )


@pytest.mark.filterwarnings("ignore:Cross-validation keeps", "ignore:The best")
@pytest.mark.parametrize("seed", range(TRIALS or 1))
def test_the_search_finds_the_best_of_the_grid_around_it(seed):
    rng = np.random.default_rng(seed)
    data = factor_samples(rng.choice([60, 300]), 30, rng.integers(1, 4), seed) if seed else X
    options = {"penalty": "l1", "criterion": "cv", "cv": 2}
    chosen = latent.select(data, **options)
    steps, best = np.arange(-5, 6) if TRIALS else np.arange(-2, 3), chosen.fit
    grids = {"l1": best.solution.l1 * 10 ** (steps / 10), "trace": best.trace * 10 ** (steps / 8)}
    whole = latent.select(data, **options, **grids)
    assert chosen.table["score"][chosen.index] <= whole.table["score"].min() + 0.03


def test_the_result_is_the_fit_at_the_chosen_row_on_any_threads():
    data = factor_samples(100, 40, 2)
    options = {"criterion": "cv", "cv": 2, "rank": 2, "standardize": True}
    one, two = (latent.select(data, **options, n_threads=count) for count in (1, 2))
    assert_same_table(one.table, two.table)
    assert one.table["score"][one.index] == one.table["score"].min()
    direct = latent.fit(data, rank=2, l12=one.table["l12"][one.index], standardize=True)
    np.testing.assert_array_equal(one.fit.precision, direct.precision)
    assert one.solution.scale == "standardized"


def test_it_chooses_among_ranks():
    assert latent.select(factor_samples(300, 30, 2), rank=[0, 1, 2, 3], l12=0.1).fit.rank == 2


def test_a_grid_that_falls_short_warns():
    with pytest.warns(UserWarning, match="The best trace is at an end of its grid"):
        latent.select(X, criterion="ebic", l12=0.05, trace=[3.0, 0.5])


def test_a_crowd_of_factors_from_cross_validation_warns():
    with pytest.warns(UserWarning, match="keeps every weak factor"):
        latent.select(factor_samples(200, 10, 8, size=2), criterion="cv", cv=2, penalty="l1", l1=0.3, trace=0.2)


def test_constant_columns_take_no_part():
    with pytest.warns(UserWarning, match="constant"):
        chosen = latent.select(np.column_stack([X, np.ones(len(X))]), **GRID)
    assert chosen.table["score"] == pytest.approx(latent.select(X, **GRID).table["score"])


def test_a_time_limit_warns():
    with pytest.warns(sglasso.ConvergenceWarning, match="time limit"):
        assert not latent.select(X, time_limit=0).fit.converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "stars"}, "criterion must be one of"),
        ({"missing": "pairwise"}, "missing must be one of"),
        ({"l1": [0.1, 0.2]}, "l1 is a grid"),
        ({"l12": [0.1, 0.0]}, "Give l12 or l1"),
        ({"trace": [1.0, -1.0]}, "trace must be finite and non-negative"),
        ({"trace": 1.0, "rank": 1}, "Give only one"),
        ({"rank": []}, "rank must not be empty"),
        ({"criterion": "ebic", "groups": np.arange(150)}, "groups says how to cut"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        latent.select(X, **options)
