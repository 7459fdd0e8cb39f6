"""Text, Markdown and CSV."""

from __future__ import annotations

import csv
import io
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest

from .panel import Number, Panel, split_stars

_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?(e[-+]\d+)?")
# Widths in characters. Titles and notes may be wider than a narrow table.
_LINE = 100
_LEAST_PROSE = 78
# Columns are spread to the table's width, but the eye cannot cross a wider gap.
_WIDEST_GAP = 24
# The widths of labels and of other cells that are tried in turn, until a panel fits the line.
_WRAPPINGS = ((_LINE, _LINE), (_LINE, 16), (_LINE, 11), (34, 11), (24, 9))
# If none is enough, cramping the words would gain nothing.
_LOOSE_WRAPPING = _WRAPPINGS[1]
_MARKDOWN_RULES = {"l": ":{}-", "c": ":{}:", "r": "-{}:"}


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
    before = 1 if text.startswith("-") else 0
    after = len(split_stars(text)[1])
    return " " * max(after - before, 0) + text + " " * max(before - after, 0)


def _aligned(rows: Sequence[Sequence[str]], align: str, least: int = 0) -> list[list[str]]:
    widths = [max(least, *map(display_width, column)) for column in zip(*rows, strict=True)]
    return [[_pad(*cell) for cell in zip(row, widths, align, strict=True)] for row in rows]


def _width(row: Sequence[str]) -> int:
    """With the least gap between its cells."""
    return display_width("  ".join(row))


