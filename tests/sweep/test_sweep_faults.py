"""Sweeps whose workers, driver or scheduler die."""

import functools
import os
import re
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import sweep_functions
from support import run_python

from sglasso import sweep
from sglasso._cli import main

TESTS = Path(__file__).parents[1]
ENVIRONMENT = {**os.environ, "PYTHONPATH": os.pathsep.join([str(TESTS), *sys.path])}
PRELUDE = """
import functools, os, numpy as np, sweep_functions
from sglasso import sweep
loopback = dict(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
"""
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def started(arguments, folder, **options):
    """Python in a process group of its own, of which nothing is left afterwards."""
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, start_new_session=True, text=True, **options) as child:
        try:
            yield child
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def assert_only_the_killer_failed(folder, replications, fatal):
    table = sweep.load(folder)
    assert np.flatnonzero(table["error"]).tolist() == [fatal]
    assert np.delete(table["value"], fatal).tolist() == [each for each in range(replications) if each != fatal]


def test_a_killer_costs_one_row_on_joblib(tmp_path):
    custom = sweep.Custom(sweep_functions.kills_at, {"fatal": 2}, replications=7, batch=5)
    with pytest.warns(UserWarning, match="1 replications failed.*TerminatedWorkerError"):
        sweep.run(custom, tmp_path, n_workers=2)
    assert_only_the_killer_failed(tmp_path, 7, 2)


def test_a_killer_costs_one_row_on_dask(tmp_path):
    pytest.importorskip("distributed")
    script = """
import dask, distributed
dask.config.set({"distributed.scheduler.allowed-failures": 0, "distributed.deploy.lost-worker-timeout": "10ms"})
with distributed.Client(**loopback) as client:
    custom = sweep.Custom(sweep_functions.kills_at, {"fatal": 1}, replications=7, batch=3)
    sweep.run(custom, "out", executor=client.get_executor())
    writer = functools.partial(sweep_functions.writes_to, data=np.zeros(200_000))
    sweep.run(sweep.Custom(writer, {}), "written", executor=client)
"""
    result = run_python(PRELUDE + script, tmp_path, env=ENVIRONMENT)
    assert result.returncode == 0, result.stderr
    assert_only_the_killer_failed(tmp_path / "out", 7, 1)
    assert sweep.load(tmp_path / "written")["value"].tolist() == [1.0]


def test_large_arrays_are_writable_in_joblib_workers(tmp_path):
    writer = functools.partial(sweep_functions.writes_to, data=np.zeros(200_000))
    sweep.run(sweep.Custom(writer, {}, replications=2), tmp_path, n_workers=2)
    assert sweep.load(tmp_path)["value"].tolist() == [1.0, 1.0]


@pytest.fixture
def two_cores_and_one_omp_thread(cgroup, monkeypatch):
    cgroup({})
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1}, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)


def test_omp_num_threads_does_not_size_the_commands_dask_cluster(tmp_path, two_cores_and_one_omp_thread, monkeypatch):
    sizes = []

    def client(n_workers, **_):
        sizes.append(n_workers)
        return ThreadPoolExecutor(1)

    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(Client=client))
    (tmp_path / "study.toml").write_text('graph = "chain"\np = 4\nn = 9\npenalties = [0.5]\nreplications = 1')
    assert main(["sweep", str(tmp_path / "study.toml"), "--engine", "dask"]) == 0
    assert sizes == [2]


def test_omp_num_threads_does_not_make_a_sweep_serial(tmp_path, two_cores_and_one_omp_thread):
    sweep.run(sweep.Custom(sweep_functions.threads, {}), tmp_path / "out")
    assert os.getpid() not in sweep.load(tmp_path / "out")["process"]


