"""Files as people really save them: each gives the clean file's numbers, or names the option that settles it."""

import sys

import numpy as np
import pytest
from data_files import DATES, NAMES, ROWS, VALUES, read, text
from hypothesis import given
from hypothesis import strategies as st

from sglasso._cli.reading import decoding, numbers
from sglasso._cli.reading import text as text_reader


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
    "percentages": text(rows=[[f"{cell}%" for cell in row] for row in ROWS]),
    "french_percentages": text(rows=[[f"{a}\u00a0%", b, c] for a, b, c in ROWS], delimiter=";").replace(".", ","),
    "margin_and_title": "Survey,,,\n" + text(header=["", *NAMES], labels=[""] * 8),
    "some_trailing_delimiters": text().replace("\n", ",\n", 3),
    "windows": text(end="\r\n").encode("cp1252"),
    "ids_of_two_kinds": text(header=["ID", *NAMES], labels=["A7", 3, 99, "B4", 12, 5, 8, 1]),
    "id_with_a_gap": text(header=["PID", *NAMES], labels=[7, 3, "", 4, 12, 5, 8, 1]),
    "no_units": text(rows=[["-"] * 3, *ROWS]),
    "bars_in_labels": text(header=["who", *NAMES], labels=[f"x|{k}" for k in range(8)]),
    "dates_last": text([*NAMES, "when"], [[*row, date] for row, date in zip(ROWS, DATES, strict=True)]),
    "dates_in_words": text([*NAMES, "when"], [[*row, "3 Jan 2020"] for row in ROWS]),
    "years_last": text([*NAMES, "Year"], [[*row, str(year)] for year, row in enumerate(ROWS, 2001)]),
    "text_ids": text(header=["who", *NAMES], labels=[f"S{k}" for k in range(8)]),
}


@pytest.mark.parametrize("name", SAME)
def test_same_as_the_clean_file(tmp_path, name, capsys):
    frame = read(tmp_path, SAME[name])
    assert frame.columns == NAMES
    assert np.array_equal(frame.values, VALUES)
    told = capsys.readouterr().err
    assert ("row labels" in told) == name.startswith(("r_", "pandas", "dates", "years", "id", "text_ids", "bars"))
    assert ("title" in told) == ("title" in name)
    assert ("percent" in told) == ("percent" in name)
    assert ("guessed to be cp1252" in told) == (name == "windows")
    assert "warning" not in told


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
        (
            text().encode() + b"\xff,1,2\n",
            "line 10 is not UTF-8.*--encoding",
            {"encoding": "cp1252", "drop_line": [10]},
        ),
        (text(header=["0", "1", "2"]), "--header yes", {"header": "yes"}),
        (text(header=["k", *NAMES], labels=range(8)), "--index-columns 1", {"index_columns": 1}),
        (text(header=None, labels=range(8)), "--index-columns 1", {"index_columns": 1}),
        (text(header=["year", *NAMES], labels=[2001, 2002] * 4), "--index-columns 1", {"index_columns": 1}),
        (text([*NAMES, "sex"], [[*row, "f"] for row in ROWS]), r"column 4 \('sex'\).*--drop", {"drop": ["sex"]}),
        (text(header=["rate", *NAMES], labels=["$5"] * 8), r"'\$5', not a number", {"drop": ["rate"]}),
        (text() + "Source: a survey\n", "--drop-line 10", {"drop_line": [10]}),
        (text([*NAMES, "spare"], [[*row, ""] for row in ROWS]), "is empty.*--drop spare$", {"drop": ["spare"]}),
        (text(["a 1", *NAMES], labels=["0.5", *[""] * 7]), "one number. Pass --drop 1$", {"drop": ["1"]}),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(tmp_path, content, message, options):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)
    assert np.array_equal(read(tmp_path, content, **options), VALUES)


def test_ambiguous_decimal_marks_and_own_missing_codes(tmp_path):
    content = "a;b\n1,234;5\n2,500;-999\n3,000;7\n"
    with pytest.raises(ValueError, match="--decimal"):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=",")[0, 0] == 1.234
    np.testing.assert_array_equal(
        read(tmp_path, content, decimal=".", na=["-999"]), [[1234, 5], [2500, np.nan], [3000, 7]]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (text(rows=with_cell("5%")), "line 4, column 2 .* with and without a percent sign"),
        (text(rows=with_cell("1.2x")), r"line 4, column 2 \('b c'\), is '1.2x'"),
        (text(rows=with_cell("oops", 3, 0)), r"line 5, column 1 .* is 'oops'"),
        (text(None, with_cell("oops", 0, 1)), "--header"),
        (text(rows=with_cell("1_0")), "not a number"),
        (text(rows=with_cell("inf")), "infinite"),
        (text(rows=with_cell("1,5"), delimiter=";"), "decimal mark differs"),
        (text() + "1.0,2.0\n", "line 10 has 2 cells"),
        (text() + "1.0,2.0\n3.0\n", "line 10 has 2 cells"),
        (text() + "1.0,2.0,3.0,4.0\n", "line 10 has 4 cells"),
        (text(["day", *NAMES], labels=[*DATES[:7], "Total"]), "labelled 'Total'"),
    ],
)
def test_broken_files(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_repeated_names_stay_distinct(tmp_path):
    assert read(tmp_path, text(header=["a", "b", "a"])).columns == ("a [1]", "b", "a [3]")


@pytest.mark.parametrize(("written", "named"), [("utf-16-le", "UTF-16"), ("cp850", "cp850"), ("utf-8-sig", "utf8")])
def test_a_named_encoding_is_not_guessed(tmp_path, capsys, written, named):
    assert read(tmp_path, text().encode(written), encoding=named).columns == NAMES
    assert not capsys.readouterr().err


def test_percentages_above_plain_numbers_are_names(tmp_path):
    assert read(tmp_path, text(header=["5%", "50%", "95%"])).columns == ("5%", "50%", "95%")


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ("Société Générale", "Crédit Agricole", "Nestlé")),
        ("cp1250", ("Příjmy domácností", "Výdaje na bydlení", "Počet dětí")),
        ("cp1252", ("Ørsted", "Telefónica", "Crédit à terme")),
        ("cp1250", ("Łódź", "Wrocław", "Gdańsk")),
        ("cp1251", ("Доходы населения", "Расходы", "Число детей")),
        ("cp932", ("世帯の収入", "支出の合計", "子どもの数")),
    ],
)
def test_code_pages_are_guessed(tmp_path, capsys, encoding, names):
    assert read(tmp_path, text(names).encode(encoding)).columns == names
    assert f"guessed to be {encoding}. If {names[0]!r} is wrong, pass --encoding" in capsys.readouterr().err


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 61)
    monkeypatch.setattr(text_reader, "_HEAD_CHARACTERS", 1)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("name", SAME)
