"""LaTeX that needs booktabs and nothing else."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Sequence

from .paging import SHORT_TITLE, column_widths, narrowed, split_columns, split_rows, width_of, wraps
from .panel import Number, Panel, split_stars
from .plain import one_line

_ESCAPES = {char: f"\\{char}" for char in "&%$#_{}"} | {char: f"{{{char}}}" for char in "[]*"}
_ESCAPES |= {
    char: f"\\text{name}{{}}"
    for char, name in {
        "\\": "backslash", "~": "asciitilde", "^": "asciicircum", "<": "less", ">": "greater",
        "|": "bar", "`": "asciigrave",
    }.items()
}  # fmt: skip
_ESCAPES |= {
    char: f"\\({code}\\)"
    for char, code in {
        "²": "^2", "³": "^3", "×": r"\times", "√": r"\surd", "Σ": r"\Sigma", "−": "-",
        "≤": r"\leq", "≥": r"\geq", "→": r"\rightarrow", "∞": r"\infty", "±": r"\pm",
        "·": r"\cdot", "ᵃ": "^a",
    }.items()
}  # fmt: skip
_ESCAPES |= {c: f"$\\{unicodedata.name(c).split()[-1].lower()}$" for c in "αβγδεθμπρστφχω"}
_ESCAPES["λ"] = r"$\lambda$"
# Digits that fit the text width of the standard classes, at each size.
_ROOM = {"small": 70, "footnotesize": 77, "scriptsize": 85}
_PAGE_LINES = 44


def escape(text: str) -> str:
    text = "".join(_ESCAPES.get(char, char) for char in one_line(text))
    # Two hyphens or apostrophes would be joined into one sign.
    return re.sub(r"([-'])(?=\1)", r"\1{}", text).replace(r" \textasciitilde{} ", r" $\sim$ ")


def _cell(text: str, width: int, align: str) -> str:
    if wraps(text, align):
        return _stacked(text, width, align, "t")
    if not isinstance(text, Number):
        # A long label wraps, and the name of an interaction has no space to wrap at.
        long = any(len(word) > Panel.longest - 6 for word in text.split())
        return escape(text).replace(":", r":\allowbreak{}") if long else escape(text)
    figure, stars = split_stars(text)
    figure = re.sub(r"e([-+]\d+)", lambda m: f"$\\times10^{{{int(m[1])}}}$", escape(figure))
    # In a centred column, signs and stars hang outside, so that the decimal points line up.
    minus = r"\llap{$-$}" if align == "c" else "$-$"
    figure = re.sub(r"(?<!\{)-", lambda _: minus, figure).replace("inf", r"$\infty$")
    return figure + (f"\\rlap{{$^{{{stars}}}$}}" if stars else "")


def _stacked(text: str, width: int, align: str, anchor: str) -> str:
    lines = textwrap.wrap(one_line(text), width, break_long_words=False)
    if len(lines) < 2:
        return escape(text)
    stacked = r"\\".join(map(escape, lines))
    return f"\\begin{{tabular}}[{anchor}]{{@{{}}{align}@{{}}}}{stacked}\\end{{tabular}}"


def _groups(panel: Panel, widths: list[float], spare: int) -> list[str]:
    if not panel.spans:
        return []
    cells = []
    for title, start, stop in panel.spanning_row():
        text = _stacked(title, max(int(sum(widths[start:stop])) + spare, 1), "c", "b")
        cells.append(f"\\multicolumn{{{stop - start}}}{{c}}{{{text}}}" if title else "")
    rules = (f"\\cmidrule{{{start + 1}-{stop}}}" for _, start, stop in panel.spans)
    return [" & ".join(cells) + r" \\", "".join(rules)]


def _tabular(panel: Panel, room: float) -> list[str]:
    widths = column_widths(panel)
    spare = max(int((room - width_of(panel)) / len(widths)), 0)
    letters = [max(int(width) + spare, SHORT_TITLE) for width in widths]
    # Small type has wider digits for its size.
    digit = 0.5 if panel.longest == Panel.longest else 0.54
    columns = [
        f"p{{{width * digit:.1f}em}}" if width == panel.longest else align
        for width, align in zip(widths, panel.align, strict=True)
    ]
    edge = "@{\\hspace{1.5em}}" if panel.align.endswith("c") else "@{}"
    lines = [f"\\textit{{{escape(panel.heading)}}}\\par\\smallskip"] if panel.heading else []
    lines += [
        f"\\begin{{tabular*}}{{\\linewidth}}{{@{{\\extracolsep{{\\fill}}}}{''.join(columns)}{edge}}}",
        r"\toprule",
    ]
    lines += _groups(panel, widths, spare)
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
    return sum(max(-(-len(row[0]) // panel.longest), 1) for row in panel.rows)


def _pages(panels: Sequence[Panel]) -> list[list[Panel]]:
    pages: list[list[Panel]] = [[]]
    used = 0
    most = [(_PAGE_LINES - 6) * max(len(x.rows), 1) // max(_height(x), 1) for x in panels]
    for panel in (part for whole in map(split_rows, panels, most) for part in whole):
        if used and used + _height(panel) + 5 > _PAGE_LINES:
            pages = [*pages, []]
            used = 0
        pages[-1].append(panel)
        used += _height(panel) + 5
    return pages


def to_latex(title: str, panels: Sequence[Panel], notes: Sequence[str], label: str | None) -> str:
    panels = [narrowed(panel, max(_ROOM.values())) for panel in panels]
    widest = max(map(width_of, panels), default=0)
    size = next((name for name, room in _ROOM.items() if widest <= room), "footnotesize")
    pages = _pages([part for panel in panels for part in split_columns(panel, _ROOM[size])])
    share = 0.75 if widest < 0.55 * _ROOM["small"] else 1
    lines = []
    for number, page in enumerate(pages):
        lines += [r"\begin{table}[htbp]", r"\centering"]
        if number:
            lines.append(r"\tablename~\thetable\ (continued)\par")
        elif title or label or len(pages) > 1:
            lines.append(f"\\caption{{{escape(title)}}}" + (f"\\label{{{label}}}" if label else ""))
        lines += [r"\smallskip", f"\\begin{{minipage}}{{{share}\\linewidth}}"]
        lines.append(f"\\{size}\\setlength{{\\tabcolsep}}{{2.5pt}}")
        lines += [line for panel in page for line in _tabular(panel, share * _ROOM[size])]
        if number == len(pages) - 1 and notes:
            lines += [r"\footnotesize\raggedright", *(escape(note) + r"\par" for note in notes)]
        lines += [r"\end{minipage}", r"\end{table}"]
        if number % 8 == 7:
            # LaTeX holds only so many floats at once.
            lines.append(r"\clearpage")
    text = "\n".join(lines) + "\n"
    needs = "% Needs \\usepackage{booktabs}"
    if re.search(r"[^\0-\u017f\u2010-\u2026€]", text):
        needs += ", and XeLaTeX or LuaLaTeX with a font for these labels"
    elif re.search(r"[ąęįųĄĘĮŲðþđÐÞĐ«»„\"]", text):
        needs += " and \\usepackage[T1]{fontenc}"
    return f"{needs}\n{text}"
