"""Matching populations and distances to a table's zones and periods, by label."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support.errors import InputError, InputTypeError
from .._support.limits import check_memory
from .._support.messages import names, quote, some
from ..numerics.arrays import Bools, Floats, Ints
from .columns import check_unique, column, matrix_values, numbers
from .labels import plain_labels


def positions_of(wanted: pd.Index, given: pd.Index, what: str, noun: str = "zone") -> Ints:
    check_unique(given, what)
    found = plain_labels(given).get_indexer(wanted)
    if (found < 0).any():
        raise InputError(
            f"{what} lacks the {noun} {names(wanted[found < 0])}; it has {names(given)}. Add it, "
            "or give the labels the same spelling and type."
        )
    return found


def check_same_zones(given: pd.Index, zones: pd.Index, what: str) -> None:
    """For models of a closed system, in which a zone too many is as wrong as one too few."""
    positions_of(zones, given, what)
    extra = given[~plain_labels(given).isin(zones)]
    if len(extra):
        raise InputError(
            f"{what} has {names(extra)}, which is not among the zones of the flows "
            f"({names(zones)}). Drop it, or add its flows."
        )


def check_grid(rows: int, columns: int, what: str, bytes_each: float) -> None:
    check_memory(
        rows * columns * bytes_each,
        f"{what}, as {rows:,} rows by {columns:,} columns,",
        "Check that no label is an ID, or merge zones.",
    )


def unstacked(values: pd.Series, what: str) -> pd.DataFrame:
    """A Series of two levels as a matrix, which may be far larger than the Series."""
    rows, columns = (len(pd.unique(codes)) for codes in values.index.codes)
    check_grid(rows, columns, what, 18)
    return values.unstack()


def stack_matrices(matrices: Mapping[Any, Any], noun: str) -> tuple[Floats, pd.Index]:
    """Square matrices over the same zones, stacked along a first axis, and the zones."""
    if not matrices:
        raise InputError(f"There is no table. Give one for each {noun}.")
    zones = None
    layers: list[Floats] = []
    for key, matrix in matrices.items():
        what = "The table" if key is None else f"The table of {noun} {quote(key)}"
        if not isinstance(matrix, pd.DataFrame):
            matrix = pd.DataFrame(np.asarray(matrix))
        zones = plain_labels(matrix.index) if zones is None else zones
        check_same_zones(matrix.index, zones, f"{what}, in its rows,")
        check_same_zones(matrix.columns, zones, f"{what}, in its columns,")
        if not layers:
            check_grid(len(matrices) * len(zones), len(zones), f"The stack of {noun}s", 16)
        layers.append(pair_matrix(matrix, zones, zones, what))
    return np.array(layers), zones


def check_values(
    values: Floats,
    axes: list[pd.Index],
    what: str,
    *,
    zero: bool = False,
    where: Bools | bool = True,
) -> None:
    """Refuse values that are missing, infinite, negative or, unless allowed, zero."""
    valid = np.isfinite(values) & ((values >= 0) if zero else (values > 0))
    bad = np.argwhere(~valid & where)
    if len(bad):
        places = (
            f"{values[tuple(cell)]:g} for "
            f"{', '.join(quote(a[k]) for a, k in zip(axes, cell, strict=True))}"
            for cell in bad
        )
        raise InputError(
            f"{what} must be {'zero or ' * zero}positive, but is {some(places, len(bad), 3)}. "
            "Correct these values."
        )


def zone_vector(values: ArrayLike | pd.Series | pd.DataFrame, zones: pd.Index, what: str) -> Floats:
    """The numbers of a Series or a mapping, in the order of the zones."""
    if isinstance(values, dict):
        values = pd.Series(values)
    if not isinstance(values, pd.Series):
        raise InputTypeError(
            f"{what} must be a Series indexed by zone, not {type(values).__name__}."
        )
    return numbers(values.iloc[positions_of(zones, values.index, what)], what).copy()


def pair_matrix(
    matrix: pd.Series | pd.DataFrame, origins: pd.Index, destinations: pd.Index, what: str
) -> Floats:
    """A matrix with origins in rows, or a Series indexed by pair, in the order given."""
    if isinstance(matrix, pd.Series) and matrix.index.nlevels == 2:
        matrix = unstacked(matrix, what)
    if not isinstance(matrix, pd.DataFrame):
        raise InputTypeError(f"{what} must be a DataFrame with origins in rows, labelled by zone.")
    rows = positions_of(origins, matrix.index, what, "origin")
    columns = positions_of(destinations, matrix.columns, what, "destination")
    check_grid(len(rows), len(columns), what, 16)
    return matrix_values(matrix.iloc[rows, columns], what.lower())


def column_by(data: pd.DataFrame, name: str, keys: list[str]) -> pd.Series:
    """A column that repeats one value for each combination of the keys, without the repeats."""
    values = pd.Series(numbers(column(data, name), f"Column {quote(name)}"))
    groups = values.groupby([column(data, key).to_numpy() for key in keys])
    low = groups.min()
    high = groups.max()
    varying = low.index[low < high]
    if len(varying):
        remedy = ", or if they are of several periods, call the column of periods 'time'"
        remedy = remedy if len(keys) == 1 else ""
        raise InputError(
            f"Column {quote(name)} has several values for {names(varying)}. It needs one for "
            f"each {' and '.join(keys)}. Keep one, such as their mean{remedy}."
        )
    return low
