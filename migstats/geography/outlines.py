"""Shared borders, and the least and greatest distances, between all the zones of a surface."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from ..numerics.arrays import Floats, Ints
from .surfaces import Plane, Shapes

# Zones closer than this many times the sum of their radii are compared point by point.
_NEAR = 4.0
_ROUNDS = 3


def _edges(shapes: Shapes) -> tuple[Floats, Floats, Ints]:
    parts, zone_of = shapely.get_parts(shapes, return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero((np.diff(ring_of) == 0) & np.diff(points, axis=0).any(axis=1))
    return points[starts], points[starts + 1], zone_of[part_of[ring_of[starts]]]


def _within(start: Floats, end: Floats, low: Floats | float, high: Floats) -> tuple[Floats, Floats]:
    """The part of [0, 1] over which a value that runs from start to end stays between bounds."""
    change = np.where(np.abs(end - start) > 1e-30, end - start, 1e-30)
    one = (low - start) / change
    other = (high - start) / change
    return np.maximum(np.minimum(one, other), 0), np.minimum(np.maximum(one, other), 1)


def _overlaps(
    starts: Floats, ends: Floats, one: Ints, other: Ints, reach: Floats
) -> tuple[Floats, Floats]:
    """The share of each first edge within reach of the second, and the cosine between them."""
    drawn = np.linalg.norm(ends - starts, axis=1)
    # As complex numbers, the first edge's ends along the second edge and off it.
    heading = ((ends - starts)[other] @ [1, -1j]) / drawn[other]
    head, tail = (((p[one] - starts[other]) @ [1, 1j]) * heading for p in (starts, ends))
    along = _within(head.real, tail.real, 0, drawn[other])
    beside = _within(head.imag, tail.imag, -reach[one], reach[one])
    share = np.maximum(np.minimum(along[1], beside[1]) - np.maximum(along[0], beside[0]), 0)
    return share, np.abs(tail.real - head.real) / drawn[one]


def shared_borders(surface: Plane, tolerance: float) -> Floats:
    """The length over which two zones' edges run side by side, within the tolerance.

    Projecting each edge on its neighbour, unlike a buffer, adds nothing at the ends of a border.
    """
    starts, ends, zones = _edges(surface.shapes)
    lengths = surface.distance(surface.in_space(starts), surface.in_space(ends))
    drawn = np.linalg.norm(ends - starts, axis=1)
    scale = drawn / np.maximum(lengths, drawn * 1e-3)
    reach = max(tolerance, 1e-9) * scale
    corners = np.minimum(starts, ends) - reach[:, None], np.maximum(starts, ends) + reach[:, None]
    boxes = shapely.box(*corners[0].T, *corners[1].T)
    one, other = shapely.STRtree(boxes).query(boxes)
    across = zones[one] != zones[other]
    one = one[across]
    other = other[across]

    # An edge that is shared exactly has its neighbour: it borders no other across a thin spike.
    exact = np.prod(_overlaps(starts, ends, one, other, 1e-9 * scale), axis=0)
    taken = np.bincount(one, exact, len(starts)) > 0.999
    coincide = (exact > 0.01) | (exact * lengths[one] > 1e-5)
    counted = (zones[one] < zones[other]) & (coincide | ~(taken[one] | taken[other]))
    one = one[counted]
    other = other[counted]
    share, cosine = _overlaps(starts, ends, one, other, reach)

    size = len(surface.shapes)
    keys, slots = np.unique(one * size + zones[other], return_inverse=True)
    edge, neighbour = np.divmod(keys, size)
    covered = np.minimum(np.bincount(slots, share * cosine), 1) * lengths[edge]
    borders = np.bincount(zones[edge] * size + neighbour, covered, size**2).astype(float)
    parallel = np.zeros(size**2, dtype=bool)
    parallel[(zones[one] * size + zones[other])[(share > 1e-6) & (cosine > 0.999)]] = True
    # Around a touch at one point, the edges stay within the tolerance for a short way only.
    borders[borders < np.where(parallel, 4, 100) * max(tolerance, 1e-9)] = 0
    borders = borders.reshape(size, size)
    return borders + borders.T


def _extreme(surface: Plane, vertices: Sequence[Floats], centres: Floats, sign: int) -> Floats:
    """The least distance between the points of each pair; with sign -1, the greatest.

    Each zone answers the other's last choice of point. Between distant zones this settles at once.
    """
    targets = np.broadcast_to(centres, (len(centres), *centres.shape))
    found = np.empty(targets.shape[:2])
    for remaining in reversed(range(_ROUNDS)):
        chosen = np.empty(targets.shape)
        for k, points in enumerate(vertices):
            local = points - centres[k]
            scores = (targets[k] - centres[k]) @ (-2 * sign * local.T)
            scores += sign * (local**2).sum(axis=1)
            chosen[k] = points[scores.argmin(axis=1)]
            if not remaining:
                found[k] = surface.distance(chosen[k], targets[k])
        targets = chosen.swapaxes(0, 1)
    return sign * np.minimum(sign * found, sign * found.T)


def _vertices(surface: Plane, shapes: Shapes) -> list[Floats]:
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    return np.split(surface.in_space(points), np.flatnonzero(np.diff(owner)) + 1)


def distance_bounds(surface: Plane, centres: Floats, apart: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest distance between the outlines of each pair."""
    outlines = shapely.boundary(surface.shapes)
    hulls = _vertices(surface, shapely.convex_hull(outlines))
    radii = np.array([surface.distance(h, c).max() for h, c in zip(hulls, centres, strict=True)])
    drawn = shapely.minimum_bounding_radius(outlines)
    coarse = shapely.segmentize(shapely.simplify(outlines, drawn / 200), drawn / 4)
    least = _extreme(surface, _vertices(surface, coarse), centres, 1)
    greatest = _extreme(surface, hulls, centres, -1)

    one, other = np.nonzero(np.triu(apart < _NEAR * (radii[:, None] + radii), 1))
    # Only the first of a pair keeps its index between calls, so that is the longer outline.
    sizes = shapely.get_num_coordinates(outlines)
    one, other = np.where(sizes[one] >= sizes[other], (one, other), (other, one))
    shapely.prepare(outlines)
    lines = shapely.shortest_line(outlines[one], outlines[other])
    tips = surface.in_space(shapely.get_coordinates(lines))
    least[one, other] = least[other, one] = surface.distance(tips[::2], tips[1::2])
    farthest = np.empty((2, len(one), 3))
    for k, (a, b) in enumerate(zip(one, other, strict=True)):
        gaps = cdist(hulls[a], hulls[b], "sqeuclidean")
        row, place = divmod(int(gaps.argmax()), gaps.shape[1])
        farthest[:, k] = hulls[a][row], hulls[b][place]
    greatest[one, other] = greatest[other, one] = surface.distance(*farthest)
    return least, greatest
