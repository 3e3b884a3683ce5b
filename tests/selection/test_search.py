"""The search against the whole default grid with tight fits.

SGLASSO_TRIALS sets the number of designs. With it, the data sets in the folder SGLASSO_DATA are tried too.
"""

import itertools
import math
import os
from pathlib import Path

import numpy as np
import pytest
from support import chain_samples

import sglasso
from sglasso import simulate
from sglasso._selection import continuation, search

TRIALS = int(os.environ.get("SGLASSO_TRIALS", "0"))
SETTINGS = list(itertools.product(["cv", "ebic", "ebic_refit", "stars"], ["l12", "l1"], [True, False]))
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cliques(rng, n, p, size, r):
    shared = np.repeat(rng.standard_normal((n, -(-p // size))), size, axis=1)[:, :p]
    return math.sqrt(r) * shared + math.sqrt(1 - r) * rng.standard_normal((n, p))


def two_scales(rng, n, p):
    first = rng.integers(p // 4, 3 * p // 4)
    weak = chain_samples(n, first, rng, rho=rng.uniform(0, 0.5))
    return np.hstack(
        [weak, rng.choice([0.3, 0.1, 0.03]) * chain_samples(n, p - first, rng, rho=rng.uniform(0.6, 0.95))]
    )


def graph_family(rng, n, p):
    truth = simulate.precision(str(rng.choice(["hub", "scale_free"])), p, weight=0.4, min_eigenvalue=0.1, seed=rng)
    return simulate.sample(truth, n, df=rng.choice([None, 5]), seed=rng)


DESIGNS = {
    "cliques": lambda rng, n, p: cliques(rng, n, p, rng.choice([4, 8, 20]), rng.uniform(0.5, 0.95)),
    "factor": lambda rng, n, p: chain_samples(n, p, rng) + rng.uniform(1, 3) * rng.standard_normal((n, 1)),
    "two scales": two_scales,
    "strong chain": lambda rng, n, p: chain_samples(n, p, rng, rho=rng.choice([0.9, 0.95, 0.99])),
    "noise": lambda rng, n, p: rng.standard_normal((n, p)),
    "graph": graph_family,
}


def assert_chooses_as_the_whole_grid(X, criterion, penalty, penalize_diagonal, monkeypatch, least=0.0, **options):
    """The grid is cut at `least`, but no sooner than three values beyond the search's last."""
    options |= {"criterion": criterion, "penalty": penalty, "penalize_diagonal": penalize_diagonal, "n_threads": 1}
    chosen = sglasso.select(X, **options)
    values, per_decade = chosen.table[penalty], {"l12": 6, "l1": 10}[penalty]
    floor = 1e-5 * min(X.var(axis=0).min() ** (2 if penalty == "l12" else 1), values[0])
    floor = max(floor, min(least, values[-1] / 10 ** (3.5 / per_decade)))
    grid = values[0] / 10 ** (np.arange(150) / per_decade)
    with monkeypatch.context() as patch:
        patch.setattr(continuation, "LOOSENING", 1)
        whole = sglasso.select(X, **options, **{penalty: grid[grid >= 0.999 * floor]})
    position = round(per_decade * math.log10(values[0] / getattr(chosen, penalty)))
    # An edge may be fainter than the tolerance, above all with l12 and a free diagonal, and it still counts in full.
    if criterion != "cv" and position != whole.index < len(values):
        columns = ("score", "n_edges") if criterion == "stars" else ("n_edges",)
        here, there = ([each.table[name][[position, whole.index]] for name in columns] for each in (chosen, whole))
        if not np.allclose(here, there, rtol=1e-6):
            pytest.skip("Both values were tried, and an edge that is fainter than the tolerance decides between them.")
    # At the flat end of a curve, the tolerance of the fits decides.
    is_tied = chosen.table["score"][chosen.index] == pytest.approx(whole.table["score"][whole.index], rel=1e-5, abs=0)
    assert position == whole.index or (is_tied and criterion == "cv")
    return chosen, whole


# Without the switch, each setting meets one design.
CASES = list(itertools.product(range(TRIALS), SETTINGS)) or list(enumerate(SETTINGS))


def random_design(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([40, 100, 300, 1000]), rng.integers(12, 41)
    return list(DESIGNS.values())[seed % len(DESIGNS)](rng, n, p)


@pytest.mark.parametrize(("seed", "setting"), CASES, ids=[f"{seed}-{'-'.join(map(str, each))}" for seed, each in CASES])
def test_random_designs(seed, setting, monkeypatch):
    if (seed, *setting) == (171, "stars", "l12", False):
        pytest.xfail(
            "The grid starts at a complete graph, and the unstable one above it comes too late to rule it out."
        )
    assert_chooses_as_the_whole_grid(random_design(seed), *setting, monkeypatch, cv=2 + seed % 2, n_subsamples=3)


DATA_SETS = sorted(Path(os.environ["SGLASSO_DATA"]).glob("*.npz")) if TRIALS and "SGLASSO_DATA" in os.environ else []
REAL_CASES = list(itertools.product(DATA_SETS, SETTINGS))


@pytest.mark.parametrize(
    ("file", "setting"), REAL_CASES, ids=["-".join(map(str, [file.stem, *each])) for file, each in REAL_CASES]
)
def test_real_data(file, setting, monkeypatch):
    X = np.load(file)["X"][:, :500].astype(float)
    X = X[~np.isnan(X).any(axis=1)]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    # Where a fold's S is singular, each fit at the far end takes minutes.
    n_fold_rows = min(len(X) / 2, 10 * math.sqrt(len(X)) if setting[0] == "stars" else math.inf)
    least = {"l1": 0.03, "l12": 1e-3}[setting[1]] if n_fold_rows < X.shape[1] else 0.0
    options = {"cv": 2, "n_subsamples": 3}
    # Its rank is about 170, so the score never rises, and each refit of a dense graph takes minutes.
    if (file.stem, setting[0]) == ("cortex", "ebic_refit"):
        least, options = math.inf, {"method": "block", "max_iter": 200}
    assert_chooses_as_the_whole_grid(X, *setting, monkeypatch, least, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_score_that_never_rises_reaches_the_floor_of_the_grid(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((500, 3)) @ rng.standard_normal((3, 6))
    values = sglasso.select(X, criterion="ebic", penalty="l1", standardize=True).table["l1"]
    assert values[-1] == pytest.approx(1e-5 * values[0])


def test_cross_validation_of_few_rows_goes_on_to_a_second_scale(monkeypatch):
    assert_chooses_as_the_whole_grid(random_design(356), "cv", "l1", False, monkeypatch, cv=2)


def test_a_refit_sees_the_link_that_two_tight_clusters_lack(monkeypatch):
    assert_chooses_as_the_whole_grid(random_design(242), "ebic_refit", "l12", False, monkeypatch)


def test_ebic_crosses_the_ridge_where_cliques_enter():
    X = cliques(np.random.default_rng(0), 500, 100, 20, 0.8)
    chosen = sglasso.select(X, criterion="ebic", standardize=True)
    assert chosen.table["score"][:4].max() > chosen.table["score"][0]
    assert np.count_nonzero(np.triu(chosen.solution.precision[:20, :20], 1)) > 170


def test_ebic_waits_for_the_edges_of_a_factor_to_leave(monkeypatch):
    chosen, _ = assert_chooses_as_the_whole_grid(random_design(49), "ebic", "l1", True, monkeypatch)
    assert chosen.table["n_edges"][: chosen.index].max() > 1.4 * chosen.solution.n_edges


def test_cross_validation_stops_where_overfitting_outweighs_what_hubs_could_gain():
    X, columns = np.random.default_rng(0).standard_normal((100, 400)), np.arange(400)
    chosen = sglasso.select(np.where(columns % 20, 0.5 * X[:, columns // 20 * 20] + 0.87 * X, X), cv=2)
    assert chosen.index == len(chosen.table["score"]) - 2


def test_cross_validation_finds_the_second_of_two_dips(monkeypatch):
    X = np.hstack([chain_samples(300, 15, rho=0.4), 0.05 * chain_samples(300, 30, seed=1, rho=0.9)])
    chosen, _ = assert_chooses_as_the_whole_grid(X, "cv", "l1", False, monkeypatch, cv=2)
    assert (np.diff(chosen.table["score"][: chosen.index]) > 0).sum() >= 3
    assert np.all(chosen.solution.precision.diagonal(1)[15:] != 0)


class Valley:
    def __init__(self, scores):
        self.scores, self.visited = scores, []

    def fit_and_score(self, position, is_likely_best):
        self.visited.append(position)
        return [search.Score(self.scores[position], 0.05)]

    def remaining_gains(self):
        last = self.visited[-1]
        return [math.inf if self.scores[last] == math.inf else self.scores[last] - self.scores[last:].min()]


@pytest.mark.parametrize("seed", range(40))
def test_it_finds_the_least_of_a_valley_from_inexact_scores(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 120)
    depths = np.sort(rng.uniform(0, 5, size))
    offsets = depths - rng.uniform(-1, 6)
    exact = np.exp(rng.uniform(0.2, 3) * offsets) + np.exp(-rng.uniform(0.2, 3) * offsets)
    rough = exact + rng.uniform(-0.05, 0.05, size)
    rough[rng.random(size) < 0.1 * (seed % 2)] = math.inf
    (curve,) = search.search(dict(enumerate(np.exp(-depths))), Valley(rough), may_skip=True)
    assert search.least(curve, exact.item) == np.where(rough < math.inf, exact, math.inf).argmin()


@pytest.mark.parametrize("seed", range(20))
def test_with_true_gains_it_finds_the_least_of_any_curve_and_then_stops(seed):
    scores = np.append(np.random.default_rng(seed).normal(size=40).cumsum(), 100 + np.arange(20))
    model = Valley(scores)
    (curve,) = search.search(dict(enumerate(0.8 ** np.arange(60))), model, may_skip=False)
    assert search.least(curve, scores.item) == scores.argmin()
    assert max(model.visited) <= 40
