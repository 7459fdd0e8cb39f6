"""Simulated migration between the Canadian provinces, with lasting shocks and a policy."""

from ._files import Dataset, read

__all__ = ["COPYRIGHT", "NOTE", "SOURCE", "TITLE", "load", "load_pandas"]

TITLE = "Simulated migration between the Canadian provinces, with lasting shocks and a policy"
SOURCE = """Simulated by migstats from the effects and the road distances that Ledent (1983)
published; see ledent_1983."""
COPYRIGHT = """Simulated figures, free to use. They are not statistics of Canada."""
NOTE = """SIMULATED, for examples only. data has origin, destination, year (1961 to 1982), migrants,
distance (road miles) and policy. Each province's pull changes over time and its push does not, so
variant 16 is true but for the policy. The noise is like that of Canada's real flows: shocks last
for years, are shared by both directions, and grow with the flow. Five pairs adopt an invented
policy in each of 1968, 1972 and 1976. It raises their log flows by 0.1 at first, and by 0.03 more
each year, which is 0.26 on average over the rows that have it."""


def load_pandas() -> Dataset:
    """Return the simulated flows as ``data``.

    Examples
    --------
    >>> import migstats as ms
    >>> ms.datasets.canada_shocks.load_pandas().data.shape
    (1980, 6)
    """
    return Dataset(data=read("canada_shocks.csv"))


load = load_pandas
