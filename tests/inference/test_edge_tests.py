"""The tests against their formulas in dense NumPy, and their error rates by simulation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import assert_same_table, chain_samples, samples

import sglasso
from sglasso import simulate
from sglasso._inference import discoveries

HUB = simulate.precision("hub", 60)
X = simulate.sample(HUB, 300, seed=0)
NOISES = ["gaussian", "fourth_moments"]


def test_p_values_are_those_of_the_desparsified_lasso():
    S = np.corrcoef(X.T)
    omega = sglasso.solve(S, l1=np.sqrt(np.log(60) / 300), penalize_diagonal=False, tol=1e-14).precision
    z = (2 * omega - omega @ S @ omega) / np.sqrt((np.outer(omega.diagonal(), omega.diagonal()) + omega**2) / 300)
    upper = np.triu_indices(60, 1)
    np.testing.assert_allclose(stats.norm.isf(sglasso.edge_tests(X).p_values[upper] / 2), np.abs(z[upper]), atol=0.01)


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
    monkeypatch.setattr(discoveries, "TILE_SIDE", 17)
    monkeypatch.setattr(discoveries, "_ENTRIES_PER_RUN", 5_000)
    tiled = sglasso.edge_tests(X, noise=noise, n_threads=2)
    assert_same_table(tiled.table(), {name: column[every["passes"]] for name, column in every.items()})
    for name in ("p_value", "partial_correlation", "lower", "upper"):
        matrix = getattr(tiled, name.replace("value", "values"))
        assert np.array_equal(matrix, matrix.T)
        np.testing.assert_allclose(matrix[every["i"], every["j"]], every[name], rtol=1e-9, atol=1e-12)
    monkeypatch.setattr("sglasso._solving.fit.LARGEST_DENSE", 0)
    assert sglasso.edge_tests(X, noise=noise).edges == whole.edges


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
    np.testing.assert_allclose(table["upper"], np.tanh(np.arctanh(partial) + stats.norm.isf(0.05) / np.sqrt(400 - 5)))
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


def test_fourth_moments_mend_what_heavy_tails_break():
    truth = simulate.precision("chain", 40, weight=0.3)
    with pytest.warns(UserWarning, match="heavy tails.*noise='fourth_moments'"):
        assert rates(truth, 1000, 10, df=5)[0] > 0.2
    fdr, power, *coverage = rates(truth, 1000, 10, df=5, noise="fourth_moments")
    assert fdr <= 0.05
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
