"""The regressors and mean flows of a tile: a block of origins by a block of destinations."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress

import numpy as np

from ....formula.tiles import Reader, TileData
from ....numerics.arrays import Bools, Floats, Ints
from .table import ImplicitPairs, Listed
from .terms import TileTerms

# Picks single pairs, whole rows or whole columns of a tile.
_Index = tuple[Ints | slice, Ints | slice]


@dataclass(frozen=True)
class Point:
    """The parameters: ``slopes`` is (k,), and ``effects`` is (2, n)."""

    slopes: Floats
    effects: Floats

    def log_means(
        self, origins: Ints, destinations: Ints, x: Floats, offset: Floats | float
    ) -> Floats:
        """For some pairs, whose regressors ``x`` are (k, pairs)."""
        effects = self.effects[0, origins] + self.effects[1, destinations]
        return np.asarray(np.dot(self.slopes, x) + offset + effects)


@dataclass(frozen=True)
class Tile:
    """The pairs from the origins in ``rows`` to the destinations in ``columns``.

    The regressors ``x`` are (k, rows, columns), and 0 on the pairs that ``excluded`` picks.
    """

    rows: slice
    columns: slice
    x: Floats
    offset: Floats | None
    excluded: list[_Index]

    def mean(self, point: Point) -> Floats:
        """The mean flows, as (rows, columns); 0 on the excluded pairs."""
        width, n_rows, n_columns = self.x.shape
        if width == 1:
            # One regressor needs no matrix product.
            log_mean = self.x[0] * point.slopes[0]
        else:
            flat = self.x.reshape(width, n_rows * n_columns)
            log_mean = (point.slopes @ flat).reshape(n_rows, n_columns)
        log_mean += point.effects[0, self.rows, None]
        log_mean += point.effects[1, self.columns]
        if self.offset is not None:
            log_mean += self.offset
        return self.zero_excluded(np.exp(log_mean, out=log_mean))

    def zero_excluded(self, values: np.ndarray) -> np.ndarray:
        """Set the excluded pairs of (..., rows, columns) to 0, in place."""
        for rows, columns in self.excluded:
            values[..., rows, columns] = 0
        return values


@dataclass(frozen=True)
class _Readers:
    written: Callable[[TileData], Iterator[np.ndarray]]
    decays: list[Reader]
    offsets: list[Reader]


@dataclass(frozen=True)
class Grid:
    """All the pairs, cut into tiles, with the regressors that are ``kept`` in the fit."""

    table: ImplicitPairs
    terms: TileTerms
    kept: Bools

    def __getstate__(self) -> dict[str, object]:
        # The readers are closures, so a worker in another process makes its own.
        return {"table": self.table, "terms": self.terms, "kept": self.kept}

    @property
    def width(self) -> int:
        """The number of regressors, k."""
        return int(self.kept.sum())

    @property
    def names(self) -> np.ndarray:
        """The names of the regressors."""
        return np.array(list(self.terms.names))[self.kept]

    @property
    def has_effect(self) -> Bools:
        """Whether each zone has an effect to estimate at each end, (2, n)."""
        return self.table.live & self.terms.has_effects

    def on_flows(self, flows: Listed) -> Iterator[tuple[slice, Floats, Floats | float]]:
        """A chunk of the flows at a time: its place, its regressors (k, flows) and its offset."""
        for chunk, x, offset in self.terms.in_chunks(self.table, flows.origins, flows.destinations):
            yield chunk, x[self.kept], offset

    def tiles_between(self, first_block: int, second_block: int) -> Iterator[Tile]:
        """The live tiles between two blocks of zones, in each direction and period."""
        for blocks, live_tiles in zip(self.table.blocks, self.table.live_tiles, strict=True):
            forward = live_tiles[first_block, second_block]
            backward = live_tiles[second_block, first_block] and first_block != second_block
            if forward:
                yield from self._tiles(blocks[first_block], blocks[second_block], backward)
            elif backward:
                yield from self._tiles(blocks[second_block], blocks[first_block], False)

    def _tiles(self, rows: slice, columns: slice, with_opposite: bool) -> list[Tile]:
        """The two directions are made together, because they share their distances."""
        distance = self._distance(rows, columns)
        tiles = [self._tile(rows, columns, distance)]
        if with_opposite:
            tiles.append(self._opposite(tiles[0], distance))
        for tile in tiles:
            tile.zero_excluded(tile.x)
        return tiles

    def _distance(self, rows: slice, columns: slice) -> Floats | None:
        if self.table.points is None or "distance" not in self.terms.used:
            return None
        return self.table.distances(rows, columns)

    @cached_property
    def _readers(self) -> _Readers:
        table = self.table
        terms = self.terms
        design = terms.design
        # Values that are not finite are refused in the first pass, which can name their pair.
        with np.errstate(all="ignore"):
            return _Readers(
                written=design.terms_reader(terms.written, table),
                decays=[design.expression_reader(code, table) for code in terms.decays.values()],
                offsets=[design.expression_reader(code, table) for code in terms.offsets],
            )

    def _tile(self, rows: slice, columns: slice, distance: Floats | None) -> Tile:
        readers = self._readers
        covariates = self.table.covariates
        pair_columns = {name: listed.tile(rows, columns) for name, listed in covariates.items()}
        if distance is not None:
            pair_columns["distance"] = distance
        data = TileData(rows, columns, pair_columns)

        regressors = chain(readers.written(data), (read(data)[0] for read in readers.decays))
        x = np.empty((self.width, rows.stop - rows.start, columns.stop - columns.start))
        for slot, regressor in enumerate(compress(regressors, self.kept)):
            x[slot] = regressor

        offsets = [np.asarray(read(data)[0], float) for read in readers.offsets]
        offset = sum(offsets[1:], offsets[0]) if offsets else None
        return Tile(rows, columns, x, offset, self._excluded(rows, columns))

    def _opposite(self, tile: Tile, distance: Floats | None) -> Tile:
        """The tile of the same zones in the other direction."""
        rows = tile.columns
        columns = tile.rows
        if self.terms.used != ["distance"]:
            return self._tile(rows, columns, None if distance is None else distance.T)
        # Terms of the distance alone are the same in both directions.
        x = tile.x.transpose(0, 2, 1).copy()
        offset = None if tile.offset is None else tile.offset.T
        return Tile(rows, columns, x, offset, self._excluded(rows, columns))

    def _excluded(self, rows: slice, columns: slice) -> list[_Index]:
        """A tile's closed pairs, and the rows and columns of the zones that take no part."""
        closed_places, closed = self.table.closed.within(rows, columns)
        absent_rows = np.flatnonzero(~self.table.live[0, rows])
        absent_columns = np.flatnonzero(~self.table.live[1, columns])
        excluded: list[_Index] = []
        if len(closed):
            excluded.append(closed_places)
        if len(absent_rows):
            excluded.append((absent_rows, slice(None)))
        if len(absent_columns):
            excluded.append((slice(None), absent_columns))
        return excluded
