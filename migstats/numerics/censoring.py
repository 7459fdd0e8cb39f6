"""Negative binomial counts of which some are known only to lie in an interval.

With m and v the mean and the variance of a count within its interval, such a cell has the score
and the curvature of a published count of m, less the information that hiding it has lost:

    score = (m - μ) / (1 + αμ),    curvature = (μ (1 + αm) - v) / (1 + αμ)².

These depend on the cell only through η = log μ, so they are tabulated once and interpolated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from .arrays import Floats, Ints
from .families import NegativeBinomial
from .layouts import Layout
from .newton import NewtonFit, Problem, fit_newton
from .scaling import accelerate

# The least and the greatest count that a cell may hold.
Interval = tuple[int, int]

# With this step, interpolation errs by a few parts in a million.
_STEP = 0.005
_GRID = np.arange(-30, 20, _STEP)
GRID_POINTS = len(_GRID)
# Cells are interpolated so many at a time, which keeps the temporary arrays in the cache.
_CHUNK = 32_768
# At the first bound the counts are as good as Poisson's.
_LOG_ALPHA_BOUNDS = np.log(1e-6), np.log(1e3)
# A fill hardly moves with alpha, so neither it nor the fits on the way need be precise.
_ALPHA_TOL = 2e-3
_ROUGH_TOL = 3e-3
_FINAL_TOL = 1e-5
_MOST_ROUNDS = 40


def _log_weights(interval: Interval, alpha: float) -> tuple[Floats, Floats]:
    """The counts k, and the logs of the part of their probability that is free of the mean."""
    counts = np.arange(interval[0], interval[1] + 1.0)
    return counts, -special.betaln(counts + 1, 1 / alpha) - np.log(counts + 1 / alpha)


def _within(interval: Interval, alpha: float, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """At each log mean: the log probability of the interval, and m and v."""
    counts, log_weights = _log_weights(interval, alpha)
    log_odds = eta + np.log(alpha)
    log_damping = np.logaddexp(0, log_odds)
    logs = log_weights + np.outer(log_odds - log_damping, counts)  # (means, counts)
    total = special.logsumexp(logs, axis=1)
    shares = np.exp(logs - total[:, None])
    mean = shares @ counts
    return total - log_damping / alpha, mean, (shares * (counts - mean[:, None]) ** 2).sum(axis=1)


def _places(eta: Floats, kinds: Ints) -> tuple[Ints, Floats]:
    """Each cell's grid point in a flat table of (intervals, grid), and its way to the next."""
    position = np.clip((eta - _GRID[0]) / _STEP, 0, len(_GRID) - 1.001)
    below = position.astype(np.intp)
    return below + len(_GRID) * kinds.astype(np.intp), position - below


def _interpolate(tables: Sequence[Floats], eta: Floats, kinds: Ints) -> list[Floats]:
    found = [np.empty(len(eta)) for _ in tables]
    rises = [np.diff(table) for table in tables]
    for first in range(0, len(eta), _CHUNK):
        part = slice(first, first + _CHUNK)
        below, way = _places(eta[part], kinds[part])
        for values, table, rise in zip(found, tables, rises, strict=True):
            values[part] = table[below] + way * rise[below]
    return found


@dataclass(frozen=True)
class HiddenCells:
    """``kinds`` gives each cell's place among the ``intervals``, and -1 if it is published."""

    kinds: Ints
    intervals: Sequence[Interval]

    def expected(self, eta: Floats, alpha: float) -> Floats:
        """The mean of each hidden count, given that it is hidden."""
        means = np.concatenate([_within(each, alpha, _GRID)[1] for each in self.intervals])
        is_hidden = self.kinds >= 0
        return _interpolate([means], eta[is_hidden], self.kinds[is_hidden])[0]


