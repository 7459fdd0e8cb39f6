"""Delimited text: its separator and its cells.

pandas takes the width of a table from its first line, and the types of its categories from the
cells. So the text always follows a *lead line* of our own, as wide as we choose and made of words.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ..._support.limits import check_cells
from ...tables.plain import from_spreadsheet_cell
from ..account import Account
from ..numbers import is_number
from ..sheet import TOP, Block, Sheet, build_sheet, check_size
from .encoding import as_utf8

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# Excel's first line, such as sep=;
_DECLARED = re.compile(rb'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])')
# The apostrophe with which we write text that a spreadsheet would run as a formula.
_GUARDED = re.compile(rb"'[-+=@\s]")
# Headers that show the separator right after their first cell: Eurostat's packed keys, whose commas
# may outnumber it, and SDMX's STRUCTURE[;].
_FIRST_CELL = re.compile(
    r'^"?(?:\w+(?:,\w+)+ ?\\ ?\w+|STRUCTURE(?:\[.\])?) *"?([\t;|,])', re.MULTILINE
)
_FIRST_CELL_CHARACTERS = 5000
# The part of a file that shows its separator and its width.
_SAMPLE_BYTES = 2_000_000
_SAMPLE_ROWS = 300
_SAMPLE_CELLS = 50
# A file is parsed in blocks, so that only one block's cells are Python strings at a time.
_BLOCK_CELLS = 4_000_000
_BLOCK_BYTES = 6_000_000
# The first block of a long file only shows which columns repeat, and is this many times smaller.
_FIRST_BLOCK_DIVISOR = 16
# With this many rows for each column, a file is long.
_LONG = 10_000
# Each row that is wider than all before it costs a new start.
_MOST_ATTEMPTS = 5
# pandas has one class for all its faults, and gives these numbers only in their text.
_ROW_WIDTH = re.compile(r"saw (\d+)")
_OPEN_QUOTE_ROW = re.compile(r"string starting at row (\d+)")


def _sample_rows(sample: str, separator: str) -> list[list[str]]:
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        return list(islice(reader, _SAMPLE_ROWS))
    except csv.Error:
        return []


def _rows_like_flows(sample: str, separator: str) -> int:
    """How many rows split into three cells or more, with a number after the first."""
    rows = _sample_rows(sample, separator)
    return sum(len(row) > 2 and any(map(is_number, row[1:_SAMPLE_CELLS])) for row in rows)


def _separator(sample: str) -> str:
    """Commas and spaces also occur within cells, so the other separators come first."""
    first_cell = _FIRST_CELL.search(sample[:_FIRST_CELL_CHARACTERS])
    if first_cell:
        return first_cell[1]
    scores = {separator: _rows_like_flows(sample, separator) for separator in _SEPARATORS}
    spaced = scores.pop(" ")
    best = max(scores.values())
    if best:
        return next(separator for separator, score in scores.items() if score >= best / 2)
    if spaced > 1 and not re.search("[,;\t]", sample):
        return " "
    return max("\t;,", key=sample.count)


def _coded(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Codes and distinct values of a column, without its cell of the lead line."""
    if cells.dtype == object:
        return pd.factorize(cells.to_numpy()[1:])
    codes = cells.array.codes
    distinct = np.array(cells.array.categories, dtype=object)
    if codes[0] not in codes[1:]:
        distinct[codes[0]] = ""
    return codes[1:], distinct


def _long_blocks(raw: bytes, lead: bytes, read: Callable[..., pd.DataFrame]) -> list[Block]:
    """As categories, labels that repeat never become Python strings, which is much faster."""
    blocks = []
    start = 0
    size = _BLOCK_BYTES // _FIRST_BLOCK_DIVISOR
    dtypes: type | dict[int, str] = object
    while start < len(raw):
        line_end = raw.find(b"\n", start + size)
        stop = len(raw) if line_end < 0 else line_end + 1
        # The lead line comes before every block, or pandas would turn a category 01 into 1.
        chunk = read(io.BytesIO(lead + memoryview(raw)[start:stop]), dtype=dtypes)
        block = [_coded(cells) for _, cells in chunk.items()]
        blocks.append(block)
        dtypes = {
            k: "category" if len(distinct) < len(codes) / 2 else "object"
            for k, (codes, distinct) in enumerate(block)
        }
        start = stop
        size = _BLOCK_BYTES
    return blocks


def _blocks(raw: bytes, separator: str, width: int) -> Iterator[Block]:
    word = "y" if separator == "x" else "x"
    lead = separator.join([word] * width).encode() + b"\n"
    # Counted first, so that a file too large is refused before any of it is parsed.
    n_newlines = raw.count(b"\n")
    n_returns = raw.count(b"\r") if b"\r" in raw else 0
    check_size(max(n_newlines, n_returns) * (width - 1))
    read = partial(
        pd.read_csv,
        sep=separator,
        header=None,
        names=range(width),
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        low_memory=False,
    )
    if n_newlines > _LONG * width:
        # A cut within quotes is an error too. The slower way mends that, and places true faults.
        with suppress(pd.errors.ParserError):
            yield from _long_blocks(raw, lead, read)
            return
    lead_rows = 1
    chunk_rows = max(2, _BLOCK_CELLS // width)
    with read(io.BytesIO(lead + raw), dtype=object, chunksize=chunk_rows) as chunks:
        for chunk in chunks:
            yield [pd.factorize(cells) for cells in chunk.to_numpy()[lead_rows:].T]
            lead_rows = 0


def _parse(raw: bytes, separator: str, longest_row: int) -> Sheet:
    for _ in range(_MOST_ATTEMPTS):
        # A spare column shows a row that is too long, which pandas would sometimes cut short.
        width = longest_row + 1
        check_cells(TOP * width, "The file", "Check sep=.")
        try:
            return build_sheet(_blocks(raw, separator, max(width, 2)), separator)
        except pd.errors.ParserError as error:
            longer = _ROW_WIDTH.search(str(error))
            opened = _OPEN_QUOTE_ROW.search(str(error))
        if opened:
            raise InputError(f"A quote opened in row {opened[1]} never closes. Close it.")
        if not longer:
            break
        longest_row = int(longer[1])
    raise InputError("Its rows do not split into columns. Check the quotes, or give sep=.")


def read_text(raw: bytes, sep: str | None, encoding: str | None, account: Account) -> Sheet:
    raw = as_utf8(raw, encoding, account)
    declared = _DECLARED.match(raw)
    if declared:
        sep = sep or declared[1].decode()
        raw = raw[declared.end() :]
    sample = raw[:_SAMPLE_BYTES].decode(errors="ignore")
    separator = sep or _separator(sample)
    if len(separator) != 1 or not separator.isascii() or separator in '\n\r"':
        raise InputError(f"sep={sep!r} must be one character, such as ';' or '\\t'.")
    account.add(f"Text separated by {_SEPARATORS.get(separator, repr(separator))}.")
    account.arguments["sep"] = separator
    longest_row = max(map(len, _sample_rows(sample, separator)), default=0)
    sheet = _parse(raw, separator, longest_row)
    if b"'" in raw and _GUARDED.search(raw):
        sheet.values[:] = [from_spreadsheet_cell(text) for text in sheet.values]
    return sheet
