"""Distances on the Earth taken as a sphere."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..numerics.arrays import Floats

EARTH_RADIUS_KM = 6371.0088


def unit_vectors(lon: Floats, lat: Floats) -> Floats:
    lon = np.radians(lon)
    lat = np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def arcs(chords: Floats) -> Floats:
    """Turn, in place, the straight distances between unit vectors into km."""
    chords *= 0.5
    np.arcsin(np.minimum(chords, 1, out=chords), out=chords)
    chords *= 2 * EARTH_RADIUS_KM
    return chords


def great_circles(points: Floats) -> Floats:
    """The distances in km between all the unit vectors."""
    return arcs(cdist(points, points))
