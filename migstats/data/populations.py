"""The one reader of populations: a Series, a wide frame or a long frame, with or without ages."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.limits import check_cells
from .._support.messages import names, quote, some
from ..numerics.arrays import Bools, Floats, Ints
from .alignment import check_values, positions_of, unstacked, zone_vector
from .axes import Axis
from .columns import column, holds_numbers, matrix_values, numbers, require_labels, time_column
from .labels import encode, fold, recode

_PEOPLE = re.compile(r"^pop|people|persons|residents|poblacion|bevolkerung|einwohner")


def _best_match(frame: pd.DataFrame, labels: pd.Index, columns: list[Hashable]) -> Hashable:
    found = {name: int(labels.isin(frame[name].unique()).sum()) for name in columns}
    best = max(found, key=found.__getitem__, default=None)
    return best if best is not None and found[best] else None


def without_long_form(
    population: pd.Series | pd.DataFrame, zones: pd.Index, periods: pd.Index | None
) -> pd.Series | pd.DataFrame:
    """A long frame as a Series by zone, or with zones in rows; anything else as it is."""
    if not isinstance(population, pd.DataFrame) or not population.columns.is_unique:
        return population
    if population.index.nlevels > 1:
        population = population.reset_index()
    named = [name for name in population if _PEOPLE.search(fold(str(name)))]
    time: Hashable = time_column(population, None)
    if zones.isin(population.index).all() and not (named and population.shape[1] > 1):
        return population
    if zones.isin(population.index).all() and not isinstance(population.index, pd.RangeIndex):
        population = population.reset_index()
    others = [name for name in population if name not in (time, *named)]
    zone = _best_match(population, zones, others)
    if zone is None:
        return population
    others.remove(zone)
    if time is None and periods is not None:
        time = _best_match(population, periods, others)
    figures = named or [x for x in others if x != time and holds_numbers(population[x])]
    if len(figures) != 1:
        raise InputError(
            f"The population has the columns {names(population.columns, 12)}. Name the one that "
            "counts people 'population', and no other."
        )
    people = population.set_index([zone] if time is None else [zone, time])[figures[0]]
    if people.index.has_duplicates:
        raise InputError(
            f"The population repeats {names(people.index[people.index.duplicated()].unique(), 3)}. "
            "Give one row for each zone and period: add up any ages or sexes."
        )
    return people if time is None else people.unstack()


def population_table(
    population: pd.Series | pd.DataFrame,
    zones: pd.Index,
    periods: pd.Index | None,
    what: str = "The population",
) -> Floats:
    """Zones by periods, or by one column without periods. A Series serves every period."""
    population = without_long_form(population, zones, periods)
    if isinstance(population, pd.Series) and population.index.nlevels == 2:
        population = unstacked(population, what)
    if isinstance(population, pd.DataFrame) and periods is None:
        if population.shape[1] != 1:
            raise InputError(f"{what} has several columns, the flows one period. Pass one column.")
        population = population.iloc[:, 0]
    if not isinstance(population, pd.DataFrame):
        vector = zone_vector(population, zones, what)
        check_values(vector, [zones], what)
        return np.repeat(vector[:, None], 1 if periods is None else len(periods), axis=1)
    assert periods is not None
    rows = positions_of(zones, population.index, f"{what} (zones in rows)")
    columns = positions_of(periods, population.columns, f"{what} (periods in columns)", "period")
    values = matrix_values(population.iloc[rows, columns], what.lower())
    check_values(values, [zones, periods], what)
    return values


def codes_on(data: pd.DataFrame, name: str, labels: pd.Index, what: str) -> Ints:
    """A column's positions among the labels of the population."""
    own, found = encode(column(data, name))
    require_labels(own, name, data)
    extra = found[~found.isin(labels)]
    if len(extra):
        raise InputError(
            f"Column {quote(name)} of {what} has {names(extra)}, which the population lacks; it "
            f"has {names(labels)}. Give the labels the same spelling and type, or drop these rows."
        )
    return recode(own, found, labels)


def describe_places(axes: Sequence[Axis], marked: Bools) -> str:
    """Names the marked cells of an array over the axes, by the last axis first."""
    cells = np.argwhere(marked.reshape([len(axis.labels) for axis in axes]))
    places = (
        ", ".join([f"{a.name} {quote(a.labels[k])}" for a, k in zip(axes, cell, strict=True)][::-1])
        for cell in cells
    )
    return some((f"({place})" for place in places), len(cells), 3)


def population_by_age(
    data: pd.DataFrame, axes: Sequence[Axis], counts: Sequence[str], what: str
) -> list[Floats]:
    """Columns of a long frame as arrays over the axes. Each cell must have exactly one row."""
    shape = tuple(len(axis.labels) for axis in axes)
    check_cells(math.prod(shape), what, "Check that no label is an ID.")
    cells = np.ravel_multi_index([codes_on(data, a.name, a.labels, what) for a in axes], shape)
    rows = np.bincount(cells, minlength=math.prod(shape))
    if (rows > 1).any():
        raise InputError(
            f"{what} has several rows for {describe_places(axes, rows > 1)}. Keep one year, or "
            "add them up."
        )
    if not rows.all():
        raise InputError(
            f"{what} has no row for {describe_places(axes, rows == 0)}. Add the missing rows: "
            "every region needs every age."
        )
    order = np.argsort(cells)
    arrays = []
    for name in counts:
        values = numbers(column(data, name), f"Column {quote(name)}")[order]
        bad = ~np.isfinite(values) | (values < 0)
        if bad.any():
            raise InputError(
                f"Column {quote(name)} of {what} is missing, negative or infinite for "
                f"{describe_places(axes, bad)}. Give a count, or 0 if there is none."
            )
        arrays.append(values.reshape(shape))
    return arrays
