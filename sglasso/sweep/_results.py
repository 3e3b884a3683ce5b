"""Reading a sweep's folder as one table."""

from __future__ import annotations

import itertools
import math
import os
from pathlib import Path

import numpy as np

from .._base.errors import warn
from .._base.validation import Table
from .._studies.summary import moments, run_starts, summarize_study
from . import _journal
from ._comparison import covers, difference, identified
from ._journal import Record
from ._table import read_table


def load(folder: str | os.PathLike[str]) -> Table:
    """All shards' and runs' rows, in grid order, with each replication once.

    A warning says if any replication is not finished.

    Parameters
    ----------
    folder
        Where `run` stored its results.

    Returns
    -------
    dict of columns
        The grid's columns, `replication`, the results, and `error`, which is "" unless the replication failed.

    Examples
    --------
    >>> from sglasso import sweep
    >>> study = sweep.Study(graph="chain", p=4, n=[20, 50], estimator="sglasso", replications=3)
    >>> report = sweep.run(study, "results", n_workers=1)
    >>> sweep.load("results")["n"].tolist()
    [20, 20, 20, 50, 50, 50]
    """
    return _with_graph_options(*_read(Path(folder)))


def summarize(folder: str | os.PathLike[str]) -> Table:
    """One row for each cell, over the replications that did not fail.

    Parameters
    ----------
    folder
        Where `run` stored its results.

    Returns
    -------
    dict of columns
        A Study gives the columns of `sglasso.monte_carlo`. A Custom gives each numeric result's mean, its
        standard deviation with the suffix `_sd`, and the mean's standard error with `_se`.

    Examples
    --------
    >>> from sglasso import sweep
    >>> study = sweep.Study(graph="chain", p=4, n=[20, 50], estimator="sglasso", replications=3)
    >>> report = sweep.run(study, "results", n_workers=1)
    >>> table = sweep.summarize("results")
    >>> table["n"].tolist(), table["replications"].tolist()
    ([20, 50], [3, 3])
    """
    description, table = _read(Path(folder))
    _drop_failures(table)
    if description["fixed"]["kind"] == "study":
        keys = [name for name in description["grid"] if name not in ("estimator", "tuning")]
        return _with_graph_options(description, summarize_study(table, keys))
    return _summarize_custom(table, list(description["grid"]))


def _with_graph_options(description: Record, table: Table) -> Table:
    """After `graph`, a column for each option that a graph has a list of. The other graphs have NaN in it."""
    if not (table and (variants := description.get("graph_options"))):
        return table
    columns: Table = {}
    for graph, options in variants.items():
        for name, value in options.items():
            columns.setdefault(name, np.full(len(table["graph"]), np.nan))[table["graph"] == graph] = value
    return {"graph": table["graph"], **columns, **table}


def _drop_failures(table: Table) -> None:
    """In place and a column at a time, so that the table never exists twice."""
    errors = table.pop("error")
    if (failed := errors != "").any():
        warn(f"{failed.sum():,} failed replications are left out. The first: {errors[failed.argmax()]}")
        del errors
        for name in table:
            table[name] = table[name][~failed]


def _summarize_custom(table: Table, keys: list[str]) -> Table:
    """Takes the columns out of `table` as it goes. The rows of a cell are adjacent."""
    bounds = np.append(run_starts(table, keys), len(table.pop("replication")))
    if len(bounds) == 1:
        return {}
    summary = {key: table.pop(key)[bounds[:-1]] for key in keys}
    summary = {key: np.array(values.tolist()) if values.dtype == object else values for key, values in summary.items()}
    summary["replications"] = np.diff(bounds)
    results = [name for name, column in table.items() if column.dtype != object]
    for name in results:
        column = {name: table.pop(name)}
        # A function may return a standard error of its own, which keeps its name.
        wanted = [name, *(each for each in (f"{name}_sd", f"{name}_se") if each not in (*results, *keys))]
        summary |= {each: np.empty(len(bounds) - 1) for each in wanted}
        for cell, (start, stop) in enumerate(itertools.pairwise(bounds)):
            found = moments(column, slice(start, stop), [name])
            for each in wanted:
                summary[each][cell] = found[each]
    return summary


def _read(folder: Path) -> tuple[Record, Table]:
    headers = _journal.headers(folder)
    if not headers:
        raise FileNotFoundError(f"{folder} holds no results of a sweep")
    headers = {path: identified(header, headers.values()) for path, header in headers.items()}
    widest = max(headers, key=lambda path: (_size(headers[path]), headers[path]["version"]))
    # Only these tell a function's states apart, and in a merged folder the widest need not be one of them.
    with_state = [path for path, header in headers.items() if "state" in header["fixed"]]
    newest = sorted(with_state, key=lambda path: -headers[path]["version"])[:1]
    description = headers[widest]
    for path, header in headers.items():
        for other in (widest, *newest):
            if difference(header, headers[other]) or not covers(description, header):
                raise ValueError(f"{path} and {other} belong to different studies. Move one of them away.")
    table, finished = read_table(list(headers), description)
    if missing := _size(description) - finished:
        warn(f"{missing:,} of {_size(description):,} replications in {folder} are not finished.")
    return description, table


def _size(description: Record) -> int:
    return description["replications"] * math.prod(map(len, description["grid"].values()))
