"""Maximum likelihood, with the slopes and the variance concentrated out.

The response and its three lags are regressed on the design once, giving coefficients Δ and the
4 × 4 cross-products R of their residuals. With τ = (1, -ρ), the slopes are Δτ, σ² = τ'Rτ / N, and

    ℓ(ρ) = log det S(ρ) - (N / 2) (log 2πσ² + 1)

for the filter S. Newton's method maximises this over a form's free parameters, with numerical
derivatives, inside the region in which S is stable.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..._support.errors import InputError
from ..._support.progress import progress_step, showing_progress
from ...numerics.absorb import NormalEquations
from ...numerics.arrays import Floats
from ...numerics.cells import CellIndex
from ...numerics.layouts import ListLayout
from ...numerics.rank import COLLINEAR, column_scales, split_columns
from .filtering import Filter
from .forms import FORMS, RHO, Form
from .pairs import LagSample

Objective = Callable[[Floats], float]
_MOST_STEPS = 60
# Closer than this to an unstable filter, differences of the likelihood are mostly rounding.
_EDGE = 1e-5
# The step of the numerical derivatives, and how many of them must fit in the distance to the edge.
_DIFFERENCE = 1e-4
_DIFFERENCES_TO_EDGE = 50
# The least curvature that a Newton step assumes in any direction.
_LEAST_CURVATURE = 1e-8
# The search has converged once a step promises less than half of this in log-likelihood.
_LEAST_GAIN = 1e-6
# A step halved to below this has found no way up.
_SHORTEST_STEP = 1e-10


def _filter_weights(rho: Floats) -> Floats:
    """τ: the weights of the response and its three lags in the filtered response."""
    return np.append(1, -rho)


def _rank_of_zone_effects(n_ends: int, n_zones: int) -> int:
    """Effects at no end, one or both. Two sets share their constant."""
    if n_ends == 0:
        return 0
    return 1 + n_ends * (n_zones - 1)


class Regressions:
    """The response and its three lags, each regressed on the design. All the forms share them."""

    def __init__(self, pairs: LagSample) -> None:
        self.filter = Filter(pairs.neighbours, without_diagonal=pairs.without_diagonal)
        size = len(pairs.zones)
        self.nobs = len(pairs.y)
        effects = [(pairs.ends.index(end),) for end in pairs.absorbed]
        layout = ListLayout(CellIndex(pairs.codes, (size, size), self.nobs), effects)
        self._effects = NormalEquations(layout, np.ones(self.nobs))

        scales = column_scales(pairs.x)
        x = self._demeaned(pairs.x / scales[:, None])
        self.kept = split_columns(x)[0] if len(x) else np.zeros(0, dtype=bool)
        self.rank = int(self.kept.sum()) + _rank_of_zone_effects(len(effects), size)
        self._basis, triangle = np.linalg.qr(x[self.kept].T)
        root = np.linalg.inv(triangle) / scales[self.kept, None]
        self.inverse = root @ root.T  # (X'X)⁻¹

        lags = self.filter.lags(pairs.square(pairs.y)).reshape(3, -1)[:, pairs.cells]
        response = pairs.y if pairs.offset is None else pairs.y - pairs.offset
        columns = np.vstack([response, lags])
        self.scales = column_scales(columns)
        self.slopes = root @ (self._demeaned(columns) @ self._basis).T  # Δ, (regressors, 4)
        self.residuals = self._unexplained(columns)
        self.products = self.residuals @ self.residuals.T  # R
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
        unexplained = np.linalg.norm(self._unexplained(values[None]))
        return bool(unexplained <= COLLINEAR * np.linalg.norm(values))

    def variance(self, rho: Floats, corrected: bool) -> float:
        weights = _filter_weights(rho)
        return float(weights @ self.products @ weights) / self._free_rows(corrected)

    def _free_rows(self, corrected: bool) -> int:
        if not corrected:
            return self.nobs
        return self.nobs - _rank_of_zone_effects(sum(self.zone_effects), self.filter.size)

    def loglike(self, rho: Floats, corrected: bool, exact: bool = True) -> float:
        """If ``corrected``, the likelihood of what the zone effects leave, after Lee and Yu."""
        progress_step()
        if self.filter.least_eigenvalue(rho) < _EDGE / 2:
            return -np.inf
        logdet = self.filter.logdet(rho, exact=exact)
        if corrected:
            # A zone effect is constant along the other end, as is W's last eigenvector.
            spectrum = self.filter.spectrum(rho)
            removed = np.zeros(spectrum.shape, dtype=bool)
            origin_effects, destination_effects = self.zone_effects
            removed[:, -1] |= origin_effects
            removed[-1, :] |= destination_effects
            logdet -= np.log(spectrum[removed]).sum()
        log_variance = np.log(2 * np.pi * self.variance(rho, corrected))
        return float(logdet - self._free_rows(corrected) / 2 * (log_variance + 1))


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


def _derivatives(f: Objective, at: Floats, value: float, h: float) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, by central differences that share their points."""
    steps = h * np.eye(len(at))
    up = np.array([f(at + step) - value for step in steps])
    down = np.array([f(at - step) - value for step in steps])
    second = np.diag(up + down)
    for a, b in combinations(range(len(at)), 2):
        both = f(at + steps[a] + steps[b]) + f(at - steps[a] - steps[b]) - 2 * value
        second[a, b] = second[b, a] = (both - second[a, a] - second[b, b]) / 2
    return (up - down) / (2 * h), -second / h**2


