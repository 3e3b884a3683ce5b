import dataclasses
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sweep_functions
from support import LOCAL_MPI, assert_same_table, run_python

from sglasso import sweep

TESTS = Path(__file__).parents[1]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(TESTS)}
TOML = """
graph = ["chain", "scale_free", "pair"]
p = [5, 30]
n = 20
tuning = ["cv", "best"]
replications = 25
penalties = [0.4, 0.2, 0.1]
graphs.pair.edges = [[0, 1]]
"""
FRAGILE = sweep.Custom(sweep_functions.fragile, {"scale": [1.0, 2.0]}, replications=40)
RUN_FRAGILE = """
import sweep_functions
from sglasso import sweep
sweep.run(sweep.Custom(sweep_functions.fragile, {"scale": [1.0, 2.0]}, replications=40), "out", n_workers=%d)
"""
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


@pytest.fixture(scope="module")
def study_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(TOML)
    return path


def table_of(study, folder, **options):
    sweep.run(study, folder, **({"n_workers": 1} | options))
    return sweep.load(folder)


@pytest.fixture(scope="module")
def expected(study_file):
    return table_of(study_file, study_file.parent / "serial")


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return table_of(FRAGILE, tmp_path_factory.mktemp("whole"))


def spawned_pool():
    return ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn"))


def test_table_and_summary(expected, study_file):
    rows = pd.DataFrame(expected)
    assert len(rows.drop_duplicates(["graph", "p", "estimator", "tuning", "replication"])) == len(rows) == 600
    assert (rows.error == "").all()
    summary = pd.DataFrame(sweep.summarize(study_file.parent / "serial"))
    np.testing.assert_allclose(summary.kl, rows.groupby(["graph", "p", "estimator", "tuning"], sort=False).kl.mean())
    # Both tunings see the same samples, so the best λ can never lose.
    assert (rows.kl[rows.tuning == "best"].to_numpy() <= rows.kl[rows.tuning == "cv"].to_numpy()).all()


def test_joblib_workers(study_file, expected, tmp_path):
    assert_same_table(table_of(study_file, tmp_path, n_workers=2), expected)


@pytest.mark.parametrize("pool", [lambda: ThreadPoolExecutor(3), spawned_pool])
def test_executors(study_file, expected, tmp_path, pool):
    with pool() as executor:
        assert_same_table(table_of(study_file, tmp_path, executor=executor), expected)


def test_dask_cluster_that_loses_a_worker(study_file, expected, uninterrupted, tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "flag").touch()
    script = f"""
import distributed, sweep_functions
from sglasso import sweep
options = dict(n_workers=2, threads_per_worker=1, processes=True, host="127.0.0.1", dashboard_address="127.0.0.1:0")
with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
    sweep.run({str(study_file)!r}, "study", executor=client.get_executor())
    sweep.run(sweep.Custom(sweep_functions.fragile, dict(scale=[1.0, 2.0]), replications=40), "out", executor=client)
"""
    result = run_python(script, tmp_path, env={**ENVIRONMENT, "KILL_FLAG": str(tmp_path / "flag")})
    assert result.returncode == 0, result.stderr
    assert not (tmp_path / "flag").exists()
    assert_same_table(sweep.load(tmp_path / "study"), expected)
    assert_same_table(sweep.load(tmp_path / "out"), uninterrupted)


@pytest.mark.parametrize("engine", ["dask", "mpi", "mpi4py.futures"])
def test_engines_from_the_command_line(study_file, expected, tmp_path, engine):
    command = [sys.executable, "-m", "sglasso", "sweep", study_file, "-o", "out", "--engine", engine[:4].strip("4")]
    if engine == "dask":
        pytest.importorskip("distributed")
    else:
        launcher = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
        if launcher is None:
            pytest.skip("needs mpiexec")
        pytest.importorskip("mpi4py")
        command = [launcher, "-n", "3", command[0], *(["-m", engine] if "." in engine else []), *command[1:]]
    local = {**os.environ, **LOCAL_MPI}
    result = subprocess.run(command, cwd=tmp_path, env=local, capture_output=True, text=True, timeout=120, check=False)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("600 replications computed") == 1
    assert_same_table(sweep.load(tmp_path / "out"), expected)


