"""A grid of cells, held as codes into its distinct values so that each is examined once."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.limits import check_cells
from ..numerics.arrays import Ints

# Titles and headers are looked for in this many rows that are not empty.
TOP = 100
_MANY = 50_000
# What a cell costs on its way to the long frame.
_CELL_BYTES = 40
_DECIMAL = re.compile(r"-?\d+[.,]\d+(e-?\d+)?")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff\u00ad\x1a]")


class NoTableError(InputError):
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
    return (column_letter(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


@dataclass
class Sheet:
    """Code 0 is a blank. ``values`` are text, or numbers where the file itself types them.

    ``lines`` numbers the rows as the file does, and ``frame`` is a typed source.
    """

    codes: Ints
    values: np.ndarray
    lines: Ints
    separator: str = ""
    frame: pd.DataFrame | None = None

    def texts(self, codes: Ints | list[int]) -> list[str]:
        return [as_text(value) for value in self.values[codes]]

    def row(self, row: int) -> list[str]:
        return self.texts(self.codes[row])

    def labels(self, codes: Ints) -> tuple[Ints, list[str]]:
        """Codes into the distinct texts, in their order of appearance."""
        local, distinct = self.factorize(codes)
        merged, texts = pd.factorize(np.array(self.texts(distinct), dtype=object))
        return (local if len(texts) == len(merged) else merged.astype(np.int32)[local]), list(texts)

    def factorize(self, codes: Ints) -> tuple[Ints, Ints]:
        """As ``pandas.factorize``. Codes are small numbers, so a long column needs no hashing."""
        if len(codes) < 10 * len(self.values):
            local, distinct = pd.factorize(codes)
            return local.astype(np.int32), distinct
        places = np.full(len(self.values), -1, dtype=np.int32)
        local = np.empty(len(codes), dtype=np.int32)
        distinct = codes[:0]
        for start in range(0, len(codes), _MANY):
            part = codes[start : start + _MANY]
            found = places.take(part)
            if found.min() < 0:
                new = pd.unique(part[found < 0])
                places[new] = len(distinct) + np.arange(len(new))
                distinct = np.append(distinct, new)
                found = places.take(part)
            local[start : start + _MANY] = found
        return local, distinct

    def place(self, row: int, column: int) -> str:
        return f"row {self.lines[row]}, column {column_letter(column)}"


def _merge(pools: list[np.ndarray]) -> tuple[Ints, np.ndarray]:
    """One code for each distinct value. Measurements, too many to repeat, are passed over."""
    apart = [
        len(p) > _MANY and sum(bool(_DECIMAL.fullmatch(str(x))) for x in p[-50:]) > 40
        for p in pools
    ]
    shared = [x for pool, alone in zip(pools, apart, strict=True) if not alone for x in pool]
    stripped = np.array([x.strip() if isinstance(x, str) else x for x in shared], dtype=object)
    passed = np.repeat(apart, [len(pool) for pool in pools])
    merged = np.empty(len(passed), dtype=np.int32)
    merged[~passed], values = pd.factorize(stripped)
    merged[passed] = len(values) + np.arange(passed.sum())
    values = np.concatenate([values, *(p for p, alone in zip(pools, apart, strict=True) if alone)])
    merged[passed & (values[merged] == "")] = 0
    return np.maximum(merged, 0), values


def build_sheet(blocks: Iterable[list[tuple[Any, Any]]], separator: str = "") -> Sheet:
    """From blocks of rows, each a list of columns as codes (-1 if missing) and distinct values."""
    pools = [np.array([""], dtype=object)]
    pieces = []
    size = 1
    height = 0
    width = 0
    for block in blocks:
        for k, (local, distinct) in enumerate(block):
            narrow = np.asarray(local, dtype=np.min_scalar_type(-len(distinct) - 1))
            pieces.append((height, k, narrow, slice(size, size + len(distinct))))
            pools.append(np.asarray(distinct, dtype=object))
            size += len(distinct)
        height = height + len(block[0][0])
        width = len(block)
    merged, values = _merge(pools)
    # Columns are what the layouts scan, so each is contiguous.
    codes: Ints = np.zeros((height, width), dtype=np.int32, order="F")
    filled = np.zeros(height, dtype=bool)
    last = 0
    for top, k, local, pool in pieces:
        if merged[pool].any():
            cells = codes[top : top + len(local), k]
            np.append(merged[pool], np.int32(0)).take(local, out=cells, mode="wrap")
            filled[top : top + len(local)] |= cells != 0
            last = max(last, k) if cells.any() else last
    rows = np.flatnonzero(filled)
    if not len(rows):
        raise NoTableError("It is empty.")
    codes = codes[:, : last + 1]
    if len(rows) < height:
        # Usually only the first or last rows are empty, and a slice costs nothing.
        unbroken = rows[-1] - rows[0] < len(rows)
        codes = codes[rows[0] : rows[-1] + 1] if unbroken else np.asfortranarray(codes[rows])
    return Sheet(codes, values, rows + 1, separator)
