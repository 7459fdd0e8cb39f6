"""The results of a gravity model that was fitted from zones."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy.special import gammaln

from ...._support.errors import UnavailableError
from ...._support.messages import Note, plural, set_aside_note
from ...._support.options import check_choice, check_whole
from ...._support.warnings import IdentificationWarning, warn
from ....base.coefficients import spread
from ....base.covariance import MODEL_BASED
from ....base.likelihood import NOT_CONVERGED, LikelihoodResults
from ....base.measures import common_part, standardised_rmse
from ....base.model import Model
from ....base.results import nonzero
from ....data import frames
from ....data.columns import check_frame, describe_rows
from ....data.labels import sorted_labels
from ....numerics.arrays import Floats, Ints, ratio
from ....tables import Table
from ....tables.panel import count, facts_panel, fixed
from ..estimation import METHODS, SEPARATED
from ..inference.covariance import Errors
from . import saved, sums
from .newton import ZoneSolution
from .packing import Packing
from .passes import running
from .reading import GENERAL, zone_codes
from .saved import ZoneProblem
from .tree_meat import squared_means

# The routes of a fit.
EXACT = "exact"
TREE = "tree"


@dataclass(frozen=True)
class ZoneFit:
    """``fitted`` has the means of the positive flows."""

    problem: ZoneProblem
    solution: ZoneSolution
    fitted: Floats

    @property
    def rank(self) -> int:
        grid = self.solution.grid
        ends = list(grid.terms.absorbed)
        # Two-way effects share a constant in each period.
        n_shared = grid.table.n_live_periods if len(ends) == 2 else 0
        return grid.width + int(grid.table.live[ends].sum()) - n_shared

    @property
    def df_resid(self) -> int:
        return self.solution.grid.table.count - self.rank

    @property
    def zero_total(self) -> float:
        """The fitted total of the pairs without a flow."""
        return max(self.solution.total - float(self.fitted.sum()), 0.0)

    @property
    def pearson(self) -> float:
        return (
            float(((self.problem.flows.values - self.fitted) ** 2 / self.fitted).sum())
            + self.zero_total
        )


class ZoneGravityResults(LikelihoodResults):
    """A fitted :meth:`GravityModel.from_zones`. Its measures count every pair, zeros included.

    Attributes
    ----------
    nobs, df_resid : int
        The pairs used, and these less the parameters. Separated pairs are not among them.
    deviance, pearson_chi2, dispersion, llf, aic, bic, cpc : float
        As in :class:`GravityResults`.
    method, cov_type : str
    absorbed : list of str
    converged : bool
    iterations : int
    route : {"exact", "tree"}
        Whether the estimates rest on sums over every pair, or on a tree that interpolates the
        distant ones and has passed its check against exact sums.
    passes : float
        The work of the fit, in passes over all the pairs. A tree's is a rough equivalent.
    set_aside : dict
        The number of pairs left out, by reason.

    Examples
    --------
    >>> import pandas as pd
    >>> import migstats as ms
    >>> zones = pd.DataFrame({"zone": list("ABCD"), "x": [0, 1, 3, 7], "y": 0})
    >>> flows = pd.DataFrame({"origin": list("ABCD"), "destination": list("BCAC"), "n": 5})
    >>> results = ms.GravityModel.from_zones("n ~ distance", flows, zones, x="x", y="y").fit()
    >>> print(results.nobs, len(results.predict()))
    12 4
    """

    _kind = "gravity_zones"

    def __init__(
        self, model: Model, fit: ZoneFit, errors: Errors, passes: float, route: str
    ) -> None:
        super().__init__(model)
        problem = fit.problem
        solution = fit.solution
        self._fit = fit
        self._errors = errors
        self._grid = solution.grid
        self.passes = passes
        self.route = route
        self._table = solution.grid.table
        self._terms = problem.terms
        self._flows = problem.flows
        self.method = "poisson"
        self.cov_type = errors.kind
        self.iterations = solution.iterations
        self.nobs = self._table.count
        self.df_resid = fit.df_resid
        self.absorbed = list(self._terms.effect_names)
        self.scale = errors.factor if errors.kind in MODEL_BASED else 1.0
        y = self._flows.values
        mean = fit.fitted
        self.deviance = 2 * (float((y * np.log(y / mean) - y + mean).sum()) + fit.zero_total)
        self.pearson_chi2 = fit.pearson
        self.dispersion = self.pearson_chi2 / self.df_resid if self.df_resid > 0 else np.nan
        self.cpc = common_part(y, mean, solution.total)

    @property
    def converged(self) -> bool:
        """Whether the iterations reached the estimates."""
        return self._fit.solution.converged

    @property
    def set_aside(self) -> dict[str, int]:
        """How many pairs were left out, by reason."""
        return nonzero(
            self._fit.problem.set_aside | {SEPARATED: self._fit.problem.table.count - self.nobs}
        )

    @property
    def _n_parameters(self) -> int:
        return self._fit.rank

    def _record(self) -> dict[str, Any]:
        fit = self._fit
        return saved.write(fit.problem, fit.solution, fit.fitted, self._errors) | {
            "route": self.route,
            "passes": self.passes,
        }

    @cached_property
    def llf(self) -> float:
        """The Poisson log-likelihood."""
        y = self._flows.values
        return float(
            (y * np.log(self._fit.fitted) - gammaln(y + 1)).sum() - self._fit.solution.total
        )

    @cached_property
    def srmse(self) -> float:
        """The root mean squared error over the mean flow. It takes one more sum over the pairs."""
        packing = Packing.of(self._table)
        solution = packing.pack_solution(self._fit.solution)
        with running(None, None) as passes:
            passes.stage = "squared errors"
            every_square = None
            if self.route == TREE:
                every_square = squared_means(passes, solution, packing.pack_flows(self._flows))
            if every_square is None:
                job = partial(sums.squared_means, solution.point)
                every_square = float(passes.total(solution.grid, job)[0][0])
        fitted = self._fit.fitted
        of_zeros = max(every_square - float((fitted**2).sum()), 0.0)
        return standardised_rmse(self._flows.values, fitted, self.nobs, of_zeros)

    @cached_property
    def _natural(self) -> tuple[Floats, Floats]:
        slopes = spread(self._fit.solution.point.slopes, self._grid.kept)
        contact = [
            x in self._terms.decays and x.startswith("contiguity") for x in self._terms.names
        ]
        logs = np.where(contact, slopes, 0.0)
        return np.where(contact, np.expm1(logs), slopes), np.exp(logs)

    @cached_property
    def _estimates(self) -> Floats:
        """The coefficients; NaN where not identified."""
        return self._natural[0]

    @cached_property
    def cov_params_default(self) -> Floats:
        """The covariance of the coefficients, of the kind chosen with ``cov_type``."""
        derivatives = self._natural[1]
        return spread(self._errors.matrix, self._grid.kept) * np.outer(derivatives, derivatives)

    @property
    def df_resid_inference(self) -> int:
        """The degrees of freedom of t and F tests: with clusters, the fewest of them less one."""
        return min(self._errors.groups.values(), default=self.df_resid + 1) - 1

    @property
    def df_model(self) -> int:
        """The number of parameters, absorbed ones included, less any constant."""
        has_constant = bool(self._terms.absorbed) or "Intercept" in self._terms.names
        return self._fit.rank - has_constant

    def _table_facts(self) -> dict[str, Any]:
        return {
            "estimator": METHODS["poisson"],
            "errors": self._errors.label,
            "absorbed": self.absorbed,
            "clusters": self._errors.groups,
            "kind_of_errors": self._errors.kind_label,
        }

    def _terms_of_params(self) -> list[str]:
        return list(self._terms.names.values())

    def _contrast(self, term_name: str) -> tuple[list[Any], pd.DataFrame] | None:
        return self._terms.design.contrast(term_name)

    @property
    def separated(self) -> pd.DataFrame:
        """Whether each zone was set aside for want of flows, as an origin and as a destination.

        With several periods, there is a row for each zone and period.
        """
        lost = self._fit.problem.table.live & ~self._table.live
        return pd.DataFrame(lost.T, self._table.index, list(self._table.ends))

    @property
    def absorbed_effects(self) -> dict[str, pd.Series]:
        """Each absorbed term's effects on the log mean, by zone, or by zone and period.

        The second term has a mean of zero in each period. A zone whose flows are all zero has -inf.
        """
        table = self._table
        ends = self._terms.absorbed
        values = np.where(table.live, self._fit.solution.point.effects, -np.inf)
        if len(ends) == 2:
            totals = table.by_period(np.where(table.live, values, 0))[ends[1]].sum(axis=1)
            counts = table.by_period(table.live)[ends[1]].sum(axis=1)
            level = ratio(totals, counts).repeat(table.n_zones)
            values[ends[0]] += level
            values[ends[1]] -= level
        labels = table.labels[: table.n_zones]
        in_order = table.in_every_period(labels.get_indexer(sorted_labels(labels)))
        by_zone = in_order.reshape(table.n_periods, -1).T.ravel()
        effects = {}
        for end, name in zip(ends, self.absorbed, strict=True):
            rows = by_zone[self._fit.problem.table.live[end, by_zone]]
            index = table.index[rows].set_names([table.ends[end], *table.roles[2:]])
            effects[name] = pd.Series(values[end, rows], index, name=name)
        return effects

    @property
    def fittedvalues(self) -> NoReturn:
        """Not available: use ``predict`` for the pairs that are wanted."""
        raise UnavailableError("from_zones holds no value for each pair. Use predict(pairs).")

    def moran(self, *arguments: object, **options: object) -> NoReturn:
        """Not available: the test needs the residual of every pair."""
        raise UnavailableError(f"from_zones keeps no residuals for Moran's test. {GENERAL}")

    def get_prediction(self, *arguments: object, **options: object) -> NoReturn:
        """Not available: intervals need the covariance of all the effects."""
        raise UnavailableError(f"from_zones gives predict(), without intervals. {GENERAL}")

    @frames.takes_frames()
    def predict(self, exog: pd.DataFrame | None = None) -> pd.Series:
        """Predict the mean flows of some pairs.

        Parameters
        ----------
        exog : DataFrame, optional
            The origin and destination of each pair, and its period if the model has several. A
            further column, such as ``distance`` or ``pop_origin``, replaces the fitted values of
            that variable. By default, the pairs with a positive flow, indexed by their zones.

        Returns
        -------
        Series
            NaN on an excluded diagonal, with a missing value, or for a zone outside its periods; 0
            for a separated zone; and NaN, with a warning, if a term that is not identified has
            changed.
        """
        table = self._fit.problem.table
        terms = self._terms
        point = self._fit.solution.point
        if exog is None:
            ends = [table.labels[end] for end in (self._flows.origins, self._flows.destinations)]
            if table.time is not None:
                ends.append(table.periods[self._flows.origins // table.n_zones])
            index = pd.MultiIndex.from_arrays(ends, names=table.roles)
            return pd.Series(self._fit.fitted, index, copy=True).sort_index()
        exog = check_frame(exog, "exog")
        origins, destinations = zone_codes(exog, table)
        own = table.frame(origins, destinations, terms.used)
        replaced = [name for name in terms.used if name in exog and name != table.time]
        data = own.assign(**{name: exog[name].array for name in replaced})
        valid = data.notna().all(axis=1).to_numpy() & (
            (origins != destinations) | (self._fit.problem.diagonal == "include")
        )
        if table.absent is not None:
            valid &= ~(table.absent[origins] | table.absent[destinations])
        separated = np.zeros(len(data), dtype=bool)
        for end in terms.absorbed:
            zones = (origins, destinations)[end]
            valid &= table.live[end, zones]
            separated |= ~self._table.live[end, zones]
        mean = np.where(valid, 0.0, np.nan)
        rows = np.flatnonzero(valid & ~separated)
        if len(rows):
            describe = describe_rows(exog.iloc[rows], table.roles)
            kept = self._grid.kept
            x, offset = terms.on_frame(data.iloc[rows], describe)
            mean[rows] = np.exp(point.log_means(origins[rows], destinations[rows], x[kept], offset))
            if not kept.all():
                before = terms.on_frame(own.iloc[rows].fillna(data.iloc[rows]), describe)[0]
                lost = rows[~np.isclose(x, before, 1e-9, 0)[~kept].all(axis=0)]
                if len(lost):
                    mean[lost] = np.nan
                    warn(
                        f"The prediction is NaN for {plural(len(lost), 'row')} in which a term "
                        "that is not identified has changed.",
                        IdentificationWarning,
                    )
        return pd.Series(mean, exog.index)

    def largest_residuals(self, n: int = 10, sign: str = "positive") -> pd.DataFrame:
        """Return the pairs that the model fits worst, by (M - M̂) / √M̂.

        Parameters
        ----------
        n : int
            The most rows.
        sign : {"positive", "negative"}
            Flows above the model, or below it. The latter include zeros, and take a pass over
            all the pairs.

        Returns
        -------
        DataFrame
            The zones, any period, the ``observed`` and ``fitted`` flows, and the ``residual``.
        """
        check_choice("sign", sign, ("positive", "negative"))
        n = check_whole(n, "n", 1)
        flows = self._flows
        mean = self._fit.fitted
        ends: list[Ints] = [flows.origins, flows.destinations]
        y = flows.values
        if sign == "negative":
            packing = Packing.of(self._table)
            solution = packing.pack_solution(self._fit.solution)
            with running(None, None) as passes:
                passes.stage = "largest residuals"
                job = partial(sums.largest_zeros, solution.point, packing.pack_flows(flows), n)
                *packed_zones, means = passes.joined(solution.grid, job)
            zones = [packing.order[end] for end in packed_zones]
            ends = [np.concatenate(both) for both in zip(ends, zones, strict=True)]
            y = np.concatenate([y, 0 * means])
            mean = np.concatenate([mean, means])
        residuals = (y - mean) / np.sqrt(mean)
        signed = pd.Series(residuals if sign == "positive" else -residuals)
        top = signed[signed > 0].nlargest(n).index.to_numpy()
        frame = self._table.frame(ends[0][top], ends[1][top], self._table.roles)
        return frame.assign(observed=y[top], fitted=mean[top], residual=residuals[top])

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
        measures = {"Pearson χ²": self.pearson_chi2, "Dispersion": self.dispersion}
        measures |= {"Deviance": self.deviance, "Log-likelihood": self.llf}
        measures |= {"AIC": self.aic, "BIC": self.bic}
        facts = [
            ("Flow", self.model.endog_names),
            ("Method", METHODS["poisson"]),
            ("Observations", count(self.nobs)),
            ("Periods", count(self._table.n_periods) if self._table.time else ""),
            ("Positive flows", count(len(self._flows.values))),
            ("Df residuals", count(self.df_resid)),
            ("Converged", "yes" if self.converged else "NO"),
            ("Observed total", count(self._flows.values.sum())),
            ("Fitted total", count(float(f"{self._fit.solution.total:.9g}"))),
            *((name, fixed(2, small=True)(value)) for name, value in measures.items()),
            ("Common part (CPC)", fixed(4)(self.cpc)),
        ]
        panels = [facts_panel([fact for fact in facts if fact[1]])]
        if len(self.params):
            panels.append(self._coefficient_panel(alpha))
        notes = [
            "" if self.converged else NOT_CONVERGED,
            Note("model", f"Model: {self._terms.text}"),
            Note("errors", f"Standard errors: {self._errors.label}."),
            Note("absorbed", f"Absorbed: {', '.join(self.absorbed)}.") if self.absorbed else "",
            set_aside_note(self.set_aside, "pair"),
        ]
        return Table("Gravity model of flows", panels, notes)
