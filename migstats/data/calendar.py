"""Continuing periods: labels for those that follow, which never name one that does not exist."""

from __future__ import annotations

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .cycles import WEEKS, Cycle, read_cycle
from .labels import fold
from .periods import packed_dates, positions_in_time

_DATE_FORMS = ["%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%b-%y"]
_SPAN = re.compile(r"([12]\d{3})(?:[-–/]([12]\d{3}|\d\d))?")
# Counters without a year, and the last that a year has.
_ENDING_COUNTERS = {r"q|qtr|quarter": 4, r"w|wk|week": WEEKS}


def _next_dates(dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    months = 12 * (dates[-1].year - dates[-2].year) + dates[-1].month - dates[-2].month
    if dates.is_month_end.all():
        step = pd.offsets.MonthEnd(months)
    elif len(set(dates.day)) == 1:
        step = pd.DateOffset(months=months)
    else:
        step = dates[-1] - dates[-2]
    return pd.DatetimeIndex([dates[-1] + k * step for k in range(1, count + 1)])


def _next_written_dates(texts: pd.Index, count: int) -> list[str] | None:
    readings = []
    for form in _DATE_FORMS:
        dates = pd.to_datetime(texts, format=form, errors="coerce")
        if not dates.hasnans and list(dates.strftime(form)) == list(texts):
            readings.append((dates, form))
    if not readings:
        return None
    # Of 01/02/2023 and 01/03/2023, the first of each month is the likelier reading.
    dates, form = min(readings, key=lambda reading: reading[0].day.nunique())
    return list(_next_dates(dates, count).strftime(form))


def _next_in_cycle(cycle: Cycle, count: int) -> list[str] | None:
    serials = cycle.serials()
    if serials is None:
        return None
    later = serials[-1] + (serials[-1] - serials[-2]) * np.arange(1, count + 1)
    labels = [cycle.label(int(serial)) for serial in later]
    return None if None in labels else [label for label in labels if label]


def _next_counted(texts: list[str], count: int) -> list[str] | None:
    """Labels such as "2019/20" or "t7", in which every number that changes rises evenly."""
    parts = [re.split(r"(\d+)", text) for text in texts]
    last = parts[-1]
    if len({tuple(part[::2]) for part in parts}) > 1 or len(last) == 1:
        return None
    numbers = np.array([[int(x) for x in part[1::2]] for part in parts])
    # The second year of "1999/00" wraps round.
    wraps = [k > 0 and len(x) == 2 for k, x in enumerate(last[1::2])]
    gaps = np.where(wraps, np.diff(numbers, axis=0) % 100, np.diff(numbers, axis=0))
    if (gaps != gaps[0]).any() or (gaps < 0).any() or len(set(gaps[0]) - {0}) != 1:
        return None
    # Beside a year that stands still, a rising number counts within that year, and will stop.
    years = [len(x) == 4 for x in last[1::2]]
    if any(years) and not gaps[0][years].any():
        return None
    marker = fold(last[2 * int(gaps[0].argmax())]).strip(" -_/")
    for pattern, end in _ENDING_COUNTERS.items():
        counter = numbers[-1, gaps[0].argmax()]
        if re.fullmatch(pattern, marker) and counter <= end < counter + count * gaps[0].max():
            return None
    labels = []
    for k in range(1, count + 1):
        values = numbers[-1] + k * gaps[0]
        label = list(last)
        written = zip(np.where(wraps, values % 100, values), last[1::2], strict=True)
        label[1::2] = [str(value).zfill(len(old)) for value, old in written]
        labels.append("".join(label))
    return labels


def _next_texts(periods: pd.Index, count: int) -> list[str] | None:
    texts = periods.astype(str)
    cycle = read_cycle(texts)
    if cycle is not None:
        return _next_in_cycle(cycle, count) or _next_counted(list(texts), count)
    return _next_written_dates(texts, count) or _next_counted(list(texts), count)


def _next_numbers(periods: pd.Index, count: int) -> pd.Index:
    dates = packed_dates(periods)
    if dates is not None:
        return _next_dates(dates, count).strftime("%Y%m%d").astype(periods.dtype)
    cycle = read_cycle(periods)
    texts = None if cycle is None else _next_in_cycle(cycle, count)
    if texts is not None:
        return pd.Index(texts).astype(periods.dtype)
    return pd.Index(periods[-1] + (periods[-1] - periods[-2]) * np.arange(1, count + 1))


def future_periods(periods: pd.Index, count: int) -> pd.Index:
    """The next labels; "last + 1" and so on where the labels do not tell them."""
    labels = _next_labels(periods, count)
    return _numbered(periods[-1], count) if labels is None else labels


def future_periods_past_gaps(periods: pd.Index, count: int) -> pd.Index:
    """As ``future_periods``, in steps of the shortest gap, since some periods may be missing."""
    positions = positions_in_time(periods)
    if positions is None or positions[-1] < len(periods):
        return future_periods(periods, count)
    # The labels are continued from the last unbroken run of two or more.
    gaps = np.diff(positions)
    last = np.flatnonzero(gaps == 1)[-1] + 1
    first = np.flatnonzero(gaps[:last] > 1).max(initial=-1) + 1
    passed = positions[-1] - positions[last]
    # Earlier labels may show the length of the year, but counters need even steps.
    for known in (periods[: last + 1], periods[first : last + 1]):
        labels = _next_labels(known, passed + count)
        if labels is not None:
            return labels[passed:]
    return _numbered(periods[-1], count)


def _numbered(last: Hashable, count: int) -> pd.Index:
    return pd.Index([f"{last} + {k}" for k in range(1, count + 1)])


def _next_labels(periods: pd.Index, count: int) -> pd.Index | None:
    ahead = range(1, count + 1)
    if isinstance(periods, pd.PeriodIndex):
        step = periods[-1] - periods[-2]
        return pd.PeriodIndex([periods[-1] + k * step for k in ahead], dtype=periods.dtype)
    if isinstance(periods, pd.DatetimeIndex):
        return _next_dates(periods, count)
    if pd.api.types.is_numeric_dtype(periods):
        return _next_numbers(periods, count)
    texts = _next_texts(periods, count)
    return pd.Index(texts) if texts else None


def span_of(label: Hashable) -> tuple[int, int | None] | None:
    """The first year of a label such as 2019 or "1966-71", and its length in years if it says."""
    found = _SPAN.fullmatch(str(label))
    if not found:
        return None
    first = int(found[1])
    return first, max((int(found[2]) - first) % 100, 1) if found[2] else None
