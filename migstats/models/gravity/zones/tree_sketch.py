"""A rough tree as the sketch of the mean flows, and the preconditioner of its equations.

Under a steep decay the effects' equations are like those of diffusion, and an iteration carries a
correction only as far as migrants go. Two kinds of error are then slow to fade: those shared by a
few zones that trade mostly with each other, and those that are smooth across the map. The
preconditioner adds a solution for each: one on the strong pairs alone, and one for groups of zones.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform

from ....numerics.arrays import Floats, Ints, ratio, sum_rows
from ....numerics.conjugate import Operator
from ....numerics.multilevel import Multilevel
from .sketch import UNIFORM_SHARE, Sketch
from .table import Listed
from .tiles import Point
from .weights import Weights

# A pair is strong if its mean is over this share of the geometric mean of its zones' margins.
_STRONG_SHARE = 0.05
# The groups hold up to a share of the sites, which makes about twice as many groups as this,
_LEAST_GROUPS = 300
# but they may always hold this many.
_SMALL_GROUP = 32
# With the destinations' signs reversed, the equations are those of a graph's Laplacian.
_SIGNS = np.array([1.0, -1.0])[:, None, None]


def _strong_pairs(weights: Weights, margins: Floats) -> sparse.csr_array:
    """The means of the strong pairs in the near field, and among the corrections."""
    sites = weights.sites
    table = sites.table
    inverse_roots = np.sqrt(ratio(1.0, np.maximum(margins, 0)))
    scaled = weights.factors * inverse_roots
    # In each slot and at each end, the zone with the most pull stands for the others.
    leaders: Ints = np.zeros((2, sites.n_slots), np.intp)
    pulls: Floats = np.zeros((2, sites.n_slots))
    for end in (0, 1):
        ascending = np.argsort(scaled[end])
        leaders[end, sites.slot[ascending]] = ascending
        pulls[end, sites.slot[ascending]] = scaled[end, ascending]
    leaders = leaders.reshape(2, -1, table.n_periods)
    pulls = pulls.reshape(leaders.shape)
    greatest = pulls.max(axis=(0, 2))

    corrections = weights.corrections.tocoo()
    found = [(corrections.row, corrections.col, corrections.data)]
    for rows, columns, kernel in weights.kernel.near_entries():
        likely = np.flatnonzero(kernel * greatest[rows] * greatest[columns] > _STRONG_SHARE)
        ends = np.stack([rows[likely], columns[likely]])
        for start, stop in (ends, ends[::-1]):
            shares = kernel[likely, None] * pulls[0, start] * pulls[1, stop]
            pair, period = np.nonzero(shares > _STRONG_SHARE)
            origins = leaders[0, start[pair], period]
            destinations = leaders[1, stop[pair], period]
            factors = weights.factors[0, origins] * weights.factors[1, destinations]
            found.append((origins, destinations, kernel[likely[pair]] * factors))
    origins, destinations, means = map(np.concatenate, zip(*found, strict=True))
    summed = sparse.csr_array((means, (origins, destinations)), corrections.shape).tocoo()
    shares = summed.data * inverse_roots[0, summed.row] * inverse_roots[1, summed.col]
    strong = shares > _STRONG_SHARE
    places = (summed.row[strong], summed.col[strong])
    return sparse.csr_array((summed.data[strong], places), corrections.shape)


def _local_solver(weights: Weights, margins: Floats) -> Operator:
    """Solves the equations in which only the strong pairs link the zones."""
    strong = _strong_pairs(weights, margins)
    links = sparse.block_array([[None, strong], [strong.T, None]], format="csr")
    totals = np.maximum(margins.ravel(), 0)
    solver = Multilevel(links, np.maximum(totals - links.sum(axis=1), UNIFORM_SHARE * totals))

    def solve(right_sides: Floats) -> Floats:
        flat = (_SIGNS * right_sides).reshape(len(totals), -1)
        return np.asarray(_SIGNS * solver.solve(flat).reshape(right_sides.shape))

    return solve


def _compact_groups(points: Floats) -> Ints:
    """Each point's group. Boxes are halved in the middle, which parts islands from the mainland."""
    most = max(len(points) // _LEAST_GROUPS, _SMALL_GROUP)
    groups = np.empty(len(points), np.intp)
    waiting = [KDTree(points, most, balanced_tree=False).tree]
    n_groups = 0
    while waiting:
        node = waiting.pop()
        if isinstance(node, KDTree.leafnode):
            groups[node.idx] = n_groups
            n_groups += 1
        else:
            waiting += [node.less, node.greater]
    return groups


class _GroupSolver:
    """Solves the equations in which the zones of a group share their effects, period by period."""

    def __init__(self, weights: Weights, margins: Floats, flows: Listed) -> None:
        sites = weights.sites
        table = sites.table
        points = sites.tree.points
        of_site = _compact_groups(points)
        n_groups = of_site.max() + 1
        self._shape = (table.n_periods, n_groups)
        within_period = of_site[sites.site]
        self._groups = np.arange(table.size) // table.n_zones * n_groups + within_period
        self._live = table.live[..., None]

        # The observed flows are a fair guide to the means, except between groups that have few.
        cells = self._groups[flows.origins] * n_groups + within_period[flows.destinations]
        observed = np.bincount(cells, flows.values, table.n_periods * n_groups**2)
        links = observed.reshape(*self._shape, n_groups)
        if n_groups > 1:
            centres = sum_rows(of_site, n_groups, points) / np.bincount(of_site)[:, None]
            kernel = squareform(weights.kernel.of(sites.curves_of_straight(pdist(centres))))
            sent, received = self._by_group(weights.factors[..., None])
            most_sent, most_received = self._by_group(margins[..., None])
            guessed = sent * kernel * received.transpose(0, 2, 1)
            most = np.minimum(most_sent, most_received.transpose(0, 2, 1))
            links = np.maximum(links, np.fmin(guessed, most))

        # The origins are eliminated, and what is left is inverted.
        self._links = links
        self._by_origin = ratio(1.0, (1 + UNIFORM_SHARE) * links.sum(axis=2, keepdims=True))
        totals = (1 + UNIFORM_SHARE) * links.sum(axis=1)
        reduced = -links.transpose(0, 2, 1) @ (self._by_origin * links)
        diagonal = np.arange(n_groups)
        reduced[:, diagonal, diagonal] += np.where(totals > 0, totals, 1)
        self._inverse = np.linalg.inv(reduced)

    def _by_group(self, by_zone: Floats) -> Floats:
        """Add up (2, n, m) into (2, periods, groups, m)."""
        sums = [sum_rows(self._groups, int(np.prod(self._shape)), own) for own in by_zone]
        return np.reshape(sums, (2, *self._shape, -1))

    def __call__(self, right_sides: Floats) -> Floats:
        of_origins, of_destinations = self._by_group(right_sides)
        passed_on = self._links.transpose(0, 2, 1) @ (self._by_origin * of_origins)
        destinations = self._inverse @ (of_destinations - passed_on)
        origins = self._by_origin * (of_origins - self._links @ destinations)
        solution = np.reshape([origins, destinations], (2, -1, right_sides.shape[2]))
        return np.asarray(self._live * solution[:, self._groups])


class TreeSketch(Sketch):
    """``weights_at`` gives the rough means at any point. The preconditioner is made at one."""

    is_close = True

    def __init__(
        self, weights_at: Callable[[Point], Weights], point: Point, margins: Floats, flows: Listed
    ) -> None:
        weights = weights_at(point)
        super().__init__(weights.sites.table, flows)
        self._weights_at = weights_at
        self._local = _local_solver(weights, margins)
        self._by_group = _GroupSolver(weights, margins, flows)

    def _stand_in(self, point: Point, margins: Floats) -> tuple[Operator, Floats]:
        weights = self._weights_at(point)
        # With any margins but their own, rough weights could make the equations indefinite.
        return weights.products, weights.margins()

    def _preconditioner(self, diagonal: Floats) -> Operator:
        return lambda residual: self._local(residual) + self._by_group(residual)
