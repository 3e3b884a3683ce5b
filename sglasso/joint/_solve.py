"""`joint.solve`: from a covariance matrix for each graph to a solution."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._base import validation as check
from .._base.labels import labels_of
from .._base.validation import MatrixLike, Names
from .._data.sources import DenseSource, Source, read_covariance
from .._solving.problem import DEFAULT_MAX_ITER, DEFAULT_TOL, Penalty, Problem, Settings
from .._solving.zeros import Zeros
from ._driver import solve_jointly, warn_if_any_unconverged
from ._problem import Coupling, GraphWeights, JointProblem, Kind, naming_group
from ._solution import JointSolution
from ._variables import checked_starts, first_named, labelled_parts, matching_order

Stack: TypeAlias = ArrayLike | Sequence[MatrixLike] | Mapping[Hashable, MatrixLike]


def solve(
    stack: Stack,
    *,
    l12: float = 0.0,
    l1: ArrayLike = 0.0,
    coupling: float = 0.0,
    kind: Kind = "group",
    graph_weights: GraphWeights = "equal",
    penalize_diagonal: bool = True,
    weights: ArrayLike | None = None,
    zeros: Zeros | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    time_limit: float | None = None,
    warm_start: JointSolution | Stack | None = None,
    n_threads: int | None = None,
) -> JointSolution:
    """Estimate several sparse precision matrices together, from a covariance matrix for each.

    With F_k the objective of one graph, it minimises

        Σ_k a_k F_k(Ω_k) + coupling · Σ_{i≠j} P(Ω_1,ij, ..., Ω_K,ij)

    Arguments not listed here are those of `sglasso.solve`, and apply to every graph.

    Parameters
    ----------
    stack
        An array of shape (K, p, p), a list of matrices, or a dict of them by label. Data frames are matched by
        their labels to the first.
    coupling
        How strongly the graphs are drawn together, in the units of S. The diagonal is never coupled.
    kind
        What P is. "group", the Euclidean norm, favours the same edges. "fused", the sum of the absolute
        differences between all pairs of graphs, favours the same values. "chain" fuses only graphs that are next
        to each other in the stack, as suits periods.
    graph_weights
        How much each graph counts: "equal", or a positive number for each, such as its number of samples. They are
        scaled to a mean of 1, which gives the a_k.
    tol
        The solve has converged when the duality gap is at most `tol` · p · K.
    warm_start
        An earlier joint result, or a precision matrix for each graph, to start from.

    Returns
    -------
    JointSolution
        Always positive definite and with a true `gap`. If it has not converged, a ConvergenceWarning says why.

    References
    ----------
    P. Danaher, P. Wang and D. M. Witten (2014), "The joint graphical lasso for inverse covariance estimation across
    multiple classes", Journal of the Royal Statistical Society B 76(2), 373-397.

    Examples
    --------
    >>> import sglasso
    >>> stack = [[[1.0, 0.5], [0.5, 1.0]], [[1.0, 0.4], [0.4, 1.0]]]
    >>> solution = sglasso.joint.solve(stack, l1=0.1, coupling=0.1, kind="fused")
    >>> solution.converged, bool(solution.precision[0, 0, 1] == solution.precision[1, 0, 1])
    (True, True)
    """
    settings = Settings.checked(tol, max_iter, time_limit, "auto", n_threads)
    matrices = labelled_parts(stack, "stack", "an array of shape (K, p, p), a list of matrices or a dict of them")
    link = Coupling.checked(kind, coupling, graph_weights, len(matrices))
    sources, names, variable_labels = _read_covariances(matrices, settings.n_threads)
    labels, p = tuple(matrices), len(sources[0].variances)
    penalty = Penalty.checked(p, l12, l1, penalize_diagonal, weights, zeros, variable_labels)
    joint = JointProblem([Problem(source, penalty, names) for source in sources], labels, link)
    solution = solve_jointly(joint, settings, checked_starts(warm_start, labels, p, variable_labels))
    warn_if_any_unconverged(solution, settings)
    return solution


def _read_covariances(
    matrices: dict[Hashable, MatrixLike], n_threads: int
) -> tuple[list[Source], Names | None, Names | None]:
    """With their variables in one order. Then come the names for the result, and the labels to match others by."""
    sources = []
    for label, matrix in matrices.items():
        with naming_group(label):
            sources.append(read_covariance(matrix, "S", n_threads))
    own_names = [labels_of(matrix) for matrix in matrices.values()]
    first = first_named(own_names)
    first_label, first_matrix = list(matrices.items())[first]
    p = len(sources[first].variances)
    for k, label in enumerate(matrices):
        with naming_group(label):
            order = matching_order(own_names[k], len(sources[k].variances), own_names[first], p, first_label)
        if order is not None:
            sources[k] = DenseSource(np.ascontiguousarray(sources[k].block(order)))
    return sources, check.column_names(first_matrix), own_names[first]
