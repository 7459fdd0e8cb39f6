"""The header of a long table: the row that names the two ends, and the columns of flows."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names
from ...data import words
from ...data.columns import missing_column
from ...data.periods import period_in
from ...numerics.arrays import Ints
from ..numbers import is_mark, is_number
from ..sheet import TOP, Sheet
from .labels import split_end
from .layers import count_combinations, factors
from .records import Columns, Options

# Rows that are enough to judge what a column holds, and whether it goes with a zone.
_SAMPLE = 2000
_ZONE_SAMPLE = 20_000
# A text of this many characters is a note, and not a column's title.
_NOTE_LENGTH = 120


@dataclass(frozen=True)
class Header:
    """``row`` is -1 in a file without one. ``ends`` has the columns that could be each end."""

    row: int
    titles: list[str]
    ends: tuple[list[int], list[int]]


class Evidence(Enum):
    """What shows that some columns hold the flows."""

    NAME = auto()
    PERIODS = auto()
    GROUPS = auto()
    # It is merely the only column of figures.
    NONE = auto()


def is_figure(text: str) -> bool:
    """Whether a cell is a number that no header would have, as it might a year."""
    return is_number(text) and period_in(text) != text


def named(given: str | int, titles: list[str], argument: str) -> int:
    """The column with this position or title; failing that, with this title spelt loosely."""
    if isinstance(given, int) and str(given) not in titles and 0 <= given < len(titles):
        return given
    for form in (str, words.plain):
        found = [k for k, title in enumerate(titles) if form(title) == form(str(given))]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"Several columns are named {given!r}. Give {argument}= a position.")
    raise missing_column(given, pd.DataFrame(columns=titles), f"Correct {argument}=.")


def is_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def all_named(given: Columns, titles: list[str], argument: str) -> list[int]:
    several: list[str | int] = list(given) if is_list(given) else [given]  # type: ignore[arg-type, list-item]
    if not several:
        raise InputError(f"{argument}= is an empty list. Name a column, or leave it out.")
    return [named(one, titles, argument) for one in several]


def _titled_as(end: int, titles: list[str], given: Columns) -> list[int]:
    """The columns that the user, or else their titles, give to an end."""
    if given is not None:
        try:
            return all_named(given, titles, words.ENDS[end])
        except InputError:
            # The header may be another row.
            return []
    found = [
        k
        for k, title in enumerate(titles)
        if len(title) < _NOTE_LENGTH
        and words.end_of(title) == end
        and not words.says(words.NOT_A_FLOW, title)
    ]
    return [k for k in found if words.is_exact(titles[k])] or found


def _implied_as(end: int, titles: list[str], below: list[str]) -> list[int]:
    """Columns with labels such as "Yukon, province of origin", and columns of residence."""
    labelled = [k for k, text in enumerate(below) if "," in text and split_end(text)[1] == end]
    residences = [k for k, title in enumerate(titles) if words.says(words.RESIDENCE, title)]
    return labelled + residences


def _ends_in_row(sheet: Sheet, row: int, titles: list[str], options: Options) -> list[list[int]]:
    """The columns that could be each end, if this row is the header."""
    given = (options.origin, options.destination)
    guessed = [end for end in (0, 1) if given[end] is None]
    ends = [_titled_as(end, titles, given[end]) for end in (0, 1)]
    for end in guessed:
        other = ends[1 - end]
        ends[end] = [k for k in ends[end] if k not in other]
        if other and not ends[end]:
            ends[end] = [k for k in _implied_as(end, titles, sheet.row(row + 1)) if k not in other]
    if not all(ends) and any(words.says(words.WORK, title) for title in titles):
        commuting = [words.commuting_end(title) for title in titles]
        for end in guessed:
            taken = [] if 1 - end in guessed else ends[1 - end]
            ends[end] = [k for k, own in enumerate(commuting) if own == end and k not in taken]
    return ends


def _rows_to_try(sheet: Sheet, header: int | None) -> list[int]:
    if header is None:
        rows = list(range(min(TOP, len(sheet.codes))))
    elif header:
        rows = [int(sheet.lines.searchsorted(header))]
    else:
        rows = [-1]
    return [row for row in rows if row < len(sheet.codes) - 1]


def find_header(sheet: Sheet, options: Options) -> Header | None:
    """The row that names an origin and a destination above two columns of labels."""
    found: Header | None = None
    width = sheet.codes.shape[1]
    # Records of persons may have no column but the two ends.
    least_titles = 2 if options.count or width == 2 else 3
    for row in _rows_to_try(sheet, options.header):
        titles = sheet.row(row) if row >= 0 else [""] * width
        if found and any(map(is_number, titles[1:])) and not any(map(words.is_exact, titles)):
            # The data have begun.
            break
        origins, destinations = _ends_in_row(sheet, row, titles, options)
        if not (origins and destinations):
            continue
        filled = [title for title in titles if title]
        if row >= 0 and len(filled) < least_titles and not all(map(words.is_exact, filled)):
            continue
        # A title split at its commas can look like a header, but the real one follows.
        if not found or found.titles[origins[0]] != titles[origins[0]]:
            found = Header(row, titles, (origins, destinations))
    return found


def _holds_figures(sheet: Sheet, body: slice, column: int) -> bool:
    texts = [text for text in sheet.texts(sheet.codes[body, column][:_SAMPLE]) if not is_mark(text)]
    return sum(map(is_number, texts)) >= len(texts) / 2


def _describes_zone(body: Ints, column: int, ends: list[list[int]]) -> bool:
    """Whether a column is the same wherever one end is, as a part of a zone's code is."""
    step = len(body) // _ZONE_SAMPLE + 1
    sample = body[::step]
    sample = sample[sample[:, [*ends[0], *ends[1]]].all(axis=1)]
    for end in ends:
        zones = list(sample[:, end].T)
        n_zones = count_combinations(zones)
        zones_repeat = 1 < n_zones <= len(sample) / 2
        if zones_repeat and count_combinations([*zones, sample[:, column]]) == n_zones:
            return True
    return False


