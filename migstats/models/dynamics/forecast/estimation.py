"""The present and long-run rates, and the shocks that moved them in the past."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ....numerics.arrays import Floats, log_or_zero, ratio
from ..system.observed import Observed


@dataclass(frozen=True)
class ForecastSettings:
    elasticity: float
    persistence: float
    imbalance: float


@dataclass(frozen=True)
class MigrationRates:
    """Rates per unit of exposure, at the last period's overall level.

    ``shocks`` has a row for each change of period: the log pushes, the log pulls, then the level.
    ``noise`` is the variance of the root of a flow, given its zones' push and pull.
    """

    settings: ForecastSettings
    present: Floats
    mean: Floats
    shocks: Floats
    noise: Floats
    pair_persistence: float
    closed: bool


def exposures(people: Floats, elasticity: float) -> tuple[Floats, Floats]:
    """What a flow is proportional to, at its origin and at its destination."""
    return people, ratio(people, people.sum(axis=-1, keepdims=True)) ** elasticity


def _push_and_pull(flows: Floats, usual: Floats, unit: float) -> tuple[Floats, Floats]:
    """The factors that scale the usual flows to a period's totals."""
    # Half a usual move for each zone keeps the factors finite where nobody moved.
    prior = ratio(unit / 2, usual.sum(axis=1))[:, None] + ratio(unit / 2, usual.sum(axis=0))
    smooth = (flows + prior * usual) / (1 + prior)
    out = smooth.sum(axis=1)
    into = smooth.sum(axis=0)
    pull = np.ones(len(flows))
    for _ in range(500):
        push = ratio(out, usual @ pull)
        before = pull
        pull = ratio(into, push @ usual)
        if np.abs(pull - before).max() < 1e-7:
            break
    # Only products are determined; this shares a common factor equally between the ends.
    tilt = np.exp((out @ log_or_zero(push) - into @ log_or_zero(pull)) / (2 * out.sum()))
    return push / tilt, pull * tilt


def _pooled_noise(residuals: Floats, size: Floats, unit: float) -> Floats:
    """Each pair's variance, drawn towards that of pairs of like size, and at least Poisson's."""
    periods = len(residuals)
    pairs = ~np.eye(len(size), dtype=bool)
    own = np.einsum("tij,tij->ij", residuals, residuals)[pairs] / (periods - 1)
    order = size[pairs].argsort(kind="stable")
    alike = np.empty(len(own))
    alike[order] = uniform_filter1d(own[order], max(5, len(own) // 10))
    noise = np.zeros(size.shape)
    noise[pairs] = np.maximum(((periods - 1) * own + 3 * alike) / (periods + 2), unit / 4)
    return noise * (1 + 1 / periods)


def estimate(observed: Observed, settings: ForecastSettings) -> MigrationRates:
    flows = observed.flows
    closed = observed.has_population
    people = observed.population_at("start").clip(0) if closed else np.ones(flows.shape[:2])
    exposure = np.einsum("ti,tj->tij", *exposures(people, settings.elasticity))
    rates = ratio(flows, exposure)
    level = flows.sum(axis=(1, 2)) / np.einsum("ij,tij->t", rates.mean(axis=0), exposure)
    level /= level[-1]
    rates /= level[:, None, None]
    mean = rates.mean(axis=0)
    unit = min(1.0, flows.min(where=flows > 0, initial=1.0))
    logs = np.empty((len(flows), 2 * len(mean)))
    residuals = np.empty(flows.shape)
    for t, moves in enumerate(flows):
        usual = level[t] * mean * exposure[t]
        push, pull = _push_and_pull(moves, usual, unit)
        logs[t] = log_or_zero(np.r_[push, pull])
        residuals[t] = np.sqrt(moves) - np.sqrt(usual * np.outer(push, pull))
    # What push and pull leave unexplained is kept as far as it has lasted in the past.
    lasting = ratio(np.vdot(residuals[1:], residuals[:-1]), np.vdot(residuals, residuals))
    kept = float(np.clip(lasting + 1 / len(flows), 0, 1))
    present = kept * rates[-1] + (1 - kept) * mean * np.outer(push, pull)
    logs -= logs.mean(axis=0)
    shocks = np.c_[logs[1:] - settings.persistence * logs[:-1], np.diff(np.log(level))]
    noise = _pooled_noise(residuals, mean * exposure[-1], unit)
    return MigrationRates(settings, present, mean, shocks, noise, kept, closed)
