"""Reading periods: their order, which text does not sort in, and their spacing."""

from __future__ import annotations

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._support.messages import names
from .._support.warnings import DataWarning, warn
from ..numerics.arrays import Bools, Floats, Ints
from .cycles import SEASONS, WEEKS, month_named, read_cycle
from .labels import fold

_DATE_FORMATS = ["ISO8601", "%b %Y", "%B %Y", "%b-%y", "%b-%Y", "%Y %b", "%Y %B", "%m/%Y", "%Y%m"]
_DATE_FORMATS += ["%YM%m", "%b %y", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"]
_YEAR = re.compile(r"(?<!\d)[12]\d{3}(?!\d)")
# Quarters and halves, in labels of more than one form.
_PARTS_OF_YEAR = ((4, r"(?i)[QT]([1-4])(?!\d)"), (2, r"(?i)(?<![a-z])[HS]([12])(?!\d)"))
_PERIOD_IN_TEXT = re.compile(
    r"(?<!\d)(1[6-9]|2[01])\d\d(-\d\d-\d\d|\s*[-/–_.]\s*(\d{4}|\d\d)|\s*-?[QTMS]\d\d?)?(?!\d)"
)
_SHORT_MONTH = re.compile(r"(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)-\d\d")
_SHORT_YEAR = re.compile(r"(?i)(FY ?|[QT][1-4][-/ ']+|H[12][-/ ']+)?(\d\d)(?:[-/](\d\d))?")


class _Times(NamedTuple):
    """A number for each period, and how much the numbers rise in a year, if that is known."""

    values: Floats
    per_year: float | None


def _of_dates(dates: pd.DatetimeIndex) -> _Times:
    months = np.asarray(12 * dates.year + dates.month, dtype=float)
    if len(set(months)) == len(months):
        return _Times(months, 12)
    # Dates closer than a month have seasons only as weeks.
    return _Times(np.asarray((dates - dates.min()) / pd.Timedelta(days=1)), 7 * WEEKS)


def _of_cycle(periods: pd.Index) -> _Times | None:
    cycle = read_cycle(periods)
    serials = None if cycle is None else cycle.serials()
    if cycle is None or serials is None:
        return None
    return _Times(serials.astype(float), cycle.length)


def _with_centuries(texts: pd.Index) -> pd.Index:
    """Write out two-digit years, as in FY99, 99/00 and Q4-99, so that they span the least time."""
    parts = [_SHORT_YEAR.fullmatch(text) for text in texts]
    found = [part for part in parts if part]
    if not found or len(found) < len(parts):
        return texts
    # Bare ranges may be ages or durations, unless one of them crosses a century.
    crossing = any(part[3] and int(part[3]) < int(part[2]) for part in found)
    if not (crossing or all(part[1] for part in found)):
        return texts
    years = np.unique([int(part[2]) for part in found])
    first = years[np.diff(years, prepend=years[-1] - 100).argmax()]
    return pd.Index(
        [f"{x[1] or ''} {(1900 if int(x[2]) >= first else 2000) + int(x[2])}" for x in found]
    )


def _differ_within_year(texts: pd.Index) -> bool:
    """Whether labels of different years also name different quarters or halves."""
    parts = (texts.str.extract(pattern)[0] for _, pattern in _PARTS_OF_YEAR)
    return any(within.notna().all() and within.nunique() > 1 for within in parts)


def _of_texts(texts: pd.Index) -> _Times | None:
    texts = _with_centuries(texts)
    years = texts.str.extract(r"(?<!\d)([12]\d{3})(?!\d)")[0].astype(float)
    if years.notna().all() and years.is_unique and not _differ_within_year(texts):
        return _Times(years.to_numpy(), 1)
    in_cycle = _of_cycle(texts)
    if in_cycle is not None:
        return in_cycle
    for per_year, pattern in _PARTS_OF_YEAR:
        within = texts.str.extract(pattern)[0].astype(float)
        if (within + years).notna().all():
            return _Times((per_year * years + within).to_numpy(), per_year)
    parsed = (pd.to_datetime(texts, format=form, errors="coerce") for form in _DATE_FORMATS)
    readings = [_of_dates(dates) for dates in parsed if not dates.hasnans]
    if readings:
        # Day and month may be either way round, as long as the order is the same.
        alike = all((x.values.argsort() == readings[0].values.argsort()).all() for x in readings)
        return readings[0] if alike else None
    parts = [re.fullmatch(r"(\D*)(\d+)(\D*)", text) for text in texts]
    if len({part and (part[1], part[3]) for part in parts}) == 1 and all(parts):
        return _Times(np.array([float(part[2]) for part in parts if part]), None)
    return None


def _read_times(periods: pd.Index) -> _Times | None:
    if isinstance(periods, pd.PeriodIndex):
        return _of_dates(periods.to_timestamp())
    if isinstance(periods, pd.DatetimeIndex):
        return _of_dates(periods)
    if not pd.api.types.is_numeric_dtype(periods):
        return _of_texts(periods.astype(str))
    dates = packed_dates(periods)
    if dates is not None:
        return _of_dates(dates)
    values = periods.to_numpy(dtype=float)
    are_years = ((values >= 1000) & (values < 3000)).all()
    return _of_cycle(periods) or _Times(values, 1 if are_years else None)


def times_of(periods: pd.Index) -> Floats | None:
    """A number for each period, spaced as the periods are; None if the labels do not tell."""
    times = _read_times(periods)
    return None if times is None else times.values


def seasons_of(periods: pd.Index) -> int:
    """How many of the periods, in time's order, make a year: 4 for quarters and 12 for months.

    It is 1 for years, for days, and where the labels do not tell.
    """
    times = _read_times(periods)
    if times is None or times.per_year is None or len(periods) < 2:
        return 1
    step = np.diff(times.values).min()
    if step <= 0:
        return 1
    n_seasons = round(times.per_year / step)
    return n_seasons if n_seasons <= WEEKS and np.isclose(n_seasons * step, times.per_year) else 1


def packed_dates(periods: pd.Index) -> pd.DatetimeIndex | None:
    """Numbers such as 20231201 as dates; None if any is not one."""
    values = periods.to_numpy(dtype=float)
    if not len(values) or not ((values >= 1e7) & (values < 3e7) & (values % 1 == 0)).all():
        return None
    dates = pd.to_datetime(values.astype(int).astype(str), format="%Y%m%d", errors="coerce")
    return None if dates.hasnans else dates


def _calendar_key(label: str) -> tuple[tuple[int, ...], str]:
    """The year, the month and any other numbers; and the form that the label has."""
    text = fold(label)
    year = _YEAR.findall(text)[:1]
    words = re.findall(r"[a-z]{3,}", text)
    months = [month for month in map(month_named, words) if month]
    others = re.findall(r"\d+", _YEAR.sub(" ", text))
    rest = "".join(word for word in words if not month_named(word))
    form = f"{'y' * len(year)}{'m' * len(months)}{'n' * len(others)} {rest}"
    return (*map(int, year), *months[:1], *map(int, others)), form


def months_of(periods: pd.Index) -> Floats | None:
    """The numbers of months that are named without a year; None for any other labels."""
    words = [fold(str(label)).rstrip(".") for label in periods]
    months = [
        month_named(x) if x.isalpha() and len(x) > 2 and x not in SEASONS else None for x in words
    ]
    return np.array(months, dtype=float) if all(months) else None


def period_order(periods: pd.Index, *, numbered: bool = True) -> Ints | None:
    """Positions from first to last, if the labels tell. ``numbered`` admits "t1" and "t2"."""
    if not len(periods):
        return np.arange(0)
    texts = _with_centuries(periods.astype(str))
    keys, forms = zip(*map(_calendar_key, texts), strict=True)
    kind = forms[0].partition(" ")[0]
    if not numbered and "y" not in kind and "m" not in kind:
        return None
    times = times_of(periods)
    if times is not None:
        return times.argsort(kind="stable")
    if len(set(forms)) > 1 or kind not in ("m", "mm", "ym", "ymm", "ymn", "yn"):
        return None
    return np.array(sorted(range(len(keys)), key=keys.__getitem__))


def time_order(periods: pd.Index, *, ordered: bool = False, quiet: bool = False) -> Ints:
    """Positions from first to last. Labels that do not tell stay as they are, with a warning.

    So, without one, do labels that come from an ``ordered`` categorical.
    """
    if not ordered and (order := period_order(periods)) is not None:
        return order
    if len(periods) > 1 and not (ordered or quiet):
        warn(
            f"The periods are taken in the order {names(periods, 8)}, since their labels do not "
            "tell it. If that is wrong, use years, dates or an ordered categorical.",
            DataWarning,
        )
    return np.arange(len(periods))


def is_ordered(values: pd.Series) -> bool:
    return isinstance(values.dtype, pd.CategoricalDtype) and bool(values.dtype.ordered)


def steps_of(labels: pd.Index, fitted: Bools) -> Floats:
    """Each period, in time's order, in steps: of the shortest gap if that divides the others.

    Otherwise each period is one step. Only the ``fitted`` ones set the step, so that new periods
    cannot change it.
    """
    times = times_of(labels)
    if times is None:
        times = months_of(labels)
    if times is not None and fitted.sum() > 1 and np.diff(times).min() > 0:
        multiples = ((times - times[fitted][0]) / np.diff(times[fitted]).min()).round(9)
        whole = np.isclose(multiples, multiples.round())
        if whole[fitted].all():
            return np.where(whole, multiples.round(), multiples)
    # A new period between two fitted ones has no rank.
    ranked = fitted | (np.cumsum(fitted) % max(fitted.sum(), 1) == 0)
    return np.where(ranked, np.cumsum(ranked), np.nan)


def first_gap(periods: pd.Index) -> tuple[Hashable, Hashable] | None:
    """The first two periods, in time's order, that are further apart than some others."""
    times = times_of(periods)
    if times is None or len(times) < 2:
        return None
    gaps = np.diff(times)
    uneven = np.flatnonzero(gaps > gaps.min() * (1 + 1e-6))
    return (periods[uneven[0]], periods[uneven[0] + 1]) if len(uneven) else None


def positions_in_time(periods: pd.Index) -> Ints | None:
    """Each period's distance from the first, in shortest gaps; None if one is no whole number."""
    if first_gap(periods) is None:
        return np.arange(len(periods))
    times = times_of(periods)
    assert times is not None
    step = np.diff(times).min()
    if step <= 0:
        return None
    multiples = (times - times[0]) / step
    return multiples.round().astype(np.intp) if np.allclose(multiples, multiples.round()) else None


def years_of(periods: pd.Index) -> Floats:
    """The first year that each label names; NaN if it names none."""
    return periods.astype(str).str.extract(r"([12]\d{3})")[0].to_numpy(dtype=float)


def are_years_apart(periods: pd.Index) -> bool:
    """Whether the periods, in time's order, are two years apart or more, as censuses are."""
    return bool((np.diff(years_of(periods)) >= 2).all())


def period_in(text: str) -> str:
    found = _PERIOD_IN_TEXT.search(text) or _SHORT_MONTH.fullmatch(text)
    return re.sub(r"\s+", "", found[0]) if found else ""


def periods_of(texts: list[str]) -> list[str]:
    """The year or span in each text; the whole texts where that would merge two of them."""
    short = [period_in(text) for text in texts]
    return short if len(set(short)) == len(set(texts)) else texts


def without_period(text: str) -> str:
    return _PERIOD_IN_TEXT.sub("", text).strip(" _,;:-–()")
