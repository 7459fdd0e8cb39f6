"""Plots of log-linear models, after Ledent's figures."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from .._support.errors import InputError, InputTypeError
from .._support.limits import check_memory
from .._support.options import check_choice
from ..data import frames
from ..data.labels import union
from ..data.periods import time_order
from ..models.loglinear.effects.results import Effects, EffectValues, is_per_capita
from ..models.loglinear.results import LogLinearResults
from .canvas import (
    BLUE,
    GREY,
    ORANGE,
    STYLES,
    Panels,
    along,
    chosen_zones,
    figure_of,
    figure_text,
    log_scale,
    log_ticks,
    one_axes,
    scatter,
    text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..base.comparison import Comparison
    from ..models.loglinear.effects.affinity import EffectiveDistances
    from .canvas import PanelAxes

_ANNOTATED = 12
_NAMED = 100
_BAND_OPACITY = 0.18


def effects_of(given: Any, timed: bool = False) -> Any:
    effects = given.effects() if isinstance(given, LogLinearResults) else given
    if not isinstance(effects, Effects):
        raise InputTypeError("Give the results of a log-linear model, or their effects().")
    if timed and effects.time is None:
        raise InputError(
            "This plot needs several periods. Fit from_formula with time=, or an array with "
            "periods on its third axis."
        )
    return effects


def intervals_of(effects: Effects, bands: bool | None) -> tuple[EffectValues, ...]:
    """The lower and the upper ends, or nothing if none are to be drawn."""
    wanted = effects.cov_type == "panel" if bands is None else bands
    return effects.conf_int() if wanted else ()


def shade(ax: Axes, places: np.ndarray, lower: pd.Series, upper: pd.Series, color: str) -> None:
    ax.fill_between(places, lower, upper, color=color, alpha=_BAND_OPACITY, linewidth=0)


def _period_order(periods: pd.Index) -> np.ndarray:
    # Files of format 1 hold periods in the order of their text.
    return time_order(periods, ordered=not periods.is_monotonic_increasing, quiet=True)


def plot_variants(variants: Comparison, *, ax: Axes | None = None) -> Figure:
    """Plot the deviance G² of each model of a comparison.

    Parameters
    ----------
    variants : VariantComparison or ModelComparison
        From :func:`compare_variants`, :func:`compare_models` or :func:`select_model`.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    References
    ----------
    Ledent, J. (1983). Cahiers québécois de démographie, 12(2), 223-250.

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> figure = ms.graphics.plot_variants(ms.compare_variants(canada.data))
    >>> len(figure.axes[0].patches)
    17
    """
    table = variants.table
    ax = one_axes(ax, (6.4, 1.1 + 0.22 * len(table)))
    places = np.arange(len(table))
    deviance = table["deviance"].to_numpy()
    bars = ax.barh(places, deviance, 0.7, color=BLUE)
    decimals = 1 if deviance.max() < 1000 else 0
    ax.bar_label(bars, [f"{g:,.{decimals}f}" for g in deviance], padding=3, fontsize=8)
    lettered = "group" in table
    titles = [f"{key}: {terms}" if lettered else key for key, terms in table["terms"].items()]
    path = getattr(variants, "path", None)
    if path is not None:
        titles = [f"{k}: − {term}" if term else f"{k}: start" for k, term in path.dropped.items()]
    ax.set_yticks(places, [*map(text, titles)])
    ylabel = "Variant and terms" if lettered else "Model"
    ax.set(xlabel="Deviance G²", ylabel=ylabel, ylim=(len(table) - 0.4, -0.6))
    ax.margins(x=0.15)
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(figure_text)
    return figure_of(ax)


@frames.takes_frames()
def plot_time_effects(
    effects: Effects | LogLinearResults,
    population: pd.DataFrame | None = None,
    *,
    bands: bool | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the level of migration in each period.

    Parameters
    ----------
    effects : Effects or LogLinearResults
        The results of a log-linear model, or their ``effects()``.
    population : DataFrame, optional
        Zones by periods. It adds the per-capita effects.
    bands : bool, optional
        Whether to shade the 95% intervals. By default, only if the errors are ``"panel"`` ones.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    References
    ----------
    Ledent, J. (1983). Cahiers québécois de démographie, 12(2), 223-250.

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> effects = ms.compare_variants(canada.data)[17].effects()
    >>> figure = ms.graphics.plot_time_effects(effects, canada.population)
    >>> figure.axes[0].get_ylabel()
    'Time effect'
    """
    effects = effects_of(effects, timed=True)
    series = {"Per capita" if is_per_capita(effects) else "Effect": effects.time}
    if population is not None:
        series["Per capita"] = effects.per_capita(population).time
    ax = one_axes(ax, (6.4, 3.4))
    order = _period_order(effects.time.index)
    places = along(ax, effects.time.index[order])
    for (name, values), style in zip(series.items(), STYLES, strict=False):
        ax.plot(places, values.iloc[order], marker="o", markersize=3, label=name, **style)
    intervals = intervals_of(effects, bands)
    if intervals:
        lower, upper = (end.time.iloc[order] for end in intervals)
        shade(ax, places, lower, upper, BLUE)
    if effects.coding == "geometric":
        ax.axhline(1, color=GREY, linewidth=0.7)
    label = "Time effect per capita" if is_per_capita(effects) else "Time effect"
    ax.set(xlabel="Period", ylabel=label)
    if len(series) > 1:
        ax.legend(frameon=False)
    return figure_of(ax)


