"""The table of pairs, of which only the zones and a few listed pairs are held.

A pair is *open*, and so part of the model, if its origin and its destination are both *live* and
it is not listed as *closed*. Its columns come from its two zones, from their coordinates, or from
a list of the pairs where a covariate is not zero.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial.distance import cdist

from ....data.labels import plain_labels
from ....geography.sphere import arcs
from ....numerics.arrays import Bools, Floats, Ints

SIDES = "origin", "destination"
# A tile of 256 by 256 pairs stays in a core's cache, and is worth releasing the GIL for.
TILE = 256
# More blocks of zones than any table has, so that no two tiles share a number.
_MAX_BLOCKS = 1 << 20


def _keys(origins: Ints, destinations: Ints) -> Ints:
    """Numbers that sort pairs by tile, and within a tile by row and then column."""
    row_block, row = np.divmod(origins.astype(np.int64), TILE)
    column_block, column = np.divmod(destinations.astype(np.int64), TILE)
    return ((row_block * _MAX_BLOCKS + column_block) * TILE + row) * TILE + column


@dataclass(frozen=True)
class Listed:
    """Values for some pairs, and zero for all others.

    The pairs are sorted by tile, so that those of one tile are a slice.
    """

    origins: Ints
    destinations: Ints
    values: Floats

    @classmethod
    def of(cls, origins: Ints, destinations: Ints, values: Floats) -> Listed:
        """From distinct pairs in any order."""
        order = np.argsort(_keys(origins, destinations))
        return cls(origins[order], destinations[order], values[order])

    @cached_property
    def keys(self) -> Ints:
        return _keys(self.origins, self.destinations)

    def keep(self, chosen: Bools) -> Listed:
        """The chosen pairs."""
        return Listed(self.origins[chosen], self.destinations[chosen], self.values[chosen])

    def among(self, chosen: Ints, size: int) -> Listed:
        """The pairs of some of ``size`` zones, which are numbered anew in the order ``chosen``."""
        renumbered = np.full(size, -1)
        renumbered[chosen] = np.arange(len(chosen))
        is_chosen = renumbered >= 0
        part = self.keep(is_chosen[self.origins] & is_chosen[self.destinations])
        return Listed.of(renumbered[part.origins], renumbered[part.destinations], part.values)

    def at(self, origins: Ints, destinations: Ints) -> Floats:
        """The values of any pairs."""
        if not len(self.keys):
            return np.zeros(len(origins))
        wanted = _keys(origins, destinations)
        found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[found] == wanted, self.values[found], 0.0)

    def within(self, rows: slice, columns: slice) -> tuple[tuple[Ints, Ints], Floats]:
        """The rows and columns, counted within a tile, of its listed pairs; and their values."""
        tile_number = rows.start // TILE * _MAX_BLOCKS + columns.start // TILE
        first_key = tile_number * TILE**2
        part = slice(*self.keys.searchsorted([first_key, first_key + TILE**2]))
        places = self.origins[part] - rows.start, self.destinations[part] - columns.start
        return places, self.values[part]

    def tile(self, rows: slice, columns: slice) -> Floats:
        """The values of every pair of a tile."""
        block = np.zeros((rows.stop - rows.start, columns.stop - columns.start))
        places, values = self.within(rows, columns)
        block[places] = values
        return block

    def matrix(self, size: int) -> sparse.csr_array:
        """The values as origins by destinations, for ``size`` zones."""
        return sparse.csr_array((self.values, (self.origins, self.destinations)), (size, size))

    def margins(self, size: int) -> Floats:
        """The totals by origin and by destination, (2, size)."""
        ends = self.origins, self.destinations
        return np.stack([np.bincount(end, self.values, size) for end in ends]).astype(float)


@dataclass(frozen=True)
class ImplicitPairs:
    """Every pair of the ``zones``, whose column ``zone`` has their labels.

    ``ends`` names the columns of the origin and the destination. ``points`` has a row for each
    zone: a unit vector if ``spherical``, and otherwise x and y. ``live`` is (2, n), and marks the
    zones that take part at each end. ``closed`` lists the other pairs that are left out, such as
    the diagonal, each with the value 1.
    """

    zones: pd.DataFrame
    zone: str
    ends: tuple[str, str]
    points: Floats | None
    spherical: bool
    covariates: dict[str, Listed]
    closed: Listed
    live: Bools

    @property
    def size(self) -> int:
        """The number of zones, n."""
        return len(self.zones)

    @cached_property
    def labels(self) -> pd.Index:
        return plain_labels(self.zones[self.zone])

    @cached_property
    def sources(self) -> dict[str, tuple[int, str]]:
        """For each column that belongs to one end, that end and the column of the zones."""
        found = {name: (end, self.zone) for end, name in enumerate(self.ends)}
        for name, values in self.zones.items():
            if name != self.zone and values.dtype.name != "geometry":
                found |= {f"{name}_{side}": (end, name) for end, side in enumerate(SIDES)}
        return found

    @property
    def names(self) -> list[str]:
        """The columns that a formula may read."""
        distance = [] if self.points is None else ["distance"]
        return [*self.sources, *distance, *self.covariates]

    @cached_property
    def closed_among_live(self) -> Listed:
        closed = self.closed
        return closed.keep(self.live[0, closed.origins] & self.live[1, closed.destinations])

    @property
    def count(self) -> int:
        """The number of open pairs."""
        n_origins = int(self.live[0].sum())
        n_destinations = int(self.live[1].sum())
        return n_origins * n_destinations - len(self.closed_among_live.values)

    def is_open(self, origins: Ints, destinations: Ints) -> Bools:
        live = self.live[0, origins] & self.live[1, destinations]
        return np.asarray(live & (self.closed.at(origins, destinations) == 0))

    def among(self, chosen: Ints) -> ImplicitPairs:
        """The table of some zones, which are numbered anew in the order ``chosen``."""
        size = self.size
        return replace(
            self,
            zones=self.zones.iloc[chosen],
            points=None if self.points is None else self.points[chosen],
            covariates={
                name: listed.among(chosen, size) for name, listed in self.covariates.items()
            },
            closed=self.closed.among(chosen, size),
            live=self.live[:, chosen],
        )

    @cached_property
    def blocks(self) -> list[slice]:
        """The zones of each block. A tile is one block of origins by one of destinations."""
        return [slice(start, min(start + TILE, self.size)) for start in range(0, self.size, TILE)]

    @cached_property
    def live_tiles(self) -> Bools:
        """Whether each tile has a live origin and a live destination, (blocks, blocks)."""
        starts = [block.start for block in self.blocks]
        has_live = np.logical_or.reduceat(self.live, starts, axis=1)
        return np.outer(has_live[0], has_live[1])

    @property
    def count_in_live_tiles(self) -> int:
        """The number of pairs, open or not, that a pass visits."""
        sizes = np.array([block.stop - block.start for block in self.blocks])
        return int(sizes @ self.live_tiles @ sizes)

    def distances(self, rows: slice, columns: slice) -> Floats:
        """The distances of a tile's pairs."""
        assert self.points is not None
        straight = cdist(self.points[rows], self.points[columns])
        return arcs(straight) if self.spherical else straight

    def frame(self, origins: Ints, destinations: Ints, names: Iterable[str]) -> pd.DataFrame:
        """Some rows and columns of what ``pair_table`` would give."""
        ends = origins, destinations
        columns = {}
        for name in names:
            if name in self.sources:
                end, source = self.sources[name]
                by_zone = self.labels if source == self.zone else self.zones[source]
                columns[name] = by_zone.array.take(ends[end])
            elif name in self.covariates:
                columns[name] = self.covariates[name].at(origins, destinations)
            elif self.points is not None:
                # Only the distance is left.
                straight = np.linalg.norm(self.points[origins] - self.points[destinations], axis=1)
                columns[name] = arcs(straight) if self.spherical else straight
        return pd.DataFrame(columns, pd.RangeIndex(len(origins)))

    def describe(self, origins: Ints, destinations: Ints, rows: Ints) -> str:
        """Some ``rows`` of a list of pairs, in words for a message."""
        first = rows[:1]
        (origin,) = self.labels[origins[first]].tolist()
        (destination,) = self.labels[destinations[first]].tolist()
        others = " and others" if len(rows) > 1 else ""
        return f"the pair from {origin!r} to {destination!r}{others}"
