"""A law's predictions of the pairs that are held out of its fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....base.cells import pair_groups
from ....numerics.arrays import Floats, Ints
from ....numerics.islands import LEAST_MEAN
from ..estimation import Estimator, GravitySolution, solve
from ..evidence import predicted_by
from ..sample import Sample
from ..state import GravityFit
from .law_profiles import WHOLE_RISE, profiled

# With so many rows, the profile of most of them has the shape of the profile of all.
_MANY_ROWS = 20_000
# If that shape has one minimum, a fold's is a few steps from it, unless it lies towards the bound.
_NEARBY = Estimator(maxiter=5)
# Then the profile is searched until the deviance is this many times that on the bound.
_SMALL_RISE = 1.02


def fold_of_rows(sample: Sample, folds: int, seed: int) -> Ints:
    """A pair's two directions share a fold, since one would give the other away."""
    pairs = pair_groups(sample.axes, sample.index)
    return np.asarray(np.random.default_rng(seed).permutation(pairs.count)[pairs.codes] % folds)


def _refit(
    full: GravityFit, training: Sample, has_one_minimum: bool
) -> tuple[Sample, GravitySolution, Sample]:
    """The training rows with their own θ, their solution, and those that are not separated."""
    is_known = has_one_minimum and len(training.y) >= _MANY_ROWS
    is_linear = not training.regressors.decays
    if is_linear or (is_known and full.solution.identified.all()):
        solution, fitted, _ = solve(training, Estimator() if is_linear else _NEARBY, full.solution)
        if solution.converged:
            return training, solution, fitted
    training = profiled(training, _SMALL_RISE if is_known else WHOLE_RISE).sample
    solution, fitted, _ = solve(training, Estimator())
    return training, solution, fitted


def _determines_all(solution: GravitySolution, full: GravitySolution) -> bool:
    """Whether a fit of some rows gives the mean of every row that the full fit has."""
    same_slopes = np.array_equal(solution.identified, full.identified)
    is_exact = solution.converged and solution.exact and full.exact
    return is_exact and same_slopes and solution.rank == full.rank


def _means(sample: Sample, scored: Ints, training: Sample, solution: GravitySolution) -> Floats:
    regressors = sample.regressors.take(scored)
    # The slope of a law is measured from where its own fit started.
    pairs = zip(regressors.decays, training.regressors.decays, strict=True)
    decays = tuple(replace(decay, unit=own.unit) for decay, own in pairs)
    logs = replace(regressors, decays=decays).log_mean(solution.slopes)
    index = sample.index.take(scored)
    for term, keys, effects in zip(sample.effects, solution.keys, solution.effects, strict=True):
        by_zone = np.zeros(index.extent(term))
        by_zone[keys] = effects
        logs += by_zone[index.keys(term)]
    return np.maximum(np.exp(logs), LEAST_MEAN)


def held_out(full: GravityFit, fold: Ints, has_one_minimum: bool) -> Floats:
    """Each row's mean from a fit without its fold; NaN where that fit says nothing of it."""
    sample = full.offered
    means = np.full(len(fold), np.nan)
    for k in np.flatnonzero(np.bincount(fold)):
        hidden = fold == k
        if not ((sample.y > 0) & ~hidden).any():
            continue
        training, solution, fitted = _refit(full, sample.keep(~hidden, "held out"), has_one_minimum)
        if _determines_all(solution, full.solution):
            scored = np.flatnonzero(hidden & full.solution.kept)
            means[scored] = _means(sample, scored, training, solution)
        else:
            data = sample.data.iloc[np.flatnonzero(sample.used)[hidden]]
            means[hidden] = predicted_by(solution, training, fitted, full.design, data)
    return np.where(means > 0, means, np.nan)
