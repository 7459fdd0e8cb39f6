"""Transition matrices M that solve A M = B, exactly or by least squares.

Arrays end with the axes age, row and column; any before them are draws.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...numerics.arrays import Bools, Floats, Ints


def clip_rows(matrices: Floats) -> Floats:
    """Set negative entries to zero, and scale each row to sum to 1."""
    positive = np.maximum(matrices, 0)
    return positive / positive.sum(axis=-1, keepdims=True)


def _project_rows(values: Floats, step_sizes: Floats, positive: Bools) -> Floats:
    """The nearest rows of shares, in the metric 1 / step_sizes.

    Each is max(values - threshold * step_sizes, 0), with the threshold at which it sums to 1.
    Newton's method finds that in finitely many steps, from a guess of the ``positive`` entries.
    """
    for _ in range(values.shape[-1] + 2):
        excess = np.einsum("...k,...k->...", values, positive) - 1
        threshold = excess / np.einsum("...k,...k->...", step_sizes, positive)
        shifted = values - threshold[..., None] * step_sizes
        before = positive
        positive = shifted > 0
        if np.array_equal(before, positive):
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
    step_sizes = 1 / bound
    # A penalty ties the ages into one problem, which restarts as a whole.
    coupled = (-3, -2, -1) if penalty else (-2, -1)

    def gradient(matrices: Floats) -> Floats:
        slope = transposed @ (weights * (left @ matrices - right))
        if penalty:
            yearly = (matrices - eye) / spans
            for one, other in neighbours:
                tension = stiffness * (yearly[..., other, :, :] - yearly[..., one, :, :])
                slope[..., other, :, :] += tension / spans[..., other, :, :]
                slope[..., one, :, :] -= tension / spans[..., one, :, :]
        return slope

    current = start
    extrapolated = start
    since_restart = np.zeros(1)
    for _ in range(maxiter):
        new = extrapolated - step_sizes * gradient(extrapolated)
        new = _project_rows(new, step_sizes, positive=current > 0)
        if np.abs(new - extrapolated).max() < tol:
            return StochasticFit(new, converged=True)
        step = new - current
        uphill = ((extrapolated - new) * bound * step).sum(axis=coupled, keepdims=True) > 0
        since_restart = np.where(uphill, 0, since_restart + 1)
        momentum = since_restart / (since_restart + 3)  # Nesterov's
        current = new
        extrapolated = new + momentum * step
    return StochasticFit(current, converged=False)


def matrix_root(matrix: Floats, span: float) -> tuple[Floats, float]:
    """A transition matrix near the principal root, and how far its power is from the matrix."""
    if span == 1:
        return matrix, 0.0
    nearest = clip_rows(linalg.fractional_matrix_power(matrix, 1 / span).real)
    power = linalg.fractional_matrix_power(nearest, span)
    return nearest, float(np.abs(power - matrix).max())
