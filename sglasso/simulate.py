"""True precision matrices, and samples from them. Every `seed` is an integer or a NumPy Generator."""

from __future__ import annotations

import inspect
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import eigsh

from ._base import validation as check
from ._base.labels import aligned
from ._base.resources import require_memory
from ._base.validation import FloatArray, MatrixLike
from ._studies import graphs
from ._studies.sampling import sampler
from ._studies.truth import LARGEST_DENSE, Truth

__all__ = ["FAMILIES", "adjacency", "precision", "sample"]

FAMILIES = tuple(graphs.FAMILIES)


class _Graph(Protocol):
    """A networkx graph."""

    @property
    def adj(self) -> object: ...

    @property
    def nodes(self) -> object: ...


def adjacency(
    family: str,
    p: int | None = None,
    *,
    seed: int | np.random.Generator | None = None,
    sparse: bool = False,
    **options: float | None,
) -> NDArray[np.bool_] | sp.csr_array:
    """The boolean adjacency matrix of a named graph on `p` nodes.

    The families, with their options and defaults:

    - "chain", "star", and "grid", a lattice as square as `p` allows;
    - "hub": separate stars of `hub_size=20` nodes;
    - "core_periphery": a complete core of `core_size=√p` nodes, and each other node linked to one of them;
    - "scale_free": preferential attachment, with `links=1` from each new node;
    - "small_world": a ring with `neighbors=2` on each side, each link moved with probability `rewiring=0.1`;
    - "random": independent edges, `degree=2` for a node on average;
    - "grunfeld": the 20 edges among the ten Grunfeld firms.

    Parameters
    ----------
    family
        One of the names above, which `FAMILIES` lists.
    p
        The number of nodes. Only "grunfeld" can do without it.
    seed
        An integer or a NumPy Generator, for the random families.
    sparse
        Return SciPy's CSR form.
    **options
        The family's options.

    Returns
    -------
    ndarray or csr_array of shape (p, p)
        Symmetric, and false on the diagonal.

    Examples
    --------
    >>> from sglasso import simulate
    >>> simulate.adjacency("star", 3).astype(int)
    array([[0, 1, 1],
           [1, 0, 0],
           [1, 0, 0]])
    """
    name = check.choice(family.replace("-", "_") if isinstance(family, str) else family, "family", FAMILIES)
    build = graphs.FAMILIES[name]
    known = list(inspect.signature(build).parameters)[2:]
    if unknown := options.keys() - known:
        raise ValueError(f"The {name} family has no option {min(unknown)!r}; its options are {known}")
    size = check.integer(10 if p is None and name == "grunfeld" else p, "p")
    first, second = (np.asarray(ends, dtype=np.intp) for ends in build(size, np.random.default_rng(seed), **options))
    return _in_format(_links(sp.coo_array((np.ones(len(first)), (first, second)), shape=(size, size))), sparse)


