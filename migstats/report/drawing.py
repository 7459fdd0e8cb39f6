"""The figures that only the report draws."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import graphics
from ..graphics.canvas import BLUE, GREY, Panels, along, figure_of, figure_text, one_axes, text
from ..models.loglinear.results import LogLinearResults
from ..models.loglinear.variants import VariantComparison
from .wording import terms_in_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The labels, and the upright letters, that fit under a bar chart.
_MOST_TICKS = 25
_LETTERS_ACROSS = 60


def variants_in_words(variants: VariantComparison) -> Figure:
    terms = variants.table["terms"]
    ax = one_axes(None, (8, 1.1 + 0.22 * len(terms)))
    graphics.plot_variants(variants, ax=ax)
    ax.set_yticks(range(len(terms)), [f"{terms_in_words(x)} ({k})" for k, x in terms.items()])
    ax.set_ylabel("")
    ax.locator_params(axis="x", nbins=3)
    return figure_of(ax)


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
