"""The dummy matrix of absorbed effects as an operator, never as columns.

A list layout serves any cells. A grid layout pads nearly complete tables to a dense array, so
that sums are reductions and cross-products are matrix products. Values in a layout's own order,
with its padding, are *packed*.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import CACHED_CELLS, Floats, Ints, Term, is_nearly_all
from .cells import CellIndex
from .cross_blocks import Block, SparseBlock, StackedBlock, Stacking
from .grid_terms import GridTerm, sum_to

# Padding costs less than indexing until about this many grid cells per real one.
_MAX_PADDING = 2.5
# A single solve gains less from the grid, and pays as much for filling it.
_MAX_PADDING_ONCE = 1.5
# Sorted cells are summed and spread run by run, if the runs are this long on average.
_LONG_RUN = 8


@dataclass(frozen=True)
class Slab:
    """Some consecutive packed ``cells``, which can be worked on while they are in the cache.

    ``pads`` counts from the slab's start. ``levels`` has, for each term, the place among the
    coefficients of the levels that the slab touches.
    """

    cells: slice
    pads: Ints
    levels: list[slice]


class Layout(ABC):
    """Coefficients are one vector, term after term; cell values are in packed order.

    ``size`` counts the packed cells, and ``pads`` lists those that are padding. For each term,
    ``keys`` has its levels' positions in its full table, and ``slices`` their coefficients' place.
    """

    def __init__(
        self, index: CellIndex, terms: Sequence[Term], size: int, keys: list[Ints], pads: Ints
    ) -> None:
        self.terms = list(terms)
        self._axis_lengths = index.shape
        self.size = size
        self.keys = keys
        self.pads = pads
        ends = np.cumsum([0, *map(len, keys)])
        self.slices = [slice(int(a), int(b)) for a, b in itertools.pairwise(ends)]
        self.n_levels = int(ends[-1])

    def terms_by_size(self) -> list[int]:
        """The terms, from the one with the most levels to the one with the fewest."""
        return sorted(range(len(self.keys)), key=lambda term: -len(self.keys[term]))

    def level_index(self, term: int) -> CellIndex:
        """The levels of a term as cells, whose other axes have the code 0."""
        axes = self.terms[term]
        shape = tuple(n if axis in axes else 1 for axis, n in enumerate(self._axis_lengths))
        return CellIndex.from_positions(self.keys[term], shape)

    @cached_property
    def slabs(self) -> list[Slab]:
        """The packed cells in pieces, which ``term_sums`` and ``apply`` also take."""
        return [self._whole]

    @property
    def _whole(self) -> Slab:
        return Slab(slice(0, self.size), self.pads, self.slices)

    def slabs_within(self, term: int) -> list[Slab]:
        """Pieces that split none of a term's levels."""
        is_split = self.slabs[0].levels[term] == self.slices[term]
        return [self._whole] if is_split else self.slabs

    def pack(self, values: Floats, fill: float = 0.0, out: Floats | None = None) -> Floats:
        """The cells' values in packed order, with ``fill`` as padding.

        Without ``out`` it may not be a copy.
        """
        if out is None:
            return values
        out[:] = values
        return out

    def unpack(self, values: Floats) -> Floats:
        return values

    def positions(self, cells: Ints) -> Ints:
        """Where some real cells are among the packed ones."""
        return cells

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

    def cell_levels(self) -> Ints:
        """The place among the coefficients of each real cell's levels, as (terms, cells)."""
        return np.array([self.level_codes(k) + own.start for k, own in enumerate(self.slices)])

    def dummies(self) -> Any:
        """The sparse dummy matrix of the real cells, for the few computations that need it."""
        n_cells = self.size - len(self.pads)
        n_terms = len(self.slices)
        if not n_terms:
            return sparse.csr_array((n_cells, 0))
        columns = self.cell_levels().T
        row_starts = np.arange(n_cells + 1) * n_terms
        parts = np.ones(columns.size), columns.ravel(), row_starts
        return sparse.csr_array(parts, shape=(n_cells, self.n_levels))

    def sums(self, values: Floats) -> Floats:
        """D' times the values: their sum in every level."""
        parts = [self.term_sums(values, term) for term in range(len(self.slices))]
        return np.concatenate([np.empty(0), *parts])

    def weighted_sums(self, columns: Floats, weights: Floats) -> Floats:
        """D'WX, as (levels, columns), for columns that are stored as rows."""
        sums = np.zeros((len(columns), self.n_levels))
        for slab in self.slabs:
            for own_sums, column in zip(sums, columns, strict=True):
                self.add_sums(own_sums, column[slab.cells] * weights[slab.cells], slab)
        return sums.T.copy()

    def add(self, cells: Floats, coefficients: Floats, slab: Slab | None = None) -> Floats:
        """Add D times the coefficients, in place, to all the cells or to those of a slab."""
        for term, levels in enumerate(self.slices if slab is None else slab.levels):
            self.apply(np.add, cells, term, coefficients[levels])
        return cells

    def add_sums(self, sums: Floats, values: Floats, slab: Slab) -> None:
        """Add a slab's part of D' times the values to the ``sums``."""
        for term, levels in enumerate(slab.levels):
            sums[levels] += self.term_sums(values, term)

    def expand(self, coefficients: Floats) -> Floats:
        """D times the coefficients."""
        return self.add(np.zeros(self.size), coefficients)


