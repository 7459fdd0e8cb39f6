"""Distances on the Earth taken as a sphere."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from ..numerics.arrays import Floats

# The mean radius of the WGS 84 ellipsoid.
EARTH_RADIUS_KM = 6371.0088


def unit_vectors(lon: Floats, lat: Floats) -> Floats:
    """Points on the unit sphere, of shape (n, 3), from degrees."""
    lon = np.radians(lon)
    lat = np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def arcs(chords: Floats) -> Floats:
    """Turn, in place, the chords between unit vectors into km: 2 R arcsin(chord / 2)."""
    chords *= 0.5
    # Rounding can make the chord between antipodes longer than the diameter.
    np.minimum(chords, 1, out=chords)
    np.arcsin(chords, out=chords)
    chords *= 2 * EARTH_RADIUS_KM
    return chords


def great_circles(points: Floats) -> Floats:
    """The distances in km between all the unit vectors."""
    return arcs(cdist(points, points))
