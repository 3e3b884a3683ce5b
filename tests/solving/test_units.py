import re
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import chain_samples, covariance, grunfeld_residuals

import sglasso
from sglasso._solving.problem import Penalty
from sglasso._solving.units import DWARFING, warn_if_penalty_dwarfs

S = covariance(chain_samples(100, 5))


def message_for(variances, **penalty):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_if_penalty_dwarfs(np.asarray(variances), Penalty.checked(len(variances), **penalty))
    return str(caught[0].message) if caught else ""


@given(st.floats(-4, 1), st.sampled_from([{"l12": 0.1}, {"l1": 0.1}, {"l12": 0.01, "l1": 0.2}]), st.booleans())
def test_it_warns_when_the_median_variance_is_inflated(power, penalty, weighted):
    scaled = S * 10**power
    penalty = {**penalty, "weights": np.full((5, 5), 2.0) if weighted else None}
    inflation = np.median(sglasso.solve(scaled, **penalty).covariance.diagonal() / scaled.diagonal())
    message = message_for(scaled.diagonal(), **penalty)
    assert bool(message) == (inflation > DWARFING)
    if message:
        assert float(re.search(r"inflates that (\S+) times", message)[1]) == pytest.approx(inflation, rel=0.01)
        advice = {name: float(value) for name, value in re.findall(r"(l12?) = ([^,]+),", message.partition("Try")[2])}
        assert sglasso.solve(scaled, **penalty | advice).n_edges > 0


def test_a_free_diagonal_is_not_said_to_be_inflated():
    message = message_for([1e-4] * 3, l1=0.1, penalize_diagonal=False)
    assert "dwarfs" in message
    assert "inflates" not in message


def test_ordinary_use_is_quiet():
    ruled_out = np.where(np.eye(5), 0.1, 1e6)
    assert not message_for(np.var(grunfeld_residuals(), axis=0), l12=2000)
    assert not message_for(S.diagonal(), l1=ruled_out)
    assert not message_for(S.diagonal(), l1=0.1, weights=1e6 * np.eye(5), penalize_diagonal=False)
    assert not message_for([0, 0, 0, 1.0], l12=0.1)
    assert not message_for([0.0, 0.0], l12=0.1)


def test_fit_warns_of_variances_ten_decades_apart_unless_the_penalty_can_allow_for_them():
    X = chain_samples(100, 3) * [1, 1, 2e5]
    with pytest.warns(UserWarning, match="variance of column 2 is .* times that of column [01].*standardize=True"):
        sglasso.fit(X, l1=0.1)
    scaled = sglasso.fit(X, l1=0.2 * np.outer(X.std(axis=0), X.std(axis=0)))
    assert scaled.edges == sglasso.fit(X, l1=0.2, standardize=True).edges
