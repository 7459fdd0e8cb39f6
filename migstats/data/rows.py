"""A long frame at the door: its columns resolved, its axes coded, and its totals found."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support.warnings import recording
from ..numerics.arrays import Bools, Floats
from ..numerics.cells import CellIndex
from .axes import ENDS, Axis, HasAxes, Role, encode_axes
from .totals import rows_of, to_leave_out, totals_of_rows


@dataclass(frozen=True)
class CodedRows(HasAxes):
    """The cell of each row of a frame. ``totals`` marks any rows that hold totals.

    Those rows have the code -1, as missing labels do, and the axes lack the totals' labels.
    """

    axes: tuple[Axis, ...]
    index: CellIndex
    totals: Bools | None = None


def code_rows(
    data: pd.DataFrame,
    roles: Mapping[str, Role],
    flows: Floats,
    zones: Sequence[Hashable] | None = None,
    *,
    complete: bool = True,
    kept_roles: Collection[Role] = (),
    near_matches: bool = True,
) -> CodedRows:
    """Code the columns that have ``roles``. Totals stay, with a warning, on the ``kept_roles``.

    ``near_matches`` of labels bring a warning, which a caller with a table of zones does not need.
    """
    with nullcontext() if near_matches else recording():
        index, axes = encode_axes(data, roles, zones, complete=complete)
    if zones is not None:
        kept_roles = (*kept_roles, *ENDS)
    dropped = to_leave_out(axes, totals_of_rows(axes, index, flows), kept_roles)
    if not dropped:
        return CodedRows(axes, index)
    totals = rows_of(dropped, index)
    with recording():
        rest, axes = encode_axes(data.loc[~totals, list(roles)], roles, zones, complete=complete)
    codes = np.full((len(axes), len(data)), -1)
    codes[:, ~totals] = rest.codes
    return CodedRows(axes, CellIndex(tuple(codes), rest.shape, len(data)), totals)


def drop_totals(
    data: pd.DataFrame, roles: Mapping[str, Role], flows: Floats, *, near_matches: bool = True
) -> tuple[pd.DataFrame, Floats, CodedRows]:
    """For callers that need no place for the rows of totals: the other rows, flows and codes."""
    rows = code_rows(data, roles, flows, near_matches=near_matches)
    if rows.totals is None:
        return data, flows, rows
    kept = ~rows.totals
    return data[kept], flows[kept], CodedRows(rows.axes, rows.index.take(kept))
