"""The results of a log-linear model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._support.errors import InputError
from ..._support.limits import limits
from ..._support.messages import Note, plural, set_aside_note
from ..._support.options import check_choice, check_whole
from ..._support.warnings import IdentificationWarning, InferenceWarning, warn, warn_not_converged
from ...base.assumptions import ResidualSample
from ...base.cells import CellModel
from ...base.covariance import (
    COVARIANCE_NAMES,
    LEVERAGE_POWERS,
    MODEL_BASED,
    OVERDISPERSED,
    sandwich_factor,
    warn_if_saturated,
)
from ...base.likelihood import (
    LAGGED_FLOW,
    NOT_CONVERGED,
    NOT_EXACT,
    deviance_tests,
    warn_of_assumptions,
    warn_of_f_tests,
)
from ...base.measures import common_part, standardised_rmse, tail_probability
from ...base.model import Model
from ...base.prediction import FlowPrediction, PredictingResults
from ...base.results import nonzero
from ...base.saving.records import TABLE
from ...base.scenarios import Margins, Structure, Totals
from ...data import frames
from ...data.columns import check_frame, describe_rows, known_codes
from ...formula.design import Design
from ...formula.new_rows import NewRowsDesign
from ...formula.shifts import lags, with_shifts
from ...numerics.arrays import Bools, Floats, Ints
from ...numerics.cells import CellIndex, closure, locate
from ...numerics.families import Poisson
from ...numerics.rank import random_member, spans
from ...tables import Table
from ...tables.panel import count, facts_panel, fixed, p_value
from . import new_cells, saved
from .cautions import warn_of_fit
from .coefficients import Coding, Coefficients
from .dropping import restrictions_where_fitted, without_each_term
from .effects.estimation import EffectEstimates
from .effects.panel_errors import PanelEstimates
from .effects.results import Effects
from .evidence import cell_model, fold_means, residual_sample
from .panel import PanelErrors, check_panel
from .slopes import slopes_and_errors
from .solvers.fitted import FittedCells
from .solvers.solution import TableFitter, TableSolution

# A summary lists the dummies only if they fit on a page.
_MOST_SHOWN = 60
ERROR_NAMES = COVARIANCE_NAMES | {"panel": "robust to lasting and reciprocal shocks"}
_OVERDISPERSED = Note(
    "overdispersed", "The flows are overdispersed: prefer cov_type='quasi' or 'HC1'."
)
_ALIASED = Note(
    "not_identified",
    "A coefficient that is not identified is aliased by empty cells, or infinite; "
    "the others are measured with it left out.",
)


class LogLinearResults(PredictingResults):
    """A fitted log-linear model.

    Attributes
    ----------
    deviance : float
        The likelihood-ratio statistic G² against the saturated model.
    df_resid : int
        The cells with a positive fit, less the rank of the design on them.
    df_model : int
        That rank, less one for the constant.
    df_exact : bool
        False when the table was too large and sparse for an exact rank and boundary check.
    nobs : int
        The cells modelled, absent ones and those fitted as zero included.
    n_boundary : int
        The cells fitted as exactly zero.
    converged : bool
    iterations : int
    method : {"ipf", "glm"}
        The fitter that was used.
    cov_type : str
    set_aside : dict
        The number of rows left out, by reason.

    Notes
    -----
    G² = 2 Σ [M ln(M/M̂) - (M - M̂)], over the observed flows M and their fits M̂.

    References
    ----------
    Ledent, J. (1983), Cahiers québécois de démographie 12(2), 223-250, doi:10.7202/600508ar.

    Examples
    --------
    >>> import migstats as ms
    >>> data = ms.datasets.canada_1971.load_pandas().data
    >>> model = ms.LogLinearFlows.from_formula("migrants ~ origin + destination", data)
    >>> results = model.fit()
    >>> print(f"{results.deviance:.0f}", results.df_resid)
    379988 71
    """

    _kind = "loglinear"
    _family = Poisson()
    _closed_value = 0.0

    def __init__(
        self, model: Model, coding: Coding, solution: TableSolution, cov_type: str = "nonrobust"
    ) -> None:
        super().__init__(model)
        self._coding = coding
        self._solution = solution
        self._table = coding.table
        self._cells = FittedCells(coding.table, coding.specification, solution)
        self._rank = solution.rank
        self.cov_type = cov_type
        self.method = solution.method
        self.df_exact = solution.exact
        self.iterations = solution.iterations
        self.nobs = coding.table.counts.n_cells
        self.n_boundary = self.nobs - solution.n_positive
        self.df_resid = max(solution.n_positive - solution.rank, 0)

    @property
    def converged(self) -> bool:
        """Whether the iterations reached the estimates."""
        return self._solution.converged

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows or cells were left out, by reason."""
        return nonzero(self._table.set_aside)

    @property
    def deviance(self) -> float:
        """G², the likelihood-ratio statistic against the saturated model."""
        return self._solution.deviance

    @property
    def _n_separated(self) -> int:
        return self.n_boundary

    @property
    def df_model(self) -> int:
        cells = self._cells
        constant = cells.margins or spans(cells.index, (), cells.columns, np.ones(cells.index.size))
        return self._rank - 1 if constant else self._rank

    def _contrast(self, term_name: str) -> tuple[list[Any], pd.DataFrame] | None:
        found = self._coding.design.contrast(term_name)
        covariates = self._coding.covariate_design
        if not found and covariates:
            return covariates.contrast(term_name)
        return found

    def _record(self) -> dict[str, Any]:
        return {
            "table": TABLE.write(self._table),
            "specification": saved.SPECIFICATION.write(self._coding.specification),
            "solution": saved.write_solution(self._solution, self._table),
            "cov_type": self.cov_type,
        }

    @cached_property
    def _coefficients(self) -> Coefficients:
        return Coefficients(self._coding, self._cells)

    @cached_property
    def _estimates(self) -> Floats:
        """Coefficients in patsy's coding; NaN for one that is aliased or infinite."""
        return self._coefficients.params

    @property
    def scale(self) -> float:  # type: ignore[override]
        """The dispersion for quasi-Poisson errors, and 1 otherwise."""
        return self.dispersion if self.cov_type == "quasi" else 1.0

    @cached_property
    def cov_params_default(self) -> Floats:
        """The covariance of the coefficients, of the kind chosen with ``cov_type``."""
        if self.cov_type == "panel":
            return self._coefficients.covariance(self.cov_type, self._panel)
        factor = self.scale
        if self.cov_type not in MODEL_BASED:
            factor = sandwich_factor(self.cov_type, self._solution.n_positive, self.df_resid)
        return self._coefficients.covariance(self.cov_type) * factor

    def _table_facts(self) -> dict[str, Any]:
        return {"estimator": "Poisson", "errors": ERROR_NAMES[self.cov_type], "absorbed": []}

    def _terms_of_params(self) -> list[str]:
        return list(self._coding.terms.values())

    @cached_property
    def llf(self) -> float:
        """The Poisson log-likelihood; fractional flows use the gamma function."""
        return self._table.counts.saturated.llf - self.deviance / 2

    @cached_property
    def null_deviance(self) -> float:
        """G² of the model with only a constant and the offset."""
        covariates = self._coding.specification.covariates
        if covariates is not None:
            covariates = type(covariates)(covariates.columns[:0], {}, covariates.offset)
        return TableFitter(self._table, covariates).fit(((),)).deviance

    @property
    def cpc(self) -> float:
        """The common part of commuters, 2 Σ min(M, M̂) / (Σ M + Σ M̂)."""
        return common_part(self._cells.y, self._cells.mu)

    @property
    def srmse(self) -> float:
        """The root mean squared error over the mean flow, in all the cells modelled."""
        return standardised_rmse(self._cells.y, self._cells.mu, self.nobs)

    def largest_residuals(self, n: int = 10, sign: str = "positive") -> pd.DataFrame:
        """List the cells that the model fits worst, those without a row included.

        Parameters
        ----------
        n : int
            The most cells.
        sign : {"positive", "negative"}
            Flows above the model, or below it.

        Returns
        -------
        DataFrame
            The table's axes, the ``observed`` and ``fitted`` flows, and Pearson's ``residual``.
        """
        check_choice("sign", sign, ("positive", "negative"))
        cells = self._cells
        residuals = self._family.pearson(cells.y, cells.mu)
        sizes = pd.Series(residuals if sign == "positive" else -residuals)
        top = sizes[sizes > 0].nlargest(check_whole(n, "n", 1)).index.to_numpy()
        frame = self._table.cell_labels(cells.open_cells[cells.support][top]).to_frame(index=False)
        return frame.assign(observed=cells.y[top], fitted=cells.mu[top], residual=residuals[top])

    def with_errors(self, cov_type: str) -> LogLinearResults:
        """Return the same estimates with another kind of errors, without fitting again.

        Parameters
        ----------
        cov_type : str
            As in :meth:`LogLinearFlows.fit`.

        Returns
        -------
        LogLinearResults
            New results. These are left as they are.
        """
        check_choice("cov_type", cov_type, ERROR_NAMES)
        if cov_type == "panel":
            check_panel(self._table)
        warn_if_saturated(self.df_resid, cov_type)
        results = LogLinearResults(self.model, self._coding, self._solution, cov_type)
        results.use_t = self.use_t
        return results

    def lr_test_terms(self) -> pd.DataFrame:
        """Refit without each term that no other term contains, and test it.

        Returns
        -------
        DataFrame
            ``statistic``, ``df`` and ``pvalue`` are the likelihood-ratio test. ``f_statistic`` is
            the statistic per degree of freedom over this model's ``dispersion``, and ``f_pvalue``
            its p-value. On real flows both find terms that are not there: prefer
            :meth:`ModelComparison.robust_tests`.
        """
        smaller = {}
        for term, spec, solution in without_each_term(self._table, self._coding.specification):
            if not solution.converged:
                warn_not_converged(f"The fit without {term}", solution.iterations)
            smaller[term] = LogLinearResults(
                self.model, Coding(self._table, spec, {}, None), solution
            )
        warn_of_f_tests([self])
        return deviance_tests([(fit, self) for fit in smaller.values()]).set_axis(list(smaller))

    @property
    def llnull(self) -> float:
        """The log-likelihood of the model with only a constant and the offset."""
        return self._table.counts.saturated.llf - self.null_deviance / 2

    @property
    def deviance_pvalue(self) -> float:
        """The chi-squared p-value of G²."""
        return float(tail_probability(self.deviance, self.df_resid))

    @cached_property
    def pearson_chi2(self) -> float:
        """Pearson's chi-squared over all the cells with a positive fit."""
        counts = self._table.counts
        factors = self._solution.factors
        if factors is not None:
            total = float(counts.by_origin.sum())
            # The difference keeps enough digits unless the fit is nearly perfect.
            chi2 = factors.squares_over_fit(counts) - total
            if chi2 > 1e-4 * total:
                return chi2
        positions, flows = counts.positive_cells()
        fitted = self._cells.at(positions)
        stored = self._solution.cells
        total = flows.sum() if stored is None else stored.sum()
        # Each zero cell adds just its fitted flow, so none of them has to be visited.
        return float(((flows - fitted) ** 2 / fitted).sum() + max(total - fitted.sum(), 0))

    @cached_property
    def ledent_index(self) -> float:
        """The index that Ledent prints, Σ M̂ ln(M̂/M); infinite if a zero has a positive fit."""
        if np.count_nonzero(self._table.counts.values) < self._solution.n_positive:
            return np.inf
        return float(special.rel_entr(self._cells.mu, self._cells.y).sum())

    @cached_property
    def _row_cells(self) -> Ints:
        rows = self._table.row_cells
        return self._cells.open_cells if rows is None else rows

    @cached_property
    def _row_index(self) -> pd.Index:
        index = self._table.row_index
        return self._table.cell_labels(self._row_cells) if index is None else index

    @cached_property
    def _observed(self) -> Floats:
        return self._table.counts.at(self._row_cells)

    @cached_property
    def _fitted(self) -> Floats:
        return self._cells.at(self._row_cells)

    def _whole_table(self, values: Floats, name: str) -> pd.Series:
        self._table.check_size(24 + 10 * len(self._table.names))
        whole = np.zeros(math.prod(self._table.counts.shape))
        whole[self._cells.open_cells] = values
        whole[self._table.unknown] = np.nan
        return pd.Series(whole, self._table.cell_labels(np.arange(len(whole))), name=name)

    @property
    def fitted_table(self) -> pd.Series:
        """The fit of every cell, absent ones too: 0 for structural zeros, NaN for unknown cells."""
        return self._whole_table(self._cells.on_open_cells, "fitted")

    @property
    def observed_table(self) -> pd.Series:
        """The completed table of flows, laid out as ``fitted_table``."""
        return self._whole_table(self._table.counts.at(self._cells.open_cells), "observed")

    @frames.takes_frames()
    def predict(self, exog: pd.DataFrame | None = None) -> pd.Series:
        """Predict the mean flow of any cells of the table, unknown ones included.

        Parameters
        ----------
        exog : DataFrame, optional
            The table's axes and the formula's covariates. By default, the rows that were fitted.

        Returns
        -------
        Series
            On the frame's index: 0 for a structural zero, and NaN, with a warning, where the
            data do not determine the mean.
        """
        if exog is None:
            return self.fittedvalues
        table = self._table
        cells = self._cells
        axes = zip(table.names, table.labels, strict=True)
        codes = tuple(known_codes(check_frame(exog, "exog"), name, labels) for name, labels in axes)
        index = CellIndex(codes, table.counts.shape, len(exog))
        positions = index.keys(tuple(range(len(codes))))
        slots = locate(cells.open_cells, positions)
        predicted = np.where(slots >= 0, cells.on_open_cells[slots], 0.0)
        wanted = np.isin(positions, table.unknown)
        design = (
            NewRowsDesign(self._coding.covariate_design) if self._coding.covariate_design else None
        )
        covariates = cells.covariates
        if design is not None:
            exog = with_shifts(exog, design.recipe.variables)
            extra = [name for name in design.columns if name in exog]
            complete = exog[extra].notna().all(axis=1).to_numpy()
            # A cell in a zero margin is zero whatever its covariates, which it need not have.
            wanted |= (slots >= 0) & ~cells.in_zero_margin[slots]
            predicted[wanted & ~complete] = np.nan
            wanted = wanted & complete
        if wanted.any():
            rows = exog[wanted]
            describe = describe_rows(exog[wanted], table.names)
            columns = np.empty((0, len(rows)))
            offset = None if covariates.offset is None else np.full(len(rows), np.nan)
            if design is not None:
                columns = design.dense(rows, describe, covariates.terms)
                offset = design.total(covariates.offsets, rows, describe)
                if design.unverified and not covariates.are_at(slots[wanted], columns, offset):
                    design.refuse_unverified()
            predicted[wanted] = cells.extrapolate(index.take(wanted), columns, offset)
            lost = np.flatnonzero(np.isnan(predicted[wanted]))
            if len(lost):
                warn(
                    f"The fitted cells do not determine the mean of {describe(lost)}; it is NaN. "
                    "A model with fewer terms may.",
                    IdentificationWarning,
                )
        return pd.Series(predicted, index=exog.index)

    @frames.takes_frames()
    def get_prediction(
        self,
        exog: pd.DataFrame | None = None,
        *,
        origin_totals: Totals | None = None,
        destination_totals: Totals | None = None,
        rescale: bool = False,
    ) -> FlowPrediction:
        """Predict flows, with intervals for their means and for the flows themselves.

        Parameters
        ----------
        exog : DataFrame, optional
            As in ``predict``. A model with covariates needs it.
        origin_totals, destination_totals, rescale : optional
            Predict as ``rebalance`` does, which can reach a new period. Only the flows then have
            intervals, and not their means.

        Returns
        -------
        FlowPrediction
        """
        if exog is not None:
            data = check_frame(exog, "exog")
        elif self._design is None:
            data = self._table.cell_labels(self._row_cells).to_frame().set_axis(self._row_index)
        else:
            raise InputError("A model with covariates needs their values: pass the data as exog.")
        if origin_totals is not None or destination_totals is not None:
            return self._held_prediction(data, (origin_totals, destination_totals), rescale)
        mean = self.predict(exog).to_numpy()
        errors = np.full(len(data), np.nan)
        live = mean > 0
        if live.any():
            errors[live] = self._mean_errors(self._shifted(data)[live], mean[live])
        return self._prediction(data, mean, errors, {})

    @cached_property
    def _structure(self) -> Structure:
        return new_cells.structure_of(self._cells)

    @property
    def _design(self) -> Design | None:
        return self._coding.covariate_design

    def _categories(self) -> dict[str, pd.Index]:
        axes = dict(zip(self._table.names, self._table.labels, strict=True))
        return axes | super()._categories()

    def _ends(self) -> list[str]:
        return list(self._table.names[:2])

    def _closed(self, data: pd.DataFrame) -> Bools:
        return new_cells.closed_rows(self._cells, self._structure, data)

    def _mean_errors(self, data: pd.DataFrame, mean: Floats) -> Floats:
        index = self._structure.index_of(data)
        covariance = self.cov_params_default
        return mean * new_cells.log_errors(self._coding, self._cells, index, data, covariance)

    def _seed_logs(self, data: pd.DataFrame, margins: Margins) -> Floats:
        return new_cells.seed_logs(self._coding, self._cells, self._structure, data, margins)

    def effects(
        self, coding: str = "geometric", *, scale: float | None = None, cov_type: str | None = None
    ) -> Effects:
        """Split the fit into labelled multiplicative factors.

        Parameters
        ----------
        coding : {"geometric", "total"}
            Ledent's coding gives each effect a geometric mean of 1 along each of its axes, and
            leaves offsets and covariates apart. The total-reference coding gives the total, the
            shares of each zone and period, and ratios to what the lower effects predict; it
            splits the whole fitted flow.
        scale : float, optional
            The dispersion that scales the effects' errors. By default the model's own; 1 gives
            Poisson errors.
        cov_type : {"panel", "quasi"}, optional
            The kind of the effects' errors. ``"panel"`` allows for shocks that last and that both
            directions share. By default it is that if the fit's is, and otherwise ``"quasi"``,
            Poisson errors scaled by the dispersion. If the fit has a robust kind, which effects
            do not offer, a warning says so.

        Returns
        -------
        Effects
        """
        check_choice("coding", coding, ("geometric", "total"))
        if scale is not None and not 0 < scale < np.inf:
            raise InputError(f"scale={scale} must be positive; 1 gives Poisson errors.")
        check_choice("cov_type", cov_type, (None, "panel", "quasi"))
        if cov_type == "panel" and scale is not None:
            raise InputError("scale= is for cov_type='quasi'. Leave out one of them.")
        if cov_type == "panel" or (self.cov_type == "panel" and not (cov_type or scale)):
            return Effects(self._table, PanelEstimates(self._cells, coding, self._panel), coding)
        is_chosen = cov_type is not None or scale is not None
        cautions = None if is_chosen else self._warn_of_effects_errors
        estimates = EffectEstimates(self._cells, coding, scale or self.dispersion, cautions)
        return Effects(self._table, estimates, coding)

    def _warn_of_effects_errors(self) -> None:
        remedy = "For several periods, use cov_type='panel' in fit() or in effects()."
        if self.cov_type not in MODEL_BASED:
            warn(
                f"The errors of effects do not follow cov_type={self.cov_type!r}: they are Poisson "
                f"errors, scaled by the dispersion. {remedy}",
                InferenceWarning,
            )
        else:
            what = "The default errors of effects assume"
            warn_of_assumptions([self], what, f"Those of large flows are too small. {remedy}")

    def _check_comparable(self, other: LogLinearResults) -> None:
        if not self._table.same_cells(other._table):
            raise InputError(
                f"The models are not fitted to the same cells and flows ({self.nobs:,} and "
                f"{other.nobs:,} cells). Give both the same data, axes, diagonal= and "
                "structural_zeros=."
            )

    def _contains(self, other: LogLinearResults) -> bool:
        mine = self._cells
        theirs = other._cells
        plain = self._coding.specification.covariates is other._coding.specification.covariates
        if plain and set(theirs.margins) <= set(closure(mine.margins)):
            return True
        vector = random_member(mine.open_index, theirs.margins, theirs.covariates.columns)
        for sign, offset in ((1, theirs.covariates.offset), (-1, mine.covariates.offset)):
            vector += 0 if offset is None else sign * offset
        return spans(mine.open_index, mine.margins, mine.covariates.columns, vector)

    def _restrictions_where_fitted(self, restricted: LogLinearResults) -> int:
        return restrictions_where_fitted(self._cells, restricted._cells)

    def _cell_model(self, like: CellModel | None = None) -> CellModel:
        return cell_model(self._cells, like)

    def _residual_sample(self) -> ResidualSample:
        return residual_sample(self._cells)

    @classmethod
    def _held_out_means(
        cls, fits: Sequence[LogLinearResults], hidden: Bools, scored: Bools
    ) -> Iterator[Floats]:
        specs = (fit._coding.specification for fit in fits)
        return fold_means(fits[0]._table, specs, hidden, scored)

    @cached_property
    def _panel(self) -> PanelErrors:
        return PanelErrors(self._cells)

    def summary(self, alpha: float = 0.05, *, coefficients: bool | None = None) -> Table:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        coefficients : bool, optional
            Whether to list the dummy coefficients. By default, if there are 60 at most.

        Returns
        -------
        Table
        """
        facts = [
            ("Flow", self.model.endog_names),
            ("Table", " × ".join(map(str, self._table.counts.shape))),
            ("Cells", count(self.nobs)),
            ("Df residuals" if self.df_exact else "Df residuals (not exact)", count(self.df_resid)),
            ("Df model", count(self.df_model)),
            ("Method", self.method.upper()),
            ("Converged", "yes" if self.converged else "NO"),
            ("Deviance G²", fixed(2)(self.deviance)),
            ("P-value of G²", p_value(self.deviance_pvalue)),
            ("Pearson χ²", fixed(2)(self.pearson_chi2)),
            ("Dispersion", fixed(2)(self.dispersion)),
            ("Log-likelihood", fixed(2)(self.llf)),
            ("AIC", fixed(2)(self.aic)),
            ("BIC", fixed(2)(self.bic)),
        ]
        panels = [facts_panel(facts)]
        notes: list[str] = [Note("model", f"Model: {self.model.formula}")]
        n_dummies = self._coding.n_dummies
        covariates = self._coding.specification.covariates
        slopes = list(covariates.names) if covariates else []
        if coefficients is None:
            coefficients = n_dummies <= _MOST_SHOWN
        if coefficients or (slopes and n_dummies <= limits.coefficients):
            shown = slice(None) if coefficients else np.isin(self.model.exog_names, slopes)
            panels.append(self._coefficient_panel(alpha, shown))
            kind = f"{ERROR_NAMES[self.cov_type]} ({self.cov_type})"
            notes.append(Note("errors", f"Standard errors: {kind}."))
            if self.cov_type == "nonrobust" and self.dispersion > OVERDISPERSED:
                notes.append(_OVERDISPERSED)
            if not self._identified[shown].all():
                notes.append(_ALIASED)
        recipe = covariates.recipe if covariates and covariates.names else None
        if (
            recipe
            and (0, 1) in closure(self._cells.margins)
            and lags(recipe.variables, self.model.endog_names)
        ):
            notes.append(LAGGED_FLOW)
        if not coefficients:
            unlisted = f"The {n_dummies:,} dummy coefficients are not listed; see effects()."
            notes.append(Note("dummies", unlisted))
        unit = "cell" if self._table.row_cells is None else "row"
        notes.append(set_aside_note(self.set_aside, unit))
        if self.n_boundary:
            cells = plural(self.n_boundary, "cell")
            notes.append(Note("boundary", f"On the boundary: {cells} fitted as zero."))
        if not self.df_exact:
            notes.append(NOT_EXACT)
        if not self.converged:
            notes.append(NOT_CONVERGED)
        return Table("Log-linear model of flows", panels, notes)


def axis_terms(results: LogLinearResults) -> tuple[list[str], list[str]]:
    """The terms made of axes alone, and the names of the other terms' coefficients."""
    spec = results._coding.specification
    axes = results._table.names
    terms = [":".join(axes[axis] for axis in term) for term in closure(spec.margins) if term]
    return terms, list(spec.covariates.names) if spec.covariates else []


def supported_cells(results: LogLinearResults) -> Bools | None:
    return results._solution.supported


def slope_estimates(results: LogLinearResults) -> pd.DataFrame:
    """Each slope, its error and its p-value, sparing the dummies where the errors allow."""
    slopes = axis_terms(results)[1]
    if not slopes:
        return pd.DataFrame()
    if results.cov_type in (*LEVERAGE_POWERS, "panel"):
        every = np.column_stack([results.params, results.bse, results.pvalues])
        return pd.DataFrame(every, results.model.exog_names).loc[slopes]
    values, errors = slopes_and_errors(results._cells, results.cov_type, results.scale)
    with np.errstate(divide="ignore", invalid="ignore"):
        below = -np.abs(values / errors)
    tail = special.stdtr(results.df_resid, below) if results.use_t else special.ndtr(below)
    return pd.DataFrame(np.column_stack([values, errors, 2 * tail]), slopes)


def give_warnings(results: LogLinearResults) -> None:
    warn_of_fit(results._cells, results.df_resid, results.cov_type)
