"""The pairs whose two directions differ most, once their errors are allowed for."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from ....data.flowtable import FlowTable
from ....numerics.arrays import Floats, Ints
from ..solvers.factors import PAIR
from .estimation import EffectEstimates

# Keeps the weight 1 / variance finite for a ratio that the model fixes.
_LEAST_VARIANCE = 1e-18


def _two_way_pairs(effects: Floats, origins: pd.Index, destinations: pd.Index) -> tuple[Ints, Ints]:
    """Flat positions of the larger and the smaller effect, once for each pair that has both."""
    rows, columns = np.nonzero(effects > 0)
    back_rows = origins.get_indexer(destinations)[columns]
    back_columns = destinations.get_indexer(origins)[rows]
    both = (back_rows > rows) & (back_columns >= 0) & (effects[back_rows, back_columns] > 0)
    there = (rows * len(destinations) + columns)[both]
    back = (back_rows * len(destinations) + back_columns)[both]
    swap = effects.flat[back] > effects.flat[there]
    return np.where(swap, back, there), np.where(swap, there, back)


def _shrunken_order(logs: Floats, variances: Floats) -> Ints:
    """Descending by the empirical Bayes estimate, log * τ² / (τ² + variance)."""
    # τ², the true log ratios' variance, by moments. Weights keep small flows from setting it.
    true_variance = max((logs**2 / variances - 1).sum() / (1 / variances).sum(), 0)
    return np.argsort(-logs / (true_variance + variances), kind="stable")


def ranked_asymmetries(
    table: FlowTable, estimates: EffectEstimates, n: int, alpha: float, dispersion: float
) -> pd.DataFrame:
    """The first ``n`` of the pairs that have a positive effect in both directions."""
    origins, destinations = table.labels[:2]
    effects = estimates.factors(PAIR)
    larger, smaller = _two_way_pairs(effects, origins, destinations)
    logs = np.log(effects.flat[larger] / effects.flat[smaller])
    if len(logs) and PAIR in estimates.terms:
        variances = dispersion * estimates.contrast_variances(PAIR, larger, smaller)
        variances = np.maximum(variances, _LEAST_VARIANCE)
        first = _shrunken_order(logs, variances)[:n]
    else:
        variances = np.zeros(len(logs))
        first = np.arange(min(n, len(logs)))
    larger = larger[first]
    smaller = smaller[first]
    logs = logs[first]
    margin = stats.norm.isf(alpha / 2) * np.sqrt(variances[first])
    moves = pd.Series(table.counts.values.sum(axis=1), table.counts.pairs)
    return pd.DataFrame(
        {
            "origin": origins[larger // len(destinations)],
            "destination": destinations[larger % len(destinations)],
            "ratio": np.exp(logs),
            "lower": np.exp(logs - margin),
            "upper": np.exp(logs + margin),
            "flow": moves.reindex(larger, fill_value=0).to_numpy(),
            "counterflow": moves.reindex(smaller, fill_value=0).to_numpy(),
        }
    )
