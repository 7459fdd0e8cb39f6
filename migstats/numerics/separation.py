"""Which cells have a positive Poisson fit, and what is identified on them.

A zero cell is separated when some direction of the model vanishes on every positive cell, is
nowhere negative, and is positive there: the likelihood then rises for ever along its opposite.
The other cells are the *support*. It is found by the cheapest method that applies:

- Two terms: the strongly connected components of their graph.
- Three terms such as (ij, it, jt): ``triangle`` leaves a small linear programme.
- Any other effects: first the levels without a flow are left out.
- What then remains, and regressors that the positive cells do not identify: the directions that
  vanish on the positive cells are collected, and linear programmes find where they can be positive.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from .absorb import NormalEquations
from .arrays import Bools, Floats, Ints, Term, selector, sum_rows, take_cells
from .cells import CellIndex, Groups, maximal_terms
from .graphs import two_way_support
from .layouts import ListLayout, choose_layout
from .rank import column_scales, effects_rank, independent_columns, split_columns
from .triangle import REDUCED_TERMS, Reduction, reduce_triangle

# Most free directions that the linear programme is given, and most entries in them.
MAX_DIRECTIONS = 2048
_MAX_ENTRIES = 100_000_000
_MAX_NONZEROS = 5_000_000
# Most cells of a three-way model that the spreading of signs may leave to the programme.
MAX_UNSETTLED = 100_000
# The three-way method holds every period of every pair: at most this many for each real cell.
_MAX_TRIANGLE_PADDING = 50
# Up to this many, a table counts as full.
_FEW_EMPTY = 1.2
# Regressors are first tried on about so many cells, whose zones are chosen from so many rows.
_SAMPLES = 5_000, 40_000
_QUANTILE_ROWS = 1000
# Random directions come at least so many at a time, until there are so many more than their rank.
_FIRST_PROBES = 3
_SURPLUS_PROBES = 2
# A smaller entry of a direction is rounding error; and the same for a basis scaled to 1.
_NOISE = 1e-7
_BASIS_NOISE = 1e-9
# The programme's coefficients are bounded, so that it cannot blow up noise into a positive value.
_MAX_COEFFICIENT = 1e3
_LEAST_POSITIVE = 1e-5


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
    if not len(columns) or independent_on(index, terms, positive, columns):
        return support, np.ones(len(columns), dtype=bool)
    separated, exact = _separate(index.take(kept), terms, positive[kept], columns[:, kept])
    if separated.any():
        kept = _narrow(kept, ~separated)
        support = effects_support(index.take(kept), terms, np.ones(kept.sum(), dtype=bool))
    identified = independent_columns(index.take(kept), terms, columns[:, kept])
    return Support(kept, support.rank, support.exact and exact), identified


def _narrow(kept: Bools, among_kept: Bools) -> Bools:
    """A mask of all the cells, from one of those that are kept."""
    if len(among_kept) == len(kept):
        return among_kept
    narrowed = kept.copy()
    narrowed[kept] = among_kept
    return narrowed


def independent_on(
    index: CellIndex, terms: Sequence[Term], positive: Bools, columns: Floats
) -> bool:
    """Whether the ``positive`` cells identify every regressor.

    Full rank on some of them proves it, and saves a pass over a large table.
    """
    n_positive = np.count_nonzero(positive)
    # Cells that share their zones, unlike a random draw, are not all used up by the effects.
    zones = index.codes[0] if terms and index.codes else np.arange(index.size)
    for size in _SAMPLES:
        if n_positive > 2 * size:
            # An odd stride is less apt to fall into step with the rows of a table.
            spaced = zones[:: index.size // _QUANTILE_ROWS | 1]
            last_zone = np.sort(spaced)[len(spaced) * size // n_positive]
            some = np.flatnonzero(positive & (zones <= last_zone))
            if len(some) and _all_independent(index, terms, columns, some):
                return True
    return _all_independent(index, terms, columns, np.flatnonzero(positive))


def _all_independent(index: CellIndex, terms: Sequence[Term], columns: Floats, cells: Ints) -> bool:
    return bool(independent_columns(index.take(cells), terms, take_cells(columns, cells)).all())


def effects_support(index: CellIndex, terms: Sequence[Term], positive: Bools) -> Support:
    """The support under absorbed effects alone."""
    terms = maximal_terms(terms)
    support = _triangle_support(index, terms, positive)
    if support is not None:
        return support
    layout = ListLayout(index, terms)
    if len(terms) == 2:
        n_left, n_right = map(len, layout.keys)
        kept, two_way_rank = two_way_support(
            layout.codes[0], layout.codes[1], n_left, n_right, positive
        )
        return Support(kept, two_way_rank)
    kept = np.ones(index.size, dtype=bool)
    with_flow = selector(positive)
    for codes, keys in zip(layout.codes, layout.keys, strict=True):
        has_flow = np.zeros(len(keys), dtype=bool)
        has_flow[codes[with_flow]] = True
        if not has_flow.all():
            kept &= has_flow[codes]
    index = index.take(kept)
    exact = True
    if len(terms) > 1:
        separated, exact = _separate(index, terms, positive[kept], np.empty((0, index.size)))
        kept = _narrow(kept, ~separated)
        index = index.take(~separated)
    rank = effects_rank(index, terms)
    return Support(kept, rank.value, exact and rank.exact)


def _grouped(index: CellIndex, axes: Term, *, keep_empty: bool) -> Groups:
    """Groups without a cell do the three-way method no harm, and it takes time to drop them."""
    if keep_empty:
        return Groups(index.keys(axes), np.arange(index.extent(axes)))
    return index.groups(axes)


def _triangle_support(index: CellIndex, terms: Sequence[Term], positive: Bools) -> Support | None:
    """The support of three terms that cross three sets of axes two by two; None for others."""
    if len(terms) != 3:
        return None
    one, two, three = map(set, terms)
    shared = [one & two, one & three, two & three]
    every_axis_is_shared = one | two | three == set.union(*shared)
    if one & two & three or not every_axis_is_shared:
        return None
    # The model is symmetric in the three sets. That with the fewest levels plays the period.
    is_full = index.extent(tuple(one | two | three)) <= _FEW_EMPTY * index.size
    groupings = [_grouped(index, tuple(sorted(axes)), keep_empty=is_full) for axes in shared]
    period, origin, destination = sorted(groupings, key=lambda groups: groups.count)
    ends = CellIndex(
        (origin.codes, destination.codes), (origin.count, destination.count), index.size
    )
    pairs = _grouped(ends, (0, 1), keep_empty=is_full)
    if pairs.count * period.count > _MAX_TRIANGLE_PADDING * index.size:
        return None
    slots = pairs.codes * period.count
    slots += period.codes
    allowed = np.zeros((pairs.count, period.count), dtype=bool)
    present = np.zeros(allowed.shape, dtype=bool)
    allowed.ravel()[slots] = True
    present.ravel()[slots.compress(positive)] = True
    origins, destinations = np.divmod(pairs.keys, destination.count)
    counts = present.astype(float)
    sends = sum_rows(origins, origin.count, counts) > 0
    receives = sum_rows(destinations, destination.count, counts) > 0
    # The levels without a flow are left out first.
    allowed &= present.any(axis=1, keepdims=True) & sends[origins] & receives[destinations]
    reduction = reduce_triangle(origins, destinations, present, sends, receives, allowed)
    rest = reduced_support(reduction)
    allowed[reduction.pairs, reduction.periods] = rest.kept
    return Support(allowed.ravel()[slots], rest.rank, rest.exact)


def reduced_support(reduction: Reduction) -> Support:
    """Which of a reduction's cells are kept, and the rank of the whole three-way model."""
    index = reduction.index
    positive = reduction.positive
    kept = np.ones(index.size, dtype=bool)
    exact = index.size <= MAX_UNSETTLED
    if exact and not positive.all():
        dummies = ListLayout(index, REDUCED_TERMS).dummies()
        kept[~positive] = ~_separated_by_effects(dummies, positive)
    rank = effects_rank(index.take(kept), REDUCED_TERMS)
    return Support(kept[reduction.slots], reduction.fixed_rank + rank.value, exact and rank.exact)


