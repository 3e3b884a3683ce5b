"""The log determinant of a large fit, well enough to rank penalties.

Many weak edges fill the exact factor in, so that it costs more than the fit. Lanczos quadrature along a few random
vectors takes some products with Ω instead (Ubaru, Chen and Saad, 2017).
"""

import math
from itertools import pairwise

import numpy as np
from scipy import sparse

from .._base.validation import FloatArray
from .._solving.solution import Solution

# Up to this many edges for each variable, the exact value is about as quick.
FEW_EDGES = 1.2
PROBES, STEPS = 16, 16
# The quadrature's own error is judged by what this many last steps changed.
LAST_STEPS = 4
STANDARD_ERRORS = 5
# The square of the links cuts the error about tenfold. It is formed if it takes this many products for each variable.
MOST_PRODUCTS_EACH = 10_000
_PRODUCTS_AT_ONCE = 2_000_000


def rough_log_det(solution: Solution) -> tuple[float, float]:
    """log det Ω, and an error that it is very unlikely to pass. The same Ω always gives the same value."""
    p = solution.p
    if solution.n_edges <= FEW_EDGES * p:
        return solution.log_det, 0.0
    omega = solution.precision_sparse
    diagonal = omega.diagonal()
    scale = sparse.diags(diagonal**-0.5)
    links = sparse.csr_array(scale @ (omega - sparse.diags(diagonal)) @ scale)
    tridiagonals, traces = _lanczos(links), _traces_of_powers(links)
    value, standard_error = _quadrature(tridiagonals, traces)
    earlier, _ = _quadrature(tridiagonals[:, :-LAST_STEPS, :-LAST_STEPS], traces)
    return float(np.log(diagonal).sum()) + value, STANDARD_ERRORS * standard_error + abs(value - earlier)


def _lanczos(matrix: sparse.csr_array) -> FloatArray:
    """For each probe, the lower half of the matrix's projection on its Krylov space."""
    p = matrix.shape[0]
    current = np.random.default_rng(0).choice([-1.0, 1.0], (p, PROBES)) / math.sqrt(p)
    previous, length = np.zeros_like(current), np.zeros(PROBES)
    tridiagonals = np.zeros((PROBES, STEPS + 1, STEPS))
    for step in range(STEPS):
        following = matrix @ current - length * previous
        tridiagonals[:, step, step] = along = np.einsum("ij,ij->j", following, current)
        following -= along * current
        tridiagonals[:, step + 1, step] = length = np.sqrt(np.einsum("ij,ij->j", following, following))
        # A matrix with few distinct eigenvalues runs out of directions.
        previous, current = current, following / np.where(length > 1e-8, length, np.inf)
    return tridiagonals[:, :-1]


def _traces_of_powers(links: sparse.csr_array) -> FloatArray:
    """From the zeroth to the fourth, or only to the second."""
    p, degrees = links.shape[0], np.diff(links.indptr)
    traces = np.array([p, 0, links.data @ links.data, 0, 0])
    products = np.r_[0, np.cumsum(degrees[links.indices], dtype=float)][links.indptr]
    if products[-1] > MOST_PRODUCTS_EACH * p:
        return traces[:3]
    _, firsts = np.unique(products // _PRODUCTS_AT_ONCE, return_index=True)
    for first, last in pairwise([*firsts, p]):
        square = links[first:last] @ links
        traces[3:] += square.multiply(links[first:last]).sum(), square.data @ square.data
    return traces


def _quadrature(tridiagonals: FloatArray, traces: FloatArray) -> tuple[float, float]:
    """tr log(I + E) and its standard error.

    The traces of E's first powers are known, so only what their nearest polynomial leaves of the logarithm is random.
    """
    nodes, vectors = np.linalg.eigh(tridiagonals)
    weights, logarithms = traces[0] * vectors[:, 0] ** 2, np.log1p(np.maximum(nodes, np.finfo(float).eps - 1))
    powers, roots = nodes[..., None] ** np.arange(len(traces)), np.sqrt(weights)
    weighted = (roots[..., None] * powers).reshape(-1, len(traces))
    polynomial = np.linalg.lstsq(weighted, (roots * logarithms).ravel(), rcond=None)[0]
    residuals = (weights * (logarithms - powers @ polynomial)).sum(axis=1)
    return float(polynomial @ traces), float(residuals.std(ddof=1)) / math.sqrt(PROBES)