class ListLayout(Layout):
    """The cells as they come. ``codes`` has, for each term, each cell's level."""

    def __init__(self, index: CellIndex, terms: Sequence[Term]) -> None:
        groups = [index.groups(term) for term in terms]
        keys = [group.keys for group in groups]
        super().__init__(index, terms, index.size, keys, np.empty(0, dtype=int))
        self.codes = [group.codes for group in groups]
        # The pattern of each cross block is kept, since only the weights change between steps.
        self._patterns: dict[tuple[int, int], tuple[Ints | slice, Any]] = {}

    @cached_property
    def _runs(self) -> dict[int, Ints]:
        """Where each level starts and the last one ends, for terms that sort the cells."""
        runs = {}
        for term, codes in enumerate(self.codes):
            n_levels = len(self.keys[term])
            if 0 < _LONG_RUN * n_levels <= self.size and (codes[1:] >= codes[:-1]).all():
                runs[term] = np.searchsorted(codes, np.arange(n_levels + 1))
        return runs

    def term_sums(self, values: Floats, term: int) -> Floats:
        if term in self._runs:
            return np.add.reduceat(values, self._runs[term][:-1], dtype=float)
        return np.asarray(np.bincount(self.codes[term], values, len(self.keys[term])), float)

    def apply(self, operation: np.ufunc, cells: Floats, term: int, levels: Floats) -> None:
        if term in self._runs:
            by_cell = np.repeat(levels, np.diff(self._runs[term]))
        else:
            by_cell = levels.take(self.codes[term])
        operation(cells, by_cell, out=cells)

    def _pattern(self, first: int, second: int) -> tuple[Ints | slice, Any]:
        """The order that sorts the cells by the first term, and their matrix without its values."""
        shape = len(self.keys[first]), len(self.keys[second])
        order: Ints | slice = slice(None)
        starts = self._runs.get(first)
        if starts is None:
            # The narrowest codes are the quickest to sort.
            codes = self.codes[first].astype(np.min_scalar_type(shape[0]))
            order = np.argsort(codes, kind="stable")
            starts = np.r_[0, np.cumsum(np.bincount(self.codes[first], minlength=shape[0]))]
        narrow = np.int32 if self.size <= np.iinfo(np.int32).max else np.int64
        return order, (self.codes[second][order].astype(narrow), starts.astype(narrow))

    def cross(self, weights: Floats, first: int, second: int) -> Block:
        if second in self._runs and first not in self._runs:
            return self.cross(weights, second, first).transposed
        if (first, second) not in self._patterns:
            self._patterns[first, second] = self._pattern(first, second)
        order, pattern = self._patterns[first, second]
        shape = len(self.keys[first]), len(self.keys[second])
        return SparseBlock(sparse.csr_array((weights[order], *pattern), shape=shape))

    def level_codes(self, term: int) -> Ints:
        return self.codes[term]


