"""Distances, borders and contiguity of every pair of zones, from their boundaries."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from .._support.extras import require
from .._support.limits import check_cells
from .._support.messages import names, plural, quote, some
from .._support.warnings import DataWarning, warn
from ..data.columns import check_frame, column
from ..data.labels import plain_labels
from ..numerics.arrays import Floats, Ints
from .systems import check_system, refuse_radians

if TYPE_CHECKING:
    from geopandas import GeoDataFrame, GeoSeries

    from .surfaces import Shapes

# By default, gaps of 10 m are taken for faults of drawing, or less among small zones.
_TOLERANCE_KM = 0.01
_WIDTHS_PER_TOLERANCE = 1000
# A tolerance above this share of a zone's width would reach across small zones.
_WIDEST_TOLERANCE = 1 / 8
# Four matrices are held, and each cell is copied on its way into the long frame.
_MATRICES = 4
_CELL_BYTES = 36


def read_zones(boundaries: GeoDataFrame, zone: str | None) -> tuple[pd.Index, GeoSeries]:
    """The labels of a GeoDataFrame's zones, and its geometry."""
    geopandas = require("geopandas", "geo", "Reading boundaries")
    if not isinstance(boundaries, geopandas.GeoDataFrame):
        raise InputTypeError("Give the boundaries as a GeoDataFrame: geopandas.read_file(path).")
    check_frame(boundaries, "The GeoDataFrame")
    from_index = zone is None or (zone not in boundaries and zone == boundaries.index.name)
    labels = plain_labels(boundaries.index if from_index else column(boundaries, zone, "zone"))
    if labels.hasnans:
        raise InputError(f"Row {names(boundaries.index[labels.isna()])} has no zone. Fill it.")
    if labels.has_duplicates:
        raise InputError(
            f"The boundaries repeat {names(labels[labels.duplicated()].unique())}. If these are "
            f"parts of one zone, join them first with dissolve(by={zone!r})."
        )
    check_system(boundaries.geometry.crs, "the boundaries")
    return labels, boundaries.geometry


def _tolerance_km(tolerance: float | None, areas: Floats) -> float:
    from .outlines import EXACT_KM

    width = float(np.median(np.sqrt(areas)))
    if tolerance is None:
        return min(_TOLERANCE_KM, width / _WIDTHS_PER_TOLERANCE)
    if tolerance / 1000 > _WIDEST_TOLERANCE * width + EXACT_KM:
        raise InputError(
            f"tolerance={tolerance} metres is too wide for zones about {width:.3g} km across."
        )
    return tolerance / 1000


def _overlapping(shapes: Shapes) -> tuple[Ints, Ints]:
    """The zones that have an inner point within another zone, and those others."""
    import shapely

    inner, outer = shapely.STRtree(shapes).query(shapely.point_on_surface(shapes), "within")
    distinct = inner != outer
    return inner[distinct], outer[distinct]


def _warn_of_overlaps(inner: pd.Index, outer: pd.Index) -> None:
    pairs = (f"{quote(one)} on {quote(other)}" for one, other in zip(inner, outer, strict=True))
    warn(
        f"Some zones overlap: {some(pairs, len(inner))}. Their areas count twice, and their "
        "borders are not shared. Cut one out of the other.",
        DataWarning,
    )


def _pair_frame(labels: pd.Index, matrices: dict[str, Floats], areas: Floats) -> pd.DataFrame:
    origins, destinations = np.nonzero(~np.eye(len(labels), dtype=bool))
    table = {"origin": labels.take(origins), "destination": labels.take(destinations)}
    for name, matrix in matrices.items():
        table[name] = matrix[origins, destinations]
    table["area_origin"] = areas[origins]
    table["area_destination"] = areas[destinations]
    # The geometric mean of the two zones' widths.
    width = np.sqrt(np.sqrt(table["area_origin"] * table["area_destination"]))
    table["contiguity"] = table["border"] / width
    return pd.DataFrame(table, copy=False)


