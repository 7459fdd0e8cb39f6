"""The axes of a table: each has a role, and its labels are coded and ordered here alone."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import names, quote
from ..numerics.cells import CellIndex
from .columns import column, require_labels
from .labels import encode, of_one_type, recode, zone_labels
from .ordering import encode_in_order, holds_ages

# A column is taken for an ID if it has so many labels, and a new one in this share of its rows.
_LEAST_IDS = 1000
_ID_SHARE = 0.9
# With so few zones at the other end, many zones may truly have one flow each.
_FEW_PARTNERS = 10


class Role(StrEnum):
    ORIGIN = "origin"
    DESTINATION = "destination"
    PERIOD = "period"
    AGE = "age"
    CATEGORY = "category"


ENDS = Role.ORIGIN, Role.DESTINATION


@dataclass(frozen=True)
class Axis:
    name: str
    role: Role
    labels: pd.Index


class HasAxes:
    """Origin and destination come first, if there are zones."""

    axes: tuple[Axis, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def labels(self) -> tuple[pd.Index, ...]:
        return tuple(axis.labels for axis in self.axes)

    def labels_of(self, role: Role) -> pd.Index | None:
        return next((axis.labels for axis in self.axes if axis.role == role), None)


def roles_of(
    ends: Sequence[str], time: str | None = None, others: Sequence[str] = ()
) -> dict[str, Role]:
    """The columns of zones, of periods and of anything else, in that order."""
    roles = list(zip(ends, ENDS, strict=False))
    roles += [] if time is None else [(time, Role.PERIOD)]
    roles += [(name, Role.CATEGORY) for name in others]
    if len(dict(roles)) < len(roles):
        listed = names(name for name, _ in roles)
        raise InputError(f"The columns {listed} repeat a name. Give each role its own column.")
    return dict(roles)


def encode_axes(
    data: pd.DataFrame,
    roles: Mapping[str, Role],
    zones: Sequence[Hashable] | None = None,
    *,
    complete: bool = True,
) -> tuple[CellIndex, tuple[Axis, ...]]:
    """Each row's cell, and the axes. Unless ``complete``, a missing label has the code -1.

    A category whose name or labels speak of ages is given that role.
    """
    codes = []
    axes = []
    for name, role in roles.items():
        if role in ENDS:
            own, labels = encode(column(data, name, role))
        else:
            timed = role == Role.PERIOD
            own, labels = encode_in_order(column(data, name, "time" if timed else ""), period=timed)
        if complete:
            require_labels(own, name, data)
        aged = role == Role.CATEGORY and holds_ages(labels, name)
        codes.append(own)
        axes.append(Axis(name, Role.AGE if aged else role, labels))
    if len(axes) > 1 and axes[1].role == Role.DESTINATION:
        ends = of_one_type(axes[0].labels, axes[1].labels)
        for k, shared in enumerate(zone_labels(*ends, zones)):
            codes[k] = recode(codes[k], ends[k], shared)
            axes[k] = Axis(axes[k].name, axes[k].role, shared)
    return CellIndex(tuple(codes), tuple(len(axis.labels) for axis in axes), len(data)), tuple(axes)


def refuse_ids(index: CellIndex, axes: Sequence[Axis]) -> None:
    """For work that would be long, and meaningless, if a zone or a period were a person's ID."""
    used = [np.unique(codes[codes >= 0]) for codes in index.codes]
    for k, axis in enumerate(axes):
        if len(used[k]) < max(_LEAST_IDS, _ID_SHARE * index.size):
            continue
        if axis.role in ENDS:
            partners = axes[1 - k].labels[used[1 - k]]
            if len(partners) < _FEW_PARTNERS or axis.labels[used[k]].isin(partners).mean() > 0.5:
                continue
        raise InputError(
            f"Column {quote(axis.name)} has {len(used[k]):,} labels in {index.size:,} rows, as an "
            "ID has. Name the right column, or count records with migstats.tabulate_flows."
        )
