"""The noise of a panel of flows: chance, and shocks that last and that both directions share.

A flow's relative error y/μ - 1 has a white part of variance a/μ, and a part of variance b that
follows an autoregression with the coefficient ρ. They are fitted to the variogram

    γ(k) = ½ mean (e[t + k] - e[t])² = a · mean(1/μ) + b (1 - ρᵏ),

which is blind to a series' own mean, and so to the pair effects that absorb part of each shock.
Arrays are (series, periods), with NaN where a cell is not modelled.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from .absorb import NormalEquations
from .arrays import Floats, Ints
from .cells import CellIndex
from .covariance import outer_sum
from .extrapolation import find_levels
from .layouts import ListLayout
from .leverage import Hat
from .sign_flips import nonnegative_pair, precision_weights

# Beyond the last of these, a shock cannot be told from a pair's permanent effect.
_PERSISTENCES = np.linspace(0, 0.96, 25)
# Lags run to half the panel's length, but to this many if the panel allows.
_LEAST_LAGS = 8
_PASSES = 2
# The residual of a cell with more leverage than this says next to nothing.
_MOST_LEVERAGE = 0.99
# Correlations stay short of 1, at which an asymmetry would seem to have no error. Among
# few pairs one near 1 may be chance, so it is held lower, as if this many pairs had none.
_MOST_CORRELATION = 0.98
_UNCORRELATED_PAIRS = 4
# What levels do not share is scaled up to the whole shock by no more than one over this.
_LEAST_UNSHARED = 0.25


@dataclass(frozen=True)
class SeriesLayout:
    """Each series' zones and its level of any further axes.

    ``opposite`` is the series of the other direction, and ``sibling`` another level of the same
    pair; both are -1 where there is none.
    """

    origins: Ints
    destinations: Ints
    levels: Ints
    opposite: Ints
    sibling: Ints


@dataclass(frozen=True)
class Shock:
    """Relative errors of one variance, correlated over time, between directions and levels."""

    variance: float
    persistence: float
    reciprocity: float
    shared: float

    def over_time(self, n_periods: int) -> Floats:
        return self.variance * linalg.toeplitz(self.persistence ** np.arange(n_periods))


@dataclass(frozen=True)
class PanelNoise:
    """``white`` is a. A model without an effect for each series has a second, permanent shock."""

    white: float
    shocks: tuple[Shock, ...]


def _within_periods(errors: Floats, weights: Floats, series: SeriesLayout) -> Floats:
    """Less each period's push and pull, and scaled back to the errors' own variance."""
    residuals = np.full(errors.shape, np.nan)
    extent = int(max(series.origins.max(), series.destinations.max())) + 1
    for level in np.unique(series.levels):
        known = ~np.isnan(errors) & (series.levels == level)[:, None]
        # Periods with the same cells share their equations.
        patterns: dict[bytes, list[int]] = {}
        for period, column in enumerate(known.T):
            patterns.setdefault(np.packbits(column).tobytes(), []).append(period)
        for periods in patterns.values():
            rows = np.flatnonzero(known[:, periods[0]])
            if not len(rows):
                continue
            ends = series.origins[rows], series.destinations[rows]
            index = CellIndex(ends, (extent, extent), len(rows))
            layout = ListLayout(index, [(0,), (1,)])
            equations = NormalEquations(layout, weights[rows])
            block = rows[:, None], np.array(periods)
            values = np.ascontiguousarray(errors[block].T)
            equations.partial_out(values, 1e-8)
            levels = find_levels(layout, [(0,), (1,)], index)
            leverage = Hat(layout, equations, levels, np.empty((len(rows), 0))).leverages()
            free = np.where(leverage < _MOST_LEVERAGE, 1 - leverage, np.nan)
            residuals[block] = (values / np.sqrt(free)).T
    return residuals


def _row_means(values: Floats) -> tuple[Floats, Floats]:
    """Each row's mean over what is known, 0 if nothing is; and how many values that is."""
    known = ~np.isnan(values)
    counts = known.sum(axis=1)
    return np.where(known, values, 0).sum(axis=1) / np.maximum(counts, 1), counts.astype(float)


