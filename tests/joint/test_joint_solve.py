"""`joint.solve` against CVXPY, against `solve` where the two must agree, and at its limits."""

import _thread
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from joint_support import KINDS, alike_covariances, cvxpy_solve_jointly, joint_objective
from scipy import linalg
from scipy.sparse.csgraph import connected_components
from support import chain_samples, covariance, penalty_forms

import sglasso
from sglasso import _core, joint

STACK = alike_covariances(3, 6)
FORMS = ["l1", "l1_free", "l12", "both_free", "everything"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", KINDS)
def test_against_cvxpy(kind, form):
    weights = [1, 3, 2] if form in ("l1_free", "everything") else [1, 1, 1]
    problem = {"coupling": 0.08, "kind": kind, "graph_weights": weights, **penalty_forms(6)[form]}
    precision, least = cvxpy_solve_jointly(STACK, **problem)
    solution = joint.solve(STACK, **problem)
    assert solution.converged
    assert 0 <= solution.gap <= 1e-8 * 3 * 6
    assert solution.objective == pytest.approx(joint_objective(solution.precision, STACK, **problem), abs=1e-10)
    assert solution.objective == pytest.approx(least, abs=3e-7)
    np.testing.assert_allclose(solution.precision, precision, atol=5e-4)


@pytest.mark.parametrize("kind", ["fused", "chain"])
def test_fused_entries_are_exactly_equal(kind):
    reference, _ = cvxpy_solve_jointly(STACK, 0.08, kind, l1=0.05)
    precision = joint.solve(STACK, l1=0.05, coupling=0.08, kind=kind).precision
    is_fused = np.abs(np.diff(reference, axis=0)) < 1e-7
    assert (is_fused & (precision[1:] != 0)).sum() >= 10
    np.testing.assert_array_equal(np.diff(precision, axis=0) == 0, is_fused)


@pytest.mark.parametrize("coupling", [0, 1e-12])
@pytest.mark.parametrize("kind", KINDS)
def test_no_coupling_gives_the_separate_solutions(kind, coupling, simd_level):
    stack = alike_covariances(3, 40, n=25)
    solution = joint.solve(stack, l12=0.03, l1=0.05, coupling=coupling, kind=kind)
    apart = [sglasso.solve(S, l12=0.03, l1=0.05) for S in stack]
    assert solution.objective == pytest.approx(sum(each.objective for each in apart), abs=2e-6)
    np.testing.assert_allclose(solution.precision, [each.precision for each in apart], atol=1e-3)


@pytest.mark.parametrize("kind", ["fused", "chain"])
def test_full_fusion_gives_the_solution_of_the_pooled_covariance(kind):
    """The diagonals are not fused, so these are made to have the same ones at the optimum."""
    pooled, noise = covariance(chain_samples(60, 30)), np.triu(np.random.default_rng(0).normal(0, 0.1, (30, 30)), 1)
    stack = pooled + np.multiply.outer([3, -1, 0], noise + noise.T)
    solution = joint.solve(stack, l1=0.1, coupling=5, kind=kind, graph_weights=[1, 3, 2])
    expected = sglasso.solve(pooled, l1=0.1)
    assert solution.differing_edges == []
    assert solution.objective == pytest.approx(3 * expected.objective, abs=2e-6)
    np.testing.assert_allclose(solution.precision, [expected.precision] * 3, atol=1e-3)


def test_the_group_coupling_of_equal_graphs_adds_to_l1():
    S = covariance(chain_samples(40, 30))
    solution = joint.solve([S] * 4, l1=0.05, coupling=0.2, penalize_diagonal=False)
    expected = sglasso.solve(S, l1=0.05 + 0.2 / 2, penalize_diagonal=False)
    np.testing.assert_allclose(solution.precision, [expected.precision] * 4, atol=1e-3)


def test_the_components_are_those_of_the_rule_of_danaher_wang_and_witten():
    stack = np.array([covariance(chain_samples(30, 150, seed, rho=0.6, length=7)) for seed in range(3)])
    is_linked = np.linalg.norm(np.maximum(np.abs(stack) - 0.45, 0), axis=0) > 0.3
    count, expected = connected_components(is_linked)
    solution = joint.solve(stack, l1=0.45, coupling=0.3, n_threads=2)
    assert 10 < count < 140
    np.testing.assert_array_equal(connected_components(solution.precision.any(axis=0))[1], expected)


@pytest.mark.parametrize("kind", KINDS)
def test_blocks_solved_together_and_apart(kind):
    blocks = [alike_covariances(3, p, seed=p) for p in (5, 20, 1, 9)]
    order = np.random.default_rng(0).permutation(35)
    stack = [linalg.block_diag(*each)[np.ix_(order, order)] for each in zip(*blocks, strict=True)]
    apart = sum(joint.solve(block, l12=0.05, coupling=0.05, kind=kind).objective for block in blocks)
    assert joint.solve(stack, l12=0.05, coupling=0.05, kind=kind).objective == pytest.approx(apart, abs=2e-6)


@given(st.sampled_from(KINDS), st.integers(0, 1000), st.floats(0.01, 0.5), st.floats(0.001, 1), st.floats(1e-3, 1e3))
def test_order_and_units_do_not_matter(kind, seed, l1, coupling, unit):
    stack, order = alike_covariances(4, 8, n=6, seed=seed), np.random.default_rng(seed).permutation(8)
    plain = joint.solve(stack, l1=l1, coupling=coupling, kind=kind)
    other = joint.solve(unit * stack[::-1, order][:, :, order], l1=unit * l1, coupling=unit * coupling, kind=kind)
    assert other.objective - 32 * np.log(unit) == pytest.approx(plain.objective, abs=plain.gap + other.gap + 1e-11)


def test_threads_give_the_same_bits():
    p = int(_core.LIMITS["shared_graphs_size"])
    stack = [covariance(chain_samples(100, p + 60, seed, rho=0.7, length=p)) for seed in range(2)]
    one, three = (joint.solve(stack, l1=0.35, coupling=0.05, kind="chain", n_threads=n) for n in (1, 3))
    assert np.bincount(connected_components(one.precision.any(axis=0))[1]).max() >= p
    np.testing.assert_array_equal(one.precision, three.precision)


def test_a_warm_start_is_matched_by_label_and_saves_sweeps():
    stack = dict(zip("abc", alike_covariances(3, 30, n=15), strict=True))
    cold = joint.solve(stack, l1=0.03, coupling=0.03)
    warm = joint.solve(dict(reversed(stack.items())), l1=0.03, coupling=0.03, warm_start=cold)
    assert warm.n_iter <= 2 < cold.n_iter
    assert warm.objective == pytest.approx(cold.objective, abs=1e-6)


@pytest.mark.parametrize(("limit", "status"), [({"max_iter": 1}, "max_iter"), ({"time_limit": 0}, "time_limit")])
def test_an_unfinished_solve_warns_and_is_definite(limit, status):
    stack = alike_covariances(3, 30, n=15)
    with pytest.warns(sglasso.ConvergenceWarning, match=status):
        solution = joint.solve(stack, l1=0.03, coupling=0.03, kind="fused", **limit)
    assert (solution.converged, solution.status) == (False, status)
    assert np.linalg.eigvalsh(solution.precision).min() > 0
    assert 0 < solution.objective - joint.solve(stack, l1=0.03, coupling=0.03, kind="fused").objective <= solution.gap


def test_ctrl_c(request):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    stack = alike_covariances(6, 400, n=30)
    timer = threading.Timer(0.2, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        joint.solve(stack, l1=1e-3, coupling=1e-3, kind="fused", tol=1e-18, time_limit=60)
    timer.join()


@pytest.mark.parametrize("coupling", [0, 0.1])
def test_no_solution(coupling):
    with pytest.raises(sglasso.NoSolutionError):
        joint.solve([[[1, 2], [2, 1]]] * 2, l1=0.1, coupling=coupling, kind="fused")


def test_fusion_alone_can_give_singular_groups_a_solution():
    stack = alike_covariances(4, 6, n=5)
    _, least = cvxpy_solve_jointly(stack, 0.3, "fused")
    assert joint.solve(stack, coupling=0.3, kind="fused").objective == pytest.approx(least, abs=1e-6)


def test_frames_are_matched_by_their_labels():
    frames = [pd.DataFrame(S, index=list("uvwxyz"), columns=list("uvwxyz")) for S in STACK]
    solution = joint.solve([frames[0], frames[1].iloc[::-1, ::-1], frames[2]], l1=0.1, coupling=0.1)
    assert solution.names == tuple("uvwxyz")
    np.testing.assert_array_equal(solution.precision, joint.solve(STACK, l1=0.1, coupling=0.1).precision)


@pytest.mark.parametrize(
    ("stack", "options", "message"),
    [
        (STACK[0], {}, r"must be an array of shape \(K, p, p\)"),
        ([], {}, "stack is empty"),
        ([STACK[0], STACK[1, :5, :5]], {}, "In group 1: It has 5 variables, but group 0 has 6"),
        ({"a": STACK[0], "b": STACK[1] * np.nan}, {}, "In group 'b': .*finite"),
        ({"a": STACK[0], "b": np.triu(STACK[1])}, {}, "In group 'b': .*symmetric"),
        ([STACK[0], 0 * STACK[1]], {"penalize_diagonal": False}, "In group 1: .*constant"),
        (STACK, {"coupling": -1}, "coupling must"),
        (STACK, {"coupling": np.inf}, "coupling must"),
        (STACK, {"kind": "time"}, "kind must"),
        (STACK, {"graph_weights": "samples"}, "Pass those numbers"),
        (STACK, {"graph_weights": [1, 2]}, "each of 3 graphs"),
        (STACK, {"graph_weights": [1, 0, 1]}, "positive"),
        (STACK, {"warm_start": STACK[:2]}, "warm_start has 2 graphs"),
    ],
)
def test_bad_input(stack, options, message):
    with pytest.raises(ValueError, match=message):
        joint.solve(stack, **{"l1": 0.1, "coupling": 0.1, **options})
