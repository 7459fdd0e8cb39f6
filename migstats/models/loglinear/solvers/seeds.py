"""What scaling starts from: an offset, and zeros on the cells left out.

Each kind of seed sums its product with three factors over any one axis, without forming it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....numerics.arrays import Floats, Ints
from ....numerics.counts import Counts

# Zones from which a two-way offset is read before it is checked on every cell.
_WITNESSES = 8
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
        i, j, t = np.unravel_index(self.holes, self.shape)
        return [self.holes // self.shape[2], i * self.shape[2] + t, j * self.shape[2] + t]

    def sums(self, slot: int, factors: Triple) -> Floats:
        """The margin that has the shape of one factor, without that factor."""
        pair, origin, destination = factors
        if slot == 0:
            sums = origin @ destination.T
        else:
            sums = pair @ destination if slot == 1 else pair.T @ origin
        if not len(self.holes):
            return sums
        one, other = (factors[k].ravel()[self._places[k]] for k in range(3) if k != slot)
        flat = sums.reshape(-1)
        places = self._places[slot]
        before = flat[places]
        np.subtract.at(flat, places, one * other)
        faded = np.unique(places[flat[places] < _LEAST_LEFT * before])
        if len(faded):
            flat[faded] = self._added_up(slot, factors, faded)
        return sums

    def _added_up(self, slot: int, factors: Triple, places: Ints) -> Floats:
        pair, origin, destination = factors
        rows, columns = np.divmod(places, factors[slot].shape[1])
        if slot == 0:
            terms = origin[rows] * destination[columns]
            along = self._places[1] % self.shape[2]
        elif slot == 1:
            terms = pair[rows] * destination.T[columns]
            along = self._places[0] % self.shape[1]
        else:
            terms = pair.T[rows] * origin.T[columns]
            along = self._places[0] // self.shape[1]
        inside = np.isin(self._places[slot], places)
        terms[np.searchsorted(places, self._places[slot][inside]), along[inside]] = 0
        return np.asarray(terms.sum(axis=1))


@dataclass(frozen=True)
class CubeSeed:
    """Any weights, a matrix for each period. ``plain`` says that the pairs' factor is 0 or 1."""

    layers: Floats
    plain: bool

    def sums(self, slot: int, factors: Triple) -> Floats:
        pair, origin, destination = factors
        rows = np.ascontiguousarray(origin.T)
        columns = np.ascontiguousarray(destination.T)
        if slot == 0:
            return np.asarray(np.einsum("tij,ti,tj->ij", self.layers, rows, columns))
        sums = np.empty(factors[slot].shape[::-1])
        work = np.empty(pair.shape)
        for t, layer in enumerate(self.layers):
            weights = layer if self.plain else np.multiply(layer, pair, out=work)
            sums[t] = weights @ columns[t] if slot == 1 else rows[t] @ weights
        return np.ascontiguousarray(sums.T)


def offset_cube(counts: Counts, offset: Floats) -> Floats:
    """The offset of the open cells as a cube, with NaN in the others."""
    cube = np.full((*counts.shape[:2], counts.n_layers), np.nan)
    cube.reshape(-1)[counts.open_mask()] = offset
    return cube


def two_way_parts(counts: Counts, cube: Floats, size: float) -> Triple | None:
    """Three two-way terms whose sum is the offset to rounding, if they can be found.

    ``size`` is the offset's largest magnitude.
    """
    i, j, t = np.unravel_index(counts.closed, cube.shape)
    pair = cube[:, :, np.bincount(t, minlength=cube.shape[2]).argmin()].copy()
    rows, columns = (
        np.argsort(
            np.bincount(end, minlength=cube.shape[axis])
            + cube.shape[2] * np.isnan(pair).sum(axis=1 - axis)
        )[:_WITNESSES]
        for axis, end in enumerate((i, j))
    )
    by_row = cube[rows] - pair[rows, :, None]
    by_column = cube[:, columns] - pair[:, columns, None]
    destination = by_row[0]
    for _ in range(2):
        origin = np.fmax.reduce(by_column - destination[columns], axis=1)
        destination = np.fmax.reduce(by_row - origin[rows, None], axis=0)
    i, j = np.nonzero(np.isnan(pair))
    pair[i, j] = np.fmax.reduce(cube[i, j] - origin[i] - destination[j], axis=1)
    pair, origin, destination = map(np.nan_to_num, (pair, origin, destination))
    for k, layer in enumerate(cube):
        gaps = layer - destination
        gaps -= origin[k]
        gaps -= pair[k, :, None]
        if np.fmax.reduce(np.abs(gaps, out=gaps), axis=None) > _ROUNDING * max(size, 1):
            return None
    return pair, origin, destination
