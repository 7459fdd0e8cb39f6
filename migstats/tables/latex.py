"""LaTeX that needs booktabs and nothing else."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Sequence

from .paging import SHORT_TITLE, column_widths, narrowed, split_columns, split_rows, width_of, wraps
from .panel import Number, Panel, split_stars
from .plain import one_line

_TEXT_SYMBOLS = {
    "\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater",
    "|": "bar", "`": "asciigrave",
}  # fmt: skip
_MATH_SYMBOLS = {
    "²": "^2", "³": "^3", "×": r"\times", "√": r"\surd", "Σ": r"\Sigma", "−": "-",
    "≤": r"\leq", "≥": r"\geq", "→": r"\rightarrow", "∞": r"\infty", "±": r"\pm",
    "·": r"\cdot", "ᵃ": "^a",
}  # fmt: skip
_ESCAPES = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    # At the start of a row, these would be read as arguments of the line break before them.
    **{char: f"{{{char}}}" for char in "[]*"},
    **{char: f"\\text{name}{{}}" for char, name in _TEXT_SYMBOLS.items()},
    **{char: f"\\({code}\\)" for char, code in _MATH_SYMBOLS.items()},
    **{char: f"$\\{unicodedata.name(char).split()[-1].lower()}$" for char in "αβγδεθμπρστφχω"},
    # Unicode spells it "lamda".
    "λ": r"$\lambda$",
}
_NEEDS_UNICODE_ENGINE = re.compile(r"[^\0-\u017f\u2010-\u2026€]")
_NEEDS_T1 = re.compile(r"[ąęįųĄĘĮŲðþđÐÞĐ«»„\"]")

# Digits that fit the text width of the standard classes, at each size.
_ROOM = {"small": 70, "footnotesize": 77, "scriptsize": 85}
# A table that needs less than this share of the width is not stretched over all of it.
_NARROW_TABLE = 0.55
_NARROW_SHARE = 0.75
# A digit's width in em. Small type has wider digits for its size.
_DIGIT_EM = 0.5
_SMALL_DIGIT_EM = 0.54
# A word this long may not fit the column of labels.
_LONG_WORD = Panel.longest - 6
_PAGE_LINES = 44
# The lines that a panel's heading, header and rules take.
_FRAME_LINES = 5
# LaTeX holds only so many floats at once.
_MOST_FLOATS = 8


def escape(text: str) -> str:
    text = "".join(_ESCAPES.get(char, char) for char in one_line(text))
    # Two hyphens or apostrophes would be joined into one sign.
    return re.sub(r"([-'])(?=\1)", r"\1{}", text).replace(r" \textasciitilde{} ", r" $\sim$ ")


def _number(text: str, align: str) -> str:
    figure, stars = split_stars(text)
    figure = re.sub(r"e([-+]\d+)", lambda m: f"$\\times10^{{{int(m[1])}}}$", escape(figure))
    # In a centred column, signs and stars hang outside, so that the decimal points line up.
    minus = r"\llap{$-$}" if align == "c" else "$-$"
    figure = re.sub(r"(?<!\{)-", lambda _: minus, figure).replace("inf", r"$\infty$")
    if stars:
        figure += f"\\rlap{{$^{{{stars}}}$}}"
    return figure


def _cell(text: str, width: int, align: str) -> str:
    if isinstance(text, Number):
        return _number(text, align)
    if wraps(text, align):
        return _stacked(text, width, align, "t")
    # A long label wraps, and the name of an interaction has no space to wrap at.
    if any(len(word) > _LONG_WORD for word in text.split()):
        return escape(text).replace(":", r":\allowbreak{}")
    return escape(text)


def _stacked(text: str, width: int, align: str, anchor: str) -> str:
    """Text on several lines, of which the top ("t") or bottom ("b") is level with the row."""
    lines = textwrap.wrap(one_line(text), width, break_long_words=False)
    if len(lines) < 2:
        return escape(text)
    stacked = r"\\".join(map(escape, lines))
    return f"\\begin{{tabular}}[{anchor}]{{@{{}}{align}@{{}}}}{stacked}\\end{{tabular}}"


def _span_lines(panel: Panel, widths: list[float], spare: int) -> list[str]:
    cells = []
    for title, start, stop in panel.spanning_row():
        text = _stacked(title, max(int(sum(widths[start:stop])) + spare, 1), "c", "b")
        cells.append(f"\\multicolumn{{{stop - start}}}{{c}}{{{text}}}" if title else "")
    rules = (f"\\cmidrule{{{start + 1}-{stop}}}" for _, start, stop in panel.spans)
    return [" & ".join(cells) + r" \\", "".join(rules)]


def _column_types(panel: Panel, widths: list[float]) -> list[str]:
    """A column that has reached the longest width is set as a paragraph, so that it wraps."""
    was_narrowed = panel.longest != Panel.longest
    digit = _SMALL_DIGIT_EM if was_narrowed else _DIGIT_EM
    return [
        f"p{{{width * digit:.1f}em}}" if width == panel.longest else align
        for width, align in zip(widths, panel.align, strict=True)
    ]


def _tabular(panel: Panel, room: float) -> list[str]:
    widths = column_widths(panel)
    spare = max(int((room - width_of(panel)) / len(widths)), 0)
    letters = [max(int(width) + spare, SHORT_TITLE) for width in widths]
    columns = _column_types(panel, widths)
    # Stars hang to the right of the last column.
    edge = r"@{\hspace{1.5em}}" if panel.align.endswith("c") else "@{}"
    preamble = r"@{\extracolsep{\fill}}" + "".join(columns) + edge
    lines = []
    if panel.heading:
        lines.append(f"\\textit{{{escape(panel.heading)}}}\\par\\smallskip")
    lines += [f"\\begin{{tabular*}}{{\\linewidth}}{{{preamble}}}", r"\toprule"]
    if panel.spans:
        lines += _span_lines(panel, widths, spare)
    # A wrapped label is not stretched to its column's width.
    ragged = r"\raggedright " if columns[0].startswith("p") and len(columns) > 1 else ""
    for row in panel.header:
        titles = zip(row, letters, panel.align, strict=True)
        lines.append(" & ".join(_stacked(*title, "b") for title in titles) + r" \\")
    for k, row in enumerate(panel.rows):
        if k in panel.rules or (k == 0 and panel.header):
            lines.append(r"\midrule")
        lines.append(ragged + " & ".join(map(_cell, row, letters, panel.align)) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular*}\par\medskip"]


def _height(panel: Panel) -> int:
    """In lines, of which a long label takes several."""
    return sum(max(math.ceil(len(row[0]) / panel.longest), 1) for row in panel.rows)


def _rows_per_page(panel: Panel) -> int:
    # One line is left for the caption.
    lines = _PAGE_LINES - _FRAME_LINES - 1
    return lines * max(len(panel.rows), 1) // max(_height(panel), 1)


def _pages(panels: Sequence[Panel]) -> list[list[Panel]]:
    pages: list[list[Panel]] = [[]]
    used = 0
    for panel in panels:
        for part in split_rows(panel, _rows_per_page(panel)):
            height = _height(part) + _FRAME_LINES
            if used and used + height > _PAGE_LINES:
                pages.append([])
                used = 0
            pages[-1].append(part)
            used += height
    return pages


def _caption(title: str, label: str | None) -> str:
    caption = f"\\caption{{{escape(title)}}}"
    if label:
        caption += f"\\label{{{label}}}"
    return caption


def _requirements(text: str) -> str:
    needs = r"% Needs \usepackage{booktabs}"
    if _NEEDS_UNICODE_ENGINE.search(text):
        return needs + ", and XeLaTeX or LuaLaTeX with a font for these labels"
    if _NEEDS_T1.search(text):
        return needs + r" and \usepackage[T1]{fontenc}"
    return needs


def to_latex(title: str, panels: Sequence[Panel], notes: Sequence[str], label: str | None) -> str:
    panels = [narrowed(panel, max(_ROOM.values())) for panel in panels]
    widest = max(map(width_of, panels), default=0)
    # The largest type that fits. A table that must be split anyway need not be tiny.
    size = next((name for name, room in _ROOM.items() if widest <= room), "footnotesize")
    pages = _pages([part for panel in panels for part in split_columns(panel, _ROOM[size])])
    share = _NARROW_SHARE if widest < _NARROW_TABLE * _ROOM["small"] else 1
    lines = []
    for number, page in enumerate(pages, 1):
        lines += [r"\begin{table}[htbp]", r"\centering"]
        if number > 1:
            lines.append(r"\tablename~\thetable\ (continued)\par")
        elif title or label or len(pages) > 1:
            lines.append(_caption(title, label))
        lines += [r"\smallskip", f"\\begin{{minipage}}{{{share}\\linewidth}}"]
        lines.append(f"\\{size}\\setlength{{\\tabcolsep}}{{2.5pt}}")
        for panel in page:
            lines += _tabular(panel, share * _ROOM[size])
        if number == len(pages) and notes:
            lines.append(r"\footnotesize\raggedright")
            lines += [escape(note) + r"\par" for note in notes]
        lines += [r"\end{minipage}", r"\end{table}"]
        if number % _MOST_FLOATS == 0:
            lines.append(r"\clearpage")
    text = "\n".join(lines) + "\n"
    return f"{_requirements(text)}\n{text}"
