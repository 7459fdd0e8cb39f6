"""Which cells have a positive Poisson fit, and what is identified on them.

A zero cell is separated when some direction of the model vanishes on every positive cell, is
nowhere negative, and is positive there: the likelihood then rises for ever along its opposite.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from .absorb import NormalEquations
from .arrays import Bools, Floats, Term, sum_rows
from .cells import CellIndex, maximal_terms
from .graphs import two_way_support
from .layouts import ListLayout
from .rank import column_scales, effects_rank, independent_columns, split_columns
from .triangle import REDUCED_TERMS, Reduction, reduce_triangle

# Most free directions that the linear programme is given, and most entries in them.
MAX_DIRECTIONS = 2048
_MAX_ENTRIES = 100_000_000
_MAX_NONZEROS = 5_000_000
# Most cells of a three-way model that the spreading of signs may leave to the programme.
MAX_UNSETTLED = 100_000
_SAMPLE = 30_000
_NOISE = 1e-7


@dataclass(frozen=True)
class Support:
    """The cells that are not separated, and the rank of the effects on them."""

    kept: Bools
    rank: int
    exact: bool = True


def find_support(
    index: CellIndex, terms: Sequence[Term], positive: Bools, columns: Floats
) -> tuple[Support, Bools]:
    """The support under effects and regressors, and the regressors identified on it."""
    support = effects_support(index, terms, positive)
    kept = support.kept
    # Regressors that the positive cells identify take no part in a direction that vanishes there.
    if not len(columns) or _independent_on_sample(index, terms, positive, columns):
        return support, np.ones(len(columns), dtype=bool)
    separated, exact = _separate(index.take(kept), terms, positive[kept], columns[:, kept])
    if separated.any():
        kept = _narrow(kept, ~separated)
        support = effects_support(index.take(kept), terms, np.ones(kept.sum(), dtype=bool))
    identified = independent_columns(index.take(kept), terms, columns[:, kept])
    return Support(kept, support.rank, support.exact and exact), identified


def _narrow(kept: Bools, among_kept: Bools) -> Bools:
    if len(among_kept) == len(kept):
        return among_kept
    narrowed = kept.copy()
    narrowed[kept] = among_kept
    return narrowed


def _independent_on_sample(
    index: CellIndex, terms: Sequence[Term], positive: Bools, columns: Floats
) -> bool:
    """Full rank on some positive cells proves it on all, and spares a pass over a large table."""
    rows = np.flatnonzero(positive)
    if len(rows) > 2 * _SAMPLE:
        # Cells that share their zones, unlike a random draw, leave the effects something to spare.
        zones = index.codes[0][rows] if terms and index.codes else rows
        some = rows[zones <= np.quantile(zones[:: len(rows) // 1000], _SAMPLE / len(rows))]
        if independent_columns(index.take(some), terms, columns[:, some]).all():
            return True
    return bool(independent_columns(index.take(rows), terms, columns[:, rows]).all())


def effects_support(index: CellIndex, terms: Sequence[Term], positive: Bools) -> Support:
    """The support under absorbed effects alone."""
    terms = maximal_terms(terms)
    kept = np.ones(index.size, dtype=bool)
    layout = ListLayout(index, terms)
    if len(terms) == 2:
        n_left, n_right = map(len, layout.keys)
        kept, value = two_way_support(layout.codes[0], layout.codes[1], n_left, n_right, positive)
        return Support(kept, value)
    for codes, keys in zip(layout.codes, layout.keys, strict=True):
        live = np.zeros(len(keys), dtype=bool)
        live[codes[positive]] = True
        if not live.all():
            kept &= live[codes]
    index = index.take(kept)
    positive = positive[kept]
    support = _triangle_support(index, terms, positive)
    if support is not None:
        return Support(_narrow(kept, support.kept), support.rank, support.exact)
    exact = True
    if len(terms) > 1:
        separated, exact = _separate(index, terms, positive, np.empty((0, index.size)))
        kept = _narrow(kept, ~separated)
        index = index.take(~separated)
    rank = effects_rank(index, terms)
    return Support(kept, rank.value, exact and rank.exact)


def _triangle_support(index: CellIndex, terms: Sequence[Term], positive: Bools) -> Support | None:
    """The support of three terms that cross three sets of axes two by two; None for others."""
    if len(terms) != 3:
        return None
    one, two, three = map(set, terms)
    sets = [one & two, one & three, two & three]
    if one & two & three or one | two | three != set.union(*sets):
        return None
    period, origin, destination = sorted(
        (index.groups(tuple(sorted(axes))) for axes in sets), key=lambda groups: groups.count
    )
    ends = CellIndex(
        (origin.codes, destination.codes), (origin.count, destination.count), index.size
    )
    pairs = ends.groups((0, 1))
    if pairs.count * period.count > 50 * index.size:
        return None
    allowed, present = np.zeros((2, pairs.count, period.count), dtype=bool)
    allowed[pairs.codes, period.codes] = True
    present[pairs.codes[positive], period.codes[positive]] = True
    origins, destinations = np.divmod(pairs.keys, destination.count)
    counts = present.astype(float)
    live = (
        sum_rows(origins, origin.count, counts),
        sum_rows(destinations, destination.count, counts),
    )
    reduction = reduce_triangle(origins, destinations, present, live[0] > 0, live[1] > 0, allowed)
    rest = reduced_support(reduction)
    allowed[reduction.pairs, reduction.periods] = rest.kept
    return Support(allowed[pairs.codes, period.codes], rest.rank, rest.exact)


def reduced_support(reduction: Reduction) -> Support:
    """Which of a reduction's cells are kept, and the rank of the whole three-way model."""
    index = reduction.index
    positive = reduction.positive
    kept = np.ones(index.size, dtype=bool)
    exact = index.size <= MAX_UNSETTLED
    if exact and not positive.all():
        kept[~positive] = ~_reachable_by_effects(
            ListLayout(index, REDUCED_TERMS).dummies(), positive
        )
    rank = effects_rank(index.take(kept), REDUCED_TERMS)
    return Support(kept[reduction.slots], reduction.fixed_rank + rank.value, exact and rank.exact)


