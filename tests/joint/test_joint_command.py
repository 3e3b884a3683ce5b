"""`sglasso fit --by`, and the picture of several graphs."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import chain_samples

from sglasso import joint, plot
from sglasso._cli import main

YEARS = np.repeat([10, 9, 11], 40)
DATA = pd.DataFrame(chain_samples(120, 6), columns=list("uvwxyz"))
PENALTY = {"l1": 0.15, "coupling": 0.05}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DATA.assign(year=YEARS).to_csv("data.csv", index=False)
    return lambda line: (main(["fit", *line.split()]), *capsys.readouterr())


def test_one_edge_list_with_the_periods_in_order(run, tmp_path):
    code, out, err = run(
        "data.csv --by year --kind chain --l1 0.15 --coupling 0.05 -o edges.csv --plot graphs.svg --node-groups u:w"
    )
    expected = joint.fit(DATA, YEARS, kind="chain", **PENALTY)
    assert (code, err) == (0, "")
    assert f"{len(expected.shared_edges)} in every graph" in out
    assert out.index("9: ") < out.index("10: ") < out.index(f"11: {expected[11].n_edges} edges, 40 samples")
    table = pd.DataFrame(expected.table()).drop(columns=["i", "j"]).infer_objects()
    pd.testing.assert_frame_equal(pd.read_csv("edges.csv"), table, check_dtype=False, atol=1e-6)
    assert f"9: {expected[9].n_edges} edges" in (tmp_path / "graphs.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--cv 2", {"cv": 2}),
        ("--gamma 0.2 --penalty l1", {"criterion": "ebic", "gamma": 0.2, "penalty": "l1"}),
        ("--l1 0.03 --graph-weights samples", {"penalty": "l1", "l1": 0.03}),
        ("--coupling 0.1 --standardize", {"coupling": 0.1, "standardize": True}),
    ],
)
def test_what_is_not_given_is_selected(run, flags, arguments):
    assert run(f"data.csv --by year -o graphs.npz {flags}")[0] == 0
    np.testing.assert_allclose(
        joint.load("graphs.npz").precision, joint.select(DATA, YEARS, **arguments).solution.precision, atol=1e-4
    )


def test_an_accent_stored_in_two_ways_is_one_group(run):
    DATA.assign(arm=["trait\u00e9", "traite\u0301", "placebo"] * 40).to_csv("data.csv", index=False)
    assert run("data.csv --by arm --l1 0.15 --coupling 0.05 -o graphs.npz")[0] == 0
    assert joint.load("graphs.npz").labels == ("trait\u00e9", "placebo")


def test_words_and_subjects_in_parquet(run):
    stages, subjects = np.where(YEARS == 9, "before", "after"), np.arange(120) % 8
    DATA.assign(stage=pd.Categorical(stages), subject=subjects).to_parquet("data.parquet")
    assert run("data.parquet --by stage --columns u:z --groups subject --coupling 0.1 -o graphs.npz")[0] == 0
    saved = joint.load("graphs.npz")
    assert (saved.labels, saved.names) == (("after", "before"), tuple(DATA))
    assert saved[0].l12 == pytest.approx(joint.select(DATA, stages, groups=subjects, coupling=0.1).l12)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("--coupling 0.1", 2, "Pass --by"),
        ("--by month", 2, "--by month"),
        ("--by u --drop year", 2, "does --by name groups"),
        ("--by year --edge-tests", 2, "--edge-tests is for one graph"),
        ("--by year --edges 3", 2, "--edges is for one graph"),
        ("--by year --covariance", 2, "--by does not apply"),
        ("--by year --criterion stars", 2, "cv or ebic"),
        ("--by year --l1 0.1 --penalty l1", 2, "--l1 gives what"),
        ("--by year --l1 0.1 --coupling 0.1 --cv 3", 2, "all were given"),
        ("--by year --l1 0.1 --coupling -1", 2, "--coupling must"),
        ("--by year -o graphs.graphml", 2, "must end in .csv or .npz"),
        ("--by year --l1 0.01 --coupling 0.01 --max-iter 1", 3, "--max-iter"),
    ],
)
def test_errors(run, line, code, message):
    actual, out, err = run(f"data.csv {line}")
    assert (actual, out) == (code, "")
    assert message in err


def test_a_column_that_is_constant_in_one_group_is_named(run):
    DATA.assign(year=YEARS, w=DATA["w"].where(YEARS != 9, 0)).to_csv("flat.csv", index=False)
    code, _, err = run("flat.csv --by year --l1 0.1 --coupling 0.1 --standardize")
    assert code == 2
    assert all(part in err for part in ("In group '9'", "'w'", "Pass --drop with"))


def test_the_panels_have_one_layout_and_their_own_edges():
    solution = joint.fit(DATA, YEARS, **PENALTY)
    ax = plot.network(solution, Figure(figsize=(12, 5)).add_subplot())
    assert solution.differing_edges
    assert "not in every graph" in [text.get_text() for text in ax.get_legend().get_texts()]
    places = {text.get_text(): text.get_position() for text in ax.child_axes[0].texts}
    names = {place: name for name, place in places.items()}
    for panel, graph in zip(ax.child_axes, solution, strict=True):
        assert {text.get_text(): text.get_position() for text in panel.texts} == places
        lines, drawn = panel.collections[0], {}
        for segment, (_, dashes) in zip(lines.get_segments(), lines.get_linestyles(), strict=True):
            ends = (min(names, key=lambda place: np.hypot(*(end - place))) for end in segment[[0, -1]])
            drawn[tuple(sorted(map(names.get, ends)))] = dashes is not None
        assert drawn == {edge: edge in solution.differing_edges for edge in graph.edges}


def test_panels_with_no_edge_and_too_many_panels():
    ax = plot.network(joint.fit(DATA, YEARS, l1=2.0, coupling=0.1), Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == [f"{year}: 0 edges" for year in (9, 10, 11)]
    with pytest.raises(ValueError, match="20 graphs are too many"):
        plot.network(joint.fit(DATA, np.arange(120) % 20, **PENALTY))
