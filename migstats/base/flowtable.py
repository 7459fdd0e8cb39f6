"""A labelled table of flows, built from a long frame, a matrix or an array."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..numerics.cells import Bools, CellIndex, Floats, Ints, compress
from ..numerics.counts import Counts
from .columns import (
    Describe,
    check_flows,
    check_frame,
    column,
    describe_rows,
    encode,
    flow_column,
    guess_column,
    matrix_values,
    numbers,
    plain_labels,
    recode,
    require_labels,
    union,
    zone_labels,
)
from .limits import check_cells, check_memory
from .ordering import encode_in_order
from .saving import register_records
from .structural import structural_zeros_of
from .warnings import DataWarning, choose, names, plural, quote, some, warn

_TOO_LARGE = "Check that no ID column is taken for a zone, a period or a category."


@dataclass(frozen=True)
class FlowTable:
    """The axes are origin, destination, time if ``has_time``, then any others.

    ``unknown`` lists the closed cells that are unknown rather than impossible. ``row_cells`` and
    ``row_index`` place the input rows that were used; an array or a matrix has none.
    """

    names: tuple[str, ...]
    labels: tuple[pd.Index, ...]
    has_time: bool
    counts: Counts
    unknown: Ints
    set_aside: dict[str, int]
    row_cells: Ints | None = None
    row_index: pd.Index | None = None

    @property
    def zones(self) -> pd.Index:
        return union(*self.labels[:2])

    def cell_labels(self, positions: Ints) -> pd.MultiIndex:
        codes = np.unravel_index(positions, self.counts.shape)
        return pd.MultiIndex(self.labels, codes, names=self.names, verify_integrity=False)

    def describe(self, positions: Ints) -> str:
        return _describe_cells(self.labels)(positions)

    def check_size(self, bytes_each: float) -> None:
        """For work on every cell, whether or not it has a flow."""
        what = _shape_text(self.names, self.labels)
        check_cells(math.prod(self.counts.shape), what, _TOO_LARGE, bytes_each)

    def check_pairs(self, bytes_each: float) -> None:
        """For work on every pair, which the number of periods does not enlarge."""
        what = _shape_text(self.names, self.labels)
        check_memory(self.counts.open_pairs.size * bytes_each, what, _TOO_LARGE)

    def open_cells(self) -> Ints:
        self.check_size(9)
        return self.counts.open_cells()

    def known_cube(self) -> Floats:
        """Every cell, for models that have no place for an unknown flow."""
        if len(self.unknown):
            raise ValueError(
                f"The count is unknown in {self.describe(self.unknown)}. This model needs them "
                "all: fill in an estimate, or 0 if nobody moved."
            )
        counts = self.counts
        self.check_size(20)
        cube = np.zeros((counts.open_pairs.size, counts.n_layers))
        cube[counts.pairs] = counts.values
        return cube.reshape(counts.shape)

    def same_cells(self, other: FlowTable) -> bool:
        mine, theirs = self.counts, other.counts
        return self is other or (
            mine.shape == theirs.shape
            and all(a.equals(b) for a, b in zip(self.labels, other.labels, strict=True))
            and np.array_equal(mine.open_pairs, theirs.open_pairs)
            and np.array_equal(mine.closed, theirs.closed)
            and all(map(np.array_equal, mine.positive_cells(), theirs.positive_cells()))
        )


@dataclass(frozen=True)
class TableOptions:
    """The last three say what this caller's user can do about repeated cells and absent zones."""

    diagonal: str = "exclude"
    structural_zeros: Any = None
    zones: Any = None
    duplicates: str = "raise"
    to_split: str = "name the column of periods with time=, or keep one value of each"
    to_sum: str = "pass duplicates='sum' to add them up"
    marks_zeros: bool = True

    def __post_init__(self) -> None:
        choose("diagonal", self.diagonal, ("exclude", "include"))
        choose("duplicates", self.duplicates, ("raise", "sum"))


@dataclass
class SetAside:
    """Rows left out, each counted under the first reason that applies."""

    used: Bools
    reasons: dict[str, int] = field(default_factory=dict)

    def drop(self, rows: Bools, reason: str) -> int:
        if number := int(np.count_nonzero(rows & self.used)):
            self.reasons[reason] = self.reasons.get(reason, 0) + number
            self.used &= ~rows
        return number


def set_aside_note(reasons: dict[str, int], noun: str = "row") -> str:
    parts = [f"{plural(number, noun)} {reason}" for reason, number in reasons.items() if number]
    return f"Set aside: {'; '.join(parts)}." if parts else ""


