"""The rows that ``subset=`` chooses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support.errors import InputError
from ..data.frames import from_other, values
from ..numerics.arrays import Bools

Subset: TypeAlias = str | ArrayLike
OUTSIDE = "outside the subset"
_USAGE = "Give a condition such as 'year >= 2000', or True or False for each row."


def _of_condition(condition: str, data: pd.DataFrame, namespace: Mapping[str, Any]) -> Any:
    try:
        return data.eval(condition, local_dict=dict(namespace), engine="python")
    # The condition is the user's own code, and may fail in any way.
    except Exception as error:
        raise InputError(f"Cannot evaluate subset={condition!r}: {error}. {_USAGE}") from error


def chosen_rows(subset: Subset, data: pd.DataFrame, namespace: Mapping[str, Any]) -> Bools:
    """A Series is aligned by its index. A missing value leaves its row out."""
    if isinstance(subset, str):
        subset = _of_condition(subset, data, namespace)
    given: Any = from_other(subset, "subset", values)
    if isinstance(given, pd.Series) and not given.index.equals(data.index):
        if given.index.has_duplicates or not data.index.isin(given.index).all():
            raise InputError("The index of subset= is not that of the data. Take it from the data.")
        given = given.reindex(data.index)
    if np.shape(given) != (len(data),) or pd.api.types.infer_dtype(given) != "boolean":
        raise InputError(f"subset= does not mark each of the {len(data):,} rows. {_USAGE}")
    chosen = pd.array(given, dtype="boolean").to_numpy(dtype=bool, na_value=False)
    if not chosen.any():
        raise InputError("subset= leaves no row. Check its condition.")
    return np.asarray(chosen)
