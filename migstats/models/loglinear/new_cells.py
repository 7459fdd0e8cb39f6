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


def structure_of(cells: FittedCells) -> Structure:
    table = cells.table
    n_slopes = int(cells.identified.sum())
    return Structure(
        table.names, table.labels, cells.margins, cells.layout, cells.index, cells.open_index,
        cells.y, cells.mu, cells.mu, n_slopes,
    )  # fmt: skip


def closed_rows(cells: FittedCells, structure: Structure, data: pd.DataFrame) -> Bools:
    """A row with a new level is a structural zero if its like is one at every fitted level."""
    table = cells.table
    index = structure.index_of(data)
    possible = CellIndex.from_positions(np.r_[cells.open_cells, table.unknown], index.shape)
    ends = [column(data, name).to_numpy(dtype=object) for name in table.names[:2]]
    known = np.array(index.codes) >= 0
    closed = np.zeros(len(data), dtype=bool)
    for pattern in np.unique(known, axis=1).T:
        axes = tuple(np.flatnonzero(pattern).tolist())
        absent = ~np.isin(index.keys(axes), possible.keys(axes))
        closed |= absent & (pattern == known.T).all(axis=1)
    same = table.labels[1].get_indexer(table.labels[0])
    if (same >= 0).any() and not (same[possible.codes[0]] == possible.codes[1]).any():
        closed |= (pd.Series(ends[0]) == pd.Series(ends[1])).to_numpy()
    return closed


def _covariates(coding: Coding, cells: FittedCells, data: pd.DataFrame) -> tuple[Floats, Floats]:
    if coding.covariate_design is None:
        return np.empty((0, len(data))), np.zeros(len(data))
    design = NewRowsDesign(coding.covariate_design)
    describe = describe_rows(data)
    columns = design.dense(data, describe, cells.covariates.terms)
    offset = design.total(cells.covariates.offsets, data, describe)
    design.refuse_unverified()
    return columns, np.zeros(len(data)) if offset is None else offset


def seed_logs(
    coding: Coding, cells: FittedCells, structure: Structure, data: pd.DataFrame, margins: Margins
) -> Floats:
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
    columns = _covariates(coding, cells, data)[0].T
    back = np.argsort(coding.order)
    covariance = np.nan_to_num(covariance)[np.ix_(back, back)]
    variances = np.empty(len(data))
    width = dummies.shape[1]
    for start in range(0, len(data), 1000):
        block = slice(start, start + 1000)
        left = dummies[block] @ covariance[:width] + columns[block] @ covariance[width:]
        variances[block] = (left * np.hstack([dummies[block].toarray(), columns[block]])).sum(
            axis=1
        )
    return np.sqrt(np.maximum(variances, 0))