@frames.takes_frames()
def plot_zone_time_effects(
    effects: Effects | LogLinearResults,
    population: pd.DataFrame | None = None,
    *,
    method: str = "ledent",
    zones: Iterable[Hashable] | None = None,
    overlay: bool = False,
    bands: bool | None = None,
    ax: PanelAxes | None = None,
) -> Figure:
    """Plot each zone's push and pull over time, in a panel of its own.

    Parameters
    ----------
    effects : Effects or LogLinearResults
        The results of a log-linear model, or their ``effects()``.
    population : DataFrame, optional
        Zones by periods. With it, the effects are per capita.
    method : {"ledent", "shares"}
        As in :meth:`Effects.per_capita`.
    zones : list, optional
        The zones to draw. By default all, up to the 100 largest.
    overlay : bool
        With a population, draw both the plain effects and, dashed, those per capita.
    bands : bool, optional
        Whether to shade the 95% intervals. By default, only if the errors are ``"panel"`` ones.
    ax : Axes or array of Axes, optional
        One to divide, or one for each zone.

    Returns
    -------
    Figure

    References
    ----------
    Ledent, J. (1983). Cahiers québécois de démographie, 12(2), 223-250.

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> effects = ms.compare_variants(canada.data)[17].effects()
    >>> figure = ms.graphics.plot_zone_time_effects(effects, zones=["Quebec", "Ontario"])
    >>> [axes.get_title() for axes in figure.axes]
    ['Quebec', 'Ontario']
    """
    effects = effects_of(effects, timed=True)
    sizes = effects.origin.add(effects.destination, fill_value=0).reindex(effects.ranks().index)
    shown = chosen_zones(sizes, zones)
    ends = {}
    styles = STYLES
    plain = effects
    if population is not None:
        if overlay:
            ends = {"As origin": effects.origin_time, "As destination": effects.destination_time}
            styles = [{"color": c, "linestyle": s} for s in ("-", "--") for c in (BLUE, ORANGE)]
        effects = effects.per_capita(population, method)
    suffix = ", per capita" if ends else ""
    ends[f"As origin{suffix}"] = effects.origin_time
    ends[f"As destination{suffix}"] = effects.destination_time
    ends = {name: frame.reindex(shown).where(lambda x: x > 0) for name, frame in ends.items()}
    # The bands go round the solid lines.
    intervals = intervals_of(plain if suffix else effects, bands)
    pushes = [end.origin_time.reindex(shown) for end in intervals]
    pulls = [end.destination_time.reindex(shown) for end in intervals]
    panels = Panels(ax, len(shown))
    order = _period_order(effects.time.index)
    for k, axes in enumerate(panels.axes):
        log_scale(axes, "y", [*ends.values(), *pushes, *pulls])
        places = along(axes, effects.time.index[order], 3)
        axes.axhline(1, color=GREY, linewidth=0.6)
        for (name, frame), style in zip(ends.items(), styles, strict=False):
            axes.plot(places, frame.iloc[k, order], linewidth=1.2, label=name, **style)
        for bounds, style in zip((pushes, pulls) if intervals else (), styles, strict=False):
            lower, upper = (frame.iloc[k, order] for frame in bounds)
            shade(axes, places, lower, upper, style["color"])
        axes.tick_params(labelleft=k % panels.columns == 0)
    label = "Zone-by-time effect" + (" per capita" if is_per_capita(effects) and not suffix else "")
    panels.set_labels(shown, "Period", label)
    panels.legend()
    return panels.figure


