"""The log mean of cells that were not fitted, and whether the data determine it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .absorb import NormalEquations
from .arrays import Bools, Floats, Ints, Term
from .cells import CellIndex, locate
from .layouts import Layout
from .rank import column_scales, split_columns


@dataclass(frozen=True)
class Indeterminacy:
    """Changes of the effects and slopes, as columns, that move no fitted cell."""

    effects: Floats
    slopes: Floats

    def moves(self, levels: Ints, columns: Floats) -> Floats:
        """How far each change, a column, moves each new cell; 0 within rounding."""
        moved = columns.T @ self.slopes
        size = np.abs(columns.T) @ np.abs(self.slopes) + 1
        for codes in levels:
            moved += self.effects[codes]
        return np.where(np.abs(moved) <= 1e-6 * size, 0.0, moved)

    def spares(self, levels: Ints, columns: Floats) -> Bools:
        """Whether these changes leave each new cell unmoved too."""
        return np.asarray((levels >= 0).all(axis=0) & ~self.moves(levels, columns).any(axis=1))


def find_indeterminacy(
    layout: Layout, columns: Floats, identified: Bools, fitted: Bools | None = None
) -> Indeterminacy:
    """``columns`` holds every regressor, identified or not. ``fitted`` marks the cells to hold."""
    held = np.ones(columns.shape[1], dtype=bool) if fitted is None else fitted
    equations = NormalEquations(layout, layout.pack(held.astype(float)))
    effects = equations.null_vectors(3, np.random.default_rng(0))
    slopes = np.zeros((len(columns), 3))
    if not identified.all():
        scales = column_scales(columns[:, held])
        residuals = np.array([layout.pack(column) for column in columns]) / scales[:, None]
        projection = equations.partial_out(residuals)
        vanishing = split_columns(np.array([layout.unpack(row)[held] for row in residuals]))[1]
        effects = np.hstack([effects, -projection @ vanishing])
        slopes = np.hstack([slopes, vanishing / scales[:, None]])
    return Indeterminacy(effects, slopes)


def find_levels(layout: Layout, terms: Sequence[Term], index: CellIndex) -> Ints:
    """For each term and cell, the position of its coefficient; -1 where there is none."""
    levels = np.empty((len(terms), index.size), dtype=np.intp)
    for k, term in enumerate(terms):
        found = locate(layout.keys[k], index.keys(term))
        levels[k] = np.where(found >= 0, found + layout.slices[k].start, -1)
    return levels
