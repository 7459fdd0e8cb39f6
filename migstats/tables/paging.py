"""Cutting panels to fit a printed page."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import replace

from .panel import Number, Panel
from .plain import display_width

# Widths are in digits. Longer labels wrap.
LONGEST_LABEL = 34
_GAP, SHORT_TITLE = 1.35, 9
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
        padding = 2 if align == "c" else 0
        widths.append(min(max(map(printed_width, cells), default=1) + padding, LONGEST_LABEL))
    return widths


def width_of(panel: Panel) -> float:
    return sum(column_widths(panel)) + _GAP * (len(panel.align) - 1)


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
    widths, stubs = [width + _GAP for width in column_widths(panel)], list(range(panel.stubs))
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
