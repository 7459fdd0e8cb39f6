"""The labels that tell records apart, and keys that number their combinations."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...numerics.arrays import Ints
from ..sheet import Sheet, as_text
from .records import Labelled, Records

# A column with more labels is a measurement; one that splits fewer records is a remark.
_MOST_LABELS = 1000
_SPLITS = 1.1


def combined(axes: Iterable[Labelled]) -> tuple[Ints, int]:
    """A number for each combination of labels, and a bound on it near the number of records."""
    first, *rest = axes
    key = first.codes.astype(np.int64)
    size = len(first.names)
    for axis in rest:
        key *= len(axis.names)
        key += axis.codes
        size *= len(axis.names)
        if size > 4 * len(key) + 1000:
            key, distinct = pd.factorize(key)
            size = len(distinct)
    return key, size


def count_distinct(axes: Iterable[Labelled]) -> int:
    key, size = combined(axes)
    seen = np.zeros(size, dtype=bool)
    seen[key] = True
    return int(np.count_nonzero(seen))


def main_axes(records: Records) -> list[Labelled]:
    return [*records.ends, *([] if records.time is None else [records.time])]


def further_axes(sheet: Sheet, records: Records) -> dict[str, Labelled]:
    """The further columns that are groups, such as sex and age, and not measures or remarks."""
    main = main_axes(records)
    columns = {**records.extras, **records.typed}
    if not columns or (count := count_distinct(main)) == len(records.cells):
        return {}
    labelled = {}
    for name, column in columns.items():
        if len(pd.unique(column[:20_000] if name in records.extras else column.iloc[:20_000])) > (
            _MOST_LABELS
        ):
            continue
        if name in records.extras:
            labelled[name] = Labelled(*sheet.labels(records.extras[name]))
        else:
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
            labelled[name] = Labelled.of(
                codes, ["" if pd.isna(x) else as_text(x) for x in distinct]
            )
    found: dict[str, Labelled] = {}
    for name in sorted(labelled, key=lambda x: len(labelled[x].names)):
        if _SPLITS * count <= len(records.cells) and len(labelled[name].names) <= _MOST_LABELS:
            finer = count_distinct([*main, *found.values(), labelled[name]])
            if finer >= _SPLITS * count:
                found[name] = labelled[name]
                count = finer
    # A column of flags splits some records, but no longer once the true groups are in.
    for name in list(found)[:-1]:
        if count_distinct([*main, *(x for other, x in found.items() if other != name)]) == count:
            del found[name]
    return found
