"""Where zones are measured: on their own map if it is true to scale, else on the ellipsoid."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pyproj
import shapely
from numpy.typing import NDArray

from .._support.errors import InputError
from .._support.warnings import DataWarning, warn
from ..numerics.arrays import Floats
from .sphere import unit_vectors

Shapes = NDArray[np.object_]

_ELLIPSOID = pyproj.Geod(ellps="WGS84")
_EQUATOR_RADIUS_KM = _ELLIPSOID.a / 1000
# A map whose scale is nowhere wrong by more than this is measured as it is drawn.
_TRUE_TO_SCALE = 0.01
# Latitudes, in half turns, may pass the pole by a rounding error.
_POLE = 0.50001
# A unit's size in radians is rounded, so a whole turn may measure this share of one.
_WHOLE_TURN = 1 - 1e-9
# Edges are cut this short before they change coordinates, so that they keep their course.
_STEP_KM = 5.0


class Plane:
    """``shapes`` are in km. Points in space have a third coordinate, as on the globe.

    ``from_map`` turns the user's coordinates into those of ``shapes``.
    """

    def __init__(self, shapes: Shapes, from_map: Callable[[Floats], Floats]) -> None:
        self.shapes = shapes
        self.from_map = from_map

    def on_surface(self, points: Floats) -> Floats:
        """Points in space, such as means of others, brought back to the surface."""
        return points

    def in_space(self, points: Floats) -> Floats:
        return np.column_stack([points, np.zeros(len(points))])

    def distance(self, one: Floats, other: Floats) -> Floats:
        gap = one - other
        return np.sqrt(np.einsum("...k,...k->...", gap, gap))

    def areas_and_centres(self) -> tuple[Floats, Floats]:
        centres = shapely.get_coordinates(shapely.centroid(self.shapes))
        return shapely.area(self.shapes), self.in_space(centres)


def _geocentric(lon: Floats, lat: Floats) -> Floats:
    """Points of the ellipsoid, in km from its centre. ``es`` is its squared eccentricity."""
    points = unit_vectors(lon, lat)
    sin_lat = points[:, 2]
    prime_vertical_radius = _EQUATOR_RADIUS_KM / np.sqrt(1 - _ELLIPSOID.es * sin_lat**2)
    points *= prime_vertical_radius[:, None]
    points[:, 2] *= 1 - _ELLIPSOID.es
    return points


def _lon_lat(directions: Floats) -> Floats:
    """The longitudes and the latitudes, in degrees, of vectors of any length."""
    x, y, z = directions.T
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def _vector_area(points: Floats) -> Floats:
    """Twice the integral of the normal within a ring of unit vectors: it points to the centroid."""
    # By Stokes' theorem, the integral over the inside is one along the edges.
    normal = np.cross(points[:-1] - points[0], points[1:] - points[0]).sum(axis=0)
    # The edges are arcs: without the slivers over their chords, a centre is 100 m off.
    poles = np.cross(points[:-1], points[1:])
    normal += (poles**2).sum(axis=1) / 6 @ poles
    # The ring may be drawn either way round.
    return np.asarray(normal * np.sign(normal @ points.sum(axis=0)))


class Globe(Plane):
    """``shapes`` lie on a stereographic map, which keeps angles. It only locates points."""

    def __init__(self, degrees: Shapes, in_degrees: Callable[[Floats], Floats]) -> None:
        self._degrees = degrees
        lon, lat = _lon_lat(unit_vectors(*shapely.get_coordinates(degrees).T).mean(axis=0))
        self._map = pyproj.Proj(proj="stere", lon_0=lon, lat_0=lat, ellps="WGS84", units="km")

        def drawn(lon_lat: Floats) -> Floats:
            return np.column_stack(self._map(*lon_lat.T))

        super().__init__(shapely.transform(degrees, drawn), lambda xy: drawn(in_degrees(xy)))

    def on_surface(self, points: Floats) -> Floats:
        x, y, z = points.T
        # This is 1 on the ellipsoid, and less within it.
        scale = np.sqrt(x**2 + y**2 + z**2 / (1 - _ELLIPSOID.es)) / _EQUATOR_RADIUS_KM
        return np.asarray(points / scale[:, None])

    def in_space(self, points: Floats) -> Floats:
        return _geocentric(*self._map(points[:, 0], points[:, 1], inverse=True))

    def distance(self, one: Floats, other: Floats) -> Floats:
        """The chord, bent into an arc by the angle that it spans at the Earth's centre."""
        chord = super().distance(one, other)
        angle = 2 * np.arctan2(chord, super().distance(one, -other))
        # arc / chord = (angle / 2) / sin(angle / 2)
        return chord / np.sinc(angle / (2 * np.pi))

    def areas_and_centres(self) -> tuple[Floats, Floats]:
        areas = np.zeros(len(self.shapes))
        normals = np.zeros((len(self.shapes), 3))
        parts, zone_of = shapely.get_parts(self._degrees, return_index=True)
        rings, part_of = shapely.get_rings(parts, return_index=True)
        # The first ring of each part is its outline, and the others are holes.
        is_outline = np.diff(part_of, prepend=-1) > 0
        for ring, zone, outline in zip(rings, zone_of[part_of], is_outline, strict=True):
            lon, lat = shapely.get_coordinates(ring).T
            sign = 1 if outline else -1
            square_metres, _ = _ELLIPSOID.polygon_area_perimeter(lon, lat)
            areas[zone] += sign * abs(square_metres) / 1e6
            normals[zone] += sign * _vector_area(unit_vectors(lon, lat))
        return areas, _geocentric(*_lon_lat(normals))


