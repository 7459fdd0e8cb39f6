"""The pairs of a table, as a tree of the zones' centres sees them.

The tree's points are *sites*: the distinct centres. Zones that share one are added together before
a product, and each period has vectors of its own, so one tree serves all the periods.

The tree sums *plain* pairs: those of two different live zones, as if each were open and had no
covariate. The *corrections* are a list that takes away each plain pair for which this is wrong,
and adds the true pair if it is open.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._support.errors import RefusalError
from ...._support.limits import free_memory
from ....numerics.arrays import Bools, Floats, Ints, sum_rows
from ....numerics.tree import Map, Tree, TreeError
from .additive import AdditiveTerms, with_offset
from .table import ImplicitPairs, Listed
from .terms import TileTerms

# A usual tree has 200 to 400 entries for each site, and a steep decay may need several times that.
_MAX_ENTRIES_PER_SITE = 3000
# A tree may always have this many, since its far field does not shrink in step with the sites.
_SMALL_TREE = 30_000_000
# An entry takes an index, two kernels and a working copy, with room to spare; and each curve.
_BYTES_PER_ENTRY = 40
_BYTES_PER_CURVE = 16
# The usual distance is the median of about this many flows.
_SAMPLED_FLOWS = 1000


@dataclass(frozen=True)
class Columns:
    """Some regressors, in the three parts that the sums need.

    On a plain pair a column is its origin's and its destination's ``by_zone``, (2, n, k), plus the
    curve ``curve_of`` it, unless that is -1. ``listed`` is (k, corrections).
    """

    by_zone: Floats
    curve_of: Ints
    listed: Floats

    def keep(self, chosen: Ints) -> Columns:
        return Columns(self.by_zone[..., chosen], self.curve_of[chosen], self.listed[chosen])

    @property
    def curved(self) -> Ints:
        """The columns that have a curve."""
        return np.flatnonzero(self.curve_of >= 0)

    def on_plain(self, origins: Ints, destinations: Ints, curves: Floats) -> Floats:
        """The values, (k, pairs), on plain pairs whose ``curves`` are given."""
        values = (self.by_zone[0, origins] + self.by_zone[1, destinations]).T.copy()
        values[self.curved] += curves[self.curve_of[self.curved]]
        return values


def _usual_distance(table: ImplicitPairs, flows: Listed) -> float:
    if table.points is None:
        return 1.0
    some = slice(None, None, len(flows.values) // _SAMPLED_FLOWS + 1)
    distances = table.distances_of(flows.origins[some], flows.destinations[some])
    return float(np.median(distances[distances > 0])) if distances.any() else 1.0


class Sites:
    """The tree of a table, and its corrections.

    ``site`` has each zone's position in the tree. ``columns`` holds the regressors and then the
    offset. The corrections go from ``origins`` to ``destinations``, and have ``signs``.
    """

    def __init__(self, table: ImplicitPairs, terms: TileTerms, flows: Listed, run: Map) -> None:
        self.table = table
        try:
            self._additive = AdditiveTerms(table, terms, _usual_distance(table, flows))
        except RefusalError as error:
            # Exact passes will show whether any open pair is at fault, and name it.
            raise TreeError from error
        curved = self._additive.curved
        self.usual_curves = self.curves(np.array([self._additive.usual_distance]))[:, 0]

        is_live = table.live.any(axis=0)
        # Without a term of the distance, all the zones might as well be in one place.
        has_places = len(curved) > 0
        centres = np.zeros((table.size, 2))
        if has_places and table.points is not None:
            centres = table.points
        points, found = np.unique(centres[is_live], axis=0, return_inverse=True)
        affordable = free_memory() / (_BYTES_PER_ENTRY + _BYTES_PER_CURVE * len(curved))
        budget = min(max(_MAX_ENTRIES_PER_SITE * len(points), _SMALL_TREE), affordable)
        spherical = table.spherical and has_places
        self.tree = Tree(points, spherical, self.curves_of_straight, budget, run)
        self.site = np.zeros(table.size, np.intp)
        self.site[is_live] = self.tree.positions[found.ravel()]
        # Vectors have a row for each site and period.
        self.slot = self.site * table.n_periods + np.arange(table.size) // table.n_zones
        self.n_slots = len(points) * table.n_periods
        # No two sites are further apart than twice the greatest distance from one of them.
        reach = np.linalg.norm(points - points[0], axis=1).max()
        self.curves_of_straight(np.array([2 * reach or 1.0]))
        self.curves_at_zero = self._curves_at_zero(terms)

        curve_of = np.full(len(terms.names) + 1, -1)
        curve_of[curved] = np.arange(len(curved))
        self.columns = Columns(self._additive.by_zone, curve_of, np.empty(0))
        self._list_corrections(terms)

    def curves(self, distances: Floats) -> Floats:
        try:
            return self._additive.curves(distances)
        except RefusalError as error:
            # The distance may be a node's. Exact passes will show whether any pair is at fault.
            raise TreeError from error

    def curves_of_straight(self, straight: Floats) -> Floats:
        return self.curves(self.table.as_distances(straight))

    def _curves_at_zero(self, terms: TileTerms) -> Floats | None:
        """None unless some plain pairs are within one site."""
        table = self.table
        at_end = [np.bincount(self.slot, live, self.n_slots) for live in table.live]
        on_diagonal = np.bincount(self.slot, table.live.all(axis=0), self.n_slots)
        n_within = at_end[0] * at_end[1] - on_diagonal
        if not n_within.any():
            return None
        try:
            return self.curves(np.zeros(1))
        except TreeError:
            pass
        # Such pairs have no value. That is no fault if they are all closed.
        closed = table.closed_among_live
        slots = self.slot[closed.origins]
        is_within = slots == self.slot[closed.destinations]
        is_within &= closed.origins != closed.destinations
        n_open = n_within - np.bincount(slots, is_within, self.n_slots)
        if n_open.any():
            zones = np.flatnonzero(self.slot == np.argmax(n_open > 0))
            for zone in zones:
                origins = np.full(len(zones), zone)
                is_open = table.is_open(origins, zones)
                terms.check_finite(table, origins[is_open], zones[is_open])
            raise TreeError
        return None

    def are_plain(self, origins: Ints, destinations: Ints) -> Bools:
        """Whether the tree's sums have each of these pairs."""
        live = self.table.live
        found = live[0, origins] & live[1, destinations] & (origins != destinations)
        if self.curves_at_zero is None:
            found &= self.site[origins] != self.site[destinations]
        return np.asarray(found)

    def curves_between(self, origins: Ints, destinations: Ints) -> Floats:
        """The curves of some plain pairs."""
        if not len(self.usual_curves) or not len(origins):
            return np.empty((len(self.usual_curves), len(origins)))
        return self.curves(self.table.distances_of(origins, destinations))

    def _list_corrections(self, terms: TileTerms) -> None:
        table = self.table
        irregular = table.irregular_pairs(diagonal=True)
        added = irregular.keep(table.is_open(irregular.origins, irregular.destinations))
        taken = irregular.keep(self.are_plain(irregular.origins, irregular.destinations))
        self.origins = np.append(added.origins, taken.origins)
        self.destinations = np.append(added.destinations, taken.destinations)
        self.signs = np.append(added.values, -taken.values)
        chunks = terms.in_chunks(table, added.origins, added.destinations)
        true = [with_offset(x, offset) for _, x, offset in chunks]
        curves = self.curves_between(taken.origins, taken.destinations)
        plain = self.columns.on_plain(taken.origins, taken.destinations, curves)
        self.columns = replace(self.columns, listed=np.hstack([*true, plain]))

    def net(self, columns: Columns, projection: Floats) -> Columns:
        """X - DP."""
        explained = projection[0, self.origins] + projection[1, self.destinations]
        return Columns(columns.by_zone - projection, columns.curve_of, columns.listed - explained.T)

    def by_site(self, by_zone: Floats) -> Floats:
        """Add up (n, m) into (sites, periods times m)."""
        return sum_rows(self.slot, self.n_slots, by_zone).reshape(len(self.tree.points), -1)

    def by_zone(self, by_site: Floats) -> Floats:
        """Give each zone its row of (sites, periods times m)."""
        return by_site.reshape(self.n_slots, -1)[self.slot]
