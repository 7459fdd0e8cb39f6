"""Occupational mobility in the US, the UK and Japan."""

from ._files import Dataset, read

__all__ = ["COPYRIGHT", "NOTE", "SOURCE", "TITLE", "load", "load_pandas"]

TITLE = "Occupational mobility in the US, the UK and Japan"
SOURCE = """Yamaguchi, K. (1987), Models for comparing mobility tables, American Sociological Review
52, 482-494, table 1; figures from Yamaguchi87 in Michael Friendly's R package vcdExtra."""
COPYRIGHT = """Published survey counts; vcdExtra is distributed under GPL (>= 2)."""
NOTE = """75 cells, 28,887 men aged 20 to 64: origin (the father's occupation), destination (the
son's), country and count. Occupations are upper and lower non-manual (UpNM, LoNM), upper and
lower manual (UpM, LoM) and Farm. The diagonal is observed: keep it with diagonal="include"."""


def load_pandas() -> Dataset:
    """Return the table as ``data``.

    Examples
    --------
    >>> import migstats as ms
    >>> ms.datasets.yamaguchi.load_pandas().data.shape
    (75, 4)
    """
    return Dataset(data=read("yamaguchi.csv"))


load = load_pandas
