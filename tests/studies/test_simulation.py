"""Graphs, samples, metrics, the Monte Carlo study and panel residuals."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from sklearn import metrics as sk
from support import GRUNFELD_EDGES, assert_same_table, grunfeld_residuals

import sglasso
from sglasso import metrics, simulate

TRUTH = simulate.precision("grunfeld")


@pytest.mark.parametrize(
    ("family", "p", "options", "expected"),
    [
        ("chain", 9, {}, nx.path_graph(9)),
        ("star", 9, {}, nx.star_graph(8)),
        ("hub", 9, {"hub_size": 5}, nx.disjoint_union(nx.star_graph(4), nx.star_graph(3))),
        ("core-periphery", 6, {"core_size": 3}, nx.Graph([(0, 1), (0, 2), (1, 2), (0, 3), (1, 4), (2, 5)])),
        ("grid", 12, {}, nx.grid_2d_graph(3, 4)),
        ("small_world", 9, {"rewiring": 0}, nx.circulant_graph(9, [1, 2])),
        ("random", 7, {"degree": 6}, nx.complete_graph(7)),
        ("grunfeld", None, {}, nx.Graph(GRUNFELD_EDGES)),
    ],
)
def test_families(family, p, options, expected):
    assert nx.is_isomorphic(nx.from_numpy_array(simulate.adjacency(family, p, **options)), expected)


@pytest.mark.parametrize("family", sorted(set(simulate.FAMILIES) - {"grunfeld"}))
@pytest.mark.parametrize("p", [1, 2, 300])
def test_the_rule_and_seeds(family, p):
    omega = simulate.precision(family, p, seed=1, min_eigenvalue=0.1)
    again = simulate.precision(family, p, seed=np.random.default_rng(1), min_eigenvalue=0.1, sparse=True)
    assert np.array_equal(omega, again.toarray())
    assert np.array_equal(omega - np.eye(p) != 0, simulate.adjacency(family, p, seed=1))
    least, weight = np.linalg.eigvalsh(omega)[0], np.triu(omega, 1).max()
    assert (weight in (0, 0.2) and least > 0.1) or least == pytest.approx(0.1, abs=1e-5)


def test_random_families_have_their_character():
    tree = nx.from_numpy_array(simulate.adjacency("scale_free", 1000, seed=0))
    assert nx.is_tree(tree)
    assert max(dict(tree.degree).values()) > 25
    assert simulate.adjacency("random", 5000, degree=3, seed=0, sparse=True).sum() / 5000 == pytest.approx(3, rel=0.05)


def test_any_adjacency_and_the_error():
    expected = simulate.precision("chain", 4)
    assert expected[0].tolist() == [1, 0.2, 0, 0]
    for graph in (nx.path_graph(4), 7 * np.eye(4, k=1) + np.eye(4), simulate.adjacency("chain", 4, sparse=True)):
        assert np.array_equal(simulate.precision(graph), expected)
    with pytest.raises(ValueError, match=r"not positive definite.*min_eigenvalue"):
        simulate.precision("star", 26)
    with pytest.raises(ValueError, match="no option 'size'"):
        simulate.precision("hub", 26, size=3)
    with pytest.raises(ValueError, match="positive definite"):
        simulate.sample([[1, 2], [2, 1]], 5)


@pytest.mark.parametrize(("p", "df", "kurtosis"), [(8, None, 3), (8, 12, 3.75), (250, None, 3)])
def test_samples_have_the_right_moments(p, df, kurtosis):
    omega = simulate.precision("scale_free", p, seed=0, weight=0.4, min_eigenvalue=0.3)
    X = simulate.sample(omega, 40_000, df=df, seed=0)
    white = X @ np.linalg.cholesky(omega)
    np.testing.assert_allclose(white.T @ white / len(X), np.eye(p), atol=0.035)
    assert np.mean(white**4) == pytest.approx(kurtosis, rel=0.05)


def test_large_sparse_samples():
    omega = simulate.precision("hub", 20_000, sparse=True)
    X = simulate.sample(omega, 20, seed=0)
    assert np.vdot(omega @ X.T, X.T) / X.size == pytest.approx(1, abs=0.01)


def test_metrics_against_their_definitions():
    solution = sglasso.fit(simulate.sample(TRUTH, 60, seed=0), l12=0.08)
    ratios = np.linalg.eigvals(solution.precision @ np.linalg.inv(TRUTH)).real
    assert metrics.kl_loss(solution, TRUTH) == pytest.approx(np.sum(ratios - 1 - np.log(ratios)))
    assert metrics.frobenius_loss(solution.precision_sparse, TRUTH) == pytest.approx(
        np.linalg.norm(solution.precision - TRUTH)
    )
    true, found = (matrix[np.triu_indices(10, 1)] != 0 for matrix in (TRUTH, solution.precision))
    expected = [
        score(true, found) for score in (sk.precision_score, sk.recall_score, sk.f1_score, sk.matthews_corrcoef)
    ]
    np.testing.assert_allclose(metrics.edge_scores(solution, TRUTH), expected)
    np.testing.assert_allclose(metrics.edge_scores([TRUTH, np.eye(10)], TRUTH), [[1, 1], [1, 0], [1, 0], [1, 0]])


def test_top_non_edge():
    assert metrics.top_non_edge(TRUTH) == (0, 9)
    assert metrics.top_non_edge(simulate.precision("chain", 6)) == (1, 3)
    assert metrics.non_edge_recovered([TRUTH, np.ones((10, 10))], TRUTH).tolist() == [True, False]
    with pytest.raises(ValueError, match="complete"):
        metrics.top_non_edge(np.ones((3, 3)))


@pytest.mark.parametrize("truth", [TRUTH, simulate.precision("chain", 42)], ids=["batched", "warm"])
def test_study_against_a_plain_loop(truth):
    grid, degrees = [0.5, 0.2, 0.05], np.abs(truth).sum(axis=0)
    table = pd.DataFrame(
        sglasso.monte_carlo(truth, 20, replications=2, penalties=grid, seed=7, summary=False, tol=1e-13)
    )
    penalties = {
        "sglasso": [{"l12": value} for value in grid],
        "glasso": [{"l1": value} for value in grid],
        "glasso_free": [{"l1": value, "penalize_diagonal": False} for value in grid],
        "oracle": [{"l1": value * np.add.outer(degrees, degrees)} for value in grid],
        "combined": [{"l12": a, "l1": b} for a in [*grid, 0] for b in [*grid, 0] if a or b],
    }
    for (name, replication), rows in table.groupby(["estimator", "replication"]):
        X = simulate.sample(truth, 20, seed=np.random.default_rng((7, 20, replication)))
        fits = [
            [sglasso.fit(part, ddof=1, tol=1e-13, **point) for part in (X, X[:10], X[10:])] for point in penalties[name]
        ]
        held_out = [
            sum(np.vdot(np.cov(test.T), fit.precision) - fit.log_det for fit, test in ((a, X[10:]), (b, X[:10])))
            for _, a, b in fits
        ]
        chosen, rows = fits[np.argmin(held_out)][0], rows.set_index("tuning")
        assert rows.kl["cv"] == pytest.approx(metrics.kl_loss(chosen, truth), rel=1e-5)
        assert rows.f1["cv"] == pytest.approx(metrics.edge_scores(chosen, truth).f1)
        assert rows.kl["best"] == pytest.approx(min(metrics.kl_loss(fit[0], truth) for fit in fits), rel=1e-5)
        assert rows.frobenius["best"] == pytest.approx(
            min(metrics.frobenius_loss(fit[0], truth) for fit in fits), rel=1e-5
        )


def test_summary_against_pandas():
    options = {
        "replications": 30,
        "estimator": ["sglasso", "glasso"],
        "tuning": ["best", "grid"],
        "penalties": [0.3, 0.1],
    }
    summary = sglasso.monte_carlo(TRUTH, [20, 30], n_threads=1, **options)
    assert_same_table(summary, sglasso.monte_carlo(TRUTH, [20, 30], n_threads=2, **options))
    rows = pd.DataFrame(sglasso.monte_carlo(TRUTH, 30, summary=False, **options)).query("tuning == 'best'")
    ours, theirs = (rows.kl[rows.estimator == name].to_numpy() for name in options["estimator"])
    row = pd.DataFrame(summary).query("n == 30 and tuning == 'best' and estimator == 'glasso'").iloc[0]
    np.testing.assert_allclose(
        [row.kl, row.kl_sd, row.kl_se, row.share, row.share_se],
        [theirs.mean(), theirs.std(ddof=1), stats.sem(theirs), np.mean(ours < theirs), stats.sem(ours < theirs)],
    )
    assert len(summary["n"]) == 2 * 2 * 3


def test_model_11_is_within_a_tenth_of_the_published_losses():
    table = sglasso.monte_carlo(TRUTH, [20, 50], replications=300, estimator=["sglasso", "glasso"], tuning="cv")
    np.testing.assert_allclose(table["kl"], [1.201, 1.390, 0.747, 0.807], rtol=0.1)
    np.testing.assert_allclose(table["frobenius"], [1.569, 1.701, 1.312, 1.370], rtol=0.1)
    assert (table["kl"][::2] < table["kl"][1::2]).all()


def test_grunfeld_residuals():
    residuals = grunfeld_residuals()
    assert (residuals.shape, residuals.columns[0], residuals.index[-1]) == ((20, 10), "General Motors", 1954)
    assert np.var(residuals, axis=0)[:3].round().tolist() == [7160, 7905, 661]


@pytest.mark.parametrize("container", [lambda frame: frame, lambda frame: pl.DataFrame(frame.to_dict("list"))])
def test_unbalanced_shuffled_panel(container):
    panel = pd.DataFrame(sglasso.datasets.load_grunfeld()).drop(index=3).sample(frac=1, random_state=0)
    columns = {"unit": "firm", "time": "year", "response": "invest"}
    residuals = sglasso.panel_residuals(container(panel), regressors="value", **columns)
    own = panel[panel.firm == "General Motors"].sort_values("year")
    expected = own.invest - np.polyval(np.polyfit(own.value, own.invest, 1), own.value)
    np.testing.assert_allclose(
        residuals[:, residuals.columns.index("General Motors")], np.insert(expected.to_numpy(), 3, np.nan)
    )
    for data, regressors, message in (
        (pd.concat([panel, panel[:1]]), [], "more than one row"),
        (panel, ["size"], "no column 'size'"),
        (panel[panel.year < 1937], ["value"], "too few"),
        (panel.assign(year=np.nan), [], "missing in row 0"),
    ):
        with pytest.raises(ValueError, match=message):
            sglasso.panel_residuals(container(data), regressors=regressors, **columns)
