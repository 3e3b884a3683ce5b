"""The tests against their formulas in dense NumPy, and their error rates by simulation."""

import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_same_table, chain_samples, samples
from truths import cliques, markov_tree, stars

import sglasso
from sglasso import simulate
from sglasso._inference import pairs

HUB = simulate.precision("hub", 60)
X = simulate.sample(HUB, 300, seed=0)
NOISES = ["gaussian", "fourth_moments"]


def test_on_a_complete_graph_the_p_values_are_those_of_the_regressions():
    data = simulate.sample(simulate.precision(np.ones((4, 4)), weight=0.3), 400, seed=0)
    design = np.column_stack([np.ones(400), data[:, 1:]])
    slopes, (squares,), _, _ = np.linalg.lstsq(design, data[:, 0], rcond=None)
    t = slopes / np.sqrt(squares / 396 * np.linalg.inv(design.T @ design).diagonal())
    np.testing.assert_allclose(sglasso.edge_tests(data).p_values[0, 1:], 2 * stats.t.sf(np.abs(t[1:]), 396), rtol=1e-6)


@given(st.integers(2, 30), st.integers(10, 80), st.floats(0.5, 0.999), st.sampled_from(NOISES), st.integers(0, 100))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_intervals_agree_with_p_values(p, n, level, noise, seed):
    table = sglasso.edge_tests(samples(n, p, seed), level=level, noise=noise).table(np.ones((p, p)))
    assert (np.abs(table["partial_correlation"]) < 1).all()
    for low, estimate, high in [
        ("lower", "partial_correlation", "upper"),
        ("precision_lower", "precision", "precision_upper"),
    ]:
        assert ((table[low] < table[estimate]) & (table[estimate] < table[high])).all()
        assert np.array_equal((table[low] > 0) | (table[high] < 0), table["p_value"] < 1 - level)


@given(st.integers(2, 30), st.floats(0.001, 0.99), st.sampled_from(NOISES), st.integers(0, 100))
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_edges_are_benjamini_and_hochbergs(p, fdr, noise, seed):
    tests = sglasso.edge_tests(samples(60, p, seed), fdr=fdr, noise=noise)
    upper = np.triu_indices(p, 1)
    passes = stats.false_discovery_control(tests.p_values[upper]) <= fdr
    assert tests.edges == [tuple(pair) for pair in np.transpose(upper)[passes].tolist()]
    assert np.array_equal(tests.p_values[upper] <= tests.threshold, passes)


@pytest.mark.parametrize("noise", NOISES)
def test_tiles_threads_factors_and_lists_agree(noise, monkeypatch):
    whole = sglasso.edge_tests(X, noise=noise, n_threads=1)
    every = whole.table(np.ones((60, 60)))
    monkeypatch.setattr(pairs, "TILE_SIDE", 17)
    monkeypatch.setattr(pairs, "ENTRIES_PER_RUN", 5_000)
    tiled = sglasso.edge_tests(X, noise=noise, n_threads=2)
    assert_same_table(tiled.table(), {name: column[every["passes"]] for name, column in every.items()})
    for name in ("p_value", "partial_correlation", "lower", "upper"):
        matrix = getattr(tiled, name.replace("value", "values"))
        assert np.array_equal(matrix, matrix.T)
        np.testing.assert_allclose(matrix[every["i"], every["j"]], every[name], rtol=1e-9, atol=1e-12)
    monkeypatch.setattr("sglasso._solving.fit.LARGEST_DENSE", 0)
    monkeypatch.setattr(sys.modules["sglasso._inference.edge_tests"], "LARGEST_DENSE", 0)
    wide = sglasso.edge_tests(X[:50], noise=noise, fdr=0.5)
    monkeypatch.undo()
    np.testing.assert_allclose(wide.p_values, sglasso.edge_tests(X[:50], noise=noise).p_values, rtol=1e-5)


