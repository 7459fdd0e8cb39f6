"""Which cells outside a fit have a mean of zero in its limit.

A cell does so exactly when its row of the design is a positive combination of separated rows,
plus any combination of fitted ones. A zero margin is not enough: another effect may explain it.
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


def _directions(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _by_programme(
    layout: ListLayout, columns: Floats, kept: Bools, levels: Ints, new_columns: Floats
) -> Bools:
    scales = column_scales(columns)[:, None]
    design = sparse.csr_matrix(
        sparse.hstack([layout.dummies(), sparse.csr_array((columns / scales).T)])
    )
    found = np.zeros(levels.shape[1], dtype=bool)
    for k in range(len(found) if design.nnz * len(found) <= _PROGRAMME_WORK else 0):
        row = np.r_[
            np.bincount(levels[:, k], minlength=layout.n_levels), (new_columns / scales)[:, k]
        ]
        # The least that the cell falls, along directions that lower every separated cell.
        solution = optimize.linprog(
            -row,
            design[~kept],
            -np.ones(len(kept))[~kept],
            design[kept],
            np.zeros(len(kept))[kept],
            bounds=(None, None),
        )
        found[k] = solution.status == 0 and solution.fun > 1e-7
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
    free = find_indeterminacy(layout, columns, identified, kept)
    lost_levels, levels = (find_levels(layout, terms, x) for x in (index.take(~kept), new_index))
    lost = free.moves(lost_levels, columns[:, ~kept])
    moves = free.moves(levels, new_columns)
    candidates = (levels >= 0).all(axis=0) & moves.any(axis=1)
    if not candidates.any() or not lost.any():
        return found
    # Most such cells move exactly as one separated cell does.
    tree = spatial.KDTree(np.unique(_directions(lost[lost.any(axis=1)]).round(9), axis=0))
    found[candidates] = tree.query(_directions(moves[candidates]))[0] < 1e-6
    # Or as several do, each of which has just one of the cell's empty levels.
    empty = layout.sums(kept.astype(float)) == 0
    alone = empty[lost_levels] & (empty[lost_levels].sum(axis=0) == 1)
    witness = np.where(empty, np.nan, 0.0)[:, None].repeat(moves.shape[1], axis=1)
    witness[lost_levels[alone]] = lost[np.nonzero(alone)[1]]
    found |= candidates & np.isclose(witness[levels].sum(axis=0), moves, 1e-6, 1e-6).all(axis=1)
    rest = candidates & ~found
    if rest.any():
        found[rest] = _by_programme(layout, columns, kept, levels[:, rest], new_columns[:, rest])
    return found