def _are_groups(titles: list[str]) -> bool:
    """Whether columns are ages, or groups crossed with ages or sexes, rather than measures."""
    parts = factors(titles)
    kinds = (words.AGE, words.SEX) if len(parts) > 1 else (words.AGE,)
    return any(
        all(words.says(kind, label) or words.says(words.TOTAL, label) for label in part)
        for part in parts
        for kind in kinds
    )


def _without_spans(periods: dict[int, str]) -> list[int]:
    """The dated columns, but for a span beside its own years, which sums or compares them."""
    known = set(periods.values())
    kept = []
    for column, period in periods.items():
        years = re.findall(r"\d{4}", period)
        if len(years) != 2 or not known.issuperset(years):
            kept.append(column)
    return kept


def _unnamed_flows(
    sheet: Sheet, body: slice, titles: list[str], figures: list[int], ends: list[list[int]]
) -> list[int]:
    """The columns of figures that are about neither a person nor a zone."""
    return [
        k
        for k in figures
        if sheet.codes[body, k].any()
        and not words.says(words.TRAIT, titles[k])
        and not words.is_place(titles[k])
        and not _describes_zone(sheet.codes[body], k, ends)
    ]


def flow_columns(
    sheet: Sheet, body: slice, titles: list[str], free: list[int], ends: list[list[int]]
) -> tuple[list[int], Evidence]:
    """The columns of flows, among those that are free, and what shows it."""

    def saying(pattern: re.Pattern[str], columns: list[int]) -> list[int]:
        return [k for k in columns if words.says(pattern, titles[k])]

    other_measures = (words.NOT_A_FLOW, words.QUANTITY, words.ERROR, words.CODE)
    eligible = [k for k in free if not any(words.says(x, titles[k]) for x in other_measures)]
    numeric = [k for k in free if _holds_figures(sheet, body, k)]
    figures = [k for k in eligible if k in numeric]
    exact, moves, counts, totals, weights = (saying(pattern, figures) for pattern in words.FLOWS)

    periods = {k: period_in(titles[k]) for k in figures if period_in(titles[k])}
    dated = _without_spans(periods)
    # A title that speaks of moves and has no date outweighs the dated ones.
    if len(dated) > 1 and all(k in periods for k in (*exact, *moves)):
        return [k for k in dated if k in moves] or dated, Evidence.PERIODS

    # "Persons in origin" describes a zone, and "Person number" a person.
    counts = [k for k in counts if not words.ends_named(titles[k])]
    counts = [k for k in counts if not words.says(words.TRAIT, titles[k])]
    # A column called "flow" is taken even if it holds text, so that the text is refused by name.
    by_name = exact or saying(words.FLOWS[0], eligible) or moves or counts or totals or weights
    best = by_name or _unnamed_flows(sheet, body, titles, figures, ends)
    if len(best) == 1:
        if best == dated:
            return best, Evidence.PERIODS
        return best, Evidence.NAME if by_name else Evidence.NONE
    for columns in (best, saying(words.AGE, best)):
        if len(columns) > 1 and _are_groups([titles[k] for k in columns]):
            return columns, Evidence.GROUPS

    net = [titles[k] for k in saying(words.NET, free)]
    if net and not best:
        raise InputError(
            f"It has net migration only, in {names(net, 3)}, and the models need gross flows. Ask "
            "the office for the moves in each direction."
        )
    choices = [titles[k] for k in best or figures or numeric] or [x for x in titles if x]
    raise InputError(
        f"It does not say which column has the gross flows. Choose flow= from "
        f"{names(choices, 12)}, with a list if they are groups such as sexes; or give count=True "
        "if each row is one person."
    )
