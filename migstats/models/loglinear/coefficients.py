"""Dummy coefficients in patsy's coding, and their covariance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ..._support.errors import LimitError
from ..._support.limits import check_memory, limits
from ..._support.messages import plural
from ..._support.warnings import InferenceWarning, warn
from ...base.coefficients import spread
from ...base.covariance import LEVERAGE_POWERS, MODEL_BASED, check_leverage
from ...data.flowtable import FlowTable
from ...formula.design import Design, Recipe
from ...numerics.absorb import NormalEquations
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.cells import CellIndex, closure
from ...numerics.covariance import outer_sum
from ...numerics.extrapolation import find_levels
from ...numerics.leverage import Hat
from ...numerics.newton import gram_root
from ...numerics.rank import independent_in_order
from .panel import PanelErrors
from .solvers.fitted import FittedCells
from .specification import Specification

# Beyond this variance inflation factor, Cholesky's inverse has too few correct digits.
_MOST_INFLATION = 1e11
# Eigenvalues of a matrix with a unit diagonal are raised to this, under which they are rounding.
_LEAST_EIGENVALUE = 1e-12


class Coding:
    """The names and the dummy columns of a model, before any fit."""

    def __init__(
        self,
        table: FlowTable,
        specification: Specification,
        namespace: Mapping[str, Any],
        covariate_design: Design | None = None,
    ) -> None:
        recipe = specification.covariates.recipe if specification.covariates else None
        if covariate_design is None and recipe is not None:
            covariate_design = Design(recipe, namespace)
        self.covariate_design = covariate_design
        shape = table.counts.shape
        self.n_dummies = sum(
            math.prod(shape[axis] - 1 for axis in term) for term in closure(specification.margins)
        )
        self.table = table
        self.specification = specification
        self._namespace = namespace

    @cached_property
    def _levels(self) -> dict[str, Ints]:
        """Each axis's levels, led by the first that has a flow: an empty one is no reference."""
        cells = np.unravel_index(self.table.counts.positive_cells()[0], self.table.counts.shape)
        orders = {}
        for name, labels, codes in zip(self.table.names, self.table.labels, cells, strict=True):
            order = labels.get_indexer(self.specification.chosen_levels.get(name, labels))
            first = np.isin(order, codes).argmax()
            orders[name] = np.r_[order[first], np.delete(order, first)]
        return orders

    @cached_property
    def design(self) -> Design:
        if self.n_dummies > limits.coefficients:
            raise LimitError(
                f"The model has {self.n_dummies:,} dummy coefficients, over the limit of "
                f"{limits.coefficients:,}. Use effects(), or raise migstats.limits.coefficients."
            )
        axes = zip(self.table.names, self.table.labels, strict=True)
        categories = {name: labels[self._levels[name]] for name, labels in axes}
        sample = pd.DataFrame({name: labels[:1] for name, labels in categories.items()})
        recipe = Recipe(
            self.specification.written, categories, sample, self.specification.variables
        )
        return Design(recipe, self._namespace)

    @cached_property
    def _stacked(self) -> dict[str, str]:
        """The term of each dummy, and then of each covariate."""
        terms = dict(self.design.column_names())
        if self.specification.covariates is not None:
            terms.update(self.specification.covariates.names)
        return terms

    @cached_property
    def terms(self) -> dict[str, str]:
        """The term of each coefficient, in the order of ``params``."""
        covariates = self.specification.covariates
        if covariates is None or set(covariates.order) != set(self._stacked):
            return self._stacked
        return {name: self._stacked[name] for name in covariates.order}

    @cached_property
    def order(self) -> Ints:
        """For each of ``params``, its place among the dummies and then the covariates."""
        return pd.Index(list(self._stacked)).get_indexer(pd.Index(list(self.terms)))

    def dummies(self, index: CellIndex) -> sparse.csr_array:
        if not self.specification.written:
            return sparse.csr_array((index.size, 0))
        codes = {
            name: np.argsort(self._levels[name])[codes]
            for name, codes in zip(self.table.names, index.codes, strict=True)
        }
        return self.design.dummies(codes, index.size)


