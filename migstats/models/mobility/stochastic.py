"""Transition matrices M that solve A M = B, exactly or by least squares.

Arrays end with the axes age, row and column; any before them are draws.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...numerics.arrays import Bools, Floats, Ints


def clip_rows(matrices: Floats) -> Floats:
    positive = np.maximum(matrices, 0)
    return positive / positive.sum(axis=-1, keepdims=True)


def _project_rows(values: Floats, ease: Floats, active: Bools) -> Floats:
    """The nearest rows of shares, in the metric 1/ease, by Newton's method on their threshold."""
    for _ in range(values.shape[-1] + 2):
        excess = np.einsum("...k,...k->...", values, active) - 1
        threshold = excess / np.einsum("...k,...k->...", ease, active)
        shifted = values - threshold[..., None] * ease
        before = active
        active = shifted > 0
        if np.array_equal(before, active):
            break
    return np.maximum(shifted, 0)


@dataclass(frozen=True)
class StochasticFit:
    matrices: Floats
    converged: bool


def fit_stochastic(
    left: Floats,
    right: Floats,
    weights: Floats,
    start: Floats,
    spans: Floats,
    neighbours: list[tuple[Ints, Ints]],
    penalty: float,
    tol: float,
    maxiter: int,
) -> StochasticFit:
    """Minimise Σ weights (left M - right)² over transition matrices; ``left`` is not negative.

    The penalty is on the difference in (M - I) / span between ``neighbours``, in each set of which
    a matrix is on either side once at most. Each entry's is scaled by the mean information on
    that entry, so that it does not depend on the size of the sample.
    The method is accelerated projected gradient, restarted whenever it turns back.
    """
    transposed = left.swapaxes(-1, -2)
    eye = np.eye(left.shape[-1])
    spans = spans[..., None, None]
    information = transposed**2 @ weights
    stiffness = penalty * (information * spans**2).mean(axis=-3, keepdims=True)
    # Gershgorin's bound on the Hessian, once scaled to a unit diagonal.
    scale = information**-0.5
    bound = transposed @ (weights * (left @ scale)) / scale
    bound += 4 * len(neighbours) * stiffness / spans**2
    ease = 1 / bound
    coupled = (-3, -2, -1) if penalty else (-2, -1)

    def gradient(matrices: Floats) -> Floats:
        slope = transposed @ (weights * (left @ matrices - right))
        if penalty:
            yearly = (matrices - eye) / spans
            for one, other in neighbours:
                pull = stiffness * (yearly[..., other, :, :] - yearly[..., one, :, :])
                slope[..., other, :, :] += pull / spans[..., other, :, :]
                slope[..., one, :, :] -= pull / spans[..., one, :, :]
        return slope

    current = start
    ahead = start
    run = np.zeros(1)
    for _ in range(maxiter):
        new = _project_rows(ahead - ease * gradient(ahead), ease, current > 0)
        if np.abs(new - ahead).max() < tol:
            return StochasticFit(new, True)
        step = new - current
        turned = ((ahead - new) * bound * step).sum(axis=coupled, keepdims=True) > 0
        run = np.where(turned, 0, run + 1)
        current = new
        ahead = new + run / (run + 3) * step
    return StochasticFit(current, False)


def matrix_root(matrix: Floats, span: float) -> tuple[Floats, float]:
    """A transition matrix near the principal root, and how far its power is from the matrix."""
    if span == 1:
        return matrix, 0.0
    nearest = clip_rows(linalg.fractional_matrix_power(matrix, 1 / span).real)
    return nearest, float(np.abs(linalg.fractional_matrix_power(nearest, span) - matrix).max())
