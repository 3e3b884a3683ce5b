import re
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from support import assert_solves, chain_samples, covariance, objective, samples

import sglasso
from sglasso._data import covariance as _covariance
from sglasso._solving import fit as _fit
from sglasso._solving import tiles as _tiles

X = samples(50, 6) * np.arange(1, 7) + 10
GAPPY = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
TIED = X.round()


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (X, {}, covariance(X)),
        (X, {"ddof": 1}, np.cov(X.T)),
        (X, {"assume_centered": True}, X.T @ X / 50),
        (X, {"standardize": True, "ddof": 1}, np.corrcoef(X.T)),
        (X * 1e-170, {"standardize": True}, np.corrcoef(X.T)),
        (GAPPY, {"missing": "complete"}, pd.DataFrame(GAPPY).dropna().cov(ddof=0)),
        (GAPPY, {"missing": "pairwise", "ddof": 1}, pd.DataFrame(GAPPY).cov()),
        (GAPPY, {"missing": "pairwise", "standardize": True}, pd.DataFrame(GAPPY).corr()),
        (TIED, {"correlation": "spearman"}, 2 * np.sin(np.pi / 6 * stats.spearmanr(TIED).statistic)),
        (TIED, {"correlation": "kendall"}, np.sin(np.pi / 2 * pd.DataFrame(TIED).corr("kendall"))),
        (
            GAPPY,
            {"correlation": "kendall", "missing": "pairwise"},
            np.sin(np.pi / 2 * pd.DataFrame(GAPPY).corr("kendall")),
        ),
        (
            GAPPY,
            {"correlation": "spearman", "missing": "pairwise"},
            2 * np.sin(np.pi / 6 * pd.DataFrame(GAPPY).rank().corr()),
        ),
    ],
)
def test_options(data, options, expected):
    np.testing.assert_allclose(sglasso.sample_covariance(data, **options), expected, atol=1e-12)
    assert_solves(sglasso.fit(data, l12=0.1, **options), np.asarray(expected), l12=0.1)


def test_kendall_by_sorting_equals_kendall_by_rows(monkeypatch):
    options = {"correlation": "kendall", "missing": "pairwise"}
    expected = sglasso.sample_covariance(GAPPY.round(), **options)
    monkeypatch.setattr(_covariance, "_MOST_ROWS_TO_COMPARE", 10)
    np.testing.assert_allclose(sglasso.sample_covariance(GAPPY.round(), **options), expected, atol=1e-12)


def test_scale_is_stated():
    assert (sglasso.fit(X, l1=1).scale, sglasso.fit(X, l1=0.1, correlation="spearman").scale) == ("input", "rank")
    solution = sglasso.fit(X, standardize=True)
    assert solution.scale == "standardized"
    in_units = solution.precision / np.outer(solution.column_sd, solution.column_sd)
    np.testing.assert_allclose(in_units, np.linalg.inv(covariance(X)), rtol=1e-9)


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(GAPPY, columns=list("abcdef")).convert_dtypes(),
        pl.DataFrame(GAPPY, schema=list("abcdef"), orient="row").fill_nan(None),
    ],
)
def test_names_and_nulls_of_data_frames(frame):
    solution, plain = (sglasso.fit(data, l1=1.0, missing="pairwise") for data in (frame, GAPPY))
    assert solution.edges == [("abcdef"[i], "abcdef"[j]) for i, j in plain.edges] != []
    graph = solution.to_networkx()
    assert list(graph) == list("abcdef")
    assert graph.edges[solution.edges[0]]["weight"] == pytest.approx(plain.partial_correlation[plain.edges[0]])


def test_repeated_names_are_not_merged():
    with pytest.raises(ValueError, match="'a' is used more than once"):
        sglasso.fit(pd.DataFrame(X, columns=list("abcdea")), l1=1).to_networkx()


def test_too_little_overlap():
    data = X.copy()
    data[:25, 1] = data[25:, 4] = np.nan
    with pytest.raises(ValueError, match=r"column 1 and column 4 .* only 0 rows"):
        sglasso.fit(data, l1=1, missing="pairwise")
    with pytest.raises(ValueError, match="has 0 that can be used"):
        sglasso.fit(data, l1=1, missing="complete")


