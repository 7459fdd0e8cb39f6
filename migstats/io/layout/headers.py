"""The header of a long table: the row that names the two ends."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from ..._support.errors import InputError
from ..._support.messages import listed, quote
from ...data import words
from ...data.columns import missing_column
from ..numbers import is_number
from ..sheet import TOP, Sheet, column_letter
from .labels import split_end
from .records import Columns, Options
from .structure import is_data

# A text of this many characters is a note, and not a column's title.
_NOTE_LENGTH = 120
# Rows that are enough to see whether a label comes again.
_COMPARED_ROWS = 5000


@dataclass(frozen=True)
class Header:
    """``row`` is -1 in a file without one. ``ends`` has the columns that could be each end.

    Unless it is ``directed``, the two ends may be the other way round. ``rival`` is an earlier row
    that would also do as the header, and would put the ends in other columns.
    """

    row: int
    titles: list[str]
    ends: tuple[list[int], list[int]]
    directed: bool = True
    rival: int | None = None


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


def argument_for(columns: list[int], titles: list[str]) -> Columns:
    """What a user would give for these columns: titles, or positions where titles will not do."""
    usable = [bool(titles[k]) and titles.count(titles[k]) == 1 for k in columns]
    given = [titles[k] if by_title else k for k, by_title in zip(columns, usable, strict=True)]
    return given[0] if len(given) == 1 else given


def shown(columns: list[int], titles: list[str]) -> str:
    return listed(quote(titles[k] or column_letter(k)) for k in columns)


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


def rows_to_try(sheet: Sheet, header: int | None) -> list[int]:
    if header is None:
        rows = list(range(min(TOP, len(sheet.codes))))
    elif header:
        rows = [int(sheet.lines.searchsorted(header))]
    else:
        rows = [-1]
    return [row for row in rows if row < len(sheet.codes) - 1]


def _are_positions(options: Options) -> bool:
    ends = (options.origin, options.destination)
    columns = [x for end in ends for x in (end if is_list(end) else [end])]  # type: ignore[union-attr]
    return all(isinstance(column, int) for column in columns)


def _come_again(sheet: Sheet, row: int, origin: int, destination: int) -> bool:
    """Whether either cell recurs without the other, as zones do and a repeated header does not."""
    cells = sheet.codes[row : row + _COMPARED_ROWS, [origin, destination]]
    same = cells[1:] == cells[0]
    return bool((same[:, 0] != same[:, 1]).any())


def _above_data(sheet: Sheet, start: int, options: Options) -> Header | None:
    """Columns that are given by position need no titles, so whatever is above them will do."""
    blank = [""] * sheet.codes.shape[1]
    origins = _titled_as(0, blank, options.origin)
    destinations = _titled_as(1, blank, options.destination)
    if not (origins and destinations):
        return None
    return Header(start - 1, sheet.row(start - 1) if start else blank, (origins, destinations))


def find_header(sheet: Sheet, options: Options) -> Header | None:
    """The row that names an origin and a destination above two columns of labels."""
    found: Header | None = None
    width = sheet.codes.shape[1]
    # Records of persons may have no column but the two ends.
    least_titles = 2 if options.count or width == 2 else 3
    for row in rows_to_try(sheet, options.header):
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
        ends = (origins, destinations)
        is_known = options.header is not None or (row == 0 and sheet.frame is not None)
        may_be_data = _are_positions(options) or _come_again(
            sheet, row, origins[0], destinations[0]
        )
        if not is_known and may_be_data and is_data(sheet, row):
            if found:
                break
            if _are_positions(options):
                return _above_data(sheet, row, options)
            continue
        # A title split at its commas can look like a header, but the real one follows.
        if not found or found.titles[origins[0]] != titles[origins[0]]:
            rival = None
            if found and found.ends != ends and sum(map(bool, found.titles)) >= len(filled):
                rival = found.row
            found = Header(row, titles, ends, rival=rival)
    return found
