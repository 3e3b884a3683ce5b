"""Every statistical entry point at its defaults, on the data where it is most likely to fail.

Each must give a right answer, or a warning that names the true cause. Each design has two independent halves.
"""

import ast
import functools
import inspect
import re
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from scipy.linalg import block_diag
from truths import cliques, markov_tree

import sglasso
from sglasso import simulate

N, P = 500, 32
HALF = P // 2
ORDER = np.random.default_rng(0).permutation(P)


def two_chains(r):
    return block_diag(*[markov_tree(np.arange(-1, HALF - 1), r)] * 2)


class Design(NamedTuple):
    truth: np.ndarray
    X: np.ndarray
    cause: str  # what a warning may say


def design(truth, cause="^$", change=lambda X: X):
    X = simulate.sample(truth, N, seed=0)
    return Design(truth, change(X / X.std(axis=0)), cause)


DESIGNS = {
    "noise": design(np.eye(P), "variables are independent"),
    "plain": design(two_chains(0.5)),
    "strong links": design(two_chains(0.95), "links are strong"),
    "cliques": design(cliques(P, 4, 0.8), "links are strong"),
    "factor": design(two_chains(0.5), "factor", lambda X: X + np.random.default_rng(1).standard_normal((N, 1))),
    "mixed units": design(two_chains(0.5), "[Ss]tandardi[sz]e", lambda X: X * np.logspace(-2, 2, P)[ORDER]),
    "noise in mixed units": design(np.eye(P), "[Ss]tandardi[sz]e|are independent", lambda X: X * np.logspace(-2, 2, P)),
}


class Answer(NamedTuple):
    edges: set
    partial_correlation: np.ndarray


def of_solution(solution):
    return Answer(set(solution.edges), solution.partial_correlation)


def of_tests(tests):
    is_edge = tests.p_values <= tests.threshold
    return Answer(set(tests.edges), tests.partial_correlation * is_edge)


def of_stability(stability):
    return Answer(set(stability.stable_edges()), stability.solution.partial_correlation * (stability.frequency >= 0.9))


def selecting(**options):
    return lambda X: of_solution(sglasso.select(X, **options).solution)


# Each with the most edges that it may put between the halves, of 256 pairs. Those that predict keep many faint ones.
ENTRY_POINTS = {
    "edge_tests": (lambda X: of_tests(sglasso.edge_tests(X)), 4),
    "edge_stability": (lambda X: of_stability(sglasso.edge_stability(X)), 4),
    "cv": (selecting(), 256),
    "ebic": (selecting(criterion="ebic"), 32),
    "ebic_refit": (selecting(criterion="ebic_refit"), 4),
    "stars": (selecting(criterion="stars"), 15),
    "spearman": (selecting(criterion="ebic", correlation="spearman"), 32),
    "polychoric": (selecting(criterion="ebic", correlation="polychoric"), 32),
    "fit_path": (lambda X: of_solution(sglasso.fit_path(X)[-1]), 256),
    "SGLasso": (lambda X: of_solution(sglasso.SGLasso().fit(X).solution_), 256),
    "SGLassoCV": (lambda X: of_solution(sglasso.SGLassoCV().fit(X).solution_), 256),
    "GraphicalLasso": (lambda X: of_solution(sglasso.GraphicalLasso().fit(X).solution_), 256),
    "GraphicalLassoCV": (lambda X: of_solution(sglasso.GraphicalLassoCV().fit(X).solution_), 256),
}


def with_messages(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [str(warning.message) for warning in caught]


@functools.cache
def outcome(entry_point, name):
    return with_messages(lambda: ENTRY_POINTS[entry_point][0](DESIGNS[name].X))


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_a_right_answer_or_the_true_cause(entry_point, name):
    (truth, _, cause), (answer, messages) = DESIGNS[name], outcome(entry_point, name)
    assert [message for message in messages if not re.search(cause, message)] == []
    if messages:
        return
    true_edges = {tuple(pair) for pair in np.argwhere(np.triu(truth, 1)).tolist()}
    assert len(true_edges - answer.edges) <= 0.05 * len(true_edges)
    # Five standard errors.
    assert np.abs(answer.partial_correlation[:HALF, HALF:]).max() < 5 / np.sqrt(N)
    # A hidden factor does link the halves, if faintly, and only the tests promise an error rate.
    if name != "factor" or entry_point == "edge_tests":
        assert sum(i < HALF <= j for i, j in answer.edges) <= ENTRY_POINTS[entry_point][1]
    if entry_point == "edge_tests":
        assert len(answer.edges - true_edges) <= 1 + 0.15 * len(answer.edges)


@pytest.mark.parametrize("entry_point", ENTRY_POINTS)
def test_the_order_of_the_columns_does_not_matter(entry_point):
    expected, _ = outcome(entry_point, "plain")
    permuted = ENTRY_POINTS[entry_point][0](DESIGNS["plain"].X[:, ORDER])
    np.testing.assert_allclose(permuted.partial_correlation, expected.partial_correlation[ORDER][:, ORDER], atol=2e-3)


SMALL = DESIGNS["plain"].X[:120, :10]
GROUPS = np.arange(120) // 4
S = np.corrcoef(SMALL.T)
FROM_S = {"covariance": True, "criterion": "ebic"}
TROUBLES = [
    (sglasso.edge_tests, np.where(SMALL > 3, np.nan, SMALL), {}),
    (sglasso.edge_tests, SMALL, {"missing": "pairwise"}),
    (sglasso.edge_tests, SMALL**3, {}),
    (sglasso.edge_stability, np.where(SMALL > 3, np.nan, SMALL), {"n_resamples": 5}),
    (sglasso.edge_stability, SMALL.cumsum(axis=0), {"n_resamples": 5}),
    (sglasso.edge_stability, SMALL, {"n_resamples": 5, "groups": GROUPS, "resampling": "block"}),
    (sglasso.select, np.where(SMALL > 3, np.nan, SMALL), {"criterion": "ebic_refit"}),
    (sglasso.select, SMALL * np.logspace(0, 4, 10), {"criterion": "ebic"}),
    (sglasso.select, DESIGNS["noise"].X[:120, :10], {"criterion": "ebic"}),
    (sglasso.select, SMALL, {"l12": [1e-7], "groups": GROUPS}),
    (sglasso.select, SMALL[:16], {"l12": [1e-7], "groups": GROUPS[:16], "cv": 4}),
    (sglasso.select, S, {"covariance": True, "n_samples": 120}),
    (sglasso.select, S, {**FROM_S, "n_samples": 8}),
    (sglasso.select, S, {**FROM_S, "n_samples": 15, "l12": [1e-7]}),
    (sglasso.select, S * np.outer(*[np.logspace(0, 4, 10)] * 2), {**FROM_S, "n_samples": 120}),
    (sglasso.fit, SMALL / 1000, {"l1": 0.1}),
    (sglasso.fit_path, SMALL * np.logspace(0, 4, 10), {"n_values": 2}),
]


@pytest.mark.parametrize(("function", "X", "options"), TROUBLES)
def test_no_message_advises_an_option_that_is_then_refused(function, X, options):
    try:
        _, messages = with_messages(lambda: function(X, **options))
    except ValueError as error:
        messages = [str(error)]
    assert messages
    for name, text in re.findall(r"(\w+)=('\w+'|True)", " ".join(messages)):
        # A message may also quote the options that were given, or their defaults.
        if (value := ast.literal_eval(text)) != options.get(name, inspect.signature(function).parameters[name].default):
            with_messages(functools.partial(function, X, **options | {name: value}))
