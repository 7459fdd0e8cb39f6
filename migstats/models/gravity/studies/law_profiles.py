"""Where the parameter θ of a law starts: the lowest point of the profile of its deviance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ....numerics.arrays import Floats
from ....numerics.layouts import Layout
from ....numerics.newton import NewtonFit, Problem
from ....numerics.poisson import fit_from_sums, fit_poisson
from ..decay import LAW_CURVES
from ..estimation import Estimator, only_terms, solve
from ..sample import Sample

# The grid's step in the log of θ, and how closely the best point is then found.
_STEP = 1.5
_LOG_TOLERANCE = 0.05
# The grid ends where the deviance is this many times that on the bound, θ = 0.
WHOLE_RISE = 2.0
# The deviance is flat at a fit's optimum, so the fits of a profile need few digits.
_TOL = 1e-6
_MAXITER = 50
# Deviances that differ by less than this share are equal but for rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Profiled:
    """The ``sample`` with θ starting at the optimum, or held on its bound.

    ``has_one_minimum`` says that the profile only rises on either side of that point.
    """

    sample: Sample
    has_one_minimum: bool = True


class _Profile:
    """The deviance as a function of the log of θ."""

    def __init__(self, rows: Sample, layout: Layout) -> None:
        (self._decay,) = rows.regressors.decays
        before, mass = self._decay.values
        self._curve = LAW_CURVES[self._decay.kind](before, mass, 1.0)
        self._layout = layout
        self._y = rows.y
        self._positive = np.flatnonzero(rows.y)
        self._counts = rows.y[self._positive]
        self._limit = np.asarray(rows.regressors.offset)
        self._last: NewtonFit | None = None

    def grid(self) -> Floats:
        """From where the kernel can hardly be told from its limit, to where it is nearly a step."""
        low = 1e-3
        high = 100.0
        if self._decay.kind == "schneider":
            low /= self._decay.values.sum(axis=0).max()
            high /= self._decay.values[1].min()
        return np.arange(np.log(low), np.log(high), _STEP)

    def __call__(self, log_theta: float) -> float:
        y = self._y
        offset = self._curve.value(log_theta) + self._limit
        problem = Problem(y, np.empty((0, len(y))), offset)
        # The last effects are a good start, unless the kernel has changed beyond their range.
        fit = (
            fit_from_sums(self._layout, problem, _TOL, _MAXITER, self._last) if self._last else None
        )
        fit = fit or fit_poisson(self._layout, problem, _TOL, _MAXITER)
        self._last = fit if fit.converged else None
        log_ratios = np.log(self._counts / fit.mu[self._positive])
        deviance = 2 * (self._counts @ log_ratios + (fit.mu - y).sum())
        return max(float(deviance), 0.0) if np.isfinite(deviance) else np.inf


def _has_one_minimum(deviances: list[float]) -> bool:
    best = int(np.argmin(deviances))
    with np.errstate(invalid="ignore"):
        rises = np.diff(deviances) / deviances[best]
    return bool((rises[:best] < _ROUNDING).all() and (rises[best:] > -_ROUNDING).all())


def _best_theta(profile: _Profile, rise: float) -> tuple[float, bool]:
    """0 unless something else beats the bound; and whether that is the only minimum."""
    logs = [-np.inf]
    bound = profile(-np.inf)
    deviances = [bound]
    for here in profile.grid():
        logs.append(here)
        deviances.append(profile(here))
        if deviances[-1] > rise * bound:
            break
    best = int(np.argmin(deviances))
    is_alone = _has_one_minimum(deviances)
    if deviances[best] >= bound * (1 - _ROUNDING):
        return 0.0, is_alone
    around = logs[best] - _STEP, logs[best] + _STEP
    found = optimize.minimize_scalar(profile, bounds=around, options={"xatol": _LOG_TOLERANCE})
    return float(np.exp(found.x if found.fun < deviances[best] else logs[best])), is_alone


def profiled(sample: Sample, rise: float = WHOLE_RISE) -> Profiled:
    """The search ends once the deviance is ``rise`` times that on the bound."""
    if not sample.regressors.decays:
        return Profiled(sample)
    _, rows, layout = solve(only_terms(sample, np.zeros(1, dtype=bool)), Estimator())
    rows = replace(rows, regressors=sample.regressors.take(rows.used[sample.used]))
    with np.errstate(all="ignore"):
        theta, has_one_minimum = _best_theta(_Profile(rows, layout), rise)
    decays = tuple(replace(decay, unit=theta) for decay in sample.regressors.decays)
    regressors = replace(sample.regressors, decays=decays)
    return Profiled(replace(sample, regressors=regressors), has_one_minimum)
