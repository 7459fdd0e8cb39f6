"""Cutting panels to fit a printed page.

No font is at hand, so widths are estimated, in digits, from the kinds of character.
"""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from dataclasses import replace

from .panel import Number, Panel, Span
from .plain import display_width

_NARROWEST_LABEL = 16
# Between two columns.
_GAP = 1.35
# Titles and centred words wrap at this width, unless there is room to spare.
SHORT_TITLE = 9
# How much narrower or wider than a digit each kind of character is.
_NARROW = -0.38
_WIDE = 0.55
_LETTER = 0.05
# Stars hang on one side of a centred figure, which then needs room on the other too.
_STARRED_MARGIN = 2
_CENTRED_MARGIN = 0.5
_CONTINUED = "(continued)"


def printed_width(text: str) -> float:
    narrow = sum(char in " ,.:;'()[]fijlrt|" for char in text)
    wide = sum(char.isupper() or char in "mw%&<>+" for char in text)
    letters = sum(map(str.isalpha, text))
    if isinstance(text, Number):
        # A minus sign is wide, and a power of ten is written out.
        if text.startswith("-"):
            wide += 1
        if "e" in text:
            wide += 3
    return display_width(text) + _NARROW * narrow + _WIDE * wide + _LETTER * letters


def _cell_width(text: str, align: str) -> float:
    if align != "c":
        return printed_width(text)
    return printed_width(text) + (_STARRED_MARGIN if text.endswith("*") else _CENTRED_MARGIN)


def wraps(text: str, align: str) -> bool:
    """Words among centred figures may take several lines, as titles may."""
    return align == "c" and not isinstance(text, Number)


def column_widths(panel: Panel) -> list[float]:
    """What each column needs, once whatever may wrap has done so."""
    widths = []
    for k, align in enumerate(panel.align):
        cells = [row[k] for row in panel.rows if not wraps(row[k], align)]
        wrapping = [row[k] for row in panel.rows if wraps(row[k], align)]
        for text in [row[k] for row in panel.header] + wrapping:
            cells += textwrap.wrap(text, SHORT_TITLE, break_long_words=False)
        widest = max((_cell_width(text, align) for text in cells), default=1)
        widths.append(min(widest, panel.longest))
    for title, start, stop in panel.spans:
        # The columns under a title widen to hold its longest word.
        longest_word = max(map(printed_width, title.split()), default=0)
        lack = max(longest_word - sum(widths[start:stop]), 0) / (stop - start)
        widths[start:stop] = [width + lack for width in widths[start:stop]]
    return widths


def width_of(panel: Panel) -> float:
    return sum(column_widths(panel)) + _GAP * (len(panel.align) - 1)


def narrowed(panel: Panel, room: float) -> Panel:
    """A panel of models with its labels wrapped sooner, if that keeps it in one piece."""
    if not panel.compares_models:
        return panel
    excess = width_of(panel) - room
    if excess <= 0:
        return panel
    first, *others = column_widths(panel)
    words = (printed_width(word) for row in panel.rows for word in row[0].split())
    longest = int(first - excess)
    fits = longest >= max(_NARROWEST_LABEL, *words, *others)
    return replace(panel, longest=longest) if fits else panel


def _spans_over(panel: Panel, kept: list[int]) -> Iterator[Span]:
    for title, start, stop in panel.spans:
        places = [place for place, k in enumerate(kept) if start <= k < stop]
        if places:
            yield Span(title, places[0], places[-1] + 1)


def _grouped(widths: list[float], first: int, room: float) -> list[list[int]]:
    """The columns from ``first`` on, with as many in each part as the room allows."""
    groups: list[list[int]] = [[]]
    for k in range(first, len(widths)):
        if groups[-1] and sum(widths[c] for c in (*groups[-1], k)) > room:
            groups.append([])
        groups[-1].append(k)
    return groups


def _evenly_grouped(widths: list[float], first: int, room: float) -> list[list[int]]:
    """The narrowest parts that are no more numerous, which leave no column on its own."""
    groups = _grouped(widths, first, room)
    while room > 1:
        room -= 1
        narrower = _grouped(widths, first, room)
        if len(narrower) != len(groups):
            break
        groups = narrower
    return groups


def _continued(panel: Panel) -> str:
    if panel.heading.endswith(_CONTINUED) or not panel.heading:
        return panel.heading
    return f"{panel.heading} {_CONTINUED}"


def split_columns(panel: Panel, room: float) -> Iterator[Panel]:
    """Parts of about the same width, each with the columns that identify the rows."""
    if width_of(panel) <= room or len(panel.align) <= panel.stubs + 1:
        yield panel
        return
    widths = [width + _GAP for width in column_widths(panel)]
    stubs = list(range(panel.stubs))
    free = max(room + _GAP - sum(widths[: panel.stubs]), 1)
    for number, group in enumerate(_evenly_grouped(widths, panel.stubs, free)):
        kept = stubs + group
        yield replace(
            panel,
            header=[[row[k] for k in kept] for row in panel.header],
            rows=[[row[k] for k in kept] for row in panel.rows],
            align="".join(panel.align[k] for k in kept),
            spans=tuple(_spans_over(panel, kept)),
            heading=_continued(panel) if number else panel.heading,
        )


def split_rows(panel: Panel, most: int) -> Iterator[Panel]:
    """Parts of about the same height. A panel without rows is still one part."""
    n_rows = max(len(panel.rows), 1)
    n_parts = math.ceil(n_rows / most)
    # An even number keeps an estimate with the error under it.
    size = 2 * math.ceil(n_rows / (2 * n_parts))
    for start in range(0, n_rows, size):
        yield replace(
            panel,
            rows=panel.rows[start : start + size],
            rules=frozenset(k - start for k in panel.rules if start < k < start + size),
            heading=_continued(panel) if start else panel.heading,
        )