def _inverse(gram: Floats) -> Floats:
    """The inverse of cross-products, found at a unit diagonal so that units do not matter."""
    lengths = np.sqrt(gram.diagonal())
    units = np.outer(lengths, lengths)
    scaled = gram / units
    try:
        inverse = linalg.cho_solve(linalg.cho_factor(scaled), np.eye(len(gram)))
    except linalg.LinAlgError:
        inverse = None
    if inverse is None or not inverse.diagonal().max(initial=0) < _MOST_INFLATION:
        # Effects that only negligible means tie together get vast errors, and spoil no others.
        values, vectors = linalg.eigh(scaled)
        inverse = (vectors / np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
    return np.asarray(inverse / units)


class Coefficients:
    """As in R's glm, a dummy that earlier ones span is left out, and reported as NaN."""

    def __init__(self, coding: Coding, cells: FittedCells) -> None:
        self._coding = coding
        self._cells = cells
        # The design comes first, since it refuses too many dummies.
        width = len(coding.terms)
        n_cells = cells.table.counts.n_cells
        support_bytes = cells.solution.n_positive * (60 + 42 * len(cells.margins))
        check_memory(
            70 * n_cells + support_bytes + 32 * width**2,
            f"Finding {width:,} coefficients from {n_cells:,} cells",
            "Use effects(), or merge zones or periods.",
        )
        dummies = coding.dummies(cells.index)
        gram = outer_sum(dummies)
        kept = independent_in_order(gram)
        self._dummies = dummies[:, np.flatnonzero(kept)]
        self._gram = gram[np.ix_(kept, kept)]
        self._identified: Bools = np.r_[kept, cells.identified]

    @cached_property
    def params(self) -> Floats:
        """The dummies' come from regressing the fit's logs on them, which leaves no residual."""
        cells = self._cells
        values = np.zeros(len(self._gram))
        if len(values):
            factor = linalg.cho_factor(self._gram)
            # The second pass is iterative refinement.
            for _ in range(2):
                gap = cells.margin_logs - self._dummies @ values
                values += linalg.cho_solve(factor, self._dummies.T @ gap)
        stacked = np.r_[values, cells.solution.slopes[cells.identified]]
        return spread(stacked, self._identified)[self._coding.order]

    def _residuals(self, cov_type: str) -> Floats:
        """y - mu, inflated by the cells' leverage if ``cov_type`` asks for it."""
        cells = self._cells
        if cov_type not in LEVERAGE_POWERS:
            return cells.y - cells.mu
        check_leverage(cells.index, cells.margins, cov_type, "Use cov_type='HC1'.")
        equations = NormalEquations(cells.layout, cells.mu)
        partialled = cells.columns.copy()
        equations.partial_out(partialled)
        root = gram_root(partialled, cells.mu)
        whitened = np.asarray(np.linalg.solve(root.T, partialled).T, dtype=float)
        levels = find_levels(cells.layout, cells.margins, cells.index)
        hat = Hat(cells.layout, equations, levels, whitened)
        residuals, exact = hat.inflated(cells.y - cells.mu, LEVERAGE_POWERS[cov_type])
        if 0 < len(exact) < len(residuals):
            warn(
                f"The model fits {plural(len(exact), 'cell')} exactly, with a leverage of 1. The "
                "errors of the coefficients that rest on them leave their noise out, and are too "
                "small. Compare them with cov_type='quasi'.",
                InferenceWarning,
            )
        return residuals

    def covariance(self, cov_type: str, panel: PanelErrors | None = None) -> Floats:
        """B = (X' diag(mu) X)⁻¹, or the sandwich B X' diag(e²) X B; neither is scaled."""
        cells = self._cells
        size = len(cells.mu)
        width = len(self._identified)
        check_memory(
            size * 56 * (1 + len(cells.margins) + len(cells.columns)) + 40 * width**2,
            f"The covariance of {width:,} coefficients",
            "Merge zones or periods.",
        )
        design = sparse.hstack([self._dummies, sparse.csr_array(cells.columns.T)], format="csr")
        covariance = _inverse(outer_sum(design * np.sqrt(cells.mu)[:, None]))
        if cov_type not in MODEL_BASED:
            if panel is None:
                meat = outer_sum(design * self._residuals(cov_type)[:, None])
            else:
                meat = panel.meat(design)
            covariance = covariance @ meat @ covariance
            # A coefficient fitted without any residual has a variance of zero, less rounding.
            np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))
        order = self._coding.order
        return spread(covariance, self._identified)[np.ix_(order, order)]
