from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import colors
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy.spatial.distance import cdist
from support import chain_samples, grunfeld_residuals, samples

import sglasso
from sglasso import plot
from sglasso.plot import _network

X = chain_samples(100, 6)
NAMED = sglasso.fit(sglasso.Frame(X, tuple("abcdef"), ()), l1=0.2)


def strengths(solution):
    return np.abs(solution.partial_correlation).sum(axis=0) - 1


def by_variable(solution, drawn):
    """Nodes are drawn from the strongest."""
    return np.asarray(drawn)[np.argsort(np.argsort(-strengths(solution)))]


def keys(ax):
    legend = ax.get_legend()
    return {text.get_text(): handle for text, handle in zip(legend.get_texts(), legend.legend_handles, strict=True)}


def caption(ax):
    return ax.get_legend().get_title().get_text().replace("\n", " ")


def test_grunfelds_three_hubs(ax):
    chosen = sglasso.select(grunfeld_residuals(), cv=2)
    assert plot.network(chosen, ax) is ax
    lines, nodes = ax.collections
    assert len(lines.get_segments()) == 20
    assert {text.get_text() for text in ax.texts} == set(chosen.solution.names)
    assert not any(
        one.get_window_extent().overlaps(other.get_window_extent()) for one, other in combinations(ax.texts, 2)
    )
    assert np.corrcoef(by_variable(chosen.solution, nodes.get_sizes()), strengths(chosen.solution))[0, 1] > 0.9999
    hub = colors.to_rgba(keys(ax)["hub: the 3 strongest"].get_markerfacecolor())
    assert np.flatnonzero((by_variable(chosen.solution, nodes.get_facecolors()) == hub).all(axis=1)).tolist() == [
        0,
        1,
        2,
    ]


def test_weak_edges_fade_and_the_legend_has_their_colours(ax):
    solution = sglasso.fit(samples(50, 7), l1=0.02)
    lines, nodes = plot.network(solution, ax).collections
    places = by_variable(solution, nodes.get_offsets())
    ends = cdist([line[end] for line in lines.get_segments() for end in (0, -1)], places).argmin(axis=1)
    weights = solution.partial_correlation[ends[::2], ends[1::2]]
    assert np.all(np.diff(np.abs(weights)) >= 0)
    for emphasis in (lines.get_linewidths(), lines.get_colors()[:, 3]):
        assert np.all(np.diff(emphasis) >= 0)
        assert emphasis[-1] > 5 * emphasis[0]
    explained = [colors.to_rgb(keys(ax)["positive" if weight > 0 else "negative"].get_color()) for weight in weights]
    np.testing.assert_allclose(lines.get_colors()[:, :3], explained)


