"""The method of stripes against the dense one and the optimality conditions, and the choice between them."""

import _thread
import signal
import threading
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import assert_solves, chain_samples, covariance, cvxpy_solve, field_samples, objective

import sglasso
from sglasso import _core
from sglasso._base.csr import Csr
from sglasso._data.sources import DenseSource
from sglasso._solving import fit, reach
from sglasso._solving.driver import solve_problem
from sglasso._solving.problem import Penalty, Problem, Settings

PENALTIES = [
    {"l1": 0.24},
    {"l12": 0.08},
    {"l1": 0.1, "l12": 0.05},
    {"l1": 0.3, "penalize_diagonal": False},
    {"l12": 0.3, "penalize_diagonal": False},
    {"l1": 0.15, "l12": 0.1, "penalize_diagonal": False},
]


@cache
def hubs(p, n=200):
    return sglasso.simulate.sample(sglasso.simulate.precision("hub", p, min_eigenvalue=0.1, seed=0), n, seed=1)


@cache
def hub_covariance(p):
    return covariance(hubs(p))


@pytest.fixture
def from_factors(monkeypatch):
    monkeypatch.setattr(fit, "LARGEST_DENSE", 0)


@pytest.fixture
def striped(monkeypatch):
    """A function that gives the share of the last solve's variables that the stripes finished by themselves."""
    solvers, make = [], _core.Solver

    def record(*arguments):
        solvers[:] = [make(*arguments)]
        return solvers[0]

    def share():
        result = solvers[0].result()
        return result["n_striped"] / len(result["degrees"])

    monkeypatch.setattr(_core, "Solver", record)
    return share


def assert_within_its_gap(solution, S, **penalty):
    best = sglasso.solve(S, method="block", tol=1e-13, **penalty)
    assert -1e-9 <= objective(solution.precision, S, **penalty) - best.objective <= solution.gap + 1e-10


def assert_same_bits(left, right):
    assert (left.gap, left.n_iter, left.status) == (right.gap, right.n_iter, right.status)
    assert (left.precision_sparse != right.precision_sparse).nnz == 0


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_hubs_from_every_source(penalty, simd_level, from_factors, striped):
    S = hub_covariance(203)
    for solve, given_as in ((sglasso.solve, S), (sglasso.solve, sparse.csr_array(S)), (sglasso.fit, hubs(203))):
        solution = solve(given_as, method="stripes", **penalty)
        assert striped() > 0.9
        assert_solves(solution, S, **penalty)


@pytest.mark.parametrize("penalty", PENALTIES[1::2], ids=str)
def test_cvxpy_with_no_hand_over(penalty, striped):
    S = covariance(chain_samples(40, 18, rho=0.45))
    solution = sglasso.solve(S, method="stripes", tol=1e-14, **penalty)
    assert striped() > 0.7
    np.testing.assert_allclose(solution.precision, cvxpy_solve(S, **penalty)[0], atol=2e-6)


def test_ranks(from_factors, striped):
    solution = sglasso.fit(hubs(203), l12=0.08, correlation="spearman", method="stripes")
    assert striped() == 1
    assert_solves(solution, sglasso.sample_covariance(hubs(203), correlation="spearman"), l12=0.08)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-10, 1e-14])
@pytest.mark.parametrize("penalty", PENALTIES[:2], ids=str)
def test_the_gap_holds_at_any_tolerance(penalty, tol, striped):
    solution = sglasso.solve(hub_covariance(203), method="stripes", tol=tol, **penalty)
    assert solution.converged
    assert striped() > 0.9
    assert_within_its_gap(solution, hub_covariance(203), **penalty)


@given(st.integers(2, 100), st.integers(0, 10**6), st.sampled_from(PENALTIES), st.sampled_from([0, 0.1, 1]))
def test_any_size_and_scale(p, seed, penalty, spread):
    rng = np.random.default_rng(seed)
    S = covariance(chain_samples(80, p, seed)[:, rng.permutation(p)] * 10 ** rng.uniform(-spread, spread, p))
    solution = sglasso.solve(S, method="stripes", **penalty)
    assert solution.converged
    assert_within_its_gap(solution, S, **penalty)


@pytest.mark.parametrize("units", [2.0**-150, 2.0**-50, 2.0**50, 2.0**150])
def test_units_change_nothing(units, striped):
    expected = sglasso.solve(hub_covariance(203), l1=0.1, l12=0.05, method="stripes")
    solution = sglasso.solve(units * hub_covariance(203), l1=0.1 * units, l12=0.05 * units**2, method="stripes")
    assert striped() == 1
    assert abs(solution.n_iter - expected.n_iter) <= 1
    np.testing.assert_allclose(units * solution.precision, expected.precision, atol=2e-4)


