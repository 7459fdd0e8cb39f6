"""Solvers of the normal equations of the effects, (D'WD) v = b.

With M the n by n matrix of weights, the equations of the origins and of the destinations are

    margins[0] * v[0] + M v[1] = b[0]
    margins[1] * v[1] + M'v[0] = b[1]

With effects at one end only they are diagonal. With both they are solved by conjugate gradients,
and are singular: in each period a constant can move from the origins to the destinations. Every v
and b is (2, n, m), for m right-hand sides that are solved together.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ....numerics.arrays import Bools, Floats, ratio
from ....numerics.conjugate import Operator, column_dots

# An iteration on a sparse matrix needs no pass, so many can be allowed.
_MAX_SPARSE_ITERATIONS = 500


def cross_products(one: Floats, other: Floats) -> Floats:
    """The dot product of each vector of one with each of the other, as a matrix."""
    return np.asarray(np.tensordot(one, other, ((0, 1), (0, 1))))


def off_diagonal_product(matrix: sparse.csr_array, vectors: Floats) -> Floats:
    """M v[1] and M'v[0]."""
    return np.stack([matrix @ vectors[1], matrix.T @ vectors[0]])


def made_consistent(right_sides: Floats, margins: Floats, n_periods: int) -> Floats:
    """With equal totals at both ends: rounding parts them, and then there is no solution."""
    weights = margins.reshape(2, n_periods, -1, 1)
    totals = right_sides.reshape(*weights.shape[:3], right_sides.shape[2]).sum(axis=2)
    excess = ratio(totals[0] - totals[1], weights.sum(axis=(0, 2)))  # (periods, m)
    signed = np.stack([excess, -excess])[:, :, None]
    return right_sides - (weights * signed).reshape(right_sides.shape)


def conjugate_gradients(
    multiply: Operator, precondition: Operator, right_sides: Floats, goal: Floats, maxiter: int
) -> tuple[Floats, bool]:
    """The solutions, and whether each one's error came down to its ``goal``.

    The error is the residual times the preconditioned residual, so it is a squared norm.
    """
    solution = np.zeros(right_sides.shape)
    residual = right_sides.copy()
    preconditioned = precondition(residual)
    direction = preconditioned
    error = column_dots(residual, preconditioned)
    for _ in range(maxiter):
        unsolved = error > goal
        if not unsolved.any():
            break
        product = multiply(direction)
        curvature = np.maximum(column_dots(direction, product), 0)
        length = ratio(error * unsolved, curvature)
        solution += length * direction
        residual = residual - length * product
        previous = preconditioned
        preconditioned = precondition(residual)
        # Polak and Ribière's form tolerates a preconditioner that is itself an inexact solution.
        momentum = ratio(column_dots(residual, preconditioned - previous) * unsolved, error)
        direction = preconditioned + momentum * direction
        error = column_dots(residual, preconditioned)
    return solution, bool((error <= goal).all())


def solve_two_way(
    off_diagonal: Operator,
    margins: Floats,
    n_periods: int,
    precondition: Operator,
    right_sides: Floats,
    tol: float,
) -> Floats:
    """Solve to a relative error of ``tol``, for weights that are cheap to multiply by."""
    diagonal = margins[..., None]

    def multiply(vectors: Floats) -> Floats:
        return diagonal * vectors + off_diagonal(vectors)

    right_sides = made_consistent(right_sides, margins, n_periods)
    goal = tol**2 * column_dots(right_sides, precondition(right_sides))
    solution, _ = conjugate_gradients(
        multiply, precondition, right_sides, goal, _MAX_SPARSE_ITERATIONS
    )
    return solution


def diagonal_solver(margins: Floats, has_effect: Bools) -> Operator:
    """The exact solver for effects at one end or at neither; at both, Jacobi's preconditioner."""
    inverse_diagonal = ratio(has_effect.astype(float), margins)[..., None]
    return lambda right_sides: inverse_diagonal * right_sides
