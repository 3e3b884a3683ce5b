"""A labelled matrix in any order gives what the plain array gives in the variables' order, or is refused."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import chain_samples, covariance, symmetric_uniform

import sglasso
from sglasso import asymptotics, metrics, simulate

NAMES = list("abcde")
VALUES = chain_samples(200, 5) * [1, 1.2, 0.9, 1.1, 1.3]
S = covariance(VALUES)
X, NAMED_S = pd.DataFrame(VALUES, columns=NAMES), pd.DataFrame(S, NAMES, NAMES)
# Neither is its own inverse, so a permutation that is applied backwards shows.
ROWS, COLUMNS = [1, 2, 4, 0, 3], [3, 0, 4, 2, 1]
BANNED = np.zeros((5, 5), dtype=bool)
BANNED[0, 1] = BANNED[1, 0] = True
PENALTIES = {"zeros": BANNED, "weights": symmetric_uniform(5, 0.2, 3, 0), "l1": symmetric_uniform(5, 0.02, 0.3, 1)}
OMEGA = sglasso.solve(S, l1=0.1).precision


def in_pandas(matrix, names=NAMES):
    return pd.DataFrame(matrix, names, names).iloc[ROWS, COLUMNS]


def in_frame(matrix):
    table = in_pandas(matrix)
    return sglasso.Frame(table.to_numpy(), tuple(table.columns), tuple(table.index))


def by_column(matrix):
    return {NAMES[j]: matrix[COLUMNS, j] for j in COLUMNS}


SHUFFLED = {
    "pandas": in_pandas,
    "frame": in_frame,
    "polars": lambda matrix: pl.DataFrame(by_column(matrix)),
    "arrow": lambda matrix: pa.table(by_column(matrix)),
    "arrow with an index": lambda matrix: pa.table(in_pandas(matrix)),
    "arrow with categories": lambda matrix: pa.table(in_pandas(matrix, pd.CategoricalIndex(NAMES))),
    "only columns": lambda matrix: pd.DataFrame(by_column(matrix)),
    "only index": lambda matrix: pd.DataFrame(matrix[np.ix_(ROWS, ROWS)], index=[NAMES[j] for j in ROWS]),
}
CALLS = {
    "solve": lambda **penalty: sglasso.solve(NAMED_S.iloc[ROWS], **penalty).precision,
    "solve by index": lambda **penalty: sglasso.solve(pd.DataFrame(S, index=NAMES), **penalty).precision,
    "fit": lambda **penalty: sglasso.fit(pl.DataFrame(dict(zip(NAMES, VALUES.T, strict=True))), **penalty).precision,
    "path": lambda **penalty: sglasso.path(NAMED_S.iloc[ROWS], l12=[0.0], **penalty)[0].precision,
    "fit_path": lambda **penalty: sglasso.fit_path(X, l12=[0.0], **penalty)[0].precision,
    "solve_many": lambda **penalty: sglasso.solve_many([NAMED_S, NAMED_S.iloc[ROWS]], **penalty).precision[1],
    "reference": lambda **penalty: sglasso.reference.solve(NAMED_S.iloc[ROWS], **penalty).precision,
    "estimator": lambda **penalty: sglasso.SGLasso(**penalty).fit(X).precision_,
    "precomputed": lambda **penalty: (
        sglasso.SGLasso(covariance="precomputed", **penalty).fit(NAMED_S.iloc[ROWS]).precision_
    ),
    "stability": lambda **penalty: sglasso.edge_stability(X, n_resamples=2, seed=0, **penalty).solution.precision,
}


def assert_as_plain(precision, argument):
    expected = sglasso.solve(S, **{"l1": 0.1, argument: PENALTIES[argument]}).precision
    np.testing.assert_allclose(precision, expected, atol=1e-3)


@pytest.mark.parametrize("argument", PENALTIES)
@pytest.mark.parametrize("kind", SHUFFLED)
def test_every_kind_of_table(kind, argument):
    assert_as_plain(sglasso.fit(X, **{"l1": 0.1, argument: SHUFFLED[kind](PENALTIES[argument])}).precision, argument)


@pytest.mark.parametrize("argument", PENALTIES)
@pytest.mark.parametrize("call", CALLS)
def test_every_function(call, argument):
    assert_as_plain(CALLS[call](**{"l1": 0.1, argument: in_pandas(PENALTIES[argument])}), argument)


@pytest.mark.parametrize("argument", PENALTIES)
@pytest.mark.parametrize("names", [[10, 30, 20, 50, 40], [0, 1, 2, 3, 4], [1, 2, 3, 4, 5], [0.5, "b", 7, "d", "e"]])
def test_names_that_are_not_text(names, argument):
    data, options = X.set_axis(names, axis=1), {"l1": 0.1, argument: in_pandas(PENALTIES[argument], names)}
    assert_as_plain(sglasso.fit(data, **options).precision, argument)
    if "b" not in names:  # scikit-learn refuses mixed names.
        assert_as_plain(sglasso.SGLasso(**options).fit(data).precision_, argument)


@pytest.mark.filterwarnings("ignore:The best l12")
@pytest.mark.parametrize("names", [NAMES, [10, 30, 20, 50, 40]])
def test_cross_validation(names):
    options, data = {"l12": [0.1, 0.01], "cv": 2}, X.set_axis(names, axis=1)
    expected = sglasso.select(VALUES, zeros=BANNED, weights=PENALTIES["weights"], **options).solution.precision
    options |= {"zeros": in_pandas(BANNED, names), "weights": in_pandas(PENALTIES["weights"], names)}
    np.testing.assert_allclose(sglasso.select(data, **options).solution.precision, expected, atol=1e-6)
    np.testing.assert_allclose(sglasso.SGLassoCV(**options).fit(data).precision_, expected, atol=1e-6)


def test_numbers_match_the_text_that_a_file_makes_of_them():
    names = [10, 30, 20, 50, 40]
    weights = pd.read_csv(io.StringIO(in_pandas(PENALTIES["weights"], names).to_csv()), index_col=0)
    assert_as_plain(sglasso.fit(X.set_axis(names, axis=1), l1=0.1, weights=weights).precision, "weights")


def test_a_mask_on_one_side_of_the_diagonal():
    assert_as_plain(sglasso.fit(X, l1=0.1, zeros=in_pandas(np.triu(BANNED))).precision, "zeros")
    assert_as_plain(sglasso.fit(X, l1=0.1, zeros=pd.DataFrame(np.triu(BANNED), columns=NAMES)).precision, "zeros")


@pytest.mark.parametrize("argument", PENALTIES)
@pytest.mark.parametrize(
    ("data", "table"),
    [
        (X, pd.DataFrame),
        (X, pl.DataFrame),
        (X, lambda matrix: pd.DataFrame(matrix, index=range(1, 6))),
        (X, lambda matrix: pd.DataFrame(matrix, list("vwxyz"), NAMES)),
        (X, lambda matrix: sglasso.Frame(matrix, tuple(NAMES), ())),
        (VALUES, lambda matrix: pd.DataFrame(matrix, list("edcba"), list("edcba"))),
        (pd.DataFrame(VALUES), lambda matrix: pd.DataFrame(matrix, NAMES, NAMES).iloc[ROWS]),
        (X.set_axis(list("aabcd"), axis=1), lambda matrix: pd.DataFrame(matrix, list("aabcd"), list("aabcd"))),
    ],
)
def test_what_goes_by_position(data, table, argument):
    assert_as_plain(sglasso.fit(data, **{"l1": 0.1, argument: table(PENALTIES[argument])}).precision, argument)


@pytest.mark.parametrize(
    ("names", "zeros", "message"),
    [
        (NAMES, in_pandas(BANNED, list("abcdz")), "zeros has the label 'z', which is not among the variables"),
        (NAMES, pd.DataFrame(BANNED, list("bacdz"), NAMES), "index of zeros has the label 'z'"),
        (list("aabcd"), in_pandas(BANNED, list("aabcd")), "'a' is repeated"),
        (NAMES, pd.DataFrame(BANNED, list("aabcd"), list("aabcd")), "'a' is repeated"),
        (NAMES, pl.DataFrame({NAMES[j]: BANNED[:, j] for j in [2, 3, 4, 0, 1]}), "which row belongs"),
        (range(5), pd.DataFrame(BANNED).iloc[[2, 3, 4, 0, 1]], "which row belongs"),
        (COLUMNS, pd.DataFrame(BANNED), "as by default"),
        (NAMES, in_pandas(BANNED).iloc[:4, :4], r"shape \(4, 4\)"),
    ],
)
def test_what_is_refused(names, zeros, message):
    with pytest.raises(ValueError, match=message):
        sglasso.fit(X.set_axis(names, axis=1), l1=0.1, zeros=zeros)


def test_two_orders_with_nothing_to_choose_between_them():
    weights = pd.DataFrame(PENALTIES["weights"], NAMES, NAMES)
    for data in (VALUES, pd.DataFrame(VALUES)):
        with pytest.raises(ValueError, match="weights and zeros have their labels in different orders"):
            sglasso.fit(data, l1=0.1, weights=weights, zeros=in_pandas(BANNED))
    with pytest.raises(ValueError, match="same labels in the same order"):
        sglasso.solve_many([NAMED_S, in_pandas(S)], l1=0.1, weights=weights)


def test_a_matrix_alone_follows_its_columns():
    table, plain = in_pandas(S), S[np.ix_(COLUMNS, COLUMNS)]
    assert sglasso.solve(table, l1=0.1).names == tuple(table.columns)
    for call in (
        lambda matrix: sglasso.solve(matrix, l1=0.1).precision,
        lambda matrix: sglasso.reweight(matrix, l1=0.1).solution.precision,
        lambda matrix: sglasso.refit(matrix, [(0, 1)]).precision,
        lambda matrix: sglasso.graphical_lasso(matrix, 0.1)[1],
        lambda matrix: sglasso.GraphicalLasso(0.1, covariance="precomputed").fit(matrix).precision_,
        lambda matrix: sglasso.prox_l12(matrix, 0.1, symmetric=True),
        lambda matrix: simulate.sample(matrix, 3, seed=0),
        lambda matrix: asymptotics.limit_draws(matrix, n_draws=2, seed=0),
    ):
        np.testing.assert_allclose(call(table), call(plain), atol=1e-10)


ESTIMATES = {kind: table(OMEGA) for kind, table in SHUFFLED.items()}
ESTIMATES["solution"] = sglasso.fit(X.iloc[:, COLUMNS], l1=0.1)


@pytest.mark.filterwarnings("ignore::sglasso.ConvergenceWarning")
@pytest.mark.parametrize("kind", ESTIMATES)
def test_an_estimate_as_a_start_a_pilot_and_a_graph(kind):
    estimate = ESTIMATES[kind]
    np.testing.assert_allclose(sglasso.fit(X, l1=0.1, warm_start=estimate, max_iter=0).precision, OMEGA, atol=1e-3)
    expected = sglasso.reweight(S, l1=0.05, shape="adaptive", pilot=OMEGA).solution.precision
    result = sglasso.reweight(NAMED_S, l1=0.05, shape="adaptive", pilot=estimate)
    np.testing.assert_allclose(result.solution.precision, expected, atol=1e-3)
    np.testing.assert_allclose(sglasso.refit(NAMED_S, estimate).precision, sglasso.refit(S, OMEGA).precision, atol=1e-3)


def test_other_names_spoil_a_pilot_but_not_a_start():
    other = sglasso.fit(X.set_axis(list("abcdz"), axis=1), l1=0.2)
    np.testing.assert_allclose(sglasso.fit(X, l1=0.1, warm_start=other).precision, OMEGA, atol=1e-3)
    with pytest.raises(ValueError, match="pilot has the label 'z'"):
        sglasso.reweight(NAMED_S, l1=0.1, pilot=other)


@pytest.mark.parametrize("kind", ESTIMATES)
@pytest.mark.parametrize("metric", [metrics.kl_loss, metrics.frobenius_loss, metrics.edge_scores])
def test_an_estimate_against_a_truth(metric, kind):
    truth = simulate.precision("chain", 5, weight=0.4)
    labelled = pd.DataFrame(truth, NAMES, NAMES).iloc[ROWS]
    np.testing.assert_allclose(metric(ESTIMATES[kind], labelled), metric(OMEGA, truth), atol=1e-3)
    np.testing.assert_allclose(metric([in_pandas(OMEGA)], labelled), metric([OMEGA], truth), atol=1e-12)


def test_a_large_named_solution_against_a_truth():
    truth = simulate.precision("chain", 210, weight=0.4)
    names, order = [f"x{j}" for j in range(210)], np.random.default_rng(0).permutation(210)
    solution = sglasso.solve(pd.DataFrame(np.linalg.inv(truth), names, names).iloc[order, order], l1=0.3)
    assert metrics.edge_scores(solution, pd.DataFrame(truth, names, names)).recall == 1


def test_samples_against_a_truth():
    options = {"noise": "fourth_moments", "n_draws": 3, "seed": 0}
    draws = asymptotics.limit_draws(pd.DataFrame(OMEGA, NAMES, NAMES), X=X.iloc[:, COLUMNS], **options)
    np.testing.assert_allclose(draws, asymptotics.limit_draws(OMEGA, X=VALUES, **options), atol=1e-10)
