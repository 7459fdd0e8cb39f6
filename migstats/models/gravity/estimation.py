"""Setting separated rows aside, and running each estimator."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.cells import locate
from ...numerics.families import (
    Family,
    Gamma,
    LogNormal,
    MinimumChiSquared,
    NegativeBinomial,
    Poisson,
)
from ...numerics.layouts import Layout, choose_layout
from ...numerics.newton import NewtonFit, Problem, fit_newton
from ...numerics.rank import independent_columns
from ...numerics.separation import Support, find_support
from ...numerics.twoway import fit_two_way
from .profiles import ProfileSearch
from .sample import Sample

METHODS = {
    "poisson": "Poisson",
    "negbin": "Negative binomial",
    "gamma": "Gamma",
    "ols": "OLS on logs",
    "min_chi2": "Minimum χ²",
}
SEPARATED = "separated"
# A contiguity factor beyond exp(±15) is running off to its bound, however little the fit moves.
_RUNAWAY = 15


@dataclass(frozen=True)
class Estimator:
    """``alpha`` is the negative binomial's, if it was given."""

    method: str = "poisson"
    alpha: float | None = None
    tol: float = 1e-8
    maxiter: int = 100


@dataclass(frozen=True)
class GravitySolution:
    """``kept`` marks the rows that are not separated, and ``mu`` is their fit.

    ``slopes`` are on the fit's own scale, and NaN where not identified. Each absorbed term has
    its levels' flat ``keys`` and their ``effects``.
    """

    estimator: Estimator
    kept: Bools
    mu: Floats
    slopes: Floats
    keys: tuple[Ints, ...]
    effects: tuple[Floats, ...]
    alpha: float
    rank: int
    exact: bool
    converged: bool
    iterations: int

    @property
    def identified(self) -> Bools:
        return ~np.isnan(self.slopes)

    @property
    def family(self) -> Family:
        return family_of(self.estimator.method, self.alpha)


def family_of(method: str, alpha: float) -> Family:
    if method == "negbin" and alpha > 0:
        return NegativeBinomial(alpha)
    others = {"gamma": Gamma(), "ols": LogNormal(), "min_chi2": MinimumChiSquared()}
    return others.get(method, Poisson())


def _rows(columns: Floats, chosen: Bools) -> Floats:
    return columns if chosen.all() else columns[chosen]


def _identify(sample: Sample) -> tuple[Support, Bools]:
    """Only linear terms can separate; a curve is judged by its slope where the fit starts."""
    doubtful = sample.doubtful(sample.y > 0)
    linear = sample.regressors.linear[doubtful]
    columns = sample.regressors.jacobian(None, doubtful)
    identified = np.ones(len(linear), dtype=bool)
    support, identified[linear] = find_support(
        sample.index, sample.effects, sample.y > 0, _rows(columns, linear)
    )
    if not linear.all():
        identified[identified] = independent_columns(
            sample.index.take(support.kept), sample.effects, columns[identified][:, support.kept]
        )
    found = ~doubtful
    found[doubtful] = identified
    return support, found


def _estimate(
    layout: Layout, problem: Problem, estimator: Estimator, near: NewtonFit | None = None
) -> tuple[NewtonFit, float]:
    method = estimator.method
    alpha = estimator.alpha or 0.0
    start = None
    tol = estimator.tol
    maxiter = estimator.maxiter
    search = ProfileSearch(layout, problem, tol, maxiter)
    if method != "ols":
        steps = maxiter if method == "poisson" else 100
        start = fit_two_way(layout, problem, tol, steps, near)
        start = start or fit_newton(layout, problem, Poisson(), start=near, tol=tol, maxiter=steps)
        if method == "poisson":
            return search.over_curves(Poisson(), start), alpha
        if method == "negbin" and estimator.alpha is None:
            return search.over_alpha(start)
    family = family_of(method, alpha)
    fit = fit_newton(layout, problem, family, start=start, tol=tol, maxiter=maxiter)
    return search.over_curves(family, fit), alpha


