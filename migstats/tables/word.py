"""Word, with the rules of a journal's table."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._support.extras import require
from .paging import column_widths, narrowed, split_columns, width_of
from .panel import Number, Panel, split_stars
from .plain import one_line

if TYPE_CHECKING:
    from docx.document import Document
    from docx.text.paragraph import Paragraph

_ROOM = 96
_PAGE_POINTS = 468
_SIZE = 9
_SHORT = 25


def _write(paragraph: Paragraph, text: str, size: float = _SIZE, after: float = 0) -> Any:
    from docx.shared import Pt

    paragraph.paragraph_format.space_after = Pt(after)
    paragraph.paragraph_format.line_spacing = 1
    figure = one_line(text)
    raised = ""
    if isinstance(text, Number):
        figure, raised = split_stars(text.replace("-", "−"))
        power = re.fullmatch(r"(.*)e\+?(−?)0*(\d+)", figure)
        if power:
            figure = f"{power[1]}×10"
            raised = power[2] + power[3] + raised
    run = paragraph.add_run(figure)
    run.font.size = Pt(size)
    if raised:
        font = paragraph.add_run(raised).font
        font.size = Pt(size)
        font.superscript = True
    return run


def _add_panel(document: Document, panel: Panel, points: float) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT as Vertical
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Pt

    above = [[""] * len(panel.align)] if panel.spans else []
    rows = [*above, *panel.header, *panel.rows]
    top = len(above) + len(panel.header)
    for title, start, _ in panel.spans:
        above[0][start] = title
    grouped = panel.group_titles()
    table = document.add_table(len(rows), len(panel.align))
    table.autofit = False
    shares = [width + 1.5 for width in column_widths(panel)]
    widths = [Pt(points * share / sum(shares)) for share in shares]
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    margins = "".join(f'<w:{side} w:w="40" w:type="dxa"/>' for side in ("left", "right"))
    layout = table._tbl.tblPr.xpath("w:tblLayout")[0]
    layout.addnext(parse_xml(f"<w:tblCellMar {nsdecls('w')}>{margins}</w:tblCellMar>"))
    sides = {"l": Align.LEFT, "c": Align.CENTER, "r": Align.RIGHT}
    for k, (texts, row) in enumerate(zip(rows, table.rows, strict=True)):
        rules = {"top": 8 if k == 0 else 4 if k == top or k - top in panel.rules else 0}
        rules["bottom"] = 8 if k == len(rows) - 1 else 0
        if k < top:
            row._tr.get_or_add_trPr().append(parse_xml(f"<w:tblHeader {nsdecls('w')}/>"))
        before = ""
        columns = zip(row.cells, texts, panel.align, widths, grouped, strict=True)
        for cell, text, align, width, group in columns:
            own = rules | {"bottom": 4} if group and k == 0 else rules
            borders = "".join(
                f'<w:{side} w:val="single" w:sz="{n}"/>' for side, n in own.items() if n
            )
            cell.width, paragraph = width, cell.paragraphs[0]
            paragraph.alignment = sides[align]
            paragraph.paragraph_format.left_indent = Pt(12 if before + align == "rl" else 0)
            before = align
            paragraph.paragraph_format.keep_with_next = len(rows) < _SHORT and k < len(rows) - 1
            _write(paragraph, text, after=1.5)
            if borders:
                xml = f"<w:tcBorders {nsdecls('w')}>{borders}</w:tcBorders>"
                cell._tc.get_or_add_tcPr().append(parse_xml(xml))
            if k < top:
                cell.vertical_alignment = Vertical.BOTTOM
    for _, start, stop in panel.spans:
        for k in range(start + 1, stop):
            # Merging would keep an empty run as a line of its own.
            table.cell(0, k).paragraphs[0].clear()
        table.cell(0, start).merge(table.cell(0, stop - 1))


def to_docx(title: str, panels: Sequence[Panel], notes: Sequence[str]) -> bytes:
    docx = require("docx", "docx", "Writing a Word file")
    document = docx.Document()
    document.styles["Normal"].font.name = "Times New Roman"
    document.styles["Normal"].font.size = docx.shared.Pt(_SIZE)
    section = document.sections[0]
    section.left_margin = section.right_margin = docx.shared.Inches(1)
    properties = document.core_properties
    properties.author = ""
    properties.comments = ""
    properties.title = one_line(title)[:255]
    _write(document.add_paragraph(), title, 11, after=2).bold = True
    points = _PAGE_POINTS * min(1, max(0.7, 1.5 * max(map(width_of, panels), default=0) / _ROOM))
    for panel in (
        part for whole in panels for part in split_columns(narrowed(whole, _ROOM), _ROOM)
    ):
        # Word joins tables that have no paragraph between them.
        heading = document.add_paragraph()
        heading.paragraph_format.keep_with_next = True
        heading.paragraph_format.space_before = docx.shared.Pt(6 if panel.heading else 0)
        _write(heading, panel.heading or " ", _SIZE if panel.heading else 3, after=2).italic = True
        _add_panel(document, panel, points)
    for note in notes:
        _write(document.add_paragraph(), note, 8.5, after=1)
    stream = io.BytesIO()
    document.save(stream)
    return stream.getvalue()
