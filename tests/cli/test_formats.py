"""Compressed files, workbooks, Parquet, arrays and pipes give the clean file's numbers, within the memory there is."""

import bz2
import datetime
import gzip
import lzma
import os
import sys
import tomllib
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from data_files import DATES, NAMES, ROWS, VALUES, read, text, written, zipped

from sglasso._base import resources
from sglasso._cli.reading import Layout, decoding, numbers, read_data, streams

FRAME = pd.DataFrame(VALUES, columns=NAMES)
DAYS = [datetime.date.fromisoformat(date) for date in DATES]


def workbook(corner=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        if corner:
            sheet[corner] = "x"
    return written(book.save)


CLEAN = text().encode()
SHEET = [NAMES, *VALUES.tolist()]
NPZ = written(lambda stream: np.savez(stream, X=VALUES, names=NAMES, sector=np.arange(3)))
RECORDS = written(lambda stream: np.save(stream, FRAME.to_records(index=False)))
FILES = {
    "text": CLEAN,
    "gzip": gzip.compress(CLEAN),
    "bzip2": bz2.compress(CLEAN),
    "xz": lzma.compress(CLEAN),
    "zstandard": pa.compress(CLEAN, "zstd", asbytes=True),
    "zip": zipped({"folder/": "", "folder/a.csv": CLEAN, "__MACOSX/folder/._a.csv": "\0"}),
    "gzip_utf16": gzip.compress(text().encode("utf-16")),
    "xlsx": workbook(data=SHEET),
    "xlsx_title": workbook(data=[["Returns, 2020"], [], ["Date", *NAMES], *zip(DAYS, *VALUES.T, strict=True)]),
    "xlsx_margin": workbook(data=[["Returns"], [], *([None, *row] for row in SHEET)]),
    "xlsx_numbers_as_text": workbook(data=[NAMES, *ROWS]),
    "xlsx_after_notes": workbook(notes=[["Source"], ["Year", 2020]], data=SHEET),
    "xlsx_zipped": zipped({"a.xlsx": workbook(data=SHEET)}),
    "parquet": written(FRAME.to_parquet),
    "parquet_index": written(FRAME.set_axis([5, 3, 3, 1, 8, 9, 2, 2]).to_parquet),
    "parquet_dates": written(FRAME.assign(when=pd.to_datetime(DATES)).to_parquet),
    "parquet_numbers_as_text": written(FRAME.astype(str).to_parquet),
    "parquet_polars": written(pl.DataFrame({"day": DAYS, **dict(zip(NAMES, VALUES.T, strict=True))}).write_parquet),
    "feather": written(FRAME.to_feather),
    "npz_zipped_by_finder": zipped({"a.npz": NPZ, "__MACOSX/._a.npz": "\0", ".DS_Store": "\0"}),
    "npy_zipped_with_its_folder": zipped({"data/": "", "data/x.npy": RECORDS}),
    "npy_zipped_by_finder": zipped({"x.npy": RECORDS, "__MACOSX/._x.npy": "\0"}),
    "npy_gzip": gzip.compress(RECORDS),
    "npz": NPZ,
}


@pytest.mark.parametrize("name", FILES)
def test_from_a_file_and_from_a_pipe(tmp_path, monkeypatch, name):
    reader, writer = os.pipe()
    with open(writer, "wb") as stream:
        stream.write(FILES[name])
    with open(reader) as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        piped = read_data(Path("-"), Layout()).matrix
    for frame in (read(tmp_path, FILES[name]), piped):
        assert frame.columns == NAMES
        assert np.array_equal(frame.values, VALUES)


@pytest.mark.parametrize("name", ["gzip", "bzip2", "xz", "zstandard", "zip", "xlsx", "parquet", "feather", "npz"])
def test_a_file_that_is_cut_short(tmp_path, name):
    with pytest.raises(ValueError, match=r"data\.csv: it cannot be read as a"):
        read(tmp_path, FILES[name][:-30])


@pytest.mark.parametrize("first", ["PKA", "PAR1", "BZh1"])
def test_names_that_start_like_another_format(tmp_path, first):
    assert read(tmp_path, text([first, "b", "c"])).columns[0] == first


@pytest.mark.parametrize(("name", "module"), [("xlsx", "python_calamine"), ("parquet", "pyarrow")])
def test_a_missing_package_names_the_extra(tmp_path, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"needs the extra \[files\]"):
        read(tmp_path, FILES[name])


@pytest.mark.parametrize("chardet", [None, SimpleNamespace(__version__="5.2.0")], ids=["none", "old"])
def test_without_the_extra_the_code_page_is_western(tmp_path, monkeypatch, chardet):
    monkeypatch.setitem(sys.modules, "chardet", chardet)
    assert read(tmp_path, text().encode("cp1252")).columns == NAMES


def test_a_pyarrow_that_a_file_could_make_run_code_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(pa, "__version__", "14.0.0")
    with pytest.raises(ImportError, match=r"extra \[files\]: pyarrow 14\.0\.0 is too old"):
        read(tmp_path, FILES["parquet"])


def test_the_least_versions_are_those_of_the_extra():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    floors = [f"{name}>={'.'.join(map(str, version))}" for name, version in streams.LEAST_VERSIONS.items()]
    assert [floor.replace("_", "-") for floor in floors] == project["optional-dependencies"]["files"]


@pytest.mark.parametrize(
    ("delimiter", "start", "is_read"),
    [
        *(
            (",", f"a,b,{cell}", True)
            for cell in ["1.5", "NaN", "-nan(ind)", "-1.#IND", "+1", " 1", '"1"', "1.", "1e-999"]
        ),
        *((",", f"a,b,{cell}", False) for cell in ["nan(x)", "1e999", "Infinity", "0x1p3", "1_0", "1d0", "1f"]),
        (",", '"a,c",b,1', True),
        (",", '"a,b",1', False),
        (" ", "a  1", False),
    ],
)
def test_text_is_read_alike_with_and_without_pyarrow(tmp_path, monkeypatch, delimiter, start, is_read):
    monkeypatch.setattr(numbers, "_WORTH_AN_IMPORT", 0)
    rows = [["first label", "second label", *(f"{value:.25e}" for value in row)] for row in VALUES]
    rows = [[cell.replace(" ", "_") for cell in row] for row in rows]
    content = text(["u", "v", "x", "y", "z"], [*rows, [start, "2", "3"]], delimiter=delimiter)
    outcomes = []
    for module in (pa, None):
        monkeypatch.setitem(sys.modules, "pyarrow", module)
        try:
            outcomes.append(read(tmp_path, content).values)
        except ValueError as error:
            outcomes.append(str(error))
    np.testing.assert_array_equal(*outcomes)
    assert isinstance(outcomes[0], np.ndarray) == is_read


def test_sheets(tmp_path, capsys):
    content = workbook(first=SHEET, second=[NAMES, *(-VALUES).tolist()])
    assert np.array_equal(read(tmp_path, content), VALUES)
    assert "the sheet 'first' is read, of 'Sheet', 'first', 'second' (see --sheet)" in capsys.readouterr().err
    assert np.array_equal(read(tmp_path, content, sheet="second"), -VALUES)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (FILES["xlsx"], {"sheet": "other"}, "its sheets are 'Sheet', 'data'"),
        (workbook(), {}, "it is empty"),
        (workbook(data=[[], *SHEET, [1.5, "oops", 2]]), {}, r"line 11, column 2 \('b c'\), is 'oops'"),
        (FILES["parquet"], {"delimiter": ","}, "--delimiter does not apply"),
        (written(FRAME.assign(sex="f").to_parquet), {}, r"column 4 \('sex'\), is 'f', not a number"),
        (written(FRAME[:0].to_parquet), {}, "no rows"),
        (CLEAN, {"sheet": "data"}, "--sheet does not apply"),
        (zipped({"a.csv": CLEAN, "b.csv": CLEAN}), {}, "zip file of 2 files"),
        (zipped({"folder/": ""}), {}, "no file in it"),
        (zipped({"X.npy": RECORDS, "Y.npy": RECORDS, "__MACOSX/._X.npy": "\0"}), {}, r"arrays X, Y\. Choose"),
        (written(lambda stream: np.savez(stream, X=VALUES, Y=VALUES)), {}, "X, Y.*--array"),
        (written(lambda stream: np.save(stream, np.array([[{}]]))), {}, "pickle"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content, **options)


def test_typed_gaps(tmp_path):
    frame = pd.DataFrame({"a": pd.array([1, None, 3, -9], "Int64"), "b": [True, False, None, True]})
    expected = [[1, 1], [np.nan, 0], [3, np.nan], [np.nan, 1]]
    np.testing.assert_array_equal(read(tmp_path, written(frame.to_parquet), na=["-9"]), expected)


def test_an_array_is_taken_as_it_is(tmp_path):
    array = np.column_stack([np.arange(8), VALUES])
    content = written(lambda stream: np.save(stream, array))
    assert np.array_equal(read(tmp_path, content), array)
    assert np.array_equal(read(tmp_path, gzip.compress(content), drop=["1"], transpose=True), VALUES.T)
    assert np.array_equal(
        read(tmp_path, written(lambda stream: np.savez(stream, X=array, Y=VALUES)), array="Y"), VALUES
    )


@pytest.fixture
def little_memory(monkeypatch):
    """1 MB, with the sizes that matter scaled down to match. Returns the needs that were checked."""
    needs = []
    monkeypatch.setattr(resources, "available_memory", lambda: 1e6)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 10_000)
    for module in (resources, streams):
        monkeypatch.setattr(module, "UNCHECKED_BYTES", 50_000)
    check = streams.Source.require_memory
    monkeypatch.setattr(streams.Source, "require_memory", lambda self, need: needs.append(need) or check(self, need))
    return needs


