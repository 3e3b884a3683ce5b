"""The sparse method against the dense one and the optimality conditions, and the hand-over between them."""

import os
import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import splu
from support import (
    assert_solves,
    chain_samples,
    covariance,
    field_samples,
    objective,
    run_python,
    samples,
    symmetric_uniform,
)

import sglasso
from sglasso import _core
from sglasso._base.csr import Csr
from sglasso._base.resources import MEMINFO
from sglasso._data.sources import SparseSource
from sglasso._solving import fit, memory, reach
from sglasso._solving.driver import solve_problem
from sglasso._solving.problem import Penalty, Problem, Settings

PENALTIES = [
    {"l1": 0.4},
    {"l12": 0.25},
    {"l1": 0.2, "l12": 0.1},
    {"l1": 0.45, "penalize_diagonal": False},
    {"l12": 0.5, "penalize_diagonal": False},
    {"l1": 0.25, "l12": 0.2, "penalize_diagonal": False},
]
FIELD = field_samples(150, 26)
FIELD_S = covariance(FIELD)


@pytest.fixture
def from_factors(monkeypatch):
    monkeypatch.setattr(fit, "LARGEST_DENSE", 0)


def assert_within_its_gap(solution, S, **penalty):
    best = sglasso.solve(S, method="block", tol=1e-13, **penalty)
    assert -1e-9 <= objective(solution.precision, S, **penalty) - best.objective <= solution.gap + 1e-10


def leave_memory(cgroup, n_bytes):
    cgroup({"job/memory.max": int(n_bytes), "job/memory.current": 0})


@pytest.mark.parametrize("penalty", PENALTIES, ids=str)
def test_a_field_from_every_source(penalty, simd_level, from_factors):
    for solution in (
        sglasso.solve(FIELD_S, method="sparse", **penalty),
        sglasso.solve(sparse.csr_array(FIELD_S), method="sparse", **penalty),
        sglasso.fit(FIELD, method="sparse", **penalty),
    ):
        assert_solves(solution, FIELD_S, **penalty)
        assert solution.n_iter < 25
    assert_within_its_gap(solution, FIELD_S, **penalty)


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6, 1e-13])
@pytest.mark.parametrize("penalty", PENALTIES[:2], ids=str)
def test_the_gap_holds_however_hard_w_is_truncated(penalty, tol):
    solution = sglasso.solve(FIELD_S, method="sparse", tol=tol, **penalty)
    assert solution.converged
    assert_within_its_gap(solution, FIELD_S, **penalty)


@given(st.integers(2, 150), st.integers(0, 10**6), st.sampled_from(PENALTIES), st.sampled_from([0, 0.1, 1]))
def test_any_order_and_scale(p, seed, penalty, spread):
    rng = np.random.default_rng(seed)
    S = covariance(chain_samples(80, p, seed, rho=0.7)[:, rng.permutation(p)] * 10 ** rng.uniform(-spread, spread, p))
    assert_solves(sglasso.solve(S, method="sparse", **penalty), S, **penalty)


@pytest.mark.parametrize("method", ["sparse", "block"])
@pytest.mark.parametrize("factor", [0.3, 3.0])
def test_a_wrong_reach_costs_only_time(monkeypatch, from_factors, factor, method):
    X, penalty = chain_samples(150, 1100, rho=0.8), {"l12": 0.4, "penalize_diagonal": False}
    expected = reach.expected_half_thresholds
    monkeypatch.setattr(reach, "expected_half_thresholds", lambda *arguments: factor * expected(*arguments))
    assert_solves(sglasso.fit(X, method=method, **penalty), covariance(X), **penalty)


@pytest.mark.parametrize("method", ["auto", "block", "sparse"])
@pytest.mark.parametrize("tol", [1e-8, 1e-12])
@pytest.mark.parametrize("l1", [0.5, 0.27, 0.12])
@pytest.mark.slow
def test_from_a_thin_w_to_a_full_one(from_factors, l1, tol, method):
    """With few near pairs and little fill, with few and much, and with many."""
    X = field_samples(200, 33)
    solution = sglasso.fit(X, l1=l1, method=method, tol=tol)
    assert_solves(solution, covariance(X), l1=l1)
    assert_solves(sglasso.fit(X, l1=0.95 * l1, method=method, warm_start=solution), covariance(X), l1=0.95 * l1)


def test_a_path_passes_from_one_method_to_the_other():
    S = covariance(field_samples(200, 33))
    for solution in sglasso.path(S, l1=[0.6, 0.5, 0.4, 0.3, 0.22]):
        assert_solves(solution, S, l1=solution.l1)


def test_a_warm_start_is_where_the_solve_begins():
    cold = sglasso.solve(FIELD_S, l1=0.3, method="sparse")
    with pytest.warns(sglasso.ConvergenceWarning):
        unmoved = sglasso.solve(FIELD_S, l1=0.3, method="sparse", warm_start=cold, max_iter=0)
    np.testing.assert_allclose(unmoved.precision, cold.precision, rtol=1e-14)
    assert sglasso.solve(FIELD_S, l1=0.3, method="sparse", warm_start=cold).n_iter <= cold.n_iter


