import _thread
import json
import os
import signal
import sys
import threading
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from latent_support import count_links, cvxpy_minimum, factor_samples, latent_objective, stationarity_error
from support import covariance

import sglasso
from sglasso import latent

TRIALS = int(os.environ.get("SGLASSO_TRIALS", "4"))
X = factor_samples(200, 12, 2)
S = covariance(X)
PENALTIES = [{"l1": 0.1}, {"l12": 0.03}, {"l1": 0.05, "l12": 0.01}]


@pytest.fixture
def never_dense(monkeypatch):
    """`fit` then takes the way of large p whenever there are fewer samples than variables."""
    monkeypatch.setattr(sys.modules["sglasso._solving.fit"], "LARGEST_DENSE", 0)


@pytest.mark.parametrize("penalize_diagonal", [True, False])
@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_agrees_with_cvxpy(penalty, penalize_diagonal):
    options = {**penalty, "trace": 0.3, "penalize_diagonal": penalize_diagonal}
    result, (least, theta, L) = latent.solve(S, **options), cvxpy_minimum(S, **options)
    assert result.converged
    assert result.rank == np.linalg.matrix_rank(L, tol=1e-6) > 0
    assert result.n_edges > 0
    assert -1e-8 < result.objective - least < result.gap + 1e-8
    assert result.objective == pytest.approx(latent_objective(result.sparse_part, result.low_rank_part, S, **options))
    np.testing.assert_allclose(result.sparse_part, theta, atol=2e-3)
    np.testing.assert_allclose(result.low_rank_part, L, atol=2e-3)


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_a_fixed_rank_gives_a_stationary_point_and_says_so(penalty):
    result = latent.solve(S, **penalty, rank=2, tol=1e-11)
    assert (result.converged, result.rank, result.gap, result.trace) == (True, 2, np.inf, None)
    assert stationarity_error(result, S, **penalty) < 1e-4
    assert "a stationary point" in repr(result)


@pytest.mark.parametrize("limit", [{"trace": 50.0}, {"rank": 0}], ids=str)
def test_with_no_factor_it_is_solve(limit):
    result, plain = latent.solve(S, l12=0.03, **limit), sglasso.solve(S, l12=0.03)
    assert (result.converged, result.rank, result.edges) == (True, 0, plain.edges)
    assert result.gap <= 1e-8 * len(S)
    np.testing.assert_allclose(result.precision, plain.precision, atol=1e-10)


def test_a_trace_penalty_under_l1_leaves_shrunken_eigenvalues():
    """With Θ diagonal and S exchangeable, the solution has a closed form."""
    p, trace = 8, 0.05
    result = latent.solve(np.eye(p) + 1, l1=0.2, trace=trace, penalize_diagonal=False, tol=1e-12)
    assert (result.n_edges, result.rank) == (0, 1)
    eigenvalues = np.linalg.eigvalsh(np.linalg.inv(result.precision))
    np.testing.assert_allclose(eigenvalues, [*[1 + trace / (p - 1)] * (p - 1), p + 1 - trace], rtol=1e-5)


@pytest.mark.parametrize("seed", range(TRIALS))
def test_from_samples_it_is_the_dense_answer(never_dense, seed):
    """These sizes take the iterative eigensolver, and each method reads the subtracted factors in its own way."""
    rng = np.random.default_rng(seed)
    wide = factor_samples(40, int(rng.integers(170, 230)), rng.integers(1, 5), seed, size=rng.choice([0.4, 1]))
    penalty = [{"l1": 0.45}, {"l12": 0.2}][rng.integers(2)] | {"penalize_diagonal": bool(rng.integers(2))}
    options = penalty | {"trace": rng.uniform(7, 12)}
    result = latent.fit(wide, method=["sparse", "stripes", "block", "auto"][seed % 4], **options)
    dense = latent.solve(covariance(wide), **options)
    assert result.converged
    assert result.rank == dense.rank > 0
    assert -dense.gap - 1e-9 <= result.objective - dense.objective <= result.gap + 1e-9
    assert stationarity_error(result, covariance(wide), **options) < 1e-3