@dataclass(frozen=True)
class _Variogram:
    """(lags, series): half the mean product of two series' changes, and the changes counted."""

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, one: Floats, other: Floats, lags: Ints) -> _Variogram:
        found = [
            _row_means((one[:, k:] - one[:, :-k]) * (other[:, k:] - other[:, :-k]) / 2)
            for k in lags
        ]
        return cls(np.array([x[0] for x in found]), np.array([x[1] for x in found]))


def _fit_variogram(
    variogram: _Variogram, lags: Ints, inverse_means: Floats, start: Floats
) -> tuple[float, float, float, Floats]:
    """a, b, ρ and the last weights. ``start`` is a first guess at each series' variance."""
    expected = np.broadcast_to(start, variogram.values.shape)
    size = inverse_means.mean()
    x = inverse_means / size
    for _ in range(_PASSES):
        # Overlapping changes at a long lag repeat one another, so they count for less.
        weights = variogram.counts / lags[:, None] / expected**2
        weighted = weights * variogram.values
        ones, by_x, by_xx = weights.sum(axis=1), weights @ x, (weights @ x**2).sum()
        best = (np.inf, 0.0, 0.0, 0.0)
        for persistence in _PERSISTENCES:
            rise = 1 - persistence**lags
            gram = np.array([[by_xx, by_x @ rise], [by_x @ rise, ones @ rise**2]])
            moments = np.array([(weighted @ x).sum(), weighted.sum(axis=1) @ rise])
            parts = nonnegative_pair(gram, moments)
            loss = parts @ gram @ parts - 2 * parts @ moments
            best = min(best, (loss, parts[0], parts[1], persistence))
        _, white, lasting, persistence = best
        if not white + lasting:
            break
        expected = white * x + lasting * (1 - persistence**lags)[:, None]
    return float(white / size), float(lasting), float(persistence), weights


def _partner_rows(values: Floats, partners: Ints) -> Floats:
    return np.where((partners >= 0)[:, None], values[partners], np.nan)


def _bounded(correlation: float, partners: Ints) -> float:
    n_pairs = np.count_nonzero(partners >= 0) / 2
    most = min(_MOST_CORRELATION, n_pairs / (n_pairs + _UNCORRELATED_PAIRS))
    return float(np.clip(correlation, 0, most))


def _correlation(
    residuals: Floats, partners: Ints, lags: Ints, rise: Floats, weights: Floats
) -> float:
    """The regression of the cross-variogram on the shocks' own, ``rise``."""
    if not rise.any() or (partners < 0).all():
        return 0.0
    cross = _Variogram.of(residuals, _partner_rows(residuals, partners), lags)
    both = np.sqrt(weights * weights[:, partners]) * (cross.counts > 0)
    spread = both.sum(axis=1) @ rise**2
    found = (both * cross.values).sum(axis=1) @ rise / spread if spread else 0.0
    return _bounded(found, partners)


def _permanent_shock(
    residuals: Floats, inverse_means: Floats, noise: PanelNoise, series: SeriesLayout
) -> Shock:
    """What the series' means vary by, beyond what the passing shocks account for."""
    means, counts = _row_means(residuals)
    passing = noise.shocks[0].over_time(residuals.shape[1]).mean()
    chance = noise.white * inverse_means / np.maximum(counts, 1) + passing
    weights = (counts > 0) / (chance + np.mean(means**2) + np.finfo(float).eps) ** 2
    variance = max(float(np.average(means**2 - chance, weights=weights)), 0.0)

    def correlation(partners: Ints) -> float:
        own = weights * (partners >= 0)
        if not (variance and own.any()):
            return 0.0
        product = np.average(means * means[partners], weights=own)
        return _bounded(product / (variance + passing), partners)

    return Shock(variance, 1.0, correlation(series.opposite), correlation(series.sibling))


