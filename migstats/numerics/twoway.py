"""Poisson fits with origin and destination effects, on a nearly full matrix.

The steps are those of ``fit_newton``. But the flows enter only through their sums, and the means
are rebuilt in blocks that stay in the cache, so a step reads the table a few times, not twenty.
The regressors are centred, so that their cross-products keep their digits. Whatever is hard for
this method is given up, and left to ``fit_newton``.
"""

from __future__ import annotations

import numpy as np

from .._support.progress import progress_step
from .absorb import NormalEquations
from .arrays import Floats
from .islands import NEGLIGIBLE_SHARE
from .layouts import GridLayout, Layout
from .newton import (
    BALANCE_STEP,
    SAFE_STEP,
    NewtonFit,
    Problem,
    has_converged,
    settle_islands,
    step_tolerance,
)
from .scaling import sweep

# So many cells of several arrays stay in a core's cache.
_BLOCK_CELLS = 32_768
# Sums lose the digits of a regressor that has less than this share of its variation to itself.
_OWN_SHARE = 1e-5
# A fit that needs more steps, or more halvings of one, is a hard case.
_MOST_STEPS = 40
_MAX_HALVINGS = 12
# Most tables are seen to be connected within this many rounds; the others get the full check.
_SEARCH_ROUNDS = 3
# For up to this many regressors, einsum is faster than a matrix product.
_FEW_REGRESSORS = 2


