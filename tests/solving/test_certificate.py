"""No gap is ever below the true suboptimality, as measured in 70 digits.

SGLASSO_TRIALS sets the number of problems, and `-s` shows the tally.
"""

import contextlib
import os
import warnings

import exact
import numpy as np
import pytest
from certificate_support import LAST_DIGIT, assert_no_false_claim, sometimes_uneven, symmetric
from scipy import sparse
from support import METHODS, chain_samples, covariance, samples, weights_of

import sglasso
from sglasso import _core

TRIALS = int(os.environ.get("SGLASSO_TRIALS", "800"))
LARGEST_POLISHED = 5
WAYS = {
    "cold": 0.15,
    "sparse S": 0.05,
    "batch": 0.2,
    "warm": 0.15,
    "resumed": 0.1,
    "timed": 0.08,
    "path": 0.25,
    "reference": 0.02,
}


def random_penalty(rng, p, size):
    """Any form, with thresholds of about `size`."""
    penalty = {"penalize_diagonal": bool(rng.integers(2)), "l1": 0.0, "l12": 0.0}
    for name in (["l1"], ["l12"], ["l1", "l12"], [])[rng.choice(4, p=[0.35, 0.35, 0.25, 0.05])]:
        penalty[name] = size * rng.uniform(0.3, 3)
    return sometimes_uneven(rng, p, penalty, 0.2)


def planted(rng, p):
    """A problem made from its solution, whose condition number is up to 1e13."""
    penalty = random_penalty(rng, p, 10 ** rng.uniform(-10, -0.5) if rng.random() < 0.5 else 0.1)
    allowed = ~penalty.get("zeros", np.zeros((p, p), bool))
    links = symmetric(np.triu(rng.standard_normal((p, p)) * (rng.random((p, p)) < min(0.8, 4 / p)), 1)) * allowed
    values = np.linalg.eigvalsh(links)
    omega = links + (np.ptp(values) * 10 ** -rng.uniform(0, 13 if p < 20 else 6) - values[0] or 1) * np.eye(p)
    roots = np.sqrt(np.linalg.inv(omega).diagonal()) * 10 ** (rng.choice([0, 0, 1, 3]) * rng.uniform(-1, 1, p))
    omega = symmetric(omega * np.outer(roots, roots))
    if rng.random() < 0.7:
        # A threshold above a variance makes S strongly indefinite, and most solves would end early.
        least = min((1 / omega.diagonal()).min() * 10 ** rng.uniform(0, 2), 1)
        penalty = rescaled(penalty, least, least)
    W, w = exact.inverse(omega).astype(float), weights_of(p, **penalty)
    degrees = (w * np.abs(omega)).sum(axis=0)
    penalty["l12"] /= max(degrees.max(), 1)
    limit = w * (penalty["l1"] + penalty["l12"] * np.add.outer(degrees, degrees))
    # Some zeros lie on the very edge of their box.
    inside = np.clip(rng.uniform(-1.1, 1.1, (p, p)), -1, 1)
    return symmetric(W - limit * np.where(omega != 0, np.sign(omega), inside)), penalty, omega


def sampled(rng, p):
    """Singular, nearly collinear or indefinite, with a penalty that may be tiny."""
    X = samples(int(rng.choice([2, 3, p, 3 * p])), p, rng.integers(2**32))
    X += rng.choice([0, 0, 30, 1e4]) * rng.standard_normal((len(X), 1))
    S = symmetric(covariance(X))
    S /= S.diagonal().mean()
    if rng.random() < 0.2:
        S += symmetric(rng.standard_normal((p, p))) * 10 ** rng.uniform(-9, 0)
    return S, random_penalty(rng, p, 10 ** rng.uniform(-11 if p < 10 else -2.5, 0)), None


def banded(rng, p):
    """Well conditioned and nearly a chain, so that the sparse method drops most of W."""
    X = chain_samples(int(rng.choice([30, 300])), p, rng.integers(2**32), rng.uniform(0.3, 0.9), rng.choice([7, p]))
    penalty = {"l1": 0.0, "l12": 0.0, "penalize_diagonal": bool(rng.integers(2))}
    for name in (["l1"], ["l12"], ["l1", "l12"])[rng.integers(3)]:
        penalty[name] = rng.uniform(0.1, 0.5)
    if rng.random() < 0.3:
        penalty["zeros"] = symmetric(np.triu(rng.random((p, p)) < rng.choice([0.1, 0.9]), 1)).astype(bool)
    if not penalty["l12"] and rng.random() < 0.6:
        slight = np.where(rng.random((p, p)) < 1 / p, rng.choice([0, 1e-7, 0.05], (p, p)), 1)
        penalty["weights"] = symmetric(slight * rng.uniform(0.5, 2, (p, p)))
    return symmetric(covariance(X[:, rng.permutation(p)] * rng.uniform(0.7, 1.4, p))), penalty, None


