"""Criteria to minimise over the log of the mean.

y is the flow, mu its mean, and eta the log of that. Every criterion has a slope of 0 at y = 1 and
eta = 0, which is where a layout's padding is put.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from .arrays import Floats, ratio

# With alpha mu below this no variance differs from Poisson's, and alpha's slope is rounding error.
_LEAST_EXCESS_VARIANCE = 1e-4
# The search for alpha gives up at this logarithm, and otherwise finds it to this tolerance.
_MAX_LOG_ALPHA = 50
_LOG_ALPHA_TOLERANCE = 1e-12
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
        return total((y + 1 / self.alpha) * np.log1p(self.alpha * mu) - y * eta, weights)

    def derivatives(self, y: Floats, mu: Floats) -> tuple[Floats, Floats]:
        damping = 1 / (1 + self.alpha * mu)
        return (y - mu) * damping, mu * (1 + self.alpha * y) * damping**2

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        size = 1 / self.alpha
        gap = special.rel_entr(y, mu) - (y + size) * np.log1p((y - mu) / (mu + size))
        return 2 * np.maximum(gap, 0)

    def llf(self, y: Floats, mu: Floats, weights: Floats | None, scale: float) -> float:
        size = 1 / self.alpha
        log_binomial = -special.betaln(y + 1, size) - np.log(y + size)
        odds = self.alpha * mu
        return total(log_binomial + special.xlogy(y, odds) - (y + size) * np.log1p(odds), weights)

    def pearson(self, y: Floats, mu: Floats) -> Floats:
        return ratio(y - mu, np.sqrt(mu + self.alpha * mu**2))

    def information(self, mu: Floats) -> Floats:
        return mu / (1 + self.alpha * mu)


def alpha_slope(y: Floats, mu: Floats, weights: Floats | None, log_alpha: float) -> float:
    """A positive multiple of the negative binomial likelihood's slope in alpha."""
    size = np.exp(-log_alpha)
    parts = special.digamma(y + size) - special.digamma(size) - np.log1p(mu / size)
    return -total(parts + (mu - y) / (mu + size), weights)


def best_alpha(y: Floats, mu: Floats, weights: Floats | None, start: float) -> float:
    """The nearest maximum in alpha for these means; 0 if the likelihood rises to Poisson's."""

    def slope(log_alpha: float) -> float:
        return alpha_slope(y, mu, weights, log_alpha)

    # Walk uphill in the log of alpha until the slope changes sign, and then find its root.
    least = np.log(_LEAST_EXCESS_VARIANCE / mu.max())
    here = max(np.log(start), least)
    step = 1.0 if slope(here) > 0 else -1.0
    while least <= here < _MAX_LOG_ALPHA:
        if slope(here + step) * step <= 0:
            root = optimize.brentq(slope, here, here + step, xtol=_LOG_ALPHA_TOLERANCE)
            return float(np.exp(root))
        here += step
    return 0.0 if step < 0 else float(np.exp(here))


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


def saturated_poisson(y: Floats) -> SaturatedPoisson:
    values = y.ravel()
    repeats = None
    if values.max(initial=0) < _TALLY_RATIO * values.size:
        whole = values.astype(np.intp)
        # Counts repeat, so the logarithms are taken once for each distinct one.
        if np.array_equal(whole, values):
            tally = np.bincount(whole)
            distinct = np.flatnonzero(tally)
            values = distinct.astype(float)
            repeats = tally[distinct].astype(float)
    y_log_y = special.xlogy(values, values)
    llf = y_log_y - values - special.gammaln(values + 1)
    return SaturatedPoisson(total(y_log_y, repeats), total(llf, repeats))
