"""The dummy matrix of absorbed effects as an operator, never as columns.

A list layout serves any cells. A grid layout pads nearly complete tables to a dense array, so
that sums are reductions and cross-products are matrix products.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from string import ascii_lowercase
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints, Term
from .cells import CellIndex

# Padding costs less than indexing until about this many grid cells per real one.
_MAX_PADDING = 2.5
_CACHED_CELLS = 65_536


@dataclass(frozen=True)
class SparseBlock:
    """Weighted counts of one term's levels against another's."""

    matrix: Any

    def dot(self, values: Floats) -> Floats:
        return np.asarray(self.matrix @ values)

    def transposed(self) -> SparseBlock:
        return SparseBlock(self.matrix.T)

    def as_matrix(self) -> Any:
        return self.matrix


@dataclass(frozen=True)
class StackedBlock:
    """The same as dense matrices, one for each level of the axes that the terms share."""

    stack: Floats
    rows: Ints
    columns: Ints

    def dot(self, values: Floats) -> Floats:
        out = np.empty((self.rows.size, values.shape[1]))
        # For two or three columns, BLAS is faster one at a time.
        width = 1 if out.shape[1] < 4 else out.shape[1]
        for k in range(0, out.shape[1], width):
            out[self.rows, k : k + width] = self.stack @ values[self.columns, k : k + width]
        return out

    @property
    def is_large_matrix(self) -> bool:
        whole = len(self.stack) == 1 and self.stack.flags.c_contiguous
        return whole and self.stack.size > 8 * _CACHED_CELLS

    def there_and_back(self, weights: Floats, values: Floats) -> Floats:
        """B'WB times the values, for one matrix B, which is read from memory only once."""
        matrix = self.stack[0]
        weights = weights[self.rows[0], 0]
        vectors = values[self.columns[0]].T.copy()
        height = max(1, _CACHED_CELLS // len(values))
        sums = np.zeros(vectors.shape)
        out = np.empty(values.shape)
        for top in range(0, len(matrix), height):
            part = matrix[top : top + height]
            own = weights[top : top + height]
            for total, vector in zip(sums, vectors, strict=True):
                total += (part @ vector * own) @ part
        out[self.columns[0]] = sums.T
        return out

    def transposed(self) -> StackedBlock:
        return StackedBlock(self.stack.swapaxes(1, 2), self.columns, self.rows)

    def as_matrix(self) -> Any:
        if len(self.stack) == 1:
            return self.stack[0]
        rows, columns = np.broadcast_arrays(self.rows[:, :, None], self.columns[:, None, :])
        return sparse.csr_array((self.stack.ravel(), (rows.ravel(), columns.ravel())))


Block = SparseBlock | StackedBlock


class Layout(ABC):
    """Coefficients are one vector, term after term; cell values are in packed order."""

    def __init__(self, size: int, keys: list[Ints], pads: Ints) -> None:
        self.size = size
        self.keys = keys
        self.pads = pads
        ends = np.cumsum([0, *map(len, keys)])
        self.slices = [slice(int(a), int(b)) for a, b in itertools.pairwise(ends)]
        self.n_levels = int(ends[-1])

    def pack(self, values: Floats, fill: float = 0.0) -> Floats:
        return values

    def unpack(self, values: Floats) -> Floats:
        return values

    @abstractmethod
    def term_sums(self, values: Floats, term: int) -> Floats:
        """Sum the cells by the levels of one term."""

    @abstractmethod
    def apply(self, operation: np.ufunc, cells: Floats, term: int, levels: Floats) -> None:
        """Combine each cell, in place, with the value of its level."""

    @abstractmethod
    def cross(self, weights: Floats, first: int, second: int) -> Block:
        """One off-diagonal block of the normal equations."""

    def level_codes(self, term: int) -> Ints:
        """Each real cell's level in one term."""
        codes = np.zeros(self.size)
        self.apply(np.add, codes, term, np.arange(float(len(self.keys[term]))))
        return self.unpack(codes).astype(np.intp)

    def dummies(self) -> Any:
        """The sparse dummy matrix of the real cells, for the few computations that need it."""
        size = self.size - len(self.pads)
        count = len(self.slices)
        if not count:
            return sparse.csr_array((size, 0))
        columns = np.column_stack(
            [self.level_codes(k) + self.slices[k].start for k in range(count)]
        )
        parts = np.ones(columns.size), columns.ravel(), np.arange(size + 1) * count
        return sparse.csr_array(parts, shape=(size, self.n_levels))

    def sums(self, values: Floats) -> Floats:
        parts = [self.term_sums(values, term) for term in range(len(self.slices))]
        return np.concatenate([np.empty(0), *parts])

    def add(self, cells: Floats, coefficients: Floats) -> Floats:
        for term, levels in enumerate(self.slices):
            self.apply(np.add, cells, term, coefficients[levels])
        return cells

    def expand(self, coefficients: Floats) -> Floats:
        return self.add(np.zeros(self.size), coefficients)


class ListLayout(Layout):
    def __init__(self, index: CellIndex, terms: Sequence[Term]) -> None:
        groups = [index.groups(term) for term in terms]
        super().__init__(index.size, [group.keys for group in groups], np.empty(0, dtype=int))
        self.codes = [group.codes for group in groups]
        self._sorted: dict[tuple[int, int], tuple[Ints, Ints, Ints]] = {}

    def term_sums(self, values: Floats, term: int) -> Floats:
        return np.asarray(np.bincount(self.codes[term], values, len(self.keys[term])), float)

    def apply(self, operation: np.ufunc, cells: Floats, term: int, levels: Floats) -> None:
        operation(cells, levels[self.codes[term]], out=cells)

    def cross(self, weights: Floats, first: int, second: int) -> Block:
        shape = len(self.keys[first]), len(self.keys[second])
        if (first, second) not in self._sorted:
            order = np.argsort(self.codes[first], kind="stable")
            starts = np.r_[0, np.cumsum(np.bincount(self.codes[first], minlength=shape[0]))]
            self._sorted[first, second] = order, self.codes[second][order], starts
        order, columns, starts = self._sorted[first, second]
        return SparseBlock(sparse.csr_array((weights[order], columns, starts), shape=shape))

    def level_codes(self, term: int) -> Ints:
        return self.codes[term]


class GridLayout(Layout):
    def __init__(
        self, index: CellIndex, terms: Sequence[Term], axes: Term, positions: Ints, pads: Ints
    ) -> None:
        super().__init__(index.extent(axes), [np.arange(index.extent(t)) for t in terms], pads)
        self.shape = tuple(index.shape[axis] for axis in axes)
        self.terms = [[axes.index(axis) for axis in term] for term in terms]
        # Cells that come in order need only a mask, which is smaller and faster.
        self._positions: Any = positions
        if (positions[1:] > positions[:-1]).all():
            self._positions = np.ones(self.size, dtype=bool)
            self._positions[pads] = False

    def pack(self, values: Floats, fill: float = 0.0, out: Floats | None = None) -> Floats:
        packed = np.empty(self.size) if out is None else out
        packed[self._positions] = values
        packed[self.pads] = fill
        return packed

    def unpack(self, values: Floats) -> Floats:
        return values[self._positions]

    def _reduce(self, values: Floats, kept: list[int]) -> Floats:
        axes = ascii_lowercase[: len(self.shape)]
        subscripts = f"{axes}->{''.join(axes[axis] for axis in kept)}"
        return np.asarray(np.einsum(subscripts, values.reshape(self.shape)))

    def term_sums(self, values: Floats, term: int) -> Floats:
        return self._reduce(values, self.terms[term]).ravel()

    def apply(self, operation: np.ufunc, cells: Floats, term: int, levels: Floats) -> None:
        shape = [n if axis in self.terms[term] else 1 for axis, n in enumerate(self.shape)]
        grid = cells.reshape(self.shape)
        operation(grid, levels.reshape(shape), out=grid)

    def cross(self, weights: Floats, first: int, second: int) -> Block:
        one = self.terms[first]
        other = self.terms[second]
        shared = [axis for axis in one if axis in other]
        layers = int(np.prod([self.shape[axis] for axis in shared]))

        def arrange(term: list[int]) -> tuple[list[int], Ints]:
            own = [axis for axis in term if axis not in shared]
            levels = np.arange(np.prod([self.shape[axis] for axis in term]))
            levels = levels.reshape([self.shape[axis] for axis in term])
            return own, levels.transpose([term.index(a) for a in shared + own]).reshape(layers, -1)

        (row_axes, rows), (column_axes, columns) = arrange(one), arrange(other)
        stack = self._reduce(weights, shared + row_axes + column_axes)
        stack = stack.reshape(layers, rows.shape[1], columns.shape[1])
        if stack.itemsize not in stack.strides[1:]:
            stack = np.ascontiguousarray(stack)
        return StackedBlock(stack, rows, columns)


def choose_layout(index: CellIndex, terms: Sequence[Term]) -> Layout:
    """The grid where the cells are distinct and nearly fill it, the list otherwise."""
    axes = tuple(sorted({axis for term in terms for axis in term}))
    if len(terms) > 1 and index.size <= index.extent(axes) <= _MAX_PADDING * index.size:
        positions = index.keys(axes)
        empty = np.ones(index.extent(axes), dtype=bool)
        empty[positions] = False
        pads = np.flatnonzero(empty)
        if len(pads) + index.size == len(empty):
            return GridLayout(index, terms, axes, positions, pads)
    return ListLayout(index, terms)