def test_a_block_may_end_anywhere(tmp_path, name):
    frame = read(tmp_path, SAME[name])
    assert frame.columns == NAMES
    assert np.array_equal(frame.values, VALUES)


@pytest.mark.usefixtures("small_blocks")
def test_what_shows_only_after_the_first_rows(tmp_path):
    labels = [*"abcdefg", '"two\nlines, and a long, long, long, long, long, long, long, long one\nat that"'] * 3
    assert np.array_equal(read(tmp_path, text(["k", *NAMES], ROWS * 3, labels)), np.tile(VALUES, (3, 1)))
    late = read(tmp_path, text(list("kabc"), ROWS * 3, ["x"] * 23 + ["Müller"]).encode("cp1252"), transpose=True)
    assert late.columns[-1] == "Müller"
    for side in (0, 2):
        gaps = [["" if column == side else cell for column, cell in enumerate(row)] for row in ROWS * 3]
        assert np.array_equal(read(tmp_path, text(None, gaps + ROWS))[24:], VALUES)
    for cell, message in [("x", "not a number"), ("1e999", "infinite"), ("1%", "percent"), ('"1,5"', "decimal mark")]:
        with pytest.raises(ValueError, match=f"line 28, column 2 .*{message}"):
            read(tmp_path, text(rows=ROWS * 3 + with_cell(cell)))


@given(
    table=st.lists(
        st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=3, max_size=3),
        min_size=1,
        max_size=30,
    ),
    delimiter=st.sampled_from(",;\t| "),
    gap=st.sampled_from(["", "NA", ".", "-", "-7e77"]),
    decimal=st.sampled_from(".,"),
    label=st.sampled_from(["plain", "Smith, J.", "a;NA;b", 'the "best"', "Ørsted"]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, table, delimiter, gap, decimal, label):
    def quoted(cell):
        return '"' + cell.replace('"', '""') + '"' if delimiter in cell or '"' in cell else cell

    table = [[0.5, 1.5, 2.5], [0.25, 3.5, 1.25], *table]
    gap = gap or "NA" * (delimiter == " ")
    rows = [[gap if value is None else quoted(repr(value).replace(".", decimal)) for value in row] for row in table]
    labels = [f"{label}{row}" for row in range(len(rows))]
    content = text(list("kabc"), rows, map(quoted, labels), delimiter)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "BLOCK_BYTES", 200)
        patch.setattr(text_reader, "_HEAD_CHARACTERS", 1)
        data = read(tmp_path_factory.getbasetemp(), content, na=["-7e77"], groups="k", whole=True)
    np.testing.assert_array_equal(data.matrix, np.array(table, dtype=float))
    assert data.groups == labels


@pytest.mark.parametrize(("delimiter", "decimal"), [(",", "."), (";", ","), (" ", ".")])
def test_plain_rows_are_not_read_cell_by_cell(tmp_path, monkeypatch, delimiter, decimal):
    if delimiter == " " and np.lib.NumpyVersion(np.__version__) < "1.25.0":
        pytest.skip("NumPy 1.24.0 does not split at a space after a quote")
    slow_rows, parse = [], numbers.NumberParser.parse
    monkeypatch.setattr(numbers.NumberParser, "parse", lambda self, rows: slow_rows.extend(rows) or parse(self, rows))
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(text_reader, "_HEAD_CHARACTERS", 1)
    rows = [[cell.replace(".", decimal) for cell in row] for row in with_cell("NA")] * 100
    assert len(read(tmp_path, text(list("kabc"), rows, ['"02.01.2020"'] * 800, delimiter))) == 800
    assert len(slow_rows) < 50


@pytest.mark.parametrize("has_arrow", [True, False])
def test_numbers_with_all_their_digits(tmp_path, monkeypatch, has_arrow):
    monkeypatch.setattr(numbers, "_WORTH_AN_IMPORT", 0)
    if not has_arrow:
        monkeypatch.setitem(sys.modules, "pyarrow", None)
    values = VALUES / 7
    rows = [[f"{value:.18e}" for value in row] for row in values]
    for label in ("a", '"a"', '"a,1"'):
        assert np.array_equal(read(tmp_path, text(["k", *NAMES], rows, [label] * 8)), values)
    for cell in ("1.5x", "0x10", "1e", "1_0"):
        with pytest.raises(ValueError, match=f"line 10.*{cell}', not a number"):
            read(tmp_path, text(NAMES, [*rows, ["1", "2", cell]]))
