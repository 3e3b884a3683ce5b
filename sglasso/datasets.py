"""Data that ships with the package."""

import csv
from importlib import resources

import numpy as np

from ._base.validation import Table

__all__ = ["load_grunfeld"]


def load_grunfeld() -> Table:
    """Grunfeld's (1958) investment panel of ten firms over 1935–54, as corrected by Kleiber and Zeileis (2010).

    It is in the public domain. The columns are `firm`, `year`, `invest`, `value` and `capital`.
    """
    text = resources.files("sglasso").joinpath("data", "grunfeld.csv").read_text(encoding="utf-8")
    rows = list(csv.DictReader(text.splitlines()))
    types = {"firm": str, "year": int, "invest": float, "value": float, "capital": float}
    return {name: np.array([convert(row[name]) for row in rows]) for name, convert in types.items()}
