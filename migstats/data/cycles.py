"""Labels of periods that are a year and a place within it: 2023-T4, 202312, "Mai 2023", 2023-W52.

Such labels cannot be counted on as numbers, since after quarter 4 comes quarter 1. They are read
as serial numbers, which step evenly across the year's end, and written again in the same form.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from ..numerics.arrays import Ints
from .labels import fold

# English, French, Spanish, German and Italian.
_MONTHS = [
    "january janvier enero januar gennaio", "february fevrier febrero februar febbraio",
    "march mars marzo marz", "april avril abril aprile", "may mai mayo maggio",
    "june juin junio juni giugno", "july juillet julio juli luglio", "august aout agosto",
    "september septembre septiembre settembre", "october octobre octubre oktober ottobre",
    "november novembre noviembre", "december decembre diciembre dezember dicembre",
]  # fmt: skip
# Each season by its first month.
SEASONS = {"winter": 1, "spring": 4, "summer": 7, "autumn": 10, "fall": 10}
WEEKS = 52
# The words that mark a counter, and the number of its periods in a year. An S beyond 2 is a week.
_MARKERS = {
    "h|s|half|sem(est\\w+)?|halbjahr": 2,
    "q|t|k|qtr|quart\\w+|trim\\w*|kwartaal": 4,
    "m|month|mois|mes|monat": 12,
    "w|s|wk|kw|week|sem|semaine|semana|woche": WEEKS,
}
# Where an unmarked counter may start again, if the labels show it doing so.
_USUAL_LENGTHS = (2, 3, 4, 6, 12, 13)
_YEAR = re.compile(r"(?<!\d)[12]\d{3}(?!\d)")
_PACKED = re.compile(r"([12]\d{3})(\d\d?)")
# A span such as 2019/20 ends at most so many years after it starts.
_LONGEST_SPAN = 10


def month_named(word: str) -> int | None:
    """The number of a month, or of a season's first, from its folded name or the start of it."""
    found = [k for k, spellings in enumerate(_MONTHS, 1) if re.search(rf"\b{word}", spellings)]
    return found[0] if len(found) == 1 else SEASONS.get(word)


