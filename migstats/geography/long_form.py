"""Flows or populations of any layout as a long frame, and the way back to that layout."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._support.errors import InputTypeError
from .._support.messages import names
from .._support.warnings import DataWarning, warn
from ..data.axes import roles_of
from ..data.by_zone import table_of_zones
from ..data.columns import (
    check_flows,
    check_frame,
    column,
    describe_rows,
    flow_column,
    missing_column,
    numbers,
    time_column,
)
from ..data.flows import FlowColumns, as_long
from ..data.labels import find_labels, plain_labels
from ..data.periods import times_of
from ..data.rows import drop_totals

_POPULATION = "population"


@dataclass(frozen=True)
class LongForm:
    """``ends`` are the one or two columns of zones, and ``measures`` those of counts."""

    long: pd.DataFrame
    ends: list[str]
    measures: list[str]
    time: str | None
    restore: Callable[[pd.DataFrame], Any]


def _holds_flows(data: pd.DataFrame | pd.Series, columns: FlowColumns, old: pd.Index) -> bool:
    named = {*data.index.names}
    if isinstance(data, pd.DataFrame):
        named |= {*data.columns, *data.columns.names}
        is_square = find_labels(plain_labels(data.columns), plain_labels(data.index.unique())) >= 0
        has_zones_across = is_square.mean() > 0.5 or plain_labels(data.columns).isin(old).any()
        if has_zones_across and not isinstance(data.index, pd.RangeIndex | pd.MultiIndex):
            return True
    return bool({columns.origin, columns.destination} <= named)


def _flows(
    data: pd.DataFrame | pd.Series, columns: FlowColumns, values: list[str] | None
) -> LongForm:
    ends = [columns.origin, columns.destination]
    long = as_long(data, columns)
    measures = values or [flow_column(long, None)]
    time = time_column(long, columns.time)
    flows = numbers(column(long, measures[0], "values"), f"Column {measures[0]!r}")
    check_flows(flows, f"Column {measures[0]!r}", describe_rows(long, ends))
    long = drop_totals(long, roles_of(ends, time), flows)[0]

    def restore(result: pd.DataFrame) -> pd.DataFrame | pd.Series:
        if isinstance(data, pd.Series):
            return result.set_index([x for x in result if x not in measures])[measures[0]]
        is_matrix = set(ends).isdisjoint(data.columns) and data.index.nlevels == 1
        if is_matrix and time is None:
            return result.pivot(index=ends[0], columns=ends[1], values=measures[0])
        return result

    return LongForm(long, ends, measures, time, restore)


def _populations(
    data: pd.DataFrame | pd.Series, zone: str, time: str | None, values: list[str] | None
) -> LongForm:
    if isinstance(data, pd.DataFrame) and zone in data:
        long = table_of_zones(data, zone)
        time = time_column(long, time)
        others = [name for name in long.select_dtypes("number") if name not in (zone, time)]
        measures = values or (others if len(others) == 1 else [_POPULATION])
        for name in measures:
            column(long, name, "values")
        return LongForm(long, [zone], measures, time, lambda result: result)

    if isinstance(data.index, pd.RangeIndex) and isinstance(data, pd.DataFrame):
        remedy = "Name the zones with zone=, or the ends of flows with origin= and destination=."
        raise missing_column(zone, data, remedy)
    wide = isinstance(data, pd.DataFrame)
    if wide and data.shape[1] > 1 and times_of(plain_labels(data.columns)) is None:
        warn(
            f"The columns {names(data.columns)} are all added up, as counts of people. Leave out "
            "any that are rates or means.",
            DataWarning,
        )
    stacked = data.stack(future_stack=True) if wide else data
    original = list(stacked.index.names)
    levels = [zone, *(name or f"level {k}" for k, name in enumerate(original[1:], 1))]
    long = table_of_zones(stacked.rename_axis(levels).rename(_POPULATION).reset_index(), zone)

    def restore(result: pd.DataFrame) -> pd.DataFrame | pd.Series:
        people = result.set_index(levels)[_POPULATION].rename_axis(original)
        return people.unstack()[data.columns] if wide else people.rename(data.name)

    time = levels[-1] if wide else time_column(long, time)
    return LongForm(long, [zone], [_POPULATION], time, restore)


def long_form(
    data: object, columns: FlowColumns, zone: str, values: list[str] | None, old: pd.Index
) -> LongForm:
    """A frame that has some of the ``old`` zones across its top is a matrix of flows."""
    if not isinstance(data, pd.DataFrame | pd.Series):
        raise InputTypeError(
            f"Give the data as a DataFrame or a Series, not {type(data).__name__}."
        )
    check_frame(pd.DataFrame(data))
    if _holds_flows(data, columns, old):
        return _flows(data, columns, values)
    return _populations(data, zone, columns.time, values)
