"""The fitted forecasting model."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.limits import check_cells, check_memory
from ...._support.messages import Note, set_aside_note
from ...._support.options import check_alpha, check_whole
from ...._support.warnings import ConvergenceWarning, each_warning_once
from ....base.model import Model
from ....base.results import Results, nonzero
from ....data import frames
from ....data.calendar import future_periods
from ....numerics.arrays import Floats, ratio
from ....tables import Table
from ....tables.panel import count, facts_panel, fixed, frame_panel
from ..system.backtest import Backtest, Trial
from ..system.contenders import BASELINES, Start, chain
from ..system.growth import Growth, growth_arrays
from ..system.observed import Observed, people_by_zone
from ..system.saved import OBSERVED
from .estimation import ForecastSettings, estimate
from .paths import Forecast, warn_if_short
from .stepping import Outlook, flows_at

LEAST_PERIODS = 3


class FlowForecastResults(Results):
    """Present and long-run rates of migration, and the forecasts that follow from them.

    Attributes
    ----------
    model : FlowForecast
    settings : Series
        ``elasticity``, ``persistence`` and ``imbalance`` as given, and ``pair_persistence``, the
        estimated share of a pair's own departure from its zones' push and pull that lasts.

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> results = ms.FlowForecast(canada.data, canada.population).fit()
    >>> list(results.forecast_flows(3))
    ['origin', 'destination', 'time', 'flow', 'lower', 'upper']
    """

    _kind = "flow_forecast"

    def __init__(self, model: Model, observed: Observed, settings: ForecastSettings) -> None:
        assert observed.periods is not None
        check_memory(36 * observed.flows.size, "The forecast", "Keep fewer periods or zones.")
        self.model = model
        self._observed = observed
        self._periods = observed.periods
        self._zones = observed.zones.rename("zone")
        with each_warning_once() as given:
            self._rates = estimate(observed, settings)
        self._converged = ConvergenceWarning not in given.values()
        lasting = {"pair_persistence": self._rates.pair_persistence}
        self.settings = pd.Series(asdict(settings) | lasting)

    @property
    def converged(self) -> bool:
        """Whether the rates were scaled to their totals."""
        return self._converged

    @property
    def set_aside(self) -> dict[str, int]:
        """How many rows or cells were left out, by reason."""
        return nonzero(self._observed.set_aside)

    def _record(self) -> dict[str, Any]:
        given = self._rates.settings
        return {
            "observed": OBSERVED.write(self._observed),
            "elasticity": given.elasticity,
            "persistence": given.persistence,
            "imbalance": given.imbalance,
        }

    def _latest(self) -> Floats:
        observed = self._observed
        if not observed.has_population:
            return np.ones(len(self._zones))
        if observed.timing == "start" and observed.following is not None:
            return observed.following
        return observed.population_at("end")[-1].clip(0)

    def _need_population(self, what: str) -> None:
        if not self._observed.has_population:
            raise InputError(
                f"{what} needs populations. Give them to FlowForecast, or call forecast_flows "
                "with the steps alone."
            )

    def _outlook(self, steps: int, start: pd.Series | None, growth: Growth | None) -> Outlook:
        if start is not None or growth is not None:
            self._need_population("A forecast with start= or growth=")
        check_cells(steps * len(self._zones), "The forecast", "Take fewer steps.")
        people = self._latest() if start is None else people_by_zone(start, self._zones, "start=")
        return Outlook(self._rates, people, growth_arrays(growth, steps, self._zones))

    @property
    def push_pull(self) -> pd.DataFrame:
        """Each zone's leavers (push) and arrivals (pull) a period, now and in the long run.

        They are per resident at the latest populations, or numbers of moves without populations.
        """
        people = self._latest()
        now, later = (flows_at(self._rates, people, weight) for weight in (1, 0))
        columns = {
            f"{side}_{when}": ratio(flows.sum(axis=axis), people)
            for side, axis in (("push", 1), ("pull", 0))
            for when, flows in (("present", now), ("long_run", later))
        }
        return pd.DataFrame(columns, self._zones)

    @frames.takes_frames()
    def get_projection(
        self, steps: int, start: pd.Series | None = None, growth: Growth | None = None
    ) -> Forecast:
        """Forecast the populations and their net migration.

        Parameters
        ----------
        steps : int
            The number of periods.
        start : Series, optional
            The population when the last period ends. With ``timing="start"`` the default is the
            next period's count, if given; otherwise it is the last count, moved by the rest of
            that period's migration.
        growth : Growth, optional
            Births, deaths and international migration. Without it the total is conserved.

        Returns
        -------
        Forecast
        """
        self._need_population("A forecast of populations")
        outlook = self._outlook(check_whole(steps, "steps", 0), start, growth)
        return Forecast(self._observed, outlook)

    @frames.takes_frames()
    def project(
        self, steps: int, start: pd.Series | None = None, growth: Growth | None = None
    ) -> pd.DataFrame:
        """Return the populations of :meth:`get_projection`.

        Parameters
        ----------
        steps, start, growth
            As in :meth:`get_projection`.
        """
        return self.get_projection(steps, start, growth).population

    @frames.takes_frames()
    def forecast_flows(
        self,
        steps: int,
        start: pd.Series | None = None,
        growth: Growth | None = None,
        *,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Forecast every flow, with a predictive interval.

        Parameters
        ----------
        steps, start, growth
            As in :meth:`get_projection`.
        alpha : float
            0.05 gives 95% intervals.

        Returns
        -------
        DataFrame
            ``origin``, ``destination``, ``time``, ``flow``, ``lower`` and ``upper``.
        """
        check_alpha(alpha)
        steps = check_whole(steps, "steps", 1)
        size = len(self._zones)
        check_cells(steps * size**2, "The forecast of the flows", "Take fewer steps.", 160)
        outlook = self._outlook(steps, start, growth)
        pairs = np.nonzero(~np.eye(size, dtype=bool))
        if self._observed.has_population:
            # It warns if the growth empties a zone.
            Forecast(self._observed, outlook)
        warn_if_short(self._observed)
        both = zip(outlook.flows(), outlook.flow_bounds(alpha), strict=True)
        values = np.hstack([[x[pairs] for x in (flows, *ends)] for flows, ends in both])
        origin, destination = (self._zones[np.tile(end, steps)] for end in pairs)
        time = future_periods(self._periods, steps).repeat(len(pairs[0]))
        frame = pd.DataFrame({"origin": origin, "destination": destination, "time": time})
        return frame.assign(flow=values[0], lower=values[1], upper=values[2])

    def backtest(self, horizon: int = 10, *, window: int = 5, first: int | None = None) -> Backtest:
        """Refit to the past of each possible start, and score the forecasts and the baselines.

        Growth other than migration between the zones is taken as observed.

        Parameters
        ----------
        horizon : int
            The steps forecast.
        window : int
            The periods that the Markov chain pools. The forecast uses all the past.
        first : int, optional
            The periods before the first start. By default ``window``, and at least three.

        Returns
        -------
        Backtest
        """
        least = max(check_whole(window, "window", 1), LEAST_PERIODS)
        first = least if first is None else check_whole(first, "first", least)

        def forecast(start: Start) -> Outlook:
            return Outlook(estimate(start.past, self._rates.settings), start.people, start.growth)

        contenders = {"forecast": forecast, **{name: chain(name) for name in BASELINES}}
        return Backtest(Trial(self._observed, window, horizon, first), contenders)

    def summary(self) -> Table:
        """Set out the settings, and each zone's present and long-run push and pull."""
        facts = [
            ("Zones", count(len(self._zones))),
            ("Periods", count(len(self._periods))),
            ("First period", str(self._periods[0])),
            ("Last period", str(self._periods[-1])),
            *((k.replace("_", " ").capitalize(), fixed(2)(x)) for k, x in self.settings.items()),
        ]
        titles = ["Present push", "Long-run push", "Present pull", "Long-run pull"]
        write = fixed(4) if self._rates.closed else count
        unit = " per resident" if self._rates.closed else ""
        zones = frame_panel(self.push_pull.set_axis(titles, axis=1), write, stub="Zone")
        notes = [
            Note("definitions", f"Push is the leavers and pull the arrivals{unit} in a period."),
            set_aside_note(self._observed.set_aside),
        ]
        return Table("Flow forecast", [facts_panel(facts), zones], notes)