def _separated_by_effects(dummies: sparse.csr_array, positive: Bools) -> Bools:
    """One sparse programme: raise as many zero cells as possible to 1, and no positive cell."""
    n_zeros = np.count_nonzero(~positive)
    n_effects = dummies.shape[1]
    # The variables are the effects, and for each zero cell a height that they must reach there.
    heights = sparse.eye_array(len(positive), format="csc")[:, ~positive]
    lower = np.r_[np.full(n_effects, -np.inf), np.zeros(n_zeros)]
    upper = np.r_[np.full(n_effects, np.inf), np.ones(n_zeros)]
    gains = np.r_[np.zeros(n_effects), np.ones(n_zeros)]
    matrix = sparse.hstack([dummies, -heights])
    best = _maximise(gains, matrix, np.where(positive, 0, np.inf), (lower, upper))
    # At the optimum each height is 0 or 1.
    return best[n_effects:] > 0.5


def _maximise(
    gains: Floats, matrix: sparse.csr_array, most: Floats | float, bounds: tuple[Any, Any]
) -> Floats:
    """The best point within the bounds at which each row lies between 0 and ``most``."""
    matrix = sparse.csc_array(matrix)
    # SciPy 1.13 passes only 32-bit indices to its solver.
    matrix.indices = matrix.indices.astype(np.int32)
    matrix.indptr = matrix.indptr.astype(np.int32)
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
    layout = choose_layout(index, terms)
    equations = NormalEquations(layout, layout.pack(positive.astype(float)))
    directions = _regressor_directions(equations, positive, columns)
    probes = np.empty((0, directions.shape[1]))
    exact = True
    # With one term, such a direction is an empty level, and those are already left out.
    if len(terms) > 1:
        probes, exact = _effect_directions(equations, positive)
    basis = _echelon(np.vstack([directions, probes]))
    if basis.nnz > _MAX_NONZEROS and len(probes):
        basis = _echelon(directions)
        exact = False
    separated[~positive] = _reachable(basis)
    return separated, exact


