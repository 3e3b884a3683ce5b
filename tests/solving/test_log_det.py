"""The sparse log determinant against closed forms, on matrices large enough for its elimination to drop fill."""

import numpy as np
import pytest
from scipy import sparse

import sglasso
from sglasso import _core, metrics
from sglasso._base.csr import Csr

SIDE = 150
IDENTITY = sparse.identity(SIDE**2, format="csr")


def lattice(mass):
    """A free field's precision matrix, and its eigenvalues. It is critical at a mass of zero."""
    chain = sparse.diags([-1.0, np.r_[1, np.full(SIDE - 2, 2.0), 1], -1.0], [-1, 0, 1], shape=(SIDE, SIDE))
    waves = 2 - 2 * np.cos(np.pi * np.arange(SIDE) / SIDE)
    return sparse.csr_array(sparse.kronsum(chain, chain) + mass * IDENTITY), np.add.outer(waves, waves) + mass


def log_det(omega):
    return _core.log_det(*Csr.of(omega))


@pytest.mark.parametrize("mass", [1.0, 2.0**-10, 2.0**-27])
def test_a_lattice_near_criticality(mass):
    omega, eigenvalues = lattice(mass)
    assert log_det(omega) == pytest.approx(np.log(eigenvalues).sum(), abs=1e-10 * SIDE**2)


@pytest.mark.parametrize("mass", [2.0**-20, -(2.0**-33)])
def test_links_of_mixed_signs_and_mixed_units(mass):
    omega, eigenvalues = lattice(mass)
    units = np.random.default_rng(0).choice([-8.0, -1, 0.25, 4], SIDE**2)
    scaled = sparse.diags(units) @ omega @ sparse.diags(units)
    if mass < 0:
        assert np.isnan(log_det(scaled))
    else:
        expected = np.log(eigenvalues).sum() + np.log(units**2).sum()
        assert log_det(scaled) == pytest.approx(expected, abs=1e-10 * SIDE**2)


@pytest.mark.parametrize("mass", [-1e-10, -0.1])
def test_an_indefinite_lattice_is_refused(mass):
    omega, _ = lattice(mass)
    with pytest.raises(ValueError, match="estimate must be positive definite"):
        metrics.kl_loss(omega, IDENTITY)
    with pytest.raises(ValueError, match="truth must be positive definite"):
        metrics.kl_loss(IDENTITY, omega)
    with pytest.raises(ValueError, match="warm_start must be positive definite"):
        sglasso.solve(IDENTITY, l1=0.1, warm_start=omega)


def many_cycles(weak, strong, sign=1):
    """Eliminating node 0 of a cycle 0-1-3-2 leaves a tiny fill between two strongly correlated variables."""
    cycle = np.eye(4)
    cycle[0, 1:3] = cycle[1:3, 0] = weak, sign * weak
    cycle[3, 1:3] = cycle[1:3, 3] = strong
    return cycle, sparse.csr_array(sparse.kron(cycle, sparse.identity(5_000)))


@pytest.mark.parametrize("weak", [9e-5, 1e-5])
@pytest.mark.parametrize("strong", [0.5, 0.707])
def test_small_errors_that_all_have_one_sign(weak, strong):
    cycle, omega = many_cycles(weak, strong)
    assert log_det(omega) == pytest.approx(5_000 * np.linalg.slogdet(cycle)[1], abs=1e-10 * 20_000)


def test_a_matrix_that_is_definite_only_with_its_smallest_fill():
    cycle, omega = many_cycles(1e-5, np.sqrt(0.5 - 2e-11), sign=-1)
    assert log_det(omega) == pytest.approx(5_000 * np.linalg.slogdet(cycle)[1], rel=1e-6)
