"""Newton's method for a log-link model with absorbed effects.

The log mean is eta = offset + X slopes + curves + D effects. An iteration goes as follows.

1. The family gives each cell's *score*, and its *curvature*, which serves as its weight.
2. One solve of the effects' equations projects the score and the regressors on the effects. The net
   regressors are kept from step to step, so only the change in their projection is solved for.
3. The net regressors give the step in the slopes, and that gives the step in the effects.
4. The step is halved until the loss falls. After a long one, a Poisson fit is also *balanced*:
   scaled to the observed margins.

A step's *size* is the most that it moves a log mean, and the fit stops when that is under ``tol``.
Negligible means are discounted in it, and ``settle_islands`` sees to them afterwards.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from .._support.progress import progress_step
from .absorb import NormalEquations
from .arrays import Floats, Ints, chunks, combine, row_products
from .families import Family, Gamma, LogNormal, Poisson
from .islands import NEGLIGIBLE_SHARE, balance_islands
from .layouts import Layout
from .rank import column_scales
from .scaling import sweep
from .slopes import SparseColumns, sparse_scales

# Under this share of the flows, rounding keeps a mean from settling in its logarithm.
_SMALL_MEAN = 1e-5
# A start with a mean under this share of the largest flow is suspect.
_SMALL_START = _SMALL_MEAN**4
# A start needs the effects only to this tolerance.
_START_TOLERANCE = 1e-3
# Later steps need them to a tenth of the last step's size, within these bounds.
_TOLERANCE_BOUNDS = 1e-6, 0.03
_PROJECTION_TOLERANCE = 0.01
# The last step's own error may be this share of ``tol``.
_FINAL_SHARE = 1e-3

# The most that one step may move a log mean, and the most times that it is halved.
_MAX_MOVE = 20
_MAX_HALVINGS = 40
# After a longer step than this, balancing gains more than it costs.
BALANCE_STEP = 0.5
# A shorter step than this cannot overshoot, and its gain may be lost in rounding: it is accepted.
SAFE_STEP = 0.05
# Curves need not be convex, so much less is safe with them.
_SAFE_CURVED_STEP = 1e-5
# The last step may be this many times ``tol``, if the steps shrink fast enough,
_LAST_STEP_SLACK = 1e3
# even supposing that the next shrinks this many times less.
_RATE_MARGIN = 10

# Curves' second derivatives are used only if they leave this share of the curvature.
_LEAST_CURVATURE_SHARE = 0.1
# Below this eigenvalue, on a unit diagonal, cross-products lose too many digits.
_LEAST_GRAM_EIGENVALUE = 1e-6
# A sample takes one cell in this many: a prime, so that it seldom follows a table's columns.
_SAMPLE_STRIDE = 61


class Curve(Protocol):
    """A term of the log mean that is not linear in its one parameter."""

    @property
    def reach(self) -> float:
        """How far from 0 to look for other optima."""

    def value(self, parameter: float) -> Floats:
        """Each cell's part of the log mean."""

    def slope(self, parameter: float) -> Floats:
        """Its first derivative in the parameter."""

    def second_derivative(self, parameter: float) -> Floats:
        """Its second derivative in the parameter."""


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
    """``projection`` is nearly the regressors' on the effects, if the solver has it to hand."""

    slopes: Floats
    effects: Floats
    mu: Floats
    converged: bool
    iterations: int
    loss: float = np.nan
    projection: Floats | None = None


@dataclass(frozen=True)
class _Point:
    """The slopes are those of the scaled regressors, and ``eta`` and ``mu`` are packed."""

    slopes: Floats
    effects: Floats
    eta: Floats
    mu: Floats
    loss: float


@dataclass(frozen=True)
class _Step:
    """The change in the slopes, in the effects, and to first order in the log means."""

    slopes: Floats
    effects: Floats
    eta: Floats


def _require_finite(*arrays: Floats) -> None:
    """SciPy's own check raises a plain ValueError, which could not be told from a fault."""
    if not all(np.isfinite(array).all() for array in arrays):
        raise np.linalg.LinAlgError("The equations of the slopes are not finite.")


def gram_root(columns: Floats, weights: Floats) -> Floats:
    """Upper triangular R with R'R the weighted cross-products of the rows of ``columns``."""
    gram = np.zeros((len(columns), len(columns)))
    for cells in chunks(len(weights)):
        gram += row_products(columns[:, cells] * weights[cells], columns[:, cells])
    lengths = np.sqrt(np.maximum(gram.diagonal(), np.finfo(float).tiny))
    scaled = gram / lengths / lengths[:, None]
    if len(gram) and np.linalg.eigvalsh(scaled)[0] < _LEAST_GRAM_EIGENVALUE:
        return np.asarray(np.linalg.qr((columns * np.sqrt(weights)).T, mode="r"))
    return np.asarray(np.linalg.cholesky(gram).T)


