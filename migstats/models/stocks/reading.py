"""Censuses, seeds and totals by zone, as arrays over the same zones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, quote
from ...data import frames
from ...data.alignment import check_grid, check_values, stack_matrices, zone_vector
from ...data.columns import (
    check_frame,
    check_unique,
    column,
    describe_rows,
    guess_column,
    numbers,
    require_labels,
    time_column,
)
from ...data.labels import encode, plain_labels
from ...data.periods import is_ordered, time_order
from ...numerics.arrays import Floats

Square: TypeAlias = pd.DataFrame | pd.Series | np.ndarray
ByZone: TypeAlias = pd.Series | pd.DataFrame | Mapping[Hashable, float | pd.Series]
# The columns of a long frame: the matrix's rows, its columns and its figures.
Keys: TypeAlias = tuple[str, str, str | None]


def foreign_stocks(data: frames.Pandas, what: str) -> frames.Pandas | np.ndarray:
    return data if "residence" in data else frames.table(data, what)


def check_zones(given: pd.Index, zones: pd.Index, what: str, other: str) -> None:
    check_unique(given, what)
    given = plain_labels(given)
    zones = plain_labels(zones)
    faults = [
        f"{verb} {names(odd)}"
        for verb, odd in (("lacks", zones[~zones.isin(given)]), ("adds", given[~given.isin(zones)]))
        if len(odd)
    ]
    if faults:
        raise InputError(
            f"The zones do not match: against {other}, {what} {' and '.join(faults)}. Give the "
            "labels the same spelling and type, and list an empty zone with a zero."
        )


def square(data: Square, keys: Keys, usual: Sequence[str], what: str) -> pd.DataFrame:
    """A matrix as it is, and a long frame as a matrix with zeros for the absent rows."""
    if isinstance(data, pd.Series) and data.index.nlevels == 2:
        if set(data.index.names) != set(keys[:2]):
            data = data.rename_axis(keys[:2])
        data = data.reset_index(name=keys[2] or usual[0])
    data = check_frame(pd.DataFrame(data) if isinstance(data, np.ndarray | list) else data, what)
    numeric = all(map(pd.api.types.is_numeric_dtype, data.dtypes))
    named = any(key in data.columns for key in (*keys, *usual))
    if not named and (numeric or data.columns.isin(data.index).any()):
        return data
    ends = [encode(column(data, key)) for key in keys[:2]]
    for key, (codes, _) in zip(keys, ends, strict=False):
        require_labels(codes, key, data)
    repeats = np.flatnonzero(data.duplicated(list(keys[:2])))
    if len(repeats):
        raise InputError(
            f"A pair is repeated in {what}: {describe_rows(data, keys[:2])(repeats)}. Keep one "
            "row for each pair: select one year and one group, or add the rows up."
        )
    name = guess_column(data, keys[2], usual) or usual[0]
    (rows, index), (columns, header) = ends
    check_grid(len(index), len(header), what, 16)
    values = np.zeros((len(index), len(header)))
    values[rows, columns] = numbers(column(data, name), f"Column {quote(name)} of {what}")
    return pd.DataFrame(values, index, header)


def _series(
    stocks: Square | Mapping[Hashable, Square], time: str | None
) -> Mapping[Hashable, Square]:
    ordered = False
    if isinstance(stocks, pd.DataFrame) and (name := time_column(stocks, time)) is not None:
        codes, labels = encode(column(check_frame(stocks, "start"), name, "time"))
        require_labels(codes, name, stocks)
        ordered = is_ordered(stocks[name])
        stocks = {label: stocks[codes == k] for k, label in enumerate(labels)}
    if not isinstance(stocks, Mapping) or len(stocks) < 2:
        raise InputError(
            "Flows need two censuses or more. Give start and end, a mapping from dates to "
            "tables, or one long frame whose column of dates is named with time=."
        )
    dates = list(stocks)
    return {dates[k]: stocks[dates[k]] for k in time_order(pd.Index(dates), ordered=ordered)}


def _check_no_total(stocks: Floats, zones: pd.Index, date: Hashable) -> None:
    """Published tables have a row and a column of totals, which would pass for one more zone."""
    summed = np.ones(len(zones), dtype=bool)
    for table in (stocks, stocks.T):
        summed &= np.isclose(2 * table, table.sum(axis=0), rtol=1e-3).all(axis=1)
    if len(zones) > 2 and summed.any():
        raise InputError(
            f"In census {quote(date)}, the row and the column of {names(zones[summed])} are the "
            "sums of the others. Drop them, since a total is not a zone."
        )


def read_censuses(
    start: Square | Mapping[Hashable, Square], end: Square | None, keys: Keys, time: str | None
) -> tuple[Floats, pd.Index, pd.Index | None]:
    """Census by birthplace by residence, the zones, and the dates if it is a series."""
    given = _series(start, time) if end is None else {"start": start, "end": end}
    tables: dict[Hashable, pd.DataFrame] = {}
    for date, data in given.items():
        what = f"census {quote(date)}"
        table = tables[date] = square(data, keys, ("stock", "population", "persons"), what)
        first = next(iter(tables))
        check_zones(table.columns, table.index, f"the list of residences in {what}", "birthplaces")
        check_zones(table.index, tables[first].index, what, f"census {quote(first)}")
    stocks, zones = stack_matrices(tables, "census")
    if len(zones) < 2:
        raise InputError(f"Flows need two zones or more, and the stocks have only {names(zones)}.")
    check_grid(len(stocks) * len(zones), len(zones), "The account of the stocks", 120)
    for date, values in zip(tables, stocks, strict=True):
        check_values(values, [zones, zones], f"A stock of census {quote(date)}", zero=True)
        if not values.any():
            raise InputError(f"Census {quote(date)} counts nobody. Check its figures.")
        _check_no_total(values, zones, date)
    return stocks, zones, pd.Index(list(tables)) if end is None else None


def by_zone(values: ByZone, zones: pd.Index, what: str) -> Floats:
    if isinstance(values, Mapping):
        values = pd.Series(dict(values))
    if isinstance(values, pd.DataFrame) and "zone" in values.columns:
        values = values.set_index("zone")
    if isinstance(values, pd.DataFrame) and (what in values.columns or values.shape[1] == 1):
        values = values[what] if what in values.columns else values.iloc[:, 0]
    if isinstance(values, pd.Series):
        check_zones(values.index, zones, what, "the table")
    return zone_vector(values, zones, what)


def read_events(
    values: ByZone | None, zones: pd.Index, dates: pd.Index | None, what: str
) -> Floats:
    """Births or deaths, interval by zone. An interval goes by the date of its first census."""
    count = 1 if dates is None else len(dates) - 1
    if values is None:
        return np.zeros((count, len(zones)))
    values = pd.Series(values) if isinstance(values, dict) and dates is None else values
    if isinstance(values, Mapping):
        nested = any(isinstance(part, pd.Series | Mapping) for part in values.values())
        values = pd.DataFrame(dict(values)) if nested else pd.Series(dict(values))
    if isinstance(values, pd.DataFrame) and what in values.columns:
        table = values.reset_index() if any(values.index.names) else values
        keys = [key for key in ("zone", "residence") if key in table.columns][:1]
        if keys and dates is not None and (time := time_column(table, None)):
            keys.append(time)
        counts = (table.set_index(keys) if keys else values)[what]
        check_unique(counts.index, what)
        values = counts
    if isinstance(values, pd.Series) and values.index.nlevels == 2:
        dated = dates is not None and values.index.get_level_values(0).isin(dates).all()
        values = values.unstack(int(not dated or values.index.names[0] in ("zone", "residence")))
    parts = [values]
    if dates is not None and (count > 1 or isinstance(values, pd.DataFrame)):
        if not isinstance(values, pd.DataFrame) or set(values.columns) != set(dates[:-1]):
            raise InputError(
                f"{what} needs a row for each zone and a column for each interval, named by its "
                f"first census: {names(dates[:-1], 12)}."
            )
        parts = [values[date] for date in dates[:-1]]
    events = np.array([by_zone(part, zones, what) for part in parts])
    for row in events:
        check_values(row, [zones], what, zero=True)
    return events
