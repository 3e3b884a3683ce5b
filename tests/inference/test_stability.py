"""Resampling, against a plain loop over `fit` and against the sampling distribution that it imitates."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_table, chain_samples

import sglasso
from sglasso._inference import resampling, stability

X = chain_samples(120, 6) * [1, -1, 1, 1, -2, 1]
GAPPY = np.where(np.random.default_rng(0).random(X.shape) < 0.05, np.nan, X)


@pytest.mark.parametrize("largest_stacked", [0, 60])
@pytest.mark.parametrize(
    ("data", "scheme", "options"),
    [
        (X, "bootstrap", {"l12": 0.05, "standardize": True}),
        (X, "subsample", {"l1": 0.1, "assume_centered": True, "penalize_diagonal": False, "zeros": [(0, 1)]}),
        (X, "block", {"l1": np.add.outer(np.arange(6), np.arange(6)) / 40, "ddof": 1}),
        (GAPPY, "block", {"l1": 0.1, "missing": "pairwise", "standardize": True}),
        (GAPPY, "bootstrap", {"l1": 0.1, "missing": "pairwise", "correlation": "spearman"}),
    ],
)
def test_it_equals_a_loop_over_fit(data, scheme, options, largest_stacked, monkeypatch):
    monkeypatch.setattr(resampling, "LARGEST_STACKED", largest_stacked)
    result = sglasso.edge_stability(data, resampling=scheme, n_resamples=21, level=0.75, seed=3, tol=1e-14, **options)
    draw = resampling.row_sampler(scheme, None, len(data)).draw
    rows = [draw(np.random.default_rng(seed)) for seed in stability._seeds(3, 21)]
    partial = np.array([sglasso.fit(data[some], tol=1e-14, **options).partial_correlation for some in rows])
    np.testing.assert_array_equal(result.frequency, (partial != 0).mean(axis=0) - np.eye(6))
    np.testing.assert_allclose([result.lower, result.upper], np.quantile(partial, [0.125, 0.875], axis=0), atol=1e-6)
    strengths = np.quantile(np.abs(partial).sum(axis=1) - 1, [0.125, 0.875], axis=0)
    np.testing.assert_allclose([result.strength_lower, result.strength_upper], strengths, atol=1e-6)
    whole = sglasso.fit(data, tol=1e-14, **options).partial_correlation
    np.testing.assert_allclose(result.strength, np.abs(whole).sum(axis=1) - 1)
    table = result.table()
    np.testing.assert_allclose(table["partial_correlation"], whole[table["i"], table["j"]])


@pytest.mark.parametrize("scheme", ["bootstrap", "subsample", "block"])
def test_without_a_penalty_the_percentiles_are_fishers_interval(scheme):
    data = chain_samples(900, 2)
    result = sglasso.edge_stability(data, l1=0, resampling=scheme, n_resamples=400)
    width = np.arctanh(result.upper[0, 1]) - np.arctanh(result.lower[0, 1])
    assert width == pytest.approx(2 * 1.96 / 30, rel=0.2)


def test_blocks_allow_for_dependent_rows_and_the_bootstrap_warns():
    series = chain_samples(2, 2500, rho=0.8).T
    blocks = sglasso.edge_stability(series, l1=0, resampling="block", n_resamples=300)
    assert blocks.upper[0, 1] - blocks.lower[0, 1] == pytest.approx(2 * 1.96 / 50 * np.sqrt(1.64 / 0.36), rel=0.25)
    with pytest.warns(UserWarning, match="not independent.*resampling='block'"):
        sglasso.edge_stability(series, l1=0, n_resamples=2)


def test_the_seed_decides_and_the_threads_do_not():
    def table(**options):
        return sglasso.edge_stability(X, l1=0.1, n_resamples=50, **options).table()

    assert_same_table(table(seed=1, n_threads=1), table(seed=np.random.default_rng(1), n_threads=3))
    assert not np.array_equal(table(seed=1)["upper"], table(seed=2)["upper"])


def test_the_default_penalty_follows_the_noise_and_names_are_kept():
    frame = pd.DataFrame(100 * chain_samples(400, 4), columns=list("abcd"))
    result = sglasso.edge_stability(frame, n_resamples=100)
    assert result.solution.l1 == pytest.approx(np.sqrt(np.log(4) / 400))
    assert result.stable_edges() == [("a", "b"), ("b", "c"), ("c", "d")]
    forced = sglasso.edge_stability(frame, n_resamples=5, zeros=[("a", "b")])
    assert forced.frequency[0, 1] == 0
    table = result.table(result.solution)
    assert list(zip(table["source"], table["target"], strict=True)) == result.solution.edges


def test_the_default_does_not_depend_on_units():
    data = np.column_stack([X, np.zeros(120)])
    plain, mixed = (sglasso.edge_stability(data * units, n_resamples=50) for units in (1, np.logspace(-4, 4, 7)))
    np.testing.assert_array_equal(mixed.frequency, plain.frequency)
    assert mixed.stable_edges() == [(j, j + 1) for j in range(5)]
    assert mixed.solution.scale == "standardized"


@pytest.mark.parametrize("scheme", ["bootstrap", "subsample"])
def test_repeating_each_subjects_row_changes_nothing_if_subjects_are_drawn_whole(scheme):
    rows = np.tile(np.arange(120), 5)
    gappy = np.vstack([np.full(6, np.nan), X[rows]])
    labels = ["nobody", *(f"subject {row}" for row in rows)]
    repeated = sglasso.edge_stability(gappy, groups=labels, missing="complete", resampling=scheme, n_resamples=40)
    assert repeated.solution.l1 == pytest.approx(np.sqrt(np.log(6) / 119))
    once = sglasso.edge_stability(X, l1=repeated.solution.l1, standardize=True, resampling=scheme, n_resamples=40)
    np.testing.assert_allclose([repeated.frequency, repeated.upper], [once.frequency, once.upper], atol=1e-3)


def test_subjects_own_levels_make_no_stable_edges_among_independent_columns():
    rng, subjects = np.random.default_rng(0), np.repeat(np.arange(40), 20)
    data = rng.standard_normal((40, 12))[subjects] + 0.5 * rng.standard_normal((800, 12))
    assert len(sglasso.edge_stability(data, groups=subjects, n_resamples=100).stable_edges()) <= 1
    with pytest.warns(UserWarning, match="not independent.*groups"):
        assert len(sglasso.edge_stability(data, n_resamples=100).stable_edges()) > 10


def test_a_pair_that_never_comes_back_has_zeros():
    result = sglasso.edge_stability(X, l1=5, n_resamples=5)
    assert len(result.table()["i"]) == 0
    assert [result.table([(4, 1)])[name][0] for name in ("i", "j", "frequency", "lower", "upper")] == [1, 4, 0, 0, 0]
    assert not result.strength_upper.any()


def test_a_rare_column_has_no_edge_in_the_resamples_where_it_is_constant():
    data = np.column_stack([np.arange(120) == 0, X[:, :2]])
    result = sglasso.edge_stability(data, l1=0, standardize=True, resampling="subsample", n_resamples=200)
    assert result.n_resamples == 200
    assert result.frequency[0, 1] == pytest.approx(0.5, abs=0.1)
    assert result.frequency[1, 2] == 1


def test_many_variables_are_fitted_from_factors(monkeypatch):
    options = {"l1": 0.3, "standardize": True, "n_resamples": 4}
    expected = sglasso.edge_stability(X, **options).frequency
    monkeypatch.setattr(resampling, "LARGEST_STACKED", 0)
    monkeypatch.setattr("sglasso._solving.fit.LARGEST_DENSE", 0)
    np.testing.assert_array_equal(sglasso.edge_stability(X, **options).frequency, expected)


def test_resamples_with_no_solution_are_counted():
    with pytest.warns(sglasso.ConvergenceWarning, match="of 50 resamples had no solution"):
        assert 2 <= sglasso.edge_stability(X[:10], l1=0, n_resamples=50).n_resamples < 50
    with pytest.raises(ValueError, match="50 of 50 resamples"):
        sglasso.edge_stability(X[:10], l1=0, resampling="subsample", n_resamples=50)


@pytest.mark.parametrize(("data", "message"), [(np.ones((9, 2)), "Every column"), (X[:3], "at least 4 samples")])
def test_data_with_nothing_to_resample_are_refused(data, message):
    with pytest.raises(ValueError, match=message):
        sglasso.edge_stability(data, l1=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resampling": "jackknife"}, "resampling must be one of"),
        ({"block_length": 5}, "only to resampling='block'"),
        ({"resampling": "block", "block_length": 61}, "at most half of the 120"),
        ({"groups": np.arange(120) // 4, "resampling": "block"}, "blocks would cut them"),
        ({"groups": np.arange(120) % 3}, "at least 4 groups, but there are 3"),
        ({"groups": [1, 2]}, "one label for each of the 120 rows"),
        ({"n_resamples": 1}, "n_resamples must be"),
        ({"level": 95}, "level must be between 0 and 1"),
        ({"seed": 0.5}, "seed must be"),
        ({"l12": -1}, "l12 must be"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        sglasso.edge_stability(X, **options)
