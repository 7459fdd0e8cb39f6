"""Labelled matrices: which way round they are, their totals, and their cells in a given order."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.limits import check_cells
from .._support.messages import quote
from .._support.warnings import DataWarning, each_warning_once, warn
from ..numerics.arrays import Floats
from . import words
from .alignment import check_same_zones, positions_of
from .axes import ENDS, Axis, Role
from .columns import check_unique, matrix_values, numbers
from .labels import find_labels, of_one_type, plain_labels, recode
from .totals import to_leave_out, totals_of_array, without_totals

USUAL_ENDS = ("origin", "destination")


def check_grid(rows: int, columns: int, what: str, bytes_each: float) -> None:
    what = f"{what}, as {rows:,} rows by {columns:,} columns,"
    check_cells(rows * columns, what, "Check that no label is an ID, or merge zones.", bytes_each)


def unstacked(values: pd.Series, what: str, fill_value: float | None = None) -> pd.DataFrame:
    """A Series of two levels as a matrix, which may be far larger than the Series."""
    rows, columns = (len(pd.unique(codes)) for codes in values.index.codes)
    check_grid(rows, columns, what, 18)
    return values.unstack(fill_value=fill_value)


def end_named(name: Hashable, ends: Sequence[str] = USUAL_ENDS) -> int | None:
    """0 if an axis or a level of this name holds origins, 1 if destinations, else None."""
    if name in ends:
        return int(name == ends[1])
    return words.end_of(name) if isinstance(name, str) else None


def origins_in_rows(
    matrix: pd.DataFrame, what: str, ends: Sequence[str] = USUAL_ENDS
) -> pd.DataFrame:
    """The matrix, turned if the names of its axes say that its rows are destinations."""
    row_end = end_named(matrix.index.name, ends)
    column_end = end_named(matrix.columns.name, ends)
    # One index often labels both axes, and its name then says nothing.
    if row_end == column_end or row_end == 0 or column_end == 1:
        return matrix
    turned = matrix.T
    is_symmetric = matrix.index.equals(matrix.columns) and turned.equals(matrix)
    if None in (row_end, column_end) and not is_symmetric:
        side, name = ("rows", matrix.index.name) if row_end else ("columns", matrix.columns.name)
        warn(
            f"The {side} of {what.lower()} are named {quote(name)}, so it is read with each "
            f"{ends[0]} in a column. Name both axes, as with rename_axis(index=..., columns=...), "
            "to say which way round it is.",
            DataWarning,
        )
    return turned


def read_matrix(
    matrix: pd.DataFrame,
    what: str,
    ends: Sequence[str] = USUAL_ENDS,
    kept_roles: Collection[Role] = (),
) -> pd.DataFrame:
    """A copy in floats, with origins in rows, no totals, and one type of label on both axes."""
    matrix = origins_in_rows(matrix, what, ends)
    check_grid(len(matrix), matrix.shape[1], what, 16)
    values = matrix_values(matrix, what.lower())
    labels = plain_labels(matrix.index), plain_labels(matrix.columns)
    axes = list(map(Axis, ends, ENDS, labels))
    totals = to_leave_out(axes, totals_of_array(axes, values), kept_roles)
    values, axes = without_totals(values, axes, totals)
    return pd.DataFrame(values, *of_one_type(axes[0].labels, axes[1].labels), copy=False)


def in_order_of_ends(values: pd.Series, ends: Sequence[str] = USUAL_ENDS) -> pd.Series:
    """A Series by pair, with the origin as its first level wherever the levels' names put it."""
    said = [end_named(name, ends) for name in values.index.names]
    if said.count(0) != 1 or said.count(1) != 1:
        return values.swaplevel(0, 1) if said[:2] in ([1, None], [None, 0]) else values
    leading = [said.index(0), said.index(1)]
    return values.reorder_levels([*leading, *(k for k in range(len(said)) if k not in leading)])