def weak(rng, p):
    """Well conditioned, with many weak edges, so that the stripes finish by themselves."""
    X = chain_samples(int(rng.choice([40, 200])), p, rng.integers(2**32), rng.uniform(0, 0.5), 5)
    penalty = {"l1": 0.0, "l12": 0.0, "penalize_diagonal": bool(rng.integers(2))}
    for name in (["l1"], ["l12"], ["l1", "l12"])[rng.integers(3)]:
        penalty[name] = rng.uniform(0.03, 0.2)
    return symmetric(covariance(X[:, rng.permutation(p)] * rng.uniform(0.7, 1.4, p))), penalty, None


def rescaled(penalty, l1, l12):
    return {**penalty, "l1": penalty["l1"] * l1, "l12": penalty["l12"] * l12}


def attempt(rng, S, penalty, solution, methods):
    """One way of starting, stopping and resuming: its name, and what it returns."""
    options = {
        "method": rng.choice(methods),
        "tol": 10.0 ** -rng.choice([2, 5, 8, 8, 8, 11, 14, 20]),
        "max_iter": int(rng.choice([0, 1, 2, 5, 30, 100, 100, 100])),
    }
    if len(S) > 10:
        # Ill-conditioned Newton steps of this size take a tenth of a second each.
        options["max_iter"] = min(options["max_iter"], 8 if options["method"] == "newton" else 20)
    other = rescaled(penalty, rng.choice([1.02, 1.5, 4]), rng.choice([1.02, 1.5, 4]))
    way = rng.choice(list(WAYS), p=list(WAYS.values()))
    if way == "batch":
        result = sglasso.solve_many([S, np.eye(len(S)) + 0.1], **penalty, **options)
        if result.status[0] == "no_solution":
            raise sglasso.NoSolutionError
        return way, result.precision[0], result.gap[0], result.converged[0], options["tol"]
    if way == "reference":
        result = sglasso.reference.solve(S, **penalty, tol=options["tol"], max_iter=60)
    elif way == "path" and np.ndim(penalty["l1"]) == 0:
        # Each penalty may vanish on the way, or appear.
        size = penalty["l1"] + np.sqrt(penalty["l12"])
        steps = [(other["l12"] or size**2) * rng.choice([1, 4]), other["l12"] or size**2 / 100, penalty["l12"]]
        grid = {"l12": steps, "l1": [*penalty["l1"] * rng.choice([0, 1, 1.1, 2], 2), penalty["l1"]]}
        result = sglasso.path(S, **{**penalty, **grid}, **options)
        if not len(result) or (result[-1].l12, result[-1].l1) != (penalty["l12"], penalty["l1"]):
            raise sglasso.NoSolutionError
        result = result[-1]
    else:
        if way == "warm":
            options["warm_start"] = sglasso.solve(S, **other, max_iter=20, method="block")
            if solution is not None and rng.random() < 0.5:
                options["warm_start"] = solution * rng.choice([1, 1, 1 + 1e-6, 1.3, 1e9])
        elif way == "resumed":
            options["warm_start"] = sglasso.solve(S, **penalty, max_iter=int(rng.integers(4)))
        elif way == "timed":
            options["time_limit"] = rng.uniform(0, 1e-3)
        result = sglasso.solve(sparse.csr_array(S) if way == "sparse S" else S, **penalty, **options)
    return way, result.precision, result.gap, result.converged, options["tol"]


def survives_rounding(S, solution):
    """Whether the planted W is still definite, though S has been rounded."""
    W = exact.inverse(solution).astype(float)
    scale = np.sqrt(np.outer(W.diagonal(), W.diagonal()))
    return np.linalg.eigvalsh(W / scale)[0] > 1e-13 * np.abs(S / scale).max(initial=1)


