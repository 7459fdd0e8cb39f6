"""The order of the labels of an axis: ages and periods go by their meaning."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..numerics.arrays import Ints
from .ages import age_order
from .labels import encode, fold, recode
from .periods import is_ordered, period_order

_PERIOD_WORDS = re.compile(r"time|year|yr|period|month|quarter|week|wave|date|annee|mois|jahr")
_AGE_WORDS = re.compile(r"(?<![a-z])(age|edad|alter|eta\b)")
_DATED = re.compile(r"(?<![\w.])[12]\d{3}(?!\d)|[a-z]{3}")
_DATED_YEAR = re.compile(r"\d{4}")
_GROUPED = re.compile(r"\d\D+\d|[+<>≤≥]|under|over|years?\b|ans\b|anos|jahre")


def meaningful_order(labels: pd.Index, name: object = "", *, period: bool = False) -> Ints | None:
    """Positions from first to last; None unless the labels are texts of periods or of ages.

    Codes such as r1 and r10 count as such only if the column's name or role says so.
    """
    if len(labels) < 2 or pd.api.types.infer_dtype(labels) not in ("string", "mixed-integer"):
        return None
    first = [fold(str(label)) for label in labels[:50]]
    said = " ".join([fold(str(name)), *first[:1]])
    aged = bool(_AGE_WORDS.search(said)) and not period
    if aged and (order := age_order(labels)) is not None:
        return order
    named = period or bool(_PERIOD_WORDS.search(said))
    dated = named or all(map(_DATED.search, first))
    if dated and (order := period_order(labels, numbered=named)) is not None:
        return order
    return age_order(labels) if any(map(_GROUPED.search, first)) else None


def holds_ages(labels: pd.Index, name: object) -> bool:
    first = labels[:50]
    grouped = labels.dtype.kind == "O" and any(_GROUPED.search(fold(str(x))) for x in first)
    named = _AGE_WORDS.search(fold(str(name)))
    return (
        bool(named or (grouped and not _DATED_YEAR.search(str(first[0]))))
        and age_order(first) is not None
    )


def encode_in_order(values: pd.Series, *, period: bool = False) -> tuple[Ints, pd.Index]:
    """As ``encode``, for any column but one of zones. An ordered categorical keeps its order."""
    codes, labels = encode(values)
    if is_ordered(values):
        return codes, labels
    order = meaningful_order(labels, values.name, period=period)
    if order is None and period and labels.dtype.kind in "iufM":
        order = np.asarray(labels.argsort())
    return (
        (codes, labels) if order is None else (recode(codes, labels, labels[order]), labels[order])
    )


def chosen_levels(values: pd.Series) -> pd.Index | None:
    """The levels of a categorical that the user has rearranged, as to choose a reference."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return None
    return None if values.cat.categories.is_monotonic_increasing else encode(values)[1]
