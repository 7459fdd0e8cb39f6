"""Regions of neighbouring zones, whose pairs are the clusters of spatial errors."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist, squareform

from ...._support.errors import InputError, InputTypeError
from ...._support.messages import names, quote
from ....data.alignment import positions_of
from ....data.by_zone import zone_codes_of
from ....data.columns import column, numbers
from ....data.frames import from_other, labelled
from ....data.labels import encode, recode
from ....geography.pairs import coordinate_columns, zone_points
from ....geography.sphere import great_circles
from ....numerics.arrays import Floats, Ints
from ..sample import Sample

DISTANCE = "distance"
_SOURCES = (DISTANCE, "regions", "coordinates")
# Four regions make ten pairs, the fewest clusters that can be trusted.
FEWEST_REGIONS = 4
# A distance that is not given is that of the shortest way through one of so many near zones.
_WAYPOINTS = 20
_REMEDY = (
    "Give cov_kwds={'distance': column}, {'coordinates': frame by zone} or {'regions': each "
    "zone's region}."
)


def used_zones(sample: Sample, purpose: str) -> tuple[pd.Index, Ints, Ints]:
    """The zones that have a row, and each row's origin and destination among them."""
    zones, origins, destinations = sample.zone_codes(purpose)
    is_used = np.zeros(len(zones), dtype=bool)
    is_used[origins] = is_used[destinations] = True
    places = (np.cumsum(is_used) - 1).astype(np.int32)
    return zones[is_used], places[origins], places[destinations]


def _fill_gaps(distances: Floats) -> None:
    """In place, for as long as some gap can be bridged."""
    gaps = np.isinf(distances)
    while gaps.any():
        for zone in np.flatnonzero(gaps.any(axis=1)):
            near = np.argsort(distances[zone])[: _WAYPOINTS + 1]
            ways = distances[zone, near, None] + distances[np.ix_(near, gaps[zone])]
            distances[zone, gaps[zone]] = ways.min(axis=0)
        np.minimum(distances, distances.T, out=distances)
        left = np.isinf(distances)
        if left.sum() == gaps.sum():
            return
        gaps = left


def distance_matrix(sample: Sample, zones: pd.Index, name: str) -> Floats:
    """The mean of both directions, from any row of the data. It is infinite if there is no way."""
    values = numbers(column(sample.data, name, "distance"), f"Column {quote(name)}")
    if (values < 0).any():
        raise InputError(f"Column {quote(name)} has negative values. Give distances, not logs.")
    origins, destinations = (recode(*encode(sample.data[end]), zones) for end in sample.terms.ends)
    known = (origins >= 0) & (destinations >= 0) & np.isfinite(values)
    one_way = np.full((len(zones), len(zones)), np.nan)
    one_way[origins[known], destinations[known]] = values[known]
    distances = (np.fmin(one_way, one_way.T) + np.fmax(one_way, one_way.T)) / 2
    distances[np.isnan(distances)] = np.inf
    np.fill_diagonal(distances, 0)
    _fill_gaps(distances)
    return distances


def _from_coordinates(given: object, zones: pd.Index) -> Floats:
    if not isinstance(given, pd.DataFrame):
        raise InputTypeError("Give coordinates as a frame by zone, with lat and lon, or x and y.")
    table = given.set_index("zone") if "zone" in given else given
    table = table.iloc[positions_of(zones, table.index, "coordinates")].assign(zone=zones)
    if {"lat", "lon"} <= set(table):
        columns, bounds = coordinate_columns("lat", "lon", None, None)
        return great_circles(zone_points(table, "zone", columns, bounds))
    if not {"x", "y"} <= set(table):
        raise InputError(f"The coordinates have {names(given)}. Name them lat and lon, or x and y.")
    points = zone_points(table, "zone", *coordinate_columns(None, None, "x", "y"))
    return np.asarray(cdist(points, points))


def _ward_regions(distances: Floats, zones: pd.Index) -> Ints:
    from scipy.cluster import hierarchy

    if len(zones) < FEWEST_REGIONS:
        raise InputError(f"Spatial errors need {FEWEST_REGIONS} zones. Use cov_type='CR3'.")
    if np.isinf(distances).any():
        one, other = zones[np.argwhere(np.isinf(distances))[0]]
        raise InputError(f"No distances link {quote(one)} to {quote(other)}. {_REMEDY}")
    n_regions = max(FEWEST_REGIONS, round(np.sqrt(len(zones))))
    tree = hierarchy.linkage(squareform(distances, checks=False), "ward")
    # Cut by the order of the merges, since equal heights would leave too few regions.
    tree[:, 2] = np.arange(len(tree))
    return np.asarray(hierarchy.fcluster(tree, n_regions, "maxclust") - 1, dtype=np.intp)


def regions_of(sample: Sample, zones: pd.Index, options: Mapping[str, object] | None) -> Ints:
    if not options:
        if DISTANCE not in sample.data:
            raise InputError(f"cov_type='spatial' finds no column {DISTANCE!r}. {_REMEDY}")
        options = {DISTANCE: DISTANCE}
    if not isinstance(options, Mapping) or len(options) > 1 or set(options) - set(_SOURCES):
        raise InputError(f"cov_type='spatial' takes one option. {_REMEDY}")
    ((source, given),) = options.items()
    if source == DISTANCE:
        return _ward_regions(distance_matrix(sample, zones, str(given)), zones)
    given = from_other(given, source, labelled)
    if source == "regions":
        return zone_codes_of(given, zones, "regions")
    return _ward_regions(_from_coordinates(given, zones), zones)