@dataclass(frozen=True)
class Cycle:
    """Labels as a ``template`` with a year and a place, of which a year has ``length``.

    ``length`` is None if the labels do not tell it. ``spellings`` has the places that are words.
    """

    template: str
    years: Ints
    places: Ints
    length: int | None
    digits: int = 1
    spellings: Mapping[int, str] | None = None

    def serials(self) -> Ints | None:
        if self.length is None:
            return self.places if len(set(self.years)) == 1 else None
        if self.length != WEEKS:
            return self.length * self.years + self.places - 1
        try:
            weeks = zip(self.years.tolist(), self.places.tolist(), strict=True)
            return np.array([date.fromisocalendar(*week, 1).toordinal() // 7 for week in weeks])
        except ValueError:
            # Some offices give a week 53 to other years than ISO 8601 does.
            return None

    def label(self, serial: int) -> str | None:
        """None if that period may not exist, or if its name is not known."""
        if self.length is None:
            year = int(self.years[-1])
            place = serial
            if any(self.places.max() <= end < place for end in (4, 12, WEEKS)):
                return None
        elif self.length == WEEKS:
            year, place, _ = date.fromordinal(7 * serial + 1).isocalendar()
        else:
            year = serial // self.length
            place = serial % self.length + 1
        text = (
            str(place).zfill(self.digits) if self.spellings is None else self.spellings.get(place)
        )
        return None if text is None else self.template.format(year=year, place=text)


def _as_texts(periods: pd.Index) -> list[str] | None:
    """Numbers as they were typed: 202301 even if it is held as a float, and 2023.10 for October."""
    if periods.dtype.kind != "f":
        return list(periods.astype(str))
    values = periods.to_numpy()
    if not np.isfinite(values).all():
        return None
    for decimals, length in ((0, 0), (1, 4), (2, 12)):
        places = values % 1 * 10**decimals
        if np.allclose(places, places.round(), rtol=0, atol=1e-6):
            in_range = places.round().min() >= 1 and places.round().max() <= length
            # Within one year, 2023.1 to 2023.4 may as well be tenths of it.
            tells = decimals == 2 or len(set(values // 1)) > 1
            is_counter = in_range and tells and len(set(places.round())) > 1
            return [f"{x:.{decimals}f}" for x in values] if is_counter or not decimals else None
    return None


def _split(text: str) -> tuple[str, int, str] | None:
    """The template, the year and the place of one label."""
    packed = _PACKED.fullmatch(text)
    if packed:
        return "{year}{place}", int(packed[1]), packed[2]
    years = _YEAR.findall(text)
    if len(years) != 1 or set(text) & set("{}"):
        return None
    template = _YEAR.sub("{0}", text)
    places = re.findall(r"(?<![{\d])\d+", template)
    if not places:
        places = [x for x in re.findall(r"[^\W\d_]{3,}", text) if month_named(fold(x))]
    if len(places) != 1 or (places[0].isdecimal() and len(places[0]) > 2):
        return None
    template = re.sub(rf"(?<![{{\d]){places[0]}(?![}}\d])", "{place}", template, count=1)
    return template.replace("{0}", "{year}"), int(years[0]), places[0]


def _are_spans(years: Ints, places: Ints) -> bool:
    """Whether the second number is a year too, as in 2009/10 and 2010/11."""
    lengths = set((places - years) % 100)
    return len(set(years)) > 1 and len(lengths) == 1 and 0 < lengths.pop() <= _LONGEST_SPAN


def _length(template: str, years: Ints, places: Ints, digits: int) -> int | None:
    marker = " ".join(re.findall(r"[a-z]+", fold(template.format(year="", place=" "))))
    last = int(places.max())
    for pattern, length in _MARKERS.items():
        if re.search(rf"\b({pattern})\b", marker) and last <= length + (length == WEEKS):
            return length
    if not marker:
        if last in (WEEKS, WEEKS + 1) or (last > max(_USUAL_LENGTHS) and len(set(years)) == 1):
            return WEEKS if last <= WEEKS + 1 else None
        if last <= 12 and digits == 2:
            return 12
        if last <= 4 and template == "{year}{place}":
            return 4
    starts_again = np.isin(years[places == last] + 1, years[places == 1]).any()
    return last if starts_again and last in _USUAL_LENGTHS else None


def _spellings(written: Mapping[int, str]) -> dict[int, str]:
    """The months as they are written, and the others in English if these are."""
    example = next(iter(written.values()))
    for size in (None, 3):
        english = {k: names.split()[0][:size] for k, names in enumerate(_MONTHS, 1)}
        if all(english[month] == word.lower() for month, word in written.items()):
            case = next((c for c in (str.upper, str.lower) if c(example) == example), str.title)
            return {month: case(word) for month, word in english.items()}
    return dict(written)


def read_cycle(periods: pd.Index) -> Cycle | None:
    """None unless every label is a year and a place, in one form."""
    parts = [_split(text) for text in _as_texts(periods) or ()]
    found = [part for part in parts if part]
    if not found or len(found) < len(parts) or len({part[0] for part in found}) > 1:
        return None
    template = found[0][0]
    years = np.array([part[1] for part in found])
    written = [part[2] for part in found]
    if not any(text.isdecimal() for text in written):
        places = np.array([month_named(fold(text)) for text in written])
        spellings = _spellings(dict(zip(places.tolist(), written, strict=True)))
        return Cycle(template, years, places, 12, spellings=spellings)
    if not all(text.isdecimal() for text in written):
        return None
    places = np.array([int(text) for text in written])
    digits = min(map(len, written))
    if places.min() < 1 or (digits == 2 and _are_spans(years, places)):
        return None
    length = _length(template, years, places, digits)
    if length is None and template == "{year}{place}":
        # Nothing says that these digits are more than a number.
        return None
    return Cycle(template, years, places, length, digits)
