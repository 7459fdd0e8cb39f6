"""A grid of cells, held as codes into its distinct values so that each is examined once."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from .._support.limits import check_cells
from ..numerics.arrays import Ints
from .faults import ReadingError

# Titles and headers are looked for in this many rows that are not empty.
TOP = 100
# A long column is coded this many cells at a time, so that the work stays in the cache.
_CHUNK_CELLS = 50_000
# A table of all the values beats hashing once a column has this many cells for each.
_CELLS_PER_VALUE = 10
# A column holds measurements if it has more distinct values than this, and most of its last few
# have decimals.
_MANY_VALUES = 50_000
_LAST_VALUES = 50
_MOST_OF_LAST = 40
# What a cell costs on its way to the long frame.
_CELL_BYTES = 40
_DECIMAL = re.compile(r"-?\d+[.,]\d+(e-?\d+)?")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff\u00ad\x1a]")

# Some rows of a file: for each column, its codes (-1 if missing) and its distinct values.
Block = list[tuple[Any, Any]]
# The parts of each label that a file declares to be a total. With none, it has all the others.
Declared = dict[str, list[str]]


class NoTableError(ReadingError):
    """The sheet has no table of flows, as opposed to a faulty one."""


def check_size(cells: int) -> None:
    check_cells(cells, "The file", "Split it.", _CELL_BYTES)


def as_text(value: object) -> str:
    if isinstance(value, str):
        if not value.isascii() or "\x1a" in value:
            value = unicodedata.normalize("NFC", _INVISIBLE.sub("", value))
        # ="01" is how exports keep a spreadsheet from dropping the zero.
        if value.startswith('="') and value.endswith('"'):
            value = value[2:-1]
        return " ".join(value.split())
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def typed_decimal(text: str) -> str | float:
    """For formats whose decimal mark is always a point, so that 1.234 is not in doubt."""
    return float(text) if re.fullmatch(r"-?\d*\.\d+", text) else text


def column_letter(column: int) -> str:
    """A for column 0, Z for 25, AA for 26, as in a spreadsheet."""
    rounds, letter = divmod(column, len(ascii_uppercase))
    prefix = column_letter(rounds - 1) if rounds else ""
    return prefix + ascii_uppercase[letter]


@dataclass
class Sheet:
    """Code 0 is a blank. ``values`` are text, or numbers where the file itself types them.

    ``lines`` numbers the rows as the file does, and ``frame`` is a typed source. Some formats
    declare ``totals``, which are held by column, and ``units``, which are held by label.
    """

    codes: Ints
    values: np.ndarray
    lines: Ints
    separator: str = ""
    frame: pd.DataFrame | None = None
    totals: dict[int, Declared] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def texts(self, codes: Ints | list[int]) -> list[str]:
        return [as_text(value) for value in self.values[codes]]

    def row(self, row: int) -> list[str]:
        return self.texts(self.codes[row])

    def labels(self, codes: Ints) -> tuple[Ints, list[str]]:
        """Codes into the distinct texts, in their order of appearance."""
        local, distinct = self.factorize(codes)
        merged, texts = pd.factorize(np.array(self.texts(distinct), dtype=object))
        # Different values may read alike, as the number 1 and the text "1" do.
        if len(texts) < len(merged):
            local = merged.astype(np.int32)[local]
        return local, list(texts)

    def factorize(self, codes: Ints) -> tuple[Ints, Ints]:
        """As ``pandas.factorize``. Codes are small numbers, so a long column needs no hashing."""
        if len(codes) < _CELLS_PER_VALUE * len(self.values):
            local, distinct = pd.factorize(codes)
            return local.astype(np.int32), distinct
        places = np.full(len(self.values), -1, dtype=np.int32)
        local = np.empty(len(codes), dtype=np.int32)
        distinct = codes[:0]
        for start in range(0, len(codes), _CHUNK_CELLS):
            part = codes[start : start + _CHUNK_CELLS]
            found = places.take(part)
            if found.min() < 0:
                new = pd.unique(part[found < 0])
                places[new] = len(distinct) + np.arange(len(new))
                distinct = np.append(distinct, new)
                found = places.take(part)
            local[start : start + _CHUNK_CELLS] = found
        return local, distinct

    def place(self, row: int, column: int) -> str:
        return f"row {self.lines[row]}, column {column_letter(column)}"


# A way to load each sheet of a file, by its name.
Sheets = dict[str, Callable[[], Sheet]]


def header_block(titles: Iterable[str]) -> Block:
    return [(np.zeros(1, dtype=int), [title]) for title in titles]


def _are_measurements(pool: np.ndarray) -> bool:
    if len(pool) <= _MANY_VALUES:
        return False
    return sum(bool(_DECIMAL.fullmatch(str(x))) for x in pool[-_LAST_VALUES:]) > _MOST_OF_LAST


def _merge(pools: list[np.ndarray]) -> tuple[Ints, np.ndarray]:
    """One code for each distinct value. Measurements, too many to repeat, are passed over.

    Returns the code of each value of the pools, taken end to end, and the value of each code.
    """
    measured = [_are_measurements(pool) for pool in pools]
    apart = [pool for pool, alone in zip(pools, measured, strict=True) if alone]
    shared = [x for pool, alone in zip(pools, measured, strict=True) if not alone for x in pool]
    stripped = np.array([x.strip() if isinstance(x, str) else x for x in shared], dtype=object)
    is_apart = np.repeat(measured, [len(pool) for pool in pools])
    codes = np.empty(len(is_apart), dtype=np.int32)
    codes[~is_apart], values = pd.factorize(stripped)
    codes[is_apart] = len(values) + np.arange(is_apart.sum())
    values = np.concatenate([values, *apart])
    # Empty text, and what pandas codes as missing, are blanks.
    codes[is_apart & (values[codes] == "")] = 0
    return np.maximum(codes, 0), values


def _without_empty_rows(codes: Ints, rows: Ints) -> Ints:
    if len(rows) == len(codes):
        return codes
    # Usually only the first or last rows are empty, and a slice costs nothing.
    if rows[-1] - rows[0] < len(rows):
        return codes[rows[0] : rows[-1] + 1]
    return np.asfortranarray(codes[rows])


def build_sheet(blocks: Iterable[Block], separator: str = "") -> Sheet:
    """The blocks one under another, without empty rows, or empty columns on the right."""
    # A pool is the distinct values of one column of one block. The first gives blanks the code 0.
    pools = [np.array([""], dtype=object)]
    pieces = []
    n_pooled = 1
    height = 0
    width = 0
    for block in blocks:
        for column, (local, distinct) in enumerate(block):
            narrow = np.asarray(local, dtype=np.min_scalar_type(-len(distinct) - 1))
            pieces.append((height, column, narrow, slice(n_pooled, n_pooled + len(distinct))))
            pools.append(np.asarray(distinct, dtype=object))
            n_pooled += len(distinct)
        height += len(block[0][0])
        width = len(block)
    merged, values = _merge(pools)

    # Columns are what the layouts scan, so each is contiguous.
    codes: Ints = np.zeros((height, width), dtype=np.int32, order="F")
    filled = np.zeros(height, dtype=bool)
    last_column = 0
    for top, column, local, pool in pieces:
        if not merged[pool].any():
            continue
        cells = codes[top : top + len(local), column]
        # The code -1 wraps round to the blank that is appended.
        np.append(merged[pool], np.int32(0)).take(local, out=cells, mode="wrap")
        filled[top : top + len(local)] |= cells != 0
        if cells.any():
            last_column = max(last_column, column)
    rows = np.flatnonzero(filled)
    if not len(rows):
        raise NoTableError("It is empty.")
    codes = _without_empty_rows(codes[:, : last_column + 1], rows)
    return Sheet(codes, values, rows + 1, separator)
