"""Seasonal factors of the flows. A period's season is its position modulo the seasons in a year."""

from __future__ import annotations

import numpy as np

from ....numerics.arrays import Floats, Ints

# Seasons change slowly, so only recent years measure them.
_YEARS = 5
# The pattern of a pair's two zones counts for as much as this many of the pair's own moves.
_PRIOR_MOVES = 200


def recent_by_season(positions: Ints, n_seasons: int) -> Ints | None:
    """The latest rows of each season, as (seasons, years); None unless there are seasons to see."""
    rows = [np.flatnonzero(positions % n_seasons == season) for season in range(n_seasons)]
    n_years = min(_YEARS, *map(len, rows))
    if n_seasons == 1 or n_years == 0:
        return None
    return np.array([own[-n_years:] for own in rows])


def seasonal_factors(
    flows: Floats, positions: Ints, n_seasons: int, one_move: float
) -> Floats | None:
    """As (seasons, origins, destinations), with a mean of 1 over the seasons."""
    rows = recent_by_season(positions, n_seasons)
    if rows is None:
        return None
    moves = np.array([flows[own].sum(axis=0) for own in rows])

    def pattern(axes: tuple[int, ...]) -> Floats:
        # One move more keeps a factor above zero in a season when nobody left a small zone.
        totals = moves.sum(axis=axes, keepdims=True) + one_move
        return totals / totals.mean(axis=0)

    of_zones = pattern((2,)) * pattern((1,)) / pattern((1, 2))
    factors = moves + _PRIOR_MOVES * one_move * of_zones
    return factors / factors.mean(axis=0)
