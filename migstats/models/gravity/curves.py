"""The logs of decay factors, with their first two derivatives in one free parameter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from ...numerics.arrays import Floats

_SERIES = Polynomial(
    [0, 1 / 2, 1 / 24, 0, -1 / 2880, 0, 1 / 181440, 0, -1 / 9676800, 0, 1 / 479001600]
)


def log_exprel(x: Floats, order: int) -> Floats:
    """A derivative of ln((exp(x) - 1) / x), in which all the closed forms are written.

    Near 0 the formulas cancel, and the series takes over: that covers a = -1, a = -2, b = 0 and
    d_min = d_max.
    """
    near = np.abs(x) < 0.2
    size = np.where(near, 1.0, np.abs(x))
    tail = np.exp(-size)
    head = -np.expm1(-size)
    if order == 0:
        far = np.maximum(x, 0) + np.log(head / size)
    elif order == 1:
        far = 0.5 + np.sign(x) * (1 / head - 0.5 - 1 / size)
    elif order == 2:
        far = 1 / size**2 - tail / head**2
    else:
        far = np.sign(x) * (tail * (1 + tail) / head**3 - 2 / size**3)
    far[near] = _SERIES.deriv(order)(x[near])
    return np.asarray(far)


@dataclass(frozen=True)
class Line:
    column: Floats
    reach = 1.0

    def value(self, parameter: float) -> Floats:
        return parameter * self.column

    def slope(self, parameter: float) -> Floats:
        return self.column

    def second_derivative(self, parameter: float) -> Floats:
        return np.zeros(len(self.column))


class PowerOfMean:
    """a ln D, where D is the mean distance between two bounds under the decay x^a."""

    reach = 50.0

    def __init__(self, low: Floats, high: Floats) -> None:
        self._log_low = np.log(low)
        self._span = np.log(high / low)

    def _log_mean(self, a: float, order: int) -> Floats:
        span = self._span
        gap = log_exprel((a + 2) * span, order) - log_exprel((a + 1) * span, order)
        return gap * span**order if order else gap + self._log_low

    def value(self, parameter: float) -> Floats:
        return parameter * self._log_mean(parameter, 0)

    def slope(self, parameter: float) -> Floats:
        return self._log_mean(parameter, 0) + parameter * self._log_mean(parameter, 1)

    def second_derivative(self, parameter: float) -> Floats:
        return 2 * self._log_mean(parameter, 1) + parameter * self._log_mean(parameter, 2)


class ExponentialOfMean:
    """b D, where D is the mean distance between two bounds under the decay exp(b x)."""

    reach = 1000.0

    def __init__(self, low: Floats, high: Floats) -> None:
        self._low = low
        self._span = high - low

    def _mean(self, b: float, order: int) -> Floats:
        part = self._span ** (order + 1) * log_exprel(b * self._span, order + 1)
        return part if order else part + self._low

    def value(self, parameter: float) -> Floats:
        return parameter * self._mean(parameter, 0)

    def slope(self, parameter: float) -> Floats:
        return self._mean(parameter, 0) + parameter * self._mean(parameter, 1)

    def second_derivative(self, parameter: float) -> Floats:
        return 2 * self._mean(parameter, 1) + parameter * self._mean(parameter, 2)


@dataclass(frozen=True)
class Contact:
    """ln(1 + alpha c). The parameter is its value at c = 1, so it is defined for all c to 1."""

    share: Floats
    reach = 14.0

    def value(self, parameter: float) -> Floats:
        return np.log(1 - self.share + np.exp(parameter) * self.share)

    def slope(self, parameter: float) -> Floats:
        raised = np.exp(parameter) * self.share
        return raised / (1 - self.share + raised)

    def second_derivative(self, parameter: float) -> Floats:
        slope = self.slope(parameter)
        return slope * (1 - slope)


@dataclass(frozen=True)
class Law:
    """A law's log kernel, less its limit as its own parameter θ falls to 0.

    θ is ``start`` times the exponential of the fit's parameter, and so stays positive. ``start``
    comes from a profile of the deviance, so that the fit has no wider search to make.
    """

    before: Floats
    mass: Floats
    start: float
    reach = 0.3

    def _log_kernel(self, theta: float, order: int) -> Floats:
        raise NotImplementedError

    def value(self, parameter: float) -> Floats:
        return self._log_kernel(self.start * np.exp(parameter), 0)

    def slope(self, parameter: float) -> Floats:
        theta = self.start * np.exp(parameter)
        return np.asarray(theta * self._log_kernel(theta, 1))

    def second_derivative(self, parameter: float) -> Floats:
        theta = self.start * np.exp(parameter)
        return np.asarray(theta**2 * self._log_kernel(theta, 2) + self.slope(parameter))


class Schneider(Law):
    """exp(-γ s) (1 - exp(-γ m)) over γ m, where s is the mass that comes before."""

    def _log_kernel(self, theta: float, order: int) -> Floats:
        stopping = (-self.mass) ** order * log_exprel(-theta * self.mass, order)
        return stopping - (theta, 1.0, 0.0)[order] * self.before


class ExtendedRadiation(Law):
    """(b^α - a^α) / ((a^α + 1) (b^α + 1)) over α ln(b / a) / 4, where b is a plus the mass."""

    @cached_property
    def _logs(self) -> tuple[Floats, Floats, Floats]:
        low = np.log(self.before)
        span = np.log1p(self.mass / self.before)
        return low, low + span, span

    def _log_kernel(self, theta: float, order: int) -> Floats:
        low, high, span = self._logs
        logs = span**order * log_exprel(theta * span, order) + (theta, 1.0, 0.0)[order] * low
        for end in (low, high):
            if order == 0:
                logs -= np.logaddexp(0, theta * end) - np.log(2)
            else:
                share = special.expit(theta * end)
                logs -= end * share if order == 1 else end**2 * share * (1 - share)
        return logs
