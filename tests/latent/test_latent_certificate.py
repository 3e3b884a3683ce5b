"""No gap with hidden factors is below the true suboptimality, as measured in 70 digits.

SGLASSO_TRIALS sets the number of problems, and `-s` shows the tally.
"""

import decimal
import os
import sys
import warnings
from functools import partial

import exact
import numpy as np
from certificate_support import LAST_DIGIT, assert_no_false_claim
from latent_support import factor_samples

import sglasso

TRIALS = int(os.environ.get("SGLASSO_TRIALS", "40"))


def exact_objective(result, S, trace, **penalty):
    """Of Θ and the loadings as they are stored."""
    with decimal.localcontext(exact.CONTEXT):
        theta, loadings = exact.exactly(result.sparse_part), exact.exactly(result.loadings.values)
        if (of_graph := exact.Objective(S, **penalty)(theta)) == exact.INFINITE or not result.rank:
            return of_graph
        images = theta @ loadings
        inner = exact.exactly(np.eye(result.rank)) + loadings.T @ images
        L = images @ exact.solve_definite(inner, images.T)
        of_factors = decimal.Decimal(trace) * L.trace() - (exact.exactly(S) * L).sum()
        return of_graph + of_factors + exact.determinant(inner).ln()


def random_problem(rng):
    """A way to solve it, its S and its penalties. The samples have so few digits that S is exact."""
    is_from_samples = rng.random() < 0.4
    n, p = (4, rng.integers(5, 11)) if is_from_samples else (rng.choice([4, 16, 64]), rng.integers(2, 11))
    X = factor_samples(n, p, rng.integers(3), rng.integers(2**32), size=rng.choice([0.3, 1, 10]))
    X *= 10 ** (rng.choice([0, 0, 1]) * rng.uniform(-1, 1, p))
    units = 2.0 ** rng.choice([0, 0, -30, 30])
    X = np.round(X / X.std() * 2**18) / 2**18 * units
    S, size = X.T @ X / n, 10 ** rng.uniform(-2, 0) * units**2
    penalty = [{"l1": size}, {"l12": size**2}, {"l1": size / 2, "l12": size**2 / 2}][rng.integers(3)]
    penalty |= {"penalize_diagonal": bool(rng.integers(2)), "trace": size * 10 ** rng.uniform(-0.3, 1)}
    if is_from_samples:
        return partial(sglasso.latent.fit, X, assume_centered=True, **penalty), S, penalty
    if rng.random() < 0.15:
        noise = rng.standard_normal((p, p)) * size
        S = S + np.triu(noise, 1) + np.triu(noise, 1).T
    return partial(sglasso.latent.solve, S, **penalty), S, penalty


def trial(seed):
    """How the solve ended, and how its claim was false if it was."""
    rng = np.random.default_rng(seed)
    solve, S, penalty = random_problem(rng)
    tol = 10.0 ** -rng.choice([2, 5, 8, 8, 11, 16])
    options = {"max_iter": int(rng.choice([0, 2, 5, 10, 20, 60, 60]))}
    if rng.random() < 0.1:
        options["time_limit"] = rng.uniform(0, 5e-3)
    try:
        result = solve(tol=tol, **options)
    except sglasso.NoSolutionError:
        return "no solution", "S is semidefinite" if np.linalg.eigvalsh(S)[0] > -1e-14 * S.max() else None
    if (value := exact_objective(result, S, **penalty)) == exact.INFINITE:
        return "indefinite", "not positive definite"
    if result.converged != (0 <= result.gap <= tol * len(S)):
        return "inconsistent", f"converged is {result.converged} at a gap of {result.gap}"
    if result.gap == np.inf:
        return "no bound", None
    excess = float(value - exact_objective(solve(tol=1e-13, max_iter=120), S, **penalty))
    fault = f"{excess:.3g} above the minimum, with a gap of {result.gap:.3g}"
    return "converged" if result.converged else "bounded", fault if excess > result.gap + LAST_DIGIT else None


def test_no_false_bound_with_factors(monkeypatch):
    monkeypatch.setattr(sys.modules["sglasso._solving.fit"], "LARGEST_DENSE", 0)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        outcomes = [trial(seed) for seed in range(TRIALS)]
    assert_no_false_claim(outcomes, least_converged=1 / 4)
