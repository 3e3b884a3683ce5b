"""A solution's edges and strengths by name, against the dense precision matrix."""

import numpy as np
import pandas as pd
import pytest
from support import samples

import sglasso

DATA = pd.DataFrame(samples(50, 7), columns=list("abcdefg"))


@pytest.mark.parametrize("l1", [0.1, 9])
def test_tables(l1):
    solution = sglasso.fit(DATA, l1=l1, penalize_diagonal=False)
    omega = pd.DataFrame(solution.precision, DATA.columns, DATA.columns)
    partial = -omega / np.sqrt(np.outer(np.diag(omega), np.diag(omega)))
    edges = pd.DataFrame(solution.table())
    assert list(zip(edges.source, edges.target, strict=True)) == solution.edges
    for edge in edges.itertuples():
        assert edge.precision == omega.loc[edge.source, edge.target] == omega.iloc[edge.i, edge.j]
        assert edge.partial_correlation == pytest.approx(partial.loc[edge.source, edge.target])
    variables = pd.DataFrame(solution.table(of="strength")).set_index("variable")
    assert variables.strength.is_monotonic_decreasing
    np.testing.assert_allclose(variables.strength[DATA.columns], partial.abs().sum() - 1, atol=1e-12)
    np.testing.assert_allclose(solution.strength, partial.abs().sum() - 1, atol=1e-12)
    assert variables.n_edges.to_dict() == ((omega != 0).sum() - 1).to_dict()


def test_without_names_the_variables_are_numbered():
    solution = sglasso.fit(DATA.to_numpy(), l1=0.1)
    assert np.array_equal(solution.table()["source"], solution.table()["i"])
    with pytest.raises(ValueError, match="'edges', 'strength'"):
        solution.table(of="nodes")
