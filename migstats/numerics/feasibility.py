"""Scaling a seed to margins that may be out of its reach.

Proportional fitting is tried first. If it is slow, a linear programme looks for any table with the
margins. Either there is none, and its slack is the *shortfall*; or the margins force some cells to
zero, and the scaling converges once those are left out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from .arrays import Floats, Term
from .cells import CellIndex
from .layouts import Layout, ListLayout, choose_layout
from .scaling import fit_margins
from .separation import effects_support

# Sweeps before the margins are put to a linear programme, and the most cells it is given.
_PATIENCE = 200
_PROGRAMME_CELLS = 1_000_000
# The programme's own tolerance: a margin that lacks a smaller share of its target is met.
_LEAST_SLACK = 1e-7
# A cell of its table with a smaller share of its margins is zero.
_LEAST_CELL = 1e-12


@dataclass(frozen=True)
class Scaled:
    """``shortfall`` is, for each term, what no table could supply; None if nothing was proved."""

    fitted: Floats
    converged: bool
    iterations: int
    shortfall: list[Floats] | None = None


def _targets(layout: Layout, margins: Sequence[Floats]) -> Floats:
    """The margins of the levels that have cells, in the layout's order."""
    return np.concatenate([margin[keys] for margin, keys in zip(margins, layout.keys, strict=True)])


def _scale(
    index: CellIndex,
    terms: Sequence[Term],
    seed: Floats,
    margins: Sequence[Floats],
    tol: float,
    maxiter: int,
) -> Scaled:
    layout = choose_layout(index, terms)
    found = fit_margins(layout, layout.pack(seed), _targets(layout, margins), tol, maxiter)
    return Scaled(layout.unpack(found.point), found.converged, found.iterations)


def _least_slack(layout: ListLayout, targets: Floats) -> tuple[Floats, Floats] | None:
    """A table that comes closest to the targets from below, and what each target still lacks.

    Cells are shares of their smallest margin, and slacks of their own. None if the solver fails.
    """
    terms = zip(layout.slices, layout.codes, strict=True)
    units = np.min([targets[levels][codes] for levels, codes in terms], axis=0)
    shares = sparse.csr_array((layout.dummies() * units[:, None]).T * (1 / targets)[:, None])
    costs = np.r_[np.zeros(layout.size), np.ones(len(targets))]
    constraints = sparse.hstack([shares, sparse.eye_array(len(targets))])
    solution = optimize.linprog(costs, A_eq=constraints, b_eq=np.ones(len(targets)))
    if solution.x is None:
        return None
    return solution.x[: layout.size], solution.x[layout.size :]


def _as_margins(layout: Layout, values: Floats, margins: Sequence[Floats]) -> list[Floats]:
    """The reverse of ``_targets``, with zero for the levels without cells."""
    spread = [np.zeros(len(margin)) for margin in margins]
    for margin, keys, levels in zip(spread, layout.keys, layout.slices, strict=True):
        margin[keys] = values[levels]
    return spread


def scale_to_margins(
    index: CellIndex,
    terms: Sequence[Term],
    seed: Floats,
    margins: Sequence[Floats],
    tol: float,
    maxiter: int,
) -> Scaled:
    """Margins are flat. Every seed is positive, and every positive target has a cell."""
    first = _scale(index, terms, seed, margins, tol, min(maxiter, _PATIENCE))
    if first.converged:
        return first
    kept = np.ones(index.size, dtype=bool)
    if index.size <= _PROGRAMME_CELLS:
        layout = ListLayout(index, terms)
        targets = _targets(layout, margins)
        closest = _least_slack(layout, targets)
        if closest is not None:
            table, slack = closest
            if slack.max() > _LEAST_SLACK:
                lacking = np.where(slack > _LEAST_SLACK, slack * targets, 0.0)
                shortfall = _as_margins(layout, lacking, margins)
                return Scaled(first.fitted, False, first.iterations, shortfall)
            # Any table with these margins shows which cells they force to zero.
            kept = effects_support(index, terms, table > _LEAST_CELL).kept
    second = _scale(index.take(kept), terms, seed[kept], margins, tol, maxiter)
    fitted = np.zeros(index.size)
    fitted[kept] = second.fitted
    return Scaled(fitted, second.converged, second.iterations)
