"""Iterative proportional fitting on any layout."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._support.progress import progress_step
from .arrays import Floats, log_or_zero, ratio
from .layouts import Layout

# Anderson's mixing combines the changes over this many past steps.
_MEMORY = 12
# It has overshot if a squared move is this many times the least so far.
_OVERSHOOT = 4
# Successive moves are nearly collinear, so their least squares need a ridge.
_RIDGE = 1e-10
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


class _Mixer:
    """The changes in the last few moves of an iteration, and in their images."""

    def __init__(self, size: int) -> None:
        self._move_changes = np.empty((_MEMORY, size))
        self._image_changes = np.empty((_MEMORY, size))
        self._last: tuple[Floats, Floats] | None = None
        self.count = 0

    def forget(self) -> None:
        self._last = None
        self.count = 0

    def mix(self, move: Floats, image: Floats) -> Floats:
        """The next point: the combination of the images whose moves cancel best."""
        last = self._last
        self._last = move, image
        if last is None:
            return image
        oldest = self.count % _MEMORY
        np.subtract(move, last[0], out=self._move_changes[oldest])
        np.subtract(image, last[1], out=self._image_changes[oldest])
        self.count += 1
        changes = self._move_changes[: self.count]
        gram = changes @ changes.T
        gram.flat[:: len(gram) + 1] *= 1 + _RIDGE
        _, mixture, has_failed = linalg.lapack.dposv(gram, changes @ move)
        if has_failed:
            self.forget()
            return image
        jump = mixture @ self._image_changes[: self.count]
        return np.asarray(image - jump / max(1.0, np.abs(jump).max() / _MAX_JUMP))


def accelerate(
    step: Callable[[Floats], Floats], start: Floats, weights: Floats, tol: float, maxiter: int
) -> FixedPoint:
    """Iterate ``step`` until it moves nothing by more than ``tol``, with Anderson's mixing.

    The last call to ``step`` is always on the point returned.
    """
    point = start
    best = np.inf
    fallback = start
    mixer = _Mixer(len(start))
    with np.errstate(all="ignore"):
        for iteration in range(1, maxiter + 1):
            progress_step(f"sweep {iteration}")
            image = step(point)
            change = image - point
            if np.abs(change).max(initial=0) <= tol:
                return FixedPoint(point, True, iteration)
            move = change * weights
            size = float(move @ move)
            if mixer.count and not size <= _OVERSHOOT * best:
                # The extrapolation overshot; a plain step from the last good point cannot.
                point = fallback
                best = np.inf
                mixer.forget()
                continue
            if not np.isfinite(size):
                break
            best = min(best, size)
            fallback = image
            point = mixer.mix(move, image)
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
