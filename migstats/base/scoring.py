"""Measures of how well predictions match flows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..numerics.arrays import Floats
from ..numerics.families import Poisson


def score_flows(
    observed: Floats, predicted: Floats, interval: tuple[Floats, Floats] | None = None
) -> pd.Series:
    """Rows with NaN on either side are counted and left out."""
    known = ~np.isnan(observed)
    used = known & ~np.isnan(predicted)
    y = observed[used]
    mu = predicted[used]
    scores = dict.fromkeys(("deviance", "cpc", "srmse", "coverage"), np.nan)
    if used.any():
        scores["deviance"] = float(Poisson().unit_deviance(y, mu).sum())
        scores["cpc"] = float(2 * np.minimum(y, mu).sum() / (y.sum() + mu.sum() or np.nan))
        scores["srmse"] = float(np.sqrt(np.mean((y - mu) ** 2)) / (y.mean() or np.nan))
        if interval is not None:
            scores["coverage"] = float(np.mean((interval[0][used] <= y) & (y <= interval[1][used])))
    counts = {
        "nobs": used.sum(),
        "n_unpredicted": (known & ~used).sum(),
        "n_unknown": (~known).sum(),
        "n_ruled_out": ((mu == 0) & (y > 0)).sum(),
    }
    return pd.Series(scores | counts, dtype=float)
