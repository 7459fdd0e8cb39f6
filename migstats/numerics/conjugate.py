"""Conjugate gradients for several right-hand sides, which are columns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Floats, ratio

# A linear map of columns.
Operator = Callable[[Floats], Floats]


def column_dots(one: Floats, other: Floats) -> Floats:
    """The dot product of each column with its counterpart. The last axis counts the columns."""
    axes = list(range(one.ndim))
    operands: list[Any] = [one, axes, other, axes, axes[-1:]]
    return np.asarray(np.einsum(*operands))


def solve_columns(
    multiply: Operator, target: Floats, goals: Floats, maxiter: int, precondition: Operator | None
) -> tuple[Floats, bool]:
    """Iterate on all the unsolved columns at once; also say whether all were solved.

    ``goals`` bound the columns' squared residuals.
    """
    solutions = np.zeros(target.shape)
    directions = np.zeros(target.shape)
    residuals = target.copy()
    squared_norms = column_dots(target, target)
    # An error is a residual times its preconditioned self. Infinity gives no first momentum.
    last_errors = np.full(len(goals), np.inf)
    for _ in range(maxiter):
        is_unsolved = squared_norms > goals
        if not is_unsolved.any():
            return solutions, True
        unsolved = slice(None) if is_unsolved.all() else np.flatnonzero(is_unsolved)
        residual = residuals[:, unsolved]
        if precondition is not None:
            preconditioned = precondition(residual)
            error = column_dots(residual, preconditioned)
        else:
            preconditioned = residual
            error = squared_norms[unsolved].copy()
        momentum = ratio(error, last_errors[unsolved])
        direction = preconditioned + momentum * directions[:, unsolved]
        product = multiply(direction)
        length = ratio(error, column_dots(direction, product))
        residual = residual - length * product

        solutions[:, unsolved] += length * direction
        directions[:, unsolved] = direction
        residuals[:, unsolved] = residual
        squared_norms[unsolved] = column_dots(residual, residual)
        last_errors[unsolved] = error
    return solutions, False
