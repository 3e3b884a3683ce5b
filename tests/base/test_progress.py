"""With no terminal, long work writes plain lines."""

import io
import queue
import sys

import pytest

from sglasso._base import progress
from sglasso._base.progress import progress_bar


class Log(io.StringIO):
    def __init__(self):
        super().__init__()
        self.texts = queue.Queue()

    def write(self, text):
        self.texts.put(text)
        return super().write(text)

    def wait_for(self, part):
        while part not in (text := self.texts.get(timeout=30)):
            pass
        return text


@pytest.fixture(autouse=True)
def every_work_is_long(monkeypatch):
    monkeypatch.setattr(progress, "FIRST_LINE", 0.001)
    monkeypatch.setattr(progress._Log, "elapsed", 600.0)


def test_lines_give_the_time_left(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := Log())
    with progress_bar("work", "steps", None, 4000) as bar:
        assert log.wait_for("work") == "sglasso: work: 0 of 4,000 steps after 10 min"
        with progress_bar("inner", "steps", None):
            bar.update(1000)
            assert log.wait_for("1,000").endswith("; about 30 min left at this pace")
    assert log.getvalue().endswith("sglasso: work: finished after 10 min\n")
    assert "inner" not in log.getvalue() and "\r" not in log.getvalue()


def test_work_that_failed_is_not_called_finished_and_frees_the_log(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := Log())
    for name in ("first", "second"):
        with pytest.raises(ZeroDivisionError), progress_bar(name, "steps", None):
            raise ZeroDivisionError(log.wait_for(name))
    assert "finished" not in log.getvalue()


def test_it_can_be_turned_off(monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := Log())
    with progress_bar("silent", "steps", False), progress_bar("other", "steps", None):
        log.wait_for("other")
    assert "silent" not in log.getvalue()
