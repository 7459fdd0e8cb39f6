"""Weighted least squares with absorbed effects, by the theorem of Frisch, Waugh and Lovell."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .absorb import NormalEquations
from .layouts import Layout
from .newton import NewtonFit, Problem, gram_root


def fit_least_squares(layout: Layout, problem: Problem) -> NewtonFit:
    """The fit of ``problem.y`` itself, whose ``mu`` is on the same scale. It has no curves."""
    offset = 0.0 if problem.offset is None else problem.offset
    weights = np.ones(len(problem.y)) if problem.weights is None else problem.weights
    weights = layout.pack(weights)
    net = np.empty((len(problem.columns) + 1, layout.size))  # The regressors, then the response.
    for row, values in zip(net, (*problem.columns, problem.y - offset), strict=True):
        row[:] = layout.pack(values)
    projection = NormalEquations(layout, weights).partial_out(net)  # (levels, regressors + 1)
    slopes = np.empty(0)
    if len(problem.columns):
        root = gram_root(net[:-1], weights)
        residuals = net[-1].copy()
        slopes = np.zeros(len(root))
        # The second round restores the digits that the normal equations lose.
        for _ in range(2):
            step = linalg.cho_solve((root, False), net[:-1] @ (weights * residuals))
            slopes += step
            residuals -= step @ net[:-1]
        net[-1] = residuals
    effects = projection[:, -1] - projection[:, :-1] @ slopes
    fitted = problem.y - layout.unpack(net[-1])
    return NewtonFit(slopes, effects, fitted, converged=True, iterations=1)
