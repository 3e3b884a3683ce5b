"""What a sweep computes: a grid of cells, replications of each, and the rows that one cell gives."""

from __future__ import annotations

import functools
import inspect
import json
import math
import os
import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import TypeAlias

import numpy as np

from .. import simulate
from .._base import validation as check
from .._solving.problem import DEFAULT_TOL, Settings
from .._studies.cost import Replication
from .._studies.design import ESTIMATORS, TUNINGS, Design
from .._studies.monte_carlo import as_list, names_among, penalty_grid, sample_size
from .._studies.replications import run_replications
from .._studies.sampling import Draw, sampler
from .._studies.summary import concatenate
from .._studies.truth import Truth
from ._fingerprint import Fingerprint, fingerprint, ignoring_own_changes
from ._grid import RESERVED_COLUMNS, Cell, Rows, Scalar, canonical, cells_of, stable_hash
from ._journal import Record
from ._named_graphs import definition_of, fault_of, true_precision, variants_of

# The options of the truth and its samples that become axes of the grid when they are lists.
_OPTIONAL_AXES = ("weight", "min_eigenvalue", "df")


@dataclass(frozen=True, kw_only=True)
class Study:
    """`sglasso.monte_carlo` over every combination of `graph`, `p`, `n`, `estimator` and `tuning`.

    Each of those five is one value or a list, and so are `weight`, `min_eigenvalue` and `df`. All estimators and
    tunings see the same samples. Other arguments are those of `sglasso.monte_carlo`.

    Parameters
    ----------
    graph
        A family of `sglasso.simulate`, or a key of `graphs`. A random graph is drawn once for each `graph` and `p`.
    p, n
        The numbers of variables and of samples.
    seed
        A non-negative integer.
    graphs
        Graphs by name: each is {"family": ..., with its options} or {"edges": [[i, j], ...]}. An option that is
        a list gives a graph for each value, named like "hubs(hub_size=5)", and a column in the results.
    weight, min_eigenvalue
        As for `simulate.precision`.

    Examples
    --------
    >>> from sglasso import sweep
    >>> graphs = {"small_hubs": {"family": "hub", "hub_size": 3}}
    >>> study = sweep.Study(graph=["chain", "small_hubs"], graphs=graphs, p=6, n=20, replications=2)
    >>> sweep.run(study, "results", n_workers=1).computed
    8
    """

    graph: str | Sequence[str]
    p: int | Sequence[int]
    n: int | Sequence[int]
    estimator: str | Sequence[str] = ("sglasso", "glasso")
    tuning: str | Sequence[str] = "cv"
    replications: int = 100
    seed: int = 0
    graphs: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    weight: float | Sequence[float] = 0.2
    min_eigenvalue: float | Sequence[float] | None = None
    penalties: Sequence[float] | None = None
    cv: int = 2
    df: float | Sequence[float] | None = None
    tol: float = DEFAULT_TOL

    def __post_init__(self) -> None:
        description = self._describe()
        fixed = description["fixed"]
        for name in description["grid"]["graph"]:
            if fault := fault_of(definition_of(name, fixed)):
                raise ValueError(f"In graphs[{name!r}]: {fault}")
        # One variable is enough to try min_eigenvalue and df on.
        for cell in cells_of(_axes(description["grid"], *_OPTIONAL_AXES)):
            least, df = ((fixed | cell)[name] for name in ("min_eigenvalue", "df"))
            sampler(Truth(simulate.precision("chain", 1, min_eigenvalue=least), "precision"), df)

    @classmethod
    def from_toml(cls, file: str | os.PathLike[str]) -> Study:
        """The study whose arguments are the file's keys.

        Parameters
        ----------
        file
            The path of a TOML file with at least `graph`, `p` and `n`.

        Returns
        -------
        Study
            Checked as any other.

        Examples
        --------
        >>> from pathlib import Path
        >>> from sglasso import sweep
        >>> _ = Path("study.toml").write_text('''
        ... graph = "chain"
        ... p = 5
        ... n = [20, 50]
        ... ''')
        >>> sweep.Study.from_toml("study.toml").n
        [20, 50]
        """
        with open(file, "rb") as stream:
            try:
                arguments = tomllib.loads(stream.read().decode("utf-8-sig"))
            except ValueError as error:
                raise ValueError(f"{file} is not valid TOML: {error}") from None
        known = [each.name for each in fields(cls)]
        if unknown := arguments.keys() - known:
            raise ValueError(f"{file} has the unknown key {min(unknown)!r}; the keys are {', '.join(known)}")
        if absent := {"graph", "p", "n"} - arguments.keys():
            raise ValueError(f"{file} lacks the key {min(absent)!r}")
        return cls(**arguments)

    def _describe(self) -> Record:
        """The checked study as plain data. `fixed` holds all that determines a cell's rows."""
        tunings = names_among(self.tuning, "tuning", TUNINGS)
        definitions = _plain(self.graphs, "graphs")
        for name, options in definitions.items():
            if not isinstance(options, dict) or ("family" in options) == ("edges" in options):
                raise ValueError(f"graphs[{name!r}] must have either a family or edges")
        names = map(str, as_list(self.graph, "graph"))
        graphs = [name if name in self.graphs else name.replace("-", "_") for name in names]
        variants: dict[str, Record] = {}
        for name in names_among(graphs, "graph", [*simulate.FAMILIES, *self.graphs]):
            variants |= (own := variants_of(name, definitions.get(name, {})))
            definitions |= {variant: definitions[name] | options for variant, options in own.items() if options}
        numbers: Record = {name: _one_or_many(getattr(self, name), name) for name in _OPTIONAL_AXES}
        axes = {name: values for name, values in numbers.items() if isinstance(values, list)}
        grid = {
            "graph": list(variants),
            **axes,
            "p": [check.integer(p, "p") for p in as_list(self.p, "p")],
            "n": [sample_size(n, self.cv, tunings) for n in as_list(self.n, "n")],
            "estimator": names_among(self.estimator, "estimator", ESTIMATORS),
            "tuning": tunings,
        }
        fixed = {
            "kind": "study",
            "seed": check.integer(self.seed, "seed", least=0),
            "graphs": definitions,
            # Rounded, because the default grid's last digit may differ between machines.
            "penalties": [float(f"{value:.12g}") for value in penalty_grid(self.penalties)],
            "cv": int(self.cv),
            "tol": check.positive_number(self.tol, "tol"),
            **numbers,
            **dict.fromkeys(axes, "a list"),
        }
        return {
            "fixed": fixed,
            "grid": grid,
            "replications": check.integer(self.replications, "replications"),
            "graph_options": {name: options for name, options in variants.items() if options},
        }

    def _check_cells(self, description: Record, stored: list[Record]) -> None:
        """Raise if a graph does not exist at one of the sizes. What a folder holds already is past refusing."""
        for cell in cells_of(_axes(description["grid"], "graph", "p", "weight", "min_eigenvalue")):
            name, p = cell["graph"], cell["p"]
            if not any(all(cell[axis] in header["grid"][axis] for axis in cell) for header in stored):
                try:
                    true_precision(name, p, description["fixed"] | cell)
                except ValueError as error:
                    raise ValueError(f"The graph {name!r} fails at p = {p}: {error}") from None

    def _running(self, description: Record) -> AbstractContextManager[None]:
        return nullcontext()

    def _batch_size(self, cell: Cell) -> int:
        """Enough replications for a task to outweigh its dispatch."""
        return max(1, min(250, 20_000 // cell["p"] ** 2))

    def _replication(self, cell: Cell) -> Replication:
        grid = penalty_grid(self.penalties)
        return Replication(cell["p"], cell["n"], cell["estimator"], cell["tuning"], grid, self.cv)

    def _compute(self, cell: Cell, replications: list[int]) -> Rows:
        fixed = self._describe()["fixed"] | _axes(cell, *_OPTIONAL_AXES)
        truth, draw = _truth_and_sampler(canonical(fixed), cell["graph"], cell["p"])
        design = Design(truth, draw, cell["n"], np.array(fixed["penalties"]), self.cv, Settings.checked(self.tol))
        source = stable_hash([cell["graph"], cell["p"], cell["n"]])
        seeds = [(self.seed, source, replication) for replication in replications]
        table = concatenate(
            [rows for *_, rows in run_replications(design, seeds, [cell["estimator"]], [cell["tuning"]])]
        )
        table["replication"] = np.array(replications)[table["replication"]]
        return {name: column.tolist() for name, column in table.items()}


def _axes(grid: Record, *names: str) -> Record:
    return {name: grid[name] for name in names if name in grid}


def _one_or_many(value: object, name: str) -> float | list[float] | None:
    def checked(item: object) -> float:
        if name != "weight":
            return check.positive_number(item, name)
        if (array := check.real_array(item, name)).ndim or not np.isfinite(array):
            raise ValueError(f"weight must be a finite number or a list of them, but it holds {item!r}")
        return float(array)

    if isinstance(value, list | tuple | range) or np.ndim(value):  # type: ignore[arg-type]
        return list(map(checked, as_list(value, name)))
    return None if value is None and name != "weight" else checked(value)


@functools.lru_cache(maxsize=1)
def _truth_and_sampler(fixed_text: str, name: str, p: int) -> tuple[Truth, Draw]:
    fixed = json.loads(fixed_text)
    truth = Truth(true_precision(name, p, fixed), "precision")
    return truth, sampler(truth, fixed["df"])


@dataclass(frozen=True)
class Custom:
    """Your own function over every combination of a grid, `replications` times each.

    Parameters
    ----------
    function
        Called as `function(rng=generator, **cell)`. It returns a dict of numbers, booleans or strings, or
        one number, which becomes the column `value`.
    grid
        For each argument, its values: numbers, booleans or strings.
    replications
        How many calls each combination gets.
    seed
        A non-negative integer. With the cell and the replication, it determines `rng`.
    batch
        Replications in one task. Raise it if a call takes under about 20 ms. It does not affect results.
    version
        Stands for the function when stored results are compared with it. The default is a hash of its own
        source and of the values that it holds: its closure, its defaults, a partial's arguments or an object's
        attributes. That does not notice changes in global data, or in the module-level functions that it calls.

    Examples
    --------
    >>> from sglasso import sweep
    >>> def largest(rng, n):
    ...     return rng.standard_normal(n).max()
    >>> sweep.run(sweep.Custom(largest, {"n": [10, 100]}, replications=3), "results", n_workers=1).computed
    6
    """

    function: Callable[..., object]
    grid: Mapping[str, object]
    _: KW_ONLY
    replications: int = 1
    seed: int = 0
    batch: int = 1
    version: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError(f"function must be callable, not {self.function!r}")
        check.integer(self.batch, "batch")
        check.integer(self.seed, "seed", least=0)
        check.integer(self.replications, "replications")
        self._checked_grid()

    def _checked_grid(self) -> dict[str, list[object]]:
        if not hasattr(self.grid, "items"):
            raise ValueError(f"grid must map each argument's name to its values, but it is {self.grid!r}")
        grid = {name: as_list(values, f"grid[{name!r}]") for name, values in self.grid.items()}
        for name, values in grid.items():
            if not isinstance(name, str) or name in (*RESERVED_COLUMNS, "rng"):
                raise ValueError(f"{name!r} cannot name an argument in the grid")
            for value in values:
                if not isinstance(value, str | int | float) or (isinstance(value, float) and math.isnan(value)):
                    raise ValueError(f"grid[{name!r}] must hold numbers, booleans or strings, not {value!r}")
        return grid

    def _describe(self) -> Record:
        identity = fingerprint(self.function)._asdict() if self.version is None else {"function": str(self.version)}
        fixed = {"kind": "custom", "seed": int(self.seed), **identity}
        return {"fixed": fixed, "grid": self._checked_grid(), "replications": int(self.replications)}

    def _check_cells(self, description: Record, stored: list[Record]) -> None:
        """Raise if the function does not take the grid's names."""
        try:
            signature = inspect.signature(self.function, follow_wrapped=False)
        except (TypeError, ValueError):
            return  # Compiled functions may have none.
        names = ["rng", *description["grid"]]
        try:
            signature.bind(**dict.fromkeys(names))
        except TypeError as error:
            raise ValueError(f"function cannot be called with the keywords {', '.join(names)}: {error}") from None

    def _running(self, description: Record) -> AbstractContextManager[None]:
        fixed = description["fixed"]
        if "state" not in fixed:
            return nullcontext()
        return ignoring_own_changes(self.function, Fingerprint(*(fixed[name] for name in Fingerprint._fields)))

    def _batch_size(self, cell: Cell) -> int:
        return self.batch

    def _compute(self, cell: Cell, replications: list[int]) -> Rows:
        source, results = stable_hash(cell), []
        for replication in replications:
            result = self.function(rng=np.random.default_rng((self.seed, source, replication)), **cell)
            results.append(result if isinstance(result, Mapping) else {"value": result})
        rows: Rows = {"replication": replications}
        for name in dict.fromkeys(name for result in results for name in result):
            if not isinstance(name, str) or name in RESERVED_COLUMNS or name in cell:
                raise ValueError(f"{name!r} cannot name a result: it is not a string, or is a column already")
            rows[name] = [_scalar(result.get(name), name) for result in results]
        return rows


Plan: TypeAlias = Study | Custom


def _scalar(value: object, name: str) -> Scalar:
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if value is not None and not isinstance(value, str | int | float):
        raise TypeError(f"The result {name!r} must be a number, boolean or string, not {type(value).__name__}")
    return value


def _plain(value: Mapping[str, object], name: str) -> Record:
    try:
        return json.loads(json.dumps(dict(value), default=lambda array: array.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise ValueError(f"{name} must be a mapping of plain data") from None
