"""Paths, selection, stability and studies."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from support import chain_samples, covariance

import sglasso
from sglasso import plot

X = chain_samples(100, 6)
NAMES = ("_a", "$b", "c", "d", "e", "f")


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_path_draws_each_edge_and_names_the_main_ones(ax):
    solutions = sglasso.path(sglasso.Frame(covariance(X), NAMES, ()), penalty="l1")
    values, curve = plot.path(solutions, ax, max_labels=5).lines[0].get_data()
    np.testing.assert_allclose(curve[::-1], [solution.partial_correlation[0, 1] for solution in solutions])
    assert values[::-1].tolist() == solutions.l1.tolist()
    *named, rest = texts(ax.get_legend().get_texts())
    assert set(named) == {f"{first} – {second}" for first, second in pairwise(NAMES)}
    assert rest == f"{len(ax.lines) - 6} more"
    assert ax.get_legend().legend_handles[named.index("_a – $b")].get_color() == ax.lines[0].get_color()


@pytest.mark.parametrize(("grid", "n_curves"), [([9.0, 8.0], 0), ([0.3], 6), ([0.3, 0.0], 15)])
def test_path_with_no_edge_one_value_or_a_zero(grid, n_curves, ax):
    plot.path(sglasso.path(covariance(X), l1=grid), ax)
    assert len(ax.lines) == n_curves + 1
    assert ax.get_xlim()[0] < min(grid) <= max(grid) < ax.get_xlim()[1]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": "both"},
        {"criterion": "stars", "penalty": "l1"},
        {"l12": np.linspace(0.0101, 0.0401, 5)},
        {"l12": [0, 3.0]},
        {"l12": np.geomspace(1e-12, 1e3, 6)},
    ],
)
@pytest.mark.filterwarnings("ignore:The chosen graph is", "ignore:The best")
def test_selection_marks_the_choice_and_no_labels_collide(options):
    chosen = sglasso.select(X, **options)
    ax = plot.selection(chosen, pyplot.subplots(figsize=(3.6, 3), layout="constrained")[1])
    ax.figure.draw_without_rendering()
    pyplot.close("all")
    assert ax.lines[-1].get_ydata() == chosen.table["score"][chosen.index]
    assert ax.bbox.contains(*ax.transData.transform(ax.lines[-1].get_xydata()[0]))
    labels = [text for text in ax.get_xticklabels(which="both") if text.get_text()]
    boxes = [artist.get_window_extent() for artist in (*labels, ax.xaxis.label, ax.yaxis.label, ax.get_legend())]
    assert len(labels) >= 2
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


@pytest.mark.parametrize("options", [{"criterion": "ebic"}, {"n_edges": 7}, {"l12": [0.5, 0.1, 0]}])
def test_selection_shows_the_number_of_edges(options, ax):
    chosen = sglasso.select(X, **options)
    plot.selection(chosen, ax).figure.draw_without_rendering()
    counts = dict(zip(chosen.table["l12"], chosen.table["n_edges"], strict=True))
    labels = ax.get_xticklabels(minor=True)
    assert " ".join(texts(labels)).split() == ["edges", *(f"{counts[tick]:.0f}" for tick in ax.get_xticks(minor=True))]
    assert min(label.get_window_extent().y0 for label in labels) > ax.bbox.y1


def test_stability_has_each_edges_interval_and_frequency(ax):
    result = sglasso.edge_stability(X, l1=0.08, n_resamples=40)
    bars, dots = plot.stability(result, ax).collections
    pairs = tuple(np.array([name.split(" – ") for name in texts(ax.get_yticklabels())], dtype=int).T)
    assert len(pairs[0]) == result.solution.n_edges
    np.testing.assert_allclose(dots.get_offsets()[:, 0], result.solution.partial_correlation[pairs])
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 0].T, [result.lower[pairs], result.upper[pairs]])
    scale = ax.figure.axes[1]._colorbar.mappable
    np.testing.assert_allclose(dots.get_facecolors(), scale.to_rgba(result.frequency[pairs]))

    ax = plot.stability(result, of="strength", max_rows=4)
    nodes = np.array(texts(ax.get_yticklabels()), dtype=int)
    assert nodes.tolist() == np.argsort(result.strength)[2:].tolist()
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, 1, 0], result.strength_upper[nodes])
    assert ax.get_ylabel() == "the strongest 4 of 6 variables"


def test_stability_of_stars(ax):
    chosen = sglasso.select(chain_samples(300, 8), criterion="stars", penalty="l1")
    assert len(plot.stability(chosen, ax).collections[1].get_offsets()) == chosen.solution.n_edges > 0
    with pytest.raises(ValueError, match="needs the result of edge_stability"):
        plot.stability(chosen, of="strength")


@pytest.mark.parametrize("draw", [plot.network, plot.matrix, plot.path, plot.selection, plot.stability])
def test_the_wrong_kind_of_result_opens_no_figure(draw):
    with pytest.raises(ValueError, match="must"):
        draw(np.eye(3))
    assert not pyplot.get_fignums()


def test_recovery_and_limit_law(ax):
    truth = sglasso.simulate.precision("chain", 5)
    table = sglasso.monte_carlo(truth, [20, 50], replications=10, tuning="grid", penalties=[0.05, 2.0])
    assert [line.get_ydata()[0] for line in plot.recovery(table, ax).lines] == [1] * 8
    draws = sglasso.asymptotics.limit_draws(truth, l12=1, n_draws=200, seed=0)
    legend = plot.limit_law(draws, (0, 2), label="SGLASSO").get_legend().get_texts()[0].get_text()
    assert legend == f"SGLASSO: P(0) = {np.mean(draws[:, 0, 2] == 0):.3f}"
