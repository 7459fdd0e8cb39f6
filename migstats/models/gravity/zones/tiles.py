"""Passes over every pair, a tile at a time, shared among the workers of an executor."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from ...._support.errors import InputTypeError
from ...._support.progress import Progress
from ....geography.sphere import arcs
from ....numerics.arrays import Bools, Floats, Ints
from .table import TILE, ImplicitPairs
from .terms import TileTerms

_TASKS = 16


@dataclass(frozen=True)
class Point:
    """The slopes, and a row of effects for the origins and one for the destinations."""

    slopes: Floats
    effects: Floats


@dataclass(frozen=True)
class Tile:
    """``x`` stacks the columns. It is 0 where ``shut``, which indexes the pairs left out."""

    rows: slice
    columns: slice
    x: Floats
    offset: Floats | None
    shut: list[tuple[Ints | slice, Ints | slice]]

    def mean(self, point: Point) -> Floats:
        x = self.x
        slopes = point.slopes
        if len(x) == 1:
            log = x[0] * slopes[0]
        else:
            log = (slopes @ x.reshape(len(x), x.shape[1] * x.shape[2])).reshape(x.shape[1:])
        log += point.effects[0, self.rows, None]
        log += point.effects[1, self.columns]
        if self.offset is not None:
            log += self.offset
        return self.masked(np.exp(log, out=log))

    def masked(self, values: np.ndarray) -> np.ndarray:
        for down, across in self.shut:
            values[..., down, across] = 0
        return values


@dataclass(frozen=True)
class Grid:
    """All the pairs, and the ``kept`` columns of the terms."""

    table: ImplicitPairs
    terms: TileTerms
    kept: Bools

    def __getstate__(self) -> dict[str, object]:
        return {"table": self.table, "terms": self.terms, "kept": self.kept}

    @property
    def width(self) -> int:
        return int(self.kept.sum())

    @cached_property
    def build(self) -> Callable[[slice, slice, Floats | None], Tile]:
        table = self.table
        terms = self.terms
        design = self.terms.design
        with np.errstate(all="ignore"):
            written = design.columns(terms.written, table)
            decays = [design.expression(code, table) for code in terms.decays.values()]
            offsets = [design.expression(code, table) for code in terms.offsets]

        def build(rows: slice, columns: slice, distance: Floats | None) -> Tile:
            given = {name: own.tile(rows, columns) for name, own in table.covariates.items()}
            place = rows, columns, given if distance is None else given | {"distance": distance}
            found = [*written(place), *(decay(place)[0] for decay in decays)]
            x = np.empty((self.width, rows.stop - rows.start, columns.stop - columns.start))
            for row, k in zip(x, np.flatnonzero(self.kept), strict=True):
                row[:] = found[k]
            parts = [np.asarray(offset(place)[0], float) for offset in offsets]
            offset = sum(parts[1:], parts[0]) if parts else None
            return Tile(rows, columns, x, offset, self._shut(rows, columns))

        return build

    def _shut(self, rows: slice, columns: slice) -> list[tuple[Ints | slice, Ints | slice]]:
        places, closed = self.table.closed.within(rows, columns)
        down = np.flatnonzero(~self.table.live[0, rows])
        across = np.flatnonzero(~self.table.live[1, columns])
        shut: list[tuple[Ints | slice, Ints | slice]] = [places] if len(closed) else []
        return (
            shut
            + [(down, slice(None))] * bool(len(down))
            + [(slice(None), across)] * bool(len(across))
        )

    def mirrored(self, first: int, second: int) -> list[Tile]:
        """A tile and, off the diagonal, that of the opposite direction, which has its distances."""
        table = self.table
        distance = None
        rows, columns = (slice(k * TILE, min(k * TILE + TILE, table.size)) for k in (first, second))
        if table.points is not None and "distance" in self.terms.used:
            distance = cdist(table.points[rows], table.points[columns])
            distance = arcs(distance) if table.spherical else distance
        tiles = [self.build(rows, columns, distance)]
        if first != second and self.terms.used == ["distance"]:
            # The terms are the same in both directions.
            shut = self._shut(columns, rows)
            offset = tiles[0].offset
            x = tiles[0].x.transpose(0, 2, 1).copy()
            tiles.append(Tile(columns, rows, x, None if offset is None else offset.T, shut))
        elif first != second:
            tiles.append(self.build(columns, rows, None if distance is None else distance.T))
        for tile in tiles:
            tile.masked(tile.x)
        return tiles


# A job turns the tiles of one task into arrays. It is pickled for workers in other processes.
Job = Callable[[Grid, Iterator[list[Tile]]], list[np.ndarray]]


def _work(grid: Grid, job: Job, corners: Sequence[Sequence[int]]) -> list[np.ndarray]:
    with np.errstate(all="ignore"):
        return job(grid, (grid.mirrored(*corner) for corner in corners))


class Passes:
    """Runs jobs over all the tiles, and counts the pairs that it has visited."""

    def __init__(self, executor: Executor, progress: Progress) -> None:
        self._executor = executor
        self._progress = progress
        self.visited = 0
        self.stage = ""

    def parts(self, grid: Grid, job: Job) -> Iterator[list[np.ndarray]]:
        """Each task's arrays, in an order that does not depend on the workers."""
        corners = np.column_stack(np.triu_indices(-(-grid.table.size // TILE)))
        count = min(max(_TASKS, 2 * _cores()), -(-len(corners) // 4))
        tasks = [
            self._executor.submit(_work, grid, job, corners[k::count].tolist())
            for k in range(count)
        ]
        self.visited += grid.table.size**2
        try:
            for done in range(count):
                self._progress(f"{self.stage}, {done / count:.0%} of a pass over the pairs")
                yield tasks.pop(0).result()
        finally:
            for task in tasks:
                task.cancel()

    def total(self, grid: Grid, job: Job) -> list[Floats]:
        parts = self.parts(grid, job)
        sums = next(parts)
        with np.errstate(all="ignore"):
            for part in parts:
                sums = [one + other for one, other in zip(sums, part, strict=True)]
        return sums

    def joined(self, grid: Grid, job: Job) -> list[np.ndarray]:
        return [np.concatenate(part) for part in zip(*self.parts(grid, job), strict=True)]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def running(executor: Executor | None, shown: bool | None) -> Iterator[Passes]:
    if executor is not None and not isinstance(executor, Executor):
        raise InputTypeError(
            "executor= takes a concurrent.futures executor. For Dask, pass client.get_executor()."
        )
    progress = Progress(shown, patient=True)
    with ExitStack() as stack:
        stack.callback(progress, "")
        # The tiles are the unit of work: BLAS's own threads would only compete with ours.
        stack.enter_context(threadpool_limits(1, "blas"))
        yield Passes(executor or stack.enter_context(ThreadPoolExecutor(_cores())), progress)
