"""No joint gap is ever below the true suboptimality, as measured in 70 digits.

SGLASSO_TRIALS sets the number of problems, and `-s` shows the tally.
"""

import contextlib
import decimal
import os
import warnings
from decimal import Decimal

import exact
import numpy as np
from certificate_support import LAST_DIGIT, assert_no_false_claim, sometimes_uneven, symmetric
from joint_support import KINDS, neighbours, shares_of
from support import covariance, samples, weights_of

import sglasso
from sglasso import _core, joint

TRIALS = int(os.environ.get("SGLASSO_TRIALS", "100"))


def exact_objective(precision, stack, shares, coupling, kind, **penalty):
    own = [exact.Objective(S, **penalty)(omega) for S, omega in zip(stack, precision, strict=True)]
    with decimal.localcontext(exact.CONTEXT):
        entries = exact.exactly(precision[:, ~np.eye(precision.shape[1], dtype=bool)])
        if kind == "group":
            norm = sum(square.sqrt() for square in (entries * entries).sum(axis=0))
        else:
            norm = sum(np.abs(entries[k] - entries[other]).sum() for k, other in neighbours(len(stack), kind))
        return exact.exactly(shares) @ own + Decimal(coupling) * norm


def random_penalties(rng, p, size):
    penalty = {"penalize_diagonal": bool(rng.integers(2)), "l1": 0.0, "l12": 0.0, "kind": str(rng.choice(KINDS))}
    for name in (["l1"], ["l12"], ["l1", "l12"], [])[rng.choice(4, p=[0.4, 0.25, 0.2, 0.15])]:
        penalty[name] = size * rng.uniform(0.3, 3)
    penalty["coupling"] = size * 10 ** rng.uniform(-2, 1.5)
    return sometimes_uneven(rng, p, penalty, 0.15)


def subgradient(rng, values):
    """Of the absolute value. Some zeros lie on its very edge."""
    return np.where(values != 0, np.sign(values), symmetric(np.clip(rng.uniform(-1.1, 1.1, values.shape), -1, 1)))


def coupling_subgradient(rng, omega, kind):
    links = omega * ~np.eye(omega.shape[1], dtype=bool)
    if kind == "group":
        direction = np.where(links.any(axis=0), links, symmetric(rng.standard_normal(links.shape)))
        length = np.where(links.any(axis=0), 1, np.abs(subgradient(rng, 0 * links[0])))
        total = direction * length / np.linalg.norm(direction, axis=0)
    else:
        total = np.zeros_like(links)
        for k, other in neighbours(len(links), kind):
            total[k] += (pull := subgradient(rng, links[k] - links[other]))
            total[other] -= pull
    return total * ~np.eye(omega.shape[1], dtype=bool)


def planted(rng, shares, p):
    """A problem made from its solution, which has zeros and ties, and condition numbers up to 1e11."""
    n_graphs = len(shares)
    penalty = random_penalties(rng, p, 10 ** rng.uniform(-10, -1) if rng.random() < 0.5 else 0.03)
    levels = rng.standard_normal((3, p, p)) * (rng.random((p, p)) < min(0.8, 4 / p)) * [[[0]], [[1]], [[1]]]
    chosen = np.take_along_axis(levels, rng.choice(3, (n_graphs, p, p), p=[0.2, 0.6, 0.2]), axis=0)
    links = symmetric(np.triu(chosen, 1)) * ~penalty.get("zeros", np.zeros((p, p), bool))
    values = np.linalg.eigvalsh(links)
    lift = np.ptp(values, axis=1) * 10 ** -rng.uniform(0, rng.choice([2, 11])) - values[:, 0]
    omega = links + np.where(lift > 0, lift, 1)[:, None, None] * np.eye(p)
    roots = 10 ** (rng.choice([0, 0, 1]) * rng.uniform(-1, 1, p))
    if rng.random() < 0.5:
        roots *= np.sqrt(np.linalg.inv(omega).diagonal(axis1=1, axis2=2).min(axis=0))
    omega = symmetric(omega * np.outer(roots, roots))
    w = weights_of(p, **penalty)
    degrees = (w * np.abs(omega)).sum(axis=1)
    penalty["l12"] /= max(degrees.max(), 1)
    limit = w * (penalty["l1"] + penalty["l12"] * (degrees[:, :, None] + degrees[:, None, :]))
    shift = limit * subgradient(rng, omega)
    shift += penalty["coupling"] * coupling_subgradient(rng, omega, penalty["kind"]) / shares[:, None, None]
    return symmetric(np.array([exact.inverse(each).astype(float) for each in omega]) - shift), penalty, omega


