"""The covariance of the slopes, from at most one more pass.

The sandwich is H⁻¹ M H⁻¹, where H is the Hessian net of the effects. A pair's *score* is its
residual times its regressors net of the effects, and the *meat* M is the sum, over clusters, of
the outer product of each cluster's total score.

M comes from the fit's tree where it can, and otherwise from an exact pass. Several ways of
clustering are combined by inclusion and exclusion.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import combinations

import numpy as np

from ...._support.errors import InputError
from ...._support.limits import check_cells
from ...._support.messages import names, quote
from ....base.covariance import MODEL_BASED, repaired_meat, sandwich_factor, warn_of_few_clusters
from ....numerics.arrays import Floats
from ..inference.covariance import Errors
from .clusters import EACH_CELL, Clustering, Meat, Pooling, clustering_of, group_counts
from .moments import is_positive_definite, pseudo_inverse
from .newton import ZoneSolution
from .packing import Packing
from .passes import Passes
from .scores import exact_meats
from .table import Listed
from .tiles import Grid
from .tree_meat import TreeScores
from .tree_sums import TreeSums

# Tasks hold their own tables of the clusters' scores, so allow for ten copies of each number.
_BYTES_PER_CELL = 80


def _meats(
    passes: Passes,
    tree: TreeSums | None,
    solution: ZoneSolution,
    flows: Listed,
    clusterings: Sequence[Clustering],
) -> list[Meat]:
    found: list[Meat | None] = [None] * len(clusterings)
    if tree is not None:
        found = list(map(TreeScores(tree, solution).meat, clusterings))
    left = [own for own, meat in zip(clusterings, found, strict=True) if meat is None]
    exact = exact_meats(passes, solution, flows, left) if left else []
    return [meat or exact.pop(0) for meat in found]


def _clustered_meat(
    grid: Grid,
    meats_of: Callable[[Sequence[Clustering]], list[Meat]],
    groups: Mapping[str, list[str]],
) -> tuple[Floats, dict[str, int]]:
    """Cameron, Gelbach and Miller's inclusion-exclusion, each part scaled by G / (G - 1).

    Also returns G, the number of clusters, for each way of clustering.
    """
    subsets = [ways for size in range(len(groups)) for ways in combinations(groups, size + 1)]
    crossed = [[name for way in ways for name in groups[way]] for ways in subsets]
    clusterings = [clustering_of(grid.table, columns) for columns in crossed]
    tables = [group_counts(own) for own in clusterings if not isinstance(own, Pooling)]
    n_cells = sum(int(shape.prod()) for shape in tables) * (grid.width + 1)
    remedy = "Cluster by larger groups."
    check_cells(n_cells, f"Clustering by {names(groups)}", remedy, _BYTES_PER_CELL)

    meat = np.zeros((grid.width, grid.width))
    counts = {}
    for ways, part in zip(subsets, meats_of(clusterings), strict=True):
        count = part.n_clusters
        if count < 2:
            raise InputError(f"{quote(ways[0])} has one cluster only. Cluster by another column.")
        sign = 1 if len(ways) % 2 else -1
        meat += sign * part.matrix * count / (count - 1)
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
    tree: TreeSums | None,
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
    flows = packing.pack_flows(flows) if tree is None else tree.flows
    meats_of = partial(_meats, passes, tree, solution, flows)
    if not groups:
        meat = meats_of([EACH_CELL])[0].matrix
        return Errors(kind, factor * bread @ meat @ bread, {}, factor, repaired=False)
    meat, counts = _clustered_meat(solution.grid, meats_of, groups)
    warn_of_few_clusters(counts)
    # The meat is whitened, so that its repair does not depend on the regressors' units.
    root = np.linalg.cholesky(bread)
    whitened, repaired = repaired_meat(root.T @ meat @ root)
    return Errors(kind, factor * root @ whitened @ root.T, counts, factor, repaired)