def downdate_cholesky(root: Floats, diagonal: Floats, least_share: float) -> Floats:
    """Downdate a Cholesky factor: from that of R'R, the factor of R'R - diag(``diagonal``).

    R is returned unchanged unless every direction keeps ``least_share`` of its curvature.
    """
    _require_finite(root)
    inverse = linalg.solve_triangular(root, np.eye(len(root)))
    # R'R - diag(d) = R'(I - R⁻ᵀ diag(d) R⁻¹)R
    relative = np.eye(len(root)) - (inverse.T * diagonal) @ inverse
    if not np.linalg.eigvalsh(relative)[0] > least_share:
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
        self._n_cells = len(problem.y)
        self._last_curves: tuple[tuple[float, ...], Floats | float] = (), 0.0
        # The curves' derivatives at the current point, before their projection.
        self._tangents = np.empty((len(self.curves), layout.size))
        # The flow beside which a mean may be negligible; 0 if none is. Two of the criteria weigh a
        # cell the same however small its mean.
        self.largest_flow = 0.0
        if not (isinstance(family, Gamma | LogNormal) or problem.separable):
            self.largest_flow = float(problem.y.max(initial=0))
        # Only Poisson's optimum has the observed margins.
        self.margins = None
        if isinstance(family, Poisson):
            self.margins = layout.sums(self._weighted(self.y.copy()))

    def _weighted(self, values: Floats) -> Floats:
        """The values times the weights. Their padding is set to 0 in place."""
        values[self.layout.pads] = 0
        return values if self.weights is None else values * self.weights

    def _linear_terms(self, slopes: Floats) -> Floats:
        """Valid only before the first step, which projects the regressors."""
        return combine(slopes[: self.n_linear], self.residuals[: self.n_linear])

    def _curve_terms(self, slopes: Floats) -> Floats | float:
        """The last value is kept, since each step starts where the one before ended."""
        parameters = tuple(slopes[self.n_linear :])
        if parameters != self._last_curves[0]:
            pairs = zip(self.curves, parameters, strict=True)
            values = sum((curve.value(value) for curve, value in pairs), np.zeros(self._n_cells))
            self._last_curves = parameters, self.layout.pack(values)
        return self._last_curves[1]

    def begin(self, start: NewtonFit | None) -> _Point:
        """The first point: that of an earlier fit, or else one with roughly the right means."""
        eta = np.zeros(self.layout.size) if self.offset is None else self.offset.copy()
        if start is not None:
            slopes = start.slopes * self.scales
            eta += self._linear_terms(slopes) + self._curve_terms(slopes)
            self.layout.add(eta, start.effects)
            return self.evaluate(slopes, start.effects, eta, balance=False)
        slopes = np.zeros(len(self.scales))
        if self.curves:
            eta += self._curve_terms(slopes)
        if self.offset is None and self.layout.slices:
            return self.evaluate(slopes, np.zeros(self.layout.n_levels), eta, balance=True)
        # An offset may be on any scale: regress it out, so that no exponential overflows.
        point = self._least_squares_start(slopes, eta, self.y.mean())
        if np.isfinite(point.loss) and point.mu.min() > _SMALL_START * self.largest_flow:
            return point
        # Zero flows with vanishing offsets have dragged the other cells away: weigh them less.
        other = self._least_squares_start(slopes, eta, NEGLIGIBLE_SHARE * self.y.mean())
        return other if other.loss < point.loss or not np.isfinite(point.loss) else point

    def _least_squares_start(self, slopes: Floats, eta: Floats, added: float) -> _Point:
        """A start from weighted least squares on the logs of the flows plus a constant."""
        weights = self._weighted(self.y + added)
        gap = np.log(self.y + added) - eta
        step = self.direction(slopes, weights * gap, weights, _START_TOLERANCE, linear=True)
        return self.evaluate(slopes + step.slopes, step.effects, eta + step.eta, balance=True)

    def evaluate(self, slopes: Floats, effects: Floats, eta: Floats, *, balance: bool) -> _Point:
        """The point with these log means, which it takes over and may balance."""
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
                # Scaling cannot bring back a mean that has underflowed.
                mu = np.exp(eta)
        return _Point(slopes, effects, eta, mu, self.family.loss(self.y, eta, mu, self.weights))

    def direction(
        self, slopes: Floats, score: Floats, weights: Floats, tolerance: float, *, linear: bool
    ) -> _Step:
        """Newton's step. With ``linear``, the curves' parameters are held."""
        layout = self.layout
        residuals = self.residuals
        for k, curve in enumerate(self.curves, self.n_linear):
            residuals[k] = layout.pack(
                curve.slope(slopes[k]), out=self._tangents[k - self.n_linear]
            )
            layout.add(residuals[k], -self.projection[:, k])

        equations = NormalEquations(layout, weights, dense=self.dense)
        right_sides = np.column_stack(
            [layout.weighted_sums(residuals, weights), layout.sums(score)]
        )
        solved = equations.solve(right_sides, step_tolerances(len(slopes), tolerance))
        correction = solved[:, :-1]  # (levels, slopes)
        effects_alone = solved[:, -1]  # the step if the slopes were held
        self.dense = equations.dense
        self.projection += correction
        for k, column in enumerate(residuals):
            layout.add(column, -correction[:, k])

        change = np.zeros(len(slopes))
        n_moving = self.n_linear if linear else len(slopes)
        if n_moving:
            root = gram_root(residuals[:n_moving], weights)
            if self.curves and not linear:
                root = self._with_second_derivatives(root, slopes, score)
            net_score = residuals[:n_moving] @ score
            _require_finite(root, net_score)
            change[:n_moving] = linalg.cho_solve((root, False), net_score)
        move = layout.add(combine(change, residuals), effects_alone)
        move[layout.pads] = 0
        return _Step(change, effects_alone - self.projection @ change, move)

    def _with_second_derivatives(self, root: Floats, slopes: Floats, score: Floats) -> Floats:
        """From the factor of the Gauss-Newton matrix, that of the full Hessian if it is safe."""
        second_order = np.zeros(len(slopes))
        for k, curve in enumerate(self.curves, self.n_linear):
            second_order[k] = self.layout.pack(curve.second_derivative(slopes[k])) @ score
        return downdate_cholesky(root, second_order, _LEAST_CURVATURE_SHARE)

    def _discounted_move(self, point: _Point, move: Floats, curvature: Floats) -> float:
        """The largest move, each cell's discounted as far as its mean is and stays negligible."""

        def largest_among(cells: slice | Ints) -> float:
            moves = move[cells]
            y = self.y[cells]
            # The mean before or after the step, or the curvature: whichever is greatest.
            weight = np.maximum(np.exp(point.eta[cells] + np.maximum(moves, 0)), curvature[cells])
            weight /= _SMALL_MEAN * np.where(y > 0, y, self.largest_flow)
            return float(np.abs(moves * np.minimum(weight, 1)).max(initial=0))

        # Only the cells that move further than a sample's largest move can exceed it.
        in_sample = largest_among(slice(None, None, _SAMPLE_STRIDE))
        further = np.flatnonzero(~(np.abs(move) <= in_sample))
        return max(largest_among(further), in_sample)

    def advance(self, point: _Point, tolerance: float) -> tuple[_Point | None, float]:
        """The next point, None if none is better, and the size of the full step."""
        score, curvature = self.family.derivatives(self.y, point.mu)
        step = self.direction(
            point.slopes, self._weighted(score), self._weighted(curvature), tolerance, linear=False
        )
        # The size decides on convergence, and the move on how much of the step to try.
        size = float(max(step.eta.max(), -step.eta.min()))
        move = size
        has_small_means = point.mu.min() < _SMALL_MEAN * self.largest_flow
        if has_small_means:
            move = self._discounted_move(point, step.eta, curvature)
            # A slope that runs off to infinity moves negligible means only, and must still count.
            slope_change = float(np.abs(step.slopes).max(initial=0))
            size = max(move, min(size, slope_change))
        if move > _MAX_MOVE and self.margins is not None and not self.curves:
            # A mean far below its flow asks for a leap, which would shorten every cell's step.
            # More curvature there keeps the direction downhill, and the leap moderate.
            damped = self._weighted(np.maximum(curvature, score))
            step = self.direction(
                point.slopes, self._weighted(score), damped, tolerance, linear=False
            )
            if has_small_means:
                move = self._discounted_move(point, step.eta, curvature)
            else:
                move = float(np.abs(step.eta).max())
        length = min(1.0, _MAX_MOVE / move) if move else 1.0
        return self._line_search(point, step, length, size), size

    def _line_search(self, point: _Point, step: _Step, length: float, size: float) -> _Point | None:
        """Halve the ``length`` until the loss does not rise. The step is used up."""
        # Take the curves' share out of the move, since it is evaluated exactly.
        linear_move = step.eta
        if self.curves:
            linear_move -= combine(step.slopes[self.n_linear :], self._tangents)
        curves_before = self._curve_terms(point.slopes)
        is_safe = size < (_SAFE_CURVED_STEP if self.curves else SAFE_STEP)
        for _ in range(_MAX_HALVINGS):
            slopes = point.slopes + length * step.slopes
            effects = point.effects + length * step.effects
            # The full step is the usual one, and needs no scaled copy.
            eta = point.eta + (linear_move if length == 1 else length * linear_move)
            if self.curves:
                eta += self._curve_terms(slopes) - curves_before
            trial = self.evaluate(slopes, effects, eta, balance=size > BALANCE_STEP)
            if np.isfinite(trial.loss) and (is_safe or trial.loss <= point.loss):
                return trial
            length /= 2
        return None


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
    ) -> _Step:
        layout = self.layout
        effect_score = layout.sums(score)
        net = self.regressors.partial_out(layout.unpack(weights))
        net_score = self.regressors.columns @ layout.unpack(score) - effect_score @ net.projection
        scaled_score = net_score / net.lengths
        _require_finite(net.scaled_gram, scaled_score)
        change = linalg.cho_solve(linalg.cho_factor(net.scaled_gram), scaled_score) / net.lengths
        effects = net.equations.solve(effect_score[:, None])[:, 0] - net.projection @ change
        scaled_change = change * self.scales
        move = layout.add(self._linear_terms(scaled_change), effects)
        move[layout.pads] = 0
        return _Step(scaled_change, effects, move)