def by_pair(given: object, what: str, ends: Sequence[str] = USUAL_ENDS) -> pd.Series | pd.DataFrame:
    """A value for each pair, such as a distance: a Series by pair, or else a matrix.

    A mapping from pairs, and a long frame of the ends and one figure, become a Series.
    """
    if isinstance(given, Mapping) and all(isinstance(key, tuple) for key in given):
        given = pd.Series(dict(given))
    if isinstance(given, pd.DataFrame):
        named = [name for name in given if name in (*ends, *USUAL_ENDS)]
        if len(named) == 2 and given.shape[1] == 3:
            given = given.set_index(named).iloc[:, 0]
        elif given.index.nlevels == 2 and given.shape[1] == 1:
            given = given.iloc[:, 0]
        else:
            return origins_in_rows(given, what, ends)
    if not isinstance(given, pd.Series) or given.index.nlevels != 2:
        raise InputTypeError(f"{what} must be a DataFrame with origins in rows, labelled by zone.")
    check_unique(given.index, what)
    return in_order_of_ends(given, ends)


def pair_matrix(
    given: object, origins: pd.Index, destinations: pd.Index, what: str, *, partial: bool = False
) -> Floats:
    """A value for each pair, in any layout, as an array in the order given.

    A zone that is absent is refused, or if the values may be ``partial``, gets NaN.
    """
    matrix = by_pair(given, what)
    if isinstance(matrix, pd.Series):
        matrix = unstacked(matrix, what)
    check_grid(len(origins), len(destinations), what, 16)
    if partial:
        padded = np.pad(matrix_values(matrix, what.lower()), (0, 1), constant_values=np.nan)
        rows = find_labels(origins, plain_labels(matrix.index))
        return padded[np.ix_(rows, find_labels(destinations, plain_labels(matrix.columns)))]
    rows = positions_of(origins, matrix.index, what, "origin")
    columns = positions_of(destinations, matrix.columns, what, "destination")
    return matrix_values(matrix.iloc[rows, columns], what.lower())


def at_pairs(values: pd.Series, pairs: pd.MultiIndex, what: str) -> Floats:
    """A Series by pair at some pairs, NaN where it has none, without forming the matrix."""
    given = values.index.remove_unused_levels()
    codes = [
        recode(np.asarray(given.codes[k]), plain_labels(given.levels[k]), pairs.levels[k])
        for k in (0, 1)
    ]
    known = (codes[0] >= 0) & (codes[1] >= 0)
    index = pd.MultiIndex(pairs.levels, [own[known] for own in codes])
    return pd.Series(numbers(values, what)[known], index).reindex(pairs).to_numpy()


def stack_matrices(
    matrices: Mapping[Any, Any], noun: str, ends: Sequence[str] = USUAL_ENDS
) -> tuple[Floats, pd.Index]:
    """Square matrices over the same zones, stacked along a first axis, and the zones."""
    if not matrices:
        raise InputError(f"There is no table. Give one for each {noun}.")
    zones = pd.Index([])
    layers: list[Floats] = []
    with each_warning_once():
        for key, given in matrices.items():
            what = "The table" if key is None else f"The table of {noun} {quote(key)}"
            if isinstance(given, pd.Series) and given.index.nlevels == 2:
                given = unstacked(in_order_of_ends(given, ends), what, fill_value=0)
            if not isinstance(given, pd.DataFrame):
                given = pd.DataFrame(np.asarray(given))
            matrix = read_matrix(given, what, ends)
            if not layers:
                zones = matrix.index
                check_grid(len(matrices) * len(zones), len(zones), f"The stack of {noun}s", 16)
            check_same_zones(matrix.index, zones, f"{what}, in its rows,")
            check_same_zones(matrix.columns, zones, f"{what}, in its columns,")
            layers.append(pair_matrix(matrix, zones, zones, what))
    return np.array(layers), zones
