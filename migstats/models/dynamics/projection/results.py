"""The fitted rates, and what is projected from them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...._support.errors import InputError, RefusalError
from ...._support.limits import check_cells, check_memory
from ...._support.messages import Note, names, set_aside_note
from ...._support.options import check_alpha, check_choice, check_whole
from ...._support.warnings import DataWarning, InferenceWarning, warn
from ....base.likelihood import LikelihoodResults
from ....base.model import Model
from ....base.results import nonzero
from ....data import frames
from ....data.columns import check_frame, known_codes, time_column
from ....numerics import markov
from ....numerics.arrays import Floats, ratio
from ....numerics.families import Poisson
from ....tables import Table
from ....tables.panel import Columns, count, facts_panel, fixed, frame_panel
from ..system.growth import Growth, growth_arrays
from ..system.observed import Observed, people_by_zone
from ..system.paths import Projection, check_step_memory
from ..system.saved import OBSERVED
from .equilibrium import find_equilibrium

_NOT_COUNTS = "Every flow is below 1, so these are not counts and have no Poisson errors."
_LISTED_ZONES = 5


def _is_forward(method: str, direction: str) -> bool:
    check_choice("method", method, markov.METHODS)
    check_choice("direction", direction, ("forward", "backward"))
    return direction == "forward"


class ProvenanceDestinationResults(LikelihoodResults):
    """Rates of migration, with projections. Populations are row vectors: a step is ``Y @ P``.

    Attributes
    ----------
    params, bse : Series
        The emigration rate of each pair, named ``"A -> B"``, and its standard error.
    nobs : int
        Pairs times periods.
    cov_type : str

    References
    ----------
    Dionne, C., "Un modèle migratoire de provenance-destination", Bureau de la statistique du
    Québec.

    Examples
    --------
    >>> import migstats as ms
    >>> dionne = ms.datasets.dionne_example.load_pandas()
    >>> results = ms.ProvenanceDestination(dionne.flows, dionne.population).fit()
    >>> results.project(10).loc[10].round(3).tolist()
    [0.288, 0.185, 0.526]
    """

    _kind = "provenance_destination"

    def __init__(self, model: Model, observed: Observed, cov_type: str) -> None:
        super().__init__(model)
        self._observed = observed
        self._zones = observed.zones.rename("zone")
        self._n_periods = len(observed.flows)
        self._flows, self._exposed = self._observed.pooled()
        self._pairs = np.nonzero(~np.eye(len(self._zones), dtype=bool))
        self.cov_type = cov_type
        self._by_period = self.use_t = cov_type == "periods"
        self.df_model = len(self._pairs[0])
        self.nobs = self.df_model * self._n_periods
        self.df_resid = self._n_periods - 1 if self._by_period else self.nobs - self.df_model

    @property
    def converged(self) -> bool:
        """Always true, since the estimates have a closed form."""
        return True

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows or cells were left out, by reason."""
        return nonzero(self._observed.set_aside)

    @cached_property
    def _estimates(self) -> Floats:
        return self._flows[self._pairs] / self._exposed[self._pairs[0]]

    @property
    def _n_parameters(self) -> int:
        return self.df_model

    def _record(self) -> dict[str, Any]:
        return {"observed": OBSERVED.write(self._observed), "cov_type": self.cov_type}

    @cached_property
    def _expected(self) -> Floats:
        check_memory(34 * self.nobs, "The spread of the rates", "Keep fewer periods or zones.")
        return self._observed.population_at("middle")[:, self._pairs[0]] * self._estimates

    @cached_property
    def _residuals(self) -> Floats:
        return self._observed.flows[:, self._pairs[0], self._pairs[1]] - self._expected

    @cached_property
    def _influence(self) -> Floats:
        factor = np.sqrt(self._n_periods / (self._n_periods - 1))
        return factor * self._residuals / self._exposed[self._pairs[0]]

    @property
    def _standard_errors(self) -> Floats:
        """The standard errors of ``params``."""
        check_step_memory(len(self._zones), 24)
        if self._by_period:
            return np.linalg.norm(self._influence, axis=0)
        if not self._observed.are_counts:
            warn(f"{_NOT_COUNTS} Give numbers of people.", InferenceWarning)
        return np.sqrt(self._estimates / self._exposed[self._pairs[0]])

    @cached_property
    def cov_params_default(self) -> Floats:
        check_cells(len(self._estimates) ** 2, "The covariance of the rates", "Use bse.")
        return (
            self._influence.T @ self._influence
            if self._by_period
            else np.diag(self._standard_errors**2)
        )

    def _intervals(self, alpha: float) -> Floats:
        """Exact Poisson intervals, or Student's between periods."""
        check_alpha(alpha)
        check_step_memory(len(self._zones))
        errors = self._standard_errors
        moves = self._flows[self._pairs]
        if self._by_period:
            reach = special.stdtrit(self.df_resid, 1 - alpha / 2) * errors
            return np.column_stack(
                [np.maximum(self._estimates - reach, 0), self._estimates + reach]
            )
        lower = np.where(moves > 0, special.gammaincinv(moves, alpha / 2), 0)
        upper = special.gammaincinv(moves + 1, 1 - alpha / 2)
        return np.column_stack([lower, upper]) / self._exposed[self._pairs[0], None]

    @property
    def llf(self) -> float:
        """The Poisson log-likelihood of the flows of every pair and period."""
        flows = self._observed.flows[:, self._pairs[0], self._pairs[1]]
        return Poisson().llf(flows.ravel(), self._expected.ravel(), None, 1.0)

    @property
    def fittedvalues(self) -> pd.Series:
        """Each pair's rate times its origin's mid-period population, in each period."""
        n_periods = self._n_periods
        periods = self._observed.periods
        levels = [self._zones[np.tile(end, n_periods)] for end in self._pairs]
        levels += [] if periods is None else [periods.repeat(len(self._estimates))]
        level_names = ["origin", "destination", "time"][: len(levels)]
        index = pd.MultiIndex.from_arrays(levels, names=level_names)
        return pd.Series(self._expected.ravel(), index, copy=True)

    @frames.takes_frames()
    def predict(
        self,
        exog: pd.DataFrame | None = None,
        *,
        origin: str = "origin",
        destination: str = "destination",
        time: str | None = None,
    ) -> pd.Series:
        """Return the flows that the pooled rates give in the observed periods.

        Parameters
        ----------
        exog : DataFrame, optional
            Pairs and periods. By default all, as in ``fittedvalues``.
        origin, destination, time : str
            Its columns. By default the period is ``time``, ``year`` or ``period``.

        Returns
        -------
        Series
            On the frame's index, and NaN within a zone. For later periods, see ``project``.
        """
        if exog is None:
            return self.fittedvalues
        exog = check_frame(exog, "exog")
        periods = self._observed.periods
        one, other = (known_codes(exog, name, self._zones) for name in (origin, destination))
        when = (
            0 if periods is None else known_codes(exog, time_column(exog, time) or "time", periods)
        )
        rates = self._flows[one, other] / self._exposed[one]
        flows = rates * self._observed.population_at("middle")[when, one]
        return pd.Series(np.where(one == other, np.nan, flows), exog.index)

    def _matrix(self, values: Floats, forward: bool = True) -> pd.DataFrame:
        rows, columns = ("origin", "destination") if forward else ("destination", "origin")
        return pd.DataFrame(values, self._zones.rename(rows), self._zones.rename(columns))

    @property
    def emigration_rates(self) -> pd.DataFrame:
        """M: each flow over the population of its origin, the row. Rows sum to 0."""
        check_step_memory(len(self._zones), 24)
        return self._matrix(markov.rate_matrix(self._flows, self._exposed))

    @property
    def provenance_rates(self) -> pd.DataFrame:
        """N: each flow over the population of its place of arrival, which is here the row."""
        check_step_memory(len(self._zones), 24)
        return self._matrix(markov.rate_matrix(self._flows.T, self._exposed), forward=False)

    @property
    def emigration_probabilities(self) -> pd.DataFrame:
        """P: where the people of the row's zone live a period later."""
        return self.step_matrix("markov")

    @property
    def provenance_probabilities(self) -> pd.DataFrame:
        """Q: where the people of the row's zone lived a period earlier."""
        return self.step_matrix("markov", "backward")

    @property
    def potentials_matrix(self) -> pd.DataFrame:
        """I + M + N, which turns a population into its potentials."""
        check_step_memory(len(self._zones), 40)
        both = self.emigration_rates.to_numpy() + self.provenance_rates.to_numpy()
        return self._matrix(np.eye(len(both)) + both)

    def step_matrix(self, method: str = "potentials", direction: str = "forward") -> pd.DataFrame:
        """Return the matrix that a population is multiplied by at each step.

        Parameters
        ----------
        method, direction : str
            As in :meth:`get_projection`.
        """
        forward = _is_forward(method, direction)
        if method == "gravity":
            raise InputError("Method 'gravity' is not linear, so it has no matrix. Use project.")
        check_step_memory(len(self._zones))
        change = markov.step_change(self._flows, self._exposed, method, forward)
        return self._matrix(np.eye(len(change)) + change, forward)

    @property
    def start_population(self) -> pd.Series:
        """The population at the start of the first period."""
        return pd.Series(self._observed.population_at("start")[0], self._zones)

    @property
    def mid_population(self) -> pd.Series:
        """The mid-period population, averaged over the periods."""
        return pd.Series(self._exposed / self._n_periods, self._zones)

    @property
    def end_population(self) -> pd.Series:
        """The population at the end of the last period, after its migration alone."""
        return pd.Series(self._observed.population_at("end")[-1], self._zones)

    def _people(self, given: pd.Series, what: str) -> Floats:
        return people_by_zone(given, self._zones, what)

    @frames.takes_frames()
    def potentials(self, population: pd.Series | None = None) -> pd.Series:
        """Return the potentials of a Series by zone; by default, of ``mid_population``.

        Parameters
        ----------
        population : Series, optional
            The people in each zone, Y.

        Notes
        -----
        The potentials are Y (I + M + N); see ``potentials_matrix``.
        """
        given = self.mid_population if population is None else population
        people = self._people(given, "population")
        matrix = self.potentials_matrix.to_numpy()
        values = pd.Series(people @ matrix, self._zones, name="potential")
        if (values < 0).any():
            warn(f"The potential of {names(values.index[values < 0])} is negative.", DataWarning)
        return values

    @frames.takes_frames()
    def get_projection(
        self,
        steps: int,
        method: str = "potentials",
        start: pd.Series | None = None,
        *,
        growth: Growth | None = None,
        direction: str = "forward",
    ) -> Projection:
        """Project the population, with each step's net migration and with intervals.

        Parameters
        ----------
        steps : int
            The number of periods.
        method : {"potentials", "markov", "potentials_rates", "retention", "gravity"}
            How flows respond to the populations.
        start : Series, optional
            By default ``end_population``, or ``start_population`` when going back.
        growth : Growth, optional
            Births, deaths and international migration. Without it the total is conserved.
        direction : {"forward", "backward"}
            Going back, step 1 is the period just before the start.

        Returns
        -------
        Projection
        """
        forward = _is_forward(method, direction)
        steps = check_whole(steps, "steps", 0)
        check_cells(steps * len(self._zones), "The projection", "Take fewer steps.")
        if start is None:
            start = (self.end_population if forward else self.start_population).clip(lower=0)
        growths = growth_arrays(growth, steps, self._zones)
        return Projection(self._observed, method, direction, self._people(start, "start="), growths)

    @frames.takes_frames()
    def project(
        self,
        steps: int,
        method: str = "potentials",
        start: pd.Series | None = None,
        *,
        growth: Growth | None = None,
    ) -> pd.DataFrame:
        """Return the population at steps 0 to ``steps``; see :meth:`get_projection`.

        Parameters
        ----------
        steps, method, start, growth
            As in :meth:`get_projection`.
        """
        return self.get_projection(steps, method, start, growth=growth).population

    @frames.takes_frames()
    def backproject(
        self,
        steps: int,
        method: str = "potentials",
        start: pd.Series | None = None,
        *,
        growth: Growth | None = None,
    ) -> pd.DataFrame:
        """Return the population 0 to ``steps`` periods earlier; see :meth:`get_projection`.

        Parameters
        ----------
        steps, method, start, growth
            As in :meth:`get_projection`.
        """
        path = self.get_projection(steps, method, start, growth=growth, direction="backward")
        return path.population

    def equilibrium(self, method: str = "potentials", direction: str = "forward") -> pd.Series:
        """Find the zones' shares that a step leaves unchanged.

        Parameters
        ----------
        method, direction : str
            As in :meth:`get_projection`.

        Returns
        -------
        Series

        Raises
        ------
        InputError
            If there is no single equilibrium.
        """
        forward = _is_forward(method, direction)
        shares, _, caution = find_equilibrium(self._observed, method, forward)
        if caution:
            warn(caution, DataWarning)
        return pd.Series(shares, self._zones, name="share")

    def equilibria(self, steps: int | None = None) -> pd.DataFrame:
        """Return Dionne's table: the equilibrium of each linear method, forward and backward.

        Parameters
        ----------
        steps : int, optional
            Give the shares after so many steps from ``mid_population`` instead of the limits.

        Returns
        -------
        DataFrame
            A row for each direction and zone, and a column for each method.
        """

        def shares(method: str, direction: str) -> pd.Series:
            if steps is None:
                return self.equilibrium(method, direction)
            start = self.mid_population / self.mid_population.sum()
            path = self.get_projection(steps, method, start, direction=direction)
            return path.population.iloc[-1]

        halves = {
            direction: pd.DataFrame({method: shares(method, direction) for method in markov.LINEAR})
            for direction in ("forward", "backward")
        }
        return pd.concat(halves, names=["direction"]).rename_axis(columns="method")

    def equilibrium_speed(
        self, method: str = "potentials", direction: str = "forward"
    ) -> pd.Series:
        """Measure how fast the equilibrium is approached in the long run.

        Parameters
        ----------
        method, direction : str
            As in :meth:`get_projection`.

        Returns
        -------
        Series
            ``modulus``, of the second eigenvalue, is the share of the gap that outlasts a step.
            ``half_life`` is the steps that halve the gap; it is infinite if the gap never closes.
        """
        modulus = find_equilibrium(self._observed, method, _is_forward(method, direction))[1]
        half_life = np.inf if modulus >= 1 else np.log(0.5) / np.log(max(modulus, 1e-300))
        return pd.Series({"modulus": modulus, "half_life": half_life})

    def _error_note(self) -> str:
        if self._by_period:
            return "Standard errors come from the spread between periods."
        if not self._observed.are_counts:
            return _NOT_COUNTS
        freedom = (self._n_periods - 1) * np.count_nonzero(self._estimates)
        spread = ratio(self._residuals**2, self._expected).sum() / max(freedom, 1)
        note = "Standard errors are Poisson."
        if spread > 2:
            note += f" The rates vary {spread:,.1f} times as much between periods: "
            note += "see cov_type='periods'."
        return note

    def summary(self, alpha: float = 0.05, *, rates: bool | None = None) -> Table:
        """Summarise the system by zone.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        rates : bool, optional
            Whether to list the rate of every pair. By default, up to five zones.

        Returns
        -------
        Table
        """
        counted = self._observed.are_counts
        exposed = self._exposed
        amount = count if counted else fixed(4)
        out = self._flows.sum(axis=1) / exposed
        into = self._flows.sum(axis=0) / exposed
        zones = {"people": self.mid_population, "out": out, "in": into, "net": into - out}
        frame = pd.DataFrame({**zones, "share": exposed / exposed.sum()})
        formats: Columns = {"people": ("Population", amount), "out": ("Out rate", fixed(4))}
        formats |= {"in": ("In rate", fixed(4)), "net": ("Net rate", fixed(4))}
        formats["share"] = "Share", fixed(4)
        definitions = (
            "Populations are at mid-period, and rates per person and period. Equilibrium: the "
            "share that the method of potentials tends to."
        )
        notes = [Note("definitions", definitions), set_aside_note(self._observed.set_aside)]
        try:
            frame["limit"], _, caution = find_equilibrium(self._observed, "potentials", True)
            formats["limit"] = "Equilibrium", fixed(4)
        except RefusalError as error:
            caution = Note("no_equilibrium", str(error))
        facts = [
            ("Zones", count(len(frame))),
            ("Periods pooled", count(self._n_periods)),
            ("Moves per period", amount(self._flows.sum() / self._n_periods)),
            ("Populations given at", self._observed.timing),
        ]
        panels = [facts_panel(facts), frame_panel(frame, formats, stub="Zone")]
        if rates is None:
            rates = len(frame) <= _LISTED_ZONES
        if rates:
            pairs = pd.DataFrame({"rate": self._estimates}, self.model.exog_names)
            if counted or self._by_period:
                pairs["std err"] = self._standard_errors
                pairs[[f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]] = self._intervals(alpha)
            panels.append(frame_panel(pairs, fixed(5, small=True), stub="Emigration"))
        errors = Note("errors", self._error_note())
        return Table("Provenance-destination model", panels, [*notes, caution, errors])
