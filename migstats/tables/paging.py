"""Cutting panels to fit a printed page."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import replace

from .panel import Panel
from .plain import display_width

# Widths are in digits. Longer labels wrap.
LONGEST_LABEL = 34
_GAP, _SHORT_TITLE = 1.6, 9
_CONTINUED = "(continued)"


def column_widths(panel: Panel) -> list[int]:
    """What each column needs, if its title may wrap between words."""
    widths = []
    for k in range(len(panel.align)):
        words = [
            word
            for row in panel.header
            for word in textwrap.wrap(row[k], _SHORT_TITLE, break_long_words=False)
        ]
        cells = [*words, *(row[k] for row in panel.rows)]
        widths.append(min(max(map(display_width, cells), default=1), LONGEST_LABEL))
    return widths


def width_of(panel: Panel) -> float:
    return sum(column_widths(panel)) + _GAP * (len(panel.align) - 1)


def _continued(panel: Panel) -> str:
    return (
        panel.heading
        if panel.heading.endswith(_CONTINUED) or not panel.heading
        else f"{panel.heading} {_CONTINUED}"
    )


def split_columns(panel: Panel, room: float) -> Iterator[Panel]:
    """Parts of about the same width, each with the columns that identify the rows."""
    if width_of(panel) <= room or len(panel.align) <= panel.stubs + 1:
        yield panel
        return
    widths, stubs = [width + _GAP for width in column_widths(panel)], list(range(panel.stubs))
    free = max(room + _GAP - sum(widths[: panel.stubs]), 1)
    needed = sum(widths[panel.stubs :])
    share = min(free, needed / -(-needed // free) + max(widths[panel.stubs :]))
    groups: list[list[int]] = [[]]
    for k in range(panel.stubs, len(widths)):
        if groups[-1] and sum(widths[c] for c in (*groups[-1], k)) > share:
            groups.append([])
        groups[-1].append(k)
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
