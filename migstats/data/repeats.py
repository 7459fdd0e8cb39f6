"""Rows that repeat a cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..numerics.arrays import Bools, Ints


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
