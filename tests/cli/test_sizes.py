"""A workbook, Parquet or Feather file is judged by what reading it will really hold."""

import tracemalloc

import numpy as np
import openpyxl
import polars as pl
import pyarrow as pa
import pytest
import python_calamine
from data_files import NAMES, VALUES, read, written, zipped
from pyarrow import parquet

from sglasso._base import resources
from sglasso._cli.reading import parquet as parquet_reader

SHEET = [NAMES, *VALUES.tolist()]
N_ROWS = 1_000
NUMBERS = dict(zip("ab", np.random.default_rng(0).standard_normal((2, N_ROWS)), strict=True))
# In every row, this makes 10 MB.
LONG = "x" * 10_000


@pytest.fixture(autouse=True)
def two_megabytes(monkeypatch):
    monkeypatch.setattr(resources, "available_memory", lambda: 2e6)
    for module in (resources, parquet_reader):
        monkeypatch.setattr(module, "UNCHECKED_BYTES", 50_000)


def book_with_data():
    book = openpyxl.Workbook()
    for row in SHEET:
        book.active.append(row)
    return book


def test_empty_cells_and_other_sheets_do_not_count(tmp_path):
    book = book_with_data()
    book.active["XFD1048576"].font = openpyxl.styles.Font(bold=True)
    book.create_sheet("far")["ZZ9000"] = 1
    content = written(book.save)
    assert np.array_equal(read(tmp_path, content), VALUES)
    with pytest.raises(MemoryError, match="'far', whose values reach row 9,000 and column 702, needs 455 MB"):
        read(tmp_path, content, sheet="far")


def xlsx(rows, shared=""):
    """With no declared size, and with the prefixes and part names that Excel itself does not use."""
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationships><Relationship Id="r1" Type="{kinds}/%s" Target="%s"/></Relationships>'
    main = 'xmlns:x="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    sheets = '<x:sheets><x:sheet name="data" sheetId="1" r:id="r1"/></x:sheets>'
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": link % ("officeDocument", "xl/workbook.xml"),
            "xl/workbook.xml": f'<x:workbook {main} xmlns:r="r">{sheets}</x:workbook>',
            "xl/_rels/workbook.xml.rels": link % ("worksheet", "/xl/worksheets/Data.xml"),
            "xl/sharedStrings.xml": f"<sst><si><t>{shared}</t></si></sst>",
            "xl/worksheets/data.xml": f"<x:worksheet {main}><x:sheetData>{rows}</x:sheetData></x:worksheet>",
        }
    )


def ods(rows):
    content = f'<office:document-content><table:table table:name="data">{rows}</table:table></office:document-content>'
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": content,
        }
    )


def xlsx_row(*values):
    return "<x:row>" + "".join(f"<x:c><x:v>{value}</x:v></x:c>" for value in values) + "</x:row>"


