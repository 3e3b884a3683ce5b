import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import TimeSeriesSplit
from support import GRUNFELD_EDGES, assert_same_table, chain_samples, covariance, grunfeld_residuals, samples

import sglasso

X = chain_samples(120, 12) * np.linspace(1, 2, 12) + 5
CHAIN = {(j, j + 1) for j in range(11)}


@pytest.mark.parametrize("penalty", ["l12", "l1"])
def test_the_grunfeld_graph(penalty):
    residuals = grunfeld_residuals()
    chosen = sglasso.select(residuals, cv=2, penalty=penalty)
    assert set(chosen.solution.edges) == {(residuals.columns[i], residuals.columns[j]) for i, j in GRUNFELD_EDGES}


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("cv", [3, TimeSeriesSplit(3), [(range(118), [118, 119]), (np.arange(120) > 30, range(20))]])
@pytest.mark.filterwarnings("ignore:The chosen graph is nearly complete")
def test_scores_are_held_out_likelihoods_on_one_scale(cv, standardize):
    data = X + np.linspace(0, 3, 120)[:, None] * np.linspace(-1, 1, 12)
    grid = [300.0, 0.3, 0.03, 0.0]
    chosen = sglasso.select(data, l12=grid, cv=cv, standardize=standardize, tol=1e-13)
    if standardize:
        data = data / data.std(axis=0)
    if cv == 3:
        cv = [(np.setdiff1d(range(120), test), test) for test in np.split(np.arange(120), 3)]
    for fold, (train, test) in enumerate(cv if isinstance(cv, list) else cv.split(data)):
        train, test = data[np.asarray(train)], data[np.asarray(test)]
        train, test = train - train.mean(axis=0), test - train.mean(axis=0)
        for row, l12 in enumerate(grid):
            omega = sglasso.solve(covariance(train), l12=l12, tol=1e-14).precision
            expected = np.trace(test @ omega @ test.T) / len(test) - np.linalg.slogdet(omega)[1]
            assert chosen.fold_scores[row, fold] == pytest.approx(expected, rel=1e-5)
    assert chosen.l12 == chosen.solution.l12 == grid[chosen.fold_scores.mean(axis=1).argmin()] == grid[chosen.index]


def test_ebic_formula():
    chosen = sglasso.select(X, criterion="ebic", gamma=0.25, penalty="l1", tol=1e-13)
    omega, edges = chosen.solution.precision, chosen.solution.n_edges
    fit = 120 * (np.vdot(covariance(X), omega) - np.linalg.slogdet(omega)[1])
    assert chosen.table["score"].min() == pytest.approx(fit + edges * (np.log(120) + np.log(12)), rel=1e-6)


def test_stars_takes_the_last_stable_value():
    chosen = sglasso.select(X, criterion="stars", seed=3, n_subsamples=10, standardize=True, tol=1e-13)
    scores = chosen.table["score"]
    assert scores[chosen.index] <= 0.05 < scores[chosen.index + 1 :].min()
    rng = np.random.default_rng(3)
    scaled = X / X.std(axis=0)
    fits = [sglasso.fit(scaled[rng.choice(120, 96, replace=False)], l12=chosen.l12, tol=1e-13) for _ in range(10)]
    share = np.mean([fit.precision != 0 for fit in fits], axis=0)[np.triu_indices(12, 1)]
    assert scores[chosen.index] == pytest.approx(np.mean(2 * share * (1 - share)))


@pytest.mark.parametrize("penalty", ["l12", "l1"])
@pytest.mark.parametrize("p", [2, 3, 4, 5, 7, 10])
def test_stars_passes_the_bump_where_the_true_edges_enter(p, penalty):
    chain = {(j, j + 1) for j in range(p - 1)}
    for seed in range(4):
        data = chain_samples(5000, p, seed)
        edges = set(sglasso.select(data, criterion="stars", penalty=penalty, standardize=seed % 2).solution.edges)
        assert chain <= edges
        assert len(edges - chain) <= p // 3


@pytest.mark.filterwarnings("ignore:The chosen graph is empty")
@pytest.mark.parametrize("p", [2, 3, 5, 10, 30])
@pytest.mark.parametrize("grid", [None, np.geomspace(1, 1e-5, 31)])
def test_stars_does_not_take_a_filled_graph_for_a_stable_one(p, grid):
    noise = np.random.default_rng(p).standard_normal((2000, p))
    assert sglasso.select(noise, criterion="stars", penalty="l1", l1=grid).solution.n_edges <= p // 5


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    criterion=st.sampled_from(["cv", "ebic", "stars"]),
    penalty=st.sampled_from(["l12", "l1", "both"]),
    free=st.booleans(),
    centered=st.booleans(),
    ddof=st.integers(0, 1),
)
@pytest.mark.filterwarnings("ignore:The (chosen graph|best l1)")
def test_standardize_is_selection_on_standardized_data(seed, criterion, penalty, free, centered, ddof):
    rng = np.random.default_rng(seed)
    data = chain_samples(80, 6, seed) * rng.lognormal(size=(80, 1), sigma=0.5) * 10 ** rng.uniform(-3, 3, 6)
    scaled = data if centered else data - data.mean(axis=0)
    scaled = scaled / np.sqrt(np.square(scaled).sum(axis=0) / (80 - ddof))
    options = {"criterion": criterion, "penalty": penalty, "penalize_diagonal": not free, "n_subsamples": 5}
    options |= {"assume_centered": centered, "ddof": ddof}
    inside, before = sglasso.select(data, standardize=True, **options), sglasso.select(scaled, **options)
    assert (inside.l12, inside.l1) == pytest.approx((before.l12, before.l1))
    assert inside.solution.edges == before.solution.edges
    np.testing.assert_allclose(inside.fold_scores, before.fold_scores, rtol=1e-3)


