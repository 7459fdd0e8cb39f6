"""Setting separated rows aside, and running each estimator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.cells import locate
from ...numerics.censoring import HiddenCells, fit_censored
from ...numerics.families import (
    Family,
    Gamma,
    LogNormal,
    MinimumChiSquared,
    NegativeBinomial,
    Normal,
    Poisson,
)
from ...numerics.layouts import Layout, choose_layout
from ...numerics.least_squares import fit_least_squares, fit_logs
from ...numerics.newton import NewtonFit, Problem, fit_newton
from ...numerics.poisson import fit_poisson
from ...numerics.rank import independent_columns
from ...numerics.separation import Support, find_support
from .profiles import ProfileSearch
from .sample import Regressors, Sample

METHODS = {
    "poisson": "Poisson",
    "negbin": "Negative binomial",
    "gamma": "Gamma",
    "ols": "OLS on logs",
    "min_chi2": "Minimum χ²",
    "linear": "Least squares",
}
LEAST_SQUARES = ("ols", "linear")
SEPARATED = "separated"
# A contiguity factor beyond exp(±15) is running off to its bound, however little the fit moves.
_RUNAWAY = 15
# The limit for the fits that the user's ``maxiter`` is not about: a start, or the null model.
_AUXILIARY_MAXITER = 100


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
    its levels' flat ``keys`` and their ``effects``. ``projection`` is a start for the errors, with
    a row for each of those levels; it is not saved.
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
    projection: Floats | None = None

    @property
    def identified(self) -> Bools:
        return ~np.isnan(self.slopes)

    @property
    def family(self) -> Family:
        return family_of(self.estimator.method, self.alpha)

    def effects_on(self, layout: Layout) -> list[Floats]:
        """Copies of each term's effects, for the levels of a layout of some of the same rows."""
        return [
            effects[locate(keys, wanted)]
            for effects, keys, wanted in zip(self.effects, self.keys, layout.keys, strict=True)
        ]

    def as_start(self, layout: Layout, order: Ints) -> NewtonFit:
        """For a fit of some of the same rows, whose slopes are these in this ``order``."""
        effects = np.concatenate([np.empty(0), *self.effects_on(layout)])
        return NewtonFit(self.slopes[order], effects, self.mu, converged=False, iterations=0)


def family_of(method: str, alpha: float) -> Family:
    if method == "negbin" and alpha > 0:
        return NegativeBinomial(alpha)
    others = {
        "gamma": Gamma(),
        "ols": LogNormal(),
        "linear": Normal(),
        "min_chi2": MinimumChiSquared(),
    }
    return others.get(method, Poisson())


def _identify(sample: Sample, method: str) -> tuple[Support, Bools]:
    """The rows that are not separated, and the parameters that those rows identify.

    Only linear terms can separate; a curve is judged by its slope where the fit starts.
    """
    # Without a log link, nothing separates.
    positive = np.ones(len(sample.y), dtype=bool) if method == "linear" else sample.y > 0
    doubtful = sample.doubtful(positive)
    # Until the last step, arrays are on the doubtful parameters alone.
    linear = sample.regressors.linear[doubtful]
    columns = sample.regressors.jacobian(None, doubtful)
    independent = np.ones(len(linear), dtype=bool)
    # Of collinear columns the last is dropped, so a stated reference level goes last.
    is_reference = np.isin(list(sample.terms.names), sample.terms.references)[doubtful]
    order = np.flatnonzero(linear)[np.argsort(is_reference[linear], kind="stable")]
    in_order = linear.all() and not is_reference.any()
    support, independent[order] = find_support(
        sample.index, sample.effects, positive, columns if in_order else columns[order]
    )
    if not linear.all():
        index = sample.index.take(support.kept)
        candidates = columns[independent][:, support.kept]
        independent[independent] = independent_columns(index, sample.effects, candidates)
    identified = ~doubtful
    identified[doubtful] = independent
    return support, identified


def _estimate(
    layout: Layout, problem: Problem, estimator: Estimator, near: NewtonFit | None = None
) -> tuple[NewtonFit, float]:
    """The fit and its alpha. Every method but OLS starts from the Poisson fit."""
    method = estimator.method
    alpha = estimator.alpha or 0.0
    tol = estimator.tol
    maxiter = estimator.maxiter
    if method == "linear":
        return fit_least_squares(layout, problem), alpha
    if method == "ols" and not problem.curves and problem.sparse_columns is None:
        return fit_logs(layout, problem), alpha
    search = ProfileSearch(layout, problem, tol, maxiter)
    if method == "poisson":
        fit = fit_poisson(layout, problem, tol, maxiter, near)
        return search.over_curves(Poisson(), fit), alpha
    start = None
    if method != "ols":
        start = fit_poisson(layout, problem, tol, _AUXILIARY_MAXITER, near)
        if method == "negbin" and estimator.alpha is None:
            return search.over_alpha(start)
    family = family_of(method, alpha)
    fit = fit_newton(layout, problem, family, start=start, tol=tol, maxiter=maxiter)
    return search.over_curves(family, fit), alpha


def _warm_start(full: GravitySolution | None, layout: Layout, order: Ints) -> NewtonFit | None:
    """A solution on more rows, as the start of a fit of the same coefficients."""
    if full is None or len(order) < full.identified.sum() or not full.converged:
        return None
    return full.as_start(layout, order)