def test_units_change_only_the_precision():
    units = np.logspace(-30, 30, 60)
    plain, scaled = sglasso.edge_tests(X).table(), sglasso.edge_tests((X + 5) * units).table()
    for name in ("i", "j", "partial_correlation", "lower", "p_value"):
        np.testing.assert_allclose(scaled[name], plain[name], rtol=1e-3)
    np.testing.assert_allclose(scaled["precision"] * units[plain["i"]] * units[plain["j"]], plain["precision"])


def test_on_a_complete_graph_the_intervals_are_fishers():
    data = simulate.sample(simulate.precision(np.ones((4, 4)), weight=0.4), 400, seed=0)
    tests, inverse = sglasso.edge_tests(data, level=0.9), np.linalg.inv(np.cov(data.T))
    table, upper = tests.table(), np.triu_indices(4, 1)
    partial = -(inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal())))[upper]
    np.testing.assert_allclose(
        table["upper"], np.tanh(np.arctanh(partial) + stats.norm.isf(0.05) / np.sqrt(400 - 5)), atol=1e-4
    )
    np.testing.assert_allclose(table["precision"], inverse[upper] * (400 - 4 - 2) / 399, rtol=0.005)


def rates(truth, n, replications, df=None, **options):
    """The false discovery rate, the power, and the coverage on edges of both kinds of interval."""
    found = []
    for seed in range(replications):
        tests = sglasso.edge_tests(simulate.sample(truth, n, df=df, seed=seed), **options)
        table = tests.table(truth)
        entries, hits = truth[table["i"], table["j"]], table["passes"].sum()
        ends = [(-table["upper"], -table["lower"]), (table["precision_lower"], table["precision_upper"])]
        covered = [np.mean((low <= entries) & (entries <= high)) for low, high in ends]
        found.append([(tests.n_edges - hits) / max(tests.n_edges, 1), hits / len(entries), *covered])
    return np.mean(found, axis=0)


@pytest.mark.parametrize(
    ("family", "p", "n", "weight"), [("hub", 60, 300, 0.2), ("chain", 150, 140, 0.4), ("grid", 49, 400, -0.2)]
)
def test_error_rates_hold_without_a_warning(family, p, n, weight):
    fdr, power, *coverage = rates(simulate.precision(family, p, weight=weight), n, 10)
    assert fdr <= 0.07  # With two standard errors of the simulation.
    assert power > 0.7
    assert 0.9 <= min(coverage) <= max(coverage) <= 0.98


@pytest.mark.parametrize(
    ("truth", "n", "replications"),
    [
        (markov_tree(np.arange(-1, 9), 0.95), 500, 60),
        (markov_tree(np.arange(-1, 59), 0.99), 5000, 8),
        (stars(100, 5, 0.9), 300, 8),
        (stars(11, 11, 0.8), 500, 60),
        (cliques(40, 4, 0.8), 500, 10),
    ],
)
@pytest.mark.filterwarnings("ignore:X has heavy tails")  # A false alarm in one sample of a hundred.
def test_error_rates_hold_when_links_are_strong(truth, n, replications):
    fdr, power, *coverage = rates(truth, n, replications, n_threads=1)
    assert fdr <= 0.07
    assert power > 0.99
    assert 0.9 <= min(coverage) <= max(coverage) <= 0.98


def test_two_readings_of_a_variable_are_not_linked():
    truth = markov_tree([-1, 0, 0], 0.96)
    passed = [sglasso.edge_tests(simulate.sample(truth, 1000, seed=seed)).edges for seed in range(40)]
    assert all({(0, 1), (0, 2)} <= set(edges) for edges in passed)
    assert sum((1, 2) in edges for edges in passed) <= 5


