"""Factorisations in a child process."""

import subprocess
import sys

import numpy as np
import pytest
from support import covariance, samples

from sglasso._base import stoppable

S = covariance(samples(40, 30))


@pytest.fixture
def children(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(stoppable, "LARGEST_EIGH", 0)
    monkeypatch.setattr(stoppable, "LARGEST_CHOLESKY", 0)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *given, **named: started.append(popen(*given, **named)) or started[-1]
    )
    return started


def test_a_child_gives_what_numpy_does(children):
    values, vectors = stoppable.eigh(S, np.inf)
    np.testing.assert_allclose(vectors * values @ vectors.T, S, atol=1e-12)
    assert stoppable.is_definite(S, np.inf)
    assert not stoppable.is_definite(S - 2 * values[0] * np.eye(30), np.inf)
    assert [child.returncode for child in children] == [0, 0, 0]


@pytest.mark.parametrize("error", [TimeoutError, KeyboardInterrupt])
def test_a_deadline_or_ctrl_c_kills_the_child(error, children, monkeypatch):
    def stop_once_it_runs(deadline):
        if children:
            raise error

    monkeypatch.setattr(stoppable, "_CHILD", "import time; time.sleep(100)")
    monkeypatch.setattr(stoppable, "require_time", stop_once_it_runs)
    with pytest.raises(error):
        stoppable.eigh(S, np.inf)
    assert children[0].wait(10) != 0


@pytest.mark.parametrize("executable", ["", "/no/such/python"])
def test_without_a_child_the_work_is_done_here(executable, children, monkeypatch):
    monkeypatch.setattr(sys, "executable", executable)
    np.testing.assert_allclose(stoppable.eigh(S, np.inf)[0], np.linalg.eigvalsh(S))
