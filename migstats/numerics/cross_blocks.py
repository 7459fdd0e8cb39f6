"""The blocks of the normal equations that join the levels of two absorbed terms."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints

# So many cells stay in a core's cache. A matrix of several times that is slow to read twice.
_CACHED_CELLS = 65_536
_LARGE_IN_CACHES = 8
# For up to this many columns, BLAS and SciPy are faster one at a time.
_FEW_COLUMNS = 3
_FEW_SPARSE_COLUMNS = 5


@dataclass(frozen=True)
class SparseBlock:
    """Weighted counts of one term's levels against another's."""

    matrix: Any

    def dot(self, values: Floats) -> Floats:
        if 1 < values.shape[1] <= _FEW_SPARSE_COLUMNS:
            return np.column_stack([self.matrix @ column for column in values.T])
        return np.asarray(self.matrix @ values)

    @cached_property
    def transposed(self) -> SparseBlock:
        return SparseBlock(self.matrix.T)

    def as_matrix(self) -> Any:
        return self.matrix


@dataclass(frozen=True)
class Stacking:
    """A term's ``levels`` as (layers, places), and each level's flat position there."""

    levels: Ints
    positions: Ints

    @classmethod
    def of(cls, levels: Ints) -> Stacking:
        positions = np.empty(levels.size, dtype=np.intp)
        positions[levels.ravel()] = np.arange(levels.size)
        return cls(levels, positions)

    def stacked(self, values: Floats) -> Floats:
        return values.take(self.levels, axis=0)

    def unstacked(self, values: Floats) -> Floats:
        return values.reshape(self.levels.size, -1).take(self.positions, axis=0)


@dataclass(frozen=True)
class StackedBlock:
    """The same as dense matrices, one for each level of the axes that the terms share.

    ``stack`` is (layers, height, width). ``rows``, (layers, height), and ``columns``,
    (layers, width), give the levels of the two terms that each matrix joins.
    """

    stack: Floats
    rows: Stacking
    columns: Stacking

    def dot(self, values: Floats) -> Floats:
        if not (1 < values.shape[1] <= _FEW_COLUMNS and self.stack.size > _CACHED_CELLS):
            return self.rows.unstacked(self.stack @ self.columns.stacked(values))
        return np.hstack([self.dot(column[:, None]) for column in values.T])

    def suits_gram_dot(self, values: Floats) -> bool:
        """Whether ``gram_dot`` applies, and is faster than two products."""
        is_one_matrix = len(self.stack) == 1 and self.stack.flags.c_contiguous
        is_large = self.stack.size > _LARGE_IN_CACHES * _CACHED_CELLS
        return is_one_matrix and is_large and values.shape[1] <= _FEW_COLUMNS

    def gram_dot(self, weights: Floats, values: Floats) -> Floats:
        """B'WB times the values, for one matrix B, which is read from memory only once."""
        matrix = self.stack[0]
        weights = self.rows.stacked(weights).ravel()
        vectors = self.columns.stacked(values)[0].T.copy()
        height = max(1, _CACHED_CELLS // len(values))
        sums = np.zeros(vectors.shape)
        for top in range(0, len(matrix), height):
            part = matrix[top : top + height]
            part_weights = weights[top : top + height]
            for total, vector in zip(sums, vectors, strict=True):
                total += (part @ vector * part_weights) @ part
        return self.columns.unstacked(sums.T)

    @cached_property
    def transposed(self) -> StackedBlock:
        return StackedBlock(self.stack.swapaxes(1, 2), self.columns, self.rows)

    def as_matrix(self) -> Any:
        rows = self.rows.levels
        columns = self.columns.levels
        if len(self.stack) == 1:
            return self.stack[0]
        rows, columns = np.broadcast_arrays(rows[:, :, None], columns[:, None, :])
        return sparse.csr_array((self.stack.ravel(), (rows.ravel(), columns.ravel())))


Block = SparseBlock | StackedBlock
