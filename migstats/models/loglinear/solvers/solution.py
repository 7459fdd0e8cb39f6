"""Choosing and running a fitter: the margins alone, IPF on the cells, or Newton's method.

A model of two-way margins is fitted as factors, where it can be. Other models of margins are
fitted by iterative proportional fitting (IPF) on the cells. Covariates need Newton's method,
which under ``method="auto"`` also takes over from scaling that is slow or underflows.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...._support.errors import InputError
from ....data.flowtable import FlowTable
from ....numerics.arrays import Bools, Floats, Term
from ....numerics.cells import CellIndex
from ....numerics.families import Poisson
from ....numerics.islands import LEAST_MEAN, NEGLIGIBLE_SHARE
from ....numerics.layouts import Layout, choose_layout
from ....numerics.newton import NewtonFit, Problem, fit_newton, settle_islands
from ....numerics.scaling import FixedPoint, fit_margins
from ....numerics.separation import find_support
from ..specification import Covariates
from .factors import Factors, MarginFit
from .margins import MarginFitter, margins_suffice
from .seeded import SeededFitter

# Sweeps after which "auto" prefers Newton's method, and the most cells for which it can.
_SWEEPS_BEFORE_NEWTON = 300
_NEWTON_CELLS = 20_000_000
# The limits where the user sets no ``maxiter``.
_MAX_SWEEPS = 10_000
_MAX_NEWTON_STEPS = 100
# Rounding keeps Newton's steps from settling much below this.
_LEAST_NEWTON_TOL = 1e-9


@dataclass(frozen=True)
class TableSolution:
    """The fit is in ``factors``, or else in ``cells``, the open ones. A slope may be NaN."""

    method: str
    factors: Factors | None
    cells: Floats | None
    deviance: float
    n_positive: int
    rank: int
    exact: bool
    converged: bool
    iterations: int
    slopes: Floats = field(default_factory=lambda: np.empty(0))

    @classmethod
    def from_factors(cls, fit: MarginFit) -> TableSolution:
        return cls(
            method="ipf",
            factors=fit.factors,
            cells=None,
            deviance=fit.deviance,
            n_positive=fit.n_positive,
            rank=fit.rank,
            exact=fit.exact,
            converged=fit.converged,
            iterations=fit.iterations,
        )

    @property
    def supported(self) -> Bools | None:
        """The open cells that are not separated, if that is known for certain and cell by cell."""
        return self.cells > 0 if self.cells is not None and self.exact else None


class TableFitter:
    """Fits any set of margins to one table and one set of covariates.

    ``supported`` marks open cells that are known not to be separated. Those of a larger model are
    such, since its fit is a table with the same margins.
    """

    def __init__(
        self,
        table: FlowTable,
        covariates: Covariates | None,
        method: str = "auto",
        tol: float = 1e-10,
        maxiter: int | None = None,
        supported: Bools | None = None,
    ) -> None:
        self._supported = supported
        self.table = table
        self.covariates = covariates
        self.method = method
        self.tol = tol
        self.maxiter = maxiter
        self._may_switch = (
            method == "auto" and maxiter is None and table.counts.n_cells <= _NEWTON_CELLS
        )
        default_sweeps = _SWEEPS_BEFORE_NEWTON if self._may_switch else _MAX_SWEEPS
        self._sweeps = maxiter or default_sweeps

    @cached_property
    def _margin_fitter(self) -> MarginFitter:
        self.table.check_pairs(28)
        return MarginFitter(self.table.counts, self.tol, self._sweeps)

    @cached_property
    def _seeded_fitter(self) -> SeededFitter:
        self.table.check_size(32 * len(self.table.names) + 20)
        offset = None if self.covariates is None else self.covariates.offset
        return SeededFitter(self.table.counts, offset, self.tol, self._sweeps)

    def _fit_factors(self, margins: tuple[Term, ...]) -> MarginFit | None:
        if self.covariates is None and not len(self.table.counts.closed):
            return self._margin_fitter.fit(margins)
        return self._seeded_fitter.fit(margins)

    @cached_property
    def _cells(self) -> tuple[CellIndex, Floats]:
        """The open cells, and their flows."""
        cells = self.table.open_cells()
        return CellIndex.from_positions(cells, self.table.counts.shape), self.table.counts.at(cells)

    def fit(self, margins: tuple[Term, ...]) -> TableSolution:
        has_slopes = self.covariates is not None and len(self.covariates.columns) > 0
        needs_newton = has_slopes or not margins
        if self.method == "ipf" and needs_newton:
            raise InputError("IPF fits margins only, not covariates. Use method='glm' or 'auto'.")
        if self.method == "glm" or needs_newton:
            return self._fit_cells(margins, newton=True)
        fit = self._fit_factors(margins) if margins_suffice(self.table.counts, margins) else None
        if fit is None:
            return self._fit_cells(margins, newton=False)
        if not fit.converged and self._may_switch:
            return self._fit_cells(margins, newton=True)
        return TableSolution.from_factors(fit)

    def _fit_cells(self, margins: tuple[Term, ...], *, newton: bool) -> TableSolution:
        n_one_way = sum(len(term) == 1 for term in margins)
        work_bytes = 104 if n_one_way > 2 else 20
        self.table.check_size(32 * len(self.table.names) + work_bytes)

        # Separated cells have a fit of exactly zero, and are left out of the iterations.
        index, y = self._cells
        covariates = self.covariates or Covariates(np.empty((0, len(y))), {}, None)
        positive = y > 0 if self._supported is None else self._supported
        support, identified = find_support(index, margins, positive, covariates.columns)
        kept = support.kept
        layout = choose_layout(index.take(kept), margins)
        y = y[kept]
        offset = None if covariates.offset is None else covariates.offset[kept]
        slopes = np.full(len(identified), np.nan)

        fit: FixedPoint | NewtonFit
        if not newton:
            fit = self._scale_cells(layout, y, offset)
            mu = fit.point
            # Scaling cannot raise a mean that has underflowed; Newton's method works on logs.
            underflow = not mu.min() > 0
            newton = self._may_switch and (underflow or not fit.converged)
        if newton:
            columns = covariates.columns[np.ix_(identified, kept)]
            problem = Problem(y, columns, offset, separable=not support.exact)
            tol = max(self.tol, _LEAST_NEWTON_TOL)
            maxiter = self.maxiter or _MAX_NEWTON_STEPS
            fit = fit_newton(layout, problem, Poisson(), tol=tol, maxiter=maxiter)
            mu = fit.mu
            slopes[identified] = fit.slopes

        fitted = np.zeros(index.size)
        fitted[kept] = np.maximum(mu, LEAST_MEAN)
        return TableSolution(
            method="glm" if newton else "ipf",
            factors=None,
            cells=fitted,
            deviance=float(Poisson().unit_deviance(y, mu).sum()),
            n_positive=len(y),
            rank=support.rank + int(identified.sum()),
            exact=support.exact,
            converged=fit.converged,
            iterations=fit.iterations,
            slopes=slopes,
        )

    def _scale_cells(self, layout: Layout, y: Floats, offset: Floats | None) -> FixedPoint:
        """IPF from exp(offset); the point returned is the cells' means."""
        seed = np.ones(len(y)) if offset is None else np.exp(offset - offset.max())
        targets = layout.sums(layout.pack(y))
        scaled = fit_margins(layout, layout.pack(seed), targets, self.tol, self._sweeps)
        mu = layout.unpack(scaled.point)
        if scaled.converged and 0 < mu.min() < NEGLIGIBLE_SHARE * y.max():
            # The margins cannot see means this small, so those are balanced in logarithms.
            no_columns = np.empty((0, len(y)))
            fit = NewtonFit(np.empty(0), np.zeros(layout.n_levels), mu, True, scaled.iterations)
            mu = settle_islands(layout, Problem(y, no_columns), fit, np.log(mu)).mu
        lost_a_flow = y[mu == 0].any()
        return FixedPoint(mu, scaled.converged and not lost_a_flow, scaled.iterations)
