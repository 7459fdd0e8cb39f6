"""Sheets that write a zone and another label in one cell, rewritten with the two apart.

Each function returns a new sheet, or None if the sheet is not of its kind.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data import words
from ...data.periods import period_in, without_period
from ..sheet import Sheet
from .corner import LABEL_COLUMNS, labels_below, mostly_numbers, possible_headers
from .labels import clean, split_end
from .layers import factors
from .records import Labelled, add_to_sheet, fill_forward

_WORD = re.compile(r"[^\W_]+")
_DIRECTION = re.compile(
    r"(?i)(?<![^\W_])(from|to|von|nach|vers|desde|hacia|origin|destination|departure|arrival)$"
)
_GAPS = " _,;:|/-–"
# Every run of words in a header is looked up, so these bound the work.
_MOST_WORDS = 16
_PROBED_HEADERS = 20
# Two zones for each of two groups.
_LEAST_COLUMNS = 4


class _Split(NamedTuple):
    before: str
    zone: str
    after: str


def _with_header_rows(sheet: Sheet, row: int, rows: list[list[str]]) -> Sheet:
    """The sheet with several rows of text in place of one, whose line number they share."""
    sheet = replace(sheet)
    labels = Labelled.each([text for texts in rows for text in texts])
    header = add_to_sheet(sheet, labels).reshape(len(rows), -1).astype(sheet.codes.dtype)
    codes = np.vstack([sheet.codes[:row], header, sheet.codes[row + 1 :]])
    lines = np.insert(sheet.lines, [row] * (len(rows) - 1), sheet.lines[row])
    return replace(sheet, codes=codes, lines=lines)


def with_periods_apart(sheet: Sheet) -> Sheet | None:
    """A header such as "North 2019, North 2020" as two rows, of zones and of periods."""
    for row in possible_headers(sheet):
        texts = sheet.row(row)
        periods = [period_in(text) for text in texts]
        dated = {k: without_period(text) for k, text in enumerate(texts) if periods[k]}
        zones = set(dated.values())
        zones_repeat = "" not in zones and 1 < len(zones) <= len(dated) / 2
        mostly_dated = len(dated) >= sum(map(bool, texts)) / 2
        if zones_repeat and mostly_dated and len(set(periods) - {""}) > 1:
            undated = [dated.get(k, text) for k, text in enumerate(texts)]
            return _with_header_rows(sheet, row, [undated, periods])
    return None


def _around_zone(text: str, zones: set[str]) -> _Split | None:
    """The longest zone in a header, with what stands before it and after it."""
    found = list(_WORD.finditer(text))[:_MOST_WORDS]
    spans = [(first.start(), last.end()) for k, first in enumerate(found) for last in found[k:]]
    spans += [(first.start(), len(text)) for first in found]
    spans = [(start, stop) for start, stop in spans if text[start:stop].casefold() in zones]
    if not spans:
        return None
    start, stop = max(spans, key=lambda span: (span[1] - span[0], span[0]))
    return _Split(text[:start], text[start:stop], text[stop:])


def _within_frame(text: str, frames: list[tuple[str, str]]) -> _Split:
    """A total, or a place that the rows lack, is framed by the same words as the zones."""
    for before, after in frames:
        if text.startswith(before) and text.endswith(after):
            return _Split(before, text[len(before) : len(text) - len(after)], after)
    return _Split("", text, "")


def _zone_and_group(split: _Split) -> tuple[str, str]:
    """A word such as "To" stays with the zone, where it tells the direction."""
    before = split.before.strip(_GAPS)
    zone = split.zone
    direction = _DIRECTION.search(before)
    if direction:
        before = before[: direction.start()]
        zone = f"{direction[0]} {zone}"
    group = f"{before.strip(_GAPS)} {split.after.strip(_GAPS)}".strip()
    return zone, re.sub(r"^\((.*)\)$", r"\1", group)


def _zones_and_groups(texts: list[str], zones: set[str]) -> list[tuple[str, str]]:
    """Each header as a zone and a group, if most are so made and every zone comes again."""
    step = len(texts) // _PROBED_HEADERS + 1
    if not any(_around_zone(text, zones) for text in texts[::step]):
        return []
    splits = [_around_zone(text, zones) for text in texts]
    found = [split for split in splits if split]
    framing = {(split.before, split.after) for split in found} - {("", "")}
    zones_repeat = 1 < len({split.zone for split in found}) <= len(found) / 2
    if len(framing) < 2 or not zones_repeat or len(found) < len(texts) / 2:
        return []
    longest_first = sorted(framing, key=lambda frame: (-len("".join(frame)), frame))
    parts = []
    for text, split in zip(texts, splits, strict=True):
        zone, group = _zone_and_group(split or _within_frame(text, longest_first))
        if split and not group:
            # A zone by itself, among the same zone's groups, is their sum.
            group = "Total"
        parts.append((zone, group))
    return parts


def _header_rows(stubs: list[str], parts: list[tuple[str, str]]) -> list[list[str]]:
    """A row of zones, and a row for each factor of the groups."""
    rows = [stubs + [zone for zone, _ in parts]]
    groups = [group for _, group in parts if group]
    for factor in factors(groups):
        label = dict(zip(groups, factor, strict=True))
        rows.append([""] * len(stubs) + [label.get(group, "") for _, group in parts])
    return rows


def with_groups_apart(sheet: Sheet) -> Sheet | None:
    """A header such as "Under 15 To North" as a row of zones, and rows of the other labels."""
    for column in reversed(range(min(LABEL_COLUMNS, sheet.codes.shape[1] - _LEAST_COLUMNS))):
        labels = [text for text in labels_below(sheet, 0, column) if text]
        # Figures would be found in any header that has an age, so numbered zones must come first.
        if column > 0 and mostly_numbers(labels):
            continue
        zones = {label.casefold() for label in clean(labels)[0].values()} - {""}
        for row in possible_headers(sheet):
            texts = sheet.row(row)
            if mostly_numbers(texts):
                continue
            parts = _zones_and_groups(texts[column + 1 :], zones)
            if parts:
                return _with_header_rows(sheet, row, _header_rows(texts[: column + 1], parts))
    return None


def with_headings_apart(sheet: Sheet) -> Sheet | None:
    """Headings such as "From North" over lists of zones, as a last column of the other end."""
    n_cells = np.count_nonzero(sheet.codes, axis=1)
    table_rows = np.flatnonzero(n_cells > 1)
    if not len(table_rows):
        return None
    header = table_rows[0]
    listed_ends = [end for end in map(words.end_of, sheet.row(header)) if end is not None]
    if len(listed_ends) != 1:
        return None
    heading_end = 1 - listed_ends[0]
    headings = header + np.flatnonzero(n_cells[header : table_rows[-1]] == 1)
    if len(headings) < 2 or headings[0] > table_rows[1]:
        return None
    texts = sheet.texts(sheet.codes[headings].max(axis=1))
    # A lone label with no direction may be a heading or a zone without its figure.
    if any(split_end(text)[1] != heading_end for text in texts):
        return None

    sheet = replace(sheet)
    labels = [words.ENDS[heading_end], *(split_end(text)[0] for text in texts)]
    column = np.zeros(len(n_cells), dtype=sheet.codes.dtype)
    column[np.r_[header, headings]] = add_to_sheet(sheet, Labelled.each(labels))
    codes = np.column_stack([sheet.codes, np.where(n_cells > 1, fill_forward(column), 0)])
    codes[headings] = 0
    kept = codes.any(axis=1)
    return replace(sheet, codes=codes[kept], lines=sheet.lines[kept])