@pytest.mark.parametrize("engine", ["n_workers=2", "executor=ProcessPoolExecutor(2)"])
def test_workers_end_with_a_killed_driver(tmp_path, engine):
    script = f"""
from concurrent.futures import ProcessPoolExecutor
sweep.run(sweep.Custom(sweep_functions.leaves_its_pid, {{}}, replications=2), "out", {engine})
"""
    with started(["-c", PRELUDE + script], tmp_path, stderr=subprocess.PIPE) as driver:
        wait_until(lambda: len(list(tmp_path.glob("*.pid"))) == 2)
        driver.kill()
        # The pipe closes only when the last process that inherited it has ended.
        driver.communicate(timeout=60)
        assert driver.returncode == -signal.SIGKILL


def test_losing_the_scheduler_ends_the_command_with_one_error(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "study.toml").write_text('graph = "chain"\np = 101\nn = 50\npenalties = [0.5]\nreplications = 9000')
    script = """
import distributed, time
cluster = distributed.LocalCluster(**loopback, processes=False, protocol="tcp://")
print(cluster.scheduler_address, flush=True)
time.sleep(100)
"""
    with started(["-c", PRELUDE + script], tmp_path, stdout=subprocess.PIPE) as cluster:
        command = ["-m", "sglasso", "sweep", "study.toml", "--engine", "dask", "--scheduler"]
        with started([*command, cluster.stdout.readline().strip()], tmp_path, stderr=subprocess.PIPE) as driver:
            wait_until(lambda: driver.poll() is not None or list(tmp_path.glob("study.results/*")))
            cluster.kill()
            errors = driver.communicate(timeout=90)[1]
    assert driver.returncode == 1
    (error,) = [line for line in errors.splitlines() if not line.startswith("sglasso: sweep: ")]
    assert re.fullmatch(r"sglasso: error: .*Dask scheduler was lost.*run again to resume.", error), errors
    with pytest.warns(UserWarning, match="not finished"):
        assert not any(sweep.load(tmp_path / "study.results")["error"])


def test_a_restarted_scheduler_ends_the_run_though_no_future_does(tmp_path):
    pytest.importorskip("distributed")
    script = """
import distributed, distributed.cfexecutor
with distributed.Client(**loopback | {"n_workers": 0}) as client:
    class NeverAnswers(distributed.cfexecutor.ClientExecutor):
        def submit(self, *_, **__):
            client.restart(wait_for_workers=False)
            return Future()
    sweep.run(sweep.Custom(sweep_functions.draw, {}), "out", executor=NeverAnswers(client))
"""
    result = run_python("from concurrent.futures import Future" + PRELUDE + script, tmp_path, env=ENVIRONMENT)
    assert "BrokenExecutor: The executor broke (the Dask scheduler was lost or restarted" in result.stderr


def test_a_local_cluster_whose_workers_stay_dead_ends_the_run(tmp_path):
    pytest.importorskip("distributed")
    script = """
import distributed
async def no_restart(*_):
    pass
distributed.Nanny._on_worker_exit = no_restart
sweep._on_executor._RESTART_SECONDS = 0.1
with distributed.Client(**loopback) as client:
    sweep.run(sweep.Custom(sweep_functions.kills_at, {"fatal": 0}), "out", executor=client)
"""
    result = run_python(PRELUDE + script, tmp_path, env=ENVIRONMENT)
    assert "BrokenExecutor: The executor broke (all the workers of the local Dask cluster died" in result.stderr


def test_cancelled_tasks_are_not_stored_as_failures(tmp_path):
    class Cancels(Executor):
        def submit(self, *_):
            (future := Future()).cancel()
            return future

    with pytest.raises(BrokenExecutor, match="cancelled"):
        sweep.run(sweep.Custom(sweep_functions.draw, {}, replications=3), tmp_path, executor=Cancels())
    assert not list(tmp_path.iterdir())


def test_the_manual_asks_for_workers_that_outlast_their_driver():
    script = (TESTS.parent / "docs" / "hpc.md").read_text(encoding="utf-8").split("With dask-jobqueue")[1]
    assert int(re.search(r'walltime="(\d+):00:00"', script)[1]) >= int(re.search(r"--time=(\d+):00:00", script)[1])
