"""The meat of the sandwich, from a tree.

A cell's score is (y - μ) x, with x net of the effects. It is the sum of a *sparse* part, from the
positive flows and the corrections, and of -μx on every plain pair.

- The score of a group of origins, or of destinations, needs only each zone's sum of μx.
- For clusters of pairs, let B be a cluster's sum of μx and S its sparse part. The meat is the sum
  of BB' over all the clusters, plus that of (S - B)(S - B)' - BB' over those where S is not 0. The
  first is a sum of products of two means, so it is a moment of the squared kernel.

With large flows the two sums nearly cancel. So the tree's errors are measured against the squared
residuals, which the meat is made of, and not against the squared means.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....numerics.arrays import Floats, Ints, sum_rows
from ....numerics.tree import TreeError
from .clusters import Clustering, Meat, Pooling
from .newton import ZoneSolution
from .passes import Passes
from .spot_check import moment_scales, passes_check, with_average
from .table import ImplicitPairs, Listed, pair_keys, sum_by_key
from .tree_sums import TreeSums, plant_tree
from .weights import Weights

# The errors in clusters' scores have either sign, and largely cancel in the meat. So each may be
# this many times what is allowed in the meat.
_SCORE_SLACK = 10
# The squared kernel is steeper, so the bound on a far pair's error is further above the truth.
_SQUARED_SLACK = 3
# Clusters, and kinds of zones, are taken in chunks of about this many numbers.
_CHUNK = 1 << 18


def _cluster_keys(
    table: ImplicitPairs, origins: Ints, destinations: Ints, pooling: Pooling
) -> Ints:
    """The key of the first cell of each cell's cluster."""
    if pooling.periods:
        origins = origins % table.n_zones
        destinations = destinations % table.n_zones
    if pooling.directions:
        return pair_keys(np.minimum(origins, destinations), np.maximum(origins, destinations))
    return pair_keys(origins, destinations)


def _count_clusters(table: ImplicitPairs, pooling: Pooling) -> int:
    """How many clusters of pairs have an open cell."""
    if not (pooling.periods or pooling.directions):
        return table.count
    # Two zones' cluster has a live cell for each place where these rows both have a 1.
    sends, receives = table.by_period(table.live).transpose(0, 2, 1)
    if pooling.directions:
        sends = np.hstack([sends, receives])
        receives = np.roll(sends, table.n_periods, axis=1)
    kinds, counts = np.unique(np.hstack([sends, receives]), axis=0, return_counts=True)
    as_origin, as_destination = np.hsplit(kinds.astype(np.float32), 2)
    n_live = 0
    length = _CHUNK // len(kinds) + 1
    for start in range(0, len(kinds), length):
        some = slice(start, start + length)
        n_live += int(counts[some] @ (as_origin[some] @ as_destination.T > 0) @ counts)
    if pooling.directions:
        n_live = (n_live + int((sends & receives).any(axis=1).sum())) // 2

    closed = table.closed_among_live
    keys = _cluster_keys(table, closed.origins, closed.destinations, pooling)
    n_closed = Listed.from_keys(*sum_by_key(keys, closed.values))
    n_cells = (sends[n_closed.origins] & receives[n_closed.destinations]).sum(axis=1)
    if pooling.directions:
        n_cells[n_closed.origins == n_closed.destinations] //= 2
    return n_live - int((n_closed.values == n_cells).sum())


