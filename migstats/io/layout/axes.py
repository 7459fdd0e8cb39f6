"""The labels that tell records apart, and keys that number their combinations."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...numerics.arrays import Ints
from ..sheet import Sheet, as_text
from .records import Labelled, Records

# A column with more labels is a measurement, which its first rows usually show.
_MOST_LABELS = 1000
_FIRST_ROWS = 20_000
# A column that multiplies the distinct records by less than this is a remark.
_SPLITS = 1.1
# Renumbering needs hashing, so a key may leave this many numbers unused before it is worth it.
_SPARE_PER_RECORD = 4
_SPARE = 1000


def combination_key(axes: Iterable[Labelled]) -> tuple[Ints, int]:
    """A number for each combination of labels, and a bound on it near the number of records."""
    first, *rest = axes
    key = first.codes.astype(np.int64)
    size = len(first.names)
    for axis in rest:
        key *= len(axis.names)
        key += axis.codes
        size *= len(axis.names)
        if size > _SPARE_PER_RECORD * len(key) + _SPARE:
            key, distinct = pd.factorize(key)
            size = len(distinct)
    return key, size


def count_distinct(axes: Iterable[Labelled]) -> int:
    key, size = combination_key(axes)
    seen = np.zeros(size, dtype=bool)
    seen[key] = True
    return int(np.count_nonzero(seen))


def _label_columns(sheet: Sheet, records: Records) -> dict[str, Labelled]:
    """The further columns that have few enough values to be labels."""
    found = {}
    for name, cells in records.extras.items():
        if len(pd.unique(cells[:_FIRST_ROWS])) <= _MOST_LABELS:
            found[name] = Labelled(*sheet.labels(cells))
    for name, values in records.typed.items():
        if len(pd.unique(values.iloc[:_FIRST_ROWS])) <= _MOST_LABELS:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
            found[name] = Labelled.of(codes, ["" if pd.isna(x) else as_text(x) for x in distinct])
    return {name: axis for name, axis in found.items() if len(axis.names) <= _MOST_LABELS}


def further_axes(sheet: Sheet, records: Records) -> dict[str, Labelled]:
    """The further columns that are groups, such as sex and age, and not measures or remarks."""
    if not records.extras and not records.typed:
        return {}
    main = records.main_axes
    count = count_distinct(main)
    if count == len(records.cells):
        return {}
    columns = _label_columns(sheet, records)
    found: dict[str, Labelled] = {}
    for name in sorted(columns, key=lambda name: len(columns[name].names)):
        if _SPLITS * count > len(records.cells):
            break
        finer = count_distinct([*main, *found.values(), columns[name]])
        if finer >= _SPLITS * count:
            found[name] = columns[name]
            count = finer
    # A column of flags splits some records, but no longer once the true groups are in.
    for name in list(found)[:-1]:
        others = [axis for other, axis in found.items() if other != name]
        if count_distinct([*main, *others]) == count:
            del found[name]
    return found
