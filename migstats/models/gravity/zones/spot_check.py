"""The check of a tree's sums against exact ones, for some origins and some destinations.

The exact sums evaluate the formula itself on every pair of these zones, and so share nothing with
the tree. The zones are those where it is most likely to err, and some at random.
"""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Bools, Floats, Ints, ratio
from .tiles import Grid, Point
from .weights import Weights

# The share of its scale by which a zone's sum may err. Slopes and errors rest on totals over all
# the zones, in which these errors largely cancel.
TOLERANCE = 3e-7
# The zones at each end: so many of each suspect kind, and so many at random.
_SUSPECTS = 3
_AT_RANDOM = 8


def with_average(by_zone: Floats, live: Bools) -> Floats:
    """The scale of sums that matter only through their total: each plus the mean of all."""
    sizes = np.abs(by_zone)
    return np.asarray(sizes + sizes[live].mean(axis=0))


def moment_scales(of_totals: Floats, of_squares: Floats) -> Floats:
    """The scales of the sums of 1, x and x², from those of the first and the last."""
    return np.dstack([of_totals, np.sqrt(of_totals * of_squares), of_squares])


def _chosen_zones(weights: Weights, totals: Floats, end: int) -> Ints:
    sites = weights.sites
    live = np.flatnonzero(sites.table.live[end])
    points = sites.tree.points
    remoteness = np.linalg.norm(points - points.mean(axis=0), axis=1)[sites.site]
    listed_zones = (sites.origins, sites.destinations)[end]
    taken_away = np.bincount(listed_zones, np.maximum(-weights.listed, 0), sites.table.size)
    suspicions = (
        remoteness,
        weights.factors[end],
        # These zones have the least within their reach.
        ratio(weights.factors[end], np.abs(totals[end])),
        totals[end],
        ratio(taken_away, np.abs(totals[end])),
    )
    chosen = [np.argsort(own[live])[-_SUSPECTS:] for own in suspicions if own.any()]
    chosen.append(np.random.default_rng(end).integers(len(live), size=_AT_RANDOM))
    return live[np.unique(np.concatenate(chosen))]


def _exact_powers(
    grid: Grid, point: Point, projection: Floats, power: int, end: int, zones: Ints
) -> Floats:
    """The sums of 1, x and x² for some zones at one end, side by side: (zones, 1 + 2k)."""
    table = grid.table
    pairs = np.tile(np.concatenate([table.partners(zone) for zone in zones]), (2, 1))
    pairs[end] = zones.repeat(table.n_zones)
    pairs = pairs[:, table.is_open(*pairs)]
    sums = np.zeros((1 + 2 * grid.width, table.size))
    for chunk, x, offset in grid.terms.in_chunks(table, *pairs):
        origins, destinations = pairs[:, chunk]
        x = x[grid.kept]
        weights = np.exp(power * point.log_means(origins, destinations, x, offset))
        x -= (projection[0, origins] + projection[1, destinations]).T
        for own, values in zip(sums, (weights, *(weights * x), *(weights * x**2)), strict=True):
            own += np.bincount(pairs[end, chunk], values, table.size)
    return sums[:, zones].T


def passes_check(
    grid: Grid,
    point: Point,
    projection: Floats,
    power: int,
    weights: Weights,
    found: Floats,
    scales: Floats,
) -> bool:
    """Whether the ``weights``, a ``power`` of the means, have given the right sums of X - DP.

    ``found`` is their ``powers_by_zone``, and each error is measured against its own scale.
    """
    if not np.isfinite(found).all():
        return False
    for end in (0, 1):
        zones = _chosen_zones(weights, found[..., 0], end)
        errors = found[end, zones] - _exact_powers(grid, point, projection, power, end, zones)
        if not (np.abs(errors) <= TOLERANCE * scales[end, zones]).all():
            return False
    return True
