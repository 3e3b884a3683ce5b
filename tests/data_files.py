"""A small table, and how to write it and read it back as the command does."""

import io
import zipfile

import numpy as np

from sglasso._cli.reading import Layout, read_data

VALUES = (np.random.default_rng(0).standard_normal((8, 3)).round(2) * [1, 1, 1000] + [0, 0, 0.5]).round(2)
NAMES = ("größe", "b c", "d")
ROWS = [[f"{value:.2f}" for value in row] for row in VALUES]
DATES = [f"2020-01-0{day}" for day in range(1, 9)]


def text(header=NAMES, rows=ROWS, labels=None, delimiter=",", end="\n"):
    rows = rows if labels is None else [[str(label), *row] for label, row in zip(labels, rows, strict=True)]
    return "".join(delimiter.join(row) + end for row in ([header] if header else []) + rows)


def read(folder, content, whole=False, **options):
    (folder / "data.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    data = read_data(folder / "data.csv", Layout(**options))
    return data if whole else data.matrix


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def zipped(members):
    def write(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)
