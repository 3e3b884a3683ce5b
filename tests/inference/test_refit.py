"""Maximum likelihood on a graph, and the forms that a graph can take."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import assert_solves, chain_samples, covariance, cvxpy_solve, samples, symmetric_uniform

import sglasso

FRAME = pd.DataFrame(chain_samples(300, 4), columns=list("abcd"))
NAMED = sglasso.sample_covariance(FRAME, keep_names=True)
CHAIN = [("a", "b"), ("b", "c"), ("c", "d")]


def test_a_chain_has_its_closed_form():
    S = covariance(samples(50, 6))
    expected = -np.diag(np.r_[0, 1 / S.diagonal()[1:-1], 0])
    for j in range(5):
        expected[j : j + 2, j : j + 2] += np.linalg.inv(S[j : j + 2, j : j + 2])
    solution = sglasso.refit(S, [(j + 1, j) for j in range(5)], tol=1e-14)
    np.testing.assert_allclose(solution.precision, expected, atol=1e-6)
    assert (solution.l12, solution.l1) == (0, 0)


def test_a_sparse_s_needs_room_only_for_each_component():
    p = 4_000
    links = np.random.default_rng(0).uniform(-0.4, 0.4, p // 2)
    S = sparse.diags([links, np.ones(p), links, 0.1, 0.1], [-p // 2, 0, p // 2, -1, 1], shape=(p, p))
    tracemalloc.start()
    solution = sglasso.refit(S, sparse.eye(p, k=p // 2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < p * p / 2
    assert solution.converged
    assert solution.n_edges == p // 2
    np.testing.assert_allclose(solution.precision_sparse.diagonal(p // 2), -links / (1 - links**2), atol=1e-3)
    assert solution.objective == pytest.approx(p + np.log(1 - links**2).sum(), abs=1e-8 * p)


def test_a_component_without_a_maximum_is_named_by_its_own_columns():
    S = sparse.lil_array(sparse.identity(300))
    S[200, 290] = S[290, 200] = 1
    with pytest.raises(sglasso.NoSolutionError, match=r"column 200.*column 290"):
        sglasso.refit(S, [(200, 290)])


def test_a_cycle_agrees_with_cvxpy():
    S, graph = covariance(samples(30, 6)), np.roll(np.eye(6, dtype=bool), 1, axis=1)
    precision, value = cvxpy_solve(S, zeros=~(graph | graph.T | np.eye(6, dtype=bool)))
    solution = sglasso.refit(S, graph)
    np.testing.assert_allclose(solution.precision, precision, atol=1e-3)
    assert solution.objective - solution.gap - 1e-8 <= value <= solution.objective + 1e-8


@given(st.integers(1, 12), st.floats(0, 1), st.integers(0, 1000))
def test_any_graph_is_certified_in_any_units(p, density, seed):
    S = covariance(samples(40, p, seed) * np.logspace(-3, 3, p))
    graph = (symmetric_uniform(p, 0, 1, seed) < density) | np.eye(p, dtype=bool)
    solution = sglasso.refit(S, graph)
    assert_solves(solution, S, zeros=~graph)
    assert not solution.precision[~graph].any()


def test_a_sparse_graph_needs_fewer_samples_than_variables():
    S = covariance(chain_samples(15, 60))
    penalised = sglasso.solve(S, l1=0.6)
    solution = sglasso.refit(S, penalised)
    assert solution.edges == penalised.edges
    assert_solves(solution, S, zeros=penalised.precision == 0)


@given(st.lists(st.floats(0.05, 3.09), min_size=4, max_size=4))
def test_a_cycle_of_four_has_a_maximum_just_if_its_angles_close(angles):
    """Barrett, Johnson and Tarazaga's condition. Two samples make S singular, with these angles between neighbours."""
    directions = np.cumsum(angles)
    S = np.cos(np.subtract.outer(directions, directions))
    sides = np.arccos(S[[0, 1, 2, 3], [1, 2, 3, 0]].clip(-1, 1))
    slack = min((sides.sum() - 2 * sides).min(), (2 * np.pi - sides.sum() + 2 * sides).min())
    cycle = [(0, 1), (1, 2), (2, 3), (3, 0)]
    if slack < 1e-12:
        with pytest.raises(sglasso.NoSolutionError, match="no maximum on this graph"):
            sglasso.refit(S, cycle)
    elif slack > 0.05:
        assert sglasso.refit(S, cycle).converged


