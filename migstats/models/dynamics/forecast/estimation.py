"""The present and long-run rates, and the shocks that moved them in the past.

With x the populations at a period's start, s their shares and γ the elasticity, its flows are

    flow[t, i, j] = level[t] * mean[i, j] * x[t, i] * s[t, j]^γ * push[t, i] * pull[t, j] + noise

The first four factors are the period's "usual" flows. Push and pull scale those to the zones'
outflows and inflows. The changes in their logs, and in the log of the level, are the shocks.
Seasons are divided out of the flows first.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from ...._support.warnings import warn_not_converged
from ....numerics.arrays import Floats, Ints, log_or_zero, ratio
from ....numerics.counts import unit_of
from ....numerics.scaling import accelerate
from ..system.observed import Observed
from .pairs import BlendedPairs, SmoothedPairs, best_drift_size, running_means, smoothing_gains
from .seasons import seasonal_factors

# A period's scaling stops once no pull moves by this much. A saved forecast is estimated afresh
# when it is loaded, so another rule would change the last digits of its figures.
_TOL = 1e-7
# Plain sweeps settle most tables in a few dozen. Weakly linked regions need accelerated ones.
_PLAIN_SWEEPS = 100
_ACCELERATED_SWEEPS = 500
# Pairs of like size are a tenth of all pairs, or this many at least.
_LEAST_ALIKE = 5
# Their variance counts for as much as this many periods of a pair's own.
_PRIOR_PERIODS = 3


@dataclass(frozen=True)
class ForecastSettings:
    elasticity: float
    persistence: float
    imbalance: float
    pairs: str
    seasons: int


@dataclass(frozen=True)
class MigrationRates:
    """Rates per unit of exposure, at the last period's overall level.

    ``shocks`` has a row for each change of period: the log pushes, the log pulls, then the level.
    ``level`` and ``positions`` are those of the periods used, and ``first_step`` is the position
    of the first period to forecast. ``seasonal`` has the factors of the flows, if there are any.
    ``closed`` says that the zones have populations, which supply the flows.
    """

    settings: ForecastSettings
    pairs: BlendedPairs | SmoothedPairs
    shocks: Floats
    level: Floats
    positions: Ints
    first_step: int
    seasonal: Floats | None
    closed: bool

    @property
    def n_unseen(self) -> int:
        """The periods, skipped or missing, between the last that was used and the first step."""
        return int(self.first_step - self.positions[-1] - 1)

    def season(self, step: int) -> Floats | None:
        """The factors of the flows at a step, counted from 0."""
        if self.seasonal is None:
            return None
        return self.seasonal[(self.first_step + step) % len(self.seasonal)]


def exposures(people: Floats, elasticity: float) -> tuple[Floats, Floats]:
    """What a flow is proportional to, at its origin and at its destination."""
    return people, ratio(people, people.sum(axis=-1, keepdims=True)) ** elasticity


@dataclass(frozen=True)
class _FactoredFlows:
    """The flows mean[i, j] * origin[t, i] * destination[t, j], kept as those factors."""

    mean: Floats
    origin: Floats
    destination: Floats

    def at(self, period: int) -> Floats:
        return self.mean * np.outer(self.origin[period], self.destination[period])

    def scaled(self, push: Floats, pull: Floats) -> _FactoredFlows:
        return _FactoredFlows(self.mean, self.origin * push, self.destination * pull)

    def outflows(self, pull: Floats) -> Floats:
        """As (periods, zones), once each destination's flows are multiplied by its pull."""
        return self.origin * ((self.destination * pull) @ self.mean.T)

    def inflows(self, push: Floats) -> Floats:
        return self.destination * ((self.origin * push) @ self.mean)


def _smoothed_totals(
    flows: Floats, usual: _FactoredFlows, one_move: float
) -> tuple[Floats, Floats]:
    """Outflows and inflows as (periods, zones), with half a usual move added for each zone.

    That keeps the logs of push and pull finite where nobody moved.
    """
    outflows = np.empty(flows.shape[:2])
    inflows = np.empty(flows.shape[:2])
    for t, moves in enumerate(flows):
        expected = usual.at(t)
        origin_prior = ratio(one_move / 2, expected.sum(axis=1))
        destination_prior = ratio(one_move / 2, expected.sum(axis=0))
        prior = origin_prior[:, None] + destination_prior
        smoothed = (moves + prior * expected) / (1 + prior)
        # No pull can explain moves to a zone that starts the period empty, and so has no exposure.
        smoothed[expected == 0] = 0
        outflows[t] = smoothed.sum(axis=1)
        inflows[t] = smoothed.sum(axis=0)
    return outflows, inflows


