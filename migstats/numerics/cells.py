"""Cells of a table as integer codes, and their grouping by terms."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import cast

import numpy as np

from .._support.errors import LimitError
from .arrays import Bools, Ints, Term, selector

# From this many cells, narrower codes save memory that matters.
_MANY_CELLS = 2_000_000
# The product of two codes below this fits in 32 bits.
_NARROW_LEVELS = 2**15
# Marking keys in a table beats sorting them, until the table has this many slots for each key.
_SLOTS_PER_KEY = 16
_FREE_SLOTS = 4096


@dataclass(frozen=True)
class Groups:
    """Each cell's group, and each group's position in the term's full table."""

    codes: Ints
    keys: Ints

    @property
    def count(self) -> int:
        return len(self.keys)


@dataclass(frozen=True)
class CellIndex:
    """A list of cells: one array of level codes for each axis."""

    codes: tuple[Ints, ...]
    shape: tuple[int, ...]
    size: int

    @classmethod
    def from_positions(cls, positions: Ints, shape: tuple[int, ...]) -> CellIndex:
        return cls(tuple(np.unravel_index(positions, shape)), shape, len(positions))

    def extent(self, term: Term) -> int:
        """The size of the full table of the term's axes."""
        return math.prod(self.shape[axis] for axis in term)

    def keys(self, term: Term) -> Ints:
        """Each cell's flat position in the table of the term's axes."""
        if self.extent(term) > np.iinfo(np.int64).max:
            raise LimitError("Too many combinations of categories; cross fewer columns.")
        if not term:
            return np.zeros(self.size, dtype=np.intp)
        keys = self.codes[term[0]].astype(np.intp, copy=len(term) > 1)
        for axis in term[1:]:
            keys *= self.shape[axis]
            keys += self.codes[axis]
        return keys

    def groups(self, term: Term) -> Groups:
        return compress(self.keys(term), self.extent(term))

    def narrowed(self) -> CellIndex:
        """A long list of pairs in half the memory, if no product of two codes can overflow."""
        if self.size < _MANY_CELLS or len(self.shape) != 2 or max(self.shape) >= _NARROW_LEVELS:
            return self
        codes = tuple(cast("Ints", wide.astype(np.int32)) for wide in self.codes)
        return CellIndex(codes, self.shape, self.size)

    def take(self, rows: Bools | Ints) -> CellIndex:
        if rows.dtype == bool and rows.all():
            return self
        rows = selector(rows)
        size = int(np.count_nonzero(rows)) if rows.dtype == bool else len(rows)
        return CellIndex(tuple(codes[rows] for codes in self.codes), self.shape, size)


def _suits_table(keys: Ints, extent: int) -> bool:
    return extent <= _SLOTS_PER_KEY * len(keys) + _FREE_SLOTS


def distinct_keys(keys: Ints, extent: int) -> Ints:
    """The keys that occur, which are all below ``extent``, in ascending order."""
    if not _suits_table(keys, extent):
        return np.unique(keys)
    seen = np.zeros(extent, dtype=bool)
    seen[keys] = True
    return np.flatnonzero(seen)


def compress(keys: Ints, extent: int) -> Groups:
    """Number the distinct keys, which are all below ``extent``, in ascending order."""
    if not _suits_table(keys, extent):
        distinct, codes = np.unique(keys, return_inverse=True)
        return Groups(codes, distinct)
    distinct = distinct_keys(keys, extent)
    if len(distinct) == extent:
        return Groups(keys, distinct)
    numbers = np.empty(extent, dtype=np.intp)
    numbers[distinct] = np.arange(len(distinct))
    return Groups(numbers.take(keys), distinct)


def locate(sorted_keys: Ints, keys: Ints) -> Ints:
    """Positions of the keys among the sorted ones, -1 where absent."""
    if not len(sorted_keys):
        return np.full(len(keys), -1)
    found = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[found] == keys, found, -1)


def maximal_terms(terms: Iterable[Sequence[int]]) -> tuple[Term, ...]:
    """The terms that no other contains; they span the same model."""
    distinct = list(dict.fromkeys(tuple(sorted(set(term))) for term in terms))
    return tuple(t for t in distinct if not any(set(t) < set(other) for other in distinct))


def closure(terms: Iterable[Term]) -> list[Term]:
    """The terms and all those they contain, lowest order first."""
    found = {
        part for term in terms for size in range(len(term) + 1) for part in combinations(term, size)
    }
    return sorted(found, key=lambda term: (len(term), term))