@pytest.mark.parametrize("criterion", ["cv", "ebic", "stars"])
@pytest.mark.parametrize("penalty", ["l12", "l1", "both"])
def test_finds_a_chain_on_any_number_of_threads(criterion, penalty):
    data = chain_samples(300, 45)
    one, three = (
        sglasso.select(data, criterion=criterion, penalty=penalty, n_subsamples=6, n_threads=n) for n in (1, 3)
    )
    assert_same_table(one.table, three.table)
    assert {(j, j + 1) for j in range(44)} <= set(one.solution.edges)
    assert one.solution.n_edges < 400
    assert (one.l12, one.l1) == (one.table["l12"][one.index], one.table["l1"][one.index])


@pytest.mark.parametrize("units", [1e-6, 1e5])
def test_units(units):
    base, scaled = sglasso.select(X), sglasso.select(X * units)
    assert scaled.l12 / units**4 == pytest.approx(base.l12)


@pytest.mark.parametrize(
    "options", [{"missing": "pairwise"}, {"missing": "complete"}, {"missing": "pairwise", "correlation": "kendall"}]
)
def test_gaps_and_ranks(options):
    gappy = np.where(np.random.default_rng(0).random(X.shape) < 0.02, np.nan, X)
    assert CHAIN <= set(sglasso.select(gappy, **options).solution.edges)


def test_two_way_grid():
    chosen = sglasso.select(X, penalty="both", l12=[0, 0.03, 9], l1=[0, 0.05, 9])
    assert len(set(zip(chosen.table["l12"], chosen.table["l1"], strict=True))) == 9
    assert chosen.table["score"][chosen.index] == chosen.table["score"].min()


def test_edges_of_the_grid():
    with pytest.warns(UserWarning, match="smallest on the grid"):
        sglasso.select(X, l12=[50, 100])
    with pytest.warns(UserWarning, match="largest on the grid"):
        sglasso.select(X, l12=[1e-5, 1e-4])
    # Heavy tails in the test fold want more shrinkage than empties the graph.
    data = np.random.default_rng(0).standard_normal((60, 5)) * np.repeat([1, 4], 30)[:, None]
    with pytest.warns(UserWarning, match="is empty"):
        chosen = sglasso.select(data, cv=2)
    assert chosen.l12 > sglasso.path(covariance(data), n_values=1).l12[0]
    assert 0 < chosen.index < len(chosen.fold_scores) - 1


def test_stops_soon_after_the_score_turns():
    chosen = sglasso.select(chain_samples(25, 150), standardize=True)
    assert len(chosen.fold_scores) - chosen.index <= 5


def test_unconverged_and_failed_fits_are_not_selected_silently():
    with pytest.warns(sglasso.ConvergenceWarning, match="left out"):
        chosen = sglasso.select(X, l12=[1e4, 1e3, 0.03], max_iter=1)
    assert chosen.l12 == 1e3
    with pytest.warns(sglasso.ConvergenceWarning, match="singular"):
        chosen = sglasso.select(chain_samples(20, 25), penalty="l1", l1=[9, 0.3, 0])
    assert np.isnan(chosen.table["score"][2])
    with pytest.warns(sglasso.ConvergenceWarning) as caught:
        sglasso.select(X, l12=[0.03], max_iter=1)
    assert "inexact fits" in str(caught[0].message)
    with pytest.raises(sglasso.NoSolutionError):
        sglasso.select(samples(8, 12), l12=[0.0])


def test_short_work_shows_progress_only_on_request(capsys):
    sglasso.select(X)
    assert capsys.readouterr().err == ""
    sglasso.select(X, progress=True)
    assert "select" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "cv must be"),
        ({"cv": 500}, "at least 500 samples"),
        ({"cv": [([0, 1, 2], [2, 3])]}, "row 2 in both"),
        ({"cv": [([0, 1], [500])]}, "pairs of row indices"),
        ({"cv": [([0], [5])]}, "training rows of fold 0"),
        ({"l1": [0.1, 0.2]}, "Pass penalty='l1'"),
        ({"l12": 0.1}, "being tuned"),
        ({"criterion": "aic"}, "criterion"),
        ({"criterion": "stars", "instability": 0.9}, "below 0.5"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sglasso.select(X, **options)


def test_stars_keeps_the_frequencies_of_the_chosen_value():
    with pytest.warns(UserWarning, match="constant in column 0"):
        chosen = sglasso.select(np.column_stack([np.ones(120), X]), criterion="stars", n_subsamples=10, tol=1e-13)
    rng = np.random.default_rng(0)
    fits = [sglasso.fit(X[rng.choice(120, 96, replace=False)], l12=chosen.l12, tol=1e-13) for _ in range(10)]
    shares = np.mean([fit.precision != 0 for fit in fits], axis=0) - np.eye(12)
    np.testing.assert_allclose(chosen.edge_frequencies.toarray(), np.pad(shares, (1, 0)))
    assert sglasso.select(X, criterion="ebic").edge_frequencies is None
