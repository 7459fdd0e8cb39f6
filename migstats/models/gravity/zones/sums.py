"""The jobs of a pass: what the fit needs from every pair.

Each takes its own arguments first, so that ``partial`` makes a ``passes.Job`` of it.
"""

from __future__ import annotations

from itertools import chain

import numpy as np

from ....numerics.arrays import Floats
from .passes import Tiles
from .table import Listed
from .tiles import Grid, Point, Tile


def _add_products(sums: Floats, tile: Tile, weights: Floats, vectors: Floats) -> None:
    sums[0, tile.rows] += weights @ vectors[1, tile.columns]
    sums[1, tile.columns] += weights.T @ vectors[0, tile.rows]


def _add_moments(x_margins: Floats, gram: Floats, tile: Tile, weights: Floats) -> None:
    """Add a tile's part of D'WX, and of the lower triangle of X'WX."""
    n_rows, n_columns = weights.shape
    flat = tile.x.reshape(len(tile.x), weights.size)
    for k, regressor in enumerate(tile.x):
        weighted = regressor * weights
        x_margins[0, tile.rows, k] += weighted @ np.ones(n_columns)
        x_margins[1, tile.columns, k] += np.ones(n_rows) @ weighted
        gram[k, : k + 1] += np.dot(flat[: k + 1], weighted.ravel())


def _symmetric(lower: Floats) -> Floats:
    return lower + np.tril(lower, -1).T


def products(point: Point, vectors: Floats, grid: Grid, tiles: Tiles) -> list[Floats]:
    """For each zone at each end, the sum of its mean flows times its partners' ``vectors``.

    Both are (2, n, m). Vectors of ones give the margins of the mean flows.
    """
    sums = np.zeros(vectors.shape)
    for tile in chain.from_iterable(tiles):
        _add_products(sums, tile, tile.mean(point), vectors)
    return [sums]


def moments(point: Point, vectors: Floats, grid: Grid, tiles: Tiles) -> list[Floats]:
    """The ``products``; then D'WX, as (2, n, k); then X'WX."""
    sums = np.zeros(vectors.shape)
    x_margins = np.zeros((2, grid.table.size, grid.width))
    gram = np.zeros((grid.width, grid.width))
    for tile in chain.from_iterable(tiles):
        mean = tile.mean(point)
        _add_products(sums, tile, mean, vectors)
        _add_moments(x_margins, gram, tile, mean)
    return [sums, x_margins, _symmetric(gram)]


def unweighted_moments(grid: Grid, tiles: Tiles) -> list[Floats]:
    """Each zone's count of open pairs, as (2, n, 1); D'X; X'X; and each regressor's largest |x|.

    This is a fit's first pass, so it also refuses any value that is not finite.
    """
    ones = np.ones((2, grid.table.size, 1))
    counts = np.zeros(ones.shape)
    x_margins = np.zeros((2, grid.table.size, grid.width))
    gram = np.zeros((grid.width, grid.width))
    x_bounds = np.zeros(grid.width)
    for tile in chain.from_iterable(tiles):
        tile_bounds = np.maximum(tile.x.max(axis=(1, 2)), -tile.x.min(axis=(1, 2)))
        if tile.offset is not None or not np.isfinite(tile_bounds).all():
            _check_finite(grid, tile)
        x_bounds = np.maximum(x_bounds, tile_bounds)
        is_open = tile.zero_excluded(np.ones(tile.x.shape[1:]))
        _add_products(counts, tile, is_open, ones)
        _add_moments(x_margins, gram, tile, is_open)
    return [counts, x_margins, _symmetric(gram), x_bounds]


def _check_finite(grid: Grid, tile: Tile) -> None:
    faulty = np.asarray(~np.isfinite(tile.x).all(axis=0))
    if tile.offset is not None:
        faulty |= ~np.isfinite(tile.offset)
    if tile.zero_excluded(faulty).any():
        rows, columns = np.nonzero(faulty)
        origins = rows + tile.rows.start
        destinations = columns + tile.columns.start
        raise grid.terms.not_finite_error(grid.table, origins, destinations)


def largest_zeros(
    point: Point, flows: Listed, count: int, grid: Grid, tiles: Tiles
) -> list[np.ndarray]:
    """The origins, destinations and means of the ``count`` zero flows with the greatest means."""
    origins = np.empty(0, np.intp)
    destinations = np.empty(0, np.intp)
    means = np.empty(0)
    for tile in chain.from_iterable(tiles):
        mean = tile.mean(point)
        positive, _ = flows.within(tile.rows, tile.columns)
        mean[positive] = 0
        to_beat = means.min() if len(means) == count else 0
        rows, columns = np.nonzero(mean > to_beat)
        origins = np.concatenate([origins, rows + tile.rows.start])
        destinations = np.concatenate([destinations, columns + tile.columns.start])
        means = np.concatenate([means, mean[rows, columns]])
        if len(means) > count:
            top = np.argpartition(-means, count)[:count]
            origins = origins[top]
            destinations = destinations[top]
            means = means[top]
    return [origins, destinations, means]


def squared_means(point: Point, grid: Grid, tiles: Tiles) -> list[Floats]:
    """Σ μ² over every pair."""
    return [np.array([sum((tile.mean(point) ** 2).sum() for tile in chain.from_iterable(tiles))])]
