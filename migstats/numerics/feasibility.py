"""Scaling a seed to margins that may be out of its reach."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from .arrays import Floats, Term
from .cells import CellIndex
from .layouts import ListLayout, choose_layout
from .scaling import fit_margins
from .separation import effects_support

# Sweeps before the margins are put to a linear programme, and the most cells it is given.
_PATIENCE = 200
_PROGRAMME_CELLS = 1_000_000


@dataclass(frozen=True)
class Scaled:
    """``shortfall`` is, for each term, what no table could supply; None if nothing was proved."""

    fitted: Floats
    converged: bool
    iterations: int
    shortfall: list[Floats] | None = None


def _scale(
    index: CellIndex,
    terms: Sequence[Term],
    seed: Floats,
    margins: Sequence[Floats],
    tol: float,
    maxiter: int,
) -> Scaled:
    layout = choose_layout(index, terms)
    targets = np.concatenate([m[keys] for m, keys in zip(margins, layout.keys, strict=True)])
    found = fit_margins(layout, layout.pack(seed), targets, tol, maxiter)
    return Scaled(layout.unpack(found.point), found.converged, found.iterations)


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
        targets = np.concatenate([m[keys] for m, keys in zip(margins, layout.keys, strict=True)])
        # Cells are measured against their smallest margin, and margins against themselves.
        units = np.min(
            [targets[s][c] for s, c in zip(layout.slices, layout.codes, strict=True)], axis=0
        )
        shares = sparse.csr_array((layout.dummies() * units[:, None]).T * (1 / targets)[:, None])
        slack = sparse.eye_array(len(targets))
        solution = optimize.linprog(
            np.r_[np.zeros(index.size), np.ones(len(targets))],
            A_eq=sparse.hstack([shares, slack]),
            b_eq=np.ones(len(targets)),
        )
        if solution.x is not None:
            missing = solution.x[index.size :]
            if missing.max() > 1e-7:
                shortfall = [np.zeros(len(margin)) for margin in margins]
                for gap, keys, levels in zip(shortfall, layout.keys, layout.slices, strict=True):
                    gap[keys] = np.where(missing > 1e-7, missing * targets, 0.0)[levels]
                return Scaled(first.fitted, False, first.iterations, shortfall)
            # Any table with these margins shows which cells they force to zero.
            kept = effects_support(index, terms, solution.x[: index.size] > 1e-12).kept
    second = _scale(index.take(kept), terms, seed[kept], margins, tol, maxiter)
    fitted = np.zeros(index.size)
    fitted[kept] = second.fitted
    return Scaled(fitted, second.converged, second.iterations)
