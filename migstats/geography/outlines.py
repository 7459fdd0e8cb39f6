"""Shared borders, and the least and greatest distances, between all the zones of a surface.

A border is measured edge by edge: each straight edge is projected on the nearby edges of other
zones. Distances between outlines are exact for near zones. For far ones they come from a few rounds
of alternating search, in which each zone picks its best point against the other's last choice.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial.distance import cdist

from ..numerics.arrays import Bools, Floats, Ints
from .surfaces import Plane, Shapes

# Points this close differ only by rounding.
EXACT_KM = 1e-9
# An edge of almost no length on the ground would make the map's scale there infinite.
_LEAST_GROUND_SHARE = 1e-3
# An edge is shared whole if this share of it is.
_WHOLE = 0.999
# Edges coincide if they share this much of one, or this many km; less is a mere crossing.
_COINCIDING_SHARE = 0.01
_COINCIDING_KM = 1e-5
# Edges run side by side if they overlap at all, and are within 2.6 degrees of parallel.
_ANY_SHARE = 1e-6
_PARALLEL_COSINE = 0.999
# Around a touch at one point, the edges stay within the tolerance for a short way only. A border
# must be this many tolerances long, or far more if no two of its edges run side by side.
_LEAST_PARALLEL_BORDER = 4
_LEAST_OBLIQUE_BORDER = 100

# Zones closer than this many times the sum of their radii are compared point by point.
_NEAR = 4.0
# Between distant zones the search settles at once.
_ROUNDS = 3
# For that search, a zone's radius is this many times the detail that is kept of its outline, and
# this many times the longest edge.
_DETAILS_PER_RADIUS = 200
_EDGES_PER_RADIUS = 4


class _Edges(NamedTuple):
    """The straight edges of all the outlines. Their points are on the map, of shape (n, 2)."""

    starts: Floats
    ends: Floats
    zones: Ints
    map_lengths: Floats


def _edges(shapes: Shapes) -> _Edges:
    parts, zone_of = shapely.get_parts(shapes, return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    points, ring_of = shapely.get_coordinates(rings, return_index=True)
    same_ring = np.diff(ring_of) == 0
    moves = np.diff(points, axis=0).any(axis=1)
    first = np.flatnonzero(same_ring & moves)
    starts = points[first]
    ends = points[first + 1]
    zones = zone_of[part_of[ring_of[first]]]
    return _Edges(starts, ends, zones, np.linalg.norm(ends - starts, axis=1))


def _within(start: Floats, end: Floats, low: Floats | float, high: Floats) -> tuple[Floats, Floats]:
    """The part of [0, 1] over which a value that runs from start to end stays between bounds."""
    # A constant value then gives all of the interval, or none.
    change = np.where(np.abs(end - start) > 1e-30, end - start, 1e-30)
    at_low = (low - start) / change
    at_high = (high - start) / change
    return np.maximum(np.minimum(at_low, at_high), 0), np.minimum(np.maximum(at_low, at_high), 1)


def _overlaps(edges: _Edges, one: Ints, other: Ints, reach: Floats) -> tuple[Floats, Floats]:
    """The share of each first edge within reach of the second, and the cosine between them."""
    # As complex numbers, the first edge's ends along the second edge (real) and off it (imaginary).
    starts = edges.starts.view(complex)[:, 0]
    ends = edges.ends.view(complex)[:, 0]
    rotation = (np.conj(ends - starts) / edges.map_lengths)[other]
    start = (starts[one] - starts[other]) * rotation
    end = (ends[one] - starts[other]) * rotation
    along_from, along_to = _within(start.real, end.real, 0, edges.map_lengths[other])
    near_from, near_to = _within(start.imag, end.imag, -reach[one], reach[one])
    share = np.maximum(np.minimum(along_to, near_to) - np.maximum(along_from, near_from), 0)
    cosine = np.abs(end.real - start.real) / edges.map_lengths[one]
    return share, cosine


def _nearby_edges(edges: _Edges, reach: Floats) -> tuple[Ints, Ints]:
    """The pairs of edges of different zones whose boxes, widened by the reach, meet."""
    lower = np.minimum(edges.starts, edges.ends) - reach[:, None]
    upper = np.maximum(edges.starts, edges.ends) + reach[:, None]
    boxes = shapely.box(*lower.T, *upper.T)
    one, other = shapely.STRtree(boxes).query(boxes)
    across = edges.zones[one] != edges.zones[other]
    return one[across], other[across]


def _may_border(edges: _Edges, one: Ints, other: Ints, lengths: Floats, scale: Floats) -> Bools:
    """An edge that is shared exactly has its neighbour: it borders no other across a thin spike."""
    share, cosine = _overlaps(edges, one, other, EXACT_KM * scale)
    exact = share * cosine
    has_neighbour = np.bincount(one, exact, len(lengths)) > _WHOLE
    coincide = (exact > _COINCIDING_SHARE) | (exact * lengths[one] > _COINCIDING_KM)
    return np.asarray(coincide | ~(has_neighbour[one] | has_neighbour[other]))


def _least_border(n_tolerances: int, tolerance: float) -> float:
    """A border of just this many tolerances counts, even if rounding has shortened it."""
    return n_tolerances * max(tolerance - EXACT_KM, EXACT_KM)


def shared_borders(surface: Plane, tolerance: float) -> Floats:
    """The length over which two zones' edges run side by side, within the tolerance.

    Projecting each edge on its neighbour, unlike a buffer, adds nothing at the ends of a border.
    Two outlines that do not coincide give a border two lengths, and it gets their mean.
    """
    edges = _edges(surface.shapes)
    zones = edges.zones
    lengths = surface.distance(surface.in_space(edges.starts), surface.in_space(edges.ends))
    scale = edges.map_lengths / np.maximum(lengths, edges.map_lengths * _LEAST_GROUND_SHARE)
    # A gap as wide as the tolerance is within it, however the map's unit rounds it.
    reach = (tolerance + EXACT_KM) * scale
    one, other = _nearby_edges(edges, reach)
    counted = _may_border(edges, one, other, lengths, scale)
    one = one[counted]
    other = other[counted]
    share, cosine = _overlaps(edges, one, other, reach)

    # However many edges of a neighbour it meets, an edge gives that border its own length at most.
    size = len(surface.shapes)
    keys, key_of_pair = np.unique(one * size + zones[other], return_inverse=True)
    edge, neighbour = np.divmod(keys, size)
    covered = np.minimum(np.bincount(key_of_pair, share * cosine), 1) * lengths[edge]
    borders = np.bincount(zones[edge] * size + neighbour, covered, size**2).astype(float)
    borders = borders.reshape(size, size)
    borders = (borders + borders.T) / 2

    side_by_side = (share > _ANY_SHARE) & (cosine > _PARALLEL_COSINE)
    parallel = np.zeros((size, size), dtype=bool)
    parallel[zones[one[side_by_side]], zones[other[side_by_side]]] = True
    parallel |= parallel.T
    borders[borders < _least_border(_LEAST_PARALLEL_BORDER, tolerance)] = 0
    borders[~parallel & (borders < _least_border(_LEAST_OBLIQUE_BORDER, tolerance))] = 0
    return borders


def _alternating_search(
    surface: Plane, vertices: Sequence[Floats], centres: Floats, sign: int
) -> Floats:
    """The least distance between the points of each pair; with sign -1, the greatest."""
    # targets[k, j] is the point that zone j last chose against zone k: shape (zones, zones, 3).
    targets = np.broadcast_to(centres, (len(centres), *centres.shape))
    found = np.empty(targets.shape[:2])
    for remaining in reversed(range(_ROUNDS)):
        chosen = np.empty(targets.shape)
        for k, points in enumerate(vertices):
            # |p - t|² = |p|² - 2 p·t + |t|², and the last term is the same for every point p.
            local = points - centres[k]
            scores = (targets[k] - centres[k]) @ (-2 * sign * local.T)
            scores += sign * (local**2).sum(axis=1)
            chosen[k] = points[scores.argmin(axis=1)]
            if not remaining:
                found[k] = surface.distance(chosen[k], targets[k])
        targets = chosen.swapaxes(0, 1)
    # The search has run from both zones of each pair, and the better result is kept.
    return sign * np.minimum(sign * found, sign * found.T)


def _vertices(surface: Plane, shapes: Shapes) -> list[Floats]:
    """Each shape's points in space."""
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    return np.split(surface.in_space(points), np.flatnonzero(np.diff(owner)) + 1)