def test_a_file_that_will_not_fit_is_refused_from_its_start(tmp_path, little_memory):
    assert len(read(tmp_path, text(rows=ROWS * 1_000))) == 8_000
    little_memory.clear()
    with pytest.raises(MemoryError, match=r"data\.csv: reading it needs \d+ MB, but 1 MB is available"):
        read(tmp_path, text(rows=ROWS * 30_000))
    assert max(little_memory) < 500_000


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize(
    "make",
    [
        lambda: gzip.compress(text(rows=ROWS * 30_000).encode()),
        lambda: gzip.compress(b"1," * 10**6),
        lambda: zipped({"a.csv": text(rows=ROWS * 30_000)}),
        lambda: written(pd.DataFrame(np.zeros((30_000, 3)), columns=NAMES).to_parquet),
        lambda: written(pd.DataFrame(np.zeros((30_000, 3)), columns=NAMES).to_feather),
        lambda: written(lambda stream: np.savez_compressed(stream, X=np.zeros((500, 500)))),
        lambda: workbook(corner="ZZ9000", data=SHEET),
    ],
)
def test_the_limit_applies_after_decompression(tmp_path, make):
    with pytest.raises(MemoryError, match="needs"):
        read(tmp_path, make())


def test_reading_takes_under_three_times_the_array(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 50_000)
    values = np.tile(VALUES, (300, 40)) / 7
    pd.DataFrame(values, index=DATES * 300).add_prefix("x").to_csv(tmp_path / "wide.csv")
    tracemalloc.start()
    try:
        frame = read_data(tmp_path / "wide.csv", Layout()).matrix
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert np.array_equal(frame, values)
    assert peak < 3 * values.nbytes
