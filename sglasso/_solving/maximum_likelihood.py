"""The maximum likelihood fit on a given graph."""

from collections.abc import Iterator

import numpy as np

from .._base import validation as check
from .._base.blas import serial_blas
from .._base.csr import Csr
from .._base.errors import NoSolutionError, list_some
from .._base.resources import require_memory
from .._base.validation import Names
from .._data.samples import Indices
from .._data.sources import LARGEST_DENSE, DenseSource, Source, SparseSource
from .driver import solve_problem
from .existence import unbounded_variables
from .parts import Parts
from .problem import Penalty, Problem, Settings
from .solution import Solution, joined

_NO_MAXIMUM = "The likelihood has no maximum on this graph: no positive definite matrix equals S on its edges"
_ADVICE = (
    "Either the graph is too dense for the number of samples, or it links collinear columns, or S is indefinite. "
    "Use a sparser graph, or keep a small penalty with solve(S, l12=..., zeros=...)."
)


def maximise_likelihood(source: Source, links: Csr, names: Names | None, settings: Settings) -> Solution:
    """The graph is that of the entries of `links`, on either side of the diagonal."""
    p = len(source.variances)
    if isinstance(source, DenseSource):
        return _fit_part(source, np.arange(p), links, names, settings)
    # The forced zeros are a dense mask, so each connected component gets its own.
    parts = Parts.of_links(p, links.rows(), links.columns.astype(np.intp))
    _require_room(parts.largest)
    blocks = zip(_sources_of(parts, source), parts.variables, parts.blocks(links), strict=True)
    return joined([_fit_part(*block, names, settings) for block in blocks], parts, names)


def _sources_of(parts: Parts, source: Source) -> Iterator[Source]:
    if not isinstance(source, SparseSource):
        require_memory(8 * parts.largest**2, f"The covariance of {parts.largest:,} linked variables")
        yield from (DenseSource(source.block(variables)) for variables in parts.variables)
        return
    for variables, S in zip(parts.variables, parts.blocks(source.entries), strict=True):
        # The search for unbounded variables reads many small blocks, which is slow in a sparse matrix.
        yield DenseSource(S.to_scipy().toarray()) if len(variables) <= LARGEST_DENSE else SparseSource(S)


def _require_room(size: int) -> None:
    require_memory(2 * size * size, f"The forced zeros of {size:,} variables")


def _fit_part(source: Source, variables: Indices, links: Csr, names: Names | None, settings: Settings) -> Solution:
    """`source` and `links` are those among `variables`, and `names` are of the whole problem."""
    _require_room(len(variables))
    allowed = np.eye(len(variables), dtype=bool)
    allowed[links.rows(), links.columns] = allowed[links.columns, links.rows()] = True
    with serial_blas():
        culprits = unbounded_variables(source, allowed, settings)
    if culprits.size:
        columns = list_some([check.describe_column(int(j), names) for j in variables[culprits]])
        raise NoSolutionError(f"{_NO_MAXIMUM} among {columns}. {_ADVICE}")
    try:
        return solve_problem(Problem(source, Penalty(zeros=~allowed)), settings)
    except NoSolutionError:
        raise NoSolutionError(f"{_NO_MAXIMUM}. {_ADVICE}") from None
