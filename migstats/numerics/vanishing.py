"""Which cells outside a fit have a mean of zero in its limit.

A cell does so exactly when its row of the design is a positive combination of separated rows,
plus any combination of fitted ones. A zero margin is not enough: another effect may explain it.

Rows are compared by their *moves*: how they change along the directions that move no fitted cell.
Two quick tests on the moves settle most cells, and a linear programme each of the others.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse, spatial

from .arrays import Bools, Floats, Ints, Term
from .cells import CellIndex
from .extrapolation import find_indeterminacy, find_levels
from .layouts import ListLayout
from .rank import column_scales

# Entries of the design, times cells, that may be put to linear programmes.
_PROGRAMME_WORK = 5_000_000
# A smaller optimum of a programme is within its tolerance of zero.
_LEAST_FALL = 1e-7
# Moves that differ by less than this are the same. Duplicates are found to so many decimals.
_SAME_MOVE = 1e-6
_DECIMALS = 9


def _unit_rows(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _like_one_separated(moves: Floats, separated_moves: Floats) -> Bools:
    """Whether each cell's moves are a positive multiple of some separated cell's."""
    directions = _unit_rows(separated_moves[separated_moves.any(axis=1)])
    tree = spatial.KDTree(np.unique(directions.round(_DECIMALS), axis=0))
    distances, _ = tree.query(_unit_rows(moves))
    return np.asarray(distances < _SAME_MOVE)


def _like_several_separated(
    moves: Floats, levels: Ints, separated_moves: Floats, separated_levels: Ints, is_empty: Bools
) -> Bools:
    """Whether each cell's moves are the sum of those of one separated cell for each empty level.

    A level is empty if it has no fitted cell. Each separated cell must have just that one.
    """
    in_empty = is_empty[separated_levels]  # (terms, separated cells)
    only_empty = in_empty & (in_empty.sum(axis=0) == 1)
    _, cells = np.nonzero(only_empty)
    # An empty level without such a cell keeps its NaN, which matches nothing.
    by_level = np.where(is_empty, np.nan, 0.0)[:, None].repeat(moves.shape[1], axis=1)
    by_level[separated_levels[only_empty]] = separated_moves[cells]
    summed = by_level[levels].sum(axis=0)
    return np.asarray(np.isclose(summed, moves, _SAME_MOVE, _SAME_MOVE).all(axis=1))


def _by_programme(
    layout: ListLayout, columns: Floats, kept: Bools, levels: Ints, new_columns: Floats
) -> Bools:
    """The exact test. If it would be too much work, no cell is found to vanish."""
    scales = column_scales(columns)[:, None]
    design = sparse.csr_matrix(
        sparse.hstack([layout.dummies(), sparse.csr_array((columns / scales).T)])
    )
    found = np.zeros(levels.shape[1], dtype=bool)
    if design.nnz * len(found) > _PROGRAMME_WORK:
        return found
    scaled_columns = new_columns / scales
    for k in range(len(found)):
        dummies = np.bincount(levels[:, k], minlength=layout.n_levels)
        row = np.r_[dummies, scaled_columns[:, k]]
        # The least that the cell falls, along directions that lower every separated cell.
        solution = optimize.linprog(
            -row,
            A_ub=design[~kept],
            b_ub=-np.ones(np.count_nonzero(~kept)),
            A_eq=design[kept],
            b_eq=np.zeros(np.count_nonzero(kept)),
            bounds=(None, None),
        )
        found[k] = solution.status == 0 and solution.fun > _LEAST_FALL
    return found


def vanishing_cells(
    index: CellIndex,
    terms: Sequence[Term],
    columns: Floats,
    kept: Bools,
    identified: Bools,
    new_index: CellIndex,
    new_columns: Floats,
) -> Bools:
    """``index`` and ``columns`` have the separated cells too; ``kept`` marks the others."""
    found = np.zeros(new_index.size, dtype=bool)
    if kept.all() or not new_index.size:
        return found
    layout = ListLayout(index, terms)
    indeterminacy = find_indeterminacy(layout, columns, identified, kept)
    separated_levels = find_levels(layout, terms, index.take(~kept))
    separated_moves = indeterminacy.moves(separated_levels, columns[:, ~kept])
    levels = find_levels(layout, terms, new_index)
    moves = indeterminacy.moves(levels, new_columns)
    candidates = (levels >= 0).all(axis=0) & moves.any(axis=1)
    if not candidates.any() or not separated_moves.any():
        return found
    found[candidates] = _like_one_separated(moves[candidates], separated_moves)
    is_empty = layout.sums(kept.astype(float)) == 0
    found |= candidates & _like_several_separated(
        moves, levels, separated_moves, separated_levels, is_empty
    )
    rest = candidates & ~found
    if rest.any():
        found[rest] = _by_programme(layout, columns, kept, levels[:, rest], new_columns[:, rest])
    return found
