"""Which cells are hidden, and what each may hold."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.limits import check_cells
from ...._support.messages import names, plural, quote
from ...._support.options import check_whole
from ...._support.warnings import DataWarning, warn
from ....data.columns import column, describe_rows, numbers
from ....data.labels import encode, recode
from ....numerics.arrays import Bools, Floats
from ....numerics.censoring import GRID_POINTS, HiddenCells
from .threshold import apparent_threshold

Thresholds: TypeAlias = int | str | Mapping[Hashable, int] | pd.Series
MARKS = ("nan", "absent", "zero")
# An office that publishes zeros has more of them than this share of its hidden cells.
_FEW_ZEROS = 0.05
# The least published count may exceed the threshold by chance, but hardly by this factor.
_WELL_ABOVE = 1.5


def thresholds_of(below: Thresholds, data: pd.DataFrame, time: str | None) -> Floats:
    if isinstance(below, str):
        return numbers(column(data, below, "below"), f"Column {quote(below)}")
    if not isinstance(below, Mapping | pd.Series):
        return np.broadcast_to(float(check_whole(below, "below", 2)), len(data))
    if isinstance(below, pd.Series) and below.index.equals(data.index):
        return numbers(below, "below=")
    if time is None:
        raise InputError("below= gives thresholds by period. Name their column with time=.")
    given = pd.Series(below)
    codes, labels = encode(data[time])
    places = recode(np.arange(len(labels)), labels, given.index)
    if (places < 0).any():
        raise InputError(f"below= has no threshold for {names(labels[places < 0])}. Add it.")
    return np.append(numbers(given, "below=")[places], np.nan)[codes]


def least_count(least: int | None, published: Floats, n_hidden: int) -> int:
    """Unless it is given, a hidden cell may be 0 only if the office publishes no zeros."""
    if least is not None:
        return check_whole(least, "least", 0)
    n_zeros = int(np.count_nonzero(published == 0))
    if 0 < n_zeros < _FEW_ZEROS * n_hidden:
        warn(
            f"The table has {plural(n_zeros, 'published zero')}, so no hidden cell is taken to be "
            "0. If some may be, pass least=0; if none, least=1.",
            DataWarning,
        )
    return int(n_zeros > 0)


def hidden_cells(
    data: pd.DataFrame, is_hidden: Bools, thresholds: Floats, least: int, ends: Sequence[str]
) -> HiddenCells:
    own = thresholds[is_hidden]
    wrong = np.flatnonzero(is_hidden)[~(own > least) | (own % 1 != 0)]
    if len(wrong):
        raise InputError(
            f"The threshold is missing, not whole, or not over {least} in "
            f"{describe_rows(data, ends)(wrong)}. Give each hidden cell one with below=."
        )
    codes, distinct = pd.factorize(own, sort=True)
    remedy = "Give thresholds in persons, and few different ones."
    check_cells(int(GRID_POINTS * distinct.sum()), "Tabulating the hidden counts", remedy, 48)
    kinds: np.ndarray = np.full(len(data), -1, dtype=np.int16)
    kinds[is_hidden] = codes
    return HiddenCells(kinds, [(least, int(threshold) - 1) for threshold in distinct])


def warn_of_other_threshold(published: Floats, thresholds: Floats) -> None:
    is_known = ~np.isnan(published)
    shown = apparent_threshold(published[is_known], int((~is_known).sum()))
    if shown is not None and shown > _WELL_ABOVE * np.nanmax(thresholds):
        warn(f"No published count is under {shown}, so below= may be too low.", DataWarning)
    n_small = int(np.count_nonzero((published > 0) & (published < thresholds)))
    if n_small:
        warn(
            f"{plural(n_small, 'published count')} under the threshold, and kept. Check below=.",
            DataWarning,
        )
