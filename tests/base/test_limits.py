"""Stopping, threads and memory."""

import _thread
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import METHODS, chain_samples, covariance, objective, run_python, samples
from threadpoolctl import threadpool_info, threadpool_limits

import sglasso
from sglasso._base import blas
from sglasso._base import resources as _resources

SLOW_X = samples(30, 900)
SLOW = covariance(SLOW_X)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("time_limit", [0, 0.2])
def test_time_limit_gives_a_definite_iterate_and_an_honest_gap(method, time_limit):
    with pytest.warns(sglasso.ConvergenceWarning, match="time_limit"):
        solution = sglasso.solve(SLOW, l1=0.005, method=method, time_limit=time_limit, tol=1e-13)
    assert (solution.status, solution.converged) == ("time_limit", False)
    ridge = np.linalg.inv(SLOW + 0.3 * np.eye(900))
    assert objective(solution.precision, SLOW, l1=0.005) - objective(ridge, SLOW, l1=0.005) <= solution.gap


def test_a_tolerance_below_rounding_is_reported():
    with pytest.warns(sglasso.ConvergenceWarning, match="Rounding"):
        solution = sglasso.solve(covariance(samples(20, 12)), l12=0.02, tol=1e-40)
    assert solution.status == "stalled"
    assert solution.gap < 1e-20


@pytest.mark.parametrize(
    "work",
    [
        lambda: sglasso.solve(SLOW, l1=1e-4, method="block", tol=1e-15),
        lambda: sglasso.solve(SLOW, l1=1e-4, method="newton"),
        lambda: sglasso.solve(SLOW, l1=1e-4, method="sparse", tol=1e-15),
        lambda: sglasso.fit(np.random.default_rng(0).standard_normal((40, 400_000)), l1=0.95, n_threads=2),
        lambda: sglasso.solve(np.kron(np.eye(2), SLOW), l1=1e-4, method="newton", n_threads=2),
        lambda: sglasso.solve_many([SLOW, SLOW], l1=1e-4, method="newton", n_threads=2),
        lambda: sglasso.select(SLOW_X, l12=[1e-9], method="newton", n_threads=2),
    ],
)
def test_ctrl_c(work, request):
    """Each of these would run for minutes; the bound is loose so that a busy machine passes."""
    # A process that a shell starts in the background ignores the signal.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    timer = threading.Timer(0.4, _thread.interrupt_main)
    started = time.monotonic()
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        work()
    timer.join()
    # Python does not wait for a thread whose start was interrupted. That one is cancelled too, and ends by itself.
    while any(thread.name.startswith("sglasso") for thread in threading.enumerate()):
        assert time.monotonic() - started < 15
        time.sleep(0.01)
    assert time.monotonic() - started < 15


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["filepath"] in BLAS_FILES}


BLAS_FILES = {library.filepath for library in blas._blas_libraries()}


def test_concurrent_calls_agree_and_restore_blas():
    matrices = [covariance(samples(50, 40, seed)) for seed in range(4)]
    calls = [(S, method) for S in matrices for method in METHODS] * 3

    def call(arguments):
        return sglasso.solve(arguments[0], l12=0.02, method=arguments[1]).covariance

    with threadpool_limits(2):
        before = blas_threads()
        with ThreadPoolExecutor(6) as pool:
            assert np.array_equal(list(pool.map(call, calls)), list(map(call, calls)))
        assert blas_threads() == before
        with blas.serial_blas():
            assert blas_threads() <= {1}


def test_subnormal_numbers_work_after_a_solve():
    sglasso.solve(covariance(samples(20, 5)), l1=0.1)
    assert (np.array([1e-308]) / 100).view(np.int64)[0] > 0


@pytest.mark.parametrize(
    ("files", "membership", "variable", "expected"),
    [
        ({}, "", "", 8),
        ({}, "", "3,2", 3),
        ({}, "", "many", 8),
        ({"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, "0::/job/step", "6", 3),
        ({"cpu,cpuacct/cpu.cfs_quota_us": 200000, "cpu,cpuacct/cpu.cfs_period_us": 100000}, "1:cpu,cpuacct:/a", "", 2),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, "1:cpu:/", "", 8),
    ],
)
def test_default_threads(cgroup, monkeypatch, files, membership, variable, expected):
    cgroup(files, membership)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    assert _resources.default_threads() == expected


def test_memory_beyond_the_cgroup(cgroup):
    S = covariance(chain_samples(300, 2200))
    sparse = sglasso.solve(S, l1=5.0)
    cgroup(
        {"job/memory.max": 100_000_000, "job/memory.current": 90_000_000, "job/memory.stat": "inactive_file 5000000"}
    )
    with pytest.raises(MemoryError, match=r"2,200 variables needs 47 MB or more, but 15 MB is available"):
        sglasso.solve(S, l1=0.2, method="block")
    assert sglasso.solve(S, l1=0.2).converged
    with pytest.raises(MemoryError, match="precision_sparse"):
        _ = sparse.covariance
    assert sglasso.solve(S, l1=5.0).converged


def test_auto_fits_where_newton_does_not(cgroup):
    S = covariance(chain_samples(300, 1500))
    cgroup({"job/memory.max": 30_000_000, "job/memory.current": 0})
    assert sglasso.solve(S, l1=0.1).converged
    with pytest.raises(MemoryError, match="needs 59 MB"):
        sglasso.solve(S, l1=0.2, method="newton")


@pytest.mark.parametrize("method", ["auto", "block"])
def test_the_definiteness_proof_needs_no_second_matrix(cgroup, method):
    rng = np.random.default_rng(0)
    S = np.corrcoef(
        (rng.standard_normal((100, 5)) @ rng.standard_normal((5, 1000)) + 3 * rng.standard_normal((100, 1000))).T
    )
    expected = sglasso.solve(S, l1=0.25)
    cgroup({"job/memory.max": 13_000_000, "job/memory.current": 0})
    assert np.array_equal(sglasso.solve(S, l1=0.25, method=method, n_threads=1).precision, expected.precision)


@pytest.mark.parametrize(("l1", "need"), [(0.0, "37"), (1e-4, "1[3-9]")])
def test_the_rows_of_a_dense_graph_count(cgroup, l1, need):
    """W takes 6.5 MB. Without a penalty the rows are foreseen; with one they are met in the first sweeps."""
    S = covariance(samples(2000, 900))
    cgroup({"job/memory.max": 13_000_000, "job/memory.current": 0})
    with pytest.raises(MemoryError, match=rf"900 variables needs {need} MB or more, but 13 MB is available"):
        sglasso.solve(S, l1=l1, max_iter=2)


def test_import_is_light(tmp_path):
    heavy = {"sklearn", "pandas", "polars", "matplotlib", "networkx", "joblib", "scipy.stats", "scipy.optimize"}
    result = run_python(f"import sys; from sglasso import *; print(sorted({heavy} & sys.modules.keys()))", tmp_path)
    assert result.stdout.strip() == "[]", result.stderr


def test_a_checkout_without_the_core_explains_itself(tmp_path):
    (tmp_path / "shadow").mkdir()
    with open(sglasso.__file__, encoding="utf-8") as source:
        (tmp_path / "shadow" / "__init__.py").write_text(source.read().replace("sglasso._core", "shadow._core"))
    assert "source folder of a checkout" in run_python("import shadow", tmp_path).stderr
