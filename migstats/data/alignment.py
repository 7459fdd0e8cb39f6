"""Matching the labels of one input to those of another, and checking the values found."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import names, quote, some
from ..numerics.arrays import Bools, Floats, Ints
from .columns import check_unique, column, numbers
from .labels import find_labels, plain_labels
from .totals import named_like_totals


def positions_of(wanted: pd.Index, given: pd.Index, what: str, noun: str = "zone") -> Ints:
    check_unique(given, what)
    found = find_labels(wanted, plain_labels(given))
    if (found < 0).any():
        raise InputError(
            f"{what} lacks the {noun} {names(wanted[found < 0])}; it has {names(given)}. Add it, "
            "or give the labels the same spelling and type."
        )
    return found


def check_same_zones(given: pd.Index, zones: pd.Index, what: str) -> None:
    """For models of a closed system, in which a zone too many is as wrong as one too few."""
    positions_of(zones, given, what)
    given = plain_labels(given)
    # A total beside the zones is not used, so it loses nobody.
    extra = given[(find_labels(given, zones) < 0) & ~named_like_totals(given)]
    if len(extra):
        raise InputError(
            f"{what} has {names(extra)}, which is not among the zones of the flows "
            f"({names(zones)}). Drop it, or add its flows."
        )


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
