"""statsmodels' endog and exog, written as a frame and a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names, quote
from ...data.columns import check_frame, check_unique, numbers
from ...formula.parsing import Formula, as_code
from .sample import Terms

# Labelled values are matched by their index, and the rest by position.
RowValues: TypeAlias = pd.Series | pd.DataFrame | np.ndarray | Sequence[float | str]


def aligned(values: RowValues, index: pd.Index, what: str) -> pd.DataFrame:
    """Columns for the rows of the index: by label if they are labelled, else by position."""
    if isinstance(values, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(values)
        if frame.index.equals(index):
            return frame
        if frame.index.is_unique and index.is_unique and index.isin(frame.index).all():
            return frame.reindex(index)
        raise InputError(
            f"The index of {what} does not match that of the flows. Give both the same index."
        )
    frame = pd.DataFrame(values if np.ndim(values) else [values])
    if len(frame) != len(index):
        raise InputError(f"{what} has {len(frame):,} rows, the flows {len(index):,}. Match them.")
    return frame.set_axis(index)


def _exog_names(exog: RowValues, frame: pd.DataFrame) -> list[str]:
    if isinstance(exog, pd.DataFrame) or getattr(exog, "name", None) is not None:
        return [str(name) for name in frame.columns]
    ones = (frame == 1).all().to_numpy()
    constant = ones & (ones.cumsum() == 1)
    numbering = (~constant).cumsum()
    return ["const" if flag else f"x{k}" for flag, k in zip(constant, numbering, strict=True)]


def as_formula(
    endog: RowValues,
    exog: RowValues | None,
    absorb: RowValues | None,
    others: Mapping[str, RowValues | None],
) -> tuple[Formula, pd.DataFrame, Sequence[str]]:
    """The formula, its frame and the regressors' names. ``others`` become columns of their own."""
    given = [part for part in (endog, exog) if isinstance(part, pd.Series | pd.DataFrame)]
    index = given[0].index if given else pd.RangeIndex(len(endog))
    label = getattr(endog, "name", None)
    response = "y" if label is None else str(label)
    columns = []
    for name, values in {response: endog, **others}.items():
        if values is not None:
            frame = aligned(values, index, "endog" if values is endog else name)
            if frame.shape[1] != 1:
                raise InputError(f"{quote(name)} has {frame.shape[1]} columns. Give it one.")
            columns.append(frame.iloc[:, 0].rename(name))
    regressors: list[str] = []
    if exog is not None:
        frame = aligned(exog, index, "exog")
        regressors = _exog_names(exog, frame)
        for name, (_, values) in zip(regressors, frame.items(), strict=True):
            numeric = numbers(values, f"Column {quote(name)} of exog")
            columns.append(pd.Series(numeric, index, name=name))
    absorbed = []
    if absorb is not None:
        for k, (key, values) in enumerate(aligned(absorb, index, "absorb").items(), 1):
            absorbed.append(key if isinstance(key, str) else f"effect{k}")
            if not any(c.name == key and c.equals(values) for c in columns):
                columns.append(values.rename(absorbed[-1]))
    check_unique(pd.Index([c.name for c in columns]), f"The input, with {names(others)},")
    data = pd.DataFrame({c.name: c.array for c in columns}, index=index)
    offsets = () if others["offset"] is None else ("offset",)
    right = [*map(as_code, regressors), *(f"offset({name})" for name in offsets)]
    text = " | ".join(filter(None, [" + ".join(["0", *right]), " + ".join(map(as_code, absorbed))]))
    formula = Formula(
        f"{as_code(response)} ~ {text}",
        as_code(response),
        tuple((as_code(name),) for name in regressors),
        offsets,
        tuple((as_code(name),) for name in absorbed),
        (),
    )
    return formula, data, regressors


def as_frame(terms: Terms, exog: RowValues | None, offset: RowValues | None) -> pd.DataFrame:
    """New data under the column names of the fitted data."""
    if offset is not None and not (terms.from_arrays and terms.offsets and exog is not None):
        raise InputError(
            "offset= goes with exog, for a model built from arrays with an offset. A formula "
            "reads its offset from the frame."
        )
    if not terms.from_arrays:
        return check_frame(exog, "exog")
    if isinstance(exog, pd.DataFrame):
        frame = exog.rename(columns=str)
    else:
        values = np.asarray(exog, dtype=float)
        one_column = len(terms.names) == 1 and values.size in (1, *values.shape)
        values = values.reshape(-1, 1) if one_column else np.atleast_2d(values)
        if values.shape[1] != len(terms.names):
            raise InputError(f"exog needs a column for each of {names(terms.names, 12)}.")
        index = exog.index if isinstance(exog, pd.Series) and values.shape[1] == 1 else None
        frame = pd.DataFrame(values, index, list(terms.names))
    if offset is not None:
        return frame.assign(offset=aligned(offset, frame.index, "offset").iloc[:, 0])
    if terms.offsets and "offset" not in frame:
        raise InputError("The model has an offset. Give that of the new rows with offset=.")
    return frame
