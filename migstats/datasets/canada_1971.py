"""Migration between the Canadian provinces, 1966-71."""

from ._files import Dataset, read

__all__ = ["COPYRIGHT", "NOTE", "SOURCE", "TITLE", "load", "load_pandas"]

TITLE = "Migration between the Canadian provinces, 1966-71"
SOURCE = """Statistics Canada, 1971 Census of Canada, vol. 1, part 2, table 32, and Canada Year Book
1972, as compiled by John Fox for the data set Migration of the R package carData."""
COPYRIGHT = """Official statistics of Statistics Canada; carData is distributed under GPL (>= 2)."""
NOTE = """90 flows: origin, destination, migrants, distance (between the principal cities; carData
gives no unit, and the figures suit road miles),
pop_origin (1966), pop_destination (1971), pop_origin_1971 and pop_destination_1966.
carData gives New Brunswick 534,557 people in 1971, a slip for 634,557; it is mended here."""


def load_pandas() -> Dataset:
    """Return the flows as ``data``.

    Examples
    --------
    >>> import migstats as ms
    >>> ms.datasets.canada_1971.load_pandas().data.shape
    (90, 8)
    """
    return Dataset(data=read("canada_1971.csv"))


load = load_pandas
