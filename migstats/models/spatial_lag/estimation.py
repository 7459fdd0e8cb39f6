"""Maximum likelihood, with the slopes and the variance concentrated out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._support.errors import InputError
from ...base.saving.records import Record
from ...numerics.absorb import NormalEquations
from ...numerics.arrays import Floats
from ...numerics.cells import CellIndex
from ...numerics.layouts import ListLayout
from ...numerics.rank import column_scales, split_columns
from .filtering import Filter
from .forms import FORMS, Form
from .pairs import LagSample

Objective = Callable[[Floats], float]
_MOST_STEPS = 60
# Closer than this to an unstable filter, differences of the likelihood are mostly rounding.
_EDGE = 1e-5


class Regressions:
    """The response and its three lags, each regressed on the design. All the forms share them."""

    def __init__(self, pairs: LagSample) -> None:
        self.filter = Filter(pairs.neighbours, pairs.hollow)
        size = len(pairs.zones)
        self.nobs = len(pairs.y)
        effects = [(pairs.ends.index(end),) for end in pairs.absorbed]
        layout = ListLayout(CellIndex(pairs.codes, (size, size), self.nobs), effects)
        self._effects = NormalEquations(layout, np.ones(self.nobs))
        scales = column_scales(pairs.x)
        x = self._demeaned(pairs.x / scales[:, None])
        self.kept = split_columns(x)[0] if len(x) else np.zeros(0, dtype=bool)
        self.rank = int(self.kept.sum()) + len(effects) * (size - 1) + bool(effects)
        self._basis, triangle = np.linalg.qr(x[self.kept].T)
        root = np.linalg.inv(triangle) / scales[self.kept, None]
        self.inverse = root @ root.T

        lags = self.filter.lags(pairs.square(pairs.y)).reshape(3, -1)[:, pairs.cells]
        columns = np.vstack([pairs.y if pairs.offset is None else pairs.y - pairs.offset, lags])
        self.scales = column_scales(columns)
        self.slopes = root @ (self._demeaned(columns) @ self._basis).T
        self.residuals = self._unexplained(columns)
        self.products = self.residuals @ self.residuals.T
        # Found from the span, so that dummies count as absorbed effects do.
        by_zone = np.random.default_rng(0).normal(size=size)
        self.zone_effects = tuple(self.spans(by_zone[codes]) for codes in pairs.codes)

    def _demeaned(self, columns: Floats) -> Floats:
        columns = columns.copy()
        self._effects.partial_out(columns)
        return columns

    def _unexplained(self, columns: Floats) -> Floats:
        columns = self._demeaned(columns)
        return columns - columns @ self._basis @ self._basis.T

    def spans(self, values: Floats) -> bool:
        return bool(
            np.linalg.norm(self._unexplained(values[None])) <= 1e-8 * np.linalg.norm(values)
        )

    def variance(self, rho: Floats, corrected: bool) -> float:
        weights = np.append(1, -rho)
        return float(weights @ self.products @ weights) / self._free_rows(corrected)

    def _free_rows(self, corrected: bool) -> int:
        ends = sum(self.zone_effects) if corrected else 0
        return self.nobs - ends * (self.filter.size - 1) - bool(ends)

    def loglike(self, rho: Floats, corrected: bool, exact: bool = True) -> float:
        """If ``corrected``, the likelihood of what the zone effects leave, after Lee and Yu."""
        if self.filter.room(rho) < _EDGE / 2:
            return -np.inf
        logdet = self.filter.logdet(rho, exact=exact)
        if corrected:
            spectrum = self.filter.spectrum(rho)
            taken = np.zeros(spectrum.shape, dtype=bool)
            taken[:, -1] |= self.zone_effects[0]
            taken[-1] |= self.zone_effects[1]
            logdet -= np.log(spectrum[taken]).sum()
        spread = np.log(2 * np.pi * self.variance(rho, corrected)) + 1
        return float(logdet - self._free_rows(corrected) / 2 * spread)


@dataclass(frozen=True)
class LagSolution:
    """``covariance`` is that of the three ρ, then of the slopes that are identified."""

    form: str
    corrected: bool
    rho: Floats
    slopes: Floats
    covariance: Floats
    sigma2: float
    llf: float
    converged: bool


# fmt: off
SOLUTION = Record(
    LagSolution, form="form", corrected="corrected", rho="rho", slopes="slopes",
    covariance="covariance", sigma2="sigma2", llf="llf", converged="converged",
)
# fmt: on


def _derivatives(f: Objective, at: Floats, value: float, h: float) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, by central differences that share their points."""
    steps = h * np.eye(len(at))
    up, down = (np.array([f(at + sign * step) - value for step in steps]) for sign in (1, -1))
    second = np.diag(up + down)
    for a, b in combinations(range(len(at)), 2):
        both = f(at + steps[a] + steps[b]) + f(at - steps[a] - steps[b]) - 2 * value
        second[a, b] = second[b, a] = (both - second[a, a] - second[b, b]) / 2
    return (up - down) / (2 * h), -second / h**2


