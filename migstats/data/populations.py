"""Populations and events by region, age and sex, from a long frame."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.limits import check_cells
from .._support.messages import names, quote, some
from ..numerics.arrays import Bools, Floats, Ints
from .axes import Axis
from .columns import column, numbers, require_labels
from .labels import encode, find_labels, recode


def codes_on(data: pd.DataFrame, name: str, labels: pd.Index, what: str) -> Ints:
    """A column's positions among the labels of the population."""
    own, found = encode(column(data, name))
    require_labels(own, name, data)
    extra = found[find_labels(found, labels) < 0]
    if len(extra):
        raise InputError(
            f"Column {quote(name)} of {what} has {names(extra)}, which the population lacks; it "
            f"has {names(labels)}. Give the labels the same spelling and type, or drop these rows."
        )
    return recode(own, found, labels)


def describe_places(axes: Sequence[Axis], marked: Bools) -> str:
    """Names the marked cells of an array over the axes, by the last axis first."""
    cells = np.argwhere(marked.reshape([len(axis.labels) for axis in axes]))
    places = (
        ", ".join([f"{a.name} {quote(a.labels[k])}" for a, k in zip(axes, cell, strict=True)][::-1])
        for cell in cells
    )
    return some((f"({place})" for place in places), len(cells), 3)


def population_by_age(
    data: pd.DataFrame, axes: Sequence[Axis], counts: Sequence[str], what: str
) -> list[Floats]:
    """Columns of a long frame as arrays over the axes. Each cell must have exactly one row."""
    shape = tuple(len(axis.labels) for axis in axes)
    check_cells(math.prod(shape), what, "Check that no label is an ID.")
    cells = np.ravel_multi_index([codes_on(data, a.name, a.labels, what) for a in axes], shape)
    rows = np.bincount(cells, minlength=math.prod(shape))
    if (rows > 1).any():
        raise InputError(
            f"{what} has several rows for {describe_places(axes, rows > 1)}. Keep one year, or "
            "add them up."
        )
    if not rows.all():
        raise InputError(
            f"{what} has no row for {describe_places(axes, rows == 0)}. Add the missing rows: "
            "every region needs every age."
        )
    order = np.argsort(cells)
    arrays = []
    for name in counts:
        values = numbers(column(data, name), f"Column {quote(name)}")[order]
        bad = ~np.isfinite(values) | (values < 0)
        if bad.any():
            raise InputError(
                f"Column {quote(name)} of {what} is missing, negative or infinite for "
                f"{describe_places(axes, bad)}. Give a count, or 0 if there is none."
            )
        arrays.append(values.reshape(shape))
    return arrays
