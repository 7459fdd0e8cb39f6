"""The linear equations of the effects, solved with few passes over the pairs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from ....numerics.arrays import Bools, Floats, ratio
from . import sums
from .table import Listed
from .tiles import Grid, Passes, Point

Operator = Callable[[Floats], Floats]
# The pairs drawn for each end of each zone. A step's error falls with the root of this number.
_DRAWS = 50


def inner(one: Floats, other: Floats) -> Floats:
    return np.asarray(np.einsum("ezk,ezk->k", one, other))


def conjugate_gradients(
    apply: Operator, guess: Operator, target: Floats, floor: Floats, most: int
) -> tuple[Floats, bool]:
    """Solve for several right-hand sides, until each one's squared error is below its ``floor``."""
    solution = np.zeros(target.shape)
    rest = target.copy()
    direction = guessed = guess(rest)
    error = inner(rest, guessed)
    for _ in range(most):
        active = error > floor
        if not active.any():
            break
        image = apply(direction)
        length = ratio(error * active, np.maximum(inner(direction, image), 0))
        solution += length * direction
        previous = guessed
        rest = rest - length * image
        guessed = guess(rest)
        # Polak and Ribière's form tolerates a guess that is itself an inexact solution.
        direction = guessed + ratio(inner(rest, guessed - previous) * active, error) * direction
        error = inner(rest, guessed)
    return solution, bool((error <= floor).all())


def centred(values: Floats, margins: Floats) -> Floats:
    """Without the rounding error that asks origins and destinations for different totals."""
    excess = (values[0].sum(axis=0) - values[1].sum(axis=0)) / margins.sum()
    return values - np.array([1, -1])[:, None, None] * margins[..., None] * excess


def solve_cheaply(across: Operator, margins: Floats, target: Floats, tol: float) -> Floats:
    """For a matrix of weights that is cheap to multiply by, with ``across``."""
    diagonal = margins[..., None]
    target = centred(target, margins)
    inverse = ratio(np.ones(diagonal.shape), diagonal)
    floor = tol**2 * inner(target, inverse * target)
    return conjugate_gradients(
        lambda v: diagonal * v + across(v), lambda v: inverse * v, target, floor, 500
    )[0]


def _draws(flows: Listed, size: int) -> Floats:
    """More for a zone with a few huge flows, which would crowd out its links to the others."""
    capped = replace(flows, values=np.minimum(flows.values, np.quantile(flows.values, 0.95)))
    draws = _DRAWS * np.clip(ratio(flows.margins(size), capped.margins(size)), 1, size / _DRAWS + 1)
    while draws.mean() > 4 * _DRAWS:
        draws = np.minimum(draws, draws.max() / 2)
    return draws


class Sketch:
    """A sparse random matrix whose equations are close to those of all the mean flows.

    It only proposes steps. What is left to solve is always measured on every pair.
    """

    def __init__(
        self, passes: Passes, grid: Grid, point: Point, margins: Floats, flows: Listed
    ) -> None:
        rates = ratio(_draws(flows, grid.table.size), margins)
        rows, columns, weights = passes.joined(grid, partial(sums.sketch, point, rates, flows))
        self._effects = point.effects
        ends = flows.origins, flows.destinations
        self._flows = sparse.csr_array((flows.values, ends), shape=(grid.table.size,) * 2)
        self._observed = flows.margins(grid.table.size)
        self._matrix = sparse.csr_array((weights, (rows, columns)), shape=(grid.table.size,) * 2)

    def solver(self, point: Point, margins: Floats, damping: float) -> Operator:
        """``damping`` adds a share of the observed flows, which bounds the step of an island."""
        matrix = self._matrix
        right = np.exp(point.effects[1] - self._effects[1])
        for _ in range(8):
            left = ratio(margins[0], matrix @ right)
            right = ratio(margins[1], matrix.T @ left)
        own = np.stack([left * (matrix @ right), margins[1]])
        # A trace of a link between all zones keeps the sketch in one piece.
        shares = own / own[0].sum()
        scales = np.stack([left, right])[..., None]

        def across(vectors: Floats) -> Floats:
            scaled = scales * vectors
            near = scales * np.stack([matrix @ scaled[1], matrix.T @ scaled[0]])
            far = own[..., None] * np.einsum("ez,ezk->ek", shares, vectors)[::-1, None]
            if damping:
                near += damping * np.stack([self._flows @ vectors[1], self._flows.T @ vectors[0]])
            return near + 1e-7 * far

        return partial(solve_cheaply, across, (1 + 1e-7) * own + damping * self._observed, tol=1e-3)


def diagonal_solver(margins: Floats, free: Bools) -> Operator:
    inverse = ratio(free.astype(float), margins)[..., None]
    return lambda target: inverse * target
