"""Many refits of one Poisson model, each without a few cells or with one more regressor.

The table is packed once, and its fit is the anchor of ``quasi_newton``. A refit then takes a few
passes. One that is not certain gives None, and is the caller's to fit in the general way.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from .arrays import Floats, Ints, combine, row_products
from .layouts import Layout
from .newton import NewtonFit, Problem
from .poisson_table import PoissonTable, invert_hessian, suits_sums
from .quasi_newton import (
    ANCHOR_TOLERANCE,
    LEAST_OWN_SHARE,
    Anchor,
    fit_near,
    largest_sizes,
    slopes_near,
)

# A margin that is found by subtraction has lost too many digits if less than this share is left,
_LEAST_SHARE_LEFT = 1e-6
# and so has a regressor that varies by less than this share of its mean.
_LEAST_VARIATION = 1e-6
# The first few refits may fail by chance.
_FAILURES_ALLOWED = 3


class WarmRefits:
    def __init__(self, table: PoissonTable, anchor: Anchor, y: Floats, tol: float) -> None:
        """``y`` has the weighted flows."""
        self._table = table
        self._anchor = anchor
        self._y = y
        self._tol = tol
        self._failures_allowed = _FAILURES_ALLOWED

    @property
    def _pays(self) -> bool:
        """False once the failures, which waste all their passes, outnumber the successes."""
        return self._failures_allowed > 0

    def _count(self, has_succeeded: bool) -> None:
        self._failures_allowed += 1 if has_succeeded else -1

    @classmethod
    def of(cls, layout: Layout, problem: Problem, fit: NewtonFit, tol: float) -> WarmRefits | None:
        """None for a model that cannot be refitted in this way."""
        if not suits_sums(layout, problem) or problem.separable:
            return None
        with np.errstate(all="ignore"):
            table = PoissonTable(layout, problem, fit)
            anchor = Anchor.at(table)
        if anchor is None or not table.unweighted(table.mu).min() > 0:
            return None
        y = problem.y if problem.weights is None else problem.y * problem.weights
        return cls(table, anchor, y, tol)

    @cached_property
    def _levels(self) -> Ints:
        return self._table.layout.cell_levels()

    @cached_property
    def _n_positive(self) -> Floats:
        return self._sums(slice(None), self._y > 0)

    def _sums(self, cells: Ints | slice, values: np.ndarray) -> Floats:
        levels = self._levels[:, cells]
        by_term = np.tile(values, len(levels))
        return np.asarray(np.bincount(levels.ravel(), by_term, self._table.layout.n_levels), float)

    def slopes_without(self, cells: Ints) -> Floats | None:
        """The caller must know that the other cells identify every slope."""
        if not self._pays:
            return None
        anchor = self._anchor
        positions = self._table.layout.positions(cells)
        y = self._y[cells]
        means = anchor.means.copy()
        means[positions] = 0
        # A level without a flow must have a margin of exactly zero, whatever the rounding.
        has_flow = self._sums(cells, y > 0) < self._n_positive
        margins = (anchor.margins - self._sums(cells, y)) * has_flow
        if not (margins[has_flow] > _LEAST_SHARE_LEFT * anchor.margins[has_flow]).all():
            return None
        x_totals = anchor.x_totals - anchor.x[:, positions] @ y
        narrower = replace(anchor, means=means, margins=margins, x_totals=x_totals)
        change = slopes_near(narrower, self._tol)
        self._count(change is not None)
        return None if change is None else self._table.slopes + change

    def with_column(self, column: Floats) -> NewtonFit | None:
        """The fit with a further regressor, whose slope comes last."""
        if not self._pays:
            return None
        anchor = self._anchor
        table = self._table
        layout = table.layout
        centre = column.mean()
        x = np.vstack([anchor.x, layout.pack(column - centre)])
        length = np.sqrt(x[-1] ** 2 @ anchor.means)
        if not length > _LEAST_VARIATION * abs(centre) * np.sqrt(anchor.means.sum()):
            return None
        projection = anchor.equations.partial_out(x[-1:], ANCHOR_TOLERANCE)
        projection[layout.slices[0]] += centre
        hessian = row_products(x * anchor.means, x)
        try:
            inverse = invert_hessian(hessian, np.r_[table.lengths, length], LEAST_OWN_SHARE)
        except FloatingPointError:
            return None
        x_totals = np.r_[anchor.x_totals, layout.unpack(x[-1]) @ self._y]
        wider = replace(
            anchor, x=x, x_totals=x_totals, reach=largest_sizes(x), inverse_hessian=inverse
        )
        change = fit_near(wider, self._tol)
        self._count(change is not None and change.certain)
        if change is None or not change.certain:
            return None
        slopes = np.r_[table.slopes, 0.0] + change.slopes
        effects = (
            table.effects + change.effects - np.hstack([table.projection, projection]) @ slopes
        )
        mu = anchor.means * np.exp(layout.add(combine(change.slopes, x), change.effects))
        return NewtonFit(slopes, effects, table.unweighted(mu), True, change.passes)
