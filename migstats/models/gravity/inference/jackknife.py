"""Errors from refitting without each zone, as origin and as destination at once."""

from __future__ import annotations

import numpy as np

from ...._support.errors import InputError, LimitError
from ...._support.limits import limits
from ...._support.messages import names
from ...._support.progress import Progress
from ...._support.warnings import ConvergenceWarning, InferenceWarning, warn
from ....numerics.arrays import Floats, Ints
from ..absorbed import AbsorbedEffects
from ..estimation import GravitySolution, solve
from ..sample import Sample
from .covariance import Errors

_FEWEST_ZONES = 4


def check_jackknife(sample: Sample) -> Ints:
    """The zones to leave out, if there are enough of them and not too many."""
    _, *ends = sample.zone_codes("cov_type='jackknife'")
    zones = np.flatnonzero(np.bincount(np.concatenate(ends)))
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
    return sample.regressors.natural(slopes)[0], solution.converged


def jackknife_errors(sample: Sample, full: GravitySolution, progress: bool | None) -> Errors:
    labels, origins, destinations = sample.zone_codes("cov_type='jackknife'")
    zones = check_jackknife(sample)
    step = Progress(progress, patient=True)
    estimates = np.full((len(zones), len(full.slopes)), np.nan)
    converged = np.ones(len(zones), bool)
    try:
        for k, zone in enumerate(zones):
            step(f"jackknife, zone {k + 1:,} of {len(zones):,}")
            others = (origins != zone) & (destinations != zone)
            if sample.y[others].any():
                estimates[k], converged[k] = _refit(sample.keep(others, "left out"), full)
    finally:
        step("")
    estimates = estimates[:, full.identified]
    lost = np.isnan(estimates)
    if lost.any():
        terms = np.array(list(sample.terms.names))[full.identified]
        warn(
            f"Without the zone {names(labels[zones[lost.any(axis=1)]])}, the data do not identify "
            f"{names(terms[lost.any(axis=0)])}, whose jackknife error is therefore NaN. Absorb "
            "effects of zones after '|', or use cov_type='CR3'.",
            InferenceWarning,
        )
    if not converged.all():
        warn(
            f"The refit without {names(labels[zones[~converged]])} did not converge, so the "
            "jackknife's errors are not reliable. Raise maxiter=, or use cov_type='CR3'.",
            ConvergenceWarning,
        )
    # Errors are kept on the fit's own scale.
    gaps = (estimates - estimates.mean(axis=0)) / sample.regressors.natural(full.slopes)[1][
        full.identified
    ]
    matrix = gaps.T @ gaps * (len(zones) - 1) / len(zones)
    return Errors("jackknife", matrix, {"zone": len(zones)}, 1.0, False)
