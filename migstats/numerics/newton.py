"""Newton's method for a log-link model with absorbed effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from .absorb import NormalEquations
from .arrays import Floats, Ints
from .families import Family, Gamma, LogNormal, Poisson
from .islands import FAINT, balance_islands
from .layouts import Layout
from .rank import column_scales
from .scaling import sweep
from .slopes import SparseColumns, sparse_scales

# Under this share of the flows, rounding keeps a mean from settling in its logarithm.
_SMALL = 1e-5
# The most that one step may move a log mean.
_FAR = 20


class Curve(Protocol):
    """A term of the log mean that is not linear in its one parameter."""

    @property
    def reach(self) -> float:
        """How far from 0 to look for other optima."""

    def value(self, parameter: float) -> Floats: ...

    def slope(self, parameter: float) -> Floats: ...

    def second_derivative(self, parameter: float) -> Floats: ...


@dataclass(frozen=True)
class Problem:
    """Regressors are the rows of ``columns``; the curves' parameters follow their slopes.

    ``separable`` says that separated cells may remain, so that a vanishing mean is a bad sign.
    ``sparse_columns`` takes the place of both ``columns`` and ``curves``, which are then empty.
    """

    y: Floats
    columns: Floats
    offset: Floats | None = None
    weights: Floats | None = None
    curves: Sequence[Curve] = ()
    separable: bool = False
    sparse_columns: sparse.csr_array | None = None


@dataclass(frozen=True)
class NewtonFit:
    slopes: Floats
    effects: Floats
    mu: Floats
    converged: bool
    iterations: int
    loss: float = np.nan


@dataclass(frozen=True)
class _Point:
    slopes: Floats
    effects: Floats
    eta: Floats
    mu: Floats
    loss: float


def gram_root(columns: Floats, weights: Floats) -> Floats:
    """Upper triangular R with R'R the weighted cross-products of the rows of ``columns``."""
    gram = (columns * weights) @ columns.T
    lengths = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    if len(gram) and np.linalg.eigvalsh(gram / lengths / lengths[:, None])[0] < 1e-6:
        # Cross-products would lose too many digits here.
        return np.asarray(np.linalg.qr((columns * np.sqrt(weights)).T, mode="r"))
    return np.asarray(np.linalg.cholesky(gram).T)


def less_bends(root: Floats, bends: Floats, least: float) -> Floats:
    """The root of R'R less a diagonal, if that leaves every direction the ``least`` share."""
    inverse = linalg.solve_triangular(root, np.eye(len(root)))
    relative = np.eye(len(root)) - (inverse.T * bends) @ inverse
    if not np.linalg.eigvalsh(relative)[0] > least:
        return root
    return np.asarray(np.linalg.cholesky(relative).T @ root)