def _problem(sample: Sample, linear: Bools, curved: Bools, *, separable: bool) -> Problem:
    """The problem in these parameters, with sparse columns if the regressors have them."""
    regressors = sample.regressors
    curves = [decay.curve for decay in compress(regressors.decays, curved[regressors.width :])]
    sparse_columns = regressors.sparse_jacobian() if linear.any() else None
    if sparse_columns is None:
        columns = regressors.jacobian(None, linear)
    else:
        columns = np.empty((0, len(sample.y)))
        sparse_columns = sparse_columns[linear]
    return Problem(
        sample.y,
        columns,
        regressors.offset,
        sample.weights,
        curves,
        separable=separable,
        sparse_columns=sparse_columns,
    )


def linear_problem(rows: Sample, solution: GravitySolution) -> Problem:
    """The problem that a model without curves has solved on these rows."""
    no_curves = np.zeros(len(solution.slopes), dtype=bool)
    return _problem(rows, solution.identified, no_curves, separable=not solution.exact)


def _contiguity_runs_off(regressors: Regressors, slopes: Floats) -> bool:
    return any(
        decay.kind == "contiguity" and not decay.linear and abs(slope) > _RUNAWAY
        for decay, slope in zip(regressors.decays, slopes[regressors.width :], strict=True)
    )


def solve(
    sample: Sample, estimator: Estimator, start: GravitySolution | None = None
) -> tuple[GravitySolution, Sample, Layout]:
    """The solution, and the rows that are not separated with their layout."""
    support, identified = _identify(sample, estimator.method)
    sample = sample.keep(support.kept, SEPARATED)
    regressors = sample.regressors
    layout = choose_layout(sample.index, sample.effects, once=estimator.method in LEAST_SQUARES)
    linear = identified & regressors.linear
    curved = identified & ~regressors.linear
    problem = _problem(sample, linear, curved, separable=not support.exact)
    if estimator.method == "linear" and problem.sparse_columns is not None:
        problem = replace(problem, columns=regressors.jacobian(None, linear), sparse_columns=None)
    # The solvers put the linear slopes first.
    order = np.r_[np.flatnonzero(linear), np.flatnonzero(curved)]

    fit, alpha = _estimate(layout, problem, estimator, _warm_start(start, layout, order))
    stalled = not fit.converged and fit.iterations < estimator.maxiter
    if stalled and problem.sparse_columns is not None:
        # Cross-products have lost too many digits.
        problem = replace(problem, columns=regressors.jacobian(None, linear), sparse_columns=None)
        fit, alpha = _estimate(layout, problem, estimator)
    slopes = np.full(len(identified), np.nan)
    slopes[order] = fit.slopes

    search = ProfileSearch(layout, problem, estimator.tol, estimator.maxiter)
    family = family_of(estimator.method, alpha)
    runs_off = _contiguity_runs_off(regressors, slopes) or (
        estimator.method != "linear" and search.runs_off(family, fit)
    )
    solution = GravitySolution(
        estimator=estimator,
        kept=support.kept,
        mu=fit.mu,
        slopes=slopes,
        keys=tuple(layout.keys),
        effects=tuple(fit.effects[levels] for levels in layout.slices),
        alpha=alpha,
        rank=support.rank + int(identified.sum()),
        exact=support.exact,
        converged=fit.converged and not runs_off,
        iterations=fit.iterations,
        projection=fit.projection,
    )
    return solution, sample, layout


def solve_censored(sample: Sample, cells: HiddenCells, start: GravitySolution) -> GravitySolution:
    """The negative binomial with hidden cells, from a Poisson fit that has the same support."""
    rows = sample.keep(start.kept, SEPARATED)
    layout = choose_layout(rows.index, rows.effects)
    linear = start.identified & rows.regressors.linear
    curved = start.identified & ~rows.regressors.linear
    problem = _problem(rows, linear, curved, separable=not start.exact)
    order = np.r_[np.flatnonzero(linear), np.flatnonzero(curved)]
    first = start.as_start(layout, order)
    fit, alpha = fit_censored(layout, problem, replace(cells, kinds=cells.kinds[start.kept]), first)
    slopes = start.slopes.copy()
    slopes[order] = fit.slopes
    return replace(
        start,
        estimator=Estimator("negbin"),
        mu=fit.mu,
        slopes=slopes,
        keys=tuple(layout.keys),
        effects=tuple(fit.effects[levels] for levels in layout.slices),
        alpha=alpha,
        converged=fit.converged,
        iterations=fit.iterations,
        projection=None,
    )


def only_terms(sample: Sample, chosen: Bools) -> Sample:
    """The sample with some of its parameters, for a restricted fit."""
    regressors = sample.regressors
    width = regressors.width
    decays = tuple(compress(regressors.decays, chosen[width:]))
    names = dict(compress(sample.terms.names.items(), chosen))
    return replace(
        sample,
        terms=replace(sample.terms, names=names),
        regressors=replace(regressors, columns=regressors.columns[chosen[:width]], decays=decays),
    )


def with_columns(sample: Sample, added: Floats | Bools, labels: Sequence[str]) -> Sample:
    """The sample with more regressors, between the formula's columns and its decays."""
    regressors = sample.regressors
    width = regressors.width
    own = regressors.jacobian(chosen=np.arange(len(regressors.linear)) < width)
    terms = list(sample.terms.names.items())
    terms[width:width] = [(label, label) for label in labels]
    return replace(
        sample,
        terms=replace(sample.terms, names=dict(terms)),
        regressors=replace(regressors, columns=np.vstack([own, added])),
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
    fit, alpha = _estimate(layout, problem, replace(estimator, maxiter=_AUXILIARY_MAXITER))
    if not fit.converged:
        return np.full(len(y), np.nan), alpha
    return fit.mu, alpha
