"""`joint.fit`: groups of samples, and what the result offers."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from joint_support import KINDS, cvxpy_solve_jointly
from support import assert_same_table, chain_samples, covariance

import sglasso
from sglasso import joint

NAMES = list("uvwxyz")
BY = np.array(["late", "early", "late", "mid", "late", "early"] * 15)
X = chain_samples(90, 6) * np.where(BY == "mid", 2, 1)[:, None] + (BY == "late")[:, None]
FRAME = pd.DataFrame(X, columns=NAMES)
LABELS, PENALTY = ("late", "early", "mid"), {"l1": 0.1, "coupling": 0.1}
SAMPLE = Path(__file__).parents[1] / "data" / "joint-v1.npz"


@pytest.fixture(scope="module")
def solution():
    return joint.fit(FRAME, BY, standardize=True, **PENALTY)


@pytest.mark.parametrize(
    ("options", "estimate"),
    [
        ({}, covariance),
        ({"ddof": 1}, lambda part: np.cov(part.T)),
        ({"standardize": True}, lambda part: np.corrcoef(part.T)),
        ({"assume_centered": True}, lambda part: part.T @ part / len(part)),
        ({"correlation": "spearman"}, lambda part: 2 * np.sin(np.pi / 6 * pd.DataFrame(part).corr("spearman").values)),
    ],
)
def test_each_group_has_its_own_covariance(options, estimate):
    fitted = joint.fit(X, BY, graph_weights="samples", **PENALTY, **options)
    expected = joint.solve([estimate(X[label == BY]) for label in LABELS], graph_weights=[3, 2, 1], **PENALTY)
    assert fitted.labels == LABELS
    np.testing.assert_allclose(fitted.precision, expected.precision, atol=1e-6)


@pytest.mark.parametrize(
    "arguments",
    [
        (FRAME.assign(stage=BY), "stage"),
        (pl.DataFrame({"stage": BY, **{name: X[:, j] for j, name in enumerate(NAMES)}}), "stage"),
        (FRAME, pd.Series(BY, dtype="category")),
        ({"late": FRAME[BY == "late"], "early": FRAME[BY == "early"].iloc[:, ::-1], "mid": FRAME[BY == "mid"]},),
    ],
)
def test_ways_to_give_the_groups(arguments, solution):
    other = joint.fit(*arguments, standardize=True, **PENALTY)
    assert (other.labels, other.names) == (LABELS, tuple(NAMES))
    np.testing.assert_allclose(other.precision, solution.precision, atol=1e-9)


def test_the_order_of_a_chain():
    years = np.select([BY == "early", BY == "mid"], [1999, 2004], 2010)
    assert joint.fit(X, years, kind="chain", **PENALTY).labels == (1999, 2004, 2010)
    ordered = pd.Categorical(BY, ["early", "mid", "unused", "late"], ordered=True)
    assert joint.fit(X, ordered, kind="chain", **PENALTY).labels == ("early", "mid", "late")
    with pytest.warns(UserWarning, match="order in which the labels first appear: 'late', 'early'"):
        joint.fit(X, BY, kind="chain", **PENALTY)


@pytest.mark.parametrize("kind", KINDS)
def test_samples_that_are_kept_as_factors(kind):
    parts = [chain_samples(20, 2100, seed, rho=0.8, length=30) for seed in range(2)]
    penalty = {"l1": 0.75, "coupling": 0.1, "kind": kind}
    expected = joint.solve([np.corrcoef(part.T) for part in parts], **penalty)
    fitted = joint.fit(parts, standardize=True, **penalty)
    assert fitted.shared_edges
    assert fitted.objective == pytest.approx(expected.objective, abs=fitted.gap + expected.gap + 1e-8)


def test_a_group_of_three_rows_is_solved_with_a_warning():
    with pytest.warns(UserWarning, match="very few rows: group 'few' has 3"):
        fitted = joint.fit({"many": X, "few": X[:3]}, **PENALTY)
    assert fitted.objective == pytest.approx(cvxpy_solve_jointly([covariance(X), covariance(X[:3])], **PENALTY)[1])


def test_groups_on_different_scales_get_a_warning():
    with pytest.warns(UserWarning, match=r"in group 'cm' is 1e\+04 times that in 'm'"):
        joint.fit({"m": X, "cm": 100 * X}, **PENALTY)


def test_a_column_that_is_constant_in_one_group():
    frame = FRAME.assign(w=np.where(BY == "mid", 4.0, FRAME["w"]))
    fitted = joint.fit(frame, BY, **PENALTY)
    np.testing.assert_allclose(fitted["mid"].precision[2], [0, 0, 1 / 0.1, 0, 0, 0], atol=1e-3)
    assert ("v", "w") in fitted["late"].edges
    for options in ({"standardize": True}, {"penalize_diagonal": False}):
        with pytest.raises(ValueError, match=r"In group 'mid': .*'w'"):
            joint.fit(frame, BY, **PENALTY, **options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X,), "Without `by`, X must be a dict or a list"),
        ((X, BY[1:]), "one label for each of the 90 rows"),
        ((X, [None, *BY[1:]]), r"by\[0\] is missing"),
        ((X, ["odd", *BY[1:]]), "'odd' has only 1"),
        ((X, np.arange(90)), "does `by` name groups"),
        ((FRAME, "stage"), "no columns of X have that name"),
        (({"a": X}, BY), "Leave out `by`"),
        (({"a": FRAME, "b": FRAME.drop(columns="x")},), "In group 'b': It lacks 'x'"),
        (({"a": FRAME, "b": FRAME.rename(columns={"x": "t"})},), "In group 'b': .*'[tx]'"),
        (({"a": X, "b": X * np.nan},), "In group 'b': .*missing"),
    ],
)
def test_bad_groups(arguments, message):
    with pytest.raises(ValueError, match=message):
        joint.fit(*arguments, **PENALTY)


def test_each_graph_is_an_ordinary_solution(solution):
    graph = solution["early"]
    assert graph is solution[1] is solution[-2]
    assert (type(graph), graph.scale) == (sglasso.Solution, "standardized")
    np.testing.assert_allclose(graph.column_sd, X[BY == "early"].std(axis=0))
    np.testing.assert_array_equal(graph.precision, solution.precision[1])
    assert graph.to_networkx().number_of_edges() == graph.n_edges
    with pytest.raises(KeyError, match="The labels are 'late'"):
        solution["never"]


def test_integer_labels_are_not_taken_for_positions():
    fitted = joint.fit({2: X[:45], 1: X[45:]}, **PENALTY)
    assert fitted[1] is fitted.graphs[1]
    assert fitted[2] is fitted.graphs[0]
    with pytest.raises(KeyError, match="by position"):
        fitted[0]


def test_shared_and_differing_edges_and_the_table(solution):
    edges = [set(graph.edges) for graph in solution]
    assert set(solution.shared_edges) == set.intersection(*edges) != set()
    assert set(solution.differing_edges) == set.union(*edges) - set.intersection(*edges) != set()
    table = pd.DataFrame(solution.table())
    assert len(table) == sum(map(len, edges))
    for row in table.itertuples():
        graph = solution[row.graph]
        assert row.precision == graph.precision[row.i, row.j]
        assert row.partial_correlation == pytest.approx(graph.partial_correlation[row.i, row.j])
        assert row.n_graphs == sum((row.source, row.target) in each for each in edges)


def test_it_saves_loads_and_pickles(solution, tmp_path):
    solution.save(tmp_path / "graphs.npz")
    for other in (joint.load(tmp_path / "graphs.npz"), pickle.loads(pickle.dumps(solution))):
        assert_same_table(other.table(), solution.table())
        assert (repr(other), other.objective, other.gap) == (repr(solution), solution.objective, solution.gap)
        np.testing.assert_array_equal(other["mid"].column_sd, solution["mid"].column_sd)


def test_version_1_loads(solution):
    old = joint.load(SAMPLE)
    assert (old.labels, old.names, old.kind, old.converged) == (LABELS, tuple(NAMES), "group", True)
    assert old.objective == pytest.approx(solution.objective, abs=1e-6)


def test_files_that_are_refused(solution, tmp_path):
    solution[0].save(tmp_path / "one.npz")
    (tmp_path / "cut.npz").write_bytes(SAMPLE.read_bytes()[:-100])
    np.savez(tmp_path / "newer.npz", header=json.dumps({"format": "sglasso-joint", "version": 2}))
    with zipfile.ZipFile(SAMPLE) as whole, zipfile.ZipFile(tmp_path / "part.npz", "w") as part:
        for name in whole.namelist()[:-1]:
            part.writestr(name, whole.read(name))
    for name, message in {
        "one": "sglasso-solution",
        "cut": "damaged",
        "newer": "newer sglasso",
        "part": "damaged",
    }.items():
        with pytest.raises(ValueError, match=message):
            joint.load(tmp_path / f"{name}.npz")
    with pytest.raises(ValueError, match="sglasso-joint"):
        sglasso.load(SAMPLE)


def test_progress_counts_the_groups(capsys):
    X = np.random.default_rng(0).standard_normal((30, 4))
    joint.fit(X, np.arange(30) % 3, l1=0.1, coupling=0.1, progress=True)
    assert "/3 " in capsys.readouterr().err
    joint.fit(X, np.arange(30) % 3, l1=0.1, coupling=0.1)
    assert not capsys.readouterr().err
