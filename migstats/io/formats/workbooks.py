"""What calamine does not tell of a workbook: its extent, and the cells that it reads as blanks."""

from __future__ import annotations

import io
import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree

import numpy as np

from ..._support.errors import InputError
from ..._support.limits import check_bytes, check_cells, check_memory
from ..numbers import UNCALCULATED, is_error
from .content import CHUNK_BYTES

# The text of each cell in error or not calculated, by its row and column from 0.
Faults = dict[tuple[int, int], str]

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^>]*?\s)?r=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>""")
_ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[\s>/]""")
# Chunks overlap by more than a cell's opening tag, so that none is missed.
_OVERLAP_BYTES = 200
# Asking for the free memory at every cell would be slow, so the extent must first grow this much.
_GROWTH = 1.05
# calamine's own cell, and the lists and codes made from it.
_CELL_BYTES = 72
_STRAY = "Delete any stray, distant cell, or split the sheet."
_XLS_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
# The records of an xls workbook, which the format calls BOF, EOF, BoundSheet8, BoolErr and Formula.
_START = 0x809
_END = 0x0A
_SHEET = 0x85
_BOOLEAN_OR_ERROR = 0x205
_FORMULA = 0x06
# A formula's result ends in this mark if it is no number, and then starts with its kind.
_NOT_A_NUMBER = b"\xff\xff"
_ERROR_RESULT = 2
_EMPTY_RESULT = 3
# A compound file's directory entries, and the sectors in which it keeps its short streams.
_ENTRY_BYTES = 128
_SMALL_SECTOR_BYTES = 64


def check_extent(height: int, width: int) -> None:
    """calamine fills the rectangle around the cells, however far apart they are."""
    check_cells(height * width, "A sheet", _STRAY, _CELL_BYTES)


def _column(letters: str) -> int:
    """1 for A, and 27 for AA."""
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number


def _local(name: str) -> str:
    """An XML name without its namespace."""
    return name.rpartition("}")[2]


def _error(text: str | None) -> str:
    return text if text and is_error(text) else "#VALUE!"


def _elements(archive: zipfile.ZipFile, member: str, *tags: str) -> Iterator[ElementTree.Element]:
    with archive.open(member) as stream:
        for _, element in ElementTree.iterparse(stream):
            if _local(element.tag) in tags:
                yield element
                element.clear()


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.items()}


def _scan_xlsx(archive: zipfile.ZipFile, member: str) -> bool:
    """Check a sheet's extent, and say whether it has any formula or error."""
    height = 0
    width = 0
    suspect = False
    tail = b""
    with archive.open(member) as stream:
        while True:
            part = tail + stream.read(CHUNK_BYTES)
            if len(part) == len(tail):
                return suspect
            tail = part[-_OVERLAP_BYTES:]
            suspect = suspect or bool(_ERROR_OR_FORMULA.search(part))
            cells = _FILLED_CELL.findall(part)
            if cells:
                rows = {row for _, row in cells}
                columns = {letters for letters, _ in cells}
                height = max(height, *map(int, rows))
                width = max(width, *(_column(letters.decode()) for letters in columns))
                check_extent(height, width)


def _xlsx_faults(archive: zipfile.ZipFile, member: str, stale: bool) -> Faults:
    """``stale`` says that the workbook asks to be recalculated when it is opened."""
    faults: Faults = {}
    results: Faults = {}
    row = 0
    for line in _elements(archive, member, "row"):
        row = int(line.get("r", row + 1))
        column = 0
        for cell in line:
            column = _column(cell.get("r", "").rstrip("0123456789")) or column + 1
            parts = {_local(part.tag): part.text for part in cell}
            place = (row - 1, column - 1)
            value = parts.get("v")
            # A formula may well come to empty text, which is a true blank.
            came_to_text = cell.get("t") == "str" and "v" in parts and not stale
            inline_text = "is" in parts
            if cell.get("t") == "e":
                faults[place] = _error(value)
            elif "f" in parts and value:
                results[place] = value
            elif "f" in parts and not inline_text and not came_to_text:
                faults[place] = UNCALCULATED
    # Programs that cannot calculate store 0 for every formula, and ask Excel to do it on opening.
    if stale and set(results.values()) == {"0"}:
        faults |= dict.fromkeys(results, UNCALCULATED)
    return faults


def _xlsx(archive: zipfile.ZipFile, book: str) -> dict[str, Faults]:
    folder, name = posixpath.split(book)
    members = {member.lower(): member for member in archive.namelist()}
    links = members[posixpath.join(folder, "_rels", f"{name}.rels").lower()]
    targets = {x.get("Id"): x.get("Target", "") for x in _elements(archive, links, "Relationship")}
    settings = [x.get("fullCalcOnLoad") for x in _elements(archive, book, "calcPr")]
    stale = settings in (["1"], ["true"])
    found = {}
    for sheet in map(_attributes, _elements(archive, book, "sheet")):
        target = targets.get(sheet.get("id"), "").lower()
        whole = posixpath.normpath(posixpath.join(folder.lower(), target)).lstrip("/")
        member = members.get(whole) or members.get(target)
        if member and _scan_xlsx(archive, member):
            found[sheet["name"]] = _xlsx_faults(archive, member, stale)
    return found


