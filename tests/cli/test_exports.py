"""What survey tools, databases and pipelines export gives the clean table, with no option or by one remedy."""

import gzip
import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from data_files import DATES, NAMES, ROWS, VALUES, read, text, written
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse
from support import chain_samples

import sglasso
from sglasso._cli import main
from sglasso._cli.reading.choosing import pick

SCALE = ["Strongly disagree", "Disagree", "Neutral, or none", "Agree", "Strongly agree"]
ITEMS = pd.DataFrame(np.digitize(chain_samples(60, 4), [-1, -0.3, 0.3, 1]) + 1, columns=["Q1", "Q2", "Q3", "Q4"])
WORDS = ITEMS.apply(lambda column: column.map(dict(enumerate(SCALE, 1))))
GENES = ["TP53", "BRCA1", "EGFR", "MYC", "CDK4", "RB1", "AKT1", "HLA-A"]
COUNTS = pd.DataFrame(np.random.default_rng(0).poisson(40, (8, 6)), GENES).add_prefix("s")


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


SAME = {
    "units": text(rows=[["kg", "m", "s"], *ROWS]),
    "questions_and_ids": text(rows=[["Why?", "How?", "Who?"], ['"{""a"":1}"'] * 3, *ROWS]),
    "a_line_that_repeats_one_word": "Price,Close,Close,Close\n"
    + text(["Ticker", *NAMES], [[""] * 3, *ROWS], ["Date", *DATES]),
    "comments": "# made by\n# a program, version 2,3\n" + text(),
    "comments_as_wide_as_the_table": "!a,1,2\n" * 3000 + "!begin\n" + text() + "!end\n",
    "comments_above_a_marked_header": "# one\n# two\n# " + text(),
    "a_line_of_sizes": "#1.2\n8,3\n" + text(["k", *NAMES], labels=DATES),
    "comments_inside": text().replace("\n", "\n# wave 2\n", 3),
    "remarks": text(
        [*NAMES, "Anything else?"],
        [[*row, remark] for row, remark in zip(ROWS, ["", "too long", "5", "", "fun", "", "ok", ""], strict=True)],
    ),
    "remarks_that_nobody_made": text([*NAMES, "Comments"], [[*row, ""] for row in ROWS]),
    "labels_that_start_like_comments": text(["tag", *NAMES], labels=[f"#{letter}" for letter in "abcdefgh"]),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(tmp_path, capsys, name):
    frame = read(tmp_path, SAME[name])
    assert frame.columns == NAMES
    assert np.array_equal(frame, VALUES)
    assert capsys.readouterr().err


def test_what_only_resembles_a_comment_or_a_note(tmp_path):
    with pytest.raises(ValueError, match="line 2, column 1"):
        read(tmp_path, text(rows=[["#DIV/0!", "", ""], *ROWS]))
    content = text(["Gene", "length", "width", "Note"], labels="stuvwxyz")
    assert np.array_equal(read(tmp_path, content, transpose=False), VALUES)
    assert np.array_equal(read(tmp_path, content, transpose=True, columns=["2:4"]), VALUES.T)
    assert np.array_equal(read(tmp_path, text(), transpose=True, columns=["2:3"]), VALUES.T[1:])
    assert not hasattr(read(tmp_path, text(), transpose=True, columns=["2:3"]), "columns")


def test_header_lines_are_joined_if_none_tells_the_columns_apart(tmp_path):
    columns = pd.MultiIndex.from_product([["low", "high"], ["a", "b"]])
    frame = read(tmp_path, (ITEMS / 7).set_axis(columns, axis=1).rename_axis("day").to_csv())
    assert frame.columns == ("low a", "low b", "high a", "high b")
    assert np.array_equal(frame, ITEMS / 7)


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ("b:c", [1]),
        ("a:b:c", [0, 1]),
        ("Q1:Q3", [2, 3, 4]),
        ("2-4", [1, 2, 3]),
        ("Q?", [2, 3, 4]),
        ("*[x]*", [5]),
        ("a, Q2:6", [0, 3, 4, 5]),
        ("Q3:Q1", []),
        ("a,z", []),
    ],
)
def test_ways_to_pick_columns(choice, expected):
    assert pick(choice, ["a", "b:c", "Q1", "Q2", "Q3", "why [x], then"], 6) == expected


