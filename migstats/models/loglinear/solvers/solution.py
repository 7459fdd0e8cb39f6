"""Choosing and running a fitter: the margins alone, IPF on the cells, or Newton's method."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...._support.errors import InputError
from ....data.flowtable import FlowTable
from ....numerics.arrays import Bools, Floats, Ints, Term
from ....numerics.cells import CellIndex
from ....numerics.families import Poisson
from ....numerics.islands import FAINT, LEAST_MEAN
from ....numerics.layouts import choose_layout
from ....numerics.newton import NewtonFit, Problem, fit_newton, settle_islands
from ....numerics.scaling import fit_margins
from ....numerics.separation import find_support
from ..specification import Covariates
from .margins import Factors, MarginFit, MarginFitter, margins_suffice
from .seeded import SeededFitter

# Sweeps after which "auto" prefers Newton's method, and the most cells for which it can.
_PATIENCE = 300
_NEWTON_CELLS = 20_000_000
_MAX_SWEEPS = 10_000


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


class TableFitter:
    """Fits any set of margins to one table and one set of covariates."""

    def __init__(
        self,
        table: FlowTable,
        covariates: Covariates | None,
        method: str = "auto",
        tol: float = 1e-10,
        maxiter: int | None = None,
    ) -> None:
        self.table = table
        self.covariates = covariates
        self.method = method
        self.tol = tol
        self.maxiter = maxiter
        self._may_switch = (
            method == "auto" and maxiter is None and table.counts.n_cells <= _NEWTON_CELLS
        )
        self._sweeps = maxiter or (_PATIENCE if self._may_switch else _MAX_SWEEPS)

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
        cells: Ints = self.table.open_cells()
        return CellIndex.from_positions(cells, self.table.counts.shape), self.table.counts.at(cells)

    def fit(self, margins: tuple[Term, ...]) -> TableSolution:
        has_slopes = self.covariates is not None and len(self.covariates.columns) > 0
        if self.method == "ipf" and (has_slopes or not margins):
            raise InputError("IPF fits margins only, not covariates. Use method='glm' or 'auto'.")
        if self.method == "glm" or has_slopes or not margins:
            return self._fit_cells(margins, newton=True)
        if margins_suffice(self.table.counts, margins):
            fit = self._fit_factors(margins)
            if fit is not None and not fit.converged and self._may_switch:
                return self._fit_cells(margins, newton=True)
            if fit is not None:
                return TableSolution(
                    "ipf", fit.factors, None, fit.deviance, fit.n_positive, fit.rank, fit.exact,
                    fit.converged, fit.iterations,
                )  # fmt: skip
        return self._fit_cells(margins, newton=False)

    def _fit_cells(self, margins: tuple[Term, ...], *, newton: bool) -> TableSolution:
        one_way = sum(len(term) == 1 for term in margins)
        self.table.check_size(32 * len(self.table.names) + (104 if one_way > 2 else 20))
        index, y = self._cells
        covariates = self.covariates or Covariates(np.empty((0, len(y))), {}, None)
        support, identified = find_support(index, margins, y > 0, covariates.columns)
        kept: Bools = support.kept
        layout = choose_layout(index.take(kept), margins)
        y = y[kept]
        offset = None if covariates.offset is None else covariates.offset[kept]
        slopes = np.full(len(identified), np.nan)
        if not newton:
            seed = np.ones(len(y)) if offset is None else np.exp(offset - offset.max())
            targets = layout.sums(layout.pack(y))
            scaled = fit_margins(layout, layout.pack(seed), targets, self.tol, self._sweeps)
            mu = layout.unpack(scaled.point)
            converged = scaled.converged
            iterations = scaled.iterations
            if converged and 0 < mu.min() < FAINT * y.max():
                scaling = NewtonFit(slopes, np.zeros(layout.n_levels), mu, True, iterations)
                mu = settle_islands(layout, Problem(y, covariates.columns), scaling, np.log(mu)).mu
            # Scaling cannot raise a mean that has underflowed; Newton's method works on logs.
            underflow = not mu.min() > 0
            newton = self._may_switch and (underflow or not converged)
            converged = converged and not y[mu == 0].any()
        if newton:
            columns = covariates.columns[np.ix_(identified, kept)]
            problem = Problem(y, columns, offset, separable=not support.exact)
            tol = max(self.tol, 1e-9)
            maxiter = self.maxiter or 100
            fit = fit_newton(layout, problem, Poisson(), tol=tol, maxiter=maxiter)
            mu = fit.mu
            converged = fit.converged
            iterations = fit.iterations
            slopes[identified] = fit.slopes
        fitted = np.zeros(index.size)
        fitted[kept] = np.maximum(mu, LEAST_MEAN)
        return TableSolution(
            "glm" if newton else "ipf",
            None,
            fitted,
            float(Poisson().unit_deviance(y, mu).sum()),
            len(y),
            support.rank + int(identified.sum()),
            support.exact,
            converged,
            iterations,
            slopes,
        )
