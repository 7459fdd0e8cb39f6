"""Finding the best schedule without starting values.

Given the shapes, the levels solve a non-negative regression, so many shapes can be screened
cheaply. The best are polished. Then each component's shape is screened again with the others held,
until that finds nothing better.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from ...numerics.arrays import Floats, Ints
from .curve import COMPONENTS, Parts, as_parts, derivatives, parameter_names
from .profile import Profile


class ShapeRange(NamedTuple):
    """A parameter's bounds, which keep the components apart, and the range that is screened."""

    lower: float
    upper: float
    screened_from: float
    screened_to: float


SHAPES = {
    "alpha1": ShapeRange(0.001, 2, 0.01, 0.6),
    "alpha2": ShapeRange(0.001, 2, 0.03, 0.5),
    "mu2": ShapeRange(5, 45, 12, 38),
    "lambda2": ShapeRange(0.02, 5, 0.08, 2),
    "alpha3": ShapeRange(0.001, 2, 0.03, 1.5),
    "mu3": ShapeRange(45, 90, 48, 85),
    "lambda3": ShapeRange(0.02, 5, 0.07, 4),
    "lambda4": ShapeRange(0.001, 0.5, 0.005, 0.45),
}
# Levels are solved for, not screened.
_LEVEL_RANGE = ShapeRange(0, np.inf, 1, 1)

# Shapes screened for the whole schedule, and for one component by its number of parameters.
_SCHEDULE_SHAPES = 200
_COMPONENT_SHAPES = {2: 24, 4: 120}
# A round of screening that lowers the loss by less than this share is the last.
_LEAST_GAIN = 1e-5
# The optimiser's units: years for the age of a peak, and the size of the other parameters.
_AGE_SCALE = 10.0
_OTHER_SCALE = 0.3

# The rest are in units of the mean rate.
# Screening weighs an age by 1 / rate; this keeps the weight of an age without moves finite.
_ADDED_RATE = 0.1
# A level of exactly zero would leave its shape without a gradient.
_LEAST_START = 1e-4
# A component that nowhere exceeds this is reported as absent.
_NEGLIGIBLE = 1e-7
# Within this relative gap the deviance cancels, and its residual is taken to be Pearson's.
_CLOSE_FIT = 1e-5


@dataclass(frozen=True)
class Optimum:
    parts: Parts
    loss: float
    converged: bool


class _Linearised(NamedTuple):
    residuals: Floats
    jacobian: Floats  # (age groups, parameters)
    peaks: Floats  # each component's highest rate at a level of 1


def lowest(optima: Iterable[Optimum]) -> Optimum:
    return min(optima, key=lambda optimum: optimum.loss)


def _ranges(components: Sequence[str]) -> list[ShapeRange]:
    return [SHAPES.get(name, _LEVEL_RANGE) for name in parameter_names(components)]


def limits(components: Sequence[str]) -> Floats:
    """The lower bounds and the upper bounds, as two rows."""
    return np.array([(own.lower, own.upper) for own in _ranges(components)]).T


def _shapes(components: Sequence[str], number: int) -> list[Parts]:
    """Shapes spread evenly over the logs of the screened ranges."""
    low, high = np.log([(own.screened_from, own.screened_to) for own in _ranges(components)]).T
    points = qmc.Halton(len(low), seed=0).random(number)
    return [as_parts(components, row) for row in np.exp(low + points * (high - low))]


