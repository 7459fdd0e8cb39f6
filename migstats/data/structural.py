"""The ways in which a user may mark impossible cells."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.limits import check_memory
from .._support.messages import names, quote
from ..numerics.arrays import Bools, Ints
from .columns import column
from .labels import find_labels, plain_labels
from .matrices import origins_in_rows

_FORMS = (
    "Give the name of a boolean column, a boolean matrix or array, or a list of "
    "(origin, destination) pairs, of whole cells, or of dicts such as {'zone': 'A', 'year': 2000}."
)


def structural_zeros_of(
    marks: Any,
    axes: Sequence[str],
    labels: Sequence[pd.Index],
    data: pd.DataFrame | None = None,
    row_cells: Ints | None = None,
) -> Ints:
    """Ascending flat positions of the cells marked."""
    shape = tuple(map(len, labels))
    if marks is None or (hasattr(marks, "__len__") and not len(marks)):
        return np.empty(0, dtype=np.intp)
    if isinstance(marks, str) and data is not None:
        marks = column(data, marks, "structural_zeros")
    if isinstance(marks, pd.DataFrame) and set(marks.columns) <= {*axes, "zone"}:
        marks = marks.to_dict("records")
    if isinstance(marks, pd.DataFrame):
        marks = origins_in_rows(marks, "structural_zeros=", axes[:2])
        rows, columns = np.nonzero(_flags(marks))
        marks = list(zip(marks.index[rows], marks.columns[columns], strict=True))
    elif isinstance(marks, Mapping):
        marks = [marks]
    if isinstance(marks, list | tuple | set | pd.MultiIndex) and all(map(_names_cells, marks)):
        found = [_cells(mark, axes, labels) for mark in marks]
        return np.unique(np.concatenate([np.empty(0, dtype=np.intp), *found]))
    if isinstance(marks, pd.Series) and data is not None and not marks.index.equals(data.index):
        marks = marks.reindex(data.index)
    flags = _flags(marks)
    if row_cells is not None and flags.shape == row_cells.shape:
        return np.unique(row_cells[flags])
    if flags.shape not in (shape, shape[:2]):
        raise InputError(f"structural_zeros= has shape {flags.shape}, the table {shape}. {_FORMS}")
    return np.flatnonzero(np.broadcast_to(flags.T, shape[::-1]).T)


def _names_cells(mark: object) -> bool:
    if isinstance(mark, tuple | list):
        return not all(isinstance(part, bool | np.bool_) for part in mark)
    return isinstance(mark, Mapping)


def _flags(marks: object) -> Bools:
    values = np.asarray(marks)
    if values.dtype != bool and (pd.isna(values).any() or not np.isin(values, (0, 1)).all()):
        raise InputError(f"structural_zeros= has values other than True and False. {_FORMS}")
    return values.astype(bool)


def _cells(
    mark: Sequence[Hashable] | Mapping[str, Any], axes: Sequence[str], labels: Sequence[pd.Index]
) -> Ints:
    if not isinstance(mark, Mapping):
        if not 2 <= len(mark) <= len(axes):
            raise InputError(f"structural_zeros= has {quote(tuple(mark))}, not a cell. {_FORMS}")
        mark = dict(zip(axes, mark, strict=False))
    if "zone" in mark and "zone" not in axes:
        rest = {key: value for key, value in mark.items() if key != "zone"}
        found = [np.empty(0, dtype=np.intp)]
        for zone in mark["zone"] if pd.api.types.is_list_like(mark["zone"]) else [mark["zone"]]:
            ends = [axes[k] for k in (0, 1) if zone in labels[k]] or [axes[0]]
            found += [_cells({end: zone, **rest}, axes, labels) for end in ends]
        return np.concatenate(found)
    strange = [key for key in mark if key not in axes]
    if strange:
        raise InputError(f"structural_zeros= names {names(strange)}. Use 'zone' or {names(axes)}.")
    codes = []
    for name, levels in zip(axes, labels, strict=True):
        wanted = mark.get(name, levels)
        wanted = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        codes.append(
            find_labels(plain_labels(wanted), levels) if name in mark else np.arange(len(levels))
        )
        if (codes[-1] < 0).any():
            raise InputError(
                f"structural_zeros= names the {name} {quote(wanted[codes[-1].argmin()])}, which "
                f"the data lack. They have {names(levels)}."
            )
    marked = math.prod(map(len, codes))
    check_memory(24 * marked, f"Marking {marked:,} structural zeros", "Merge zones or periods.")
    return np.ravel_multi_index(np.ix_(*codes), tuple(map(len, labels))).ravel()
