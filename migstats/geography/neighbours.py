"""Which zones are neighbours, from a column, a square frame or libpysal's weights."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.messages import plural, quote, some
from .._support.warnings import DataWarning, warn
from ..data.alignment import positions_of
from ..data.columns import column, describe_rows, numbers
from ..data.labels import encode, plain_labels, recode
from ..data.matrices import check_grid, origins_in_rows, pair_matrix
from ..numerics.arrays import Bools


class Weights(Protocol):
    """What libpysal's ``W`` and ``Graph`` have in common."""

    @property
    def neighbors(self) -> Mapping[Hashable, Iterable[Hashable]]: ...

    @property
    def weights(self) -> Mapping[Hashable, Iterable[float]]: ...


Neighbours: TypeAlias = str | pd.DataFrame | Weights


def neighbour_matrix(
    neighbours: Neighbours, data: pd.DataFrame, ends: Sequence[str], zones: pd.Index
) -> Bools:
    """Row i marks the neighbours of ``zones[i]``, never itself. It need not be symmetric.

    Any positive value makes a neighbour, whatever its size, and other zones are ignored.
    ``ends`` names the origin's and the destination's columns in ``data``.
    """
    check_grid(len(zones), len(zones), "The table of neighbours", 4)
    if isinstance(neighbours, str):
        what = f"Column {quote(neighbours)}"
        near = _from_column(neighbours, data, ends, zones)
    elif isinstance(neighbours, pd.DataFrame):
        what = "The frame of neighbours"
        near = _from_frame(neighbours, zones, what)
    elif hasattr(neighbours, "neighbors") and hasattr(neighbours, "weights"):
        what = "The weights object"
        near = _from_weights(neighbours, zones, what)
    else:
        raise InputTypeError(
            "neighbours= takes the name of a column that is positive for neighbours, a square "
            f"frame labelled by zone, or libpysal's W or Graph, not {type(neighbours).__name__}."
        )
    np.fill_diagonal(near, False)
    if not near.any() or near.sum() == len(zones) * (len(zones) - 1):
        raise InputError(
            f"{what} makes {'all' if near.any() else 'no two'} zones neighbours. It must be "
            "positive for neighbours and 0 for other pairs, as a border's length or "
            "distance < 100 is."
        )
    return near


def _pairs(marked: Bools, zones: pd.Index) -> str:
    pairs = (f"{quote(zones[i])} to {quote(zones[j])}" for i, j in np.argwhere(marked))
    return some(pairs, int(marked.sum()), 3)


def _from_column(name: str, data: pd.DataFrame, ends: Sequence[str], zones: pd.Index) -> Bools:
    what = f"Column {quote(name)}"
    values = numbers(column(data, name, "neighbours"), what)
    i, j = (recode(*encode(column(data, end)), zones) for end in ends)
    wanted = (i >= 0) & (j >= 0) & (i != j)
    blank = np.flatnonzero(wanted & np.isnan(values))
    if len(blank):
        raise InputError(
            f"{what} has no value in {describe_rows(data, ends)(blank)}. Fill it, with 0 where "
            "the zones are not neighbours."
        )
    near, apart = np.zeros((2, len(zones), len(zones)), dtype=bool)
    for marks, rows in ((near, wanted & (values > 0)), (apart, wanted & (values <= 0))):
        marks[i[rows], j[rows]] = True
    if (near & apart).any():
        raise InputError(
            f"{what} is positive in only some of the rows of {_pairs(near & apart, zones)}. Give "
            "each pair one value."
        )
    unknown = ~(near | apart | np.eye(len(zones), dtype=bool))
    if not (near & apart.T).any():
        # No pair contradicts its reverse, so the reverse speaks for a pair without a row.
        near |= near.T
        unknown &= unknown.T
    if unknown.any():
        warn(
            f"{what} does not cover {plural(int(unknown.sum()), 'pair')} without a row: "
            f"{_pairs(unknown, zones)}. They count as not neighbours. If some are, give "
            "neighbours= a square frame.",
            DataWarning,
        )
    return near


def _from_frame(frame: pd.DataFrame, zones: pd.Index, what: str) -> Bools:
    frame = origins_in_rows(frame, what)
    for labels, side in ((frame.index, "index"), (frame.columns, "header")):
        positions_of(zones, labels, f"{what} must be square and labelled by zone. Its {side}")
    values = pair_matrix(frame, zones, zones, what)
    np.fill_diagonal(values, 0)
    blank = np.isnan(values)
    if blank.any():
        raise InputError(
            f"{what} has no value for {_pairs(blank, zones)}. Fill it, with 0 where the zones "
            "are not neighbours."
        )
    return values > 0


def _from_weights(weights: Weights, zones: pd.Index, what: str) -> Bools:
    lists = weights.neighbors
    sizes = weights.weights
    ids = plain_labels(lists)
    positions_of(zones, ids, f"{what} must have the zones' labels as its ids. It")
    place = {zone: k for k, zone in enumerate(zones)}
    near = np.zeros((len(zones), len(zones)), dtype=bool)
    for zone, k in place.items():
        pairs = zip(lists[zone], sizes[zone], strict=True)
        near[k, [place[other] for other, size in pairs if size > 0 and other in place]] = True
    return near
