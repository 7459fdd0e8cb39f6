"""The log mean of cells that were not fitted, and whether the data determine it.

A cell's log mean is *estimable* if no change of the parameters moves it while moving no fitted
cell. Such changes form the null space of the design. That of the effects may be large, but a few
random members are enough: they move every cell that any member does.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .absorb import NormalEquations
from .arrays import Bools, Floats, Ints, Term
from .cells import CellIndex, locate
from .layouts import Layout
from .rank import column_scales, split_columns

# One random null vector could miss a cell by chance, and this many cannot in practice.
_NULL_VECTORS = 3
# A move under this share of the terms that add up to it is rounding error.
_ROUNDING_SHARE = 1e-6


@dataclass(frozen=True)
class Indeterminacy:
    """Changes of the effects and slopes, as columns, that move no fitted cell."""

    effects: Floats
    slopes: Floats

    def moves(self, levels: Ints, columns: Floats) -> Floats:
        """How far each change moves each new cell, as (cells, changes); 0 within rounding.

        ``levels`` is (terms, cells), as ``find_levels`` gives it.
        """
        moved = columns.T @ self.slopes
        magnitude = np.abs(columns.T) @ np.abs(self.slopes) + 1
        for codes in levels:
            moved += self.effects[codes]
        return np.where(np.abs(moved) <= _ROUNDING_SHARE * magnitude, 0.0, moved)

    def is_estimable(self, levels: Ints, columns: Floats) -> Bools:
        """Whether each new cell is estimable: its levels are known, and no change moves it."""
        is_known = (levels >= 0).all(axis=0)
        return np.asarray(is_known & ~self.moves(levels, columns).any(axis=1))


def find_indeterminacy(
    layout: Layout, columns: Floats, identified: Bools, fitted: Bools | None = None
) -> Indeterminacy:
    """``columns`` holds every regressor, identified or not. By default all cells are ``fitted``."""
    if fitted is None:
        fitted = np.ones(columns.shape[1], dtype=bool)
    equations = NormalEquations(layout, layout.pack(fitted.astype(float)))
    effects = equations.null_vectors(_NULL_VECTORS, np.random.default_rng(0))
    slopes = np.zeros((len(columns), _NULL_VECTORS))
    if not identified.all():
        # Add each combination of regressors that the effects can cancel, with those effects.
        scales = column_scales(columns[:, fitted])
        residuals = np.array([layout.pack(column) for column in columns]) / scales[:, None]
        projection = equations.partial_out(residuals)
        _, null = split_columns(np.array([layout.unpack(row)[fitted] for row in residuals]))
        effects = np.hstack([effects, -projection @ null])
        slopes = np.hstack([slopes, null / scales[:, None]])
    return Indeterminacy(effects, slopes)


def find_levels(layout: Layout, terms: Sequence[Term], index: CellIndex) -> Ints:
    """For each term and cell, the position of its coefficient; -1 where there is none."""
    levels = np.empty((len(terms), index.size), dtype=np.intp)
    for k, term in enumerate(terms):
        found = locate(layout.keys[k], index.keys(term))
        levels[k] = np.where(found >= 0, found + layout.slices[k].start, -1)
    return levels
