"""A Poisson problem with absorbed effects, in which the flows enter only through their sums.

The means are rebuilt slab by slab, while each is in the cache, so that a step reads the table a few
times and not twenty. A cell's weight multiplies both its flow and its mean.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .absorb import NormalEquations
from .arrays import Floats, combine, row_products
from .layouts import Layout, Slab
from .newton import NewtonFit, Problem
from .scaling import sweep

# Sums lose the digits of a regressor that has less than this share of its variation to itself.
_OWN_SHARE = 1e-5
# Most tables are seen to be connected within this many rounds; the others get the full check.
_SEARCH_ROUNDS = 3


def suits_sums(layout: Layout, problem: Problem) -> bool:
    return bool(layout.terms) and not problem.curves and problem.sparse_columns is None


def invert_hessian(hessian: Floats, lengths: Floats, least_share: float) -> Floats:
    """``lengths`` are those of the regressors before the effects were taken from them."""
    scaled = (hessian + hessian.T) / 2 / lengths / lengths[:, None]
    if not np.linalg.eigvalsh(scaled).min(initial=1) > least_share:
        raise FloatingPointError("The regressors are too nearly collinear for their sums.")
    return np.linalg.inv(scaled) / lengths / lengths[:, None]


@dataclass(frozen=True)
class Direction:
    """Newton's step in the ``slopes`` and the ``effects``, and the curvature behind it."""

    slopes: Floats
    effects: Floats
    equations: NormalEquations
    inverse_hessian: Floats


