import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from support import assert_solves, chain_samples, covariance, penalty_forms, samples

import sglasso

S = covariance(samples(40, 12) * np.linspace(0.5, 3, 12))
FORMS = penalty_forms(12)


@pytest.mark.parametrize("units", [1e-9, 1.0, 1e7])
@pytest.mark.parametrize("name", ["l12", "l1"])
@pytest.mark.parametrize("held", [0.0, 0.1])
@pytest.mark.parametrize("rest", [{}, {"weights": FORMS["weights"]["weights"], "zeros": FORMS["everything"]["zeros"]}])
def test_default_grid_starts_exactly_where_the_graph_empties(units, name, held, rest):
    fixed = {"l1": held * units} if name == "l12" else {"l12": held * units**2}
    solutions = sglasso.path(S * units, penalty=name, n_values=6, **fixed, **rest)
    values = getattr(solutions, name)
    assert solutions[0].n_edges == 0
    assert sglasso.solve(S * units, **{name: values[0] * (1 - 1e-6)}, **fixed, **rest).n_edges == 1
    assert values[-1] / values[0] == pytest.approx(0.01)
    for solution in solutions:
        assert_solves(solution, S * units, l12=solution.l12, l1=solution.l1, **rest)


def test_start_for_a_correlation_matrix_is_the_closed_form():
    R = np.corrcoef(samples(40, 300).T)
    rho = np.abs(np.triu(R, 1)).max()
    for penalize_diagonal in (True, False):
        start = sglasso.path(R, n_values=1, penalize_diagonal=penalize_diagonal).l12[0]
        assert start == pytest.approx(rho * (1 + rho) / 2)
    assert sglasso.path(np.eye(3), n_values=2)[1].n_edges == 0


@pytest.mark.parametrize("name", ["l12", "l1"])
@pytest.mark.parametrize(
    "rest",
    [{}, {"penalize_diagonal": False}, {"weights": FORMS["weights"]["weights"], "zeros": FORMS["everything"]["zeros"]}],
)
def test_a_sparse_s_has_the_grid_and_the_solutions_of_its_dense_form(name, rest):
    banded = S * np.maximum(1 - np.abs(np.subtract.outer(np.arange(12), np.arange(12))) / 4, 0)
    solutions = sglasso.path(sparse.coo_array(banded), penalty=name, n_values=6, **rest)
    expected = sglasso.path(banded, penalty=name, n_values=6, **rest)
    np.testing.assert_allclose(getattr(solutions, name), getattr(expected, name), rtol=1e-10)
    for solution in solutions:
        assert_solves(solution, banded, l12=solution.l12, l1=solution.l1, **rest)


def test_a_large_sparse_s_stays_sparse():
    p = 100_000
    chain = sparse.diags([0.4, 1.0, 0.4], [-1, 0, 1], shape=(p, p))
    tracemalloc.start()
    solutions = sglasso.path(chain, penalty="l1", n_values=2, min_ratio=0.5, penalize_diagonal=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert solutions.l1 == pytest.approx([0.4, 0.2])
    assert [solution.n_edges for solution in solutions] == [0, p - 1]
    # W is an autoregression with a correlation of 0.4 - 0.2.
    np.testing.assert_allclose(solutions[1].precision_sparse.diagonal(1), -0.2 / (1 - 0.2**2), atol=1e-3)


def test_given_grids_keep_their_order():
    solutions = sglasso.path(S, l12=[0.1, 3.0, 0.0, 0.5, 0.5], l1=[0.2, 0.0, 0.0, 0.1, 0.1])
    assert solutions.l12.tolist() == [0.1, 3.0, 0.0, 0.5, 0.5]
    for solution in solutions:
        assert_solves(solution, S, l12=solution.l12, l1=solution.l1)


def test_warm_starts_save_sweeps():
    matrix = covariance(samples(100, 80))
    solutions = sglasso.path(matrix)
    cold = sum(sglasso.solve(matrix, l12=value).n_iter for value in solutions.l12)
    assert sum(solution.n_iter for solution in solutions) < 0.8 * cold
    assert not any("precision" in vars(solution) for solution in solutions)


def test_max_edges():
    matrix = covariance(chain_samples(100, 30))
    whole, short = sglasso.path(matrix), sglasso.path(matrix, max_edges=40)
    assert short[-1].n_edges <= 40 < whole[len(short)].n_edges


def test_a_failure_keeps_the_rest():
    with pytest.warns(sglasso.ConvergenceWarning, match="2 of 4 values failed.*indefinite"):
        solutions = sglasso.path([[1, 2], [2, 1]], l1=[3, 0.1, 0.6, 0.4])
    assert solutions.l1.tolist() == [3, 0.6]
    assert [point for point, _ in solutions.failures] == [{"l1": 0.4}, {"l1": 0.1}]
    with pytest.warns(sglasso.ConvergenceWarning, match="did not converge"):
        assert len(sglasso.path(S, max_iter=1)) == 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l12": []}, "empty"),
        ({"l1": [0.1, -1]}, r"l1\[1\]"),
        ({"l12": [1, 2], "l1": [1]}, "equally long"),
        ({"l12": 0.1, "l1": 0.1}, "as a sequence"),
        ({"min_ratio": 2}, "min_ratio"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sglasso.path(S, **options)


@pytest.mark.parametrize("n", [40, 12, 5])
def test_samples_are_pointed_to_fit_path(n):
    with pytest.raises(ValueError, match=r"use sglasso\.fit_path"):
        sglasso.path(samples(n, 12))


def extreme_cases(count):
    sizes = [0.0, 1e-320, 1e-200, 1e-50, 1e-8, 1.0, 1e8, 1e50, 1e200, 1e300, 1.7e308]
    rng = np.random.default_rng(0)
    yield [[1e-50, 1e300], [1e300, 1e-50]], {}
    for first, link, second, held, weight in rng.choice(sizes, (count, 5)):
        name, other = rng.permutation(["l12", "l1"]).tolist()
        options = {"penalty": name, other: held * rng.integers(2), "penalize_diagonal": rng.random() < 0.7}
        options["weights"] = [[1, weight], [weight, 1]] if rng.random() < 0.3 else None
        yield [[first, link], [link, second]], options


def path_or_message(matrix, options):
    try:
        return sglasso.path(matrix, n_values=2, **options)
    except ValueError as error:
        return str(error)


@pytest.mark.filterwarnings("ignore::sglasso.ConvergenceWarning")
def test_extreme_values_give_a_grid_or_a_clear_error():
    for case in extreme_cases(300):
        if isinstance(outcome := path_or_message(*case), str):
            assert "Change the units" in outcome or "Give a grid" in outcome, case
        else:
            assert len(outcome) + len(outcome.failures) == 2, case
            assert np.isfinite([outcome.l12, outcome.l1]).all(), case
