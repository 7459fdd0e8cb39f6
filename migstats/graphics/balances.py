"""Plots of what each zone gains and loses."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._support.errors import InputError, InputTypeError
from ..data import frames
from ..data.by_zone import population_table
from ..models.indices.indices import MigrationIndices
from .canvas import (
    BLUE,
    GREY,
    ORANGE,
    Panels,
    along,
    chosen_zones,
    figure_of,
    figure_text,
    one_axes,
    text,
    zone_shapes,
)

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .canvas import PanelAxes

_MOST_ROWS = 30
_MOST_SERIES = 16


def _periods(indices: MigrationIndices) -> pd.Index | None:
    if not isinstance(indices, MigrationIndices):
        raise InputTypeError("Give what migstats.migration_indices returns.")
    return None if indices.system_by_period is None else indices.system_by_period.index


def _rates(
    indices: MigrationIndices, population: pd.Series | pd.DataFrame
) -> tuple[pd.DataFrame, str]:
    """Each zone's moves over its populations summed over the periods, and their unit."""
    periods = _periods(indices)
    people = population_table(population, indices.zones.index, periods).sum(axis=1)
    unit = "per 1,000 people" + (" per period" if periods is not None and len(periods) > 1 else "")
    return 1000 * indices.zones[["inflow", "outflow", "net"]].div(people, axis=0), unit


def _extremes(net: pd.Series, most: int) -> tuple[pd.Index, str]:
    """Zones from the highest to the lowest, without the middle ones if there are too many."""
    order = net.sort_values(ascending=False, kind="stable").index
    half = most // 2
    if len(order) <= most:
        return order, ""
    note = f"\n(the {half} highest and {half} lowest of {len(order):,} zones)"
    return order[:half].append(order[-half:]), note


def _rows(ax: Axes | None, zones: pd.Index, label: str, parted: bool) -> Axes:
    ax = one_axes(ax, (6.4, 1.4 + 0.2 * len(zones)))
    ax.set_yticks(range(len(zones)), [text(zone) for zone in zones], fontsize=9)
    ax.set(xlabel=label, ylim=(len(zones) - 0.4, -0.6))
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(figure_text)
    if parted:
        ax.axhline(len(zones) / 2 - 0.5, color=GREY, linewidth=0.7, linestyle=":")
    return ax


def plot_net_migration(
    indices: MigrationIndices,
    *,
    zones: Iterable[Hashable] | None = None,
    ax: PanelAxes | None = None,
) -> Figure:
    """Plot each zone's arrivals less its departures: over time, or as bars for one period.

    Parameters
    ----------
    indices : MigrationIndices
        As :func:`migstats.migration_indices` returns them.
    zones : list, optional
        The zones to draw. By default all, or among many those that gain and lose most.
    ax : Axes or array of Axes, optional
        One, or with several periods one for each zone. Each panel has its own scale.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> indices = ms.migration_indices(ms.datasets.canada_simulated.load_pandas().data)
    >>> figure = ms.graphics.plot_net_migration(indices, zones=["Quebec", "Ontario"])
    >>> [axes.get_title() for axes in figure.axes]
    ['Quebec', 'Ontario']
    """
    periods = _periods(indices)
    net = indices.zones["net"]
    timed = periods is not None and len(periods) > 1
    if zones is None:
        shown, note = _extremes(net, _MOST_SERIES if timed else _MOST_ROWS)
    else:
        shown = chosen_zones(net, zones)
        note = ""
    if not len(shown):
        raise InputError("zones= is empty. Name a zone, or leave it out.")
    if periods is None or indices.zones_by_period is None or not timed:
        first = None if ax is None else np.asarray(ax).ravel()[0]
        bars = _rows(first, shown, f"Net migration{note}", bool(note))
        values = net.loc[shown]
        bars.barh(range(len(shown)), values, 0.7, color=np.where(values > 0, BLUE, ORANGE))
        bars.axvline(0, color="black", linewidth=0.7)
        return figure_of(bars)
    series = indices.zones_by_period["net"].to_numpy().reshape(len(net), len(periods))
    panels = Panels(ax, len(shown))
    for axes, row in zip(panels.axes, series[net.index.get_indexer(shown)], strict=True):
        places = along(axes, periods, 3)
        axes.plot(places, row, color="black", linewidth=0.9)
        for side, color in ((row > 0, BLUE), (row < 0, ORANGE)):
            axes.fill_between(places, row, where=side, interpolate=True, fc=color, alpha=0.5)
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.locator_params(axis="y", nbins=4)
        axes.yaxis.set_major_formatter(figure_text)
    panels.set_labels(shown, f"Period{note}", "Net migration")
    return panels.figure


