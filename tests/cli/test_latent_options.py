import numpy as np
import pandas as pd
import pytest
from latent_support import factor_samples

import sglasso
from sglasso._cli import main

TABLE = pd.DataFrame(factor_samples(200, 12, 1), columns=list("abcdefghijkl"))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("data.csv", index=False)
    TABLE.cov(ddof=0).to_csv("covariance.csv")


@pytest.mark.parametrize("file", ["data.csv", "covariance.csv --covariance"])
def test_it_writes_what_the_library_gives(file, capsys):
    assert main(f"fit {file} --standardize --l1 0.1 --trace 0.4 -o fit.npz --loadings loadings.csv".split()) == 0
    expected = sglasso.latent.fit(TABLE, l1=0.1, trace=0.4, standardize=True)
    assert sglasso.latent.load("fit.npz").edges == expected.edges
    loadings = pd.read_csv("loadings.csv", index_col="name")
    assert (tuple(loadings.index), tuple(loadings)) == (expected.loadings.index, expected.loadings.columns)
    np.testing.assert_allclose(loadings, expected.loadings, atol=1e-4)
    assert f"{expected.rank} (trace = 0.4)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("--rank 1", {"rank": 1}),
        ("--latent --l1 0.2 --criterion ebic", {"penalty": "l1", "l1": 0.2, "criterion": "ebic"}),
    ],
)
def test_what_is_not_given_is_selected(options, arguments, capsys):
    assert main(f"fit data.csv {options} -o edges.csv".split()) == 0
    edges = pd.read_csv("edges.csv")
    expected = sglasso.latent.select(TABLE, **arguments).fit
    assert list(zip(edges["source"], edges["target"], strict=True)) == expected.edges
    assert ("stationary point" in capsys.readouterr().out) == ("rank" in arguments)


def test_counts_become_log_ratios(capsys):
    counts = np.exp(TABLE + 2).round()
    counts.to_csv("counts.csv", index=False)
    assert main(["fit", "counts.csv", "--pseudocount", "0.5", "--l1", "0.2", "-o", "fit.npz"]) == 0
    assert sglasso.load("fit.npz").edges == sglasso.fit(sglasso.log_ratios(counts, pseudocount=0.5), l1=0.2).edges
    counts.div(counts.sum(axis=1), axis=0).to_csv("shares.csv", index=False)
    assert main(["fit", "shares.csv", "--l1", "0.2", "--standardize"]) == 0
    assert "pass --log-ratios" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("data.csv --latent --edge-tests", "take no hidden factors"),
        ("data.csv --latent --edges 5", "two penalties"),
        ("data.csv --rank 1 --by group", "does not go with --by"),
        ("data.csv --l1 0.1 --rank 1 --trace 1", "Give only one"),
        ("data.csv --latent --criterion stars", "must be one of"),
        ("data.csv --rank 1 --loadings loadings.txt", "must end in .csv"),
        ("data.csv --log-ratios", "non-negative"),
        ("covariance.csv --covariance --l1 0.1 --latent", "selects only from samples"),
        ("covariance.csv --covariance --l1 0.1 --log-ratios", "needs counts"),
    ],
)
def test_bad_options_are_named(options, message, capsys):
    assert main(["fit", *options.split()]) == 2
    assert message in capsys.readouterr().err
