"""Selection with missing cells and rank correlations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.model_selection import KFold, PredefinedSplit, TimeSeriesSplit
from support import assert_same_table, chain_samples

import sglasso

pytestmark = pytest.mark.filterwarnings("ignore:The chosen graph is empty")

X = chain_samples(150, 10)
CHAIN = {(j, j + 1) for j in range(9)}
CRITERIA = ["cv", "ebic", "stars"]


def with_holes(data, share, seed=0):
    return np.where(np.random.default_rng(seed + 1000).random(data.shape) < share, np.nan, data)


def with_late_starts(data):
    data = data.copy()
    data[: len(data) * 3 // 5, :-1] = np.nan
    return data


def marginal_deviance(rows, sigma):
    total = 0.0
    for row in rows:
        if (seen := ~np.isnan(row)).any():
            total -= 2 * stats.multivariate_normal.logpdf(row[seen], cov=sigma[np.ix_(seen, seen)])
            total -= seen.sum() * np.log(2 * np.pi)
    return total / len(rows)


@settings(max_examples=15)
@given(seed=st.integers(0, 1000), share=st.floats(0, 0.6), absent=st.integers(0, 4))
def test_a_test_fold_scores_the_cells_that_it_has(seed, share, absent):
    data = with_holes(chain_samples(150, 6, seed), share, seed)
    data[120:, :absent] = np.nan
    chosen = sglasso.select(data, l12=[0.2], cv=[(range(120), range(120, 150))], missing="pairwise", tol=1e-13)
    sigma = sglasso.fit(data[:120], l12=0.2, missing="pairwise", tol=1e-13).covariance
    test = data[120:] - np.nanmean(data[:120], axis=0)
    test = test[~np.isnan(test).all(axis=1)]
    present = (~np.isnan(data)).astype(float)
    weight = present.mean() / (present.T @ present / 150)[np.triu_indices(6, 1)].mean()
    joint, independent = marginal_deviance(test, sigma), marginal_deviance(test, np.diag(sigma.diagonal()))
    assert chosen.fold_scores[0, 0] == pytest.approx(independent + weight * (joint - independent), rel=1e-6)


@pytest.mark.parametrize("correlation", ["spearman", "kendall"])
def test_ranks_are_scored_on_normal_scores(correlation):
    chosen = sglasso.select(np.exp(X), l12=[0.1], cv=[(range(148), [148, 149])], correlation=correlation, tol=1e-13)
    sigma = sglasso.fit(X[:148], l12=0.1, correlation=correlation, tol=1e-13).covariance
    scores = stats.zscore(stats.norm.ppf(stats.rankdata(X, axis=0) / 151))
    assert chosen.fold_scores[0, 0] == pytest.approx(marginal_deviance(scores[148:], sigma), rel=1e-6)


@pytest.mark.parametrize(
    "options", [{"criterion": c} for c in CRITERIA] + [{"cv": KFold(4)}, {"cv": TimeSeriesSplit(3)}]
)
@pytest.mark.parametrize(("missing", "share"), [("complete", 0), ("pairwise", 0), ("pairwise", 0.1)])
def test_unusable_rows_change_nothing(missing, share, options):
    data, filler = with_holes(X, share), np.full((200, 10), np.nan)
    if missing == "complete":
        filler[:, 1:] = 99
    plain, padded = (
        sglasso.select(rows, missing=missing, standardize=True, n_subsamples=5, **options)
        for rows in (data, np.r_[data[:7], filler, data[7:]])
    )
    assert_same_table(plain.table, padded.table)


@pytest.mark.parametrize("as_splitter", [False, True])
@pytest.mark.parametrize("n_in_folds", [150, 100])
def test_given_indices_count_all_the_rows(as_splitter, n_in_folds):
    class Fixed:
        def split(self, _):
            return pairs

    data, labels = X.copy(), np.arange(n_in_folds) % 3
    data[5:30, 2] = np.nan
    pairs = list(PredefinedSplit(labels).split())
    chosen = sglasso.select(data, cv=Fixed() if as_splitter else pairs, missing="complete")
    dropped = range(5, 30)
    expected = sglasso.select(np.delete(X, dropped, axis=0), cv=PredefinedSplit(np.delete(labels, dropped)))
    assert_same_table(chosen.table, expected.table)
    with pytest.raises(ValueError, match="Test fold 0 of cv has no usable row"):
        sglasso.select(data, cv=[(range(30, 150), dropped)], missing="complete")


def test_ebic_has_an_effective_n_and_a_definite_matrix():
    data = with_holes(chain_samples(60, 12), 0.5)
    options = {"missing": "pairwise", "standardize": True}
    chosen = sglasso.select(data, criterion="ebic", l12=[0.1], gamma=0, tol=1e-13, **options)
    values, vectors = np.linalg.eigh(sglasso.sample_covariance(data, **options))
    assert values[0] < -0.1
    projected = vectors @ np.diag(np.maximum(values, -values[0])) @ vectors.T
    present = (~np.isnan(data)).astype(float)
    n, omega = stats.hmean((present.T @ present)[np.triu_indices(12, 1)]), chosen.solution.precision
    expected = n * (np.vdot(projected, omega) - np.linalg.slogdet(omega)[1]) + chosen.solution.n_edges * np.log(n)
    assert chosen.table["score"][0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("criterion", ["cv", "ebic"])
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (with_holes(chain_samples(100, 15), 0.5), {"missing": "pairwise", "standardize": True}),
        (with_holes(chain_samples(100, 15), 0.5), {"missing": "pairwise", "correlation": "spearman"}),
        (chain_samples(15, 20), {"correlation": "kendall"}),
    ],
)
def test_scores_do_not_fall_without_bound_on_an_indefinite_matrix(data, options, criterion):
    assert np.linalg.eigvalsh(sglasso.sample_covariance(data, **options))[0] < -0.05
    chosen = sglasso.select(data, criterion=criterion, l12=[30, 3, 0.3, 0.03, 1e-3, 1e-4], **options)
    assert chosen.l12 >= 0.03
    assert chosen.table["score"][-1] > chosen.table["score"][-2]


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("spoil", [with_late_starts, lambda data: with_holes(data, 0.7)])
def test_finds_a_chain_and_leaves_noise_alone(spoil, criterion):
    options = {"criterion": criterion, "missing": "pairwise", "standardize": True, "n_subsamples": 10}
    assert CHAIN <= set(sglasso.select(spoil(chain_samples(3000, 10)), **options).solution.edges)
    noise = [sglasso.select(spoil(chain_samples(600, 10, seed, rho=0)), **options).solution for seed in range(3)]
    assert np.mean([solution.n_edges for solution in noise]) <= (15 if criterion == "cv" else 2)


@pytest.mark.parametrize("options", [{}, {"penalize_diagonal": False}, {"correlation": "kendall"}])
def test_columns_and_pairs_that_a_training_fold_never_sees(options):
    data = chain_samples(300, 10)
    data[:245, 9] = data[60:, 0] = np.nan
    data[245:265, 0] = chain_samples(300, 10)[245:265, 0]
    chosen = sglasso.select(data, missing="pairwise", standardize=True, l12=[3, 0.1, 0.03, 1e-4], **options)
    assert np.isfinite(chosen.fold_scores).all()
    assert CHAIN <= set(chosen.solution.edges)


def test_warns_of_a_precision_inflated_by_a_short_column():
    data = chain_samples(1000, 6, rho=0.8)
    data[:-8, 3] = np.nan
    data[-8:, 3] = data[-8:, 2] + 0.01 * data[-8:, 5]
    with pytest.warns(UserWarning, match="indefinite.*column 3 with 8"):
        sglasso.select(data, missing="pairwise", standardize=True, l12=[1e-4])
