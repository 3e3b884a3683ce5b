"""The graphs that a study names. `fixed` is that part of the study's description."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .. import simulate
from .._studies.monte_carlo import as_list
from ._grid import cells_of, stable_hash
from ._journal import Record

Definition: TypeAlias = dict[str, Any]

# Every family has a graph of this size.
_TRIAL_NODES = 10


def definition_of(name: str, fixed: Record) -> Definition:
    return dict(fixed["graphs"].get(name, {"family": name}))


def variants_of(name: str, definition: Definition) -> dict[str, Definition]:
    """Each combination of the options that are lists, by a name such as hubs(hub_size=5). With none, only `name`."""
    axes: Definition = {
        option: as_list(values, f"graphs[{name!r}][{option!r}]")
        for option, values in definition.items()
        if isinstance(values, list) and option not in ("family", "edges")
    }
    if not axes:
        return {name: {}}
    return {f"{name}({', '.join(f'{key}={cell[key]}' for key in sorted(cell))})": cell for cell in cells_of(axes)}


def fault_of(definition: Definition) -> str | None:
    """Why it gives a graph of no size at all; None if there is no such reason."""
    options = dict(definition)
    try:
        if "edges" in options:
            _edge_ends(options.pop("edges"))
            if options:
                return f"the options {sorted(options)} apply only to a family"
        elif not isinstance(family := options.pop("family"), list):
            simulate.adjacency(family, _TRIAL_NODES, seed=0, **options)
    except (TypeError, ValueError) as error:
        return str(error)
    return None


def true_precision(name: str, p: int, fixed: Record) -> sparse.csr_array:
    options = definition_of(name, fixed)
    if "edges" in options:
        ends = _edge_ends(options.pop("edges"))
        if ends.max(initial=0) >= p:
            raise ValueError(f"its edges name node {ends.max()}, but the nodes are 0 to {p - 1}")
        graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(p, p))
    else:
        graph = options.pop("family")
    rng = np.random.default_rng((fixed["seed"], stable_hash([name, p])))
    options |= {"weight": fixed["weight"], "min_eigenvalue": fixed["min_eigenvalue"], "seed": rng, "sparse": True}
    return simulate.precision(graph, p, **options)


def _edge_ends(edges: object) -> NDArray[np.intp]:
    rule = "edges must be pairs of node numbers from 0, such as [[0, 1], [0, 2]]"
    try:
        given, ends = np.array(edges, dtype=float), np.array(edges, dtype=np.intp)
    except (OverflowError, TypeError, ValueError):
        raise ValueError(rule) from None
    if ends.size % 2 or ends.shape[1:] not in ((), (2,)) or (ends != given).any() or (ends < 0).any():
        raise ValueError(rule)
    return ends.reshape(-1, 2).T
