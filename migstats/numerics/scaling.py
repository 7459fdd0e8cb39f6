"""Iterative proportional fitting on any layout."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._support.progress import progress_step
from .arrays import Floats, log_or_zero, ratio
from .layouts import Layout

# Anderson's mixing combines the changes over this many past steps.
_MEMORY = 12
# It has overshot if a squared move is this many times the least so far.
_OVERSHOOT = 4
# Successive moves are nearly collinear, so their least squares need a ridge and a cut-off.
_RIDGE = 1e-10
_RCOND = 1e-15
# The most that mixing may add to a plain step, in any coordinate.
_MAX_JUMP = 2
# A margin's relative error may be this many times the tolerance of the factors' logs.
_MARGIN_SLACK = 10


@dataclass(frozen=True)
class FixedPoint:
    point: Floats
    converged: bool
    iterations: int


def sweep(layout: Layout, fitted: Floats, targets: Floats) -> Floats:
    """Scale ``fitted`` in place to each margin in turn; return the logs of the factors."""
    factors = np.empty(layout.n_levels)
    for term, levels in enumerate(layout.slices):
        factors[levels] = ratio(targets[levels], layout.term_sums(fitted, term))
        layout.apply(np.multiply, fitted, term, factors[levels])
    return log_or_zero(factors)


def accelerate(
    step: Callable[[Floats], Floats], start: Floats, weights: Floats, tol: float, maxiter: int
) -> FixedPoint:
    """Iterate ``step`` until it moves nothing by more than ``tol``, with Anderson's mixing.

    The last call to ``step`` is always on the point returned.
    """
    point = start
    best = np.inf
    fallback = start
    moves: list[Floats] = []
    images: list[Floats] = []
    for iteration in range(1, maxiter + 1):
        progress_step(f"sweep {iteration}")
        with np.errstate(all="ignore"):
            image = step(point)
            move = (image - point) * weights
            size = float(move @ move)
        if np.abs(image - point).max(initial=0) <= tol:
            return FixedPoint(point, True, iteration)
        if len(moves) > 1 and not size <= _OVERSHOOT * best:
            # The extrapolation overshot; a plain step from the last good point cannot.
            point = fallback
            best = np.inf
            moves = []
            images = []
            continue
        best = min(best, size)
        fallback = image
        moves = [*moves[-_MEMORY:], move]
        images = [*images[-_MEMORY:], image]
        point = image
        if len(moves) > 1:
            changes = np.diff(moves, axis=0)
            gram = changes @ changes.T
            gram[np.diag_indices_from(gram)] *= 1 + _RIDGE
            mixture = np.linalg.lstsq(gram, changes @ move, rcond=_RCOND)[0]
            jump = mixture @ np.diff(images, axis=0)
            point = image - jump / max(1.0, np.abs(jump).max() / _MAX_JUMP)
    step(fallback)
    return FixedPoint(fallback, False, maxiter)


def fit_margins(
    layout: Layout, seed: Floats, targets: Floats, tol: float, maxiter: int
) -> FixedPoint:
    """Scale a packed seed to the target margins; the point returned is the fitted table."""
    fitted = np.empty_like(seed)

    def step(logs: Floats) -> Floats:
        fitted[:] = seed
        for term, levels in enumerate(layout.slices):
            layout.apply(np.multiply, fitted, term, np.exp(logs[levels]))
        return logs + sweep(layout, fitted, targets)

    # A first sweep removes the seed's scale, which no tolerance should depend on.
    seed = seed.copy()
    sweep(layout, seed, targets)
    found = accelerate(step, np.zeros(layout.n_levels), np.sqrt(targets), tol, maxiter)
    error = np.abs(layout.sums(fitted) - targets)
    converged = bool((error <= _MARGIN_SLACK * tol * targets).all())
    return FixedPoint(fitted, converged, found.iterations)
