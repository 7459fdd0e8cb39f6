"""A log-linear fit as the robust tests, cross-validation and the check of residuals need it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._support.warnings import warn_not_converged
from ...base.assumptions import ResidualSample, sampled_ends
from ...base.cells import CellModel
from ...data.flowtable import FlowTable
from ...formula.parsing import mentions
from ...numerics.arrays import Bools, Floats, Term
from ...numerics.cells import CellIndex, locate
from ...numerics.counts import without_cells
from .solvers.fitted import FittedCells
from .solvers.solution import TableFitter
from .specification import Covariates, Specification

# Held-out scores are far noisier than this, so a refit need go no further.
_HELD_OUT_TOL = 1e-5


def cell_model(cells: FittedCells, like: CellModel | None) -> CellModel:
    """Fits of one table share its arrays, and keep none of them."""
    table = cells.table
    if like is None:
        table.check_size(200)
        positions = table.open_cells()
        index = CellIndex.from_positions(positions, table.counts.shape)
        y = table.counts.at(positions)
    else:
        index = like.index
        y = like.y
    covariates = cells.given_covariates
    columns = np.empty((0, len(y))) if covariates is None else covariates.columns
    owners = () if covariates is None else tuple(covariates.names.values())
    time = table.names[2] if table.has_time else None
    timed = np.array([mentions(term, time) for term in owners], dtype=bool)

    def means() -> Floats:
        return cells.at(index.keys(tuple(range(len(index.shape)))))

    return CellModel(table.axes, index, y, cells.margins, columns, owners, timed, means)


def residual_sample(cells: FittedCells) -> ResidualSample:
    counts = cells.table.counts
    origins, destinations = map(np.flatnonzero, sampled_ends(cells.table.axes))
    pairs = (origins[:, None] * counts.shape[1] + destinations).ravel()
    pairs = pairs[locate(counts.closed_pairs, pairs) < 0]
    positions = (pairs[:, None] * counts.n_layers + np.arange(counts.n_layers)).ravel()
    positions = positions[locate(counts.closed, positions) < 0]
    index = CellIndex.from_positions(positions, counts.shape)
    return ResidualSample(cells.table.axes, index, counts.at(positions), cells.at(positions))


class _Fold:
    """The table without some of its cells, and which levels the rest still inform."""

    def __init__(self, table: FlowTable, hidden: Bools, scored: Bools) -> None:
        positions = table.open_cells()
        self._kept = ~hidden
        self._scored = scored
        self._positions = positions[scored]
        self._index = CellIndex.from_positions(self._positions, table.counts.shape)
        self._training = CellIndex.from_positions(positions[~hidden], table.counts.shape)
        self._table = replace(table, counts=without_cells(table.counts, positions[hidden]))
        self._y = self._table.counts.at(positions[~hidden])
        self._plain_fitter = TableFitter(self._table, None, tol=_HELD_OUT_TOL)
        self._levels: dict[Term, tuple[Bools, Bools]] = {}

    def _level_status(self, term: Term) -> tuple[Bools, Bools]:
        """For each scored cell, whether its level has no cell in the fit, and whether no move."""
        if term not in self._levels:
            groups = self._training.groups(term)
            found = locate(groups.keys, self._index.keys(term))
            self._levels[term] = found < 0, np.bincount(groups.codes, self._y)[found] == 0
        return self._levels[term]

    def means(self, spec: Specification) -> Floats:
        unseen, empty = np.zeros((2, self._index.size), dtype=bool)
        for term in spec.margins:
            own_unseen, own_empty = self._level_status(term)
            unseen |= own_unseen
            empty |= own_empty
        means = np.where(empty & ~unseen, 0.0, np.nan)
        wanted = ~(unseen | empty)
        if not wanted.any():
            return means
        covariates = spec.covariates
        fitter = self._plain_fitter
        if covariates is not None:
            spec = replace(spec, covariates=covariates.take(self._kept))
            fitter = TableFitter(self._table, spec.covariates, tol=_HELD_OUT_TOL)
        solution = fitter.fit(spec.margins)
        if not solution.converged:
            warn_not_converged(
                f"A refit of {spec.text}", solution.iterations, remedy="It has no score."
            )
            return np.full(len(means), np.nan)
        if covariates is None and solution.factors is not None:
            means[wanted] = solution.factors.at(self._positions[wanted])
            # The factors are zero, too, on pairs that were left out whole.
            wanted &= means == 0
        if wanted.any():
            own = Covariates(np.empty((0, len(means))), {}, None)
            own = (own if covariates is None else covariates.take(self._scored)).take(wanted)
            cells = FittedCells(self._table, spec, solution)
            means[wanted] = cells.extrapolate(self._index.take(wanted), own.columns, own.offset)
        return means


def fold_means(
    table: FlowTable, specs: Iterable[Specification], hidden: Bools, scored: Bools
) -> Iterator[Floats]:
    return map(_Fold(table, hidden, scored).means, specs)