@frames.takes_frames()
def plot_zone_rates(
    indices: MigrationIndices, population: pd.Series | pd.DataFrame, *, ax: Axes | None = None
) -> Figure:
    """Plot each zone's rates of arrival and departure, from the highest net rate down.

    Of more than 30 zones, the 15 at each end are drawn.

    Parameters
    ----------
    indices : MigrationIndices
        As :func:`migstats.migration_indices` returns them.
    population : Series or DataFrame
        By zone, zones by periods, or a long frame. A rate is the moves of all periods per 1,000
        of the populations of all periods.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> figure = ms.graphics.plot_zone_rates(ms.migration_indices(canada.data), canada.population)
    >>> figure.axes[0].get_xlabel()
    'Moves per 1,000 people per period'
    """
    rates, unit = _rates(indices, population)
    shown, note = _extremes(rates["net"], _MOST_ROWS)
    rates = rates.loc[shown]
    places = np.arange(len(shown))
    ax = _rows(ax, shown, f"Moves {unit}{note}", bool(note))
    ax.hlines(places, rates["inflow"], rates["outflow"], color=GREY, linewidth=1)
    ax.plot(rates["inflow"], places, "o", color=BLUE, ms=5, label="Arrivals")
    ax.plot(rates["outflow"], places, "o", color=ORANGE, mfc="none", ms=6, label="Departures")
    ax.grid(axis="y", color="#eeeeee")
    ax.set(xlim=(0, None), axisbelow=True)
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure_of(ax)


@frames.takes_frames()
def plot_net_map(
    indices: MigrationIndices,
    boundaries: GeoDataFrame,
    zone: str | None = None,
    *,
    population: pd.Series | pd.DataFrame | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Map each zone's net migration, with gains in blue and losses in red.

    Parameters
    ----------
    indices : MigrationIndices
        As :func:`migstats.migration_indices` returns them. Any periods are summed.
    boundaries : GeoDataFrame
        A shape for each zone.
    zone : str, optional
        Its column of labels. By default, the index.
    population : Series or DataFrame, optional
        With it, the map shows rates, as in :func:`plot_zone_rates`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import migstats as ms
    >>> indices = ms.migration_indices(ms.datasets.canada_1971.load_pandas().data)
    >>> import geopandas, shapely
    >>> squares = [shapely.box(k, 45, k + 1, 46) for k in range(10)]  # In place of a real map.
    >>> shapes = geopandas.GeoDataFrame(geometry=squares, index=indices.zones.index, crs=4326)
    >>> ms.graphics.plot_net_map(indices, shapes).axes[1].get_ylabel()
    'Net migration'
    """
    _periods(indices)
    net = indices.zones["net"]
    label = "Net migration"
    if population is not None:
        rates, unit = _rates(indices, population)
        net = rates["net"]
        label = f"Net migration {unit}"
    shapes, _ = zone_shapes(net.index, boundaries, zone)
    # Among many zones, one capital city would leave the rest white.
    reach = net.abs().quantile(0.98 if len(net) > _MOST_ROWS else 1) or net.abs().max() or 1
    beyond = int(net.min() < -reach) + 2 * int(net.max() > reach)
    bar = {"shrink": 0.6, "label": label, "format": figure_text}
    ax = one_axes(ax, (6.4, 5.2))
    shapes.to_frame().plot(
        net.to_numpy(), ax=ax, cmap="RdBu", vmin=-reach, vmax=reach, edgecolor=GREY, linewidth=0.3,
        legend=True, legend_kwds=bar | {"extend": ("neither", "min", "max", "both")[beyond]},
    )  # fmt: skip
    ax.set_axis_off()
    return figure_of(ax)
