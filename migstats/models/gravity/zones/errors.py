"""The covariance of the slopes, from one more pass."""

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
from ....numerics.arrays import Floats, Ints
from ..inference.clusters import PAIR
from ..inference.covariance import Errors
from .estimation import ZoneSolution, inverse, is_positive
from .reading import GENERAL
from .sums import Tiles
from .table import ImplicitPairs, Listed
from .tiles import Grid, Passes, Tile

COVARIANCES = "HC1", "HC0", "cluster", *MODEL_BASED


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
    given = options.get("groups") if isinstance(options, Mapping) and len(options) == 1 else None
    ways = list(given) if isinstance(given, list | tuple) else [given]
    if ways == [PAIR] and PAIR not in table.sources:
        return {PAIR: []}
    groups = {
        way: [way]
        if way in table.sources
        else [x.strip() for x in way.replace("^", ":").split(":")]
        for way in ways
        if isinstance(way, str)
    }
    if (
        not ways
        or len(groups) < len(ways)
        or any(set(x) - set(table.sources) for x in groups.values())
    ):
        raise InputError(
            "from_zones clusters by 'pair' alone, or by columns of the zones, as in "
            f"cov_kwds={{'groups': 'origin'}}. They are {names(table.sources, 12)}."
        )
    for name in (name for way in groups.values() for name in way):
        end, source = table.sources[name]
        zones = table.zones.set_index(table.labels)[table.live[end]]
        require_labels(pd.factorize(zones[source])[0], source, zones)
    return groups


def _codes(table: ImplicitPairs, crossed: Sequence[str]) -> Ints | None:
    """Each zone's group as an origin and as a destination; None if each pair is its own group."""
    codes = np.zeros((2, table.size), dtype=np.intp)
    for end, source in (table.sources[name] for name in crossed):
        own = pd.factorize(table.zones[source], use_na_sentinel=False)[0]
        codes[end] = pd.factorize(codes[end] * table.size + own)[0]
    return None if (codes.max(axis=1) == table.size - 1).all() else codes


def _scores(solution: ZoneSolution, flows: Listed, tile: Tile) -> Floats:
    """Each column's scores, and then 1 for each open pair."""
    residuals = -tile.mean(solution.point)
    places, values = flows.within(tile.rows, tile.columns)
    residuals[places] += values
    scores = np.empty((len(tile.x) + 1, *residuals.shape))
    scores[-1] = 1
    tile.masked(scores[-1])
    np.subtract(tile.x, solution.projection[0, tile.rows].T[:, :, None], out=scores[:-1])
    scores[:-1] -= solution.projection[1, tile.columns].T[:, None]
    scores[:-1] *= residuals
    return scores


def _outer(scores: Floats) -> Floats:
    """The cross-products of the groups' scores, and in the last corner the number of groups."""
    flat = scores.reshape(len(scores), -1)
    np.minimum(flat[-1], 1, out=flat[-1])
    return flat @ flat.T


def _meats(
    solution: ZoneSolution,
    flows: Listed,
    ways: Sequence[Ints],
    by_pair: bool,
    grid: Grid,
    tiles: Tiles,
) -> list[Floats]:
    """``_outer`` of single pairs, or of both directions; then the scores of each way's groups."""
    meat = np.zeros((grid.width + 1,) * 2)
    tables = [np.zeros((len(meat), *(codes.max(axis=1) + 1))) for codes in ways]
    for both in tiles:
        scores = [_scores(solution, flows, tile) for tile in both]
        for codes, sums in zip(ways, tables, strict=True):
            for tile, own in zip(both, scores, strict=True):
                ends = codes[0, tile.rows], codes[1, tile.columns]
                (down, left), (across, right) = ((u := np.unique(x), x[:, None] == u) for x in ends)
                summed = left.T @ own @ right if len(down) < len(across) else left.T @ (own @ right)
                sums[:, down[:, None], across] += summed
        if by_pair and len(both) == 1:
            scores = [np.triu(scores[0]) + np.triu(scores[0].transpose(0, 2, 1), 1)]
        elif by_pair:
            scores = [scores[0] + scores[1].transpose(0, 2, 1)]
        meat += sum(map(_outer, scores))
    return [meat, *tables]


def _clustered(
    passes: Passes, solution: ZoneSolution, flows: Listed, groups: Mapping[str, list[str]]
) -> tuple[Floats, dict[str, int]]:
    """Cameron, Gelbach and Miller's inclusion-exclusion, each part scaled by G / (G - 1)."""
    grid = solution.grid
    by_pair = [] in groups.values()
    subsets = [s for size in range(len(groups)) for s in combinations(groups, size + 1)]
    codes = [
        None if by_pair else _codes(grid.table, [name for way in subset for name in groups[way]])
        for subset in subsets
    ]
    ways = [own for own in codes if own is not None]
    cells = sum(int(np.prod(own.max(axis=1) + 1)) for own in ways) * (grid.width + 1)
    check_cells(cells, f"Clustering by {names(groups)}", "Cluster by larger groups.", 80)
    single, *tables = passes.total(grid, partial(_meats, solution, flows, ways, by_pair))
    meat = np.zeros((grid.width,) * 2)
    counts = {}
    for subset, own in zip(subsets, codes, strict=True):
        part = single if own is None else _outer(tables.pop(0).copy())
        count = round(part[-1, -1])
        if count < 2:
            raise InputError(f"{quote(subset[0])} has one cluster only. Cluster by another column.")
        meat += part[:-1, :-1] * count / (count - 1) * (1 if len(subset) % 2 else -1)
        if len(subset) == 1:
            counts[subset[0]] = count
    return meat, counts


def estimate_errors(
    passes: Passes,
    solution: ZoneSolution,
    flows: Listed,
    kind: str,
    groups: Mapping[str, list[str]],
    df_resid: int,
    pearson: float,
) -> Errors:
    grid = solution.grid
    bread = inverse(solution.hessian)
    if kind == "nonrobust":
        factor = 1.0
    elif kind == "quasi" and df_resid > 0:
        factor = pearson / df_resid
    else:
        factor = sandwich_factor(kind, grid.table.count, df_resid)
    if not is_positive(solution.hessian):
        return Errors(kind, bread * np.nan, {}, factor, False)
    if kind in MODEL_BASED or not grid.width:
        return Errors(kind, factor * bread, {}, factor, False)
    passes.stage = "standard errors"
    if not groups:
        meat = passes.total(grid, partial(_meats, solution, flows, [], False))[0][:-1, :-1]
        return Errors(kind, factor * bread @ meat @ bread, {}, factor, False)
    meat, counts = _clustered(passes, solution, flows, groups)
    warn_of_few_clusters(counts)
    root = np.linalg.cholesky(bread)
    meat, repaired = repaired_meat(root.T @ meat @ root)
    return Errors(kind, factor * root @ meat @ root.T, counts, factor, repaired)
