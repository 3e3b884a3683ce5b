"""Tables that are not plain samples by variables: IDs, rows of codes, genes in rows, triangles and long panels."""

from importlib import resources

import numpy as np
import pandas as pd
import pytest
from data_files import DATES, NAMES, ROWS, VALUES, read, text
from support import grunfeld_residuals

RNG = np.random.default_rng(0)
ITEMS = pd.DataFrame(RNG.integers(1, 7, (60, 4)), columns=list("abcd"))
SHUFFLED, SCATTERED = 1000 + RNG.permutation(60), RNG.choice(np.arange(100_000, 999_999), 60, replace=False)
FRAME = pd.DataFrame(VALUES.T, index=NAMES, columns=list("stuvwxyz"))
LEVELS = pd.DataFrame(RNG.normal(8, 2, (1000, 1)) + RNG.normal(0, 0.4, (1000, 5)), columns=list("vwxyz"))


def with_column(name, values, position=0):
    frame = ITEMS.copy()
    frame.insert(position, name, values)
    return frame.to_csv(index=False)


@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize(
    "name", ["PID", "pid", "SubjID", "userId", "caseid", "id_number", "Patient", "subj_no", "SEQN"]
)
def test_an_id_is_set_aside_by_its_name(tmp_path, capsys, name, position):
    for ids in (SHUFFLED, SCATTERED, SCATTERED.astype(float)):
        assert np.array_equal(read(tmp_path, with_column(name, ids, position)), ITEMS)
        assert f"column {position + 1} ({name!r}) read as row labels" in capsys.readouterr().err


def test_an_id_under_any_other_name_is_pointed_out(tmp_path, capsys):
    with pytest.raises(ValueError, match=r"'Kennung'.*--index-columns 1"):
        read(tmp_path, with_column("Kennung", SHUFFLED))
    for ids, position in [(SHUFFLED, 2), (SCATTERED, 0), (SCATTERED, 4)]:
        assert read(tmp_path, with_column("Kennung", ids, position)).shape == (60, 5)
        assert "like an ID, but is used as a variable. Pass --drop Kennung" in capsys.readouterr().err
    assert read(tmp_path, with_column("PID", SHUFFLED // 3)).shape == (60, 5)
    assert "Pass --drop PID" in capsys.readouterr().err
    assert read(tmp_path, with_column("PID", SHUFFLED), index_columns=0).shape == (60, 5)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    "frame",
    [
        ITEMS,
        ITEMS.assign(case=RNG.integers(0, 2, 60), time=RNG.integers(1, 900, 60)),
        ITEMS.assign(lipid=RNG.choice(10**6, 60, replace=False), uric_acid=RNG.choice(10**6, 60, replace=False)),
        pd.DataFrame(RNG.random((60, 6)), columns=list("abcdef")).rank(),
        pd.DataFrame(RNG.integers(1000, 9999, (25, 40))).add_prefix("count"),
        pd.DataFrame(100 * np.vstack([np.ones(4), RNG.random((59, 4))]), columns=list("abcd")),
    ],
    ids=["items", "names of labels", "words that end in id", "ranks", "counts", "indexed to 100"],
)
def test_measurements_are_left_alone(tmp_path, capsys, frame):
    assert np.array_equal(read(tmp_path, frame.to_csv(index=False)), frame)
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    ("codes", "labels"),
    [(["Transform:"], DATES), (["factors", "transform"], DATES), (["Kennziffer"], DATES), (["tcode"], "stuvwxyz")],
)
def test_labelled_rows_of_codes_are_left_out(tmp_path, capsys, codes, labels):
    content = text(["when", *NAMES], [["5", "2", "6"]] * len(codes) + ROWS, [*codes, *labels])
    assert np.array_equal(read(tmp_path, content), VALUES)
    assert f"line 2 is labelled {codes[0]!r}" in capsys.readouterr().err


@pytest.mark.parametrize(("codes", "body"), [("5,5,2,6", ITEMS + 0.5), ("101,102,103,104", ITEMS)])
def test_a_row_of_codes_without_a_label_is_pointed_out(tmp_path, capsys, codes, body):
    content = body.to_csv(index=False).replace("\n", f"\n{codes}\n", 1)
    assert len(read(tmp_path, content)) == 61
    assert "If they are codes, pass --drop-line 2" in capsys.readouterr().err
    assert np.array_equal(read(tmp_path, content, drop_line=[2]), body)


@pytest.mark.parametrize(
    ("heading", "genes"),
    [
        ("gene", ["TP53", "BRCA1", "MYC"]),
        ("Gene Symbol", ["TP53", "1-Mar", "7"]),
        ("ID_REF", ["a1", "a2", "a3"]),
        ("EntrezID", ["7157", "672", "4609"]),
        ("", ["ENSG00000141510", "ENSG00000012048", "ENSG00000136997"]),
    ],
)
def test_genes_in_rows(tmp_path, heading, genes):
    content = FRAME.set_axis(genes).to_csv(index_label=heading, sep="\t")
    with pytest.raises(ValueError, match="Pass --transpose"):
        read(tmp_path, content)
    frame = read(tmp_path, content, transpose=True)
    assert frame.columns == tuple(genes)
    assert np.array_equal(frame, VALUES)
    assert np.array_equal(read(tmp_path, content, transpose=False), VALUES.T)
    assert np.array_equal(read(tmp_path, content, transpose=True, drop=[genes[0], "s"]), VALUES[1:, 1:])


