"""Files as people really save them: each gives the clean file's numbers, or names the option that settles it."""

import numpy as np
import pytest

from sglasso._cli import readers
from sglasso._cli.text import Layout

VALUES = np.random.default_rng(0).standard_normal((8, 3)).round(2) * [1, 1, 1000] + [0, 0, 0.5]
VALUES = VALUES.round(2)
NAMES = ("größe", "b c", "d")
ROWS = [[f"{value:.2f}" for value in row] for row in VALUES]
DATES = [f"2020-01-0{day}" for day in range(1, 9)]


def text(header=NAMES, rows=ROWS, labels=None, delimiter=",", end="\n"):
    rows = rows if labels is None else [[str(label), *row] for label, row in zip(labels, rows, strict=True)]
    return "".join(delimiter.join(row) + end for row in ([header] if header else []) + rows)


def read(tmp_path, content, **options):
    (tmp_path / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return readers.read_matrix(tmp_path / "data.csv", Layout(**options), None)


def with_cell(cell, row=2, column=1):
    rows = [list(each) for each in ROWS]
    rows[row][column] = cell
    return rows


GROUPED = [[f"{value:,.2f}" for value in row] for row in VALUES]
SAME = {
    "clean": text(),
    "bom": text().encode("utf-8-sig"),
    "utf16": text(delimiter="\t", end="\r\n").encode("utf-16"),
    "utf16_unmarked": text().encode("utf-16-be"),
    "old_mac": text(end="\r"),
    "decimal_commas": text(delimiter=";").replace(".", ","),
    "quoted_decimal_commas": text(rows=[[f'"{cell}"'.replace(".", ",") for cell in row] for row in ROWS]),
    "thousands": text(rows=[[f'"{cell}"' for cell in row] for row in GROUPED]),
    "german_thousands": text(rows=GROUPED, delimiter=";").translate(str.maketrans(",.", ".,")),
    "typeset_minus": text().replace("-", "−"),
    "sep_line": "sep=|\n" + text(delimiter="|"),
    "spaces": text(header=[f'"{name}"' for name in NAMES], delimiter="   "),
    "padded": text(delimiter=" , "),
    "title": "Survey of 2020\n\n" + text(),
    "padded_title": "Survey,,\n,,\n" + text(),
    "title_with_a_comma": "Survey, wave 2\n" + text(),
    "empty_rows": "\n" + text(end="\n\n") + ",,\n",
    "trailing_delimiter": text(end=",\n"),
    "savetxt": "# " + text(),
    "r_write_csv": text(header=['""', *NAMES], labels=[f'"{k}"' for k in range(1, 9)]),
    "r_write_table": text(labels=range(1, 9), delimiter="\t"),
    "pandas_index": text(header=["", *NAMES], labels=range(8)),
    "dates": text(header=["when", *NAMES], labels=DATES),
    "years": text(header=["Year", *NAMES], labels=range(2001, 2009)),
    "ids": text(header=["patient_id", *NAMES], labels=[7, 3, 99, 4, 12, 5, 8, 1]),
    "text_ids": text(header=["who", *NAMES], labels=[f"S{k}" for k in range(8)]),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(tmp_path, name, capsys):
    frame = read(tmp_path, SAME[name])
    assert frame.columns == NAMES
    assert np.array_equal(frame.values, VALUES)
    told = capsys.readouterr().err
    assert ("row labels" in told) == name.startswith(("r_", "pandas", "dates", "years", "ids", "text_ids"))
    assert ("title" in told) == ("title" in name)


@pytest.mark.parametrize("labels", [None, DATES])
def test_no_header(tmp_path, labels):
    assert np.array_equal(read(tmp_path, text(header=None, labels=labels)), VALUES)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NaN", "NULL", "#N/A", ".", "?", "-", "None"])
@pytest.mark.parametrize("at", [(2, 1), (0, 0), (7, 2)])
def test_missing_values(tmp_path, spelling, at):
    for header in (NAMES, None):
        values = np.asarray(read(tmp_path, text(header, with_cell(spelling, *at))))
        assert (values.shape, np.argwhere(np.isnan(values)).tolist()) == ((8, 3), [list(at)])


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (text().encode("cp1252"), "line 1 is not UTF-8.*--encoding", {"encoding": "cp1252"}),
        (text(header=["0", "1", "2"]), "--header yes", {"header": "yes"}),
        (text(header=["k", *NAMES], labels=range(8)), "--index-columns 1", {"index_columns": 1}),
        (text(header=None, labels=range(8)), "--index-columns 1", {"index_columns": 1}),
        (text(header=["year", *NAMES], labels=[2001, 2002] * 4), "--index-columns 1", {"index_columns": 1}),
        (text([*NAMES, "sex"], [[*row, "f"] for row in ROWS]), r"column 4 \('sex'\).*--drop", {"drop": ["sex"]}),
        (text(header=["rate", *NAMES], labels=["5%"] * 8), r"'5%', not a number", {"drop": ["rate"]}),
        ("x,y,z\n" + text(), "--skip-rows 1", {"skip_rows": 1}),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(tmp_path, content, message, options):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)
    assert np.array_equal(read(tmp_path, content, **options), VALUES)


def test_ambiguous_decimal_marks_and_own_missing_codes(tmp_path):
    content = "a;b\n1,234;5\n2,500;-999\n"
    with pytest.raises(ValueError, match="--decimal"):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=",")[0, 0] == 1.234
    np.testing.assert_array_equal(read(tmp_path, content, decimal=".", na=["-999"]), [[1234, 5], [2500, np.nan]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        (b"\x1f\x8b\x08\0\0\0\0\0\xff", "not text"),
        (text(rows=with_cell("1.2x")), r"line 4, column 2 \('b c'\), is '1.2x'"),
        (text(rows=with_cell("oops", 3, 0)), r"line 5, column 1 .* is 'oops'"),
        (text(None, with_cell("oops", 0, 1)), "--header"),
        (text(rows=with_cell("1_0")), "not a number"),
        (text(rows=with_cell("inf")), "infinite"),
        (text(rows=with_cell("1,5"), delimiter=";"), "decimal mark differs"),
        (text() + "1.0,2.0\n", "line 10 has 2 cells"),
        (text() + "1.0,2.0,3.0,4.0\n", "line 10 has 4 cells"),
        (text(["day", *NAMES], labels=[*DATES[:7], "Total"]), "labelled 'Total'"),
    ],
)
def test_broken_files(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_repeated_names_stay_distinct(tmp_path):
    assert read(tmp_path, text(header=["a", "b", "a"])).columns == ("a [1]", "b", "a [3]")


def test_numpy_files(tmp_path):
    np.save(tmp_path / "x.npy", VALUES)
    np.savez(tmp_path / "x.npz", X=VALUES, names=NAMES, sector=np.arange(3))
    np.savez(tmp_path / "two.npz", X=VALUES, Y=-VALUES)
    np.save(tmp_path / "pickled.npy", np.array([[{}]]))
    assert np.array_equal(readers.read_matrix(tmp_path / "x.npy", Layout(), None), VALUES)
    assert readers.read_matrix(tmp_path / "x.npz", Layout(), None).columns == NAMES
    assert np.array_equal(readers.read_matrix(tmp_path / "two.npz", Layout(), "Y"), -VALUES)
    for name, message in (("two.npz", "X, Y.*--array"), ("pickled.npy", "pickle")):
        with pytest.raises(ValueError, match=message):
            readers.read_matrix(tmp_path / name, Layout(), None)


def test_size_limit(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(readers.TEXT_LIMIT + 1)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        readers.read_matrix(tmp_path / "huge.csv", Layout(), None)