def _reachable_by_effects(dummies: sparse.csr_array, positive: Bools) -> Bools:
    """One sparse programme: raise as many zero cells as possible to 1, and no positive cell."""
    zeros = np.count_nonzero(~positive)
    width = dummies.shape[1]
    raised = sparse.eye_array(len(positive), format="csc")[:, ~positive]
    lower = np.full(width + zeros, -np.inf)
    upper = np.full(width + zeros, np.inf)
    lower[width:] = 0
    upper[width:] = 1
    gains = np.r_[np.zeros(width), np.ones(zeros)]
    matrix = sparse.hstack([dummies, -raised])
    return _maximise(gains, matrix, np.where(positive, 0, np.inf), (lower, upper))[width:] > 0.5


def _maximise(
    gains: Floats, matrix: sparse.csr_array, most: Floats | float, bounds: tuple[Any, Any]
) -> Floats:
    """The best point within the bounds at which each row lies between 0 and ``most``."""
    matrix = sparse.csc_array(matrix)
    # SciPy 1.13 passes only 32-bit indices to its solver.
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    rows = optimize.LinearConstraint(matrix, 0, most)
    solution = optimize.milp(-gains, constraints=rows, bounds=optimize.Bounds(*bounds))
    if solution.x is None:
        raise FloatingPointError(f"The check for separation failed: {solution.message}")
    return np.asarray(solution.x)


def _separate(
    index: CellIndex, terms: Sequence[Term], positive: Bools, columns: Floats
) -> tuple[Bools, bool]:
    """The separated cells by the general method, and whether it could be carried through."""
    separated = np.zeros(index.size, dtype=bool)
    if positive.all():
        return separated, True
    layout = ListLayout(index, terms)
    equations = NormalEquations(layout, positive.astype(float))
    directions = _regressor_directions(equations, positive, columns)
    rng = np.random.default_rng(0)
    probes = np.empty((0, directions.shape[1]))
    exact = True
    # Random directions span them all once there are clearly more of them than their rank.
    while len(terms) > 1 and len(_echelon(probes)[1]) > len(probes) - 2:
        count = max(len(probes), 3)
        exact = len(probes) < MAX_DIRECTIONS and probes.size < _MAX_ENTRIES
        if not exact:
            break
        vectors = equations.null_vectors(count, rng)
        probes = np.vstack([probes, *(layout.expand(v)[~positive] for v in vectors.T)])
    basis = _echelon(np.vstack([directions, probes]))[0]
    if basis.nnz > _MAX_NONZEROS and len(probes):
        basis = _echelon(directions)[0]
        exact = False
    separated[~positive] = _reachable(basis)
    return separated, exact


def _regressor_directions(equations: NormalEquations, positive: Bools, columns: Floats) -> Floats:
    """On the zero cells, the combinations of regressors that vanish on the positive ones."""
    if not len(columns):
        return np.empty((0, np.count_nonzero(~positive)))
    unused = ~columns[:, positive].any(axis=1)
    scales = np.where(unused, column_scales(columns), column_scales(columns[:, positive]))
    residuals = columns / scales[:, None]
    equations.partial_out(residuals)
    return split_columns(residuals[:, positive])[1].T @ residuals[:, ~positive]


def _echelon(directions: Floats) -> tuple[sparse.csr_array, Floats]:
    """A sparse basis, a row for each cell, of the span of the directions; and its pivots."""
    lengths = np.abs(directions).max(axis=0, initial=0)
    cells = np.flatnonzero(lengths > _NOISE)
    if not len(cells):
        return sparse.csr_array((directions.shape[1], 0)), np.empty(0)
    # Shrinking the long columns keeps one outlying cell from hiding the others.
    factor, order = linalg.qr(
        directions[:, cells] / np.maximum(lengths[cells], 1), mode="r", pivoting=True
    )
    pivots = np.abs(factor.diagonal())
    rank = int((pivots > _NOISE).sum())
    basis = linalg.solve_triangular(factor[:rank, :rank], factor[:rank]).T
    basis /= np.maximum(np.abs(basis).max(axis=1, keepdims=True), _NOISE)
    rows, which = np.nonzero(np.abs(basis) > 1e-9)
    shape = directions.shape[1], rank
    return sparse.csr_array((basis[rows, which], (cells[order][rows], which)), shape), pivots[:rank]


def _reachable(basis: sparse.csr_array) -> Bools:
    """The rows on which some nowhere negative combination of the columns is positive."""
    found = np.zeros(basis.shape[0], dtype=bool)
    rows = np.flatnonzero(np.diff(basis.indptr))
    # Rows once found are free: a large multiple of their direction outweighs any later one.
    while len(rows):
        matrix = basis[rows]
        reached = matrix @ _maximise(matrix.sum(axis=0), matrix, 1, (-1e3, 1e3)) > 1e-5
        if not reached.any():
            break
        found[rows[reached]] = True
        rows = rows[~reached]
    return found