def _permanent_between_levels(
    residuals: Floats, inverse_means: Floats, noise: PanelNoise, series: SeriesLayout
) -> Shock:
    """The same where pair effects hide all but the differences between a pair's levels.

    The levels are taken to share as much of it as they do of the passing shocks.
    """
    shock = noise.shocks[0]
    means, counts = _row_means(residuals)
    white = noise.white * inverse_means / np.maximum(counts, 1)
    passing = shock.over_time(residuals.shape[1]).mean() * (1 - shock.shared)
    chance = (white + white[series.sibling]) / 2 + passing
    halved_squares = (means - means[series.sibling]) ** 2 / 2
    is_known = (series.sibling >= 0) & (counts > 0) & (counts[series.sibling] > 0)
    if not is_known.any():
        return replace(shock, variance=0.0)
    weights = is_known / (chance + halved_squares[is_known].mean() + np.finfo(float).eps) ** 2
    excess = max(float(np.average(halved_squares - chance, weights=weights)), 0.0)
    variance = excess / max(1 - shock.shared, _LEAST_UNSHARED)
    return replace(shock, variance=variance, persistence=1.0)


def fit_panel_noise(
    y: Floats, mu: Floats, series: SeriesLayout, *, has_pair_effects: bool
) -> PanelNoise:
    errors = y / mu - 1
    means = _row_means(mu)[0]
    inverse_means = _row_means(1 / mu)[0]
    weights = precision_weights(means, _row_means(errors**2)[0])
    residuals = _within_periods(errors, weights, series)
    n_periods = y.shape[1]
    lags = np.arange(1, max(n_periods // 2, min(n_periods - 1, _LEAST_LAGS)) + 1)
    variogram = _Variogram.of(residuals, residuals, lags)
    if not variogram.counts.any():
        return PanelNoise(np.nan, ())
    white, lasting, persistence, pair_weights = _fit_variogram(
        variogram, lags, inverse_means, 1 / weights
    )
    rise = lasting * (1 - persistence**lags)
    reciprocity = _correlation(residuals, series.opposite, lags, rise, pair_weights)
    shared = _correlation(residuals, series.sibling, lags, rise, pair_weights)
    noise = PanelNoise(white, (Shock(lasting, persistence, reciprocity, shared),))
    if not has_pair_effects:
        permanent = _permanent_shock(residuals, inverse_means, noise, series)
    elif (series.sibling >= 0).any():
        permanent = _permanent_between_levels(residuals, inverse_means, noise, series)
    else:
        return noise
    return PanelNoise(white, (*noise.shocks, permanent))


def _between_series(shock: Shock, series: SeriesLayout) -> sparse.csr_array:
    """The correlation of each two series in one period."""
    extent = int(max(series.origins.max(), series.destinations.max())) + 1
    size = len(series.origins)

    def same(keys: Ints) -> sparse.csr_array:
        members = sparse.csr_array(
            (np.ones(size), (np.arange(size), np.unique(keys, return_inverse=True)[1]))
        )
        return sparse.csr_array(members @ members.T)

    one_way = series.origins * extent + series.destinations
    both_ways = np.minimum(one_way, series.destinations * extent + series.origins)
    n_levels = int(series.levels.max()) + 1
    # A shock is a sum of independent parts: of a pair or of one direction, at all levels or at one.
    correlation = sparse.csr_array((size, size))
    for pairs, share in ((both_ways, shock.reciprocity), (one_way, 1 - shock.reciprocity)):
        correlation += share * shock.shared * same(pairs)
        correlation += share * (1 - shock.shared) * same(pairs * n_levels + series.levels)
    return correlation


def panel_meat(
    noise: PanelNoise,
    design: sparse.csr_array,
    mu: Floats,
    slots: Ints,
    series: SeriesLayout,
    n_periods: int,
) -> Floats:
    """The covariance of the scores X'(y - μ). ``slots`` are the cells' flat places in the panel."""
    meat = noise.white * outer_sum(design * np.sqrt(mu)[:, None])
    n_series = len(series.origins)
    shape = n_series * n_periods, len(mu)
    scores = sparse.csr_array((mu, (slots, np.arange(len(mu)))), shape) @ design
    for shock in noise.shocks:
        over_time = sparse.kron(sparse.eye_array(n_series), shock.over_time(n_periods), "csr")
        between = sparse.kron(_between_series(shock, series), sparse.eye_array(n_periods), "csr")
        meat += ((over_time @ scores).T @ (between @ scores)).toarray()
    return np.asarray((meat + meat.T) / 2)
