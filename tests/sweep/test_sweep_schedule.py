"""The order of a study's tasks, and how many run at once."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from sglasso import sweep
from sglasso.sweep import _journal, _run, _schedule

LARGE = sweep.Study(graph="chain", p=[10, 8_000, 300], n=200, estimator="glasso", replications=6)


@pytest.fixture
def memory_for_two_large_tasks(monkeypatch):
    """The tasks themselves only note how many of their size are running."""
    lock, running, most = threading.Lock(), [], {}

    def compute(self, cell, replications):
        with lock:
            running.append(cell["p"])
            most[cell["p"]] = max(most.get(cell["p"], 0), len(running))
        time.sleep(0.02)
        with lock:
            running.remove(cell["p"])
        return {"replication": replications}

    need = _schedule.worker_bytes(LARGE, {"p": 8_000, "n": 200, "estimator": "glasso", "tuning": "cv"})
    monkeypatch.setattr(_schedule, "memory_for_all_processes", lambda: 2.5 * need)
    monkeypatch.setattr(sweep.Study, "_compute", compute)
    return most


def test_long_tasks_come_first(tmp_path):
    study = sweep.Study(graph="chain", p=[5, 60, 45], n=20, tuning=["cv", "grid"], replications=1, penalties=[0.5])
    sweep.run(study, tmp_path, n_workers=1)
    cells = [record["cell"] for record in _journal.records(next(tmp_path.iterdir()))]
    assert [(cell["p"], cell["tuning"]) for cell in cells[:4:2]] == [(60, "grid"), (45, "grid")]
    assert [cell["p"] for cell in cells if cell["tuning"] == "cv"][::2] == [60, 45, 5]
    assert sweep.load(tmp_path)["p"][::4].tolist() == [5, 60, 45]


def test_large_tasks_get_fewer_processes(tmp_path, monkeypatch, memory_for_two_large_tasks):
    stages, on_joblib = [], _run.on_joblib

    def noting(tasks, n_workers):
        tasks = list(tasks)
        stages.append((n_workers, {task.cell["p"] for task in tasks}))
        return on_joblib(iter(tasks), 1)

    monkeypatch.setattr(_run, "on_joblib", noting)
    with pytest.warns(UserWarning, match="p = 8,000 get 2 of 8 workers: each may need 1.. GB"):
        assert sweep.run(LARGE, tmp_path, n_workers=8).computed == 18
    assert stages == [(2, {8_000}), (8, {10, 300})]


def test_a_local_executor_runs_fewer_large_tasks_at_once(tmp_path, memory_for_two_large_tasks):
    with ThreadPoolExecutor(5) as executor, pytest.warns(UserWarning, match="get 2 of 5 workers"):
        assert sweep.run(LARGE, tmp_path, executor=executor).computed == 18
    assert memory_for_two_large_tasks[8_000] <= 2


def test_a_pool_of_one_size_and_penalties_that_keep_the_graph_sparse(memory_for_two_large_tasks):
    with pytest.warns(UserWarning, match="get 2 of 3 workers"):
        assert _schedule.workers_for_all(LARGE, 3) == 2
    assert _schedule.workers_for_all(sweep.Study(graph="chain", p=8_000, n=200, penalties=[0.6, 0.5]), 3) == 3