def _ods_fault(cell: ElementTree.Element) -> str | None:
    kinds = [value for name, value in cell.items() if _local(name) == "value-type"]
    text = "".join(x for part in cell if _local(part.tag) == "p" for x in part.itertext())
    given = _attributes(cell)
    if "error" in kinds or ("formula" in given and is_error(text)):
        return _error(text)
    valued = any(name.endswith("value") for name in given) or "string" in kinds
    # A formula that comes to empty text has no type, but an empty paragraph.
    blank = not kinds and len(cell) and not text
    return UNCALCULATED if "formula" in given and not (valued or blank) else None


def _ods(archive: zipfile.ZipFile) -> dict[str, Faults]:
    found = {}
    faults: Faults = {}
    row = 0
    width = 0
    checked = 0
    for element in _elements(archive, "content.xml", "table-row", "table"):
        if _local(element.tag) == "table":
            found[_attributes(element).get("name", "")] = faults
            faults = {}
            row = 0
            width = 0
            continue
        rows = range(row, row + int(_attributes(element).get("number-rows-repeated", 1)))
        row = rows.stop
        column = 0
        for cell in element:
            given = _attributes(cell)
            columns = range(column, column + int(given.get("number-columns-repeated", 1)))
            column = columns.stop
            if "value-type" in given or "formula" in given:
                width = max(width, column)
                if row * width > _GROWTH * checked:
                    check_extent(row, width)
                    checked = row * width
                fault = _ods_fault(cell)
                if fault:
                    faults |= dict.fromkeys(product(rows, columns), fault)
    return found


def _chain(data: bytes, size: int, table: list[int], sector: int) -> bytes:
    """A stream from its first sector. ``table`` gives the next of each, negative at the end."""
    parts: list[bytes] = []
    while sector >= 0:
        if len(parts) * size > len(data):
            raise InputError("its sectors form a loop")
        parts.append(data[sector * size : (sector + 1) * size])
        sector = table[sector]
    return b"".join(parts)


def _numbers(data: bytes) -> list[int]:
    return np.frombuffer(data, "<i4").tolist()


def _allocation_table(raw: bytes, data: bytes, size: int) -> list[int]:
    """The table has sectors of its own. The header lists the first, and a chain lists the rest."""
    sectors = _numbers(raw[76:512])
    next_list, n_lists = _numbers(raw[68:76])
    for _ in range(min(n_lists, len(data) // size)):
        *listed, next_list = _numbers(data[next_list * size : (next_list + 1) * size])
        sectors += listed
    return _numbers(b"".join(data[k * size : (k + 1) * size] for k in sectors if k >= 0))


def _xls_stream(raw: bytes) -> bytes:
    """The workbook within a compound file, whose sectors are chained as on a disk."""
    size = 1 << raw[30]
    directory_start, _, least_long, small_table_start, *_ = _numbers(raw[48:76])
    # The header takes the first sector.
    data = raw[size:]
    table = _allocation_table(raw, data, size)
    directory = _chain(data, size, table, directory_start)
    # An entry starts with its stream's name, and ends with its first sector and its length.
    entries = {}
    for at in range(0, len(directory), _ENTRY_BYTES):
        name = directory[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0]
        entries[name.lower()] = directory[at : at + _ENTRY_BYTES]
    entry = entries.get("workbook", entries.get("book"))
    if entry is None:
        raise InputError("it holds no sheets")
    start, length = _numbers(entry[116:124])
    if length >= least_long:
        return _chain(data, size, table, start)[:length]
    # Short streams lie within the stream of the first entry, and have a table of their own.
    small_data = _chain(data, size, table, _numbers(directory[116:120])[0])
    small_table = _numbers(_chain(data, size, table, small_table_start))
    return _chain(small_data, _SMALL_SECTOR_BYTES, small_table, start)[:length]


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The records from one start to its end, without those of any chart within."""
    depth = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        if kind == _START:
            depth += 1
        elif kind == _END:
            depth -= 1
        if not depth:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + length]
        at += 4 + length


def _xls_fault(kind: int, body: bytes) -> str | None:
    """A cell's record has its row, column and style in six bytes, and then its value."""
    if kind == _BOOLEAN_OR_ERROR:
        holds_error = body[7]
        return _XLS_ERRORS.get(body[6], "#N/A") if holds_error else None
    if kind == _FORMULA and body[12:14] == _NOT_A_NUMBER:
        if body[6] == _ERROR_RESULT:
            return _XLS_ERRORS.get(body[8], "#N/A")
        # A formula that was never calculated is stored as one that came to empty text.
        if body[6] == _EMPTY_RESULT:
            return UNCALCULATED
    return None


def _xls(raw: bytes) -> dict[int, Faults]:
    stream = _xls_stream(raw)
    found = {}
    starts = [_numbers(body[:4])[0] for kind, body in _xls_records(stream, 0) if kind == _SHEET]
    for position, start in enumerate(starts):
        faults: Faults = {}
        for kind, body in _xls_records(stream, start):
            text = _xls_fault(kind, body)
            if text:
                row, column = struct.unpack_from("<HH", body)
                faults[row, column] = text
        found[position] = faults
    return found


def inspect(raw: bytes) -> dict[str, Faults] | dict[int, Faults] | None:
    """Refuse what is too large, and find each sheet's faults, by its name or its position.

    None stands for a kind of workbook that cannot be inspected.
    """
    if not raw.startswith(b"PK"):
        return _xls(raw)
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_bytes(size, "workbook_bytes", "Unpacked, the workbook")
        check_memory(2 * size, "Unpacked, the workbook", "Split it, or save it as CSV.")
        members = archive.namelist()
        book = next((x for x in members if x.lower().endswith("/workbook.xml")), None)
        if book:
            return _xlsx(archive, book)
        return _ods(archive) if "content.xml" in members else None
