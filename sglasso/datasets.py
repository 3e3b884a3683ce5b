"""Data that ships with the package."""

from __future__ import annotations

import csv
from importlib import resources

import numpy as np

from ._base.validation import Table

__all__ = ["load_grunfeld"]


def load_grunfeld() -> Table:
    """Grunfeld's investment panel of ten firms over 1935–54, as corrected by Kleiber and Zeileis.

    It is in the public domain.

    Returns
    -------
    dict of columns
        `firm`, `year`, `invest`, `value` and `capital`, with a row for each firm and year.

    References
    ----------
    .. [1] Y. Grunfeld (1958), "The determinants of corporate investment", PhD thesis, University of Chicago.
    .. [2] C. Kleiber and A. Zeileis (2010), "The Grunfeld data at 50", German Economic Review 11(4), 404–417.

    Examples
    --------
    >>> from sglasso import datasets
    >>> data = datasets.load_grunfeld()
    >>> len(set(data["firm"])), len(data["year"])
    (10, 200)
    """
    text = resources.files("sglasso").joinpath("data", "grunfeld.csv").read_text(encoding="utf-8")
    rows = list(csv.DictReader(text.splitlines()))
    types = {"firm": str, "year": int, "invest": float, "value": float, "capital": float}
    return {name: np.array([convert(row[name]) for row in rows]) for name, convert in types.items()}
