"""The effective number of rows, against the noise that the correlations really have."""

import numpy as np
import pytest

import sglasso
from sglasso._data.effective_rows import effective_rows
from sglasso._data.samples import Recipe, read_samples

CUTS = {"continuous": None, "even": [0], "rare": [1.28], "five": [-1, -0.3, 0.5, 1.4]}


def independent_items(n, p, cuts, seed=0):
    latent = np.random.default_rng(seed).standard_normal((n, p))
    return latent if cuts is None else np.digitize(latent, cuts).astype(float)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("items", CUTS)
@pytest.mark.parametrize("correlation", ["pearson", "spearman", "kendall", "polychoric"])
def test_it_is_one_over_the_variance_of_a_correlation(correlation, items, missing):
    X = independent_items(1500 if items == "rare" else 400, 40, CUTS[items])
    X[np.random.default_rng(1).random(X.shape) < missing] = np.nan
    S = sglasso.sample_covariance(X, standardize=True, correlation=correlation, missing="pairwise")
    n = effective_rows(read_samples(X, Recipe(True, False, 0, correlation, "pairwise")))
    assert n * np.mean(S[np.triu_indices(40, 1)] ** 2) == pytest.approx(1, abs=0.16)


@pytest.mark.filterwarnings("ignore:The (chosen graph is|best)")
@pytest.mark.parametrize("penalty", ["l1", "l12"])
@pytest.mark.parametrize("correlation", ["kendall", "polychoric"])
@pytest.mark.parametrize(("n_rare", "cut"), [(15, 1.28), (15, 1.9), (3, 1.9)])
def test_ebic_finds_next_to_no_edges_among_rare_independent_items(n_rare, cut, correlation, penalty):
    for seed in range(3):
        X = np.hstack([independent_items(300, n_rare, [cut], seed), independent_items(300, 15, CUTS["five"], 9)])[
            :, :15
        ]
        assert sglasso.select(X, correlation=correlation, penalty=penalty, criterion="ebic").solution.n_edges <= 5