def test_an_indefinite_start_needs_no_dense_matrix(cgroup):
    """Each cluster's soft-thresholded S is indefinite, and there is no room for a dense W."""
    rng = np.random.default_rng(1)
    cluster = np.corrcoef(rng.standard_normal((80, 3)) @ rng.standard_normal((3, 40)))
    S = sparse.kron(sparse.identity(25), cluster) + 0.2 * sparse.diags(
        [np.arange(1999) % 80 == 79] * 2, [1, -1], dtype=float
    )
    assert np.linalg.eigvalsh(cluster - np.clip(cluster, -0.1, 0.1) + 0.2 * np.eye(80))[0] < -0.1
    expected = sglasso.solve(S, l1=0.1, method="block")
    leave_memory(cgroup, 19e6)
    solution = sglasso.solve(S, l1=0.1)
    assert solution.converged
    assert solution.objective == pytest.approx(expected.objective, abs=solution.gap + expected.gap)


@pytest.mark.parametrize("stop", [{"max_iter": 1}, {"max_iter": 2}, {"time_limit": 0.02}])
def test_a_large_solve_that_is_stopped_is_definite_and_honest(stop):
    S = sparse.diags([0.3, 0.6, 1, 0.6, 0.3], [-2, -1, 0, 1, 2], shape=(50_000, 50_000))
    with pytest.warns(sglasso.ConvergenceWarning, match=next(iter(stop))):
        solution = sglasso.solve(S, l1=0.15, **stop)
    assert 0 < solution.objective - sglasso.solve(S, l1=0.15).objective <= solution.gap
    assert solution.gap < np.inf or stop != {"max_iter": 2}


def star(p, link):
    links = sparse.coo_array((np.full(p - 1, link), (np.zeros(p - 1, int), np.arange(1, p))), shape=(p, p))
    return sparse.csr_array(links + links.T + sparse.identity(p))


def log_det_of(omega):
    with warnings.catch_warnings(action="ignore", category=sglasso.ConvergenceWarning):
        start = sglasso.solve(omega, l1=1e-9, warm_start=omega, max_iter=0)
    assert (start.precision_sparse != omega).nnz == 0
    return start.log_det


def test_the_log_determinant_of_a_star_of_a_million():

    assert _core.log_det(*Csr.of(star(10**6, 9e-4))) == pytest.approx(np.log(1 - (10**6 - 1) * 8.1e-7), rel=1e-8)
    assert np.isnan(_core.log_det(*Csr.of(star(10**6, 1.1e-3))))


@pytest.mark.parametrize("family", ["grid", "scale_free", "small_world"])
def test_the_log_determinant_with_dropping(family):
    omega = sglasso.simulate.precision(family, 9000, weight=-0.2, min_eigenvalue=0.2, seed=0, sparse=True)
    factors = splu(omega.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    assert log_det_of(omega) == pytest.approx(np.log(factors.U.diagonal()).sum(), abs=1e-10 * 9000)


@pytest.mark.parametrize("least", [1e-2, 1e-5, -1e-5, -1e-2])
def test_definiteness_is_proven_only_where_it_holds(least):
    """The square of a path's Laplacian is not diagonally dominant, and its fill decays slowly."""
    side = sparse.diags([-1.0, 2, -1], [-1, 0, 1], shape=(60, 60))
    laplacian = sparse.kronsum(side, side)
    smallest = (4 - 4 * np.cos(np.pi / 61)) ** 2
    omega = sparse.csr_array((laplacian @ laplacian + (least - smallest) * sparse.identity(3600)) / 20)

    start = Csr.of(omega)
    result = solve_problem(Problem(SparseSource(start), Penalty(l1=1e-9)), Settings.checked(max_iter=0), start)
    assert splu(result.precision_sparse.tocsc(), "NATURAL", diag_pivot_thresh=0).U.diagonal().min() > 0
    assert least > 0 or (result.precision_sparse != omega).nnz


def test_a_hub_too_wide_for_any_method_is_refused_with_a_penalty_that_fits(cgroup):
    leave_memory(cgroup, 2e9)
    S = star(100_001, 0.4)
    with pytest.raises(MemoryError, match=r"100,001 variables needs [\d.]+ GB or more, but 2.0 GB") as caught:
        sglasso.solve(S, l1=0.3)
    assert sglasso.solve(S, l1=float(re.search(r"l1=([\d.]+) would", str(caught.value))[1])).converged


@pytest.mark.parametrize("kind", ["factor", "weak factor", "noise", "copies"])
def test_what_fills_w_gets_an_answer_or_a_memory_error(cgroup, kind):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 6000))
    X += {"factor": 1, "weak factor": 0.45}.get(kind, 0) * rng.standard_normal((100, 1))
    if kind == "copies":
        X[:, :3000] = X[:, [0]]
    leave_memory(cgroup, 60e6)
    with pytest.raises(MemoryError, match=r"needs .* but 60 MB is available. l1=([\d.]+) would") as caught:
        sglasso.fit(X, l1=0.3, standardize=True)
    assert sglasso.fit(X, l1=float(re.search(r"l1=([\d.]+) would", str(caught.value))[1]), standardize=True).converged


