"""Reading a user's columns as numbers or labels, with errors that name the fault."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.messages import names, quote, some
from ..numerics.arrays import Bools, Floats, Ints
from .labels import encode, recode

# Names the rows at some positions, for an error message.
Describe = Callable[[Ints], str]


# What may stand for an unknown flow: NaN, or in a model that needs every flow, an estimate.
UNKNOWN = "NaN"
ESTIMATE = "an estimate"


def check_frame(data: object, what: str = "data") -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame):
        raise InputTypeError(
            f"{what} must be a pandas DataFrame, not {type(data).__name__}. A Polars frame or an "
            "Arrow table will also do."
        )
    if not len(data):
        raise InputError(f"{what} has no rows. Check the filter that produced it.")
    return data


def own_copy(data: pd.DataFrame) -> pd.DataFrame:
    """A frame that the caller's later edits leave alone. From pandas 3, that costs nothing."""
    return data.copy(deep=int(pd.__version__.partition(".")[0]) < 3)


def missing_column(name: Hashable, data: pd.DataFrame, remedy: str = "") -> InputError:
    columns = {str(column).casefold(): column for column in data.columns}
    close = difflib.get_close_matches(str(name).casefold(), columns, n=1)
    hint = f" Did you mean {quote(columns[close[0]])}?" if close else ""
    if name in data.index.names:
        hint = " It is in the index: call reset_index() first."
    return InputError(
        f"There is no column {quote(name)}.{hint} The columns are {names(data.columns, 12)}."
        + (f" {remedy}" if remedy else "")
    )


def column(data: pd.DataFrame, name: Hashable, argument: str = "") -> pd.Series:
    if not isinstance(name, Hashable):
        raise InputTypeError(
            f"{argument or 'This argument'} takes the name of a column, not its values."
        )
    if name not in data.columns:
        raise missing_column(
            name, data, f"Name the right one with {argument}=." if argument else ""
        )
    values = data[name]
    if isinstance(values, pd.DataFrame):
        raise InputError(f"Several columns are named {quote(name)}. Rename or drop the copies.")
    return values


def guess_column(data: pd.DataFrame, given: str | None, usual: Sequence[str]) -> str | None:
    """The column given, or else the first of the usual names that the frame has."""
    return given if given is not None else next((n for n in usual if n in data.columns), None)


def flow_column(data: pd.DataFrame, given: str | None) -> str:
    name = guess_column(data, given, ("flow", "migrants")) or "flow"
    column(data, name, "flow")
    return name


def check_usual_columns(data: pd.DataFrame) -> pd.DataFrame:
    """For a caller that has no arguments to name the columns."""
    for name in ("origin", "destination", "migrants" if "migrants" in data else "flow"):
        if name not in data:
            raise missing_column(name, data, f"Rename the right one to {quote(name)}.")
    return data


def describe_rows(data: pd.DataFrame, keys: Sequence[Hashable] = ()) -> Describe:
    def describe(rows: Ints) -> str:
        def one(row: int) -> str:
            cell = [data[key].iloc[row] for key in keys]
            place = " to ".join(map(quote, cell[:2])) + "".join(f", {quote(v)}" for v in cell[2:])
            return f"row {quote(data.index[row])}" + (f" ({place})" if keys else "")

        return some(map(one, rows), len(rows))

    return describe


def holds_numbers(values: pd.Series) -> bool:
    """Whether the values, booleans apart, are numbers in any of pandas' ways to hold them."""
    if isinstance(values.dtype, pd.CategoricalDtype) or pd.api.types.is_bool_dtype(values):
        return False
    if values.dtype == object:
        kind = pd.api.types.infer_dtype(values, skipna=True)
        return kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty")
    return bool(pd.api.types.is_numeric_dtype(values))


def looks_numeric(labels: Iterable[Any]) -> bool:
    """Whether most distinct labels read as numbers."""
    pattern = re.compile(r"\s*[-+−]?[\d.,\s']*\d([eE][-+]?\d+)?\s*")
    marks = [bool(pattern.fullmatch(str(label))) for label in labels]
    return 2 * sum(marks) > len(marks)


