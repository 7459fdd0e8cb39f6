"""Scoring the methods against what happened."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.limits import check_memory
from ..core.messages import plural, quote
from ..core.options import check_whole
from ..core.periods import times_of
from ..core.warnings import DataWarning, warn
from ..numerics.markov import METHODS, step_change
from ..tables import Summarised, Table
from ..tables.panel import fixed, frame_panel
from .observed import TIMINGS, Observed
from .paths import advance, check_step_memory, negative_places

_BASELINE = "no_migration"


class Backtest(Summarised):
    """The errors of projections from rolling starts.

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

    def __init__(self, errors: pd.DataFrame, window: int) -> None:
        self.errors, self._window = errors, window
        means = errors["error"].abs().groupby(level=["horizon", "method"]).mean()
        self.table = means.unstack()[[*METHODS, _BASELINE]]

    def summary(self) -> Table:
        """Set out ``table``."""
        starts = self.errors.index.unique("start")
        note = (
            f"{plural(len(starts), 'start')}, {starts[0]} to {starts[-1]}, each with the rates of "
            f"the {plural(self._window, 'period')} before. Other growth is as observed."
        )
        panel = frame_panel(self.table, fixed(2), stub="Horizon")
        return Table("Mean absolute error of projected populations (%)", [panel], [note])


def _check_spacing(periods: pd.Index) -> None:
    gaps = np.ones(1) if (times := times_of(periods)) is None else np.diff(times)
    if len(uneven := np.flatnonzero(gaps > gaps.min() * (1 + 1e-6))):
        before, after = periods[uneven[0] : uneven[0] + 2]
        raise ValueError(
            f"The periods skip from {quote(before)} to {quote(after)}. A back-test needs them "
            "all: keep an unbroken run."
        )


def run_backtest(observed: Observed, window: int, horizon: int) -> Backtest:
    window, horizon = check_whole(window, "window", 1), check_whole(horizon, "horizon", 1)
    people, net, late = observed.population, observed.net, TIMINGS[observed.timing]
    # The migration between two counts of the population.
    between = (1 - late) * net[:-1] + late * net[1:]
    if observed.timing == "start" and observed.following is not None:
        people, between = np.vstack([people, observed.following]), net
    other = np.diff(people, axis=0) - between
    # A count at the end of a period already follows that period's flows.
    known = 1 if observed.timing == "end" else 0
    starts = range(window - known, len(people) - horizon)
    if observed.periods is None or not starts:
        raise ValueError(
            f"{plural(len(net), 'period')} cannot hold a window of {window} and a horizon of "
            f"{horizon}. Shorten window= or horizon=."
        )
    _check_spacing(observed.periods)
    if (people == people[0]).all() and net.any():
        raise ValueError("The population never changes. Give one for each zone and period.")
    check_step_memory(len(observed.zones))
    check_memory(
        64 * len(starts) * (len(METHODS) + 1) * horizon * len(observed.zones),
        f"A back-test of {plural(len(starts), 'start')} and {plural(horizon, 'step')}",
        "Shorten horizon=, or keep fewer periods.",
    )
    methods, projected, actual = [*METHODS, _BASELINE], [], []
    for start in starts:
        pooled = observed.pooled(slice(start + known - window, start + known))
        growth = other[start : start + horizon]
        for method in methods:
            change = 0 * pooled[0] if method == _BASELINE else step_change(*pooled, method, True)
            path, _ = advance(people[start], change, 0 * growth, growth)
            if places := negative_places(path, observed.zones):
                when = quote(observed.periods[start])
                warn(f"From {when}, {method} turns negative: {places}.", DataWarning)
            projected.append(path[1:])
            actual.append(people[start + 1 : start + 1 + horizon])
    index = pd.MultiIndex.from_product(
        [observed.periods[list(starts)], methods, range(1, horizon + 1), observed.zones],
        names=["start", "method", "horizon", "zone"],
    )
    errors = pd.DataFrame({"projected": np.ravel(projected), "observed": np.ravel(actual)}, index)
    errors["error"] = 100 * (errors["projected"] / errors["observed"] - 1)
    return Backtest(errors, window)
