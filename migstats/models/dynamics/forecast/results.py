"""The fitted forecasting model."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.limits import check_cells, check_memory
from ...._support.messages import Note, names, plural, set_aside_note
from ...._support.options import check_alpha, check_whole
from ...._support.warnings import ConvergenceWarning, DataWarning, each_warning_once, warn
from ....base.model import Model
from ....base.results import Results, nonzero
from ....data import frames
from ....data.calendar import future_periods_past_gaps
from ....numerics.arrays import Floats, ratio
from ....tables import Table
from ....tables.panel import count, facts_panel, fixed, frame_panel
from ..system.backtest import Backtest, Trial
from ..system.contenders import Start, baselines
from ..system.growth import Growth, check_growth_memory, growth_arrays
from ..system.observed import TIMINGS, Observed, people_by_zone
from ..system.past_growth import past_growth
from ..system.saved import OBSERVED
from .cautions import lost_seasons, unusual_last_period, warn_if_short, warn_of_few_starts
from .estimation import ForecastSettings, estimate
from .growth import forecast_growth
from .paths import Forecast
from .stepping import Outlook, flows_at

LEAST_PERIODS = 3


class FlowForecastResults(Results):
    """Present and long-run rates of migration, and the forecasts that follow from them.

    Attributes
    ----------
    model : FlowForecast
    settings : Series
        ``elasticity``, ``persistence`` and ``imbalance`` as given, and ``pair_persistence``, the
        estimated share of a pair's own departure from its zones' push and pull that lasts. With
        smoothed pairs, ``drift_size`` takes its place: the flow whose drift in a period is as
        large as its noise. ``seasons`` is listed if there are any.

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
        # Smoothing, seasons and gaps each need further copies of the flows.
        extras = [
            settings.pairs == "smoothed",
            settings.seasons > 1,
            observed.skipped is not None or observed.unknown is not None,
        ]
        bytes_each = 36 + 16 * sum(extras)
        check_memory(
            bytes_each * observed.flows.size, "The forecast", "Keep fewer periods or zones."
        )
        self.model = model
        self._observed = observed
        self._periods = observed.periods
        self._zones = observed.zones.rename("zone")
        with each_warning_once() as given:
            self._rates = estimate(observed, settings, int(observed.positions[-1]) + 1)
        self._converged = ConvergenceWarning not in given.values()
        shown = {name: getattr(settings, name) for name in model.exog_names}
        shown |= self._rates.pairs.estimates
        if self._rates.seasonal is not None:
            shown["seasons"] = settings.seasons
        self.settings = pd.Series(shown)
        last_used = observed.periods[observed.is_used][-1]
        self._cautions = [lost_seasons(self._rates), unusual_last_period(self._rates, last_used)]
        for caution in filter(None, self._cautions):
            warn(str(caution), DataWarning)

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
            "pairs": given.pairs,
            "seasons": given.seasons,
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

    def _outlook(self, steps: int, start: pd.Series | None, growth: Growth | str | None) -> Outlook:
        if start is not None or growth is not None:
            self._need_population("A forecast with start= or growth=")
        check_cells(steps * len(self._zones), "The forecast", "Take fewer steps.")
        people = self._latest() if start is None else people_by_zone(start, self._zones, "start=")
        if not isinstance(growth, str):
            return Outlook(self._rates, people, growth_arrays(growth, steps, self._zones))
        if growth != "past":
            raise InputError(f"growth={growth!r} is not known. Give 'past' or a Growth.")
        check_growth_memory(steps, len(self._zones))
        observed = self._observed
        if observed.timing != "start":
            # Such a count is taken after the forecast's start.
            observed = replace(observed, following=None)
        is_counted = start is not None or observed.following is not None
        uncounted = 0.0 if is_counted else 1 - TIMINGS[observed.timing]
        rates = self._rates
        forecast = forecast_growth(past_growth(observed), rates, rates.first_step, uncounted)
        return Outlook.with_past_growth(rates, people, forecast, steps)

    @property
    def push_pull(self) -> pd.DataFrame:
        """Each zone's leavers (push) and arrivals (pull) a period, now and in the long run.

        They are per resident at the latest populations, or numbers of moves without populations.
        Any seasons are averaged out.
        """
        people = self._latest()
        now, later = (flows_at(self._rates, people, ahead) for ahead in (0, math.inf))
        columns = {
            f"{side}_{when}": ratio(flows.sum(axis=axis), people)
            for side, axis in (("push", 1), ("pull", 0))
            for when, flows in (("present", now), ("long_run", later))
        }
        return pd.DataFrame(columns, self._zones)

    @frames.takes_frames()
    def get_projection(
        self, steps: int, start: pd.Series | None = None, growth: Growth | str | None = None
    ) -> Forecast:
        """Forecast the populations and their net migration.

        Parameters
        ----------
        steps : int
            The number of periods.
        start : Series, optional
            The population when the last period ends. With ``timing="start"`` the default is the
            next period's count, if given; otherwise it is the last count, moved by the rest of
            that period's migration and, with ``growth="past"``, of its other growth.
        growth : "past" or Growth, optional
            Births, deaths and international migration. ``"past"`` forecasts their sum from each
            zone's history, and the intervals allow for its errors. A ``Growth`` is taken as
            known. Without either the total is conserved.

        Returns
        -------
        Forecast
        """
        self._need_population("A forecast of populations")
        outlook = self._outlook(check_whole(steps, "steps", 0), start, growth)
        return Forecast(self._observed, outlook)

    @frames.takes_frames()
    def project(
        self, steps: int, start: pd.Series | None = None, growth: Growth | str | None = None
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
        growth: Growth | str | None = None,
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
        warn_if_short(self._rates)
        both = zip(outlook.flows(), outlook.flow_bounds(alpha), strict=True)
        values = np.hstack([[x[pairs] for x in (flows, *ends)] for flows, ends in both])
        origin, destination = (self._zones[np.tile(end, steps)] for end in pairs)
        time = future_periods_past_gaps(self._periods, steps).repeat(len(pairs[0]))
        frame = pd.DataFrame({"origin": origin, "destination": destination, "time": time})
        return frame.assign(flow=values[0], lower=values[1], upper=values[2])

    def backtest(
        self,
        horizon: int = 10,
        *,
        window: int = 5,
        first: int | None = None,
        growth: str | None = None,
    ) -> Backtest:
        """Refit to the past of each possible start, and score the forecasts and the baselines.

        Flows that are unknown, missing or skipped are not scored.

        Parameters
        ----------
        horizon : int
            The steps forecast.
        window : int
            The periods that the Markov chain pools. The forecast uses all the past.
        first : int, optional
            The periods before the first start. By default ``window``, and at least three and a
            whole year.
        growth : "past", optional
            With ``"past"`` no method knows the births, deaths and international migration ahead:
            the forecast predicts them, and the baselines take each zone's mean rate over
            ``window`` periods. By default all are handed what was observed.

        Returns
        -------
        Backtest
        """
        if growth is not None:
            if not (isinstance(growth, str) and growth == "past"):
                raise InputError(
                    "A back-test takes growth='past', or no growth= to use what was observed."
                )
            self._need_population("A back-test with growth='past'")
        settings = self._rates.settings
        least = max(check_whole(window, "window", 1), LEAST_PERIODS, settings.seasons)
        first = least if first is None else check_whole(first, "first", least)
        trial = Trial(
            self._observed, window, horizon, first,
            knows_growth=growth is None, n_seasons=settings.seasons,
        )  # fmt: skip

        def forecast(start: Start) -> Outlook:
            rates = estimate(start.past, settings, start.first_step)
            if start.past_growth is None:
                return Outlook(rates, start.people, start.growth)
            # A count in the middle of a period is taken half a period into the first step.
            counted_at = start.first_step + TIMINGS[start.past.timing] % 1
            other = forecast_growth(start.past_growth, rates, counted_at)
            return Outlook.with_past_growth(rates, start.people, other, horizon)

        scores = Backtest(trial, {"forecast": forecast, **baselines(settings.seasons)})
        warn_of_few_starts(len(trial.labels))
        return scores

    def _gaps_note(self) -> Note:
        observed = self._observed
        n_missing = int(observed.positions[-1]) + 1 - len(self._periods)
        n_filled = int(observed.unknown_mask()[observed.is_used].sum())
        parts = []
        if n_missing:
            parts.append(f"Missing: {plural(n_missing, 'period')}.")
        if observed.skipped is not None:
            parts.append(f"Skipped: {names(self._periods[observed.skipped])}.")
        if n_filled:
            parts.append(f"Estimated from other periods: {plural(n_filled, 'unknown count')}.")
        return Note("gaps", " ".join(parts))

    def summary(self) -> Table:
        """Set out the settings, and each zone's present and long-run push and pull."""
        facts = [
            ("Zones", count(len(self._zones))),
            ("Periods", count(len(self._periods))),
            ("First period", str(self._periods[0])),
            ("Last period", str(self._periods[-1])),
        ]
        for name, value in self.settings.items():
            written = count(value) if name in ("drift_size", "seasons") else fixed(2)(value)
            facts.append((name.replace("_", " ").capitalize(), written))
        titles = ["Present push", "Long-run push", "Present pull", "Long-run pull"]
        write = fixed(4) if self._rates.closed else count
        unit = " per resident" if self._rates.closed else ""
        zones = frame_panel(self.push_pull.set_axis(titles, axis=1), write, stub="Zone")
        notes = [
            Note("definitions", f"Push is the leavers and pull the arrivals{unit} in a period."),
            set_aside_note(self._observed.set_aside),
            self._gaps_note(),
            *self._cautions,
        ]
        return Table("Flow forecast", [facts_panel(facts), zones], notes)
