import numpy as np
import pandas as pd
import pytest
from support import chain_samples, covariance

import sglasso

X = chain_samples(150, 10) * np.linspace(1, 2, 10)
FROM_S = {"covariance": True, "n_samples": 150, "criterion": "ebic"}


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("penalty", ["l12", "l1", "both"])
def test_a_covariance_and_its_n_choose_as_the_samples_do(penalty, standardize):
    frame = pd.DataFrame(X).add_prefix("v")
    S = frame.cov(ddof=0)
    options = {"penalty": penalty, "standardize": standardize, "zeros": [("v0", "v1")]}
    chosen, expected = sglasso.select(S, **FROM_S, **options), sglasso.select(frame, criterion="ebic", **options)
    np.testing.assert_allclose(chosen.table["score"], expected.table["score"], rtol=1e-6)
    assert (chosen.solution.edges, chosen.solution.scale) == (expected.solution.edges, expected.solution.scale)
    if standardize:
        np.testing.assert_allclose(chosen.solution.column_sd, X.std(axis=0))
    assert S.equals(frame.cov(ddof=0))


@pytest.mark.filterwarnings("ignore:The (chosen graph|best l1)")
@pytest.mark.parametrize("correlation", ["kendall", "polychoric"])
def test_an_indefinite_matrix_is_scored_as_from_its_samples(correlation, monkeypatch):
    answers = np.digitize(chain_samples(25, 20, rho=0.8), [-0.7, 0, 0.7])
    S = sglasso.sample_covariance(answers, correlation=correlation)
    assert np.linalg.eigvalsh(S)[0] < 0
    chosen = sglasso.select(S, **FROM_S | {"n_samples": 25})
    monkeypatch.setattr("sglasso._selection.data.effective_rows", lambda samples: 25)
    expected = sglasso.select(answers, criterion="ebic", correlation=correlation)
    np.testing.assert_allclose(chosen.table["score"], expected.table["score"], rtol=1e-6)


@pytest.mark.parametrize("criterion", ["cv", "ebic", "stars"])
def test_polychoric_finds_a_chain_in_ordered_answers(criterion):
    answers = np.digitize(chain_samples(600, 6), [-1, 0, 0.5])
    chosen = sglasso.select(answers, correlation="polychoric", criterion=criterion, n_subsamples=5)
    assert {(j, j + 1) for j in range(5)} <= set(chosen.solution.edges)


def test_constant_and_repeated_columns_take_no_part():
    S = covariance(np.column_stack([X, np.zeros(150), -X[:, 2]]))
    with pytest.warns(UserWarning, match="constant in column 10"), pytest.warns(UserWarning, match="11 repeats"):
        assert sglasso.select(S, **FROM_S).l12 == pytest.approx(sglasso.select(X, criterion="ebic").l12)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.eye(3), {"criterion": "cv"}, "pass criterion='ebic'"),
        (np.eye(3), {"n_samples": None}, "needs n_samples"),
        (np.eye(3), {"n_samples": 1.5}, "n_samples must be an integer"),
        (np.eye(3), {"correlation": "spearman"}, "apply to samples"),
        (-np.eye(3), {}, r"diag\(X\) must be finite and non-negative"),
        (X, {}, "square"),
        (X, {"covariance": False}, "Pass covariance=True"),
    ],
)
def test_bad_input(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        sglasso.select(matrix, **FROM_S | options)
