"""Problems with hidden factors, and checks that share no code with the package."""

import numpy as np
from support import chain_samples, objective, weights_of


def factor_samples(n, p, n_factors, seed=0, size=0.7, rho=0.5):
    """A chain, and factors with random loadings of about that size."""
    rng = np.random.default_rng([seed, 1])
    shared = rng.standard_normal((n, n_factors)) @ rng.standard_normal((n_factors, p))
    return chain_samples(n, p, seed, rho) + size * shared


def count_links(result):
    """How many of the edges are the chain's, and how many are not."""
    true = sum(j - i == 1 for i, j in result.edges)
    return true, len(result.edges) - true


def latent_objective(theta, L, S, trace=0.0, rank=None, **penalty):
    penalties = objective(theta, S, **penalty) - objective(theta, S)
    return objective(theta - L, S) + penalties + trace * np.trace(L)


def stationarity_error(result, S, l1=0.0, l12=0.0, trace=0.0, rank=None, **rest):
    """The largest violation of the first-order conditions in Θ and in a root of L."""
    theta, w = result.sparse_part, weights_of(len(S), **rest)
    Z, degrees = np.linalg.inv(result.precision) - S, (w * np.abs(theta)).sum(axis=0)
    limit = w * (l1 + l12 * np.add.outer(degrees, degrees))
    of_graph = np.where(theta != 0, np.abs(Z - limit * np.sign(theta)), np.abs(Z) - limit).max()
    return max(of_graph, np.abs((Z + trace * np.eye(len(S))) @ result.low_rank_part).max())


def cvxpy_minimum(S, trace, l1=0.0, l12=0.0, **rest):
    import cvxpy as cp

    theta, L = cp.Variable(S.shape, symmetric=True), cp.Variable(S.shape, PSD=True)
    sizes = cp.multiply(weights_of(len(S), **rest), cp.abs(theta))
    value = cp.trace(S @ (theta - L)) - cp.log_det(theta - L) + trace * cp.trace(L)
    problem = cp.Problem(cp.Minimize(value + l1 * cp.sum(sizes) + l12 * cp.sum_squares(cp.sum(sizes, axis=0))))
    problem.solve(solver="SCS", eps=1e-10, max_iters=100_000)
    assert problem.status == "optimal"
    return problem.value, theta.value, L.value