def numbers(values: pd.Series, what: str) -> Floats:
    """The values as floats, NaN where missing. The result may share the caller's memory."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if holds_numbers(values) or pd.api.types.infer_dtype(values, skipna=True) == "boolean":
        if isinstance(values.dtype, np.dtype) and values.dtype != object:
            return values.to_numpy(dtype=float)
        return values.to_numpy(dtype=float, na_value=np.nan)
    present = values.dropna().astype(object)
    unreadable = present[pd.to_numeric(present, errors="coerce").isna()]
    texts = present[[isinstance(value, str) for value in present]]
    example = next((part for part in (unreadable, texts) if len(part)), present)
    seen = f": row {quote(example.index[0])} has {quote(example.iloc[0])}" if len(example) else ""
    raise InputError(
        f"{what} holds text, not numbers{seen}. Convert it with pandas.to_numeric, after removing "
        "any thousands separators and marks."
    )


def check_flows(
    flows: Floats, what: str, describe: Describe, *, signed: bool = False, unknown: str = UNKNOWN
) -> None:
    """NaN passes: it is the caller's to count. ``unknown`` is what to give for an unknown flow."""
    if not len(flows) or (np.fmin.reduce(flows) >= 0 and np.fmax.reduce(flows) < np.inf):
        return
    infinite = np.flatnonzero(np.isinf(flows))
    if len(infinite):
        raise InputError(
            f"{what} is infinite in {describe(infinite)}. Use {unknown} for an unknown flow."
        )
    negative = np.flatnonzero(flows < 0)
    if len(negative) and not signed:
        raise InputError(
            f"{what} is negative in {describe(negative)}. Flows count moves: give gross flows, not "
            f"net migration, and {unknown} for an unknown one."
        )


def require_labels(codes: Ints, name: Hashable, data: pd.DataFrame) -> None:
    if codes.min() < 0:
        raise InputError(
            f"Column {quote(name)} has no label in {describe_rows(data)(np.flatnonzero(codes < 0))}"
            ". Fill or drop these rows. If a zone is called 'NA', read the file with "
            "keep_default_na=False."
        )


def check_unique(labels: pd.Index, what: str) -> None:
    if labels.has_duplicates:
        raise InputError(
            f"{what} repeats {names(labels[labels.duplicated()].unique())}. Give each label once."
        )


def matrix_values(matrix: pd.DataFrame, what: str) -> Floats:
    """A copy of a labelled matrix's numbers."""
    check_unique(matrix.index, f"The index of {what}")
    check_unique(matrix.columns, f"The header of {what}")
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in matrix.dtypes):
        return matrix.to_numpy(dtype=float, copy=True)
    parts = [numbers(values, f"Column {quote(key)} of {what}") for key, values in matrix.items()]
    return np.column_stack(parts)


def known_codes(data: pd.DataFrame, name: str, levels: pd.Index) -> Ints:
    """Codes of a column against the levels that were fitted."""
    values = column(data, name)
    codes = recode(*encode(values), levels)
    if (codes < 0).any():
        raise InputError(
            f"Column {quote(name)} has {names(values[codes < 0].unique())}, unseen in the fitted "
            "data, so the model has no effect for it. Drop these rows, or refit with them."
        )
    return codes


@dataclass
class SetAside:
    """Rows left out, each counted under the first reason that applies."""

    used: Bools
    reasons: dict[str, int] = field(default_factory=dict)

    def drop(self, rows: Bools, reason: str) -> int:
        number = int(np.count_nonzero(rows & self.used))
        if number:
            self.reasons[reason] = self.reasons.get(reason, 0) + number
            self.used &= ~rows
        return number


def time_column(data: pd.DataFrame, given: str | None) -> str | None:
    return guess_column(data, given, ("time", "year", "period"))
