"""Summing a dense table by a term's levels, and spreading their values over it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .arrays import Floats


def sum_to(grid: Floats, kept: list[int]) -> Floats:
    """Sum over the other axes, and leave the ``kept`` ones in their given order."""
    operands: list[Any] = [grid, range(grid.ndim), kept]
    return np.asarray(np.einsum(*operands))


class GridTerm:
    """How a term lies in a grid, or in any slab of its rows. ``axes`` are those of the grid."""

    def __init__(self, axes: list[int], shape: tuple[int, ...]) -> None:
        self.axes = axes
        any_rows = (-1, *shape[1:])
        self._shape = any_rows
        in_memory = sorted(axes)
        self._is_turned = axes != in_memory
        self._own_shape = [any_rows[axis] for axis in axes]
        self._memory_shape = [any_rows[axis] for axis in in_memory]
        self._to_memory = [axes.index(axis) for axis in in_memory]
        self._from_memory = [in_memory.index(axis) for axis in axes]
        self._spread_shape = [n if axis in axes else 1 for axis, n in enumerate(any_rows)]
        # If the other axes are neighbours, the grid is (before, summed, after), which suits BLAS.
        summed = [axis for axis in range(len(shape)) if axis not in axes]
        self._blocks = None
        if summed and summed[-1] - summed[0] < len(summed):
            n_summed = math.prod(shape[axis] for axis in summed)
            n_after = math.prod(shape[summed[-1] + 1 :])
            self._blocks = (1, -1, n_after) if summed[0] == 0 else (-1, n_summed, n_after)
            self._ones = np.ones(n_summed)

    def sums(self, values: Floats) -> Floats:
        if self._blocks is None:
            return sum_to(values.reshape(self._shape), self.axes).ravel()
        blocks = values.reshape(self._blocks)
        ones = self._ones[: blocks.shape[1]]
        sums = blocks[:, :, 0] @ ones if blocks.shape[2] == 1 else ones @ blocks
        if self._is_turned:
            sums = sums.reshape(self._memory_shape).transpose(self._from_memory)
        return sums.ravel()

    def apply(self, operation: np.ufunc, cells: Floats, levels: Floats) -> None:
        if self._is_turned:
            levels = levels.reshape(self._own_shape).transpose(self._to_memory).copy()
        grid = cells.reshape(self._shape)
        operation(grid, levels.reshape(self._spread_shape), out=grid)