def test_shards_partition_the_work(study_file, expected, tmp_path):
    reports = [sweep.run(study_file, tmp_path, shard=(k, 3), n_workers=1) for k in (3, 1)]
    with pytest.warns(UserWarning, match="not finished"):
        sweep.load(tmp_path)
    reports.append(sweep.run(study_file, tmp_path, shard=(2, 3), n_workers=1))
    assert sum(report.computed for report in reports) == 600
    assert not any(report.skipped for report in reports)
    assert sweep.run(study_file, tmp_path) == sweep.Report(computed=0, failed=0, skipped=600)
    assert len(list(tmp_path.iterdir())) == 3
    shutil.copy(next(tmp_path.iterdir()), tmp_path / "twice.journal")
    assert_same_table(sweep.load(tmp_path), expected)


def test_extending_changes_no_result_and_other_changes_are_refused(study_file, expected, tmp_path):
    study = sweep.Study.from_toml(study_file)
    small = dataclasses.replace(study, graph="scale_free", p=30, estimator="glasso", replications=7)
    sweep.run(small, tmp_path, n_workers=1)
    with pytest.raises(ValueError, match="extend=True"):
        sweep.run(study, tmp_path)
    assert sweep.run(study, tmp_path, extend=True, n_workers=1).skipped == 14
    assert sweep.run(study, tmp_path).computed == 0
    assert_same_table(sweep.load(tmp_path), expected)
    for other, message in (
        (dataclasses.replace(study, seed=1), "seed is 0, not 1"),
        (small, "lacks"),
        (FRAGILE, "kind"),
    ):
        with pytest.raises(ValueError, match=message):
            sweep.run(other, tmp_path, extend=True)


def test_own_function(tmp_path):
    custom = sweep.Custom(sweep_functions.draw, {"scale": [1, 10], "kind": "a"}, replications=200, batch=64)
    table = table_of(custom, tmp_path / "a")
    assert list(table) == ["scale", "kind", "replication", "x", "label", "error"]
    assert len(set(table["x"] / table["scale"])) == 400
    np.testing.assert_allclose(sweep.summarize(tmp_path / "a")["x_sd"], [1, 10], rtol=0.15)
    assert_same_table(table_of(dataclasses.replace(custom, batch=1), tmp_path / "b"), table)
    with pytest.raises(ValueError, match="function"):
        sweep.run(dataclasses.replace(custom, function=sweep_functions.fragile), tmp_path / "a")


def test_workers_use_one_thread(tmp_path):
    with spawned_pool() as executor:
        table = table_of(sweep.Custom(sweep_functions.threads, {}, replications=4), tmp_path, executor=executor)
    assert {*table["blas"], *table["solver"]} == {1}
    assert os.getpid() not in table["process"]


def test_a_failed_task_is_a_row(tmp_path):
    custom = sweep.Custom(sweep_functions.failing, {"how": "raise"}, replications=20, batch=8)
    with pytest.warns(UserWarning, match="ArithmeticError: too small"):
        table = table_of(custom, tmp_path)
    failed = table["error"] != ""
    assert 0 < failed.sum() < 20 == len(failed)
    assert np.array_equal(np.isnan(table["value"]), failed)
    assert sweep.run(custom, tmp_path).skipped == 20
    with pytest.warns(UserWarning, match="failed"):
        assert sweep.run(custom, tmp_path, retry_failed=True, n_workers=1).failed == failed.sum()


@posix
def test_a_task_that_always_kills_its_worker_is_a_row_too(tmp_path):
    with pytest.warns(UserWarning, match="TerminatedWorkerError"):
        table = table_of(sweep.Custom(sweep_functions.failing, {"how": "crash"}, replications=5), tmp_path, n_workers=2)
    assert 0 < np.count_nonzero(table["error"]) < 5 == len(table["error"])


@posix
def test_lost_worker(tmp_path, uninterrupted, monkeypatch):
    flag = tmp_path / "flag"
    monkeypatch.setenv("KILL_FLAG", str(flag))
    flag.touch()
    result = run_python(RUN_FRAGILE % 2, tmp_path, env={**ENVIRONMENT, "KILL_FLAG": str(flag)})
    assert (result.returncode, flag.exists()) == (0, False), result.stderr
    assert_same_table(sweep.load(tmp_path / "out"), uninterrupted)

    flag.touch()
    with spawned_pool() as executor, pytest.raises(BrokenExecutor, match="run again"):
        sweep.run(FRAGILE, tmp_path / "pool", executor=executor)
    assert_same_table(table_of(FRAGILE, tmp_path / "pool"), uninterrupted)


