"""Selection with degenerate columns, and what it says of an empty or nearly complete graph."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same_table, chain_samples

import sglasso

X = chain_samples(200, 12)
NOISE = np.random.default_rng(1).standard_normal((200, 12))
CHAIN = {(j, j + 1) for j in range(11)}
CRITERIA = ["cv", "ebic", "stars"]
SCALES = [{}, {"standardize": True}, {"correlation": "spearman"}]


def with_column(values, data=X, position=3):
    data = data.copy()
    data[:, position] = values
    return data


@settings(max_examples=25)
@given(
    criterion=st.sampled_from(CRITERIA),
    penalty=st.sampled_from(["l12", "l1"]),
    scale=st.sampled_from(SCALES),
    position=st.integers(0, 12),
    gaps=st.booleans(),
    weighted=st.booleans(),
)
def test_a_constant_column_is_named_and_moves_nothing(criterion, penalty, scale, position, gaps, weighted):
    rng = np.random.default_rng(position)
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    if gaps:
        frame = frame.mask(rng.random(X.shape) < 0.05)
        frame.iloc[:9] = np.nan
    options = {"criterion": criterion, "penalty": penalty, "missing": "pairwise", "n_subsamples": 5, **scale}
    weights = np.add.outer(*[rng.uniform(0.4, 0.6, 13)] * 2)
    others = np.delete(np.delete(weights, position, axis=0), position, axis=1)
    plain = sglasso.select(frame, weights=others if weighted else None, **options)
    frame.insert(position, "flat", 0.1)
    with pytest.warns(UserWarning, match=rf"constant in column {position} \('flat'\)"):
        chosen = sglasso.select(frame, weights=weights if weighted else None, **options)
    assert (chosen.l12, chosen.l1) == pytest.approx((plain.l12, plain.l1), rel=1e-12)
    assert chosen.solution.edges == plain.solution.edges
    assert chosen.solution.p == 13


def test_constant_columns_with_no_answer_are_refused():
    with pytest.raises(sglasso.NoSolutionError, match="column 3 is constant"):
        sglasso.select(with_column(1), penalize_diagonal=False, standardize=True)
    with pytest.raises(ValueError, match="column 3 is constant"):
        sglasso.fit(with_column(1), l12=0.1, standardize=True)
    with pytest.raises(ValueError, match="Every column of X is constant"):
        sglasso.select(np.ones((20, 3)))


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("options", [*SCALES, {"penalize_diagonal": False}, {"missing": "pairwise"}])
def test_a_duplicate_is_named_and_does_not_move_the_choice(criterion, options):
    copy = 5 - 2 * X[:, 4]
    if "missing" in options:
        copy[::3] = np.nan
    with pytest.warns(UserWarning, match="column 12 repeats column 4"):
        chosen = sglasso.select(np.c_[X, copy], criterion=criterion, n_subsamples=5, **options)
    assert_same_table(chosen.table, sglasso.select(X, criterion=criterion, n_subsamples=5, **options).table)
    assert (4, 12) in chosen.solution.edges


@pytest.mark.filterwarnings("ignore:X has duplicated")
def test_a_point_with_no_fit_to_all_the_columns_is_left_out():
    with pytest.warns(sglasso.ConvergenceWarning, match="left out.*singular"):
        chosen = sglasso.select(np.c_[X, X[:, 0]], l12=[30, 0.3, 0])
    assert (chosen.l12, chosen.index, chosen.table["converged"].tolist()) == (0.3, 1, [True, True, False])


@pytest.mark.parametrize("options", [*SCALES, {"penalize_diagonal": False}, {"penalty": "l1", "standardize": True}])
def test_a_column_that_is_constant_in_a_fold_is_not_scored_there(options):
    fixed = {options.get("penalty", "l12"): [0.1], "tol": 1e-13, **options}
    chosen = sglasso.select(with_column(np.arange(200) == 17), **fixed)
    without = sglasso.select(np.delete(X, 3, axis=1), **fixed)
    assert chosen.fold_scores[0, 0] == pytest.approx(without.fold_scores[0, 0], rel=1e-6)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("cell", [30, 45, 1e3, 1e6])
@pytest.mark.parametrize("rest", [0, 1])
def test_one_stray_cell_leaves_the_other_edges(criterion, cell, rest):
    data = with_column(np.where(np.arange(200) == 17, cell, rest * X[:, 3]))
    solution = sglasso.select(data, criterion=criterion, standardize=True, n_subsamples=5).solution
    assert len(CHAIN & set(solution.edges)) >= 8


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (with_column(X[:, 3] / 1e3), {}, "nearly complete.*variance of column 3.*standardize=True"),
        (with_column(X[:, 3] / 1e3), {"criterion": "ebic"}, "nearly complete.*variance of column 3"),
        (with_column(X[:, 3] * 1e3), {"l12": [1e14]}, "is empty.*variance of column 3.*standardize"),
        (with_column(np.arange(200) == 17), {}, "nearly complete.*variance of column 3"),
        (with_column(np.where(np.arange(200) == 17, 35, X[:, 3]))[:, :6], {}, "empty.*One cell .* of column 3"),
        (with_column(np.where(np.arange(200) // 2 == 8, 25, X[:, 3]))[:, :6], {}, "empty.*run of.*column 3"),
        (with_column(X[:, 0] + X[:, 7]), {"standardize": True}, "complete.*collinear.*: column 3, column [07], col"),
        (X * np.r_[1e3, 1e3, np.ones(10)], {"l12": [1e10]}, "nearly empty, with 1 of 66.*variance of column [01]"),
        (X[:10], {"criterion": "ebic"}, "empty.*10 rows are too few.*criterion='cv'"),
        (X[:15], {"l12": [1e-7]}, "nearly complete.*too few rows.*criterion='stars'"),
        (X, {"l12": [1e-7]}, "nearly complete.*weak edge.*criterion='ebic'"),
        (X, {"l12": [50, 100]}, "is empty. The best l12, 50, is the smallest on the grid"),
    ],
)
def test_an_extreme_graph_comes_with_its_cause(data, options, message):
    with pytest.warns(UserWarning, match=message) as caught:
        sglasso.select(data, **options)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "data",
    [
        with_column(np.where(np.arange(200) == 17, 35, X[:, 3]), NOISE),
        with_column(X[:, 3] * np.where(np.arange(200) < 40, 5, 1), NOISE),
        with_column(10 * NOISE[:, 3], NOISE),
    ],
)
def test_a_fault_that_is_not_the_cause_is_not_named(data):
    with pytest.warns(UserWarning, match="is empty. Either the 12 variables are independent") as caught:
        sglasso.select(data, criterion="ebic_refit")
    assert len(caught) == 1


@pytest.mark.parametrize("criterion", [*CRITERIA, "ebic_refit"])
@pytest.mark.parametrize("data", [X, NOISE])
def test_variances_ten_decades_apart_always_draw_the_warning_on_units(data, criterion):
    with pytest.warns(UserWarning, match="variance of column") as caught, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!.*variance of column)")
        sglasso.select(data * np.logspace(0, 5, 12), criterion=criterion, n_subsamples=3)
    assert len(caught) == 1
    assert "standardize=True" in str(caught[0].message)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(("p", "rho"), [(2, 0), (3, 0), (2, 0.6), (3, 0.6), (5, 0.6), (15, 0.6)])
def test_ordinary_results_are_quiet(p, rho, criterion, recwarn):
    for seed in range(3):
        solution = sglasso.select(chain_samples(1000, p, seed, rho), criterion=criterion, n_subsamples=10).solution
        assert rho == 0 or {(j, j + 1) for j in range(p - 1)} <= set(solution.edges)
    assert [str(warning.message) for warning in recwarn] == []


def test_forced_zeros_are_not_possible_edges(recwarn):
    assert sglasso.select(X, zeros=~np.eye(12, dtype=bool)).solution.n_edges == 0
    assert not [warning for warning in recwarn if "empty" in str(warning.message)]


@pytest.mark.parametrize(
    ("criterion", "n", "rank", "p"), [("ebic", 100, 12, 40), ("cv", 60, 10, 100), ("ebic_refit", 100, 6, 16)]
)
def test_a_low_rank_is_named_as_the_cause(criterion, n, rank, p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, p))
    with pytest.warns(UserWarning, match="rank of only|smallest on the grid") as caught:
        sglasso.select(X, criterion=criterion, standardize=True)
    assert f"rank of only about {rank}," in str(caught[-1].message)
