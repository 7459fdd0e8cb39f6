"""Weighted least squares with absorbed effects, by the theorem of Frisch, Waugh and Lovell."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from .absorb import NormalEquations
from .arrays import combine
from .layouts import Layout
from .newton import NewtonFit, Problem, gram_root


def fit_least_squares(layout: Layout, problem: Problem) -> NewtonFit:
    """The fit of ``problem.y`` itself, whose ``mu`` is on the same scale. It has no curves."""
    response = problem.y if problem.offset is None else problem.y - problem.offset
    weights = layout.pack(np.ones(len(response)) if problem.weights is None else problem.weights)
    net = np.empty((len(problem.columns) + 1, layout.size))  # The regressors, then the response.
    for row, values in zip(net, (*problem.columns, response), strict=True):
        layout.pack(values, out=row)
    equations = NormalEquations(layout, weights)
    projection = equations.partial_out(net)  # (levels, regressors + 1)
    regressors = net[:-1]
    residuals = net[-1]
    slopes = np.zeros(len(regressors))
    if len(slopes):
        root = gram_root(regressors, weights)
        # A second round restores the digits that the normal equations of several slopes lose.
        for _ in range(1 if len(slopes) == 1 else 2):
            step = linalg.cho_solve((root, False), regressors @ (weights * residuals))
            slopes += step
            residuals -= combine(step, regressors)
    effects = projection[:, -1] - projection[:, :-1] @ slopes
    fitted = problem.y - layout.unpack(residuals)
    converged = not equations.has_failed
    return NewtonFit(slopes, effects, fitted, converged, 1, projection=projection[:, :-1])


def fit_logs(layout: Layout, problem: Problem) -> NewtonFit:
    """The same for the logs of positive flows, whose ``mu`` is on the scale of the flows."""
    fit = fit_least_squares(layout, replace(problem, y=np.log(problem.y)))
    return replace(fit, mu=np.exp(fit.mu))
