"""The results of a gravity model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from ..._support.errors import InputError
from ..._support.options import check_whole
from ...base.assumptions import ResidualSample
from ...base.cells import CellModel
from ...base.coefficients import spread
from ...base.covariance import MODEL_BASED
from ...base.measures import share_explained
from ...base.model import Model, assemble
from ...base.prediction import FlowPrediction, PredictingResults
from ...base.scenarios import Margins, Structure, Totals
from ...data import frames
from ...formula.design import Design
from ...numerics.arrays import Bools, Floats
from ...numerics.families import total
from ...numerics.rank import spans
from ...tables import Table
from ...tables.panel import count, facts_panel, fixed, frame_panel
from . import saved
from .arrays import RowValues, as_frame
from .cautions import summary_notes, warn_of_errors
from .estimation import LEAST_SQUARES, METHODS, family_of, null_fit, only_terms, solve
from .evidence import gravity_cells, gravity_residuals, refitted_means
from .fitting import with_other_errors, with_powers
from .inference import nesting
from .inference.covariance import pearson_chi2
from .prediction import GravityPrediction, NewRows, on_diagonal, seed_logs
from .residuals import POPULATIONS, FlowResiduals
from .state import GravityFit

# The tests are imported when they are called, since most fits never need them.
if TYPE_CHECKING:
    from ...geography.neighbours import Neighbours
    from .inference.placebo import PlaceboTest

_OF_LEAST_SQUARES = ("rsquared", "rsquared_adj", "rsquared_within")
# Columns that are saved even if the formula does not read them.
_USUAL = (*POPULATIONS, "distance", "d_min", "d_max", "border", "contiguity")


class GravityResults(FlowResiduals, PredictingResults):
    """A fitted gravity model, as :meth:`GravityModel.fit` returns it.

    Attributes
    ----------
    nobs : int
        The rows used. Separated rows are not among them; singletons are.
    df_resid, df_model : int
        Both count the absorbed parameters; ``df_model`` leaves out the constant.
    df_exact : bool
        False when the effects were too many for an exact rank and separation check.
    method, cov_type : str
    alpha : float
        The negative binomial's dispersion, in the variance μ + αμ²; NaN for other methods.
    absorbed : list of str
        The absorbed terms, as written.
    converged : bool
    iterations : int
    set_aside : dict
        The number of rows left out, by reason.

    References
    ----------
    Santos Silva, J. M. C. and Tenreyro, S. (2006). The log of gravity. Review of Economics
    and Statistics 88(4), 641-658.

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.austria.load_pandas().data
    >>> formula = "flow ~ np.log(distance) | origin + destination"
    >>> results = ms.GravityModel.from_formula(formula, flows).fit()
    >>> print(results.nobs, results.df_resid, f"{results.cpc:.3f}")
    72 54 0.908
    """

    _kind = "gravity"
    _prediction_type = GravityPrediction
    _response_title = "Flow"

    def __init__(self, model: Model, fit: GravityFit) -> None:
        super().__init__(model)
        offered = fit.offered
        solution = fit.solution
        errors = fit.errors
        self._fit = fit
        self._solution = solution
        self._errors = errors
        self._offered = offered
        self._rows = fit.rows
        self._mu = solution.mu
        self._family = solution.family
        self._rank = solution.rank
        self.method = solution.estimator.method
        self.cov_type = errors.kind
        self.alpha = solution.alpha if self.method == "negbin" else np.nan
        self.iterations = solution.iterations
        self.nobs = len(solution.mu)
        self.df_exact = solution.exact
        self.df_resid = fit.df_resid
        self.absorbed = [":".join(term) for term in offered.terms.absorbed]
        self._use_t = self.method in LEAST_SQUARES and errors.kind in MODEL_BASED
        self.scale = errors.factor if errors.kind in MODEL_BASED else 1.0

    @property
    def converged(self) -> bool:
        """Whether the iterations reached the estimates."""
        return self._solution.converged

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return dict(self._rows.set_aside)

    @property
    def _n_separated(self) -> int:
        return len(self._offered.y) - self.nobs

    def _record(self) -> dict[str, Any]:
        return {
            "sample": saved.SAMPLE.write(self._offered.for_saving(_USUAL)),
            "solution": saved.SOLUTION.write(self._solution),
            "errors": saved.ERRORS.write(self._errors),
        }

    @cached_property
    def _natural(self) -> tuple[Floats, Floats]:
        slopes = self._solution.slopes
        if self._errors.bias is not None:
            slopes = slopes - spread(self._errors.bias, self._solution.identified)
        return self._rows.regressors.natural(slopes)

    @property
    def params_uncorrected(self) -> pd.Series:
        """The coefficients before any bias correction. Fitted flows and errors come from these."""
        return pd.Series(
            self._rows.regressors.natural(self._solution.slopes)[0], self.model.exog_names
        )

    @cached_property
    def _estimates(self) -> Floats:
        """The coefficients, then the decay terms' a, b and α; NaN where not identified."""
        return self._natural[0]

    @cached_property
    def cov_params_default(self) -> Floats:
        """The covariance of the coefficients, of the kind chosen with ``cov_type``."""
        derivatives = self._natural[1]
        return spread(self._errors.matrix, self._identified) * np.outer(derivatives, derivatives)

    def _table_facts(self) -> dict[str, Any]:
        return self._fit.table_facts

    def _terms_of_params(self) -> list[str]:
        return list(self._rows.terms.names.values())

    def _contrast(self, term_name: str) -> tuple[list[Any], pd.DataFrame] | None:
        return self._fit.design.contrast(term_name)

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests: with clusters, the fewest of them less one."""
        return min(self._errors.groups.values(), default=self.df_resid + 1) - 1

    @property
    def df_model(self) -> int:
        """The number of parameters, absorbed ones included, less the constant."""
        rows = self._rows
        if rows.effects or self._spans_constant():
            return self._rank - 1
        return self._rank

    def _spans_constant(self) -> bool:
        regressors = self._rows.regressors
        columns = regressors.jacobian(chosen=np.arange(len(regressors.linear)) < regressors.width)
        return spans(self._rows.index, (), columns, np.ones(self.nobs))

    @cached_property
    def _row_index(self) -> pd.Index:
        return self._rows.row_index

    @cached_property
    def _observed(self) -> Floats:
        return self._rows.y

    @cached_property
    def _fitted(self) -> Floats:
        return self._mu

    @property
    def _root_weights(self) -> Floats | float:
        return 1.0 if self._rows.weights is None else np.sqrt(self._rows.weights)

    @property
    def separated(self) -> pd.Series:
        """Whether each row of the data was set aside as separated."""
        return pd.Series(self._offered.used & ~self._rows.used, self._rows.data.index)

    @property
    def absorbed_effects(self) -> dict[str, pd.Series]:
        """Each absorbed term's effects on the log mean, by level.

        Every term but the first has a mean of zero. A level whose flows are all zero has -inf.
        """
        return self._fit.effects.labelled()

    def _deviance_of(self, mu: Floats) -> float:
        if self.method == "min_chi2":
            return np.nan
        return total(self._family.unit_deviance(self._rows.y, mu), self._rows.weights)

    @cached_property
    def deviance(self) -> float:
        """The estimator's deviance; for OLS the sum of squares. NaN for minimum χ²."""
        return self._deviance_of(self._mu)

    @cached_property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals, under the estimator's own variance."""
        return pearson_chi2(self._rows, self._solution)

    @cached_property
    def llf(self) -> float:
        """The log-likelihood; for OLS that of the logs. NaN for minimum χ²."""
        scale = self.dispersion if self.method == "gamma" else 1.0
        return self._family.llf(self._rows.y, self._mu, self._rows.weights, scale)

    @property
    def _n_parameters(self) -> int:
        estimates_alpha = self.method == "negbin" and self._solution.estimator.alpha is None
        return self._rank + 1 if estimates_alpha else self._rank

    @cached_property
    def null_deviance(self) -> float:
        """The deviance of the model with only a constant and the offset, at the same alpha."""
        estimator = replace(self._solution.estimator, alpha=self._solution.alpha)
        return self._deviance_of(null_fit(self._rows, estimator)[0])

    @cached_property
    def llnull(self) -> float:
        """The log-likelihood of the model with only a constant and the offset."""
        mu, alpha = null_fit(self._rows, self._solution.estimator)
        family = family_of(self.method, alpha)
        return family.llf(self._rows.y, mu, self._rows.weights, self.dispersion)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo-R², one less ``llf`` over ``llnull``; for OLS the R² of the logs."""
        return self.explained if self.method in LEAST_SQUARES else 1 - self.llf / self.llnull

    def _need_least_squares(self, name: str) -> None:
        # Packages of tables take only an AttributeError for a measure that does not apply.
        if self.method not in LEAST_SQUARES:
            raise AttributeError(
                f"{name} is for least squares. This fit has prsquared and explained."
            )

    @property
    def rsquared(self) -> float:
        """The R² of least squares: of the logs for ``"ols"``, else of the left side itself."""
        self._need_least_squares("rsquared")
        return self.explained

    @property
    def rsquared_adj(self) -> float:
        """The R² adjusted for every parameter, the absorbed ones included."""
        self._need_least_squares("rsquared_adj")
        return 1 - (1 - self.explained) * (self.nobs - 1) / (self.df_resid or np.nan)

    @cached_property
    def rsquared_within(self) -> float:
        """The share that the regressors explain of what the absorbed effects leave."""
        self._need_least_squares("rsquared_within")
        if not self._rows.effects:
            return self.explained
        effects_alone = only_terms(self._rows, np.zeros(len(self._estimates), dtype=bool))
        left = self._deviance_of(solve(effects_alone, self._solution.estimator)[0].mu)
        return float(share_explained(self.deviance, left))

    def __dir__(self) -> list[str]:
        absent = () if self.method in LEAST_SQUARES else _OF_LEAST_SQUARES
        return [name for name in super().__dir__() if name not in absent]

    def _check_comparable(self, other: GravityResults) -> None:
        nesting.check_comparable(
            (self._offered, other._offered), (self._solution.estimator, other._solution.estimator)
        )

    def _contains(self, other: GravityResults) -> bool:
        return nesting.contains(self._offered, other._offered)

    def _likelihood_ratio(self, other: GravityResults) -> float:
        if self.method == "gamma":
            return (other.deviance - self.deviance) / self.dispersion
        return super()._likelihood_ratio(other)

    def _restrictions_where_fitted(self, restricted: GravityResults) -> int:
        ours = nesting.in_same_order(restricted._offered, self._offered)
        return nesting.design_rank(ours, restricted._solution.kept) - restricted._rank

    def _cell_model(self, like: CellModel | None = None) -> CellModel:
        return gravity_cells(self._fit)

    def _residual_sample(self) -> ResidualSample | None:
        return gravity_residuals(self._fit)

    @classmethod
    def _held_out_means(
        cls, fits: Sequence[GravityResults], hidden: Bools, scored: Bools
    ) -> Iterator[Floats]:
        return (refitted_means(results._fit, hidden, scored) for results in fits)

    def lr_test_terms(self) -> pd.DataFrame:
        """Refit without each term, and test it by the likelihood ratio.

        Returns
        -------
        DataFrame
            ``statistic``, ``pvalue`` and ``df`` for each term but the constant, absorbed terms
            included. The test takes the model's variance at its word: on overdispersed Poisson
            flows, prefer ``wald_test_terms``.
        """
        sample = self._offered
        terms = np.array(self._terms_of_params())
        nesting.check_likelihood(self._solution.estimator, sample)
        tested = [term for term in terms.tolist() if term not in ("Intercept", "const")]
        smaller = {term: only_terms(sample, terms != term) for term in tested}
        for name, term in zip(self.absorbed, sample.terms.absorbed, strict=True):
            others = tuple(other for other in sample.terms.absorbed if other != term)
            smaller[name] = replace(sample, terms=replace(sample.terms, absorbed=others or ((),)))
        rows = {}
        for name, restricted in smaller.items():
            solution, fitted, _ = solve(restricted, self._solution.estimator)
            fit = replace(self._fit, offered=restricted, rows=fitted, solution=solution)
            rows[name] = self._lr_test(GravityResults(self.model, fit))
        return pd.DataFrame(list(rows.values()), list(rows), ["statistic", "pvalue", "df"])

    def _with_fit(self, fit: GravityFit) -> Self:
        return type(self)(self.model, fit)

    def with_errors(self, cov_type: str, cov_kwds: Mapping[str, object] | None = None) -> Self:
        """Return the same estimates with another kind of errors, without fitting again.

        Parameters
        ----------
        cov_type, cov_kwds
            As in :meth:`GravityModel.fit`.

        Returns
        -------
        GravityResults
            New results. These are left as they are.
        """
        fit = with_other_errors(self._fit, cov_type, cov_kwds)
        warn_of_errors(fit)
        results = self._with_fit(fit)
        if self.use_t != self._with_fit(self._fit).use_t:
            # The user chose it.
            results.use_t = self.use_t
        return results

    def reset_test(self, power: int = 2) -> ContrastResults:
        """Test the form of the mean, by Ramsey's RESET.

        The model is refitted with the square of its linear predictor as a regressor, and the same
        kind of errors. A small ``pvalue`` says that the form is wrong.

        Parameters
        ----------
        power : int
            The highest power of the linear predictor that is added.

        Returns
        -------
        ContrastResults
            statsmodels' Wald test, with its ``statistic`` and ``pvalue``.

        References
        ----------
        Santos Silva, J. M. C. and Tenreyro, S. (2006). The log of gravity. Review of Economics
        and Statistics 88(4), 641-658.
        """
        fit, added = with_powers(self._fit, check_whole(power, "power", 2))
        refit = GravityResults(assemble(type(self.model), fit.offered, fit.design), fit)
        refit.use_t = self.use_t
        if not refit.converged or refit.params[added].isna().any():
            raise InputError(
                "The model cannot be fitted with the powers of its linear predictor, as when it "
                "has only dummies. It has no RESET."
            )
        return refit.wald_test(np.eye(len(refit.params))[refit.params.index.isin(added)])

    def placebo_test(self, term: str, draws: int = 199, seed: int = 0) -> PlaceboTest:
        """Set a regressor's estimate among those that it gets when moved to other zones.

        Parameters
        ----------
        term : str
            The name of one coefficient.
        draws : int
            The number of placebos. Each is a refit, with the same kind of errors.
        seed : int
            The same seed gives the same placebos.

        Returns
        -------
        PlaceboTest

        Notes
        -----
        Each draw shuffles the zones, and gives the flow from i to j the regressor of the flow
        between the zones that took their places, in the same period. The estimates are compared
        after division by their errors. The test assumes that the regressor could as well have
        fallen to any other zones. A warning says if it is smooth in space, or related to another
        regressor.

        Examples
        --------
        >>> import migstats as ms
        >>> flows = ms.datasets.canada_shocks.load_pandas().data
        >>> formula = "migrants ~ policy | origin:destination + destination:year"
        >>> results = ms.GravityModel.from_formula(formula, flows).fit(cov_type="CR3")
        >>> len(results.placebo_test("policy", draws=19).placebos)
        19
        """
        from .inference.placebo import placebo_test

        return placebo_test(self._fit, term, draws, seed)

    @frames.takes_frames(neighbours=frames.matrix)
    def moran(self, neighbours: Neighbours = "border") -> pd.DataFrame:
        """Test whether neighbouring flows have like residuals, by Moran's I.

        Parameters
        ----------
        neighbours : str, DataFrame or libpysal's W or Graph
            A column of the data that is positive for neighbours, a square frame of the same, or
            weights whose ids are the zones. All of a zone's neighbours count equally.

        Returns
        -------
        DataFrame
            Rows for flows with neighbouring origins (``origin``), neighbouring destinations
            (``destination``) or ``both``. The columns are ``I``, its ``expected`` value for
            independent flows, ``z`` and the two-sided ``pvalue``.

        Notes
        -----
        With e the Pearson residuals of N flows, and L the mean over a flow's neighbours, whose
        weights sum to S, I = (N / S) e'Le / e'e. Its expected value allows for the parameters
        that were fitted, and z for each flow having a variance of its own. The test needs one
        row for each pair, and any method but minimum χ².

        References
        ----------
        Cliff, A. D. and Ord, J. K. (1972). Testing for spatial autocorrelation among regression
        residuals. Geographical Analysis 4(3), 267-284.

        Examples
        --------
        >>> import migstats as ms
        >>> flows = ms.datasets.canada_1971.load_pandas().data
        >>> flows["near"] = flows["distance"] < 800
        >>> formula = "migrants ~ np.log(distance) | origin + destination"
        >>> test = ms.GravityModel.from_formula(formula, flows).fit().moran("near")
        >>> test["I"].round(2).to_dict()
        {'origin': -0.0, 'destination': 0.13, 'both': 0.01}
        """
        from .inference.moran import moran_test

        return moran_test(self._fit, neighbours)

    @frames.takes_frames(offset=frames.values)
    def predict(
        self, exog: RowValues | None = None, *, offset: RowValues | None = None
    ) -> pd.Series:
        """Predict mean flows, with the offset and the absorbed effects.

        Parameters
        ----------
        exog : DataFrame, optional
            The columns of the formula. By default, the rows that were fitted. A model built from
            ``endog`` and ``exog`` also takes an array.
        offset : array, optional
            The new offset of a model built from ``endog`` and ``exog``.

        Returns
        -------
        Series
            On the frame's index: NaN on an excluded diagonal or with a missing value, 0 for a
            separated row, and NaN, with a warning, where the data do not determine the mean.

        Examples
        --------
        >>> import migstats as ms
        >>> flows = ms.datasets.austria.load_pandas().data
        >>> formula = "flow ~ np.log(distance) | origin + destination"
        >>> results = ms.GravityModel.from_formula(formula, flows).fit()
        >>> closer = flows.head(2).assign(distance=50.0)
        >>> results.predict(closer).round(0).tolist()
        [2088.0, 4272.0]
        """
        if exog is None and offset is None:
            return self.fittedvalues
        data = as_frame(self._rows.terms, exog, offset)
        rows = NewRows(self._fit.effects, self._fit.design, data)
        return pd.Series(self._predicted(rows), data.index)

    def _predicted(self, rows: NewRows) -> Floats:
        return rows.mean()

    @frames.takes_frames(offset=frames.values)
    def get_prediction(
        self,
        exog: RowValues | None = None,
        *,
        offset: RowValues | None = None,
        effects_error: bool = True,
        origin_totals: Totals | None = None,
        destination_totals: Totals | None = None,
        rescale: bool = False,
    ) -> FlowPrediction:
        """Predict flows, with intervals for their means and for the flows themselves.

        Parameters
        ----------
        exog, offset
            As in ``predict``.
        effects_error : bool
            Include the error of the absorbed effects, which needs their whole covariance.
        origin_totals, destination_totals, rescale : optional
            Predict as ``rebalance`` does, which can reach a new period. Only the flows then have
            intervals, and not their means.

        Returns
        -------
        GravityPrediction
        """
        if exog is None:
            data = self._rows.data.loc[self._rows.used]
        else:
            data = as_frame(self._rows.terms, exog, offset)
        if origin_totals is not None or destination_totals is not None:
            return self._held_prediction(data, (origin_totals, destination_totals), rescale)
        return self._prediction_of(data, effects_error)

    def _prediction_of(self, data: pd.DataFrame, effects_error: bool) -> FlowPrediction:
        rows = NewRows(self._fit.effects, self._fit.design, data)
        mean = rows.mean()
        errors = mean * np.sqrt(rows.log_variance(self._errors, with_effects=effects_error))
        errors[mean == 0] = np.nan
        return self._prediction(data, mean, errors, {})

    @cached_property
    def _structure(self) -> Structure:
        rows = self._rows
        n_slopes = int(self._solution.identified.sum())
        information = self._family.information(self._mu) * self._root_weights**2
        return Structure(
            rows.names, rows.labels, rows.effects, self._fit.effects.layout, rows.index,
            self._offered.index, rows.y, self._mu, information, n_slopes,
        )  # fmt: skip

    @property
    def _design(self) -> Design:
        return self._fit.design

    def _ends(self) -> list[str]:
        self._rows.zone_codes("rebalance()")
        return list(self._rows.terms.ends)

    def _closed(self, data: pd.DataFrame) -> Bools:
        return on_diagonal(self._rows, data)

    def _mean_errors(self, data: pd.DataFrame, mean: Floats) -> Floats:
        rows = NewRows(self._fit.effects, self._fit.design, data)
        return mean * np.sqrt(rows.log_variance(self._errors, with_effects=True))

    def _seed_logs(self, data: pd.DataFrame, margins: Margins) -> Floats:
        return seed_logs(self._fit.effects, self._fit.design, self._structure, data, margins)

    def _measures(self) -> list[tuple[str, str]]:
        sizes = {"Pearson χ²": self.pearson_chi2, "Dispersion": self.dispersion}
        shares = {"SRMSE": self.srmse, "Common part (CPC)": self.cpc}
        if self.method == "min_chi2":
            shares["R² (from χ²)"] = self.r2
        else:
            sizes |= {"Deviance": self.deviance, "Log-likelihood": self.llf}
            sizes |= {"AIC": self.aic, "BIC": self.bic}
            shares["R² of the logs" if self.method == "ols" else "Pseudo-R²"] = self.prsquared
        return [
            ("Observed total", count(self._rows.y.sum())),
            ("Fitted total", count(round(self._mu.sum(), 6))),
            ("Alpha", fixed(4, small=True)(self.alpha)),
            *((name, fixed(2, small=True)(value)) for name, value in sizes.items()),
            *((name, fixed(4)(value)) for name, value in shares.items()),
        ]

    def _facts(self) -> list[tuple[str, str]]:
        return [
            (self._response_title, self.model.endog_names),
            ("Method", METHODS[self.method]),
            ("Observations", count(self.nobs)),
            ("Df residuals" if self.df_exact else "Df residuals (not exact)", count(self.df_resid)),
            ("Converged", "yes" if self.converged else "NO"),
            *self._measures(),
        ]

    def summary(self, alpha: float = 0.05) -> Table:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.

        Returns
        -------
        Table
        """
        panels = [facts_panel([fact for fact in self._facts() if fact[1]])]
        if len(self.params):
            panels.append(self._coefficient_panel(alpha))
        if self._errors.bias is not None:
            before = self.params_uncorrected
            both = pd.DataFrame(
                {"Uncorrected": before, "Bias": before - self.params, "Corrected": self.params}
            )
            panels.append(frame_panel(both, fixed(4, small=True), heading="Bias correction"))
        return Table("Gravity model of flows", panels, summary_notes(self._fit, self.dispersion))


def fit_of(results: GravityResults) -> GravityFit:
    return results._fit
