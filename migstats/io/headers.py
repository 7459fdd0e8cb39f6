"""Which column of a long table is which."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from ..core.columns import missing_column
from ..core.labels import likeness
from ..core.messages import names
from . import words
from .labels import split_end, wordiness
from .numbers import is_mark, is_number
from .records import Options
from .sheet import TOP, Sheet

_SAMPLE = 2000


@dataclass(frozen=True)
class Header:
    """``row`` is -1 in a file without one. ``ends`` has the columns that could be each end."""

    row: int
    titles: list[str]
    ends: tuple[list[int], list[int]]


def named(given: str | int, titles: list[str], argument: str) -> int:
    if isinstance(given, int) and str(given) not in titles and 0 <= given < len(titles):
        return given
    for form in (str, words.plain):
        found = [k for k, title in enumerate(titles) if form(title) == form(str(given))]
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"Several columns are named {given!r}. Give {argument}= a position.")
    raise missing_column(given, pd.DataFrame(columns=titles), f"Correct {argument}=.")


def _candidates(titles: list[str], end: int, given: str | int | None) -> list[int]:
    if given is not None:
        try:
            return [named(given, titles, words.ENDS[end])]
        except ValueError:
            return []
    found = [k for k, title in enumerate(titles) if len(title) < 120 and words.end_of(title) == end]
    found = [k for k in found if not words.says(words.NOT_A_FLOW, titles[k])]
    return [k for k in found if words.is_exact(titles[k])] or found


def find_header(sheet: Sheet, options: Options) -> Header | None:
    """The first row that names an origin and a destination above two columns of labels."""
    rows = list(range(min(TOP, len(sheet.codes))))
    if options.header is not None:
        rows = [int(sheet.lines.searchsorted(options.header))] if options.header else [-1]
    found: Header | None = None
    given = options.origin, options.destination
    for row in (row for row in rows if row < len(sheet.codes) - 1):
        titles = sheet.row(row) if row >= 0 else [""] * sheet.codes.shape[1]
        if found and any(map(is_number, titles[1:])) and not any(map(words.is_exact, titles)):
            break
        ends = [_candidates(titles, end, given[end]) for end in (0, 1)]
        for end in (0, 1):
            ends[end] = [k for k in ends[end] if given[end] is not None or k not in ends[1 - end]]
            if ends[1 - end] and not ends[end] and given[end] is None:
                homes = (k for k, title in enumerate(titles) if words.says(words.RESIDENCE, title))
                below = sheet.row(row + 1)
                said = (k for k, x in enumerate(below) if "," in x and split_end(x)[1] == end)
                ends[end] = [k for k in (*said, *homes) if k not in ends[1 - end]]
        # A title split at its commas can look like a header, but the real one follows.
        if ends[0] and ends[1] and (row < 0 or sum(map(bool, titles)) > 2):
            first = ends[0][0]
            if not found or found.titles[first] != titles[first]:
                found = Header(row, titles, (ends[0], ends[1]))
    return found


def _zone_column(
    sheet: Sheet, body: slice, columns: list[int], header: Header, prefer: str | None
) -> int:
    """The finest of several columns that describe one end; its names rather than its codes."""
    if len(columns) == 1:
        return columns[0]
    frame = pd.DataFrame(sheet.codes[body][:, columns], columns=columns)
    frame = frame[frame.all(axis=1) | ~frame.all(axis=1).any()].drop_duplicates()
    finest = [k for k in columns if frame[k].is_unique]
    texts = {k: sheet.texts(frame[k].to_numpy()[:_SAMPLE]) for k in finest}
    finest = [k for k in finest if not any(re.fullmatch(r"-?\d+[.,]\d{3,}", x) for x in texts[k])]
    if not finest:
        raise ValueError(
            f"None of the columns {names(header.titles[k] for k in columns)} identifies a zone by "
            "itself. Choose with origin= and destination=, or join them in one column."
        )
    if prefer == "codes":
        coded = [k for k in finest if words.says(words.CODE, header.titles[k])]
        return min(coded or finest, key=lambda k: wordiness(texts[k]))
    return max(finest, key=lambda k: wordiness(texts[k]))


def zone_columns(sheet: Sheet, body: slice, header: Header, prefer: str | None) -> list[int]:
    """The two ends. Names give way to codes if one name has different codes at the two ends."""
    chosen, coded = (
        [_zone_column(sheet, body, x, header, how) for x in header.ends]
        for how in (prefer, "codes")
    )
    if prefer is None and chosen[0] != coded[0] and chosen[1] != coded[1]:
        labels, codes = (
            [set(sheet.labels(sheet.codes[body, k])[1]) for k in x] for x in (chosen, coded)
        )
        first, second = ({likeness(code) for code in end} for end in codes)
        if first & second and len(labels[0] | labels[1]) < len(first | second):
            return coded
    return chosen


def holds_figures(sheet: Sheet, body: slice, column: int) -> bool:
    texts = [x for x in sheet.texts(sheet.codes[body, column][:_SAMPLE]) if not is_mark(x)]
    return 2 * sum(map(is_number, texts)) >= len(texts)


def flow_columns(
    sheet: Sheet, body: slice, titles: list[str], free: list[int]
) -> tuple[list[int], bool]:
    """The one column of flows, or a column for each period; and whether it is the latter."""
    others = (words.NOT_A_FLOW, words.ERROR, words.CODE)
    free = [k for k in free if not any(words.says(pattern, titles[k]) for pattern in others)]
    figures = [k for k in free if holds_figures(sheet, body, k)]
    dated = [k for k in figures if words.period_in(titles[k])]
    # A span beside its own years sums or compares them.
    years = {words.period_in(titles[k]) for k in dated}
    spans = {k: re.findall(r"\d{4}", words.period_in(titles[k])) for k in dated}
    dated = [k for k in dated if not (len(spans[k]) == 2 and set(spans[k]) <= years)]
    tiers = [[k for k in figures if words.says(tier, titles[k])] for tier in words.FLOWS]
    # "Persons in origin" describes a zone.
    tiers[2] = [k for k in tiers[2] if not words.ends_named(titles[k])]
    if len(dated) > 1 and not any(set(tier) - set(spans) for tier in tiers[:2]):
        return [k for k in dated if k in tiers[1]] or dated, True
    tiers.insert(1, [k for k in free if words.says(words.FLOWS[0], titles[k])])
    tiers.append([k for k in figures if sheet.codes[body, k].any()])
    best = next((tier for tier in tiers if tier), [])
    if len(best) != 1:
        choices = names([titles[k] for k in best] or filter(None, titles), 12)
        raise ValueError(
            f"It does not say which column has the gross flows; net migration will not do. "
            f"Choose flow= from {choices}."
        )
    return best, best == dated
