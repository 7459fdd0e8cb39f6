"""The rank of a design: of absorbed effects on a set of cells, and of regressors beside them.

One or two terms are counted exactly from their graph. More are split along any axis that is fully
crossed with the others, or else factorised. If they are too large for that, the count from their
graphs is given, and marked as not exact.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import linalg

from .absorb import DENSE_LIMIT, NormalEquations
from .arrays import Bools, Floats, Term
from .cells import CellIndex, maximal_terms
from .graphs import components
from .layouts import ListLayout

# A column is collinear when no more than this share of its length is its own.
COLLINEAR = 1e-8
# A rough projection leaves far less than this share of a collinear column, so most need no more.
_CLEARLY_OWN = 0.03
_ROUGH_TOLERANCE = 1e-6
_FINAL_TOLERANCE = 1e-7
# With up to this many levels outside the largest term, factorising is quicker than splitting.
_FEW_LEVELS = 300


@dataclass(frozen=True)
class Rank:
    value: int
    exact: bool = True


def effects_rank(index: CellIndex, terms: Sequence[Term]) -> Rank:
    terms = maximal_terms(terms)
    if not terms or not index.size:
        return Rank(0)
    layout = ListLayout(index, terms)
    reduced = layout.n_levels - max(map(len, layout.keys))
    if len(terms) <= 2:
        return Rank(_count_levels(layout))
    if reduced > _FEW_LEVELS:
        crossed = _crossed_rank(index, terms)
        if crossed is not None:
            return crossed
    if reduced <= DENSE_LIMIT:
        return Rank(NormalEquations(layout, np.ones(index.size)).rank())
    return Rank(_count_levels(layout), exact=False)


def _count_levels(layout: ListLayout) -> int:
    """Inclusion-exclusion over the terms' connected components; exact for one or two terms."""
    total = 0
    for size in range(1, len(layout.codes) + 1):
        sign = 1 if size % 2 else -1
        for first, *others in combinations(range(len(layout.codes)), size):
            codes = layout.codes[first]
            count = len(layout.keys[first])
            for other in others:
                n_other = len(layout.keys[other])
                count, labels, _ = components(codes, layout.codes[other], count, n_other)
                codes = labels[codes]
            total += sign * count
    return total


def _without(term: Term, axis: int) -> Term:
    return tuple(other for other in term if other != axis)


def _crossed_rank(index: CellIndex, terms: Sequence[Term]) -> Rank | None:
    """Split off an axis whose every level holds the same cells, if there is one."""
    axes = tuple(sorted({axis for term in terms for axis in term}))
    n_cells = index.groups(axes).count
    for axis in axes:
        n_levels = index.groups((axis,)).count
        if index.groups(_without(axes, axis)).count * n_levels != n_cells:
            continue
        layer = index.take(index.codes[axis] == index.codes[axis][0])
        # The mean over the axis has every term. Each contrast has only the terms with the axis.
        common = effects_rank(layer, [_without(term, axis) for term in terms])
        varying = effects_rank(layer, [_without(term, axis) for term in terms if axis in term])
        return Rank(common.value + (n_levels - 1) * varying.value, common.exact and varying.exact)
    return None


def column_scales(columns: Floats) -> Floats:
    """Root mean squares, 1 for a column of zeros: rank must not depend on units."""
    scales = np.sqrt(np.einsum("kn,kn->k", columns, columns) / max(columns.shape[1], 1))
    return np.where(scales > 0, scales, 1.0)


def split_columns(residuals: Floats) -> tuple[Bools, Floats]:
    """Keep each scaled column that the earlier ones do not span.

    Also returns a null vector, as a column, for each column left out: a combination that is zero.
    """
    count, size = residuals.shape
    # The triangular factor has the columns' lengths and angles, in far fewer rows.
    factor = np.linalg.qr(residuals.T, mode="r") / np.sqrt(size)
    kept = np.zeros(count, dtype=bool)
    basis = np.zeros((len(factor), 0))
    for k, column in enumerate(factor.T):
        # Gram-Schmidt keeps its digits if it is done twice.
        for _ in range(2):
            column = column - basis @ (basis.T @ column)
        length = np.linalg.norm(column)
        if length > COLLINEAR:
            kept[k] = True
            basis = np.column_stack([basis, column / length])
    null = np.eye(count)[:, ~kept]
    if kept.any() and not kept.all():
        null[kept] = -np.linalg.lstsq(factor[:, kept], factor[:, ~kept], rcond=None)[0]
    return kept, null


def independent_columns(index: CellIndex, terms: Sequence[Term], columns: Floats) -> Bools:
    """The regressors, stored as rows, that neither the effects nor earlier ones span."""
    if not len(columns):
        return np.zeros(0, dtype=bool)
    residuals = columns / column_scales(columns)[:, None]
    equations = NormalEquations(ListLayout(index, terms), np.ones(index.size))
    equations.partial_out(residuals, _ROUGH_TOLERANCE)
    own_squares = np.linalg.eigvalsh(residuals @ residuals.T / index.size)
    if own_squares[0] > _CLEARLY_OWN**2 and not equations.has_failed:
        return np.ones(len(columns), dtype=bool)
    equations.partial_out(residuals, _FINAL_TOLERANCE)
    return split_columns(residuals)[0]


def independent_in_order(gram: Floats, tolerance: float = 1e-9, width: int = 96) -> Bools:
    """The columns that earlier ones do not span, from their cross-products.

    This is Cholesky's elimination, ``width`` columns at a time, which skips each column that has
    under ``tolerance`` of its sum of squares left. LAPACK's pivoting would reorder the columns, and
    so change the reference categories.
    """
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    # The cross-products of the columns still to come, net of those that are kept.
    schur = gram / lengths / lengths[:, None]
    kept = np.zeros(len(gram), dtype=bool)
    for start in range(0, len(gram), width):
        head = schur[:width, :width].copy()
        chosen = []
        for k in range(len(head)):
            if head[k, k] > tolerance:
                chosen.append(k)
                head -= np.outer(head[k], head[k] / head[k, k])
        kept[start + np.array(chosen, dtype=int)] = True
        tail = schur[width:, width:]
        if chosen and len(tail):
            root = linalg.cholesky(schur[np.ix_(chosen, chosen)], lower=True)
            explained = linalg.solve_triangular(root, schur[chosen, width:], lower=True)
            tail = tail - explained.T @ explained
        schur = tail
    return kept


def spans(index: CellIndex, terms: Sequence[Term], columns: Floats, vector: Floats) -> bool:
    """Whether the effects and the regressors can reproduce the vector."""
    return not independent_columns(index, terms, np.vstack([columns, vector]))[-1]


def random_member(index: CellIndex, terms: Sequence[Term], columns: Floats) -> Floats:
    """A random vector of a model's span; another model spans it only if it spans them all."""
    rng = np.random.default_rng(0)
    layout = ListLayout(index, terms)
    slopes = rng.uniform(1, 2, len(columns)) / column_scales(columns)
    return layout.add(slopes @ columns, rng.standard_normal(layout.n_levels))
