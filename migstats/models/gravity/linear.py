"""The results of least squares on the left side as it is written, which need not be a flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy import stats

from ..._support.errors import UnavailableError
from ..._support.limits import limits
from ...base.measures import score_flows
from ...base.model import Model
from ...base.prediction import FlowPrediction
from ...base.scenarios import Totals
from ...formula.evaluation import evaluate
from ...formula.parsing import as_code
from ...numerics.arrays import Floats
from ...tables.panel import fixed
from .prediction import GravityPrediction, NewRows
from .results import GravityResults
from .state import GravityFit


@dataclass(frozen=True)
class LinearPrediction(GravityPrediction):
    """Its intervals are symmetric, since the response may be negative."""

    def _mean_interval(self, alpha: float) -> tuple[pd.Series, pd.Series]:
        reach = stats.norm.isf(alpha / 2) * self.se_mean.to_numpy()
        return self.predicted_mean - reach, self.predicted_mean + reach


class LinearGravityResults(GravityResults):
    """Fitted values, residuals and predictions are all on the scale of the left side."""

    _kind = "gravity_linear"
    _response_title = "Response"
    _models_flows = False

    def _refuse(self, what: str) -> NoReturn:
        raise UnavailableError(
            f"{what} is for models of the flows themselves, and this is a linear model of "
            f"{self.model.endog_names}. Put the flows on the left, with another method=."
        )

    @cached_property
    def _weighted(self) -> Floats:
        return self._rows.y - self._mu

    @property
    def r2(self) -> float:
        """Not available: use ``rsquared``."""
        self._refuse("Poulain and Pumain's R²")

    @property
    def srmse(self) -> float:
        """Not available: the left side need not be positive."""
        self._refuse("The SRMSE")

    @property
    def cpc(self) -> float:
        """Not available: the left side need not be positive."""
        self._refuse("The common part of commuters")

    @property
    def _scatter(self) -> NoReturn:
        self._refuse("A variance function")

    def _ends(self) -> list[str]:
        self._refuse("Scaling to totals")

    def _predicted(self, rows: NewRows) -> Floats:
        values = rows.linear_predictor()
        # No row is separated here, so none is predicted to lie at minus infinity.
        return np.where(np.isfinite(values), values, np.nan)

    def _prediction_of(self, data: pd.DataFrame, effects_error: bool) -> FlowPrediction:
        rows = NewRows(self._fit.effects, self._fit.design, data)
        mean = self._predicted(rows)
        errors = np.sqrt(rows.log_variance(self._errors, with_effects=effects_error))
        interval = partial(_normal_interval, mean, np.sqrt(errors**2 + self.dispersion))
        return LinearPrediction(
            pd.Series(mean, data.index), pd.Series(errors, data.index), interval
        )

    def _scores(
        self,
        data: pd.DataFrame,
        flow: str | None,
        alpha: float,
        totals: Sequence[Totals | None],
        rescale: bool,
    ) -> pd.Series:
        if any(given is not None for given in totals):
            self._ends()
        name = flow or self.model.endog_names
        code = as_code(name) if name in data else name
        observed = evaluate(code, self._shifted(data), self._fit.design.namespace)
        modelled = ~self._closed(data)
        known = modelled & ~self._unseen(data)
        bounds = np.full((2, len(data)), np.nan)
        mean = np.full(len(data), np.nan)
        if known.any():
            is_small = self._fit.effects.layout.n_levels <= limits.coefficients
            prediction = self._prediction_of(self._shifted(data)[known], is_small)
            mean[known] = prediction.predicted_mean
            bounds[:, known] = prediction.conf_int(alpha, obs=True).to_numpy().T
        observed = np.where(np.isfinite(observed), observed, np.nan)
        interval = bounds[0, modelled], bounds[1, modelled]
        return score_flows(observed[modelled], mean[modelled], interval, are_flows=False)

    def _measures(self) -> list[tuple[str, str]]:
        sizes = {"Sum of squared residuals": self.deviance, "Log-likelihood": self.llf}
        sizes |= {"AIC": self.aic, "BIC": self.bic}
        shares = {"R²": self.rsquared, "Adjusted R²": self.rsquared_adj}
        if self.absorbed:
            shares["Within R²"] = self.rsquared_within
        return [
            *((name, fixed(2, small=True)(value)) for name, value in sizes.items()),
            *((name, fixed(4)(value)) for name, value in shares.items()),
        ]


def _normal_interval(mean: Floats, deviation: Floats, alpha: float) -> tuple[Floats, Floats]:
    reach = stats.norm.isf(alpha / 2) * deviation
    return mean - reach, mean + reach


def results_of(model: Model, fit: GravityFit) -> GravityResults:
    kind = LinearGravityResults if fit.method == "linear" else GravityResults
    return kind(model, fit)
