"""Distances on the Earth taken as a sphere."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..numerics.arrays import Floats

EARTH_RADIUS_KM = 6371.0088


def unit_vectors(lon: Floats, lat: Floats) -> Floats:
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def great_circles(points: Floats) -> Floats:
    """The distances in km between all the unit vectors."""
    halves = np.minimum(cdist(points, points) / 2, 1)
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(halves))