@posix
def test_killed_driver(tmp_path, uninterrupted):
    command = [sys.executable, "-c", RUN_FRAGILE % 2]
    with subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT, start_new_session=True) as driver:
        while driver.poll() is None and sum(path.read_bytes().count(b"\n") for path in tmp_path.glob("out/*")) < 5:
            time.sleep(0.005)
        os.killpg(driver.pid, signal.SIGKILL)
    assert 0 < sweep.run(FRAGILE, tmp_path / "out", n_workers=1).skipped < 80
    assert_same_table(sweep.load(tmp_path / "out"), uninterrupted)


@posix
@pytest.mark.parametrize("room", [50, 2000])
def test_full_disk(tmp_path, uninterrupted, room):
    """A limit on file size makes the kernel cut a write short and fail the next, as a full disk does."""
    limit = f"import resource, sglasso.sweep, joblib; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
    result = run_python(limit + RUN_FRAGILE % 1, tmp_path, env={**ENVIRONMENT, "PYTHONDONTWRITEBYTECODE": "1"})
    assert "run again to resume" in result.stderr
    assert [path.stat().st_size for path in tmp_path.glob("out/*")] == [room]
    assert_same_table(table_of(FRAGILE, tmp_path / "out"), uninterrupted)


def test_a_damaged_record_is_redone(tmp_path):
    custom = sweep.Custom(sweep_functions.draw, {}, replications=5)
    table = table_of(custom, tmp_path)
    (journal,) = tmp_path.iterdir()
    journal.write_bytes(journal.read_bytes().replace(b'"replication":[2]', b'"replication":[3]'))
    with pytest.warns(UserWarning, match="Line 4 .* damaged"):
        assert_same_table(table_of(custom, tmp_path), table)


@pytest.mark.filterwarnings("ignore:.*results from sglasso")
@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_each_version_still_opens_and_its_seeds_still_hold(tmp_path, version):
    shutil.copytree(TESTS / "data" / f"sweep-v{version}", tmp_path / "old")
    study = sweep.Study(graph="random", p=6, n=20, estimator="sglasso", replications=3, penalties=[0.3, 0.1], seed=5)
    assert sweep.run(study, tmp_path / "old").skipped == 3
    old, new = sweep.load(tmp_path / "old"), table_of(study, tmp_path / "new")
    assert list(old) == list(new)
    np.testing.assert_allclose(old["kl"], new["kl"], rtol=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("graph = ", "not valid TOML"),
        ('graph = "chain"\np = 5', "lacks the key 'n'"),
        ('graph = "chain"\np = 5\nn = 9\nreps = 3', "unknown key 'reps'"),
        ('graph = "ring"\np = 5\nn = 9', "graph must be one of"),
        ('graph = "chain"\np = [5, 5]\nn = 9', "more than once"),
        ('graph = "chain"\np = 5\nn = 3', "n must be an integer of at least 4"),
        ('graph = "g"\np = 5\nn = 9\ngraphs.g.family = "Hub"', r"graphs\['g'\]: family must be one of"),
        ('graph = "g"\np = 5\nn = 9\ngraphs.g = {family = "hub", size = 3}', "no option 'size'"),
        ('graph = "g"\np = 5\nn = 9\ngraphs.g = {family = "hub", hub_size = 0}', "hub_size must be"),
        ('graph = "g"\np = 5\nn = 9\ngraphs.g = {family = "hub", seed = 1}', "seed"),
        ('graph = "g"\np = 5\nn = 9\ngraphs.g = {edges = [[0, 1]], links = 2}', "only to a family"),
        ('graph = "g"\np = 5\nn = 9\ngraphs.g.edges = [[0, 1, 2], [1, 2, 3]]', "pairs of node numbers"),
        ('graph = "g"\np = 5\nn = 9\ngraphs.g.edges = [[0, 1.5]]', "pairs of node numbers"),
        ('graph = "g"\np = [9, 5]\nn = 9\ngraphs.g.edges = [[0, 5]]', "at p = 5: its edges name node 5"),
        ('graph = "grunfeld"\np = [10, 11]\nn = 9', "at p = 11"),
        ('graph = "star"\np = 30\nn = 9', "not positive definite"),
        ('graph = "chain"\np = 5\nn = 9\ndf = 2', "df must be above 2"),
        ('graph = "chain"\np = 5\nn = 9\nmin_eigenvalue = 1', "min_eigenvalue must be below"),
    ],
)
def test_bad_studies(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        sweep.run(tmp_path / "study.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()
