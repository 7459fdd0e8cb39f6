"""Cross-validation: which cells each fold holds out, and how the predictions of them are scored.

Leaving out whole pairs cannot predict a pair's effect, nor whole periods a period's. So by default
a fold holds out one block of periods of each pair, in both directions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import names
from .._support.options import check_choice, check_whole
from .._support.warnings import IdentificationWarning, warn
from ..numerics.arrays import Bools, Floats, Ints
from ..numerics.cells import compress
from ..numerics.counts import unit_of
from ..numerics.families import Family, Poisson
from .cells import CellModel, pair_groups, zone_ranks
from .measures import absolute_errors, common_part

SPLITS = ("block", "pair", "origin", "period")
# A prediction of zero would make one mover's deviance infinite, so none is below this many moves.
_FLOOR = 0.1
# A model is scored only if it predicts this share of the held-out cells.
_LEAST_PREDICTED = 0.5


@dataclass(frozen=True)
class Folds:
    """Each cell's fold, -1 if it is never held out; and the clusters of the errors.

    Folds that are ``in_order`` are periods, each predicted from the earlier ones alone.
    """

    of_cell: Ints
    clusters: Ints
    in_order: bool = False

    def splits(self) -> list[tuple[Bools, Bools]]:
        """For each fold, the cells that are left out of the fit, and those that are scored."""
        scored = [self.of_cell == fold for fold in np.unique(self.of_cell[self.of_cell >= 0])]
        if not self.in_order:
            return [(cells, cells) for cells in scored]
        return [(self.of_cell >= self.of_cell[cells][0], cells) for cells in scored]


def assign_folds(cells: CellModel, folds: int, seed: int, by: str) -> Folds:
    check_choice("by", by, SPLITS)
    folds = check_whole(folds, "folds", 1 if by == "period" else 2)
    rng = np.random.default_rng(check_whole(seed, "seed", 0))
    index = cells.index
    pairs = pair_groups(cells.axes, index)
    time = cells.time_axis
    if by == "origin":
        origins = compress(zone_ranks(cells.axes)[0][index.codes[0]], sum(index.shape[:2]))
        return Folds(rng.permutation(origins.count)[origins.codes] % folds, origins.codes)
    if by == "period":
        periods = None if time is None else index.groups((time,))
        if periods is None or periods.count <= folds:
            raise InputError(
                f"by='period' predicts each of the last {folds} periods from the earlier ones, so "
                f"it needs more than {folds}. Lower folds=, or use by='block'."
            )
        first = periods.count - folds
        return Folds(np.maximum(periods.codes - first, -1), pairs.codes, in_order=True)
    numbers = rng.permutation(pairs.count)[pairs.codes]
    if by == "pair":
        return Folds(numbers % folds, pairs.codes)
    # Without periods, the levels of any further axes make the blocks.
    layers = index.groups(tuple(range(2, len(cells.axes))) if time is None else (time,))
    blocks = layers.codes * min(folds, layers.count) // layers.count
    return Folds((numbers + blocks) % folds, pairs.codes)


def _difference_error(differences: Floats, clusters: Ints) -> float:
    """The error of a mean over cells, from its sums by cluster."""
    sizes = np.bincount(clusters)
    sums = (np.bincount(clusters, differences) - sizes * differences.mean())[sizes > 0]
    if len(sums) < 2:
        return np.nan
    return float(np.sqrt(len(sums)) * sums.std(ddof=1) / len(differences))


def held_out_table(
    y: Floats, means: Floats, folds: Folds, keys: pd.Index, family: Family
) -> pd.DataFrame:
    """Score the (models, cells) ``means``, all on the cells that every scored model predicts."""
    held_out = folds.of_cell >= 0
    predicted = ~np.isnan(means) & held_out
    able = predicted.sum(axis=1) >= _LEAST_PREDICTED * held_out.sum()
    table = pd.DataFrame(np.nan, keys, ["deviance", "difference", "se", "rmse", "mae", "cpc"])
    common = predicted[able].all(axis=0) & held_out
    if not able.all():
        warn(
            f"There is no held-out score for {keys.name} {names(keys[~able], 17)}: the cells that "
            "are left out need effects that no other cell gives. With several periods, "
            "by='block' scores every model.",
            IdentificationWarning,
        )
    if able.any() and common.any():
        observed = y[common]
        clusters = folds.clusters[common]
        are_flows = isinstance(family, Poisson)
        floor = _FLOOR * (unit_of(y) or min(y[y > 0].min(), 1.0)) if are_flows else -np.inf

        def deviances(model: int | np.integer) -> Floats:
            return family.unit_deviance(observed, np.maximum(means[model, common], floor))

        for model in np.flatnonzero(able):
            own = means[model, common].astype(float)
            errors = absolute_errors(observed, own)
            shared = common_part(observed, own) if are_flows else np.nan
            scores = deviances(model).mean(), *errors, shared
            table.iloc[model, table.columns.get_indexer(["deviance", "rmse", "mae", "cpc"])] = (
                scores
            )
        best = deviances(int(np.nanargmin(table["deviance"])))
        table["difference"] = table["deviance"] - table["deviance"].min()
        for model in np.flatnonzero(able):
            error = _difference_error(deviances(model) - best, clusters)
            table.iloc[model, table.columns.get_loc("se")] = error
    return table.assign(nobs=able * int(common.sum()))