def _effect_directions(equations: NormalEquations, positive: Bools) -> tuple[Floats, bool]:
    """On the zero cells, random combinations of effects that vanish on the positive ones.

    They span all such once there are clearly more of them than their rank. Also says if they do.
    """
    rng = np.random.default_rng(0)
    layout = equations.layout
    probes = np.empty((0, np.count_nonzero(~positive)))
    while len(probes) < _echelon(probes).shape[1] + _SURPLUS_PROBES:
        if len(probes) >= MAX_DIRECTIONS or probes.size >= _MAX_ENTRIES:
            return probes, False
        vectors = equations.null_vectors(max(len(probes), _FIRST_PROBES), rng)
        on_zeros = (layout.unpack(layout.expand(v))[~positive] for v in vectors.T)
        probes = np.vstack([probes, *on_zeros])
    return probes, True


def _regressor_directions(equations: NormalEquations, positive: Bools, columns: Floats) -> Floats:
    """On the zero cells, the combinations of regressors that vanish on the positive ones."""
    if not len(columns):
        return np.empty((0, np.count_nonzero(~positive)))
    unused = ~columns[:, positive].any(axis=1)
    scales = np.where(unused, column_scales(columns), column_scales(columns[:, positive]))
    layout = equations.layout
    packed = np.array([layout.pack(column) for column in columns]) / scales[:, None]
    equations.partial_out(packed)
    residuals = np.array([layout.unpack(column) for column in packed])
    _, null = split_columns(residuals[:, positive])
    return null.T @ residuals[:, ~positive]


def _echelon(directions: Floats) -> sparse.csr_array:
    """A sparse basis of the span of the directions, as (cells, rank)."""
    lengths = np.abs(directions).max(axis=0, initial=0)
    cells = np.flatnonzero(lengths > _NOISE)
    if not len(cells):
        return sparse.csr_array((directions.shape[1], 0))
    # Shrinking the long columns keeps one outlying cell from hiding the others.
    factor, order = linalg.qr(
        directions[:, cells] / np.maximum(lengths[cells], 1), mode="r", pivoting=True
    )
    rank = int((np.abs(factor.diagonal()) > _NOISE).sum())
    basis = linalg.solve_triangular(factor[:rank, :rank], factor[:rank]).T
    basis /= np.maximum(np.abs(basis).max(axis=1, keepdims=True), _NOISE)
    rows, columns = np.nonzero(np.abs(basis) > _BASIS_NOISE)
    shape = directions.shape[1], rank
    return sparse.csr_array((basis[rows, columns], (cells[order][rows], columns)), shape)


def _reachable(basis: sparse.csr_array) -> Bools:
    """The rows on which some nowhere negative combination of the columns is positive."""
    found = np.zeros(basis.shape[0], dtype=bool)
    rows = np.flatnonzero(np.diff(basis.indptr))
    # Rows once found are free: a large multiple of their direction outweighs any later one.
    while len(rows):
        matrix = basis[rows]
        best = _maximise(matrix.sum(axis=0), matrix, 1, (-_MAX_COEFFICIENT, _MAX_COEFFICIENT))
        reached = matrix @ best > _LEAST_POSITIVE
        if not reached.any():
            break
        found[rows[reached]] = True
        rows = rows[~reached]
    return found
