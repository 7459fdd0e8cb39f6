"""Forecasting births, deaths and international migration together, from their own past.

The past rates are split into series: the nation's, which is their mean weighted by population,
and each zone's departure from it. Every series y has a long run m and a level l, which fades by
the persistence φ and takes up a share α, the gain, of each error e:

    e[t] = y[t] - m - φ l[t - 1]        l[t] = φ l[t - 1] + α e[t]

The forecast h periods ahead is m + φ^h l. Arrays of series have the nation first, then the zones.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import Floats, Ints
from ..system.past_growth import PastGrowth
from .estimation import MigrationRates
from .seasons import recent_by_season

_GAINS = (0.2, 0.4, 0.6, 0.8, 1.0)
# Errors are held within so many median changes, so that a census revision is neither carried
# forward nor drawn again.
_LARGEST_ERROR = 3
# The standard deviation of a yearly rate's shocks of a kind that its history has not shown.
_UNSEEN_SHOCK = 0.002


@dataclass(frozen=True)
class GrowthForecast:
    """``errors`` has a row for each row of the shocks to push and pull, from the same period.

    ``age`` is the time from the last measured rate to the forecast's start. ``uncounted`` is the
    part of a period before the start whose growth the starting population still lacks.
    ``seasonal`` has a row for each season, from that of the first step.
    """

    long_run: Floats
    level: Floats
    gains: Floats
    errors: Floats
    seasonal: Floats
    persistence: float
    age: float
    uncounted: float

    def central(self, steps: int) -> Floats:
        """The zones' rates as (steps + 1, zones), from the period before the start."""
        ahead = np.arange(steps + 1)
        series = self.long_run + np.outer(self.persistence ** (self.age + ahead), self.level)
        return _by_zone(series + self.seasonal[(ahead - 1) % len(self.seasonal)])


class GrowthPaths:
    """Simulated departures from the central rates. ``scale`` is each path's size of shocks."""

    def __init__(self, forecast: GrowthForecast, scale: Floats, seed: int) -> None:
        self._forecast = forecast
        self._scale = scale
        # A stream of its own leaves the draws of push and pull as they are with known growth.
        self._rng = np.random.default_rng(np.random.SeedSequence(seed).spawn(1)[0])
        self._level = np.zeros((len(scale), len(forecast.level)))

    def until_start(self) -> Floats:
        """Pass the periods since the last measured rate; return the growth that is uncounted."""
        shape = len(self._scale), len(self._forecast.errors)
        departures = _by_zone(self._level)
        for _ in range(math.ceil(self._forecast.age)):
            departures = self.step(self._scale * self._rng.standard_normal(shape))
        return self._forecast.uncounted * departures

    def step(self, mixture: Floats) -> Floats:
        """The next period, as (draws, zones). ``mixture`` weights the past periods' errors."""
        forecast = self._forecast
        spread = _UNSEEN_SHOCK / len(forecast.seasonal) * np.sqrt(len(forecast.errors))
        unseen = spread * self._scale * self._rng.standard_normal(self._level.shape)
        shock = mixture @ forecast.errors + unseen
        carried = forecast.persistence * self._level
        self._level = carried + forecast.gains * shock
        return _by_zone(carried + shock)


def _by_zone(series: Floats) -> Floats:
    return series[:, :1] + series[:, 1:]


def _smooth(
    departures: Floats, fading: Floats, limit: Floats, gain: float
) -> tuple[Floats, Floats]:
    """The last level, and the errors from the second period on."""
    level = departures[0].clip(-limit, limit)
    errors = np.empty(departures[1:].shape)
    for t, kept in enumerate(fading):
        errors[t] = (departures[t + 1] - kept * level).clip(-limit, limit)
        level = kept * level + gain * errors[t]
    return level, errors


def _best_smoothing(
    departures: Floats, fading: Floats, limit: Floats
) -> tuple[Floats, Floats, Floats]:
    """Levels, errors and gains, with the one gain that gives these series the least errors."""
    tried = {gain: _smooth(departures, fading, limit, gain) for gain in _GAINS}
    gain = min(tried, key=lambda gain: np.abs(tried[gain][1]).sum())
    level, errors = tried[gain]
    return level, errors, np.full(len(level), gain)


def _seasonal_effects(series: Floats, positions: Ints, n_seasons: int) -> Floats:
    """What each season adds to the year's mean, as (seasons, series)."""
    rows = recent_by_season(positions, n_seasons)
    if rows is None:
        return np.zeros((n_seasons, series.shape[1]))
    usual = np.median(series[rows], axis=1)
    return usual - usual.mean(axis=0)


def _matched(errors: Floats, positions: Ints, shock_positions: Ints) -> Floats:
    """The errors in the rows of their periods' shocks, scaled up for the rows that have none."""
    matched = np.zeros((len(shock_positions), errors.shape[1]))
    matched[np.searchsorted(shock_positions, positions)] = errors
    return matched * np.sqrt(len(matched) / len(errors))


def forecast_growth(
    past: PastGrowth, rates: MigrationRates, start: float, uncounted: float = 0.0
) -> GrowthForecast:
    """``start`` is the time of the starting population, in periods from the start of the first."""
    settings = rates.settings
    national = np.average(past.rates, axis=1, weights=past.people)[:, None]
    series = np.hstack([national, past.rates - national])
    seasonal = _seasonal_effects(series, past.positions, settings.seasons)
    series -= seasonal[past.positions % settings.seasons]

    long_run = np.median(series, axis=0)
    long_run[1:] *= settings.imbalance
    change = np.median(np.abs(np.diff(series, axis=0)), axis=0)
    change[1:] = np.maximum(change[1:], np.median(change[1:]))
    limit = _LARGEST_ERROR * change

    departures = series - long_run
    fading = settings.persistence ** np.diff(past.positions)
    nation = _best_smoothing(departures[:, :1], fading, limit[:1])
    zones = _best_smoothing(departures[:, 1:], fading, limit[1:])
    level, errors, gains = (np.hstack(parts) for parts in zip(nation, zones, strict=True))
    return GrowthForecast(
        long_run=long_run,
        level=level,
        gains=gains,
        errors=_matched(errors, past.positions[1:], rates.positions[1:]),
        seasonal=np.roll(seasonal, -rates.first_step, axis=0),
        persistence=settings.persistence,
        age=start - past.until,
        uncounted=uncounted,
    )
