"""HTML. pandas' Styler holds one frame, where a summary has several panels and notes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from html import escape

from .panel import Number, Panel, split_stars
from .plain import one_line

STYLE = """
.migstats{margin:1em 0;width:fit-content;max-width:100%;min-width:min(28em,100%)}
.migstats .panel{overflow-x:auto;margin:.3em 0 .7em}
.migstats table{border-collapse:collapse;width:100%;border-block:2px solid;margin:0;
table-layout:auto;font-variant-numeric:tabular-nums}
.migstats th,.migstats td{padding:.15em .6em}
.migstats thead{border-bottom:1px solid;vertical-align:bottom}
.migstats .group{background:linear-gradient(currentColor,currentColor) bottom/calc(100% - 1em) 1px
no-repeat}
.migstats tbody th{font-weight:normal}
.migstats .rule{border-top:1px solid}
.migstats .l{text-align:left}.migstats .r{text-align:right}.migstats .c{text-align:center}
.migstats td.r{white-space:nowrap}.migstats td.c{padding-inline:1.6em}
.migstats .hang{display:inline-flex;width:0}.migstats .sign{justify-content:flex-end}
.migstats p{margin:.2em 0;width:0;min-width:100%}
.migstats .note{font-size:.85em}
"""


def _text(text: str) -> str:
    return escape(one_line(text))


def _cell(text: str, align: str) -> str:
    if not isinstance(text, Number):
        return _text(text)
    figure, stars = split_stars(text)
    figure = re.sub(r"e([-+]\d+)", lambda m: f"×10<sup>{int(m[1])}</sup>", escape(figure))
    # In a centred column, signs and stars hang outside, so that the decimal points line up.
    if align == "c" and figure.startswith("-"):
        figure = f'<span class="hang sign">-</span>{figure[1:]}'
    figure = figure.replace("-", "−")
    if stars:
        figure += f'<span class="hang">{stars}</span>'
    return figure


def _span_row(panel: Panel) -> str:
    cells = []
    for title, start, stop in panel.spanning_row():
        if title:
            opening = f'<th scope="colgroup" colspan="{stop - start}" class="c group">'
            cells.append(f"{opening}{_text(title)}</th>")
        else:
            cells.append("<td></td>")
    return f"<tr>{''.join(cells)}</tr>"


def _row(row: Sequence[str], aligns: str, headers: int, scope: str, rule: bool = False) -> str:
    """The first cells are ``headers`` of their ``scope``, which is "row" or "col"."""
    cells = []
    for k, (text, align) in enumerate(zip(row, aligns, strict=True)):
        if k < headers:
            cells.append(f'<th scope="{scope}" class="{align}">{_cell(text, align)}</th>')
        else:
            cells.append(f'<td class="{align}">{_cell(text, align)}</td>')
    opening = '<tr class="rule">' if rule else "<tr>"
    return f"{opening}{''.join(cells)}</tr>"


def _panel(panel: Panel) -> Iterator[str]:
    if panel.heading:
        yield f"<p><i>{_text(panel.heading)}</i></p>"
    yield '<div class="panel"><table>'
    if panel.header:
        yield "<thead>"
        if panel.spans:
            yield _span_row(panel)
        for row in panel.header:
            yield _row(row, panel.align, len(row), "col")
        yield "</thead>"
    yield "<tbody>"
    for k, row in enumerate(panel.rows):
        yield _row(row, panel.align, panel.stubs, "row", rule=k in panel.rules)
    yield "</tbody></table></div>"


def to_html(title: str, panels: Sequence[Panel], notes: Sequence[str]) -> str:
    # The last two classes keep Jupyter from reading dollar signs as mathematics.
    lines = ['<div class="migstats tex2jax_ignore mathjax_ignore">']
    if title:
        lines.append(f"<p><b>{_text(title)}</b></p>")
    for panel in panels:
        lines += _panel(panel)
    lines += [f'<p class="note">{_text(note)}</p>' for note in notes]
    lines.append("</div>")
    return "\n".join(lines)


def page(title: str, body: str, style: str = "") -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_text(title)}</title>\n<style>{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )
