import csv
import io
import tracemalloc

import numpy as np
import pytest

from sglasso._cli.writers import _CHUNK_ROWS, write_table


def written(table):
    stream = io.BytesIO()
    write_table(table, stream)
    return stream.getvalue().decode().splitlines()


@pytest.mark.parametrize("n_rows", [0, 1, _CHUNK_ROWS, 2 * _CHUNK_ROWS + 1])
def test_every_row_is_written_once_and_in_order(n_rows):
    table = {"row": np.arange(n_rows), "half": np.arange(n_rows) / 2, "text": np.full(n_rows, "=1", dtype=object)}
    assert written(table) == ["row,half,text", *(f"{row},{row / 2},'=1" for row in range(n_rows))]


def test_a_table_without_columns_is_one_empty_line():
    assert written({}) == [""]


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(ValueError, match="longer"):
        written({"short": np.arange(_CHUNK_ROWS), "long": np.arange(_CHUNK_ROWS + 1)})


def test_writing_takes_less_memory_than_the_table(tmp_path):
    column = np.linspace(0, 1, 60_000)
    with (tmp_path / "table.csv").open("wb") as stream:
        tracemalloc.start()
        try:
            write_table({"value": column}, stream)
            _, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert peak < column.nbytes


@pytest.mark.parametrize("name", ["a;=1+1;", 'a;"=1+1"', "a; @b", "a\t+1", "a\n-1", " =1", ";=1;=2"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_cell_is_a_formula_however_the_lines_are_split(name, delimiter):
    column = np.array([name], dtype=object)
    lines = written({"source": column, "target": column, name: np.ones(1)})
    cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


def test_other_names_stay_as_they_are():
    names = ["a;b", "IL-6", "a=b", "a; b + c"]
    assert written({"source": np.array(names, dtype=object)})[1:] == names