class _Censored(NegativeBinomial):
    """The criterion, on packed cells."""

    def __init__(self, alpha: float, cells: HiddenCells) -> None:
        super().__init__(alpha)
        self._published = np.flatnonzero(cells.kinds < 0)
        self._kinds = np.maximum(cells.kinds, 0)
        parts = zip(*(_within(each, alpha, _GRID) for each in cells.intervals), strict=True)
        log_probability, mean, variance = map(np.concatenate, parts)
        mu = np.tile(np.exp(_GRID), len(cells.intervals))
        score, curvature = super().derivatives(mean, mu)
        curvature = np.maximum(curvature - variance / (1 + alpha * mu) ** 2, 0)
        self._losses = -log_probability
        self._derivatives = score, curvature

    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        (losses,) = _interpolate([self._losses], eta, self._kinds)
        own = self._published
        losses[own] = 0
        return float(losses.sum()) + super().loss(y[own], eta[own], mu[own], None)

    def derivatives(self, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
        score, curvature = _interpolate(self._derivatives, np.log(mu), self._kinds)
        own = self._published
        score[own], curvature[own] = super().derivatives(y[own], mu[own])
        return score, curvature


def _best_log_alpha(y: Floats, mu: Floats, cells: HiddenCells) -> float:
    """For these means. Hidden cells and published zeros are tallied on the grid."""
    intervals = [*cells.intervals, (0, 0)]
    kinds = np.where((cells.kinds < 0) & (y == 0), len(intervals) - 1, cells.kinds)
    tallied = kinds >= 0
    with np.errstate(divide="ignore"):
        below, way = _places(np.log(mu[tallied]), kinds[tallied])
    size = len(intervals) * len(_GRID)
    beyond = np.bincount(below, way, size)
    tally = np.bincount(below, minlength=size) - beyond + np.roll(beyond, 1)
    tallies = tally.reshape(len(intervals), -1)
    positive = y[~tallied], mu[~tallied]

    def loss(log_alpha: float) -> float:
        alpha = np.exp(log_alpha)
        llf = NegativeBinomial(alpha).llf(*positive, None, 1.0)
        for interval, own in zip(intervals, tallies, strict=True):
            llf += own[own > 0] @ _within(interval, alpha, _GRID[own > 0])[0]
        return -llf

    options = {"xatol": _ALPHA_TOL / 10}
    return float(optimize.minimize_scalar(loss, bounds=_LOG_ALPHA_BOUNDS, options=options).x)


def fit_censored(
    layout: Layout, problem: Problem, cells: HiddenCells, start: NewtonFit
) -> tuple[NewtonFit, float]:
    """The fit and its alpha, by turns. The flows of hidden cells are not read."""
    packed = HiddenCells(
        layout.pack(cells.kinds.astype(float), -1.0).astype(np.int16), cells.intervals
    )
    fit = start

    def refit(log_alpha: float, tol: float) -> NewtonFit:
        family = _Censored(np.exp(np.clip(log_alpha, *_LOG_ALPHA_BOUNDS)), packed)
        return fit_newton(layout, problem, family, start=fit, tol=tol)

    def next_alpha(log_alpha: Floats) -> Floats:
        nonlocal fit
        fit = refit(log_alpha[0], _ROUGH_TOL)
        return np.array([_best_log_alpha(problem.y, fit.mu, cells)])

    found = accelerate(next_alpha, np.zeros(1), np.ones(1), _ALPHA_TOL, _MOST_ROUNDS)
    log_alpha = float(np.clip(found.point[0], *_LOG_ALPHA_BOUNDS))
    fit = refit(log_alpha, _FINAL_TOL)
    return replace(fit, converged=fit.converged and found.converged), float(np.exp(log_alpha))


def draw_counts(
    means: Floats, interval: Interval, alpha: float, rng: np.random.Generator
) -> Floats:
    """Whole counts in the interval with these means, in the negative binomial's shape."""
    counts, log_weights = _log_weights(interval, alpha)
    # Tilting the weights by a factor for each unit gives every mean between the two ends.
    tilts = np.sinh(np.linspace(-4, 4, 2001))
    shares = special.softmax(log_weights + np.outer(tilts, counts), axis=1)
    tilted_means = np.maximum.accumulate(shares @ counts)
    position = np.interp(means, tilted_means, np.arange(len(tilts)))
    rows = np.minimum(np.floor(position + rng.random(len(means))), len(tilts) - 1)
    # Each row's cumulative shares run from its number to the next, so one search serves them all.
    steps = (np.minimum(shares.cumsum(axis=1), 1) + np.arange(len(tilts))[:, None]).ravel()
    found = np.searchsorted(steps, rows + rng.random(len(means)), side="right")
    return np.asarray(
        counts[np.minimum(found - rows.astype(np.intp) * len(counts), len(counts) - 1)]
    )