register_records(flow_table=FlowTable, counts=Counts)


def _shape_text(axes: Sequence[str], labels: Sequence[pd.Index]) -> str:
    sizes = (f"{len(levels):,} {quote(name)}" for name, levels in zip(axes, labels, strict=True))
    return f"A table of {' by '.join(sizes)}"


def _describe_cells(labels: Sequence[pd.Index]) -> Describe:
    def describe(positions: Ints) -> str:
        codes = np.unravel_index(positions[:5], [len(levels) for levels in labels])
        cells = zip(*(levels[c] for levels, c in zip(labels, codes, strict=True)), strict=True)
        return some((f"cell {quote(cell)}" for cell in cells), len(positions))

    return describe


def _open_pairs(origins: pd.Index, destinations: pd.Index, diagonal: str) -> Bools:
    allowed = np.ones((len(origins), len(destinations)), dtype=bool)
    if diagonal == "exclude":
        twins = destinations.get_indexer(origins)
        allowed[np.flatnonzero(twins >= 0), twins[twins >= 0]] = False
    return allowed


def _counts(
    shape: tuple[int, ...], pairs: Ints, values: Floats, open_pairs: Bools, closed: Ints
) -> Counts:
    """Blank the cells left out, and close the pairs that are left out in every layer."""
    n_layers = values.shape[1]
    closed = np.unique(closed[open_pairs.ravel()[closed // n_layers]])
    closed_pairs, layers = np.divmod(closed, n_layers)
    stored = np.isin(closed_pairs, pairs)
    values[np.searchsorted(pairs, closed_pairs[stored]), layers[stored]] = 0
    distinct, tally = np.unique(closed_pairs, return_counts=True)
    open_pairs.ravel()[distinct[tally == n_layers]] = False
    values[~open_pairs.ravel()[pairs]] = 0
    if not values.any():
        raise ValueError(
            "No positive flow is left once the diagonal, the structural zeros and the unknown "
            "cells are set aside. Check the column of flows. To model moves within zones, use "
            "LogLinearFlows with diagonal='include'."
        )
    return Counts(shape, pairs, values, open_pairs, closed[open_pairs.ravel()[closed_pairs]])


def _warn_of_impossible_flows(flows: Floats, rows: Ints, describe: Describe) -> None:
    if len(rows := rows[flows[rows] > 0]):
        warn(
            f"structural_zeros= covers positive flows, {flows[rows].sum():,g} in all, in "
            f"{describe(rows)}. They are set aside. If the moves are real, unmark these cells.",
            DataWarning,
        )


def table_from_array(flows: Any, options: TableOptions) -> FlowTable:
    """From an array with origins first, or a DataFrame with origins in rows."""
    if isinstance(flows, pd.DataFrame):
        if {"origin", "destination"} <= set(flows.columns):
            raise ValueError(
                "This frame is long, not a matrix: use LogLinearFlows.from_formula with it."
            )
        values = matrix_values(flows, "the matrix of flows")
        rows, columns = plain_labels(flows.index), plain_labels(flows.columns)
        labels = list(zone_labels(rows, columns, options.zones))
        values = (
            pd.DataFrame(values, rows, columns)
            .reindex(index=labels[0], columns=labels[1], fill_value=0.0)
            .to_numpy(copy=True)
        )
        diagonal = options.diagonal
    else:
        values, labels = _checked_array(flows, options.zones)
        # Positions say nothing of which zones are the same, unless the table is square.
        square = values.shape[0] == values.shape[1] or options.zones is not None
        diagonal = options.diagonal if square else "include"
    shape, describe = values.shape, _describe_cells(labels)
    axes = ("origin", "destination", "time", *"klmnop")[: len(shape)]
    values = np.ascontiguousarray(values).reshape(shape[0] * shape[1], -1)
    open_pairs = _open_pairs(labels[0], labels[1], diagonal)
    set_aside = {"on the diagonal": int(np.count_nonzero(~open_pairs)) * values.shape[1]}
    values[~open_pairs.ravel()] = 0
    closed = structural_zeros_of(options.structural_zeros, axes, labels)
    closed = closed[open_pairs.ravel()[closed // values.shape[1]]]
    _warn_of_impossible_flows(values.ravel(), closed, describe)
    values.ravel()[closed] = 0
    unknown = np.empty(0, dtype=np.intp)
    if not (values.min() >= 0 and values.max() < np.inf):
        check_flows(values.ravel(), "The flow", describe)
        unknown = np.flatnonzero(np.isnan(values))
    set_aside |= {"marked as structural zeros": len(closed), "with an unknown flow": len(unknown)}
    counts = _counts(shape, np.arange(len(values)), values, open_pairs, np.r_[closed, unknown])
    return FlowTable(axes, tuple(labels), len(shape) > 2, counts, unknown, set_aside)


def _checked_array(flows: Any, zones: Any) -> tuple[Floats, list[pd.Index]]:
    given = np.asanyarray(flows)
    if given.dtype.kind not in "biuf":
        raise ValueError(f"The array of flows holds {given.dtype} values, not numbers. Convert it.")
    if not 2 <= given.ndim <= 9 or not given.size:
        raise ValueError(
            f"The array of flows has shape {given.shape}. Give origins by destinations, then any "
            "periods."
        )
    check_memory(28 * given.size, f"An array of {given.size:,} flows", _TOO_LARGE)
    values = np.array(given, dtype=float, order="C")
    if np.ma.is_masked(given):
        values[np.ma.getmaskarray(given)] = np.nan
    labels: list[pd.Index] = [pd.RangeIndex(size) for size in values.shape]
    if zones is not None:
        labels[:2] = zone_labels(pd.Index([]), pd.Index([]), zones)
        if (len(labels[0]), len(labels[1])) != values.shape[:2]:
            raise ValueError(
                f"zones= names {len(labels[0])} origins and {len(labels[1])} destinations, but the "
                f"array has shape {values.shape}. Give one label for each."
            )
    return values, labels


def encode_axes(
    data: pd.DataFrame, axes: Sequence[str], zones: Any, has_time: bool
) -> tuple[CellIndex, tuple[pd.Index, ...]]:
    """Codes and labels of the columns, of which the first two are origin and destination."""
    if len(set(axes)) < len(axes):
        raise ValueError(f"The columns {names(axes)} repeat a name. Give each role its own column.")
    codes, labels = [], []
    for k, name in enumerate(axes):
        if k < 2:
            own_codes, own_labels = encode(column(data, name, ("origin", "destination")[k]))
        else:
            own_codes, own_labels = encode_in_order(column(data, name), period=has_time and k == 2)
        require_labels(own_codes, name, data)
        codes.append(own_codes)
        labels.append(own_labels)
    for k, ends in enumerate(zone_labels(labels[0], labels[1], zones)):
        codes[k], labels[k] = recode(codes[k], labels[k], ends), ends
    return CellIndex(tuple(codes), tuple(map(len, labels)), len(data)), tuple(labels)


def table_from_frame(
    data: pd.DataFrame,
    flows: Floats,
    flow_name: str,
    axes: Sequence[str],
    options: TableOptions,
    *,
    has_time: bool,
    incomplete: Bools | None = None,
) -> tuple[FlowTable, Bools]:
    """The table, and the rows used. ``incomplete`` rows lack a covariate, and become unknown."""
    index, labels = encode_axes(data, axes, options.zones, has_time)
    what, describe = _shape_text(axes, labels), describe_rows(data, axes)
    check_cells(index.extent((0, 1)), what, _TOO_LARGE)
    pairs = compress(pair_keys := index.keys((0, 1)), index.extent((0, 1)))
    n_layers = math.prod(index.shape[2:])
    check_cells(pairs.count * n_layers, what, _TOO_LARGE, 20)
    layers = index.keys(tuple(range(2, len(axes))))
    positions = pair_keys * n_layers + layers

    open_pairs = _open_pairs(labels[0], labels[1], options.diagonal)
    rows = SetAside(np.ones(len(data), dtype=bool))
    rows.drop(~open_pairs.ravel()[pair_keys], "on the diagonal")
    closed = structural_zeros_of(options.structural_zeros, axes, labels, data, positions)
    if len(closed):
        marked = np.isin(positions, closed) & rows.used
        _warn_of_impossible_flows(flows, np.flatnonzero(marked), describe)
        rows.drop(marked, "marked as structural zeros")
    flows = np.where(rows.used, flows, 0.0)
    check_flows(flows, f"Column {quote(flow_name)}", describe)

    slots = pairs.codes * n_layers + layers
    seen = np.zeros((pairs.count, n_layers), dtype=bool)
    seen.ravel()[slots] = True
    if options.duplicates == "raise" and np.count_nonzero(seen) < len(data):
        _refuse_repeats(data, axes, flow_name, slots, rows.used, options)
    lost = np.isnan(flows)
    if incomplete is not None:
        lost = lost | (incomplete & rows.used)
    unknown = np.unique(positions[lost])
    rows.drop(np.isnan(flows), "with an unknown flow")
    rows.drop(lost, "with a missing covariate")
    if options.duplicates == "sum":
        rows.drop(np.isin(positions, unknown), "summed with an unknown flow")

    values = np.asarray(np.bincount(slots, flows, seen.size), float).reshape(seen.shape)
    counts = _counts(index.shape, pairs.keys, values, open_pairs, np.r_[closed, unknown])
    table = FlowTable(
        tuple(axes), labels, has_time, counts, unknown, rows.reasons, positions[rows.used],
        data.index[rows.used],
    )  # fmt: skip
    if has_time:
        _warn_of_absent_zones(table, seen, options.marks_zeros)
    return table, rows.used


def _refuse_repeats(
    data: pd.DataFrame,
    axes: Sequence[str],
    flow_name: str,
    slots: Ints,
    used: Bools,
    options: TableOptions,
) -> None:
    repeated = np.flatnonzero(used & (np.bincount(slots)[slots] > 1))
    if not len(repeated):
        return
    first = repeated[slots[repeated] == slots[repeated[0]]]
    others = [name for name in data.columns.unique() if name not in (*axes, flow_name)]
    telling = [name for name in others if len(data[name].iloc[first].drop_duplicates()) > 1]
    hint = f"They differ in {names(telling)}: {options.to_split}" if telling else "Drop the copies"
    raise ValueError(
        f"{len(repeated):,} rows repeat a cell of {names(axes)}, such as "
        f"{describe_rows(data, axes)(first)}. {hint}. Or {options.to_sum}."
    )


def _warn_of_absent_zones(table: FlowTable, seen: Bools, marks_zeros: bool) -> None:
    counts, (origins, destinations, periods) = table.counts, table.labels[:3]
    zones = table.zones
    ends = (np.arange(len(origins)), zones.get_indexer(destinations))
    present = np.zeros((len(zones), len(periods)), dtype=bool)
    by_period = seen.reshape(len(seen), len(periods), -1).any(axis=2)
    for codes, margin in zip(ends, (counts.by_origin, counts.by_destination), strict=True):
        present[codes] |= margin.reshape(len(margin), len(periods), -1).any(axis=2)
    if present.all():
        return
    pairs, times = np.nonzero(by_period)
    closed = np.unravel_index(counts.closed, counts.shape)
    n_open, n_closed = np.zeros(len(zones)), np.zeros(present.shape)
    for end, codes in enumerate(ends):
        present[codes[counts.ends[end][pairs]], times] = True
        n_open[codes] += counts.open_pairs.sum(axis=1 - end) * math.prod(counts.shape[3:])
        np.add.at(n_closed, (codes[closed[end]], closed[2]), 1)
    absent = np.argwhere(~present & (n_closed < n_open[:, None]))
    if len(absent):
        listed = some((f"{quote(zones[z])} in {quote(periods[t])}" for z, t in absent), len(absent))
        zone, period = quote(zones[absent[0, 0]]), quote(periods[absent[0, 1]])
        remedy = f"pass structural_zeros=[{{'zone': {zone}, {quote(table.names[2])}: {period}}}]"
        warn(
            f"Some zones have no row at all in a period, and count as zeros there: {listed}. If a "
            f"zone did not exist then, {remedy if marks_zeros else 'drop that zone or period'}.",
            DataWarning,
        )


def is_long(data: Any, flow: str | None) -> bool:
    """A matrix has numbers only, and none of a long frame's usual columns."""
    if flow is not None or not isinstance(data, pd.DataFrame):
        return flow is not None
    usual = {"origin", "destination", "flow", "migrants"} & set(data.columns)
    return bool(usual) or not all(map(pd.api.types.is_numeric_dtype, data.dtypes))


def time_column(data: pd.DataFrame, given: str | None) -> str | None:
    return guess_column(data, given, ("time", "year", "period"))


def table_from_any(
    data: Any, flow: str | None, time: str | None, ends: Sequence[str], options: TableOptions
) -> FlowTable:
    """From a long frame with at most one axis besides the zones, a matrix or an array."""
    if not is_long(data, flow):
        return table_from_array(data, options)
    flow, time = flow_column(check_frame(data), flow), time_column(data, time)
    flows = numbers(data[flow], f"Column {quote(flow)}")
    axes = [*ends] if time is None else [*ends, time]
    return table_from_frame(data, flows, flow, axes, options, has_time=time is not None)[0]
