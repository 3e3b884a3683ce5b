"""Selection and paths from factors, with loose fits and skipped values, against plain tight fits."""

import io
import os
import sys
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import assert_solves, chain_samples, covariance

import sglasso
from sglasso import simulate
from sglasso._base import progress
from sglasso._selection import continuation, search, tuning
from sglasso._selection.criteria import ebic
from sglasso._solving import fit, kept_pairs, tiles

TRIALS = int(os.environ.get("SGLASSO_TRIALS", "2"))
WIDE = chain_samples(40, 220) * np.linspace(1, 1.5, 220)


@pytest.fixture
def screens(monkeypatch):
    """Wide samples are kept as factors however small they are. The list grows by one for each pass over all pairs."""
    passes, run_tiles = [], tiles._run_tiles
    monkeypatch.setattr(fit, "LARGEST_DENSE", 0)
    monkeypatch.setattr(tiles, "_run_tiles", lambda *arguments: passes.append(run_tiles(*arguments)))
    return passes


@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "sparse"},
        {"penalty": "l1", "l12": 0.05, "standardize": True},
        {"l1": 0.1, "penalize_diagonal": False, "method": "sparse"},
        {"l12": [0.2, 0.9, 0.3, 0.25], "l1": [0.3, 0.0, 0.2, 0.0]},
    ],
)
def test_fit_path_solves_for_the_samples_covariance(options, correlation, screens):
    X = np.round(WIDE, 1)  # with ties
    S = sglasso.sample_covariance(X, correlation=correlation, standardize=options.get("standardize", False))
    shape = {"n_values": 5, "min_ratio": 0.2}
    solutions = sglasso.fit_path(X, correlation=correlation, **shape, **options)
    expected = sglasso.path(S, **shape, **{name: value for name, value in options.items() if name != "standardize"})
    assert screens
    np.testing.assert_allclose([solutions.l12, solutions.l1], [expected.l12, expected.l1], rtol=1e-10)
    for solution in solutions:
        assert_solves(solution, S, l12=solution.l12, l1=solution.l1, penalize_diagonal=solution.penalize_diagonal)
        assert solution.scale == sglasso.fit(X[:, :2], correlation=correlation, standardize="penalty" in options).scale


@pytest.mark.parametrize("method", ["auto", "block", "sparse", "newton"])
def test_spearman_from_factors_misses_no_link(method, screens):
    S = sglasso.sample_covariance(WIDE, correlation="spearman")
    sizes = np.sort(np.abs(np.triu(S, 1)), axis=None)
    assert sglasso.fit(WIDE, l1=sizes[-3] * (1 - 1e-10), correlation="spearman", method=method).n_edges == 3
    assert_solves(sglasso.fit(WIDE, l1=0.4, correlation="spearman", method=method), S, l1=0.4)


def test_degrees_set_the_reach_once_the_graph_is_joined(screens, monkeypatch):
    monkeypatch.setattr(kept_pairs, "ONE_PAIR_IN", 5)
    X = chain_samples(100, 250, rho=0.8)
    for solution in sglasso.fit_path(X, l12=[0.3, 0.15, 0.1, 0.07, 0.05], method="sparse"):
        assert_solves(solution, covariance(X), l12=solution.l12)


def test_one_screen_serves_the_search_and_no_covariance_is_held(screens):
    X = chain_samples(60, 6000, length=10, rho=0.8)
    tracemalloc.start()
    solutions = sglasso.fit_path(X, penalty="l1", n_values=4, min_ratio=0.6, standardize=True)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(screens) == 1
    assert solutions[0].n_edges == 0 < 5000 < solutions[-1].n_edges
    assert peak < 0.15 * 8 * 6000**2


