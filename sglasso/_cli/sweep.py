"""`sglasso sweep` and `sglasso summarize`."""

import argparse
import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import sweep
from .._base.atomic import replacing
from .._base.progress import format_seconds
from .._base.resources import default_workers, format_bytes
from .._base.validation import Table
from ..sweep._forecast import Forecast, forecast
from ..sweep._run import what_is_left
from ..sweep._schedule import workers_for_all
from . import writers
from .console import Commands, Exit, printable, tell

_SHOWN = ("replications", "l12", "l1", "kl", "kl_se", "frobenius", "frobenius_se", "f1", "f1_se", "share", "share_se")


def add_parsers(commands: Commands) -> None:
    parser = commands.add_parser(
        "sweep",
        help="run or resume a simulation study",
        description="Run the simulation study that a TOML file describes. Running it again resumes.",
        epilog='a STUDY.toml has lines such as: graph = ["chain", "hub"]; p = 20; n = [20, 50]; replications = 100',
    )
    parser.set_defaults(run=_sweep)
    add = parser.add_argument
    add("study", type=Path, metavar="STUDY.toml", help="its keys are the arguments of sglasso.sweep.Study")
    add("-o", "--output", type=Path, metavar="FOLDER", help="where results go (default: STUDY.results)")
    add("--workers", type=int, metavar="N", help="processes on this machine (default: the usable cores)")
    add("--engine", choices=["joblib", "dask", "mpi"], default="joblib", help="for mpi, start under mpiexec")
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler (default: a local cluster)")
    add("--shard", type=_shard, default=(1, 1), metavar="K/N", help="do the K-th of N parts, counting from 1")
    add("--extend", action="store_true", help="accept added grid values or replications")
    add("--retry-failed", action="store_true", help="run again the replications that raised an error")
    add("--dry-run", action="store_true", help="store nothing; count the tasks left, and estimate memory and time")

    about = "summarise the stored results of a sweep"
    parser = commands.add_parser("summarize", help=about, description=about)
    parser.set_defaults(run=_summarize)
    add = parser.add_argument
    add("folder", type=Path, metavar="FOLDER", help="the sweep's results")
    add("-o", "--output", type=Path, metavar="FILE", help="write every column to this .csv file")
    add("--raw", action="store_true", help="give a row for each replication")


def _shard(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d+)/(\d+)", text)) or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f"expected K/N with K from 1 to N, such as 3/10, not {text!r}")
    return int(match[1]), int(match[2])


def _sweep(options: argparse.Namespace) -> Exit:
    study, folder = (
        sweep.Study.from_toml(options.study),
        options.output or options.study.with_suffix(".results"),
    )
    if options.scheduler and options.engine != "dask":
        raise ValueError("--scheduler needs --engine dask")
    if options.workers is not None and options.workers < 1:
        raise ValueError(f"--workers must be at least 1, not {options.workers}")
    if options.dry_run:
        print(_described(forecast(what_is_left(study, folder, options.shard, options.extend, options.retry_failed))))
        return Exit.SUCCESS
    with _engine(options, study) as engine:
        if engine is None:
            return Exit.SUCCESS
        if not sys.stderr.isatty():
            tell(f"sweep: starting part {options.shard[0]} of {options.shard[1]} of {options.study}, into {folder}")
        flags = {"shard": options.shard, "extend": options.extend, "retry_failed": options.retry_failed}
        report = sweep.run(study, folder, **engine, **flags)
    print(f"{report.computed:,} replications computed, {report.skipped:,} already stored, {report.failed:,} failed")
    tell(f"to see the results: sglasso summarize {folder}")
    return Exit.FAILED if report.failed else Exit.SUCCESS


def _described(left: Forecast) -> str:
    lines = {"tasks": f"{left.n_tasks:,}, with {left.n_replications:,} replications in {left.n_cells:,} cells"}
    if left.n_tasks:
        method = "from trials on this machine"
        if left.extrapolated_from is not None:
            method += f", extrapolated from as low as p = {left.extrapolated_from:,}"
        lines["memory"] = f"up to {format_bytes(left.worker_bytes)} for each worker"
        lines["core-hours"] = f"about {float(f'{left.core_seconds / 3600:.2g}'):,.10g}, {method}"
        lines["longest task"] = f"about {format_seconds(max(left.longest_task, 1))}"
    return "\n".join(f"{name:<16}{value}" for name, value in lines.items())


@contextmanager
def _engine(options: argparse.Namespace, study: sweep.Study) -> Iterator[dict[str, Any] | None]:
    """The arguments of `sweep.run` for the engine; None on an MPI rank that has only been a worker."""
    if options.engine == "joblib":
        yield {"n_workers": options.workers}
        return
    try:
        if options.engine == "mpi":
            from mpi4py import MPI, futures
        else:
            import distributed
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"--engine {options.engine} needs the extra [{options.engine}]: {error}") from None
    if options.engine == "mpi":
        with futures.MPICommExecutor() as executor:
            yield None if executor is None else {"executor": executor, "n_workers": MPI.COMM_WORLD.Get_size()}
        return
    if options.scheduler:
        with _without_logging(), distributed.Client(options.scheduler) as client:
            yield {"executor": client, "n_workers": options.workers}
        return
    local = {
        "n_workers": workers_for_all(study, options.workers or default_workers()),
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.Client(**local) as client:
        yield {"executor": client, "n_workers": options.workers}


@contextmanager
def _without_logging() -> Iterator[None]:
    """A client that loses its scheduler logs a traceback for each request, which would bury the sweep's own error."""
    previous = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        yield
    finally:
        logging.disable(previous)


def _summarize(options: argparse.Namespace) -> None:
    table = (sweep.load if options.raw else sweep.summarize)(options.folder)
    if options.output is None:
        print(_aligned(table))
        return
    write = writers.writer_for(options.output, {".csv": writers.write_table}, options.folder)
    with replacing(options.output) as stream:
        write(table, stream)


def _aligned(table: Table) -> str:
    names = list(table)
    if "share" in table and "unconverged" in table:
        names = [*names[: names.index("replications")], *_SHOWN]
    columns = [[printable(name), *map(_cell_text, table[name].tolist())] for name in names]
    widths = [max(map(len, column)) for column in columns]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True))


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if value == value else "-"
    return printable(value)
