"""Poisson fits with absorbed effects, by the quickest method that works.

1. Three-way effects have a good rough inverse, and so take the cheap steps of ``quasi_newton``.
2. Newton's method on a ``PoissonTable`` fits other effects, and confirms any doubtful fit.
3. Whatever is hard for these, or has curves or sparse columns, is left to ``fit_newton``.
"""

from __future__ import annotations

import math

import numpy as np

from .._support.progress import progress_step
from .families import Poisson
from .islands import NEGLIGIBLE_SHARE
from .kronecker import ThreeWay
from .layouts import Layout, ListLayout
from .newton import (
    BALANCE_STEP,
    SAFE_STEP,
    NewtonFit,
    Problem,
    fit_newton,
    has_converged,
    settle_islands,
    step_tolerance,
    step_tolerances,
)
from .poisson_table import PoissonTable, suits_sums
from .quasi_newton import Anchor, fit_near

# A fit that needs more steps, or more halvings of one, is a hard case.
_MOST_STEPS = 40
_MAX_HALVINGS = 12
# So many cheap passes count as one step, which keeps the meaning of ``maxiter``.
_PASSES_PER_STEP = 4
# With fewer cells for each level, the time goes on the effects' equations, and the steps are hard.
_FEW_CELLS_PER_LEVEL = 10


def _newton_steps(table: PoissonTable, tol: float, maxiter: int) -> int | None:
    """Move the table to its optimum, and count the steps; None if they fail."""
    size = np.inf
    for iteration in range(1, min(maxiter, _MOST_STEPS) + 1):
        progress_step(f"step {iteration}")
        previous = size
        step = table.direction(step_tolerances(len(table.x), step_tolerance(previous, tol)))
        slopes = table.slopes
        effects = table.effects
        loss = table.loss
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            size = table.move_to(slopes + length * step.slopes, effects + length * step.effects)
            if length < 1:
                # The change was measured from a rejected trial, so it says nothing.
                size = np.inf
            if size > BALANCE_STEP and np.isfinite(table.loss):
                table.balance()
            if np.isfinite(table.loss) and (size < SAFE_STEP or table.loss <= loss):
                break
        else:
            return None
        if has_converged(size, previous, tol):
            return iteration
    return None


def _cheap_steps(table: PoissonTable, tol: float) -> int | None:
    """Move the table to its optimum, or near it. Only in the first case are the steps counted."""
    # A second sweep saves several passes.
    table.balance()
    anchor = Anchor.at(table)
    change = None if anchor is None else fit_near(anchor, tol)
    if anchor is None or change is None:
        return None
    table.move_to(table.slopes + change.slopes, table.effects + change.effects)
    if not (change.certain and anchor.equations.is_well_linked()):
        return None
    return math.ceil(change.passes / _PASSES_PER_STEP)


def _converge(table: PoissonTable, tol: float, maxiter: int) -> int | None:
    table.balance()
    if ThreeWay.of(table.layout) is not None:
        steps = _cheap_steps(table, tol)
        if steps is not None:
            return steps if steps <= maxiter else None
    return _newton_steps(table, tol, maxiter)


def _is_thin(layout: Layout) -> bool:
    is_two_way_list = len(layout.terms) == 2 and isinstance(layout, ListLayout)
    return is_two_way_list and layout.size < _FEW_CELLS_PER_LEVEL * layout.n_levels


def fit_from_sums(
    layout: Layout, problem: Problem, tol: float, maxiter: int, start: NewtonFit | None = None
) -> NewtonFit | None:
    """The converged fit; None for any other model, or a hard case that ``fit_newton`` must take."""
    if not suits_sums(layout, problem) or _is_thin(layout):
        return None
    try:
        with np.errstate(all="ignore"):
            table = PoissonTable(layout, problem, start)
            steps = _converge(table, tol, maxiter)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None
    if steps is None:
        return None
    fit = table.as_fit(steps)
    least = fit.mu.min()
    if not least > 0:
        return None
    negligible = NEGLIGIBLE_SHARE * problem.y.max()
    if len(layout.terms) == 2 and least < negligible and not table.is_joined(negligible):
        return settle_islands(layout, problem, fit, np.log(fit.mu))
    return fit


def fit_poisson(
    layout: Layout, problem: Problem, tol: float, maxiter: int, near: NewtonFit | None = None
) -> NewtonFit:
    """From the sums where that works, and otherwise by the general method."""
    fit = fit_from_sums(layout, problem, tol, maxiter, near)
    if fit is None:
        fit = fit_newton(layout, problem, Poisson(), start=near, tol=tol, maxiter=maxiter)
    return fit
