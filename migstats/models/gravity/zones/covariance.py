"""The covariance of the slopes, from at most one more pass.

The sandwich is H⁻¹ M H⁻¹, where H is the Hessian net of the effects. A pair's *score* is its
residual times its regressors net of the effects, and the *meat* M is the sum, over clusters, of
the outer product of each cluster's total score.

- Where each pair is a cluster, or both directions of it are, M is summed tile by tile.
- A cluster of zones' groups spans many tiles. Its score is gathered in a table of the origins'
  groups by the destinations' groups, and M is formed after the pass.
- Several ways of clustering are combined by inclusion and exclusion.

The scores carry one more entry than there are slopes: a count of open pairs. It is summed along
with them, and so shows which clusters are not empty.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.limits import check_cells
from ...._support.messages import names, quote
from ....base.covariance import MODEL_BASED, repaired_meat, sandwich_factor, warn_of_few_clusters
from ....data.columns import require_labels
from ....numerics.arrays import Bools, Floats, Ints
from ..inference.clusters import PAIR
from ..inference.covariance import Errors
from .newton import ZoneSolution, is_positive_definite, pseudo_inverse
from .packing import Packing
from .passes import Passes, Tiles
from .reading import GENERAL
from .table import ImplicitPairs, Listed
from .tiles import Grid, Tile

COVARIANCES = "HC1", "HC0", "cluster", *MODEL_BASED
# Tasks hold their own tables of the clusters' scores, so allow for ten copies of each number.
_BYTES_PER_CELL = 80


def read_groups(
    table: ImplicitPairs, kind: str, options: Mapping[str, object] | None
) -> dict[str, list[str]]:
    """The columns that are crossed in each way of clustering; none for the unordered pair."""
    if kind not in COVARIANCES:
        raise InputError(f"from_zones has cov_type {names(COVARIANCES)}, not {kind!r}. {GENERAL}")
    if kind != "cluster":
        if options:
            raise InputError(
                f"cov_kwds= has no use with cov_type={kind!r}. Pass cov_type='cluster'."
            )
        return {}
    given = None
    if isinstance(options, Mapping) and len(options) == 1:
        given = options.get("groups")
    ways = list(given) if isinstance(given, list | tuple) else [given]
    if ways == [PAIR] and PAIR not in table.sources:
        return {PAIR: []}

    groups = {way: _crossed_columns(table, way) for way in ways if isinstance(way, str)}
    columns = [name for crossed in groups.values() for name in crossed]
    are_distinct_texts = len(groups) == len(ways)
    if not (ways and are_distinct_texts and set(columns) <= set(table.sources)):
        raise InputError(
            "from_zones clusters by 'pair' alone, or by columns of the zones, as in "
            f"cov_kwds={{'groups': 'origin'}}. They are {names(table.sources, 12)}."
        )
    for name in columns:
        end, source = table.sources[name]
        zones = table.zones.set_index(table.labels)[table.live[end]]
        require_labels(pd.factorize(zones[source])[0], source, zones)
    return groups


def _crossed_columns(table: ImplicitPairs, way: str) -> list[str]:
    """A way of clustering is one column, or several joined by ':' or '^'."""
    if way in table.sources:
        return [way]
    return [name.strip() for name in way.replace("^", ":").split(":")]


def _group_codes(table: ImplicitPairs, crossed: Sequence[str]) -> Ints | None:
    """Each zone's group at each end, (2, n); None if that makes each pair its own cluster."""
    codes = np.zeros((2, table.size), dtype=np.intp)
    for name in crossed:
        end, source = table.sources[name]
        levels, _ = pd.factorize(table.zones[source], use_na_sentinel=False)
        codes[end], _ = pd.factorize(codes[end] * table.size + levels)
    if (_group_counts(codes) == table.size).all():
        return None
    return codes


def _group_counts(codes: Ints) -> Ints:
    """The number of groups at each end."""
    return np.asarray(codes.max(axis=1) + 1)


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


def _both_directions(tiles: Sequence[Tile], scores: Sequence[Floats]) -> Floats:
    """The scores of i to j plus those of j to i, from the tiles between two blocks."""
    if len(scores) == 2:
        return scores[0] + scores[1].transpose(0, 2, 1)
    if tiles[0].rows != tiles[0].columns:
        # The other direction has no open pair.
        return scores[0]
    # A tile on the diagonal holds both directions itself.
    return np.triu(scores[0]) + np.triu(scores[0].transpose(0, 2, 1), 1)


