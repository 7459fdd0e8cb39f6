"""Errors from refitting without each zone, as origin and as destination at once.

With b_k the slopes without zone k of R, and b their mean, the covariance is
(R - 1) / R · Σ (b_k - b)(b_k - b)′.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...._support.errors import InputError, LimitError
from ...._support.limits import limits
from ...._support.messages import names
from ...._support.progress import counted, showing_progress
from ...._support.warnings import ConvergenceWarning, InferenceWarning, warn
from ....numerics.arrays import Bools, Floats, Ints
from ..absorbed import AbsorbedEffects
from ..estimation import GravitySolution, solve
from ..sample import Sample
from .covariance import Errors
from .refits import ZoneRefits

_FEWEST_ZONES = 4


def check_jackknife(sample: Sample) -> Ints:
    """The zones to leave out, if there are enough of them and not too many."""
    _, origins, destinations = sample.zone_codes("cov_type='jackknife'")
    zones = np.flatnonzero(np.bincount(np.concatenate([origins, destinations])))
    if len(zones) < _FEWEST_ZONES:
        raise InputError(f"The jackknife needs {_FEWEST_ZONES} zones or more. Use cov_type='HC3'.")
    if len(zones) * len(sample.y) > limits.jackknife_rows:
        raise LimitError(
            f"The jackknife would refit {len(sample.y):,} rows {len(zones):,} times, over the "
            f"limit of {limits.jackknife_rows:,} rows in all. Use cov_type='CR3' or 'dyadic', or "
            "if there is the time, raise migstats.limits.jackknife_rows."
        )
    return zones


def _refit(sample: Sample, full: GravitySolution) -> tuple[Floats, bool]:
    """The slopes, NaN for any that is lost or that takes over a lost one's effect."""
    solution, fitted, _ = solve(sample, full.estimator, start=full)
    slopes = solution.slopes.copy()
    if (full.identified & ~solution.identified).any():
        slopes[AbsorbedEffects(sample, fitted, solution).spanning()] = np.nan
    coefficients, _ = sample.regressors.natural(slopes)
    return coefficients, solution.converged


def _warn_of_failures(zones: pd.Index, terms: np.ndarray, lost: Bools, converged: Bools) -> None:
    """``lost`` is (zones, terms): the slopes that a refit without the zone did not identify."""
    if lost.any():
        warn(
            f"Without the zone {names(zones[lost.any(axis=1)])}, the data do not identify "
            f"{names(terms[lost.any(axis=0)])}, whose jackknife error is therefore NaN. Absorb "
            "effects of zones after '|', or use cov_type='CR3'.",
            InferenceWarning,
        )
    if not converged.all():
        warn(
            f"The refit without {names(zones[~converged])} did not converge, so the "
            "jackknife's errors are not reliable. Raise maxiter=, or use cov_type='CR3'.",
            ConvergenceWarning,
        )


def jackknife_errors(sample: Sample, full: GravitySolution, progress: bool | None) -> Errors:
    labels, origins, destinations = sample.zone_codes("cov_type='jackknife'")
    zones = check_jackknife(sample)
    estimates = np.full((len(zones), len(full.slopes)), np.nan)
    converged = np.ones(len(zones), bool)
    refits = ZoneRefits(sample, full, (origins, destinations))
    with showing_progress("jackknife", progress):
        for k, zone in enumerate(counted(zones, "zone")):
            touching = (origins == zone) | (destinations == zone)
            slopes = refits.slopes_without(zone, touching)
            if slopes is not None:
                estimates[k], _ = sample.regressors.natural(slopes)
            elif sample.y[~touching].any():
                estimates[k], converged[k] = _refit(sample.keep(~touching, "left out"), full)
    estimates = estimates[:, full.identified]
    terms = np.array(list(sample.terms.names))[full.identified]
    _warn_of_failures(labels[zones], terms, np.isnan(estimates), converged)

    # Errors are kept on the fit's own scale.
    _, derivatives = sample.regressors.natural(full.slopes)
    gaps = (estimates - estimates.mean(axis=0)) / derivatives[full.identified]
    matrix = gaps.T @ gaps * (len(zones) - 1) / len(zones)
    return Errors("jackknife", matrix, groups={"zone": len(zones)}, factor=1.0, repaired=False)
