"""The pairs whose two directions differ most, once their errors are allowed for."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

from ....data.flowtable import FlowTable
from .estimation import EffectEstimates


def ranked_asymmetries(
    table: FlowTable, estimates: EffectEstimates, n: int, alpha: float, dispersion: float
) -> pd.DataFrame:
    """The first ``n`` of the pairs that have a positive effect in both directions."""
    origins, destinations = table.labels[:2]
    effects = estimates.factors((0, 1))
    rows, columns = np.nonzero(effects > 0)
    back_rows = origins.get_indexer(destinations)[columns]
    back_columns = destinations.get_indexer(origins)[rows]
    both = (back_rows > rows) & (back_columns >= 0) & (effects[back_rows, back_columns] > 0)
    one = (rows * len(destinations) + columns)[both]
    other = (back_rows * len(destinations) + back_columns)[both]
    swap = effects.flat[other] > effects.flat[one]
    one, other = np.where(swap, other, one), np.where(swap, one, other)
    logs = np.log(effects.flat[one] / effects.flat[other])
    variances = np.zeros(len(one))
    first = np.arange(min(n, len(one)))
    if len(one) and (0, 1) in estimates.terms:
        variances = np.maximum(dispersion * estimates.contrast_variances((0, 1), one, other), 1e-18)
        # The variance of the true log ratios, by moments. Weights keep small flows from setting it.
        spread = max((logs**2 / variances - 1).sum() / (1 / variances).sum(), 0)
        first = np.argsort(-logs / (spread + variances), kind="stable")[:n]
    one = one[first]
    other = other[first]
    logs = logs[first]
    margin = stats.norm.isf(alpha / 2) * np.sqrt(variances[first])
    moves = pd.Series(table.counts.values.sum(axis=1), table.counts.pairs)
    return pd.DataFrame(
        {
            "origin": origins[one // len(destinations)],
            "destination": destinations[one % len(destinations)],
            "ratio": np.exp(logs),
            "lower": np.exp(logs - margin),
            "upper": np.exp(logs + margin),
            "flow": moves.reindex(one, fill_value=0).to_numpy(),
            "counterflow": moves.reindex(other, fill_value=0).to_numpy(),
        }
    )