def settle_islands(layout: Layout, problem: Problem, fit: NewtonFit, logs: Floats) -> NewtonFit:
    """Finish a fit in the directions that move negligible means only. ``logs`` is its eta."""
    fixed = (problem.y > 0) | (fit.mu > NEGLIGIBLE_SHARE * problem.y.max())
    weighted = logs if problem.weights is None else logs + np.log(problem.weights)
    shift = balance_islands(layout, weighted, fixed)
    if not shift.any():
        return fit
    mu = np.exp(logs + layout.unpack(layout.expand(shift)))
    return replace(fit, effects=fit.effects + shift, mu=mu)


def step_tolerance(size: float, tol: float) -> float:
    """How well to solve for the effects, after a step of this size."""
    # The next step is about the square of this one, and need not be solved far beyond ``tol``.
    enough = _FINAL_SHARE * tol / max(size * size, tol)
    return float(np.clip(max(size / 10, enough), *_TOLERANCE_BOUNDS))


def step_tolerances(n_slopes: int, tolerance: float) -> Floats:
    """For the change in each regressor's projection, and then for the effects.

    That change is only as large as the last step, so a rough solution is already as good as needed.
    """
    return np.r_[np.full(n_slopes, max(tolerance, _PROJECTION_TOLERANCE)), tolerance]