@pytest.mark.parametrize("write", [csv, lambda frame: written(frame.to_parquet)])
def test_one_error_has_the_whole_remedy(tmp_path, write):
    rows = np.arange(60)
    about = {"start": "2024-03-01", "host": [f"1.0.2.{k}" for k in rows], "seconds": rows % 7, "mail": np.nan}
    content = write(pd.concat([pd.DataFrame(about | {"place": rows / 7, "language": "EN"}), ITEMS], axis=1))
    with pytest.raises(ValueError, match="Pass --columns Q1:Q4 for those 4 ") as error:
        read(tmp_path, content)
    assert np.array_equal(read(tmp_path, content, columns=["Q1:Q4"]), ITEMS)
    dropped = str(error.value).rpartition("--drop ")[2].split()
    assert read(tmp_path, content, drop=dropped).columns == ("seconds", "place", *ITEMS)


@pytest.mark.parametrize("n_in_words", [1, 2, 4])
@pytest.mark.parametrize("write", [csv, lambda frame: written(frame.to_parquet)])
def test_answers_in_words(tmp_path, n_in_words, write):
    content = write(pd.concat([WORDS.iloc[:, :n_in_words], ITEMS.iloc[:, n_in_words:]], axis=1))
    with pytest.raises(ValueError, match="Pass --answers") as error:
        read(tmp_path, content)
    assert shlex.split(re.search(r"they are (.*)\)", str(error.value))[1]) == sorted(SCALE)
    assert np.array_equal(read(tmp_path, content, answers=[[word.upper() for word in SCALE]]), ITEMS)


@given(st.permutations(["none", "a bit", "3", "much", "Très"]), st.integers(0, 59))
def test_any_scale_with_a_gap(tmp_path_factory, scale, row):
    frame = ITEMS.apply(lambda column: column.map(dict(enumerate(scale, 1))))
    frame.iloc[row, 1] = "no idea"
    folder, content = tmp_path_factory.getbasetemp(), csv(frame.assign(Q5=["no", "yes"] * 30))
    with pytest.raises(ValueError, match=r"'Q2'.* also holds 'no idea'"):
        read(folder, content, answers=[scale, ["no,yes"]])
    expected = ITEMS.assign(Q5=[1, 2] * 30).to_numpy(float)
    expected[row, 1] = np.nan
    np.testing.assert_array_equal(read(folder, content, answers=[scale, ["no,yes"]], na=["no idea"]), expected)


def test_words_that_two_columns_share_are_no_labels(tmp_path):
    frame = ITEMS.assign(Q1=["rot", "blau", "gelb"] * 20, Q2=["blau", "rot"] * 30)
    with pytest.raises(ValueError, match="answers in words"):
        read(tmp_path, csv(frame))
    assert read(tmp_path, csv(frame.assign(Q2=["f", "m"] * 30))).columns == ("Q3", "Q4")


@pytest.mark.parametrize(("codes", "shift"), [([99], 0), ([9], 0), ([-1], 0), ([98, 99], 0), ([-999], 0.25)])
def test_a_code_for_a_missing_value_is_pointed_out(tmp_path, capsys, codes, shift):
    frame = ITEMS + shift
    frame.iloc[[3, 9, 20, 41], 2] = np.resize(codes, 4)
    read(tmp_path, csv(frame))
    err = capsys.readouterr().err
    assert "in 'Q3'" in err and re.findall(r"--na=(\S+)", err) == list(map(str, codes))
    assert np.isnan(read(tmp_path, csv(frame), na=list(map(str, codes)))).sum() == 4
    assert not capsys.readouterr().err


@pytest.mark.parametrize("seed", range(3))
def test_ordinary_numbers_are_no_codes(tmp_path, capsys, seed):
    rng = np.random.default_rng(seed)
    columns = [rng.integers(1, 10, 200), rng.integers(18, 100, 200), rng.integers(-1, 2, 200)]
    read(tmp_path, csv(pd.DataFrame(np.c_[*columns, rng.negative_binomial(1, 0.4, (200, 50))]).add_prefix("v")))
    assert not capsys.readouterr().err


def test_gene_symbols_in_rows(tmp_path, capsys):
    with pytest.raises(ValueError, match="Pass --transpose"):
        read(tmp_path, COUNTS.to_csv(index_label="Symbol"))
    read(tmp_path, COUNTS.to_csv())
    assert "Pass --transpose" in capsys.readouterr().err
    read(tmp_path, COUNTS.set_axis([f"P{k}" for k in range(8)]).to_csv())
    assert "warning" not in capsys.readouterr().err


def test_what_describes_a_gene_is_no_sample(tmp_path):
    about = pd.DataFrame({"Chr": [*"1234567X"], "Start": "5;9", "Strand": [*"+-"] * 4, "Length": 700}, GENES)
    content = pd.concat([about, COUNTS], axis=1).to_csv(index_label="Geneid", sep="\t")
    with pytest.raises(ValueError, match="Pass --transpose"):
        read(tmp_path, content)
    assert np.array_equal(read(tmp_path, content, transpose=True), COUNTS.T)
    frame = read(tmp_path, content, transpose=True, columns=["s1:s4"], drop=["RB*"])
    assert np.array_equal(frame, COUNTS.loc[:, "s1":"s4"].drop("RB1").T)
    frame = read(tmp_path, content, transpose=True, columns=["TP53", "MYC"])
    assert frame.columns == ("TP53", "MYC") and len(frame) == 6