def test_a_few_copies_of_every_column(from_factors):
    X = np.repeat(chain_samples(100, 400), 3, axis=1)
    assert_solves(sglasso.fit(X, l1=0.4), covariance(X), l1=0.4)


def test_weights_on_l12_go_to_the_dense_method():
    S, penalty = covariance(samples(60, 40)), {"l12": 0.1, "weights": np.full((40, 40), 2.0), "zeros": [(0, 1)]}
    solution = sglasso.solve(S, method="sparse", **penalty)
    assert np.array_equal(solution.precision, sglasso.solve(S, **penalty).precision)


def test_it_ends_promptly_where_nothing_is_dropped():
    for seed in range(300):
        S = covariance(chain_samples(200, 5, seed, rho=0.5))
        assert sglasso.solve(S, l1=0.33, method="sparse").n_iter < 15


def uneven_forms(S, size):
    """Some pairs are free, or have a penalty far under the rest's. The oracle forbids nearly all."""
    draws, p = symmetric_uniform(len(S), 0, 1, 0), len(S)
    is_link = np.abs(S) > size
    weights = np.where(draws < 0.5 / p, 0, np.where(is_link, 0.5 + draws, 1)) * np.where(draws > 1 - 1 / p, 1e-9, 1)
    zeros = (draws < np.where(is_link, 0.001, 0.3)) & ~np.eye(p, dtype=bool)
    return {
        "matrix": {"l1": size * weights, "penalize_diagonal": False},
        "weights": {"l1": size, "weights": weights},
        "zeros": {"l1": size, "zeros": zeros},
        "zeros_l12": {"l12": size**2, "zeros": zeros, "penalize_diagonal": False},
        "oracle": {"l12": size**2 / 4, "l1": size / 4, "zeros": ~is_link & ~np.eye(p, dtype=bool)},
        "all": {"l1": size * (0.8 + draws), "weights": weights, "zeros": zeros},
    }


@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-13])
@pytest.mark.parametrize("form", uneven_forms(FIELD_S[:2, :2], 1))
def test_uneven_penalties(form, tol):
    penalty = uneven_forms(FIELD_S, 0.45)[form]
    solution = sglasso.solve(FIELD_S, method="sparse", tol=tol, **penalty)
    assert solution.converged
    assert_within_its_gap(solution, FIELD_S, **penalty)


@pytest.mark.parametrize("form", ["matrix", "zeros"])
@pytest.mark.slow
def test_uneven_penalties_need_no_dense_w(form, monkeypatch):
    S = covariance(chain_samples(400, 2000, rho=0.55))
    penalty = uneven_forms(S, 0.3)[form]
    if form == "zeros":
        penalty["zeros"] &= np.abs(S) < 0.4  # The chain stays whole.
    with monkeypatch.context() as patch:
        patch.setattr(memory, "UNCHECKED_BYTES", 0)
        patch.setattr(memory, "available_memory", lambda: 7 * 2000**2)
        solution = sglasso.solve(S, **penalty)
        with pytest.raises(MemoryError):
            sglasso.solve(S, method="block", **penalty)
    assert_solves(solution, S, **penalty)


@pytest.mark.parametrize("form", uneven_forms(FIELD_S[:2, :2], 1))
def test_uneven_penalties_are_handed_over_when_w_fills_in(form):
    rng = np.random.default_rng(0)
    X = np.repeat(rng.standard_normal((100, 55)), 20, axis=1) + rng.standard_normal((100, 1100))
    S = np.corrcoef(X[:, rng.permutation(1100)].T)
    penalty = uneven_forms(S, 0.35)[form]
    assert_solves(sglasso.solve(S, **penalty), S, **penalty)


PEAK = """
import numpy as np, sglasso
from pathlib import Path
def field(name): return 1024 * int(Path("/proc/self/status").read_text().split(name + ":")[1].split()[0])
X = np.random.default_rng(0).standard_normal((100, 6000))
X[:, 1:] += X[:, :-1]
sglasso.fit(X[:, :1600], l1=0.4, standardize=True, method="block")
Path("/proc/self/clear_refs").write_text("5")
before = field("VmRSS")
assert sglasso.fit(X %s, standardize=True, method=%r, n_threads=1).converged
print((field("VmHWM") - before) / 6000**2)
"""


@pytest.mark.skipif(not MEMINFO.exists(), reason="needs /proc")
@pytest.mark.parametrize(
    ("problem", "method", "most"),
    [(", l1=0.4", "auto", 1.2), (", l1=0.4", "block", 5), ("+ 0.9 * X[:, :1], l1=0.6", "block", 9.2)],
)
@pytest.mark.slow
def test_bytes_for_each_pair(tmp_path, problem, method, most):
    """The last has a float32 S beside W. Each also holds the factors, the graph and a strip of products."""
    if "libasan" in os.environ.get("LD_PRELOAD", ""):
        pytest.skip("the sanitizer holds on to freed memory")
    result = run_python(PEAK % (problem, method), tmp_path)
    assert 0 < float(result.stdout or "nan") < most, result.stderr
