"""Evaluating one expression on a frame."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import quote
from ..data.columns import Describe, column, holds_numbers, looks_numeric, numbers
from ..numerics.arrays import Floats
from .names import Names
from .ordered import labels_in_order
from .parsing import RANDOM_EFFECTS, column_name, syntax


def is_flag(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values, skipna=True) == "boolean"


def operand(values: pd.Series, fitted: pd.Series | None = None) -> pd.Series:
    """A column as expressions see it. Integers become floats, whose products cannot overflow."""
    if holds_numbers(values):
        return pd.Series(numbers(values, ""), copy=False)
    if pd.api.types.is_datetime64_any_dtype(values):
        return values.reset_index(drop=True)
    if is_flag(values):
        return pd.Series(values.to_numpy(dtype=bool), copy=False)
    return labels_in_order(values, values if fitted is None else fitted)


def scan(codes: Iterable[str], data: pd.DataFrame, namespace: Mapping[str, Any]) -> Names:
    found = Names(data, namespace)
    for code in codes:
        found.rewrite(code)
    return found


def columns_used(
    codes: Iterable[str], data: pd.DataFrame, namespace: Mapping[str, Any]
) -> list[str]:
    return list(scan(codes, data, namespace).aliases)


def explain(code: str, error: Exception, data: pd.DataFrame, used: Iterable[str]) -> InputError:
    for name in used:
        if not holds_numbers(data[name]) and looks_numeric(data[name].head(1000).unique()):
            numbers(data[name], f"Column {quote(name)}")
    reason = str(error.__cause__ or error).splitlines()[0]
    is_operator_at_fault = isinstance(error.__cause__ or error, TypeError)
    if is_operator_at_fault and "|" in code:
        reason = f"'|' joins conditions. {RANDOM_EFFECTS}"
    elif is_operator_at_fault and "^" in code:
        reason = "'^' is no power in Python. Write I(x**2), and ':' for an interaction."
    return InputError(f"Cannot evaluate {code} in the formula: {reason}")


def check_finite(
    values: Floats, code: str, data: pd.DataFrame, used: Sequence[str], describe: Describe
) -> None:
    if np.isfinite(values.sum()) or not len(rows := np.flatnonzero(~np.isfinite(values))):
        return
    seen = ", ".join(f"column {quote(n)} is {quote(data[n].iloc[rows[0]])}" for n in used)
    hint = "A zero or negative value has no log. " if "log" in code else ""
    raise InputError(
        f"{code} is not finite in {describe(rows)}; in the first, {seen}. {hint}"
        "Correct these values, or drop the rows."
    )


def evaluate(code: str, data: pd.DataFrame, namespace: Mapping[str, Any]) -> Floats:
    """One numeric expression, such as a response or an offset. It may share the frame's memory."""
    name = column_name(syntax(code))
    if name is not None:
        return numbers(column(data, name), f"Column {quote(name)}")
    found = Names(data, namespace)
    rewritten = found.rewrite(code)
    scope = {alias: operand(column(data, name)) for name, alias in found.aliases.items()}
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(eval(rewritten, {**found.scope(), **scope}), dtype=float)
            return values if values.shape == (len(data),) else np.full(len(data), values)
    except Exception as error:
        raise explain(code, error, data, found.aliases) from error