@pytest.mark.parametrize("data", [ITEMS, WORDS])
def test_a_codebook_before_the_data(tmp_path, data):
    def write(stream):
        with pd.ExcelWriter(stream, engine="openpyxl") as book:
            pd.DataFrame({"item": ITEMS.columns, "min": 1, "max": 5}).to_excel(book, sheet_name="a", index=False)
            data.to_excel(book, sheet_name="b", index=False)

    assert np.array_equal(read(tmp_path, written(write), answers=[SCALE]), ITEMS)


@pytest.mark.parametrize("kind", ["sav", "zsav", "dta", "old_dta"])
def test_spss_and_stata(tmp_path, kind):
    frame, file = ITEMS.astype(float).assign(when=pd.Timestamp("2024-03-01")), tmp_path / "file"
    frame.iloc[5, 1] = 99 if "sav" in kind else np.nan
    if "sav" in kind:
        labels = {"Q1": dict(enumerate(SCALE, 1))}
        pyreadstat.write_sav(
            frame, file, missing_ranges={"Q2": [99]}, variable_value_labels=labels, compress=kind == "zsav"
        )
    else:
        frame.to_stata(file, write_index=False, version=118 if kind == "dta" else 114)
    expected = np.array(ITEMS, float)
    expected[5, 1] = np.nan
    found = read(tmp_path, gzip.compress(file.read_bytes()))
    assert found.columns == tuple(ITEMS)
    np.testing.assert_array_equal(found, expected)
    with pytest.raises(ValueError, match="cannot be read as a file of S"):
        read(tmp_path, file.read_bytes()[:400])


def test_matrix_market(tmp_path):
    content = written(lambda stream: io.mmwrite(stream, sparse.coo_array(COUNTS.to_numpy())))
    assert np.array_equal(read(tmp_path, gzip.compress(content), transpose=True).toarray(), COUNTS.T)
    assert np.array_equal(read(tmp_path, b"\xef\xbb\xbf" + content[1:].lower()).toarray(), COUNTS)
    assert np.array_equal(read(tmp_path, content, drop=["2:3"]), COUNTS.drop(columns=["s1", "s2"]))
    assert np.array_equal(read(tmp_path, written(lambda stream: io.mmwrite(stream, VALUES))), VALUES)
    with pytest.raises(ValueError, match="cannot be read as a MatrixMarket"):
        read(tmp_path, content[:-30])
    with pytest.raises(MemoryError):
        read(tmp_path, b"%%MatrixMarket matrix array real general\n9000000 9000000\n1\n")


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\x89HDF\r\n\x1a\n\0", "HDF5"),
        (written(lambda stream: io.savemat(stream, {"X": VALUES})), "MATLAB"),
        (gzip.compress(b"X\n\0\0\0\3"), "R data"),
        (pickle.dumps(ITEMS), "pickle"),
        (ITEMS.to_json(orient="records"), "JSON"),
        (ITEMS.to_html(), "HTML"),
    ],
    ids=lambda value: value if len(value) < 9 else "",
)
def test_other_formats_are_named(tmp_path, content, name):
    with pytest.raises(ValueError, match=f"it is .*{name}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "line", ["--drop Q1 a.csv --drop Q3", "--drop Q1 Q3 a.csv", "a.csv --drop Q1,Q3", "--columns Q2 Q4 a.csv"]
)
def test_several_names_before_or_after_the_file(tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    ITEMS.to_csv("a.csv", index=False)
    assert main(["fit", *line.split(), "--l1", "0.1", "-o", "fit.npz"]) == 0
    assert sglasso.load("fit.npz").names == ("Q2", "Q4")


def test_constant_genes_are_all_named_and_can_be_left_out(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    COUNTS.mul([1, 0, 1, 0, 1, 1, 1, 1], axis=0).to_csv("a.csv")
    line = ["fit", "a.csv", "--transpose", "--standardize", "--l1", "0.5", "-o", "fit.npz"]
    assert main(line) == 2
    assert re.search("'BRCA1', 'MYC' are constant.*Pass --drop-constant", capsys.readouterr().err)
    assert main([*line, "--drop-constant"]) == 0
    assert sglasso.load("fit.npz").names == ("TP53", "EGFR", *GENES[4:])