def zone_geometry(
    boundaries: GeoDataFrame,
    zone: str | None = None,
    *,
    tolerance: float | None = None,
    centres: GeoDataFrame | GeoSeries | None = None,
    population: str | None = None,
) -> pd.DataFrame:
    """Measure every ordered pair of zones. It needs the extra ``geo``.

    Parameters
    ----------
    boundaries : GeoDataFrame
        A polygon or multipolygon for each zone, in longitude and latitude, in a projection or on
        a local grid.
    zone : str, optional
        The column of labels. By default, the index.
    tolerance : float, optional
        The widest gap between neighbours, in metres, that still counts as a border. By default
        10, or less for zones under 10 km across.
    centres : GeoDataFrame or GeoSeries, optional
        A point for each zone, or its towns or census tracts, labelled by zone as the boundaries
        are. ``distance`` is then between these centres, and not between centroids.
    population : str, optional
        The column of ``centres`` that holds each place's people. A zone's centre is the mean
        position of its people.

    Returns
    -------
    DataFrame
        ``origin``, ``destination``; in km, ``distance`` between centres, the least and greatest
        distance ``d_min`` and ``d_max``, and the shared ``border``; in km², ``area_origin`` and
        ``area_destination``; and ``contiguity``, the border over the fourth root of the product
        of the areas.

    References
    ----------
    Poulain, M. and Pumain, D. (1985). Espace Populations Sociétés 3(1), 33-42.
    doi:10.3406/espos.1985.997.

    Examples
    --------
    >>> import geopandas, shapely
    >>> import migstats as ms
    >>> squares = [shapely.box(x, 6.6e6, x + 1e4, 6.61e6) for x in (7e5, 7.1e5)]
    >>> pairs = ms.zone_geometry(geopandas.GeoDataFrame(geometry=squares, crs=2154))
    >>> pairs.loc[0, ["distance", "d_min", "d_max", "border"]].round(1).tolist()
    [10.0, 0.0, 22.4, 10.0]
    """
    labels, geometry = read_zones(boundaries, zone)
    import shapely

    from . import outlines, surfaces
    from .centres import population_centres

    if population is not None and centres is None:
        raise InputError("population= names a column of centres=, the zones' places. Give both.")
    if geometry.crs is None:
        raise InputError(
            "The boundaries have no coordinate system, so their unit is unknown. Give it with "
            "set_crs: set_crs(4326) for longitude and latitude."
        )
    refuse_radians(geometry.crs, "the boundaries")
    if len(labels) < 2 or not (tolerance is None or 0 <= tolerance < np.inf):
        raise InputError("Give two zones or more, and a tolerance= of 0 metres or more.")
    what = f"Measuring {plural(len(labels), 'zone')}"
    check_cells(_MATRICES * len(labels) ** 2, what, "Merge zones.", _CELL_BYTES)

    shapes = surfaces.mended(np.array(geometry.array, dtype=object), geometry.crs)
    # A missing shape has an area of NaN.
    no_area = ~(shapely.area(shapes) > 0)
    if no_area.any():
        raise InputError(
            f"Zone {names(labels[no_area])} has no polygon. Drop it; for points, use pair_table."
        )
    surface = surfaces.surface_of(shapes, geometry.crs)
    areas, centroids = surface.areas_and_centres()
    gap = _tolerance_km(tolerance, areas)
    points = None
    if centres is not None:
        points = population_centres(centres, zone, population, labels, surface, geometry.crs)

    distances = surface.distance(centroids[:, None], centroids)
    least, greatest = outlines.distance_bounds(surface, centroids, distances)
    if points is not None:
        distances = surface.distance(points[:, None], points)
    borders = outlines.shared_borders(surface, gap)
    least[least <= gap + outlines.EXACT_KM] = 0
    inner, outer = _overlapping(shapes)
    if len(inner):
        # A zone drawn over another, as a city over its county, is at no distance from it.
        least[inner, outer] = least[outer, inner] = 0
        _warn_of_overlaps(labels[inner], labels[outer])
    matrices = {"distance": distances, "d_min": least, "d_max": greatest, "border": borders}
    return _pair_frame(labels, matrices, areas)