class _Solver:
    """The packed problem. Padding cells sit at y = 1, eta = 0, and carry no curvature."""

    def __init__(self, layout: Layout, problem: Problem, family: Family) -> None:
        self.layout = layout
        self.family = family
        self.curves = problem.curves
        self.y = layout.pack(problem.y, 1.0)
        self.weights = None if problem.weights is None else layout.pack(problem.weights)
        self.offset = None if problem.offset is None else layout.pack(problem.offset)
        self.n_linear = len(problem.columns)
        self.scales = np.r_[column_scales(problem.columns), np.ones(len(self.curves))]
        # The scaled regressors less their projection on the effects, updated as weights change.
        self.residuals = np.empty((len(self.scales), layout.size))
        for k, column in enumerate(problem.columns):
            np.divide(layout.pack(column), self.scales[k], out=self.residuals[k])
        self.projection = np.zeros((layout.n_levels, len(self.scales)))
        self.dense = False
        self.margins = None
        # These two criteria weigh a cell the same however small its mean.
        relative = isinstance(family, Gamma | LogNormal)
        self.largest = 0.0 if relative or problem.separable else float(problem.y.max(initial=0))
        if isinstance(family, Poisson):
            self.margins = layout.sums(self._weighted(self.y.copy()))

    def _weighted(self, values: Floats) -> Floats:
        values[self.layout.pads] = 0
        return values if self.weights is None else values * self.weights

    def _linear_terms(self, slopes: Floats) -> Floats:
        """Valid only before the first step, which projects the regressors."""
        return slopes[: self.n_linear] @ self.residuals[: self.n_linear]

    def _curve_terms(self, slopes: Floats) -> Floats | float:
        pairs = zip(self.curves, slopes[self.n_linear :], strict=True)
        return sum((self.layout.pack(curve.value(value)) for curve, value in pairs), 0.0)

    def begin(self, start: NewtonFit | None) -> _Point:
        slopes = np.zeros(len(self.scales)) if start is None else start.slopes * self.scales
        effects = np.zeros(self.layout.n_levels) if start is None else start.effects
        eta = np.zeros(self.layout.size) if self.offset is None else self.offset.copy()
        if start is not None:
            eta += self._linear_terms(slopes) + self._curve_terms(slopes)
            return self.evaluate(slopes, effects, self.layout.add(eta, effects), balance=False)
        if self.curves:
            eta += self._curve_terms(slopes)
        if self.offset is not None or not self.layout.slices:
            # An offset may be on any scale: regress it out, so that no exponential overflows.
            point = self._least_squares_start(slopes, eta, self.y.mean())
            if not (np.isfinite(point.loss) and point.mu.min() > _SMALL**4 * self.largest):
                # Zero flows with vanishing offsets have dragged the other cells away.
                other = self._least_squares_start(slopes, eta, FAINT * self.y.mean())
                if other.loss < point.loss or not np.isfinite(point.loss):
                    return other
            return point
        return self.evaluate(slopes, effects, eta, balance=True)

    def _least_squares_start(self, slopes: Floats, eta: Floats, added: float) -> _Point:
        """A start from weighted least squares on the logs of the flows plus a constant."""
        weights = self._weighted(self.y + added)
        gap = np.log(self.y + added) - eta
        change, shift, move = self.direction(slopes, weights * gap, weights, 1e-3, linear=True)
        return self.evaluate(slopes + change, shift, eta + move, balance=True)

    def evaluate(self, slopes: Floats, effects: Floats, eta: Floats, *, balance: bool) -> _Point:
        pads = self.layout.pads
        eta[pads] = 0
        mu = np.exp(eta)
        if balance and self.margins is not None and self.layout.slices:
            # Scaling to the margins mends at once what Newton's steps mend one unit at a time.
            fitted = self._weighted(mu)
            shift = sweep(self.layout, fitted, self.margins)
            effects = effects + shift
            self.layout.add(eta, shift)[pads] = 0
            mu = fitted if self.weights is None else np.exp(eta)
            mu[pads] = 1
            if not mu.min() > 0:
                mu = np.exp(eta)
        return _Point(slopes, effects, eta, mu, self.family.loss(self.y, eta, mu, self.weights))

    def direction(
        self, slopes: Floats, score: Floats, weights: Floats, tolerance: float, *, linear: bool
    ) -> tuple[Floats, Floats, Floats]:
        """The step in the slopes, in the effects, and to first order in the log mean."""
        layout = self.layout
        residuals = self.residuals
        for k, curve in enumerate(self.curves, self.n_linear):
            residuals[k] = layout.pack(curve.slope(slopes[k]))
            layout.add(residuals[k], -self.projection[:, k])
        equations = NormalEquations(layout, weights, dense=self.dense)
        sums = [layout.sums(column * weights) for column in residuals]
        solved = equations.solve(np.column_stack([*sums, layout.sums(score)]), tolerance)
        self.dense = equations.dense
        self.projection += solved[:, :-1]
        for k, column in enumerate(residuals):
            layout.add(column, -solved[:, k])
        change = np.zeros(len(slopes))
        moving = self.n_linear if linear else len(slopes)
        if moving:
            root = gram_root(residuals[:moving], weights)
            if self.curves and not linear:
                root = self._with_second_derivatives(root, slopes, score)
            change[:moving] = linalg.cho_solve((root, False), residuals[:moving] @ score)
        move = layout.add(np.dot(change, residuals), solved[:, -1])
        move[layout.pads] = 0
        return change, solved[:, -1] - self.projection @ change, move

    def _with_second_derivatives(self, root: Floats, slopes: Floats, score: Floats) -> Floats:
        bends = np.zeros(len(slopes))
        for k, curve in enumerate(self.curves, self.n_linear):
            bends[k] = self.layout.pack(curve.second_derivative(slopes[k])) @ score
        return less_bends(root, bends, 0.1)

    def _effective_move(self, point: _Point, move: Floats, curvature: Floats) -> float:
        """The largest move, each cell's discounted as far as its mean is and stays negligible."""

        def largest(cells: slice | Ints) -> float:
            own = move[cells]
            y = self.y[cells]
            weight = np.maximum(np.exp(point.eta[cells] + np.maximum(own, 0)), curvature[cells])
            weight /= _SMALL * np.where(y > 0, y, self.largest)
            return float(np.abs(own * np.minimum(weight, 1)).max(initial=0))

        # Only the cells that move further than a sample's largest move can exceed it.
        least = largest(slice(None, None, 61))
        return max(largest(np.flatnonzero(~(np.abs(move) <= least))), least)

    def advance(self, point: _Point, tolerance: float) -> tuple[_Point | None, float]:
        """The next point, None if none is better, and the full step's largest change."""
        score, curvature = self.family.derivatives(self.y, point.mu)
        change, shift, move = self.direction(
            point.slopes, self._weighted(score), self._weighted(curvature), tolerance, linear=False
        )
        size = stride = float(max(move.max(), -move.min()))
        if point.mu.min() < _SMALL * self.largest:
            stride = self._effective_move(point, move, curvature)
            # A slope that runs off to infinity moves negligible means only, and must still count.
            size = max(stride, min(size, float(np.abs(change).max(initial=0))))
        if stride > _FAR and self.margins is not None and not self.curves:
            # A mean far below its flow asks for a leap, which would shorten every cell's step.
            # More curvature there keeps the direction downhill, and the leap moderate.
            firmer = self._weighted(np.maximum(curvature, score))
            change, shift, move = self.direction(
                point.slopes, self._weighted(score), firmer, tolerance, linear=False
            )
            stride = float(np.abs(move).max())
            if point.mu.min() < _SMALL * self.largest:
                stride = self._effective_move(point, move, curvature)
        if self.curves:
            # Leave the curves' share of the move to be evaluated exactly.
            for k, curve in enumerate(self.curves, self.n_linear):
                move -= change[k] * self.layout.pack(curve.slope(point.slopes[k]))
        length = min(1.0, _FAR / stride) if stride else 1.0
        for _ in range(40):
            slopes = point.slopes + length * change
            eta = point.eta + (move if length == 1 else length * move)
            if self.curves:
                eta += self._curve_terms(slopes) - self._curve_terms(point.slopes)
            trial = self.evaluate(slopes, point.effects + length * shift, eta, balance=size > 0.5)
            # A short step cannot overshoot, and its gain may be lost in rounding.
            safe = size < (1e-5 if self.curves else 0.05)
            if np.isfinite(trial.loss) and (safe or trial.loss <= point.loss):
                return trial, size
            length /= 2
        return None, size


