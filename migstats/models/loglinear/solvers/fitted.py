"""A solution read cell by cell, on demand."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ....data.flowtable import FlowTable
from ....numerics.absorb import NormalEquations
from ....numerics.arrays import Bools, Floats, Ints
from ....numerics.cells import CellIndex, locate
from ....numerics.extrapolation import Indeterminacy, find_indeterminacy, find_levels
from ....numerics.islands import effect_logs
from ....numerics.layouts import ListLayout
from ....numerics.vanishing import vanishing_cells
from ..specification import Covariates, Specification
from .solution import TableSolution


class FittedCells:
    """Unless they say otherwise, arrays are on the support: the cells with a positive fit."""

    def __init__(
        self, table: FlowTable, specification: Specification, solution: TableSolution
    ) -> None:
        self.table = table
        self.margins = specification.margins
        self.solution = solution
        self.given_covariates = specification.covariates
        self.identified = ~np.isnan(solution.slopes)

    @cached_property
    def open_cells(self) -> Ints:
        self.table.check_size(24 + 16 * len(self.table.names))
        return self.table.open_cells()

    @cached_property
    def open_index(self) -> CellIndex:
        return CellIndex.from_positions(self.open_cells, self.table.counts.shape)

    @cached_property
    def covariates(self) -> Covariates:
        """On every open cell."""
        return self.given_covariates or Covariates(np.empty((0, len(self.open_cells))), {}, None)

    def at(self, positions: Ints) -> Floats:
        """The fitted flows of some open cells."""
        if self.solution.factors is not None:
            return self.solution.factors.at(positions)
        return self.on_open_cells[locate(self.open_cells, positions)]

    @cached_property
    def on_open_cells(self) -> Floats:
        if self.solution.cells is not None:
            return self.solution.cells
        return self.at(self.open_cells)

    @cached_property
    def support(self) -> Bools:
        return self.on_open_cells > 0

    @cached_property
    def in_zero_margin(self) -> Bools:
        """On every open cell."""
        levels = find_levels(self.layout, self.margins, self.open_index)  # (margins, cells)
        return np.asarray((levels < 0).any(axis=0))

    @cached_property
    def index(self) -> CellIndex:
        return self.open_index.take(self.support)

    @cached_property
    def mu(self) -> Floats:
        return self.on_open_cells[self.support]

    @cached_property
    def y(self) -> Floats:
        return self.table.counts.at(self.open_cells[self.support])

    @cached_property
    def columns(self) -> Floats:
        """The covariates that are identified."""
        return self.covariates.columns[np.ix_(self.identified, self.support)]

    @cached_property
    def margin_logs(self) -> Floats:
        """The log of the fit, less the offset and the covariates."""
        known = self.solution.slopes[self.identified] @ self.columns
        offset = self.covariates.offset
        if offset is not None:
            known = known + offset[self.support]
        return effect_logs(self.layout, self.mu, known)

    @cached_property
    def layout(self) -> ListLayout:
        return ListLayout(self.index, self.margins)

    @cached_property
    def levels(self) -> Floats:
        """One of the sets of coefficients, a level of each margin, that give ``margin_logs``."""
        equations = NormalEquations(self.layout, np.ones(self.index.size))
        levels = equations.regress(self.margin_logs[None])[:, 0]
        # One step of iterative refinement.
        residuals = self.margin_logs - self.layout.expand(levels)
        return levels + equations.regress(residuals[None])[:, 0]

    @cached_property
    def indeterminacy(self) -> Indeterminacy:
        columns = self.covariates.columns[:, self.support]
        return find_indeterminacy(self.layout, columns, self.identified)

    def extrapolate(self, index: CellIndex, columns: Floats, offset: Floats | None) -> Floats:
        """The mean of any cells: 0 on the boundary, NaN where the data do not determine it."""
        levels = find_levels(self.layout, self.margins, index)
        logs = self.levels[levels].sum(axis=0) + np.nan_to_num(self.solution.slopes) @ columns
        logs[~self.indeterminacy.is_estimable(levels, columns)] = np.nan
        undetermined = np.isnan(logs)
        vanishing = vanishing_cells(
            self.open_index,
            self.margins,
            self.covariates.columns,
            self.support,
            self.identified,
            index.take(undetermined),
            columns[:, undetermined],
        )
        logs[undetermined] = np.where(vanishing, -np.inf, np.nan)
        if offset is not None:
            logs += offset
        return np.exp(logs)
