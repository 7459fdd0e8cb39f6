"""Predictions with intervals, scenarios and scores, for every model of the mean flow."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._support.errors import InputError, LimitError
from .._support.messages import plural
from .._support.options import check_alpha
from .._support.warnings import InferenceWarning, warn
from ..data import frames
from ..data.columns import check_flows, check_frame, column, describe_rows, numbers
from ..data.labels import encode, recode
from ..formula.design import Design
from ..formula.shifts import with_shifts
from ..numerics.arrays import Bools, Floats
from ..numerics.extrapolation import find_levels
from ..numerics.scatter import Scatter, fit_scatter
from .likelihood import MeanResults
from .measures import score_flows
from .scenarios import Margins, Structure, Totals, is_fixed, read_totals, rebalanced


@dataclass(frozen=True)
class FlowPrediction:
    """Predicted flows, with intervals for their means and for the flows themselves.

    Attributes
    ----------
    predicted_mean, se_mean : Series
        The errors are of the mean, not of one observed flow. They are NaN with given totals.

    Notes
    -----
    The interval of a mean μ with the error s is μ exp(±z s / μ), for the normal quantile z. That
    of a flow is negative binomial, or gamma for fractional flows, with the variance φμ + αμ² + s².

    Examples
    --------
    >>> import migstats as ms
    >>> flows = ms.datasets.austria.load_pandas().data
    >>> formula = "flow ~ np.log(distance) | origin + destination"
    >>> results = ms.GravityModel.from_formula(formula, flows).fit()
    >>> print(results.get_prediction(flows.head(2)).summary_frame().round(0))
         mean  mean_se  mean_ci_lower  mean_ci_upper
    0   837.0    170.0          563.0         1245.0
    1  2211.0    371.0         1590.0         3072.0
    """

    predicted_mean: pd.Series
    se_mean: pd.Series
    _flow_interval: Callable[[float], tuple[Floats, Floats]] | None = field(
        default=None, repr=False, compare=False
    )

    def conf_int(self, alpha: float = 0.05, *, obs: bool = False) -> pd.DataFrame:
        """Return the ``lower`` and ``upper`` ends of the intervals.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        obs : bool
            Give intervals for the flows that will be observed, rather than for their means.
        """
        check_alpha(alpha)
        mean = self.predicted_mean
        if obs:
            if self._flow_interval is None:
                raise InputError("Intervals for flows need the fit: use results.get_prediction().")
            lower, upper = self._flow_interval(alpha)
            return pd.DataFrame({"lower": lower, "upper": upper}, mean.index)
        return pd.DataFrame(dict(zip(("lower", "upper"), self._mean_interval(alpha), strict=True)))

    def _mean_interval(self, alpha: float) -> tuple[pd.Series, pd.Series]:
        mean = self.predicted_mean
        reach = np.exp(stats.norm.isf(alpha / 2) * self.se_mean.to_numpy() / mean.where(mean > 0))
        return mean / reach, mean * reach

    def summary_frame(self, alpha: float = 0.05, *, obs: bool = False) -> pd.DataFrame:
        """Return the mean, its error and its interval, under statsmodels' column names.

        Parameters
        ----------
        alpha : float
            One less the level of the intervals.
        obs : bool
            Add ``obs_ci_lower`` and ``obs_ci_upper``, the interval for the flow itself.
        """
        frame = self.conf_int(alpha).add_prefix("mean_ci_")
        frame.insert(0, "mean_se", self.se_mean.to_numpy())
        frame.insert(0, "mean", self.predicted_mean.to_numpy())
        if obs:
            frame[["obs_ci_lower", "obs_ci_upper"]] = self.conf_int(alpha, obs=True).to_numpy()
        return frame


class PredictingResults(MeanResults):
    """Results of a model of mean flows: predictions with intervals, scenarios and scores."""

    @abstractmethod
    def predict(self, exog: Any = None) -> pd.Series:
        """Predict the mean flow of each row; by default, of the rows that were fitted."""

    @abstractmethod
    def get_prediction(self, exog: Any = None) -> FlowPrediction:
        """Predict flows, with intervals for their means and for the flows themselves."""

    @property
    @abstractmethod
    def _structure(self) -> Structure:
        """The fit as sets of effects."""

    @property
    @abstractmethod
    def _design(self) -> Design | None:
        """The coding of the covariates, if there are any."""

    @abstractmethod
    def _ends(self) -> Sequence[str]:
        """The columns of the origin and the destination."""

    @abstractmethod
    def _closed(self, data: pd.DataFrame) -> Bools:
        """The rows that the model excludes, such as the diagonal."""

    @abstractmethod
    def _mean_errors(self, data: pd.DataFrame, mean: Floats) -> Floats:
        """The standard errors of the rows' means."""

    @abstractmethod
    def _seed_logs(self, data: pd.DataFrame, margins: Margins) -> Floats:
        """The log means of open rows, up to what the totals settle."""

    # The prediction for a row that the model excludes.
    _closed_value = np.nan
    _prediction_type = FlowPrediction

    def _shifted(self, data: pd.DataFrame) -> pd.DataFrame:
        return data if self._design is None else with_shifts(data, self._design.recipe.variables)

    def _unseen(self, data: pd.DataFrame) -> Bools:
        """The rows with a level that has no effect or coefficient."""
        structure = self._structure
        unseen = structure.levels_of(structure.index_of(data))[1].any(axis=0)
        for name, labels in self._categories().items():
            if name in data:
                unseen |= recode(*encode(column(data, name)), labels) < 0
        return np.asarray(unseen)

    def _categories(self) -> dict[str, pd.Index]:
        return {} if self._design is None else dict(self._design.recipe.categories)

    def _incomplete(self, data: pd.DataFrame) -> Bools:
        wanted = [] if self._design is None else self._design.recipe.sample.columns
        shifted = self._shifted(data)
        return np.asarray(shifted[[n for n in wanted if n in shifted]].isna().any(axis=1))

    def _held(self, data: pd.DataFrame, margins: Margins, rescale: bool) -> pd.Series:
        rows = ~self._closed(data)
        if (self._unseen(data) & rows).any():
            mean = pd.Series(self._closed_value, data.index)
            lacking = self._incomplete(data) & rows
            logs = np.where(lacking, np.nan, 0.0)[rows]
            if not lacking.any():
                logs = self._seed_logs(self._shifted(data)[rows], margins)
                logs -= logs.max() if np.isfinite(logs).any() else 0
            mean[rows] = np.exp(logs)
        else:
            mean = pd.Series(self._closed_value, data.index)
            mean[rows] = self._predict_rows(data, rows)
        lost = np.flatnonzero(mean.isna().to_numpy() & rows)
        if len(lost):
            raise InputError(
                f"There is no prediction for {describe_rows(data)(lost)}, so the totals cannot be "
                "shared out. Fill their missing values, or drop these rows."
            )
        return rebalanced(mean, data, margins, self._ends(), rescale)

    def _predict_rows(self, data: pd.DataFrame, rows: Bools) -> Floats:
        if not rows.any():
            return np.empty(0)
        return np.asarray(self.predict(self._shifted(data)[rows]))

    @frames.takes_frames()
    def rebalance(
        self,
        exog: pd.DataFrame,
        *,
        origin_totals: Totals | None = None,
        destination_totals: Totals | None = None,
        rescale: bool = False,
    ) -> pd.Series:
        """Predict a scenario, and scale it to given totals.

        Parameters
        ----------
        exog : DataFrame
            The scenario: the zones and the columns of the formula. It may have a new period, zone
            or other level, if the totals determine its effects.
        origin_totals, destination_totals : Series, optional
            Outflows and inflows by zone; give one or both. For a panel, index them by zone and
            period, and name the second level after its column.
        rescale : bool
            Scale the inflows to the outflows' sum, where rounding has set them apart.

        Returns
        -------
        Series
            On the frame's index. An excluded diagonal is as in ``predict``.

        Examples
        --------
        >>> import migstats as ms
        >>> flows = ms.datasets.austria.load_pandas().data
        >>> formula = "flow ~ np.log(distance) | origin + destination"
        >>> results = ms.GravityModel.from_formula(formula, flows).fit()
        >>> outflows = 2 * flows.groupby("origin")["flow"].sum()
        >>> scenario = results.rebalance(flows, origin_totals=outflows)
        >>> print(f"{scenario.sum() / flows.flow.sum():.2f}")
        2.00
        """
        ends = self._ends()
        data = check_frame(exog, "exog")
        return self._held(data, read_totals(data, ends, origin_totals, destination_totals), rescale)

    @cached_property
    def _scatter(self) -> Scatter:
        if self.df_resid <= 0:
            raise InputError(
                "The model leaves no degrees of freedom, so the scatter of flows about it is "
                "unknown. Drop a term."
            )
        fit = self._structure
        levels = find_levels(fit.layout, fit.terms, fit.fitted)
        return fit_scatter(fit.y, fit.mu, fit.information, levels, self.df_resid)

    @property
    def variance_function(self) -> pd.Series:
        """The ``linear`` φ and the ``square`` α in a flow's estimated variance, φμ + αμ²."""
        return pd.Series({"linear": self._scatter.linear, "square": self._scatter.square})

    def _flow_interval(
        self, data: pd.DataFrame, mean: Floats, errors: Floats, margins: Margins, alpha: float
    ) -> tuple[Floats, Floats]:
        fit = self._structure
        scatter = self._scatter
        live = mean > 0
        levels = fit.levels_of(fit.index_of(data))[0]
        scores = (fit.information / fit.mu) ** 2 * scatter.variance(fit.mu)
        if not margins:
            # Some estimators' fits are not means: least squares on logs gives medians.
            mean = mean * fit.y.sum() / fit.mu.sum()
        own = scatter.variance(mean)
        estimation = own * fit.n_slopes / len(fit.y)
        fitted = find_levels(fit.layout, fit.terms, fit.fitted)
        for term, old, new in zip(fit.terms, fitted, levels, strict=True):
            if not (live.any() and is_fixed(data[live], [fit.names[a] for a in term], margins)):
                weight = np.maximum(np.bincount(old, fit.information), 1e-150)
                share = np.append(np.bincount(old, scores) / weight**2, 0.0)
                estimation += mean**2 * share[new]
        return scatter.interval(mean, own + np.fmax(estimation, errors**2), alpha)

    def _prediction(
        self, data: pd.DataFrame, mean: Floats, errors: Floats, margins: Margins
    ) -> FlowPrediction:
        interval = partial(self._flow_interval, data.copy(), mean.copy(), errors.copy(), margins)
        labelled = pd.Series(mean, data.index), pd.Series(errors, data.index)
        return self._prediction_type(*labelled, interval)

    def _held_prediction(
        self, data: pd.DataFrame, totals: Sequence[Totals | None], rescale: bool
    ) -> FlowPrediction:
        margins = read_totals(data, self._ends(), *totals)
        mean = self._held(data, margins, rescale).to_numpy()
        return self._prediction(data, mean, np.full(len(mean), np.nan), margins)

    def _flows_of(self, data: pd.DataFrame, flow: str | None) -> Floats:
        name = flow or self.model.endog_names
        flows = numbers(column(data, name, "flow"), f"Column {name!r}")
        check_flows(flows, f"Column {name!r}", describe_rows(data))
        return flows

    @frames.takes_frames()
    def score(
        self,
        data: pd.DataFrame,
        *,
        flow: str | None = None,
        alpha: float = 0.05,
        origin_totals: Totals | None = None,
        destination_totals: Totals | None = None,
        rescale: bool = False,
    ) -> pd.Series:
        """Measure the predictions against rows that were held out of the fit.

        Parameters
        ----------
        data : DataFrame
            The columns of the formula, with the observed flows.
        flow : str, optional
            The column of flows, if it is not the formula's response.
        alpha : float
            One less the level of the prediction intervals.
        origin_totals, destination_totals, rescale : optional
            Score the result of ``rebalance`` with these, rather than that of ``predict``.

        Returns
        -------
        Series
            Poisson's ``deviance``, ``cpc``, ``srmse``, the intervals' ``coverage``, and the root
            mean squared and mean absolute errors, ``rmse`` and ``mae``, over ``nobs`` rows.
            ``n_unpredicted`` rows have no prediction, ``n_unknown`` no flow, and
            ``n_excluded`` are outside the model, as the diagonal is. ``n_ruled_out`` positive
            flows were predicted to be zero; any of them makes the deviance infinite.
        """
        check_alpha(alpha)
        totals = origin_totals, destination_totals
        scores = self._scores(check_frame(data), flow, alpha, totals, rescale)
        scores["n_excluded"] = self._closed(data).sum()
        lost = int(scores["n_unpredicted"])
        if lost:
            warn(
                f"The scores leave out {plural(lost, 'row')} without a prediction, for a missing "
                "value or a level that was not fitted. To reach a new period, give origin_totals= "
                "and destination_totals=.",
                InferenceWarning,
            )
        return scores

    def _scores(
        self,
        data: pd.DataFrame,
        flow: str | None,
        alpha: float,
        totals: Sequence[Totals | None],
        rescale: bool,
    ) -> pd.Series:
        observed = self._flows_of(data, flow)
        rows = ~self._closed(data)
        if all(given is None for given in totals):
            mean, errors = np.full((2, len(data)), np.nan)
            known = rows & ~self._unseen(data)
            mean[known] = self._predict_rows(data, known)
            live = mean > 0
            if live.any():
                # Past the limits on size, the intervals approximate these errors.
                with suppress(LimitError):
                    errors[live] = self._mean_errors(self._shifted(data)[live], mean[live])
            prediction = self._prediction(data, mean, errors, {})
        else:
            prediction = self._held_prediction(data, totals, rescale)
        interval = None
        if self.df_resid > 0:
            interval = tuple(prediction.conf_int(alpha, obs=True).to_numpy()[rows].T)
        return score_flows(observed[rows], prediction.predicted_mean.to_numpy()[rows], interval)
