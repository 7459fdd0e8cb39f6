"""A value for each zone, or for each zone and period: populations, totals, births and the like.

Every such argument may be a Series, a mapping, a frame of zones and figures, a long frame with
periods too, or a wide frame with the zones along either axis.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.messages import names
from .._support.warnings import DataWarning, warn
from ..numerics.arrays import Floats, Ints
from . import words
from .alignment import check_same_zones, check_values, positions_of
from .columns import (
    check_frame,
    check_unique,
    column,
    holds_numbers,
    matrix_values,
    numbers,
    time_column,
)
from .labels import find_labels, fold, plain_labels
from .matrices import unstacked
from .periods import times_of
from .totals import Naming, naming_of

ByZone: TypeAlias = pd.Series | pd.DataFrame | Mapping[Any, Any]

_PEOPLE = re.compile(r"^pop|people|persons|residents|poblacion|bevolkerung|einwohner")


def _n_found(labels: pd.Index, among: pd.Index | pd.Series) -> int:
    return int(np.count_nonzero(find_labels(labels, plain_labels(among.unique())) >= 0))


def _best_match(frame: pd.DataFrame, labels: pd.Index, columns: list[Hashable]) -> Hashable:
    """The column that has most of the labels; None if none has any."""
    found = {name: _n_found(labels, frame[name]) for name in columns}
    best = max(found, key=found.__getitem__, default=None)
    return best if best is not None and found[best] else None


def _from_mapping(given: Mapping[Any, Any]) -> pd.Series | pd.DataFrame:
    nested = any(isinstance(part, pd.Series | Mapping) for part in given.values())
    return pd.DataFrame(dict(given)) if nested else pd.Series(dict(given))


def _figure_columns(frame: pd.DataFrame, figure: str | None) -> list[Hashable]:
    """The columns whose names say that they hold the figures."""
    if figure is not None:
        return [figure] if figure in frame else []
    return [name for name in frame if _PEOPLE.search(fold(str(name)))]


def _from_long(
    frame: pd.DataFrame, zones: pd.Index, periods: pd.Index | None, what: str, figure: str | None
) -> pd.Series | pd.DataFrame:
    """A frame that has its zones in a column as a Series; any other as it is."""
    if frame.index.nlevels > 1:
        frame = frame.reset_index()
    named = _figure_columns(frame, figure)
    # Row numbers may pass for zones' codes, so a column that is named as the zones comes first.
    row_numbers = frame.index.equals(pd.RangeIndex(len(frame))) and frame.index.name is None
    if _n_found(zones, frame.index) == len(zones):
        if not (row_numbers and "zone" in frame) and not (named and frame.shape[1] > 1):
            return frame
        if not row_numbers:
            frame = frame.reset_index()
    time: Hashable = time_column(frame, None)
    others = [name for name in frame if name not in (time, *named)]
    zone = _best_match(frame, zones, others)
    if zone is None:
        if frame.shape[1] == 2 and row_numbers and not _n_found(zones, frame.columns):
            # The zones are misspelt, which the caller will say by name.
            return frame.set_index(frame.columns[0]).iloc[:, 0]
        return frame
    others.remove(zone)
    if time is None and periods is not None:
        if any(_n_found(periods, plain_labels([name])) for name in others):
            return frame.set_index(zone)
        if named or len(others) > 1:
            time = _best_match(frame, periods, others)
    figures = named or [x for x in others if x != time and holds_numbers(frame[x])]
    if len(figures) != 1:
        wanted = "counts people 'population'" if figure is None else f"holds them {figure!r}"
        raise InputError(
            f"{what} has the columns {names(frame.columns, 12)}. Name the one that {wanted}, and "
            "no other."
        )
    return frame.set_index([zone] if time is None else [zone, time])[figures[0]]


def _from_two_levels(values: pd.Series, zones: pd.Index, what: str) -> pd.DataFrame:
    first, second = (_n_found(zones, values.index.get_level_values(k)) for k in (0, 1))
    timed_first = words.says(words.TIME, str(values.index.names[0]))
    if second > first or (second == first and timed_first):
        values = values.swaplevel()
    return unstacked(values, what)


def tidy_by_zone(
    given: object,
    zones: pd.Index,
    periods: pd.Index | None,
    what: str,
    figure: str | None = None,
) -> pd.Series | pd.DataFrame:
    """Any layout as a Series by zone, or as a frame with zones in rows and periods in columns.

    ``figure`` names the column to take from a frame of several; by default one of populations.
    """
    if isinstance(given, Mapping):
        given = _from_mapping(given)
    if isinstance(given, pd.DataFrame):
        check_unique(given.columns, f"The header of {what.lower()}")
        across = _n_found(zones, given.columns)
        if across > _n_found(zones, given.index) and across == len(zones):
            time = time_column(given, None)
            given = (given if time is None else given.set_index(time)).T
        else:
            given = _from_long(given, zones, periods, what, figure)
    if isinstance(given, pd.DataFrame):
        return given
    if not isinstance(given, pd.Series):
        raise InputTypeError(
            f"{what} must be a Series indexed by zone, not {type(given).__name__}. A dict, or a "
            "frame of zones and figures, will also do."
        )
    if given.index.has_duplicates:
        raise InputError(
            f"{what} repeats {names(given.index[given.index.duplicated()].unique(), 3)}. Give one "
            "row for each zone and period: add up any ages or sexes."
        )
    by_period = given.index.nlevels == 2 and not _n_found(zones, given.index)
    return _from_two_levels(given, zones, what) if by_period else given


def zone_series(given: object, zones: pd.Index, what: str, figure: str | None = None) -> pd.Series:
    """One value for each zone, as a Series with the user's own labels."""
    tidy = tidy_by_zone(given, zones, None, what, figure)
    if isinstance(tidy, pd.Series):
        return tidy
    if tidy.shape[1] != 1:
        raise InputError(
            f"{what} has several columns ({names(tidy.columns)}), and one value is wanted for "
            "each zone. Pass one column."
        )
    return tidy.iloc[:, 0]


