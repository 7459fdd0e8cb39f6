"""Lookups from old zones to new ones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from .._support.errors import InputError, InputTypeError
from .._support.messages import names, quote
from ..data.columns import check_frame, column, holds_numbers, numbers, require_labels, time_column
from ..data.labels import plain_labels

Lookup: TypeAlias = pd.Series | pd.DataFrame | Mapping[Hashable, Hashable]
# Published shares are often rounded to four decimals.
_ROUNDING = 1e-3


def _as_frame(lookup: Lookup) -> pd.DataFrame:
    if isinstance(lookup, Mapping):
        if not all(isinstance(new, Hashable) for new in lookup.values()):
            raise InputError("The lookup maps each old zone to one new zone, as in {'A': 'North'}.")
        lookup = pd.Series(lookup)
    if isinstance(lookup, pd.Series):
        lookup = pd.DataFrame({"old": lookup.index, "new": lookup.to_numpy()})
    if not isinstance(lookup, pd.DataFrame):
        raise InputTypeError("Give the lookup as a Series from old to new, or a frame of old, new.")
    lookup = check_frame(lookup, "The lookup")
    for name in ("old", "new"):
        require_labels(pd.factorize(column(lookup, name, "lookup"))[0], name, lookup)
    return lookup


def _period_column(frame: pd.DataFrame, time: str | None, columns: pd.Index) -> str | None:
    """The lookup's own. No other column that could change its meaning may be passed over."""
    others = [name for name in frame if name not in ("old", "new", "share")]
    shared = [name for name in others if name in columns]
    own_time = time if time in frame else time_column(frame, None)
    if own_time is None and time is None and len(shared) == 1 and holds_numbers(frame[shared[0]]):
        own_time = shared[0]
    doubtful = [x for x in others if x != own_time and (x in shared or holds_numbers(frame[x]))]
    if doubtful:
        raise InputError(
            f"The lookup's column {names(doubtful)} would have no effect. Call the shares 'share' "
            "and the periods as the data do, and drop any other numbers."
        )
    return own_time


def read_lookup(
    lookup: Lookup, time: str | None, columns: pd.Index
) -> tuple[pd.DataFrame, str | None]:
    """The columns old, new, share and period, which is missing in rows that hold for all periods.

    Also returns the data's column of periods, which one of their ``columns`` may show.
    """
    frame = _as_frame(lookup)
    own_time = _period_column(frame, time, columns)
    found = pd.DataFrame({name: plain_labels(frame[name]) for name in ("old", "new")})
    found["period"] = None if own_time is None else frame[own_time].to_numpy()
    if "share" not in frame:
        found = found.drop_duplicates().assign(share=1.0)
    else:
        found["share"] = numbers(frame["share"], "The lookup's column 'share'")
    wrong = ~(found["share"] >= 0)
    if wrong.any():
        raise InputError(f"The share of {names(found['old'][wrong])} is missing or negative.")
    sums = found.groupby(["old", "period"], dropna=False, sort=False)["share"].transform("sum")
    wrong = (sums - 1).abs() > _ROUNDING
    if wrong.any():
        first = found["old"][wrong].iloc[0]
        raise InputError(
            f"The shares of {names(found['old'][wrong].unique())} do not add to 1: those of "
            f"{quote(first)} make {sums[wrong].iloc[0]:.4g}. Give each part of a split "
            "zone its share in a column 'share'; or, for a list of changes, pass stable=True."
        )
    found = found.assign(share=found["share"] / sums)[found["share"] > 0].reset_index(drop=True)
    return found, own_time if own_time in columns else time


def stable_lookup(changes: Lookup) -> pd.Series:
    """Zones that any change links become one, which is named after them all."""
    frame = _as_frame(changes)
    labels = np.concatenate([plain_labels(frame[name]).astype(object) for name in ("old", "new")])
    codes, zones = pd.factorize(labels)
    links = sparse.coo_array((np.ones(len(frame)), np.split(codes, 2)), (len(zones),) * 2)
    groups = csgraph.connected_components(links, directed=False)[1]
    members = pd.Series(zones, zones).groupby(groups)
    joined = members.transform(lambda own: " + ".join(sorted(map(str, own))))
    return joined.where(members.transform("size") > 1, zones)