@pytest.mark.parametrize(("p", "tol"), [(2600, 1e-10), (5100, 1e-8)])
def test_narrower_stripes(p, tol, simd_level, striped):
    """Their width halves at about 2,500 and 5,000 variables."""
    S = sparse.diags([0.25, 0.45, 1, 0.45, 0.25], [-40, -1, 0, 1, 40], shape=(p, p))
    solution = sglasso.solve(S, l1=0.2, method="stripes", tol=tol)
    assert striped() == 1
    best = sglasso.solve(S, l1=0.2, method="sparse", tol=1e-12)
    assert -1e-7 <= solution.objective - best.objective <= solution.gap + 1e-7


def test_it_finds_edges_that_are_not_near(from_factors, striped):
    S, solution = hub_covariance(600), sglasso.fit(hubs(600), l1=0.2, method="stripes")
    assert striped() == 1
    assert np.abs(S[solution.precision != 0]).min() < 0.7 * 0.2
    assert_solves(solution, S, l1=0.2)


@pytest.mark.parametrize("factor", [0.3, 1.12, 3.0])
def test_a_wrong_reach_costs_only_time(monkeypatch, from_factors, factor, striped):
    expected = reach.expected_half_thresholds
    monkeypatch.setattr(reach, "expected_half_thresholds", lambda *arguments: factor * expected(*arguments))
    solution = sglasso.fit(hubs(600), l12=0.06, method="stripes")
    assert striped() == 1
    assert_solves(solution, hub_covariance(600), l12=0.06)


def test_the_reach_follows_the_multipliers_of_many_edges():
    source, penalty = DenseSource(hub_covariance(1100)), Penalty(l12=0.05)
    halves = 0.05 * sglasso.solve(source.matrix, l12=0.05).degrees
    assert np.median(reach.least_half_thresholds(source, penalty) / halves) < 0.6
    shares = reach.default_reach(source, penalty) / halves
    assert np.median(shares) > 0.75
    assert np.mean(shares > 1) < 0.02


@pytest.mark.parametrize("factor", [0.7, 1.0, 1.5, 10])
@pytest.mark.parametrize("name", ["l1", "l12"])
def test_warm_starts(name, factor, striped):
    S, value = hub_covariance(203), {"l1": 0.24, "l12": 0.08}[name]
    start = sglasso.solve(S, **{name: factor * value})
    solution = sglasso.solve(S, **{name: value}, method="stripes", warm_start=start)
    assert striped() > 0.9
    assert_solves(solution, S, **{name: value})


def test_a_warm_start_is_where_the_solve_begins():
    S = hub_covariance(203)
    best = sglasso.solve(S, l1=0.24, tol=1e-12)
    with warnings.catch_warnings(action="ignore", category=sglasso.ConvergenceWarning):
        one_pass = sglasso.solve(S, l1=0.24, method="stripes", warm_start=best, max_iter=1)
    np.testing.assert_allclose(one_pass.precision, best.precision, atol=1e-5)


def test_a_path_passes_from_one_method_to_the_next():
    S = hub_covariance(600)
    for solution in sglasso.path(S, l1=[0.9, 0.6, 0.5, 0.3, 0.24, 0.6, 0.7]):
        assert_solves(solution, S, l1=solution.l1)


@pytest.mark.parametrize("penalty", PENALTIES[:2], ids=str)
def test_an_uncertified_fit_estimates_its_gap_well(penalty, striped):
    S = hub_covariance(600)
    problem, settings = Problem(DenseSource(S), Penalty(**penalty)), Settings(1e-4, 100, np.inf, "stripes", 1, True)
    loose = solve_problem(problem, settings)
    assert striped() == 1
    assert (
        loose.gap / 100 < objective(loose.precision, S, **penalty) - sglasso.solve(S, **penalty).objective < loose.gap
    )


@pytest.mark.parametrize(
    "options", [{"l1": 0.25}, {"l12": 0.3, "penalize_diagonal": False}, {"l12": 0.1, "tol": 1e-11}], ids=str
)
def test_the_same_bits_on_any_number_of_threads(options, from_factors, striped):
    one = sglasso.fit(hubs(1603), method="stripes", n_threads=1, **options)
    assert striped() == 1
    for n_threads in (2, 11):
        assert_same_bits(one, sglasso.fit(hubs(1603), method="stripes", n_threads=n_threads, **options))


@pytest.mark.parametrize("stop", [{"max_iter": 1}, {"max_iter": 3}, {"time_limit": 0.0}, {"time_limit": 0.1}])
@pytest.mark.parametrize("p", [600, 3100])
def test_a_solve_that_is_stopped_is_definite_and_honest(p, stop):
    S = sparse.diags([0.25, 0.45, 1, 0.45, 0.25], [-40, -1, 0, 1, 40], shape=(p, p))
    with pytest.warns(sglasso.ConvergenceWarning):
        early = sglasso.solve(S, l1=0.2, method="stripes", tol=1e-40, **stop)
    assert -1e-7 < early.objective - sglasso.solve(S, l1=0.2, method="sparse", tol=1e-12).objective <= early.gap + 1e-7
    assert early.gap < np.inf or stop != {"max_iter": 3}


