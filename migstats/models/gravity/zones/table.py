"""The table of pairs, of which only the zones and a few listed pairs are held.

A pair is *open*, and so part of the model, if its origin and its destination are both *live* and
it is not listed as *closed*. Its columns come from its two zones, from their coordinates, or from
a list of the pairs where a covariate is not zero.

With several periods the table of zones is repeated, one period after another, and only the rows of
one period are paired. So the rest of the fit can treat a zone in each period as a zone of its own.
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
from ....numerics.tree_fields import expand_runs

SIDES = "origin", "destination"
# A tile of 256 by 256 pairs stays in a core's cache, and is worth releasing the GIL for.
TILE = 256
# Up to this many listed pairs in a tile's rows, sifting them is faster than a search for each row.
_FEW_LISTED = 16 * TILE
_KEY_BITS = 32


def pair_keys(origins: Ints, destinations: Ints) -> Ints:
    """Numbers that sort pairs by origin, and then by destination."""
    return np.asarray(origins.astype(np.int64, copy=False) << _KEY_BITS | destinations)


def sum_by_key(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    """The distinct keys, ascending, and for each the sum along the last axis of ``values``."""
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys)
        keys = keys[order]
        values = values[..., order]
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    if len(starts) == len(keys):
        return keys, values
    return keys[starts], np.add.reduceat(values, starts, axis=-1)


@dataclass(frozen=True)
class Listed:
    """Values for some pairs, and zero for all others. They are in the order of ``pair_keys``."""

    origins: Ints
    destinations: Ints
    values: Floats

    @classmethod
    def of(cls, origins: Ints, destinations: Ints, values: Floats) -> Listed:
        """From distinct pairs in any order."""
        order = np.argsort(pair_keys(origins, destinations))
        return cls(origins[order], destinations[order], values[order])

    @classmethod
    def from_keys(cls, keys: Ints, values: Floats) -> Listed:
        """From distinct keys in ascending order."""
        return cls(keys >> _KEY_BITS, keys & (1 << _KEY_BITS) - 1, values)

    @cached_property
    def keys(self) -> Ints:
        return pair_keys(self.origins, self.destinations)

    def keep(self, chosen: Bools) -> Listed:
        """The chosen pairs."""
        if chosen.all():
            return self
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
        wanted = pair_keys(origins, destinations)
        found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[found] == wanted, self.values[found], 0.0)

    def within(self, rows: slice, columns: slice) -> tuple[tuple[Ints, Ints], Floats]:
        """The rows and columns, counted within a tile, of its listed pairs; and their values."""
        top, bottom = self.keys.searchsorted([rows.start << _KEY_BITS, rows.stop << _KEY_BITS])
        if bottom - top <= _FEW_LISTED:
            found = self.destinations[top:bottom]
            part = top + np.flatnonzero((found >= columns.start) & (found < columns.stop))
        else:
            edges = pair_keys(np.r_[rows][:, None], np.array([columns.start, columns.stop]))
            starts, stops = self.keys.searchsorted(edges).T
            part = expand_runs(starts, stops - starts)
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
        row_starts = self.origins.searchsorted(np.arange(size + 1))
        return sparse.csr_array((self.values, self.destinations, row_starts), (size, size))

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
    the diagonal, each with the value 1. If the table has periods, ``time`` names their column,
    and ``absent`` marks the rows of zones that do not exist in their period.
    """

    zones: pd.DataFrame
    zone: str
    ends: tuple[str, str]
    points: Floats | None
    spherical: bool
    covariates: dict[str, Listed]
    closed: Listed
    live: Bools
    time: str | None = None
    n_periods: int = 1
    absent: Bools | None = None

    @property
    def size(self) -> int:
        """The number of zones in all the periods, n."""
        return len(self.zones)

    @property
    def n_zones(self) -> int:
        """The number of zones in each period."""
        return self.size // self.n_periods

    @property
    def roles(self) -> list[str]:
        """The columns that tell the pairs apart."""
        return [*self.ends] if self.time is None else [*self.ends, self.time]

    @cached_property
    def periods(self) -> pd.Index:
        return plain_labels(self.zones[self.time].iloc[:: self.n_zones])

    def by_period(self, by_zone: np.ndarray) -> np.ndarray:
        """Turn (2, n, ...) into (2, periods, zones, ...)."""
        return by_zone.reshape(2, self.n_periods, self.n_zones, *by_zone.shape[2:])

    def in_every_period(self, zones: Ints) -> Ints:
        """The rows of some of the first period's zones, one period after another."""
        return (self.n_zones * np.arange(self.n_periods)[:, None] + zones).ravel()

    def partners(self, zone: int) -> Ints:
        """The zones of the same period."""
        return zone - zone % self.n_zones + np.arange(self.n_zones)

    @cached_property
    def labels(self) -> pd.Index:
        once = plain_labels(self.zones[self.zone].iloc[: self.n_zones])
        return once.take(np.arange(self.size) % self.n_zones)

    @property
    def index(self) -> pd.Index:
        """The labels, with the periods if there are any."""
        if self.time is None:
            return self.labels
        when = self.periods.repeat(self.n_zones)
        return pd.MultiIndex.from_arrays([self.labels, when], names=[None, self.time])

    @cached_property
    def sources(self) -> dict[str, tuple[int, str]]:
        """For each column that belongs to one end, that end and the column of the zones."""
        found = {name: (end, self.zone) for end, name in enumerate(self.ends)}
        for name, values in self.zones.items():
            if name == self.time:
                # Either end would do.
                found[name] = (0, name)
            elif name != self.zone and values.dtype.name != "geometry":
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
        n_origins, n_destinations = self.by_period(self.live).sum(axis=2)
        return int(n_origins @ n_destinations) - len(self.closed_among_live.values)

    @property
    def n_live_periods(self) -> int:
        return int(self.by_period(self.live).any(axis=2).all(axis=0).sum())

    def count_partners(self, end: int) -> Ints:
        """For each live zone at one end, the live zones at the other; 0 for any other zone."""
        by_period = self.by_period(self.live)[1 - end].sum(axis=1)
        return np.asarray(self.live[end] * by_period.repeat(self.n_zones))

    def irregular_pairs(self, diagonal: bool = False) -> Listed:
        """The pairs of live zones that are closed or have a covariate, and perhaps the diagonal."""
        keys = [listed.keys for listed in (self.closed, *self.covariates.values())]
        if diagonal:
            keys.append(pair_keys(np.arange(self.size), np.arange(self.size)))
        distinct = np.unique(np.concatenate(keys))
        found = Listed.from_keys(distinct, np.ones(len(distinct)))
        return found.keep(self.live[0, found.origins] & self.live[1, found.destinations])

    def is_open(self, origins: Ints, destinations: Ints) -> Bools:
        live = self.live[0, origins] & self.live[1, destinations]
        if self.n_periods > 1:
            live &= origins // self.n_zones == destinations // self.n_zones
        return np.asarray(live & (self.closed.at(origins, destinations) == 0))

    def among(self, chosen: Ints) -> ImplicitPairs:
        """The table of some zones, which are numbered anew in the order ``chosen``.

        They must be the same zones in every period.
        """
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
            absent=None if self.absent is None else self.absent[chosen],
        )

    @cached_property
    def blocks(self) -> list[list[slice]]:
        """Each period's blocks of zones. A tile is one block of origins by one of destinations."""
        n_zones = self.n_zones
        starts = range(0, n_zones, TILE)
        return [
            [slice(first + start, first + min(start + TILE, n_zones)) for start in starts]
            for first in range(0, self.size, n_zones)
        ]

    @cached_property
    def live_tiles(self) -> Bools:
        """Whether each tile has a live origin and a live destination, (periods, blocks, blocks)."""
        starts = [block.start for block in self.blocks[0]]
        has_live = np.logical_or.reduceat(self.by_period(self.live), starts, axis=2)
        return np.asarray(has_live[0, :, :, None] & has_live[1, :, None, :])

    @property
    def count_in_live_tiles(self) -> int:
        """The number of pairs, open or not, that a pass visits."""
        sizes = np.array([block.stop - block.start for block in self.blocks[0]])
        return int(sizes @ self.live_tiles.sum(axis=0) @ sizes)

    def as_distances(self, straight: Floats) -> Floats:
        """Distances as a formula sees them, from the straight ones, which may be overwritten."""
        return arcs(straight) if self.spherical else straight

    def distances(self, rows: slice, columns: slice) -> Floats:
        """The distances of a tile's pairs."""
        assert self.points is not None
        return self.as_distances(cdist(self.points[rows], self.points[columns]))

    def distances_of(self, origins: Ints, destinations: Ints) -> Floats:
        """The distances of some pairs."""
        assert self.points is not None
        squares = sum((axis[origins] - axis[destinations]) ** 2 for axis in self.points.T)
        return self.as_distances(np.sqrt(squares))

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
            else:
                columns[name] = self.distances_of(origins, destinations)
        return pd.DataFrame(columns, pd.RangeIndex(len(origins)), copy=False)

    def describe(self, origins: Ints, destinations: Ints, rows: Ints) -> str:
        """Some ``rows`` of a list of pairs, in words for a message."""
        first = rows[:1]
        (origin,) = self.labels[origins[first]].tolist()
        (destination,) = self.labels[destinations[first]].tolist()
        others = " and others" if len(rows) > 1 else ""
        when = "" if self.time is None else f" in {self.periods[origins[first[0]] // self.n_zones]}"
        return f"the pair from {origin!r} to {destination!r}{when}{others}"