def _restart(full: GravitySolution | None, layout: Layout, order: Ints) -> NewtonFit | None:
    """A solution on more rows, as the start of a fit of the same coefficients."""
    if full is None or len(order) < full.identified.sum() or not full.converged:
        return None
    parts = [
        own[locate(keys, wanted)]
        for own, keys, wanted in zip(full.effects, full.keys, layout.keys, strict=True)
    ]
    return NewtonFit(full.slopes[order], np.concatenate([np.empty(0), *parts]), full.mu, False, 0)


def solve(
    sample: Sample, estimator: Estimator, start: GravitySolution | None = None
) -> tuple[GravitySolution, Sample, Layout]:
    """The solution, and the rows that are not separated with their layout."""
    support, identified = _identify(sample)
    sample = sample.keep(support.kept, SEPARATED)
    regressors = sample.regressors
    layout = choose_layout(sample.index, sample.effects)
    straight = identified & regressors.linear
    curved = identified & ~regressors.linear
    decays = dict(enumerate(regressors.decays, regressors.width))
    columns = regressors.sparse_jacobian() if identified.any() else None
    problem = Problem(
        sample.y,
        regressors.jacobian(None, straight & (columns is None)),
        regressors.offset,
        sample.weights,
        [decay.curve for k, decay in decays.items() if curved[k]],
        separable=not support.exact,
        sparse_columns=None if columns is None else columns[straight],
    )
    order = np.r_[np.flatnonzero(straight), np.flatnonzero(curved)]
    fit, alpha = _estimate(layout, problem, estimator, _restart(start, layout, order))
    if columns is not None and not fit.converged and fit.iterations < estimator.maxiter:
        # Cross-products have lost too many digits.
        problem = replace(problem, columns=regressors.jacobian(None, straight), sparse_columns=None)
        fit, alpha = _estimate(layout, problem, estimator)
    slopes = np.full(len(identified), np.nan)
    slopes[order] = fit.slopes
    runaway = any(
        curved[k] and decay.kind == "contiguity" and abs(slopes[k]) > _RUNAWAY
        for k, decay in decays.items()
    )
    search = ProfileSearch(layout, problem, estimator.tol, estimator.maxiter)
    runaway = runaway or search.runs_off(family_of(estimator.method, alpha), fit)
    solution = GravitySolution(
        estimator,
        support.kept,
        fit.mu,
        slopes,
        tuple(layout.keys),
        tuple(fit.effects[levels] for levels in layout.slices),
        alpha,
        support.rank + int(identified.sum()),
        support.exact,
        fit.converged and not runaway,
        fit.iterations,
    )
    return solution, sample, layout


def only_terms(sample: Sample, chosen: Bools) -> Sample:
    """The sample with some of its parameters, for a restricted fit."""
    regressors = sample.regressors
    width = sample.regressors.width
    decays = tuple(d for d, kept in zip(regressors.decays, chosen[width:], strict=True) if kept)
    names = dict(n for n, kept in zip(sample.terms.names.items(), chosen, strict=True) if kept)
    return replace(
        sample,
        terms=replace(sample.terms, names=names),
        regressors=replace(regressors, columns=regressors.columns[chosen[:width]], decays=decays),
    )


def null_fit(sample: Sample, estimator: Estimator) -> tuple[Floats, float]:
    """The means and alpha of the model with only a constant and the offset."""
    y = sample.y
    offset = sample.regressors.offset
    weights = sample.weights
    if estimator.method == "poisson":
        size = np.ones(len(y)) if offset is None else np.exp(offset - offset.max())
        return size * np.average(y, weights=weights) / np.average(size, weights=weights), 0.0
    problem = Problem(y, np.ones((1, len(y))), offset, weights)
    layout = choose_layout(sample.index, ())
    fit, alpha = _estimate(layout, problem, replace(estimator, maxiter=100))
    return fit.mu if fit.converged else np.full(len(y), np.nan), alpha
