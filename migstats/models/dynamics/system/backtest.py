"""Scoring methods against what happened."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.limits import check_memory
from ...._support.messages import Note, plural, quote
from ...._support.options import check_choice, check_whole
from ...._support.progress import counted, showing_progress
from ...._support.warnings import DataWarning, warn
from ....numerics.arrays import Floats, ratio
from ....tables import Summarised, Table
from ....tables.panel import fixed, frame_panel
from .contenders import BASELINES, DRAWS, Attempt, Contender, Start, chain
from .observed import TIMINGS, Observed
from .paths import check_step_memory, negative_places

_LEVELS = {"80%": 0.2, "95%": 0.05}


class Trial:
    """The starts of a back-test, the first of which follows ``first`` periods."""

    def __init__(self, observed: Observed, window: int, horizon: int, first: int) -> None:
        self.observed = observed
        self.window = check_whole(window, "window", 1)
        self.horizon = check_whole(horizon, "horizon", 1)
        first = check_whole(first, "first", window)
        people = observed.population
        net = observed.net
        late = TIMINGS[observed.timing]
        # The migration between two counts of the population.
        between = (1 - late) * net[:-1] + late * net[1:]
        if not observed.has_population:
            people = np.ones((len(net) + 1, net.shape[1]))
            between = 0 * net
            late = 0
        elif observed.timing == "start" and observed.following is not None:
            people = np.vstack([people, observed.following])
            between = net
        self._people = people
        self._other = np.diff(people, axis=0) - between
        # A count at the end of a period already follows that period's flows.
        self._known = int(late)
        self._starts = range(first - self._known, len(people) - horizon)
        if observed.periods is None or not self._starts:
            later = f", a first start after {first}" if first > window else ""
            raise InputError(
                f"{plural(len(net), 'period')} cannot hold a window of {window}{later} and a "
                f"horizon of {horizon}. Shorten window= or horizon=."
            )
        observed.check_spacing("A back-test")
        if observed.has_population and (people == people[0]).all() and net.any():
            raise InputError("The population never changes. Give one for each zone and period.")
        check_step_memory(len(observed.zones))
        self._periods = observed.periods
        self.labels = observed.periods[list(self._starts)]

    def cases(self, contender: Contender) -> Iterator[tuple[Attempt, Floats, Floats]]:
        """From each start, the attempt and the populations and flows that followed."""
        whole = self.observed
        for start in counted(self._starts, "start"):
            cut = start + self._known
            end = start + self.horizon
            past = replace(
                whole, flows=whole.flows[:cut], population=whole.population[:cut],
                periods=self._periods[:cut], following=None,
            )  # fmt: skip
            other = self._other[start:end]
            attempt = contender(Start(past, self.window, self._people[start], (0 * other, other)))
            yield attempt, self._people[start + 1 : end + 1], whole.flows[cut : cut + self.horizon]


class Backtest(Summarised):
    """The errors of projections or forecasts from rolling starts.

    Attributes
    ----------
    table : DataFrame
        The mean absolute error of the zones' populations, in per cent, by horizon and method.
    errors : DataFrame
        ``projected``, ``observed`` and ``error`` in per cent, indexed by start, method, horizon
        and zone. The start is the period of the population that the projection starts from.

    Notes
    -----
    The error is 100 (projected / observed - 1).

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> model = ms.ProvenanceDestination(canada.data, canada.population)
    >>> scores = model.backtest(window=5, horizon=2)
    >>> scores.table["markov"].round(2).tolist()
    [0.29, 0.6]
    """

    @showing_progress("back-testing")
    def __init__(self, trial: Trial, contenders: Mapping[str, Contender]) -> None:
        self._trial = trial
        self._own = dict(contenders)
        self._baselines = {name: chain(name) for name in BASELINES}
        self._horizons = pd.RangeIndex(1, trial.horizon + 1, name="horizon")
        if trial.observed.has_population:
            self.errors = self._errors(self._own)
            self.table = self._means(self.errors)[list(self._own)]

    def __getattr__(self, name: str) -> pd.DataFrame:
        reason = "There are no populations to score; see flow_table."
        raise AttributeError(reason if name in ("table", "errors") else f"Backtest has no {name}.")

    def _errors(self, contenders: Mapping[str, Contender]) -> pd.DataFrame:
        trial = self._trial
        zones = self._trial.observed.zones
        if not trial.observed.has_population:
            raise InputError("There are no populations to score; see flow_table.")
        shape = (len(trial.labels), len(contenders), trial.horizon, len(zones))
        check_memory(
            64 * float(np.prod(shape, dtype=float)),
            f"A back-test of {plural(shape[0], 'start')} and {plural(trial.horizon, 'step')}",
            "Shorten horizon=, or keep fewer periods.",
        )
        projected = np.empty(shape)
        actual = np.empty(shape)
        for m, (method, contender) in enumerate(contenders.items()):
            for s, (attempt, people, _) in enumerate(trial.cases(contender)):
                path = attempt.population()
                places = negative_places(path, zones)
                if places:
                    when = quote(trial.labels[s])
                    warn(f"From {when}, {method} turns negative: {places}.", DataWarning)
                projected[s, m] = path[1:]
                actual[s, m] = people
        index = pd.MultiIndex.from_product(
            [trial.labels, list(contenders), self._horizons, zones],
            names=["start", "method", "horizon", "zone"],
        )
        errors = pd.DataFrame({"projected": projected.ravel(), "observed": actual.ravel()}, index)
        return errors.assign(error=100 * (errors["projected"] / errors["observed"] - 1))

    @staticmethod
    def _means(errors: pd.DataFrame) -> pd.DataFrame:
        return errors["error"].abs().groupby(level=["horizon", "method"]).mean().unstack()

    @cached_property
    def baselines(self) -> pd.DataFrame:
        """As ``table``, for the Markov chain, the last period's rates and no migration."""
        return self._means(self._errors(self._baselines))[list(BASELINES)]

    @cached_property
    def flow_table(self) -> pd.DataFrame:
        """The flows' absolute errors, in per cent of all the moves, by horizon and method."""
        columns = {}
        for method, contender in (self._own | self._baselines).items():
            missed, moves = np.zeros((2, len(self._horizons)))
            for attempt, _, actual in self._trial.cases(contender):
                flows = attempt.flows()
                if flows is None:
                    break
                missed += [np.abs(a - b).sum() for a, b in zip(flows, actual, strict=True)]
                moves += actual.sum(axis=(1, 2))
            else:
                columns[method] = 100 * ratio(missed, moves)
        return pd.DataFrame(columns, self._horizons).rename_axis(columns="method")

    @showing_progress("back-testing the intervals")
    def _held(self, contender: Contender, of_flows: bool) -> dict[str, Floats]:
        held: dict[str, list[Floats]] = {level: [] for level in _LEVELS}
        pairs = ~np.eye(len(self._trial.observed.zones), dtype=bool)
        for attempt, people, flows in self._trial.cases(contender):
            paths = None if of_flows else attempt.paths()
            for level, alpha in _LEVELS.items():
                bounds = attempt.flow_bounds(alpha) if of_flows else None
                if paths is not None:
                    lower, upper = np.quantile(paths[1:], [alpha / 2, 1 - alpha / 2], axis=1)
                    inside = ((lower <= people) & (people <= upper)).mean(axis=1)
                elif bounds is not None:
                    steps = zip(bounds, flows, strict=True)
                    inside = np.array([((a <= x) & (x <= b))[pairs].mean() for (a, b), x in steps])
                else:
                    return {}
                held[level].append(inside)
        return {level: 100 * np.mean(shares, axis=0) for level, shares in held.items()}

    def coverage(self, method: str | None = None) -> pd.DataFrame:
        """Measure how often a method's 80% and 95% intervals held what happened.

        Parameters
        ----------
        method : str, optional
            A column of ``table``. By default the first.

        Returns
        -------
        DataFrame
            Per cent by horizon, under ``"population"`` and, for a forecast, ``"flows"``.
        """
        method = next(iter(self._own)) if method is None else method
        check_choice("method", method, self._own)
        size = len(self._trial.observed.zones)
        check_memory(40 * DRAWS * size * len(self._horizons), "The intervals", "Shorten horizon=.")
        kinds = ["population", "flows"] if self._trial.observed.has_population else ["flows"]
        columns = {
            (kind, level): shares
            for kind in kinds
            for level, shares in self._held(self._own[method], kind == "flows").items()
        }
        if not columns:
            raise InputError(f"Method {method!r} has no intervals here. Choose another.")
        return pd.DataFrame(columns, self._horizons)

    def summary(self) -> Table:
        """Set out ``table`` and ``flow_table``."""
        starts = self._trial.labels
        flows = "Error of the flows (% of all moves)"
        rates = "each with the rates of" if "forecast" not in self._own else "markov pooling"
        note = (
            f"{plural(len(starts), 'start')}, {starts[0]} to {starts[-1]}, {rates} "
            f"the {plural(self._trial.window, 'period')} before."
        )
        if not self._trial.observed.has_population:
            panel = frame_panel(self.flow_table, fixed(1), stub="Horizon")
            return Table(flows, [panel], [Note("starts", note)])
        panels = [
            frame_panel(self.table, fixed(2), stub="Horizon"),
            frame_panel(self.flow_table, fixed(1), stub="Horizon", heading=flows),
        ]
        title = "Mean absolute error of projected populations (%)"
        return Table(title, panels, [Note("starts", f"{note} Other growth is as observed.")])
