"""Matching a report's populations to its zones and periods."""

from __future__ import annotations

from typing import TypeAlias

import pandas as pd

from .._support.errors import InputError
from .._support.messages import names, quote
from ..data.alignment import column_by, positions_of
from ..data.by_zone import population_table, tidy_by_zone
from ..data.calendar import future_periods_past_gaps

Population: TypeAlias = pd.Series | pd.DataFrame


def _column_of(period: str, given: pd.Index) -> str:
    """A span such as 2013/2014 takes the population of its first year."""
    year = period[:4]
    return year if period not in given and year in given else period


def _for_periods(population: Population, periods: pd.Index) -> Population:
    """The column of each period."""
    if isinstance(population, pd.DataFrame) and population.shape[1] == 1:
        population = population.iloc[:, 0]
    if not isinstance(population, pd.DataFrame):
        return population
    if not len(periods):
        raise InputError("The flows name no period, and the population has several. Keep one.")
    given = population.columns.astype(str)
    wanted = [_column_of(period, given) for period in periods.astype(str)]
    chosen = population.iloc[:, positions_of(pd.Index(wanted), given, "The population", "period")]
    return chosen.set_axis(periods, axis=1) if len(periods) > 1 else chosen.iloc[:, 0]


def _following(population: Population, zones: pd.Index, periods: pd.Index) -> pd.Series | None:
    """The count of the period after the last, named by that period, if every zone has one."""
    if not isinstance(population, pd.DataFrame):
        return None
    period = future_periods_past_gaps(periods, 1)[0]
    given = population.columns.astype(str)
    title = _column_of(str(period), given)
    # A quarter or a month would otherwise take its year's count again.
    if title not in given or title == _column_of(str(periods[-1]), given):
        return None
    counts = population.iloc[:, list(given).index(title)]
    try:
        return pd.Series(population_table(counts, zones, None)[:, 0], zones, name=period)
    except InputError:
        # The outlook can do without it.
        return None


def population_columns(
    data: pd.DataFrame, zones: pd.Index, time: str | None, called: str
) -> tuple[pd.Series | None, pd.Series | None, str]:
    """The populations that the flows carry, those at the destinations, and a note.

    ``called`` is the user's own name for the column ``pop_origin``.
    """
    times = [time] if time else []
    people = column_by(data, "pop_origin", ["origin", *times])
    arrivals = None
    if "pop_destination" in data:
        at_arrival = data.groupby(["destination", *times], observed=True)["pop_destination"].mean()
        people = people.combine_first(at_arrival)
        arrivals = at_arrival.groupby(level=0).mean()
    lacking = zones[~zones.isin(people.dropna().index.get_level_values(0))]
    if len(lacking):
        return None, None, f"The column {quote(called)} is not used: it lacks {names(lacking)}."
    return people, arrivals, f"Populations are those of the column {quote(called)}."


def is_like_a_file(population: object, zones: pd.Index) -> bool:
    """A frame with numbered rows may have titles, ages and spellings, as a file may."""
    if not isinstance(population, pd.DataFrame):
        return False
    numbered = population.index.equals(pd.RangeIndex(len(population)))
    return numbered and not zones.isin(population.index.astype(str)).all()


def aligned_population(
    population: Population, zones: pd.Index, periods: pd.Index | None, dates: pd.Index
) -> tuple[Population, pd.Series | None]:
    """Checked figures for the flows' zones and, if they vary, its periods; and the next count."""
    population = tidy_by_zone(population, zones, periods, "The population")
    if population.index.dtype == object:
        population = population.rename(index=str)
    own = _for_periods(population, dates)
    values = population_table(own, zones, periods)
    if isinstance(own, pd.DataFrame):
        return pd.DataFrame(values, zones, periods), _following(population, zones, dates)
    return pd.Series(values[:, 0], zones), None