class PoissonTable:
    """The packed problem at one point. ``mu`` has the weighted means, and 0 as padding.

    ``x`` has the regressors less D times their ``projection``, which improves from step to step.
    The log means are x'slopes + D effects + offset, so these effects include the projection's.
    """

    def __init__(self, layout: Layout, problem: Problem, start: NewtonFit | None) -> None:
        self.layout = layout
        self._weights = problem.weights
        y = problem.y
        offset = problem.offset
        if problem.weights is not None:
            y = y * problem.weights
            offset = np.log(problem.weights) + (0.0 if offset is None else offset)
        self._offset = None if offset is None else layout.pack(offset)

        centres = problem.columns.mean(axis=1)
        self.x = np.empty((len(centres), layout.size))
        for packed, column, centre in zip(self.x, problem.columns, centres, strict=True):
            layout.pack(column, centre, out=packed)
            packed -= centre
        self.projection = np.zeros((layout.n_levels, len(centres)))
        self.projection[layout.slices[0]] = centres
        # The part of the projection that is still to be taken from x, as (slopes, levels).
        self._pending: Floats | None = None
        self.lengths = np.empty(0)
        self._dense = False

        # The flows are needed only for two sums. Then their array holds the means.
        self.mu = layout.pack(y, out=np.empty(layout.size))
        self.margins = layout.sums(self.mu)  # D'y
        self.x_totals = self.x @ self.mu  # X'y
        self.move_to(*self._first_point(start))

    def _first_point(self, start: NewtonFit | None) -> tuple[Floats, Floats]:
        layout = self.layout
        if start is not None:
            return start.slopes, start.effects + self.projection @ start.slopes
        effects = np.zeros(layout.n_levels)
        if self._offset is not None:
            # An offset may be on any scale, and its exponential must not overflow.
            sizes = layout.term_sums(np.ones(layout.size), 0)
            effects[layout.slices[0]] = -layout.term_sums(self._offset, 0) / sizes
        return np.zeros(len(self.x)), effects

    @property
    def loss(self) -> float:
        return float(self._total - self.slopes @ self.x_totals - self.effects @ self.margins)

    def _net_regressors(self, slab: Slab) -> Floats:
        x = self.x[:, slab.cells]
        if self._pending is not None:
            for column, removed in zip(x, self._pending, strict=True):
                self.layout.add(column, removed, slab)
        return x

    def finish_netting(self) -> None:
        """Make ``x`` agree with the projection, as the next move would."""
        for slab in self.layout.slabs:
            self._net_regressors(slab)
        self._pending = None

    def move_to(self, slopes: Floats, effects: Floats) -> float:
        """Set the point and its means; return the largest change in their logs."""
        self.slopes = slopes
        self.effects = effects
        self._total = 0.0
        least_ratio = 1.0
        greatest_ratio = 1.0
        for slab in self.layout.slabs:
            new = self.layout.add(combine(slopes, self._net_regressors(slab)), effects, slab)
            if self._offset is not None:
                new += self._offset[slab.cells]
            np.exp(new, out=new)[slab.pads] = 0
            # The padding gives NaN, which fmin and fmax pass over.
            ratios = new / self.mu[slab.cells]
            least_ratio = np.fmin(least_ratio, np.fmin.reduce(ratios))
            greatest_ratio = np.fmax(greatest_ratio, np.fmax.reduce(ratios))
            self.mu[slab.cells] = new
            self._total += new.sum()
        self._pending = None
        return float(np.abs(np.log([least_ratio, greatest_ratio])).max())

    def balance(self) -> None:
        """Scale the means to each margin in turn."""
        self.effects = self.effects + sweep(self.layout, self.mu, self.margins)
        self._total = self.margins[self.layout.slices[-1]].sum()

    def _moments(self) -> tuple[Floats, Floats]:
        """D'WX and X'WX."""
        width = len(self.x)
        sums = np.zeros((width, self.layout.n_levels))
        gram = np.zeros((width, width))
        for slab in self.layout.slabs if width else ():
            x = self.x[:, slab.cells]
            weighted = x * self.mu[slab.cells]
            for own_sums, column in zip(sums, weighted, strict=True):
                self.layout.add_sums(own_sums, column, slab)
            gram += row_products(weighted, x)
        return sums.T, gram

    def direction(self, tolerances: Floats, least_share: float = _OWN_SHARE) -> Direction:
        """Newton's step. It also improves the projection, which changes the effects' meaning.

        The ``tolerances`` are those of each regressor's projection, and then of the effects' step.
        """
        equations = NormalEquations(self.layout, self.mu, dense=self._dense)
        sums, gram = self._moments()
        effect_score = self.margins - equations.diagonal
        right_sides = np.column_stack([sums, effect_score])
        solved = equations.solve(right_sides, tolerances)
        correction = solved[:, :-1]
        self._dense = equations.dense

        if not len(self.lengths):
            self.lengths = np.sqrt(gram.diagonal())
        inverse_hessian = invert_hessian(gram - correction.T @ sums, self.lengths, least_share)
        slope_score = self.x_totals - sums[self.layout.slices[0]].sum(axis=0)
        slope_step = inverse_hessian @ (slope_score - correction.T @ effect_score)

        self.projection += correction
        self.effects = self.effects + correction @ self.slopes
        self.x_totals -= correction.T @ self.margins
        self._pending = -correction.T.copy()
        return Direction(slope_step, solved[:, -1], equations, inverse_hessian)

    def is_joined(self, least: float) -> bool:
        """Whether a few steps along means above ``least`` reach every level of two terms."""
        layout = self.layout
        if self._weights is not None:
            least *= self._weights.max()
        reached = np.zeros(layout.n_levels)
        reached[self.margins.argmax()] = 1
        for _ in range(_SEARCH_ROUNDS):
            for slab in layout.slabs:
                is_link = self.mu[slab.cells] > least
                touches = layout.add(np.zeros(len(is_link)), reached, slab) > 0
                layout.add_sums(reached, (is_link & touches).astype(float), slab)
            if reached[self.margins > 0].all():
                return True
        return False

    def unweighted(self, mu: Floats) -> Floats:
        """The real cells' means, from packed and weighted ones."""
        means = self.layout.unpack(mu)
        return means if self._weights is None else means / self._weights

    def as_fit(self, iterations: int) -> NewtonFit:
        """The converged fit. The table is used up."""
        # The packed regressors make room for the unpacked means.
        del self.x
        effects = self.effects - self.projection @ self.slopes
        mu = self.unweighted(self.mu)
        return NewtonFit(self.slopes, effects, mu, True, iterations, projection=self.projection)
