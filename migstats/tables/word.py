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
    from docx.table import Table
    from docx.text.paragraph import Paragraph

# The text width between margins of one inch, in digits and in points.
_ROOM = 96
_PAGE_POINTS = 468
# A table is given this many times the width that it needs, and at least this share of the page.
_STRETCH = 1.5
_LEAST_SHARE = 0.7
# The margins of a cell, in digits.
_CELL_MARGINS = 1.5
# Sizes of type, in points.
_SIZE = 9
_TITLE_SIZE = 11
_NOTE_SIZE = 8.5
_SPACER_SIZE = 3
# Rules, in eighths of a point.
_THICK = 8
_THIN = 4
# Points between the two halves of a panel of facts.
_HALF_INDENT = 12
# A table with fewer rows is kept on one page.
_SHORT_ROWS = 25
# Word's own limit on a document's title.
_LONGEST_PROPERTY = 255


def _write(paragraph: Paragraph, text: str, size: float = _SIZE, after: float = 0) -> Any:
    """Write the text, with any stars or power of ten raised, and return its main run."""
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


def _element(tag: str, content: str = "") -> Any:
    """python-docx has no setting for margins, rules or repeated headers, so they are XML."""
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    return parse_xml(f"<w:{tag} {nsdecls('w')}>{content}</w:{tag}>")


def _new_table(document: Document, n_rows: int, widths: Sequence[Any]) -> Table:
    table = document.add_table(n_rows, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    margins = "".join(f'<w:{side} w:w="40" w:type="dxa"/>' for side in ("left", "right"))
    table._tbl.tblPr.xpath("w:tblLayout")[0].addnext(_element("tblCellMar", margins))
    return table


def _row_rules(panel: Panel, row: int, n_header: int) -> dict[str, int]:
    """The thickness of the rules above and below a row, counted from the top of the header."""
    rules = {}
    if row == 0:
        rules["top"] = _THICK
    elif row == n_header or row - n_header in panel.rules:
        rules["top"] = _THIN
    if row == n_header + len(panel.rows) - 1:
        rules["bottom"] = _THICK
    return rules


def _draw_rules(cell: Any, rules: dict[str, int]) -> None:
    if rules:
        borders = "".join(f'<w:{side} w:val="single" w:sz="{n}"/>' for side, n in rules.items())
        cell._tc.get_or_add_tcPr().append(_element("tcBorders", borders))


def _span_row(panel: Panel) -> list[str]:
    """Each title in the first of its columns."""
    row = [""] * len(panel.align)
    for title, start, _ in panel.spans:
        row[start] = title
    return row


def _merge_spans(table: Table, panel: Panel) -> None:
    for _, start, stop in panel.spans:
        for k in range(start + 1, stop):
            # Merging would keep an empty run as a line of its own.
            table.cell(0, k).paragraphs[0].clear()
        table.cell(0, start).merge(table.cell(0, stop - 1))


def _add_panel(document: Document, panel: Panel, points: float) -> None:
    from docx.enum.table import WD_CELL_VERTICAL_ALIGNMENT as Vertical
    from docx.enum.text import WD_ALIGN_PARAGRAPH as Align
    from docx.shared import Pt

    header = list(panel.header)
    if panel.spans:
        header.insert(0, _span_row(panel))
    rows = [*header, *panel.rows]
    shares = [width + _CELL_MARGINS for width in column_widths(panel)]
    widths = [Pt(points * share / sum(shares)) for share in shares]
    table = _new_table(document, len(rows), widths)
    alignments = {"l": Align.LEFT, "c": Align.CENTER, "r": Align.RIGHT}
    group_titles = panel.group_titles()
    for k, (texts, row) in enumerate(zip(rows, table.rows, strict=True)):
        rules = _row_rules(panel, k, len(header))
        if k < len(header):
            row._tr.get_or_add_trPr().append(_element("tblHeader"))
        for column, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width = widths[column]
            paragraph = cell.paragraphs[0]
            paragraph.alignment = alignments[panel.align[column]]
            starts_half = panel.align[: column + 1].endswith("rl")
            paragraph.paragraph_format.left_indent = Pt(_HALF_INDENT if starts_half else 0)
            paragraph.paragraph_format.keep_with_next = k + 1 < len(rows) < _SHORT_ROWS
            _write(paragraph, text, after=1.5)
            underlined = k == 0 and group_titles[column]
            _draw_rules(cell, rules | {"bottom": _THIN} if underlined else rules)
            if k < len(header):
                cell.vertical_alignment = Vertical.BOTTOM
    _merge_spans(table, panel)


def _add_heading(document: Document, heading: str) -> None:
    """Word joins tables that have no paragraph between them, so even an empty one is written."""
    from docx.shared import Pt

    paragraph = document.add_paragraph()
    paragraph.paragraph_format.keep_with_next = True
    paragraph.paragraph_format.space_before = Pt(6 if heading else 0)
    size = _SIZE if heading else _SPACER_SIZE
    _write(paragraph, heading or " ", size, after=2).italic = True


def _new_document(title: str) -> Document:
    docx = require("docx", "docx", "Writing a Word file")
    document = docx.Document()
    document.styles["Normal"].font.name = "Times New Roman"
    document.styles["Normal"].font.size = docx.shared.Pt(_SIZE)
    section = document.sections[0]
    section.left_margin = section.right_margin = docx.shared.Inches(1)
    properties = document.core_properties
    properties.author = ""
    properties.comments = ""
    properties.title = one_line(title)[:_LONGEST_PROPERTY]
    return document


def to_docx(title: str, panels: Sequence[Panel], notes: Sequence[str]) -> bytes:
    document = _new_document(title)
    _write(document.add_paragraph(), title, _TITLE_SIZE, after=2).bold = True
    widest = max(map(width_of, panels), default=0)
    share = min(1, max(_LEAST_SHARE, _STRETCH * widest / _ROOM))
    for panel in panels:
        for part in split_columns(narrowed(panel, _ROOM), _ROOM):
            _add_heading(document, part.heading)
            _add_panel(document, part, _PAGE_POINTS * share)
    for note in notes:
        _write(document.add_paragraph(), note, _NOTE_SIZE, after=1)
    stream = io.BytesIO()
    document.save(stream)
    return stream.getvalue()
