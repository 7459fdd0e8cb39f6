"""The contracts of results with a likelihood, and of those that fit a mean to each flow."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._support.errors import InputError
from .._support.messages import Note, listed
from .._support.warnings import ConvergenceWarning, InferenceWarning, warn
from ..numerics.arrays import Bools, Floats
from ..numerics.families import Family
from .assumptions import ResidualSample, contradictions
from .cells import CellModel
from .coefficients import CoefficientResults
from .measures import f_test, likelihood_ratio_test, share_explained, tail_probability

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


class LikelihoodResults(CoefficientResults):
    """Results with a likelihood, and so with information criteria.

    ``nobs`` has two conventions, both released. A model of rows, as a gravity model is, counts the
    rows fitted, without the separated ones, as fixest does. A log-linear model counts every cell
    of its table that is not ruled out, those fitted as zero too, as R's glm does. ``bic`` and
    ``srmse`` follow ``nobs``, and ``df_resid`` leaves separated cells out in both.
    """

    @property
    @abstractmethod
    def llf(self) -> float:
        """The log-likelihood."""

    @property
    @abstractmethod
    def _n_parameters(self) -> int:
        """Every parameter that was estimated, absorbed ones included."""

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every identified parameter."""
        return float(-2 * self.llf + 2 * self._n_parameters)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from the log-likelihood and ``nobs``."""
        return float(-2 * self.llf + np.log(self.nobs) * self._n_parameters)


class MeanResults(LikelihoodResults):
    """Results with a fitted mean for each input row that was used: residuals and nested tests."""

    _family: Family
    _rank: int
    df_exact: bool

    @property
    @abstractmethod
    def _row_index(self) -> pd.Index:
        """The labels of the rows used."""

    @property
    @abstractmethod
    def _observed(self) -> Floats:
        """Their flows."""

    @property
    @abstractmethod
    def _fitted(self) -> Floats:
        """Their means."""

    @property
    @abstractmethod
    def deviance(self) -> float:
        """Twice the log-likelihood that a perfect fit would add."""

    @property
    @abstractmethod
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals."""

    @property
    @abstractmethod
    def null_deviance(self) -> float:
        """The deviance of the model with only a constant and the offset."""

    @property
    @abstractmethod
    def _n_separated(self) -> int:
        """The rows or cells that are fitted as exactly zero."""

    @abstractmethod
    def _check_comparable(self, other: Self) -> None:
        """Refuse a fit of other flows, or by another estimator."""

    @abstractmethod
    def _contains(self, other: Self) -> bool:
        """Whether every mean of the other model is one of this model too."""

    @abstractmethod
    def _restrictions_where_fitted(self, restricted: Self) -> int:
        """This design's rank less the other's, on the cells where the other's fit is positive."""

    @abstractmethod
    def _cell_model(self, like: CellModel | None = None) -> CellModel:
        """The fit on all its known cells. It may share the arrays of one ``like`` it."""

    @abstractmethod
    def _residual_sample(self) -> ResidualSample | None:
        """The cells among a few zones; None if the model has no zones."""

    @classmethod
    @abstractmethod
    def _held_out_means(
        cls, fits: Sequence[Self], hidden: Bools, scored: Bools
    ) -> Iterator[Floats]:
        """Each model's means of the ``scored`` cells, refitted without the ``hidden`` ones."""

    @property
    def explained(self) -> float:
        """The share of ``null_deviance`` that the model removes."""
        return float(share_explained(self.deviance, self.null_deviance))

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

    def compare_lr_test(self, restricted: Self) -> tuple[float, float, int]:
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
            The number of restrictions tested. Cells that only this model fits as zero do not
            lower it.

        Notes
        -----
        The statistic is ``2 * (llf - restricted.llf)`` for a Poisson model.
        """
        other = restricted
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
        warn_if_on_boundary([(other, self)])
        return likelihood_ratio_test(self._likelihood_ratio(other), restrictions(self, other))

    def _likelihood_ratio(self, other: Self) -> float:
        return float(2 * (self.llf - other.llf))


def observed_and_fitted(results: MeanResults) -> tuple[Floats, Floats]:
    return results._observed, results._fitted


def n_separated(results: MeanResults) -> int:
    return results._n_separated


def is_nested(restricted: MeanResults, full: MeanResults) -> bool:
    """Whether the full model strictly contains the restricted one."""
    full._check_comparable(restricted)
    return full._contains(restricted) and not restricted._contains(full)


def restrictions(full: MeanResults, restricted: MeanResults) -> int:
    """The degrees of freedom of a nested test.

    Under the restricted model, a cell that only the full one separates is a zero by chance, and
    its parameter is still tested. A cell that both separate says nothing of either.
    """
    if full._n_separated == restricted._n_separated:
        return full._rank - restricted._rank
    return full._restrictions_where_fitted(restricted)


def warn_if_on_boundary(pairs: Iterable[tuple[MeanResults, MeanResults]]) -> None:
    if any(full._n_separated > restricted._n_separated for restricted, full in pairs):
        warn(
            "The larger model separates more rows, so its estimate lies on the boundary and the "
            "p-value is approximate.",
            InferenceWarning,
        )


def deviance_tests(pairs: Sequence[tuple[MeanResults, MeanResults]]) -> pd.DataFrame:
    """Likelihood-ratio and F tests of Poisson fits; each pair is the restricted, then the full."""
    falls = np.array([max(small.deviance - full.deviance, 0.0) for small, full in pairs])
    df = np.array([restrictions(full, small) for small, full in pairs], dtype=np.int64)
    dispersion = np.array([full.dispersion for _, full in pairs])
    f_statistic, f_pvalue = f_test(falls, df, dispersion, [full.df_resid for _, full in pairs])
    tests = {"statistic": falls, "df": df, "pvalue": tail_probability(falls, df)}
    tests |= {"dispersion": dispersion, "f_statistic": f_statistic, "f_pvalue": f_pvalue}
    return pd.DataFrame(tests)


def cell_models(fits: Iterable[MeanResults]) -> list[CellModel]:
    models: list[CellModel] = []
    for fit in fits:
        models.append(fit._cell_model(models[0] if models else None))
    return models


def held_out_means(fits: Sequence[MeanResults], hidden: Bools, scored: Bools) -> Iterator[Floats]:
    return fits[0]._held_out_means(fits, hidden, scored)


def warn_of_assumptions(fits: Iterable[MeanResults], what: str, remedy: str) -> None:
    """Warn once, of the closest fit whose residuals contradict them."""
    candidates = {id(fit): fit for fit in fits if fit.df_resid > 0}
    for place, fit in enumerate(sorted(candidates.values(), key=lambda fit: fit.deviance)):
        sample = fit._residual_sample()
        found = [] if sample is None else contradictions(sample)
        if found:
            whose = "the residuals of some smaller models" if place else "the residuals"
            warn(
                f"{what} independent flows whose variance is in proportion to their mean, but "
                f"{whose} {listed(found)}. {remedy}",
                InferenceWarning,
            )
            return


def warn_of_f_tests(fits: Iterable[MeanResults]) -> None:
    remedy = "Their p-values are not to be trusted: use robust_tests() of a comparison of models."
    warn_of_assumptions(fits, "F and likelihood-ratio tests assume", remedy)