def test_many_variables_need_no_square_matrix():
    wide = factor_samples(100, 3000, 2, rho=0.7)
    tracemalloc.start()
    result = latent.fit(wide, l1=0.55, trace=60.0, n_threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    true, false = count_links(result)
    assert (result.converged, result.rank) == (True, 2)
    assert true > 2000 > 2 * false
    assert peak < 4 * 3000**2


def test_it_converges_with_nearly_as_many_factors_as_variables():
    crowded = covariance(factor_samples(200, 10, 6)[:100])
    options = {"l1": 0.1, "trace": 0.01, "penalize_diagonal": False}
    assert stationarity_error(latent.solve(crowded, **options), crowded, **options) < 1e-3


def test_units_do_not_matter():
    result, scaled = latent.solve(S, l1=0.1, trace=0.3), latent.solve(S * 1e20, l1=1e19, trace=3e19)
    assert scaled.edges == result.edges
    np.testing.assert_allclose(scaled.loadings.values / 1e10, result.loadings.values, atol=1e-2)


@pytest.fixture(scope="module")
def named():
    return latent.fit(pd.DataFrame(X, columns=list("abcdefghijkl")), l1=0.05, trace=0.2, standardize=True)


def test_the_parts_fit_together_and_keep_their_names(named):
    loadings = named.loadings
    assert (loadings.index, loadings.columns[0]) == (tuple("abcdefghijkl"), "factor 1")
    assert (named.solution.scale, named.solution.edges) == ("standardized", named.edges)
    fitted = named.solution.covariance + loadings.values @ loadings.values.T
    np.testing.assert_allclose(fitted @ named.precision, np.eye(12), atol=1e-10)
    assert np.all(np.diff((loadings.values.T @ named.sparse_part @ loadings.values).diagonal()) < 0)


def test_it_saves_and_loads(named, tmp_path):
    named.save(tmp_path / "fit.npz")
    loaded = latent.load(tmp_path / "fit.npz")
    assert (repr(loaded), loaded.objective, loaded.n_iter) == (repr(named), named.objective, named.n_iter)
    assert loaded.loadings.index == named.loadings.index
    np.testing.assert_array_equal(loaded.precision, named.precision)


def test_version_1_still_loads(named):
    loaded = latent.load(Path(__file__).parents[1] / "data" / "latent-v1.npz")
    assert (loaded.edges, loaded.rank, loaded.trace) == (named.edges, named.rank, 0.2)
    assert loaded.objective == pytest.approx(named.objective)


def test_other_files_are_refused(named, tmp_path):
    named.save(file := tmp_path / "fit.npz")
    with np.load(file) as archive:
        arrays = dict(archive)
    with pytest.raises(ValueError, match="its format is 'sglasso-latent'"):
        sglasso.load(file)
    np.savez(file, **arrays | {"loadings": arrays["loadings"][1:]})
    with pytest.raises(ValueError, match="damaged: its loadings"):
        latent.load(file)
    np.savez(file, **arrays | {"header": json.dumps(json.loads(str(arrays["header"])) | {"version": 2})})
    with pytest.raises(ValueError, match="needs a newer sglasso"):
        latent.load(file)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1": 0.1}, "Give trace"),
        ({"l1": 0.1, "trace": 1.0, "rank": 1}, "Give only one"),
        ({"l1": 0.1, "trace": 0}, "trace must be positive"),
        ({"l1": 0.1, "trace": np.nan}, "trace must be finite"),
        ({"l1": 0.1, "rank": 1.5}, "rank must be an integer"),
        ({"l1": 0.1, "rank": 12}, "below the number of variables"),
        ({"l1": 0.1, "rank": 5}, "would fit the samples exactly"),
        ({"l1": np.ones((12, 12)), "rank": 1}, "l1 must be a single number"),
        ({"trace": 1.0}, "Give l12 or l1"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        latent.fit(X[:6], **options)


def test_a_problem_with_no_solution_is_refused():
    with pytest.raises(sglasso.NoSolutionError, match="indefinite"):
        latent.solve([[1.0, 2.0], [2.0, 1.0]], l1=0.1, trace=0.5, penalize_diagonal=False)
    with pytest.raises(sglasso.NoSolutionError, match="column 12 is constant"):
        latent.fit(np.column_stack([X, np.ones(len(X))]), l1=0.1, trace=0.5, penalize_diagonal=False)


def test_a_factor_that_copies_a_variable_is_named():
    with pytest.warns(UserWarning, match="explain nearly all of column 0"):
        latent.solve([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]], l1=0.5, rank=1, penalize_diagonal=False, tol=1e-6)


@pytest.mark.parametrize("limit", [{"trace": 0.3}, {"rank": 2}], ids=str)
@pytest.mark.parametrize(("name", "value"), [("max_iter", 2), ("time_limit", 0.0)])
def test_an_early_stop_warns_and_is_definite(limit, name, value):
    with pytest.warns(sglasso.ConvergenceWarning, match=f"Raise {name}"):
        result = latent.fit(X, l1=0.1, **limit, **{name: value})
    assert (result.converged, result.status) == (False, name)
    assert np.linalg.eigvalsh(result.precision)[0] > 0


def test_ctrl_c_stops_it(request):
    # A shell's background jobs ignore the signal.
    request.addfinalizer(
        partial(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
    )
    slow = covariance(factor_samples(100, 400, 3))
    timer, started = threading.Timer(0.1, _thread.interrupt_main), time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        latent.solve(slow, l1=0.01, trace=0.05, tol=1e-30, time_limit=30)
    assert time.monotonic() - started < 25


def test_progress_shows_on_request(capsys):
    latent.solve(S, l1=0.1, trace=0.3, progress=True)
    assert "steps" in capsys.readouterr().err
