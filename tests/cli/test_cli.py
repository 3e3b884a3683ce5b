import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import chain_samples, covariance

import sglasso
from sglasso._cli import main
from sglasso._studies import replications as _replications

NAMES = ["=cmd()", '<a href="x">&', r"$\bad{$", "größe", "+1\x01"]
DATA = pd.DataFrame(chain_samples(200, 5), columns=NAMES)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)

    def call(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


def test_summary_and_saved_solution(run):
    code, out, err = run("fit data.csv --l12 0.1 --l1 0.05 --standardize --output fit.npz")
    expected = sglasso.fit(DATA, l12=0.1, l1=0.05, standardize=True)
    assert (code, err) == (0, "")
    assert all(
        part in out for part in ("5 variables, 200 samples", "l12 = 0.1", f"{expected.n_edges} of 10", "converged")
    )
    np.testing.assert_allclose(sglasso.load("fit.npz").precision, expected.precision, atol=1e-6)


def test_selects_when_no_penalty_is_given(run):
    assert f"l12 = {sglasso.select(DATA).l12:.6g}, l1 = 0 (selected by 5-fold" in run("fit data.csv")[1]


@pytest.mark.parametrize("file", ["data.csv", "S.csv --covariance", "data.csv --resamples 5"])
def test_a_number_of_edges(run, file):
    DATA.cov().to_csv("S.csv")
    assert "(selected for 4 edges)" in run(f"fit {file} --edges 4 -o edges.csv")[1]
    assert len(pd.read_csv("edges.csv")) == 4


def test_gamma_implies_ebic(run):
    few = pd.DataFrame(chain_samples(150, 20)).add_prefix("v")
    few.to_csv("few.csv", index=False)
    lenient, strict = (sglasso.select(few, criterion="ebic", penalty="l1", gamma=gamma).l1 for gamma in (0, 0.5))
    assert lenient < strict
    assert f"l1 = {lenient:.6g} (selected by ebic)" in run("fit few.csv --gamma 0 --penalty l1")[1]
    assert f"l1 = {lenient:.6g} (selected by ebic)" in run("fit few.csv --gamma 0 --resamples 5")[1]


def test_an_empty_graph_is_not_resampled(run, monkeypatch):
    monkeypatch.delattr("sglasso._cli.analysis.edge_stability")
    code, _, err = run("fit data.csv --l1 0.9 --stability -o edges.csv")
    assert (code, "nothing is resampled. Pass --edges" in err) == (0, True)
    assert "frequency" in pd.read_csv("edges.csv")
    # The tests find edges that EBIC, at this gamma, does not.
    assert run("fit data.csv --edge-tests --stability --gamma 99 -o edges.csv")[0] == 0


@pytest.mark.parametrize("groups", ["low=a:b high=c,d", "groups.csv"])
def test_the_pictures_options(run, monkeypatch, groups):
    DATA.set_axis(list("abcde"), axis=1).to_csv("plain.csv", index=False)
    Path("groups.csv").write_text("item;scale\nd;high\nc;high\nb;low\na;low\n")
    given, draw = {}, sglasso.plot.network
    monkeypatch.setattr(sglasso.plot, "network", lambda *both, **style: given.update(style) or draw(*both, **style))
    assert run(f"fit plain.csv --l1 0.1 --plot a.svg --node-groups {groups} --min-weight 0.2 --edge-colors g m")[0] == 0
    assert given == {"groups": ["low", "low", "high", "high", None], "min_weight": 0.2, "edge_colors": ["g", "m"]}


def test_the_summary_ranks_by_strength(run):
    S = np.eye(6)
    S[0, 1:4] = S[1:4, 0] = 0.15
    S[4, 5] = S[5, 4] = 0.8
    pd.DataFrame(S, list("abcdef"), list("abcdef")).to_csv("S.csv")
    assert "e (0.7), f (0.7), a (0.15)" in run("fit S.csv --covariance --l1 0.1 --free-diagonal")[1]


def test_selection_warnings_name_columns_and_flags(run):
    DATA.assign(flat=1.0, größe=DATA["größe"] / 1000).to_csv("odd.csv", index=False)
    code, _, err = run("fit odd.csv")
    assert code == 0
    assert all(part in err for part in ("constant in column 5 ('flat')", "('größe')", "Pass --standardize."))


def test_folds_are_cut_from_the_complete_rows(run):
    DATA.astype(object).mask((DATA.index < 60)[:, None] & (np.arange(5) == 1), "NA").to_csv("late.csv", index=False)
    _, out, err = run("fit late.csv --missing complete")
    assert f"l12 = {sglasso.select(DATA[60:]).l12:.6g}" in out
    assert "left out 60 of 200 rows" in err


@pytest.mark.parametrize("standardize", [False, True])
def test_covariance(run, standardize):
    pd.DataFrame(covariance(DATA.to_numpy()), index=NAMES, columns=NAMES).to_csv("S.csv")
    assert run("fit S.csv --covariance --l1 0.1 -o fit.npz" + " --standardize" * standardize)[0] == 0
    expected = sglasso.fit(DATA, l1=0.1, standardize=standardize)
    np.testing.assert_allclose(sglasso.load("fit.npz").precision, expected.precision, atol=1e-6)
    assert "pass --covariance" in run("fit S.csv --l1 0.1")[2]


def test_names_stay_text_in_every_output(run):
    assert (
        run("fit data.csv --l1 0.3 -o edges.csv --plot net.svg")[0] == run("fit data.csv --l1 0.3 -o g.graphml")[0] == 0
    )
    solution, edges = sglasso.fit(DATA, l1=0.3), pd.read_csv("edges.csv")
    assert edges.source.tolist() == ["'=cmd()", *NAMES[1:4]]
    assert edges.target.tolist()[-1] == "'+1\x01"
    np.testing.assert_allclose(edges.partial_correlation, solution.partial_correlation.diagonal(1), atol=1e-6)
    graph = nx.read_graphml("g.graphml")
    assert list(graph) == ["_cmd__", "_a_href__x___", "__bad__", "größe", "_1_u0001"]
    graph = nx.relabel_nodes(graph, dict(graph.nodes(data="label")))
    assert list(graph) == [*NAMES[:4], "+1\\u0001"]
    assert graph.edges[NAMES[0], NAMES[1]]["weight"] == pytest.approx(edges.partial_correlation[0])
    assert "<svg" in Path("net.svg").read_text("utf-8")


def test_only_a_cross_validated_graph_is_said_to_be_for_prediction(run):
    assert "tuned for       prediction, so it keeps many weak edges" in run("fit data.csv")[1]
    assert "prediction" not in run("fit data.csv --criterion ebic")[1] + run("fit data.csv --l1 0.1")[1]


def test_the_tests_alone_give_the_pairs_that_pass(run):
    code, out, err = run("fit data.csv --edge-tests -o edges.csv --plot net.svg")
    assert (code, err) == (0, "")
    assert "4 of 10 pairs pass at a false discovery rate of 0.05" in out
    assert "penalty" not in out
    edges, expected = pd.read_csv("edges.csv"), sglasso.edge_tests(DATA).table()
    assert edges.source.tolist() == ["'=cmd()", *NAMES[1:4]]
    for name in ("partial_correlation", "precision", "lower", "upper", "p_value", "passes"):
        np.testing.assert_allclose(edges[name], expected[name])
    assert "holds a fit" in run("fit data.csv --edge-tests -o fit.npz")[2]


def test_a_fit_gets_the_columns_of_tests_and_resamples(run):
    line = (
        "fit data.csv --l1 0.01 --fdr 0.1 --heavy-tails --correlation spearman --resamples 20 --block-length 5 --seed 3"
    )
    code, out, _ = run(f"{line} -o edges.csv")
    solution = sglasso.fit(DATA, l1=0.01, correlation="spearman")
    tests = sglasso.edge_tests(DATA, fdr=0.1, noise="fourth_moments", normal_scores=True).table(solution)
    resampled = sglasso.edge_stability(
        DATA, l1=0.01, correlation="spearman", resampling="block", block_length=5, n_resamples=20, seed=3
    ).table(solution)
    expected = {"partial_correlation": resampled["partial_correlation"], "estimate": tests["partial_correlation"]}
    expected |= {name: tests[name] for name in ("lower", "upper", "p_value", "passes")}
    expected |= {"frequency": resampled["frequency"], "resampled_lower": resampled["lower"]}
    edges = pd.read_csv("edges.csv")
    assert code == 0
    assert 0 < edges.passes.sum() < len(edges) == solution.n_edges
    for name, column in expected.items():
        np.testing.assert_allclose(edges[name], column, err_msg=name)
    assert f"{edges.passes.sum()} of them edges of this graph" in out
    assert f"{(edges.frequency >= 0.9).sum()} of the edges come back in 90% of 20 resamples (block)" in out
    assert run(f"{line} -o g.graphml")[0] == 0
    attributes = [data for _, _, data in nx.read_graphml("g.graphml").edges(data=True)]
    assert [(data["passes"], data["frequency"]) for data in attributes] == list(
        zip(edges.passes, edges.frequency, strict=True)
    )


@pytest.mark.parametrize(
    ("options", "origin"),
    [
        ("--resamples 5 --plot net.svg", "l1 = {ebic:.6g} (selected by ebic)"),
        ("--resamples 5 --edge-tests", "l1 = {ebic:.6g} (selected by ebic)"),
        ("--resamples 5 --criterion cv", "l1 = 0 (selected by 5-fold"),
        ("--edge-tests --criterion cv", "l1 = 0 (selected by 5-fold"),
    ],
)
def test_which_fit_goes_with_tests_and_resamples(run, options, origin):
    assert (
        origin.format(ebic=sglasso.select(DATA, penalty="l1", criterion="ebic").l1) in run(f"fit data.csv {options}")[1]
    )


def test_advice_names_flags(run):
    DATA.cumsum().to_csv("walk.csv", index=False)
    (DATA**3).to_csv("tails.csv", index=False)
    assert "--stability --resampling block" in run("fit walk.csv --edge-tests")[2]
    assert "--heavy-tails" in run("fit tails.csv --edge-tests")[2]


def test_groups_polychoric_and_ebic_from_a_covariance(run):
    subjects, items = np.arange(200) % 4, DATA.round().clip(-1, 1)
    DATA.assign(who=subjects).to_csv("visits.csv", index=False)
    l12 = sglasso.select(DATA, groups=subjects, cv=4).l12
    assert f"l12 = {l12:.6g}, l1 = 0 (selected by 4-fold" in run("fit visits.csv --groups who")[1]
    assert run("fit visits.csv --groups who --l1 0.3 --resamples 20 -o whole.csv")[0] == 0
    resampled = sglasso.edge_stability(DATA, l1=0.3, groups=subjects, n_resamples=20)
    np.testing.assert_allclose(pd.read_csv("whole.csv")["frequency"], resampled.table(resampled.solution)["frequency"])
    l12 = sglasso.select(DATA, criterion="ebic_refit").l12
    assert f"l12 = {l12:.6g}, l1 = 0 (selected by ebic_refit)" in run("fit data.csv --criterion ebic_refit")[1]

    items.to_csv("items.csv", index=False)
    assert run("fit items.csv --correlation polychoric --l1 0.1 -o fit.npz")[0] == 0
    expected = sglasso.fit(items, correlation="polychoric", l1=0.1)
    np.testing.assert_allclose(sglasso.load("fit.npz").precision, expected.precision)

    DATA.cov(ddof=0).to_csv("S.csv")
    out = run("fit S.csv --covariance --n-samples 200 --standardize")[1]
    assert f"l12 = {sglasso.select(DATA, criterion='ebic', standardize=True).l12:.6g}, l1 = 0 (selected by ebic)" in out


@pytest.mark.parametrize("file", ["returns.csv", "S.csv --covariance", "returns.csv --resamples 2"])
def test_a_penalty_that_dwarfs_the_data(run, file):
    (DATA / 50).to_csv("returns.csv", index=False)
    (DATA / 50).cov().to_csv("S.csv")
    err = run(f"fit {file} --l12 0.1")[2]
    assert err.count("dwarfs") == err.count("or pass --standardize.") == 1
    assert "dwarfs" not in run(f"fit {file} --l12 0.1 --standardize")[2]


def test_graphml_ids_stay_distinct(run):
    names = ["a b", "a_b", "a&b", "µg/m²", "a_b_1"]
    DATA.set_axis(names, axis=1).to_csv("data.csv", index=False)
    assert run("fit data.csv --l1 0.3 -o g.graphml")[0] == 0
    graph = nx.read_graphml("g.graphml")
    assert dict(graph.nodes(data="label")) == dict(
        zip(["a_b_1_1", "a_b", "a_b_3", "_g_m_", "a_b_1"], names, strict=True)
    )
    assert graph.number_of_edges() == 4


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("fit absent.csv", 2, "absent.csv: No such file"),
        ("fit data.csv --l1 -1", 2, "l1 must be finite and non-negative"),
        ("fit data.csv --l1 much", 2, "invalid float"),
        ("fit data.csv --covariance", 2, "needs --l12 or --l1"),
        ("fit data.csv --covariance --l1 1", 2, "square"),
        ("fit data.csv --covariance --n-samples 9 --criterion cv", 2, "Other criteria need samples"),
        ("fit data.csv --covariance --l1 1 --stability", 2, "need samples"),
        ("fit data.csv --n-samples 9", 2, "Pass --covariance"),
        ("fit data.csv --l1 1 --groups größe", 2, "only when a penalty is selected"),
        ("fit data.csv --edges 11", 2, "--edges must be at most 10"),
        ("fit data.csv --edges 3 --criterion ebic", 2, "--edges decides the penalty"),
        ("fit data.csv --edges 3 --l1 0.1", 2, "only when a penalty is selected"),
        ("fit data.csv --gamma 1 --criterion stars", 2, "--gamma is for EBIC"),
        ("fit data.csv --gamma -1", 2, "--gamma must be"),
        ("fit data.csv --min-weight 0.1", 2, "Pass --plot"),
        ("fit data.csv --plot a.png --edge-colors red blau", 2, "--edge-colors must be two"),
        ("fit data.csv --plot a.png --node-groups a=z*", 2, "matches no variable"),
        ("fit data.csv --plot a.png --node-groups a=* b=gr*", 2, "in both a and b"),
        ("fit --drop größe", 2, "FILE is required"),
        ("fit data.csv --fdr 2", 2, "--fdr must be between 0 and 1"),
        ("fit data.csv --resamples 1 --l1 1", 2, "--resamples must be an integer of at least 2"),
        ("fit gaps.csv --edge-tests --missing pairwise", 2, "--missing complete"),
        ("fit gaps.csv", 2, "--missing complete"),
        ("fit data.csv --plot nowhere/net.png", 2, "nowhere/net.png"),
        ("fit data.csv --plot net.doc", 2, "must end in"),
        ("fit old.csv", 2, "is the input"),
        ("fit data.csv --l1 0.01 --max-iter 1", 3, "Raise --max-iter"),
    ],
)
def test_a_failure_is_one_line_and_keeps_the_old_output(run, tmp_path, line, code, message):
    DATA.astype(object).mask(DATA > 2, "NA").to_csv("gaps.csv", index=False)
    Path("old.csv").write_text("old")
    result, out, err = run(f"{line} -o old.csv")
    assert (result, out, err.count("\n")) == (code, "", 1)
    assert message in err.replace("\\", "/")
    assert Path("old.csv").read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data.csv", "gaps.csv", "old.csv"]


