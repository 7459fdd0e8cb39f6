"""Simulated migration between the Canadian provinces, 22 years."""

from ._files import Dataset, read

__all__ = ["COPYRIGHT", "NOTE", "SOURCE", "TITLE", "load", "load_pandas"]

TITLE = "Simulated migration between the Canadian provinces, 22 years"
SOURCE = """Simulated by migstats from the effects that Ledent (1983) published; see ledent_1983."""
COPYRIGHT = """Simulated figures, free to use. They are not statistics of Canada."""
NOTE = """SIMULATED, for examples only. data has origin, destination, year (1961 to 1982) and
migrants: Poisson draws around Ledent's w, w_i, w_j and w_ij, times invented effects of year,
origin-year and destination-year and a little noise. population, provinces by years, is invented
too: Ledent's relative populations with an invented total and invented growth."""


def load_pandas() -> Dataset:
    """Return the simulated flows as ``data``, and the invented ``population``.

    Examples
    --------
    >>> import migstats as ms
    >>> ms.datasets.canada_simulated.load_pandas().data.shape
    (1980, 4)
    """
    population = read("canada_simulated_population.csv", "province")
    population.columns = population.columns.astype(int).rename("year")
    return Dataset(data=read("canada_simulated.csv"), population=population)


load = load_pandas
