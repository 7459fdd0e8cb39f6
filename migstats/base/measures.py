"""The measures of fit and the tests of nested models, each written once."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..numerics.arrays import Floats
from ..numerics.families import Poisson


def common_part(observed: Floats, fitted: Floats, fitted_total: float | None = None) -> float:
    """The common part of commuters, 2 Σ min(M, M̂) / (Σ M + Σ M̂).

    Zero flows add nothing above the line, so they may be left out if ``fitted_total`` is given.
    """
    total = observed.sum() + (fitted.sum() if fitted_total is None else fitted_total)
    return float(2 * np.minimum(observed, fitted).sum() / (total or np.nan))


def standardised_rmse(
    observed: Floats, fitted: Floats, nobs: int | None = None, other_squares: float = 0.0
) -> float:
    """The root mean squared error over the mean flow.

    Zero flows may be left out if ``nobs`` counts them, and ``other_squares`` sums their M̂².
    """
    squares = ((observed - fitted) ** 2).sum() + other_squares
    count = len(observed) if nobs is None else nobs
    return float(np.sqrt(squares * count) / (observed.sum() or np.nan))


def absolute_errors(observed: Floats, fitted: Floats) -> tuple[float, float]:
    """The root mean squared error, and the mean absolute error."""
    errors = observed - fitted
    return float(np.sqrt(np.mean(errors**2))), float(np.mean(np.abs(errors)))


def share_explained(deviance: Any, null_deviance: float) -> Any:
    return 1 - deviance / (null_deviance or np.nan)


def tail_probability(statistic: ArrayLike, df: ArrayLike) -> Any:
    """The chi-squared p-value; NaN without degrees of freedom."""
    return stats.chi2.sf(statistic, np.where(np.asarray(df) > 0, df, np.nan))


def likelihood_ratio_test(statistic: float, df: int) -> tuple[float, float, int]:
    """The statistic, its p-value and ``df``. Rounding may leave the statistic just below zero."""
    statistic = max(float(statistic), 0.0)
    return statistic, float(tail_probability(statistic, df)), int(df)


def f_test(fall: ArrayLike, df: ArrayLike, dispersion: ArrayLike, df_resid: ArrayLike) -> Any:
    """The F statistic of a fall in deviance, over the larger fit's dispersion; and its p-value."""
    df = np.where(np.asarray(df) > 0, df, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = np.asarray(fall) / df / np.asarray(dispersion)
    return statistic, stats.f.sf(statistic, df, df_resid)


def score_flows(
    observed: Floats,
    predicted: Floats,
    interval: tuple[Floats, Floats] | None = None,
    *,
    are_flows: bool = True,
) -> pd.Series:
    """Rows with NaN on either side are counted and left out. Some measures need ``are_flows``."""
    known = ~np.isnan(observed)
    used = known & ~np.isnan(predicted)
    y = observed[used]
    mu = predicted[used]
    scores = dict.fromkeys(("deviance", "cpc", "srmse", "coverage"), np.nan)
    errors = dict.fromkeys(("rmse", "mae"), np.nan)
    if used.any():
        errors["rmse"], errors["mae"] = absolute_errors(y, mu)
        if are_flows:
            scores["deviance"] = float(Poisson().unit_deviance(y, mu).sum())
            scores["cpc"] = common_part(y, mu)
            scores["srmse"] = standardised_rmse(y, mu)
        if interval is not None:
            scores["coverage"] = float(np.mean((interval[0][used] <= y) & (y <= interval[1][used])))
    counts = {
        "nobs": used.sum(),
        "n_unpredicted": (known & ~used).sum(),
        "n_unknown": (~known).sum(),
        "n_ruled_out": ((mu == 0) & (y > 0) & are_flows).sum(),
    }
    return pd.Series(scores | counts | errors, dtype=float)