def test_sweep_and_summarize(run, monkeypatch):
    def fail_at_six_variables(design, *arguments):
        if design.truth.p == 6:
            raise RuntimeError("broken fit")
        return score_grid(design, *arguments)

    study = "graph = {}\np = {}\nn = 20\nreplications = 4\npenalties = [0.3]"
    Path("s.toml").write_text(study.format('["chain", "grunfeld"]', 5))
    code, out, err = run("sweep s.toml --workers 1")
    assert (code, out) == (2, "")
    assert "has 10 nodes" in err

    score_grid = _replications._score_grid
    monkeypatch.setattr(_replications, "_score_grid", fail_at_six_variables)
    Path("s.toml").write_text(study.format('"chain"', [5, 6]))
    code, out, err = run("sweep s.toml --workers 1")
    assert (code, out) == (1, "8 replications computed, 0 already stored, 8 failed\n")
    assert "broken fit" in err
    assert run("sweep s.toml --shard 4/3")[0] == run("summarize nothing")[0] == 2
    assert run("summarize s.results")[1].splitlines()[1].split()[:6] == ["chain", "5", "20", "sglasso", "cv", "4"]
    assert run("summarize s.results --raw -o rows.csv")[0] == 0
    assert len(pd.read_csv("rows.csv")) == 16


def test_entry_points(tmp_path):
    for command in ([sys.executable, "-m", "sglasso"], [Path(sys.executable).with_name("sglasso")]):
        out = subprocess.run([*command, "info"], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        assert all(word in out for word in (sglasso.__version__, "SIMD", "threads"))


def test_with_tests_the_error_on_missing_cells_does_not_advise_what_they_refuse(run):
    DATA.mask(DATA > 2).to_csv("gappy.csv", index=False)
    code, _, error = run("fit gappy.csv --l1 0.1 --edge-tests")
    assert (code, "complete" in error, "pairwise" in error) == (2, True, False)