def _grid(panel: Panel) -> list[list[str]]:
    """The header and the rows, padded so that each column has one width."""
    rows = [[*map(_balanced, row, panel.align)] for row in (*panel.header, *panel.rows)]
    grid = _aligned(rows, panel.align)
    for title, start, stop in panel.spans:
        # The columns under a title widen to hold its longest word.
        longest_word = max(map(display_width, one_line(title).split()), default=0)
        lack = max(longest_word - _width(grid[0][start:stop]), 0)
        for row in grid:
            row[start] = " " * (lack // 2) + row[start]
            row[stop - 1] += " " * (lack - lack // 2)
    return grid


def _wrap(text: str, width: int) -> list[str]:
    if isinstance(text, Number) or display_width(text) <= width:
        return [text]
    # textwrap counts characters, some of which are two columns wide.
    letters = max(width * len(text) // display_width(text), 1)
    return textwrap.wrap(one_line(text), letters, break_long_words=False, break_on_hyphens=False)


def _wrapped(panel: Panel, label_width: int, cell_width: int) -> Panel:
    """The panel with a row for each line of its wrapped cells."""

    def lines_of(row: Sequence[str]) -> list[tuple[str, ...]]:
        cells = [_wrap(row[0], label_width), *(_wrap(text, cell_width) for text in row[1:])]
        return list(zip_longest(*cells, fillvalue=""))

    rows: list[Sequence[str]] = []
    rules = set()
    for k, row in enumerate(panel.rows):
        if k in panel.rules:
            rules.add(len(rows))
        rows += lines_of(row)
    header = [line for row in panel.header for line in lines_of(row)]
    return replace(panel, header=header, rows=rows, rules=frozenset(rules))


def _within_line(panel: Panel) -> Panel:
    """A panel of models with its words wrapped, as far as it takes to fit a line."""
    if not panel.compares_models:
        return panel
    for widths in _WRAPPINGS:
        wrapped = _wrapped(panel, *widths)
        if _width(_grid(wrapped)[0]) <= _LINE:
            return wrapped
    return _wrapped(panel, *_LOOSE_WRAPPING)


def _gaps(row: Sequence[str], width: int) -> list[int]:
    """The spaces after each cell that spread a row to the width. The first take any left over."""
    gap, left_over = divmod(width - display_width("".join(row)), max(len(row) - 1, 1))
    if gap >= _WIDEST_GAP:
        return [_WIDEST_GAP] * len(row)
    return [gap + 1] * left_over + [gap] * (len(row) - left_over)


def _span_lines(panel: Panel, row: Sequence[str], width: int) -> list[str]:
    """The titles that span columns, each wrapped and underlined, with their last lines level."""
    gaps = _gaps(row, width)
    columns = []
    for title, start, stop in panel.spanning_row():
        room = display_width("".join(row[start:stop])) + sum(gaps[start : stop - 1])
        rule = "-" * room if title else ""
        columns.append(([*_wrap(one_line(title), room), rule], room, gaps[stop - 1]))
    height = max(len(texts) for texts, _, _ in columns)
    lines = [""] * height
    for texts, room, gap in columns:
        for k, text in enumerate([""] * (height - len(texts)) + texts):
            lines[k] += _pad(text, room, "c") + " " * gap
    return [line.rstrip() for line in lines]


def _panel_lines(panel: Panel, grid: list[list[str]], width: int) -> Iterator[str]:
    if panel.heading:
        yield one_line(panel.heading)
    if panel.spans:
        yield from _span_lines(panel, grid[0], width)
    # The header's rows have negative numbers.
    for k, row in enumerate(grid, -len(panel.header)):
        if (k == 0 and panel.header) or k in panel.rules:
            yield "-" * width
        cells = zip(row, _gaps(row, width), strict=True)
        yield "".join(text + " " * gap for text, gap in cells).rstrip()


def to_text(title: str, panels: Sequence[Panel], notes: Sequence[str]) -> str:
    panels = [_within_line(panel) for panel in panels]
    grids = [_grid(panel) for panel in panels]
    width = max((_width(grid[0]) for grid in grids if grid), default=0)
    lines = textwrap.wrap(one_line(title), max(width, _LEAST_PROSE))
    for panel, grid in zip(panels, grids, strict=True):
        lines.append("=" * width)
        lines += _panel_lines(panel, grid, width)
    lines.append("=" * width)
    note_width = max(min(width, _LINE), _LEAST_PROSE)
    for note in notes:
        lines += textwrap.wrap(
            one_line(note), note_width, break_on_hyphens=False, break_long_words=False
        )
    return "\n".join(lines)


def _markdown(text: str) -> str:
    text = one_line(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"([\\`*_\[\]|~$^#])", r"\\\1", text)


def _paragraph(text: str) -> str:
    """Escapes a start such as "1." or "-" too, which would begin a list."""
    return re.sub(r"^(\d*)([-+=]|(?<=\d)[.)])", r"\1\\\2", _markdown(text).strip())


def _pipe_table(panel: Panel) -> str:
    # Markdown has exactly one header row.
    header = [" ".join(filter(None, cells)) for cells in zip(*panel.header, strict=True)]
    if panel.spans:
        pairs = zip(panel.group_titles(), header, strict=True)
        header = [": ".join(filter(None, pair)) for pair in pairs]
    rows = [header or [""] * len(panel.align), *panel.rows]
    # A rule needs a dash between its two end marks.
    grid = _aligned([[*map(_markdown, row)] for row in rows], panel.align, least=3)
    rules = [
        _MARKDOWN_RULES[align].format("-" * (display_width(title) - 2))
        for title, align in zip(grid[0], panel.align, strict=True)
    ]
    grid.insert(1, rules)
    return "\n".join(f"| {' | '.join(row)} |" for row in grid)


def to_markdown(title: str, panels: Sequence[Panel], notes: Sequence[str]) -> str:
    blocks = []
    if title.strip():
        blocks.append(f"**{_markdown(title).strip()}**")
    for panel in panels:
        if panel.heading:
            blocks.append(f"*{_markdown(panel.heading).strip()}*")
        blocks.append(_pipe_table(panel))
    blocks += map(_paragraph, notes)
    return "\n\n".join(blocks) + "\n"


def _needs_apostrophe(text: str) -> bool:
    """A leading apostrophe keeps a spreadsheet from running the cell as a formula.

    Such text gets one even if it has its own, so that the two can be told apart on reading.
    """
    text = text.lstrip("'")
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return risky and not _PLAIN_NUMBER.fullmatch(text)


def spreadsheet_cell(text: str) -> str:
    if isinstance(text, Number):
        text = text.replace(",", "")
        # A spreadsheet reads (0.12) as a negative number, and -0.5** as a formula.
        if text.startswith("("):
            return f"[{text[1:-1]}]"
        if text.endswith("*"):
            return re.sub("^-", "−", text)
    return f"'{text}" if _needs_apostrophe(text) else text


def from_spreadsheet_cell(text: str) -> str:
    """The text without the apostrophe that ``spreadsheet_cell`` gave it."""
    return text[1:] if text.startswith("'") and _needs_apostrophe(text[1:]) else text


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
    writer = csv.writer(stream)
    for row in rows:
        padding = [""] * (width - len(row))
        writer.writerow([*map(spreadsheet_cell, row), *padding])
    return stream.getvalue()
