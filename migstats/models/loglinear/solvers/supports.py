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

from ....numerics.arrays import Floats, Ints, Term
from ....numerics.cells import CellIndex, closure
from ....numerics.counts import Counts
from ....numerics.graphs import components
from ....numerics.separation import effects_support, reduced_support
from ....numerics.triangle import Reduction, reduce_triangle

TWO_WAY: tuple[Term, ...] = ((0, 1), (0, 2), (1, 2))
# Most unsettled cells for which the largest model is solved just to vouch for smaller ones.
_CHEAP = 2000


@dataclass(frozen=True)
class Boundary:
    """``holes`` are the cells fitted as zero outside the zero margins.

    ``plain`` says that the levels with a flow give the rank by a count.
    """

    holes: Ints
    rank: int
    exact: bool
    plain: bool


class Boundaries:
    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        self._shape = (*counts.shape[:2], counts.n_layers)
        self._totals = counts.by_pair, counts.by_origin, counts.by_destination
        self._proved: dict[tuple[Term, ...], bool] = {}
        self._levels = {t: int(np.count_nonzero(self.margin(t))) for t in closure(TWO_WAY)}

    def margin(self, term: Term) -> Floats:
        """The observed margin, with the two axes of the factor that carries the term."""
        slot = slot_of(term)
        return collapse(self._totals[slot], term)

    def _counted_rank(self, terms: Sequence[Term]) -> int:
        rank = 0
        for size in range(1, len(terms) + 1):
            for some in combinations(terms, size):
                shared = tuple(sorted(set(some[0]).intersection(*some)))
                rank -= (-1) ** size * self._levels[shared]
        return rank

    @cached_property
    def _reduction(self) -> Reduction:
        counts = self._counts
        allowed = None
        if len(counts.closed):
            allowed = counts.open_mask().reshape(-1, counts.n_layers).take(counts.pairs, axis=0)
        live = counts.by_origin > 0, counts.by_destination > 0
        return reduce_triangle(*counts.ends, counts.values > 0, *live, allowed)

    @cached_property
    def _three_way(self) -> Boundary:
        reduction = self._reduction
        support = reduced_support(reduction)
        pairs = self._counts.pairs[reduction.pairs[~support.kept]]
        holes = pairs * self._counts.n_layers + reduction.periods[~support.kept]
        plain = support.exact and support.rank == self._counted_rank(TWO_WAY)
        return Boundary(holes, support.rank, support.exact, plain)

    @cached_property
    def _linked(self) -> bool:
        """Whether each two-way margin is one connected block."""
        for totals in self._totals:
            rows, columns = np.nonzero(totals)
            if np.ptp(components(rows, columns, *totals.shape)[1][totals.any(axis=1)]):
                return False
        return True

    @cached_property
    def _positive(self) -> CellIndex:
        return CellIndex.from_positions(self._counts.positive_cells()[0], self._shape)

    def _full_rank_on_flows(self, terms: tuple[Term, ...]) -> bool:
        """For two terms, whose rank is their levels less the components of their graph."""
        if terms not in self._proved:
            keys = [self._positive.keys(term) for term in terms]
            sizes = [self._positive.extent(term) for term in terms]
            rank = sum(sizes) - components(keys[0], keys[1], sizes[0], sizes[1])[0]
            self._proved[terms] = rank == self._counted_rank(terms)
        return self._proved[terms]

    def _is_plain(self, terms: tuple[Term, ...]) -> bool:
        if len(terms) == 1 or ((0, 1) in terms and not len(self._counts.closed)):
            return True
        if self._linked:
            if self._reduction.index.size <= _CHEAP and self._three_way.plain:
                return True
            if (0, 1) not in terms and self._full_rank_on_flows(TWO_WAY[1:]):
                return True
        return len(terms) == 2 and self._full_rank_on_flows(terms)

    def of(self, terms: tuple[Term, ...]) -> Boundary:
        if set(terms) == set(TWO_WAY):
            return self._three_way
        if self._is_plain(terms):
            return Boundary(np.empty(0, dtype=np.intp), self._counted_rank(terms), True, True)
        live = self._counts.open_mask().reshape(self._shape)
        for term in terms:
            live &= np.expand_dims(self.margin(term) > 0, 2 - slot_of(term))
        cells = np.flatnonzero(live)
        index = CellIndex.from_positions(cells, self._shape)
        support = effects_support(index, terms, self._counts.at(cells) > 0)
        return Boundary(cells[~support.kept], support.rank, support.exact, False)


def slot_of(term: Term) -> int:
    """Which of the three two-way factors carries a term."""
    return 0 if term == (0, 1) else 2 if 1 in term else 1


def collapse(values: Floats, term: Term) -> Floats:
    """Sum a two-way margin down to a term that it carries."""
    axes = tuple(k for k, axis in enumerate(TWO_WAY[slot_of(term)]) if axis not in term)
    return values.sum(axis=axes, keepdims=True) if axes else values