def _push_and_pull(
    usual: _FactoredFlows, outflows: Floats, inflows: Floats
) -> tuple[Floats, Floats]:
    """The factors that scale the usual flows to these totals, for all the periods at once."""
    push = np.ones(outflows.shape)
    pull = np.ones(inflows.shape)
    unsettled = np.ones(len(pull), dtype=bool)

    def sweep(start: Floats) -> None:
        push[unsettled] = ratio(outflows, usual.outflows(start))[unsettled]
        pull[unsettled] = ratio(inflows, usual.inflows(push))[unsettled]

    def sweep_in_logs(log_pull: Floats) -> Floats:
        sweep(np.exp(log_pull).reshape(pull.shape))
        return log_or_zero(pull).ravel()

    for _ in range(_PLAIN_SWEEPS):
        before = pull.copy()
        sweep(before)
        unsettled[:] = ~(np.abs(pull - before).max(axis=1) < _TOL)
        if not unsettled.any():
            break
    if unsettled.any():
        start = log_or_zero(pull).ravel()
        weights = np.sqrt(inflows).ravel()
        found = accelerate(sweep_in_logs, start, weights, _TOL, _ACCELERATED_SWEEPS)
        if not found.converged:
            warn_not_converged(
                "The scaling of the forecast's push and pull",
                _PLAIN_SWEEPS + found.iterations,
                remedy="Merge small zones, or forecast apart regions that exchange almost nobody.",
            )

    # Only products are determined; share each period's common factor equally between the ends.
    excess = (outflows * log_or_zero(push) - inflows * log_or_zero(pull)).sum(axis=1)
    common = np.exp(excess / (2 * outflows.sum(axis=1)))[:, None]
    return push / common, pull * common


