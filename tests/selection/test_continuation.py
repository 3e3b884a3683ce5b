"""Paths that keep W in stripes from one penalty to the next, against the optimality conditions and cold solves."""

import numpy as np
import pytest
from support import assert_solves, covariance

import sglasso
from sglasso import _core
from sglasso._base.csr import Csr
from sglasso._data.sources import DenseSource
from sglasso._selection import continuation
from sglasso._solving import driver
from sglasso._solving.driver import solve_problem
from sglasso._solving.problem import Penalty, Problem, Settings


def hubs(p):
    return covariance(
        sglasso.simulate.sample(sglasso.simulate.precision("hub", p, min_eigenvalue=0.1, seed=0), 200, seed=1)
    )


def settings(tol=1e-8, n_threads=1):
    return Settings(tol, 100, np.inf, "stripes", n_threads)


def along(S, penalties, loose=False, **options):
    path = continuation.Continuation(len(S), settings(**options))
    return [path.solve(Problem(DenseSource(S), Penalty(**penalty)), loose) for penalty in penalties]


def passes(solutions):
    return sum(solution.n_iter for solution in solutions)


@pytest.mark.parametrize("n_kept", [0, 1, 2])
@pytest.mark.parametrize(
    "penalties",
    [
        pytest.param([{"l1": value} for value in (0.45, 0.36, 0.33, 0.3, 0.27, 0.25)], id="a component that grows"),
        pytest.param([{"l1": value} for value in (0.25, 0.27, 0.33, 0.4, 0.26)], id="one that shrinks"),
        pytest.param([{"l12": value} for value in (0.1, 0.1, 0.09, 0.6, 0.09, 0.07)], id="repeats and leaps"),
        pytest.param([{"l12": 0.1}, {"l1": 0.26}, {"l1": 0.2, "l12": 0.02}], id="another penalty"),
    ],
)
def test_whatever_is_kept_each_solve_is_right(penalties, n_kept, monkeypatch):
    S = hubs(300)
    monkeypatch.setattr(continuation, "striped_history_bytes", lambda p: (2 * n_kept + 1) * p * p)
    for solution, penalty in zip(along(S, penalties), penalties, strict=True):
        assert_solves(solution, S, **penalty)


def test_another_s_does_not_meet_the_rough_copy_of_the_last():
    S, path = hubs(300), continuation.Continuation(300, settings())
    other = S.copy()
    other[7, 250] = other[250, 7] = 0.45
    for each in (S, S, other):
        assert_solves(path.solve(Problem(DenseSource(each), Penalty(l12=0.08))), each, l12=0.08)


def test_stripes_that_give_up_along_a_path_leave_it_to_the_others(monkeypatch):
    S = hubs(300) + 0.1
    penalties = [{"l12": 0.1}, {"l12": 0.09}, {"l1": 0.1}, {"l12": 0.09}]
    screens, screen = [], driver._screen
    monkeypatch.setattr(
        driver, "_screen", lambda *arguments: screens.append(arguments[2].penalty) or screen(*arguments)
    )
    for solution, penalty in zip(along(S, penalties), penalties, strict=True):
        assert_solves(solution, S, **penalty)
    assert [(each.l12, each.l1) for each in screens] == [(0.1, 0), (0, 0.1), (0.09, 0)]


def test_each_kept_dual_saves_passes(monkeypatch):
    S, penalties = hubs(600), [{"l12": value} for value in np.geomspace(0.12, 0.06, 7)]
    counts = []
    for n_kept in range(3):
        monkeypatch.setattr(continuation, "striped_history_bytes", lambda p, n=n_kept: (2 * n + 1) * p * p)
        counts.append(passes(along(S, penalties, loose=True)[2:]))
    assert counts[0] > counts[1] > counts[2]


@pytest.mark.parametrize("name", ["l1", "l12"])
def test_loose_fits_do_not_understate_their_gaps(name):
    S, first = hubs(600), {"l1": 0.3, "l12": 0.12}[name]
    penalties = [{name: first * 0.97**step} for step in range(8)]
    for loose, penalty in zip(along(S, penalties, loose=True), penalties, strict=True):
        best = solve_problem(Problem(DenseSource(S), Penalty(**penalty)), settings())
        assert loose.objective - best.objective < loose.gap <= 1e-4 * len(S)


def test_the_same_bits_on_any_number_of_threads():
    S, penalties = hubs(1203), [{"l1": value} for value in (0.36, 0.32, 0.29, 0.27)]
    for one, many in zip(along(S, penalties), along(S, penalties, n_threads=5), strict=True):
        assert (one.precision_sparse != many.precision_sparse).nnz == 0


@pytest.mark.parametrize("stride", [-0.5, 1.0, 3.0])
def test_an_extrapolated_start_keeps_the_newer_signs(stride):
    rng = np.random.default_rng(0)
    older, newer = rng.normal(size=(2, 30, 30)) * (rng.random((2, 30, 30)) < 0.4) + np.eye(30)
    line = newer + stride * (newer - older)
    expected = np.where(line * newer > 0, line, np.diag(newer.diagonal()))
    np.testing.assert_allclose(_core.extrapolated_values(Csr.of(older), Csr.of(newer), stride), expected[newer != 0])
