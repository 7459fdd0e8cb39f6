"""Simulated moves, births and deaths by region, age and sex."""

from ._files import Dataset, read

__all__ = ["COPYRIGHT", "NOTE", "SOURCE", "TITLE", "load", "load_pandas"]

TITLE = "Simulated moves, births and deaths by region, age and sex"
SOURCE = """Simulated by tools/simulate_ages.py. These are not statistics of any real place."""
COPYRIGHT = """Free to use."""
NOTE = """One year in four invented regions, by sex and 18 age groups. data: origin, destination,
age, sex and migrants. regions: region, age, sex, population, deaths, and births of that sex by the
mother's age. profile: all migrants and the whole population, by single year of age from 0 to 89."""


def load_pandas() -> Dataset:
    """Return the moves as ``data``, with ``regions`` and ``profile``.

    Examples
    --------
    >>> import migstats as ms
    >>> ms.datasets.ages_simulated.load_pandas().data.shape
    (432, 5)
    """
    return Dataset(
        data=read("ages_simulated_moves.csv"),
        regions=read("ages_simulated_regions.csv"),
        profile=read("ages_simulated_profile.csv", "age"),
    )


load = load_pandas
