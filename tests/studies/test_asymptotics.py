import cvxpy as cp
import numpy as np
import pytest
from scipy import signal, stats

import sglasso
from sglasso import asymptotics, simulate

TRUTH = simulate.precision("chain", 4, weight=0.5)
SIGMA = np.linalg.inv(TRUTH)


def sample_covariances(T, count):
    return stats.wishart(T, SIGMA / T).rvs(count, random_state=0)


@pytest.mark.parametrize(
    "penalty", [{"l12": 1.0}, {"l1": 1.0}, {}, {"l12": 0.5, "l1": 0.5, "penalize_diagonal": False}]
)
def test_law_against_finite_sample_fits(penalty):
    T = 10**7
    shrunk = {name: value / np.sqrt(T) if isinstance(value, float) else value for name, value in penalty.items()}
    fits = np.sqrt(T) * (sglasso.solve_many(sample_covariances(T, 6000), tol=1e-16, **shrunk).precision - TRUTH)
    draws = asymptotics.limit_draws(TRUTH, n_draws=6000, seed=0, **penalty)
    np.testing.assert_allclose((draws == 0).mean(axis=0), (fits == 0).mean(axis=0), atol=0.03)
    np.testing.assert_allclose(draws.mean(axis=0), fits.mean(axis=0), atol=0.15)
    np.testing.assert_allclose(draws.std(axis=0), fits.std(axis=0), rtol=0.08)


def test_draws_minimise_the_stated_objective():
    mle, draws = (asymptotics.limit_draws(TRUTH, n_draws=3, seed=0, l12=l12) for l12 in (0, 0.4))
    degrees, root = np.abs(TRUTH).sum(axis=0), np.linalg.cholesky(SIGMA)
    for W, draw in zip(-SIGMA @ mle @ SIGMA, draws, strict=True):
        U = cp.Variable((4, 4), symmetric=True)
        g = cp.multiply(np.sign(TRUTH), U) + cp.multiply(TRUTH == 0, cp.abs(U))
        value = (
            cp.sum_squares(root.T @ U @ root) / 2
            + cp.trace(U @ W)
            + 0.4 * cp.sum(cp.multiply(np.add.outer(degrees, degrees), g))
        )
        cp.Problem(cp.Minimize(value)).solve(solver="SCS", eps=1e-10)
        np.testing.assert_allclose(draw, U.value, atol=1e-5)


def test_sglasso_approaches_the_oracle_faster_than_root_T():
    degrees, distances = np.abs(TRUTH).sum(axis=0), []
    for T in (10**3, 10**5, 10**7):
        stack, lam = sample_covariances(T, 200), 1 / np.sqrt(T)
        ours = sglasso.solve_many(stack, l12=lam, tol=1e-16).precision
        oracle = sglasso.solve_many(stack, l1=lam * np.add.outer(degrees, degrees), tol=1e-16).precision
        distances.append(np.sqrt(T) * np.linalg.norm(ours - oracle, axis=(1, 2)).mean())
    assert distances[0] > 3 * distances[1] > 9 * distances[2]


def test_estimated_noise_matches_theory():
    gaussian_sd = np.sqrt(TRUTH**2 + 1)

    def sd(**options):
        return asymptotics.limit_draws(TRUTH, n_draws=8000, seed=0, **options).std(axis=0)

    np.testing.assert_allclose(sd(), gaussian_sd, rtol=0.04)
    # An elliptical law with excess kurtosis 3κ adds κ (Ω_ii Ω_jj + 2 Ω_ij²).
    heavy, kappa = simulate.sample(TRUTH, 200_000, df=10, seed=0), 1 / 3
    expected = np.sqrt(gaussian_sd**2 + kappa * (1 + 2 * TRUTH**2))
    np.testing.assert_allclose(sd(noise="fourth_moments", X=heavy), expected, rtol=0.05)
    # Products of AR(1) series with coefficient a have autocorrelation a².
    serial = signal.lfilter([0.8], [1, -0.6], simulate.sample(TRUTH, 200_000, seed=0), axis=0)
    np.testing.assert_allclose(sd(noise="hac", X=serial, lags=60), gaussian_sd * np.sqrt(1.36 / 0.64), rtol=0.06)


def test_intervals_cover():
    covered = []
    for seed in range(60):
        X = simulate.sample(TRUTH, 5000, seed=seed)
        intervals = asymptotics.confidence_intervals(X, l12=0.2 / np.sqrt(5000), level=0.9, n_draws=300, seed=seed)
        covered.append((intervals.lower <= TRUTH) & (TRUTH <= intervals.upper))
    assert 0.83 < np.mean(covered, axis=0)[TRUTH != 0].mean() < 0.96
    assert np.mean(covered, axis=0)[TRUTH == 0].mean() > 0.85


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: asymptotics.limit_draws(np.eye(51)), "at most 50 variables"),
        (lambda: asymptotics.limit_draws(TRUTH, noise="hac"), "X must be given"),
        (lambda: asymptotics.limit_draws(TRUTH, lags=3), "only to noise='hac'"),
        (lambda: asymptotics.limit_draws(-TRUTH), "positive definite"),
        (lambda: asymptotics.confidence_intervals(np.arange(12).reshape(3, 4)), "more samples"),
        (lambda: asymptotics.confidence_intervals(simulate.sample(TRUTH, 50), level=95), "level"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_selection_stands_for_its_solution():
    selection = sglasso.select(simulate.sample(simulate.precision("chain", 3, weight=0.4), 200, seed=0))
    draws = [asymptotics.limit_draws(truth, n_draws=3, seed=0) for truth in (selection, selection.solution)]
    assert np.array_equal(*draws)
