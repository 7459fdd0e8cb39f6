"""Text, Markdown and CSV."""

from __future__ import annotations

import csv
import io
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

from .panel import Number, Panel, split_stars

_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
_LINE = 100


def display_width(text: str) -> int:
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(bool(unicodedata.combining(char)) for char in text)


def one_line(text: str) -> str:
    """Control characters would break a row, or drive the terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def _pad(text: str, width: int, align: str) -> str:
    room = width - display_width(text)
    left = {"l": 0, "c": room // 2, "r": room}[align]
    return " " * left + text + " " * (room - left)


def _balanced(text: str, align: str) -> str:
    """A centred number, padded so that its sign and stars do not shift its digits."""
    if align != "c" or not isinstance(text, Number):
        return one_line(text)
    lean = len(split_stars(text)[1]) - text.startswith("-")
    return " " * lean + text + " " * -lean


def _aligned(rows: Sequence[Sequence[str]], align: str, least: int = 0) -> list[list[str]]:
    widths = [max(least, *map(display_width, column)) for column in zip(*rows, strict=True)]
    return [[_pad(*cell) for cell in zip(row, widths, align, strict=True)] for row in rows]


def _grid(panel: Panel) -> list[list[str]]:
    rows = [[*map(_balanced, row, panel.align)] for row in (*panel.header, *panel.rows)]
    grid = _aligned(rows, panel.align)
    for title, start, stop in panel.spans:
        word = max(map(display_width, one_line(title).split()), default=0)
        lack = max(word - display_width("  ".join(grid[0][start:stop])), 0)
        for row in grid:
            row[start] = " " * (lack // 2) + row[start]
            row[stop - 1] += " " * (lack - lack // 2)
    return grid


def _wrap(text: str, width: int) -> list[str]:
    if isinstance(text, Number) or display_width(text) <= width:
        return [text]
    letters = max(width * len(text) // display_width(text), 1)
    return textwrap.wrap(one_line(text), letters, break_long_words=False, break_on_hyphens=False)


def _folded(panel: Panel, label: int, cell: int) -> Panel:
    def fold(row: Sequence[str]) -> list[tuple[str, ...]]:
        parts = (_wrap(text, cell if k else label) for k, text in enumerate(row))
        return list(zip_longest(*parts, fillvalue=""))

    rows: list[Sequence[str]] = []
    rules = set()
    for k, row in enumerate(panel.rows):
        if k in panel.rules:
            rules.add(len(rows))
        rows += fold(row)
    header = [line for row in panel.header for line in fold(row)]
    return replace(panel, header=header, rows=rows, rules=frozenset(rules))


def _within_line(panel: Panel) -> Panel:
    """A panel of models with its words wrapped, as far as it takes to fit a line."""
    if set(panel.align[1:]) != {"c"}:
        return panel
    for label, cell in ((_LINE, _LINE), (_LINE, 16), (_LINE, 11), (34, 11), (24, 9)):
        folded = _folded(panel, label, cell)
        if display_width("  ".join(_grid(folded)[0])) <= _LINE:
            return folded
    return _folded(panel, _LINE, 16)


def _gaps(row: Sequence[str], width: int) -> list[int]:
    gap, odd = divmod(width - display_width("".join(row)), max(len(row) - 1, 1))
    return [min(gap + (c < odd), 24) for c in range(len(row))]


def _group_lines(panel: Panel, row: Sequence[str], width: int) -> list[str]:
    gaps = _gaps(row, width)
    blocks = []
    for title, start, stop in panel.spanning_row():
        room = display_width("".join(row[start:stop])) + sum(gaps[start : stop - 1])
        parts = [*_wrap(one_line(title), room), "-" * room if title else ""]
        blocks.append((parts, room, " " * gaps[stop - 1]))
    return [
        "".join(
            _pad(parts[-k] if k <= len(parts) else "", room, "c") + gap
            for parts, room, gap in blocks
        ).rstrip()
        for k in range(max(len(parts) for parts, _, _ in blocks), 0, -1)
    ]


def to_text(title: str, panels: Sequence[Panel], notes: Sequence[str]) -> str:
    panels = [*map(_within_line, panels)]
    grids = [*map(_grid, panels)]
    width = max((display_width("  ".join(grid[0])) for grid in grids if grid), default=0)
    lines = textwrap.wrap(one_line(title), max(width, 78))
    for panel, grid in zip(panels, grids, strict=True):
        lines.append("=" * width)
        if panel.heading:
            lines.append(one_line(panel.heading))
        if panel.spans:
            lines += _group_lines(panel, grid[0], width)
        for k, row in enumerate(grid, -len(panel.header)):
            if (k == 0 and panel.header) or k in panel.rules:
                lines.append("-" * width)
            gaps = _gaps(row, width)
            lines.append("".join(x + " " * g for x, g in zip(row, gaps, strict=True)).rstrip())
    lines.append("=" * width)
    for note in notes:
        lines += textwrap.wrap(
            one_line(note), max(min(width, 100), 78), break_on_hyphens=False, break_long_words=False
        )
    return "\n".join(lines)


def _markdown(text: str) -> str:
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$^#])", r"\\\1", text)


def _paragraph(text: str) -> str:
    return re.sub(r"^(\d*)([-+=]|(?<=\d)[.)])", r"\1\\\2", _markdown(text).strip())


def to_markdown(title: str, panels: Sequence[Panel], notes: Sequence[str]) -> str:
    blocks = [f"**{_markdown(title).strip()}**"] if title.strip() else []
    for panel in panels:
        if panel.heading:
            blocks.append(f"*{_markdown(panel.heading).strip()}*")
        # Markdown has exactly one header row.
        header = [" ".join(filter(None, cells)) for cells in zip(*panel.header, strict=True)]
        if panel.spans:
            pairs = zip(panel.group_titles(), header, strict=True)
            header = [": ".join(filter(None, pair)) for pair in pairs]
        rows = [header or [""] * len(panel.align), *panel.rows]
        grid = _aligned([[*map(_markdown, row)] for row in rows], panel.align, least=3)
        marks = {"l": ":{}-", "c": ":{}:", "r": "-{}:"}
        dashes = ["-" * (display_width(cell) - 2) for cell in grid[0]]
        grid.insert(1, [marks[a].format(d) for a, d in zip(panel.align, dashes, strict=True)])
        blocks.append("\n".join(f"| {' | '.join(row)} |" for row in grid))
    return "\n\n".join([*blocks, *map(_paragraph, notes)]) + "\n"


def spreadsheet_cell(text: str) -> str:
    if isinstance(text, Number):
        text = text.replace(",", "")
        # A spreadsheet reads (0.12) as a negative number, and -0.5** as a formula.
        if text.startswith("("):
            return f"[{text[1:-1]}]"
        if text.endswith("*"):
            return re.sub("^-", "−", text)
    # A leading apostrophe keeps a spreadsheet from running the cell as a formula.
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if risky and not _PLAIN_NUMBER.fullmatch(text) else text


def to_csv(title: str, panels: Sequence[Panel], notes: Sequence[str]) -> str:
    rows: list[Sequence[str]] = [[title]] if title else []
    for k, panel in enumerate(panels):
        if k > 0:
            rows.append([])
        if panel.heading:
            rows.append([panel.heading])
        if panel.spans:
            rows.append(panel.group_titles())
        rows += [*panel.header, *panel.rows]
    rows += [[note] for note in notes]
    width = max(map(len, rows), default=0)
    stream = io.StringIO()
    csv.writer(stream).writerows(
        [*map(spreadsheet_cell, row), *[""] * (width - len(row))] for row in rows
    )
    return stream.getvalue()
