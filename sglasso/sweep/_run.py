"""`run`: find what is left to do, and store results as they finish."""

from __future__ import annotations

import os
import warnings
from collections import Counter
from collections.abc import Generator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from .._base import validation as check
from .._base.errors import warn
from .._base.executors import DaskClient, check_executor
from .._base.progress import progress_bar
from .._base.resources import default_workers
from . import _journal
from ._comparison import covers, difference, identified
from ._grid import canonical
from ._journal import Record
from ._on_executor import on_executor
from ._on_joblib import on_joblib
from ._plan import Custom, Study
from ._schedule import Schedule, Stored

_DEFAULT_WINDOW = 512


@dataclass(frozen=True)
class Report:
    """What `run` did, counted in replications of its shard.

    Attributes
    ----------
    computed, failed
        Those that succeeded, and those that did not, in this run.
    skipped
        Those that were stored already.
    """

    computed: int
    failed: int
    skipped: int


def run(
    study: Study | Custom | str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    executor: Executor | DaskClient | None = None,
    n_workers: int | None = None,
    shard: tuple[int, int] = (1, 1),
    extend: bool = False,
    retry_failed: bool = False,
    progress: bool | None = None,
) -> Report:
    """Compute what `folder` still lacks of a study; `load` and `summarize` read it.

    A replication's seed depends only on the study's seed and its own coordinates, so the results do not
    depend on any of the arguments after `folder`.

    Parameters
    ----------
    study
        A Study, a Custom, or the path of a Study's TOML file.
    folder
        Where results are stored. It is created if need be.
    executor
        Any `concurrent.futures` executor, or a Dask client. The default is joblib's processes.
    n_workers
        For joblib, the number of processes; the default is the usable cores. A Study's large tasks get fewer,
        with a warning, if memory is short. With an executor of more than 128 workers, give their number, so
        that enough tasks are submitted at once.
    shard
        (K, N) computes the K-th of N parts, counting from 1. All shards write to the same folder.
    extend
        Accept a study that adds grid values, named graphs or replications to the stored one. Other
        changes are refused.
    retry_failed
        Run again the replications that raised an error. Those lost with a worker always are.
    progress
        Whether to show a bar. By default, long work shows one on a terminal, and writes plain lines elsewhere.

    Returns
    -------
    Report
        How many replications were computed, failed, or were stored already.

    Examples
    --------
    >>> from sglasso import sweep
    >>> study = sweep.Study(graph="chain", p=4, n=[20, 50], estimator="sglasso", replications=3)
    >>> sweep.run(study, "results", n_workers=1)
    Report(computed=6, failed=0, skipped=0)
    >>> sweep.run(study, "results", n_workers=1)
    Report(computed=0, failed=0, skipped=6)
    """
    plan = study if isinstance(study, Study | Custom) else Study.from_toml(study)
    workers = None if n_workers is None else check.integer(n_workers, "n_workers")
    if len(shard) != 2 or check.integer(shard[0], "shard's K") > check.integer(shard[1], "shard's N"):
        raise ValueError(f"shard must be (K, N) with K from 1 to N, not {shard}")
    check_executor(executor)
    schedule = what_is_left(plan, folder := Path(folder), shard, extend, retry_failed)
    description = schedule.description
    folder.mkdir(parents=True, exist_ok=True)
    total, left = schedule._replace(stored={}).size(), schedule.size()
    records = _records(schedule, executor, workers if left else 1)

    counts: Counter[bool] = Counter()
    first_error = None
    with warnings.catch_warnings():
        # joblib remarks on the tasks that an error or Ctrl-C leaves unread.
        warnings.filterwarnings("ignore", message=r"\d+ tasks (have been|which were)")
        with (
            plan._running(description),
            closing(records),
            _journal.Writer(folder, description) as writer,
            progress_bar("sweep", "replications", progress, left) as bar,
        ):
            for record in records:
                writer.append(record)
                size = len(set(record["rows"]["replication"]))
                counts["error" in record] += size
                first_error = first_error or record.get("error")
                bar.update(size)
    if first_error:
        warn(f"{counts[True]:,} replications failed, and are rows with an error. The first: {first_error}")
    return Report(computed=counts[False], failed=counts[True], skipped=total - left)


def what_is_left(plan: Study | Custom, folder: Path, shard: tuple[int, int], extend: bool, retry: bool) -> Schedule:
    """It raises if the plan cannot run, or does not belong in the folder."""
    description, headers = plan._describe(), _journal.headers(folder)
    _require_same_study(folder, headers, description, extend)
    plan._check_cells(description, list(headers.values()))
    return Schedule(plan, description, shard, _stored_replications(list(headers), description, retry))


def _records(
    schedule: Schedule, executor: Executor | DaskClient | None, n_workers: int | None
) -> Generator[Record, None, None]:
    if executor is None:
        for stage in schedule.stages(n_workers or default_workers()):
            yield from on_joblib(stage.tasks, stage.n_workers)
        return
    window = max(_DEFAULT_WINDOW, 4 * (n_workers or 0))
    if not isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor):
        yield from on_executor(schedule.tasks(), executor, window)
        return
    # These two share this machine's memory. They have no public attribute for their size.
    size = getattr(executor, "_max_workers", None) or default_workers()
    for stage in schedule.stages(size):
        yield from on_executor(stage.tasks, executor, window if stage.n_workers == size else stage.n_workers)


def _require_same_study(folder: Path, headers: dict[Path, Record], description: Record, extend: bool) -> None:
    wanted = identified(description, headers.values())
    for header in headers.values():
        reason = difference(identified(header, headers.values()), wanted)
        if reason is None and not covers(description, header):
            reason = "its grid has values or replications that this one lacks"
        if reason is not None:
            raise ValueError(f"{folder} holds a different study: {reason}. Use another folder.")
    # A study that has been extended once is the stored study from then on.
    if headers and not extend and not any(covers(header, description) for header in headers.values()):
        raise ValueError(f"{folder} holds a different, smaller study. Pass extend=True to add to it.")
    if others := {header["sglasso"] for header in headers.values()} - {metadata.version("sglasso")}:
        warn(f"{folder} has results from sglasso {min(others)}, which may differ from this version's within tol.")


def _stored_replications(paths: list[Path], description: Record, retry_failed: bool) -> Stored:
    done: Stored = {}
    for path in paths:
        for record in _journal.records(path):
            if "error" not in record or not (retry_failed or record["lost"]):
                if (key := canonical(record["cell"])) not in done:
                    done[key] = np.zeros(description["replications"], dtype=bool)
                done[key][record["rows"]["replication"]] = True
    return done
