"""Poisson fits with origin and destination effects, on a nearly full matrix.

The steps are those of ``fit_newton``. But the flows enter only through their sums, and the means
are rebuilt in blocks that stay in the cache, so a step reads the table a few times, not twenty.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .absorb import NormalEquations
from .arrays import Floats
from .islands import FAINT
from .layouts import GridLayout, Layout
from .newton import NewtonFit, Problem, has_converged, settle_islands, step_tolerance
from .scaling import sweep

_BLOCK_CELLS = 32_768
# Sums lose the digits of a regressor that has less than this share of its variation to itself.
_OWN_SHARE = 1e-5
_MOST_STEPS = 40


class _MatrixProblem:
    def __init__(self, layout: GridLayout, problem: Problem) -> None:
        self.layout = layout
        shape = layout.shape
        # Where the effects of rows and of columns lie among the coefficients.
        self.rows, self.columns = (layout.slices[layout.terms.index([axis])] for axis in (0, 1))
        self.means = problem.columns.mean(axis=1)
        self.x = np.empty((len(self.means), *shape))
        for packed, column, mean in zip(self.x, problem.columns, self.means, strict=True):
            layout.pack(column, mean, out=packed.ravel())
            packed -= mean
        self.mu = layout.pack(problem.y)
        self.margins, self.x_y = layout.sums(self.mu), self.x.reshape(-1, layout.size) @ self.mu
        self.offset = None if problem.offset is None else layout.pack(problem.offset).reshape(shape)
        height = max(1, _BLOCK_CELLS // shape[1])
        self.blocks = [slice(top, top + height) for top in range(0, shape[0], height)]
        cuts = np.searchsorted(layout.pads, [block.start * shape[1] for block in self.blocks[1:]])
        self.pads = np.split(layout.pads % (height * shape[1]), cuts)
        self.projection = np.zeros((layout.n_levels, len(self.means)))
        self.dense = False

    def rebuild(self, slopes: Floats, effects: Floats) -> tuple[float, float]:
        """Set the means; return the loss, and the largest change in their logs."""
        mu = self.mu.reshape(self.layout.shape)
        total = 0.0
        low = 1.0
        high = 1.0
        for block, pads in zip(self.blocks, self.pads, strict=True):
            new = effects[self.rows][block, None] + effects[self.columns]
            for slope, column in zip(slopes, self.x[:, block], strict=True):
                new += slope * column
            if self.offset is not None:
                new += self.offset[block]
            np.exp(new, out=new).ravel()[pads] = 0
            change = (new / mu[block]).ravel()
            low = np.fmin(low, np.fmin.reduce(change))
            high = np.fmax(high, np.fmax.reduce(change))
            mu[block] = new
            total = total + new.sum()
        loss = total - slopes @ self.x_y - effects @ self.margins
        return float(loss), float(np.abs(np.log([low, high])).max())

    def balance(self, slopes: Floats, effects: Floats) -> tuple[Floats, float]:
        effects = effects + sweep(self.layout, self.mu, self.margins)
        loss = self.margins[self.rows].sum() - slopes @ self.x_y - effects @ self.margins
        return effects, float(loss)

    def is_joined(self, least: float) -> bool:
        """Whether a few steps along means above ``least`` are enough to reach every zone."""
        mu = self.mu.reshape(self.layout.shape)
        live = self.margins > 0
        columns = mu[self.margins[self.rows].argmax()] > least
        rows = np.zeros(len(mu), dtype=bool)
        for _ in range(3):
            for block in self.blocks:
                solid = mu[block] > least
                rows[block] = (solid & columns).any(axis=1)
                columns |= solid[rows[block]].any(axis=0)
            if rows[live[self.rows]].all() and columns[live[self.columns]].all():
                return True
        return False

    def _moments(self) -> tuple[Floats, Floats]:
        """The weighted regressors' sums by level, and their cross-products."""
        mu = self.mu.reshape(self.layout.shape)
        width = len(self.x)
        sums = np.zeros(self.projection.shape)
        gram = np.zeros((width, width))
        for block in self.blocks if width else []:
            weighted = self.x[:, block] * mu[block]
            sums[self.rows][block] = np.einsum("kij->ik", weighted)
            sums[self.columns] += np.einsum("kij->jk", weighted)
            if width < 3:
                gram += np.einsum("kij,lij->kl", weighted, self.x[:, block])
            else:
                gram += weighted.reshape(width, -1) @ self.x[:, block].reshape(width, -1).T
        return sums, gram

    def direction(self, tolerance: float) -> tuple[Floats, Floats]:
        equations = NormalEquations(self.layout, self.mu, dense=self.dense)
        (sums, gram), score = self._moments(), self.margins - equations.diagonal
        mu = self.mu.reshape(self.layout.shape)
        old = self.projection
        left = sums - equations.diagonal[:, None] * old
        left[self.rows] -= mu @ old[self.columns]
        left[self.columns] -= (old[self.rows].T @ mu).T
        solved = equations.solve(np.column_stack([left, score]), tolerance)
        self.dense = equations.dense
        self.projection = old + solved[:, :-1]
        net = gram - old.T @ (sums + left) - solved[:, :-1].T @ left
        lengths = np.sqrt(gram.diagonal())
        net = (net + net.T) / 2 / lengths / lengths[:, None]
        if not np.linalg.eigvalsh(net).min(initial=1) > _OWN_SHARE:
            raise FloatingPointError
        slope = self.x_y - sums[self.rows].sum(axis=0) - self.projection.T @ score
        change = np.linalg.solve(net, slope / lengths) / lengths
        return change, solved[:, -1] - self.projection @ change


def _iterate(
    matrix: _MatrixProblem, tol: float, maxiter: int, start: NewtonFit | None
) -> NewtonFit | None:
    slopes = np.zeros(len(matrix.x))
    effects = np.zeros(matrix.layout.n_levels)
    if start is not None:
        slopes = start.slopes
        effects = start.effects.copy()
        effects[matrix.rows] += slopes @ matrix.means
    elif matrix.offset is not None:
        effects[matrix.rows] = -matrix.offset.mean(axis=1)
    matrix.rebuild(slopes, effects)
    (effects, loss), size = matrix.balance(slopes, effects), np.inf
    for iteration in range(1, min(maxiter, _MOST_STEPS) + 1):
        (change, shift), previous = matrix.direction(step_tolerance(size)), size
        for length in 0.5 ** np.arange(12):
            trial = slopes + length * change, effects + length * shift
            new_loss, size = matrix.rebuild(*trial)
            size = size if length == 1 else np.inf
            if size > 0.5 and np.isfinite(new_loss):
                balanced, new_loss = matrix.balance(*trial)
                trial = trial[0], balanced
            # A short step cannot overshoot, and its gain may be lost in rounding.
            if np.isfinite(new_loss) and (size < 0.05 or new_loss <= loss):
                break
        else:
            return None
        (slopes, effects), loss = trial, new_loss
        if has_converged(size, previous, tol):
            effects[matrix.rows] -= slopes @ matrix.means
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
            faint = FAINT * problem.y.max()
            fit = _iterate(matrix, tol, maxiter, start)
            if fit is not None and fit.mu.min() < faint and not matrix.is_joined(faint):
                return settle_islands(layout, problem, fit, np.log(fit.mu))
            return fit
    except (linalg.LinAlgError, FloatingPointError, ValueError):
        return None
