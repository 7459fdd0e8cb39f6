"""The plot of the dependence between flows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from .._support.errors import InputTypeError
from ..models.spatial_lag.forms import RHO
from ..models.spatial_lag.results import SpatialLagResults
from .canvas import GREY, STYLES, figure_of, one_axes, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^v"


def plot_spatial_lag(
    results: SpatialLagResults | Mapping[str, SpatialLagResults],
    *,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """Plot the three dependences with their intervals, for one model or several.

    Parameters
    ----------
    results : SpatialLagResults, or a mapping of them
        The keys of a mapping make the legend. A ρ that a form holds at zero is not drawn.
    alpha : float
        One less the coverage of the intervals.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    given = results if isinstance(results, Mapping) else {"": results}
    fits = list(given.values())
    if not fits or not all(isinstance(fit, SpatialLagResults) for fit in fits):
        raise InputTypeError("Give the results of SpatialLagFlows, or a mapping of names to them.")
    ax = one_axes(ax, (6.4, 3.2))
    handles = []
    ax.axvline(0, color=GREY, linewidth=0.8)
    for k, fit in enumerate(fits):
        rows = np.array([RHO.index(name) for name in fit.model.exog_names if name in RHO])
        values = fit.params.to_numpy()[: len(rows)]
        ends = fit.conf_int(alpha).to_numpy()[: len(rows)]
        heights = rows + 0.6 * ((k + 0.5) / len(fits) - 0.5)
        colour = STYLES[k % len(STYLES)]["color"]
        ax.hlines(heights, ends[:, 0], ends[:, 1], color=colour)
        handles += ax.plot(values, heights, _MARKERS[k % len(_MARKERS)], color=colour, markersize=4)
    ax.set_yticks(range(3), ["Neighbouring origins", "Neighbouring destinations", "Both"])
    ax.set(xlabel=f"ρ, with its {100 * (1 - alpha):g}% interval", ylim=(2.5, -0.5))
    if isinstance(results, Mapping):
        ax.legend(handles, [text(name) for name in given], frameon=False, fontsize=9)
    return figure_of(ax)