def test_ctrl_c(request):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    S = sparse.diags([0.25, 0.45, 1, 0.45, 0.25], [-40, -1, 0, 1, 40], shape=(9000, 9000))
    timer = threading.Timer(0.3, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sglasso.solve(S, l1=0.2, method="stripes", tol=1e-18, n_threads=1)
    timer.join()


@pytest.mark.parametrize(("strength", "l1"), [(0.5, 0.2), (0.7, 0.3), (1.0, 0.3), (3.0, 0.1)])
@pytest.mark.parametrize("is_warm", [False, True])
def test_strong_factors_are_handed_over(strength, l1, is_warm, from_factors, striped):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 300)) + strength * rng.standard_normal((100, 1))
    X /= X.std(axis=0)
    start = sglasso.fit(X, l1=1.3 * l1) if is_warm else None
    solution = sglasso.fit(X, l1=l1, method="stripes", warm_start=start)
    assert striped() < 0.1 or strength < 1
    assert_solves(solution, covariance(X), l1=l1)


def test_auto_chooses_them_for_many_weak_edges(striped):
    for penalty in ({"l12": 0.07}, {"l1": 0.25}):
        sglasso.solve(hub_covariance(1100), **penalty)
        assert striped() == 1
    rng = np.random.default_rng(0)
    factors = np.repeat(rng.standard_normal((100, 11)), 100, axis=1) + rng.standard_normal((100, 1100))
    for X, l1 in ((chain_samples(500, 1100), 0.25), (field_samples(200, 33), 0.5), (factors, 0.6)):
        sglasso.solve(covariance(X), l1=l1)
        assert striped() == 0


def test_they_take_over_when_a_sparse_w_fills_in(striped):
    ends = np.random.default_rng(0).integers(3000, size=(2, 12_000))
    links = sparse.csr_matrix((np.full(12_000, 0.3), tuple(ends)), shape=(3000, 3000))
    S = (links + links.T).minimum(0.3).tolil()
    S.setdiag(1)
    solution = sglasso.solve(S, l1=0.22)
    assert striped() > 0.99
    assert solution.objective == pytest.approx(sglasso.solve(S, l1=0.22, method="block").objective, abs=1e-8 * 3000)


def test_they_need_little_more_than_three_bytes_for_each_entry(cgroup, striped):
    X = np.random.default_rng(0).standard_normal((100, 5000))
    cgroup({"job/memory.max": int(4.4 * 5000**2), "job/memory.current": 0})
    assert sglasso.fit(X, l1=0.28, n_threads=1).converged
    assert striped() > 0.99


@pytest.mark.parametrize("megabytes", [2, 3, 4, 5, 6, 8, 12])
def test_any_shortage_of_memory_gives_an_answer_or_an_error(cgroup, megabytes, monkeypatch):
    monkeypatch.setattr(sglasso._solving.memory, "UNCHECKED_BYTES", 0)
    S = hub_covariance(600)
    cgroup({"job/memory.max": megabytes * 10**6, "job/memory.current": 0})
    try:
        solution = sglasso.solve(S, l1=0.2, method="stripes", n_threads=2)
    except MemoryError:
        assert megabytes < 12
    else:
        cgroup({"job/memory.max": 10**10})
        assert_solves(solution, S, l1=0.2)


@pytest.mark.parametrize(("least", "is_decided"), [(0.3, True), (1e-5, False)])
def test_a_large_component_converges_whether_random_starts_decide_or_not(least, is_decided):
    rng, p = np.random.default_rng(0), 520
    root = np.eye(p) + np.diag(rng.uniform(0.5, 1.5, p - 1), 1) + np.diag(rng.uniform(0.5, 1.5, p - 2), 2)
    omega = root @ root.T + least * np.eye(p)
    S = np.linalg.inv(omega) - 0.001 * np.sign(omega)
    solution = sglasso.solve(S, l1=0.001)
    assert solution.converged
    assert _core.passes_random_starts(Csr.of(solution.precision)) == is_decided
    assert solution.objective == pytest.approx(objective(omega, S, l1=0.001), abs=1e-8 * p)


@pytest.mark.parametrize("least", [0.3, 0.03, 1e-9, 0, -1e-9, -1e-3, -0.3])
@pytest.mark.parametrize("family", ["grid", "scale_free", "hub"])
def test_random_starts_pass_only_a_definite_matrix(family, least, simd_level):
    omega = sglasso.simulate.precision(family, 400, weight=0.3, min_eigenvalue=0.1, seed=0)
    omega += (least - np.linalg.eigvalsh(omega)[0]) * np.eye(400)
    scale = 10 ** np.random.default_rng(0).uniform(-3, 3, 400)
    has_passed = _core.passes_random_starts(Csr.of(omega * np.outer(scale, scale)))
    assert has_passed == (least > 0) or least == 1e-9