def sampled(rng, shares, p):
    """Singular, nearly collinear or indefinite, on different scales, with penalties that may be tiny."""
    stack, seed = [], rng.integers(2**32)
    for _ in shares:
        X = samples(int(rng.choice([2, 3, p, 3 * p])), p, seed if rng.random() < 0.5 else rng.integers(2**32))
        S = symmetric(covariance(X + rng.choice([0, 0, 0, 30]) * rng.standard_normal((len(X), 1))))
        stack.append(S / S.diagonal().mean() * rng.choice([1, 1, 1, 1, 0.01, 30]))
    stack = np.array(stack)
    if rng.random() < 0.2:
        stack += symmetric(rng.standard_normal(stack.shape)) * 10 ** rng.uniform(-9, 0)
    return stack, random_penalties(rng, p, 10 ** rng.uniform(rng.choice([-9, -2.5]) if p < 10 else -2.5, 0)), None


def random_options(rng, stack, problem, solution):
    """One way of starting and stopping."""
    options = {
        "tol": 10.0 ** -rng.choice([2, 5, 8, 8, 8, 11, 14, 20]),
        "max_iter": int(rng.choice([0, 1, 2, 5, 30, 100, 100, 100])),
    }
    way = rng.choice(["cold", "warm", "resumed", "timed"], p=[0.5, 0.25, 0.15, 0.1])
    if way == "warm" and solution is not None:
        options["warm_start"] = solution * rng.choice([1, 1 + 1e-6, 1.3, 1e9])
    elif way == "warm":
        options["warm_start"] = joint.solve(stack, **{**problem, "coupling": 1.5 * problem["coupling"]}, max_iter=20)
    elif way == "resumed":
        options["warm_start"] = joint.solve(stack, **problem, max_iter=int(rng.integers(4)))
    elif way == "timed":
        options["time_limit"] = rng.uniform(0, 1e-3)
    return options


def random_problem(rng):
    p = int(rng.choice([2, 3, 4, 5, 9, 19], p=[0.3, 0.3, 0.2, 0.1, 0.07, 0.03]))
    n_graphs = int(rng.choice([1, 2, 3, 4, 7], p=[0.05, 0.4, 0.3, 0.2, 0.05]))
    graph_weights = np.ones(n_graphs) if rng.random() < 0.6 else 10 ** rng.uniform(-1, 1, n_graphs)
    stack, penalty, solution = rng.choice([planted, sampled])(rng, shares_of(n_graphs, graph_weights), p)
    units = 2.0 ** rng.choice([0, 0, 0, -70, 70])
    for name, factor in {"l1": units, "coupling": units, "l12": units**2}.items():
        penalty[name] *= factor
    return stack * units, penalty, graph_weights, None if solution is None else solution / units


def survives_rounding(stack, solution):
    """Whether the planted W are still definite, though each S has been rounded."""
    W = np.array([exact.inverse(omega).astype(float) for omega in solution])
    roots = np.sqrt(W.diagonal(axis1=1, axis2=2))
    scale = roots[:, :, None] * roots[:, None, :]
    return np.linalg.eigvalsh(W / scale).min() > 1e-13 * np.abs(stack / scale).max(initial=1)


def trial(seed):
    """How the solve ended, and how its claim was false if it was."""
    rng = np.random.default_rng(seed)
    stack, penalty, graph_weights, solution = random_problem(rng)
    problem = {**penalty, "graph_weights": graph_weights}
    _core.use_simd_level(rng.choice(_core.simd_levels()))
    try:
        options = random_options(rng, stack, problem, solution)
        result = joint.solve(stack, **problem, **options)
    except sglasso.NoSolutionError:
        return "no solution", "there is one" if solution is not None and survives_rounding(stack, solution) else None

    if (value := exact_objective(result.precision, stack, result.graph_weights, **penalty)) == exact.INFINITE:
        return "indefinite", "not positive definite"
    if result.converged != (0 <= result.gap <= options["tol"] * result.p * len(result)):
        return "inconsistent", f"converged is {result.converged} at a gap of {result.gap}"
    if result.gap == np.inf:
        return "no bound", None
    if solution is None:
        with contextlib.suppress(sglasso.NoSolutionError):
            solution = joint.solve(stack, **problem, tol=1e-18, max_iter=200).precision
    if solution is None:
        return "contradiction", "a finite gap, and yet no solution"
    excess = float(value - exact_objective(solution, stack, result.graph_weights, **penalty))
    fault = f"{excess:.3g} above the minimum, with a gap of {result.gap:.3g}"
    return "converged" if result.converged else "bounded", fault if excess > result.gap + LAST_DIGIT else None


def test_no_false_bound(request):
    request.addfinalizer(lambda: _core.use_simd_level(_core.simd_levels()[0]))
    with warnings.catch_warnings(action="ignore", category=sglasso.ConvergenceWarning):
        outcomes = [trial(seed) for seed in range(TRIALS)]
    assert_no_false_claim(outcomes, least_converged=1 / 4)
