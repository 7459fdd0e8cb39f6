"""A fitted model schedule."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from ..._support.errors import InputError
from ..._support.messages import Note, names
from ..._support.warnings import ConvergenceWarning, IdentificationWarning, InferenceWarning, warn
from ...base.likelihood import LikelihoodResults
from ...base.model import Model
from ...base.results import nonzero
from ...data import frames
from ...data.ages import whole_year_groups
from ...numerics.arrays import Bools, Floats
from ...tables import Table
from ...tables.panel import Columns, count, facts_panel, fixed, frame_panel, p_value, significant
from . import curve
from .estimation import ScheduleFit
from .profile import Profile, by_age
from .saved import FIT, PROFILE

_METHODS = {"poisson": "Poisson", "ls": "Least squares"}
# Nobody has lived longer, so a larger number is a year or a code.
_OLDEST = 130


def evaluate(parts: curve.Parts, ages: Iterable[Hashable]) -> pd.Series:
    index = pd.Index(list(ages) if np.iterable(ages) and not isinstance(ages, str) else [ages])
    if pd.api.types.is_numeric_dtype(index):
        x = index.to_numpy(dtype=float)
        faulty = ~((x >= 0) & (x <= _OLDEST))
        if faulty.any():
            raise InputError(f"{names(index[faulty])} is not an age. Drop it, or correct it.")
        return pd.Series(curve.rates(parts, x), index.rename("age"), name="rate")
    groups = whole_year_groups(index.unique())
    found = pd.Series(groups.mean @ curve.rates(parts, groups.years), groups.labels, name="rate")
    return found.reindex(index.rename("age"))


class RogersCastroResults(LikelihoodResults):
    """A fitted schedule, from ``RogersCastro(...).fit()``.

    Attributes
    ----------
    params, bse : Series
        The parameters and their errors. The errors are NaN in a component that touches a bound
        or is not supported; the shape of a component of level zero is NaN too.
    components : DataFrame
        The F test of dropping each component, and whether it is ``supported``.
    scale : float
        The dispersion: the variance of the counts over Poisson's.
    converged : bool
        Whether the search settled.
    """

    _kind = "rogers_castro"
    _use_t = True

    def __init__(self, model: Model, profile: Profile, fit: ScheduleFit) -> None:
        super().__init__(model)
        self._profile = profile
        self._fit = fit
        self.method = fit.method
        self.cov_type = fit.cov_type
        self.scale = fit.dispersion
        self.components = fit.components.copy()
        self.nobs = len(profile.rates)
        self.df_model = len(fit.params) - 1
        self.df_resid = self.nobs - len(fit.params)
        self._parts = curve.as_parts(curve.FORMS[len(fit.params)], fit.params)
        self._yearly = curve.rates(self._parts, profile.groups.years)
        self._rates = profile.mean @ self._yearly

    @property
    def converged(self) -> bool:
        """Whether the search settled."""
        return bool(self._fit.converged)

    @property
    def set_aside(self) -> dict[str, int]:
        """How many ages were left out, by reason."""
        return nonzero({"with a missing value or nobody at risk": int((~self._profile.used).sum())})

    @property
    def _estimates(self) -> Floats:
        return self._fit.params

    @property
    def cov_params_default(self) -> Floats:
        """The covariance of the parameters."""
        return self._fit.covariance

    @property
    def _n_parameters(self) -> int:
        return len(self._estimates)

    @cached_property
    def _identified(self) -> Bools:
        return ~np.isnan(np.diag(self.cov_params_default))

    def _by_age(self, values: Floats) -> pd.Series:
        return pd.Series(values, self._profile.groups.labels[self._profile.used], copy=True)

    @property
    def observed_rates(self) -> pd.Series:
        """Migrants over population, at each age fitted."""
        return self._by_age(self._profile.rates)

    @property
    def fitted_rates(self) -> pd.Series:
        """The schedule at each age fitted, or its mean over each group."""
        return self._by_age(self._rates)

    @property
    def fittedvalues(self) -> pd.Series:
        """The expected migrants; their rates if no population was given."""
        return self._by_age(self._rates * self._profile.exposure)

    @property
    def deviance(self) -> float:
        """The Poisson deviance; NaN if no population was given."""
        gaps = self._profile.exposure * special.kl_div(self._profile.rates, self._rates)
        return float(2 * gaps.sum()) if self._profile.counted else np.nan

    @property
    def ssr(self) -> float:
        """The sum of the squared errors in the rates."""
        return float(np.sum((self._profile.rates - self._rates) ** 2))

    @property
    def llf(self) -> float:
        """The Poisson log-likelihood; NaN if no population was given."""
        y = self._profile.migrants[self._profile.used]
        return float(np.sum(special.xlogy(y, y) - y - special.gammaln(y + 1)) - self.deviance / 2)

    @property
    def measures(self) -> pd.Series:
        """The derived measures; NaN where they rest on a component that is not supported."""
        supported = self._fit.components["supported"]
        sound = {name: part for name, part in self._parts.items() if supported.get(name, True)}
        turns = curve.turning_points(self._parts)
        if not supported["childhood"]:
            turns[turns.index != "peak_age"] = np.nan
        total = pd.Series({"gross_migraproduction": self._yearly.sum()})
        if "labor" not in sound:
            turns[:] = np.nan
        return pd.concat([curve.measures(sound), turns, total])

    @frames.takes_frames()
    def predict(self, ages: Iterable[Hashable] | None = None) -> pd.Series:
        """Give the schedule's rates.

        Parameters
        ----------
        ages : list, optional
            Numbers, which are single ages, or groups such as ``"20-24"``. By default, every
            single year that the data span.

        Returns
        -------
        Series
        """
        return evaluate(self._parts, _whole(self._profile.groups.years) if ages is None else ages)

    @frames.takes_frames()
    def split(self, population: pd.Series | None = None) -> pd.Series:
        """Share each group's observed migrants among its single years, keeping its total.

        Parameters
        ----------
        population : Series, optional
            People by single year of age. By default they are even within each group.

        Returns
        -------
        Series
            Migrants by single year. An open last group stays whole, under its own label. If
            rates were fitted these are rates, and each group keeps its mean.
        """
        profile = self._profile
        groups = self._profile.groups
        closed = np.isfinite(groups.bounds[:, 1])
        inside = groups.members[closed].any(axis=0)
        members = groups.members[closed][:, inside]
        years = _whole(groups.years[inside])
        people = np.ones(len(years))
        if population is not None:
            people = by_age(population, "population", years).to_numpy()
            unknown = np.isnan(people)
            if unknown.any():
                raise InputError(f"population is missing at age {names(years[unknown])}. Give it.")
        totals = profile.migrants[closed]
        schedule = np.maximum(self._yearly[inside], 1e-100)
        expected = members @ (schedule * people)
        empty = (expected == 0) & (totals > 0)
        if empty.any():
            raise InputError(
                f"Age {names(groups.labels[closed][empty])} has migrants but no population. "
                "Correct the population."
            )
        factors = (totals / np.where(expected > 0, expected, 1))[members.argmax(axis=0)]
        sizes = people if profile.counted else (members @ people) @ members
        values = [*(factors * schedule * sizes), *profile.migrants[~closed]]
        index = pd.Index([*years, *groups.labels[~closed]], name="age")
        return pd.Series(values, index, name="migrants" if profile.counted else "rate")

    def _cautions(self) -> dict[str, type[Warning]]:
        found: dict[str, type[Warning]] = {}
        labels = pd.Index(self.model.exog_names)

        def listed(marked: Bools) -> str:
            return names(labels[marked], most=len(labels))

        tests = self._fit.components
        explained = self._fit.on_bound.copy()
        for members in curve.COMPONENTS.values():
            if labels[self._fit.on_bound].isin(members).any():
                explained |= labels.isin(members)
        for name in tests.index[~tests["supported"]]:
            members = curve.COMPONENTS[name]
            explained |= labels.isin(members)
            remedy = "Fit fewer parameters." if name not in curve.FORMS[7] else "Do not quote them."
            text = (
                f"The data do not support the {name} component, so {names(members)} have no "
                f"errors. {remedy}"
            )
            found[Note("unsupported", text)] = IdentificationWarning
        if self._fit.on_bound.any():
            text = (
                f"On a bound: {listed(self._fit.on_bound)}. A component with such a parameter has "
                "no errors, and its shape is uncertain."
            )
            found[Note("on_bound", text)] = InferenceWarning
        lost = ~self._identified & ~explained
        if lost.any():
            text = (
                f"These ages do not determine {listed(lost)}: other values fit as well. Use "
                "narrower groups or fewer parameters."
            )
            found[Note("not_identified", text)] = IdentificationWarning
        vague = (self._standard_errors > self._estimates) & (labels != "c")
        if vague.any():
            text = (
                f"The error exceeds the estimate for {listed(vague)}. Rely on the curve rather "
                "than on these parameters."
            )
            found[Note("imprecise", text)] = InferenceWarning
        if not self.converged:
            text = (
                "The search did not converge, so the parameters are not the estimates. Fit fewer "
                "parameters."
            )
            found[Note("not_converged", text)] = ConvergenceWarning
        return found

    def summary(self, alpha: float = 0.05) -> Table:
        """Tabulate the parameters, the tests of the components and the derived measures.

        Parameters
        ----------
        alpha : float
            One less the coverage; 0.05 gives 95% intervals.

        Returns
        -------
        Table
        """
        profile = self._profile
        groups = self._profile.groups
        figure = significant(4)
        facts = [("Method", _METHODS[self.method]), ("Errors", self.cov_type)]
        facts += [("Ages fitted", count(self.nobs)), ("Residual df", count(self.df_resid))]
        if profile.counted:
            facts += [("Deviance", figure(self.deviance)), ("Dispersion", figure(self.scale))]
        facts += [("Squared errors", figure(self.ssr))]
        formats: Columns = {"F": ("F", fixed(2)), "df": ("df", count), "pvalue": ("P>F", p_value)}
        formats["supported"] = "Supported", lambda supported: "yes" if supported else "no"
        panels = [
            facts_panel(facts),
            self._coefficient_panel(alpha),
            frame_panel(self._fit.components, formats, stub="Component"),
            frame_panel(self.measures.to_frame("Value"), figure, stub="Measure"),
        ]
        notes = list(self._cautions())
        if np.isinf(groups.bounds[-1, 1]):
            first, end = groups.closed[-1]
            text = f"The open group is taken as ages {first:g} to {end - 1:g}; see ages=."
            notes.append(Note("open_group", text))
        if not profile.used.all():
            text = f"Not fitted, for lack of data: age {names(groups.labels[~profile.used])}."
            notes.append(Note("set_aside", text))
        return Table(f"Rogers-Castro schedule with {len(self.params)} parameters", panels, notes)

    def _table_facts(self) -> dict[str, object]:
        return super()._table_facts() | {"estimator": _METHODS[self.method]}

    def _record(self) -> dict[str, object]:
        return {"profile": PROFILE.write(self._profile), "fit": FIT.write(self._fit)}


def _whole(years: Floats) -> pd.Index:
    return pd.Index(years if (years % 1).any() else years.astype(int))


def give_warnings(results: RogersCastroResults) -> None:
    for text, category in results._cautions().items():
        warn(text, category)


def drawing(results: RogersCastroResults) -> tuple[Floats, pd.DataFrame]:
    """The first and last year of each group fitted, and the components on a fine grid of ages."""
    groups = results._profile.groups
    x = np.linspace(groups.years[0], groups.years[-1], 500)
    spans = groups.closed[results._profile.used] - np.array([0, 1])
    return spans, pd.DataFrame(curve.heights(results._parts, x), x)