def _pooled_noise(residuals: Floats, size: Floats, one_move: float) -> Floats:
    """Each pair's variance, drawn towards that of pairs of like size, and at least Poisson's."""
    n_periods = len(residuals)
    df = n_periods - 1
    pairs = ~np.eye(len(size), dtype=bool)
    own = np.einsum("tij,tij->ij", residuals, residuals)[pairs] / df
    by_size = size[pairs].argsort(kind="stable")
    alike = np.empty(len(own))
    alike[by_size] = uniform_filter1d(own[by_size], max(_LEAST_ALIKE, len(own) // 10))
    pooled = (df * own + _PRIOR_PERIODS * alike) / (df + _PRIOR_PERIODS)
    noise = np.zeros(size.shape)
    # The root of a Poisson count has a variance of 1/4.
    noise[pairs] = np.maximum(pooled, one_move / 4)
    # A forecast also has the error of the pair's mean.
    return noise * (1 + 1 / n_periods)


def _pair_persistence(residuals: Floats) -> float:
    """The residuals' autocorrelation from period to period, corrected for its bias of -1 / T."""
    autocorrelation = ratio(np.vdot(residuals[1:], residuals[:-1]), np.vdot(residuals, residuals))
    return float(np.clip(autocorrelation + 1 / len(residuals), 0, 1))


def _levels_and_rates(flows: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """Each period's overall level, relative to the last, and its rates with that level removed."""
    rates = ratio(flows, exposure)
    level = flows.sum(axis=(1, 2)) / np.einsum("ij,tij->t", rates.mean(axis=0), exposure)
    level /= level[-1]
    rates /= level[:, None, None]
    return level, rates


def _shocks(push: Floats, pull: Floats, level: Floats, persistence: float, gaps: Ints) -> Floats:
    """The innovations of the log pushes and pulls as AR(1), and of the log level as a walk.

    A change over a gap of several periods sums several innovations, and is scaled to one's size.
    """
    logs = log_or_zero(np.hstack([push, pull]))
    logs -= logs.mean(axis=0)
    changes = logs[1:] - (persistence**gaps)[:, None] * logs[:-1]
    variances = np.cumsum(persistence ** (2 * np.arange(gaps.max())))[gaps - 1]
    return np.column_stack(
        [changes / np.sqrt(variances)[:, None], np.diff(np.log(level)) / np.sqrt(gaps)]
    )


@dataclass(frozen=True)
class _Decomposition:
    """The flows of the periods used, without their seasons, and the factors that make them up."""

    flows: Floats
    rates: Floats
    usual: _FactoredFlows
    push: Floats
    pull: Floats
    positions: Ints
    one_move: float


def _blended_pairs(parts: _Decomposition, settings: ForecastSettings) -> BlendedPairs:
    mean = parts.usual.mean
    fitted = parts.usual.scaled(parts.push, parts.pull)
    residuals = np.sqrt(parts.flows)
    for t in range(len(residuals)):
        residuals[t] -= np.sqrt(fitted.at(t))

    # What push and pull leave unexplained is kept as far as it has lasted in the past.
    kept = _pair_persistence(residuals)
    explained = (1 - kept) * mean * np.outer(parts.push[-1], parts.pull[-1])
    return BlendedPairs(
        present=kept * parts.rates[-1] + explained,
        mean=mean,
        persistence=settings.persistence,
        pair_persistence=kept,
        variance=_pooled_noise(residuals, parts.usual.at(-1), parts.one_move),
    )


def _smoothed_pairs(parts: _Decomposition, settings: ForecastSettings) -> SmoothedPairs:
    # A flow is the pair's own term times a scale, which holds the exposure, level, push and pull.
    fitted = parts.usual.scaled(parts.push, parts.pull)
    scales = np.einsum("ti,tj->tij", fitted.origin, fitted.destination)
    terms = ratio(parts.flows, scales)
    mean = terms.mean(axis=0)
    moves = mean * scales[-1]
    drift_size = best_drift_size(terms, scales, parts.positions, moves, parts.one_move)
    gains = smoothing_gains(moves, drift_size)

    # The errors of the roots a period ahead. The first period has none, and costs a degree of
    # freedom as a mean would.
    residuals = np.zeros(terms.shape)
    means = running_means(terms, parts.positions, gains)
    smoothed = next(means)
    for t, updated in enumerate(means, 1):
        residuals[t] = np.sqrt(parts.flows[t]) - np.sqrt(smoothed * scales[t])
        smoothed = updated

    log_push = log_or_zero(parts.push)
    log_pull = log_or_zero(parts.pull)
    return SmoothedPairs(
        smoothed=smoothed,
        mean=mean,
        turnover=(log_pull + log_push) / 2,
        attraction=(log_pull - log_push) / 2,
        persistence=settings.persistence,
        n_seasons=settings.seasons,
        drift_size=drift_size,
        gains=gains,
        variance=_pooled_noise(residuals, moves, parts.one_move),
    )


def _one_move(observed: Observed) -> float:
    """Flows may be in thousands, or shares; the least of them then stands for one move."""
    counted = observed.used().flows
    if observed.unknown is not None:
        counted = np.where(observed.unknown_mask()[observed.is_used], 0, counted)
    return unit_of(counted) or counted.min(where=counted > 0, initial=1.0)


def estimate(observed: Observed, settings: ForecastSettings, first_step: int) -> MigrationRates:
    one_move = _one_move(observed)
    used = observed.used()
    positions = used.positions
    flows = used.flows  # (periods, origins, destinations)
    seasonal = seasonal_factors(flows, positions, settings.seasons, one_move)
    if seasonal is not None:
        flows = flows / seasonal[positions % settings.seasons]

    closed = used.has_population
    people = used.population_at("start").clip(0) if closed else np.ones(flows.shape[:2])
    at_origin, at_destination = exposures(people, settings.elasticity)
    level, rates = _levels_and_rates(flows, np.einsum("ti,tj->tij", at_origin, at_destination))
    usual = _FactoredFlows(rates.mean(axis=0), level[:, None] * at_origin, at_destination)
    push, pull = _push_and_pull(usual, *_smoothed_totals(flows, usual, one_move))

    parts = _Decomposition(flows, rates, usual, push, pull, positions, one_move)
    estimate_pairs = _smoothed_pairs if settings.pairs == "smoothed" else _blended_pairs
    return MigrationRates(
        settings=settings,
        pairs=estimate_pairs(parts, settings),
        shocks=_shocks(push, pull, level, settings.persistence, np.diff(positions)),
        level=level,
        positions=positions,
        first_step=first_step,
        seasonal=seasonal,
        closed=closed,
    )