def _line_search(
    f: Objective, to_edge: Objective, at: Floats, value: float, step: Floats
) -> tuple[Floats, float] | None:
    """The point and value reached by halving the step until it does not descend, if any."""
    # A step that lands against the edge would be stuck there.
    closest = to_edge(at) / 4
    while True:
        if not to_edge(at + step) < closest:
            reached = f(at + step)
            if not reached < value:
                return at + step, reached
        step = step / 2
        if np.abs(step).max() < _SHORTEST_STEP:
            return None


def _maximise(f: Objective, to_edge: Objective, at: Floats) -> tuple[Floats, Floats | None]:
    """Newton's method. Returns the point, and its covariance if it is an interior maximum."""
    value = f(at)
    for _ in range(_MOST_STEPS):
        if to_edge(at) < _EDGE:
            break
        h = min(_DIFFERENCE, to_edge(at) / _DIFFERENCES_TO_EDGE)
        gradient, information = _derivatives(f, at, value, h)
        # Absolute curvatures keep the step uphill where the likelihood is not concave.
        curvatures, axes = np.linalg.eigh(information)
        inverse = (axes / np.maximum(np.abs(curvatures), _LEAST_CURVATURE)) @ axes.T
        step = inverse @ gradient
        concave = curvatures[0] > 0
        if concave and gradient @ step < _LEAST_GAIN and to_edge(at + step) > _EDGE:
            return at + step, inverse
        found = _line_search(f, to_edge, at, value, step)
        if found is None:
            break
        at, value = found
    return at, None


def _check_identified(regressions: Regressions, form: Form) -> None:
    """The lags that the form uses, and the response, must be independent net of the design."""
    lags = form.jacobian(np.zeros(form.size)).T @ regressions.residuals[1:]
    columns = np.vstack([lags, regressions.residuals[0]]) / regressions.scales.max(initial=1e-300)
    if regressions.nobs <= regressions.rank + form.size or not split_columns(columns)[0].all():
        raise InputError(
            "The formula leaves too little variation in the flows, or in their neighbours' means, "
            "to estimate this model. Use more zones, fewer terms or a simpler form=."
        )


def _free_parameters(
    regressions: Regressions, form: Form, corrected: bool
) -> tuple[Floats, Floats | None]:
    """The form's parameters at the maximum, and their covariance; None if none was reached."""
    if not form.size:
        return np.zeros(0), np.zeros((0, 0))

    def maximise(start: Floats, exact: bool) -> tuple[Floats, Floats | None]:
        return _maximise(
            lambda free: regressions.loglike(form.rho(free), corrected, exact),
            lambda free: regressions.filter.least_eigenvalue(form.rho(free)),
            start,
        )

    # The approximate determinant is far cheaper, and leaves few steps to take with the exact one.
    start, covariance = maximise(np.zeros(form.size), exact=False)
    if covariance is None:
        start = start / 2  # back from the edge
    return maximise(start, exact=True)


@showing_progress("fitting the spatial lag")
def estimate(regressions: Regressions, name: str, corrected: bool) -> LagSolution:
    form = FORMS[name]
    _check_identified(regressions, form)
    free, free_covariance = _free_parameters(regressions, form, corrected)
    converged = free_covariance is not None
    if free_covariance is None:
        free_covariance = np.full((form.size, form.size), np.nan)
    rho = form.rho(free)
    slopes = regressions.slopes @ _filter_weights(rho)
    sigma2 = regressions.variance(rho, corrected)

    # The delta method carries the error of the free parameters to ρ, and through ρ to the slopes.
    rho_jacobian = form.jacobian(free)
    jacobian = np.vstack([rho_jacobian, -regressions.slopes[:, 1:] @ rho_jacobian])
    covariance = jacobian @ free_covariance @ jacobian.T
    covariance[len(RHO) :, len(RHO) :] += sigma2 * regressions.inverse
    llf = regressions.loglike(rho, corrected)
    return LagSolution(name, corrected, rho, slopes, covariance, sigma2, llf, converged)