class GridLayout(Layout):
    """The full table of the ``axes``, in which the real cells have these flat ``positions``.

    The ``axes`` are in the order of the table in memory, and the first is the lowest.
    """

    def __init__(
        self, index: CellIndex, terms: Sequence[Term], axes: Term, positions: Ints, pads: Ints
    ) -> None:
        keys = [np.arange(index.extent(term)) for term in terms]
        super().__init__(index, terms, index.extent(axes), keys, pads)
        self._shape = tuple(index.shape[axis] for axis in axes)
        self._grid_terms = [GridTerm([*map(axes.index, term)], self._shape) for term in terms]
        self._stackings: dict[tuple[int, int], tuple[list[int], Stacking]] = {}
        # Cells that come in order need only a mask, which is smaller.
        self._positions: Any = positions
        if is_nearly_all(index.size, self.size) and (positions[1:] > positions[:-1]).all():
            self._positions = np.ones(self.size, dtype=bool)
            self._positions[pads] = False

    def pack(self, values: Floats, fill: float = 0.0, out: Floats | None = None) -> Floats:
        packed = np.empty(self.size) if out is None else out
        packed[self._positions] = values
        packed[self.pads] = fill
        return packed

    def unpack(self, values: Floats) -> Floats:
        return values[self._positions]

    def positions(self, cells: Ints) -> Ints:
        if self._positions.dtype != bool:
            return self._positions[cells]
        # Each pad moves the later cells on by one.
        cells_before_pads = self.pads - np.arange(len(self.pads))
        return cells + np.searchsorted(cells_before_pads, cells, side="right")

    @cached_property
    def slabs(self) -> list[Slab]:
        n_rows = self._shape[0]
        row_cells = self.size // n_rows
        height = max(1, CACHED_CELLS // row_cells)
        slabs = []
        for top in range(0, n_rows, height):
            bottom = min(top + height, n_rows)
            cells = slice(top * row_cells, bottom * row_cells)
            first_pad, last_pad = np.searchsorted(self.pads, [cells.start, cells.stop])
            levels = list(self.slices)
            for term, every in enumerate(self.slices):
                if 0 in self._grid_terms[term].axes:
                    width = (every.stop - every.start) // n_rows
                    levels[term] = slice(every.start + top * width, every.start + bottom * width)
            slabs.append(Slab(cells, self.pads[first_pad:last_pad] - cells.start, levels))
        return slabs

    def term_sums(self, values: Floats, term: int) -> Floats:
        return self._grid_terms[term].sums(values)

    def apply(self, operation: np.ufunc, cells: Floats, term: int, levels: Floats) -> None:
        self._grid_terms[term].apply(operation, cells, levels)

    def _stacking(self, term: int, other: int) -> tuple[list[int], Stacking]:
        """The axes that a term does not share with the other, and its levels by shared layer."""
        if (term, other) not in self._stackings:
            axes = self._grid_terms[term].axes
            shared = sorted(set(axes) & set(self._grid_terms[other].axes))
            unshared = [axis for axis in axes if axis not in shared]
            n_layers = math.prod(self._shape[axis] for axis in shared)
            levels = self.keys[term].reshape([self._shape[axis] for axis in axes])
            by_layer = levels.transpose([axes.index(axis) for axis in shared + unshared])
            self._stackings[term, other] = unshared, Stacking.of(by_layer.reshape(n_layers, -1))
        return self._stackings[term, other]

    def cross(self, weights: Floats, first: int, second: int) -> Block:
        row_axes, rows = self._stacking(first, second)
        column_axes, columns = self._stacking(second, first)
        shared = sorted(set(self._grid_terms[first].axes) - set(row_axes))
        stack = sum_to(weights.reshape(self._shape), shared + row_axes + column_axes)
        stack = stack.reshape(*rows.levels.shape, -1)
        # BLAS needs each matrix to be contiguous along its rows or its columns.
        if stack.itemsize not in stack.strides[1:]:
            stack = np.ascontiguousarray(stack)
        return StackedBlock(stack, rows, columns)


def choose_layout(index: CellIndex, terms: Sequence[Term], *, once: bool = False) -> Layout:
    """The grid where the cells are distinct and nearly fill it, the list otherwise.

    ``once`` says that the effects are solved for only once, as in least squares.
    """
    most_padding = min(_MAX_PADDING, _MAX_PADDING_ONCE) if once else _MAX_PADDING
    axes = tuple(sorted({axis for term in terms for axis in term}))
    if len(terms) > 1 and index.size <= index.extent(axes) <= most_padding * index.size:
        # numpy's inner loops run along the last axis, and are slow if it is short.
        axes = (axes[0], *sorted(axes[1:], key=index.shape.__getitem__))
        positions = index.keys(axes)
        empty = np.ones(index.extent(axes), dtype=bool)
        empty[positions] = False
        pads = np.flatnonzero(empty)
        are_distinct = len(pads) + index.size == len(empty)
        if are_distinct:
            return GridLayout(index, terms, axes, positions, pads)
    return ListLayout(index, terms)
