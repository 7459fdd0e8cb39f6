"""Labels for the periods that follow the observed ones."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ....data.periods import times_of

_FORMS = ["%Y-%m-%d", "%Y-%m", "%Y%m", "%YM%m", "%b %Y", "%B %Y", "%m/%Y", "%d.%m.%Y"]
_QUARTERS = ["%YQ%q", "%Y-Q%q", "%Y Q%q", "Q%q %Y"]


def _dates(dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    months = 12 * (dates[-1].year - dates[-2].year) + dates[-1].month - dates[-2].month
    if dates.is_month_end.all():
        step = pd.offsets.MonthEnd(months)
    else:
        step = pd.DateOffset(months=months) if len(set(dates.day)) == 1 else dates[-1] - dates[-2]
    return pd.DatetimeIndex([dates[-1] + k * step for k in range(1, count + 1)])


def _counted(texts: list[str], count: int) -> list[str] | None:
    """Labels such as "2019/20" or "t7", in which every number rises evenly."""
    parts = [re.split(r"(\d+)", text) for text in texts]
    if len({tuple(part[::2]) for part in parts}) > 1 or len(parts[0]) == 1:
        return None
    numbers = np.array([[int(x) for x in part[1::2]] for part in parts])
    # The second year of "1999/00" wraps round.
    wraps = [k > 0 and len(x) == 2 for k, x in enumerate(parts[-1][1::2])]
    gaps = np.where(wraps, np.diff(numbers, axis=0) % 100, np.diff(numbers, axis=0))
    if (gaps != gaps[0]).any() or (gaps < 0).any() or len(set(gaps[0]) - {0}) != 1:
        return None
    labels = []
    last = parts[-1]
    for k in range(1, count + 1):
        values = numbers[-1] + k * gaps[0]
        label = list(last)
        written = zip(np.where(wraps, values % 100, values), last[1::2], strict=True)
        label[1::2] = [str(value).zfill(len(old)) for value, old in written]
        labels.append("".join(label))
    return labels


def _texts(periods: pd.Index, count: int) -> list[str] | None:
    texts = periods.astype(str)
    for form in _FORMS:
        dates = pd.to_datetime(texts, format=form, errors="coerce")
        if not dates.hasnans and list(dates.strftime(form)) == list(texts):
            return list(_dates(dates, count).strftime(form))
    for form in _QUARTERS:
        pattern = form.replace("%Y", r"\d{4}").replace("%q", "[1-4]")
        if texts.str.fullmatch(pattern).all():
            years = texts.str.extract(r"(\d{4})")[0].astype(int)
            serial = (4 * years + texts.str.extract(r"Q(\d)")[0].astype(int) - 1).to_numpy()
            later = serial[-1] + (serial[-1] - serial[-2]) * np.arange(1, count + 1)
            return [form.replace("%Y", str(k // 4)).replace("%q", str(k % 4 + 1)) for k in later]
    return _counted(list(texts), count)


def future_periods(periods: pd.Index, count: int) -> pd.Index:
    """The next labels; "last + 1" and so on where the labels follow no pattern."""
    ahead = range(1, count + 1)
    if isinstance(periods, pd.PeriodIndex):
        step = periods[-1] - periods[-2]
        return pd.PeriodIndex([periods[-1] + k * step for k in ahead], dtype=periods.dtype)
    if isinstance(periods, pd.DatetimeIndex):
        return _dates(periods, count)
    if pd.api.types.is_numeric_dtype(periods):
        if np.array_equal(np.asarray(times_of(periods)), periods):
            return pd.Index(periods[-1] + (periods[-1] - periods[-2]) * np.array(ahead))
        return pd.Index(_texts(periods, count)).astype(int)
    return pd.Index(_texts(periods, count) or [f"{periods[-1]} + {k}" for k in ahead])