def ods_row(cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{cells}</table:table-row>'


def ods_cell(value=None, times=1):
    content = "" if value is None else f'office:value-type="float" office:value="{value}"'
    return f'<table:table-cell table:number-columns-repeated="{times}" {content}/>'


XLSX_ROWS = "".join(xlsx_row(*row) for row in VALUES)
ODS_ROWS = "".join(ods_row("".join(map(ods_cell, row))) for row in VALUES)
ODS_TEXT = f'<table:table-cell office:value-type="string"><text:p>{LONG}</text:p></table:table-cell>'
SMALL_WORKBOOKS = {
    "far empty cell": xlsx(XLSX_ROWS + '<x:row r="9000"><x:c r="ZZ9000" s="0"></x:c></x:row>'),
    "empty rows to the end": ods(ODS_ROWS + ods_row(ods_cell(times=1024), 1_000_000)),
}
LARGE_WORKBOOKS = {
    "far cell": (xlsx(XLSX_ROWS + '<x:row><x:c r="ZZ9000"><x:v>1</x:v></x:c></x:row>'), "9,000 and column 702"),
    "far empty text": (xlsx(XLSX_ROWS + '<x:row><x:c r="ZZ900" t="str"><x:v/></x:c></x:row>'), "900 and column 702"),
    "no positions": (xlsx(xlsx_row(*[1] * 500) + xlsx_row(1) * 499), "500 and column 500"),
    "shared text": (xlsx('<x:row><x:c t="s"><x:v>0</x:v></x:c></x:row>' * 1000, LONG), "1,000 and column 1, needs 30"),
    "ods repeats": (ods(ods_row(ods_cell(1, 500), 700)), "700 and column 500"),
    "ods far cell": (
        ods(ODS_ROWS + ods_row(ods_cell(), 991) + ods_row(ods_cell(None, 99) + ods_cell(1))),
        "1,000 and column 100",
    ),
    "ods text": (ods(ods_row(ODS_TEXT, 1000)), "1,000 and column 1, needs 30"),
}


@pytest.mark.parametrize("content", SMALL_WORKBOOKS.values(), ids=SMALL_WORKBOOKS)
def test_workbooks_that_only_look_large(tmp_path, content):
    assert np.array_equal(read(tmp_path, content), VALUES)


@pytest.mark.parametrize(("content", "extent"), LARGE_WORKBOOKS.values(), ids=LARGE_WORKBOOKS)
def test_workbooks_that_expand_are_refused_before_they_are_held(tmp_path, monkeypatch, content, extent):
    class Unread:
        def __init__(self, stream):
            self.book = opener(stream)

        def __getattr__(self, name):
            assert name != "get_sheet_by_name"
            return getattr(self.book, name)

        from_filelike = classmethod(lambda cls, stream: cls(stream))

    opener = python_calamine.CalamineWorkbook.from_filelike
    monkeypatch.setattr(python_calamine, "CalamineWorkbook", Unread)
    with pytest.raises(MemoryError, match=f"sheet 'data', whose values reach row {extent}"):
        read(tmp_path, content)


def as_parquet(column, **options):
    table = pa.table({"id": column, **NUMBERS})
    return written(lambda stream: parquet.write_table(table, stream, compression="zstd", store_schema=False, **options))


def as_feather(*batches, compression="zstd"):
    def write(stream):
        with pa.ipc.new_file(
            stream, batches[0].schema, options=pa.ipc.IpcWriteOptions(compression=compression)
        ) as file:
            for batch in batches:
                file.write_table(batch)

    return written(write)


def read_and_peak(folder, content, **options):
    """The peak is of Python's objects, which would hold a copy of each cell's text."""
    tracemalloc.start()
    try:
        return read(folder, content, **options), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


REPEATED = pa.array([LONG] * N_ROWS)
BY_DIFFERENCES = {"use_dictionary": False, "column_encoding": {"id": "DELTA_BYTE_ARRAY"}}


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: as_parquet(REPEATED), {}),
        (lambda: as_parquet(REPEATED, use_dictionary=False), {"drop": ["id"]}),
        (lambda: as_parquet([[LONG]] * N_ROWS), {}),
        (lambda: as_parquet([{"x": 1, "y": [LONG]}] * N_ROWS), {}),
        (lambda: as_parquet(["short"] * N_ROWS, **BY_DIFFERENCES), {}),
        (lambda: as_feather(pa.table({"id": REPEATED.dictionary_encode(), **NUMBERS})), {}),
    ],
)
def test_text_that_is_stored_once_or_not_needed_is_not_multiplied(tmp_path, make, options):
    frame, peak = read_and_peak(tmp_path, make(), **options)
    assert np.array_equal(frame, np.column_stack(list(NUMBERS.values())))
    assert peak < 2e6


@pytest.mark.parametrize(
    "make",
    [
        lambda: as_parquet(REPEATED, use_dictionary=False),
        lambda: as_parquet(REPEATED, **BY_DIFFERENCES),
        lambda: as_parquet(pa.array([LONG.encode()] * N_ROWS, pa.binary(len(LONG)))),
        lambda: as_feather(pa.table({"id": REPEATED, **NUMBERS})),
        lambda: as_feather(pa.table({"id": REPEATED, **NUMBERS}), compression="lz4"),
        lambda: as_feather(pa.table({"id": pa.array([LONG * 1000]).dictionary_encode()})),
        lambda: as_feather(pa.table({"a": [0.0]}), pa.table({"a": np.zeros(100_000)})),
    ],
)
def test_columns_that_expand_are_refused(tmp_path, make):
    content = make()
    assert len(content) < 100_000
    with pytest.raises(MemoryError, match="needs"):
        read(tmp_path, content)


def test_a_large_first_batch_is_not_taken_for_all(tmp_path):
    content = as_feather(pa.table(NUMBERS), *[pa.table(NUMBERS)[:1]] * 200)
    assert read(tmp_path, content).shape == (1_200, 2)


@pytest.mark.parametrize("compression", ["uncompressed", "lz4"])
def test_feather_that_another_library_wrote(tmp_path, compression):
    frame = pl.DataFrame(NUMBERS)
    content = written(lambda stream: frame.write_ipc(stream, compression=compression))
    assert np.array_equal(read(tmp_path, content), frame.to_numpy())
