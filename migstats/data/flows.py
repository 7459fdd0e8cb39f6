"""The one reader of a table of flows, in any layout.

The layouts are a long frame, a Series indexed by pair, a matrix, a matrix with periods on one of
its axes, a mapping from periods to matrices, and an array with the origins first.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support.errors import InputError, InputTypeError
from .._support.limits import check_cells
from .._support.messages import quote
from .._support.warnings import each_warning_once
from ..numerics.arrays import Floats
from .alignment import check_same_zones
from .axes import ENDS, Axis, Role, roles_of
from .columns import (
    check_frame,
    column,
    describe_rows,
    flow_column,
    guess_column,
    holds_numbers,
    numbers,
    time_column,
)
from .flowtable import TOO_LARGE, FlowTable
from .labels import find_labels, plain_labels, zone_labels
from .matrices import (
    USUAL_ENDS,
    check_grid,
    end_named,
    in_order_of_ends,
    read_matrix,
    stack_matrices,
)
from .periods import time_order
from .repeats import find_repeats
from .rows import drop_totals
from .tabulating import TableOptions, table_from_array, table_from_frame
from .totals import to_leave_out, totals_of_array, without_totals

FlowsLike: TypeAlias = pd.DataFrame | pd.Series | Mapping[Any, Any] | ArrayLike
# The names of an array's axes after its periods.
_FURTHER_AXES = "klmnop"


@dataclass(frozen=True)
class FlowColumns:
    """The columns that the user has named. The flow and the period may be left to be found."""

    flow: str | None = None
    time: str | None = None
    origin: str = "origin"
    destination: str = "destination"

    @property
    def ends(self) -> tuple[str, str]:
        return self.origin, self.destination


def _is_long(frame: pd.DataFrame, columns: FlowColumns) -> bool:
    """A matrix has numbers only, and none of a long frame's columns."""
    if columns.flow is not None or {*columns.ends, *USUAL_ENDS, "flow", "migrants"} & set(frame):
        return True
    if plain_labels(frame.index).isin(frame.columns).any():
        return False
    if not all(holds_numbers(values) or values.dtype == bool for _, values in frame.items()):
        return True
    # Numeric codes under titles such as "from" and "to" make a long frame too.
    said = {end_named(name) for name in frame.columns}
    return frame.index.dtype.kind in "iu" and said >= {0, 1}


def _from_series(values: pd.Series, columns: FlowColumns) -> pd.DataFrame:
    """Levels go by their names, or else stand as an array's axes do."""
    if values.index.nlevels < 2:
        raise InputTypeError(
            "A Series of flows needs the origin and the destination in its index. Give a long "
            "frame, or use set_index(['origin', 'destination'])."
        )
    values = in_order_of_ends(values, columns.ends)
    usual = ["time", *_FURTHER_AXES]
    further = [name or usual[k] for k, name in enumerate(values.index.names[2:])]
    named = values.rename_axis([*columns.ends, *further])
    return named.reset_index(name=columns.flow or "flow")


def _unfolded(frame: pd.DataFrame, columns: FlowColumns) -> pd.Series | None:
    """A matrix with a further level on one axis, such as periods, as a Series; else None."""
    if frame.index.nlevels == frame.columns.nlevels:
        return None
    n_rows = frame.index.nlevels
    row_levels = [frame.index.get_level_values(k) for k in range(n_rows)]
    column_levels = [frame.columns.get_level_values(k) for k in range(frame.columns.nlevels)]
    shared = [
        (k, n_rows + m)
        for k, rows in enumerate(row_levels)
        for m, header in enumerate(column_levels)
        if rows.isin(header).any()
    ]
    if not shared:
        return None
    check_grid(len(frame), frame.shape[1], "The matrix of flows", 64)
    cells = frame.stack(list(range(len(column_levels))), future_stack=True)
    ends = shared[-1]
    further = [k for k in range(cells.index.nlevels) if k not in ends]
    return cells.reorder_levels([*ends, *further])


