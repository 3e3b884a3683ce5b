"""Problems of several graphs, and their objective, sharing no code with the package."""

from itertools import combinations, pairwise

import numpy as np
from support import covariance, objective, samples, weights_of

KINDS = ["group", "fused", "chain"]


def alike_covariances(n_graphs, p, n=40, seed=0):
    """Of samples that share most of their rows' structure."""
    X = samples(n * n_graphs, p, seed)
    return np.array(
        [covariance(part + 0.5 * samples(n, p, seed + 1 + k)) for k, part in enumerate(np.split(X, n_graphs))]
    )


def neighbours(n_graphs, kind):
    return list(pairwise(range(n_graphs)) if kind == "chain" else combinations(range(n_graphs), 2))


def shares_of(n_graphs, graph_weights=None):
    return np.ones(n_graphs) if graph_weights is None else np.divide(graph_weights, np.mean(graph_weights))


def joint_objective(precision, stack, coupling, kind="group", graph_weights=None, **penalty):
    own = [objective(omega, S, **penalty) for omega, S in zip(precision, stack, strict=True)]
    entries = precision[:, ~np.eye(precision.shape[1], dtype=bool)]
    if kind == "group":
        norm = np.linalg.norm(entries, axis=0).sum()
    else:
        norm = sum(np.abs(entries[k] - entries[other]).sum() for k, other in neighbours(len(stack), kind))
    return shares_of(len(stack), graph_weights) @ own + coupling * norm


def cvxpy_solve_jointly(stack, coupling, kind="group", graph_weights=None, l12=0.0, l1=0.0, zeros=None, **rest):
    import cvxpy as cp

    p = len(stack[0])
    omegas = [cp.Variable((p, p), symmetric=True) for _ in stack]
    value = 0
    for share, omega, S in zip(shares_of(len(stack), graph_weights), omegas, stack, strict=True):
        sizes = cp.multiply(weights_of(p, **rest), cp.abs(omega))
        own = cp.trace(S @ omega) - cp.log_det(omega) + cp.sum(cp.multiply(l1, sizes))
        value += share * (own + l12 * cp.sum_squares(cp.sum(sizes, axis=0)))
    entries = [omega[np.triu_indices(p, 1)] for omega in omegas]
    if kind == "group":
        value += 2 * coupling * cp.sum(cp.norm(cp.vstack(entries), axis=0))
    else:
        value += 2 * coupling * sum(cp.norm1(entries[k] - entries[other]) for k, other in neighbours(len(stack), kind))
    problem = cp.Problem(
        cp.Minimize(value), [] if zeros is None else [cp.multiply(zeros, each) == 0 for each in omegas]
    )
    problem.solve(solver="SCS", eps=1e-10, max_iters=100_000)
    assert problem.status == "optimal"
    return np.array([omega.value for omega in omegas]), problem.value