class _SparseSolver(_Solver):
    """The same steps, from the cross-products of sparse regressors."""

    def __init__(self, layout: Layout, problem: Problem, family: Family) -> None:
        super().__init__(layout, problem, family)
        columns = sparse.csr_array(problem.sparse_columns)
        self.scales = sparse_scales(columns)
        self.n_linear = len(self.scales)
        self.regressors = SparseColumns(layout, columns)

    def _linear_terms(self, slopes: Floats) -> Floats:
        return self.layout.pack(slopes / self.scales @ self.regressors.columns)

    def direction(
        self, slopes: Floats, score: Floats, weights: Floats, tolerance: float, *, linear: bool
    ) -> tuple[Floats, Floats, Floats]:
        layout = self.layout
        sums = self.layout.sums(score)
        equations, projection, net, lengths = self.regressors.partial_out(layout.unpack(weights))
        gradient = self.regressors.columns @ layout.unpack(score) - sums @ projection
        change = linalg.cho_solve(linalg.cho_factor(net), gradient / lengths) / lengths
        shift = equations.solve(sums[:, None])[:, 0] - projection @ change
        move = layout.add(self._linear_terms(change * self.scales), shift)
        move[layout.pads] = 0
        return change * self.scales, shift, move


def settle_islands(layout: Layout, problem: Problem, fit: NewtonFit, logs: Floats) -> NewtonFit:
    """Finish a fit in the directions that move negligible means only."""
    solid = (problem.y > 0) | (fit.mu > FAINT * problem.y.max())
    weighted = logs if problem.weights is None else logs + np.log(problem.weights)
    shift = balance_islands(layout, weighted, solid)
    if not shift.any():
        return fit
    mu = np.exp(logs + layout.unpack(layout.expand(shift)))
    return replace(fit, effects=fit.effects + shift, mu=mu)


def step_tolerance(size: float) -> float:
    """How well to solve for the effects, after a step of this size."""
    return float(np.clip(size / 10, 1e-6, 0.03))


def has_converged(size: float, previous: float, tol: float) -> bool:
    # The error left is about this step times the rate at which the steps shrink.
    rate = 10 * size / previous if np.isfinite(previous) else 1.0
    return size <= tol or (size <= 1e3 * tol and size * rate <= tol)


def fit_newton(
    layout: Layout,
    problem: Problem,
    family: Family,
    *,
    start: NewtonFit | None = None,
    tol: float = 1e-8,
    maxiter: int = 100,
) -> NewtonFit:
    """Minimise the family's loss until each log mean that matters has settled to ``tol``."""
    solver = (_Solver if problem.sparse_columns is None else _SparseSolver)(layout, problem, family)
    converged = False
    iterations = 0
    size = np.inf
    with np.errstate(all="ignore"):
        point = solver.begin(start)
        while iterations < maxiter and not converged:
            iterations += 1
            previous = size
            try:
                advanced, size = solver.advance(point, step_tolerance(size))
            except (np.linalg.LinAlgError, FloatingPointError, ValueError):
                break
            if advanced is None:
                break
            point = advanced
            converged = has_converged(size, previous, tol)
    mu = layout.unpack(point.mu)
    slopes = point.slopes / solver.scales
    fit = NewtonFit(slopes, point.effects, mu, converged, iterations, point.loss)
    if converged and mu.min(initial=np.inf) < FAINT * solver.largest:
        return settle_islands(layout, problem, fit, layout.unpack(point.eta))
    return fit
