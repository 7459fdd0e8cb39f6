"""Which column of a long table is which."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import names
from ...data.columns import missing_column
from ...numerics.arrays import Ints
from .. import words
from ..numbers import is_mark, is_number
from ..sheet import TOP, Sheet
from .labels import split_end
from .layers import distinct, factors
from .records import Columns, Options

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
            raise InputError(f"Several columns are named {given!r}. Give {argument}= a position.")
    raise missing_column(given, pd.DataFrame(columns=titles), f"Correct {argument}=.")


def is_list(given: Columns) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def all_named(given: Columns, titles: list[str], argument: str) -> list[int]:
    several: list[str | int] = list(given) if is_list(given) else [given]  # type: ignore[arg-type, list-item]
    if not several:
        raise InputError(f"{argument}= is an empty list. Name a column, or leave it out.")
    return [named(one, titles, argument) for one in several]


def _candidates(titles: list[str], end: int, given: Columns) -> list[int]:
    if given is not None:
        try:
            return all_named(given, titles, words.ENDS[end])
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
    # Records of persons may have no column but the two ends.
    least = 1 if options.count or sheet.codes.shape[1] == 2 else 2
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
        if not all(ends) and any(words.says(words.WORK, title) for title in titles):
            sides = [*map(words.commuting_end, titles)]
            for end in (end for end in (0, 1) if given[end] is None):
                taken = ends[1 - end] if given[1 - end] is not None else []
                ends[end] = [k for k, side in enumerate(sides) if side == end and k not in taken]
        # A title split at its commas can look like a header, but the real one follows.
        filled = [*filter(None, titles)]
        if all(ends) and (row < 0 or len(filled) > least or all(map(words.is_exact, filled))):
            first = ends[0][0]
            if not found or found.titles[first] != titles[first]:
                found = Header(row, titles, (ends[0], ends[1]))
    return found


def holds_figures(sheet: Sheet, body: slice, column: int) -> bool:
    texts = [x for x in sheet.texts(sheet.codes[body, column][:_SAMPLE]) if not is_mark(x)]
    return 2 * sum(map(is_number, texts)) >= len(texts)


def _describes_zone(body: Ints, column: int, ends: list[list[int]]) -> bool:
    """Whether a column is the same wherever one end is, as a part of a zone's code is."""
    sample = body[:: len(body) // (10 * _SAMPLE) + 1]
    sample = sample[sample[:, [k for end in ends for k in end]].all(axis=1)]
    for end in ends:
        own = list(sample[:, end].T)
        zones = distinct(own)
        if 1 < zones <= len(sample) / 2 and distinct([*own, sample[:, column]]) == zones:
            return True
    return False


def _are_groups(titles: list[str]) -> bool:
    """Whether columns are ages, or groups crossed with ages or sexes, rather than measures."""
    parts = factors(titles)
    kinds = (words.AGE, words.SEX) if len(parts) > 1 else (words.AGE,)
    return any(
        all(words.says(kind, x) or words.says(words.TOTAL, x) for x in part)
        for part in parts
        for kind in kinds
    )


def flow_columns(
    sheet: Sheet, body: slice, titles: list[str], free: list[int], ends: list[list[int]]
) -> tuple[list[int], str]:
    """The columns of flows, and the evidence: "periods", "groups", "name" or "none"."""
    net = [titles[k] for k in free if words.says(words.NET, titles[k])]
    others = (words.NOT_A_FLOW, words.QUANTITY, words.ERROR, words.CODE)
    measured = [k for k in free if holds_figures(sheet, body, k)]
    free = [k for k in free if not any(words.says(pattern, titles[k]) for pattern in others)]
    figures = [k for k in free if k in measured]
    dated = [k for k in figures if words.period_in(titles[k])]
    # A span beside its own years sums or compares them.
    years = {words.period_in(titles[k]) for k in dated}
    spans = {k: re.findall(r"\d{4}", words.period_in(titles[k])) for k in dated}
    dated = [k for k in dated if not (len(spans[k]) == 2 and set(spans[k]) <= years)]
    tiers = [[k for k in figures if words.says(tier, titles[k])] for tier in words.FLOWS]
    # "Persons in origin" describes a zone.
    tiers[2] = [k for k in tiers[2] if not words.ends_named(titles[k])]
    if len(dated) > 1 and not any(set(tier) - set(spans) for tier in tiers[:2]):
        return [k for k in dated if k in tiers[1]] or dated, "periods"
    tiers[2] = [k for k in tiers[2] if not words.says(words.TRAIT, titles[k])]
    tiers.insert(1, [k for k in free if words.says(words.FLOWS[0], titles[k])])
    named_ones = next(filter(None, tiers), [])
    best = named_ones or [
        k
        for k in figures
        if sheet.codes[body, k].any()
        and not (words.says(words.TRAIT, titles[k]) or words.is_place(titles[k]))
        and not _describes_zone(sheet.codes[body], k, ends)
    ]
    if len(best) == 1:
        return best, "periods" if best == dated else "name" if named_ones else "none"
    ages = [k for k in best if words.says(words.AGE, titles[k])]
    for columns in (best, ages):
        if len(columns) > 1 and _are_groups([titles[k] for k in columns]):
            return columns, "groups"
    if net and not best:
        raise InputError(
            f"It has net migration only, in {names(net, 3)}, and the models need gross flows. Ask "
            "the office for the moves in each direction."
        )
    choices = names([titles[k] for k in best or figures or measured] or filter(None, titles), 12)
    raise InputError(
        f"It does not say which column has the gross flows. Choose flow= from {choices}, with a "
        "list if they are groups such as sexes; or give count=True if each row is one person."
    )
