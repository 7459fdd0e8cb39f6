"""Criteria to minimise over the log of the mean.

y is the flow, mu its mean, and eta the log of that. Every criterion has a slope of 0 at y = 1 and
eta = 0, which is where a layout's padding is put.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from .arrays import Floats, ratio

# Counts are tallied only if the tally is at most this many times as long as they are.
_TALLY_RATIO = 4


def total(values: Floats, weights: Floats | None) -> float:
    """The weighted sum."""
    return float(values.sum() if weights is None else values @ weights)


class Family(ABC):
    """An estimator's criterion. The residual and the information are Poisson's by default."""

    @abstractmethod
    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        """The criterion, up to a constant."""

    @abstractmethod
    def derivatives(self, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
        """Minus the first derivative of the loss in eta, and the second."""

    @abstractmethod
    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        """Each cell's part of the deviance, before any weight."""

    @abstractmethod
    def llf(self, y: Floats, mu: Floats, weights: Floats | None, scale: float) -> float:
        """The log-likelihood, with weights and scale as statsmodels' GLM takes them."""

    def pearson(self, y: Floats, mu: Floats) -> Floats:
        """Pearson's residuals."""
        return ratio(y - mu, np.sqrt(mu))

    def information(self, mu: Floats) -> Floats:
        """The expected second derivative."""
        return mu


class Poisson(Family):
    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        weighted_y = y if weights is None else y * weights
        return total(mu, weights) - float(weighted_y @ eta)

    def derivatives(self, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
        return y - mu, mu

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * np.maximum(special.kl_div(y, mu), 0)

    def llf(self, y: Floats, mu: Floats, weights: Floats | None, scale: float) -> float:
        return total(special.xlogy(y, mu) - mu - special.gammaln(y + 1), weights)


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """The variance is mu + alpha mu²."""

    alpha: float

    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        logs = self.alpha * mu
        np.log1p(logs, out=logs)
        weighted_y = y if weights is None else y * weights
        return (
            total(logs, weights) / self.alpha + float(weighted_y @ logs) - float(weighted_y @ eta)
        )

    def derivatives(self, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
        # (y - mu) / (1 + alpha mu) and mu (1 + alpha y) / (1 + alpha mu)², with few new arrays.
        size = 1 / self.alpha
        damping = mu + size
        np.divide(size, damping, out=damping)
        score = y - mu
        score *= damping
        curvature = y + size
        curvature *= self.alpha
        for factor in (mu, damping, damping):
            curvature *= factor
        return score, curvature

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        size = 1 / self.alpha
        gap = special.rel_entr(y, mu) - (y + size) * np.log1p((y - mu) / (mu + size))
        return 2 * np.maximum(gap, 0)

    def llf(self, y: Floats, mu: Floats, weights: Floats | None, scale: float) -> float:
        size = 1 / self.alpha
        values, repeats = tally(y, weights)
        log_binomial = -special.betaln(values + 1, size) - np.log(values + size)
        odds = self.alpha * mu
        kernel = special.xlogy(y, odds) - (y + size) * np.log1p(odds)
        return total(log_binomial, repeats) + total(kernel, weights)

    def pearson(self, y: Floats, mu: Floats) -> Floats:
        return ratio(y - mu, np.sqrt(mu + self.alpha * mu**2))

    def information(self, mu: Floats) -> Floats:
        return mu / (1 + self.alpha * mu)


class Gamma(Family):
    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        return total(y / mu + eta, weights)

    def derivatives(self, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
        relative = ratio(y, mu)
        return relative - 1, relative

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        relative = np.where(y > 0, ratio(y, mu), np.nan)
        return 2 * np.maximum(relative - 1 - np.log(relative), 0)

    def llf(self, y: Floats, mu: Floats, weights: Floats | None, scale: float) -> float:
        if not (y.min() > 0 and scale > 0):
            return np.nan
        shape = (1.0 if weights is None else weights) / scale
        scaled = shape * y / mu
        return float((shape * np.log(scaled) - scaled - special.gammaln(shape) - np.log(y)).sum())

    def pearson(self, y: Floats, mu: Floats) -> Floats:
        return ratio(y - mu, mu)

    def information(self, mu: Floats) -> Floats:
        return np.ones(len(mu))


class LogNormal(Family):
    """Least squares on the logs; the likelihood is that of the logs."""

    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        return total((np.log(y) - eta) ** 2, weights) / 2

    def derivatives(self, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
        return self.pearson(y, mu), self.information(mu)

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return self.pearson(y, mu) ** 2

    def llf(self, y: Floats, mu: Floats, weights: Floats | None, scale: float) -> float:
        variance = total(self.unit_deviance(y, mu), weights) / len(y)
        if not variance:
            return np.inf
        log_weights = 0.0 if weights is None else np.log(weights).sum()
        return float(log_weights - len(y) * (np.log(2 * np.pi * variance) + 1)) / 2

    def pearson(self, y: Floats, mu: Floats) -> Floats:
        return np.log(y / mu)

    def information(self, mu: Floats) -> Floats:
        return np.ones(len(mu))


class Normal(LogNormal):
    """Least squares on the response itself, whose mean is eta and not its exponential."""

    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        return total((y - eta) ** 2, weights) / 2

    def pearson(self, y: Floats, mu: Floats) -> Floats:
        return y - mu


class MinimumChiSquared(Family):
    """Pearson's chi-squared as the criterion. It has no likelihood."""

    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        return total(self.unit_deviance(y, mu), weights)

    def derivatives(self, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
        squares = ratio(y * y, mu)
        return squares - mu, squares + mu

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return np.where((mu > 0) | (y == 0), self.pearson(y, mu) ** 2, np.inf)

    def llf(self, y: Floats, mu: Floats, weights: Floats | None, scale: float) -> float:
        return np.nan


@dataclass(frozen=True)
class SaturatedPoisson:
    """Sums over the flows that the deviance and the likelihood need."""

    y_log_y: float
    llf: float


def tally(y: Floats, weights: Floats | None = None) -> tuple[Floats, Floats | None]:
    """The distinct counts, and the total weight of each; other figures as they are.

    Counts repeat, so that a costly function need be taken only once for each.
    """
    if y.max(initial=0) < _TALLY_RATIO * y.size:
        whole = y.astype(np.intp)
        if np.array_equal(whole, y):
            totals = np.bincount(whole, weights)
            distinct = np.flatnonzero(totals)
            return distinct.astype(float), totals[distinct].astype(float)
    return y, weights


def saturated_poisson(y: Floats) -> SaturatedPoisson:
    values, repeats = tally(y.ravel())
    y_log_y = special.xlogy(values, values)
    llf = y_log_y - values - special.gammaln(values + 1)
    return SaturatedPoisson(total(y_log_y, repeats), total(llf, repeats))
