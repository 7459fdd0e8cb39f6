"""The figures that only the report draws."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import graphics
from ..graphics.canvas import BLUE, GREY, Panels, along, figure_of, figure_text, one_axes, text
from ..models.gravity.studies.laws import LawComparison
from ..models.loglinear.effects.results import Effects
from ..models.loglinear.results import LogLinearResults
from .wording import terms_in_words

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
    from matplotlib.figure import Figure

# The labels, and the upright letters, that fit under a bar chart.
_MOST_TICKS = 25
_LETTERS_ACROSS = 60
# The width of a heat map on the page. One of more zones is better shrunk before it is saved.
_PIXELS_ACROSS = 900


def variants_in_words(variants: pd.DataFrame) -> Figure:
    """A bar for each of these rows of a comparison's table."""
    terms = variants["terms"]
    deviances = variants["deviance"]
    ax = one_axes(None, (8, 1.1 + 0.22 * len(terms)))
    bars = ax.barh(range(len(terms)), deviances, 0.7, color=BLUE)
    decimals = 1 if deviances.max() < 1000 else 0
    ax.bar_label(bars, [f"{x:,.{decimals}f}" for x in deviances], padding=3, fontsize=8)
    ax.set_yticks(range(len(terms)), [f"{terms_in_words(x)} ({k})" for k, x in terms.items()])
    ax.set(xlabel="Deviance G²", ylim=(len(terms) - 0.4, -0.6))
    ax.margins(x=0.15)
    ax.locator_params(axis="x", nbins=3)
    ax.xaxis.set_major_formatter(figure_text)
    return figure_of(ax)


def totals_by_date(totals: pd.Series) -> Figure:
    ax = one_axes(None, (6.4, 3.2))
    ax.plot(along(ax, pd.Index(totals.index.tolist())), totals, "o-", color=BLUE, markersize=3)
    ax.set(xlabel="Date", ylabel="People", ylim=(0, None))
    ax.yaxis.set_major_formatter(figure_text)
    return figure_of(ax)


def chords_of_stocks(stocks: pd.DataFrame, most: int) -> Figure:
    """Without the plot's own note, which speaks of moves."""
    figure = graphics.plot_chords(stocks, most=most)
    figure.axes[0].set_title("")
    return figure


def map_of_stocks(stocks: pd.DataFrame, boundaries: GeoDataFrame, n: int) -> Figure:
    """With a key in people instead of moves."""
    ax = one_axes(None, (6.4, 6.0))
    graphics.plot_flow_map(stocks, boundaries, n=n, ax=ax)
    legend = ax.get_legend()
    assert legend is not None
    for key in legend.get_texts():
        key.set_text(f"{key.get_text().split()[0]} people")
    return figure_of(ax)


def affinities(effects: Effects) -> Figure:
    """The heat map with one pixel a pair, which the browser enlarges: a much smaller file."""
    figure = graphics.plot_interaction(effects, order="cluster")
    if max(effects.origin_destination.shape) <= _PIXELS_ACROSS:
        figure.axes[0].images[0].set_interpolation("none")
    return figure


def laws(compared: LawComparison, unit: str) -> Figure:
    figure = graphics.plot_laws(compared)
    figure.axes[0].set_xlabel(f"Share of the {unit} put in the right pair (CPC)")
    return figure


def shares(values: pd.Series) -> Figure:
    """A bar for each level of an axis, in percentages."""
    ax = one_axes(None, (7, 3))
    places = np.arange(len(values))
    ax.bar(places, 100 * values, color=BLUE)
    step = math.ceil(len(values) / _MOST_TICKS)
    titles = [*map(text, values.index[::step])]
    slanted = sum(map(len, titles)) > _LETTERS_ACROSS
    ax.set_xticks(
        places[::step], titles, rotation=45 if slanted else 0, ha="right" if slanted else "center"
    )
    ax.set(xlabel=text(values.index.name), ylabel="Share of moves (%)")
    return figure_of(ax)


def profiles(results: LogLinearResults, axis: str, zones: pd.Index) -> Figure:
    """One panel above another, since three abreast are too small for a page."""
    panels = Panels(None, 3, 1, (6.6, 2.0))
    return graphics.plot_effects(results, axis, zones=zones, ax=panels.axes)


def fans(
    past: pd.DataFrame, ahead: pd.DataFrame, bands: Mapping[str, pd.DataFrame], quantity: str
) -> Figure:
    """A panel for each column of ``ahead``. A band has the parts ``lower`` and ``upper``."""
    panels = Panels(None, ahead.shape[1], min(ahead.shape[1], 4), (2.2, 1.7))
    periods = past.index.append(ahead.index) if len(past) else ahead.index
    for axes, name in zip(panels.axes, ahead, strict=True):
        before, places = np.split(along(axes, periods, 3), [len(past)])
        if len(past):
            axes.plot(before, past[name], ".-", color=GREY, ms=3, lw=0.7, label="Observed")
        axes.plot(
            places, ahead[name], ".-" if len(ahead) < 4 else "-", color=BLUE, label="Central path"
        )
        for k, (title, bounds) in enumerate(bands.items()):
            ends = bounds["lower"][name], bounds["upper"][name]
            axes.fill_between(places, *ends, color=BLUE, alpha=0.2 + 0.1 * k, lw=0, label=title)
        if axes.get_ylim()[0] < 0 < axes.get_ylim()[1]:
            axes.axhline(0, color="black", linewidth=0.5)
        axes.yaxis.set_major_formatter(figure_text)
        axes.locator_params(axis="y", nbins=3)
    panels.set_labels(ahead.columns, ahead.index.name or "", quantity)
    if bands:
        panels.legend()
    return panels.figure
