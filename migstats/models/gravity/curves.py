"""The logs of decay factors, with their first two derivatives in one free parameter.

The closed forms are written in g(x) = ln((exp(x) - 1) / x), which is smooth through 0. So they
need no special cases at a = -1, a = -2, b = 0 or d_min = d_max. An ``order`` is that of a
derivative, with 0 for the function itself. A curve's ``reach`` is how far from 0 its parameter is
searched for other optima.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial

from ...numerics.arrays import Floats

# The Taylor series of g, and the size of x under which the closed forms cancel and it takes over.
_SERIES = Polynomial(
    [0, 1 / 2, 1 / 24, 0, -1 / 2880, 0, 1 / 181440, 0, -1 / 9676800, 0, 1 / 479001600]
)
_SERIES_RADIUS = 0.2


def _closed_form(x: Floats, order: int) -> Floats:
    """A derivative of g. Working in exp(-|x|) avoids overflow."""
    size = np.abs(x)
    tail = np.exp(-size)
    head = -np.expm1(-size)
    if order == 1:
        return np.asarray(0.5 + np.sign(x) * (1 / head - 0.5 - 1 / size))
    if order == 2:
        return np.asarray(1 / size**2 - tail / head**2)
    return np.asarray(np.sign(x) * (tail * (1 + tail) / head**3 - 2 / size**3))


def _series(x: Floats, order: int) -> Floats:
    """A derivative of g near 0, by Horner's rule in x²: g is even but for its term x / 2."""
    coefficients = _SERIES.deriv(order).coef
    is_odd = order % 2
    squares = x * x
    values = np.zeros(len(x))
    for coefficient in coefficients[is_odd::2][::-1]:
        values *= squares
        values += coefficient
    if is_odd:
        values *= x
        values += coefficients[0]
    return values


def log_exprel(x: Floats, order: int) -> Floats:
    """g(x), or one of its first three derivatives."""
    if order == 0:
        # The ratio does not cancel, so only 0 itself must be avoided.
        below = np.minimum(-np.abs(x), -np.finfo(float).tiny)
        return np.asarray(np.maximum(x, 0) + np.log(np.expm1(below) / below))
    far = np.flatnonzero(~(np.abs(x) < _SERIES_RADIUS))
    if len(far) == 0:
        return _series(x, order)
    values = _series(np.clip(x, -_SERIES_RADIUS, _SERIES_RADIUS), order)
    values[far] = _closed_form(x[far], order)
    return values


def _identity(x: float, order: int) -> float:
    """The function x, or one of its derivatives."""
    if order == 0:
        return x
    return 1.0 if order == 1 else 0.0


@dataclass(frozen=True)
class Line:
    """A term that is linear in its parameter."""

    column: Floats
    reach = 1.0

    def value(self, parameter: float) -> Floats:
        return parameter * self.column

    def slope(self, parameter: float) -> Floats:
        return self.column

    def second_derivative(self, parameter: float) -> Floats:
        return np.zeros(len(self.column))


class _OfMeanDistance(ABC):
    """p h(p), where h is the mean distance or its log, which itself depends on the decay's p."""

    @abstractmethod
    def _distance(self, parameter: float, order: int) -> Floats:
        """h, or one of its derivatives."""

    def value(self, parameter: float) -> Floats:
        return parameter * self._distance(parameter, 0)

    def slope(self, parameter: float) -> Floats:
        return self._distance(parameter, 0) + parameter * self._distance(parameter, 1)

    def second_derivative(self, parameter: float) -> Floats:
        return 2 * self._distance(parameter, 1) + parameter * self._distance(parameter, 2)


class PowerOfMean(_OfMeanDistance):
    """a ln D, where D is the mean distance between two bounds under the decay x^a.

    With s = ln(high / low), ln D = ln low + g((a + 2) s) - g((a + 1) s).
    """

    reach = 50.0

    def __init__(self, low: Floats, high: Floats) -> None:
        self._log_low = np.log(low)
        self._span = np.log(high / low)

    def _distance(self, parameter: float, order: int) -> Floats:
        span = self._span
        gap = log_exprel((parameter + 2) * span, order) - log_exprel((parameter + 1) * span, order)
        if order == 0:
            return gap + self._log_low
        return gap * span**order


class ExponentialOfMean(_OfMeanDistance):
    """b D, where D is the mean distance between two bounds under the decay exp(b x).

    With s = high - low, D = low + s g'(b s).
    """

    reach = 1000.0

    def __init__(self, low: Floats, high: Floats) -> None:
        self._low = low
        self._span = high - low

    def _distance(self, parameter: float, order: int) -> Floats:
        beyond_low = self._span ** (order + 1) * log_exprel(parameter * self._span, order + 1)
        if order == 0:
            return beyond_low + self._low
        return beyond_low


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
class Law(ABC):
    """A law's log kernel, less its limit as its own parameter θ falls to 0.

    θ is ``start`` times the exponential of the fit's parameter, and so stays positive. ``start``
    comes from a profile of the deviance, so that the fit has no wider search to make.
    """

    before: Floats
    mass: Floats
    start: float
    reach = 0.3

    @abstractmethod
    def _log_kernel(self, theta: float, order: int) -> Floats:
        """The log kernel, or one of its derivatives in θ."""

    def value(self, parameter: float) -> Floats:
        return self._log_kernel(self.start * np.exp(parameter), 0)

    @cached_property
    def _last_slope(self) -> dict[float, Floats]:
        """The second derivative needs the first, which a fit has always just taken."""
        return {}

    def slope(self, parameter: float) -> Floats:
        if parameter not in self._last_slope:
            theta = self.start * np.exp(parameter)
            self._last_slope.clear()
            self._last_slope[parameter] = theta * self._log_kernel(theta, 1)
        return self._last_slope[parameter]

    def second_derivative(self, parameter: float) -> Floats:
        theta = self.start * np.exp(parameter)
        return np.asarray(theta**2 * self._log_kernel(theta, 2) + self.slope(parameter))


class Schneider(Law):
    """exp(-γ s) (1 - exp(-γ m)) over γ m, where s is the mass that comes before."""

    def _log_kernel(self, theta: float, order: int) -> Floats:
        stopping = (-self.mass) ** order * log_exprel(-theta * self.mass, order)
        return stopping - _identity(theta, order) * self.before


class ExtendedRadiation(Law):
    """(b^α - a^α) / ((a^α + 1) (b^α + 1)) over α ln(b / a) / 4, where b is a plus the mass."""

    @cached_property
    def _logs(self) -> tuple[Floats, Floats, Floats]:
        """ln a, ln b and ln(b / a)."""
        low = np.log(self.before)
        span = np.log1p(self.mass / self.before)
        return low, low + span, span

    def _log_kernel(self, theta: float, order: int) -> Floats:
        low, high, span = self._logs
        logs = span**order * log_exprel(theta * span, order) + _identity(theta, order) * low
        for end in (low, high):
            logs -= _log_mean_with_one(theta, end, order)
        return logs


def _log_mean_with_one(theta: float, log_x: Floats, order: int) -> Floats:
    """ln((x^θ + 1) / 2), or one of its first two derivatives in θ."""
    # numpy's logaddexp and SciPy's expit are several times slower than these forms.
    log_power = theta * log_x
    if order == 0:
        return np.asarray(np.maximum(log_power, 0) + np.log(0.5 + 0.5 * np.exp(-np.abs(log_power))))
    share = 0.5 + 0.5 * np.tanh(log_power / 2)
    if order == 1:
        return np.asarray(log_x * share)
    return np.asarray(log_x**2 * share * (1 - share))
