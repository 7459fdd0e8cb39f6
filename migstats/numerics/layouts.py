"""The dummy matrix of absorbed effects as an operator, never as columns.

A list layout serves any cells. A grid layout pads nearly complete tables to a dense array, so
that sums are reductions and cross-products are matrix products. Values in a layout's own order,
with its padding, are *packed*.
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
# So many cells stay in a core's cache. A matrix of several times that is slow to read twice.
_CACHED_CELLS = 65_536
_LARGE_IN_CACHES = 8
# For up to this many columns, BLAS is faster one at a time.
_FEW_COLUMNS = 3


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
    """The same as dense matrices, one for each level of the axes that the terms share.

    ``stack`` is (layers, height, width). ``rows``, (layers, height), and ``columns``,
    (layers, width), give the levels of the two terms that each matrix joins.
    """

    stack: Floats
    rows: Ints
    columns: Ints

    def dot(self, values: Floats) -> Floats:
        out = np.empty((self.rows.size, values.shape[1]))
        n_columns = out.shape[1]
        width = 1 if n_columns <= _FEW_COLUMNS else n_columns
        for k in range(0, n_columns, width):
            out[self.rows, k : k + width] = self.stack @ values[self.columns, k : k + width]
        return out

    def suits_gram_dot(self, values: Floats) -> bool:
        """Whether ``gram_dot`` applies, and is faster than two products."""
        is_one_matrix = len(self.stack) == 1 and self.stack.flags.c_contiguous
        is_large = self.stack.size > _LARGE_IN_CACHES * _CACHED_CELLS
        return is_one_matrix and is_large and values.shape[1] <= _FEW_COLUMNS

    def gram_dot(self, weights: Floats, values: Floats) -> Floats:
        """B'WB times the values, for one matrix B, which is read from memory only once."""
        matrix = self.stack[0]
        weights = weights[self.rows[0], 0]
        vectors = values[self.columns[0]].T.copy()
        height = max(1, _CACHED_CELLS // len(values))
        sums = np.zeros(vectors.shape)
        out = np.empty(values.shape)
        for top in range(0, len(matrix), height):
            part = matrix[top : top + height]
            part_weights = weights[top : top + height]
            for total, vector in zip(sums, vectors, strict=True):
                total += (part @ vector * part_weights) @ part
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
    """Coefficients are one vector, term after term; cell values are in packed order.

    ``size`` counts the packed cells, and ``pads`` lists those that are padding. For each term,
    ``keys`` has its levels' positions in its full table, and ``slices`` their coefficients' place.
    """

    def __init__(self, size: int, keys: list[Ints], pads: Ints) -> None:
        self.size = size
        self.keys = keys
        self.pads = pads
        ends = np.cumsum([0, *map(len, keys)])
        self.slices = [slice(int(a), int(b)) for a, b in itertools.pairwise(ends)]
        self.n_levels = int(ends[-1])

    def terms_by_size(self) -> list[int]:
        """The terms, from the one with the most levels to the one with the fewest."""
        return sorted(range(len(self.keys)), key=lambda term: -len(self.keys[term]))

    def pack(self, values: Floats, fill: float = 0.0) -> Floats:
        """The cells' values in packed order, with ``fill`` as padding. It may not be a copy."""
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
        n_cells = self.size - len(self.pads)
        n_terms = len(self.slices)
        if not n_terms:
            return sparse.csr_array((n_cells, 0))
        columns = np.column_stack(
            [self.level_codes(term) + self.slices[term].start for term in range(n_terms)]
        )
        row_starts = np.arange(n_cells + 1) * n_terms
        parts = np.ones(columns.size), columns.ravel(), row_starts
        return sparse.csr_array(parts, shape=(n_cells, self.n_levels))

    def sums(self, values: Floats) -> Floats:
        """D' times the values: their sum in every level."""
        parts = [self.term_sums(values, term) for term in range(len(self.slices))]
        return np.concatenate([np.empty(0), *parts])

    def add(self, cells: Floats, coefficients: Floats) -> Floats:
        """Add D times the coefficients to the cells, in place."""
        for term, levels in enumerate(self.slices):
            self.apply(np.add, cells, term, coefficients[levels])
        return cells

    def expand(self, coefficients: Floats) -> Floats:
        """D times the coefficients."""
        return self.add(np.zeros(self.size), coefficients)


class ListLayout(Layout):
    """The cells as they come. ``codes`` has, for each term, each cell's level."""

    def __init__(self, index: CellIndex, terms: Sequence[Term]) -> None:
        groups = [index.groups(term) for term in terms]
        super().__init__(index.size, [group.keys for group in groups], np.empty(0, dtype=int))
        self.codes = [group.codes for group in groups]
        # The pattern of each cross block is kept, since only the weights change between steps.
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
    """The full table of the ``axes``, in which the real cells have these flat ``positions``.

    ``terms`` are renumbered to the axes of the grid.
    """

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
        """Sum over the other axes, and leave the ``kept`` ones in their given order."""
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
            """The term's unshared axes, and its levels with a row for each layer."""
            unshared = [axis for axis in term if axis not in shared]
            shape = [self.shape[axis] for axis in term]
            levels = np.arange(np.prod(shape)).reshape(shape)
            shared_first = [term.index(axis) for axis in shared + unshared]
            return unshared, levels.transpose(shared_first).reshape(layers, -1)

        row_axes, rows = arrange(one)
        column_axes, columns = arrange(other)
        stack = self._reduce(weights, shared + row_axes + column_axes)
        stack = stack.reshape(layers, rows.shape[1], columns.shape[1])
        # BLAS needs each matrix to be contiguous along its rows or its columns.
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
        are_distinct = len(pads) + index.size == len(empty)
        if are_distinct:
            return GridLayout(index, terms, axes, positions, pads)
    return ListLayout(index, terms)