class _MatrixProblem:
    """``x`` is (regressors, rows, columns). ``mu`` has the packed means, and 0 as padding."""

    def __init__(self, layout: GridLayout, problem: Problem) -> None:
        self.layout = layout
        n_rows, n_columns = layout.shape
        # Where the effects of rows and of columns lie among the coefficients.
        self.rows = layout.slices[layout.terms.index([0])]
        self.columns = layout.slices[layout.terms.index([1])]
        self.centres = problem.columns.mean(axis=1)
        self.x = np.empty((len(self.centres), n_rows, n_columns))
        for packed, column, centre in zip(self.x, problem.columns, self.centres, strict=True):
            layout.pack(column, centre, out=packed.ravel())
            packed -= centre
        # The flows are needed only for two sums. Then their array holds the means.
        self.mu = layout.pack(problem.y)
        self.margins = layout.sums(self.mu)  # D'y
        self.x_totals = self.x.reshape(-1, layout.size) @ self.mu  # X'y
        self.offset = None
        if problem.offset is not None:
            self.offset = layout.pack(problem.offset).reshape(layout.shape)

        # Blocks of whole rows, and the flat positions of the padding within each.
        height = max(1, _BLOCK_CELLS // n_columns)
        self.blocks = [slice(top, top + height) for top in range(0, n_rows, height)]
        cuts = np.searchsorted(layout.pads, [block.start * n_columns for block in self.blocks[1:]])
        self.pads = np.split(layout.pads % (height * n_columns), cuts)
        self.projection = np.zeros((layout.n_levels, len(self.centres)))
        self.dense = False

    def _loss(self, total_mean: float, slopes: Floats, effects: Floats) -> float:
        return float(total_mean - slopes @ self.x_totals - effects @ self.margins)

    def rebuild(self, slopes: Floats, effects: Floats) -> tuple[float, float]:
        """Set the means; return the loss, and the largest change in their logs."""
        mu = self.mu.reshape(self.layout.shape)
        total = 0.0
        least_ratio = 1.0
        greatest_ratio = 1.0
        for block, pads in zip(self.blocks, self.pads, strict=True):
            new = effects[self.rows][block, None] + effects[self.columns]
            for slope, column in zip(slopes, self.x[:, block], strict=True):
                new += slope * column
            if self.offset is not None:
                new += self.offset[block]
            np.exp(new, out=new).ravel()[pads] = 0
            # The padding gives NaN, which fmin and fmax pass over.
            ratios = (new / mu[block]).ravel()
            least_ratio = np.fmin(least_ratio, np.fmin.reduce(ratios))
            greatest_ratio = np.fmax(greatest_ratio, np.fmax.reduce(ratios))
            mu[block] = new
            total = total + new.sum()
        size = np.abs(np.log([least_ratio, greatest_ratio])).max()
        return self._loss(total, slopes, effects), float(size)

    def balance(self, slopes: Floats, effects: Floats) -> tuple[Floats, float]:
        """Scale the means to the margins; return the new effects and loss."""
        effects = effects + sweep(self.layout, self.mu, self.margins)
        return effects, self._loss(self.margins[self.rows].sum(), slopes, effects)

    def is_joined(self, least: float) -> bool:
        """Whether a few steps along means above ``least`` are enough to reach every zone."""
        mu = self.mu.reshape(self.layout.shape)
        has_flow = self.margins > 0
        largest_row = self.margins[self.rows].argmax()
        reached_columns = mu[largest_row] > least
        reached_rows = np.zeros(len(mu), dtype=bool)
        for _ in range(_SEARCH_ROUNDS):
            for block in self.blocks:
                links = mu[block] > least
                reached_rows[block] = (links & reached_columns).any(axis=1)
                reached_columns |= links[reached_rows[block]].any(axis=0)
            all_rows = reached_rows[has_flow[self.rows]].all()
            if all_rows and reached_columns[has_flow[self.columns]].all():
                return True
        return False

    def _moments(self) -> tuple[Floats, Floats]:
        """D'WX and X'WX."""
        mu = self.mu.reshape(self.layout.shape)
        width = len(self.x)
        sums = np.zeros(self.projection.shape)
        gram = np.zeros((width, width))
        if not width:
            return sums, gram
        for block in self.blocks:
            weighted = self.x[:, block] * mu[block]
            sums[self.rows][block] = np.einsum("kij->ik", weighted)
            sums[self.columns] += np.einsum("kij->jk", weighted)
            if width <= _FEW_REGRESSORS:
                gram += np.einsum("kij,lij->kl", weighted, self.x[:, block])
            else:
                gram += weighted.reshape(width, -1) @ self.x[:, block].reshape(width, -1).T
        return sums, gram

    def direction(self, tolerance: float) -> tuple[Floats, Floats]:
        """Newton's step in the slopes and in the effects."""
        equations = NormalEquations(self.layout, self.mu, dense=self.dense)
        sums, gram = self._moments()
        effect_score = self.margins - equations.diagonal

        # Solve only for what the last projection P leaves: D'W(X - DP).
        mu = self.mu.reshape(self.layout.shape)
        previous = self.projection
        unexplained = sums - equations.diagonal[:, None] * previous
        unexplained[self.rows] -= mu @ previous[self.columns]
        unexplained[self.columns] -= (previous[self.rows].T @ mu).T
        solved = equations.solve(np.column_stack([unexplained, effect_score]), tolerance)
        correction = solved[:, :-1]
        effects_alone = solved[:, -1]
        self.dense = equations.dense
        self.projection = previous + correction

        # (X - DP)'W(X - DP), less what the correction removes, for regressors of length 1.
        hessian = gram - previous.T @ (sums + unexplained) - correction.T @ unexplained
        lengths = np.sqrt(gram.diagonal())
        hessian = (hessian + hessian.T) / 2 / lengths / lengths[:, None]
        if not np.linalg.eigvalsh(hessian).min(initial=1) > _OWN_SHARE:
            raise FloatingPointError("The regressors are too nearly collinear for their sums.")
        slope_score = self.x_totals - sums[self.rows].sum(axis=0)
        net_score = slope_score - self.projection.T @ effect_score
        slope_step = np.linalg.solve(hessian, net_score / lengths) / lengths
        return slope_step, effects_alone - self.projection @ slope_step


def _start(matrix: _MatrixProblem, start: NewtonFit | None) -> tuple[Floats, Floats]:
    """The first slopes and effects. The rows' effects take up the regressors' centres."""
    if start is not None:
        effects = start.effects.copy()
        effects[matrix.rows] += start.slopes @ matrix.centres
        return start.slopes, effects
    effects = np.zeros(matrix.layout.n_levels)
    if matrix.offset is not None:
        # An offset may be on any scale, and its exponential must not overflow.
        effects[matrix.rows] = -matrix.offset.mean(axis=1)
    return np.zeros(len(matrix.x)), effects


def _iterate(
    matrix: _MatrixProblem, tol: float, maxiter: int, start: NewtonFit | None
) -> NewtonFit | None:
    slopes, effects = _start(matrix, start)
    matrix.rebuild(slopes, effects)
    effects, loss = matrix.balance(slopes, effects)
    size = np.inf
    for iteration in range(1, min(maxiter, _MOST_STEPS) + 1):
        progress_step(f"step {iteration}")
        previous = size
        slope_step, effect_step = matrix.direction(step_tolerance(previous))
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            trial_slopes = slopes + length * slope_step
            trial_effects = effects + length * effect_step
            trial_loss, size = matrix.rebuild(trial_slopes, trial_effects)
            if length < 1:
                # The change was measured from a rejected trial, so it says nothing.
                size = np.inf
            if size > BALANCE_STEP and np.isfinite(trial_loss):
                trial_effects, trial_loss = matrix.balance(trial_slopes, trial_effects)
            if np.isfinite(trial_loss) and (size < SAFE_STEP or trial_loss <= loss):
                break
        else:
            return None
        slopes = trial_slopes
        effects = trial_effects
        loss = trial_loss
        if has_converged(size, previous, tol):
            effects[matrix.rows] -= slopes @ matrix.centres
            # The packed regressors make room for the unpacked means.
            del matrix.x
            mu = matrix.layout.unpack(matrix.mu)
            return NewtonFit(slopes, effects, mu, True, iteration) if mu.min() > 0 else None
    return None


def fit_two_way(
    layout: Layout, problem: Problem, tol: float, maxiter: int, start: NewtonFit | None = None
) -> NewtonFit | None:
    """The converged fit; None for any other model, or a hard case that ``fit_newton`` must take."""
    if not isinstance(layout, GridLayout) or sorted(layout.terms) != [[0], [1]]:
        return None
    if problem.curves or problem.weights is not None or problem.sparse_columns is not None:
        return None
    try:
        with np.errstate(all="ignore"):
            matrix = _MatrixProblem(layout, problem)
            negligible = NEGLIGIBLE_SHARE * problem.y.max()
            fit = _iterate(matrix, tol, maxiter, start)
            if fit is not None and fit.mu.min() < negligible and not matrix.is_joined(negligible):
                return settle_islands(layout, problem, fit, np.log(fit.mu))
            return fit
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
