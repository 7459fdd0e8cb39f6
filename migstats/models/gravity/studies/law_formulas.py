"""The laws of spatial interaction as formulas; their fits, and their held-out predictions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import optimize

from ....base.cells import pair_groups
from ....formula.design import Design
from ....numerics.arrays import Floats, Ints
from ....numerics.families import Poisson
from ....numerics.layouts import Layout
from ....numerics.newton import Problem, fit_newton
from ....numerics.twoway import fit_two_way
from ..decay import LAW_CURVES
from ..estimation import Estimator, only_terms, solve
from ..evidence import predict_held_out
from ..sample import Sample

_MASS = "np.log(mass_destination)"
_A = "mass_origin + intervening"
# Each law's terms, and the term that only a model without destination effects needs.
LAWS = {
    "gravity_power": ("np.log({distance})", f"offset({_MASS})"),
    "gravity_exponential": ("{distance}", f"offset({_MASS})"),
    "stouffer": ("np.log(intervening + mass_destination)", _MASS),
    "schneider": (f"schneider(intervening, mass_destination) + offset({_MASS})", ""),
    "radiation": (f"offset({_MASS} - np.log({_A}) - np.log({_A} + mass_destination))", ""),
    "extended_radiation": (
        f"extended_radiation({_A}, mass_destination) "
        f"+ offset(np.log(np.log1p(mass_destination / ({_A}))))",
        "",
    ),
    "competing_destinations": ("np.log({distance}) + np.log(accessibility)", _MASS),
}
PROFILED = {"schneider": "gamma", "extended_radiation": "alpha"}
_STEP = 1.5


def _starting_at(sample: Sample, theta: float) -> Sample:
    decays = tuple(replace(decay, unit=theta) for decay in sample.regressors.decays)
    return replace(sample, regressors=replace(sample.regressors, decays=decays))


def _best_theta(rows: Sample, layout: Layout) -> float:
    """Where the profile of the deviance is lowest: 0 unless something else beats the bound."""
    (decay,) = rows.regressors.decays
    curve = LAW_CURVES[decay.kind](decay.values[0], decay.values[1], 1.0)

    limit = np.asarray(rows.regressors.offset)

    def deviance(log_theta: float) -> float:
        offset = curve.value(log_theta) + limit
        problem = Problem(rows.y, np.empty((0, len(rows.y))), offset, None)
        fit = fit_two_way(layout, problem, 1e-6, 50, None)
        fit = fit or fit_newton(layout, problem, Poisson(), tol=1e-6, maxiter=50)
        found = float(Poisson().unit_deviance(rows.y, fit.mu).sum())
        return found if np.isfinite(found) else np.inf

    # From where the kernel can hardly be told from its limit, to where it is all but a step.
    if decay.kind == "schneider":
        low = 1e-3 / decay.values.sum(axis=0).max()
        high = 100 / decay.values[1].min()
    else:
        low = 1e-3
        high = 100.0
    logs = []
    bound = deviance(-np.inf)
    values = [bound]
    for here in np.arange(np.log(low), np.log(high), _STEP):
        logs.append(here)
        values.append(deviance(here))
        if values[-1] > 2 * bound:
            break
    best = int(np.argmin(values))
    if values[best] >= bound * (1 - 1e-10):
        return 0.0
    around = logs[best - 1] - _STEP, logs[best - 1] + _STEP
    found = optimize.minimize_scalar(deviance, bounds=around, options={"xatol": 0.05})
    return float(np.exp(found.x if found.fun < values[best] else logs[best - 1]))


def profiled(sample: Sample) -> Sample:
    """The sample with its law's parameter starting at the optimum, or held on its bound."""
    if not sample.regressors.decays:
        return sample
    _, rows, layout = solve(only_terms(sample, np.zeros(1, dtype=bool)), Estimator())
    rows = replace(rows, regressors=sample.regressors.take(rows.used[sample.used]))
    with np.errstate(all="ignore"):
        return _starting_at(sample, _best_theta(rows, layout))


def fold_of_rows(sample: Sample, folds: int, seed: int) -> Ints:
    """A pair's two directions share a fold, since one would give the other away."""
    pairs = pair_groups(sample.axes, sample.index)
    return np.asarray(np.random.default_rng(seed).permutation(pairs.count)[pairs.codes] % folds)


def held_out(sample: Sample, design: Design, fold: Ints) -> Floats:
    """Each row's mean from a fit without its fold; NaN where that fit says nothing of it."""
    means = np.full(len(fold), np.nan)
    data = sample.data.loc[sample.used]
    for hidden in (fold == k for k in np.unique(fold)):
        if not sample.y[~hidden].any():
            continue
        training = profiled(sample.keep(~hidden, "held out"))
        means[hidden] = predict_held_out(training, design, data.loc[hidden], Estimator())
    return np.where(means > 0, means, np.nan)
