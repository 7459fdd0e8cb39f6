"""The sums over every pair, from a tree in place of passes.

The tree starts rough, which is enough to come near the estimates, and is then tightened. At every
point it is refined until the errors of its far field are small beside each zone's margin.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import Floats
from ....numerics.tree import Map, TreeError
from .additive import are_additive
from .pair_sums import PairSums
from .passes import Passes
from .sites import Columns, Sites
from .sketch import Sketch
from .spot_check import moment_scales, passes_check, with_average
from .table import Listed
from .tiles import Grid, Point
from .tree_sketch import TreeSketch
from .weights import Weights


@dataclass(frozen=True)
class Accuracy:
    """The nodes along a box's side, and the share of a margin by which one far pair may err.

    That error is a bound for the worst place in a box. Those of whole margins are far smaller.
    """

    order: int
    error: float


_ROUGH = Accuracy(4, 1e-2)
# The first of these nearly always passes the check.
_CHECKED = (Accuracy(9, 6e-7), Accuracy(11, 1e-8))
# With fewer pairs, exact passes on a few cores are about as fast as a tree.
_LEAST_PAIRS = 2_000_000
# Without two-way effects they are far fewer, and so keep up with a tree for longer. They also save
# its work on each positive flow, which is that of a pass over this many pairs.
_LEAST_PAIRS_OTHERWISE = 6_000_000
_PAIRS_PER_FLOW = 4
# Threads add about a fifth to a tree's memory, which with more zones is scarcer than time.
_MAX_ZONES_FOR_THREADS = 100_000
# The corrections are held in memory, so they may be only this share of the pairs.
_MAX_LISTED_SHARE = 0.1


def tree_pays(grid: Grid, flows: Listed) -> bool:
    if grid.terms.is_two_way:
        return grid.table.count >= _LEAST_PAIRS
    return grid.table.count >= _LEAST_PAIRS_OTHERWISE + _PAIRS_PER_FLOW * len(flows.values)


def plant_tree(passes: Passes, grid: Grid, flows: Listed) -> TreeSums | None:
    """None if a tree cannot sum these terms."""
    table = grid.table
    if not are_additive(table, grid.terms):
        return None
    if len(table.irregular_pairs().values) > _MAX_LISTED_SHARE * table.count:
        return None
    try:
        return TreeSums(passes, grid, flows)
    except TreeError:
        return None


class TreeSums(PairSums):
    """Any method may raise a ``TreeError``. Exact passes must then take over."""

    scaling_rounds = 8

    def __init__(self, passes: Passes, grid: Grid, flows: Listed) -> None:
        super().__init__(passes, grid, flows)
        run: Map = passes.map if grid.table.size <= _MAX_ZONES_FOR_THREADS else map
        self.sites = Sites(grid.table, grid.terms, flows, run)
        self.accuracy = _ROUGH
        self._finer = list(_CHECKED)
        self._latest: tuple[Point, Weights] | None = None
        self._latest_margins: Floats | None = None

    @property
    def revision(self) -> int:
        return self.sites.tree.revision

    @property
    def regressors(self) -> Columns:
        return self.sites.columns.keep(np.flatnonzero(self.grid.kept))

    def tighten(self) -> bool:
        """Go on to the next accuracy, if there is one."""
        if not self._finer:
            return False
        self.accuracy = self._finer.pop(0)
        if self._latest is not None and self._latest_margins is not None:
            # Refining first spares a far field that would be thrown away.
            self._refine(self.weights(self._latest[0]), self._latest_margins)
        return True

    def weights(self, point: Point, power: int = 1) -> Weights:
        """A power of the mean flows."""
        order = self.accuracy.order
        if power == 1 and self._latest is not None and self._latest[0] is point:
            return self._latest[1].at_order(order)
        self.passes.show("by the tree")
        # The kernel's values are large, so those of only one point are kept.
        self._latest = None
        coefficients = np.append(np.zeros(len(self.grid.kept)), 1.0)
        coefficients[np.flatnonzero(self.grid.kept)] = point.slopes
        weights = Weights.of(self.sites, power * coefficients, power * point.effects, order)
        if power == 1:
            self._latest = (point, weights)
        return weights

    def _scale_of(self, margins: Floats) -> Floats:
        """Each effect rests on its own zone's margin. At an end without any, the total matters."""
        grid = self.grid
        return np.where(grid.has_effect, np.abs(margins), with_average(margins, grid.table.live))

    def _refine(self, weights: Weights, margins: Floats) -> bool:
        self._latest_margins = margins
        if not np.isfinite(margins).all():
            # A trial point may overflow. It is then rejected.
            return False
        return weights.refine(self.accuracy.error * self._scale_of(margins))

    def unweighted_moments(self) -> tuple[Floats, Floats, Floats, Floats]:
        size = self.grid.table.size
        ones = self.weights(Point(np.zeros(self.grid.width), np.zeros((2, size))), power=0)
        x = self.regressors
        counts, x_margins, gram = ones.moments(np.empty((2, size, 0)), x)
        return counts[..., 0].round(), x_margins, (gram + gram.T) / 2, self._bounds(x)

    def _bounds(self, x: Columns) -> Floats:
        live = self.grid.table.live
        tree = self.sites.tree
        extremes = []
        for extreme in (np.min, np.max):
            value = extreme(x.by_zone[0, live[0]], axis=0) + extreme(x.by_zone[1, live[1]], axis=0)
            of_fields = [extreme(tree.curves_on(own), axis=1) for own in tree.fields(_ROUGH.order)]
            of_curves = extreme([self.sites.usual_curves, *of_fields], axis=0)
            value[x.curved] += of_curves[x.curve_of[x.curved]]
            extremes.append(value)
        return np.asarray(np.abs(np.column_stack([*extremes, x.listed])).max(axis=1))

    def margins(self, point: Point) -> Floats:
        weights = self.weights(point)
        while True:
            margins = weights.margins()
            if not self._refine(weights, margins):
                return margins

    def products(self, point: Point, vectors: Floats) -> Floats:
        return self.weights(point).products(vectors)

    def moments(self, point: Point, vectors: Floats) -> tuple[Floats, Floats, Floats]:
        weights = self.weights(point)
        while True:
            products, x_margins, gram = weights.moments(vectors, self.regressors)
            # An entry stands for both directions, in every period.
            n_entries = self.sites.tree.size(weights.order)
            self.passes.visited += 2 * n_entries * self.grid.table.n_periods
            if not self._refine(weights, products[..., 0]):
                break
        if (products[..., 0][self.grid.has_effect] < 0).any():
            # Rounding has swamped a zone whose closed pairs outweigh its open ones.
            raise TreeError
        return products, x_margins, gram

    def sketch(self, point: Point, margins: Floats) -> Sketch:
        def rough_weights(where: Point) -> Weights:
            return self.weights(where).at_order(_ROUGH.order)

        return TreeSketch(rough_weights, point, margins, self.flows)

    def agrees_with_exact_sums(self, point: Point, projection: Floats) -> bool:
        """Whether the moments of the net regressors pass the check on some zones."""
        self.passes.stage = "checking the tree"
        weights = self.weights(point)
        found = weights.powers_by_zone(self.sites.net(self.regressors, projection))
        of_squares = with_average(found[..., 1 + self.grid.width :], self.grid.table.live)
        scales = moment_scales(self._scale_of(found[..., 0])[..., None], of_squares)
        return passes_check(self.grid, point, projection, 1, weights, found, scales)
