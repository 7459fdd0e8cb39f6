"""What scaling starts from: an offset, and zeros on the cells left out.

Each kind of seed sums its product with three factors over any one axis, without forming it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....numerics.arrays import Floats, Ints
from ....numerics.counts import Counts
from .factors import ORIGIN_SLOT, PAIR_SLOT

# Zones from which a two-way offset is read before it is checked on every cell.
_REFERENCE_ZONES = 8
# The relative error that rounding may leave in a sum of three terms.
_ROUNDING = 1e-14
# A sum that keeps less than this share once the holes are taken out has lost too many digits.
_LEAST_LEFT = 1e-3

# Factors by pair, by origin and period, and by destination and period.
Triple = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class HoledSeed:
    """Ones, but for a few holes, which are subtracted from the matrix products."""

    shape: tuple[int, ...]
    holes: Ints

    @cached_property
    def _places(self) -> list[Ints]:
        """The holes' flat positions in each of the three factors."""
        _, n_destinations, n_periods = self.shape
        i, j, t = np.unravel_index(self.holes, self.shape)
        return [i * n_destinations + j, i * n_periods + t, j * n_periods + t]

    def sums(self, slot: int, factors: Sequence[Floats]) -> Floats:
        """The margin that has the shape of one factor, without that factor."""
        left, right = _other_factors(slot, factors)
        sums = left @ right
        if not len(self.holes):
            return sums
        one, other = (factors[k].ravel()[self._places[k]] for k in range(3) if k != slot)
        flat = sums.reshape(-1)
        places = self._places[slot]
        before = flat[places]
        np.subtract.at(flat, places, one * other)
        cancelled = np.unique(places[flat[places] < _LEAST_LEFT * before])
        if len(cancelled):
            flat[cancelled] = self._direct_sums(slot, left, right, cancelled)
        return sums

    def _direct_sums(self, slot: int, left: Floats, right: Floats, places: Ints) -> Floats:
        """Some entries of ``left @ right``, added up without the holes, so that nothing cancels."""
        rows, columns = np.divmod(places, right.shape[1])
        terms = left[rows] * right.T[columns]  # (places, the axis summed over)
        inside = np.isin(self._places[slot], places)
        hole_rows = np.searchsorted(places, self._places[slot][inside])
        i, j, t = np.unravel_index(self.holes[inside], self.shape)
        summed_over = (t, j, i)[slot]
        terms[hole_rows, summed_over] = 0
        return np.asarray(terms.sum(axis=1))


def _other_factors(slot: int, factors: Sequence[Floats]) -> tuple[Floats, Floats]:
    """The other two factors, turned so that their matrix product has this one's shape."""
    pair, origin, destination = factors
    if slot == PAIR_SLOT:
        return origin, destination.T
    if slot == ORIGIN_SLOT:
        return pair, destination
    return pair.T, origin


@dataclass(frozen=True)
class CubeSeed:
    """Any weights. Unless ``pairs_matter``, the pairs' factor is 1 wherever they are positive."""

    layers: Floats  # (periods, origins, destinations)
    pairs_matter: bool

    def sums(self, slot: int, factors: Sequence[Floats]) -> Floats:
        """The margin that has the shape of one factor, without that factor."""
        pair, origin, destination = factors
        rows = np.ascontiguousarray(origin.T)
        columns = np.ascontiguousarray(destination.T)
        if slot == PAIR_SLOT:
            return np.asarray(np.einsum("tij,ti,tj->ij", self.layers, rows, columns))
        sums = np.empty(factors[slot].shape[::-1])  # (periods, zones)
        work = np.empty(pair.shape)
        for t, weights in enumerate(self.layers):
            if self.pairs_matter:
                weights = np.multiply(weights, pair, out=work)
            if slot == ORIGIN_SLOT:
                sums[t] = weights @ columns[t]
            else:
                sums[t] = rows[t] @ weights
        return np.ascontiguousarray(sums.T)


def offset_cube(counts: Counts, offset: Floats) -> Floats:
    """The offset of the open cells as (origins, destinations, periods), with NaN in the others."""
    cube = np.full((*counts.shape[:2], counts.n_layers), np.nan)
    cube.reshape(-1)[counts.open_mask()] = offset
    return cube


def two_way_parts(counts: Counts, cube: Floats, magnitude: float) -> Triple | None:
    """Three two-way terms whose sum is the offset to rounding, if they can be found.

    ``magnitude`` is the offset's largest absolute value.
    """
    pair, origin, destination = _read_two_way_parts(counts, cube)
    tolerance = _ROUNDING * max(magnitude, 1)
    for i, layer in enumerate(cube):
        gaps = layer - destination
        gaps -= origin[i]
        gaps -= pair[i, :, None]
        np.abs(gaps, out=gaps)
        if np.fmax.reduce(gaps, axis=None) > tolerance:
            return None
    return pair, origin, destination


def _read_two_way_parts(counts: Counts, cube: Floats) -> Triple:
    """The terms, on the assumption that cube[i, j, t] = pair[i, j] + origin[i, t] + dest[j, t].

    The fullest period gives the pairs' term, and the fullest rows and columns give the others.
    Every open cell along an axis then gives the same value, and ``fmax`` picks one that is not NaN.
    """
    n_origins, n_destinations, n_periods = cube.shape
    i, j, t = np.unravel_index(counts.closed, cube.shape)
    fullest_period = np.bincount(t, minlength=n_periods).argmin()
    pair = cube[:, :, fullest_period].copy()
    unread = np.isnan(pair)
    row_gaps = np.bincount(i, minlength=n_origins) + n_periods * unread.sum(axis=1)
    column_gaps = np.bincount(j, minlength=n_destinations) + n_periods * unread.sum(axis=0)
    rows = np.argsort(row_gaps)[:_REFERENCE_ZONES]
    columns = np.argsort(column_gaps)[:_REFERENCE_ZONES]

    by_row = cube[rows] - pair[rows, :, None]  # (rows, destinations, periods)
    by_column = cube[:, columns] - pair[:, columns, None]  # (origins, columns, periods)
    destination = by_row[0]
    # The second pass reaches the levels that the first row lacks.
    for _ in range(2):
        origin = np.fmax.reduce(by_column - destination[columns], axis=1)
        destination = np.fmax.reduce(by_row - origin[rows, None], axis=0)

    i, j = np.nonzero(unread)
    pair[i, j] = np.fmax.reduce(cube[i, j] - origin[i] - destination[j], axis=1)
    return np.nan_to_num(pair), np.nan_to_num(origin), np.nan_to_num(destination)