@pytest.mark.filterwarnings("ignore:The (chosen graph|best l1)")
@pytest.mark.parametrize(
    "options",
    [
        {"cv": 3, "penalize_diagonal": False},
        {"cv": 2, "correlation": "spearman", "penalty": "l1"},
        {"criterion": "ebic", "standardize": True, "gamma": 0},
        {"criterion": "ebic", "correlation": "spearman"},
        {"criterion": "stars", "n_subsamples": 3, "penalty": "l1"},
    ],
)
def test_factors_choose_as_the_whole_covariance_does(options, request):
    X = WIDE[:, :120].copy()
    X[:, 7], X[:, 90], X[:, 91] = -2 * X[:, 3], X[:, 3], np.eye(40)[0]
    with pytest.warns(UserWarning, match="column 7 repeats column 3, column 90 repeats column 3"):
        dense = sglasso.select(X, tol=1e-12, **options)
    screens = request.getfixturevalue("screens")
    with pytest.warns(UserWarning, match="column 7 repeats column 3, column 90 repeats column 3"):
        factors = sglasso.select(X, tol=1e-12, **options)
    assert screens
    assert (factors.l12, factors.l1) == pytest.approx((dense.l12, dense.l1))
    np.testing.assert_allclose(factors.table["score"], dense.table["score"], rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The chosen graph")
def test_ebic_of_many_ranks_is_scored_on_normal_scores(screens, monkeypatch):
    X = chain_samples(100, 210, rho=0.7)
    options = {"criterion": "ebic", "correlation": "spearman", "penalty": "l1"}
    projected = sglasso.select(X, **options)
    monkeypatch.setattr(ebic, "LARGEST_PROJECTED", 0)
    chosen = sglasso.select(np.exp(X), **options)
    assert abs(chosen.index - projected.index) <= 1
    assert {(j, j + 1) for j in range(209)} <= set(chosen.solution.edges)


def factor_samples(seed, p=200):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((60, 25)) @ rng.standard_normal((25, p)) / 5 + 0.3 * chain_samples(60, p, seed)


def quick_and_tight(X, monkeypatch, **options):
    quick = sglasso.select(X, **options)
    monkeypatch.setattr(continuation, "LOOSENING", 1)
    monkeypatch.setattr(search, "LONGEST_SKIP", 1)
    return quick, sglasso.select(X, **options)


@pytest.mark.filterwarnings("ignore:The chosen graph")
@pytest.mark.parametrize(("seed", "penalty", "criterion"), [(0, "l12", "cv"), (1, "l1", "cv"), (2, "l12", "ebic")])
def test_the_choice_is_that_of_tight_fits_on_every_value(seed, penalty, criterion, monkeypatch):
    X = factor_samples(seed)
    quick, tight = quick_and_tight(X, monkeypatch, penalty=penalty, criterion=criterion, cv=2)
    assert (quick.l12, quick.l1) == (tight.l12, tight.l1)
    assert_solves(quick.solution, covariance(X), l12=quick.l12, l1=quick.l1)
    around = [each.table[penalty][each.index - 1 : each.index + 2] for each in (quick, tight)]
    np.testing.assert_array_equal(*around)
    if penalty == "l1":
        assert len(quick.fold_scores) < len(tight.fold_scores)


@pytest.mark.filterwarnings("ignore:The chosen graph")
@pytest.mark.parametrize("seed", range(TRIALS))
def test_random_designs_get_the_choice_of_tight_fits(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    p, n, n_factors = rng.integers(200, 280), rng.choice([40, 100, 300]), rng.choice([1, 5, 30])
    truth = simulate.precision(str(rng.choice(simulate.FAMILIES[:-1])), p, weight=0.4, min_eigenvalue=0.1, seed=rng)
    factors = rng.standard_t(5, (n, n_factors)) @ rng.standard_normal((n_factors, p)) / np.sqrt(n_factors)
    X = (simulate.sample(truth, n, seed=rng) + rng.uniform(0.5, 3) * factors) * np.exp(rng.uniform(0, seed % 3, p))
    options = {"penalty": ["l12", "l1"][seed % 2], "penalize_diagonal": seed % 5 < 4, "cv": 2}
    quick, tight = quick_and_tight(X, monkeypatch, **options)
    assert (quick.l12, quick.l1) == (tight.l12, tight.l1)


def test_close_scores_are_settled_by_tight_fits():
    with pytest.warns(UserWarning, match="on the grid"):
        chosen = sglasso.select(WIDE, l12=[0.1, 0.10001], cv=[(range(30), range(30, 40))])
    test = WIDE[30:] - WIDE[:30].mean(axis=0)
    for l12, score in zip(chosen.table["l12"], chosen.table["score"], strict=True):
        exact = sglasso.fit(WIDE[:30], l12=l12, tol=1e-13)
        assert score == pytest.approx(np.vdot(test @ exact.precision, test) / 10 - exact.log_det, abs=2e-3)


@pytest.fixture
def little_memory(monkeypatch):
    """No l1 under 0.5 fits. The list has those that were tried."""
    tried, solve_problem = [], continuation.solve_problem

    def solve(problem, *rest):
        tried.append(problem.penalty.l1)
        if problem.penalty.l1 < 0.5:
            raise MemoryError("A connected component needs 9 GB.")
        return solve_problem(problem, *rest)

    monkeypatch.setattr(continuation, "solve_problem", solve)
    return tried


@pytest.mark.parametrize("grid", [None, [0.8, 0.6, 0.4, 0.2]])
@pytest.mark.filterwarnings("ignore:The best l1")
def test_select_keeps_what_fitted_in_memory(grid, little_memory):
    with pytest.warns(sglasso.ConvergenceWarning, match="left out.*needs 9 GB"):
        chosen = sglasso.select(chain_samples(100, 20, rho=0.8), penalty="l1", l1=grid, standardize=True)
    assert chosen.l1 == min(value for value in chosen.table["l1"] if value >= 0.5)
    assert sum(value < 0.5 for value in little_memory) == 1


def test_a_path_keeps_what_fitted_in_memory(cgroup):
    X = np.random.default_rng(0).standard_normal((20, 6000))
    cgroup({"job/memory.max": 10**8, "job/memory.current": 0})
    with pytest.warns(sglasso.ConvergenceWarning, match="2 of 3 values failed.*is available"):
        solutions = sglasso.fit_path(X, l1=[0.9, 0.1, 0.05], standardize=True)
    assert solutions.l1.tolist() == [0.9]
    assert "already run out of memory" in solutions.failures[1][1]


@pytest.mark.parametrize("criterion", ["cv", "ebic", "stars"])
@pytest.mark.parametrize("penalty", ["l12", "both"])
def test_the_time_limit_gives_the_best_so_far(criterion, penalty, monkeypatch):
    X, options = chain_samples(200, 12), {"criterion": criterion, "penalty": penalty, "n_subsamples": 4}
    whole, score = sglasso.select(X, **options), tuning.Tuning._add_point

    def score_until_the_deadline(self, *arguments, **more):
        if len(self.points) == 2:
            object.__setattr__(self._settings, "deadline", 0.0)
        return score(self, *arguments, **more)

    monkeypatch.setattr(tuning.Tuning, "_add_point", score_until_the_deadline)
    with pytest.warns(sglasso.ConvergenceWarning, match="stopped the search after 2 grid points"):
        chosen = sglasso.select(X, time_limit=1e4, **options)
    np.testing.assert_array_equal(chosen.table["score"], whole.table["score"][:2])
    assert_solves(chosen.solution, covariance(X), l12=chosen.l12)


@pytest.mark.parametrize("options", [{}, {"correlation": "kendall"}, {"l12": [0.1, 0.2], "standardize": True}])
def test_no_time_at_all(options, screens):
    with pytest.warns(sglasso.ConvergenceWarning, match="before any value was scored"):
        chosen = sglasso.select(WIDE, time_limit=0, **options)
    assert (chosen.solution.n_edges, chosen.solution.status) == (0, "time_limit")
    with pytest.warns(sglasso.ConvergenceWarning, match="time limit had passed"):
        assert not sglasso.fit_path(WIDE, time_limit=0, **options)


def test_the_bar_shows_its_total_before_the_first_step_ends(monkeypatch):
    is_shown = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            if "0/10" in text:
                is_shown.set()

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "TICK", 0.01)
    monkeypatch.setattr(continuation, "solve_problem", lambda *_: is_shown.wait(30) and 1 / 0)
    with pytest.raises(ZeroDivisionError):
        sglasso.select(WIDE[:, :5], l12=[1, 2])


@pytest.mark.parametrize("method", ["block", "sparse"])
def test_a_loose_fit_that_is_not_definite_is_fitted_again(method, monkeypatch):
    X = chain_samples(100, 210)
    options = {"l12": [0.4, 0.2, 0.1, 0.05, 0.02], "cv": 2, "method": method, "n_threads": 1}
    usual, solve, spoiled = sglasso.select(X, **options), continuation.Continuation.solve, []

    def spoil_one_fold(self, problem, *rest):
        solution = solve(self, problem, *rest)
        if solution.l12 == usual.l12 and not spoiled:
            row_start, columns, values = solution._csr
            is_diagonal = columns == np.repeat(np.arange(210), np.diff(row_start))
            spoiled.append(solution._csr._replace(values=np.where(is_diagonal, values, 5 * values)))
            return replace(solution, _csr=spoiled[0])
        return solution

    monkeypatch.setattr(continuation.Continuation, "solve", spoil_one_fold)
    chosen = sglasso.select(X, **options)
    assert np.linalg.eigvalsh(spoiled[0].to_scipy().toarray())[0] < 0
    assert chosen.l12 == usual.l12
    np.testing.assert_allclose(chosen.fold_scores, usual.fold_scores, rtol=1e-3)


def test_ebic_does_not_stride_from_the_true_graph_into_the_noise():
    selection = sglasso.select(chain_samples(200, 3100), criterion="ebic", standardize=True)
    steps = np.diff(np.log10(selection.table["l12"]))
    np.testing.assert_allclose(steps, -1 / 6)
    assert np.count_nonzero(selection.solution.precision_sparse.diagonal(1)) > 0.99 * 3100
    assert selection.solution.n_edges < 2 * 3100