def precision(
    graph: str | MatrixLike | _Graph,
    p: int | None = None,
    *,
    weight: float = 0.2,
    min_eigenvalue: float | None = None,
    seed: int | np.random.Generator | None = None,
    sparse: bool = False,
    **options: float | None,
) -> FloatArray | sp.csr_array:
    """A precision matrix with a unit diagonal and `weight` on each edge.

    The rule does not always give a positive definite matrix: at 0.2, a star does up to 25 nodes. That is an
    error, unless `min_eigenvalue` is given. Other arguments are those of `adjacency`.

    Parameters
    ----------
    graph
        A family's name, or any adjacency matrix or networkx graph. A link in either direction is an edge.
    weight
        The entry of each edge.
    min_eigenvalue
        Reduce the weight, on all edges alike, just as far as keeps the least eigenvalue at this value.

    Returns
    -------
    ndarray or csr_array of shape (p, p)
        Symmetric and positive definite.

    Examples
    --------
    >>> from sglasso import simulate
    >>> simulate.precision("chain", 3)
    array([[1. , 0.2, 0. ],
           [0.2, 1. , 0.2],
           [0. , 0.2, 1. ]])
    """
    check.require_finite(check.real_array(weight, "weight"), "weight")
    if isinstance(graph, str):
        links = adjacency(graph, p, seed=seed, sparse=True, **options)
    elif options:
        raise ValueError(f"The options {sorted(options)} apply only to a named family")
    else:
        links = _given_links(graph, p)
    edges, identity = weight * links.astype(float), sp.csr_array(sp.identity(links.shape[0]))
    floor = 1e-9 if min_eigenvalue is None else check.positive_number(min_eigenvalue, "min_eigenvalue")
    if floor >= 1:
        raise ValueError(f"min_eigenvalue must be below the diagonal's 1, not {min_eigenvalue}")
    # Gershgorin's discs settle most graphs without an eigenvalue.
    if abs(edges).sum(axis=0).max() > 1 - floor and (least := 1 + _least_eigenvalue(edges)) < floor:
        if min_eigenvalue is None:
            raise ValueError(
                f"With weight={weight:g} this graph's precision matrix is not positive definite: its least "
                f"eigenvalue is {least:.3g}. Keep |weight| below {abs(weight) / (1 - least):.3g}, or pass "
                "min_eigenvalue (such as 0.1) to have it reduced."
            )
        edges = edges * ((1 - floor) / (1 - least))
    return _in_format(identity + edges, sparse)


def sample(
    precision: MatrixLike, n: int, *, df: float | None = None, seed: int | np.random.Generator | None = None
) -> FloatArray:
    """Draw samples with mean zero whose covariance is the inverse of `precision`.

    Parameters
    ----------
    precision
        A positive definite matrix, dense or sparse. A large one is factorised sparsely.
    n
        The number of samples.
    df
        Draw Student-t samples with these degrees of freedom, above 2, rather than Gaussian ones.
    seed
        An integer or a NumPy Generator.

    Returns
    -------
    ndarray of shape (n, p)
        A sample in each row.

    Examples
    --------
    >>> from sglasso import simulate
    >>> simulate.sample(simulate.precision("chain", 3), 50, seed=0).shape
    (50, 3)
    """
    return sampler(Truth(precision, "precision"), df)(check.integer(n, "n"), np.random.default_rng(seed))


def _given_links(graph: MatrixLike | _Graph, p: int | None) -> sp.csr_array:
    if hasattr(graph, "adj") and hasattr(graph, "nodes"):
        import networkx

        graph = networkx.to_scipy_sparse_array(graph, weight=None)
    if not check.is_sparse(graph):
        graph = check.real_array(aligned(graph, "graph"), "graph")
        check.require_finite(graph, "graph")
    if graph.ndim != 2 or not 0 < graph.shape[0] == graph.shape[1] or p not in (None, graph.shape[0]):
        raise ValueError(f"graph must be a square adjacency matrix of size {p or 'p'}, but its shape is {graph.shape}")
    return _links(graph)


def _links(matrix: MatrixLike) -> sp.csr_array:
    sizes = abs(sp.csr_array(matrix).astype(float))
    upper = sp.triu(sizes + sizes.T, 1)
    return sp.csr_array(upper + upper.T) != 0


def _least_eigenvalue(matrix: sp.csr_array) -> float:
    p = matrix.shape[0]
    if p <= LARGEST_DENSE:
        return float(np.linalg.eigvalsh(matrix.toarray())[0])
    start = np.random.default_rng(0).standard_normal(p)
    # Lattices have nearly equal extreme eigenvalues, which a tighter tolerance would take long to tell apart.
    return float(eigsh(matrix, 1, which="SA", v0=start, ncv=40, tol=1e-6, return_eigenvectors=False)[0])


def _in_format(matrix: sp.csr_array, sparse: bool) -> np.ndarray | sp.csr_array:
    if sparse:
        return sp.csr_array(matrix)
    p = matrix.shape[0]
    require_memory(matrix.dtype.itemsize * p * p, f"A dense matrix of {p:,} variables", "Pass sparse=True.")
    return matrix.toarray()
