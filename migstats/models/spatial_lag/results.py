"""The results of a spatial lag model of flows."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from ..._support.errors import InputError, InputTypeError
from ..._support.messages import Note, names, set_aside_note
from ..._support.warnings import ConvergenceWarning, IdentificationWarning, InferenceWarning, warn
from ...base.coefficients import spread
from ...base.likelihood import LikelihoodResults
from ...base.measures import likelihood_ratio_test
from ...base.model import Model
from ...base.results import nonzero
from ...data import frames
from ...data.columns import check_frame, describe_rows
from ...formula.design import Design
from ...formula.new_rows import NewRowsDesign
from ...numerics.arrays import Floats, Ints
from ...tables import Table
from ...tables.panel import count, facts_panel, fixed, frame_panel
from .estimation import LagSolution, Regressions, estimate
from .forms import FORMS, RHO
from .impacts import Impacts, Together
from .pairs import LagSample, check_every_pair
from .saved import PAIRS, SOLUTION


class SpatialLagResults(LikelihoodResults):
    """The results of :meth:`SpatialLagFlows.fit`. All are on the scale of the response, the logs.

    Attributes
    ----------
    params : Series
        Those of ``rho_origin``, ``rho_destination`` and ``rho_both`` that the form does not hold
        at zero, then the slopes. A slope that is not identified is NaN.
    form : str
        The name of the form.
    sigma2 : float
        The variance of the errors.
    nobs, df_model, df_resid : int
        The pairs; the free ρ, slopes and effects, less a constant; and the pairs less them all.
    converged : bool
        Whether the likelihood has its maximum among the stable models.
    """

    _kind = "spatial_lag"
    cov_type = "nonrobust"

    def __init__(
        self, model: Model, pairs: LagSample, design: Design, regressions: Regressions,
        solution: LagSolution,
    ) -> None:  # fmt: skip
        super().__init__(model)
        self._pairs = pairs
        self._design = design
        self._regressions = regressions
        self._solution = solution
        self.form = solution.form
        self.sigma2 = solution.sigma2
        self._form = FORMS[solution.form]
        self._estimated = regressions.rank + self._form.size
        self.nobs = regressions.nobs
        self.df_resid = regressions.nobs - self._estimated
        self.df_model = self._estimated - regressions.spans(np.ones(self.nobs))
        self._known = np.append(np.ones(len(RHO), dtype=bool), regressions.kept)
        self._shown = np.append(self._form.shown, np.ones(len(pairs.x), dtype=bool))

    @property
    def converged(self) -> bool:
        """Whether the likelihood has its maximum among the stable models."""
        return self._solution.converged

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        return nonzero(self._pairs.set_aside)

    @cached_property
    def _estimates(self) -> Floats:
        return spread(np.append(self._solution.rho, self._solution.slopes), self._known)[
            self._shown
        ]

    @cached_property
    def cov_params_default(self) -> Floats:
        """The covariance of the coefficients."""
        return spread(self._solution.covariance, self._known)[np.ix_(self._shown, self._shown)]

    @property
    def _n_parameters(self) -> int:
        """The variance counts too."""
        return self._estimated + 1

    @property
    def llf(self) -> float:
        """The normal log-likelihood of the response; if corrected, of what zone effects leave."""
        return self._solution.llf

    @property
    def rho(self) -> pd.Series:
        """All three dependences, with those that the form holds at zero."""
        return pd.Series(self._solution.rho, list(RHO), copy=True)

    @property
    def resid(self) -> pd.Series:
        """The estimated error of each pair."""
        errors = np.append(1, -self._solution.rho) @ self._regressions.residuals
        return pd.Series(errors, self._pairs.row_index)

    @property
    def fittedvalues(self) -> pd.Series:
        """Each pair's regression terms, plus the ρ times its neighbours' observed logs."""
        return self._pairs.y - self.resid

    def _changes(self, data: pd.DataFrame) -> tuple[Ints, Floats]:
        """Each row's place among the fitted pairs, and how far its own terms have moved."""
        pairs = self._pairs
        design = NewRowsDesign(self._design)
        places = pairs.positions(data)
        changes = np.full(len(data), np.nan)
        usable = places >= 0
        if not usable.any():
            return places, changes
        rows = data.loc[usable]
        kept = self._regressions.kept
        describe = describe_rows(rows, pairs.ends)
        new = design.dense(rows, describe, pairs.written)
        old = pairs.x[:, places[usable]]
        moved = ~np.isclose(new[~kept], old[~kept], rtol=1e-9, atol=1e-12)
        if moved.any():
            lost = np.array(list(pairs.terms))[~kept][moved.any(axis=1)]
            raise InputError(
                f"{names(lost)} is not identified, so the effect of changing it in "
                f"{describe(np.flatnonzero(moved.any(axis=0)))} is unknown. Keep its fitted values."
            )
        changes[usable] = self._solution.slopes @ (new - old)[kept]
        offset = design.total(pairs.offsets, rows, describe)
        if offset is not None:
            assert pairs.offset is not None
            changes[usable] += offset - pairs.offset[places[usable]]
        return places, changes

    @frames.takes_frames()
    def predict(self, exog: pd.DataFrame | None = None) -> pd.Series:
        """Predict each row's response from its own terms and its neighbours' observed flows.

        A row's value does not depend on the other rows given. For changes that spread from flow
        to flow, see :meth:`equilibrium`.

        Parameters
        ----------
        exog : DataFrame, optional
            Pairs of the fitted zones, with the formula's columns. By default the fitted rows.

        Returns
        -------
        Series
            Logs, as the response is; NaN on a diagonal that was left out.
        """
        if exog is None:
            return self.fittedvalues
        places, changes = self._changes(check_frame(exog, "exog"))
        return pd.Series(self.fittedvalues.to_numpy()[places] + changes, exog.index)

    @frames.takes_frames()
    def equilibrium(self, data: pd.DataFrame | None = None) -> pd.Series:
        """Return the expected response of every pair, once all the flows have adjusted.

        Parameters
        ----------
        data : DataFrame, optional
            A scenario: one row for every pair, with the formula's columns. By default the
            fitted rows.

        Returns
        -------
        Series
            Logs, as the response is; NaN on a diagonal that was left out.
        """
        pairs = self._pairs
        shocks = -self.resid.to_numpy()
        places = np.arange(self.nobs)
        index = pairs.row_index
        if data is not None:
            places, changes = self._changes(check_frame(data))
            index = data.index
            check_every_pair(pairs.cells[places[places >= 0]], pairs.zones, pairs.without_diagonal)
            shocks[places[places >= 0]] += changes[places >= 0]
        moved = self._regressions.filter.solve(self._solution.rho, pairs.square(shocks))
        expected = pairs.y + moved.ravel()[pairs.cells]
        return pd.Series(np.where(places >= 0, expected[places], np.nan), index)

    @cached_property
    def _impacts(self) -> Impacts:
        return Impacts(self._pairs, self._regressions, self._solution)

    def impacts(self, together: Together | None = None) -> pd.DataFrame:
        """Return what a rise of 1 in a zone's regressor does to the logs of the flows.

        The changes are summed over the flows, averaged over the zones, and divided by the number
        of a zone's outflows. Without dependence, an origin's slope is thus its ``origin`` impact.

        Parameters
        ----------
        together : mapping, optional
            The rows wanted: a name for each, and the regressors that rise together, such as a
            zone's log population as origin and as destination. By default each regressor alone.

        Returns
        -------
        DataFrame
            ``total`` is the sum of ``origin`` (the zone's outflows), ``destination`` (its
            inflows), ``network`` (flows between other zones) and, if the diagonal is modelled,
            ``intra``. A regressor of pairs has only a total: the mean change if all rise by 1.
        """
        return self._impacts.table(together, errors=False)

    def impacts_bse(self, together: Together | None = None) -> pd.DataFrame:
        """Return the standard errors of :meth:`impacts`, by the delta method.

        Parameters
        ----------
        together : mapping, optional
            As for :meth:`impacts`.
        """
        return self._impacts.table(together, errors=True)

    def _likelihood_ratio(self, restricted: LagSolution, df: int) -> tuple[float, float, int]:
        if not (self.converged and restricted.converged):
            form = restricted.form if self.converged else self.form
            warn(f"The form {form!r} has no stable maximum, so its test is NaN.", InferenceWarning)
            return np.nan, np.nan, df
        return likelihood_ratio_test(2 * (self.llf - restricted.llf), df)

    def compare_lr_test(self, restricted: SpatialLagResults) -> tuple[float, float, int]:
        """Test a restricted model against this one by their likelihood ratio.

        Parameters
        ----------
        restricted : SpatialLagResults
            A simpler form, or fewer terms, for the same flows and neighbours.

        Returns
        -------
        statistic, pvalue : float
        df : int
        """
        other = restricted
        if not isinstance(other, SpatialLagResults):
            raise InputTypeError(
                "Give the results of SpatialLagFlows; form='none' has no dependence."
            )
        ours = self._pairs
        theirs = other._pairs
        order = theirs.zones.get_indexer(ours.zones)

        def aligned(values: Floats) -> Floats:
            return theirs.square(values)[np.ix_(order, order)].ravel()[ours.cells]

        if not (
            (self.nobs, ours.without_diagonal) == (other.nobs, theirs.without_diagonal)
            and (order >= 0).all()
            and np.allclose(aligned(theirs.y), ours.y)
            and np.array_equal(theirs.neighbours[np.ix_(order, order)], ours.neighbours)
        ):
            raise InputError("The models have different flows or neighbours. Fit both to the same.")
        if other._corrected_ends != self._corrected_ends:
            raise InputError(
                "A corrected likelihood can be compared only with one corrected for the same zone "
                "effects. Give both models the same effects and the same bias_correction=."
            )
        # If a random effect for each zone lies in this model, then so do all such effects.
        by_zone = np.random.default_rng(0).normal(size=len(ours.zones))
        members = [by_zone[ours.codes[theirs.ends.index(end)]] for end in theirs.absorbed]
        our_offset = np.zeros(self.nobs) if ours.offset is None else ours.offset
        their_offset = 0 if theirs.offset is None else aligned(theirs.offset)
        shift = their_offset - our_offset
        spanned = all(map(self._regressions.spans, [*members, shift, *map(aligned, theirs.x)]))
        df = other.df_resid - self.df_resid
        if df < 1 or not spanned or not self._form.contains(other._form):
            raise InputError(
                "The restricted model is not nested in this one. Call the test on the larger "
                "model, or compare their aic."
            )
        return self._likelihood_ratio(other._solution, df)

    @property
    def _corrected_ends(self) -> tuple[bool, ...]:
        return self._regressions.zone_effects if self._solution.corrected else ()

    def lr_tests(self) -> pd.DataFrame:
        """Fit every simpler form that this one contains, and test each against it.

        Returns
        -------
        DataFrame
            By form: its three ρ, ``llf``, ``statistic``, ``pvalue`` and ``df``. A small p-value
            rejects the simpler form.
        """
        rows = {}
        for name, form in FORMS.items():
            if name != self.form and self._form.contains(form):
                fit = estimate(self._regressions, name, self._solution.corrected)
                test = self._likelihood_ratio(fit, self._form.size - form.size)
                rows[name] = (*fit.rho, fit.llf, *test)
        columns = [*RHO, "llf", "statistic", "pvalue", "df"]
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="form"), columns)

    def _cautions(self) -> dict[str, type[Warning]]:
        found: dict[str, type[Warning]] = {}
        if not self.converged:
            text = (
                "The likelihood has no maximum among the stable models, so these figures are not "
                "estimates and have no errors. Add missing regressors, or try a simpler form=."
            )
            found[Note("not_converged", text)] = ConvergenceWarning
        lost = list(np.array(list(self._pairs.terms))[~self._regressions.kept])
        if lost:
            text = f"Not identified, given the other terms and effects: {names(lost)}."
            found[Note("not_identified", text)] = IdentificationWarning
        if self._form.size and any(self._regressions.zone_effects) and not self._solution.corrected:
            text = (
                "With zone effects, maximum likelihood biases the rho by about a standard error, "
                "however many zones there are. Use fit(bias_correction=True) for tests."
            )
            found[Note("biased", text)] = InferenceWarning
        return found

    def summary(self, alpha: float = 0.05) -> Table:
        """Return the fit, the coefficients and the impacts.

        Parameters
        ----------
        alpha : float
            One less the coverage of the intervals.
        """
        pairs = self._pairs
        facts = [
            ("Dependent variable", pairs.response),
            ("Estimator", self._estimator),
            ("Zones", count(len(pairs.zones))),
            ("Pairs", count(self.nobs)),
            ("Log-likelihood", fixed(1)(self.llf)),
            ("AIC", fixed(1)(self.aic)),
            ("Error variance", fixed(4, small=True)(self.sigma2)),
            ("Absorbed effects", ", ".join(pairs.absorbed) or "none"),
        ]
        panels = [facts_panel(facts), self._coefficient_panel(alpha)]
        impacts = self.impacts().dropna(how="all").dropna(axis=1, how="all")
        if len(impacts):
            panels.append(frame_panel(impacts, fixed(4), heading="Impacts"))
        alone = pairs.zones[~pairs.neighbours.any(axis=1)]
        assumed = "The standard errors take the errors to be independent, with one variance."
        notes: list[str] = [
            Note("formula", f"Formula: {pairs.formula}"),
            Note("form", f"Form {self.form}: {self._form.restriction}."),
            Note("errors", assumed),
        ]
        if len(alone):
            notes.append(Note("islands", f"Zones without a neighbour: {names(alone)}."))
        notes += [set_aside_note(pairs.set_aside), *self._cautions()]
        return Table("Spatial lag model of flows", panels, notes)

    @property
    def _estimator(self) -> str:
        return "Spatial lag, corrected ML" if self._solution.corrected else "Spatial lag, ML"

    def _terms_of_params(self) -> list[str]:
        return [self._pairs.terms.get(name, name) for name in self.model.exog_names]

    def _contrast(self, term_name: str) -> tuple[list[object], pd.DataFrame] | None:
        return self._design.contrast(term_name)

    def _table_facts(self) -> dict[str, object]:
        own = {"estimator": self._estimator, "absorbed": list(self._pairs.absorbed)}
        return super()._table_facts() | own

    def _record(self) -> dict[str, object]:
        return {"pairs": PAIRS.write(self._pairs), "solution": SOLUTION.write(self._solution)}


def give_warnings(results: SpatialLagResults) -> None:
    for text, category in results._cautions().items():
        warn(text, category)
