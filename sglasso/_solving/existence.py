"""Whether the likelihood has a maximum on a graph.

It has none exactly if some positive semi-definite D, which is zero off the graph, has tr(SD) ≤ 0: the likelihood
then grows for ever along D. The core finds a D on one clique, but would only diverge slowly towards any other.
"""

from collections import deque
from contextlib import suppress

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csgraph, csr_array

from .._base.validation import FloatArray
from .._data.samples import Indices, Mask
from .._data.sources import Source
from .problem import Settings

# Of a correlation matrix, an eigenvalue or a squared pivot under this is rounding.
SINGULAR = 1e-13
# D is accepted once this share of it, or less, lies off the graph.
OFF_GRAPH = 1e-6
# Each step of the search for D costs an eigendecomposition.
LARGEST_SEARCHED, MOST_STEPS = 1_000, 1_000


def unbounded_variables(source: Source, allowed: Mask, settings: Settings) -> Indices:
    """The variables of such a D, the heaviest first, or none if none is found. `allowed` includes the diagonal."""
    suspects = _suspects(source, allowed, settings)
    _, labels = csgraph.connected_components(csr_array(allowed[np.ix_(suspects, suspects)]))
    for label in np.argsort(np.bincount(labels), kind="stable"):
        if len(part := suspects[labels == label]) <= LARGEST_SEARCHED:
            weights = _direction(_correlations(source, part), allowed[np.ix_(part, part)], settings)
            if weights.any():
                return part[np.argsort(-weights, kind="stable")[: (weights > OFF_GRAPH * weights.max()).sum()]]
    return suspects[:0]


def _correlations(source: Source, index: Indices) -> FloatArray:
    roots = np.sqrt(source.variances[index])
    return source.block(index) / np.outer(roots, roots)


def _is_definite(source: Source, index: Indices) -> bool:
    factor, failure = lapack.dpotrf(_correlations(source, index))
    return bool(not failure and factor.diagonal().min() ** 2 > SINGULAR)


def _suspects(source: Source, allowed: Mask, settings: Settings) -> Indices:
    """SD = 0, so a variable's row of D is zero if S is definite on it and the neighbours that are still suspect."""
    p, sizes = len(allowed), allowed.sum(axis=1, dtype=float)
    if (sizes**3).sum() > p**3 and _is_definite(source, np.arange(p)):
        return np.arange(0)
    is_suspect, is_waiting = np.ones(p, dtype=bool), np.ones(p, dtype=bool)
    waiting = deque(np.argsort(sizes, kind="stable").tolist())
    while waiting and settings.time_left:
        j = waiting.popleft()
        is_waiting[j] = False
        near = np.flatnonzero(allowed[j] & is_suspect)
        if len(near) <= LARGEST_SEARCHED and _is_definite(source, near):
            is_suspect[j] = False
            again = near[is_suspect[near] & ~is_waiting[near]]
            is_waiting[again] = True
            waiting.extend(again.tolist())
    return np.flatnonzero(is_suspect)


class _Decided(Exception):
    pass


def _direction(S: FloatArray, allowed: Mask, settings: Settings) -> FloatArray:
    """The diagonal of a D, or zeros.

    Let N span the null space of S. Over Z that is zero on the graph, minimise the squares of A, the positive part
    of I − NᵀZN. If A gets below I, then S + εZ is definite and there is a maximum. Otherwise the gradient, which
    is the part of NANᵀ off the graph, goes to zero, and NANᵀ is a D.
    """
    from scipy import optimize  # Slow to import, and seldom needed.

    values, vectors = np.linalg.eigh(S)
    null, free = vectors[:, values < SINGULAR * len(S)], np.triu(~allowed)
    found = np.zeros(len(S))

    def squares_and_gradient(entries: FloatArray) -> tuple[float, FloatArray]:
        upper = np.zeros_like(S)
        upper[free] = entries
        values, vectors = np.linalg.eigh(np.eye(null.shape[1]) - null.T @ (upper + upper.T) @ null)
        if values.max(initial=0) < 0.9 or not settings.time_left:
            raise _Decided
        root = null @ (vectors[:, values > 0] * np.sqrt(values[values > 0]))
        D = root @ root.T
        if np.linalg.norm(D[free]) <= OFF_GRAPH * np.linalg.norm(D):
            found[:] = D.diagonal()
            raise _Decided
        return float(np.square(D).sum()), -4 * D[free]

    with suppress(_Decided):
        start = np.zeros(free.sum())
        squares_and_gradient(start)  # This decides a clique, which has nothing to search over.
        limits = {"maxfun": MOST_STEPS, "ftol": 0, "gtol": 0}
        optimize.minimize(squares_and_gradient, start, jac=True, method="L-BFGS-B", options=limits)
    return found
