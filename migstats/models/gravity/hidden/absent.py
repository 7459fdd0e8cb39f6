"""Giving a row to each cell that has none, with what the other rows say of its covariates."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...._support.limits import check_cells
from ....data.axes import Axis, Role
from ....data.columns import column
from ....data.labels import encode, find_labels, recode
from ....data.repeats import further_axes
from ....numerics.arrays import Ints, Term, is_function_of
from ....numerics.cells import CellIndex, locate
from ..evidence import labelled_cells
from ..sample import Sample


def _sources(given: CellIndex, known: Ints, absent: CellIndex, term: Term) -> Ints:
    """For each absent cell, one of the ``known`` rows that has its level of the term, or -1."""
    keys, first = np.unique(given.keys(term)[known], return_index=True)
    return np.append(known[first], -1)[locate(keys, absent.keys(term))]


def _turned(index: CellIndex) -> CellIndex:
    return CellIndex((index.codes[1], index.codes[0], *index.codes[2:]), index.shape, index.size)


def _carried(values: pd.Series, given: CellIndex, absent: CellIndex, is_square: bool) -> Ints:
    """The rows to take a column from, if it is a trait of the periods, of one end or of pairs."""
    codes = encode(values)[0]
    known = np.flatnonzero(codes >= 0)
    further = tuple(range(2, len(given.shape)))
    terms = [(), further, (0,), (1,), (0, *further), (1, *further), (0, 1)]
    for term in terms if len(known) else ():
        groups = given.groups(term)
        is_shown = term == (0, 1) or groups.count <= len(known) / 2
        if is_shown and is_function_of(codes[known].astype(float), groups.codes[known]):
            break
    else:
        return np.full(absent.size, -1)
    sources = _sources(given, known, absent, term)
    if term == (0, 1) and is_square:
        back = _sources(given, known, _turned(given.take(known)), term)
        if (back >= 0).any() and (codes[back] == codes[known])[back >= 0].all():
            sources = np.where(sources >= 0, sources, _sources(given, known, _turned(absent), term))
    return sources


def _whole_axes(sample: Sample, more_zones: pd.Index) -> list[Axis]:
    """With any zones that have no row, and any axes that the formula does not name."""
    axes = list(labelled_cells(sample)[0])
    if axes[0].labels.equals(axes[1].labels):
        new = more_zones[find_labels(more_zones, axes[0].labels) < 0]
        axes[:2] = (replace(axis, labels=axis.labels.append(new)) for axis in axes[:2])
    keys = [axis.name for axis in axes]
    others = [name for name in sample.data if name not in (*keys, sample.terms.response)]
    for name in further_axes(sample.data, keys, others):
        axes.append(Axis(name, Role.CATEGORY, encode(sample.data[name])[1]))
    return axes


def absent_rows(sample: Sample, pairs: pd.DataFrame | None, more_zones: pd.Index) -> pd.DataFrame:
    """Their flows are NaN. ``pairs`` has the ends, and traits of the pairs that have no row."""
    data = sample.data
    axes = _whole_axes(sample, more_zones)
    shape = tuple(len(axis.labels) for axis in axes)
    remedy = "Check the columns of zones and of periods."
    check_cells(math.prod(shape), "Listing the absent cells", remedy, 40 + 16 * data.shape[1])
    codes = [recode(*encode(data[axis.name]), axis.labels) for axis in axes]
    placed = np.flatnonzero(np.min(codes, axis=0) >= 0)
    given = CellIndex(tuple(own[placed] for own in codes), shape, len(placed))
    is_absent = np.ones(shape, dtype=bool)
    is_absent[given.codes] = False
    is_square = axes[0].labels.equals(axes[1].labels)
    if is_square and sample.terms.diagonal == "exclude":
        is_absent[np.diag_indices(shape[0])] = False
    absent = CellIndex.from_positions(np.flatnonzero(is_absent), shape)

    rows = {axis.name: axis.labels[own] for axis, own in zip(axes, absent.codes, strict=True)}
    rows[sample.terms.response] = np.full(absent.size, np.nan)
    listed = {} if pairs is None else _from_pairs(pairs, axes, absent)
    for name in (name for name in data if name not in rows):
        values = data[name].iloc[placed]
        if name in listed:
            rows[name] = listed[name]
        else:
            sources = _carried(values, given, absent, is_square)
            rows[name] = pd.api.extensions.take(values.to_numpy(), sources, allow_fill=True)
    return pd.DataFrame(rows)[data.columns]


def _from_pairs(pairs: pd.DataFrame, axes: Sequence[Axis], absent: CellIndex) -> dict[str, Any]:
    ends = [recode(*encode(column(pairs, axis.name, "pairs")), axis.labels) for axis in axes[:2]]
    listed = CellIndex(tuple(np.maximum(own, 0) for own in ends), absent.shape[:2], len(pairs))
    sources = _sources(listed, np.flatnonzero(np.minimum(*ends) >= 0), absent, (0, 1))
    take = partial(pd.api.extensions.take, indices=sources, allow_fill=True)
    return {name: take(values.to_numpy()) for name, values in pairs.items()}