def trial(seed):
    """How the solve ended, and how its claim was false if it was."""
    rng = np.random.default_rng(seed)
    p = int(rng.choice([2, 3, 4, 5, 9, 19, 37], p=[0.3, 0.28, 0.2, 0.08, 0.07, 0.04, 0.03]))
    kind = rng.choice([planted, sampled, banded, weak], p=[0.51, 0.35, 0.07, 0.07])
    p = int(rng.choice([18, 35, 50])) if kind in (banded, weak) else p
    methods = {banded: ["sparse"], weak: ["stripes"]}.get(kind, METHODS)
    S, penalty, solution = kind(rng, p)
    units = 2.0 ** rng.choice([0, 0, 0, -70, 70])
    S, penalty = S * units, rescaled(penalty, units, units**2)
    solution = None if solution is None else solution / units
    _core.use_simd_level(rng.choice(_core.simd_levels()))
    try:
        way, precision, gap, converged, tol = attempt(rng, S, penalty, solution, methods)
    except sglasso.NoSolutionError:
        return "no solution", "there is one" if solution is not None and survives_rounding(S, solution) else None

    if gap == np.inf and way == "reference":
        return "no bound", "converged" if converged else None
    objective = exact.Objective(S, **penalty)
    if (value := objective(precision)) == exact.INFINITE:
        return "indefinite", f"{way}: not positive definite"
    if converged != (0 <= gap <= tol * p):
        return "inconsistent", f"{way}: converged is {converged} at a gap of {gap}"
    if gap == np.inf:
        return "no bound", None
    if solution is None:
        with contextlib.suppress(sglasso.NoSolutionError):
            solution = sglasso.solve(S, **penalty, tol=1e-18, max_iter=200 if p < 10 else 20).precision
    if solution is None:
        return "contradiction", f"{way}: a finite gap, and yet no solution"
    least = objective.polished(solution, steps=2 if p <= LARGEST_POLISHED else 0)
    excess = float(value - least)
    fault = f"{way}: {excess:.3g} above the minimum, with a gap of {gap:.3g}" if excess > gap + LAST_DIGIT else None
    return "converged" if converged else "bounded", fault


def test_no_false_bound(request):
    request.addfinalizer(lambda: _core.use_simd_level(_core.simd_levels()[0]))
    with warnings.catch_warnings(action="ignore", category=sglasso.ConvergenceWarning):
        outcomes = [trial(seed) for seed in range(TRIALS)]
    assert_no_false_claim(outcomes, least_converged=1 / 4)


def test_the_oracle_finds_a_known_minimum():
    S, l1 = np.array([[2.0, -0.9], [-0.9, 1.0]]), 0.25
    rough = np.linalg.inv([[2.2501, -0.65], [-0.65, 1.25]])
    minimum = exact.determinant(exact.exactly(S) + exact.exactly(np.full((2, 2), l1))).ln() + 2
    assert abs(exact.Objective(S, l1=l1).polished(symmetric(rough), 3) - minimum) < 1e-25


@pytest.mark.parametrize("max_iter", [0, 1, 100])
def test_a_path_that_leaves_l12_leaves_its_multipliers(max_iter):
    S = 0.7 ** np.abs(np.subtract.outer(np.arange(30), np.arange(30)))
    with warnings.catch_warnings(action="ignore", category=sglasso.ConvergenceWarning):
        last = sglasso.path(S, l12=[1.0, 0.0], l1=[0.3, 0.29], max_iter=max_iter)[1]
    assert last.converged == (max_iter == 100)
    assert last.objective - sglasso.reference.solve(S, l1=0.29).objective <= last.gap < np.inf


def test_rank_one_pairs_are_certified_or_stalled():
    """The solution's condition number is about 1 / l1."""
    rng = np.random.default_rng(9)
    sd, l1 = rng.uniform(0.5, 2, (150, 2)), 10 ** rng.uniform(-14, -8, 150)
    stack = sd[:, :, None] * sd[:, None, :]
    with pytest.warns(sglasso.ConvergenceWarning):
        batch = sglasso.solve_many(stack, l1=l1, penalize_diagonal=False)
    assert set(batch.status) == {"converged", "stalled"}
    assert batch.converged[l1 > 1e-9].all()
    for S, value, precision, gap in zip(stack, l1, batch.precision, batch.gap, strict=True):
        W = exact.exactly(S) - exact.exactly(value * (1 - np.eye(2)))
        minimum = exact.determinant(W).ln() + 2
        assert exact.Objective(S, l1=value, penalize_diagonal=False)(precision) - minimum <= gap
