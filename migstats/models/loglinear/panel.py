"""The noise of a log-linear fit to several periods, for ``cov_type="panel"``."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..._support.errors import InputError
from ..._support.limits import check_memory
from ...base.cells import series_layout
from ...data.flowtable import FlowTable
from ...numerics.arrays import Floats
from ...numerics.cells import closure
from ...numerics.panel_noise import fit_panel_noise, panel_meat
from .solvers.fitted import FittedCells

# A shock that lasts can be told from chance only by changes over two different lags.
LEAST_PERIODS = 3
_TIME = 2


def check_panel(table: FlowTable) -> None:
    if not table.has_time or table.counts.shape[_TIME] < LEAST_PERIODS:
        raise InputError(
            f"cov_type='panel' needs {LEAST_PERIODS} periods or more, to see how shocks last. Name "
            "the column of periods with time=, or use cov_type='quasi' or 'HC3'."
        )


class PanelErrors:
    """Arrays of the panel are (series, periods), over the cells with a positive fit."""

    def __init__(self, cells: FittedCells) -> None:
        check_panel(cells.table)
        index = cells.index
        further = tuple(range(_TIME + 1, len(index.shape)))
        series_term = (0, 1, *further)
        groups = index.groups(series_term)
        self.n_periods = index.shape[_TIME]
        self._slots = groups.codes * self.n_periods + index.codes[_TIME]
        members = np.empty(groups.count, dtype=np.intp)
        members[groups.codes] = np.arange(index.size)
        self.series_index = index.take(members)
        self.series = series_layout(cells.table.axes, self.series_index, further)
        self._mu = cells.mu
        self.means = self._as_panel(cells.mu)
        self.noise = fit_panel_noise(
            self._as_panel(cells.y),
            self.means,
            self.series,
            has_pair_effects=(0, 1) in closure(cells.margins),
        )
        if np.isnan(self.noise.white) or cells.solution.n_positive <= cells.solution.rank:
            raise InputError(
                "The model leaves too few residuals to show how shocks last, so it has no panel "
                "errors. Drop a term, or add zones."
            )

    def _as_panel(self, values: Floats) -> Floats:
        panel = np.full((self.series_index.size, self.n_periods), np.nan)
        panel.ravel()[self._slots] = values
        return panel

    def meat(self, design: sparse.csr_array) -> Floats:
        """The covariance of the scores of a design on the cells."""
        entries = max(design.nnz, self.means.size) * self.n_periods
        check_memory(40 * entries, "cov_type='panel'", "Merge zones or periods.")
        return panel_meat(self.noise, design, self._mu, self._slots, self.series, self.n_periods)
