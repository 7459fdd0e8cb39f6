"""Residuals, information criteria and likelihood-ratio tests of models for the mean flow."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._support.errors import InputError
from .._support.messages import Note
from .._support.warnings import ConvergenceWarning, warn
from ..numerics.arrays import Floats
from ..numerics.families import Family
from .results import FlowResults
from .wrapper import ResultsWrapper, unwrap

LAGGED_FLOW = Note(
    "lagged_flow",
    "A lagged flow beside pair effects is biased downwards in short panels, by about one over the "
    "number of periods; no kind of errors allows for that.",
)
NOT_CONVERGED = Note(
    "not_converged", "The fit did not converge: these figures are not the estimates."
)
NOT_EXACT = Note(
    "not_exact",
    "The table is too large and sparse for an exact check of rank and boundary: the degrees of "
    "freedom are counted from positive margins and connected components, and are not exact.",
)


def tail_probability(statistic: ArrayLike, df: ArrayLike) -> Any:
    """The chi-squared p-value; NaN without degrees of freedom."""
    return stats.chi2.sf(statistic, np.where(np.asarray(df) > 0, df, np.nan))


class MeanResults(FlowResults):
    """Subclasses give the observed and fitted flows of the input rows that were used."""

    _family: Family
    _rank: int
    nobs: int
    df_resid: int
    converged: bool

    @cached_property
    def _row_index(self) -> pd.Index:
        raise NotImplementedError

    @cached_property
    def _observed(self) -> Floats:
        raise NotImplementedError

    @cached_property
    def _fitted(self) -> Floats:
        raise NotImplementedError

    @property
    def _root_weights(self) -> Floats | float:
        return 1.0

    def _by_row(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=self._row_index, copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """Fitted flows, on the index of the input rows that were used."""
        return self._by_row(self._fitted)

    @property
    def resid_response(self) -> pd.Series:
        """Observed less fitted flows."""
        return self._by_row(self._observed - self._fitted)

    @property
    def resid(self) -> pd.Series:
        """The same as ``resid_response``."""
        return self.resid_response

    @cached_property
    def _pearson(self) -> Floats:
        return self._family.pearson(self._observed, self._fitted)

    @property
    def resid_pearson(self) -> pd.Series:
        """Residuals over their standard deviation under the model; 0 where the fit is 0."""
        return self._by_row(self._pearson * self._root_weights)

    @property
    def resid_deviance(self) -> pd.Series:
        """Signed square roots of the contributions to the deviance."""
        parts = self._family.unit_deviance(self._observed, self._fitted)
        return self._by_row(
            np.sign(self._observed - self._fitted) * np.sqrt(parts) * self._root_weights
        )

    @property
    def dispersion(self) -> float:
        """Pearson's chi-squared over its degrees of freedom; 1 for Poisson flows."""
        return self.pearson_chi2 / self.df_resid if self.df_resid > 0 else np.nan

    @property
    def _n_parameters(self) -> int:
        return self._rank

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every identified parameter."""
        return float(-2 * self.llf + 2 * self._n_parameters)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from the log-likelihood and ``nobs``."""
        return float(-2 * self.llf + np.log(self.nobs) * self._n_parameters)

    def _check_comparable(self, other: Self) -> None:
        raise NotImplementedError

    def _contains(self, other: Self) -> bool:
        raise NotImplementedError

    def compare_lr_test(self, restricted: MeanResults | ResultsWrapper) -> tuple[float, float, int]:
        """Test a restricted model against this one by their likelihood ratio.

        Parameters
        ----------
        restricted : results
            A model nested in this one and fitted to the same flows. Any other is refused.

        Returns
        -------
        statistic : float
        pvalue : float
            From the chi-squared distribution. It takes the model's variance at its word, so it
            is too small when Poisson flows are overdispersed.
        df : int

        Notes
        -----
        The statistic is ``2 * (llf - restricted.llf)`` for a Poisson model.
        """
        other = unwrap(restricted)
        if type(other) is not type(self):
            raise InputError(
                f"Compare with other {type(self).__name__}, not {type(other).__name__}."
            )
        self._check_comparable(other)
        if not self._contains(other):
            if other._contains(self):
                raise InputError(
                    "The restricted model is the larger, not nested in this one. Swap them: "
                    "larger.compare_lr_test(smaller)."
                )
            raise InputError("The models are not nested. Compare their AIC or BIC instead.")
        return self._lr_test(other)

    def _lr_test(self, other: Self) -> tuple[float, float, int]:
        if not (self.converged and other.converged):
            warn("A model did not converge, so this test is not reliable.", ConvergenceWarning)
        statistic = max(self._likelihood_ratio(other), 0.0)
        df = self._df_gained(other)
        return float(statistic), float(tail_probability(statistic, df)), df

    def _likelihood_ratio(self, other: Self) -> float:
        return float(2 * (self.llf - other.llf))

    def _df_gained(self, other: Self) -> int:
        return int(other.df_resid - self.df_resid)


def observed_and_fitted(results: MeanResults) -> tuple[Floats, Floats]:
    return results._observed, results._fitted


def df_if_nested(full: MeanResults, restricted: MeanResults) -> int | None:
    """The degrees of freedom between two models, if the first strictly contains the second."""
    full._check_comparable(restricted)
    if not full._contains(restricted) or restricted._contains(full):
        return None
    return full._df_gained(restricted)


def deviance_tests(full: Sequence[MeanResults], smaller: ArrayLike, df: ArrayLike) -> pd.DataFrame:
    """Likelihood-ratio and F tests of Poisson fits against the deviances of ``smaller`` ones."""
    falls = np.asarray(smaller, dtype=float) - [fit.deviance for fit in full]
    tests = pd.DataFrame({"statistic": np.maximum(falls, 0), "df": np.asarray(df, dtype=np.int64)})
    positive = tests["df"].where(tests["df"] > 0)
    tests["pvalue"] = tail_probability(tests["statistic"], tests["df"])
    tests["dispersion"] = [fit.dispersion for fit in full]
    tests["f_statistic"] = tests["statistic"] / positive / tests["dispersion"]
    tests["f_pvalue"] = stats.f.sf(tests["f_statistic"], positive, [fit.df_resid for fit in full])
    return tests