def has_converged(size: float, previous: float, tol: float) -> bool:
    """Whether the error left after a step of this size, and a ``previous`` one, is within tol."""
    if size <= tol:
        return True
    # The error left is about this step times the rate at which the steps shrink.
    rate = _RATE_MARGIN * size / previous if np.isfinite(previous) else 1.0
    return size <= _LAST_STEP_SLACK * tol and size * rate <= tol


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
    solver_class = _Solver if problem.sparse_columns is None else _SparseSolver
    solver = solver_class(layout, problem, family)
    converged = False
    iterations = 0
    size = np.inf
    with np.errstate(all="ignore"):
        point = solver.begin(start)
        while iterations < maxiter and not converged:
            iterations += 1
            progress_step(f"step {iterations}")
            previous = size
            try:
                advanced, size = solver.advance(point, step_tolerance(size, tol))
            except (np.linalg.LinAlgError, FloatingPointError):
                # The equations are singular or have overflowed: the fit ends, unconverged.
                break
            if advanced is None:
                break
            point = advanced
            converged = has_converged(size, previous, tol)
    mu = layout.unpack(point.mu)
    slopes = point.slopes / solver.scales
    fit = NewtonFit(slopes, point.effects, mu, converged, iterations, point.loss)
    if converged and mu.min(initial=np.inf) < NEGLIGIBLE_SHARE * solver.largest_flow:
        return settle_islands(layout, problem, fit, layout.unpack(point.eta))
    return fit
