"""A table of flows stored by pair, so that pairs without a flow take no room."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Bools, Floats, Ints, sum_rows
from .cells import locate
from .families import SaturatedPoisson, saturated_poisson


@dataclass(frozen=True)
class Counts:
    """Origin and destination are the first two axes; the others are flattened into layers.

    ``values`` has a row for each of the ascending flat ``pairs``, and is zero on cells left out.
    ``closed_pairs`` lists the pairs that are left out, and ``closed`` the flat positions of the
    cells left out within the others. Nothing of size zones² is held until it is asked for.
    """

    shape: tuple[int, ...]
    pairs: Ints
    values: Floats
    closed_pairs: Ints
    closed: Ints

    @property
    def n_layers(self) -> int:
        return math.prod(self.shape[2:])

    @cached_property
    def n_cells(self) -> int:
        return math.prod(self.shape) - len(self.closed_pairs) * self.n_layers - len(self.closed)

    @cached_property
    def open_pairs(self) -> Bools:
        mask = np.ones(self.shape[:2], dtype=bool)
        mask.ravel()[self.closed_pairs] = False
        return mask

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The origin and the destination of each stored pair."""
        return np.divmod(self.pairs, self.shape[1])

    @cached_property
    def by_pair(self) -> Floats:
        """Totals over the layers, as (origins, destinations)."""
        totals = np.zeros(self.shape[:2])
        totals.ravel()[self.pairs] = self.values @ np.ones(self.n_layers)
        return totals

    @cached_property
    def by_origin(self) -> Floats:
        """Totals as (origins, layers)."""
        return sum_rows(self.ends[0], self.shape[0], self.values)

    @cached_property
    def by_destination(self) -> Floats:
        """Totals as (destinations, layers)."""
        return sum_rows(self.ends[1], self.shape[1], self.values)

    @cached_property
    def saturated(self) -> SaturatedPoisson:
        return saturated_poisson(self.values)

    def open_mask(self) -> Bools:
        """Whether each flat position is modelled."""
        cells = np.repeat(self.open_pairs.ravel(), self.n_layers)
        cells[self.closed] = False
        return cells

    def open_cells(self) -> Ints:
        """Ascending flat positions of the modelled cells."""
        return np.flatnonzero(self.open_mask())

    def positive_cells(self) -> tuple[Ints, Floats]:
        """The flat positions of the positive flows, and those flows."""
        rows, layers = np.nonzero(self.values)
        return self.pairs[rows] * self.n_layers + layers, self.values[rows, layers]

    def at(self, positions: Ints) -> Floats:
        """The flows at any flat positions."""
        pairs, layers = np.divmod(positions, self.n_layers)
        rows = locate(self.pairs, pairs)
        return np.where(rows >= 0, self.values[rows, layers], 0.0)


def unit_of(flows: Floats) -> float | None:
    """What one move is in the flows' own unit: 1, 0.001 or 0.000001. None if they do not tell."""
    if not (flows % 1 > 0).any():
        return 1.0
    positive = flows[flows > 0]
    # Fractions are taken for thousands only if some are too small to be a weighted count.
    for unit in (1e-3, 1e-6) if positive.min() < 1 else ():
        multiples = positive / unit
        if np.allclose(multiples, multiples.round(), rtol=1e-12, atol=0):
            return unit
    return None


def without_cells(counts: Counts, positions: Ints) -> Counts:
    """The table with some more open cells left out. A pair that loses all its cells is closed."""
    closed = np.union1d(counts.closed, positions)
    pairs, layers = np.divmod(closed, counts.n_layers)
    rows = locate(counts.pairs, pairs)
    values = counts.values.copy()
    values[rows[rows >= 0], layers[rows >= 0]] = 0
    distinct, tally = np.unique(pairs, return_counts=True)
    whole = tally == counts.n_layers
    closed_pairs = np.union1d(counts.closed_pairs, distinct[whole])
    return Counts(
        counts.shape, counts.pairs, values, closed_pairs, closed[~np.repeat(whole, tally)]
    )
