"""The short cut for tiny calls against the usual route, which a time limit selects."""

import math
import pickle
from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_solves, covariance, samples

import sglasso
from sglasso._solving import solve as usual

S = covariance(samples(30, 6))


@settings(max_examples=80)
@given(
    p=st.integers(1, 24),
    l12=st.sampled_from([0.0, 0.02, 0.5]),
    l1=st.sampled_from([0.0, 0.05, np.float64(0.4)]),
    penalize_diagonal=st.booleans(),
    order=st.sampled_from("CF"),
)
def test_every_field_is_the_same(p, l12, l1, penalize_diagonal, order):
    matrix = np.array(covariance(samples(40, p)), order=order, ndmin=2)
    penalty = {"l12": l12, "l1": l1, "penalize_diagonal": penalize_diagonal}
    expected = sglasso.solve(matrix, time_limit=math.inf, **penalty)
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(usual, "solve_problem")
        solution = sglasso.solve(matrix, **penalty)
    assert vars(solution).keys() == {field.name for field in fields(solution)}
    for name, value in vars(pickle.loads(pickle.dumps(solution))).items():
        assert type(value) is type(getattr(expected, name))
        np.testing.assert_equal(value, getattr(expected, name))
    assert_solves(solution, matrix, **penalty)


@pytest.mark.parametrize(
    ("name", "value"),
    [("l1", -0.1), ("l1", math.nan), ("l12", math.inf), ("tol", 0.0), ("max_iter", -1), ("n_threads", 0)],
)
def test_bad_arguments_are_still_refused(name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        sglasso.solve(S, **{name: value})


def test_failures_get_the_usual_messages():
    with pytest.raises(ValueError, match="S must be symmetric"):
        sglasso.solve(S + np.eye(6, k=1), l1=0.1)
    with pytest.raises(sglasso.NoSolutionError, match="singular"):
        sglasso.solve(np.ones((3, 3)))
    with pytest.warns(sglasso.ConvergenceWarning, match="Raise max_iter"):
        assert not sglasso.solve(S, l1=0.01, max_iter=1).converged
