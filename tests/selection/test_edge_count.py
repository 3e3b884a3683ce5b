"""`select(n_edges=...)` finds a graph of about that size, in a few fits, or says why there is none."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_solves, chain_samples, covariance, samples, symmetric_uniform

import sglasso
from sglasso._selection.continuation import Continuation

X = samples(60, 30)


def count(solution):
    return np.count_nonzero(np.triu(solution.precision, 1))


@settings(max_examples=25)
@given(st.integers(20, 300), st.sampled_from(["l12", "l1"]), st.floats(0, 2), st.integers(-3, 3), st.integers(0, 99))
def test_the_count_is_met_in_a_few_fits(wanted, penalty, factor, exponent, seed):
    data = (samples(50, 40, seed) + factor * np.random.default_rng(seed).standard_normal((50, 1))) * 10.0**exponent
    chosen = sglasso.select(data, n_edges=wanted, penalty=penalty)
    assert abs(count(chosen.solution) - wanted) <= 0.05 * wanted
    assert len(chosen.table["score"]) <= 8
    assert chosen.table[penalty][chosen.index] == getattr(chosen, penalty)
    assert chosen.table["n_edges"][chosen.index] == count(chosen.solution)


@pytest.mark.parametrize(
    "options",
    [
        {"l1": 0.05},
        {"penalize_diagonal": False},
        {"penalty": "l1", "l12": 0.01},
        {
            "weights": symmetric_uniform(30, 0.3, 2, 1),
            "zeros": (symmetric_uniform(30, 0, 1, 4) < 0.3) & ~np.eye(30, dtype=bool),
        },
    ],
)
def test_the_fit_solves_the_problem_with_its_other_terms(options):
    chosen = sglasso.select(X, n_edges=80, **options)
    assert 76 <= count(chosen.solution) <= 84
    terms = {name: value for name, value in options.items() if name != "penalty"}
    assert_solves(chosen.solution, covariance(X), **terms | {"l12": chosen.l12, "l1": chosen.l1})


def test_a_covariance_needs_no_number_of_rows():
    chosen = sglasso.select(covariance(X), covariance=True, standardize=True, n_edges=50)
    assert chosen.solution.edges == sglasso.select(X, standardize=True, n_edges=50).solution.edges
    assert (chosen.criterion, chosen.solution.scale) == ("n_edges", "standardized")


def test_many_variables_are_never_fitted_far_denser():
    chosen = sglasso.select(chain_samples(40, 3200, rho=0.9, length=8), n_edges=3000, standardize=True)
    assert abs(chosen.solution.n_edges - 3000) <= 150
    assert chosen.table["n_edges"].max() < 6000


@pytest.mark.parametrize(
    ("S", "options", "closest", "cause"),
    [
        (np.eye(6) + 1, {"n_edges": 12}, 15, "enter at the same penalty"),
        (np.eye(6) + 0.3 * np.eye(6)[::-1], {"n_edges": 9}, 3, "next to no penalty"),
        (np.eye(4) + 1, {"n_edges": 1, "penalty": "l1", "weights": np.eye(4)}, 6, "weight zero"),
    ],
)
def test_a_count_that_no_penalty_gives(S, options, closest, cause):
    with pytest.warns(UserWarning, match=f"the closest graph has {closest}.*{cause}"):
        assert count(sglasso.select(S, covariance=True, **options).solution) == closest


def test_a_graph_that_does_not_fit_in_memory_gives_way_to_the_largest_that_does(monkeypatch):
    def solve(self, problem):
        if (solution := original(self, problem)).n_edges > 100:
            raise MemoryError("No room.")
        return solution

    original = Continuation.solve
    monkeypatch.setattr(Continuation, "solve", solve)
    with pytest.warns(UserWarning, match="gives 300 edges.*No room"):
        assert 90 <= count(sglasso.select(X, n_edges=300).solution) <= 100


def test_no_time():
    with pytest.warns(sglasso.ConvergenceWarning, match="time limit"):
        assert sglasso.select(X, n_edges=30, time_limit=0).solution.status == "time_limit"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_edges": 0}, "at least 1"),
        ({"n_edges": 2.5}, "an integer"),
        ({"n_edges": 436}, "at most 435"),
        ({"criterion": "ebic"}, "criterion='ebic' would do nothing"),
        ({"groups": np.arange(60)}, "groups would do nothing"),
        ({"penalty": "both"}, "only one penalty"),
        ({"l12": [0.1, 0.2]}, "Leave out the grid"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        sglasso.select(X, **{"n_edges": 10} | options)
