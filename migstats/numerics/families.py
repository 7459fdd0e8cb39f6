"""Criteria to minimise over the log of the mean. Each vanishes in slope at y = 1, eta = 0."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from .cells import Floats


def total(values: Floats, weights: Floats | None) -> float:
    return float(values.sum() if weights is None else values @ weights)


class Family(ABC):
    @abstractmethod
    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        """The criterion, up to a constant."""

    @abstractmethod
    def derivatives(self, y: Floats, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        """Minus the first derivative of the loss in eta, and the second."""

    @abstractmethod
    def unit_deviance(self, y: Floats, mu: Floats) -> Floats: ...

    def variance(self, mu: Floats) -> Floats:
        return mu

    def information(self, mu: Floats) -> Floats:
        """The expected second derivative."""
        return mu


class Poisson(Family):
    def loss(self, y: Floats, eta: Floats, mu: Floats, weights: Floats | None) -> float:
        return total(mu, weights) - float((y if weights is None else y * weights) @ eta)

    def derivatives(self, y: Floats, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        return y - mu, mu

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        return 2 * np.maximum(special.kl_div(y, mu), 0)


@dataclass(frozen=True)
class SaturatedPoisson:
    """Sums over the flows that the deviance and the likelihood need."""

    y_log_y: float
    llf: float


def saturated_poisson(y: Floats) -> SaturatedPoisson:
    values, repeats = y.ravel(), None
    if values.max(initial=0) < 4 * values.size:
        whole = values.astype(np.intp)
        # Counts repeat, so the logarithms are taken once for each distinct one.
        if np.array_equal(whole, values):
            tally = np.bincount(whole)
            distinct = np.flatnonzero(tally)
            values, repeats = distinct.astype(float), tally[distinct].astype(float)
    y_log_y = special.xlogy(values, values)
    llf = y_log_y - values - special.gammaln(values + 1)
    return SaturatedPoisson(total(y_log_y, repeats), total(llf, repeats))
