import numpy as np
import pytest
from support import chain_samples

import sglasso
from sglasso import plot
from sglasso.plot import _matrix


def shown_order(ax):
    return np.array([label.get_text() for label in ax.get_yticklabels()], dtype=int)


def test_exact_zeros_are_masked(ax):
    solution = sglasso.fit(chain_samples(100, 6), l12=0.2)
    shown = plot.matrix(solution, ax).images[0].get_array()
    np.testing.assert_allclose(shown.filled(0) + np.eye(6), solution.partial_correlation)


@pytest.mark.parametrize("way", ["average linkage", "single linkage", "groups"])
def test_shuffled_blocks_come_together(way, ax, monkeypatch):
    if way == "single linkage":
        monkeypatch.setattr(_matrix, "MOST_TO_AVERAGE", 0)
    shuffle = np.random.default_rng(0).permutation(20)
    solution, blocks = sglasso.fit(chain_samples(400, 20, rho=0.7, length=5)[:, shuffle], l1=0.05), shuffle // 5
    order = shown_order(plot.matrix(solution, ax, **({"groups": blocks} if way == "groups" else {"order": "cluster"})))
    assert np.count_nonzero(np.diff(blocks[order])) == 3
    expected = solution.partial_correlation[np.ix_(order, order)]
    np.testing.assert_allclose(ax.images[0].get_array().filled(0) + np.eye(20), expected)


def test_a_cell_of_many_variables_shows_its_strongest(ax, monkeypatch):
    monkeypatch.setattr(_matrix, "MOST_CELLS", 4)
    solution = sglasso.fit(chain_samples(50, 12), l1=0.05)
    blocks = np.abs(solution.partial_correlation - np.eye(12)).reshape(4, 3, 4, 3)
    np.testing.assert_allclose(
        np.abs(plot.matrix(solution, ax).images[0].get_array().filled(0)), blocks.max(axis=(1, 3))
    )


def test_clustering_many_variables_leaves_out_the_unlinked(ax):
    S = np.eye(50)
    assert plot.matrix(sglasso.solve(S), order="cluster").images[0].get_array().mask.all()
    S[3, 40] = S[40, 3] = 0.5
    assert shown_order(plot.matrix(sglasso.solve(S), ax, order="cluster")).tolist() == [3, 40]
    assert "2 of 50 variables" in ax.get_xlabel()
