"""Putting periods in the order of time, which text does not sort in."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._support.messages import names
from .._support.warnings import DataWarning, warn
from ..numerics.arrays import Floats, Ints
from .labels import fold

_DATE_FORMATS = ["ISO8601", "%b %Y", "%B %Y", "%b-%y", "%b-%Y", "%Y %b", "%Y %B", "%m/%Y", "%Y%m"]
_DATE_FORMATS += ["%YM%m", "%b %y", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y"]
_MONTHS = [
    "january janvier enero januar gennaio", "february fevrier febrero februar febbraio",
    "march mars marzo marz", "april avril abril aprile", "may mai mayo maggio",
    "june juin junio juni giugno", "july juillet julio juli luglio", "august aout agosto",
    "september septembre septiembre settembre", "october octobre octubre oktober ottobre",
    "november novembre noviembre", "december decembre diciembre dezember dicembre",
]  # fmt: skip
_SEASONS = {"winter": 1, "spring": 4, "summer": 7, "autumn": 10, "fall": 10}
_YEAR = re.compile(r"(?<!\d)[12]\d{3}(?!\d)")
_SHORT_YEAR = re.compile(r"(?i)(FY ?|[QT][1-4][-/ ']+|H[12][-/ ']+)?(\d\d)(?:[-/](\d\d))?")


def _of_dates(dates: pd.DatetimeIndex) -> Floats:
    months = np.asarray(12 * dates.year + dates.month, dtype=float)
    days = np.asarray((dates - dates.min()) / pd.Timedelta(days=1))
    return months if len(set(months)) == len(months) else days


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


def _of_weeks(texts: pd.Index) -> Floats | None:
    weeks = texts.str.replace(r"(?i)^(\d{4})\W?W(\d\d?)$", r"\1 W\2 1", regex=True)
    mondays = pd.to_datetime(weeks, format="%G W%V %u", errors="coerce")
    return None if mondays.hasnans else np.asarray((mondays - mondays.min()).days / 7)


def _of_texts(texts: pd.Index) -> Floats | None:
    texts = _with_centuries(texts)
    years = texts.str.extract(r"(?<!\d)([12]\d{3})(?!\d)")[0].astype(float)
    annual = years.notna().all() and years.is_unique
    for per_year, pattern in ((4, r"[QT]([1-4])"), (2, r"(?<![a-z])[HS]([12])")):
        within = texts.str.extract(rf"(?i){pattern}(?!\d)")[0].astype(float)
        if (within + years).notna().all() and not (annual and within.nunique() == 1):
            return (per_year * years + within).to_numpy()
    if annual:
        return years.to_numpy()
    weeks = _of_weeks(texts)
    if weeks is not None:
        return weeks
    parsed = (pd.to_datetime(texts, format=form, errors="coerce") for form in _DATE_FORMATS)
    readings = [_of_dates(dates) for dates in parsed if not dates.hasnans]
    if readings:
        # Day and month may be either way round, as long as the order is the same.
        alike = all((x.argsort() == readings[0].argsort()).all() for x in readings)
        return readings[0] if alike else None
    parts = [re.fullmatch(r"(\D*)(\d+)(\D*)", text) for text in texts]
    if len({part and (part[1], part[3]) for part in parts}) == 1 and all(parts):
        return np.array([float(part[2]) for part in parts if part])
    return None


def times_of(periods: pd.Index) -> Floats | None:
    """A number for each period, spaced as the periods are; None if the labels do not tell."""
    if isinstance(periods, pd.PeriodIndex):
        return _of_dates(periods.to_timestamp())
    if isinstance(periods, pd.DatetimeIndex):
        return _of_dates(periods)
    if periods.astype(str).str.fullmatch(r"(19|20)\d\d[1-4]").all():
        years, quarters = np.divmod(periods.astype(str).astype(int), 10)
        return np.asarray(4 * years + quarters, dtype=float)
    months = periods.astype(str).str.fullmatch(r"[12]\d{3}(0[1-9]|1[0-2])").all()
    if pd.api.types.is_numeric_dtype(periods) and not months:
        return periods.to_numpy(dtype=float)
    return _of_texts(periods.astype(str))


def _month(word: str) -> int | None:
    found = [k for k, names in enumerate(_MONTHS, 1) if re.search(rf"\b{word}", names)]
    return found[0] if len(found) == 1 else _SEASONS.get(word)


def _calendar_key(label: str) -> tuple[tuple[int, ...], str]:
    """The year, the month and any other numbers; and the form that the label has."""
    text = fold(label)
    year = _YEAR.findall(text)[:1]
    words = re.findall(r"[a-z]{3,}", text)
    months = [month for month in map(_month, words) if month]
    others = re.findall(r"\d+", _YEAR.sub(" ", text))
    rest = "".join(word for word in words if not _month(word))
    form = f"{'y' * len(year)}{'m' * len(months)}{'n' * len(others)} {rest}"
    return (*map(int, year), *months[:1], *map(int, others)), form


def months_of(periods: pd.Index) -> Floats | None:
    """The numbers of months that are named without a year; None for any other labels."""
    words = [fold(str(label)).rstrip(".") for label in periods]
    months = [
        _month(x) if x.isalpha() and len(x) > 2 and x not in _SEASONS else None for x in words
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