class ScheduleSearch:
    """Works on rates and populations of mean one, so that units do not matter.

    A loss times ``worth`` is the deviance, or the sum of squares, in the user's units.
    """

    def __init__(self, profile: Profile, method: str) -> None:
        self.unit = profile.rates.mean()
        self.y = profile.rates / self.unit
        self.poisson = method == "poisson"
        self.size = profile.exposure / profile.exposure.mean()
        self.x = profile.groups.years
        self.mean = profile.mean  # (age groups, years of age)
        self.worth = self.unit * (profile.exposure.mean() if self.poisson else self.unit)

    def _residuals(self, fitted: Floats) -> tuple[Floats, Floats]:
        """Residuals whose squares sum to the loss, and their slopes in the fitted rates."""
        if not self.poisson:
            return fitted - self.y, np.ones(len(fitted))
        fitted = np.maximum(fitted, 1e-100)
        gap = fitted - self.y
        close = np.abs(gap) < _CLOSE_FIT * fitted
        root_deviance = np.sqrt(2 * np.maximum(special.kl_div(self.y, fitted), 1e-300))
        # What the gap is divided by to give the deviance residual.
        divisor = np.where(close, np.sqrt(fitted), np.abs(gap) / root_deviance) / np.sqrt(self.size)
        return gap / divisor, self.size * divisor / fitted

    def _with_best_levels(self, parts: Parts) -> Optimum:
        """These shapes, with levels from non-negative least squares."""
        shapes = np.array([derivatives(name, values, self.x)[0] for name, values in parts.items()])
        basis = self.mean @ shapes.T  # (age groups, components)
        peaks = np.maximum(basis.max(axis=0), 1e-30)
        weights = np.ones(len(self.y))
        if self.poisson:
            weights = np.sqrt(self.size / (self.y + _ADDED_RATE))
        try:
            heights = optimize.nnls(basis / peaks * weights[:, None], self.y * weights)[0]
        except (RuntimeError, np.linalg.LinAlgError):
            heights = np.ones(len(peaks))
        levels = np.maximum(heights, _LEAST_START) / peaks
        found = {name: np.r_[a, parts[name][1:]] for name, a in zip(parts, levels, strict=True)}
        residuals, _ = self._residuals(basis @ levels)
        return Optimum(found, float(np.sum(residuals**2)), converged=False)

    def _linearise(self, components: list[str], vector: Floats, levels: Ints) -> _Linearised:
        """At a point whose entries at ``levels`` are heights: each level times its shape's peak."""
        blocks = []
        peaks = []
        for name, values in as_parts(components, vector).items():
            # The shape s, then its derivatives s', with a column for each age group.
            block = derivatives(name, np.r_[1.0, values[1:]], self.x) @ self.mean.T
            at_peak = block[:, block[0].argmax()].copy()
            peak = max(at_peak[0], 1e-100)
            # The component is height * s / peak, and the peak moves with the shape too.
            block /= peak
            block[1:] = values[0] * (block[1:] - np.outer(at_peak[1:] / peak, block[0]))
            blocks.append(block)
            peaks.append(peak)
        rows = np.concatenate(blocks)
        residuals, slopes = self._residuals(vector[levels] @ rows[levels])
        return _Linearised(residuals, (rows * slopes).T, np.array(peaks))

    def polish(self, parts: Parts, steps: int = 50, tol: float = 1e-8) -> Optimum:
        """The nearest minimum. Working in heights, in place of levels, straightens ridges."""
        components = list(parts)
        levels = np.cumsum([0, *map(len, parts.values())])[:-1]
        bounds = limits(components)
        start = np.clip(np.concatenate(list(parts.values())), *bounds)
        latest = self._linearise(components, start, levels)
        start[levels] *= latest.peaks

        def residuals(vector: Floats) -> Floats:
            nonlocal latest
            latest = self._linearise(components, vector, levels)
            return latest.residuals

        def jacobian(vector: Floats) -> Floats:
            # It is only ever asked for at the point evaluated last.
            return latest.jacobian

        names = parameter_names(components)
        scale = [_AGE_SCALE if name.startswith("mu") else _OTHER_SCALE for name in names]
        with np.errstate(all="ignore"):
            found = optimize.least_squares(
                residuals,
                start,
                jacobian,
                bounds,
                x_scale=scale,
                ftol=tol,
                xtol=tol,
                gtol=1e-14,
                max_nfev=steps,
            )
        vector = found.x.copy()
        vector[levels] /= self._linearise(components, vector, levels).peaks
        return Optimum(as_parts(components, vector), 2 * found.cost, converged=found.status > 0)

    def finish(self, parts: Parts) -> Optimum:
        """Polish to full precision, which along a flat ridge may take many steps."""
        return self.polish(parts, steps=1500, tol=1e-13)

    def _best_of(self, starts: list[Parts], n_polished: int) -> Optimum:
        screened = sorted(map(self._with_best_levels, starts), key=lambda optimum: optimum.loss)
        return lowest(self.polish(optimum.parts) for optimum in screened[:n_polished])

    def best(self, components: Sequence[str], thorough: bool = True) -> Optimum:
        n_polished = 5 if thorough else 3
        n_rounds = 3 if thorough else 1
        shaped = [name for name in components if name != "constant"]
        best = self._best_of(_shapes(components, _SCHEDULE_SHAPES), n_polished)
        for _ in range(n_rounds):
            loss_before = best.loss
            for name in shaped:
                shapes = _shapes([name], _COMPONENT_SHAPES[len(COMPONENTS[name])])
                starts = [best.parts | shape for shape in shapes]
                # A small retirement peak can settle on any bump of noise, so it gets more tries.
                tries = 4 if thorough and name == "retirement" else 1
                best = lowest([best, self._best_of(starts, tries)])
            if best.loss > loss_before * (1 - _LEAST_GAIN):
                break
        return self.finish(best.parts) if thorough else best

    def in_units(self, parts: Parts) -> Parts:
        """Levels in the user's units. A component too small to matter is exactly zero."""
        found = {}
        for name, values in parts.items():
            height = values[0] * (self.mean @ derivatives(name, values, self.x)[0]).max()
            level = values[0] * self.unit if height > _NEGLIGIBLE else 0.0
            found[name] = np.r_[level, values[1:]]
        return found
