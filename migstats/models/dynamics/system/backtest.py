"""Scoring methods against what happened."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...._support.errors import InputError
from ...._support.limits import check_memory
from ...._support.messages import Note, plural, quote
from ...._support.options import check_choice, check_whole
from ...._support.progress import counted, showing_progress
from ...._support.warnings import DataWarning, warn
from ....numerics.arrays import Bools, Floats, ratio
from ....tables import Summarised, Table
from ....tables.panel import fixed, frame_panel
from .contenders import DRAWS, Attempt, Contender, Start, baselines
from .gaps import before, interpolated
from .observed import TIMINGS, Observed
from .past_growth import past_growth
from .paths import check_step_memory, negative_places

_LEVELS = {"80%": 0.2, "95%": 0.05}


@dataclass(frozen=True)
class Outcome:
    """What followed a start. ``people`` is (steps, zones), and NaN where nobody was counted.

    ``flows`` has, for each step, the flows and the pairs that are scored; or None in a gap.
    """

    people: Floats
    flows: list[tuple[Floats, Bools] | None]


class Trial:
    """The starts of a back-test, the first of which follows ``first`` periods that are used.

    Time is counted in positions, of which a missing period has one too.
    """

    def __init__(
        self,
        observed: Observed,
        window: int,
        horizon: int,
        first: int,
        *,
        knows_growth: bool = True,
        n_seasons: int = 1,
    ) -> None:
        self.observed = observed
        self.window = check_whole(window, "window", 1)
        self.horizon = check_whole(horizon, "horizon", 1)
        self.knows_growth = knows_growth
        self.n_seasons = n_seasons
        first = check_whole(first, "first", window)
        positions = observed.positions
        n_positions = positions[-1] + 1
        self._rows = {position: row for row, position in enumerate(positions.tolist())}
        # Straight lines bridge a missing period, only so that other growth can be carried over it.
        people = interpolated(observed.population, positions, n_positions)
        net = interpolated(observed.net, positions, n_positions)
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
        self._other = np.diff(people, axis=0) - between
        is_counted = np.isin(np.arange(len(people)), [*positions, n_positions])
        self._people = np.where(is_counted[:, None], people, np.nan)
        # A count at the end of a period already follows that period's flows.
        self._known = int(late)
        n_before = np.searchsorted(positions[observed.is_used], positions + self._known)
        is_start = (n_before >= first) & (positions + horizon < len(people))
        self._starts = positions[is_start].tolist()
        if observed.periods is None or not self._starts:
            later = f", a first start after {first}" if first > window else ""
            raise InputError(
                f"{plural(int(observed.is_used.sum()), 'period')} cannot hold a window of "
                f"{window}{later} and a horizon of {horizon}. Shorten window= or horizon=."
            )
        if observed.placed is None:
            observed.check_spacing("A back-test")
        if observed.has_population and (people == people[0]).all() and net.any():
            raise InputError("The population never changes. Give one for each zone and period.")
        check_step_memory(len(observed.zones))
        self.labels = observed.periods[is_start]

    def _start(self, position: int) -> Start:
        first_step = position + self._known
        people = self._people[position]
        follows_on = not self._known and position - 1 in self._rows
        n_periods = self._rows[position] + self._known
        past = before(self.observed, n_periods, people if follows_on else None)
        other = self._other[position : position + self.horizon]
        if self.knows_growth:
            return Start(past, self.window, people, (0 * other, other), first_step, None)
        measured = past_growth(past)
        rates = np.broadcast_to(measured.rates[-self.window :].mean(axis=0), other.shape)
        return Start(past, self.window, people, (rates, 0 * rates), first_step, measured)

    def cases(self, contender: Contender) -> Iterator[tuple[Attempt, Outcome]]:
        """From each start, the attempt and what followed."""
        whole = self.observed
        pairs = ~np.eye(len(whole.zones), dtype=bool)
        unknown = None if whole.unknown is None else whole.unknown_mask()
        scored = {
            position: (whole.flows[row], pairs if unknown is None else pairs & ~unknown[row])
            for position, row in self._rows.items()
            if whole.is_used[row]
        }
        for position in counted(self._starts, "start"):
            start = self._start(position)
            people = self._people[position + 1 : position + self.horizon + 1]
            flows = [scored.get(start.first_step + step) for step in range(self.horizon)]
            yield contender(start), Outcome(people, flows)


def _per_cent(part: Floats, whole: Floats) -> Floats:
    """NaN at a horizon where gaps leave nothing to score."""
    return np.where(whole > 0, 100 * ratio(part, whole), np.nan)


class Backtest(Summarised):
    """The errors of projections or forecasts from rolling starts.

    Attributes
    ----------
    table : DataFrame
        The mean absolute error of the zones' populations, in per cent, by horizon and method.
    errors : DataFrame
        ``projected``, ``observed`` and ``error`` in per cent, indexed by start, method, horizon
        and zone. The start is the period of the population that the projection starts from.
        ``observed`` and ``error`` are NaN in a missing period.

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
        self._baselines = baselines(trial.n_seasons)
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
            for s, (attempt, outcome) in enumerate(trial.cases(contender)):
                path = attempt.population()
                places = negative_places(path, zones)
                if places:
                    when = quote(trial.labels[s])
                    warn(f"From {when}, {method} turns negative: {places}.", DataWarning)
                projected[s, m] = path[1:]
                actual[s, m] = outcome.people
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
        """As ``table``, for the Markov chain, the last period's rates and no migration.

        A forecast with seasons also has ``same_season``, which repeats the flows of a year before.
        """
        return self._means(self._errors(self._baselines))[list(self._baselines)]

    @cached_property
    def flow_table(self) -> pd.DataFrame:
        """The flows' absolute errors, in per cent of all the moves, by horizon and method."""
        columns = {}
        for method, contender in (self._own | self._baselines).items():
            missed, moves = np.zeros((2, len(self._horizons)))
            for attempt, outcome in self._trial.cases(contender):
                flows = attempt.flows()
                if flows is None:
                    break
                for step, (found, known) in enumerate(zip(flows, outcome.flows, strict=True)):
                    if known is not None:
                        actual, scored = known
                        missed[step] += np.abs(found - actual).sum(where=scored)
                        moves[step] += actual.sum(where=scored)
            else:
                columns[method] = _per_cent(missed, moves)
        return pd.DataFrame(columns, self._horizons).rename_axis(columns="method")

    @showing_progress("back-testing the intervals")
    def _held(self, contender: Contender, of_flows: bool) -> dict[str, Floats]:
        held = {level: np.zeros(len(self._horizons)) for level in _LEVELS}
        tried = {level: np.zeros(len(self._horizons)) for level in _LEVELS}
        for attempt, outcome in self._trial.cases(contender):
            paths = None if of_flows else attempt.paths()
            for level, alpha in _LEVELS.items():
                bounds = attempt.flow_bounds(alpha) if of_flows else None
                if paths is not None:
                    people = outcome.people
                    lower, upper = np.quantile(paths[1:], [alpha / 2, 1 - alpha / 2], axis=1)
                    held[level] += ((lower <= people) & (people <= upper)).sum(axis=1)
                    tried[level] += np.isfinite(people).sum(axis=1)
                elif bounds is not None:
                    for step, (ends, known) in enumerate(zip(bounds, outcome.flows, strict=True)):
                        if known is not None:
                            actual, scored = known
                            inside = (ends[0] <= actual) & (actual <= ends[1])
                            held[level][step] += inside.sum(where=scored)
                            tried[level][step] += scored.sum()
                else:
                    return {}
        return {level: _per_cent(held[level], tried[level]) for level in _LEVELS}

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
        growth = "Other growth is as observed."
        if not self._trial.knows_growth:
            growth = "Other growth is forecast from its past; the baselines take its recent mean."
        return Table(title, panels, [Note("starts", f"{note} {growth}")])