def test_a_maximum_is_found_whatever_the_last_bits_of_a_singular_matrix():
    directions, rng = np.cumsum([1, 1.125, 3, 2]), np.random.default_rng(0)
    for _ in range(60):
        rounding = 1e-16 * rng.integers(-1, 2, (4, 4))
        S = np.cos(np.subtract.outer(directions, directions)) + rounding + rounding.T
        assert sglasso.solve(S, zeros=[(0, 2), (1, 3)]).converged


@pytest.mark.parametrize(
    ("S", "graph", "message"),
    [
        (covariance(samples(5, 8)), np.ones((8, 8)), "and 3 more. Either the graph is too dense"),
        (covariance(samples(10, 30)), symmetric_uniform(30, 0, 1, 0) < 0.7, "no maximum on this graph"),
        (covariance(FRAME.to_numpy()[:, [0, 1, 2, 1]]), np.ones((4, 4)), "among column [13], column [13]\\. "),
        (np.diag([1, 0, 1]), [], "variance of column 1 is 0"),
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], np.ones((3, 3)), "S is indefinite"),
    ],
)
def test_where_there_is_no_maximum_the_error_says_why(S, graph, message):
    with pytest.raises(sglasso.NoSolutionError, match=message):
        sglasso.refit(S, graph)


def test_every_form_of_a_graph_gives_the_same():
    solution = sglasso.fit(FRAME, l1=0.35)
    links = solution.precision != 0
    backwards = pd.DataFrame(links, columns=list("abcd")).iloc[[2, 0, 3, 1], [2, 0, 3, 1]]
    forms = [solution, sglasso.fit(FRAME[list("cadb")], l1=0.35), sglasso.edge_tests(FRAME), CHAIN, set(CHAIN)]
    forms += [iter(CHAIN), np.array([[0, 1], [2, 1], [2, 3]]), links, np.triu(links).astype(int), backwards]
    forms += [solution.precision, sparse.csr_matrix(links), solution.to_networkx().edges]
    for form in forms:
        assert sglasso.refit(NAMED, form).edges == CHAIN
    assert sglasso.refit(NAMED.values, solution).edges == CHAIN
    selection = sglasso.select(FRAME)
    assert sglasso.refit(NAMED, selection).edges == selection.solution.edges
    assert sglasso.refit(NAMED, []).n_edges == 0


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ([("a", "z")], "edge at 'z', which is not one of the 4"),
        ([(0, 4)], "edge at 4, which is not"),
        ([(0, -1)], "edge at -1, which is not"),
        ([("b", "b")], r"links column 1 \('b'\) to itself"),
        (np.eye(3), "has 3 variables, but the data have 4"),
        (np.ones((4, 3)), "square matrix or a list of pairs"),
        (np.full((4, 4), np.nan), "finite"),
        (0.1, "must be a Solution"),
        (None, "must be a Solution"),
    ],
)
def test_a_bad_graph_is_refused(graph, message):
    with pytest.raises(ValueError, match=message):
        sglasso.refit(NAMED, graph)


def test_a_repeated_name_is_ambiguous_only_in_pairs():
    frame = FRAME.set_axis(list("abbd"), axis=1)
    S = sglasso.sample_covariance(frame, keep_names=True)
    assert sglasso.refit(S, sglasso.fit(frame, l1=0.35)).n_edges == 3
    with pytest.raises(ValueError, match="2 variables have that name"):
        sglasso.refit(S, [("a", "b")])


def test_a_covariance_keeps_its_names_only_when_asked():
    plain = sglasso.sample_covariance(FRAME)
    assert type(plain) is np.ndarray
    assert np.array_equal(NAMED, plain)
    assert NAMED.columns == NAMED.index == tuple("abcd")
    assert sglasso.solve(NAMED, l1=0.35).edges == CHAIN