@settings(max_examples=8)
@given(st.integers(4, 14), st.integers(0, 1000))
def test_no_edge_of_a_small_graph_touches_another_node(p, seed):
    ax = plot.network(sglasso.fit(samples(40, p, seed), l1=0.05), Figure(figsize=(7.5, 7)).subplots(), seed=seed)
    lines, nodes = ax.collections
    places, radii = (ax.transData.transform(nodes.get_offsets()), np.sqrt(nodes.get_sizes()) / 2 * ax.figure.dpi / 72)
    assert np.all(cdist(places, places) + 1e9 * np.eye(p) > radii + radii[:, None])
    for line in map(ax.transData.transform, lines.get_segments()):
        points = np.linspace(line[:-1], line[1:], 200 // len(line)).reshape(-1, 2)
        assert np.count_nonzero(cdist(points, places).min(axis=0) < radii) == 2
        assert all(ax.bbox.contains(*point) for point in line)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_layout_finds_factors_that_only_the_weights_show(seed, ax):
    rng, factor = np.random.default_rng(seed), np.arange(24) % 4
    solution = sglasso.fit(rng.standard_normal((600, 4))[:, factor] + rng.standard_normal((600, 24)))
    assert solution.n_edges == 24 * 23 / 2
    places = by_variable(solution, plot.network(solution, ax, seed=seed).collections[1].get_offsets())
    centres = [places[factor == k].mean(axis=0) for k in range(4)]
    assert cdist(places, centres).argmin(axis=1).tolist() == factor.tolist()


@pytest.mark.parametrize(
    "groups",
    [
        ["_x", "_x", "$y", "$y", None, np.nan],
        pd.Series(["_x", "_x", "$y", "$y", None, None], dtype="string"),
        {"d": "$y", "c": "$y", "b": "_x", "a": "_x", "z": "unused"},
        pd.Series({"d": "$y", "c": "$y", "b": "_x", "a": "_x"}),
    ],
)
def test_groups_colour_the_nodes(groups, ax):
    fills = by_variable(NAMED, plot.network(NAMED, ax, groups=groups).collections[1].get_facecolors())
    explained = [colors.to_rgba(keys(ax)[name].get_markerfacecolor()) for name in ("_x", "$y", "no group")]
    assert len(set(explained)) == 3
    np.testing.assert_allclose(fills, np.repeat(explained, 2, axis=0))


def test_more_groups_than_colours(ax):
    plot.network(sglasso.solve(np.eye(25)), ax, groups=[*range(24), 23])
    assert len({handle.get_markerfacecolor() for handle in keys(ax).values()}) == len(keys(ax)) == 20
    assert {"23", "other"} <= keys(ax).keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [1, 2]}, "each of the 6 variables.*has 2 entries"),
        ({"groups": "abcdef"}, "but it is 'abcdef'"),
        ({"groups": {"x": ["a", "b"]}}, "none of its keys"),
        ({"groups": np.ones((6, 2))}, "lists or arrays"),
        ({"min_weight": -1}, "min_weight must be"),
        ({"edge_colors": "rb"}, "two of matplotlib's colours"),
        ({"edge_colors": ("red", "blau")}, "two of matplotlib's colours"),
        ({"max_labels": 1.5}, "max_labels must be"),
        ({"ax": [1, 2]}, "one matplotlib Axes"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        plot.network(NAMED, **options)


@pytest.mark.parametrize("least", [0.1, 2])
def test_a_least_weight(least, ax):
    solution = sglasso.fit(X)
    count = np.count_nonzero(np.abs(np.triu(solution.partial_correlation, 1)) >= least)
    assert len(plot.network(solution, ax, min_weight=least).collections[0].get_segments()) == count
    assert f"at least {least}: {count} of 15 edges" in caption(ax)


def test_of_a_large_graph_the_strongest_part_is_drawn(ax, monkeypatch):
    monkeypatch.setattr(_network, "MOST_NODES", 40)
    monkeypatch.setattr(_network, "MOST_EDGES", 25)
    data = np.c_[chain_samples(300, 60, length=4), chain_samples(300, 40, 1, rho=0.9, length=4)]
    plot.network(sglasso.fit(data, l1=0.3, standardize=True), ax, max_labels=9)
    assert "strongest part: 40 of 100 nodes and 25 of" in caption(ax)
    assert len(ax.texts) == 9
    assert all(int(text.get_text()) >= 60 for text in ax.texts)


@pytest.mark.parametrize(("p", "n_named"), [(1, 1), (5, 5), (31, 0)])
def test_no_edge(p, n_named, ax):
    assert len(plot.network(sglasso.solve(np.eye(p)), ax).texts) == n_named
    assert "no edge" in caption(ax)


@pytest.mark.parametrize("draw", [plot.network, plot.matrix])
def test_names_are_never_maths(draw, ax):
    names = (r"$\nosuchcommand{$", "$a$", "x_1", "50%", "a\nb", "long" * 30)
    draw(sglasso.fit(sglasso.Frame(X, names, ()), l1=0.01), ax)
    texts = list(ax.texts) or ax.get_xticklabels()
    assert names[0] in [text.get_text() for text in texts]
    assert not any(text.get_parse_math() for text in texts)


def test_edges_that_pass_and_edges_that_are_unstable(ax):
    tests, result = sglasso.edge_tests(X), sglasso.edge_stability(X, l1=0.08, n_resamples=40)
    assert len(plot.network(tests, ax).collections[0].get_segments()) == tests.n_edges > 0
    ax = plot.network(result)
    solid = sum(dashes is None for _, dashes in ax.collections[0].get_linestyles())
    assert solid == len(set(result.stable_edges()) & set(result.solution.edges)) < result.solution.n_edges
    assert "in under 90% of resamples" in keys(ax)


def test_the_seed_fixes_the_layout():
    first, again, other = (plot.network(NAMED, Figure().subplots(), seed=seed).collections[1] for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.get_offsets(), again.get_offsets())
    assert not np.array_equal(first.get_offsets(), other.get_offsets())


@pytest.mark.parametrize("edge_colors", [None, ("tab:green", "tab:orange"), ("black", (0.5, 0.4, 0.7))])
def test_no_node_has_an_edges_colour(edge_colors, ax):
    solution = sglasso.fit(samples(50, 12), l1=0.02)
    lines, nodes = plot.network(solution, ax, groups=range(12), edge_colors=edge_colors).collections
    signs = colors.to_rgba_array(edge_colors or ("#b2182b", "#2166ac"))[:, :3]
    positive = np.count_nonzero(np.triu(solution.partial_correlation, 1) > 0)
    assert np.bincount(cdist(lines.get_colors()[:, :3], signs).argmin(axis=1))[0] == positive
    assert cdist(lines.get_colors()[:, :3], signs).min(axis=1).max() < 0.01
    assert cdist(nodes.get_facecolors()[:, :3], signs).min() > 0.2
    assert len(np.unique(nodes.get_facecolors(), axis=0)) == 12


@pytest.mark.parametrize(("p", "words"), [(6, 3), (30, 40)])
def test_long_names_get_numbers_and_a_key(p, words, ax):
    names = ("1", *(f"How much do you agree? q{j}: {'rather ' * words}" for j in range(1, p)))
    plot.network(sglasso.fit(sglasso.Frame(chain_samples(100, p), names, ()), l1=0.2), ax)
    key, *labels = ax.texts
    assert sorted(int(label.get_text()) for label in labels) == list(range(1, p + 1))
    assert key.get_text().startswith("How much do you agree? …\n2: q1: rather")
    assert f"\n{p}: q{p - 1}:" in key.get_text()
    box = key.get_window_extent()
    assert box.y0 >= ax.get_legend().get_window_extent().y1 and box.y1 <= ax.bbox.y1 + 1
    assert ax.transData.transform(ax.collections[1].get_offsets())[:, 0].max() < box.x0


@pytest.mark.parametrize("seed", range(3))
def test_names_and_their_lines_never_collide_in_a_crowd(seed, ax):
    rng = np.random.default_rng(seed)
    data = chain_samples(60, 300, seed, rho=0.7, length=5)
    data[:, :40] += 3 * rng.standard_normal((60, 1))
    names = tuple(f"GENE{j}" for j in range(300))
    plot.network(sglasso.fit(sglasso.Frame(data, names, ()), l1=0.5), ax, seed=seed)
    ax.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    leaders = {k: text.arrow_patch.get_path() for k, text in enumerate(ax.texts) if text.arrow_patch}
    assert len(boxes) >= 20 and len(leaders) > 5
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert not any(one.intersects_path(other, filled=False) for one, other in combinations(leaders.values(), 2))
    for own, line in leaders.items():
        assert not any(line.intersects_bbox(box, filled=False) for k, box in enumerate(boxes) if k != own)