@pytest.mark.parametrize(
    ("spread", "options"),
    [
        (0, {"l1": 0.42, "standardize": True}),
        (0, {"l12": 0.3, "standardize": True, "n_threads": 1}),
        (0, {"l1": 9.0}),
        (1.5, {"l1": 3.0, "l12": 0.5, "penalize_diagonal": False, "ddof": 1}),
        (0.1, {"l1": 0.2, "l12": 0.2, "assume_centered": True}),
    ],
)
def test_tiles_equal_the_dense_route(spread, options, monkeypatch):
    data = chain_samples(120, 700, length=7) * np.logspace(-spread, spread, 700)
    data = pd.DataFrame(data[:, np.random.default_rng(0).permutation(700)]).add_prefix("v")
    dense = sglasso.fit(data, tol=1e-13, **options)
    monkeypatch.setattr(_fit, "LARGEST_DENSE", 0)
    monkeypatch.setattr(_tiles, "MULTIPLICATIONS_PER_TASK", 1)
    for start in (None, dense):
        tiled = sglasso.fit(data, tol=1e-13, warm_start=start, **options)
        assert (tiled.edges, tiled.converged, tiled.scale) == (dense.edges, True, dense.scale)
        np.testing.assert_allclose(tiled.precision, dense.precision, rtol=1e-5, atol=1e-6)
        np.testing.assert_allclose(tiled.degrees, dense.degrees, rtol=1e-5, atol=1e-6)
        assert tiled.objective == pytest.approx(dense.objective, abs=1e-8)


def test_float32_tiles_miss_no_link():
    data = np.random.default_rng(0).standard_normal((50, 1600))
    correlations = np.sort(np.abs(np.triu(np.corrcoef(data.T), 1)), axis=None)
    for rank in (1, 2, 3):
        assert sglasso.fit(data, l1=correlations[-rank] * (1 - 1e-10), standardize=True).n_edges == rank


def test_tiles_never_hold_the_covariance():
    data = chain_samples(60, 8000, length=10, rho=0.8)
    tracemalloc.start()
    solution = sglasso.fit(data, l1=0.7, standardize=True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert solution.converged
    assert solution.n_edges > 5000
    assert peak < 0.1 * 8 * 8000**2


def test_tiles_at_the_time_limit():
    with pytest.warns(sglasso.ConvergenceWarning, match="time_limit"):
        solution = sglasso.fit(chain_samples(30, 1600), l1=0.3, time_limit=0)
    assert (solution.gap, solution.n_edges) == (np.inf, 0)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (X, {"weights": np.full((6, 6), 2.0), "l1": np.full((6, 6), 0.1)}),
        (GAPPY, {"missing": "pairwise", "ddof": 1}),
        (X, {"correlation": "spearman", "penalize_diagonal": False}),
        (X, {"correlation": "kendall"}),
    ],
)
def test_the_time_limit_covers_forming_the_covariance(data, options):
    penalty = {"l12": 0.1} | {name: options[name] for name in options.keys() & {"weights", "l1", "penalize_diagonal"}}
    S = sglasso.sample_covariance(data, **{name: options[name] for name in options.keys() - penalty.keys()})
    with pytest.warns(sglasso.ConvergenceWarning, match="time_limit"):
        solution = sglasso.fit(data, l12=0.1, time_limit=0, **options)
    assert (solution.gap, solution.n_iter) == (np.inf, 0)
    np.testing.assert_allclose(solution.precision, sglasso.solve(np.diag(S.diagonal()), **penalty).precision)
    assert solution.objective == pytest.approx(objective(solution.precision, S, **penalty))


def test_the_time_limit_stops_a_rank_correlation_that_would_take_minutes():
    with pytest.warns(sglasso.ConvergenceWarning, match="time_limit"):
        assert sglasso.fit(samples(5000, 1200), l1=0.5, correlation="kendall", time_limit=0.5).n_iter == 0


@pytest.mark.parametrize("name", ["l1", "l12"])
def test_a_component_too_large_names_a_penalty_that_splits_it(cgroup, name):
    data = chain_samples(100, 4000)
    cgroup({"job/memory.max": 30_000_000, "job/memory.current": 0})
    with pytest.raises(MemoryError, match=r"4,000 variables needs \d+ MB or more") as caught:
        sglasso.fit(data, standardize=True, **{name: 0.1})
    value = float(re.search(rf"{name}=([\d.]+) would split", str(caught.value))[1])
    assert sglasso.fit(data, standardize=True, **{name: value}).n_edges > 100
