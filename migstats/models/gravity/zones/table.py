"""The table of pairs, of which only the zones and a few listed pairs are held."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ....data.labels import plain_labels
from ....geography.sphere import arcs
from ....numerics.arrays import Bools, Floats, Ints

SIDES = "origin", "destination"
# A tile of 256 by 256 pairs stays in a core's cache, and is worth releasing the GIL for.
TILE = 256


def _keys(origins: Ints, destinations: Ints) -> Ints:
    (row, down), (column, across) = (
        np.divmod(x.astype(np.int64), TILE) for x in (origins, destinations)
    )
    return (((row << 20) + column) * TILE + down) * TILE + across


@dataclass(frozen=True)
class Listed:
    """Values for some pairs, and zero for all others, in the order of the tiles."""

    origins: Ints
    destinations: Ints
    values: Floats

    @classmethod
    def of(cls, origins: Ints, destinations: Ints, values: Floats) -> Listed:
        order = np.argsort(_keys(origins, destinations))
        return cls(origins[order], destinations[order], values[order])

    @cached_property
    def keys(self) -> Ints:
        return _keys(self.origins, self.destinations)

    def keep(self, chosen: Bools) -> Listed:
        return Listed(self.origins[chosen], self.destinations[chosen], self.values[chosen])

    def among(self, chosen: Bools) -> Listed:
        """The pairs of the chosen zones, which are numbered anew."""
        part = self.keep(chosen[self.origins] & chosen[self.destinations])
        new = chosen.cumsum() - 1
        return Listed.of(new[part.origins], new[part.destinations], part.values)

    def at(self, origins: Ints, destinations: Ints) -> Floats:
        if not len(self.keys):
            return np.zeros(len(origins))
        wanted = _keys(origins, destinations)
        found = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[found] == wanted, self.values[found], 0.0)

    def within(self, rows: slice, columns: slice) -> tuple[tuple[Ints, Ints], Floats]:
        """The places in a tile, and their values."""
        first = ((rows.start // TILE << 20) + columns.start // TILE) * TILE**2
        part = slice(*self.keys.searchsorted([first, first + TILE**2]))
        places = self.origins[part] - rows.start, self.destinations[part] - columns.start
        return places, self.values[part]

    def tile(self, rows: slice, columns: slice) -> Floats:
        block = np.zeros((rows.stop - rows.start, columns.stop - columns.start))
        places, values = self.within(rows, columns)
        block[places] = values
        return block

    def margins(self, size: int) -> Floats:
        ends = self.origins, self.destinations
        return np.stack([np.bincount(end, self.values, size) for end in ends]).astype(float)


@dataclass(frozen=True)
class ImplicitPairs:
    """``live`` marks the zones that take part as origins, then as destinations.

    ``closed`` lists the other pairs that are left out, such as the diagonal.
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
        return [*self.sources, *["distance"] * (self.points is not None), *self.covariates]

    @cached_property
    def shut(self) -> Listed:
        """The closed pairs among the live zones."""
        closed = self.closed
        return closed.keep(self.live[0, closed.origins] & self.live[1, closed.destinations])

    @property
    def count(self) -> int:
        return int(self.live[0].sum()) * int(self.live[1].sum()) - len(self.shut.values)

    def is_open(self, origins: Ints, destinations: Ints) -> Bools:
        live = self.live[0, origins] & self.live[1, destinations]
        return np.asarray(live & (self.closed.at(origins, destinations) == 0))

    def among(self, chosen: Bools) -> ImplicitPairs:
        return replace(
            self,
            zones=self.zones[chosen],
            points=None if self.points is None else self.points[chosen],
            covariates={name: listed.among(chosen) for name, listed in self.covariates.items()},
            closed=self.closed.among(chosen),
            live=self.live[:, chosen],
        )

    def frame(self, origins: Ints, destinations: Ints, names: Iterable[str]) -> pd.DataFrame:
        """Some rows and columns of what ``pair_table`` would give."""
        table = {}
        for name in names:
            if name in self.sources:
                end, source = self.sources[name]
                held = self.labels if source == self.zone else self.zones[source]
                table[name] = held.array.take((origins, destinations)[end])
            elif name in self.covariates:
                table[name] = self.covariates[name].at(origins, destinations)
            elif self.points is not None:
                chords = np.linalg.norm(self.points[origins] - self.points[destinations], axis=1)
                table[name] = arcs(chords) if self.spherical else chords
        return pd.DataFrame(table, pd.RangeIndex(len(origins)))

    def describe(self, origins: Ints, destinations: Ints, rows: Ints) -> str:
        one, other = (self.labels[end[rows[:1]]].tolist()[0] for end in (origins, destinations))
        return f"the pair from {one!r} to {other!r}" + " and others" * (len(rows) > 1)
