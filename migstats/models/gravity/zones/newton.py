"""Newton's method for the slopes and the effects, from sums over every pair.

The ``PairSums`` are exact passes or a tree. They give the ``Moments`` at the current point, and an
 iteration then goes as follows.

1. Choose an approximate solver of the effects' equations: exact at one end, a sketch at two.
2. With it, solve for the effects' score, and for what the *projection* P = (D'WD)⁻D'WX has yet to
   explain of the regressors. P is carried from step to step, so it improves as the fit does.
3. Form the Hessian of the slopes net of the effects, X'WX - X'WD P, and so the step.
4. Stop if the step's *size*, a bound on the change in any log mean, is under ``tol``.
5. Halve the step until the likelihood rises enough. The sums that show this serve the next step.

So an iteration usually costs one set of sums. More are spent only to renew a stale sketch, and on
conjugate gradients with the true weights: at the first step from a drawn sketch, once the sketch's
steps stop shrinking, and at the end, if P is not yet good enough for the standard errors.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._support.errors import InputError
from ...._support.messages import names
from ....numerics.arrays import Floats
from ....numerics.conjugate import Operator, column_dots
from .effect_equations import cross_products, diagonal_solver
from .moments import Moments, is_positive_definite, pseudo_inverse
from .pair_sums import PairSums
from .reading import GENERAL
from .sketch import UNIFORM_SHARE, Sketch
from .table import Listed
from .tiles import Grid, Point

# After a step longer than this the optimum is still far, and a rough direction will do.
_LONG_STEP = 2
# The share of the observed flows that is then added to the sketch's weights.
_DAMPING = 0.1
# A sketch is stale once the log means have moved this far in their weighted root mean square,
_MAX_TYPICAL_DRIFT = 0.3
# or once any one of them may have moved this far, near the optimum and far from it.
_MAX_DRIFT_NEAR = 2
_MAX_DRIFT_FAR = 20

# Newton's steps should shrink fast. One that is over this share of the last is slow.
_SLOW_RATE = 0.5
# The sketch is blamed for a slow step that is this short, or that comes after so many.
_SHORT_STEP = 0.1
_SKETCH_PATIENCE = 12
# A drawn sketch may lack the few weak links of an island, and then moves it wildly. A long step
# that is this many times the last shows it. The sketch's uniform share then grows, up to a bound.
_LEAP = 4
_UNIFORM_GROWTH = 30
_MAX_UNIFORM_SHARE = 1e-2
# The share of the squared error that conjugate gradients may leave, at first and after that blame.
_FIRST_ERROR_SHARE = 1e-2
_EXACT_ERROR_SHARE = 1e-4
# The projection's last error, relative to the net regressors, may be ten times ``tol``; but
# rounding keeps it from following a ``tol`` below the least.
_FINAL_SQUARED_SLACK = 100
_LEAST_FINAL_TOL = 1e-8

# Rounding in an island's large flows moves its faint links by more than ``tol`` at every step. Such
# steps end the fit if they are under this size, and their typical move under this share of ``tol``.
_FLOOR_SIZE = 1e-5
_FLOOR_TYPICAL_MOVE = 1e-2

# Under separation the log means of some zeros fall by about 1 a step for ever, and gain nothing.
# So many slow steps in a row, over this size and gaining under this share of a flow, show it.
_SEPARATION_STEPS = 3
_SEPARATION_SIZE = 0.5
_SEPARATION_GAIN = 1e-4
# The error names each slope that moves the log means by this share of the most, and this much.
_NAMED_SHARE = 0.1
_NAMED_MOVE = 1e-3

# The most that a trial may move a log mean, so that no exponential overflows.
_MAX_STEP = 30
_MAX_HALVINGS = 30
# Armijo's rule: a trial must gain this share of what the slope of the likelihood promises,
_ARMIJO_SHARE = 0.1
# less this share of the total flow, which rounding may hide.
_ROUNDING_SHARE = 1e-11


@dataclass(frozen=True)
class ZoneSolution:
    """``projection`` is P, as (2, n, k), and ``hessian`` is that of the slopes net of the effects.

    ``total`` is the sum of all the mean flows.
    """

    grid: Grid
    point: Point
    projection: Floats
    hessian: Floats
    total: float
    converged: bool
    iterations: int


@dataclass(frozen=True)
class Observed:
    """The positive flows y, and their sufficient statistics: D'y, as (2, n), and X'y."""

    flows: Listed
    margins: Floats
    x_totals: Floats

    @classmethod
    def of(cls, grid: Grid, flows: Listed) -> Observed:
        x_totals = np.zeros(grid.width)
        for chunk, x, _ in grid.on_flows(flows):
            x_totals += x @ flows.values[chunk]
        return cls(flows, flows.margins(grid.table.size), x_totals)


@dataclass(frozen=True)
class _Step:
    """A full Newton step in the ``slopes`` and the ``effects``.

    ``gain`` is the score times the step: twice the rise in the log-likelihood that it predicts.
    ``correction`` is the change in P, which gave the new ``projection`` and the ``hessian``.
    """

    slopes: Floats
    effects: Floats
    size: float
    gain: float
    correction: Floats
    projection: Floats
    hessian: Floats

    def taken_from(self, point: Point, length: float) -> Point:
        return Point(point.slopes + length * self.slopes, point.effects + length * self.effects)


class Newton:
    """One fit, which has so far reached ``point``. ``x_bounds`` bounds each regressor's size."""

    def __init__(self, pairs: PairSums, observed: Observed, x_bounds: Floats, start: Point) -> None:
        grid = pairs.grid
        self.point = start
        self.iterations = 0
        self._projection = np.zeros((2, grid.table.size, grid.width))
        self._pairs = pairs
        self._grid = grid
        self._observed = observed
        self._x_bounds = x_bounds
        self._two_way = grid.terms.is_two_way
        self._total_flow = float(observed.flows.values.sum())
        self._last_size = np.inf
        self._separating_steps = 0
        self._sketch: Sketch | None = None
        self._sketch_is_too_rough = False
        self._uniform_share = UNIFORM_SHARE
        # How far the log means have moved since the sketch was drawn: typically, and at most.
        self._typical_drift = 0.0
        self._largest_drift = 0.0

    def solve(self, tol: float, maxiter: int) -> ZoneSolution:
        """Go on from the point reached, for one iteration or more, and ``maxiter`` in all."""
        grid = self._grid
        current = Moments(self._pairs, self.point, self._projection)
        while True:
            self.iterations += 1
            iteration = self.iterations
            solver = self._approximate_solver(current)
            step = self._step(current, solver, iteration)
            if self._has_leapt(step):
                solver, step = self._restrained(current, solver, step)
            converged = step.size < tol or self._is_rounding(step, tol)
            if converged or iteration >= maxiter:
                break
            self._check_separation(step)
            if self._is_held_back_by_sketch(step, iteration):
                self._sketch_is_too_rough = True
            self._last_size = step.size
            self._pairs.passes.stage = (
                f"{grid.table.n_zones:,} zones, step {iteration} of size {step.size:.0e}"
            )
            accepted = self._line_search(current, step)
            if accepted is None:
                break
            current, length = accepted
            self.point = current.point
            self._largest_drift += length * step.size
            self._typical_drift += length * np.sqrt(max(step.gain, 0) / self._total_flow)
        if converged:
            # The last step is too short to need a trial, and helps a call with a smaller ``tol``.
            self.point = step.taken_from(current.point, 1.0)
            self._projection = step.projection
        # The sums may change before another call, so its first step is not judged by this one.
        self._last_size = max(self._last_size, _LONG_STEP / 2)
        return self._finish(current, solver, step, tol, converged)

    def _sketch_is_stale(self) -> bool:
        is_near = self._last_size < _LONG_STEP
        max_drift = _MAX_DRIFT_NEAR if is_near else _MAX_DRIFT_FAR
        return self._typical_drift > _MAX_TYPICAL_DRIFT or self._largest_drift > max_drift

    def _approximate_solver(self, current: Moments) -> Operator:
        if not self._two_way:
            return diagonal_solver(current.margins, self._grid.has_effect)
        if self._sketch is None or self._sketch_is_stale():
            self._sketch = self._pairs.sketch(current.point, current.margins)
            self._typical_drift = 0.0
            self._largest_drift = 0.0
        damping = _DAMPING if self._last_size > _LONG_STEP else 0.0
        return self._sketch.solver(current.point, current.margins, damping, self._uniform_share)

    def _error_share(self, iteration: int) -> float | None:
        """What conjugate gradients may leave of this step's error; None if they are not needed."""
        if iteration == 1 and self._sketch is not None and not self._sketch.is_close:
            # With P still 0 the Hessian rests on this solution, and must not come out negative.
            return _FIRST_ERROR_SHARE
        if self._sketch_is_too_rough and self._last_size < _LONG_STEP:
            return _EXACT_ERROR_SHARE
        return None

    def _step(self, current: Moments, solver: Operator, iteration: int) -> _Step:
        observed = self._observed
        slope_score = observed.x_totals - current.x_margins[0].sum(axis=0)  # (k,)
        effect_score = current.has_effect * (observed.margins - current.margins)[..., None]

        # One solve serves both the effects' score and the projection: (2, n, 1 + k).
        right_sides = np.concatenate([effect_score, current.unexplained()], axis=2)
        solved = solver(right_sides)
        error_share = self._error_share(iteration)
        if error_share is not None:
            goal = error_share * column_dots(right_sides, solved)
            solved, _ = current.solve_exactly(solver, right_sides, goal)
        effects_alone = solved[..., 0]
        correction = solved[..., 1:]

        projection = current.projection + correction
        hessian = current.net_hessian(correction)
        if not is_positive_definite(hessian):
            # A rough correction can overshoot. Without it the Hessian is a sum of squares.
            hessian = current.net_hessian(0 * projection)

        net_score = slope_score - cross_products(projection, effect_score)[:, 0]
        slopes = pseudo_inverse(hessian) @ net_score
        effects = effects_alone - projection @ slopes
        size = float(np.abs(slopes) @ self._x_bounds + np.abs(effects).max(axis=1).sum())
        gain = float(slope_score @ slopes + (effect_score[..., 0] * effects).sum())
        return _Step(slopes, effects, size, gain, correction, projection, hessian)

    def _is_slow(self, step: _Step) -> bool:
        return step.size > _SLOW_RATE * self._last_size

    def _is_rounding(self, step: _Step, tol: float) -> bool:
        """Whether exact steps have stopped shrinking, and move only negligible flows."""
        has_stalled = self._sketch_is_too_rough and self._is_slow(step)
        typical_move = np.sqrt(abs(step.gain) / self._total_flow)
        is_slight = step.size < _FLOOR_SIZE and typical_move < _FLOOR_TYPICAL_MOVE * tol
        return has_stalled and bool(is_slight)

    def _has_leapt(self, step: _Step) -> bool:
        if self._sketch is None or self._sketch.is_close:
            return False
        is_uncorrected = self._error_share(self.iterations) is None
        return is_uncorrected and step.size > _LEAP * max(self._last_size, _SHORT_STEP)

    def _restrained(
        self, current: Moments, solver: Operator, leap: _Step
    ) -> tuple[Operator, _Step]:
        """Spread more of the sketch's weight over all the pairs, if that ends the leap."""
        usual_share = self._uniform_share
        firmer = solver
        step = leap
        while self._has_leapt(step) and self._uniform_share * _UNIFORM_GROWTH < _MAX_UNIFORM_SHARE:
            self._uniform_share *= _UNIFORM_GROWTH
            firmer = self._approximate_solver(current)
            step = self._step(current, firmer, self.iterations)
        if step.size < leap.size / _LEAP:
            return firmer, step
        self._uniform_share = usual_share
        return solver, leap

    def _is_held_back_by_sketch(self, step: _Step, iteration: int) -> bool:
        if self._sketch is None:
            return False
        is_overdue = iteration > _SKETCH_PATIENCE and not self._sketch.is_close
        return (step.size < _SHORT_STEP or is_overdue) and self._is_slow(step)

    def _check_separation(self, step: _Step) -> None:
        keeps_moving = step.size > _SEPARATION_SIZE and self._is_slow(step)
        if keeps_moving and step.gain < _SEPARATION_GAIN * self._observed.flows.values.min():
            self._separating_steps += 1
        else:
            self._separating_steps = 0
        if self._separating_steps == _SEPARATION_STEPS:
            moves = np.abs(step.slopes) * self._x_bounds
            least_named = max(_NAMED_SHARE * moves.max(initial=0), _NAMED_MOVE)
            raise _separation_error(self._grid.names[moves > least_named])

    def _line_search(self, current: Moments, step: _Step) -> tuple[Moments, float] | None:
        """The sums at the first trial that gains enough, and its share of the step; or None."""
        observed = self._observed
        # The log-likelihood is y'(log mean) less the total mean. The first part is linear.
        linear_rise = observed.x_totals @ step.slopes + (observed.margins * step.effects).sum()
        rounding = _ROUNDING_SHARE * self._total_flow
        longest = min(1.0, _MAX_STEP / step.size)
        for length in longest * 0.5 ** np.arange(_MAX_HALVINGS):
            trial = Moments(self._pairs, step.taken_from(current.point, length), step.projection)
            if trial.revision != current.revision:
                current = Moments(self._pairs, current.point, current.projection)
            rise = length * linear_rise - (trial.total - current.total)
            if rise > _ARMIJO_SHARE * length * step.gain - rounding:
                return trial, length
        return None

    def _finish(
        self, current: Moments, solver: Operator, step: _Step, tol: float, converged: bool
    ) -> ZoneSolution:
        """Make P and the Hessian exact enough for the covariance. The last step is not taken."""
        grid = self._grid
        projection = step.projection
        hessian = step.hessian
        if converged and not is_positive_definite(hessian):
            raise _separation_error(grid.names)
        if converged and self._two_way and grid.width:
            unexplained = current.unexplained()
            goal = max(tol, _LEAST_FINAL_TOL) ** 2 * _FINAL_SQUARED_SLACK * hessian.diagonal()
            if (column_dots(unexplained, step.correction) > goal).any():
                correction, converged = current.solve_exactly(solver, unexplained, goal)
                projection = current.projection + correction
                hessian = current.net_hessian(correction)
        return ZoneSolution(
            grid, current.point, projection, hessian, current.total, converged, self.iterations
        )


def _separation_error(regressors: np.ndarray) -> InputError:
    culprits = names(regressors) if len(regressors) else "the effects"
    return InputError(
        f"The estimates of {culprits} do not exist, or "
        "nearly: they separate some zero flows, and keep growing. from_zones sets aside only "
        f"whole zones without flows. Drop the term or merge its levels. Otherwise: {GENERAL}"
    )
