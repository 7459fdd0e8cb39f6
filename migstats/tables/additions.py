"""The rows and column groups that a user adds to a table of models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import names
from .panel import Number, Span, fixed

Groups: TypeAlias = Mapping[str, int | str | Sequence[str]] | Sequence[str | None]
# A whole number up to this may be a year, and gets no comma.
_LARGEST_YEAR = 9999


def own_cell(value: object, digits: int) -> str:
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return "Yes" if value else "No"
    if isinstance(value, Integral):
        whole = int(value)
        return Number(f"{whole:,}" if abs(whole) > _LARGEST_YEAR else whole)
    if isinstance(value, Real):
        return fixed(digits, small=True)(value)
    return str(value)


def _check_columns(given: Iterable[object], titles: list[str], where: str) -> None:
    for name in map(str, given):
        if titles.count(name) != 1:
            raise InputError(
                f"{where} names {name!r}, which is not the title of exactly one column. "
                f"The columns are {names(titles, 12)}."
            )


def _row_values(given: object, titles: list[str], where: str) -> list[object]:
    """From values by column title, a list of them, or one value for all the columns."""
    if isinstance(given, pd.Series) and not pd.api.types.is_integer_dtype(given.index):
        given = given.to_dict()
    if isinstance(given, Mapping):
        _check_columns(given, titles, where)
        by_title = {str(name): value for name, value in given.items()}
        return [by_title.get(name) for name in titles]
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [given] * len(titles)


def row_values(given: object, titles: list[str], where: str) -> list[object]:
    values = _row_values(given, titles, where)
    if len(values) != len(titles):
        raise InputError(
            f"{where} has {len(values)} values for {len(titles)} models. Give one each, with None "
            "for an empty cell."
        )
    return values


def _group_of_each(groups: Groups, titles: list[str]) -> list[str | None]:
    if isinstance(groups, str):
        return [groups] * len(titles)
    if not isinstance(groups, Mapping):
        return list(groups)
    each: list[str | None] = [None] * len(titles)
    after = 0
    for group, members in groups.items():
        if isinstance(members, int | np.integer):
            places = list(range(after, after + members))
        else:
            listed = [members] if isinstance(members, str) else list(members)
            _check_columns(listed, titles, f"The group {group!r}")
            places = sorted(titles.index(str(name)) for name in listed)
        if not places or places[-1] >= len(titles):
            raise InputError(f"The group {group!r} must cover some of the {len(titles)} columns.")
        after = places[-1] + 1
        side_by_side = after - places[0] == len(places)
        if not side_by_side or any(each[k] is not None for k in places):
            raise InputError(
                f"The columns of the group {group!r} must be side by side, and in no other "
                "group. Reorder the models."
            )
        each[places[0] : after] = [group] * len(places)
    return each


def column_groups(groups: Groups, titles: list[str]) -> tuple[Span, ...]:
    """The spans of a table whose first column holds the labels of the rows."""
    each = _group_of_each(groups, titles)
    if len(each) != len(titles):
        raise InputError(
            f"groups= has {len(each)} titles for {len(titles)} models. Give one each, with None "
            "for a column in no group."
        )
    spans = []
    start = 1
    for group, run in groupby(each):
        stop = start + len(list(run))
        if group is not None and str(group):
            spans.append(Span(str(group), start, stop))
        start = stop
    return tuple(spans)
