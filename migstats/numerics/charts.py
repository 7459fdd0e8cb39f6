"""Maps of points onto the unit square that keep angles, so that square boxes stay square.

Points of a plane are shifted and scaled. Points of a sphere are turned until their centre is on
the equator, and then take Mercator's coordinates (u, v), in which

    chord² = 4 [sin²(Δu / 2) + sinh²(Δv / 2)] / (cosh v₁ cosh v₂).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats

# The chart holds points up to this angle from their centre. It so keeps clear of the poles and of
# pairs of antipodes, where the distance is not a smooth function of the coordinates.
_MAX_ANGLE = np.radians(70)


@dataclass(frozen=True)
class Chart:
    """The unit square stands for one with this ``side``, whose lower edge is at v = ``bottom``."""

    spherical: bool
    bottom: float
    side: float

    def distances(self, across: Floats, first_height: Floats, second_height: Floats) -> Floats:
        """The straight distances between places that are ``across`` apart, at these heights."""
        du = self.side * across
        dv = self.side * (second_height - first_height)
        if not self.spherical:
            return np.asarray(np.sqrt(du**2 + dv**2))
        stretch = np.cosh(self.bottom + self.side * first_height)
        stretch = stretch * np.cosh(self.bottom + self.side * second_height)
        squares = np.sin(du / 2) ** 2 + np.sinh(dv / 2) ** 2
        squares *= 4 / stretch
        return np.asarray(np.sqrt(squares, out=squares))


def _mercator(points: Floats) -> tuple[Floats, Bools]:
    """The coordinates, (2, points held), and which unit vectors the chart holds."""
    # The axes of an orthogonal matrix whose first is the centre's direction, up to its sign.
    centre = points.mean(axis=0)
    axes = np.linalg.svd(centre[None])[2]
    forward, east, north = np.copysign(1, axes[0] @ centre) * axes @ points.T
    is_held = forward > np.cos(_MAX_ANGLE)
    u = np.arctan2(east[is_held], forward[is_held])
    return np.stack([u, np.arctanh(north[is_held])]), is_held


def draw_chart(points: Floats, spherical: bool) -> tuple[Chart, Floats, Bools]:
    """A chart, the places on it of the points that it holds, as (2, held), and which these are."""
    coordinates = points.T
    is_held = np.ones(len(points), dtype=bool)
    if spherical:
        coordinates, is_held = _mercator(points)
    corner = coordinates.min(axis=1, initial=np.inf, keepdims=True)
    side = float((coordinates - corner).max(initial=0)) or 1.0
    return Chart(spherical, float(corner[1, 0]), side), (coordinates - corner) / side, is_held