def long_frame(flows: object, columns: FlowColumns) -> pd.DataFrame | None:
    """The flows as a long frame if they list their cells; None for matrices and arrays."""
    if isinstance(flows, Mapping) and flows and all(isinstance(key, tuple) for key in flows):
        flows = pd.Series(dict(flows))
    if isinstance(flows, pd.Series):
        return check_frame(_from_series(flows, columns))
    if not isinstance(flows, pd.DataFrame):
        return None if columns.flow is None else check_frame(flows)
    if set(columns.ends) <= set(flows.index.names) and not set(columns.ends) & set(flows):
        return check_frame(flows.reset_index())
    if flows.columns.nlevels == 1 and _is_long(flows, columns):
        return check_frame(flows)
    cells = _unfolded(flows, columns)
    return None if cells is None else _from_series(cells, columns)


def time_of(flows: object, frame: pd.DataFrame, columns: FlowColumns) -> str | None:
    """The column of periods. A Series' third level holds them, whatever it is called."""
    time = time_column(frame, columns.time)
    if time is None and isinstance(flows, pd.Series) and flows.index.nlevels > 2:
        return str(frame.columns[2])
    return time


def _array_axes(labels: Sequence[pd.Index]) -> list[Axis]:
    roles = roles_of(USUAL_ENDS, "time", _FURTHER_AXES)
    return list(map(Axis, roles, roles.values(), labels))


def _from_matrix(frame: pd.DataFrame, columns: FlowColumns, options: TableOptions) -> FlowTable:
    listed = () if options.zones is None else ENDS
    matrix = read_matrix(frame, "The matrix of flows", columns.ends, listed)
    if options.closed:
        check_same_zones(matrix.columns, matrix.index, "The table, in its columns,")
    labels = zone_labels(matrix.index, matrix.columns, options.zones)
    check_grid(len(labels[0]), len(labels[1]), "The matrix of flows", 28)
    values = np.zeros((len(labels[0]), len(labels[1])))
    rows = find_labels(matrix.index, labels[0])
    header = find_labels(matrix.columns, labels[1])
    values[np.ix_(rows, header)] = matrix.to_numpy()
    return table_from_array(values, _array_axes(labels), options, frame.size - matrix.size)


def _from_matrices(
    matrices: Mapping[Any, Any], columns: FlowColumns, options: TableOptions
) -> FlowTable:
    stack, zones = stack_matrices(matrices, "period", columns.ends)
    values = np.moveaxis(stack, 0, 2)
    axes = _array_axes([zones, zones, plain_labels(matrices)])
    totals = to_leave_out(axes, totals_of_array(axes, values, first_axis=2))
    values, axes = without_totals(values, axes, totals)
    order = time_order(axes[2].labels, quiet=True)
    if options.zones is not None:
        raise InputError("Labelled matrices bring their own zones. Leave out zones=.")
    axes[2] = replace(axes[2], labels=axes[2].labels[order])
    return table_from_array(values[:, :, order], axes, options, stack.size - values.size)


def _checked_array(
    flows: ArrayLike, zones: Sequence[Hashable] | None
) -> tuple[Floats, list[pd.Index]]:
    try:
        given = np.asanyarray(flows)
    except ValueError:
        raise InputError("The rows of the flows differ in length. Give a full table.") from None
    if given.dtype.kind not in "biuf":
        raise InputError(f"The array of flows holds {given.dtype} values, not numbers. Convert it.")
    if not 2 <= given.ndim <= 9 or not given.size:
        raise InputError(
            f"The array of flows has shape {given.shape}. Give origins by destinations, then any "
            "periods."
        )
    check_cells(given.size, "The array of flows", TOO_LARGE, 28)
    values = np.array(given, dtype=float, order="C")
    if np.ma.is_masked(given):
        values[np.ma.getmaskarray(given)] = np.nan
    labels: list[pd.Index] = [pd.RangeIndex(size) for size in values.shape]
    if zones is not None:
        labels[:2] = zone_labels(pd.Index([]), pd.Index([]), zones)
        if (len(labels[0]), len(labels[1])) != values.shape[:2]:
            raise InputError(
                f"zones= names {len(labels[0])} origins and {len(labels[1])} destinations, but the "
                f"array has shape {values.shape}. Give one label for each."
            )
    return values, labels


