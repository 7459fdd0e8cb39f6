"""Finding the ages and other categories that tell a pair's rows apart."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import names, quote
from .._support.warnings import DataWarning, recording, warn
from ..data import words
from ..data.axes import encode_axes, roles_of
from ..data.columns import column
from ..data.matrices import USUAL_ENDS
from ..data.ordering import encode_in_order, holds_ages
from ..data.periods import period_order
from ..data.totals import rows_of, to_leave_out, totals_of_rows

# Enough for single years of age.
_MOST_LEVELS = 130
# A column with more distinct numbers is taken for a measure.
_MOST_CODES = 12


def _is_category(values: pd.Series, timed: bool) -> bool:
    """Numbers may be measures, and without a column of periods they may be the periods."""
    labels = pd.Index(values.dropna().unique().tolist())
    if not 1 < len(labels) <= min(_MOST_LEVELS, len(values) / 2 + 1):
        return False
    if holds_ages(labels, values.name) or words.says(words.SEX_COLUMN, str(values.name)):
        return True
    if labels.dtype.kind in "iuf":
        return timed and len(labels) <= _MOST_CODES and not (labels.to_numpy() % 1).any()
    return timed or period_order(labels, numbered=False) is None


def find_axes(
    data: pd.DataFrame, keys: list[str], others: Sequence[str], given: Sequence[str]
) -> list[str]:
    """The given columns, and those of ``others`` that part rows which share the keys."""

    def cells(further: list[str]) -> int:
        return int(data.groupby([*keys, *further], dropna=False, observed=True).ngroups)

    axes = list(dict.fromkeys(given))
    for name in axes:
        column(data, name, "by")
        if name not in others:
            raise InputError(f"by={quote(name)} has another role. Name a column of categories.")
    reached = cells(axes)
    # Of a code and its label, the label is tried first.
    for name in sorted(others, key=lambda x: data[x].dtype.kind in "iuf"):
        if reached == len(data):
            break
        if not _is_category(data[name], timed=len(keys) > 2):
            continue
        more = cells([*axes, name])
        if more > reached:
            axes = [*axes, name]
            reached = more
    return axes


def check_additive(data: pd.DataFrame, axes: Sequence[str]) -> None:
    """Refuse to add over different ways to count the same moves; warn if a column may be such."""
    for name in axes:
        labels = data[name].dropna().unique().tolist()
        if len(labels) < 2:
            continue
        choose = f"Keep one of {names(labels)} (for a file, with where={ {name: labels[0]} })"
        if words.says(words.NOT_ADDITIVE, name):
            raise InputError(
                f"The column {quote(name)} seems to tell apart ways of counting the same moves, "
                f"which must not be added. {choose}; or if they are groups, give by={name!r}."
            )
        are_sexes = all(words.says(words.SEX, str(label)) for label in labels)
        if not (
            words.says(words.ADDITIVE, name) or are_sexes or holds_ages(pd.Index(labels), name)
        ):
            warn(
                f"Flows are added over {quote(name)}, which is right only if no move is in two of "
                f"its groups. {choose}; or if they are such groups, give by={name!r}.",
                DataWarning,
            )


def without_category_totals(data: pd.DataFrame, axes: list[str], flow: str) -> pd.DataFrame:
    """The report adds the categories up, so even a suspected total of them is left out."""
    for name in axes:
        with recording():
            index, found = encode_axes(data, roles_of(USUAL_ENDS, None, [name]), complete=False)
        totals = totals_of_rows(found, index, data[flow].to_numpy())
        own = [replace(total, certain=True) for total in totals if total.axis == 2]
        data = data[~rows_of(to_leave_out(found, own), index)]
    return data


def in_order(values: pd.Series) -> pd.Categorical:
    """Ages by their meaning. A blank is a level of its own, since its moves count too."""
    codes, labels = encode_in_order(values)
    if (codes < 0).any():
        codes = np.where(codes < 0, len(labels), codes)
        labels = pd.Index([*labels, "(blank)"])
    return pd.Categorical.from_codes(codes, labels, ordered=True)
