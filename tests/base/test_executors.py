"""A fit on an executor outlives the workers that it can do without, and says so when it cannot go on."""

import time
from concurrent.futures import BrokenExecutor, Future

import pytest
from support import run_python

from sglasso._base.executors import Pool, map_unordered


class Death(Exception):
    pass


class Unreliable(Pool):
    """Runs each call at once, but the first calls fail with the given errors; None is a success."""

    def __init__(self, errors):
        self.errors, self.n_shared = iter(errors), 0

    def share(self, values):
        self.n_shared += 1
        return values

    def submit(self, function, *arguments):
        future = Future()
        if error := next(self.errors, None):
            future.set_exception(error)
        else:
            future.set_result(function(*arguments))
        return future

    def is_worker_death(self, error):
        return isinstance(error, Death)


def squares_on(pool):
    results = map_unordered(pool, pow, [2, 3, 4], lambda shared: [(x, 2) for x in shared], 2, time.monotonic() + 60)
    return sorted(results)


def test_lost_calls_are_made_again_while_some_finish():
    none, first_only = [Death()] * 3, [None, Death(), Death()]
    pool = Unreliable([*none, *none, *first_only, Death(), Death()])
    assert squares_on(pool) == [(0, 4), (1, 9), (2, 16)]
    assert pool.n_shared == 5


@pytest.mark.parametrize(
    ("errors", "expected", "words"),
    [
        ([Death()] * 9, BrokenExecutor, "workers keep dying"),
        ([TimeoutError("no route")], BrokenExecutor, "no route"),
        ([MemoryError("a tile")], MemoryError, "a tile"),
    ],
)
def test_what_cannot_be_retried_ends_the_map(errors, expected, words):
    with pytest.raises(expected, match=words):
        squares_on(Unreliable(errors))


QUEUED_AND_KILLED = """
import os, threading, warnings
import dask, distributed, numpy as np, sglasso
from sglasso._solving import tiles

class DieAtFirstTile(distributed.WorkerPlugin):
    def transition(self, key, start, finish, **_):
        if finish == "executing" and "find_candidates" in str(key) and not os.path.exists("died"):
            open("died", "w").close()
            os._exit(1)

tiles.MULTIPLICATIONS_PER_TASK = 2e7
warnings.filterwarnings("error", "Sending large graph")
# With no failures allowed, one death is enough for Dask to give up the tasks that the worker had.
dask.config.set({"distributed.scheduler.allowed-failures": 0, "distributed.admin.large-graph-warning-threshold": 10**5})
X = np.random.default_rng(0).standard_normal((100, 2000))
options = dict(n_workers=0, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
    client.register_plugin(DieAtFirstTile())
    with warnings.catch_warnings(record=True) as caught:
        assert sglasso.fit(X, l1=0.35, executor=client, time_limit=0.5).gap == np.inf
    assert "time_limit" in str(caught[0].message)
    threading.Timer(0.5, cluster.scale, [1]).start()
    there, here = (sglasso.fit(X, l1=0.35, executor=each) for each in (client, None))
assert here.n_edges > 100 and (here.precision_sparse != there.precision_sparse).nnz == 0
"""


def test_dask_workers_may_come_late_and_die(tmp_path):
    pytest.importorskip("distributed")
    result = run_python(QUEUED_AND_KILLED, tmp_path)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "died").exists()
