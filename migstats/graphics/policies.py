"""Plots of the effects of policies, and of their placebos."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._support.errors import InputTypeError
from .._support.options import check_alpha
from ..models.gravity.events.results import EventStudy, with_intervals
from ..models.gravity.inference.placebo import PlaceboTest
from .canvas import BLUE, GREY, ORANGE, along, figure_of, one_axes, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_BINS = 30


def plot_event_study(study: EventStudy, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """Plot a policy's effect by time since adoption, with the leads in grey.

    Parameters
    ----------
    study : EventStudy
    alpha : float
        One less the coverage of the intervals.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure
    """
    if not isinstance(study, EventStudy):
        raise InputTypeError("Give the result of migstats.event_study().")
    check_alpha(alpha)
    effects = with_intervals(study.by_time, alpha)
    ax = one_axes(ax, (6.4, 3.4))
    places = along(ax, effects.index)
    ax.axhline(0, color=GREY, linewidth=0.7)
    ax.axvline(-0.5, color=GREY, linewidth=0.7, linestyle=":")
    for shown, colour in ((places < 0, GREY), (places >= 0, BLUE)):
        own = effects[shown]
        ax.vlines(places[shown], own["lower"], own["upper"], color=colour, linewidth=1)
        ax.plot(places[shown], own["estimate"], "o", color=colour, markersize=4)
    ax.set(xlabel="Periods since adoption", ylabel="Effect on the log of the flow")
    return figure_of(ax)


def plot_placebo(test: PlaceboTest, *, ax: Axes | None = None) -> Figure:
    """Plot the placebos' studentised estimates as a histogram, and the real one as a line.

    Parameters
    ----------
    test : PlaceboTest
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Figure
    """
    if not isinstance(test, PlaceboTest):
        raise InputTypeError("Give the result of a gravity fit's placebo_test().")
    ax = one_axes(ax, (6.4, 3.2))
    statistics = test.placebos["statistic"]
    reach = np.abs([test.statistic, *statistics]).max()
    ax.hist(statistics, _BINS, range=(-reach, reach), color=BLUE)
    line = ax.axvline(test.statistic, color=ORANGE)
    ax.legend([line], [f"{text(test.term)}, p = {test.pvalue:.3f}"], frameon=False)
    ax.set(xlabel="Estimate over its standard error", ylabel="Placebos")
    return figure_of(ax)