def _climb(f: Objective, room: Objective, at: Floats) -> tuple[Floats, Floats | None]:
    """Newton's method. Returns the point, and its covariance if it is an interior maximum."""
    value = f(at)
    for _ in range(_MOST_STEPS):
        if room(at) < _EDGE:
            break
        gradient, information = _derivatives(f, at, value, min(1e-4, room(at) / 50))
        sizes, axes = np.linalg.eigh(information)
        inverse = axes / np.maximum(np.abs(sizes), 1e-8) @ axes.T
        step = inverse @ gradient
        if sizes[0] > 0 and gradient @ step < 1e-6 and room(at + step) > _EDGE:
            return at + step, inverse
        # A step that lands against the edge would be stuck there.
        while room(at + step) < room(at) / 4 or (reached := f(at + step)) < value:
            step = step / 2
            if np.abs(step).max() < 1e-10:
                return at, None
        at = at + step
        value = reached
    return at, None


def _check_identified(regressions: Regressions, form: Form) -> None:
    moved = form.jacobian(np.zeros(form.size)).T @ regressions.residuals[1:]
    columns = np.vstack([moved, regressions.residuals[0]]) / regressions.scales.max(initial=1e-300)
    if regressions.nobs <= regressions.rank + form.size or not split_columns(columns)[0].all():
        raise InputError(
            "The formula leaves too little variation in the flows, or in their neighbours' means, "
            "to estimate this model. Use more zones, fewer terms or a simpler form=."
        )


def estimate(regressions: Regressions, name: str, corrected: bool) -> LagSolution:
    form = FORMS[name]
    _check_identified(regressions, form)

    def climb(start: Floats, exact: bool) -> tuple[Floats, Floats | None]:
        return _climb(
            lambda free: regressions.loglike(form.rho(free), corrected, exact),
            lambda free: regressions.filter.room(form.rho(free)),
            start,
        )

    free = np.zeros(form.size)
    inverse = None
    if form.size:
        near, found = climb(free, exact=False)
        free, inverse = climb(near if found is not None else near / 2, exact=True)
    converged = inverse is not None or not form.size
    inverse = np.full((form.size,) * 2, np.nan) if inverse is None else inverse
    rho = form.rho(free)
    jacobian = form.jacobian(free)
    sigma2 = regressions.variance(rho, corrected)
    carried = np.vstack([jacobian, -regressions.slopes[:, 1:] @ jacobian])
    covariance = carried @ inverse @ carried.T
    covariance[3:, 3:] += sigma2 * regressions.inverse
    slopes = regressions.slopes @ np.append(1, -rho)
    llf = regressions.loglike(rho, corrected)
    return LagSolution(name, corrected, rho, slopes, covariance, sigma2, llf, converged)