def _clustered(matrix: pd.DataFrame) -> pd.DataFrame:
    """Both axes in one order, which puts zones with a strong affinity side by side."""
    from scipy.cluster import hierarchy

    zones = union(matrix.index, matrix.columns)
    if len(zones) < 3:
        return matrix
    square = matrix.reindex(index=zones, columns=zones).fillna(0).to_numpy()
    # Ranks keep a few huge effects, and the zeros, from deciding the tree.
    apart = stats.rankdata(-(square + square.T)[np.triu_indices(len(zones), 1)]) ** 0.5
    tree = hierarchy.linkage(apart, "average", optimal_ordering=len(zones) <= 1000)
    zones = zones[hierarchy.leaves_list(tree)]
    return matrix.loc[zones[zones.isin(matrix.index)], zones[zones.isin(matrix.columns)]]


def plot_interaction(
    effects: Effects | LogLinearResults, *, order: str = "given", ax: Axes | None = None
) -> Figure:
    """Draw the origin-destination effects as a heat map, with origins in rows.

    Parameters
    ----------
    effects : Effects or LogLinearResults
        The results of a log-linear model, or their ``effects()``.
    order : {"given", "cluster"}
        Keep the model's order of zones, or put those with a strong affinity side by side, so that
        regions appear as dark blocks on the diagonal.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    References
    ----------
    Ledent, J. (1983). Cahiers québécois de démographie, 12(2), 223-250.

    Examples
    --------
    >>> import migstats as ms
    >>> canada = ms.datasets.canada_simulated.load_pandas()
    >>> effects = ms.compare_variants(canada.data)[17].effects()
    >>> figure = ms.graphics.plot_interaction(effects)
    >>> figure.axes[0].get_ylabel()
    'Origin'
    """
    from matplotlib.colors import LogNorm

    check_choice("order", order, ("given", "cluster"))
    matrix = effects_of(effects).origin_destination
    check_memory(80 * matrix.size, f"A heat map of {matrix.size:,} pairs", "Merge zones.")
    matrix = _clustered(matrix) if order == "cluster" else matrix
    values = matrix.where(matrix > 0).to_numpy()
    size = max(matrix.shape)
    side = min(6.5 + size / 22, 11)
    ax = one_axes(ax, (side + 0.8, side))
    # Among many pairs, a few extreme ones would leave the rest one colour.
    tail = 0.01 if size > 30 else 0.0
    # The margin keeps the scale open if all the effects are equal.
    low, high = np.nanquantile(values, [tail, 1 - tail]) * [0.999, 1.001]
    norm = LogNorm(low, high)
    image = ax.imshow(values, cmap="cividis_r", norm=norm)
    extend = "both" if tail else "neither"
    label = "Origin-destination effect"
    bar = ax.figure.colorbar(image, ax=ax, shrink=0.6, extend=extend, label=label)
    log_ticks(bar.ax.yaxis, low, high)
    font = min(9.0, 560 / min(size, _NAMED))
    for axis, labels, turn in ((ax.yaxis, matrix.index, 0), (ax.xaxis, matrix.columns, 90)):
        shown = range(0, len(labels), math.ceil(len(labels) / _NAMED))
        axis.set_ticks(shown, [text(labels[k]) for k in shown], fontsize=font, rotation=turn)
    for i, j in np.argwhere(values > 0) if size <= _ANNOTATED else []:
        color = "white" if norm(values[i, j]) > 0.45 else "black"
        written = f"{values[i, j]:.{2 if values[i, j] < 10 else 0}f}"
        ax.text(j, i, written, ha="center", va="center", fontsize=8, color=color)
    ax.set(xlabel="Destination", ylabel="Origin")
    return figure_of(ax)


def plot_effective_distances(distances: EffectiveDistances, *, ax: Axes | None = None) -> Figure:
    """Plot each pair's effective distance against its physical one.

    Parameters
    ----------
    distances : EffectiveDistances
        Pairs without a finite, positive effective distance are not drawn.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure

    References
    ----------
    Ledent, J. (1983). Cahiers québécois de démographie, 12(2), 223-250.

    Examples
    --------
    >>> import migstats as ms
    >>> ledent = ms.datasets.ledent_1983.load_pandas()
    >>> distances = ms.effective_distances(ledent.interaction, ledent.road_miles)
    >>> figure = ms.graphics.plot_effective_distances(distances)
    >>> figure.axes[0].get_ylabel()
    'Effective distance'
    """
    physical = distances.physical.to_numpy()
    effective = distances.distances.to_numpy()
    drawn = np.isfinite(effective) & (effective > 0)
    x = physical[drawn]
    y = effective[drawn]
    ax = scatter(one_axes(ax, (5.6, 4.6)), x, y)
    ax.plot([x.min(), x.max()], [x.min(), x.max()], color="black", linewidth=0.8, label="Equal")
    log_scale(ax, "x", x)
    log_scale(ax, "y", np.r_[x, y])
    ax.set(xlabel="Physical distance", ylabel="Effective distance")
    ax.legend(frameon=False, loc="upper left")
    return figure_of(ax)
