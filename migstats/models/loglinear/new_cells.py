"""Rows of a frame as cells of a fitted table, or of a period or zone that it does not have."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._support.errors import InputError
from ...base.scenarios import Margins, Structure, effect_logs, with_stand_ins
from ...data.columns import column, describe_rows
from ...formula.new_rows import NewRowsDesign
from ...numerics.arrays import Bools, Floats
from ...numerics.cells import CellIndex
from .coefficients import Coding
from .solvers.fitted import FittedCells

# Rows whose design is made dense at once.
_BLOCK_ROWS = 1000


def structure_of(cells: FittedCells) -> Structure:
    return Structure(
        names=cells.table.names,
        labels=cells.table.labels,
        terms=cells.margins,
        layout=cells.layout,
        fitted=cells.index,
        offered=cells.open_index,
        y=cells.y,
        mu=cells.mu,
        information=cells.mu,
        n_slopes=int(cells.identified.sum()),
    )


def closed_rows(cells: FittedCells, structure: Structure, data: pd.DataFrame) -> Bools:
    """A row with a new level is a structural zero if its like is one at every fitted level."""
    table = cells.table
    index = structure.index_of(data)
    possible = CellIndex.from_positions(np.r_[cells.open_cells, table.unknown], index.shape)
    origins, destinations = (column(data, name).to_numpy(dtype=object) for name in table.names[:2])
    known = np.array(index.codes) >= 0  # (axes, rows)
    closed = np.zeros(len(data), dtype=bool)
    # Rows are matched with the possible cells on whichever axes their levels are known.
    for pattern in np.unique(known, axis=1).T:
        known_axes = tuple(np.flatnonzero(pattern).tolist())
        has_pattern = (pattern == known.T).all(axis=1)
        unmatched = ~np.isin(index.keys(known_axes), possible.keys(known_axes))
        closed |= has_pattern & unmatched

    # A table that leaves out its diagonal would leave out a new zone's too.
    as_destination = table.labels[1].get_indexer(table.labels[0])
    has_diagonal = (as_destination >= 0).any()
    diagonal_possible = (as_destination[possible.codes[0]] == possible.codes[1]).any()
    if has_diagonal and not diagonal_possible:
        closed |= (pd.Series(origins) == pd.Series(destinations)).to_numpy()
    return closed


def _covariates(coding: Coding, cells: FittedCells, data: pd.DataFrame) -> tuple[Floats, Floats]:
    """The (covariates, rows) columns of new rows, and their offset."""
    if coding.covariate_design is None:
        return np.empty((0, len(data))), np.zeros(len(data))
    design = NewRowsDesign(coding.covariate_design)
    describe = describe_rows(data)
    columns = design.dense(data, describe, cells.covariates.terms)
    offset = design.total(cells.covariates.offsets, data, describe)
    design.refuse_unverified()
    if offset is None:
        offset = np.zeros(len(data))
    return columns, offset


def seed_logs(
    coding: Coding, cells: FittedCells, structure: Structure, data: pd.DataFrame, margins: Margins
) -> Floats:
    """The rows' log means, but for the new levels' effects, which scaling to ``margins`` finds."""
    rows = data
    if coding.covariate_design is not None:
        rows = with_stand_ins(data, coding.covariate_design, cells.covariates.offsets, margins)
    elif cells.covariates.offset is not None:
        raise InputError("The offset is unknown for a new level. Fit it with from_formula.")
    columns, offset = _covariates(coding, cells, rows)
    logs = effect_logs(structure, cells.levels, cells.indeterminacy, data, columns, margins)
    return logs + np.nan_to_num(cells.solution.slopes) @ columns + offset


def log_errors(
    coding: Coding, cells: FittedCells, index: CellIndex, data: pd.DataFrame, covariance: Floats
) -> Floats:
    """The errors of log means that the fit determines, from the coefficients' covariance."""
    dummies = coding.dummies(index).tocsr()
    n_dummies = dummies.shape[1]
    columns = _covariates(coding, cells, data)[0].T  # (rows, covariates)
    dummies_first = np.argsort(coding.order)
    covariance = np.nan_to_num(covariance)[np.ix_(dummies_first, dummies_first)]
    variances = np.empty(len(data))
    for start in range(0, len(data), _BLOCK_ROWS):
        block = slice(start, start + _BLOCK_ROWS)
        # The diagonal of X V X'.
        product = dummies[block] @ covariance[:n_dummies] + columns[block] @ covariance[n_dummies:]
        product *= np.hstack([dummies[block].toarray(), columns[block]])
        variances[block] = product.sum(axis=1)
    return np.sqrt(np.maximum(variances, 0))
