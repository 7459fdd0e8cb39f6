"""Cutting panels to fit a printed page."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import replace

from .panel import Number, Panel, Span
from .plain import display_width

# Widths are in digits.
_NARROWEST_LABEL = 16
_GAP = 1.35
SHORT_TITLE = 9
_CONTINUED = "(continued)"


def printed_width(text: str) -> float:
    narrow = sum(char in " ,.:;'()[]fijlrt|" for char in text)
    wide = sum(char.isupper() or char in "mw%&<>+" for char in text)
    if isinstance(text, Number):
        # A minus sign is wide, and a power of ten is written out.
        wide += (1 if text.startswith("-") else 0) + (3 if "e" in text else 0)
    return display_width(text) - 0.38 * narrow + 0.55 * wide + 0.05 * sum(map(str.isalpha, text))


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
        # Stars hang on one side of a centred figure, which then needs room on the other too.
        needs = (printed_width(x) + (align == "c") * (2 if x.endswith("*") else 0.5) for x in cells)
        widths.append(min(max(needs, default=1), panel.longest))
    for title, start, stop in panel.spans:
        word = max(map(printed_width, title.split()), default=0)
        lack = max(word - sum(widths[start:stop]), 0) / (stop - start)
        widths[start:stop] = [width + lack for width in widths[start:stop]]
    return widths


def width_of(panel: Panel) -> float:
    return sum(column_widths(panel)) + _GAP * (len(panel.align) - 1)


def narrowed(panel: Panel, room: float) -> Panel:
    """A panel of models with its labels wrapped sooner, if that keeps it in one piece."""
    if set(panel.align[1:]) != {"c"} or (excess := width_of(panel) - room) <= 0:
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
    groups: list[list[int]] = [[]]
    for k in range(first, len(widths)):
        if groups[-1] and sum(widths[c] for c in (*groups[-1], k)) > room:
            groups.append([])
        groups[-1].append(k)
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
    groups = _grouped(widths, panel.stubs, free)
    # The narrowest parts that are no more numerous leave no column on its own.
    while (free := free - 1) > 0 and len(even := _grouped(widths, panel.stubs, free)) == len(
        groups
    ):
        groups = even
    for number, group in enumerate(groups):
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
    parts = max(-(-len(panel.rows) // most), 1)
    # An even number keeps an estimate with the error under it.
    size = max(-(-len(panel.rows) // (2 * parts)) * 2, 2)
    for start in range(0, max(len(panel.rows), 1), size):
        yield replace(
            panel,
            rows=panel.rows[start : start + size],
            rules=frozenset(k - start for k in panel.rules if start < k < start + size),
            heading=_continued(panel) if start else panel.heading,
        )
