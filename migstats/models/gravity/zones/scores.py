"""The meat of the sandwich, from one exact pass.

- Where the clusters are pairs of zones, it is summed for one pair of blocks after another.
- A cluster of zones' groups spans many tiles. Its score is gathered in a table of the origins'
  groups by the destinations' groups, and the meat is formed after the pass.

The scores carry one more entry than there are slopes: a count of open pairs. It is summed along
with them, and so shows which clusters are not empty.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from ....numerics.arrays import Bools, Floats, Ints
from .clusters import EACH_CELL, Clustering, Meat, Pooling, group_counts
from .newton import ZoneSolution
from .passes import Passes, Tiles
from .table import Listed
from .tiles import Grid, Tile


def _scores(solution: ZoneSolution, flows: Listed, tile: Tile) -> Floats:
    """(y - mean) (X - DP), and then 1 for each open pair: (k + 1, rows, columns)."""
    residuals = -tile.mean(solution.point)
    positive, values = flows.within(tile.rows, tile.columns)
    residuals[positive] += values
    origin_part = solution.projection[0, tile.rows].T[:, :, None]  # (k, rows, 1)
    destination_part = solution.projection[1, tile.columns].T[:, None]  # (k, 1, columns)

    scores = np.empty((len(tile.x) + 1, *residuals.shape))
    np.subtract(tile.x, origin_part, out=scores[:-1])
    scores[:-1] -= destination_part
    scores[:-1] *= residuals
    scores[-1] = 1
    tile.zero_excluded(scores[-1])
    return scores


def _counted_meat(scores: Floats) -> Floats:
    """The meat of scores that are (k + 1, clusters...), with the clusters' number at [-1, -1].

    It may overwrite the scores' counts.
    """
    flat = scores.reshape(len(scores), -1)
    np.minimum(flat[-1], 1, out=flat[-1])
    return flat @ flat.T


def _membership(codes: Ints) -> tuple[Ints, Bools]:
    """The groups that occur among some zones, and their dummies, as (zones, groups)."""
    groups = np.unique(codes)
    return groups, codes[:, None] == groups


def _add_to_clusters(totals: Floats, codes: Ints, tile: Tile, scores: Floats) -> None:
    """``totals`` is (k + 1, groups of origins, groups of destinations)."""
    row_groups, row_dummies = _membership(codes[0, tile.rows])
    column_groups, column_dummies = _membership(codes[1, tile.columns])
    # It is cheaper to sum first over the end with the fewer groups.
    if len(row_groups) < len(column_groups):
        summed = (row_dummies.T @ scores) @ column_dummies
    else:
        summed = row_dummies.T @ (scores @ column_dummies)
    totals[:, row_groups[:, None], column_groups] += summed


def _pooled(by_tile: dict[tuple[int, int], Floats], pooling: Pooling) -> Iterator[Floats]:
    """The scores of the clusters between two blocks, from those of each direction's tile."""
    if not pooling.directions:
        yield from by_tile.values()
        return
    (first_row, first_column), *_ = by_tile
    scores = by_tile[first_row, first_column]
    if first_row == first_column:
        # A tile on the diagonal holds both directions itself.
        yield np.triu(scores) + np.triu(scores.transpose(0, 2, 1), 1)
    elif len(by_tile) == 2:
        yield scores + by_tile[first_column, first_row].transpose(0, 2, 1)
    else:
        # The other direction has no open pair.
        yield scores


def _sum_scores(
    solution: ZoneSolution,
    flows: Listed,
    clusterings: Sequence[Clustering],
    grid: Grid,
    tiles: Tiles,
) -> list[Floats]:
    """A job that gives the counted meat of each pooling, and the table of each grouping."""
    depth = grid.width + 1
    n_zones = grid.table.n_zones
    sums = [
        np.zeros((depth, depth) if isinstance(own, Pooling) else (depth, *group_counts(own)))
        for own in clusterings
    ]
    pooled = [
        (own, meat)
        for own, meat in zip(clusterings, sums, strict=True)
        if isinstance(own, Pooling) and own != EACH_CELL
    ]
    for between_blocks in tiles:
        over_periods: dict[tuple[int, int], Floats] = {}
        for tile in between_blocks:
            scores = _scores(solution, flows, tile)
            for own, totals in zip(clusterings, sums, strict=True):
                if not isinstance(own, Pooling):
                    _add_to_clusters(totals, own, tile, scores)
                elif own == EACH_CELL:
                    totals += _counted_meat(scores)
            corner = (tile.rows.start % n_zones, tile.columns.start % n_zones)
            if corner in over_periods:
                over_periods[corner] += scores
            elif pooled:
                over_periods[corner] = scores
        for pooling, meat in pooled:
            meat += sum(map(_counted_meat, _pooled(over_periods, pooling)))
    return sums


def exact_meats(
    passes: Passes, solution: ZoneSolution, flows: Listed, clusterings: Sequence[Clustering]
) -> list[Meat]:
    sums = passes.total(solution.grid, partial(_sum_scores, solution, flows, clusterings))
    meats = []
    for clustering, own in zip(clusterings, sums, strict=True):
        # A table from another process may be read-only, hence the copy.
        counted = own if isinstance(clustering, Pooling) else _counted_meat(own.copy())
        meats.append(Meat(counted[:-1, :-1], round(counted[-1, -1])))
    return meats
