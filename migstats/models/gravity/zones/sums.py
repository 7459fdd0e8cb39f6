"""The jobs of a pass: sums over the pairs that the fit needs.

Arrays by zone have the origins, then the destinations, on their first axis.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

import numpy as np

from ....numerics.arrays import Floats
from .table import Listed
from .tiles import Grid, Point, Tile

Tiles = Iterator[list[Tile]]


def _add_margins(sums: Floats, tile: Tile, values: Floats) -> None:
    sums[0, tile.rows] += values @ np.ones(values.shape[1])
    sums[1, tile.columns] += np.ones(len(values)) @ values


def _add_products(sums: Floats, tile: Tile, mean: Floats, vectors: Floats) -> None:
    sums[0, tile.rows] += mean @ vectors[1, tile.columns]
    sums[1, tile.columns] += mean.T @ vectors[0, tile.rows]


def products(point: Point, vectors: Floats, grid: Grid, tiles: Tiles) -> list[Floats]:
    """The matrix of mean flows, and its transpose, times the other end's ``vectors``."""
    sums = np.zeros(vectors.shape)
    for tile in chain.from_iterable(tiles):
        _add_products(sums, tile, tile.mean(point), vectors)
    return [sums]


def moments(point: Point | None, vectors: Floats, grid: Grid, tiles: Tiles) -> list[Floats]:
    """``products``, the margins of the mean times each column, and the columns' cross-products.

    Without a point every pair has a weight of 1, and the columns are checked. The last array then
    has each column's largest size.
    """
    sums = np.zeros(vectors.shape)
    width = grid.width
    margins = np.zeros((2, grid.table.size, width))
    gram = np.zeros((width, width))
    reach = np.zeros(width)
    for tile in chain.from_iterable(tiles):
        if point is None:
            sizes = np.maximum(tile.x.max(axis=(1, 2)), -tile.x.min(axis=(1, 2)))
            reach = np.maximum(reach, sizes)
            if tile.offset is not None or not np.isfinite(sizes).all():
                _check(grid, tile)
        mean = tile.masked(np.ones(tile.x.shape[1:])) if point is None else tile.mean(point)
        _add_products(sums, tile, mean, vectors)
        flat = tile.x.reshape(width, mean.size)
        for k, column in enumerate(tile.x):
            weighted = column * mean
            _add_margins(margins[..., k], tile, weighted)
            gram[k, : k + 1] += np.dot(flat[: k + 1], weighted.ravel())
    return [sums, margins, gram + np.tril(gram, -1).T, reach]


def _check(grid: Grid, tile: Tile) -> None:
    bad = np.asarray(~np.isfinite(tile.x).all(axis=0))
    if tile.offset is not None:
        bad |= ~np.isfinite(tile.offset)
    if tile.masked(bad).any():
        down, across = np.nonzero(bad)
        raise grid.terms.refuse(grid.table, down + tile.rows.start, across + tile.columns.start)


def sketch(
    point: Point, rates: Floats, flows: Listed, grid: Grid, tiles: Tiles
) -> list[np.ndarray]:
    """Pairs drawn with a chance of their mean times their zones' rates, weighted to be unbiased."""
    found = []
    for tile in chain.from_iterable(tiles):
        mean = tile.mean(point)
        chance = rates[0, tile.rows, None] + rates[1, tile.columns]
        chance *= mean
        # Observed flows may be all that links an island to the rest.
        chance[flows.within(tile.rows, tile.columns)[0]] = 2
        draws = np.random.default_rng([tile.rows.start, tile.columns.start])
        drawn = np.flatnonzero(draws.random(mean.shape, np.float32) + 1e-7 < chance)
        down, across = np.divmod(drawn.astype(np.int32), mean.shape[1])
        weights = mean.ravel()[drawn] / np.minimum(chance.ravel()[drawn], 1)
        found.append((down + tile.rows.start, across + tile.columns.start, weights))
    return [np.concatenate(part) for part in zip(*found, strict=True)]


def largest_zeros(
    point: Point, flows: Listed, n: int, grid: Grid, tiles: Tiles
) -> list[np.ndarray]:
    """The zones and means of the ``n`` pairs without a flow whose means are greatest."""
    best = [np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0)]
    for tile in chain.from_iterable(tiles):
        mean = tile.mean(point)
        mean[flows.within(tile.rows, tile.columns)[0]] = 0
        down, across = np.nonzero(mean > (best[2].min() if len(best[2]) == n else 0))
        new = down + tile.rows.start, across + tile.columns.start, mean[down, across]
        best = [np.concatenate(both) for both in zip(best, new, strict=True)]
        if len(best[2]) > n:
            top = np.argpartition(-best[2], n)[:n]
            best = [part[top] for part in best]
    return best