def _from_array(flows: ArrayLike, options: TableOptions) -> FlowTable:
    values, labels = _checked_array(flows, options.zones)
    axes = _array_axes(labels)
    # Other arguments may go by position, so an array keeps even its certain totals.
    certain = [total for total in totals_of_array(axes, values) if total.certain]
    to_leave_out(axes, certain, kept_roles=list(Role))
    # Positions say nothing of which zones are the same, unless the table is square.
    if values.shape[0] != values.shape[1] and options.zones is None:
        options = replace(options, diagonal="include")
    return table_from_array(values, axes, options)


def read_table(flows: FlowsLike, columns: FlowColumns, options: TableOptions) -> FlowTable:
    """The flow table. A long frame gives it at most one axis besides the zones, of periods."""
    frame = long_frame(flows, columns)
    if frame is not None:
        flow = flow_column(frame, columns.flow)
        roles = roles_of(columns.ends, time_of(flows, frame, columns))
        values = numbers(frame[flow], f"Column {quote(flow)}")
        return table_from_frame(frame, values, flow, roles, options)[0]
    if isinstance(flows, pd.DataFrame):
        return _from_matrix(flows, columns, options)
    if isinstance(flows, Mapping):
        return _from_matrices(flows, columns, options)
    return _from_array(flows, options)


def as_long(
    flows: object, columns: FlowColumns, value: str = "flow", what: str = "flows"
) -> pd.DataFrame:
    """Any labelled layout as a long frame, for callers that work on rows. NaN cells stay.

    The figures of a matrix or a Series get the name ``value``, unless the user has named them.
    """
    named = replace(columns, flow=columns.flow or value)
    frame = long_frame(flows, named if isinstance(flows, pd.Series) else columns)
    if frame is not None:
        return frame
    if isinstance(flows, Mapping) and flows:
        with each_warning_once():
            parts = {period: as_long(part, columns, value, what) for period, part in flows.items()}
        time = columns.time or "time"
        return pd.concat(parts, names=[time]).reset_index(time).reset_index(drop=True)
    matrix = check_frame(flows, what)
    if isinstance(matrix.index, pd.RangeIndex) and not matrix.columns.isin(matrix.index).any():
        # Without labels for its rows, it is a long frame that lacks a column.
        return matrix
    check_grid(len(matrix), matrix.shape[1], f"The matrix of {what}", 64)
    # Before pandas 3, a plain stack drops NaN, and an unknown flow would become a zero.
    cells = read_matrix(matrix, f"The matrix of {what}", columns.ends).stack(future_stack=True)
    return _from_series(cells, named)


def as_matrix(given: object, columns: FlowColumns, usual: Sequence[str], what: str) -> pd.DataFrame:
    """One table in any layout as a matrix, with zeros for the absent rows of a long frame.

    The column of figures has one of the ``usual`` names, unless the user has named it.
    """
    if isinstance(given, np.ndarray | list):
        given = pd.DataFrame(given)
    if isinstance(given, pd.DataFrame):
        columns = replace(columns, flow=guess_column(given, columns.flow, usual))
    elif isinstance(given, pd.Series):
        columns = replace(columns, flow=columns.flow or usual[0])
    frame = long_frame(given, columns)
    if frame is None:
        return read_matrix(check_frame(given, what), what.capitalize(), columns.ends)
    name = columns.flow or usual[0]
    values = numbers(column(frame, name), f"Column {quote(name)} of {what}")
    frame, values, rows = drop_totals(frame, roles_of(columns.ends), values)
    repeats = find_repeats(frame, columns.ends, name)
    if repeats is not None:
        raise InputError(
            f"A pair is repeated in {what}: {describe_rows(frame, columns.ends)(repeats.first)}. "
            "Keep one row for each pair: select one year and one group, or add the rows up."
        )
    check_grid(rows.index.shape[0], rows.index.shape[1], what, 16)
    matrix = np.zeros(rows.index.shape)
    matrix[rows.index.codes] = values
    listed = [np.unique(codes) for codes in rows.index.codes]
    return pd.DataFrame(matrix, *rows.labels).iloc[listed[0], listed[1]]
