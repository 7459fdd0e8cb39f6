"""Two accounts of how each pair's rate moves from the present to the long run.

Both give, for h periods after the last, the pair's rate, the rate that it would have with its
zones' usual gains and losses, and the variance of the root of its flow given its push and pull.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....numerics.arrays import Floats, Ints, ratio

# The yearly persistence of a pair's drift from its mean, and of a zone's turnover.
_DRIFT_PERSISTENCE = 0.95
_TURNOVER_PERSISTENCE = 0.9
# Candidates for the size of flow whose drift in a period is as large as its noise.
_DRIFT_SIZES = 3 * 10.0 ** np.arange(7)


def remaining(persistence: float, ahead: float) -> float:
    """The share of a departure left after so many periods. The long run, at infinity, has none."""
    return 0.0 if math.isinf(ahead) else persistence**ahead


@dataclass(frozen=True)
class BlendedPairs:
    """The present rates fade into the mean ones at a single pace."""

    present: Floats
    mean: Floats
    persistence: float
    pair_persistence: float
    variance: Floats

    @property
    def estimates(self) -> dict[str, float]:
        return {"pair_persistence": self.pair_persistence}

    def rates(self, ahead: float) -> tuple[Floats, Floats]:
        weight = remaining(self.persistence, ahead)
        return weight * self.present + (1 - weight) * self.mean, self.mean

    def noise(self, ahead: int) -> Floats:
        return self.variance


@dataclass(frozen=True)
class SmoothedPairs:
    """A pair's own term, a zone's turnover and its attraction each fade at their own pace.

    ``turnover`` is (log pull + log push) / 2 and ``attraction`` (log pull - log push) / 2, as
    (periods, zones). ``variance`` is that of the errors one period ahead.
    """

    smoothed: Floats
    mean: Floats
    turnover: Floats
    attraction: Floats
    persistence: float
    n_seasons: int
    drift_size: float
    gains: Floats
    variance: Floats

    @property
    def estimates(self) -> dict[str, float]:
        return {"drift_size": self.drift_size}

    def rates(self, ahead: float) -> tuple[Floats, Floats]:
        years = ahead / self.n_seasons
        pair = self.mean + remaining(_DRIFT_PERSISTENCE, years) * (self.smoothed - self.mean)
        turnover = _returning(self.turnover, remaining(_TURNOVER_PERSISTENCE, years))

        def rate(attraction: Floats) -> Floats:
            return pair * np.outer(np.exp(turnover - attraction), np.exp(turnover + attraction))

        attraction = _returning(self.attraction, remaining(self.persistence, ahead))
        return rate(attraction), rate(self.attraction.mean(axis=0))

    def noise(self, ahead: int) -> Floats:
        """As in exponential smoothing, a share of each period's error stays in the later ones."""
        kept = _DRIFT_PERSISTENCE ** (np.arange(1, ahead) / self.n_seasons)
        return self.variance * (1 + self.gains**2 * (kept**2).sum())


def _returning(series: Floats, weight: float) -> Floats:
    mean = series.mean(axis=0)
    return mean + weight * (series[-1] - mean)


def smoothing_gains(moves: Floats, drift_size: float) -> Floats:
    """The steady gain of a Kalman filter for a random walk with noise.

    The ratio q of the walk's variance to the noise's grows with the flow, as for Poisson counts.
    """
    q = moves / drift_size
    # This is (√(q² + 4q) - q) / 2, in a form that keeps its digits when q is large.
    return ratio(2 * q, np.sqrt(q**2 + 4 * q) + q)


def running_means(terms: Floats, positions: Ints, gains: Floats) -> Iterator[Floats]:
    """After each period, the mean of the terms so far with weights (1 - gain)^k, k periods back."""
    discount = 1 - gains
    mean = terms[0]
    weight = np.ones(mean.shape)
    yield mean
    for term, gap in zip(terms[1:], np.diff(positions).tolist(), strict=True):
        weight = 1 + discount**gap * weight
        mean = mean + (term - mean) / weight
        yield mean


def best_drift_size(
    terms: Floats, scales: Floats, positions: Ints, moves: Floats, one_move: float
) -> float:
    """The size with the least past error a period ahead. A flow is its term times its scale."""

    def error(size: float) -> float:
        means = running_means(terms, positions, smoothing_gains(moves, size))
        ahead = zip(terms[1:], scales[1:], means, strict=False)
        return sum(float(np.vdot(np.abs(term - mean), scale)) for term, scale, mean in ahead)

    return float(min(one_move * _DRIFT_SIZES, key=error))