def _sum_scores(
    solution: ZoneSolution,
    flows: Listed,
    groupings: Sequence[Ints],
    by_pair: bool,
    grid: Grid,
    tiles: Tiles,
) -> list[Floats]:
    """A job that gives the pairs' counted meat, and then each grouping's table of scores.

    With ``by_pair``, the two directions of a pair are one cluster in that meat.
    """
    depth = grid.width + 1
    meat = np.zeros((depth, depth))
    tables = [np.zeros((depth, *_group_counts(codes))) for codes in groupings]
    for directions in tiles:
        scores = [_scores(solution, flows, tile) for tile in directions]
        for codes, totals in zip(groupings, tables, strict=True):
            for tile, tile_scores in zip(directions, scores, strict=True):
                _add_to_clusters(totals, codes, tile, tile_scores)
        if by_pair:
            scores = [_both_directions(directions, scores)]
        meat += sum(map(_counted_meat, scores))
    return [meat, *tables]


def _robust_meat(passes: Passes, solution: ZoneSolution, flows: Listed) -> Floats:
    (meat,) = passes.total(solution.grid, partial(_sum_scores, solution, flows, [], False))
    return meat[:-1, :-1]


def _clustered_meat(
    passes: Passes, solution: ZoneSolution, flows: Listed, groups: Mapping[str, list[str]]
) -> tuple[Floats, dict[str, int]]:
    """Cameron, Gelbach and Miller's inclusion-exclusion, each part scaled by G / (G - 1).

    Also returns G, the number of clusters, for each way of clustering.
    """
    grid = solution.grid
    by_pair = [] in groups.values()
    subsets = [ways for size in range(len(groups)) for ways in combinations(groups, size + 1)]
    # A subset of the ways needs a table unless its clusters are pairs.
    groupings = {}
    if not by_pair:
        for ways in subsets:
            codes = _group_codes(grid.table, [name for way in ways for name in groups[way]])
            if codes is not None:
                groupings[ways] = codes
    n_clusters = sum(int(_group_counts(codes).prod()) for codes in groupings.values())
    n_cells = n_clusters * (grid.width + 1)
    remedy = "Cluster by larger groups."
    check_cells(n_cells, f"Clustering by {names(groups)}", remedy, _BYTES_PER_CELL)

    job = partial(_sum_scores, solution, flows, list(groupings.values()), by_pair)
    meat_of_pairs, *tables = passes.total(grid, job)
    meat = np.zeros((grid.width, grid.width))
    counts = {}
    for ways in subsets:
        # A table from another process may be read-only, hence the copy.
        part = _counted_meat(tables.pop(0).copy()) if ways in groupings else meat_of_pairs
        count = round(part[-1, -1])
        if count < 2:
            raise InputError(f"{quote(ways[0])} has one cluster only. Cluster by another column.")
        sign = 1 if len(ways) % 2 else -1
        meat += sign * part[:-1, :-1] * count / (count - 1)
        if len(ways) == 1:
            counts[ways[0]] = count
    return meat, counts


def _scale_factor(kind: str, nobs: int, df_resid: int, pearson: float) -> float:
    if kind == "nonrobust":
        return 1.0
    if kind == "quasi" and df_resid > 0:
        return pearson / df_resid
    return sandwich_factor(kind, nobs, df_resid)


def estimate_errors(
    passes: Passes,
    solution: ZoneSolution,
    flows: Listed,
    kind: str,
    groups: Mapping[str, list[str]],
    df_resid: int,
    pearson: float,
) -> Errors:
    """The covariance of this ``kind``. ``groups`` comes from ``read_groups``."""
    grid = solution.grid
    bread = pseudo_inverse(solution.hessian)
    factor = _scale_factor(kind, grid.table.count, df_resid, pearson)
    if not is_positive_definite(solution.hessian):
        return Errors(kind, bread * np.nan, {}, factor, repaired=False)
    if kind in MODEL_BASED or not grid.width:
        return Errors(kind, factor * bread, {}, factor, repaired=False)
    passes.stage = "standard errors"
    packing = Packing.of(grid.table)
    solution = packing.pack_solution(solution)
    flows = packing.pack_flows(flows)
    if not groups:
        meat = _robust_meat(passes, solution, flows)
        return Errors(kind, factor * bread @ meat @ bread, {}, factor, repaired=False)
    meat, counts = _clustered_meat(passes, solution, flows, groups)
    warn_of_few_clusters(counts)
    # The meat is whitened, so that its repair does not depend on the regressors' units.
    root = np.linalg.cholesky(bread)
    whitened, repaired = repaired_meat(root.T @ meat @ root)
    return Errors(kind, factor * root @ whitened @ root.T, counts, factor, repaired)
