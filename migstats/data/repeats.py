"""Rows that repeat a cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support.warnings import DataWarning, recording, warn
from ..numerics.arrays import Bools, Floats, Ints
from ..numerics.cells import CellIndex, distinct_keys
from .axes import Role, encode_axes, roles_of
from .columns import column, describe_rows, holds_numbers, numbers, time_column
from .labels import encode
from .totals import named_like_totals, to_leave_out, totals_of_rows


@dataclass(frozen=True)
class Repeats:
    """``first`` are the rows of one such cell, and ``differing`` the columns that part them."""

    rows: Ints
    first: Ints
    differing: list[str]


def find_repeats(
    data: pd.DataFrame, keys: Sequence[str], flow: str, among: Bools | bool = True
) -> Repeats | None:
    columns = [data[key].reset_index(drop=True) for key in keys]
    cells = columns[0].groupby(columns, sort=False, dropna=False, observed=True)
    slots = cells.ngroup().to_numpy()
    rows = np.flatnonzero(among & (np.bincount(slots)[slots] > 1))
    if not len(rows):
        return None
    first = rows[slots[rows] == slots[rows[0]]]
    others = [name for name in data.columns.unique() if name not in (*keys, flow)]
    return Repeats(
        rows, first, [x for x in others if len(data[x].iloc[first].drop_duplicates()) > 1]
    )


def summed_flows(data: pd.DataFrame, keys: list[str], flow: str) -> pd.Series:
    """A sum with an unknown part is unknown."""
    groups = data.groupby(keys, sort=False, observed=True, dropna=False)[flow]
    return groups.sum().where(groups.count() == groups.size())


def _labels_rows(values: pd.Series) -> bool:
    """Whether a column may tell rows apart, as fractions, which are measures, do not."""
    if values.dtype.kind == "f":
        return not (values.dropna() % 1).any()
    return pd.api.types.infer_dtype(values) in ("string", "categorical") or values.dtype != object


def warn_of_repeats(
    data: pd.DataFrame, axes: Sequence[str], index: CellIndex, flows: Floats, used: Bools
) -> None:
    """For models that take each row as a flow of its own, and so allow several for a cell.

    ``index`` and ``flows`` are those of the rows ``used``. Rows are copies if no column tells them
    apart, or if a few cells repeat their flow, as after a faulty merge.
    """
    if _are_distinct(index):
        return
    time = time_column(data, None)
    if time is not None and time not in axes:
        codes, periods = encode(column(data, time))
        shape = (*index.shape, len(periods) + 1)
        by_period = CellIndex((*index.codes, codes[used] + 1), shape, index.size)
        if not named_like_totals(periods).any() and _are_distinct(by_period):
            return
    rows = data.loc[used, ~data.columns.duplicated()]
    own_flows = pd.Series(flows, rows.index)
    keys = list(dict.fromkeys([*axes, *filter(None, [time])]))
    in_shared_cell = rows.duplicated(keys, keep=False).to_numpy()
    shared = rows[in_shared_cell]
    own_flows = own_flows[in_shared_cell]
    others = [
        name
        for name, values in shared.items()
        if name not in keys and _labels_rows(values) and not own_flows.equals(_as_floats(values))
    ]
    copies = shared.duplicated([*keys, *others]).to_numpy()
    if not copies.any() and 2 * len(shared) < len(rows):
        with_flows = shared[keys].assign(**{"\0": own_flows.to_numpy()})
        if with_flows.duplicated(keep=False).all():
            copies = with_flows.duplicated().to_numpy()
    if copies.any():
        where = describe_rows(shared, axes[:2])(np.flatnonzero(copies))
        warn(
            f"A pair is repeated in {where}. Each row counts as a flow of its own: drop any "
            "copies, or add up the rows of each pair.",
            DataWarning,
        )
    warn_of_further_totals(rows, axes, flows)


def warn_of_further_totals(rows: pd.DataFrame, axes: Sequence[str], flows: Floats) -> None:
    """Of totals in the other columns that part the rows of a cell, such as "Both sexes"."""
    for name, values in rows.loc[:, ~rows.columns.duplicated()].items():
        if name in axes or values.dtype.kind != "O" or not _labels_rows(values):
            continue
        if not named_like_totals(encode(values)[1]).any():
            continue
        with recording():
            roles = roles_of(axes[:2], None, [*axes[2:], name])
            index, found = encode_axes(rows, roles, complete=False)
        totals = [x for x in totals_of_rows(found, index, flows) if x.axis == len(axes)]
        to_leave_out(found, totals, kept_roles=list(Role))


def _as_floats(values: pd.Series) -> pd.Series:
    return pd.Series(numbers(values, ""), values.index) if holds_numbers(values) else values


def _are_distinct(index: CellIndex) -> bool:
    every_axis = tuple(range(len(index.shape)))
    extent = index.extent(every_axis)
    if extent >= 2**63:
        return False
    keys = index.keys(every_axis)
    # Most frames are sorted, which is quicker to see than anything else.
    return bool((keys[1:] > keys[:-1]).all()) or len(distinct_keys(keys, extent)) == index.size


def further_axes(data: pd.DataFrame, keys: list[str], others: list[str]) -> list[str]:
    """The columns that tell a cell's rows apart. Numbers count only where text is not enough."""
    axes = [name for name in others if data[name].nunique(dropna=False) == 1]
    by_kind = sorted(others, key=lambda x: (holds_numbers(data[x]), data[x].nunique()))
    for name in by_kind:
        is_whole = not holds_numbers(data[name]) or not (data[name].dropna() % 1).any()
        n_repeats = data.duplicated([*keys, *axes]).sum()
        if is_whole and n_repeats and data.duplicated([*keys, *axes, name]).sum() < n_repeats:
            axes.append(name)
    return [name for name in others if name in axes]