def _coarse(outlines: Shapes) -> Shapes:
    radii = shapely.minimum_bounding_radius(outlines)
    simplified = shapely.simplify(outlines, radii / _DETAILS_PER_RADIUS)
    return shapely.segmentize(simplified, radii / _EDGES_PER_RADIUS)


def _near_pairs(outlines: Shapes, radii: Floats, apart: Floats) -> tuple[Ints, Ints]:
    """Only the first of a pair keeps its index between calls, so that is the longer outline."""
    one, other = np.nonzero(np.triu(apart < _NEAR * (radii[:, None] + radii), 1))
    sizes = shapely.get_num_coordinates(outlines)
    in_order = sizes[one] >= sizes[other]
    return np.where(in_order, one, other), np.where(in_order, other, one)


def _exact_least(surface: Plane, outlines: Shapes, one: Ints, other: Ints) -> Floats:
    shapely.prepare(outlines)
    lines = shapely.shortest_line(outlines[one], outlines[other])
    tips = surface.in_space(shapely.get_coordinates(lines))
    return surface.distance(tips[::2], tips[1::2])


def _exact_greatest(surface: Plane, hulls: list[Floats], one: Ints, other: Ints) -> Floats:
    """The farthest points of two zones are corners of their convex hulls."""
    tips = np.empty((2, len(one), 3))
    for k, (a, b) in enumerate(zip(one, other, strict=True)):
        squares = cdist(hulls[a], hulls[b], "sqeuclidean")
        row, column = divmod(int(squares.argmax()), squares.shape[1])
        tips[0, k] = hulls[a][row]
        tips[1, k] = hulls[b][column]
    return surface.distance(*tips)


def distance_bounds(surface: Plane, centres: Floats, apart: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest distance between the outlines of each pair.

    ``apart`` has the distances between the ``centres``.
    """
    outlines = shapely.boundary(surface.shapes)
    hulls = _vertices(surface, shapely.convex_hull(outlines))
    least = _alternating_search(surface, _vertices(surface, _coarse(outlines)), centres, sign=1)
    greatest = _alternating_search(surface, hulls, centres, sign=-1)

    zones = zip(hulls, centres, strict=True)
    radii = np.array([surface.distance(hull, centre).max() for hull, centre in zones])
    one, other = _near_pairs(outlines, radii, apart)
    least[one, other] = least[other, one] = _exact_least(surface, outlines, one, other)
    greatest[one, other] = greatest[other, one] = _exact_greatest(surface, hulls, one, other)
    return least, greatest