@pytest.mark.parametrize(
    "frame",
    [FRAME.set_axis(DATES, axis=1), FRAME.set_axis(range(8), axis=1).add_prefix("GSM"), LEVELS.add_prefix("A", axis=0)],
)
def test_columns_that_look_like_samples_are_pointed_out(tmp_path, capsys, frame):
    assert np.array_equal(read(tmp_path, frame.to_csv()), frame)
    assert "Pass --transpose" in capsys.readouterr().err
    read(tmp_path, frame.to_csv(), transpose=False)
    assert "warning" not in capsys.readouterr().err


def test_rows_that_are_no_genes(tmp_path):
    with pytest.raises(ValueError, match=r"labelled 'Total'.*--drop-line 4"):
        read(tmp_path, FRAME.rename({"d": "Total"}).to_csv(), transpose=True)
    with pytest.raises(ValueError, match=r"line 4 is empty.*--drop d$"):
        read(tmp_path, FRAME.mask(np.indices((3, 8))[0] == 2).to_csv(), transpose=True)


CORRELATION = np.corrcoef(ITEMS.T).round(2)


@pytest.mark.parametrize("delimiter", ", ")
@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("gap", ["", "NA", "0", None])
@pytest.mark.parametrize("is_kept", [np.less_equal, np.greater_equal])
def test_one_triangle(tmp_path, capsys, is_kept, gap, labelled, delimiter):
    rows = [
        [f"{value:.2f}" if is_kept(i, j) else gap for j, value in enumerate(row)] for i, row in enumerate(CORRELATION)
    ]
    rows = [[cell for cell in row if cell is not None] for row in rows]
    content = text(["", *"abcd"], rows, "abcd", delimiter) if labelled else text(None, rows, None, delimiter)
    matrix = read(tmp_path, content, covariance=True)
    assert np.array_equal(matrix, CORRELATION)
    assert getattr(matrix, "columns", None) == (tuple("abcd") if labelled else None)
    assert "triangle is mirrored" in capsys.readouterr().err
    if gap != "0":
        with pytest.raises(ValueError, match=r"one triangle.*--covariance"):
            read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        ",a,b,c\na,-,,\nb,.5,-,\nc,.2,-.3,-\n",
        ",a,b,c\na,,.5,.2\nb,,,-.3\nc,,,\n",
        ",a,b,c\na\nb,.5\nc,.2,-.3\n",
        ",a,b\nb,.5,\nc,.2,-.3\n",
        "a,b,c,\n.2,-.3,,c\n.5,,,b\n,,,a\n",
    ],
)
def test_correlations_without_their_diagonal(tmp_path, content):
    frame = read(tmp_path, content, covariance=True)
    assert frame.columns == ("a", "b", "c")
    assert np.array_equal(frame, [[1, 0.5, 0.2], [0.5, 1, -0.3], [0.2, -0.3, 1]])


GRUNFELD = pd.read_csv(resources.files("sglasso") / "data" / "grunfeld.csv")
PANEL = {"unit": "firm", "time": "year", "response": "invest"}


def test_a_long_panel_with_regressors(tmp_path):
    frame = read(tmp_path, GRUNFELD.to_csv(index=False), **PANEL, regressors=["value", "capital"])
    assert frame.columns == grunfeld_residuals().columns
    np.testing.assert_allclose(frame, grunfeld_residuals(), atol=1e-9)


@pytest.mark.parametrize(
    "time", [lambda year: year - 1934, lambda year: f"2020M{year - 1934}", lambda year: f"{year}-12-31"]
)
def test_a_long_panel_alone_is_the_wide_table_in_order_of_time(tmp_path, time):
    long = GRUNFELD.drop(7).sample(frac=1, random_state=0)
    frame = read(tmp_path, long.assign(year=long.year.map(time), junk=[1, "x"] * 99 + [1]).to_csv(), **PANEL)
    wide = long.pivot(index="year", columns="firm", values="invest")[list(frame.columns)]
    np.testing.assert_allclose(frame, wide - wide.mean(), atol=1e-9)


def test_a_long_panel_is_recognised(tmp_path, capsys):
    with pytest.raises(ValueError, match="long panel, pass --unit"):
        read(tmp_path, GRUNFELD.to_csv(index=False))
    for frame in (
        GRUNFELD.assign(year=GRUNFELD.year.map("{}-12-31".format)),
        GRUNFELD.assign(firm=GRUNFELD.index // 20),
    ):
        read(tmp_path, frame.to_csv(index=False))
        assert "long panel, pass --unit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (GRUNFELD, {"unit": "firm"}, "needs --unit, --time and --response"),
        (GRUNFELD, PANEL | {"time": "date"}, r"--time date: there is no column .*\(firm, year, invest"),
        (GRUNFELD, PANEL | {"regressors": ["invest"]}, "named twice"),
        (GRUNFELD, PANEL | {"transpose": True}, "--transpose does not apply"),
        (GRUNFELD.iloc[[*range(200), 3]], PANEL, "more than one row for firm 'General Motors' at year '1938'"),
        (GRUNFELD.assign(year=GRUNFELD.year.drop(5)), PANEL, r"line 7, column 2 \('year'\), is empty"),
    ],
)
def test_broken_panels(tmp_path, frame, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, frame.to_csv(index=False), **options)
