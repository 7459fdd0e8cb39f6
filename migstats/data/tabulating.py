"""Building the flow table from the rows of a long frame, or from a dense array."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.limits import check_cells
from .._support.messages import names, quote, some
from .._support.options import check_choice
from .._support.warnings import DataWarning, warn
from ..numerics.arrays import Bools, Floats, Ints
from ..numerics.cells import compress, locate
from ..numerics.counts import Counts
from .axes import Axis, Role
from .columns import (
    UNKNOWN,
    Describe,
    SetAside,
    check_flows,
    describe_rows,
)
from .flowtable import TOO_LARGE, FlowTable, describe_cells, shape_text
from .repeats import find_repeats, warn_of_further_totals, warn_of_repeats
from .rows import CodedRows, code_rows
from .structural import structural_zeros_of
from .totals import TOTALS


@dataclass(frozen=True)
class TableOptions:
    """How a table is built. A ``closed`` system needs the same zones on both axes of a matrix.

    ``to_split``, ``to_sum`` and ``marks_zeros`` say what this caller's user can do about repeated
    cells and absent zones.
    """

    diagonal: str = "exclude"
    structural_zeros: Any = None
    zones: Any = None
    duplicates: str = "raise"
    to_split: str = "name the column of periods with time=, or keep one value of each"
    to_sum: str = "pass duplicates='sum' to add them up"
    marks_zeros: bool = True
    closed: bool = False
    unknown: str = UNKNOWN
    # For a caller that adds up rows although its user has not asked for that.
    warns_of_copies: bool = False

    def __post_init__(self) -> None:
        check_choice("diagonal", self.diagonal, ("exclude", "include"))
        check_choice("duplicates", self.duplicates, ("raise", "sum"))


def _diagonal(origins: pd.Index, destinations: pd.Index, diagonal: str) -> Ints:
    """The flat pairs that are left out for lying within a zone."""
    twins = destinations.get_indexer(origins)
    rows = np.flatnonzero((twins >= 0) & (diagonal == "exclude"))
    return rows * len(destinations) + twins[rows]


def _counts(
    shape: tuple[int, ...], pairs: Ints, values: Floats, diagonal: Ints, closed: Ints
) -> Counts:
    """Blank the cells left out, and close the pairs that are left out in every layer."""
    n_layers = values.shape[1]
    closed = np.unique(closed[~np.isin(closed // n_layers, diagonal)])
    their_pairs, layers = np.divmod(closed, n_layers)
    rows = locate(pairs, their_pairs)
    values[rows[rows >= 0], layers[rows >= 0]] = 0
    distinct, tally = np.unique(their_pairs, return_counts=True)
    closed_pairs = np.union1d(diagonal, distinct[tally == n_layers])
    if not values.any():
        raise InputError(
            "No positive flow is left once the diagonal, the structural zeros and the unknown "
            "cells are set aside. Nobody moves between zones: check the column of flows. To model "
            "moves within zones, use LogLinearFlows with diagonal='include'."
        )
    return Counts(shape, pairs, values, closed_pairs, closed[~np.isin(their_pairs, closed_pairs)])


def _warn_of_impossible_flows(flows: Floats, rows: Ints, describe: Describe) -> None:
    rows = rows[flows[rows] > 0]
    if len(rows):
        warn(
            f"structural_zeros= covers positive flows, {flows[rows].sum():,g} in all, in "
            f"{describe(rows)}. They are set aside. If the moves are real, unmark these cells.",
            DataWarning,
        )


def table_from_array(
    values: Floats, axes: Sequence[Axis], options: TableOptions, n_totals: int = 0
) -> FlowTable:
    """From an array of our own, which is changed. ``n_totals`` cells of totals were left out."""
    labels = [axis.labels for axis in axes]
    shape = values.shape
    describe = describe_cells(labels)
    axis_names = [axis.name for axis in axes]
    values = np.ascontiguousarray(values).reshape(shape[0] * shape[1], -1)
    within = _diagonal(labels[0], labels[1], options.diagonal)
    set_aside = {"on the diagonal": len(within) * values.shape[1]}
    if n_totals:
        set_aside[TOTALS] = n_totals
    values[within] = 0
    closed = structural_zeros_of(options.structural_zeros, axis_names, labels)
    closed = closed[~np.isin(closed // values.shape[1], within)]
    _warn_of_impossible_flows(values.ravel(), closed, describe)
    values.ravel()[closed] = 0
    unknown = np.empty(0, dtype=np.intp)
    if not (values.min() >= 0 and values.max() < np.inf):
        check_flows(values.ravel(), "The flow", describe, unknown=options.unknown)
        unknown = np.flatnonzero(np.isnan(values))
    set_aside |= {"marked as structural zeros": len(closed), "with an unknown flow": len(unknown)}
    counts = _counts(shape, np.arange(len(values)), values, within, np.r_[closed, unknown])
    return FlowTable(tuple(axes), counts, unknown, set_aside)


def table_from_frame(
    data: pd.DataFrame,
    flows: Floats,
    flow_name: str,
    roles: Mapping[str, Role],
    options: TableOptions,
    incomplete: Bools | None = None,
) -> tuple[FlowTable, Bools]:
    """The table, and the rows used. ``incomplete`` rows lack a covariate, and become unknown."""
    coded = code_rows(data, roles, flows, options.zones)
    if coded.totals is None:
        return _table_from_rows(data, coded, flows, flow_name, options, incomplete)
    kept = ~coded.totals
    marks = options.structural_zeros
    if isinstance(marks, np.ndarray) and marks.shape == kept.shape:
        options = replace(options, structural_zeros=marks[kept])
    table, used = _table_from_rows(
        data[kept],
        CodedRows(coded.axes, coded.index.take(kept)),
        flows[kept],
        flow_name,
        options,
        None if incomplete is None else incomplete[kept],
    )
    set_aside = {TOTALS: int(coded.totals.sum()), **table.set_aside}
    kept[kept] = used
    return replace(table, set_aside=set_aside), kept


def _table_from_rows(
    data: pd.DataFrame,
    coded: CodedRows,
    flows: Floats,
    flow_name: str,
    options: TableOptions,
    incomplete: Bools | None,
) -> tuple[FlowTable, Bools]:
    index = coded.index
    axes = list(coded.names)
    labels = list(coded.labels)
    what = shape_text(axes, labels)
    describe = describe_rows(data, axes)
    pair_keys = index.keys((0, 1))
    pairs = compress(pair_keys, index.extent((0, 1)))
    n_layers = math.prod(index.shape[2:])
    check_cells(pairs.count * n_layers, what, TOO_LARGE, 20)
    layers = index.keys(tuple(range(2, len(axes))))
    positions = pair_keys * n_layers + layers

    within = _diagonal(labels[0], labels[1], options.diagonal)
    twins = np.full(len(labels[0]), -1)
    twins[within // len(labels[1])] = within % len(labels[1])
    rows = SetAside(np.ones(len(data), dtype=bool))
    rows.drop(twins[index.codes[0]] == index.codes[1], "on the diagonal")
    closed = structural_zeros_of(options.structural_zeros, axes, labels, data, positions)
    if len(closed):
        marked = np.isin(positions, closed) & rows.used
        _warn_of_impossible_flows(flows, np.flatnonzero(marked), describe)
        rows.drop(marked, "marked as structural zeros")
    flows = np.where(rows.used, flows, 0.0)
    check_flows(flows, f"Column {quote(flow_name)}", describe, unknown=options.unknown)

    slots = pairs.codes * n_layers + layers
    seen = np.zeros((pairs.count, n_layers), dtype=bool)
    seen.ravel()[slots] = True
    if np.count_nonzero(seen) < len(data):
        if options.duplicates == "raise":
            _refuse_repeats(data, axes, flow_name, rows.used, options)
        elif options.warns_of_copies:
            warn_of_repeats(data, axes, index.take(rows.used), flows[rows.used], rows.used)
        else:
            warn_of_further_totals(data, axes, flows)
    lost = np.isnan(flows)
    if incomplete is not None:
        lost = lost | (incomplete & rows.used)
    unknown = np.unique(positions[lost])
    rows.drop(np.isnan(flows), "with an unknown flow")
    rows.drop(lost, "with a missing covariate")
    if options.duplicates == "sum":
        rows.drop(np.isin(positions, unknown), "summed with an unknown flow")

    values = np.asarray(np.bincount(slots, flows, seen.size), float).reshape(seen.shape)
    counts = _counts(index.shape, pairs.keys, values, within, np.r_[closed, unknown])
    table = FlowTable(
        coded.axes, counts, unknown, rows.reasons, positions[rows.used], data.index[rows.used]
    )
    if table.has_time:
        _warn_of_absent_zones(table, seen, options.marks_zeros)
    return table, rows.used


def _refuse_repeats(
    data: pd.DataFrame, axes: Sequence[str], flow_name: str, used: Bools, options: TableOptions
) -> None:
    repeats = find_repeats(data, axes, flow_name, used)
    if repeats is None:
        return
    telling = repeats.differing
    hint = f"They differ in {names(telling)}: {options.to_split}" if telling else "Drop the copies"
    raise InputError(
        f"{len(repeats.rows):,} rows repeat a cell of {names(axes)}, such as "
        f"{describe_rows(data, axes)(repeats.first)}. {hint}. Or {options.to_sum}."
    )


def _warn_of_absent_zones(table: FlowTable, seen: Bools, marks_zeros: bool) -> None:
    counts = table.counts
    (origins, destinations, periods) = table.labels[:3]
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
    n_open = np.zeros(len(zones))
    n_closed = np.zeros(present.shape)
    for end, codes in enumerate(ends):
        present[codes[counts.ends[end][pairs]], times] = True
        shut = np.bincount(
            np.divmod(counts.closed_pairs, counts.shape[1])[end], minlength=len(codes)
        )
        n_open[codes] += (counts.shape[1 - end] - shut) * math.prod(counts.shape[3:])
        np.add.at(n_closed, (codes[closed[end]], closed[2]), 1)
    absent = np.argwhere(~present & (n_closed < n_open[:, None]))
    if len(absent):
        listed = some((f"{quote(zones[z])} in {quote(periods[t])}" for z, t in absent), len(absent))
        zone = quote(zones[absent[0, 0]])
        period = quote(periods[absent[0, 1]])
        remedy = f"pass structural_zeros=[{{'zone': {zone}, {quote(table.names[2])}: {period}}}]"
        warn(
            f"Some zones have no row at all in a period, and count as zeros there: {listed}. If a "
            f"zone did not exist then, {remedy if marks_zeros else 'drop that zone or period'}.",
            DataWarning,
        )
