"""BLAS is serial during a solve and as it was afterwards, whether its limit is the process's or each thread's."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from support import covariance, run_python, samples
from threadpoolctl import threadpool_limits

import sglasso
from sglasso._base import blas as _blas
from sglasso._base import threads as _threads
from sglasso._base.threads import run_on_threads


class MadeUpBlas:
    filepath = "made up"

    def __init__(self, state):
        self.state = state

    def get_num_threads(self):
        return getattr(self.state, "count", 4)

    def set_num_threads(self, count):
        self.state.count = count


def real_counts():
    return {library.get_num_threads() for library in _blas._blas_libraries()}


@pytest.fixture
def two_real_threads():
    with threadpool_limits(2, "blas"):
        if real_counts() != {2}:
            pytest.skip("needs a threaded BLAS that threadpoolctl knows")
        yield


@pytest.fixture(params=["shared", "per thread"])
def made_up(request, monkeypatch):
    """A BLAS with four threads that only threadpoolctl can set, and a `serial_blas` that has found it."""
    library = MadeUpBlas(threading.local() if request.param == "per thread" else SimpleNamespace())
    monkeypatch.setattr(_blas, "_blas_libraries", lambda: [library])
    monkeypatch.setattr(_blas, "_native_limits", lambda path: {})
    monkeypatch.setattr(_threads, "serial_blas", _blas._SerialBlas())
    return library


@contextmanager
def solving_elsewhere(read):
    """Another thread is inside `serial_blas` until the block ends, and notes `read()` before, in and after it."""
    entered, leave, seen = threading.Event(), threading.Event(), []

    def hold():
        seen.append(read())
        with _threads.serial_blas():
            entered.set()
            leave.wait(60)
            seen.append(read())
        seen.append(read())

    thread = threading.Thread(target=hold)
    thread.start()
    assert entered.wait(60)
    try:
        yield seen
    finally:
        leave.set()
        thread.join()


def first_in_is_first_out(read):
    """What this thread reads after the other has left, and after it has left too. The other stays alive."""
    first, second = _threads.serial_blas(), _threads.serial_blas()
    with ThreadPoolExecutor(1) as other:
        before = other.submit(read).result()
        other.submit(first.__enter__).result()
        with second:
            other.submit(first.__exit__, None, None, None).result()
            during = read()
        assert other.submit(read).result() == before
        return during, read()


def test_overlapping_solves_restore_the_real_blas(two_real_threads):
    assert first_in_is_first_out(real_counts) == ({1}, {2})


def test_overlapping_solves_restore_either_kind(made_up):
    assert first_in_is_first_out(made_up.get_num_threads) == (1, 4)


def test_a_solve_is_serial_while_another_thread_has_set_a_limit(two_real_threads):
    with solving_elsewhere(real_counts) as seen:
        pass
    assert seen[1:] == [{1}, seen[0]]


def test_a_solve_leaves_other_threads_free_to_set_limits():
    def limited():
        with threadpool_limits(1, "blas"):
            return real_counts()

    sglasso.solve(covariance(samples(20, 5)), l1=0.1)
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limited).result() <= {1}


def test_started_threads_are_serial_only_inside(made_up):
    def counts():
        return run_on_threads(lambda _: run_on_threads(lambda _: made_up.get_num_threads(), 2), 2)

    with _threads.serial_blas():
        assert counts() == [[1, 1], [1, 1]]
        assert made_up.get_num_threads() == 1
    assert counts() == [[4, 4], [4, 4]]


def test_started_threads_are_serial_in_the_real_blas(two_real_threads):
    with _threads.serial_blas():
        assert run_on_threads(lambda _: real_counts(), 3) == [{1}] * 3
    assert real_counts() == {2}


def test_a_count_set_during_a_solve_stands(made_up):
    with solving_elsewhere(made_up.get_num_threads):
        made_up.set_num_threads(3)
    assert made_up.get_num_threads() == 3


def test_an_error_restores_the_count(made_up):
    with pytest.raises(KeyboardInterrupt), _threads.serial_blas():
        raise KeyboardInterrupt
    assert made_up.get_num_threads() == 4


@pytest.mark.skipif(os.name != "posix", reason="Windows does not look for a symbol in a module's dependencies")
def test_a_blas_that_threadpoolctl_does_not_know(two_real_threads, monkeypatch):
    ours = [library for library in _blas._blas_libraries() if "scipy_openblas" in library.filepath]
    if not ours:
        pytest.skip("needs the OpenBLAS of SciPy's wheels")
    monkeypatch.setattr(_blas, "_blas_libraries", list)
    with _blas._SerialBlas()():
        assert {library.get_num_threads() for library in ours} == {1}
    assert {library.get_num_threads() for library in ours} == {2}


FORKS = """
import os, threading
from threadpoolctl import threadpool_limits
from sglasso._base.blas import _blas_libraries
from sglasso._base.blas import serial_blas

def counts():
    return {library.get_num_threads() for library in _blas_libraries()}

def report_child(child):
    if child == 0:
        restored = counts() == before
        with serial_blas():
            serial = counts() <= {1}
        os._exit(not (restored and serial and counts() == before))
    print(os.waitpid(child, 0)[1])

threadpool_limits(2)
before = counts()
with serial_blas():
    child = os.fork()
report_child(child)

entered = threading.Event()
def hold():
    with serial_blas(), serial_blas._lock:
        entered.set()
        threading.Event().wait()
threading.Thread(target=hold, daemon=True).start()
entered.wait()
report_child(os.fork())
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_a_solve_gets_its_threads_back(tmp_path):
    result = run_python(FORKS, tmp_path)
    assert result.stdout.split() == ["0", "0"], result.stderr
