"""The plot of a model schedule."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._support.errors import InputTypeError
from ..models.schedule.results import RogersCastroResults, drawing
from .canvas import GREY, STYLES, figure_of, one_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_schedule(
    results: RogersCastroResults, *, components: bool = True, ax: Axes | None = None
) -> Figure:
    """Plot the observed rates by age, and the schedule fitted to them.

    Parameters
    ----------
    results : RogersCastroResults
        From ``RogersCastro(...).fit()``.
    components : bool
        Also draw the components that add up to the schedule.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    if not isinstance(results, RogersCastroResults):
        raise InputTypeError("Give the results of RogersCastro(...).fit().")
    ax = one_axes(ax)
    spans, curves = drawing(results)
    observed = results.observed_rates
    ax.plot(spans.mean(axis=1), observed, "o", color=GREY, markersize=3, label="Observed")
    ax.hlines(observed, spans[:, 0], spans[:, 1], color=GREY, linewidth=1)
    ax.plot(curves.sum(axis=1), label="Schedule", linewidth=2, **STYLES[0])
    for name, style in zip(curves if components else (), STYLES[1:], strict=False):
        doubt = "" if results.components["supported"].get(name, True) else " (not supported)"
        ax.plot(curves[name], label=name.capitalize() + doubt, linewidth=1, **style)
    ax.set(xlabel="Age", ylabel="Migration rate", ylim=(0, None))
    ax.legend(frameon=False, fontsize=9)
    return figure_of(ax)
