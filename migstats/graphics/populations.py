"""Plots of projections and of period mobility."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._support.errors import InputTypeError
from ..data import frames
from ..models.dynamics.forecast.paths import Forecast
from ..models.dynamics.system.paths import Projection, has_intervals
from ..models.mobility.results import PeriodMobilityResults, category_sizes
from .canvas import BLUE, GREY, Panels, along, chosen_zones, figure_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .canvas import PanelAxes


@frames.takes_frames()
def plot_projection(
    projection: Projection,
    *,
    alpha: float | None = 0.05,
    zones: Iterable[Hashable] | None = None,
    seed: int = 0,
    ax: PanelAxes | None = None,
) -> Figure:
    """Plot each zone's projected population, on a scale of its own.

    Parameters
    ----------
    projection : Projection
        From ``results.get_projection(steps)``.
    alpha : float or None
        0.05 shades the 95% intervals; None draws none.
    zones : list, optional
        The zones to draw. By default all, up to the 100 largest.
    seed : int
        The seed of the intervals.
    ax : Axes or array of Axes, optional
        One to divide, or one for each zone.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> example = ms.datasets.dionne_example.load_pandas()
    >>> results = ms.ProvenanceDestination(example.flows, example.population).fit()
    >>> figure = ms.graphics.plot_projection(results.get_projection(10), alpha=None)
    >>> [axes.get_title() for axes in figure.axes]
    ['A', 'B', 'C']
    """
    if not isinstance(projection, Projection):
        raise InputTypeError("Give a Projection, from results.get_projection(steps).")
    alphas = [alpha] if alpha is not None and has_intervals(projection) else []
    return _fan(projection, alphas, zones, seed, ax)


@frames.takes_frames()
def plot_forecast(
    forecast: Forecast,
    *,
    alphas: Iterable[float] = (0.2, 0.05),
    zones: Iterable[Hashable] | None = None,
    seed: int = 0,
    ax: PanelAxes | None = None,
) -> Figure:
    """Draw a fan chart: each zone's past population, its forecast and nested intervals.

    Parameters
    ----------
    forecast : Forecast
        From ``FlowForecast(...).fit().get_projection(steps)``.
    alphas : list of float
        By default the 80% and 95% intervals are shaded.
    zones : list, optional
        The zones to draw. By default all, up to the 100 largest.
    seed : int
        The seed of the intervals.
    ax : Axes or array of Axes, optional
        One to divide, or one for each zone.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> path = ms.FlowForecast(canada.data, canada.population).fit().get_projection(10)
    >>> len(ms.graphics.plot_forecast(path, zones=["Quebec", "Ontario"]).axes)
    2
    """
    if not isinstance(forecast, Forecast):
        raise InputTypeError("Give a Forecast, from FlowForecast(...).fit().get_projection(steps).")
    return _fan(forecast, sorted(alphas), zones, seed, ax)


def _fan(
    path: Projection,
    alphas: list[float],
    zones: Iterable[Hashable] | None,
    seed: int,
    ax: PanelAxes | None,
) -> Figure:
    people = path.population
    shown = chosen_zones(people.iloc[0], zones)
    bands = {alpha: path.conf_int(alpha, seed=seed) for alpha in alphas}
    steps = people.index if path.direction == "forward" else -people.index
    past = people.iloc[:0]
    line = "Projection"
    across = "Periods from the start"
    if isinstance(path, Forecast):
        past = path.history.iloc[-2 * len(people) :]
        line = "Forecast"
        across = "Period"
        steps = past.index.append(steps)
    unit = 1000 if people[shown].min(axis=None) >= 10_000 else 1
    panels = Panels(ax, len(shown), cell=(2.1, 1.65))
    for axes, zone in zip(panels.axes, shown, strict=True):
        before, places = np.split(along(axes, steps, 4), [len(past)])
        if len(past):
            axes.plot(before, past[zone] / unit, ".", color=GREY, markersize=3, label="Observed")
        axes.plot(places, people[zone] / unit, color=BLUE, label=line)
        for k, (alpha, bounds) in enumerate(bands.items()):
            ends = bounds["lower"][zone] / unit, bounds["upper"][zone] / unit
            name = f"{100 * (1 - alpha):g}% interval"
            shade = 0.2 + 0.4 * k / len(bands)
            axes.fill_between(places, *ends, color=BLUE, alpha=shade, linewidth=0, label=name)
        axes.yaxis.set_major_formatter(figure_text)
        axes.locator_params(axis="y", nbins=3)
    panels.set_labels(shown, across, "Population (thousands)" if unit > 1 else "Population")
    if bands:
        panels.legend()
    return panels.figure


@frames.takes_frames()
def plot_period_mobility(
    results: PeriodMobilityResults,
    *,
    yearly: bool = False,
    zones: Iterable[Hashable] | None = None,
    ax: PanelAxes | None = None,
) -> Figure:
    """Plot the probability of leaving each category by age, a line for each interval.

    Parameters
    ----------
    results : PeriodMobilityResults
        From ``PeriodMobility(tables).fit()``.
    yearly : bool
        Per year rather than per transition; choose it when age groups differ in width.
    zones : list, optional
        The categories to draw. By default all, up to the 100 largest.
    ax : Axes or array of Axes, optional
        One to divide, or one for each category.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> import pandas as pd
    >>> places = ["town", "country"]
    >>> tables = {
    ...     "0-4": pd.DataFrame([[960, 40], [20, 980]], places, places),
    ...     "5-9": pd.DataFrame([[900, 100], [45, 955]], places, places),
    ...     "10-19": pd.DataFrame([[820, 180], [80, 920]], places, places),
    ... }
    >>> figure = ms.graphics.plot_period_mobility(ms.PeriodMobility(tables).fit(), yearly=True)
    >>> sorted(axes.get_title() for axes in figure.axes)
    ['country', 'town']
    """
    if not isinstance(results, PeriodMobilityResults):
        raise InputTypeError("Give the results of PeriodMobility(...).fit().")
    leaving = 100 * results.mobility(yearly)
    shown = chosen_zones(category_sizes(results), zones)
    panels = Panels(ax, len(shown))
    ages = leaving.index.get_level_values("age")
    several = leaving.index.nlevels > 1
    starts = leaving.index.get_level_values("census") if several else np.zeros(len(ages))
    censuses = np.unique(starts)
    groups = ages.unique()
    for k, (axes, zone) in enumerate(zip(panels.axes, shown, strict=True)):
        places = along(axes, groups, 3)[groups.get_indexer(ages)]
        for rank, census in enumerate(censuses, 1):
            rows = starts == census
            axes.plot(
                places[rows], leaving[zone][rows], "o-", color=BLUE, markersize=2.5,
                alpha=rank / len(censuses), label=f"From {census}" if several else None,
            )  # fmt: skip
        if several and k == 0:
            axes.legend(frameon=False, fontsize="small")
        axes.set_ylim(0, 1.08 * np.max(leaving[shown].to_numpy(), initial=0.1))
        axes.tick_params(labelleft=k % panels.columns == 0)
    label = "Leaving per year (%)" if yearly else "Leaving by the next age (%)"
    panels.set_labels(shown, "Age at the start", label)
    return panels.figure
