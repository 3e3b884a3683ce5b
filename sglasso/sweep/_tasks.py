"""A batch of replications of one cell, and how a worker turns it into records."""

import multiprocessing
import os
import threading
import time
from dataclasses import dataclass, field, replace
from functools import cache
from multiprocessing.process import BaseProcess

from .._base.blas import serial_blas
from .._base.resources import in_worker
from ._grid import Cell
from ._journal import Record
from ._plan import Plan

# A search for the replication that kills its worker loses a worker at each level, and pays a dispatch for each part.
_SEARCH_PARTS = 16
_DRIVER_POLL_SECONDS = 0.5


@dataclass(frozen=True, eq=False)
class Task:
    plan: Plan
    cell: Cell
    replications: list[int]
    driver: int = field(default_factory=os.getpid)

    def parts(self) -> list["Task"]:
        size = -(-len(self.replications) // _SEARCH_PARTS)
        starts = range(0, len(self.replications), size)
        return [replace(self, replications=self.replications[start : start + size]) for start in starts]

    def failure(self, error: BaseException, lost: bool) -> Record:
        """`lost` marks a fault of the machine rather than of the task, which the next run tries again."""
        message = " ".join(f"{type(error).__name__}: {error}".split())
        return {"cell": self.cell, "rows": {"replication": self.replications}, "error": message, "lost": lost}


def execute(task: Task) -> list[Record]:
    """Runs in the worker, on one thread. An error becomes the record of the replication that raised it."""
    end_with_driver(task.driver)
    token = in_worker.set(True)
    try:
        with serial_blas():
            return [{"cell": task.cell, "rows": task.plan._compute(task.cell, task.replications)}]
    except (Exception, SystemExit) as error:
        if len(task.replications) == 1:
            return [task.failure(error, lost=isinstance(error, MemoryError))]
    finally:
        in_worker.reset(token)
    return [record for one in task.replications for record in execute(replace(task, replications=[one]))]


def end_with_driver(driver: int) -> None:
    """In a process that the driver started, see to it that it does not outlive the driver, even after a SIGKILL."""
    if (parent := multiprocessing.parent_process()) is not None and parent.pid == driver:
        _watch_once(parent)


@cache
def _watch_once(parent: BaseProcess) -> None:
    def watch() -> None:
        # On POSIX, joblib's workers get no sentinel. There an orphan is given another parent.
        if parent.sentinel is None:
            while os.getppid() == parent.pid:
                time.sleep(_DRIVER_POLL_SECONDS)
        else:
            parent.join()
        os._exit(1)

    threading.Thread(target=watch, name="driver-watch", daemon=True).start()
