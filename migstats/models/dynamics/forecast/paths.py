"""A forecast of the populations, labelled by period."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...._support.limits import check_cells
from ...._support.messages import names
from ...._support.options import check_alpha, check_choice, check_whole
from ...._support.warnings import DataWarning, warn
from ....data.calendar import future_periods_past_gaps
from ....numerics.arrays import Floats
from ..system.observed import Observed
from ..system.paths import Projection
from .cautions import warn_if_short
from .stepping import Outlook


class Forecast(Projection):
    """Forecast populations. Frames have a row a period and a column a zone.

    Attributes
    ----------
    population : DataFrame
        The first row is the start. A row is the population at the start of its period, or at
        the end if the model has ``timing="end"``.
    net_migration, growth : DataFrame
        The two parts of the change during each future period.
    history : DataFrame
        The observed populations before the start, counted at the same point of their periods.

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> path = ms.FlowForecast(canada.data, canada.population).fit().get_projection(2)
    >>> path.net_migration.index.tolist()
    [1983, 1984]
    """

    def __init__(self, observed: Observed, outlook: Outlook) -> None:
        assert observed.periods is not None
        self._observed = observed
        self._outlook = outlook
        self._forward = True
        self.method = "forecast"
        self.direction = "forward"
        people, net = outlook.central
        rates, counts = outlook.growth
        self._timing = "end" if observed.timing == "end" else "start"
        # A count at the end of the last period is the start, so it is no part of the history.
        known = int(self._timing == "end")
        past = observed.periods
        future = future_periods_past_gaps(observed.periods, len(people))
        counted = past[-1:].append(future[:-1]) if known else future
        self._labels = counted.rename("time"), future[:-1].rename("time")
        self.population = self._frame(people, 0)
        self.net_migration = self._frame(net, 1)
        before = observed.population_at(self._timing)
        history = pd.DataFrame(before, past.rename("time"), self.population.columns)
        self.history = history.iloc[: len(past) - known]
        moved = people[:-1] + net
        asked = moved * rates + counts
        self.growth = self._frame(np.maximum(asked, -moved), 1)
        self._caution = ""
        emptied = (moved + asked < -1e-12 * people[0].sum()).any(axis=0)
        if emptied.any():
            self._caution = (
                f"The growth removes more people than live in {names(observed.zones[emptied])}, "
                "so the population is held at zero. Check growth=."
            )
            warn(self._caution, DataWarning)

    def _frame(self, values: Floats, first: int) -> pd.DataFrame:
        return pd.DataFrame(values, self._labels[first], self._observed.zones.rename("zone"))

    def _wording(self) -> tuple[str, str, str]:
        note = f"Populations are at the {self._timing} of their periods."
        if self._outlook.growth_forecast is not None:
            note += " Other growth is forecast from its past."
        return "Forecast of the population", "", note

    def _paths(self, draws: int, seed: int, of: str) -> tuple[Floats, int]:
        """As (steps, draws, zones), and the number of the first step."""
        check_choice("of", of, ("population", "net_migration"))
        draws = check_whole(draws, "draws", 2)
        first = int(of == "net_migration")
        what = f"A sample of {draws:,} paths of {len(self.growth):,} steps"
        cells = draws * (len(self.population) + 6) * self.population.shape[1]
        check_cells(cells, what, "Take fewer draws or steps.", 26)
        warn_if_short(self._outlook.rates)
        return self._outlook.simulate(draws, seed)[first], first

    def simulate(self, draws: int = 1000, *, seed: int = 0, of: str = "population") -> pd.DataFrame:
        """Return the simulated paths from which :meth:`conf_int` takes its quantiles.

        Zones' intervals cannot be added up. For a group of zones, a share or a sum over periods,
        compute it on every path and take the quantiles of that.

        Parameters
        ----------
        draws, seed, of
            As in :meth:`conf_int`.

        Returns
        -------
        DataFrame
            A row for each ``draw`` and ``time``, and a column for each zone.

        Examples
        --------
        >>> import migstats as ms
        >>> canada = ms.datasets.canada_simulated.load_pandas()
        >>> results = ms.FlowForecast(canada.data, canada.population).fit()
        >>> paths = results.get_projection(5, growth="past").simulate()
        >>> west = paths[["Alberta", "British Columbia"]].sum(axis=1)
        >>> west.groupby("time").quantile([0.1, 0.9]).unstack().shape
        (6, 2)
        """
        paths, first = self._paths(draws, seed, of)
        times = self._labels[first]
        # Codes keep the periods in their order, which text labels do not sort in.
        codes = np.divmod(np.arange(draws * len(times)), max(len(times), 1))
        index = pd.MultiIndex([pd.RangeIndex(draws), times], codes, names=["draw", "time"])
        values = paths.swapaxes(0, 1).reshape(len(index), paths.shape[2])
        return pd.DataFrame(values, index, self.population.columns)

    def conf_int(
        self, alpha: float = 0.05, *, draws: int = 1000, seed: int = 0, of: str = "population"
    ) -> pd.DataFrame:
        """Compute predictive intervals, by simulating future push and pull.

        They allow for doubt about other growth only with ``growth="past"``.

        Parameters
        ----------
        alpha : float
            0.05 gives 95% intervals.
        draws : int
            The number of simulated paths.
        seed : int
            The same seed gives the same intervals.
        of : {"population", "net_migration"}
            The quantity to bound.

        Returns
        -------
        DataFrame
            ``result["lower"]`` and ``result["upper"]`` are shaped like that quantity.
        """
        check_alpha(alpha)
        paths, first = self._paths(draws, seed, of)
        ends = (self._frame(x, first) for x in np.quantile(paths, [alpha / 2, 1 - alpha / 2], 1))
        return pd.concat(dict(zip(("lower", "upper"), ends, strict=True)), axis=1)
