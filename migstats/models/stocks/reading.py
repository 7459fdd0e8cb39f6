"""Censuses, seeds and totals by zone, as arrays over the same zones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, quote
from ...data import frames
from ...data.alignment import check_values
from ...data.by_zone import ByZone, tidy_by_zone, zone_table
from ...data.columns import (
    check_frame,
    check_unique,
    column,
    require_labels,
    time_column,
)
from ...data.flows import FlowColumns, as_matrix
from ...data.labels import encode, find_labels, plain_labels
from ...data.matrices import check_grid, stack_matrices
from ...data.periods import is_ordered, time_order
from ...numerics.arrays import Floats

Square: TypeAlias = pd.DataFrame | pd.Series | np.ndarray
# The columns of a long frame: the matrix's rows, its columns and its figures.
Keys: TypeAlias = tuple[str, str, str | None]


def foreign_stocks(data: frames.Pandas, what: str) -> frames.Pandas | np.ndarray:
    return data if "residence" in data else frames.table(data, what)


def check_zones(given: pd.Index, zones: pd.Index, what: str, other: str) -> None:
    check_unique(given, what)
    given = plain_labels(given)
    zones = plain_labels(zones)
    lacking = zones[find_labels(zones, given) < 0]
    extra = given[find_labels(given, zones) < 0]
    faults = []
    if len(lacking):
        faults.append(f"lacks {names(lacking)}")
    if len(extra):
        faults.append(f"adds {names(extra)}")
    if faults:
        raise InputError(
            f"The zones do not match: against {other}, {what} {' and '.join(faults)}. Give the "
            "labels the same spelling and type, and list an empty zone with a zero."
        )


def square(data: Square, keys: Keys, usual: Sequence[str], what: str) -> pd.DataFrame:
    rows, columns, figures = keys
    return as_matrix(data, FlowColumns(figures, None, rows, columns), usual, what)


def _series(
    stocks: Square | Mapping[Hashable, Square], time: str | None
) -> Mapping[Hashable, Square]:
    ordered = False
    name = time_column(stocks, time) if isinstance(stocks, pd.DataFrame) else None
    if isinstance(stocks, pd.DataFrame) and name is not None:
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


def read_censuses(
    start: Square | Mapping[Hashable, Square], end: Square | None, keys: Keys, time: str | None
) -> tuple[Floats, pd.Index, pd.Index | None]:
    """Census by birthplace by residence, the zones, and the dates if it is a series."""
    given = _series(start, time) if end is None else {"start": start, "end": end}
    tables: dict[Hashable, pd.DataFrame] = {}
    for date, data in given.items():
        what = f"census {quote(date)}"
        table = square(data, keys, ("stock", "population", "persons"), what)
        tables[date] = table
        first = next(iter(tables))
        check_zones(table.columns, table.index, f"the list of residences in {what}", "birthplaces")
        check_zones(table.index, tables[first].index, what, f"census {quote(first)}")
    stocks, zones = stack_matrices(tables, "census", keys[:2])
    if len(zones) < 2:
        raise InputError(f"Flows need two zones or more, and the stocks have only {names(zones)}.")
    check_grid(len(stocks) * len(zones), len(zones), "The account of the stocks", 120)
    for date, values in zip(tables, stocks, strict=True):
        check_values(values, [zones, zones], f"A stock of census {quote(date)}", zero=True)
        if not values.any():
            raise InputError(f"Census {quote(date)} counts nobody. Check its figures.")
    return stocks, zones, pd.Index(list(tables)) if end is None else None


def read_events(
    values: ByZone | None, zones: pd.Index, dates: pd.Index | None, what: str
) -> Floats:
    """Births or deaths, interval by zone. An interval goes by the date of its first census."""
    intervals = None if dates is None else dates[:-1]
    count = 1 if intervals is None else len(intervals)
    if values is None:
        return np.zeros((count, len(zones)))
    given = tidy_by_zone(values, zones, intervals, what, what)
    if intervals is not None and (count > 1 or given.size > len(given)):
        is_table = isinstance(given, pd.DataFrame) and given.shape[1] == count
        if not is_table or (find_labels(intervals, plain_labels(given.columns)) < 0).any():
            raise InputError(
                f"{what} needs a row for each zone and a column for each interval, named by its "
                f"first census: {names(intervals, 12)}."
            )
    events = zone_table(given, zones, intervals, what, closed=True, figure=what).T
    for row in events:
        check_values(row, [zones], what, zero=True)
    return events
