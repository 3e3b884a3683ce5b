"""Polychoric correlations, against a likelihood that is integrated and maximised directly."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, special

import sglasso

NODES, WEIGHTS = np.polynomial.legendre.leggauss(200)


def polychoric(X, **options):
    return sglasso.sample_covariance(X, correlation="polychoric", **options)


def rows_of(table):
    table = np.asarray(table)
    return np.repeat(np.argwhere(np.ones(table.shape)), table.ravel(), axis=0)


def most_likely(table, margins=None):
    """Each cell is the integral over x of P(y in its column | x), which keeps its digits however remote it is."""
    table = np.asarray(table, dtype=float)
    h, k = (
        np.clip(special.ndtri(np.append(0, counts.cumsum()) / counts.cumsum()[-1]), -8, 8)
        for counts in margins or (table.sum(axis=1), table.sum(axis=0))
    )

    def loss(rho):
        total = 0
        for a, b in np.argwhere(table):
            x = h[a] + (h[a + 1] - h[a]) * (NODES + 1) / 2
            low, high = (k[b : b + 2, None] - rho * x) / np.sqrt(1 - rho**2)
            inside = np.where(low > 0, special.ndtr(-low) - special.ndtr(-high), special.ndtr(high) - special.ndtr(low))
            total -= table[a, b] * np.log(WEIGHTS @ (np.exp(-x * x / 2) * inside) + 1e-300)
        return total

    return optimize.minimize_scalar(loss, bounds=(-0.999, 0.999), method="bounded", options={"xatol": 1e-9}).x


def answers(n, rho, cuts, seed=0):
    latent = np.random.default_rng(seed).multivariate_normal([0, 0], [[1, rho], [rho, 1]], n)
    return np.column_stack([np.digitize(column, cut) for column, cut in zip(latent.T, cuts, strict=True)])


@pytest.mark.parametrize("rho", [-0.95, -0.4, 0, 0.3, 0.8])
@pytest.mark.parametrize("cuts", [([0], [0.1]), ([-1, 0, 1], [-0.3, 0.6]), ([-2, -1, 0.2, 0.9, 1.5], [-1, 0, 0.4, 2])])
def test_it_is_the_maximum_of_the_likelihood(rho, cuts):
    X = answers(400, rho, cuts)
    assert polychoric(X)[0, 1] == pytest.approx(most_likely(pd.crosstab(*X.T)), abs=1e-6)


def test_two_medians_have_a_closed_form():
    assert polychoric(rows_of([[40, 10], [10, 40]]))[0, 1] == pytest.approx(np.sin(2 * np.pi * (0.4 - 0.25)))


def test_one_careless_answer_in_a_remote_cell():
    table = 4000 * np.eye(5, dtype=int) + 100 * (np.eye(5, k=1, dtype=int) + np.eye(5, k=-1, dtype=int))
    table[0, 4] = 1
    assert polychoric(rows_of(table))[0, 1] == pytest.approx(most_likely(table), abs=2e-6)


def test_it_recovers_the_latent_correlation_where_pearson_falls_short():
    X = answers(20_000, 0.6, ([0.8, 1.5], [-1.2, -0.5]))
    assert polychoric(X)[0, 1] == pytest.approx(0.6, abs=0.025)
    assert np.corrcoef(X.T)[0, 1] < 0.35


def test_a_continuous_column_is_cut_by_rank():
    latent = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20_000)
    X = np.column_stack([np.exp(latent[:, 0]), latent[:, 1] > 0.5])
    assert polychoric(X)[0, 1] == pytest.approx(0.6, abs=0.02)


def test_an_empty_cell_of_two_by_two_gets_half_a_count():
    assert polychoric(rows_of([[30, 0], [20, 50]]))[0, 1] == pytest.approx(most_likely([[29.5, 0.5], [20.5, 49.5]]))


def test_rare_answers_that_never_meet_are_not_linked():
    assert -0.2 < polychoric(rows_of([[990, 5], [5, 0]]))[0, 1] < 0


def test_copies_and_pairs_with_no_information():
    nan = np.nan
    X = np.array([[1, 9, 0, 1], [2, 7, 0, 2], [3, 5, 0, 1], [1, 9, 1, nan], [3, 5, 1, nan]])
    S = polychoric(X, missing="pairwise")
    assert (S[0, 1], S[2, 3]) == (-1, 0)


def test_with_gaps_a_column_has_one_set_of_thresholds():
    X = answers(500, 0.5, ([-1, 0, 1], [0, 1])).astype(float)
    X[:60, 0] = X[400:, 1] = np.nan
    margins = [pd.Series(column).value_counts().sort_index().to_numpy() for column in X.T]
    expected = most_likely(pd.crosstab(*X.T), margins)
    assert polychoric(X, missing="pairwise")[0, 1] == pytest.approx(expected, abs=1e-6)


@given(arrays(np.int8, st.tuples(st.integers(4, 25), st.just(4)), elements=st.integers(0, 3), fill=st.nothing()))
def test_only_the_order_of_the_answers_matters(X):
    X = np.vstack([X, [0, 0, 3, 0], [3, 3, 0, 3]])
    S, signs = polychoric(X), np.array([1, -1, 1, -1])
    assert np.array_equal(S, S.T)
    assert np.abs(S).max() <= 1
    np.testing.assert_allclose(polychoric(np.exp(X * signs)), S * np.outer(signs, signs), atol=1e-6)


def test_many_columns_on_threads_equal_each_pair_alone():
    X = np.random.default_rng(0).integers(0, [2, 3, 7] * 17, (80, 51))
    S = polychoric(X, n_threads=2)
    for i, j in [(0, 3), (1, 50), (49, 50)]:
        assert S[i, j] == pytest.approx(polychoric(X[:, [i, j]])[0, 1], abs=1e-9)


def test_fit_and_select_find_a_chain_behind_skewed_answers():
    truth = sglasso.simulate.precision("chain", 5, weight=-0.4)
    X = np.digitize(sglasso.simulate.sample(truth, 1500, seed=0), [0, 0.8, 1.5])
    chain = {(j, j + 1) for j in range(4)}
    solution = sglasso.fit(X, l1=0.3, correlation="polychoric")
    assert (set(solution.edges), solution.scale) == (chain, "rank")
    assert set(sglasso.select(X, correlation="polychoric", criterion="ebic", penalty="l1").solution.edges) >= chain
