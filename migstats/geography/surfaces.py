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
_TRUE_TO_SCALE = 0.01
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
    points = unit_vectors(lon, lat)
    points *= (_ELLIPSOID.a / 1000 / np.sqrt(1 - _ELLIPSOID.es * points[:, 2] ** 2))[:, None]
    points[:, 2] *= 1 - _ELLIPSOID.es
    return points


class Globe(Plane):
    """``shapes`` lie on a stereographic map, which keeps angles. It only locates points."""

    def __init__(self, degrees: Shapes, in_degrees: Callable[[Floats], Floats]) -> None:
        self._degrees = degrees
        x, y, z = unit_vectors(*shapely.get_coordinates(degrees).T).mean(axis=0)
        lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        self._map = pyproj.Proj(proj="stere", lon_0=lon, lat_0=lat, ellps="WGS84", units="km")

        def drawn(lon_lat: Floats) -> Floats:
            return np.column_stack(self._map(*lon_lat.T))

        super().__init__(shapely.transform(degrees, drawn), lambda xy: drawn(in_degrees(xy)))

    def on_surface(self, points: Floats) -> Floats:
        x, y, z = points.T
        height = np.sqrt(x**2 + y**2 + z**2 / (1 - _ELLIPSOID.es)) / (_ELLIPSOID.a / 1000)
        return np.asarray(points / height[:, None])

    def in_space(self, points: Floats) -> Floats:
        return _geocentric(*self._map(points[:, 0], points[:, 1], inverse=True))

    def distance(self, one: Floats, other: Floats) -> Floats:
        """The chord, bent into an arc by the angle that it spans at the Earth's centre."""
        chord = super().distance(one, other)
        angle = 2 * np.arctan2(chord, super().distance(one, -other))
        return chord / np.sinc(angle / (2 * np.pi))

    def areas_and_centres(self) -> tuple[Floats, Floats]:
        areas = np.zeros(len(self.shapes))
        normals = np.zeros((len(self.shapes), 3))
        parts, zone_of = shapely.get_parts(self._degrees, return_index=True)
        rings, part_of = shapely.get_rings(parts, return_index=True)
        for ring, part, outer in zip(rings, part_of, np.diff(part_of, prepend=-1), strict=True):
            lon, lat = shapely.get_coordinates(ring).T
            sign = 1 if outer else -1
            points = unit_vectors(lon, lat)
            areas[zone_of[part]] += sign * abs(_ELLIPSOID.polygon_area_perimeter(lon, lat)[0]) / 1e6
            # By Stokes' theorem, this is the sum of the normals over the ring's inside.
            normal = np.cross(points[:-1] - points[0], points[1:] - points[0]).sum(axis=0)
            # The edges are arcs: without the slivers over their chords, a centre is 100 m off.
            poles = np.cross(points[:-1], points[1:])
            normal += (poles**2).sum(axis=1) / 6 @ poles
            normals[zone_of[part]] += sign * normal * np.sign(normal @ points.sum(axis=0))
        x, y, z = normals.T
        return areas, _geocentric(*np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def _scale_error(shapes: Shapes, to_degrees: pyproj.Transformer, km: float) -> float:
    """The largest relative error of a 1 km step on the map, at the corners of the zones."""
    x, y = shapely.bounds(shapes).reshape(-1, 2).T
    here = to_degrees.transform(x, y)
    errors = []
    for angle in np.arange(4) * np.pi / 4:
        there = to_degrees.transform(x + np.cos(angle) / km, y + np.sin(angle) / km)
        errors.append(np.abs(_ELLIPSOID.inv(*here, *there)[2] / 1000 - 1).max())
    return float(np.nan_to_num(np.max(errors), nan=np.inf))


def _wholly_outside(crs: pyproj.CRS, degrees: Floats) -> bool:
    if crs.area_of_use is None:
        return False
    west, south, east, north = crs.area_of_use.bounds
    lon, lat = degrees.T
    with np.errstate(invalid="ignore"):
        inside = (lon - west) % 360 <= ((east - west) % 360 or 360)
    return not (inside & (south <= lat) & (lat <= north)).any()


def _unwrapped(shape: shapely.Geometry) -> shapely.Geometry:
    """A zone whose edges jump across the 180th meridian, redrawn without the jump."""
    rings = shapely.get_rings(shapely.get_parts(shape))
    jumps = np.concatenate([np.abs(np.diff(shapely.get_coordinates(r)[:, 0])) for r in rings])
    if not ((jumps > 180) & (jumps < 360)).any():
        return shape
    return shapely.transform(shape, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))


def _polygons(shape: shapely.Geometry) -> list[shapely.Polygon]:
    if isinstance(shape, shapely.Polygon):
        return [shape]
    return [polygon for part in getattr(shape, "geoms", []) for polygon in _polygons(part)]


def _covered(shape: shapely.Geometry) -> shapely.Geometry:
    """All that the parts cover. Mended together, two parts would cancel where they overlap."""
    parts = [x for part in _polygons(shape) for x in _polygons(shapely.make_valid(part))]
    return shapely.union_all(parts) if parts else shapely.Polygon()


def mended(shapes: Shapes, crs: pyproj.CRS) -> Shapes:
    """Valid, flat polygons."""
    shapes = shapely.force_2d(shapes)
    if crs.is_geographic:
        west, south, east, north = shapely.total_bounds(shapes)
        half_turn = np.pi / crs.axis_info[0].unit_conversion_factor
        if max(-south, north) > half_turn * 0.50001 or max(-west, east) > 2 * half_turn:
            raise InputError(
                f"The coordinates are not longitudes and latitudes, though {crs.name} says so. "
                "Give the right system with set_crs(..., allow_override=True)."
            )
    broken = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    shapes[broken] = [shapely.MultiPolygon(_polygons(shape)) for shape in shapes[broken]]
    if crs.is_geographic:
        wide = np.diff(shapely.bounds(shapes)[:, ::2])[:, 0] > 180
        shapes[wide] = [_unwrapped(shape) for shape in shapes[wide]]
    broken = ~shapely.is_valid(shapes) & ~shapely.is_missing(shapes)
    shapes[broken] = [_covered(shape) for shape in shapes[broken]]
    return shapes


def surface_of(shapes: Shapes, crs: pyproj.CRS) -> Plane:
    unit = crs.axis_info[0].unit_conversion_factor
    km = unit * _ELLIPSOID.a / 1000 if crs.is_geographic else unit / 1000

    def in_km(xy: Floats) -> Floats:
        return np.asarray(xy * km)

    if crs.geodetic_crs is None:
        return Plane(shapely.transform(shapes, in_km), in_km)
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)

    def in_degrees(xy: Floats) -> Floats:
        return np.column_stack(to_degrees.transform(*xy.T))

    if not crs.is_geographic:
        flat = _scale_error(shapes, to_degrees, km) <= _TRUE_TO_SCALE
        centres = shapely.get_coordinates(shapely.centroid(shapes))
        if not flat and _wholly_outside(crs, in_degrees(centres)):
            flat = True
            warn(
                f"The zones lie outside the area that {crs.name} is meant for, and are measured on "
                "its plane. If they are real places, check the coordinate system, or convert "
                "them with to_crs(4326).",
                DataWarning,
            )
        if flat:
            return Plane(shapely.transform(shapes, in_km), in_km)
    degrees = shapely.transform(shapely.segmentize(shapes, _STEP_KM / km), in_degrees)
    if not np.isfinite(shapely.get_coordinates(degrees)).all():
        raise InputError(f"Some coordinates are not on the Earth in {crs.name}. Check the system.")
    return Globe(degrees, in_degrees)