@pytest.mark.parametrize("n_items", [2, 25, 90])
def test_a_total_is_named_with_its_items_and_nothing_else(n_items):
    items = np.random.default_rng(0).integers(1, 6, (300, n_items))
    with pytest.warns(UserWarning, match="combinations of others: column 3, column 4, column 5.*collinear"):
        tests = sglasso.edge_tests(np.column_stack([chain_samples(300, 3), items, items.sum(axis=1)]))
    assert tests.edges == [(0, 1), (1, 2)]
    assert (tests.lower[3, -1], tests.upper[3, -1], tests.p_values[3, -1]) == (-1, 1, 1)


def test_a_total_with_a_little_noise_has_the_partial_correlations_of_the_inverse():
    rng = np.random.default_rng(0)
    items = rng.standard_normal((300, 25))
    data = np.column_stack([items, items.sum(axis=1) + 0.2 * rng.standard_normal(300)])
    inverse = np.linalg.inv(np.cov(data.T))
    expected = 2 * np.eye(26) - inverse / np.sqrt(np.outer(inverse.diagonal(), inverse.diagonal()))
    np.testing.assert_allclose(sglasso.edge_tests(data).partial_correlation, expected, atol=1e-6)


@pytest.mark.slow
def test_fourth_moments_mend_what_heavy_tails_break():
    truth = simulate.precision("chain", 40, weight=0.3)
    with pytest.warns(UserWarning, match="heavy tails.*noise='fourth_moments'"):
        assert rates(truth, 1000, 10, df=5)[0] > 0.2
    fdr, power, *coverage = rates(truth, 1000, 80, df=5, noise="fourth_moments")
    assert fdr <= 0.06  # With two standard errors of the simulation.
    assert power > 0.8
    assert min(coverage) >= 0.9


def test_normal_scores_undo_any_rising_transform():
    assert_same_table(*(sglasso.edge_tests(data, normal_scores=True).table() for data in (X, np.exp(3 * X))))


def test_noise_has_no_edge():
    tests = sglasso.edge_tests(np.random.default_rng(0).standard_normal((50, 200)))
    assert (tests.edges, tests.n_edges) == ([], 0)
    assert {len(column) for column in tests.table().values()} == {0}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (chain_samples(8, 200).T, "rows of X are not independent"),
        (chain_samples(8, 200, rho=-0.5).T, "rows of X are not independent"),
        (X + np.random.default_rng(1).standard_normal((300, 1)), "One common factor holds 4"),
        (np.column_stack([X, 2 * X[:, 3]]), "copies or combinations of others: column 3, column 60"),
        (simulate.sample(stars(29, 29, 0.9), 40, seed=0), "too few for the many neighbours of column 0"),
    ],
)
def test_a_failed_assumption_is_named(data, message):
    with pytest.warns(UserWarning, match=message):
        tests = sglasso.edge_tests(data)
    assert np.isfinite([tests.p_values, tests.lower, tests.upper]).all()


def test_names_and_complete_rows():
    frame = pd.DataFrame(chain_samples(300, 3), columns=list("abc"))
    frame.iloc[:10, 1] = np.nan
    tests = sglasso.edge_tests(frame, missing="complete")
    assert (tests.edges, tests.n_samples) == ([("a", "b"), ("b", "c")], 290)
    assert pd.DataFrame(tests.table([("c", "a")])).loc[0, ["source", "target", "passes"]].tolist() == ["a", "c", False]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (X, {"fdr": 5}, "fdr must be between 0 and 1"),
        (X, {"level": 0}, "level must be positive"),
        (X, {"noise": "hac"}, "noise must be one of"),
        (X, {"missing": "pairwise"}, "need whole rows"),
        (np.where(X > 3, np.nan, X), {}, r"use only the complete rows\.$"),
        (X[:9], {}, "at least 10 samples"),
        (X[:, :1], {}, "of 2 variables"),
        (X * (np.arange(60) != 7), {}, "column 7 is constant"),
        (X * (np.arange(60) != 7), {"normal_scores": True}, "column 7 is constant"),
        (X[:20], {"l1": 0}, "no solution"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        sglasso.edge_tests(data, **options)
