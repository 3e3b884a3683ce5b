"""Problems and checks that share no code with the package."""

import subprocess
import sys

import numpy as np
from scipy.ndimage import gaussian_filter

METHODS = ["auto", "block", "newton", "sparse", "stripes"]
# Keeps MPI on shared memory and the loopback interface.
LOCAL_MPI = {"HYDRA_IFACE": "lo", "UCX_TLS": "self,sm", "FI_PROVIDER": "shm", "OMPI_MCA_btl": "self,vader"}
GRUNFELD_EDGES = {(0, j) for j in range(1, 9)} | {(1, j) for j in range(2, 10)} | {(2, j) for j in (3, 5, 7, 8)}


def samples(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((n, p)) @ (np.eye(p) + rng.standard_normal((p, p)) / np.sqrt(p))


def chain_samples(n, p, seed=0, rho=0.5, length=None):
    """Chains of `length` variables."""
    X = np.random.default_rng(seed).standard_normal((n, p))
    for j in range(1, p):
        if j % (length or p):
            X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    return X


def field_samples(n, side, seed=0):
    """Blurred noise on a torus, with unit variances and the variables in random order."""
    rng = np.random.default_rng(seed)
    X = gaussian_filter(rng.standard_normal((n, side, side)), (0, 1, 1), mode="wrap").reshape(n, -1)
    return (X / X.std(axis=0))[:, rng.permutation(side * side)]


def covariance(X):
    return np.atleast_2d(np.cov(X.T, bias=True))


def symmetric_uniform(p, low, high, seed):
    A = np.random.default_rng(seed).uniform(low, high, (p, p))
    return np.triu(A) + np.triu(A, 1).T


def penalty_forms(p):
    """Every form of the penalty, by name, for a covariance of about unit scale."""
    weights, matrix = symmetric_uniform(p, 0.3, 2, 1), symmetric_uniform(p, 0.02, 0.3, 2)
    gappy = weights * (symmetric_uniform(p, 0, 1, 3) > 0.25)
    zeros = (symmetric_uniform(p, 0, 1, 4) < 0.3) & ~np.eye(p, dtype=bool)
    forms = {
        "l12": {"l12": 0.05},
        "l1": {"l1": 0.12},
        "both": {"l12": 0.03, "l1": 0.06},
        "matrix": {"l1": matrix},
        "weights": {"l12": 0.04, "weights": weights},
        "zero_weights": {"l12": 0.04, "l1": 0.05, "weights": gappy},
        "zeros_alone": {"zeros": zeros},
        "everything": {"l12": 0.03, "l1": matrix, "weights": weights, "zeros": zeros},
    }
    return forms | {f"{name}_free": {**form, "penalize_diagonal": False} for name, form in forms.items()}


def weights_of(p, penalize_diagonal=True, weights=None, **_):
    w = np.ones((p, p)) if weights is None else np.array(weights)
    return w if penalize_diagonal else w - np.diag(w.diagonal())


def objective(precision, S, l12=0.0, l1=0.0, **rest):
    sizes = weights_of(len(S), **rest) * np.abs(precision)
    log_det = 2 * np.log(np.linalg.cholesky(precision).diagonal()).sum()
    return (S * precision).sum() - log_det + (l1 * sizes).sum() + l12 * (sizes.sum(axis=0) ** 2).sum()


def optimality_error(precision, S, l12=0.0, l1=0.0, zeros=None, **rest):
    """The largest violation of the optimality conditions, relative to the variances."""
    w, W = weights_of(len(S), **rest), np.linalg.inv(precision)
    degrees = (w * np.abs(precision)).sum(axis=0)
    limit = w * (l1 + l12 * np.add.outer(degrees, degrees))
    error = np.where(precision != 0, np.abs(W - S - limit * np.sign(precision)), np.abs(W - S) - limit)
    if zeros is not None:
        error[zeros] = 0
    return (error / np.sqrt(np.outer(W.diagonal(), W.diagonal()))).max()


def assert_solves(solution, S, error=3e-3, **penalty):
    precision = solution.precision
    assert solution.converged
    assert 0 <= solution.gap <= 1e-8 * len(S)
    assert np.array_equal(precision, precision.T)
    assert np.isclose(solution.objective, objective(precision, S, **penalty), rtol=1e-9, atol=1e-8)
    assert optimality_error(precision, S, **penalty) < error


def cvxpy_solve(S, l12=0.0, l1=0.0, zeros=None, **rest):
    import cvxpy as cp

    omega = cp.Variable(S.shape, symmetric=True)
    sizes = cp.multiply(weights_of(len(S), **rest), cp.abs(omega))
    value = cp.trace(S @ omega) - cp.log_det(omega) + cp.sum(cp.multiply(l1, sizes))
    value += l12 * cp.sum_squares(cp.sum(sizes, axis=0))
    problem = cp.Problem(cp.Minimize(value), [] if zeros is None else [cp.multiply(zeros, omega) == 0])
    problem.solve(solver="SCS", eps=1e-10, max_iters=100_000)
    assert problem.status == "optimal"
    return omega.value, problem.value


def grunfeld_residuals():
    import sglasso

    panel = sglasso.datasets.load_grunfeld()
    return sglasso.panel_residuals(panel, unit="firm", time="year", response="invest", regressors=["value", "capital"])


def run_python(code, folder, **options):
    """In a fresh interpreter, away from the checkout."""
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120, check=False, **options)


def assert_same_table(left, right):
    assert list(left) == list(right)
    for name in left:
        np.testing.assert_array_equal(left[name], right[name], err_msg=name)
