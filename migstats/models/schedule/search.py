"""Finding the best schedule without starting values.

Given the shapes, the levels solve a non-negative regression, so many shapes can be screened
cheaply. The best are polished. Then each component's shape is screened again with the others held,
until that finds nothing better.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from ...numerics.arrays import Floats
from .curve import COMPONENTS, Parts, as_parts, derivatives, parameter_names
from .profile import Profile

# The limits of each shape, which keep the components apart, and the range that is screened.
SHAPES = {
    "alpha1": (0.001, 2, 0.01, 0.6),
    "alpha2": (0.001, 2, 0.03, 0.5),
    "mu2": (5, 45, 12, 38),
    "lambda2": (0.02, 5, 0.08, 2),
    "alpha3": (0.001, 2, 0.03, 1.5),
    "mu3": (45, 90, 48, 85),
    "lambda3": (0.02, 5, 0.07, 4),
    "lambda4": (0.001, 0.5, 0.005, 0.45),
}


@dataclass(frozen=True)
class Optimum:
    parts: Parts
    loss: float
    converged: bool


def limits(components: Sequence[str]) -> Floats:
    return np.array([SHAPES.get(name, (0, np.inf))[:2] for name in parameter_names(components)]).T


def _shapes(components: Sequence[str], number: int) -> list[Parts]:
    ranges = np.log([SHAPES.get(name, (1, 1))[-2:] for name in parameter_names(components)])
    points = qmc.Halton(len(ranges), seed=0).random(number)
    return [as_parts(components, row) for row in np.exp(ranges[:, 0] + points * np.diff(ranges).T)]


class ScheduleSearch:
    """Works on rates and populations of mean one, so that units do not matter."""

    def __init__(self, profile: Profile, method: str) -> None:
        self.unit = profile.rates.mean()
        self.y = profile.rates / self.unit
        self.poisson = method == "poisson"
        self.size = profile.exposure / profile.exposure.mean()
        self.x = profile.groups.years
        self.mean = profile.mean
        self.worth = self.unit * (profile.exposure.mean() if self.poisson else self.unit)

    def _residuals(self, fitted: Floats) -> tuple[Floats, Floats]:
        """Residuals whose squares sum to the loss, and their slopes in the fitted rates."""
        if not self.poisson:
            return fitted - self.y, np.ones(len(fitted))
        fitted = np.maximum(fitted, 1e-100)
        gap = fitted - self.y
        near = np.abs(gap) < 1e-5 * fitted
        root = np.sqrt(2 * np.maximum(special.kl_div(self.y, fitted), 1e-300))
        ratio = np.where(near, np.sqrt(fitted), np.abs(gap) / root) / np.sqrt(self.size)
        return gap / ratio, self.size * ratio / fitted

    def _levelled(self, parts: Parts) -> Optimum:
        basis = self.mean @ np.array([derivatives(*part, self.x)[0] for part in parts.items()]).T
        tops = np.maximum(basis.max(axis=0), 1e-30)
        weights = np.sqrt(self.size / (self.y + 0.1)) if self.poisson else np.ones(len(self.y))
        try:
            levels = optimize.nnls(basis / tops * weights[:, None], self.y * weights)[0]
        except (RuntimeError, np.linalg.LinAlgError):
            levels = np.ones(len(tops))
        # A level of exactly zero would leave its shape without a gradient.
        levels = np.maximum(levels, 1e-4) / tops
        found = {name: np.r_[a, parts[name][1:]] for name, a in zip(parts, levels, strict=True)}
        return Optimum(found, float(np.sum(self._residuals(basis @ levels)[0] ** 2)), False)

    def polish(self, parts: Parts, steps: int = 50, tol: float = 1e-8) -> Optimum:
        """The nearest minimum. Scaling each level by its shape's top straightens ridges."""
        components = list(parts)
        first = np.cumsum([0, *map(len, parts.values())])[:-1]
        kept: dict[str, Floats] = {}

        def residuals(vector: Floats) -> Floats:
            blocks = []
            tops = []
            for name, values in as_parts(components, vector).items():
                block = derivatives(name, np.r_[1.0, values[1:]], self.x) @ self.mean.T
                top = block[:, block[0].argmax()].copy()
                tops.append(max(top[0], 1e-100))
                block /= tops[-1]
                block[1:] = values[0] * (block[1:] - np.outer(top[1:] / tops[-1], block[0]))
                blocks.append(block)
            rows = np.concatenate(blocks)
            found, slopes = self._residuals(vector[first] @ rows[first])
            kept.update(jacobian=(rows * slopes).T, tops=np.array(tops))
            return found

        bounds = limits(components)
        start = np.clip(np.concatenate(list(parts.values())), *bounds)
        residuals(start)
        start[first] *= kept["tops"]
        scale = [10.0 if name.startswith("mu") else 0.3 for name in parameter_names(components)]
        with np.errstate(all="ignore"):
            # The Jacobian is only ever asked for at the point evaluated last.
            found = optimize.least_squares(
                residuals, start, lambda _: kept["jacobian"], bounds, x_scale=scale,
                ftol=tol, xtol=tol, gtol=1e-14, max_nfev=steps,
            )  # fmt: skip
        vector = found.x.copy()
        residuals(vector)
        vector[first] /= kept["tops"]
        return Optimum(as_parts(components, vector), 2 * found.cost, found.status > 0)

    def _best_of(self, starts: list[Parts], number: int) -> Optimum:
        screened = sorted(map(self._levelled, starts), key=lambda x: x.loss)
        return min((self.polish(x.parts) for x in screened[:number]), key=lambda x: x.loss)

    def best(self, components: Sequence[str], thorough: bool = True) -> Optimum:
        best = self._best_of(_shapes(components, 200), 5 if thorough else 3)
        for _ in range(3 if thorough else 1):
            before = best.loss
            for name in (name for name in components if len(COMPONENTS[name]) > 1):
                number = 24 if len(COMPONENTS[name]) == 2 else 120
                starts = [best.parts | shape for shape in _shapes([name], number)]
                tries = 4 if thorough and name == "retirement" else 1
                best = min(best, self._best_of(starts, tries), key=lambda x: x.loss)
            if best.loss > before * (1 - 1e-5):
                break
        return self.polish(best.parts, 1500, 1e-13) if thorough else best

    def in_units(self, parts: Parts) -> Parts:
        """Levels in the user's units. A component too small to matter is exactly zero."""
        found = {}
        for name, values in parts.items():
            top = values[0] * (self.mean @ derivatives(name, values, self.x)[0]).max()
            found[name] = np.r_[values[0] * self.unit if top > 1e-7 else 0.0, values[1:]]
        return found
