import numpy as np
import pytest
from matplotlib import pyplot
from support import chain_samples, covariance, grunfeld_residuals

import sglasso
from sglasso import plot

X = chain_samples(100, 6)


@pytest.fixture
def ax():
    yield pyplot.subplots()[1]
    pyplot.gcf().canvas.draw()
    pyplot.close("all")


def test_network_names_its_nodes_and_enlarges_hubs(ax):
    solution = sglasso.fit(grunfeld_residuals(), l12=2000)
    assert plot.network(solution, ax) is ax
    lines, nodes = ax.collections
    assert len(lines.get_segments()) == 20
    assert {text.get_text() for text in ax.texts} == set(solution.names)
    assert nodes.get_sizes()[0] > 3 * nodes.get_sizes()[-1]


@pytest.mark.parametrize("l1", [0.01, 5])
@pytest.mark.parametrize("draw", [plot.network, plot.matrix])
def test_names_are_never_maths(draw, l1, ax):
    names = (r"$\nosuchcommand{$", "$a$", "x_1", "50%", "a\nb", "long" * 30)
    draw(sglasso.fit(sglasso.Frame(X, names, ()), l1=l1), ax)
    texts = list(ax.texts) or ax.get_xticklabels()
    assert names[0] in [text.get_text() for text in texts]
    assert not any(text.get_parse_math() for text in texts)


def test_large_and_empty_graphs(ax):
    data = chain_samples(100, 1200, length=4, rho=0.8)
    plot.network(sglasso.fit(data, l1=0.6), ax)
    assert "of 1,200 nodes" in ax.get_legend().get_title().get_text()
    assert plot.matrix(sglasso.fit(data, l1=0.6)).images[0].get_array().shape == (600, 600)
    assert not plot.network(sglasso.fit(data, l1=9)).texts


def test_matrix_masks_exact_zeros(ax):
    solution = sglasso.fit(X, l12=0.2)
    shown = plot.matrix(solution, ax).images[0].get_array()
    np.testing.assert_allclose(shown.filled(0) + np.eye(6), solution.partial_correlation)


def test_path(ax):
    solutions = sglasso.path(covariance(X), penalty="l1")
    values, curve = plot.path(solutions, ax).lines[0].get_data()
    np.testing.assert_allclose(curve[::-1], [solution.partial_correlation[0, 1] for solution in solutions])
    assert values[::-1].tolist() == solutions.l1.tolist()


@pytest.mark.parametrize("options", [{}, {"penalty": "both"}, {"criterion": "stars", "penalty": "l1"}])
@pytest.mark.filterwarnings("ignore:The chosen graph is empty")
def test_selection_marks_the_choice(options, ax):
    chosen = sglasso.select(X, **options)
    assert plot.selection(chosen, ax).lines[-1].get_ydata() == chosen.table["score"][chosen.index]


def test_recovery_and_limit_law(ax):
    truth = sglasso.simulate.precision("chain", 5)
    table = sglasso.monte_carlo(truth, [20, 50], replications=10, tuning="grid", penalties=[0.05, 2.0])
    assert [line.get_ydata()[0] for line in plot.recovery(table, ax).lines] == [1] * 8
    draws = sglasso.asymptotics.limit_draws(truth, l12=1, n_draws=200, seed=0)
    legend = plot.limit_law(draws, (0, 2), label="SGLASSO").get_legend().get_texts()[0].get_text()
    assert legend == f"SGLASSO: P(0) = {np.mean(draws[:, 0, 2] == 0):.3f}"
