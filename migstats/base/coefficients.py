"""The contract of results with coefficients: statsmodels' inference, kept from lost terms."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NoReturn, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from .._support.errors import InputError, UnavailableError
from .._support.limits import check_coefficients
from .._support.messages import names
from .._support.options import check_alpha
from ..formula.parsing import linear_constraint
from ..numerics.arrays import Bools, Floats
from ..tables.panel import Panel, fixed, frame_panel, p_value
from . import maketables
from .delta import delta_method
from .model import Model
from .results import Results

Estimated = TypeVar("Estimated", bound="CoefficientResults")
NOT_IDENTIFIED = "not identified"
Restrictions = str | ArrayLike | tuple[ArrayLike, ArrayLike]


def reopened(results: Estimated, record: Mapping[str, Any]) -> Estimated:
    results.use_t = record.get("use_t", results.use_t)
    return results


def table_facts(results: CoefficientResults) -> dict[str, Any]:
    """The estimator, the kind of errors and the absorbed effects, for tables of models."""
    return results._table_facts()


def critical_value(results: object, alpha: float) -> float:
    """Another package's results are given the normal distribution's."""
    distribution = results._distribution if isinstance(results, CoefficientResults) else stats.norm
    return float(distribution.isf(alpha / 2))


class CoefficientResults(Results, LikelihoodModelResults, ResultsWrapper):
    """Results with labelled coefficients, and statsmodels' inference on them.

    Packages such as stargazer know labelled results by statsmodels' wrapper class, so these are
    their own wrapper.
    """

    _use_t = False
    scale = 1.0
    cov_type: str
    nobs: int
    df_resid: int

    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(self, model: Model) -> None:
        # The base class would ask for the coefficients, which may be too many to compute.
        self.model = model
        self._data_attr: list[str] = []

    @property
    def _results(self) -> Self:
        return self

    @property
    @abstractmethod
    def _estimates(self) -> Floats:
        """The coefficients, with NaN where not identified."""

    @property
    @abstractmethod
    def cov_params_default(self) -> Floats:
        """Their covariance, of the kind chosen with ``cov_type``."""

    @property
    def _standard_errors(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.sqrt(np.diag(self.cov_params_default))

    def _intervals(self, alpha: float) -> Floats:
        reach = self._distribution.isf(alpha / 2) * self._standard_errors
        return np.column_stack([self._estimates - reach, self._estimates + reach])

    def _changeable(self) -> dict[str, Any]:
        return {"use_t": self.use_t}

    def _by_coefficient(self, values: Floats) -> pd.Series:
        return pd.Series(values, self.model.exog_names, copy=True)

    @property
    def params(self) -> pd.Series:
        """The coefficients; NaN where not identified."""
        return self._by_coefficient(self._estimates)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        return self._by_coefficient(self._standard_errors)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient over its standard error."""
        return self.params / self._standard_errors

    def cov_params(self, *arguments: object, **options: object) -> Any:
        """Return the covariance of the coefficients, as statsmodels does.

        Parameters
        ----------
        *arguments, **options
            Those of statsmodels' ``cov_params``, such as ``r_matrix`` and ``column``.
        """
        check_coefficients(len(self._estimates), "Use bse for their errors.")
        plain = LikelihoodModelResults(self.model, self._estimates, self.cov_params_default)
        plain.cov_params_default = self.cov_params_default
        plain.normalized_cov_params = self.cov_params_default / self.scale
        return self.model.data.wrap_output(plain.cov_params(*arguments, **options), "cov")

    def remove_data(self) -> None:
        """Not available: the results are computed from the data on demand."""
        raise UnavailableError("migstats results need their data; save() stores them compactly.")

    def initialize(self, *arguments: object, **options: object) -> NoReturn:
        """Not available: results are made by a model's ``fit``."""
        raise UnavailableError("migstats results cannot be reset. Call the model's fit().")

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The covariance of the coefficients over ``scale``."""
        return self.model.data.wrap_output(self.cov_params_default / self.scale, "cov")

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests, which ``use_t = True`` asks for."""
        return self.df_resid

    @property
    def _distribution(self) -> Any:
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of the coefficients."""
        return self._by_coefficient(2 * self._distribution.sf(np.abs(self.tvalues)))

    def conf_int(self, alpha: float = 0.05, cols: Sequence[int] | None = None) -> pd.DataFrame:
        """Return the ends of each coefficient's interval.

        Parameters
        ----------
        alpha : float
            One less the coverage; 0.05 gives 95% intervals.
        cols : list of int, optional
            The positions of the coefficients wanted. By default all.
        """
        check_alpha(alpha)
        bounds = pd.DataFrame(self._intervals(alpha), self.model.exog_names)
        return bounds if cols is None else bounds.iloc[list(cols)]

    @cached_property
    def _identified(self) -> Bools:
        return ~np.isnan(self._estimates)

    def _testable(self, r_matrix: Restrictions) -> tuple[Any, Any]:
        """Results without NaN, which would spread to every test, and the parsed constraint."""
        labels = self.model.exog_names
        constraint = linear_constraint(labels, r_matrix)
        touched = constraint.coefs.any(axis=0)
        lost = touched & ~self._identified
        if lost.any():
            raise InputError(
                f"{names(np.array(labels)[lost])} is not identified, so it cannot be tested."
            )
        covariance = np.where(np.outer(touched, touched), self.cov_params_default, 0.0)
        plain = LikelihoodModelResults(self.model, np.nan_to_num(self._estimates), covariance)
        plain.df_resid = self.df_resid_inference
        plain.use_t = self.use_t
        return plain, (constraint.coefs, constraint.constants)

    def t_test(
        self, r_matrix: Restrictions, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear restrictions one by one, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions ``R @ params = q``: text such as ``"x = -1"``, the matrix R with q
            zero, or the pair (R, q).
        cov_p : array, optional
            A covariance of the coefficients to use in place of the fit's.
        use_t : bool, optional
            Use the t distribution rather than the normal. By default, as the results do.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        plain, constraint = self._testable(r_matrix)
        return plain.t_test(constraint, cov_p=cov_p, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Restrictions,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear restrictions jointly, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array or tuple
            The restrictions ``R @ params = q``, in any form that ``t_test`` takes.
        cov_p : array, optional
            A covariance V of the coefficients to use in place of the fit's.
        invcov : array, optional
            The inverse of ``R V R'``, if it is already known.
        use_f : bool, optional
            Use the F distribution rather than chi-squared. By default, the value of ``use_t``.
        df_constraints : int, optional
            The number of restrictions, if it is not to be counted from R.
        scalar : bool
            Give the statistic as a number rather than an array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Notes
        -----
        The chi-squared statistic is ``d' inv(R V R') d``, where ``d = R @ params - q``.
        """
        plain, (matrix, constants) = self._testable(r_matrix)
        if cov_p is None and invcov is None:
            # statsmodels judges rank on the raw covariance, which depends on the units.
            spread = np.sqrt(np.diag(matrix @ plain.cov_params() @ matrix.T))[:, None]
            spread = np.where(spread > 0, spread, 1.0)
            matrix = matrix / spread
            constants = constants / spread
        return plain.wald_test((matrix, constants), cov_p, invcov, use_f, df_constraints, scalar)

    def combine(
        self, function: Callable[[pd.Series], Any], alpha: float = 0.05
    ) -> pd.Series | pd.DataFrame:
        """Estimate any smooth function of the coefficients, with its error by the delta method.

        Parameters
        ----------
        function : callable
            It takes the coefficients as a Series, as in ``lambda b: b["x"] / b["z"]``.
        alpha : float
            One less the level of the interval.

        Returns
        -------
        Series or DataFrame
            ``estimate``, ``se``, ``lower``, ``upper``, and the ``pvalue`` of a true value of 0.
            If the function returns several values, each has a row.

        Notes
        -----
        The method takes the function as straight near the estimates. Its interval is poor for a
        ratio whose denominator is within a few errors of 0.
        """
        check_alpha(alpha)
        found = delta_method(function, self.params, self.cov_params_default)
        reach = self._distribution.isf(alpha / 2) * found["se"]
        found["lower"] = found["estimate"] - reach
        found["upper"] = found["estimate"] + reach
        found["pvalue"] = 2 * self._distribution.sf((found["estimate"] / found["se"]).abs())
        return found.iloc[0].rename(None) if len(found) == 1 else found

    def _contrast(self, term_name: str) -> tuple[list[Any], pd.DataFrame] | None:
        return None

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: list[str] | None = None,
    ) -> MultiCompResult:
        """Compare every two levels of a category, as statsmodels does.

        Parameters
        ----------
        term_name : str
            A category among the regressors.
        method : str or list of str
            How the p-values allow for many tests; see statsmodels' ``multipletests``.
        alpha : float
            The level of the tests.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its ``result_frame`` has a row for each pair of levels.
        """
        check_alpha(alpha)
        found = self._contrast(term_name)
        if found is None:
            raise InputError(
                f"{term_name!r} is not a category among the terms, which are "
                f"{names(dict.fromkeys(self._terms_of_params()))}. Use t_test for other contrasts."
            )
        levels, coding = found
        if factor_labels is not None and len(factor_labels) != len(levels):
            raise InputError(f"factor_labels= needs a label for each of {names(levels, 12)}.")
        levels = levels if factor_labels is None else list(factor_labels)
        rows = coding.reindex(columns=self.model.exog_names, fill_value=0.0).to_numpy()
        pairs = list(combinations(range(len(levels)), 2))
        contrasts = np.array([rows[second] - rows[first] for first, second in pairs])
        labels = [f"{levels[second]}-{levels[first]}" for first, second in pairs]
        frame = t_test_multi(self, contrasts, method, alpha, contrast_names=labels)
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=labels,
            term_encoding_matrix=coding.to_numpy(),
        )

    def _terms_of_params(self) -> list[str]:
        return list(self.model.exog_names)

    def wald_test_terms(self, skip_single: bool = False, scalar: bool = True) -> WaldTestResults:
        """Test the identified coefficients of each term jointly.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms with one coefficient.
        scalar : bool
            Accepted as in statsmodels; the statistics are always scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term.
        """
        terms = np.array(self._terms_of_params())
        rows = {}
        for term in dict.fromkeys(terms.tolist()):
            members = (terms == term) & self._identified
            if members.sum() > (1 if skip_single else 0):
                test = self.wald_test(np.eye(len(terms))[members], use_f=self.use_t)
                rows[term] = (
                    float(test.statistic),
                    float(test.pvalue),
                    int(test.df_num if self.use_t else test.df_denom),
                )
        columns = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame(list(rows.values()), index=list(rows), columns=columns)
        if self.use_t:
            table["df_denom"] = self.df_resid_inference
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def _table_facts(self) -> dict[str, Any]:
        return {"estimator": "", "errors": self.cov_type, "absorbed": []}

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        lower, upper = self._intervals(0.05).T
        columns = {"b": self.params, "se": self.bse, "t": self.tvalues, "p": self.pvalues}
        columns["ci90l"], columns["ci90u"] = self._intervals(0.1).T
        return pd.DataFrame({**columns, "ci95l": lower, "ci95u": upper}, self.model.exog_names)

    @property
    def __maketables_depvar__(self) -> str:
        return str(self.model.endog_names)

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return "+".join(self._table_facts()["absorbed"]) or None

    def __maketables_stat__(self, key: str) -> Any:
        if key == "se_type":
            return self._table_facts()["errors"]
        aliases = {"N": "nobs", "ll": "llf", "pseudo_r2": "prsquared"}
        # maketables means by r2 the R² of least squares, and not Poulain and Pumain's.
        aliases |= {"r2": "rsquared", "adj_r2": "rsquared_adj", "r2_within": "rsquared_within"}
        return getattr(self, aliases.get(key, key), None)

    def _coefficient_panel(self, alpha: float, shown: slice | ArrayLike = slice(None)) -> Panel:
        check_alpha(alpha)
        lower, upper = self._intervals(alpha).T
        values = [self.params, self.bse, self.tvalues, self.pvalues, lower, upper]
        frame = pd.DataFrame(np.column_stack(values), index=self.model.exog_names).iloc[shown]
        estimate = fixed(4, small=True)
        statistic = "t" if self.use_t else "z"
        formats = {
            0: ("coef", lambda value: estimate(value) or NOT_IDENTIFIED),
            1: ("std err", estimate),
            2: (statistic, fixed(2)),
            3: (f"P>|{statistic}|", p_value),
            4: (f"[{alpha / 2:g}", estimate),
            5: (f"{1 - alpha / 2:g}]", estimate),
        }
        return frame_panel(frame, formats)


maketables.register(CoefficientResults)


def spread(values: Floats, identified: Bools) -> Floats:
    """Put estimates, or their covariance, among NaN for the coefficients not identified."""
    full = np.full((len(identified),) * values.ndim, np.nan)
    full[np.ix_(*[identified] * values.ndim)] = values
    return full
