"""HTML. pandas' Styler holds one frame, where a summary has several panels and notes."""

from __future__ import annotations

import re
from collections.abc import Sequence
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
    if align == "c" and figure.startswith("-"):
        figure = f'<span class="hang sign">-</span>{figure[1:]}'
    return figure.replace("-", "−") + (f'<span class="hang">{stars}</span>' if stars else "")


def _groups(panel: Panel) -> list[str]:
    cells = (
        f'<th scope="colgroup" colspan="{stop - start}" class="c group">{_text(title)}</th>'
        if title
        else "<td></td>"
        for title, start, stop in panel.spanning_row()
    )
    return [f"<tr>{''.join(cells)}</tr>"] if panel.spans else []


def _panel(panel: Panel) -> list[str]:
    def line(row: Sequence[str], headers: int, scope: str, rule: bool = False) -> str:
        cells = (
            f'<th scope="{scope}" class="{align}">{_cell(text, align)}</th>'
            if k < headers
            else f'<td class="{align}">{_cell(text, align)}</td>'
            for k, (text, align) in enumerate(zip(row, panel.align, strict=True))
        )
        return ('<tr class="rule">' if rule else "<tr>") + "".join(cells) + "</tr>"

    lines = [f"<p><i>{_text(panel.heading)}</i></p>"] if panel.heading else []
    lines.append('<div class="panel"><table>')
    if panel.header:
        lines += ["<thead>", *_groups(panel)]
        lines += [*(line(row, len(row), "col") for row in panel.header), "</thead>"]
    body = (line(row, panel.stubs, "row", k in panel.rules) for k, row in enumerate(panel.rows))
    return [*lines, "<tbody>", *body, "</tbody></table></div>"]


def to_html(title: str, panels: Sequence[Panel], notes: Sequence[str]) -> str:
    # The last two classes keep Jupyter from reading dollar signs as mathematics.
    lines = ['<div class="migstats tex2jax_ignore mathjax_ignore">']
    lines += [f"<p><b>{_text(title)}</b></p>"] if title else []
    lines += [line for panel in panels for line in _panel(panel)]
    return "\n".join([*lines, *(f'<p class="note">{_text(note)}</p>' for note in notes), "</div>"])


def page(title: str, body: str, style: str = "") -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{_text(title)}</title>\n<style>{style}</style>\n</head>\n"
        f"<body>\n{body}\n</body>\n</html>\n"
    )
