"""The screen misses no pair, and gives the same result wherever its tiles run."""

import multiprocessing
import os
import shutil
import subprocess
import sys
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import LOCAL_MPI, chain_samples, run_python

import sglasso
from sglasso._data.sources import FactorSource
from sglasso._solving import tiles
from sglasso._solving.problem import Penalty, Problem, Settings

X = chain_samples(100, 2500)
PENALTY = {"l1": 0.38, "standardize": True}


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    monkeypatch.setattr(tiles, "MULTIPLICATIONS_PER_TASK", 2e7)


@pytest.mark.parametrize(("p", "n"), [(47, 3), (1000, 50), (900, 700), (200, 1300)])
@pytest.mark.parametrize("spread", [0, 12])
def test_the_near_pairs_are_exactly_those_over_their_reach(p, n, spread, simd_level, monkeypatch):
    monkeypatch.setattr(tiles, "MULTIPLICATIONS_PER_TASK", 1e10 if spread else 1)
    rng = np.random.default_rng(p)
    factors = rng.standard_normal((p, n)) / np.sqrt(n) * 10 ** rng.uniform(-spread, spread, (p, 1))
    factors[5] = 0
    S, source = factors @ factors.T, FactorSource(factors)
    l1 = np.quantile(np.abs(S), 0.97)
    found = tiles.screen(source, Problem(source, Penalty(l1=l1)), Settings.checked(method="sparse"), tiles.Spread())
    expected = np.where((np.abs(S) > 0.9 * l1) & ~np.eye(p, dtype=bool), S, 0)
    assert expected.any()
    np.testing.assert_allclose(found.near.to_scipy().toarray(), expected, rtol=1e-9)


def test_too_many_near_pairs_are_not_kept(cgroup, monkeypatch):
    """The sample of rows is made to miss them."""
    monkeypatch.setattr(tiles.reach, "count_pairs_over", lambda source, limits: np.zeros((len(limits), 1), int))
    monkeypatch.setattr(tiles, "MEMORY_SHARE", 1e-4)
    expected = sglasso.solve(np.corrcoef(X.T), l1=0.38)
    cgroup({"job/memory.max": 10**9, "job/memory.current": 0})
    assert sglasso.fit(X, **PENALTY).objective == pytest.approx(expected.objective, abs=1e-8 * 2500)


def assert_identical(left, right):
    assert (left.precision_sparse != right.precision_sparse).nnz == 0
    assert left.gap == right.gap


@pytest.mark.parametrize("method", ["auto", "block"])
def test_threads_and_executors_give_the_same_bits(method):
    expected = sglasso.fit(X, n_threads=1, method=method, **PENALTY)
    assert_identical(sglasso.fit(X, n_threads=3, method=method, **PENALTY), expected)
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))):
        with pool:
            assert_identical(sglasso.fit(X, executor=pool, method=method, **PENALTY), expected)


COMPARE = """
import numpy as np, sglasso
from sglasso._solving import tiles
tiles.MULTIPLICATIONS_PER_TASK = 2e7
def compare(executor):
    X = np.random.default_rng(0).standard_normal((100, 2500))
    for data, l1 in ((X, 0.35), (X[:, :1600] + X[:, :1], 1.2)):
        there, here = (sglasso.fit(data, l1=l1, executor=each) for each in (executor, None))
        assert here.n_edges > 100 and (here.precision_sparse != there.precision_sparse).nnz == 0
    print("same")
"""


def test_a_dask_cluster(tmp_path):
    pytest.importorskip("distributed")
    script = """
import distributed
options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
    compare(client)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 20
"""
    result = run_python(COMPARE + script, tmp_path)
    assert (result.returncode, result.stdout.strip()) == (0, "same"), result.stderr


def test_mpi(tmp_path):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if launcher is None:
        pytest.skip("needs mpiexec")
    script = "from mpi4py.futures import MPICommExecutor\nwith MPICommExecutor() as pool:\n    pool and compare(pool)"
    command = [launcher, "-n", "3", sys.executable, "-c", COMPARE + script]
    environment = {**os.environ, **LOCAL_MPI}
    result = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120, check=False
    )
    assert (result.returncode, result.stdout.strip()) == (0, "same"), result.stderr


class Idle:
    """An executor whose tasks never run, and are cancelled if it is told to lose them."""

    def __init__(self, loses_tasks):
        self.loses_tasks, self.futures = loses_tasks, []

    def submit(self, *_):
        self.futures.append(Future())
        if self.loses_tasks:
            self.futures[-1].cancel()
        return self.futures[-1]


def test_an_executor_that_fails_or_stalls_ends_the_call():
    with pytest.raises(BrokenExecutor, match="cancelled"):
        sglasso.fit(X, executor=Idle(loses_tasks=True), **PENALTY)
    idle = Idle(loses_tasks=False)
    with pytest.warns(sglasso.ConvergenceWarning, match="time_limit"):
        assert sglasso.fit(X, executor=idle, time_limit=0.5, **PENALTY).gap == np.inf
    assert {future.cancelled() for future in idle.futures} == {True}
    with pytest.raises(ValueError, match="executor must be"):
        sglasso.fit(X, executor=4, **PENALTY)


def test_the_bar_has_a_total_and_so_the_time_left(capsys):
    sglasso.fit(X, **PENALTY)
    assert capsys.readouterr().err == ""
    sglasso.fit(X, progress=True, **PENALTY)
    assert "screen:   0%" in capsys.readouterr().err