class TreeScores:
    """The scores at a ``solution`` of the tree's own, packed table."""

    def __init__(self, tree: TreeSums, solution: ZoneSolution) -> None:
        self._tree = tree
        self._sites = tree.sites
        self._table = tree.grid.table
        self._solution = solution
        self._x = tree.sites.net(tree.regressors, solution.projection)

    @cached_property
    def _on_flows(self) -> tuple[Floats, Floats]:
        """The net regressors of the positive flows, (k, flows), and their residuals."""
        flows = self._tree.flows
        point = self._solution.point
        projection = self._solution.projection
        net = np.empty((len(point.slopes), len(flows.values)))
        residuals = flows.values.copy()
        for chunk, x, offset in self._tree.grid.on_flows(flows):
            origins = flows.origins[chunk]
            destinations = flows.destinations[chunk]
            residuals[chunk] -= np.exp(point.log_means(origins, destinations, x, offset))
            net[:, chunk] = x - (projection[0, origins] + projection[1, destinations]).T
        return net, residuals

    def _flow_margins(self, values: Floats) -> Floats:
        """Add up (m, flows) into (2, n, m)."""
        flows = self._tree.flows
        ends = (flows.origins, flows.destinations)
        return np.stack([sum_rows(zones, self._table.size, values.T) for zones in ends])

    def _passes_check(self, power: int, weights: Weights, found: Floats, scales: Floats) -> bool:
        solution = self._solution
        grid = self._tree.grid
        return passes_check(
            grid, solution.point, solution.projection, power, weights, found, scales
        )

    @cached_property
    def squared(self) -> tuple[Weights, Floats]:
        """The squared means, from a tree that has passed the check for them, and their margins."""
        tree = self._tree
        net, residuals = self._on_flows
        by_zone = self._flow_margins(np.vstack([residuals**2, (residuals * net) ** 2]))
        # A zone with huge means, which rounding alone would fail, also gets its share of the total.
        of_means = self._flow_margins((tree.flows.values - residuals)[None] ** 2)
        by_zone += of_means / of_means[0].sum() * by_zone[0].sum(axis=0)
        of_totals, of_squares = np.split(with_average(by_zone, self._table.live), [1], axis=2)
        # An error is the root of a variance, and so has half of its relative error.
        scales = 2 * moment_scales(of_totals, of_squares)
        while True:
            weights = tree.weights(self._solution.point, power=2)
            weights.refine(_SQUARED_SLACK * tree.accuracy.error * of_totals[..., 0])
            found = weights.powers_by_zone(self._x)
            if self._passes_check(2, weights, found, scales):
                return weights, found[..., 0]
            if not tree.tighten():
                raise TreeError

    def meat(self, clustering: Clustering) -> Meat | None:
        """None if the tree cannot give it."""
        try:
            with np.errstate(all="ignore"):
                if isinstance(clustering, Pooling):
                    return self._meat_of_pairs(clustering)
                return self._meat_of_groups(clustering)
        except TreeError:
            return None

    def _meat_of_groups(self, codes: Ints) -> Meat:
        table = self._table
        by_period = table.by_period(codes)
        is_grouped = (by_period != by_period[..., :1]).any(axis=(1, 2))
        if is_grouped.all():
            raise TreeError
        # The other end's code depends on the period alone, so a zone's own codes give its cluster.
        end = int(is_grouped[1])
        _, clusters = np.unique(pair_keys(*codes), return_inverse=True)
        n_closed = table.closed_among_live.margins(table.size)[end]
        sizes = np.bincount(clusters, table.count_partners(end) > n_closed)

        net, _ = self._on_flows
        observed = self._flow_margins(self._tree.flows.values * net)[end]
        of_x = np.s_[..., 1 : 1 + len(net)]
        while True:
            weights = self._tree.weights(self._solution.point)
            self._tree.margins(self._solution.point)
            found = weights.powers_by_zone(self._x)
            scores = sum_rows(clusters, len(sizes), observed - found[end][of_x])
            # Each zone has its share of the error that its cluster may have.
            shares = with_average(scores, sizes > 0) / np.maximum(sizes, 1)[:, None]
            scales = np.full(found.shape, np.inf)
            scales[end][of_x] = _SCORE_SLACK * shares[clusters]
            if self._passes_check(1, weights, found, scales):
                return Meat(scores.T @ scores, int(np.count_nonzero(sizes)))
            if not self._tree.tighten():
                raise TreeError

    def _meat_of_pairs(self, pooling: Pooling) -> Meat:
        table = self._table
        sites = self._sites
        if pooling.periods:
            is_live = table.live.any(axis=0).reshape(table.n_periods, -1)
            places = np.ma.masked_array(sites.site.reshape(is_live.shape), ~is_live)
            if (places != places.max(axis=0)).any():
                # A zone's centre has moved, so its pairs have no one distance.
                raise TreeError
        matrix = self._plain_part(pooling)

        flows = self._tree.flows
        means = self._tree.weights(self._solution.point)
        origins = np.append(flows.origins, sites.origins)
        destinations = np.append(flows.destinations, sites.destinations)
        parts = np.hstack([flows.values * self._on_flows[0], -means.listed * self._x.listed])
        keys, sparse = sum_by_key(_cluster_keys(table, origins, destinations, pooling), parts)
        for start in range(0, len(keys), _CHUNK):
            chunk = slice(start, start + _CHUNK)
            plain = self._plain_scores(means, keys[chunk], pooling)
            scores = sparse[:, chunk] - plain
            matrix += scores @ scores.T - plain @ plain.T
        return Meat(matrix, _count_clusters(table, pooling))

    def _plain_part(self, pooling: Pooling) -> Floats:
        """The sum of BB': each cell's μx times that of every cell of its cluster."""
        table = self._table
        squared, _ = self.squared
        factors = np.sqrt(squared.factors)
        x = self._x
        n_lags = table.n_periods if pooling.periods else 1
        total = np.zeros((len(x.curve_of), len(x.curve_of)))
        # The other lags give the same products the other way round.
        for lag in range(n_lags // 2 + 1):
            for ends in ([0, 1], [1, 0])[: 1 + pooling.directions]:
                other_factors = np.roll(factors[ends], lag * table.n_zones, axis=1)
                other = replace(x, by_zone=np.roll(x.by_zone[ends], lag * table.n_zones, axis=1))
                weights = replace(
                    squared, factors=factors * other_factors, listed=np.zeros(len(squared.listed))
                )
                _, _, gram = weights.moments(np.empty((2, table.size, 0)), x, other)
                is_own_opposite = 2 * lag % n_lags == 0
                total += (gram + gram.T) / (2 if is_own_opposite else 1)
        return total

    def _cells(self, keys: Ints, pooling: Pooling) -> Iterator[tuple[Ints, Ints]]:
        """The origins and destinations of the clusters' first cells, then of their second, ..."""
        table = self._table
        first = Listed.from_keys(keys, np.empty(0))
        for period in range(table.n_periods if pooling.periods else 1):
            origins = first.origins + period * table.n_zones
            destinations = first.destinations + period * table.n_zones
            yield origins, destinations
            if pooling.directions:
                yield destinations, origins

    def _plain_scores(self, means: Weights, keys: Ints, pooling: Pooling) -> Floats:
        """B for some clusters, (k, clusters)."""
        sites = self._sites
        total = np.zeros((len(self._x.curve_of), len(keys)))
        # A cluster's cells are all equally far apart, so its curves are evaluated once.
        curves = np.zeros((len(sites.usual_curves), len(keys)))
        is_evaluated = np.zeros(len(keys), dtype=bool)
        for origins, destinations in self._cells(keys, pooling):
            is_plain = sites.are_plain(origins, destinations)
            new = np.flatnonzero(is_plain & ~is_evaluated)
            curves[:, new] = sites.curves_between(origins[new], destinations[new])
            is_evaluated |= is_plain
            mean = means.factors[0, origins] * means.kernel.of(curves)
            mean *= means.factors[1, destinations]
            total += np.where(is_plain, mean, 0) * self._x.on_plain(origins, destinations, curves)
        return total


def squared_means(passes: Passes, solution: ZoneSolution, flows: Listed) -> float | None:
    """Σ μ² over every pair, from a new tree; None if that cannot give it."""
    tree = plant_tree(passes, solution.grid, flows)
    if tree is None:
        return None
    try:
        with np.errstate(all="ignore"):
            tree.tighten()
            _, margins = TreeScores(tree, solution).squared
    except TreeError:
        return None
    return float(margins[0].sum())