def zone_vector(
    given: object, zones: pd.Index, what: str, *, closed: bool = False, figure: str | None = None
) -> Floats:
    """One number for each zone, in their order. A ``closed`` system admits no further zone."""
    values = zone_series(given, zones, what, figure)
    if closed:
        check_same_zones(values.index, zones, what)
    return numbers(values.iloc[positions_of(zones, values.index, what)], what).copy()


def zone_table(
    given: object,
    zones: pd.Index,
    periods: pd.Index | None,
    what: str,
    *,
    closed: bool = False,
    figure: str | None = None,
    noun: str = "period",
) -> Floats:
    """Zones by periods, or by one column without periods. A single value serves every period."""
    tidy = tidy_by_zone(given, zones, periods, what, figure)
    if isinstance(tidy, pd.DataFrame) and periods is not None and tidy.shape[1] == 1:
        header = tidy.columns
        # The header of a lone column may be a title, such as "population", and no period.
        if times_of(header) is None and not _n_found(periods, header):
            tidy = tidy.iloc[:, 0]
    if periods is None or isinstance(tidy, pd.Series):
        vector = zone_vector(tidy, zones, what, closed=closed, figure=figure)
        return np.repeat(vector[:, None], 1 if periods is None else len(periods), axis=1)
    if closed:
        check_same_zones(tidy.index, zones, what)
    rows = positions_of(zones, tidy.index, f"{what} (zones in rows)")
    columns = positions_of(periods, tidy.columns, f"{what} ({noun}s in columns)", noun)
    return matrix_values(tidy.iloc[rows, columns], what.lower())


def population_table(population: object, zones: pd.Index, periods: pd.Index | None) -> Floats:
    """As ``zone_table``, for figures that must be positive."""
    what = "The population"
    values = zone_table(population, zones, periods, what)
    if periods is None:
        check_values(values[:, 0], [zones], what)
    else:
        check_values(values, [zones, periods], what)
    return values


def table_of_zones(zones: pd.DataFrame, zone: str) -> pd.DataFrame:
    """A frame of the zones' traits, with their labels in the column ``zone`` and no total."""
    zones = check_frame(zones, "zones")
    if zone not in zones and zone in zones.index.names:
        zones = zones.reset_index()
    labels = column(zones, zone, "zone")
    totals = [label for label in labels.unique() if naming_of(label) is Naming.TOTAL]
    if totals:
        warn(f"{names(totals)} is a total and no zone, so it is left out.", DataWarning)
    return zones[~labels.isin(totals)] if totals else zones


def zone_codes_of(given: object, zones: pd.Index, what: str) -> Ints:
    """A label for each zone, such as its region, as codes that do not depend on any order."""
    if isinstance(given, pd.DataFrame) and given.shape[1] == 2:
        zone = _best_match(given, zones, list(given.columns)) or given.columns[0]
        given = given.set_index(zone)
    values = zone_series(given, zones, what)
    own = values.iloc[positions_of(zones, values.index, what)]
    if own.isna().any():
        raise InputError(f"{what} has no label for {names(zones[own.isna()])}. Give each zone one.")
    return np.asarray(np.unique(own.astype(str).to_numpy(dtype=str), return_inverse=True)[1])