def _scale_error(shapes: Shapes, to_degrees: pyproj.Transformer, km: float) -> float:
    """The largest relative error of a 1 km step on the map, at the corners of the zones."""
    x, y = shapely.bounds(shapes).reshape(-1, 2).T
    here = to_degrees.transform(x, y)
    errors = []
    for angle in np.arange(4) * np.pi / 4:
        there = to_degrees.transform(x + np.cos(angle) / km, y + np.sin(angle) / km)
        _, _, metres = _ELLIPSOID.inv(*here, *there)
        errors.append(np.abs(metres / 1000 - 1).max())
    return float(np.nan_to_num(np.max(errors), nan=np.inf))


def _wholly_outside(crs: pyproj.CRS, degrees: Floats) -> bool:
    if crs.area_of_use is None:
        return False
    west, south, east, north = crs.area_of_use.bounds
    lon, lat = degrees.T
    # The area may cross the 180th meridian, or go all the way round.
    span = (east - west) % 360 or 360
    with np.errstate(invalid="ignore"):
        inside = (lon - west) % 360 <= span
    return not (inside & (south <= lat) & (lat <= north)).any()


def _half_turn(crs: pyproj.CRS) -> float:
    """In the unit of a geographic system: 180 degrees, or 200 grads."""
    return float(np.pi / crs.axis_info[0].unit_conversion_factor)


def _unwrapped(shape: shapely.Geometry, half_turn: float) -> shapely.Geometry:
    """A zone whose edges jump across the 180th meridian, redrawn without the jump."""
    rings = shapely.get_rings(shapely.get_parts(shape))
    jumps = np.concatenate([np.abs(np.diff(shapely.get_coordinates(r)[:, 0])) for r in rings])
    # A step of a whole turn is the edge of a map of the world, as along Antarctica.
    turn = 2 * half_turn
    if not ((jumps > half_turn) & (jumps < _WHOLE_TURN * turn)).any():
        return shape
    return shapely.transform(shape, lambda xy: np.column_stack([xy[:, 0] % turn, xy[:, 1]]))


def _polygons(shape: shapely.Geometry) -> list[shapely.Polygon]:
    if isinstance(shape, shapely.Polygon):
        return [shape]
    return [polygon for part in getattr(shape, "geoms", []) for polygon in _polygons(part)]


def _covered(shape: shapely.Geometry) -> shapely.Geometry:
    """All that the parts cover. Mended together, two parts would cancel where they overlap."""
    parts = [piece for part in _polygons(shape) for piece in _polygons(shapely.make_valid(part))]
    return shapely.union_all(parts) if parts else shapely.Polygon()


def _check_angles(shapes: Shapes, crs: pyproj.CRS) -> None:
    west, south, east, north = shapely.total_bounds(shapes)
    half_turn = _half_turn(crs)
    if max(-south, north) > _POLE * half_turn or max(-west, east) > 2 * half_turn:
        raise InputError(
            f"The coordinates are not longitudes and latitudes, though {crs.name} says so. "
            "Give the right system with set_crs(..., allow_override=True)."
        )


def mended(shapes: Shapes, crs: pyproj.CRS) -> Shapes:
    """Valid polygons in two dimensions."""
    shapes = shapely.force_2d(shapes)
    if crs.is_geographic:
        _check_angles(shapes, crs)
    mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    shapes[mixed] = [shapely.MultiPolygon(_polygons(shape)) for shape in shapes[mixed]]
    if crs.is_geographic:
        west, _, east, _ = shapely.bounds(shapes).T
        half_turn = _half_turn(crs)
        wide = east - west > half_turn
        shapes[wide] = [_unwrapped(shape, half_turn) for shape in shapes[wide]]
    invalid = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[invalid] = [_covered(shape) for shape in shapes[invalid]]
    return shapes


def _stays_on_map(
    shapes: Shapes, crs: pyproj.CRS, to_degrees: pyproj.Transformer, km: float
) -> bool:
    """Whether a projection is true to scale, or the zones are probably no real places on it."""
    if _scale_error(shapes, to_degrees, km) <= _TRUE_TO_SCALE:
        return True
    centres = shapely.get_coordinates(shapely.centroid(shapes))
    if not _wholly_outside(crs, np.column_stack(to_degrees.transform(*centres.T))):
        return False
    warn(
        f"The zones lie outside the area that {crs.name} is meant for, and are measured on its "
        "plane. If they are real places, check the coordinate system, or convert them with "
        "to_crs(4326).",
        DataWarning,
    )
    return True


def surface_of(shapes: Shapes, crs: pyproj.CRS) -> Plane:
    # One unit of the coordinates, in radians or metres, and then in km.
    unit = crs.axis_info[0].unit_conversion_factor
    km = unit * _ELLIPSOID.a / 1000 if crs.is_geographic else unit / 1000

    def in_km(xy: Floats) -> Floats:
        return np.asarray(xy * km)

    if crs.geodetic_crs is None:
        # A local grid is tied to no place on the Earth.
        return Plane(shapely.transform(shapes, in_km), in_km)
    try:
        to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"{crs.name} cannot be converted to longitude and latitude on the Earth. Give the "
            "right system with set_crs(..., allow_override=True)."
        ) from error
    if not crs.is_geographic and _stays_on_map(shapes, crs, to_degrees, km):
        return Plane(shapely.transform(shapes, in_km), in_km)

    def in_degrees(xy: Floats) -> Floats:
        return np.column_stack(to_degrees.transform(*xy.T))

    degrees = shapely.transform(shapely.segmentize(shapes, _STEP_KM / km), in_degrees)
    if not np.isfinite(shapely.get_coordinates(degrees)).all():
        raise InputError(f"Some coordinates are not on the Earth in {crs.name}. Check the system.")
    return Globe(degrees, in_degrees)
