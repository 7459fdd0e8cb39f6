"""The boundary and the rank of the two-way models of a table with cells left out.

Nearly always the zero margins are the whole boundary, and the rank is a count of levels. That
is proved once, for a large model, and then holds for the models inside it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from ....numerics.arrays import Bools, Floats, Ints, Term
from ....numerics.cells import CellIndex, closure
from ....numerics.counts import Counts
from ....numerics.graphs import components
from ....numerics.separation import effects_support, reduced_support
from ....numerics.triangle import Reduction, reduce_triangle
from .factors import DESTINATION_TIME, ORIGIN_TIME, PAIR, TWO_WAY, collapse, slot_of

# The largest model is solved just to vouch for smaller ones if it leaves no more cells in doubt.
_FEW_UNSETTLED = 2000


@dataclass(frozen=True)
class Boundary:
    """``holes`` are the cells fitted as zero outside the zero margins.

    ``regular`` says that counting the levels with a flow gives the rank.
    """

    holes: Ints
    rank: int
    exact: bool
    regular: bool


def separated_cells(counts: Counts, reduction: Reduction, kept: Bools) -> Ints:
    """The flat positions in the table of the reduced problem's cells that are not ``kept``."""
    pairs = counts.pairs[reduction.pairs[~kept]]
    return pairs * counts.n_layers + reduction.periods[~kept]


class Boundaries:
    """The boundary of any of the models of one table, sharing the proofs."""

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        self._shape = (*counts.shape[:2], counts.n_layers)
        self._totals = (counts.by_pair, counts.by_origin, counts.by_destination)
        self._full_rank: dict[tuple[Term, ...], bool] = {}
        self._n_levels = {t: int(np.count_nonzero(self.margin(t))) for t in closure(TWO_WAY)}

    def margin(self, term: Term) -> Floats:
        """The observed margin, with the two axes of the factor that carries the term."""
        return collapse(self._totals[slot_of(term)], term)

    def _counted_rank(self, terms: Sequence[Term]) -> int:
        """Inclusion-exclusion over the levels with a flow: (ij, it) has n_ij + n_it - n_i."""
        rank = 0
        for size in range(1, len(terms) + 1):
            sign = (-1) ** (size + 1)
            for first, *others in combinations(terms, size):
                shared = tuple(sorted(set(first).intersection(*others)))
                rank += sign * self._n_levels[shared]
        return rank

    @cached_property
    def _reduction(self) -> Reduction:
        counts = self._counts
        allowed = None
        if len(counts.closed):
            allowed = counts.open_mask().reshape(-1, counts.n_layers).take(counts.pairs, axis=0)
        return reduce_triangle(
            *counts.ends,
            counts.values > 0,
            counts.by_origin > 0,
            counts.by_destination > 0,
            allowed,
        )

    @cached_property
    def _three_way(self) -> Boundary:
        support = reduced_support(self._reduction)
        holes = separated_cells(self._counts, self._reduction, support.kept)
        regular = support.exact and support.rank == self._counted_rank(TWO_WAY)
        return Boundary(holes, support.rank, support.exact, regular)

    @cached_property
    def _connected(self) -> bool:
        """Whether each two-way margin is one connected block."""
        for totals in self._totals:
            rows, columns = np.nonzero(totals)
            _, row_components, _ = components(rows, columns, *totals.shape)
            if np.ptp(row_components[totals.any(axis=1)]) > 0:
                return False
        return True

    @cached_property
    def _positive(self) -> CellIndex:
        return CellIndex.from_positions(self._counts.positive_cells()[0], self._shape)

    def _full_rank_on_flows(self, terms: tuple[Term, ...]) -> bool:
        """For two terms, whose rank is their levels less the components of their graph."""
        if terms not in self._full_rank:
            first, second = (self._positive.keys(term) for term in terms)
            n_first, n_second = (self._positive.extent(term) for term in terms)
            n_components = components(first, second, n_first, n_second)[0]
            rank = n_first + n_second - n_components
            self._full_rank[terms] = rank == self._counted_rank(terms)
        return self._full_rank[terms]

    def _is_regular(self, terms: tuple[Term, ...]) -> bool:
        """Try the proofs, the cheapest first. False means only that none was found."""
        has_closed_form = len(terms) == 1 or (PAIR in terms and not len(self._counts.closed))
        if has_closed_form:
            return True
        if self._connected:
            # A regular model vouches for those inside it.
            if self._reduction.index.size <= _FEW_UNSETTLED and self._three_way.regular:
                return True
            if PAIR not in terms and self._full_rank_on_flows((ORIGIN_TIME, DESTINATION_TIME)):
                return True
        return len(terms) == 2 and self._full_rank_on_flows(terms)

    def of(self, terms: tuple[Term, ...]) -> Boundary:
        if set(terms) == set(TWO_WAY):
            return self._three_way
        if self._is_regular(terms):
            no_holes = np.empty(0, dtype=np.intp)
            return Boundary(no_holes, self._counted_rank(terms), exact=True, regular=True)
        return self._search(terms)

    def _search(self, terms: tuple[Term, ...]) -> Boundary:
        """The general search for separation, among the open cells outside the zero margins."""
        candidates = self._counts.open_mask().reshape(self._shape)
        for term in terms:
            (missing_axis,) = {0, 1, 2} - set(TWO_WAY[slot_of(term)])
            candidates &= np.expand_dims(self.margin(term) > 0, missing_axis)
        cells = np.flatnonzero(candidates)
        index = CellIndex.from_positions(cells, self._shape)
        support = effects_support(index, terms, self._counts.at(cells) > 0)
        return Boundary(cells[~support.kept], support.rank, support.exact, regular=False)
