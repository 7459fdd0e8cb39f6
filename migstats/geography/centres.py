"""The centre of each zone's population, from the places where its people live."""

from __future__ import annotations

from typing import TYPE_CHECKING

import geopandas
import numpy as np
import pandas as pd
import pyproj
import shapely
from scipy import sparse

from .._support.errors import InputError
from .._support.messages import names, quote
from .._support.warnings import DataWarning, warn
from ..data.alignment import check_values
from ..data.columns import column, numbers
from ..data.labels import plain_labels
from ..numerics.arrays import Floats, Ints
from .systems import check_system, horizontal_part, refuse_radians

if TYPE_CHECKING:
    from .surfaces import Plane


def _owners(places: geopandas.GeoDataFrame, zone: str | None, zones: pd.Index) -> Ints:
    """Each place's zone, or -1 for a place in a zone that is not on the map."""
    if zone is not None and zone not in places and zone != places.index.name:
        raise InputError(
            f"centres= has no column {quote(zone)} to give each place's zone. Add it, for "
            "instance with geopandas.sjoin."
        )
    labels = plain_labels(column(places, zone) if zone in places else places.index)
    if labels.hasnans:
        raise InputError(
            f"Row {names(places.index[labels.isna()])} of centres= has no zone. Fill or drop it."
        )
    lacking = zones[~zones.isin(labels)]
    if len(lacking):
        raise InputError(
            f"centres= has no place in zone {names(lacking)}; it has {names(labels.unique())}. "
            "Add one, or give the labels the same spelling and type."
        )
    others = labels[~labels.isin(zones)].unique()
    if len(others):
        warn(
            f"centres= has places in {names(others)}, which the boundaries lack. They are left "
            "out; if a label is misspelt, correct it.",
            DataWarning,
        )
    return zones.get_indexer(labels)


def _people(places: geopandas.GeoDataFrame, population: str | None, owners: pd.Index) -> Floats:
    if population is None:
        if owners.has_duplicates:
            raise InputError(
                f"centres= has several places in zone {names(owners[owners.duplicated()].unique())}"
                ". Name the column of their populations with population=."
            )
        return np.ones(len(places))
    what = f"Column {quote(population)} of centres="
    people = numbers(column(places, population, "population"), what)
    check_values(people, [places.index], f"{what}, by row,", zero=True)
    empty = owners[~owners.isin(owners[people > 0])].unique()
    if len(empty):
        raise InputError(f"{what} gives zone {names(empty)} no people, and so no centre. Add some.")
    return people


def _converted(places: geopandas.GeoSeries, crs: pyproj.CRS) -> geopandas.GeoSeries:
    if horizontal_part(places.crs) == horizontal_part(crs) and crs.geodetic_crs is None:
        # PROJ converts nothing on a local grid, not even to the same grid with heights.
        return places
    try:
        return places.to_crs(crs)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"centres= is in {places.crs.name}, which cannot be converted to the boundaries' "
            f"{crs.name}. Give both in one coordinate system."
        ) from error


def population_centres(
    places: geopandas.GeoDataFrame | geopandas.GeoSeries,
    zone: str | None,
    population: str | None,
    zones: pd.Index,
    surface: Plane,
    crs: pyproj.CRS,
) -> Floats:
    """The mean position of each zone's places, weighted by their people, as points in space."""
    if isinstance(places, geopandas.GeoSeries):
        places = places.to_frame("geometry")
        zone = None
    if not isinstance(places, geopandas.GeoDataFrame) or places.crs is None:
        raise InputError(
            "centres= takes a GeoDataFrame with a coordinate system, such as GeoDataFrame(towns, "
            "geometry=geopandas.points_from_xy(towns['lon'], towns['lat']), crs=4326)."
        )
    check_system(places.crs, "centres=")
    refuse_radians(places.crs, "centres=")
    owners = _owners(places, zone, zones)
    places = places[owners >= 0]
    owners = owners[owners >= 0]
    people = _people(places, population, zones[owners])
    points = shapely.centroid(np.array(_converted(places.geometry, crs).array, dtype=object))
    points[shapely.is_empty(points)] = None
    drawn = surface.from_map(np.column_stack([shapely.get_x(points), shapely.get_y(points)]))
    lost = ~np.isfinite(drawn).all(axis=1)
    if lost.any():
        raise InputError(
            f"Row {names(places.index[lost])} of centres= has no position on the map. Check its "
            "geometry and the coordinate system."
        )
    # A population's centre may be off its zone, as in a bay, but not off the zone's hull.
    hulls = shapely.convex_hull(surface.shapes)
    margins = np.sqrt(shapely.area(hulls)) / 10
    astray = shapely.distance(hulls[owners], shapely.points(drawn)) > margins[owners]
    if astray.any():
        warn(
            f"centres= puts places of zone {names(zones[np.unique(owners[astray])])} well outside "
            "it. Check their labels, the coordinate system, and that longitude comes first.",
            DataWarning,
        )
    shares = people / np.bincount(owners, people)[owners]
    averaging = sparse.csr_array((shares, (owners, np.arange(len(owners)))))
    return surface.on_surface(averaging @ surface.in_space(drawn))
